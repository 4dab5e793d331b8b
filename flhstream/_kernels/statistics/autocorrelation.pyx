# How much each error repeats the one before, and so how little a row adds to what is known.
# Uses core/lanes, core/limits, statistics/constants, statistics/scale.

cdef struct Autocorrelation:
    double last
    double product  # the mean of each error times the one before
    double variance
    double rows


cdef inline void autocorrelation_update(Autocorrelation* errors, double error) noexcept nogil:
    """`error` is in standard deviations. It is bounded, so that one change does not decide."""
    cdef double rate = counted_rate(&errors.rows, SCALE_RATE)
    error = clip(error, sqrt(LARGE))
    errors.product += rate * (error * errors.last - errors.product) + LEAST_VARIANCE
    errors.variance += rate * (error * error + LEAST_VARIANCE - errors.variance)
    errors.last = error


cdef inline double effective_share(const Autocorrelation* errors) noexcept nogil:
    """The effective sample size over the number of rows, for errors that are autoregressive."""
    # The extra term keeps the first few rows from deciding.
    cdef double correlation = errors.product / (errors.variance + 1.0 / (errors.rows + 1.0))
    correlation = min(max(correlation, 0.0), LARGEST_AUTOCORRELATION)
    return (1.0 - correlation) / (1.0 + correlation)
