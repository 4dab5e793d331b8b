# The constants of the self-tuning models. docs/algorithms.md explains the design.

cdef enum:
    N_POOLS = 3
    N_VECTORS = 4  # weight vectors over each pool
    N_MEMBERS = N_POOLS * N_VECTORS
    N_LAGS = 3
    # Experts of these levels live for 64 to 256 rows, which is long enough to do without a prior.
    FIRST_SCOUT = 5
    LAST_SCOUT = 7

# The least share that each weight vector gives a newcomer. FLH's own 1/t applies when larger.
cdef double[N_VECTORS] LEAST_SHARES = [0.0, 0.003, 0.05, 0.5]
cdef const double TOP_LEARNING_RATE = 0.25
cdef const double TOP_SHARE = 0.1  # over t

# A newcomer's prior variances, in units of the noise variance and per standardised input.
cdef const double LEVEL_PRIOR = 5.0
cdef const double INTERCEPT_PRIOR = 1.0
cdef const double FEATURES_PRIOR = 3.0
cdef const double DRIFT_PRIOR = 0.3
cdef const double LAG_PRIOR = 0.1
cdef const double SLOW_LAG_PRIOR = 0.03
cdef const double CHANGES_PRIOR = 1.0
cdef const double LOGIT_PRIOR = 3.0
cdef const double LOGIT_FEATURES_PRIOR = 10.0
cdef const double SCOUT_DOUBT = 0.3
cdef const double LARGEST_DOUBT = 1e9

# Rates of the running statistics, per row.
cdef const double SCALE_RATE = 0.002
cdef const double NOISE_RATE = 0.005
cdef const double INTERVAL_RATE = 0.05
cdef const double RECENT_RATE = 0.25
cdef const double SLOW_RATE = 0.02
cdef const double WINDOW = 32.0  # changes between checks that a statistic still holds

# Ratios of squares, past which:
cdef const double WILD = 3e3  # a step is not believed, against the column's reach
cdef const double LARGEST_REACH = 1e6  # a stale reach is cut, against the window's span
cdef const double STALE_SCALE = 100.0  # a variance is stale, against the window's span
cdef const double STALE_NOISE = 3.0  # the noise is stale, against the window's largest error
cdef const double LOST = 100.0  # a pool is lost, against the labels' variance
cdef const double LARGE_ERROR = 25.0  # an error counts half in a Newton step, against the noise
cdef const double LARGE_CHANGE_ERROR = 9.0  # the same in the pool CHANGES
cdef const double LARGEST_LOSS = 100.0  # an error lowers the learning rate, against the noise
cdef const double LARGEST_LAG = 3.0  # the first lag is clipped, against the labels' steps

cdef const double SETTLED = 8.0  # changes before a column's reach means anything
cdef const double FEATURE_PATIENCE = 3.0  # wild values in a row before a feature is believed
cdef const double TRUSTED_WEIGHT = 0.1  # a lighter label moves the lags and the interval less
cdef const double LARGEST_LOGIT = 15.0
cdef const double LEAST_CURVATURE = 0.005  # of the log loss, which keeps a Newton step in bounds

# Values saturate here and variances stop here, so that no square or ratio overflows.
cdef const double LARGEST_VALUE = 1e100
cdef const double LEAST_VARIANCE = 1e-200
cdef const double LEAST_WEIGHT = 1e-30
