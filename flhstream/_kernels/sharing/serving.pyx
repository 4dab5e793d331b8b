# The prediction for one row of a key, from its own model's and from what the group has shown.
# Uses core/lanes, core/limits, core/weights, core/losses, statistics/constants,
# guarantee/safeguard, model/state, sharing/constants, sharing/summary, sharing/index,
# sharing/units, sharing/panel, sharing/served, sharing/inputs.


cdef inline int age_of(double rows) noexcept nogil:
    cdef int age = 0
    while age < N_AGES - 1 and rows >= 1 << age:
        age += 1
    return age


cdef void serve_row(
    Panel* panel, const Model* tracker, const Summary* key, const double* x, Evidence own,
    double time,
    Served* served,  # out
) noexcept nogil:
    cdef const Estimates* estimates = estimates_at(panel, time)
    cdef Py_ssize_t n_features = panel.shape.n_features
    memset(served, 0, served_size(n_features))
    served.n_features, served.time = n_features, UNSEEN if isnan(time) else time
    served.own_rows, served.lag = own.rows, estimates.lag
    cdef double now = tick_of(&panel.index, key, time)
    served.step = usual_step(&panel.index, key, now)
    served.expected = index_at(&panel.index, now - 1.0, now)
    served.expected += expected_move(&panel.index, tracker, now, served.lag)
    set_served_features(served, x)
    served.output = served.candidates[<int> OWN] = clip(own.prediction, LARGEST_VALUE)
    if panel.shape.task == CLASSIFICATION:
        set_class_inputs(panel, estimates, key, served)
    elif key.rows and own.rows:
        set_number_inputs(panel, estimates, key, now, served)
    else:
        if estimates.levels.rows and not own.rows:
            served.output = level_for(panel, &estimates.levels, key, served)
            served.error_size = estimates.levels.error_size
        served.output = within_bounds(panel, served.output)
        return
    if key.rows and panel.shape.sequential:
        set_index_inputs(&panel.index, key, now, 1.0 / estimates.units.of_index, served)
    set_candidates(panel, estimates, served)
    served.trust = trust_in(&estimates.units, key, served)
    mix_candidates(panel.shape, estimates.ages + age_of(own.rows), key, served)


cdef inline void set_candidates(
    const Panel* panel, const Estimates* estimates, Served* served
) noexcept nogil:
    """A feature's input is held within the range that the regressions have seen."""
    cdef const double* inputs = served.inputs
    cdef vec values, limits, corrected = splat(0.0), pooled = splat(0.0)
    cdef Py_ssize_t j, k
    for j in range(FIRST_FEATURE_INPUT):
        served.inputs[j] = clip(inputs[j], LARGEST_UNITS)
    for k in range(n_ridge_inputs(panel) // GROUP):
        j = k * GROUP
        limits = load_group(estimates.limits + j)
        values = lane_max(lane_min(load_group(inputs + j), limits), -limits)
        corrected += values * load_group(estimates.coefficients[CORRECTED - 1] + j)
        pooled += values * load_group(estimates.coefficients[POOLED - 1] + j)
    served.candidates[<int> CORRECTED] = from_score(panel, served, CORRECTED, lane_sum(corrected))
    served.candidates[<int> POOLED] = from_score(panel, served, POOLED, lane_sum(pooled))
    cdef double near = served.candidates[<int> POOLED]
    served.is_judged = True
    if panel.shape.task == CLASSIFICATION:  # which has neither of these
        served.candidates[<int> COMMON] = served.candidates[<int> INDEXED] = near
        return
    for k in range(COMMON, N_CANDIDATES):  # no further off than a loss can show
        served.candidates[k] = within_bounds(
            panel, near + clip(served.candidates[k] - near, LARGEST_UNITS * served.unit)
        )


cdef inline double within_bounds(const Panel* panel, double value) noexcept nogil:
    return min(max(value, panel.low), panel.high)


cdef inline double from_score(
    const Panel* panel, const Served* served, int candidate, double score
) noexcept nogil:
    cdef double offset = served.offsets[candidate - 1]
    score = clip(score, LARGEST_TARGET)
    if panel.shape.task == CLASSIFICATION:
        return scalar_sigmoid(clip(offset + score, LARGEST_LOGIT))
    return within_bounds(panel, clip(offset + served.unit * score, LARGEST_VALUE))


cdef inline double trust_in(
    const Units* units, const Summary* key, const Served* served
) noexcept nogil:
    """Low for a key that the others predict much worse than they do most keys, and for an odd one
    unless there are several."""
    cdef double bar = LARGEST_LOSS_RATIO * units.loss * square(served.unit), trust = 1.0
    if is_odd(units, key, served.step):
        trust = min(max(units.n_odd - 1.0, 0.0) / ODD_KEYS, 1.0)
    if not bar:
        return trust
    if not key.judged:  # it is new, or has started again after a glitch
        return trust * (served.own_rows <= key.rows)
    return trust * square(min(bar / key.losses[<int> POOLED], 1.0))


cdef inline void mix_candidates(
    Shape shape, const AgePrior* prior, const Summary* key, Served* served
) noexcept nogil:
    """By Bayes' rule, on the key's own recent losses and on those of the keys of its age."""
    cdef double scores[N_CANDIDATES]
    cdef double rows = min(key.judged, 1.0 / KEY_RATE), least = INFINITY, total = 0.0, weight
    cdef double floor = prior.least_loss * square(served.unit) / square(rows + 1.0) + LEAST_VARIANCE
    cdef double prior_rows = prior.rows * max(served.trust, 1.0 / (1.0 + key.judged))
    cdef double own = served.candidates[<int> OWN], mixture = 0.0
    # After one row, its own model knows nothing that the group does not.
    cdef int k, first = OWN if served.own_rows > 1 else POOLED
    for k in range(N_CANDIDATES):
        scores[k] = prior_rows * prior.scores[k] + rows * score_of(shape, key.losses[k] + floor)
        if k >= first:
            least = min(least, scores[k])
    for k in range(first, N_CANDIDATES):
        weight = exp(-min(MIXTURE_RATE * (scores[k] - least), LARGEST_EXPONENT))
        if k == OWN:
            weight *= 1.0 + OWN_HEAD_START / (1.0 + prior.evidence / OWN_HEAD_START_ROWS)
        elif k == COMMON:  # it can be far off, so it waits for evidence
            weight *= square(prior.rows / AGE_PRIOR_ROWS) + LEAST_WEIGHT
        mixture, total = mixture + weight * (served.candidates[k] - own), total + weight
    served.mixture = own + mixture / total
    cdef double[N_SAFEGUARDED] guarded = [served.mixture, own, own]
    served.output = safeguard_mix(&key.safeguard, guarded)
    served.error_size = (
        rows * key.error_sizes[0] + ERROR_PRIOR_ROWS * served.unit * prior.error_size
    ) / (rows + ERROR_PRIOR_ROWS)


cdef double served_quantile(
    const Panel* panel, const Summary* key, const Served* served, double level,
    double in_sizes,  # the quantile of the group's errors
    double own_quantile,  # that of the key's own model; infinite if it has none
) noexcept nogil:
    """The key's own model has the more say the older it is, scaled to the errors that are left."""
    cdef double offset = served.error_size * in_sizes, share = 0.0
    cdef double own = own_quantile - served.candidates[<int> OWN]
    if not served.error_size:
        offset = 0.0 if level == 0.5 else (level - 0.5) * INFINITY
    if fabs(own) < INFINITY:
        share = square(served.own_rows) / (square(served.own_rows) + square(OWN_INTERVAL_ROWS))
        if key.judged > ERROR_FACTOR_WAIT:
            own *= min(key.error_sizes[0] / key.error_sizes[1], LARGEST_ERROR_RATIO)
        offset = offset + share * (own - offset) if served.error_size else own
    return within_bounds(panel, served.output + offset)
