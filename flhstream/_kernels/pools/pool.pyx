# A pool: linear experts that share their inputs, and several weight vectors over them.
#
# An expert's rows are its weights, then its coefficients, its centres and the factors of its
# inverse curvature. Input 0 is the constant 1. Each expert centres the other inputs where they
# were when it started, so that a large offset costs it no precision.
#
# Functions that take `size` are inlined, and unroll where the caller's size is a constant.
# Uses core/lanes, core/limits, core/weights, core/losses, core/newton, statistics/constants,
# pools/constants.

cdef enum:
    # A pool's scratch rows.
    SCORE = 0  # less the pool's origin; `pool_update` leaves the score after the step
    PREDICTION = 1  # the same, or the probability that it stands for
    BLEND = 2  # some mixture of the weight vectors
    N_SCRATCH = 3


cdef struct Pool:
    Py_ssize_t size  # of the inputs
    Py_ssize_t row  # the first in the table
    Py_ssize_t scratch
    bint full_matrix
    double origin  # predictions are mixed as distances from here, which keeps their small digits
    double staying[N_VECTORS]  # after `pool_reweigh`, the weight of the experts that do not retire
    double* inputs
    double* new_centres  # what the next newcomer starts with
    double* new_variances
    double* new_coefficients


cdef enum Part:
    COEFFICIENTS
    CENTRES
    DIAGONAL
    UPPER


cdef inline Py_ssize_t part(const Pool* pool, Py_ssize_t size, int which) noexcept nogil:
    """The row at which a part of the experts begins."""
    return pool.row + N_VECTORS + which * size


cdef inline Py_ssize_t pool_end(const Pool* pool, Py_ssize_t size) noexcept nogil:
    return part(pool, size, UPPER) + (triangle(size) if pool.full_matrix else 0)


cdef inline void pool_predict(
    const Pool* pool, Py_ssize_t size, Table table, bint logistic, double* members
) noexcept nogil:
    """Set each expert's guess, and each weight vector's in `members`."""
    cdef vec* rows = table.data + pool.row
    cdef vec* coefficients
    cdef vec totals[N_VECTORS]
    cdef vec score, guess
    cdef const double* inputs = pool.inputs
    cdef double origin = pool.origin
    cdef Py_ssize_t j, scratch = pool.scratch - pool.row
    cdef int k
    for k in range(N_VECTORS):
        totals[k] = splat(0.0)
    for _ in range(table.blocks):
        coefficients = rows + N_VECTORS
        score = coefficients[0] - origin
        for j in range(1, size):
            score += coefficients[j] * (inputs[j] - coefficients[size + j])
        if size > 1:
            score = lane_clip(score, LARGEST_SCORE)
        guess = sigmoid(lane_clip(score, LARGEST_LOGIT)) if logistic else score
        for k in range(N_VECTORS):
            totals[k] += rows[k] * guess
        rows[scratch + SCORE], rows[scratch + PREDICTION] = score, guess
        rows += table.stride
    sum_each(totals, N_VECTORS, members)


cdef inline vec blended(const vec* weights, const double* amounts) noexcept nogil:
    return (amounts[0] * weights[0] + amounts[1] * weights[1]) + (
        amounts[2] * weights[2] + amounts[3] * weights[3]
    )


cdef void pool_blend(const Pool* pool, Table table, const double* amounts) noexcept nogil:
    """Set the row BLEND to the sum of the weight vectors in these amounts."""
    cdef vec* block = table.data
    for _ in range(table.blocks):
        block[pool.scratch + BLEND] = blended(block + pool.row, amounts)
        block += table.stride


cdef inline void pool_slopes(
    const Pool* pool, Py_ssize_t size, Table table, double* out
) noexcept nogil:
    """Sum the experts' slopes by the row BLEND, into out[1:]."""
    cdef Py_ssize_t blend = pool.scratch + BLEND, first = part(pool, size, COEFFICIENTS)
    cdef Py_ssize_t j = 1 + <size_t> (size - 1) % MOST_VECTORS
    if j == 2:
        weights_mix(table, first + 1, 1, blend, out + 1)
    elif j == 3:  # exact: each count is compiled on its own
        weights_mix(table, first + 1, 2, blend, out + 1)
    elif j == MOST_VECTORS:
        weights_mix(table, first + 1, MOST_VECTORS - 1, blend, out + 1)
    while j < size:
        weights_mix(table, first + j, MOST_VECTORS, blend, out + j)
        j += MOST_VECTORS


cdef void pool_copy(const Pool* wide, Table to, const Pool* pool, Table table) noexcept nogil:
    """Copy the experts into a pool that has the same inputs and then more."""
    cdef int which
    cdef Py_ssize_t count
    copy_rows(to, wide.row, table, pool.row, N_VECTORS)
    for which in range(UPPER + wide.full_matrix):
        count = triangle(pool.size) if which == UPPER else pool.size
        copy_rows(to, part(wide, wide.size, which), table, part(pool, pool.size, which), count)


cdef void pool_fill(
    const Pool* pool, Table table, Py_ssize_t n_experts, Part which, Py_ssize_t j, double value
) noexcept nogil:
    cdef Py_ssize_t slot
    for slot in range(n_experts):
        cell(table, slot, part(pool, pool.size, which) + j)[0] = value


cdef void pool_restart_input(
    const Pool* pool, Table table, Py_ssize_t slot, Py_ssize_t j, double centre
) noexcept nogil:
    """Give one expert a newcomer's prior for input j and no slope, at its score for `centre`."""
    cdef Py_ssize_t k, size = pool.size
    cdef double* numbers = cell(table, slot, part(pool, size, COEFFICIENTS))
    if numbers[j * WIDTH] != 0:
        numbers[0] += numbers[j * WIDTH] * (centre - numbers[(size + j) * WIDTH])
        numbers[0] = clip(numbers[0], LARGEST_SCORE)
        numbers[j * WIDTH], numbers[(size + j) * WIDTH] = 0.0, centre
    numbers[(DIAGONAL * size + j) * WIDTH] = pool.new_variances[j]
    for k in range(size if pool.full_matrix else 0):
        if k != j:
            numbers[(UPPER * size + triangle(max(j, k)) + min(j, k)) * WIDTH] = 0.0
