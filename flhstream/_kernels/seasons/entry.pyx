# The steps of the search for periods, for the tests, which cannot read them from a saved model.
# Uses core/buffers, seasons/constants, seasons/autocovariance, seasons/period_test,
# seasons/period_search.


def _autocovariance(const double[::1] values not None, Py_ssize_t lags):
    """The sums of products at lags 0 to `lags`, times a constant."""
    if not 0 <= lags < values.shape[0] <= LONGEST_FFT - lags:
        raise ValueError("the values and lags do not fit the FFT")
    cdef double[:, ::1] room = np.zeros((2, LONGEST_FFT))
    room[0, : values.shape[0]] = values
    autocovariance(&room[0, 0], values.shape[0], lags, &room[1, 0])
    return np.asarray(room[0, : lags + 1])


cdef int open_series(Search* search, const double[::1] y) except -1:
    if not FIRST_SEARCH <= y.shape[0] <= MOST_HISTORY:
        raise ValueError("the series is too short or too long to search")
    if not search_open(search, y.shape[0], SIGNIFICANT_SEASON):
        raise MemoryError("no memory to search for periods")
    memcpy(search.series, &y[0], 8 * search.n)
    search_fill_gaps(search)
    return 0


def _test_period(const double[::1] y not None, double period, double without):
    """The period, its score and its correlation, in what the period `without` (or 0) leaves."""
    cdef Search search
    if not (without == 0 or without >= 2):
        raise ValueError("a period is at least 2")
    open_series(&search, y)
    search_without(&search, without)
    cdef Fit fit = search_test(&search, period)
    buffer_free(&search.memory)
    return fit.period, fit.score, fit.correlation


def _find_periods(const double[::1] y not None, double first_in_use, double second_in_use):
    """The same three numbers for each period that is found."""
    cdef Search search
    cdef Fit fits[N_SEASONS]
    open_series(&search, y)
    search.incumbents[0], search.incumbents[1] = first_in_use, second_in_use
    find_periods(&search, fits)
    buffer_free(&search.memory)
    return [(fit.period, fit.score, fit.correlation) for fit in fits if fit.period]
