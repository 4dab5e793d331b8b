# What the last labels say about the next one.

cdef struct History:
    double last_step
    double recent_mean
    double slow_mean


cdef inline double approach(double mean, double y, double rate) noexcept nogil:
    """Arrives at last, where an exponential mean would crawl through the subnormal numbers."""
    return y if fabs(y - mean) < 1.0 / LARGEST_VALUE else mean + rate * (y - mean)


cdef inline void history_update(History* history, double last, double y) noexcept nogil:
    history.last_step = y - last
    history.recent_mean = approach(history.recent_mean, y, RECENT_RATE)
    history.slow_mean = approach(history.slow_mean, y, SLOW_RATE)
