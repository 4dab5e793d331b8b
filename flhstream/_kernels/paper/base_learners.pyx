# The published base learners, each as one step for a block of experts.
# Uses core/lanes, core/newton, paper/projection.

cpdef enum ExpertKind:
    FTL
    OGD
    ONS
    NEWTON


cdef inline vec ftl_loss(vec mean, double y) noexcept nogil:
    return (mean - y) * (mean - y)


cdef inline void ftl_step(vec* mean, vec* mass, double y, double weight) noexcept nogil:
    mass[0] += weight
    mean[0] += (y - mean[0]) * (splat(weight) / mass[0])


cdef inline void ogd_step(
    vec* point, vec* mass, const vec* gradient, Py_ssize_t size, double weight, double convexity,
    double radius,
) noexcept nogil:
    """`gradient` is already multiplied by the row's weight."""
    cdef Py_ssize_t j
    mass[0] += weight
    cdef vec step = reciprocal(convexity * mass[0])
    for j in range(size):
        point[j] = lane_clip(point[j] - step * gradient[j], radius)


cdef inline void ons_step(
    vec* point, const vec* gradient, Py_ssize_t size, double curvature, double radius, vec* work
) noexcept nogil:
    """The factors of the inverse of A follow `point`."""
    cdef vec step = newton_absorb(
        point + size, point + 2 * size, gradient, work, size, splat(1.0), splat(0.0)
    )
    cdef vec farthest = splat(0.0)
    cdef Py_ssize_t j, lane
    step *= 1.0 / curvature
    for j in range(size):
        point[j] -= step * work[j]
        farthest = lane_max(farthest, lane_max(point[j], -point[j]))
    for lane in range(WIDTH):
        if (<double*> &farthest)[lane] > radius:
            project_expert(<double*> point + lane, radius, size, <double*> work)


cdef inline void least_squares_step(
    vec* point, const double* x, vec error, Py_ssize_t size, double weight, vec* work
) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(size):
        work[size + j] = splat(x[j])
    error *= newton_absorb(
        point + size, point + 2 * size, work + size, work, size, splat(1.0 / weight), splat(0.0)
    )
    for j in range(size):
        point[j] += error * work[j]
