# Where a newcomer centres its inputs, and how far it may move from the mixture that it starts at.
# Uses core/limits, statistics/scale, statistics/outliers, statistics/noise, model/constants,
# model/state.


cdef inline void set_priors(Model* model, Shape shape) noexcept nogil:
    cdef Shared* state = model.state
    cdef double* constant = model.pools[LEVEL].new_variances
    cdef double* linear = model.pools[LINEAR].new_variances
    cdef double* changes = model.pools[CHANGES].new_variances
    cdef double* centres = model.pools[LINEAR].new_centres
    # The features share one budget. Counting only those that move suits one-hot input too.
    cdef double each = 1.0 / max(state.movement.features, 1.0)
    cdef double per_change = each / model.lateness, per_feature = WIDE_PRIOR * each
    cdef double lag = 0.0, slow_lag = 0.0, far, most
    cdef const Scale* scale
    cdef Py_ssize_t j
    if shape.task == CLASSIFICATION:
        constant[0] = linear[0] = changes[0] = lag = slow_lag = WIDE_PRIOR
        per_feature = LOGIT_FEATURES_PRIOR * each
    else:
        # Late labels overlap in what they say, so each moves an expert less.
        constant[0], changes[0] = WIDE_PRIOR / model.lateness, DRIFT_PRIOR
        if shape.task == REGRESSION:
            # After a run of large errors the mixture is a poor place to start, so hold to it less.
            linear[0] = error_ratio(&state.noise)
            per_feature *= linear[0]
        if state.label.step_variance > 0:
            lag = NARROW_PRIOR / (state.label.step_variance * model.lateness)
            slow_lag = NARROW_PRIOR / (state.label.variance * model.lateness)
    changes[1], changes[2], changes[3] = lag, lag, slow_lag
    for j in range(shape.n_features):
        scale = model.scales + j
        centres[1 + j] = scale.mean
        if scale.variance > 0:
            far = far_variance(model.outliers + j)
            linear[1 + j] = per_feature / (scale.variance + far)
            changes[FIRST_CHANGE + j] = per_change / (scale.step_variance + 2.0 * far)
        if model.outliers[j].is_effect and shape.task != CLASSIFICATION:
            # Its slope should be near 1, however small the effects still are.
            most = EFFECT_SLOPE_PRIOR / (state.noise.variance + LEAST_VARIANCE)
            linear[1 + j] = min(linear[1 + j], most)
            changes[FIRST_CHANGE + j] = min(changes[FIRST_CHANGE + j], most)
