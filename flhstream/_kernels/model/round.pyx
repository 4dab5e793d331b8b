# Learning one row, step by step.
# Uses core/lanes, core/limits, core/cover, statistics/constants, statistics/scale,
# statistics/outliers, statistics/sample_weights, statistics/noise, statistics/bias,
# statistics/quantiles, statistics/interval, statistics/lags, seasons/clock, seasons/period_search,
# pools/constants, pools/pool, model/constants, model/state, model/guarantee, model/delay,
# model/first_expert, model/features, model/effects, model/three_pools, model/stack,
# model/seasonality, model/slow_inputs, model/gaps, model/predict, model/far_labels,
# model/screening.


cdef inline void model_update(
    Model* model, Shape shape, const double* x, const Step* step, double y, double weight
) noexcept nogil:
    """Learn the row that `model_predict` was last given."""
    cdef double served[N_MEMBERS + 1]
    cdef Lesson lesson
    lesson.y = clip(y, LARGEST_VALUE)
    open_round(model, shape, &lesson)
    lesson.note = find_note(model, shape, x, step.id)
    weigh_row(model, shape, x, weight, &lesson)
    update_features(model, shape, lesson.is_far)
    recall_prediction(model, shape, &lesson, served)
    update_pools(model, shape, &lesson)
    update_stack(model, shape, &lesson)
    update_errors(model, shape, &lesson)
    update_guarantee(model, shape, &lesson)
    update_label(model, &lesson)
    start_newcomers(model, shape, lesson.y)
    update_slow_learners(model, shape, &lesson)
    close_round(model, shape, step)


cdef inline void open_round(Model* model, Shape shape, Lesson* lesson) noexcept nogil:
    cdef Shared* state = model.state
    lesson.safeguarded = model.safeguarded  # before screening, which may predict the row again
    model.handover.slot = cover_next_slot(model.cover, model.table[0])
    cell(model.table[0], model.handover.slot, model.handover.row)[0] = 1.0
    if model.cover.round == 1:
        start_at(model, shape, lesson.y)
    if has_gap(model, shape):
        bridge_gap(model, &state.label.last, &state.lags, &state.context)
    model.tick = next_tick(&state.clock, model.time, 1.0)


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
        model.state.history.low = model.state.history.high = y
        model.stack.pool.inputs[1] = 0.0


cdef inline void weigh_row(
    Model* model, Shape shape, const double* x, double weight, Lesson* lesson
) noexcept nogil:
    """Decide what the label counts for. One that is set aside gives way to the prediction."""
    cdef SampleWeights* weights = &model.state.sample_weights
    lesson.weight = relative_weight(weights, weight, model.cover.round)
    lesson.trust = 1.0
    if weight < TRUSTED_WEIGHT * weights.mean:
        lesson.trust = weight / (TRUSTED_WEIGHT * weights.mean)
    lesson.is_far = is_far_label(model, shape, lesson.y)
    lesson.verdict = screen(model, shape, x, lesson.y, lesson.is_far)
    if lesson.verdict == OUTLIER:
        lesson.y = clip(model.prediction, LARGEST_VALUE)
        lesson.weight = lesson.trust = LEAST_WEIGHT
    lesson.expected = model.prediction
    if model.has_categories:
        describe_lesson(model, shape, x, lesson)


cdef inline double label_span(const Shared* state, double y) noexcept nogil:
    """The most that a sound prediction can be off by: twice the labels' largest deviation."""
    cdef double peak = max(state.label.peak, state.label_outliers.peak)
    return 2.0 * sqrt(max(peak, square(y - state.label.mean)))


cdef void describe_lesson(
    Model* model, Shape shape, const double* x, const Lesson* lesson
) noexcept nogil:
    """For the effects of categories. The slow terms spare them the noise of seasons and curves."""
    cdef Learned* learned = &model.learned
    cdef const Seasonality* seasonality = &model.seasonality
    cdef bint logistic = shape.task == CLASSIFICATION
    cdef Py_ssize_t j
    cdef int k
    memset(learned, 0, sizeof(Learned))
    learned.label, learned.weight = lesson.y, lesson.weight * (lesson.verdict != OUTLIER)
    for j in range(0 if model.is_usual else shape.n_features):
        # It may yet prove real, as the price of a new product does, and its stand-in far off.
        if model.readings[j] == SET_ASIDE and not is_code(model.outliers + j, x[j]):
            learned.weight = 0.0
    learned.span = 2.0 * LARGEST_LOGIT if logistic else label_span(model.state, lesson.y)
    for k in range(seasonality.count):
        if seasonality.seasons[k].rows >= seasonality.seasons[k].period:
            learned.slow_terms[k] = clip(seasonal_level(seasonality, k, model.tick), LARGEST_VALUE)
    if model.curves.n_networks:
        learned.slow_terms[N_SEASONS] = clip(model.stack.correction, learned.span)


cdef inline void recall_prediction(
    Model* model, Shape shape, Lesson* lesson, double* served
) noexcept nogil:
    """If the label is late, go back from the model's present prediction to the one it served."""
    lesson.served = model.members
    if lesson.note:
        predict_from_note(model, shape, lesson.note, served)
        lesson.served, lesson.safeguarded = served, model.safeguarded


cdef inline void update_stack(Model* model, Shape shape, const Lesson* lesson) noexcept nogil:
    if model.stack.pool.size:
        learn_stack(model, shape, lesson)
        if model.curves.n_networks:
            update_curves(model, shape, lesson.y, lesson.weight)


cdef inline double layers_error(const Model* model, const Lesson* lesson) noexcept nogil:
    """Of the pools and the stack, without the correction for bias."""
    return lesson.y - model.pools[LEVEL].origin - lesson.served[MIXTURE] - model.stack.correction


cdef inline void update_errors(Model* model, Shape shape, Lesson* lesson) noexcept nogil:
    """The bias and the distribution of the errors."""
    cdef Shared* state = model.state
    lesson.error = layers_error(model, lesson)
    if shape.task == CLASSIFICATION or model.cover.round == 1 or lesson.verdict == REPEAT:
        return
    cdef double corrected = lesson.y - model.output, trust = lesson.trust
    cdef const Noise* noise = &model.stack.state.noise if model.stack.pool.size else &state.noise
    cdef double scale = errors_update(
        &state.error_scale, &state.error_shape, level_bin(&state.label, model.output),
        error_at_phase(&model.seasonality, model.tick), corrected, trust,
    )
    interval_update(&state.interval, corrected, scale, trust, model.interval_factors)
    if interval_is_due(model.cover.round):
        interval_refresh(&state.interval, &state.error_shape, model.coverage)
    if lesson.verdict == SPIKE or lesson.verdict == ORDINARY:
        bias_update(
            &state.bias, clip(lesson.error, label_span(state, lesson.y)), noise.variance,
            has_events(&state.label, &state.label_outliers), lesson.weight,
        )


cdef inline void update_label(Model* model, Lesson* lesson) noexcept nogil:
    """Its lags and its scale. A label of little weight is first drawn towards the prediction, or
    it would steer the next one through them."""
    cdef Shared* state = model.state
    if lesson.trust < 1.0:
        lesson.y = clip(
            lesson.expected + lesson.trust * (lesson.y - lesson.expected), LARGEST_VALUE
        )
    lags_update(&state.lags, state.label.last, lesson.y)
    if lesson.verdict == OUTLIER:
        state.label.last = lesson.y
    elif lesson.is_far and lesson.verdict != NEW_LEVEL and is_far(&state.label, lesson.y):
        learn_far_value(&state.label, &state.label_outliers, lesson.y)
    elif scale_update(&state.label, lesson.y) and state.label.window >= WINDOW:
        review_column(&state.label, &state.label_outliers)


cdef inline void start_newcomers(Model* model, Shape shape, double y) noexcept nogil:
    """Move the cover on. In every pool, the next round's expert takes its share of the weight."""
    cdef double shares[N_VECTORS]
    cdef bint grows = model.handover.slot == model.cover.size
    cdef int k
    cover_advance(model.cover, model.table, model.handover.slot)
    for k in range(N_VECTORS // GROUP):
        store_group(
            shares + k * GROUP,
            lane_max(load_group(LEAST_SHARES + k * GROUP), splat(1.0 / model.cover.round)),
        )
    hand_over_pools(model, shape, shares, y)
    if model.stack.pool.size:
        hand_over_stack(model, shape, shares)
    hand_over_guarantee(model, shape)
    cell(model.table[0], model.handover.slot, model.handover.row)[0] = 0.0
    if grows:
        keep_first_expert(model, shape)


cdef inline void update_slow_learners(
    Model* model, Shape shape, const Lesson* lesson
) noexcept nogil:
    """The seasons learn the label less the effect of the features."""
    cdef Context* context = &model.state.context
    cdef int longest = model.seasonality.count - 1
    cdef double y = clip(lesson.y - model.effect, LARGEST_VALUE)
    cdef double before = context.seasons[longest].miss if longest >= 0 else context.label
    context.tick, context.label = model.tick, y
    if model.seasonality.keeps_history:
        seasonality_update(model, y, lesson.error, lesson.trust)
    if has_effects(model, shape) and longest == model.seasonality.count - 1:
        y = context.seasons[longest].miss if longest >= 0 else y
        update_effects(model, shape, y - before, lesson.trust)


cdef inline void close_round(Model* model, Shape shape, const Step* step) noexcept nogil:
    if clock_advance(&model.state.clock, model.time, model.tick):
        forget_history(model, 1.0)
    if model.gap > 1:
        note_every_row(model, shape)
        model.state.is_ahead = step.is_early
