# The prediction for one row of a key, from its own model's and from what the group has shown.

cdef struct Evidence:
    # What the key's own model says of a row.
    double prediction
    double lower  # infinite without an interval
    double upper
    double rows  # that it has learned


cdef struct Served:
    # A prediction, with all that learning its label needs. Followed in memory by a quad of inputs
    # for each feature, and then by the features themselves.
    double n_features
    double time  # UNSEEN if the row has none
    double own_rows
    double is_judged  # the key had rows, so there are candidates
    double lag
    double unit  # 0 if none is known
    double is_unit_rough  # it was guessed from the labels' spread, for lack of any step
    double offsets[2]  # that the regressions add to: in the label's unit, or as log odds
    double baseline  # the last label; for a classifier, its slow mean
    double candidates[N_CANDIDATES]
    double mixture
    double output  # of the safeguard
    double trust  # from 0 to 1: how well its key keeps to the others, and so how much it teaches
    double error_size  # that is expected of it; 0 if unknown
    double inputs[FIRST_FEATURE_INPUT]


cdef inline Py_ssize_t note_bytes(Py_ssize_t n_features) noexcept nogil:
    """Without the features, which a late label brings again."""
    return sizeof(Served) + 8 * QUAD * n_features


cdef inline Py_ssize_t served_size(Py_ssize_t n_features) noexcept nogil:
    return note_bytes(n_features) + 8 * n_features


cdef inline double* served_features(const Served* served) noexcept nogil:
    return <double*> (served + 1) + QUAD * <Py_ssize_t> served.n_features


cdef inline void set_served_features(const Served* served, const double* x) noexcept nogil:
    cdef double* features = served_features(served)
    cdef Py_ssize_t j
    for j in range(<Py_ssize_t> served.n_features):
        features[j] = UNSEEN if isnan(x[j]) else clip(x[j], LARGEST_VALUE)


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
    set_served_features(served, x)
    served.output = served.candidates[<int> OWN] = clip(own.prediction, LARGEST_VALUE)
    if panel.shape.task == CLASSIFICATION:
        set_class_inputs(panel, estimates, key, served)
    elif key.rows and own.rows:
        set_number_inputs(panel, estimates, key, served)
    else:
        if estimates.levels.rows and not own.rows:
            served.output = level_for(panel, &estimates.levels, key, served)
            served.error_size = estimates.levels.error_size
        served.output = min(max(served.output, panel.low), panel.high)
        return
    if key.rows and panel.shape.sequential:
        set_index_inputs(&panel.index, tracker, key, tick_of(&panel.index, key, time), served)
    set_candidates(panel, estimates, served)
    mix_candidates(panel.shape, estimates.ages + age_of(own.rows), key, served)


cdef inline double shared_value(
    const Panel* panel, const Levels* levels, const Summary* key, const Served* served, Py_ssize_t j
) noexcept nogil:
    """A feature's value. If that is missing or far out, the key's mean or else the group's."""
    cdef double x = served_features(served)[j]
    if is_within_reach(levels.features + j, x) or panel.is_effect[j] and x != UNSEEN:
        return x
    return levels.features[j].centre if features_of(key)[j].last == UNSEEN else features_of(key)[j].mean


cdef inline double level_for(
    const Panel* panel, const Levels* levels, const Summary* key, const Served* served
) noexcept nogil:
    cdef double level = levels.intercept + levels.youth_slope * (1.0 / (1.0 + key.rows) - 1.0)
    cdef Py_ssize_t j
    for j in range(panel.shape.n_features):
        level += levels.slopes[j] * (
            shared_value(panel, levels, key, served, j) - levels.features[j].centre
        )
    return clip(level, LARGEST_VALUE)


cdef inline void set_feature_changes(
    Shape shape, const FeatureSummary* feature, double x,
    double* changes,  # out: from the key's last value, and from its mean
) noexcept nogil:
    if feature.last != UNSEEN:
        changes[0], changes[1] = (x - feature.last) * shape.sequential, x - feature.mean


cdef inline void set_number_inputs(
    const Panel* panel, const Estimates* estimates, const Summary* key, Served* served
) noexcept nogil:
    """A feature comes twice: for an effect that all keys share, and for one in each key's unit."""
    cdef const Levels* levels = &estimates.levels
    cdef bint sequential = panel.shape.sequential
    cdef double* inputs = served.inputs
    cdef double* quad = inputs + FIRST_FEATURE_INPUT
    cdef double last = key.last if sequential else key.means[<int> SLOW], shift = 0.0, per, raw, level
    cdef Py_ssize_t j
    served.is_unit_rough = not estimates.units.usual
    served.unit = levels.error_size if served.is_unit_rough else unit_of(&estimates.units, key)
    per = 1.0 / served.unit if served.unit else 0.0
    raw = min(per, 1.0 / (SMALL_UNIT * estimates.units.usual + 1.0 / LARGEST_VALUE))
    for j in range(panel.shape.n_features):
        set_feature_changes(
            panel.shape, features_of(key) + j, shared_value(panel, levels, key, served, j), quad + 2
        )
        quad[0], quad[1] = clip(raw * quad[2], LARGEST_VALUE), clip(raw * quad[3], LARGEST_VALUE)
        shift += levels.slopes[j] * quad[2 + (not sequential)]
        quad += QUAD
    shift = clip(levels.explained * shift * raw * served.unit, LARGEST_VALUE)
    served.baseline = last
    served.offsets[CORRECTED - 1] = served.candidates[<int> OWN]
    served.offsets[POOLED - 1] = last + shift
    inputs[<int> CONSTANT_INPUT], inputs[<int> YOUTH_INPUT] = 1.0, 1.0 / key.rows
    for j in range(N_MEANS * sequential):
        inputs[MEAN_INPUTS + j] = per * (key.means[j] - last)
    for j in range(2 * sequential):
        inputs[STEP_INPUTS + j] = per * key.steps[j]
    level = per * (level_for(panel, levels, key, served) - key.means[<int> SLOW])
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
    const Index* index, const Model* tracker, const Summary* key, double now, Served* served
) noexcept nogil:
    """Where the group is expected, beside where it was at the key's labels; and a cycle ago."""
    cdef double latest = index_at(index, now - 1.0, now)
    cdef double expected = latest + seasonal_move(index, tracker, now)
    cdef double at_last = index_at(index, key.tick, now) if key.tick < now else expected
    cdef double lag = served.lag, share = 1.0
    cdef double* inputs = served.inputs + CYCLE_INPUTS
    cdef int k, cycles = 0
    served.inputs[<int> INDEX_INPUTS] = expected - at_last
    served.inputs[INDEX_INPUTS + 1] = expected - index_mean_of(key, QUICK, at_last)
    if key.tick < now and (lag or tracker.seasonality.count):
        # A young key's means have seen only a part of the season. The group's make up the rest.
        for k in range(N_MEANS):
            served.inputs[MEAN_INPUTS + k] += (index_mean(index, k, now) - latest) - (
                index_mean_of(key, k, at_last) - at_last
            )
        served.inputs[INDEX_INPUTS + 1] = expected - index_mean(index, QUICK, now)
        for k in range(<int> min(key.rows - 1.0, 2.0), 2):
            served.inputs[STEP_INPUTS + k] = change_at(index, key, now, k + 1.0)
    if not lag or key.tick >= now:
        return
    inputs[0] = change_at(index, key, now, lag)
    inputs[1] = change_at(index, key, now, lag + 1.0)
    inputs[2] = change_at(index, key, now, lag - 1.0)
    inputs[3] = index_at(index, now - lag, now) - index_at(index, now - lag - 1.0, now)
    while cycles < LAG_CYCLES and (cycles + 1) * lag <= KEY_LAGS:
        cycles += 1
        inputs[4] += (change_at(index, key, now, cycles * lag) - inputs[4]) / cycles
    for k in range(min(LAG_TERMS, KEY_LAGS + 1 - <int> lag)):  # the label less its quick mean
        inputs[5] += share * change_at(index, key, now, lag + k)
        share *= 1.0 - MEAN_RATES[<int> QUICK]


cdef inline void set_candidates(
    const Panel* panel, const Estimates* estimates, Served* served
) noexcept nogil:
    """A feature's input is held within the range that the regressions have seen."""
    cdef const double* inputs = served.inputs
    cdef vec values, limits, corrected = splat(0.0), pooled = splat(0.0)
    cdef Py_ssize_t j, k
    for j in range(FIRST_FEATURE_INPUT):
        served.inputs[j] = clip(inputs[j], LARGEST_UNITS)
    for k in range(n_inputs(panel) // GROUP):
        j = k * GROUP
        limits = load_group(estimates.limits + j)
        values = lane_max(lane_min(load_group(inputs + j), limits), -limits)
        corrected += values * load_group(estimates.coefficients[CORRECTED - 1] + j)
        pooled += values * load_group(estimates.coefficients[POOLED - 1] + j)
    served.candidates[<int> CORRECTED] = from_score(panel, served, CORRECTED, lane_sum(corrected))
    served.candidates[<int> POOLED] = from_score(panel, served, POOLED, lane_sum(pooled))
    served.is_judged = True


cdef inline double from_score(
    const Panel* panel, const Served* served, int candidate, double score
) noexcept nogil:
    cdef double offset = served.offsets[candidate - 1]
    score = clip(score, LARGEST_TARGET)
    if panel.shape.task == CLASSIFICATION:
        return scalar_sigmoid(clip(offset + score, LARGEST_LOGIT))
    return min(max(clip(offset + served.unit * score, LARGEST_VALUE), panel.low), panel.high)


cdef inline void mix_candidates(
    Shape shape, const AgePrior* prior, const Summary* key, Served* served
) noexcept nogil:
    """By Bayes' rule, on the key's own recent losses and on those of the keys of its age."""
    cdef double scores[N_CANDIDATES]
    cdef double rows = min(key.judged, 1.0 / KEY_RATE), least = INFINITY, total = 0.0, weight
    cdef double floor = prior.least_loss * square(served.unit) / square(rows + 1.0) + LEAST_VARIANCE
    cdef double own = served.candidates[<int> OWN], mixture = 0.0
    cdef int k
    for k in range(N_CANDIDATES):
        scores[k] = prior.rows * prior.scores[k] + rows * score_of(shape, key.losses[k] + floor)
        least = min(least, scores[k])
    for k in range(N_CANDIDATES):
        weight = exp(-min(MIXTURE_RATE * (scores[k] - least), LARGEST_EXPONENT))
        if k == OWN:
            weight *= 1.0 + OWN_HEAD_START / (1.0 + prior.evidence / OWN_HEAD_START_ROWS)
        mixture, total = mixture + weight * (served.candidates[k] - own), total + weight
    served.mixture = own + mixture / total
    if served.own_rows <= 1:  # its own model knows nothing that the group does not
        served.mixture = served.candidates[<int> POOLED]
    cdef double[N_SAFEGUARDED] guarded = [served.mixture, own, own]
    served.output = safeguard_mix(&key.safeguard, guarded)
    served.trust = min(
        LARGEST_LOSS_RATIO * prior.least_loss * square(served.unit)
        / (key.losses[<int> CORRECTED] + LEAST_VARIANCE),
        1.0,
    )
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
    return min(max(served.output + offset, panel.low), panel.high)
