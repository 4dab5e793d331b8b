# While the errors are steady, a pool that keeps losing sleeps: it still predicts and is weighed on
# top, but learns only some of the rows. That saves up to a third of a row's time.
# Uses core/cover, statistics/constants, statistics/noise, pools/constants, model/state.

cdef enum:
    ROWS_AFTER_MATTERING = 1024  # for which a pool stays awake
    ROWS_AFTER_CHANGE = 128  # in the errors, for which they all do
    TRIAL_ROWS = 256  # they all learn so many in a row, to catch up and to show a lead
    TRIAL_PERIOD = 2048
    WAKING_PERIOD = 64  # a power of two, so that the older experts are replaced on time

# Of a pool's weight on top.
cdef const double WEIGHT_THAT_MATTERS = 0.1
cdef const double WAKING_WEIGHT = 0.01
cdef const double WAKING_SHARES = 200.0  # in units of what the fixed share gives it in one round

cdef const double STEADY_NOISE = 4.0 / 3.0  # the most that it may differ from its long-run mean
cdef const double LONG_RUN_RATE = 0.001


cdef inline bint errors_have_changed(Sleep* sleep, const Noise* noise, double error) noexcept nogil:
    sleep.noise += LONG_RUN_RATE * (noise.typical - sleep.noise)
    if (
        noise.typical < STEADY_NOISE * sleep.noise
        and sleep.noise < STEADY_NOISE * noise.typical
        and error * error < 2.0 * LARGE * noise.typical
    ):
        return False
    sleep.noise = noise.typical
    return True


cdef inline void choose_sleepers(Model* model, Shape shape, double error) noexcept nogil:
    cdef Sleep* sleep = &model.state.sleep
    cdef uint64_t round = model.cover.round
    cdef const double* top
    cdef double weight
    cdef int p
    # A classifier has no measure of its noise, and the full cover grows in every round.
    if shape.task == CLASSIFICATION or model.cover.kind != COMPACT:
        return
    cdef bint has_changed = errors_have_changed(sleep, &model.state.noise, error)
    cdef bint all_learn = round % TRIAL_PERIOD < TRIAL_ROWS or (round + 1) % WAKING_PERIOD == 0
    for p in range(n_members(shape) // N_VECTORS):
        top = model.state.top + p * N_VECTORS
        weight = (top[0] + top[1]) + (top[2] + top[3])
        if weight > WEIGHT_THAT_MATTERS:
            sleep.awake_until[p] = model.cover.round + ROWS_AFTER_MATTERING
        elif has_changed:
            sleep.awake_until[p] = max(sleep.awake_until[p], model.cover.round + ROWS_AFTER_CHANGE)
        model.is_asleep[p] = (
            not all_learn
            and model.cover.round > sleep.awake_until[p]
            and weight < WAKING_WEIGHT
            and weight * model.cover.round < WAKING_SHARES * N_VECTORS * TOP_SHARE
        )


cdef inline bint learns(const Model* model, Shape shape, int p) noexcept nogil:
    return has_pool(shape, p) and not model.is_asleep[p]
