# The constants of the guarantee. docs/guarantee.md proves it, and its bounds use these values.
# Uses no other part.

# The self-tuning prediction may leave the labels' range by this many times that range.
cdef const double REACH = 10.0
# Or if less, by this many times the ratio of the labels' steps to the model's errors.
cdef const double EARNED_REACH = 0.25
# But with features by at least this, so that the prediction stays linear in all usual values.
cdef const double FEATURES_REACH = 2.0
# The rows of alarm after which the leads are first reset. Each later time takes twice as many.
cdef const double FIRST_ALARM_ROWS = 32.0
