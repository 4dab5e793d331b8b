# One season's profile: what the label does at each phase, learned as in Holt-Winters.
# Uses core/lanes, core/limits, seasons/constants, seasons/profile, seasons/history.

cdef struct Season:
    double period  # in ticks; 0 for none
    double correlation  # that it had when it was last found
    double telling  # the ticks that it then took to stand out beyond doubt
    double level  # the profile is counted from here, in the history's unit
    double rows
    double spread  # the mean size of the misses
    double products  # of the last steps of the profile with those of the misses
    double squares  # of those steps of the profile


cdef struct SeasonLags:
    # What one label said about a season.
    double profile  # at its phase, before it was learned
    double miss
    double swing  # how much larger than the profile the last steps were, as a share of it


cdef inline Py_ssize_t n_bins(const Season* season) noexcept nogil:
    return <Py_ssize_t> ceil(season.period)


cdef inline Phase phase_of(const Season* season, double tick) noexcept nogil:
    return phase_among(season.period, n_bins(season), tick)


cdef inline SeasonLags season_update(
    Season* season, float* profile, double unit, double tick, double y, double trust,
    SeasonLags last,
) noexcept nogil:
    cdef Phase phase = phase_of(season, tick)
    cdef double expected = unit * profile_at(profile, phase), miss = y - season.level - expected
    cdef double rate = profile_rate(season.rows / season.period, PROFILE_RATE)
    cdef double step = expected - last.profile
    profile_learn(profile, phase, miss / unit, trust * rate)
    season.level += trust * SEASON_LEVEL_RATE / season.period * miss
    season.rows += 1.0
    season.spread += max(1.0 / season.rows, MISS_RATE) * (fabs(miss) - season.spread)
    season.products += SWING_RATE * (step * (miss - last.miss) - season.products) + LEAST_VARIANCE
    season.squares += SWING_RATE * (step * step + LEAST_VARIANCE - season.squares)
    return SeasonLags(expected, miss, clip(season.products / season.squares, 1.0))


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
    season.products = season.squares = 0.0
    for i in range(<Py_ssize_t> length if span.unit else 0):
        y = history_at(history, start + i)
        if not isnan(y):
            lags = season_update(season, profile, span.unit, start + i, span.origin + y, 1.0, lags)
    return lags
