# Seasonal adjustment for forecasts. Like all that follows, it uses only the values up to each tick,
# so that a backtest is honest.
# Uses seasons/period_test, seasons/season.

cdef enum Detrending:
    OFF  # the season is not used
    CENTRED  # by a moving average around the value, which is known only half a cycle later
    TRAILING  # by the mean of the last cycle
    NONE  # the profile is the mean of the cycles themselves

cdef enum:
    COARSE_BINS = 24


cdef struct ProfileRule:
    Detrending detrending
    double rate  # per cycle
    bint is_coarse  # the profile is a smooth curve through a few points


cdef struct Profile:
    ProfileRule rule
    double period
    Py_ssize_t bins
    double* values
    double* counts
    double* series  # what it has been given
    double* sums  # running sums of that


cdef void profile_open(Profile* profile, ProfileRule rule, double period) noexcept nogil:
    profile.rule, profile.period = rule, period
    profile.bins = COARSE_BINS if rule.is_coarse else <Py_ssize_t> ceil(period)
    if rule.detrending != OFF:
        memset(profile.values, 0, 8 * profile.bins)
        memset(profile.counts, 0, 8 * profile.bins)


cdef inline double profile_value(const Profile* profile, Py_ssize_t t) noexcept nogil:
    if profile.rule.detrending == OFF:
        return 0.0
    cdef Phase phase = phase_among(profile.period, profile.bins, t)
    cdef double before = profile.values[phase.before]
    return before + phase.share * (profile.values[phase.after] - before)


cdef inline void profile_learn(Profile* profile, Py_ssize_t t, double deviation) noexcept nogil:
    cdef Phase phase = phase_among(profile.period, profile.bins, t)
    cdef double before = profile.values[phase.before], after = profile.values[phase.after]
    cdef double miss = deviation - (before + phase.share * (after - before))
    cdef double rate = profile.rule.rate * profile.bins / profile.period
    profile.counts[phase.before] += 1.0 - phase.share
    profile.values[phase.before] += (1.0 - phase.share) * miss * max(
        1.0 / max(profile.counts[phase.before], 1.0), rate
    )
    if phase.share:
        profile.counts[phase.after] += phase.share
        profile.values[phase.after] += phase.share * miss * max(
            1.0 / max(profile.counts[phase.after], 1.0), rate
        )


cdef inline double profile_step(
    Profile* profile, Py_ssize_t t, double y, const unsigned char* is_known
) noexcept nogil:
    """Learn the value of tick t, and return what the profile expected of it."""
    cdef Detrending detrending = profile.rule.detrending
    if detrending == OFF:
        return 0.0
    cdef double period = profile.period, expected = profile_value(profile, t), level = 0.0, start
    cdef Py_ssize_t cycle = <Py_ssize_t> ceil(period), i, at = t
    profile.series[t] = y
    profile.sums[t + 2] = profile.sums[t + 1] = profile.sums[t] + y
    if t < cycle:
        return 0.0
    if detrending == CENTRED:
        at = t - (cycle + 1) // 2
    start = max(at + 0.5 - 0.5 * period, 0.0) if detrending == CENTRED else t + 1.0 - period
    if detrending != NONE:
        level = (sum_up_to(profile.sums, start + period) - sum_up_to(profile.sums, start)) / period
    # The first cycle has had to wait for its level.
    for i in range(0 if t == cycle else at, at + 1):
        if is_known[i]:
            profile_learn(profile, i, profile.series[i] - level)
    return profile_value(profile, t) if t == cycle else expected
