# The rates, per row, and the ratios of squares that the running statistics use.
# Uses no other part.

cdef const double LARGEST_INFLATION = 1e9
cdef const double SCALE_RATE = 0.002
cdef const double NOISE_RATE = 0.005
cdef const double INTERVAL_RATE = 0.05
cdef const double RECENT_RATE = 0.25
cdef const double SLOW_RATE = 0.02
cdef const double WINDOW = 32.0  # changes between checks that a statistic still holds
cdef const double OUTLIER = 3e3  # a step is not believed, against the column's peak
cdef const double STALE_PEAK = 1e6  # a stale peak is cut, against the window's span
cdef const double STALE_SCALE = 100.0  # a variance is stale, against the window's span
cdef const double STALE_NOISE = 3.0  # the noise is stale, against the window's largest error
cdef const double LARGE_ERROR = 25.0  # an error counts half in a Newton step, against the noise
cdef const double LARGEST_LOSS = 100.0  # an error lowers the learning rate, against the noise
cdef const double SETTLED = 8.0  # changes before a column's peak means anything
