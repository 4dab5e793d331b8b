# Where a row lies in time, counted in ticks. Without times, each row or missing value is one tick.
# With them, a tick is the usual spacing of the rows, so a dropped row does not slip a season.
# Uses core/lanes, statistics/constants.

cdef enum:
    N_SPACINGS = 9

# In seconds, from 1 to a year: the ticks that rows without a steady spacing are counted in.
cdef double[20] ROUND_SPACINGS = [
    1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 10800, 21600, 86400, 604800,
    2629746, 7889238, 31556952,
]
cdef const double JITTER = 0.03  # the share by which a steady spacing may be off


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
    return fabs(clock.tick) + fabs(clock.missed) < 1.5e15 and not (
        clock.tick % 1 or clock.missed % 1
    )


cdef inline double next_tick(const Clock* clock, double time, double ahead) noexcept nogil:
    """For a row at `time`, or if that is NaN, `ahead` rows after the last."""
    if isnan(time) or clock.step <= 0:
        return clock.tick + clock.missed + ahead
    return clip(clock.tick + floor((time - clock.time) / clock.step + 0.5), 1e15)


cdef inline bint clock_advance(Clock* clock, double time, double tick) noexcept nogil:
    """Move to the label just learned. Returns whether a tick has changed its length."""
    clock.time += (tick - clock.tick) * clock.step
    clock.tick, clock.missed = tick, 0.0
    return not isnan(time) and note_spacing(clock, time)


cdef bint note_spacing(Clock* clock, double time) noexcept nogil:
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
    return review_step(clock, time)


cdef double jittered_spacing(const double* spacings) noexcept nogil:
    """The round spacing that the three shortest all lie close to, or 0."""
    cdef int i
    for i in range(20):
        if 1.0 - JITTER < spacings[0] / ROUND_SPACINGS[i] <= spacings[2] / ROUND_SPACINGS[i] < (
            1.0 + JITTER
        ):
            return ROUND_SPACINGS[i]
    return 0.0


cdef bint review_step(Clock* clock, double time) noexcept nogil:
    cdef const double* spacings = clock.spacings
    cdef double step = spacings[N_SPACINGS // 2], nearest = ROUND_SPACINGS[0], before = clock.step
    # Dropped rows lengthen a spacing, so the step is the shortest one that keeps coming.
    cdef bint is_steady = spacings[2] - spacings[0] < 1e-6 * step or (
        spacings[5] - spacings[3] < 1e-6 * step
    )
    cdef int i
    if spacings[2] - spacings[0] < 1e-6 * step:
        step = spacings[0]
    elif jittered_spacing(spacings):
        step, is_steady = jittered_spacing(spacings), True
    for i in range(20):
        if fabs(log(ROUND_SPACINGS[i] / step)) < fabs(log(nearest / step)):
            nearest = ROUND_SPACINGS[i]
    # Months and years differ in length.
    if step > 0.5 and (not is_steady or 0.9 < nearest / step < 1.1 and step > 2e6):
        step = nearest
    # A steady spacing is exact, but the median of irregular ones scatters.
    cdef double tolerance = 1.5 if is_steady and step < before else 4.0
    clock.misfits = 0.0 if before / tolerance < step < before * tolerance else clock.misfits + 1.0
    if before > 0 and clock.misfits <= PATIENCE:
        return False
    clock.step, clock.time, clock.is_steady, clock.misfits = step, time, is_steady, 0.0
    return before > 0
