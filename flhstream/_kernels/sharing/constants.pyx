# The constants of learning across keys. docs/sharing.md explains the design.
# Uses no other part.

cdef enum:
    MOST_SHARED_FEATURES = 64  # later ones are left to each key's own model
    KEY_LAGS = 64  # changes that are kept of each key
    SAMPLE_ROWS = 512  # from which the model of levels is fitted
    MEDIAN_ROWS = 128  # of those, from which a column's centre and spread are taken
    KEY_BUCKETS = 128  # by a hash, among which an odd key is looked for there
    UNIT_KEYS = 256  # from which the line of the units is fitted
    N_AGES = 10  # classes of keys, by the binary digits of their count of rows

# When to fit, and what to forget.
cdef const double REFIT_SHARE = 0.03125  # of the rows so far must be new,
cdef const double REFIT_ROWS_PER_INPUT = 8.0  # or else this many
cdef const double SAMPLE_REFIT_SHARE = 0.25  # the same for the sample, until it is all new
cdef const double RIDGE_FORGETTING = 0.03  # per tick
cdef const double RIDGE_MEMORY = 4000.0  # in rows, at least
cdef const double LEAST_KEPT = 0.1  # of the sums, when a season is found
cdef const double LOSS_FORGETTING = 0.02  # per tick, of the losses and the errors of all keys
cdef const double LOSS_MEMORY = 400.0  # in rows, at least

# The ridge regressions. Errors are in the key's unit, which is about its mean step.
cdef const double LAG_PENALTY = 30.0  # in rows, at an error of one unit
cdef const double FEATURE_PENALTY = 50.0  # likewise
cdef const double LOGIT_PENALTY_SHARE = 0.1  # of those, for a classifier
cdef const double LEAST_PENALTY_SHARE = 1e-6  # and at least
cdef const double HUBER_ERROR = 2.5  # in mean errors: a row with a larger one counts for less
cdef const double LARGEST_UNITS = 20.0  # of an input, and of an error in the mixture's losses
cdef const double LARGEST_SHIFT = 10.0  # that the model of levels may expect of a key
cdef const double LARGEST_TARGET = 50.0
cdef const double GLITCH_UNITS = 100.0  # a label so far off is ignored, unless the next is too
cdef const double LARGEST_LOSS_RATIO = 3.0  # to the median key's; past it, a key's rows count less
cdef const double LARGEST_ROW_WEIGHT = 3.0  # a large key's rows count for more, up to this
cdef const double LARGEST_SHARED_EFFECT = 10.0  # of a category
cdef const double LEAST_CHANCE = 1e-4  # at which the log loss is linearised

# A key's summary.
cdef double[3] MEAN_RATES = [0.3, 0.1, 0.02]  # per row, of its quick, middle and slow means
cdef const double KEY_RATE = 0.04  # per row, of its step, its losses and its errors
cdef const double UNIT_DOUBT = 0.4  # the variance of the log of its mean step, in the long run
cdef const double LEAST_UNIT_SHARE = 0.1  # of the usual unit, in a key that sits still
cdef const double SMALL_UNIT = 0.3  # of the usual one; a feature is not divided by less
cdef const double FAR_UNIT = 1.0  # in logarithms: a key is left out of the line if it is this far,
cdef const double FAR_UNIT_SPREADS = 4.0  # and so many median distances more, from the median
cdef const double ODD_KEYS = 4.0  # more such keys that it takes for them to teach in full
cdef const double CHANCE_UNIT = 3.0  # how far from the line chance can put an old key's step
cdef const double SIZE_FORGETTING = 0.05  # per tick, of the size that the index is scaled to
cdef const double SIZE_DOUBT = 0.05  # a variance of log sizes that says nothing of the units

# The mixture.
cdef const double MIXTURE_RATE = 0.25  # of Bayes' rule
cdef const double AGE_PRIOR_ROWS = 30.0  # that the losses of keys of the same age count for
cdef const double AGE_ERROR_ROWS = 10.0  # that younger keys' errors count for, in those of an age
cdef const double OWN_HEAD_START = 10.0  # of the key's own model, in a new group
cdef const double OWN_HEAD_START_ROWS = 100.0  # of the group, after which half of that is left
cdef const double ERROR_PRIOR_ROWS = 3.0  # that other keys' errors count for in a key's interval
cdef const double OWN_INTERVAL_ROWS = 30.0  # at which the key's own interval has half the say

# The common season.
cdef const double LAG_SCORE = 3.0  # the square of the standard errors that a lag must stand out by
cdef const double LAG_DOUBT = 2.0  # that square, at which its correlation counts for half
cdef const double LARGEST_LAG_CHANGE = 2.0  # in those correlations
cdef const double LAG_LEAD = 1.2  # by which another lag must beat the one in use
cdef const int LAG_CYCLES = 4  # in the mean of a key's changes at this phase
cdef const int LAG_TERMS = 8  # in the quick mean of a cycle ago
cdef const double TICK_ROWS = 8.0  # that a tick should hold, if rows come at irregular times
cdef const double MOST_TICKS = 8.0  # between two rows of the usual key, for that
cdef const double MOVE_RATE = 0.1  # per tick, of the errors in guessing the index's move
cdef const double CLOCK_ROWS = 64.0  # of each key, whose spacings set the tick

# The model of levels.
cdef const double FIRST_SAMPLED_ROWS = 4.0  # of each key are sampled,
cdef const double SAMPLING_PERIOD = 16.0  # and then one in so many
cdef const double FAR_SPREADS = 40.0  # from the median: a value there is left out
cdef const double LEAST_SPREAD_ROWS = 16.0  # before that is judged
cdef const double ODD_SHARE = 0.2  # of the squared errors: a key that has more is left out,
cdef const double ODD_RATIO = 8.0  # if its mean square is so many times that of the rest
cdef const double LARGEST_MISS = 8.0  # in its usual errors
cdef const double SURPRISE = 2.0  # a mean of those that has it fitted again at once,
cdef const double SURPRISE_ROWS = 4.0  # with so many more rows that count as no error
cdef const double NEWEST_ERROR = 0.5  # below this share of it, the newest rows alone are kept
cdef const double INDEX_PENALTY = 2.0  # in rows, on the index's slope
cdef const int LEVEL_FITS = 3  # at most, with one key fewer each time
cdef const int PENALTY_ROUNDS = 3  # in which its penalty is found from what it explains
cdef const double LEAST_EXPLAINED = 0.01
