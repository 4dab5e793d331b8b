# One round of a self-tuning model. The pools are named one by one, not looped over, so that each
# call is compiled for its own size.
# Uses core/lanes, core/limits, core/cover, inputs/constants, inputs/scale, inputs/noise,
# inputs/interval, inputs/lags, adaptive/constants, adaptive/pool, adaptive/pool_update,
# adaptive/newcomer, adaptive/mixture, adaptive/state, adaptive/priors, adaptive/delay,
# adaptive/features.


cdef inline void predict_pool(Model* model, Shape shape, int p) noexcept nogil:
    if p < n_pools(shape):
        pool_predict(
            &model.pools[p], pool_size(shape, p), model.table[0], shape.task == CLASSIFICATION,
            &model.members[p * N_VECTORS],
        )


cdef inline void model_predict(Model* model, Shape shape, const double* x) noexcept nogil:
    set_label_inputs(model, shape, model.state.label.last, model.state.lags)
    set_feature_inputs(model, shape, x)
    predict_pool(model, shape, LEVEL)
    predict_pool(model, shape, CHANGES)
    predict_pool(model, shape, LINEAR)
    model.mixture = top_mix(model.state.top, model.members, n_pools(shape) * N_VECTORS)


cdef inline void model_update(
    Model* model, Shape shape, const double* x, double y, double weight
) noexcept nogil:
    """Learn the row that `model_predict` was last given."""
    cdef Shared* state = model.state
    cdef double trust, prediction
    cdef bint outlier
    model.handover.slot = cover_next_slot(model.cover, model.table[0])
    cell(model.table[0], model.handover.slot, model.handover.row)[0] = 1.0
    y = clip(y, LARGEST_VALUE)
    if model.cover.round == 1:
        start_at(model, shape, y)
    prediction = model.pools[LEVEL].origin + model.mixture

    weight = relative_weight(state, weight, model.cover.round)
    outlier = shape.task != CLASSIFICATION and is_outlier(&state.label, y, 1.0)
    if outlier:
        y, weight = clip(prediction, LARGEST_VALUE), LEAST_WEIGHT
    trust = min(weight * (1.0 / TRUSTED_WEIGHT), 1.0)
    if not model.complete or state.mean_completeness != 1.0:
        weight *= completeness(model, shape, x)

    update_features(model, shape, x)
    update_pools(model, shape, y, weight, trust)
    if trust < 1.0:
        # A label of little weight must not steer the next prediction through the lags either.
        y = clip(prediction + trust * (y - prediction), LARGEST_VALUE)
    lags_update(&state.lags, state.label.last, y)
    scale_update(&state.label, y)
    if outlier:
        state.label.outlier_run = 1.0
    start_newcomers(model, shape, y - model.pools[LEVEL].origin)
    if model.gap > 1:
        take_snapshot(model, shape)


cdef void start_at(Model* model, Shape shape, double y) noexcept nogil:
    """Begin at the first label, so that the labels' zero point has no effect."""
    scale_start(&model.state.label, y)
    model.state.lags = Lags(0.0, y, y)
    if shape.task != CLASSIFICATION:
        set_for_all(model, LEVEL, COEFFICIENTS, 0, y)
        if shape.task == REGRESSION:
            set_for_all(model, LINEAR, COEFFICIENTS, 0, y)
        set_label_inputs(model, shape, y, model.state.lags)


cdef inline double relative_weight(Shared* state, double weight, int64_t round) noexcept nogil:
    """A sample weight over the mean of all so far, so that their unit has no effect."""
    weight = min(max(weight, 1.0 / LARGEST_VALUE), LARGEST_VALUE)
    if weight == state.mean_weight:
        return 1.0
    state.mean_weight += (weight - state.mean_weight) / round
    return max(weight / state.mean_weight, LEAST_WEIGHT)


cdef inline double squared_miss(const Model* model, int p, double target) noexcept nogil:
    """How far off a pool was, going by its weight vector that is quickest to follow a change."""
    cdef double error = model.members[(p + 1) * N_VECTORS - 1] - target
    return error * error


cdef inline void update_pools(
    Model* model, Shape shape, double y, double weight, double trust
) noexcept nogil:
    """Update every pool, and then the noise, the interval and the top weights."""
    cdef Shared* state = model.state
    cdef bint logistic = shape.task == CLASSIFICATION
    cdef double target = y - model.pools[LEVEL].origin, changes_target = target
    cdef double error = target - model.mixture, squared
    cdef double served[N_MEMBERS + 1]
    cdef const double* members = model.members
    cdef Observation row = Observation(logistic, target, 1.0 / weight, weight * model.evidence, 0, 0)
    if model.gap > 1 and model.cover.round > 1:
        changes_target = y - replay_snapshot(model, shape, served)
        error, members = target - served[N_MEMBERS], served
    if state.noise.rows > 0:
        row.outlier_rate = weight / (state.noise.variance + LEAST_VARIANCE)
    update_pool(model, shape, LEVEL, row, weight, target, LARGE_ERROR)
    update_pool(model, shape, CHANGES, row, weight, changes_target, LARGE_CHANGE_ERROR)
    update_pool(model, shape, LINEAR, row, weight, target, LARGE_ERROR)

    if not logistic and model.cover.round > 1:
        squared = weight * error * error
        noise_update(&state.noise, squared, y != state.label.last, DIVERGED * state.label.variance)
        interval_update(&state.interval, fabs(error), trust, model.interval_factors)
        row.outlier_rate = row.learning_rate / (
            LARGEST_LOSS * state.noise.typical + LEAST_VARIANCE
        )
        row.variance = tempered(state.noise.variance, squared)
    row.learning_rate *= TOP_LEARNING_RATE
    top_update(
        state.top, members, n_pools(shape) * N_VECTORS, row, TOP_SHARE / model.cover.round
    )


cdef inline void update_pool(
    Model* model, Shape shape, int p, Observation row, double weight, double target,
    double large_error,
) noexcept nogil:
    if p >= n_pools(shape):
        return
    if not row.logistic:
        row.variance = tempered(
            model.state.noise.typical, weight * squared_miss(model, p, row.target)
        )
    row.target = target
    row.outlier_rate *= 1.0 / large_error
    pool_update(&model.pools[p], pool_size(shape, p), model.table[0], row, model.work)
    pool_reweigh(&model.pools[p], model.table[0], model.handover, row)


cdef inline void start_newcomer(
    Model* model, Shape shape, int p, const double* shares, double step
) noexcept nogil:
    """A pool that misses by far more than the labels vary starts afresh, from the last label."""
    if p >= n_pools(shape):
        return
    cdef Newcomer newcomer = Newcomer(
        &model.state.top[p * N_VECTORS],
        shares,
        shape.task != CLASSIFICATION
        and squared_miss(model, p, step) > DIVERGED * model.state.label.variance,
        0.0 if p == CHANGES else step,
    )
    pool_hand_over(model.pools + p, pool_size(shape, p), model.table[0], model.handover, newcomer)


cdef inline void start_newcomers(Model* model, Shape shape, double step) noexcept nogil:
    """`step` is the label just learned, less the origin."""
    cdef double shares[N_VECTORS]
    cdef int k
    set_priors(model, shape)
    cover_advance(model.cover, model.table, model.handover.slot)
    for k in range(N_VECTORS // WIDTH):
        (<vec*> shares)[k] = lane_max((<vec*> LEAST_SHARES)[k], splat(1.0 / model.cover.round))
    start_newcomer(model, shape, LEVEL, shares, step)
    start_newcomer(model, shape, CHANGES, shares, step)
    start_newcomer(model, shape, LINEAR, shares, step)
    cell(model.table[0], model.handover.slot, model.handover.row)[0] = 0.0
