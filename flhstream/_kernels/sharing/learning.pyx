# Learning the label of a row that was served, step by step.
# Uses core/lanes, core/limits, core/losses, core/ridge, statistics/constants, statistics/quantiles,
# guarantee/safeguard, model/state, model/self_tuning, sharing/constants, sharing/summary,
# sharing/index, sharing/sample, sharing/levels, sharing/units, sharing/panel, sharing/served,
# sharing/inputs, sharing/serving.


cdef double learn_served(
    Panel* panel, SelfTuning tracker, Summary* key, const Served* served, double y, double weight,
    bint is_as_served,  # otherwise the label is late, and `served` has seen later ones
) noexcept nogil:
    """Returns the error for the effects of categories: POOLED's, which shows what changes within a
    key, and COMMON's, which shows what sets keys apart. Each is in about its usual size."""
    cdef double time = time_of(served), error = 0.0
    y = clip(y, LARGEST_VALUE)
    open_time(panel, time)
    cdef double tick = index_open(
        &panel.index, tracker, key, time, panel.estimates.lag, panel.estimates.units.n_keys
    )
    weight = relative_to_group(panel, y, weight)
    if is_as_served and served.is_judged and served.own_rows:
        update_safeguard(panel.shape, key, served, y, weight)
    if is_glitch(served, y):
        key.is_suspect = not key.is_suspect
        if key.is_suspect:
            return 0.0
        summary_restart(key, panel.shape.n_features)  # the second in a row is a new level
    elif is_as_served and served.is_judged:
        judge_candidates(panel, key, served, y, weight)
        error = train_ridges(panel, served, y, weight)
    if is_sampled(key) or not panel.estimates.has_full_sample:
        error += add_to_sample(panel, key, served, y, weight)
    if key.rows:
        follow_key(panel, key, served, tick, y)
    update_summary(panel, key, served, tick, y)
    return clip(error, HUBER_ERROR * HUBER_ERROR)


cdef inline void open_time(Panel* panel, double time) noexcept nogil:
    cdef Counts* counts = &panel.counts
    if is_fit_due(panel, time):
        keep_fit(panel, time)
    counts.times += time != counts.time
    counts.time = UNSEEN if isnan(time) else time
    counts.rows, counts.new_rows, panel.has_next = counts.rows + 1.0, counts.new_rows + 1.0, False


cdef inline double relative_to_group(Panel* panel, double y, double weight) noexcept nogil:
    cdef RidgeSums* sums = &panel.sums
    cdef double scale = panel.estimates.weight_scale
    weight = min(max(weight, 1.0 / LARGEST_VALUE), LARGEST_VALUE)
    sums.sample_weights[0] += weight
    sums.sample_weights[1] += weight * weight
    weight = min(max(weight * scale, LEAST_WEIGHT), FAR) if scale else 1.0
    sums.labels[y != 0] += weight
    return weight


cdef inline void update_safeguard(
    Shape shape, Summary* key, const Served* served, double y, double weight
) noexcept nogil:
    cdef double own = served.candidates[<int> OWN]
    cdef double[N_SAFEGUARDED] guarded = [served.mixture, own, own]
    safeguard_update(&key.safeguard, guarded, shape.task == CLASSIFICATION, y, weight)


cdef inline bint is_glitch(const Served* served, double y) noexcept nogil:
    cdef double miss = min(fabs(y - served.output), fabs(y - served.candidates[<int> OWN]))
    if served.is_judged:
        miss = min(miss, fabs(y - served.candidates[<int> POOLED]))
    return 0 < GLITCH_UNITS * served.unit < miss


cdef inline double loss_in_units(
    Shape shape, const Served* served, double prediction, double y
) noexcept nogil:
    if shape.task == CLASSIFICATION:
        return loss_of(True, prediction, y)
    return square(clip((y - prediction) / served.unit, LARGEST_UNITS))


cdef inline void judge_candidates(
    Panel* panel, Summary* key, const Served* served, double y, double weight
) noexcept nogil:
    if not served.unit:
        return
    cdef LossSums* sums = &panel.losses
    cdef AgeSums* age = sums.ages + age_of(served.own_rows)
    cdef double scale = 1.0 if panel.shape.task == CLASSIFICATION else square(served.unit), loss
    cdef double baseline = weight * loss_in_units(panel.shape, served, served.baseline, y)
    cdef double rate = mean_rate(key.judged + 1.0, KEY_RATE), error = y - served.output
    cdef int k
    cdef double trust = served.trust
    key.judged += 1.0
    age.rows, sums.newborn.rows = age.rows + trust, sums.newborn.rows + trust
    for k in range(N_CANDIDATES):
        loss = weight * loss_in_units(panel.shape, served, served.candidates[k], y)
        key.losses[k] += rate * (scale * loss + LEAST_VARIANCE - key.losses[k])
        age.losses[k] += trust * loss
        sums.newborn.losses[k] += trust * (loss if k >= POOLED else baseline)
    for k in range(2):
        loss = fabs(y - served.candidates[<int> OWN] if k else error) + 1.0 / LARGEST_VALUE
        key.error_sizes[k] += rate * (loss - key.error_sizes[k])
    if not served.is_unit_rough:
        age.error_rows += trust
        age.error_size += trust * min(fabs(error) / served.unit, LARGEST_UNITS)
        sums.errors[shape_bin(error, served.error_size + 1.0 / LARGEST_VALUE)] += 1.0


cdef inline double train_ridges(
    Panel* panel, const Served* served, double y, double weight
) noexcept nogil:
    """Returns POOLED's error. A classifier's rows are those of a Newton step from the mixture."""
    cdef double targets[2]
    cdef double error, chance, bar
    cdef int k
    if served.is_unit_rough:
        return 0.0
    if panel.shape.task == CLASSIFICATION:
        chance = min(max(served.mixture, LEAST_CHANCE), 1.0 - LEAST_CHANCE)
        error = (y - chance) / (chance * (1.0 - chance))
        for k in range(2):
            targets[k] = logit(chance) + error - served.offsets[k]
        add_row(panel, served, targets, weight * chance * (1.0 - chance))
        return (y - served.candidates[<int> POOLED]) / served.unit
    for k in range(2):
        targets[k] = clip((y - served.offsets[k]) / served.unit, LARGEST_TARGET)
    error = fabs(y - served.candidates[<int> CORRECTED]) / served.unit
    bar = HUBER_ERROR * min(panel.estimates.ages[age_of(served.own_rows)].error_size, 1.0)
    weight *= served.trust
    weight *= min(sqrt(served.unit / panel.estimates.units.usual), LARGEST_ROW_WEIGHT)
    panel.losses.noise_rows += weight
    panel.losses.noise += weight * square(min(error, bar))
    add_row(panel, served, targets, weight * bar / max(error, bar) if error else weight)
    panel.sums.plain_weight += weight
    add_scaled(panel.sums.plain_inputs, served.inputs, n_ridge_inputs(panel), weight)
    for k in range(2):
        panel.sums.plain_targets[k] += weight * targets[k]
    return (y - served.candidates[<int> POOLED]) / served.unit


cdef inline void add_row(
    Panel* panel, const Served* served, const double* targets, double weight
) noexcept nogil:
    cdef const double* inputs = served.inputs
    cdef Py_ssize_t j, k, count = n_ridge_inputs(panel)
    cdef vec values
    panel.sums.weight += weight
    gram_add(<double*> panel.gram.data, inputs, count, weight)
    for k in range(2):
        add_scaled(panel.sums.products[k], inputs, count, weight * targets[k])
    for k in range(count // GROUP):
        j, values = k * GROUP, load_group(inputs + k * GROUP)
        store_group(
            panel.largest + j, lane_max(load_group(panel.largest + j), lane_max(values, -values))
        )


cdef inline double add_to_sample(
    Panel* panel, const Summary* key, const Served* served, double y, double weight
) noexcept nogil:
    """Returns the error of the model of levels, in its usual size."""
    cdef Counts* counts = &panel.counts
    cdef const Levels* levels = &panel.estimates.levels
    cdef double error = 0.0
    if levels.error_size:
        error = clip((y - level_for(panel, levels, key, served)) / levels.error_size, LARGEST_MISS)
    counts.misses, counts.n_misses = counts.misses + fabs(error), counts.n_misses + 1.0
    counts.sampled, counts.new_sampled = counts.sampled + 1.0, counts.new_sampled + 1.0
    sample_add(
        <double*> panel.sample.data, key, counts.times, served.expected,
        served_features(served), panel.shape.n_features, y, weight,
    )
    return error


cdef inline void follow_key(
    Panel* panel, Summary* key, const Served* served, double tick, double y
) noexcept nogil:
    """What its change says of the group's index and season."""
    cdef double gap = tick - key.tick, change = 0.0
    key.index_mean = quick_index_mean(key, index_at(&panel.index, min(key.tick, tick - 1.0), tick))
    key.activity = activity_mean(&panel.index, key, tick)
    if gap <= 0 or not panel.shape.sequential:
        return
    if served.unit and not served.is_unit_rough:
        change = clip((y - key.last) / served.unit, LARGEST_UNITS)
        index_add(&panel.index, key, tick, change * panel.estimates.units.of_index, served.trust)
        change = (change or NO_CHANGE) * (gap == 1)
    if change and panel.finds_seasons:
        lag_sums_add(&panel.lags, key, tick > panel.counts.lag_tick, change)
        panel.counts.lag_tick = max(tick, panel.counts.lag_tick)
    summary_add_change(key, gap, change)


cdef inline void update_summary(
    Panel* panel, Summary* key, const Served* served, double tick, double y
) noexcept nogil:
    cdef const Levels* levels = &panel.estimates.levels
    cdef double x
    cdef Py_ssize_t j
    key.is_suspect = False
    key.own_error = (y - served.candidates[<int> OWN]) * (served.own_rows > 0)
    key.tick, key.time = max(tick, key.tick) if key.rows else tick, served.time
    summary_add_label(key, y)
    for j in range(panel.shape.n_features):
        x = served_features(served)[j]
        if x == shared_value(panel, levels, key, served, j):
            summary_add_feature(key, j, x)
    if panel.shape.task != CLASSIFICATION:
        units_add(
            panel.unit_points, key, served.unit * (not served.is_unit_rough), panel.counts.times
        )
