# What the last labels say about the next one.
# Uses core/limits, statistics/constants.

cdef struct Lags:
    double last_step
    double recent_mean
    double slow_mean


cdef inline double approach(double mean, double y, double rate) noexcept nogil:
    """Arrives at last, where an exponential mean would crawl through the subnormal numbers."""
    return y if fabs(y - mean) < 1.0 / LARGEST_VALUE else mean + rate * (y - mean)


cdef inline void lags_update(Lags* lags, double last, double y) noexcept nogil:
    lags.last_step = y - last
    lags.recent_mean = approach(lags.recent_mean, y, RECENT_RATE)
    lags.slow_mean = approach(lags.slow_mean, y, SLOW_RATE)
