# Where a row lies in time, counted in ticks. Without times, each row or missing value is one tick.
# With them, a tick is the usual spacing of the rows, so a dropped row does not slip a season.
# Uses core/lanes, statistics/constants, seasons/constants.

cdef enum:
    N_ROUND_SPACINGS = 20

# In seconds, from 1 to a year: the ticks that rows without a steady spacing are counted in.
cdef double[N_ROUND_SPACINGS] ROUND_SPACINGS = [  # exact: the units of clocks and calendars
    1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 10800, 21600, 86400,  # exact: to a day
    604800, 2629746, 7889238, 31556952,  # exact: a week, and the mean month, quarter and year
]
cdef const double SHORTEST_MONTH = 28 * 86400  # exact: February
cdef const double TIME_ROUNDING = 1e-6  # exact: the share of a spacing that a double time may lose
cdef const double FARTHEST_TICK = 1e15  # exact: sums of a few such are still whole in a double


cdef struct Clock:
    double tick  # of the last label
    double missed  # values since then
    double time  # of that tick
    double last_time  # of that label itself
    double step  # the seconds in a tick; 0 while unknown
    double is_steady  # most rows were exactly one step apart
    double misfits  # sets of spacings in a row that were far from `step`
    double n_spacings  # 0 before any time, and then one more than there are
    double spacings[N_SPACINGS]


cdef bint clock_is_sound(const Clock* clock) noexcept nogil:
    return fabs(clock.tick) + fabs(clock.missed) < 2.0 * FARTHEST_TICK and not (
        clock.tick % 1 or clock.missed % 1
    )


cdef inline double next_tick(const Clock* clock, double time, double ahead) noexcept nogil:
    """For a row at `time`, or if that is NaN, `ahead` rows after the last."""
    if isnan(time) or clock.step <= 0:
        return clock.tick + clock.missed + ahead
    return clip(clock.tick + floor((time - clock.time) / clock.step + 0.5), FARTHEST_TICK)


cdef inline bint clock_advance(Clock* clock, double time, double tick) noexcept nogil:
    """Move to the label just learned. Returns whether a tick has changed its length."""
    clock.time += (tick - clock.tick) * clock.step
    clock.tick, clock.missed = tick, 0.0
    return not isnan(time) and note_spacing(clock, time, 1.0)


cdef bint note_spacing(Clock* clock, double time, double parts) noexcept nogil:
    """An irregular spacing is cut into so many ticks."""
    cdef double spacing = time - clock.last_time
    cdef int i = <int> min(max(clock.n_spacings, 0.0), N_SPACINGS) - 1
    clock.last_time = time
    if i >= 0 and spacing <= 0:
        return False
    while i > 0 and clock.spacings[i - 1] > spacing:  # they are kept sorted
        clock.spacings[i] = clock.spacings[i - 1]
        i -= 1
    if i >= 0:
        clock.spacings[i] = spacing
    clock.n_spacings += 1.0
    if clock.n_spacings <= N_SPACINGS:
        return False
    clock.n_spacings = 1.0
    return review_step(clock, time, parts)


cdef double round_spacing(double spacing) noexcept nogil:
    """The nearest, by ratio. A spacing far under a second has none, and stays as it is."""
    cdef double nearest = ROUND_SPACINGS[0]
    cdef int i
    for i in range(N_ROUND_SPACINGS):
        if fabs(log(ROUND_SPACINGS[i] / spacing)) < fabs(log(nearest / spacing)):
            nearest = ROUND_SPACINGS[i]
    return nearest if spacing > 0.5 * ROUND_SPACINGS[0] else spacing


cdef double steady_spacing(const double* spacings) noexcept nogil:
    """The shortest that keeps coming, since dropped rows lengthen a spacing. 0 if there is none."""
    cdef double low, high, nearest
    cdef bint is_round
    cdef int i
    for i in range(N_SPACINGS - STEADY_REPEATS + 1):
        low, high = spacings[i], spacings[i + STEADY_REPEATS - 1]
        nearest = round_spacing(low)
        is_round = max(nearest - low, high - nearest) < SPACING_JITTER * nearest
        # Months and years differ in length, so one that repeats is still not the mean.
        if high - low < TIME_ROUNDING * low and not (is_round and low > SHORTEST_MONTH):
            return low
        if is_round and nearest >= ROUND_SPACINGS[0]:
            return nearest
    return 0.0


cdef bint review_step(Clock* clock, double time, double parts) noexcept nogil:
    cdef double steady = steady_spacing(clock.spacings), before = clock.step
    cdef double step = steady or round_spacing(clock.spacings[N_SPACINGS // 2] / parts)
    # A steady spacing is exact, but the median of irregular ones scatters.
    cdef double ratio = STEADY_TICK_RATIO if 0 < steady < before else ANY_TICK_RATIO
    clock.misfits = 0.0 if before / ratio < step < before * ratio else clock.misfits + 1.0
    if before > 0 and clock.misfits <= PATIENCE:
        return False
    clock.step, clock.time, clock.is_steady, clock.misfits = step, time, steady > 0, 0.0
    return before > 0
