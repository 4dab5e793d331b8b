# Vector arithmetic across experts. Cython takes `vec` for a double and so passes its operators
# through to C. A plain number mixes freely with a `vec`, but is assigned to one only by `splat`.
# Uses no other part.

cdef extern from "core/lanes.h" nogil:
    ctypedef double vec
    enum: WIDTH
    vec splat(double x)
    vec lane_min(vec a, vec b)
    vec lane_max(vec a, vec b)
    vec lane_sqrt(vec v)
    vec where_less(vec a, vec b, vec yes, vec no)
    vec shift_to_exponent(vec v)
    double lane_sum(vec v)
    enum: GROUP
    vec load_group(const double* at)
    void store_group(double* at, vec v)
    void store_sums(double* at, const vec* v)
    ctypedef float floats
    enum: FLOAT_WIDTH
    floats splat_float(float x)
    floats where_positive(floats sign, floats v)
    floats floats_sqrt(floats v)
    void mark_unused(const void* at, size_t size)


cdef struct Table:
    # Every expert's numbers. A block holds WIDTH experts, as `stride` rows of one `vec` each.
    vec* data
    Py_ssize_t stride
    Py_ssize_t blocks


cdef inline vec* block_of(Table table, Py_ssize_t slot) noexcept nogil:
    return table.data + (<size_t> slot // WIDTH) * table.stride


cdef inline double* cell(Table table, Py_ssize_t slot, Py_ssize_t row) noexcept nogil:
    """One expert's number in one row. Its next row lies WIDTH doubles on."""
    return <double*> (block_of(table, slot) + row) + <size_t> slot % WIDTH


cdef void copy_rows(
    Table to, Py_ssize_t first, Table table, Py_ssize_t row, Py_ssize_t count
) noexcept nogil:
    cdef Py_ssize_t block
    for block in range(table.blocks):
        memcpy(
            to.data + block * to.stride + first,
            table.data + block * table.stride + row,
            count * sizeof(vec),
        )


cdef bint all_finite(const double* numbers, Py_ssize_t count) noexcept nogil:
    cdef bint finite = True
    cdef Py_ssize_t i
    for i in range(count):
        finite &= fabs(numbers[i]) < INFINITY
    return finite


cdef bint rows_are_finite(Table table, Py_ssize_t row, Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t block
    for block in range(table.blocks):
        if not all_finite(<double*> (table.data + block * table.stride + row), count * WIDTH):
            return False
    return True


cdef inline void sum_each(const vec* vectors, int count, double* out) noexcept nogil:
    cdef int i
    for i in range(count // GROUP):
        store_sums(out + i * GROUP, vectors + i * GROUP)
    for i in range(count - count % GROUP, count):
        out[i] = lane_sum(vectors[i])


cdef inline vec reciprocal(vec x) noexcept nogil:
    return splat(1.0) / x


cdef inline vec lane_clip(vec x, double limit) noexcept nogil:
    return lane_max(lane_min(x, splat(limit)), splat(-limit))


cdef inline double square(double x) noexcept nogil:
    return x * x


cdef inline double clip(double x, double limit) noexcept nogil:
    return max(min(x, limit), -limit)


cdef inline vec lane_exp(vec x) noexcept nogil:
    """exp(x) to 3e-13, for |x| < 700: 2^n times a Taylor polynomial in the remainder."""
    # Adding 1.5 * 2^52 rounds to a whole number and leaves it, with its bias, in the low bits.
    cdef double rounder = 6755399441055744.0 + 1023.0
    cdef vec biased = x * 1.4426950408889634 + rounder
    cdef vec r = x - (biased - rounder) * 0.6931471805599453
    cdef vec r2 = r * r
    cdef vec r4 = r2 * r2
    cdef vec low = (1.0 + r) + r2 * (1.0 / 2 + r * (1.0 / 6))
    cdef vec middle = (1.0 / 24 + r * (1.0 / 120)) + r2 * (1.0 / 720 + r * (1.0 / 5040))
    cdef vec high = (1.0 / 40320 + r * (1.0 / 362880)) + r2 * (1.0 / 3628800)
    return (low + r4 * (middle + r4 * high)) * shift_to_exponent(biased)
