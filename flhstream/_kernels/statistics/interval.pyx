# The prediction interval: two quantiles of the errors, widened or narrowed by feedback.
#
# The width's logarithm rises by `coverage` steps after a miss and falls by 1 - coverage steps after
# a hit. It stays bounded, so the share of hits tends to `coverage` whatever the errors are.
# Uses core/limits, statistics/constants, statistics/quantiles.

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


cdef void interval_start(
    Interval* interval,
    const ErrorShape* shape,
    double coverage,
    double* factors,  # out: what a hit and a miss multiply the width by
) noexcept nogil:
    factors[0], factors[1] = exp(COVERAGE_STEP * (coverage - 1.0)), exp(COVERAGE_STEP * coverage)
    interval_refresh(interval, shape, coverage)


cdef inline void interval_update(
    Interval* interval, double error, double scale, double trust, const double* factors
) noexcept nogil:
    """`trust` is at most 1. An interval without a scale was infinite, and tells nothing."""
    if scale == INFINITY:
        return
    cdef double width = interval.multiple * interval.half_width * scale
    cdef double factor = factors[fabs(error - interval.middle * scale) > width]
    factor = factor if trust == 1.0 else pow(factor, trust)
    interval.multiple = min(interval.multiple * factor, LARGEST_VALUE)


cdef inline bint interval_is_due(int64_t round) noexcept nogil:
    """For a refresh, which costs too much for every row once the shape has settled."""
    return round < INTERVAL_REFRESH_ROWS or round % INTERVAL_REFRESH_ROWS == 0


cdef inline void interval_ends(
    const Interval* interval,
    double prediction,
    double scale,
    double* ends,  # out: the lower and the upper
) noexcept nogil:
    cdef double middle = prediction + (interval.middle * scale if scale < INFINITY else 0.0)
    cdef double half = interval.multiple * interval.half_width * scale
    half += ROUNDING_SHARE * fabs(prediction)
    ends[0], ends[1] = middle - half, middle + half
