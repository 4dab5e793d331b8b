# Seasonal adjustment for forecasts. Like all that follows, it uses only the values up to each tick,
# so that a backtest is honest.
# Uses seasons/constants, seasons/profile, seasons/period_test.

cdef enum Detrending:
    OFF  # the season is not used
    CENTRED  # by a moving average around the value, which is known only half a cycle later
    TRAILING  # by the mean of the last cycle
    NONE  # the profile is the mean of the cycles themselves


cdef struct ProfileRule:
    Detrending detrending
    double rate  # per cycle
    bint is_coarse  # the profile is a smooth curve through a few points


cdef struct Profile:
    ProfileRule rule
    double period
    Py_ssize_t bins
    double* values
    double* series  # what it has been given
    double* sums  # running sums of that


cdef void profile_open(Profile* profile, ProfileRule rule, double period) noexcept nogil:
    profile.rule, profile.period = rule, period
    profile.bins = COARSE_BINS if rule.is_coarse else <Py_ssize_t> ceil(period)
    if rule.detrending != OFF:
        memset(profile.values, 0, 8 * profile.bins)


cdef inline double profile_value(const Profile* profile, Py_ssize_t t) noexcept nogil:
    if profile.rule.detrending == OFF:
        return 0.0
    return profile_at(profile.values, phase_among(profile.period, profile.bins, t))


cdef inline void learn_deviation(Profile* profile, Py_ssize_t t, double deviation) noexcept nogil:
    cdef Phase phase = phase_among(profile.period, profile.bins, t)
    # The ticks of a coarse bin share its rate.
    cdef double rate = profile_rate(t / profile.period, profile.rule.rate) * (
        profile.bins / profile.period
    )
    profile_learn(profile.values, phase, deviation - profile_at(profile.values, phase), rate)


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
            learn_deviation(profile, i, profile.series[i] - level)
    return profile_value(profile, t) if t == cycle else expected


def _seasonal_parts(
    const double[::1] y not None, const unsigned char[::1] is_known not None, double period,
    Detrending detrending, double rate, bint is_coarse,
):
    """For the tests: what one profile expects of each value."""
    cdef Py_ssize_t t, n = y.shape[0]
    if not 2 <= period <= n == is_known.shape[0]:
        raise ValueError("the arrays and the period do not fit each other")
    cdef double[::1] values = np.zeros(n + COARSE_BINS), series = np.zeros(n)
    cdef double[::1] sums = np.zeros(n + 2)
    cdef Profile profile
    profile.values, profile.series, profile.sums = &values[0], &series[0], &sums[0]
    profile_open(&profile, ProfileRule(detrending, rate, is_coarse), period)
    return np.array([profile_step(&profile, t, y[t], &is_known[0]) for t in range(n)])
