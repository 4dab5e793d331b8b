# The projection onto a box in the norm of a matrix A: a quadratic program, solved exactly.
#
# With P the inverse of A, the nearest point to u is x = u - P m, where m is 0 except on the faces
# that x lies on. So each step of the active-set method solves a system as large as the number of
# those faces, and A itself is never needed.
# Uses core/lanes, core/newton.


cdef inline Py_ssize_t projection_scratch(Py_ssize_t size) noexcept nogil:
    """The doubles that `project_expert` needs."""
    return 2 * size * size + 5 * size


cdef void solve_on_faces(
    const double* P, const double* side, double* m, double* factor, Py_ssize_t size
) noexcept nogil:
    """Solve P m = m in place on the coordinates where side != 0, by Cholesky. The rest become 0."""
    cdef Py_ssize_t i, j, k
    cdef double value
    for i in range(size):
        memset(factor + i * size, 0, 8 * size)
        if side[i] == 0:
            m[i] = 0.0
            continue
        for j in range(i + 1):
            if side[j] == 0:
                continue
            value = P[i * size + j]
            for k in range(j):
                value -= factor[i * size + k] * factor[j * size + k]
            if j < i:
                factor[i * size + j] = value / factor[j * size + j]
                m[i] -= factor[i * size + j] * m[j]
            else:
                factor[i * size + i] = sqrt(max(value, 1e-16 * P[i * size + i]))
        m[i] /= factor[i * size + i]
    for i in range(size - 1, -1, -1):
        if side[i] != 0:
            for k in range(i + 1, size):
                m[i] -= factor[k * size + i] * m[k]
            m[i] /= factor[i * size + i]


cdef void project(
    const double* P, const double* u, double* x, double radius, Py_ssize_t size, double* scratch
) noexcept nogil:
    cdef double* side = scratch  # -1 or 1 on a face, and 0 where x is free
    cdef double* m = side + size
    cdef double* goal = m + size
    cdef double fraction, reach, worst
    cdef Py_ssize_t i, j, chosen
    for i in range(size):
        x[i] = clip(u[i], radius)
        side[i] = (u[i] > radius) - (u[i] < -radius)
    # The method ends by itself. The count only guards against cycling on rounding errors.
    for _ in range(50 + 20 * size):
        for i in range(size):
            m[i] = u[i] - side[i] * radius
        solve_on_faces(P, side, m, goal + size, size)

        # Walk towards the nearest point on these faces, and stop at any other face on the way.
        fraction, chosen = 1.0, -1
        for i in range(size):
            goal[i] = x[i]
            if side[i] != 0:
                continue
            goal[i] = u[i]
            for j in range(size):
                goal[i] -= P[i * size + j] * m[j]
            if fabs(goal[i]) > radius:
                reach = (clip(goal[i], radius) - x[i]) / (goal[i] - x[i])
                if reach < fraction:
                    fraction, chosen = reach, i
        for i in range(size):
            x[i] = clip(x[i] + fraction * (goal[i] - x[i]), radius)
        if chosen >= 0:
            side[chosen] = 1.0 if goal[chosen] > 0 else -1.0
            x[chosen] = side[chosen] * radius
            continue

        # Leave the face that pulls outwards most. If none does, x is the nearest point.
        worst = -1e-14 * radius
        for i in range(size):
            if side[i] * m[i] * P[i * size + i] < worst:
                worst, chosen = side[i] * m[i] * P[i * size + i], i
        if chosen < 0:
            return
        side[chosen] = 0.0


cdef void project_expert(
    double* point, double radius, Py_ssize_t size, double* scratch
) noexcept nogil:
    """Project one lane's point. Its factors D and U follow it in the table."""
    cdef const double* diagonal = point + size * WIDTH
    cdef const double* upper = diagonal + size * WIDTH
    cdef double* P = scratch
    cdef double* u = P + size * size
    cdef double* x = u + size
    cdef Py_ssize_t i, j, k
    memset(P, 0, 8 * size * size)
    for k in range(size):
        u[k] = point[k * WIDTH]
        for i in range(k):
            x[i] = upper[(triangle(k) + i) * WIDTH]
        x[k] = 1.0
        for i in range(k + 1):
            for j in range(k + 1):
                P[i * size + j] += x[i] * diagonal[k * WIDTH] * x[j]
    project(P, u, x, radius, size, x + size)
    for k in range(size):
        point[k * WIDTH] = x[k]
