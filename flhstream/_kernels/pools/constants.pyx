# The constants of the self-tuning models. docs/algorithms.md explains the design.
# Uses no other part.

cdef enum:
    N_POOLS = 3
    N_VECTORS = 4  # weight vectors over each pool
    N_MEMBERS = (1 + N_POOLS) * N_VECTORS
    N_LAGS = 3
    MOST_WARNINGS = 4
    SEASON_INPUTS = 5
    CURVE_INPUTS = 3
    MOST_STACK_INPUTS = 2 + CURVE_INPUTS + 2 * SEASON_INPUTS
    # Experts of these levels live for 64 to 256 rows, which is long enough to do without a prior.
    FIRST_DIFFUSE_LEVEL = 5
    LAST_DIFFUSE_LEVEL = 7

# The least share that each weight vector gives a newcomer. FLH's own 1/t applies when larger.
cdef double[N_VECTORS] LEAST_SHARES = [0.0, 0.003, 0.05, 0.5]
cdef const double TOP_LEARNING_RATE = 0.25
cdef const double TOP_SHARE = 0.1
cdef const double TOP_SHARE_WAIT = 30.0
cdef const double FIRST_SLOPES_WEIGHT = 0.1
cdef const double DELAY_RATE = 0.01
cdef const double LARGEST_SCORE = 4e100
cdef const Py_ssize_t MOST_NOTES = 4096

# A newcomer's prior variances, in units of the noise variance and per standardised input.
cdef const double LEVEL_PRIOR = 5.0
cdef const double FEATURES_PRIOR = 3.0  # also of the classifier's intercepts and lags
cdef const double LOGIT_FEATURES_PRIOR = 10.0
cdef const double DRIFT_PRIOR = 0.3
cdef const double LAG_PRIOR = 0.1
cdef const double SLOW_LAG_PRIOR = 0.03
cdef const double STACK_PRIOR = 0.05
cdef const double DIFFUSE_PRIOR = 0.3  # times the variance that the features explain

cdef const double LARGEST_LAG = 3.0  # the first lag's square is clipped, against the labels' steps
cdef const double CODE_EXCESS = 10.0
cdef const double ABSURD_EXCESS = 100.0
cdef const double DISCRETE_SHARE = 0.33
cdef const double CONFIRMED = 2.0  # the log odds at which far values are learned
cdef const double FADING = 0.1  # what those odds lose at each far value that makes no difference
cdef const double TRUSTED_WEIGHT = 0.1  # a lighter label moves the lags and the interval less
cdef const double LEAST_CURVATURE = 0.005  # of the log loss, which keeps a Newton step in bounds
