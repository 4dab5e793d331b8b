# The size of the model's own errors, which stands in for a learning rate.
# Uses core/limits, statistics/constants, statistics/scale.

cdef struct Noise:
    double variance  # the mean squared error
    double typical  # the same with large errors capped, so that a change does not inflate it
    double recent  # the same over the last few rows
    double rows
    double window
    double peak  # the largest squared error in the window


cdef inline void noise_update(
    Noise* noise, double squared, bint label_moved, double ceiling
) noexcept nogil:
    """After each window, errors far above its own, or above `ceiling`, are forgotten."""
    cdef double rate = counted_rate(&noise.rows, NOISE_RATE)
    squared += LEAST_VARIANCE
    noise.variance += rate * (squared - noise.variance)
    noise.recent += max(rate, RECENT_RATE) * (squared - noise.recent)
    noise.peak = max(noise.peak, squared)
    noise.window += label_moved
    if noise.window >= WINDOW:
        noise.peak = min(noise.peak, ceiling)
        noise.variance = min(noise.variance, STALE_NOISE * noise.peak)
        noise.recent = min(noise.recent, noise.peak)
        noise.window = noise.peak = 0.0
    noise.typical += rate * (min(squared, LARGE * noise.typical) - noise.typical)
    if noise.rows < WINDOW:
        noise.typical = noise.variance
    noise.typical = max(noise.typical, noise.recent * (1.0 / LARGEST_INFLATION))
    noise.typical = min(noise.typical, noise.variance)


cdef inline double tempered(double variance, double squared) noexcept nogil:
    """The variance, raised on a row whose error is so large that it alone would decide."""
    return variance + LEAST_VARIANCE + squared * (1.0 / FAR)


cdef inline double error_ratio(const Noise* noise) noexcept nogil:
    """How many times larger than usual the last few squared errors were; at least 1."""
    cdef double typical = noise.typical + LEAST_VARIANCE
    return min(max(noise.recent, typical) / typical, LARGEST_INFLATION)
