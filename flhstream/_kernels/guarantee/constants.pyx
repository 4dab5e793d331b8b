# The constants of the guarantee. docs/guarantee.md proves it, and its bounds use these values.
# Uses no other part.

# The self-tuning prediction may leave the labels' range by this many times that range.
cdef const double REACH = 10.0
# The rows of alarm after which the leads are first reset. Each later time takes twice as many.
cdef const double FIRST_ALARM_ROWS = 32.0
