# What the slow learners say about a row, as the stack's inputs.
# Uses core/lanes, core/weights, core/losses, statistics/constants, seasons/profile, seasons/clock,
# seasons/history, seasons/period_search, seasons/season, networks/constants, networks/network,
# networks/curves, pools/pool, model/constants, model/state, model/effects, model/stack,
# model/seasonality.


cdef inline double tick_to_predict(const Model* model) noexcept nogil:
    if model.notes.by_key and (isnan(model.time) or model.state.clock.step <= 0):
        return model.notes.counts.served + model.notes.counts.offset + 1.0
    return next_tick(&model.state.clock, model.time, model.gap)


cdef inline double seasonal_level(
    const Seasonality* seasonality, int k, double tick
) noexcept nogil:
    cdef Phase phase = phase_of(&seasonality.seasons[k], tick)
    return seasonality.history.span.unit * profile_at(profile_of(seasonality, k), phase)


cdef void set_season_inputs(
    const Model* model, int k, const Context* context, double* inputs
) noexcept nogil:
    cdef const Seasonality* seasonality = &model.seasonality
    cdef const Season* season = &seasonality.seasons[k]
    cdef const History* history = &seasonality.history
    cdef const SeasonLags* lags = &context.seasons[k]
    if season.rows < season.period:
        memset(inputs, 0, 8 * SEASON_INPUTS)
        return
    cdef double back = season.period * max(ceil((model.tick - context.tick) / season.period), 1.0)
    cdef double level = seasonal_level(seasonality, k, model.tick), step = level - lags.profile
    cdef double last_cycle = history_between(history, model.tick - back) - history_between(
        history, context.tick - back
    )
    inputs[0] = step  # that the profile expects
    inputs[1] = lags.swing * step
    inputs[2] = 0.0 if isnan(last_cycle) else clip(last_cycle - step, sqrt(LARGE) * season.spread)
    inputs[3] = seasonal_level(seasonality, k, model.tick + 1.0) - level  # it may come early
    inputs[4] = clip(lags.miss, sqrt(LARGE) * season.spread)


cdef void set_curve_inputs(Model* model, Shape shape, const Context* context) noexcept nogil:
    """After the other inputs, which the second network also gets."""
    cdef Curves* curves = &model.curves
    cdef const Standardiser* label = curves.standardisers
    cdef double* inputs = model.stack.pool.inputs
    cdef const double* lags = model.pools[CHANGES].inputs + 1
    cdef float* extra = curves.inputs[1] + 1
    cdef bint logistic = shape.task == CLASSIFICATION
    cdef double unit = 1.0 if logistic else label.step_factor, step
    cdef int k
    curves_set_features(curves, feature_values(model), feature_changes(model))
    model.curve = network_predict(&curves.networks[0], curves.inputs[0])
    if logistic:
        inputs[2] = model.curve - inputs[1]
    elif label.factor:
        model.curve = label.mean + model.curve / label.factor
        inputs[2] = model.curve - model.base
    else:
        model.curve = model.base
        inputs[2] = 0.0
    inputs[3] = context.curve_error if curves.n_networks > 1 else 0.0
    inputs[4] = 0.0
    if curves.n_networks < 2:
        return
    extra[0] = clip(inputs[1] * (WIDE_CONTEXT_SHARE if logistic else unit), LARGEST_INPUT)
    extra[1] = 2.0 * context.label - 1.0 if logistic else standard(label, context.label)
    extra[2] = lags[1] if logistic else clip(lags[0] * unit, LARGEST_INPUT)
    extra[3] = lags[2] if logistic else clip(lags[1] * unit, LARGEST_INPUT) * WIDE_CONTEXT_SHARE
    for k in range(N_SEASONS):
        step = inputs[first_season_input(model) + k * SEASON_INPUTS]
        step = step if k < model.seasonality.count else 0.0
        extra[N_CONTEXT - N_SEASONS + k] = clip(step * unit, LARGEST_INPUT)
    if unit:
        inputs[4] = network_predict(&curves.networks[1], curves.inputs[1]) / unit


cdef void predict_slow(Model* model, Shape shape, const Context* context) noexcept nogil:
    """Set the stack's correction of `base`, for `tick`."""
    cdef double* inputs = model.stack.pool.inputs
    cdef int k
    if shape.task == CLASSIFICATION:
        inputs[1] = clip(log(model.base / (1.0 - model.base)), LARGEST_LOGIT)
    else:
        inputs[1] = model.base - model.effect - context.label if shape.sequential else 0.0
    for k in range(model.seasonality.count):
        set_season_inputs(model, k, context, inputs + first_season_input(model) + k * SEASON_INPUTS)
    if model.curves.n_networks:
        set_curve_inputs(model, shape, context)
    stack_predict(model, shape)


cdef void update_curves(Model* model, Shape shape, double y, double weight) noexcept nogil:
    """Learn the row that `predict_slow` was last given."""
    cdef Curves* curves = &model.curves
    cdef Standardiser* label = curves.standardisers
    cdef Py_ssize_t j
    if shape.task == CLASSIFICATION:
        curves_learn(curves, y, model.stack.pool.inputs[1], weight, True)
        model.state.context.curve_error = y - scalar_sigmoid(model.curve)
    else:
        curves_learn(
            curves, (y - label.mean) * label.factor, (y - model.base) * label.step_factor, weight,
            False,
        )
        model.state.context.curve_error = y - model.curve
    standardiser_update(label, y)
    for j in range(curves.n_features):
        if model.scales[j].rows:
            standardiser_update(label + 1 + j, feature_values(model)[j])
    if <int64_t> curves.rows % NEW_ROWS == 0:
        standardiser_refresh(label, &model.state.label)
        for j in range(curves.n_features):
            standardiser_refresh(label + 1 + j, model.scales + j)


cdef void correct_linear_form(Model* model, Shape shape, double* form) noexcept nogil:
    """Add the stack to the pools' linear form, in which form[0] is the score if nothing changes."""
    cdef double slopes[MOST_STACK_INPUTS]
    cdef Stack* stack = &model.stack
    cdef bint logistic = shape.task == CLASSIFICATION
    cdef Py_ssize_t j
    model.base = scalar_sigmoid(clip(form[0], LARGEST_LOGIT)) if logistic else form[0]
    model.tick = tick_to_predict(model)
    model.effect = features_effect(model, shape)  # `add_linear_form` has set the last values
    predict_slow(model, shape, &model.state.context)
    stack_slopes(model, slopes)
    form[0] += weighted_sum(model.table[0], stack.pool.scratch + BLEND, stack.pool.scratch + SCORE)
    form[0] += stack.pool.origin * (1.0 - stack.state.top[NO_CORRECTION])
    for j in range(shape.n_features):
        form[1 + j] += slopes[1] * (form[1 + j] - model.effects[j].slope)
