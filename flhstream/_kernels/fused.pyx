# Total-variation denoising in O(n), by Johnson's dynamic programme (2013).
#
# The least cost of the first t points, as a function of the value at t, is convex. Its derivative
# is piecewise linear, and allowing a jump clips it to [-penalty, penalty]. The two places where
# it is clipped bound the value at t once the value at t + 1 is known.

import numpy as np


def by_penalty(const double[::1] y not None, double penalty):
    """Minimise sum((y - u)^2) / 2 + penalty * sum(|diff(u)|), for penalty > 0."""
    cdef Py_ssize_t n = y.shape[0], t, first = n, last = n - 1
    # The derivative's knots, in a queue that grows at both ends: where each is, and what it adds
    # to the slope and to the offset when it is crossed from the left.
    cdef double[::1] knot = np.empty(2 * n), slopes = np.empty(2 * n), offsets = np.empty(2 * n)
    cdef double[::1] lower = np.empty(n), u = np.empty(n)
    cdef double slope, offset, tail = 0.0, floor
    with nogil:
        for t in range(n):
            floor = -penalty if t < n - 1 else 0.0
            slope, offset = 1.0, -y[t] - tail
            while first <= last and slope * knot[first] + offset < floor:
                slope, offset = slope + slopes[first], offset + offsets[first]
                first += 1
            u[t] = lower[t] = (floor - offset) / slope
            if t == n - 1:
                break
            first -= 1
            knot[first], slopes[first], offsets[first] = lower[t], slope, offset + penalty

            slope, offset = 1.0, -y[t] + tail
            while last > first and slope * knot[last] + offset > penalty:
                slope, offset = slope - slopes[last], offset - offsets[last]
                last -= 1
            u[t] = (penalty - offset) / slope
            last += 1
            knot[last], slopes[last], offsets[last] = u[t], -slope, penalty - offset
            tail = penalty
        for t in range(n - 2, -1, -1):
            u[t] = max(min(u[t + 1], u[t]), lower[t])
    return np.asarray(u)


def variation(const double[::1] u not None):
    """A solution's total variation, and how fast that falls as the penalty grows."""
    cdef Py_ssize_t t, start = 0, n = u.shape[0]
    cdef double total = 0.0, rate = 0.0, entered = 0.0, left
    with nogil:
        for t in range(1, n + 1):
            if t < n and u[t] == u[t - 1]:
                continue
            left = 0.0 if t == n else 1.0 if u[t] > u[t - 1] else -1.0
            if t < n:
                total += left * (u[t] - u[t - 1])
            rate += (left - entered) * (left - entered) / (t - start)
            start, entered = t, left
    return total, rate
