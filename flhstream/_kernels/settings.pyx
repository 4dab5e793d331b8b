# The constants of the self-tuning models. docs/algorithms.md says what each is for.
# Variances are in units of the noise variance, per standardised input.

cdef enum:
    N_POOLS = 3
    N_VECTORS = 4  # weight vectors over each pool
    N_MEMBERS = N_POOLS * N_VECTORS
    N_LAGS = 2

# The least share that each weight vector gives a newcomer; FLH's own 1/t applies when larger.
cdef const double SHARE_1 = 0.003
cdef const double SHARE_2 = 0.05
cdef const double SHARE_3 = 0.5
cdef const double TOP_LEARNING_RATE = 0.25
cdef const double TOP_SHARE = 0.1

# A newcomer's prior variances.
cdef const double LEVEL_PRIOR = 5.0
cdef const double INTERCEPT_PRIOR = 1.0
cdef const double FEATURES_PRIOR = 3.0
cdef const double SLOPE_PRIOR = 1e-3
cdef const double DRIFT_PRIOR = 0.03
cdef const double LAG_PRIOR = 0.1
cdef const double CHANGES_PRIOR = 1.0
cdef const double LOGIT_PRIOR = 3.0
cdef const double LOGIT_FEATURES_PRIOR = 10.0

# Rates of the running statistics, per row.
cdef const double SCALE_RATE = 0.002
cdef const double NOISE_RATE = 0.005
cdef const double RECENT_RATE = 0.25
cdef const double WINDOW = 32.0

# Robustness, as ratios of squares.
cdef const double WILD = 1e3
cdef const double LARGEST_REACH = 1e6
cdef const double STALE_SCALE = 100.0
cdef const double STALE_NOISE = 3.0
cdef const double LARGE_ERROR = 25.0
cdef const double LARGE_CHANGE_ERROR = 9.0
cdef const double LARGEST_LOSS = 100.0
cdef const double LARGEST_LAG = 4.0

cdef const double FEATURE_PATIENCE = 3.0  # wild values in a row before a feature is believed

cdef const double LARGEST_LOGIT = 15.0
cdef const double LEAST_CURVATURE = 1e-4

# Values saturate here and variances stop here, so that no square or ratio overflows.
cdef const double LARGEST_VALUE = 1e100
cdef const double LEAST_VARIANCE = 1e-200
cdef const double LEAST_WEIGHT = 1e-30

cdef const double INTERVAL_RATE = 0.05
