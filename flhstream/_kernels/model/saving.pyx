# The parts that a self-tuning model saves, and the checks on them once they are read.
# Uses core/lanes, core/weights, core/buffers, core/archive, core/kernel, statistics/scale,
# statistics/outliers, statistics/sample_weights, statistics/noise, statistics/autocorrelation,
# statistics/bias, statistics/quantiles, statistics/interval, statistics/lags, seasons/clock,
# seasons/history, seasons/period_search, seasons/season, networks/constants, networks/network,
# networks/curves, pools/constants, pools/pool, guarantee/leading_history, guarantee/safeguard,
# model/state, model/delay, model/stack, model/seasonality.

cdef tuple POOL_NAMES = (b"level", b"changes", b"linear")
cdef tuple PROFILE_NAMES = (b"first profile", b"second profile")
cdef tuple NETWORK_NAMES = (b"label network", b"error network")


cdef int list_model_parts(Model* model, Shape shape, Archive* archive) except -1:
    cdef Shared* state = model.state
    cdef const Pool* pool
    cdef Py_ssize_t d = shape.n_features
    cdef int p
    archive_structs(archive, b"top", state.top, 1, sizeof(state.top))
    archive_structs(archive, b"label scale", &state.label, 1, sizeof(Scale))
    archive_structs(archive, b"label outliers", &state.label_outliers, 1, sizeof(Outliers))
    archive_structs(archive, b"lags", &state.lags, 1, sizeof(Lags))
    archive_structs(archive, b"noise", &state.noise, 1, sizeof(Noise))
    archive_structs(archive, b"bias", &state.bias, 1, sizeof(Bias))
    archive_structs(archive, b"autocorrelation", &state.autocorrelation, 1, sizeof(Autocorrelation))
    archive_structs(archive, b"interval", &state.interval, 1, sizeof(Interval))
    archive_structs(archive, b"clock", &state.clock, 1, sizeof(Clock))
    archive_structs(archive, b"context", &state.context, 1, sizeof(Context))
    if state.is_ahead or archive.direction == READING:
        archive_structs(archive, b"ahead", &state.is_ahead, 1, 8)
    archive_structs(archive, b"error scale", &state.error_scale, 1, sizeof(ErrorScale))
    archive_structs(archive, b"error shape", &state.error_shape, 1, sizeof(ErrorShape))
    archive_structs(archive, b"sample weights", &state.sample_weights, 1, sizeof(SampleWeights))
    archive_structs(archive, b"movement", &state.movement, 1, sizeof(Movement))
    archive_structs(archive, b"residuals", &state.residuals, 1, sizeof(Residuals))
    archive_structs(archive, b"feature scales", model.scales, d, sizeof(Scale))
    archive_structs(archive, b"feature outliers", model.outliers, d, sizeof(Outliers))
    archive_structs(archive, b"effects", model.effects, d, sizeof(Effect))
    for p in range(N_POOLS):
        if has_pool(shape, p):
            pool = model.pools + p
            archive_experts(
                archive, <bytes> POOL_NAMES[p], model.table[0], model.cover.size, pool.row,
                pool_end(pool, pool.size) - pool.row,
            )
    list_seasonality(&model.seasonality, archive)
    list_guarantee(model, shape, archive)
    list_notes(model, archive)
    list_curves(&model.curves, archive)
    return list_stack(model, archive)


cdef int list_guarantee(Model* model, Shape shape, Archive* archive) except -1:
    cdef Shared* state = model.state
    archive_structs(archive, b"last label", &state.last_label, 1, sizeof(LastLabel))
    if not shape.sequential:
        return 0
    archive_structs(archive, b"safeguard", &state.safeguard, 1, sizeof(Safeguard))
    archive_structs(archive, b"leading history", &state.history, 1, sizeof(LeadingHistory))
    return archive_experts(
        archive, b"ftl experts", model.table[0], model.cover.size, model.history_row, N_HISTORY_ROWS
    )


cdef int list_seasonality(Seasonality* seasonality, Archive* archive) except -1:
    cdef Season* seasons = seasonality.seasons
    cdef int k
    if not seasonality.keeps_history:
        return 0
    archive_history(archive, &seasonality.history)
    archive_structs(archive, b"schedule", &seasonality.schedule, 1, sizeof(Schedule))
    archive_structs(archive, b"seasons", seasons, N_SEASONS, sizeof(Season))
    seasonality.count = 0
    for k in range(N_SEASONS):
        if seasons[k].period == 0:
            continue
        if seasonality.count < k or not 2 <= seasons[k].period <= LONGEST_GIVEN_PERIOD:
            raise ValueError("it holds numbers that no model can")
        if not reserve_season(seasonality, k, seasons[k].period):
            raise MemoryError("no memory for a season's profile")
        seasonality.count += 1
        archive_items(
            archive, <bytes> PROFILE_NAMES[k], profile_of(seasonality, k), 1, n_bins(seasons + k), 4
        )
    return archive_items(
        archive, b"error by phase", seasonality.error_by_phase.data, 1,
        n_error_phases(seasonality), 8,
    )


cdef int list_curves(Curves* curves, Archive* archive) except -1:
    cdef Network* network
    cdef Py_ssize_t k
    if not curves.n_networks:
        return 0
    archive_structs(
        archive, b"standardisers", curves.standardisers, 1 + curves.n_features, sizeof(Standardiser)
    )
    for k in range(curves.n_networks):
        network = curves.networks + k
        archive_items(
            archive, <bytes> NETWORK_NAMES[k], network.weights,
            3 * network_rows(network.n_inputs),  # exact: the weights, their mean and RMSprop's sums
            HIDDEN, 4,
        )
    archive_structs(archive, b"replay rows", &curves.rows, 1, 8)
    if not 0 <= curves.rows <= MOST_ROWS or curves.rows % 1:
        raise ValueError("it holds numbers that no model can")
    buffer_require(&curves.replay, 2 * replay_length(curves) * replay_width(curves))
    return archive_items(
        archive, b"replay", curves.replay.data, replay_length(curves), replay_width(curves), 2
    )


cdef int list_stack(Model* model, Archive* archive) except -1:
    cdef Pool* pool = &model.stack.pool
    if archive.direction == READING and not stack_restart(model):
        raise MemoryError("no memory for the model's stack")
    if not pool.size:
        return 0
    archive_structs(archive, b"stack state", &model.stack.state, 1, sizeof(StackState))
    return archive_experts(
        archive, b"stack", model.table[0], model.cover.size, pool.row,
        pool_end(pool, pool.size) - pool.row,
    )


cdef bint guarantee_is_sound(const Model* model) noexcept nogil:
    return (
        model.state.history.temperature >= 0
        and rows_are_finite(model.table[0], model.history_row, N_HISTORY_ROWS)
        and is_distribution(model.table[0], model.history_row + EXPERT_WEIGHT, model.cover.size)
    )


cdef bint model_is_sound(const Model* model, Shape shape) noexcept nogil:
    """The matrices go unchecked: absurd input can overflow one until the next row clears it."""
    cdef const Pool* pool
    cdef double total = 0.0
    cdef int p, k
    if not clock_is_sound(&model.state.clock):
        return False
    for p in range(N_POOLS):
        pool = model.pools + p
        if not has_pool(shape, p):
            continue
        if not rows_are_finite(model.table[0], part(pool, pool.size, COEFFICIENTS), 2 * pool.size):
            return False
        for k in range(N_VECTORS):
            if not is_distribution(model.table[0], pool.row + k, model.cover.size):
                return False
    if shape.sequential and not guarantee_is_sound(model):
        return False
    for k in range(N_MEMBERS):
        if model.state.top[k] < 0 or (model.state.top[k] > 0) != (model.is_member[k] > 0):
            return False
        total += model.state.top[k]
    return fabs(total - 1.0) < 1e-6  # exact: far above rounding


cdef int copy_slow_learners(Model* wide, const Model* model) except -1:
    """Into a model with more features, whose cover is already the same."""
    cdef Seasonality* to = &wide.seasonality
    cdef const Seasonality* seasonality = &model.seasonality
    cdef const Buffer* source
    cdef int i
    for i in range(N_SEASON_BUFFERS):
        source = slow_buffer(<Model*> model, i)
        buffer_require(slow_buffer(wide, i), source.size)
        if source.size:
            memcpy(slow_buffer(wide, i).data, source.data, source.size)
    memcpy(to.seasons, seasonality.seasons, sizeof(to.seasons))
    to.count, to.schedule = seasonality.count, seasonality.schedule
    to.history.span, to.history.first = seasonality.history.span, seasonality.history.first
    curves_copy(&wide.curves, &model.curves)
    if not stack_restart(wide):
        raise MemoryError("no memory for the model's stack")
    wide.stack.state = model.stack.state
    if model.stack.pool.size:
        pool_copy(&wide.stack.pool, wide.table[0], &model.stack.pool, model.table[0])
    return 0
