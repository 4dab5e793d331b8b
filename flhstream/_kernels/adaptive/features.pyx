# Raw features on their way to the pools: missing, outlying, new, or moving for the first time.
# Uses core/lanes, core/limits, core/weights, inputs/constants, inputs/scale, adaptive/constants,
# adaptive/pool, adaptive/state, adaptive/priors, adaptive/delay.


cdef inline void set_feature_inputs(Model* model, Shape shape, const double* x) noexcept nogil:
    cdef double* values = model.pools[LINEAR].inputs + 1
    cdef double* changes = model.pools[CHANGES].inputs + FIRST_CHANGE
    cdef const Scale* scales = model.scales
    cdef double value
    cdef Py_ssize_t j
    model.complete = True
    for j in range(shape.n_features):
        value = clip(x[j], LARGEST_VALUE)
        if isnan(x[j]) or is_outlier(scales + j, value, FEATURE_PATIENCE):
            value = imputed(scales + j)
            model.complete = False
        values[j], changes[j] = value, value - scales[j].last


cdef inline bint was_imputed(const Model* model, const double* x, Py_ssize_t j) noexcept nogil:
    return isnan(x[j]) or clip(x[j], LARGEST_VALUE) != model.pools[LINEAR].inputs[1 + j]


cdef double completeness(Model* model, Shape shape, const double* x) noexcept nogil:
    """What a row counts for, given the noise that its imputed features add.

    It is relative to recent rows, so that learning goes on at full speed without a lost sensor.
    """
    cdef Shared* state = model.state
    cdef Pool* pool = model.pools + LINEAR
    cdef double added = 0.0, noise, slope, share
    cdef Py_ssize_t j, slopes = part(pool, pool.size, COEFFICIENTS) + 1
    for j in range(0 if model.complete else shape.n_features):
        if was_imputed(model, x, j):
            slope = weighted_sum(model.table[0], pool.row, slopes + j)
            added += slope * slope * min(model.scales[j].variance, model.scales[j].step_variance)
    # 3 is about the variance of the logistic distribution.
    noise = 3.0 if shape.task == CLASSIFICATION else state.noise.typical + LEAST_VARIANCE
    share = max(noise / (noise + added), 1e-6)
    state.mean_completeness += NOISE_RATE * (share - state.mean_completeness)
    if state.mean_completeness > 0.999 and share == 1.0:
        state.mean_completeness = 1.0
    return share / state.mean_completeness


cdef inline void update_features(Model* model, Shape shape, const double* x) noexcept nogil:
    cdef const double* values = model.pools[LINEAR].inputs + 1
    cdef Shared* state = model.state
    cdef Scale* scale
    cdef Py_ssize_t j, moving = 0
    cdef bint any_first_change = False, complete = model.complete
    for j in range(shape.n_features):
        scale = model.scales + j
        if not complete and was_imputed(model, x, j):
            scale.last = values[j]
            # An outlier that only repeats itself is a sensor's code for "missing".
            if not isnan(x[j]) and (scale.outlier_run == 0 or x[j] != scale.last_outlier):
                scale.outlier_run, scale.last_outlier = scale.outlier_run + 1.0, x[j]
            continue
        if scale.rows == 0:
            start_feature(model, shape, j)
        if scale_update(scale, values[j]):
            moving += 1
            any_first_change |= scale.changes == 1
    if moving:
        state.moving_features += counted_rate(&state.moving_rows, SCALE_RATE) * (
            moving - state.moving_features
        )
    if any_first_change:
        open_priors(model, shape)


cdef void set_for_all(Model* model, int p, Part which, Py_ssize_t j, double value) noexcept nogil:
    cdef Py_ssize_t slot, row = part(model.pools + p, model.pools[p].size, which) + j
    for slot in range(model.cover.size):
        cell(model.table[0], slot, row)[0] = value


cdef void start_feature(Model* model, Shape shape, Py_ssize_t j) noexcept nogil:
    """Act as if the feature had always had its first value."""
    cdef double value = model.pools[LINEAR].inputs[1 + j]
    cdef Py_ssize_t round
    scale_start(model.scales + j, value)
    model.pools[CHANGES].inputs[FIRST_CHANGE + j] = 0.0
    set_for_all(model, LINEAR, CENTRES, 1 + j, value)
    for round in range(n_snapshots(model.gap)):
        terms_of(snapshot_at(model, shape, round))[1 + j].last = value


cdef void open_priors(Model* model, Shape shape) noexcept nogil:
    """Let the live experts learn the features that have just moved for the first time."""
    cdef Py_ssize_t j, at
    set_priors(model, shape)
    for j in range(shape.n_features):
        at = FIRST_CHANGE + j
        if model.scales[j].changes == 1 and model.pools[CHANGES].inputs[at] != 0:
            set_for_all(model, LINEAR, DIAGONAL, 1 + j, model.pools[LINEAR].new_variances[1 + j])
            set_for_all(model, CHANGES, DIAGONAL, at, model.pools[CHANGES].new_variances[at])
