# How the mixed model learns one row, step by step.


cdef inline bint start_fit(
    const Mixed* model, const Touch* touches, Py_ssize_t count, const Example* example
) noexcept nogil:
    """Before the first row to learn from. False while the label has given no scale yet."""
    cdef Fit* fit = model.fit
    cdef double* origins = statistic(model, ORIGINS)
    cdef double* level = slot_at(model, LEVEL)
    cdef double label = example.values[0] - total_effect(model, touches, count)
    cdef Py_ssize_t group
    if not fit.has_origin:
        memcpy(origins, example.values, 8 * model.width)
        origins[0], fit.has_origin = 0.0 if model.is_logistic else label, True
    if model.is_logistic:
        fit.noise = 1.0 / (0.5 * 0.5)
    elif not fit.noise:  # effects from an older format come with their noise
        if square(label - origins[0]) < count * LEAST_VARIANCE:
            return False
        fit.noise = min(square(label - origins[0]), square(LARGEST_VALUE)) / count
    fit.mean_weight = example.weight
    vouch_for_slopes(model, example)
    level[PRECISION], level[VARIANCE] = 1.0 / (count * fit.noise), count * fit.noise
    group_at(model, LEVEL)[DRIFT] = FIRST_LEVEL_DRIFT
    for group in range(1, model.n_groups):
        start_group(model, group)
    return True


cdef inline void start_group(const Mixed* model, Py_ssize_t group) noexcept nogil:
    cdef double* row = group_at(model, group)
    row[SPREAD] = row[SPREAD] or unit_of_spread(model)
    row[DRIFT] = row[DRIFT] or FIRST_DRIFT


cdef inline Miss find_miss(
    const Mixed* model,
    Touch* touches,  # out: their parts for this target
    Py_ssize_t count,
    const Example* example,
    const double* centred,  # in: the row's vector, less the origins
    double* rest,  # out: what the slots leave of that
) noexcept nogil:
    cdef double noise = model.fit.noise, chance
    cdef Miss miss
    cdef Py_ssize_t i
    memcpy(rest, centred, 8 * model.width)
    miss.variance = subtract_means(model, touches, count, example, rest)
    for i in range(count):
        if has_own_slopes(model, touches + i):
            touches[i].own_term = own_slopes_term(model, touches + i, centred, &miss.variance)
            rest[0] -= touches[i].own_term
    miss.error, miss.weight = net_of_slopes(model, rest), 1.0
    if model.is_logistic:  # Newton's step: the label becomes the log odds that it points to
        chance = 1.0 / (1.0 + exp(-clip(centred[0] - miss.error, LARGEST_LOGIT)))
        noise = 1.0 / max(
            chance * (1.0 - chance), fabs(centred[0] - chance) / LARGEST_LOGIT_STEP, LEAST_CURVATURE
        )
        rest[0] += (centred[0] - chance) * noise - miss.error
        miss.error = (centred[0] - chance) * noise
    miss.noise = noise * model.fit.mean_weight / example.weight + stand_in_variance(model, example)
    miss.variance += miss.noise
    if model.is_logistic:
        update_noise(model, model.fit.noise / noise, example)
    else:
        miss.weight = min(HUBER_ERROR * sqrt(miss.variance) / fabs(miss.error), 1.0)
        update_noise(model, min(square(miss.error) / miss.variance, LARGEST_SQUARED_ERROR), example)
    return miss


cdef void learn_example(
    const Mixed* model, Touch* touches, Py_ssize_t count, const Example* example
) noexcept nogil:
    cdef double centred[MOST_WIDTH]
    cdef double rest[MOST_WIDTH]
    cdef Fit* fit = model.fit
    cdef const Touch* touch
    cdef double precision, gain
    cdef bint has_recurred
    cdef Py_ssize_t i
    fit.mean_weight += noise_rate(fit) * (example.weight - fit.mean_weight)
    centre_example(model, example, centred)
    cdef Miss miss = find_miss(model, touches, count, example, centred, rest)
    cdef double surprise = clip(miss.error / sqrt(miss.variance), HUBER_ERROR)
    add_to_gram(model, touches, count, rest, miss)
    for i in range(count):
        touch = touches + i
        precision = precision_of(miss, touch.value, touch.variance)
        if not precision > 1.0 / square(LARGEST_SCORE):
            continue
        if has_own_slopes(model, touch):
            update_own_slopes(model, touch, centred, miss)
        follow_drift(model, touch, surprise)
        has_recurred = slot_at(model, touch.slot)[PRECISION] > 0
        gain = update_means(model, touch, rest, precision)
        if has_own_slopes(model, touch):
            update_plain_means(model, touch, centred, gain)
        if has_recurred:  # one spike is no effect
            measure_excess(model, touch)
    fit.rows += 1.0
    if fit.rows <= FIRST_SOLVED_ROWS:
        solve_slopes(model, example.span, 1.0)
    elif fit.rows % SOLVE_WAIT == 0:
        solve_slopes(model, example.span, SOLVE_WAIT)
