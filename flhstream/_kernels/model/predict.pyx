# The prediction for one row. The pools are named one by one, not looped over, so that each call is
# compiled for its own size.
# Uses statistics/bias, statistics/lags, pools/constants, pools/pool, pools/mixture, model/state,
# model/features, model/effects, model/slow_inputs, model/gaps.


cdef inline void predict_pool(Model* model, Shape shape, int p) noexcept nogil:
    if has_pool(shape, p):
        pool_predict(
            &model.pools[p], pool_size(shape, p), model.table[0], shape.task == CLASSIFICATION,
            &model.members[p * N_VECTORS],
        )


cdef inline void predict_from_inputs(
    Model* model, Shape shape, const Context* context
) noexcept nogil:
    predict_pool(model, shape, LEVEL)
    predict_pool(model, shape, CHANGES)
    predict_pool(model, shape, LINEAR)
    model.mixture = top_mix(model.state.top, model.members, n_members(shape))
    model.prediction = model.base = model.pools[LEVEL].origin + model.mixture
    model.effect = features_effect(model, shape)
    if model.stack.pool.size:
        predict_slow(model, shape, context)
        model.prediction += model.stack.correction
    if shape.task != CLASSIFICATION:
        model.prediction += bias_correction(&model.state.bias)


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
