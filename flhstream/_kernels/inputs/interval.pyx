# Prediction intervals: the recent absolute error times a multiple that is learned online.
#
# The multiple's logarithm rises by `coverage` steps after a miss and falls by 1 - coverage steps
# after a hit. It stays bounded, so the share of hits tends to `coverage` whatever the errors are.
# Uses core/limits, inputs/constants, inputs/scale.

cdef struct Interval:
    double error
    double multiple
    double rows


cdef inline double half_width(const Interval* interval, double prediction) noexcept nogil:
    if interval.rows < 2:
        return INFINITY
    return max(interval.multiple * interval.error, 1e-14 * fabs(prediction) + 1.0 / LARGEST_VALUE)


cdef inline void interval_update(
    Interval* interval, double error, double trust, const double* factors
) noexcept nogil:
    """`factors` holds what a hit and a miss multiply by; `trust` is at most 1."""
    cdef double factor = factors[error > interval.multiple * interval.error]
    cdef double rate = trust * counted_rate(&interval.rows, INTERVAL_RATE)
    if interval.rows > 2:
        factor = factor if trust == 1.0 else pow(factor, trust)
        interval.multiple = min(max(interval.multiple * factor, 1e-2), 1e3)
    if interval.rows > 8:
        error = min(error, max(20.0 * interval.error, 1e-6 * error))
    interval.error += rate * (error + 1.0 / LARGEST_VALUE - interval.error)
