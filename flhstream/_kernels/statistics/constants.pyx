# The constants of the running statistics.
# Uses no other part.

# Rates of exponential means, per row.
cdef const double SCALE_RATE = 0.002
cdef const double SAMPLE_WEIGHT_RATE = 1e-4
cdef const double NOISE_RATE = 0.005
cdef const double INTERVAL_RATE = 0.05
cdef const double RECENT_RATE = 0.25
cdef const double SLOW_RATE = 0.02
cdef const double WINDOW = 32.0  # changes between checks that a statistic still holds
cdef const double PATIENCE = 3.0  # exceptions in a row, after which they are the rule

# Every test of size is one of these two ratios of a square to a variance.
cdef const double LARGE = 16.0  # 4 standard deviations: unusual, but no reason for suspicion
cdef const double FAR = 100.0  # 10 standard deviations: not explained by chance

cdef const double SIGNIFICANT_BIAS = 2.0  # its square, against that of its standard error
cdef const double LOPSIDED = 0.199  # errors on one side of their mean, less those on the other
cdef const double STALE_NOISE = 3.0  # the noise is stale, against the window's largest error
cdef const double LARGEST_INFLATION = 1e9  # of a prior variance, which keeps its digits
cdef const double LARGEST_LOGIT = 15.0
