# Where a newcomer centres its inputs, and how far it may move from the mixture that it starts at.
# Uses core/limits, statistics/constants, statistics/scale, statistics/outliers, statistics/noise,
# pools/constants, model/state.


cdef inline double prior_inflation(const Shared* state, bint is_diffuse) noexcept nogil:
    """After a run of large errors the mixture is a poor place to start, so hold to it less."""
    cdef double inflation = error_ratio(&state.noise), explained
    if is_diffuse:
        # Where the features explain nearly everything, a small error in the start matters.
        explained = state.label.step_variance / (state.noise.typical + LEAST_VARIANCE)
        inflation = max(inflation, min(DIFFUSE_PRIOR * explained, LARGEST_INFLATION))
    return inflation


cdef inline void set_priors(Model* model, Shape shape, int level) noexcept nogil:
    """For a newcomer of this level of the cover."""
    cdef Shared* state = model.state
    cdef double* constant = model.pools[LEVEL].new_variances
    cdef double* linear = model.pools[LINEAR].new_variances
    cdef double* changes = model.pools[CHANGES].new_variances
    cdef double* centres = model.pools[LINEAR].new_centres
    cdef bint is_diffuse = FIRST_DIFFUSE_LEVEL <= level <= LAST_DIFFUSE_LEVEL
    # The features share one budget. Counting only those that move suits one-hot input too.
    cdef double each = 1.0 / max(state.movement.features, 1.0)
    cdef double per_change = each / model.lateness, per_feature = 0.0, lag = 0.0
    cdef double slow_lag = 0.0, far
    cdef const Scale* scale
    cdef Py_ssize_t j
    if shape.task == CLASSIFICATION:
        constant[0] = linear[0] = changes[0] = lag = slow_lag = FEATURES_PRIOR
        per_feature = LOGIT_FEATURES_PRIOR * each
    else:
        # Late labels overlap in what they say, so each moves an expert less.
        constant[0], changes[0] = LEVEL_PRIOR / model.lateness, DRIFT_PRIOR
        if shape.task == REGRESSION:
            linear[0] = prior_inflation(state, is_diffuse)
            per_feature = FEATURES_PRIOR * linear[0] * each
        if state.label.step_variance > 0:
            lag = LAG_PRIOR / (state.label.step_variance * model.lateness)
            slow_lag = SLOW_LAG_PRIOR / (state.label.variance * model.lateness)
    changes[1], changes[2], changes[3] = lag, lag, slow_lag
    for j in range(shape.n_features):
        scale = model.scales + j
        centres[1 + j] = scale.mean
        if scale.variance > 0:
            far = far_variance(model.outliers + j)
            linear[1 + j] = per_feature / (scale.variance + far)
            changes[FIRST_CHANGE + j] = per_change / (scale.step_variance + 2.0 * far)
