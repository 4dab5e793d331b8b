# The constants of the running statistics.
# Uses no other part.

# Rates of exponential means, per row.
cdef const double SCALE_RATE = 0.002  # of statistics that change slowly, such as a column's scale
cdef const double NOISE_RATE = 0.005
cdef const double SAMPLE_WEIGHT_RATE = 1e-4
cdef const double RECENT_RATE = 0.25  # of the quick mean of the labels, and of their errors
cdef const double SLOW_RATE = 0.02  # of the slow mean of the labels

cdef const double WINDOW = 32.0  # changes between checks that a statistic still holds
cdef const double PATIENCE = 3.0  # exceptions in a row, after which they are the rule

# Every test of size is one of these two ratios of a square to a variance.
cdef const double LARGE = 16.0  # 4 standard deviations: unusual, but no reason for suspicion
cdef const double FAR = 100.0  # 10 standard deviations: not explained by chance

cdef const double STALE_NOISE = 3.0  # the most that the noise can be, in a window's largest errors
cdef const double FAR_VALUE_MEMORY = 4.0  # in waits for one, after which far values are forgotten
cdef const double LARGEST_AUTOCORRELATION = 0.98  # so that a row always counts for something
cdef const double LARGEST_INFLATION = 1e9  # of a prior variance, which keeps its digits
cdef const double LARGEST_LOGIT = 15.0
cdef const double OFF_TIE = 1.001  # keeps rounding from deciding a test on whole numbers

# The bias.
cdef const double BIAS_RATE = 0.001
cdef const double SIGNIFICANT_BIAS = 2.0  # its square, against that of its standard error
cdef const double LOPSIDED = 0.199  # errors on one side of their mean, less those on the other
cdef const double BIAS_REFUTED = 8.0  # the log likelihood ratio at which it is dropped
cdef const double QUIET_ROW_EVIDENCE = 0.005  # the most that a row between rare events adds to that

# The errors' scale, their shape and the interval.
cdef const double ERROR_SCALE_RATE = 0.05  # per row, of the mean absolute error
cdef const double ERROR_FACTOR_RATE = 0.02  # per visit, of its factors by level and by phase
cdef const double ERROR_SHAPE_RATE = 0.002  # per row, at which the histogram fades
cdef const double ERROR_SCALE_WAIT = 2.0  # errors before there is a scale
cdef const double ERROR_FACTOR_WAIT = 8.0  # and before it is sure enough to judge an error by
cdef const double LARGEST_ERROR_RATIO = 20.0  # to the scale, of one error and of one factor
cdef const double LEAST_ERROR_SHARE = 1e-6  # of an error always counts, so that a scale can leave 0
cdef const double LEVELS_PER_DEVIATION = 2.0  # factors by level, per standard deviation of labels
cdef const double SHAPE_KNEE = 2.0  # half of the histogram's bins lie within so many scales of 0
cdef const double IMAGINARY_ERRORS = 3.0  # that it starts with
cdef const double SHAPE_EDGE = 0.001  # no quantile lies beyond SHAPE_KNEE / SHAPE_EDGE scales
cdef const double ROUNDING_SHARE = 1e-14  # of a prediction, which its error may owe to rounding
cdef const double COVERAGE_STEP = 0.02  # in the logarithm of the interval's width
cdef const int64_t INTERVAL_REFRESH_ROWS = 32  # between readings of its quantiles, after the first
