# Exponential weights over the experts. Lanes without an expert have weight 0 and keep it.
#
# Several weight vectors over the same experts lie in consecutive rows and are handled together.
# Uses core/lanes.

cdef enum:
    MOST_VECTORS = 4

# Neither a weight nor a likelihood reaches 0, and their product stays a normal number.
cdef const double SMALLEST_WEIGHT = 1e-150
cdef const double LARGEST_EXPONENT = 200.0


cdef struct Handover:
    # The change from one round to the next.
    Py_ssize_t slot  # the newcomer's, whose last holder retires
    Py_ssize_t row  # a scratch row: 1 in that slot during the handover, and otherwise 0


cdef inline vec likelihood(vec scaled_loss) noexcept nogil:
    """exp(-loss), for a loss that is at least 0 and already multiplied by the learning rate."""
    return lane_exp(-lane_min(scaled_loss, splat(LARGEST_EXPONENT)))


cdef inline vec reweighed(vec weight, vec factor, vec start) noexcept nogil:
    """`start` is each expert's first round, and 0 in a lane without one."""
    return weight * factor + lane_min(start, splat(SMALLEST_WEIGHT))


cdef inline void weights_mix(
    Table table, Py_ssize_t row, int count, Py_ssize_t values, double* out
) noexcept nogil:
    """For each of `count` rows, its sum of products with the row `values`."""
    cdef vec totals[MOST_VECTORS]
    cdef vec* rows = table.data
    cdef int k
    for k in range(count):
        totals[k] = splat(0.0)
    for _ in range(table.blocks):
        for k in range(count):
            totals[k] += rows[row + k] * rows[values]
        rows += table.stride
    sum_each(totals, count, out)


cdef inline double weighted_sum(Table table, Py_ssize_t row, Py_ssize_t values) noexcept nogil:
    cdef double total
    weights_mix(table, row, 1, values, &total)
    return total


cdef bint is_distribution(Table table, Py_ssize_t row, Py_ssize_t size) noexcept nogil:
    cdef Py_ssize_t slot
    cdef double total = 0.0
    for slot in range(size):
        if not cell(table, slot, row)[0] > 0:
            return False
        total += cell(table, slot, row)[0]
    return fabs(total - 1.0) < 1e-6
