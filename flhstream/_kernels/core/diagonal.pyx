# The O(d) expert: a Newton step that keeps only the diagonal of the inverse curvature.
# Uses core/lanes.


cdef inline vec diagonal_absorb(
    vec* diagonal, const vec* z, vec* gain, Py_ssize_t size, vec noise
) noexcept nogil:
    """As newton_absorb, with the covariance between coefficients dropped after the step."""
    cdef vec total = noise, inverse
    cdef Py_ssize_t j
    for j in range(size):
        gain[j] = diagonal[j] * z[j]
        total += gain[j] * z[j]
    inverse = reciprocal(total)
    for j in range(size):
        diagonal[j] *= lane_max(1.0 - gain[j] * z[j] * inverse, noise * inverse)
    return inverse
