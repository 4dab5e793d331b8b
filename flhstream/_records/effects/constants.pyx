# The constants of the effects' mixed model. docs/algorithms.md explains the design.
#
# A variance is in units of the noise variance, unless it says otherwise.
# For a classifier, that unit is 1 in log odds.

cdef enum:
    MOST_COVARIATES = 64  # numbers that are learned together with the effects; the rest are noise
    FIRST_COVARIATE = 1 + N_SLOW_TERMS  # in a vector, which begins with the label
    MOST_WIDTH = FIRST_COVARIATE + MOST_COVARIATES
    FIRST_GUESS_ROWS = 10  # that an imputer learns before it is used

cdef const double SPAN_DEVIATIONS = 6.0  # an imputer's span, in standard deviations of its column
cdef const double MATURE_ROWS = 200.0  # after which the model stands as an expert in any stream

# The noise.
cdef const double NOISE_RATE = 0.01  # per row
cdef const double EARLY_NOISE_RATE = 6.0  # at first it is this, over the rows so far plus:
cdef const double EARLY_ROWS = 10.0
cdef const double LEAST_NOISE = 1e-14  # in squares of the labels' span
cdef const double LARGEST_SQUARED_ERROR = 25.0  # that the noise learns from, in variances
cdef const double HUBER_ERROR = 2.5  # in standard deviations; a larger one counts for less
cdef const double LEAST_CURVATURE = 0.01  # of the log loss
cdef const double LARGEST_LOGIT_STEP = 8.0  # that one row can point to, however sure the miss
cdef const double LARGEST_LOGIT = 15.0

# What a value's visits can tell. The first bound holds when the noise has grown since.
cdef const double MOST_PRECISION_PER_VISIT = 4.0
cdef const double MOST_VISITS = 1000.0

# The variance among a column's effects. The estimate has one made-up value of the usual size.
cdef const double USUAL_SPREAD = 0.2
cdef const double EARLY_SPREAD = 30.0  # at first it is this, over the rows so far
cdef const double FAR_EFFECT = 16.0  # a square, in variances; what lies past it is hardly shrunk
cdef const double USUAL_SLOPE_SPREAD = 0.05  # of all a row's own slopes, per standardised feature
cdef const double FIRST_SLOPE_ROWS = 32.0  # before which the features' sizes are too unsure
cdef const double REVIEW_GROWTH = 1.0 / 16  # of the rows, from one estimate to the next
cdef const double LONGEST_REVIEW_WAIT = 64.0  # rows, or if that is more:
cdef const double REVIEW_WAIT_PER_VALUE = 0.125

# Drift, as the variance that an effect gains in a row. It rises while errors keep their sign.
cdef const double FIRST_DRIFT = 3e-5
cdef const double LEAST_DRIFT = 1e-7
cdef const double MOST_DRIFT = 0.01
cdef const double FIRST_LEVEL_DRIFT = 1e-3
cdef const double MOST_LEVEL_DRIFT = 100.0
cdef const double DRIFT_STEP = 0.15  # of its logarithm, for each unit of error times trend
cdef const double TREND_RATE = 0.1  # per visit, of a value's mean error
cdef const double SIGNIFICANT_TREND = 1.06  # over four standard errors: the effect has changed
cdef const double AGREEMENT_RATE = 0.03  # per visit, of a group's mean of error times trend
cdef const double SIGNIFICANT_AGREEMENT = 0.15  # likewise: all its effects have changed

# The slopes that are common to all values.
cdef const double SLOPE_RATE = 5e-4  # per row, at which their sums fade
cdef const double SLOPE_PENALTY = 50.0  # on (slope × the feature's deviation / the labels' span)²
cdef const double SLOW_TERM_PENALTY = 0.002  # of its sum of squares, so that it yields to a feature
cdef const double WITHIN_SPREAD = 15.0  # that is added to each group's while they are learned
cdef const double SOLVE_WAIT = 8.0  # rows, once the first have passed:
cdef const double FIRST_SOLVED_ROWS = 64.0
cdef const double NEW_UNIT = 1000.0  # a feature whose variance changes so much starts afresh
cdef const double LARGEST_DEVIATION = 4.0  # that a value's own slope is applied to
