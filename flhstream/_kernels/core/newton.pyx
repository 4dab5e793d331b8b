# Newton steps: recursive least squares, for a block of experts at once.
#
# An expert's inverse curvature P is held as U D U', with U unit upper triangular and stored by
# column without its diagonal. Bierman's update of these factors only ever multiplies D by a number
# in (0, 1], so rounding cannot make P indefinite, as it can when P itself is updated.
# Uses core/lanes.

cdef enum:
    COLUMNS_AT_ONCE = 4  # they share the loads of z and gain, and their sums overlap in time


cdef struct Factors:
    vec* diagonal
    vec* upper
    const vec* z
    vec* gain
    vec noise  # plus the part of z' P z in the columns done so far
    vec inverse  # of `noise`
    vec retires  # 1 in a lane whose U is to be left as zeros, for the newcomer that takes it


cdef inline Py_ssize_t triangle(Py_ssize_t size) noexcept nogil:
    return size * (size - 1) >> 1


cdef inline vec unless_retiring(const Factors* f, vec entry) noexcept nogil:
    return where_less(f.retires, splat(0.5), entry, splat(0.0))


cdef inline void absorb_columns(Factors* f, Py_ssize_t first, int count) noexcept nogil:
    cdef vec* columns[COLUMNS_AT_ONCE]
    cdef vec projected[COLUMNS_AT_ONCE]
    cdef vec scaled[COLUMNS_AT_ONCE]
    cdef vec step[COLUMNS_AT_ONCE]
    cdef vec before, entry, gain
    cdef Py_ssize_t i
    cdef int c, r
    for c in range(count):
        columns[c] = f.upper
        f.upper += first + c
        projected[c] = f.z[first + c]
        for r in range(c):
            projected[c] += columns[c][first + r] * f.z[first + r]
    for i in range(first):
        for c in range(count):
            projected[c] += columns[c][i] * f.z[i]

    for c in range(count):
        scaled[c] = f.diagonal[first + c] * projected[c]
        step[c] = projected[c] * f.inverse
        before = f.noise
        f.noise += scaled[c] * projected[c]
        f.inverse = reciprocal(f.noise)
        f.diagonal[first + c] *= before * f.inverse

    for i in range(first):
        gain = f.gain[i]
        for c in range(count):
            entry = columns[c][i]
            columns[c][i] = unless_retiring(f, entry - step[c] * gain)
            gain += entry * scaled[c]
        f.gain[i] = gain
    for r in range(count):
        gain = scaled[r]
        for c in range(r + 1, count):
            entry = columns[c][first + r]
            columns[c][first + r] = unless_retiring(f, entry - step[c] * gain)
            gain += entry * scaled[c]
        f.gain[first + r] = gain


cdef inline vec newton_absorb(
    vec* diagonal, vec* upper, const vec* z, vec* gain, Py_ssize_t size, vec noise, vec retires
) noexcept nogil:
    """Add z z' / noise to the curvature. Set gain = P z and return 1 / (noise + z' P z), old P."""
    cdef Factors factors = Factors(diagonal, upper, z, gain, noise, reciprocal(noise), retires)
    cdef Py_ssize_t first = <size_t> size % COLUMNS_AT_ONCE
    if first == 1:
        absorb_columns(&factors, 0, 1)
    elif first == 2:
        absorb_columns(&factors, 0, 2)
    elif first == 3:
        absorb_columns(&factors, 0, 3)
    while first < size:
        absorb_columns(&factors, first, COLUMNS_AT_ONCE)
        first += COLUMNS_AT_ONCE
    return factors.inverse
