# Finding up to two periods in a series. Peaks of its autocorrelation propose them, and the test out
# of sample decides. The second period is looked for in what the first leaves unexplained.
# Uses core/lanes, core/limits, core/buffers, seasons/constants, seasons/profile, seasons/history,
# seasons/autocovariance, seasons/period_test.

cdef enum:
    N_SEASONS = 2
    N_CALENDAR = 20
    N_REMEMBERED = 64  # tests whose results are kept for reuse

# The periods that clocks and calendars make. One of them wins a near tie with a period close by.
cdef double[N_CALENDAR] CALENDAR_PERIODS = [  # exact: the calendar fixes them
    4, 5, 7, 12, 24, 48, 365.25 / 7, 60, 96, 120, 144, 168, 288, 336,  # exact: as above
    365.25, 672, 720, 1008, 1440, 2016,  # exact: as above
]
cdef Fit NO_FIT = Fit(0.0, 0.0, 0.0)  # exact: no period


cdef struct Search:
    Py_ssize_t n
    double bar  # the score that lets a period in
    double incumbents[N_SEASONS]
    double* series
    unsigned char* is_known
    double* sums  # running sums of what is being searched
    double* covariance  # of its changes, by lag
    double* variogram  # the sum of squared differences, by lag
    double* work
    Py_ssize_t lags
    Fit tested[N_REMEMBERED]  # on these sums, since many proposals are the same period
    int n_tested
    Buffer memory


cdef bint search_open(Search* search, Py_ssize_t n, double bar) noexcept nogil:
    """The caller then fills `series` and its gaps, and at the end frees `memory`."""
    cdef Py_ssize_t size = min(4 * n, <Py_ssize_t> LONGEST_FFT)  # room for the FFT
    search.n, search.bar, search.memory, search.n_tested = n, bar, Buffer(NULL, 0, NULL), 0
    search.lags = min(n // 2, LONGEST_FFT - MOST_HISTORY)
    search.incumbents[0] = search.incumbents[1] = 0.0
    if not buffer_grow(&search.memory, 8 * (2 * size + 5 * n + 8)):  # exact: the arrays below
        return False
    search.covariance = <double*> search.memory.data
    search.work = search.covariance + size
    search.series = search.work + size + n
    search.sums = search.series + n
    search.variogram = search.sums + n + 2
    search.is_known = <unsigned char*> (search.variogram + n + 2)
    return True


cdef void search_fill_gaps(Search* search) noexcept nogil:
    cdef Py_ssize_t t
    for t in range(search.n):
        search.is_known[t] = not isnan(search.series[t])
    interpolate_gaps(search.series, search.n)


cdef void search_without(Search* search, double period) noexcept nogil:
    """Set `sums` to the series, less what earlier cycles of `period` (if not 0) say of it."""
    if period >= search.n:  # there is no earlier cycle, and `work` has no room for a profile
        period = 0.0
    cdef const double* y = search.series
    cdef double* profile = search.work
    cdef Py_ssize_t t, bins = <Py_ssize_t> ceil(period)
    cdef double level = 0.0, cycles, miss
    cdef Phase phase
    memset(profile, 0, 8 * bins)
    search.sums[0] = search.sums[1] = search.n_tested = 0
    for t in range(1, search.n):
        miss = y[t] - y[t - 1]
        if bins:
            phase, cycles = phase_among(period, bins, t - 1), (t - 1) / period
            miss -= profile_at(profile, phase)
            miss *= search.is_known[t] and search.is_known[t - 1]
            profile_learn(profile, phase, miss, profile_rate(cycles, PROFILE_RATE))
            miss *= cycles >= 1  # the first cycle had no profile, and would show its whole season
        level += miss
        search.sums[t + 1] = search.sums[t] + level
    search.sums[search.n + 1] = search.sums[search.n]


cdef Fit search_test(Search* search, double period) noexcept nogil:
    cdef double longest = min(search.n / LEAST_CYCLES, <double> LONGEST_PERIOD)
    cdef int i
    if not 2 <= period <= longest:
        return Fit(period, 0.0, 0.0)
    for i in range(search.n_tested):
        if search.tested[i].period == period:
            return search.tested[i]
    search.n_tested = min(search.n_tested + 1, <int> N_REMEMBERED)
    search.tested[search.n_tested - 1] = test_period(search.sums, search.n, period, search.work)
    return search.tested[search.n_tested - 1]


cdef void search_correlate(Search* search) noexcept nogil:
    cdef double* changes = search.covariance
    cdef const double* sums = search.sums
    cdef Py_ssize_t t, count = search.n - 1
    cdef double slope, total = 0.0
    for t in range(count):
        changes[t] = (sums[t + 2] - sums[t + 1]) - (sums[t + 1] - sums[t])
        total += changes[t]
    clip_changes(changes, count, total / count)
    autocovariance(changes, count, search.lags, search.work)
    slope, search.variogram[0] = changes[0], 0.0
    for t in range(1, search.lags + 1):
        search.variogram[t] = search.variogram[t - 1] + slope
        slope += 2.0 * changes[t]


cdef inline double correlation_at(
    const Search* search, Py_ssize_t lag, Py_ssize_t span
) noexcept nogil:
    """Of changes over `span` ticks. Their covariance is a second difference of the variogram."""
    cdef const double* v = search.variogram
    return (v[lag + span] + v[lag - span] - 2.0 * v[lag]) / (2.0 * v[span] + LEAST_VARIANCE)


cdef inline Py_ssize_t smooth_span(const Search* search, Py_ssize_t lag) noexcept nogil:
    return max(min(lag // SPANS_PER_LAG, search.lags - lag), 1)


cdef inline double height_at(const Search* search, Py_ssize_t lag, Py_ssize_t span) noexcept nogil:
    """That correlation, roughly in standard errors. Long changes overlap, so they count less."""
    return correlation_at(search, lag, span) * sqrt(<double> search.n / span)


cdef double refine(const Search* search, double period, Py_ssize_t span) noexcept nogil:
    """To a fraction of a tick, from the peaks at ever larger multiples, if they show one."""
    cdef Py_ssize_t leeway = max(<Py_ssize_t> (period / SPANS_PER_LAG), 1)
    cdef Py_ssize_t multiple = 1, centre, lag, best
    cdef double first = 0.0, precision = 0.0, height, before, after
    while multiple < search.lags:  # peaks that each come early could otherwise go on for ever
        best = centre = <Py_ssize_t> (multiple * period + 0.5)
        if centre + leeway + span >= search.lags or centre - leeway <= span:
            break
        for lag in range(centre - leeway, centre + leeway + 1):
            if correlation_at(search, lag, span) > correlation_at(search, best, span):
                best = lag
        height = correlation_at(search, best, span)
        before = height - correlation_at(search, best - 1, span)
        after = height - correlation_at(search, best + 1, span)
        first = first or height
        if not (height > PEAK_EDGE * first and before + after > 0):
            break
        # The top of the parabola through the three.
        period = (best + clip(0.5 * (before - after) / (before + after), 1.0)) / multiple
        precision = 0.5 / multiple
        multiple *= 2
    return rounded(period) if fabs(period - rounded(period)) < precision else period


cdef inline double rounded(double x) noexcept nogil:
    return floor(x + 0.5)


cdef inline bint is_calendar(double period) noexcept nogil:
    cdef int i
    for i in range(N_CALENDAR):
        if period == CALENDAR_PERIODS[i]:
            return True
    return False


cdef inline double merit(Fit fit) noexcept nogil:
    """Whole numbers are few and the calendar's periods fewer, so they need less of a score."""
    if is_calendar(fit.period):
        return fit.score / square(NEAR_TIE)
    return fit.score if fit.period % 1 == 0 else fit.score * NEAR_TIE


cdef inline Fit better(Fit fit, Fit other) noexcept nogil:
    return other if merit(other) > merit(fit) else fit


cdef Fit test_near(Search* search, double period) noexcept nogil:
    """The best of the period, the nearest whole number and the calendar's periods close by."""
    cdef Fit whole = search_test(search, rounded(period))
    cdef Fit fit = better(whole, search_test(search, period))
    cdef int i
    for i in range(N_CALENDAR):
        if fabs(CALENDAR_PERIODS[i] - period) < SAME_PERIOD * period:
            fit = better(fit, search_test(search, CALENDAR_PERIODS[i]))
    return fit


cdef Fit best_peak(Search* search, bint is_smooth, Fit best) noexcept nogil:
    """Test the highest peaks: of single changes, or of changes over a quarter of the lag."""
    cdef Py_ssize_t longest = min(<Py_ssize_t> (search.n / LEAST_CYCLES), LONGEST_PERIOD)
    cdef Py_ssize_t peaks[N_PEAKS]
    cdef double heights[N_PEAKS]
    cdef Py_ssize_t lag = 2 * SPANS_PER_LAG if is_smooth else 2, top = 0
    cdef double height, highest = 0.0
    cdef int k
    memset(heights, 0, sizeof(heights))
    while lag <= longest or highest > 0:
        height = 0.0
        if lag <= longest:
            height = height_at(search, lag, smooth_span(search, lag) if is_smooth else 1)
        if height > highest:
            highest, top = height, lag
        if height <= PEAK_EDGE * highest or not is_smooth:  # the peak is over
            k = N_PEAKS
            while k and highest > max(heights[k - 1], PEAK_BAR * search.bar):
                if k < N_PEAKS:
                    heights[k], peaks[k] = heights[k - 1], peaks[k - 1]
                k -= 1
                heights[k], peaks[k] = highest, top
            highest = 0.0
        lag += 1
    for k in range(N_PEAKS):
        if heights[k] > 0:
            top = smooth_span(search, peaks[k]) if is_smooth else 1
            best = better(best, test_near(search, refine(search, peaks[k], top)))
    return best


cdef inline bint is_incumbent(const Search* search, double period) noexcept nogil:
    return period == search.incumbents[0] or period == search.incumbents[1]


cdef inline bint is_significant(const Search* search, Fit fit) noexcept nogil:
    """A period that is in use needs less of a score to stay."""
    return merit(fit) > search.bar * (INCUMBENT_BAR if is_incumbent(search, fit.period) else 1.0)


cdef Fit best_period(Search* search, double without) noexcept nogil:
    """In what the period `without` leaves. An incumbent wins a near tie."""
    cdef Fit fit, best = NO_FIT, held = NO_FIT
    cdef Py_ssize_t lag
    cdef int k
    search_without(search, without)
    search_correlate(search)
    for k in range(N_SEASONS):
        if search.incumbents[k] > without:
            fit = search_test(search, search.incumbents[k])
            held = better(held, fit) if is_significant(search, fit) else held
    for k in range(N_CALENDAR):
        lag = <Py_ssize_t> rounded(CALENDAR_PERIODS[k])
        if without < lag <= search.n / LEAST_CYCLES and max(
            height_at(search, lag, 1), height_at(search, lag, smooth_span(search, lag))
        ) > CALENDAR_HEIGHT:
            best = better(best, search_test(search, CALENDAR_PERIODS[k]))
    best = best_peak(search, True, best_peak(search, False, best))
    if not is_significant(search, best) or goes_into(best.period, without):
        return held
    return best if NEAR_TIE * merit(best) > merit(held) else held


cdef inline bint goes_into(double divisor, double whole) noexcept nogil:
    cdef double times = whole / divisor
    return rounded(times) >= 1 and fabs(times - rounded(times)) < WHOLE_TIMES


cdef inline bint can_nest(Fit inner, Fit outer) noexcept nogil:
    """Whether `outer` is so much longer that `inner` may be a season in it, as a day in a week."""
    return rounded(outer.period / inner.period) >= LEAST_NESTING


cdef Fit best_divisor(Search* search, Fit whole, int least) noexcept nogil:
    """The best period that goes into `whole` at least `least` times."""
    cdef Fit fit, best = NO_FIT
    cdef double divisor
    cdef int times
    for times in range(least, min(MOST_PARTS, <int> (whole.period / 2.0)) + 1):
        divisor = whole.period / times
        fit = test_near(search, divisor)
        if fabs(fit.period - divisor) < SAME_DIVISOR * divisor:
            best = better(best, fit)
    return best


cdef inline bint is_comparable(const Search* search, Fit divisor, Fit whole) noexcept nogil:
    """The scores of two close fits can lie far apart, so their correlations count too."""
    return is_significant(search, divisor) and (
        divisor.score > COMPARABLE * whole.score
        or is_calendar(divisor.period) and divisor.correlation > COMPARABLE * whole.correlation
    )


cdef Fit shortest_period(Search* search, Fit whole) noexcept nogil:
    """A multiple of a period fits as well as the period itself, until that is taken out."""
    cdef Fit divisor = best_divisor(search, whole, 2)
    cdef bint is_more
    while is_comparable(search, divisor, whole):
        if divisor.period % 1 and (is_incumbent(search, whole.period) or is_calendar(whole.period)):
            break
        search_without(search, divisor.period)
        is_more = is_material(search, divisor, search_test(search, whole.period))
        search_without(search, 0.0)
        if is_more:
            break
        whole = divisor
        divisor = best_divisor(search, whole, 2)
    return whole


cdef bint is_material(Search* search, Fit first, Fit rest) noexcept nogil:
    """Whether `rest`, which was found in what `first` leaves, is more than a trace of `first`.

    A season that grows leaves one, and so does the rounding of a fractional period.
    """
    if not is_significant(search, rest):
        return False
    cdef double trace = search_test(search, first.period).score
    return rest.score * (1.0 if can_nest(first, rest) else COMPARABLE) > trace


cdef inline bint is_harmonic(Fit short_fit, Fit long_fit) noexcept nogil:
    """Whether the shorter period is only part of the shape of the longer one's season."""
    return goes_into(short_fit.period, long_fit.period) and (
        not can_nest(short_fit, long_fit)
        or short_fit.period < LONGEST_HARMONIC and not is_calendar(short_fit.period)
    )


cdef void find_periods(Search* search, Fit* found) noexcept nogil:
    """Set `found` to two periods, the shorter first. Those that are not there are 0, and last."""
    cdef Fit first, second, inner
    found[0] = found[1] = NO_FIT
    first = best_period(search, 0.0)
    if not first.period:
        return
    first = shortest_period(search, first)
    inner = best_divisor(search, first, LEAST_NESTING)
    second = best_period(search, first.period)
    if not is_material(search, first, second):
        second = inner if is_comparable(search, inner, first) else NO_FIT
    if 0 < second.period < first.period:
        first, second = second, first
    if is_harmonic(first, second):
        first, second = second, NO_FIT
    found[0], found[1] = first, second
