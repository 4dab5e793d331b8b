# One season's profile: what the label does at each phase, learned as in Holt-Winters.
# Uses core/lanes, core/limits, statistics/constants, seasons/history, seasons/period_test.

cdef struct Season:
    double period  # in ticks; 0 for none
    double correlation  # that it had when it was last found
    double telling  # the ticks that it then took to stand out beyond doubt
    double level  # the profile is counted from here, in the history's unit
    double rows
    double spread  # the mean size of the misses
    double products  # of the last steps of the profile with those of the misses
    double squares  # of those steps of the profile
    double usual_squares


cdef struct SeasonLags:
    # What one label said about a season.
    double profile  # at its phase, before it was learned
    double miss
    double swing  # how much larger than the profile the last steps were, as a share of it


cdef struct Phase:
    # A fractional period puts a tick between two bins.
    Py_ssize_t before
    Py_ssize_t after
    double share  # of the bin after


cdef inline Py_ssize_t n_bins(const Season* season) noexcept nogil:
    return <Py_ssize_t> ceil(season.period)


cdef inline double cycle_position(double period, double tick) noexcept nogil:
    """How far through its cycle a tick is, in ticks."""
    cdef double position = tick - floor(tick / period) * period
    return position if 0 <= position < period else 0.0


cdef inline Phase phase_among(double period, Py_ssize_t bins, double tick) noexcept nogil:
    cdef double position = cycle_position(period, tick) * (bins / period)
    cdef Py_ssize_t before = min(<Py_ssize_t> position, bins - 1)
    return Phase(before, before + 1 if before + 1 < bins else 0, position - before)


cdef inline Phase phase_of(const Season* season, double tick) noexcept nogil:
    return phase_among(season.period, n_bins(season), tick)


cdef inline double profile_at(const float* profile, Phase phase) noexcept nogil:
    return (1.0 - phase.share) * profile[phase.before] + phase.share * profile[phase.after]


cdef inline SeasonLags season_update(
    Season* season, float* profile, double unit, double tick, double y, double trust,
    SeasonLags last,
) noexcept nogil:
    cdef Phase phase = phase_of(season, tick)
    cdef double expected = unit * profile_at(profile, phase), miss = y - season.level - expected
    cdef double cycles = floor(season.rows / season.period) + 1.0, step = miss
    if cycles > PATIENCE:  # a spike must come again before it is part of the season
        step = clip(miss, sqrt(LARGE) * season.spread)
    season.spread += max(1.0 / (season.rows + 1.0), SLOW_RATE) * (fabs(miss) - season.spread)
    season.rows += 1.0
    if cycles > 1:
        season.level += trust * min(0.5 / season.period, RECENT_RATE) * miss
    step *= trust * max(1.0 / cycles, PROFILE_RATE) / unit
    profile[phase.before] = clip(profile[phase.before] + (1.0 - phase.share) * step, LARGEST_FLOAT)
    profile[phase.after] = clip(profile[phase.after] + phase.share * step, LARGEST_FLOAT)
    step = expected - last.profile
    season.products += 0.5 * (step * (miss - last.miss) - season.products) + LEAST_VARIANCE
    step = step * step + LEAST_VARIANCE
    season.squares += 0.5 * (step - season.squares)
    season.usual_squares += max(1.0 / season.rows, SCALE_RATE) * (step - season.usual_squares)
    step = season.products / (season.squares + INTERVAL_RATE * season.usual_squares)
    return SeasonLags(expected, miss, clip(step, 1.0))


cdef SeasonLags season_start(
    Season* season, float* profile, const History* history, double ticks
) noexcept nogil:
    """Learn the profile from the last `ticks` of the history."""
    cdef const Span* span = &history.span
    cdef SeasonLags lags = SeasonLags(0.0, 0.0, 0.0)
    cdef double length = floor(max(min(ticks, span.length), 0.0))
    cdef double start = span.end - length, total = 0.0, count = 0.0, y
    cdef Py_ssize_t i
    for i in range(<Py_ssize_t> min(season.period, length)):
        y = history_at(history, start + i)
        if not isnan(y):
            total, count = total + y, count + 1.0
    season.level, season.rows, season.spread = span.origin + total / max(count, 1.0), 0.0, 0.0
    memset(profile, 0, 4 * n_bins(season))
    season.products = season.squares = season.usual_squares = 0.0
    for i in range(<Py_ssize_t> length if span.unit else 0):
        y = history_at(history, start + i)
        if not isnan(y):
            lags = season_update(season, profile, span.unit, start + i, span.origin + y, 1.0, lags)
    return lags
