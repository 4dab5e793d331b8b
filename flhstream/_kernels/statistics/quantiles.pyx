# The distribution of the next error: a scale, times a shape that is a histogram of past errors.
#
# The scale is the recent absolute error, times a factor for how high the prediction is and one for
# the phase of the season. All quantiles come from the one histogram, so they cannot cross.
# Uses core/lanes, core/limits, statistics/constants, statistics/scale.

cdef enum:
    N_LEVELS = 10
    N_PHASES = 168
    N_BINS = 64


cdef struct ErrorScale:
    double recent
    double rows
    double by_level[N_LEVELS]  # each factor is kept less 1, so that 0 is blank


cdef struct ErrorShape:
    double increment  # it grows, which fades the earlier counts
    double counts[N_BINS]


cdef void shape_start(ErrorShape* shape) noexcept nogil:
    """With a few imaginary errors from a wide distribution."""
    cdef double slope = IMAGINARY_ERRORS / square(0.5 * N_BINS)
    cdef int i
    shape.increment = 1.0
    for i in range(N_BINS):
        shape.counts[i] = (min(i, N_BINS - 1 - i) + 0.5) * slope


cdef inline int bin_of(double position, int count) noexcept nogil:
    """Among `count` bins of width 1 around 0. Any number, even NaN, falls into one."""
    position += 0.5 * count
    return <int> min(position, count - 1.0) if position > 0 else 0


cdef inline int level_bin(const Scale* label, double prediction) noexcept nogil:
    cdef double per_bin = LEVELS_PER_DEVIATION / sqrt(label.variance + LEAST_VARIANCE)
    return bin_of((prediction - label.mean) * per_bin, N_LEVELS)


cdef inline double scale_of_error(double recent, double by_level, double by_phase) noexcept nogil:
    return recent * (1.0 + by_level) * (1.0 + by_phase) + 1.0 / LARGEST_VALUE


cdef inline double expected_error(
    const ErrorScale* scale, int level, const double* by_phase, double prediction
) noexcept nogil:
    """The scale of a prediction's error. Infinite while there are too few errors to tell."""
    if scale.rows < ERROR_SCALE_WAIT:
        return INFINITY
    return ROUNDING_SHARE * fabs(prediction) + scale_of_error(
        scale.recent, scale.by_level[level], by_phase[0] if by_phase else 0.0
    )


cdef inline void scale_factor(double* factor, double change) noexcept nogil:
    cdef double changed = (1.0 + factor[0]) * (1.0 + change)
    factor[0] = min(max(changed, 1.0 / LARGEST_ERROR_RATIO), LARGEST_ERROR_RATIO) - 1.0


cdef inline int shape_bin(double error, double scale) noexcept nogil:
    """They are even in z / (SHAPE_KNEE + |z|), which is fine in the middle and reaches any tail."""
    return bin_of(error / (SHAPE_KNEE * scale + fabs(error)) * (0.5 * N_BINS), N_BINS)


cdef inline void shape_update(
    ErrorShape* shape, double error, double scale, double trust
) noexcept nogil:
    cdef int i
    shape.counts[shape_bin(error, scale)] += trust * shape.increment
    shape.increment *= 1.0 + ERROR_SHAPE_RATE
    if shape.increment > LARGEST_VALUE:
        for i in range(N_BINS):
            shape.counts[i] = shape.counts[i] / shape.increment + 1.0 / LARGEST_VALUE
        shape.increment = 1.0


cdef inline double errors_update(
    ErrorScale* scale, ErrorShape* shape, int level, double* by_phase, double error, double trust
) noexcept nogil:
    """Returns the scale that was expected, or INFINITY if none was.

    `by_phase` may be NULL; `trust` is at most 1.
    """
    cdef double factors = scale_of_error(1.0, scale.by_level[level], by_phase[0] if by_phase else 0)
    cdef double expected = scale.recent * factors + 1.0 / LARGEST_VALUE, size = fabs(error)
    cdef double rate = trust * counted_rate(&scale.rows, ERROR_SCALE_RATE), change
    if scale.rows > ERROR_FACTOR_WAIT:
        change = trust * ERROR_FACTOR_RATE * (min(size / expected, LARGEST_ERROR_RATIO) - 1.0)
        scale_factor(scale.by_level + level, change)
        if by_phase:
            scale_factor(by_phase, change)
        size = min(size, max(LARGEST_ERROR_RATIO * expected, LEAST_ERROR_SHARE * size))
    scale.recent += rate * (size / factors + 1.0 / LARGEST_VALUE - scale.recent)
    if scale.rows <= ERROR_SCALE_WAIT:
        return INFINITY
    shape_update(shape, error, expected, trust)
    return expected


cdef double shape_quantile(const ErrorShape* shape, double level) noexcept nogil:
    """In units of the scale."""
    cdef vec total = splat(0.0)
    cdef int i
    for i in range(N_BINS // WIDTH):
        total += (<const vec*> shape.counts)[i]
    cdef double wanted = level * lane_sum(total), position
    for i in range(N_BINS):
        if wanted <= shape.counts[i] or i == N_BINS - 1:
            break
        wanted -= shape.counts[i]
    position = (i + min(wanted / (shape.counts[i] + LEAST_VARIANCE), 1.0)) / (0.5 * N_BINS) - 1.0
    return SHAPE_KNEE * position / max(1.0 - fabs(position), SHAPE_EDGE)
