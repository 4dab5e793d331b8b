# What the last few labels say about the next one.

cdef struct History:
    double last_step
    double recent_mean


cdef inline void history_update(History* history, double last, double y) noexcept nogil:
    history.last_step = y - last
    history.recent_mean += RECENT_RATE * (y - history.recent_mean)
    if fabs(y - history.recent_mean) < 1.0 / LARGEST_VALUE:
        history.recent_mean = y
