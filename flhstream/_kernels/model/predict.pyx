# The prediction for one row. The pools are named one by one, not looped over, so that each call is
# compiled for its own size.
# Uses statistics/bias, statistics/lags, seasons/clock, pools/constants, pools/pool, pools/mixture,
# model/state, model/guarantee, model/delay, model/features, model/effects, model/slow_inputs,
# model/gaps.


cdef inline void predict_pool(Model* model, Shape shape, int p) noexcept nogil:
    if has_pool(shape, p):
        pool_predict(
            &model.pools[p], pool_size(shape, p), model.table[0], shape.task == CLASSIFICATION,
            &model.members[first_member(p)],
        )


cdef inline void correct_base(
    Model* model, Shape shape, const double* members, const Context* context
) noexcept nogil:
    """From the pools' mixture to the output: correct it by the slow learners and for its bias."""
    model.base = model.pools[LEVEL].origin + members[MIXTURE]
    model.prediction = model.base
    if model.stack.pool.size:
        predict_slow(model, shape, context)
        model.prediction += model.stack.correction
    if shape.task != CLASSIFICATION:
        model.prediction += bias_correction(&model.state.bias)
    apply_safeguard(model, shape, members)


cdef inline void predict_from_inputs(
    Model* model, Shape shape, const Context* context
) noexcept nogil:
    predict_pool(model, shape, LEVEL)
    predict_pool(model, shape, CHANGES)
    predict_pool(model, shape, LINEAR)
    set_simple_members(model, shape, model.members)
    model.members[MIXTURE] = top_mix(model.state.top, model.members, n_members(shape))
    model.effect = features_effect(model, shape)
    correct_base(model, shape, model.members, context)


cdef void predict_again(Model* model, Shape shape) noexcept nogil:
    """For the rare row whose inputs change after its label is known."""
    predict_from_inputs(model, shape, &model.state.context)


cdef inline void model_predict(Model* model, Shape shape, const double* x) noexcept nogil:
    cdef Shared* state = model.state
    cdef const Context* context = &state.context
    cdef Context bridged
    cdef Lags lags = state.lags
    cdef double last = state.label.last
    model.tick = tick_to_predict(model)
    if has_gap(model, shape):
        bridged, context = state.context, &bridged
        bridge_gap(model, &last, &lags, &bridged)
    set_label_inputs(model, shape, last, lags)
    set_feature_inputs(model, shape, x)
    predict_from_inputs(model, shape, context)


cdef void predict_from_note(
    Model* model,
    Shape shape,
    const Note* note,
    double* served,  # out: as in `replay_note`
) noexcept nogil:
    replay_note(model, shape, note, served)
    correct_base(model, shape, served, &note.context)


cdef void predict_as_served(Model* model, Shape shape, Py_ssize_t overlap) noexcept nogil:
    """Predict the row again, as the model stood before its last `overlap` labels.

    A backtest with a delay ends by learning the labels that are left. If another goes on from it,
    its first rows must not see those, so they are predicted from the delay's notes.
    """
    cdef int64_t round = model.cover.round + model.gap - 1 - overlap
    cdef double served[N_MEMBERS + 1]
    model.tick = next_tick(&model.state.clock, model.time, model.gap - overlap)
    predict_from_note(model, shape, note_of_round(model, round), served)
