# The prediction interval: two quantiles of the errors, widened or narrowed by feedback.
#
# The width's logarithm rises by `coverage` steps after a miss and falls by 1 - coverage steps after
# a hit. It stays bounded, so the share of hits tends to `coverage` whatever the errors are.
# Uses statistics/quantiles.

cdef struct Interval:
    # In units of the errors' scale.
    double middle
    double half_width
    double multiple


cdef void interval_refresh(
    Interval* interval, const ErrorShape* shape, double coverage
) noexcept nogil:
    cdef double low = shape_quantile(shape, 0.5 - 0.5 * coverage)
    cdef double high = shape_quantile(shape, 0.5 + 0.5 * coverage)
    interval.middle, interval.half_width = 0.5 * (low + high), 0.5 * (high - low)
    interval.multiple = interval.multiple or 1.0


cdef inline void interval_update(
    Interval* interval, double error, double scale, double trust, const double* factors
) noexcept nogil:
    """`factors` holds what a hit and a miss multiply by; `trust` is at most 1."""
    cdef double width = interval.multiple * interval.half_width * scale
    cdef double factor = factors[fabs(error - interval.middle * scale) > width]
    factor = factor if trust == 1.0 else pow(factor, trust)
    interval.multiple = min(max(interval.multiple * factor, 0.1), 1e3)
