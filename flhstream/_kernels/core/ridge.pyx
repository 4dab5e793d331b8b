# Ridge regression from sums of products, which are added up in any order and solved now and then.
#
# A Gram matrix is its lower triangle, row by row, with each row padded to a whole number of quads.
# So more inputs only add to its end.
# Uses core/lanes, core/limits.

cdef enum:
    QUAD = 4  # exact: a multiple of every build's GROUP

cdef const double LEAST_PIVOT = 1e-12  # exact: of the diagonal, which rounding would swamp


cdef inline Py_ssize_t gram_row(Py_ssize_t i) noexcept nogil:
    """Where row i begins, and so the size of a matrix of i inputs."""
    return QUAD * (i // QUAD + 1) * (2 * (i // QUAD) + i % QUAD)


cdef inline double gram_at(const double* gram, Py_ssize_t i, Py_ssize_t j) noexcept nogil:
    return gram[gram_row(max(i, j)) + min(i, j)]


cdef inline void add_scaled(
    double* to, const double* values, Py_ssize_t count, double factor
) noexcept nogil:
    """`count` is whole quads."""
    cdef Py_ssize_t j, k
    for k in range(count // GROUP):
        j = k * GROUP
        store_group(to + j, load_group(to + j) + factor * load_group(values + j))


cdef inline double dot(const double* a, const double* b, Py_ssize_t count) noexcept nogil:
    cdef vec products = splat(0.0)
    cdef double rest = 0.0
    cdef Py_ssize_t j
    for j in range(count // GROUP):
        products += load_group(a + j * GROUP) * load_group(b + j * GROUP)
    for j in range(count - count % GROUP, count):
        rest += a[j] * b[j]
    return lane_sum(products) + rest


cdef inline void gram_add(
    double* gram, const double* inputs, Py_ssize_t count, double weight
) noexcept nogil:
    """`count` is whole quads."""
    cdef double factors[QUAD]
    cdef Py_ssize_t quad, j, k, length
    cdef double* at
    cdef vec values
    for quad in range(count // QUAD):
        length = QUAD * (quad + 1)
        for k in range(QUAD):
            factors[k] = weight * inputs[QUAD * quad + k]
        for j in range(length // GROUP):
            values = load_group(inputs + j * GROUP)
            for k in range(QUAD):
                at = gram + k * length + j * GROUP
                store_group(at, load_group(at) + factors[k] * values)
        gram += QUAD * length


cdef void gram_clear(double* gram, Py_ssize_t count, Py_ssize_t j) noexcept nogil:
    """Forget one input."""
    cdef Py_ssize_t i
    memset(gram + gram_row(j), 0, 8 * j)
    for i in range(j, count):
        gram[gram_row(i) + j] = 0.0


cdef void fade(double* sums, Py_ssize_t count, double factor) noexcept nogil:
    """What has all but gone becomes 0, and not a slow subnormal number."""
    cdef Py_ssize_t j
    for j in range(count):
        sums[j] = factor * sums[j] if fabs(sums[j]) > LEAST_VARIANCE else 0.0


cdef struct Cholesky:
    # Of some inputs' penalised Gram matrix. Its first rows are the factor for the first inputs.
    Py_ssize_t count
    Py_ssize_t stride
    double* rows  # each has the reciprocal of its diagonal
    Py_ssize_t* inputs


cdef void cholesky_add(
    Cholesky* factor, const double* gram, Py_ssize_t input, double penalty
) noexcept nogil:
    """One more input, unless it has always been 0."""
    cdef Py_ssize_t j, count = factor.count
    cdef double* row = factor.rows + count * factor.stride
    cdef const double* other = factor.rows
    cdef double diagonal = gram_at(gram, input, input)
    if not diagonal > LEAST_VARIANCE:
        return
    for j in range(count):
        row[j] = (gram_at(gram, input, factor.inputs[j]) - dot(row, other, j)) * other[j]
        other += factor.stride
    row[count] = 1.0 / sqrt(max(diagonal + penalty - dot(row, row, count), LEAST_PIVOT * diagonal))
    factor.inputs[count] = input
    factor.count += 1


cdef void cholesky_solve(
    const Cholesky* factor,
    const double* products,  # in: of each input with the target
    double* coefficients,  # out: for the inputs that the factor has
) noexcept nogil:
    cdef double* solution = factor.rows + factor.count * factor.stride
    cdef const double* row
    cdef Py_ssize_t i, j
    for i in range(factor.count):
        row = factor.rows + i * factor.stride
        solution[i] = (products[factor.inputs[i]] - dot(row, solution, i)) * row[i]
    for i in range(factor.count - 1, -1, -1):
        row = factor.rows + i * factor.stride
        solution[i] *= row[i]
        for j in range(i):
            solution[j] -= solution[i] * row[j]
        coefficients[factor.inputs[i]] = clip(solution[i], LARGEST_VALUE)
