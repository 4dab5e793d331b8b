# The forecaster's functions as Python calls them. _models/forecast.py prepares their input.
# Uses core/lanes, core/buffers, seasons/constants, seasons/period_test, seasons/period_search,
# forecast/smoothers, forecast/backtest.


def find_periods_in(const double[::1] y not None, double bar, tuple periods not None):
    """`periods`, and to make up two, the periods of the calendar whose score passes `bar`.

    NaN is a missing value.
    """
    cdef Search search
    cdef Fit fit, best
    cdef double without = periods[0] if periods else 0.0, period
    cdef int k
    if len(periods) == N_SEASONS or not FIRST_SEARCH <= y.shape[0] <= MOST_HISTORY:
        return periods
    if not search_open(&search, y.shape[0], bar):
        raise MemoryError("no memory to search for periods")
    with nogil:
        memcpy(search.series, &y[0], 8 * search.n)
        search_fill_gaps(&search)
        search_without(&search, without)
        best = Fit(0.0, bar, 0.0)
        for k in range(N_CALENDAR):
            period = CALENDAR_PERIODS[k]
            if not without or (period > without and period % without == 0):
                fit = search_test(&search, period)
                best = fit if NEAR_TIE * fit.score > best.score else best
        buffer_free(&search.memory)
    return (*periods, best.period) if best.period else periods


def forecast_by_backtest(
    const double[:, ::1] versions not None,
    const double[:, ::1] futures not None,
    const unsigned char[::1] is_log not None,
    const double[::1] penalties not None,
    const unsigned char[::1] is_known not None,
    tuple periods not None,
):
    """The forecast, the horizons that were judged, and its errors there from each past origin.

    A version has no gaps and is of a size near 1. The errors are NaN where there was no value.
    """
    cdef Py_ssize_t count = versions.shape[0], n = versions.shape[1], i, a, h, k
    if not (
        n == is_known.shape[0] > 1 and count == futures.shape[0] == is_log.shape[0] > 0
        and count == penalties.shape[0] and futures.shape[1] > 0 and len(periods) <= N_SEASONS
        and all([2 <= period <= n - 1 for period in periods])
    ):
        raise ValueError("the arrays and periods do not fit each other")
    cdef unsigned char[::1] memory = np.zeros(sizeof(Backtest), np.uint8)
    cdef Backtest* test = <Backtest*> &memory[0]
    cdef double[:, :, ::1] numbers = np.zeros((N_SEASONS, 3, n + COARSE_BINS))  # exact: 3 arrays
    cdef double[::1] forecast = np.zeros(futures.shape[1])
    test.n, test.steps, test.is_known, test.forecast = n, len(forecast), &is_known[0], &forecast[0]
    for k in range(len(periods)):
        test.periods[k] = periods[k]
        test.profiles[k].values = &numbers[k, 0, 0]
        test.profiles[k].series, test.profiles[k].sums = &numbers[k, 1, 0], &numbers[k, 2, 0]
    plan_backtest(test)
    cdef double[:, :, ::1] table = np.zeros((count * N_ADJUSTMENTS, test.n_horizons, N_SMOOTHERS))
    cdef double[:, ::1] misses = np.full((test.n_origins, test.n_horizons), NAN)
    cdef double total
    cdef int mixes
    with nogil:
        for mixes in range(2):
            for i in range(count * N_ADJUSTMENTS):
                k, a, total = i // N_ADJUSTMENTS, i % N_ADJUSTMENTS, 0.0
                for h in range(test.n_horizons * N_SMOOTHERS):
                    total += (&table[i, 0, 0])[h]
                if not is_usable(test, ADJUSTMENTS[a]):
                    table[i, :, :] = 0.0 if mixes else INFINITY
                elif total or not mixes:
                    run_methods(
                        test, Version(&versions[k, 0], &futures[k, 0], is_log[k]), ADJUSTMENTS[a],
                        <vec*> &table[i, 0, 0], mixes,
                    )
            if not mixes:
                weigh_methods(test, table, penalties)
        for i in range(test.n_origins):
            for h in range(test.n_horizons):
                if is_judged(test, i, h):
                    misses[i, h] = test.misses[i][h]
    horizons = [test.horizons[h] for h in range(test.n_horizons)]
    return np.asarray(forecast), horizons, np.asarray(misses)
