# Values saturate here and variances stop here, so that no square or ratio overflows.
# Uses no other part.

cdef const double LARGEST_VALUE = 1e100
cdef const double LARGEST_SCORE = 4e100
cdef const double LEAST_VARIANCE = 1e-200
cdef const double LEAST_WEIGHT = 1e-30
cdef const double OVERFLOWING = 1e140  # a coefficient past this is about to
