# A series that has missed some ticks. Its trend and its season are taken to have gone on, and the
# next value is then predicted as if the one before it had been seen.
# Uses core/lanes, core/limits, statistics/constants, statistics/lags, seasons/constants,
# model/state, model/slow_inputs.


cdef double steady_trend(const Shared* state, int64_t rows) noexcept nogil:
    """The mean step of late, shrunk to nothing where a random walk could have made it."""
    cdef double lag = (1.0 - SLOW_RATE) * (1.0 - pow(1.0 - SLOW_RATE, rows - 1.0)) / SLOW_RATE
    if rows <= 2:  # one step says nothing of how the steps vary
        return 0.0
    cdef double trend = (state.label.last - state.lags.slow_mean) / lag
    cdef double doubt = TREND_DOUBT * max(state.label.step_variance - trend * trend, 0.0) / lag
    return trend * max(1.0 - doubt / (trend * trend + LEAST_VARIANCE), 0.0)


cdef void bridge_gap(const Model* model, double* last, Lags* lags, Context* context) noexcept nogil:
    """Move these on to the tick before `model.tick`."""
    cdef const Seasonality* seasonality = &model.seasonality
    cdef double tick = model.tick - 1.0, trend = 0.0, shift = 0.0, level
    cdef int k
    if isnan(model.time) or model.state.clock.is_steady:
        trend = steady_trend(model.state, model.cover.round - 1)
    lags.last_step = trend
    for k in range(seasonality.count):
        if seasonality.seasons[k].rows >= seasonality.seasons[k].period:  # the longest decides
            level = seasonal_level(seasonality, k, tick)
            shift = level - context.seasons[k].profile
            lags.last_step = trend + level - seasonal_level(seasonality, k, tick - 1.0)
            context.seasons[k].profile = level
    shift = clip(shift + trend * (tick - context.tick), LARGEST_VALUE)
    last[0] = clip(last[0] + shift, LARGEST_VALUE)
    # Or the trend would be read again from its own work, and grow with every gap.
    lags.slow_mean += clip(trend * (tick - context.tick), LARGEST_VALUE)
    context.tick, context.label = tick, last[0]


cdef inline bint has_gap(const Model* model, Shape shape) noexcept nogil:
    return (
        shape.task == TRACKING
        and model.tick > model.state.context.tick + 1.0
        and model.gap == 1
        and not model.notes.by_key
        and model.cover.round > 1
        and (isnan(model.time) or model.state.clock.is_steady or model.seasonality.count)
    )
