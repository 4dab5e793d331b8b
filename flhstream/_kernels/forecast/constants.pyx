# The constants of the forecaster. Its series are scaled to a size of about 1.
# Uses no other part.

cdef enum:
    MOST_ORIGINS = 96  # of the backtest
    MOST_HORIZONS = 20  # that are judged; those between them take the weights of the next

# The methods' rates lie on ladders, on which each rate is this share of the one before.
cdef const double LADDER_RATIO = 1.0 / 3
cdef const double QUICKEST_PROFILE_RATE = 0.45  # per cycle
cdef const double UNCENTRED_SPEEDUP = 2.0  # of a profile that also has to follow the trend
cdef const double STEADY_TREND_RATE = 0.002  # of a trend that is nearly the mean of all the steps

# A smoother with a deviation moves its level by no more than a usual miss would.
cdef const double LARGEST_LEVEL_MISS = 2.0  # in mean absolute misses
cdef const double LEVEL_MISS_RATE = 0.02  # of that mean
cdef const Py_ssize_t LEVEL_MISS_WAIT = 3  # values before it is known

# The logarithm of an origin's weight falls by this much from the last origin to the first.
cdef const double ORIGIN_FADING = 1.5
# A method's weight is its error to the power of minus this, times the root of the number of
# horizons that the history holds: in a short one, the best method is as likely the luckiest.
cdef const double SHARPNESS = 4.0
cdef const double HORIZON_BANDWIDTH = 0.5  # the errors this share of the horizons away count half
# A trend that learns faster than this wins short backtests by luck, and so has a lower prior.
cdef const double QUICK_TREND_RATE = 0.05
cdef const double QUICK_TREND_PENALTY = 4.0  # less the logarithm of that prior
cdef const double NEGLIGIBLE_PENALTY = 9.0  # a method so far behind the best is left out, for speed
cdef const double NEGLIGIBLE_ERROR = 1e-4  # a sum of errors that is as good as 0

# How far a method may leave the series' range, in ranges.
cdef const double RANGE_MARGIN = 0.5
cdef const double RANGE_GROWTH = 3.0  # more for each length of the history that it looks ahead
cdef const double LARGEST_LOG_FORECAST = 30.0  # so that its exponential stays finite
