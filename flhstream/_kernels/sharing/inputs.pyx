# The inputs of the regressions for one row, from its key's summary and the group's estimates.
# Uses core/lanes, core/limits, core/losses, core/ridge, model/state, sharing/constants,
# sharing/summary, sharing/index, sharing/sample, sharing/levels, sharing/units, sharing/panel,
# sharing/served.


cdef inline double shared_value(
    const Panel* panel, const Levels* levels, const Summary* key, const Served* served, Py_ssize_t j
) noexcept nogil:
    """A feature's value. If that is missing or far out, the key's mean or else the group's."""
    cdef double x = served_features(served)[j]
    if is_within_reach(levels.features + j, x) or panel.is_effect[j] and x != UNSEEN:
        return x
    if features_of(key)[j].last == UNSEEN:
        return levels.features[j].centre
    return features_of(key)[j].mean


cdef inline double level_for(
    const Panel* panel, const Levels* levels, const Summary* key, const Served* served
) noexcept nogil:
    cdef double level = levels.intercept + levels.later_slope * (key.rows > 0)
    level += levels.index_slope * (served.expected - levels.index_centre)
    cdef Py_ssize_t j
    for j in range(panel.shape.n_features):
        level += levels.slopes[j] * (
            shared_value(panel, levels, key, served, j) - levels.features[j].centre
        )
    return max(clip(level, LARGEST_VALUE), levels.floor)


cdef inline void set_feature_changes(
    Shape shape, const FeatureSummary* feature, double x,
    double* changes,  # out: from the key's last value, and from its mean
) noexcept nogil:
    if feature.last != UNSEEN:
        changes[0], changes[1] = (x - feature.last) * shape.sequential, x - feature.mean


cdef inline void set_number_inputs(
    const Panel* panel, const Estimates* estimates, const Summary* key, double now, Served* served
) noexcept nogil:
    """A feature comes twice: for an effect that all keys share, and for one in each key's unit."""
    cdef const Levels* levels = &estimates.levels
    cdef bint sequential = panel.shape.sequential
    cdef double* inputs = served.inputs
    cdef double* quad = inputs + FIRST_FEATURE_INPUT
    cdef double last = key.last if sequential else key.means[<int> SLOW]
    cdef double level = level_for(panel, levels, key, served), per, raw, share, reach
    # What the model of levels makes of the features' moves from their last values and their means.
    cdef double shift = 0.0, from_mean = 0.0
    cdef Py_ssize_t j
    served.is_unit_rough = not estimates.units.usual
    served.unit = levels.error_size
    if not served.is_unit_rough:
        served.unit = unit_of(&estimates.units, key, served.step)
    per = 1.0 / served.unit if served.unit else 0.0
    raw = min(per, 1.0 / (SMALL_UNIT * estimates.units.usual + 1.0 / LARGEST_VALUE))
    for j in range(panel.shape.n_features):
        set_feature_changes(
            panel.shape, features_of(key) + j, shared_value(panel, levels, key, served, j), quad + 2
        )
        quad[0], quad[1] = clip(raw * quad[2], LARGEST_VALUE), clip(raw * quad[3], LARGEST_VALUE)
        shift += levels.slopes[j] * quad[2 + (not sequential)]
        from_mean += levels.slopes[j] * quad[3]
        quad += QUAD
    share = levels.explained * raw * served.unit
    reach = LARGEST_VALUE if served.is_unit_rough else LARGEST_SHIFT * served.unit
    shift, served.baseline = clip(share * shift, reach), last
    served.offsets[CORRECTED - 1] = served.candidates[<int> OWN]
    served.offsets[POOLED - 1] = last + shift
    served.candidates[<int> COMMON] = level
    served.candidates[<int> INDEXED] = (key.means[<int> QUICK] if sequential else last) + clip(
        share * from_mean, reach
    )
    inputs[<int> CONSTANT_INPUT] = 1.0
    # Keys that are as old as the group have no youth, or it would stand for their first ticks.
    inputs[<int> YOUTH_INPUT] = 1.0 / key.rows
    inputs[<int> YOUTH_INPUT] -= 1.0 / max(ticks_before(&panel.index, now), key.rows)
    for j in range(N_MEANS * sequential):
        inputs[MEAN_INPUTS + j] = per * (key.means[j] - last)
    for j in range(2 * sequential):
        inputs[STEP_INPUTS + j] = per * key.steps[j]
    level = per * (level - from_mean - key.means[<int> MIDDLE])
    inputs[<int> LEVEL_INPUTS] = level if fabs(level) < LARGEST_UNITS else 0.0
    inputs[LEVEL_INPUTS + 1] = inputs[<int> LEVEL_INPUTS] / key.rows
    inputs[LEVEL_INPUTS + 2] = per * shift
    inputs[<int> OWN_INPUTS] = per * (served.candidates[<int> OWN] - last)
    inputs[OWN_INPUTS + 1] = per * key.own_error * sequential


cdef inline double bounded_logit(double probability) noexcept nogil:
    return logit(min(max(probability, square(LEAST_CHANCE)), 1.0 - square(LEAST_CHANCE)))


cdef inline void set_class_inputs(
    const Panel* panel, const Estimates* estimates, const Summary* key, Served* served
) noexcept nogil:
    """A key's rates are drawn towards the group's, as by one more label of the rarer class."""
    cdef const Levels* levels = &estimates.levels
    cdef bint sequential = panel.shape.sequential
    cdef double* inputs = served.inputs
    cdef double* quad = inputs + FIRST_FEATURE_INPUT
    cdef double odds[N_MEANS]
    cdef double rate = estimates.rate or 0.5, youth = 1.0 / (1.0 + key.rows), rows, x
    cdef double prior_rows = 1.0 / min(rate, 1.0 - rate + LEAST_WEIGHT)
    cdef Py_ssize_t j
    for j in range(N_MEANS):
        rows = min(key.rows, 2.0 / MEAN_RATES[j])
        served.baseline = (rows * key.means[j] + prior_rows * rate) / (rows + prior_rows)
        odds[j] = bounded_logit(served.baseline)
    for j in range(panel.shape.n_features):
        x = shared_value(panel, levels, key, served, j)
        set_feature_changes(panel.shape, features_of(key) + j, x, quad + 2)
        quad[0] = x - levels.origins[j] if levels.origins[j] else 0.0
        quad[1] = youth * quad[0]
        quad += QUAD
    served.unit = 0.5
    served.offsets[CORRECTED - 1] = bounded_logit(served.candidates[<int> OWN])
    served.offsets[POOLED - 1] = odds[<int> SLOW]
    inputs[<int> CONSTANT_INPUT], inputs[<int> YOUTH_INPUT] = 1.0, youth
    for j in range(SLOW * sequential):
        inputs[MEAN_INPUTS + j] = odds[j] - odds[<int> SLOW]
    if key.rows and sequential:
        inputs[<int> STEP_INPUTS] = 2.0 * (key.last - served.baseline)
        inputs[STEP_INPUTS + 1], inputs[OWN_INPUTS + 1] = key.steps[0], key.own_error
    inputs[<int> LEVEL_INPUTS] = odds[<int> SLOW] - bounded_logit(rate)
    inputs[LEVEL_INPUTS + 1] = youth * inputs[<int> LEVEL_INPUTS]
    inputs[<int> OWN_INPUTS] = served.offsets[CORRECTED - 1] - odds[<int> SLOW]


cdef inline void set_index_inputs(
    const Index* index, const Summary* key, double now, double per, Served* served
) noexcept nogil:
    """Where the group is expected, beside where it was at the key's labels; and a cycle ago."""
    cdef double expected = served.expected, lag = served.lag, share = 1.0
    cdef double at_last = index_at(index, key.tick, now) if key.tick < now else expected
    cdef double* inputs = served.inputs + CYCLE_INPUTS
    cdef int k, cycles = 0
    served.inputs[<int> INDEX_INPUTS] = per * (expected - at_last)
    served.inputs[INDEX_INPUTS + 1] = per * (expected - quick_index_mean(key, at_last))
    served.candidates[<int> INDEXED] += served.unit * served.inputs[INDEX_INPUTS + 1]
    if not lag or key.tick >= now:
        return
    inputs[0] = change_at(index, key, now, lag, per)
    inputs[1] = change_at(index, key, now, lag + 1.0, per)
    inputs[2] = change_at(index, key, now, lag - 1.0, per)
    inputs[3] = per * index_change(index, now, lag)
    while cycles < LAG_CYCLES and (cycles + 1) * lag <= KEY_LAGS:
        cycles += 1
        inputs[4] += (change_at(index, key, now, cycles * lag, per) - inputs[4]) / cycles
    for k in range(min(LAG_TERMS, KEY_LAGS + 1 - <int> lag)):  # the label less its quick mean
        inputs[5] += share * change_at(index, key, now, lag + k, per)
        share *= 1.0 - MEAN_RATES[<int> QUICK]
