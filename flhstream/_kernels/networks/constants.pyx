# The constants of the networks.
# Uses no other part.

cdef enum:
    HIDDEN = 32  # units in each hidden layer
    BATCH = 32  # rows in a training step
    NEW_ROWS = 4  # among them, and so the rows from one step to the next
    REPLAY_ROWS = 768  # the last rows, from which the others are drawn
    MOST_NETWORK_FEATURES = 256  # later features reach only the pools

# The inputs.
cdef const double STANDARD_RATE = 1e-4  # per row, of the means and variances that standardise them
cdef const double LARGEST_INPUT = 8.0  # in standard deviations
cdef const double CHANGE_SHARE = 0.3  # changes start out counting for less than values
cdef const double WIDE_CONTEXT_SHARE = 0.5  # as do log odds, and the distance from a recent mean

# The first weights are uniform, up to these sizes.
cdef const double INITIAL_WEIGHT = 0.3
cdef const double INITIAL_INPUT_WEIGHT = 0.15

# RMSprop. Its rates are per step.
cdef const double FIRST_STEP_SIZE = 0.005
cdef const double LEAST_STEP_SIZE = 0.005 / 3  # so that a curve that changes is always followed
cdef const double GRADIENT_RATE = 0.002  # of the mean squares; the steps shrink on its time scale
cdef const double WEIGHT_DECAY = 0.02  # times the step size
cdef const double AVERAGING_RATE = 0.05  # of the weights that predict
# These keep unused numbers from decaying into the slow subnormal range.
cdef const double LEAST_SQUARED_GRADIENT = 1e-8
cdef const double WEIGHT_NUDGE = 1e-15
