# The constants of the self-tuning model. docs/algorithms.md explains the design.
# Uses no other part.

cdef enum:
    N_LAGS = 3  # exact: the fields of Lags
    SEASON_INPUTS = 5  # exact: as set in slow_inputs.pyx
    CURVE_INPUTS = 3  # exact: likewise
    MOST_STACK_INPUTS = 2 + CURVE_INPUTS + 2 * SEASON_INPUTS  # exact
    MOST_WARNINGS = 4  # labels that one model names when it sets them aside

cdef const Py_ssize_t MOST_NOTES = 4096  # a note is dropped after so many later predictions
cdef const Py_ssize_t LEAST_LINEAR_BATCH = 1000  # rows that are worth working out a linear form for
cdef const double LARGEST_LAG = 3.0  # the last step's square, in variances of the labels' steps
cdef const double TRUSTED_WEIGHT = 0.1  # of the mean weight; a lighter label moves the lags less

# The weights on top. A member is given TOP_SHARE / (row + TOP_SHARE_WAIT) anew at each row.
cdef const double TOP_SHARE = 0.1
cdef const double TOP_SHARE_WAIT = 30.0
cdef const double FIRST_SLOPES_WEIGHT = 0.1  # of a member that has slopes, beside a level's

# A newcomer's prior variances, in units of the noise variance and per standardised input.
cdef const double WIDE_PRIOR = 5.0  # of levels, of all the features, and of a classifier's lags
cdef const double LOGIT_FEATURES_PRIOR = 10.0  # of all a classifier's features, in log odds
cdef const double DRIFT_PRIOR = 0.3  # of the mean change from row to row
cdef const double NARROW_PRIOR = 0.1  # of a lag, or of an input of the stack
cdef const double EFFECT_SLOPE_PRIOR = 1.0  # the most for the slope of a category's effect itself

# The stack.
cdef const double STACK_WAIT = 8.0  # rows before the sizes of its inputs are known
cdef const double LARGEST_CORRECTION = 4.0  # by networks, in the sum of its inputs' sizes and noise
cdef const int FIRST_DIFFUSE_LEVEL = 5  # its experts that live 64 rows or more get a looser prior:
cdef const double DIFFUSE_PRIOR = 0.3  # this, times the share of the steps that it explains
cdef const double LATE = 1.5  # rows from the last label, past which it uses only its slow weights

# The first expert. The start-up lasts for WINDOW rows, and this many more for each coefficient.
cdef const double START_UP_ROWS = 5.0
cdef const double ROWS_PER_SLOPE = 1.5  # that it must have before it gets a say
cdef const double FIRST_EXPERT_SHARE = 0.25  # which it then gets

# Far features. Evidence is the log odds that they are real.
cdef const double CONFIRMED = 2.0  # the evidence at which they are learned
cdef const double MOST_EVIDENCE = 8.0  # either way, so that it can turn
cdef const double MOST_ROW_EVIDENCE = 4.0  # from one row; so much against refutes a familiar value

# Far labels, by their size over that of the largest so far.
cdef const double CODE_EXCESS = 10.0  # past this, digits such as 9999 are a code
cdef const double ABSURD_EXCESS = 100.0  # past this, a label that does not recur is a glitch
cdef const double DISCRETE_SHARE = 0.33  # labels that repeat more often are counts or prices
