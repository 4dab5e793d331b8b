# Learning one row: screen it, update the pools and their weights, and start the newcomers.
# Uses core/lanes, core/limits, core/cover, statistics/constants, statistics/scale,
# statistics/outliers, statistics/noise, statistics/autocorrelation, statistics/bias,
# statistics/quantiles, statistics/interval, statistics/lags, seasons/clock, pools/constants,
# pools/pool, pools/pool_update, pools/newcomer, pools/mixture, model/state, model/priors,
# model/delay, model/notes, model/first_expert, model/features, model/effects, model/stack,
# model/seasonality, model/slow_inputs, model/gaps, model/screening.


cdef inline void model_update(
    Model* model, Shape shape, const double* x, const Step* step, double y, double weight
) noexcept nogil:
    """Learn the row that `model_predict` was last given."""
    cdef Shared* state = model.state
    cdef double trust, error
    cdef bint label_is_far
    cdef Verdict verdict
    model.handover.slot = cover_next_slot(model.cover, model.table[0])
    cell(model.table[0], model.handover.slot, model.handover.row)[0] = 1.0
    y = clip(y, LARGEST_VALUE)
    if model.cover.round == 1:
        start_at(model, shape, y)
    if has_gap(model, shape):
        bridge_gap(model, &state.label.last, &state.lags, &state.context)
    model.tick = next_tick(&state.clock, model.time, 1.0)
    cdef const Note* note = find_note(model, shape, x, step.id) if model.notes.is_on else NULL

    weight = relative_weight(&state.means, weight, model.cover.round)
    label_is_far = is_far_label(model, shape, y)
    verdict = screen(model, shape, x, y, label_is_far)
    if verdict == OUTLIER:
        y, weight = clip(model.prediction, LARGEST_VALUE), LEAST_WEIGHT
    model.error = y - model.prediction
    trust = min(weight * (1.0 / TRUSTED_WEIGHT), 1.0)
    if not model.is_usual or state.means.completeness != 1.0:
        weight *= completeness(model, shape)

    if not shape.sequential and verdict == ORDINARY and is_repeat(model, shape, y):
        verdict = REPEAT
    update_features(model, shape, label_is_far)
    error = update_pools(model, shape, y, weight, verdict, note)
    if model.stack.pool.size:
        stack_update(model, shape, y, weight, verdict)
        error -= model.stack.correction
        if model.curves.n_networks:
            update_curves(model, shape, y, weight)
    if shape.task != CLASSIFICATION and model.cover.round > 1 and verdict != REPEAT:
        update_errors(model, shape, y, error, weight, trust, verdict)
    if trust < 1.0:
        # A label of little weight must not steer the next prediction through the lags either.
        y = clip(model.prediction + trust * (y - model.prediction), LARGEST_VALUE)
    lags_update(&state.lags, state.label.last, y)
    if verdict == OUTLIER:
        state.label.last = y
    elif label_is_far and verdict != NEW_LEVEL and is_far(&state.label, y):
        learn_far_value(&state.label, &state.label_outliers, y)
    elif scale_update(&state.label, y) and state.label.window >= WINDOW:
        review_column(&state.label, &state.label_outliers)
    start_newcomers(model, shape, y)

    update_slow_learners(model, shape, clip(y - model.effect, LARGEST_VALUE), error, trust)
    if clock_advance(&state.clock, model.time, model.tick):
        forget_history(model, 1.0)
    if model.gap > 1:
        take_snapshot(model, shape)
        state.is_ahead = step.is_early


cdef inline void update_slow_learners(
    Model* model, Shape shape, double y, double error, double trust
) noexcept nogil:
    """`y` is the label less the effect of the features."""
    cdef Context* context = &model.state.context
    cdef int longest = model.seasonality.count - 1
    cdef double before = context.seasons[longest].miss if longest >= 0 else context.label
    context.tick, context.label = model.tick, y
    if model.seasonality.keeps_history:
        seasonality_update(model, y, error, trust)
    if has_effects(model, shape) and longest == model.seasonality.count - 1:
        y = context.seasons[longest].miss if longest >= 0 else y
        update_effects(model, shape, y - before, trust)


cdef void start_at(Model* model, Shape shape, double y) noexcept nogil:
    """Begin at the first label, so that the labels' zero point has no effect."""
    scale_start(&model.state.label, y)
    model.state.lags = Lags(0.0, y, y)
    if shape.task != CLASSIFICATION:
        if has_pool(shape, LEVEL):
            pool_fill(model.pools + LEVEL, model.table[0], 1, COEFFICIENTS, 0, y)
        if shape.task == REGRESSION:
            pool_fill(model.pools + LINEAR, model.table[0], 1, COEFFICIENTS, 0, y)
            flatten_prior(model, shape, 0, 1.0)
        set_label_inputs(model, shape, y, model.state.lags)
        model.prediction = model.base = model.curve = model.state.context.label = y
        model.stack.pool.inputs[1] = 0.0


cdef inline double relative_weight(Means* means, double weight, int64_t round) noexcept nogil:
    """A sample weight over the mean of all so far, so that their unit has no effect."""
    weight = min(max(weight, 1.0 / LARGEST_VALUE), LARGEST_VALUE)
    if weight == means.weight:
        return 1.0
    means.weight += (weight - means.weight) / round
    return max(weight / means.weight, LEAST_WEIGHT)


cdef bint is_repeat(const Model* model, Shape shape, double y) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(shape.n_features):
        if feature_changes(model)[j] != 0:
            return False
    return y == model.state.label.last and model.state.means.moving_features > 1.0


cdef inline double squared_miss(const Model* model, int p, double target) noexcept nogil:
    """How far off a pool was, going by its weight vector that is quickest to follow a change."""
    return square(model.members[(p + 1) * N_VECTORS - 1] - target)


cdef inline void update_errors(
    Model* model, Shape shape, double y, double error, double weight, double trust, Verdict verdict
) noexcept nogil:
    """The bias and the distribution of the errors. `error` is without the bias's correction."""
    cdef Shared* state = model.state
    cdef double corrected = error - bias_correction(&state.bias)
    cdef const Noise* noise = &model.stack.state.noise if model.stack.pool.size else &state.noise
    cdef double scale = errors_update(
        &state.error_scale, &state.error_shape, level_bin(&state.label, y - corrected),
        error_at_phase(&model.seasonality, model.tick), corrected, trust,
    )
    if state.error_scale.rows > 2:
        interval_update(&state.interval, corrected, scale, trust, model.interval_factors)
    if model.cover.round % 32 == 0 or model.cover.round < 16:
        interval_refresh(&state.interval, &state.error_shape, model.coverage)
    if verdict == ORDINARY:  # any more is a pool that has diverged, and no bias
        error = clip(error, sqrt(FAR * state.label.variance))
    if (verdict == SPIKE or verdict == ORDINARY) and not is_starting_up(model, shape):
        bias_update(
            &state.bias, error, noise.variance, has_events(&state.label, &state.label_outliers),
            weight,
        )


cdef inline double update_pools(
    Model* model, Shape shape, double y, double weight, Verdict verdict, const Note* note
) noexcept nogil:
    """Update every pool, and then the noise and the top weights. Returns the mixture's error."""
    cdef Shared* state = model.state
    cdef bint logistic = shape.task == CLASSIFICATION
    cdef double target = y - model.pools[LEVEL].origin, changes_target = target
    cdef double error = target - model.mixture, squared, share
    cdef double served[N_MEMBERS + 1]
    cdef const double* members = model.members
    cdef const Context* context
    cdef Observation row = Observation(
        logistic, target, 1.0 / weight, weight * model.evidence, 0, 0, shape.sequential
    )
    if note or (model.gap > 1 and model.cover.round > 1):
        if note:
            changes_target, context = y - replay_note(model, shape, note, served), &note.context
        else:
            changes_target = y - replay_snapshot(model, shape, model.cover.round, served)
            context = model.contexts + model.cover.round % model.gap
        error, members = target - served[N_MEMBERS], served
        if model.stack.pool.size:
            model.base = model.pools[LEVEL].origin + served[N_MEMBERS]
            predict_slow(model, shape, context)
    if not shape.sequential:
        share = effective_share(&state.autocorrelation)
        row.inverse_weight /= share
        # Whoever has just learned a row predicts it well, which says nothing about the next.
        row.learning_rate *= LEAST_WEIGHT if verdict == REPEAT else share
        if verdict != REPEAT:
            autocorrelation_update(
                &state.autocorrelation,
                error / (0.5 if logistic else sqrt(state.noise.variance + LEAST_VARIANCE)),
            )
    if state.noise.rows > 0 and verdict != ANNOUNCED:
        squared = state.noise.typical if verdict == SPIKE else state.noise.variance
        row.outlier_rate = weight / (LARGE * squared + LEAST_VARIANCE)
    if is_starting_up(model, shape):
        hold_back_first_expert(model)
    update_pool(model, shape, LEVEL, row, weight, target)
    update_pool(model, shape, CHANGES, row, weight, changes_target)
    update_pool(model, shape, LINEAR, row, weight, target)

    if not logistic and model.cover.round > 1 and verdict != REPEAT:
        squared = weight * error * error
        if verdict != OUTLIER:
            update_noise(model, &state.noise, squared, y, verdict)
        if is_starting_up(model, shape):
            bound_early_noise(model, target, weight)
        row.outlier_rate = row.learning_rate / (FAR * state.noise.typical + LEAST_VARIANCE)
        row.variance = tempered(state.noise.variance, squared)
    if verdict == REPEAT:
        return error
    row.learning_rate *= TOP_LEARNING_RATE
    top_update(
        state.top, members, model.is_member, n_members(shape), row, TOP_SHARE / model.cover.round
    )
    return error


cdef inline void update_pool(
    Model* model, Shape shape, int p, Observation row, double weight, double target
) noexcept nogil:
    if not has_pool(shape, p):
        return
    if not row.logistic:
        row.variance = tempered(
            model.state.noise.typical, weight * squared_miss(model, p, row.target)
        )
    row.target = target
    pool_update(
        &model.pools[p], pool_size(shape, p), model.table[0], model.handover, row, model.work
    )
    pool_reweigh(&model.pools[p], model.table[0], model.handover, row)


cdef inline bint has_diverged(const Model* model, Shape shape, int p, double step) noexcept nogil:
    """Whether a pool missed by far more than the labels vary."""
    cdef const Shared* state = model.state
    if shape.task == CLASSIFICATION:
        return squared_miss(model, p, step) > 1.0 - 4.0 * exp(-LARGEST_LOGIT)
    return squared_miss(model, p, step) > FAR * (
        state.label.variance + square(state.label.last - state.label.mean)
    )


cdef inline void start_newcomer(
    Model* model, Shape shape, int p, const double* shares, double step
) noexcept nogil:
    """A pool that has diverged starts afresh, from the last label."""
    if not has_pool(shape, p):
        return
    cdef Newcomer newcomer = Newcomer(
        &model.state.top[p * N_VECTORS],
        shares,
        has_diverged(model, shape, p, step),
        0.0 if p == CHANGES or shape.task == CLASSIFICATION else step,
    )
    pool_hand_over(model.pools + p, pool_size(shape, p), model.table[0], model.handover, newcomer)


cdef inline void start_newcomers(Model* model, Shape shape, double y) noexcept nogil:
    cdef double step = y - model.pools[LEVEL].origin
    cdef double shares[N_VECTORS]
    cdef bint grows = model.handover.slot == model.cover.size
    cdef int k
    cover_advance(model.cover, model.table, model.handover.slot)
    set_priors(model, shape, level_of(model.cover.round))
    for k in range(N_VECTORS // GROUP):
        store_group(
            shares + k * GROUP,
            lane_max(load_group(LEAST_SHARES + k * GROUP), splat(1.0 / model.cover.round)),
        )
    start_newcomer(model, shape, LEVEL, shares, step)
    start_newcomer(model, shape, CHANGES, shares, step)
    start_newcomer(model, shape, LINEAR, shares, step)
    if model.stack.pool.size:
        stack_hand_over(model, shape, shares, y)
    cell(model.table[0], model.handover.slot, model.handover.row)[0] = 0.0
    if grows:
        keep_first_expert(model, shape)
