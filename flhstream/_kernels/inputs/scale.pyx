# The running centre and spread of one column, which stand in for a scaler.
#
# The spread moves only on rows where the value does. So a rare indicator, or a sensor that sits
# still for a month, keeps the size of its real movements instead of winding down to zero.
# Uses core/limits, inputs/constants.

cdef struct Scale:
    double last
    double mean
    double variance  # about the mean; 0 until the value first changes
    double step_variance  # of the changes from row to row
    double rows  # both counts stop once SCALE_RATE takes over
    double changes
    double window  # changes since `low` and `high` were reset
    double low
    double high
    double variation  # the sum of the sizes of those changes
    double peak  # the largest squared deviation, slowly forgotten
    double outlier_run  # the outliers since the last one that was believed
    double last_outlier


cdef inline double counted_rate(double* count, double least) noexcept nogil:
    """The rate of a plain mean at first, and of an exponential one later."""
    if count[0] * least >= 1.0:
        return least
    count[0] += 1.0
    return 1.0 / max(count[0], 1.0)


cdef inline bint is_outlier(const Scale* scale, double x, double patience) noexcept nogil:
    """Whether x is too far out to believe, as at most `patience` values in a row can be."""
    cdef double step = x - scale.last
    cdef bint is_far = step * step > OUTLIER * scale.peak
    return is_far and scale.changes >= SETTLED and scale.outlier_run < patience


cdef inline double imputed(const Scale* scale) noexcept nogil:
    """A missing value: the last one, pulled to the mean as far as the column's past suggests."""
    if scale.variance <= 0:
        return scale.last
    cdef double persistence = max(1.0 - 0.5 * scale.step_variance / scale.variance, 0.0)
    return scale.mean + persistence * (scale.last - scale.mean)


cdef inline void scale_start(Scale* scale, double x) noexcept nogil:
    scale.last = scale.mean = scale.low = scale.high = x


cdef inline bint scale_update(Scale* scale, double x) noexcept nogil:
    """Take in a value, and say whether it differs from the last."""
    cdef double deviation = x - scale.mean, step = x - scale.last, rate
    scale.mean += counted_rate(&scale.rows, SCALE_RATE) * deviation
    if step == 0:
        if deviation * deviation < LEAST_VARIANCE:
            scale.mean = x  # or it would decay through the slow subnormal numbers
        return False
    rate = counted_rate(&scale.changes, SCALE_RATE)
    scale.last = x
    scale.variance += rate * (deviation * deviation + LEAST_VARIANCE - scale.variance)
    scale.step_variance += rate * (step * step + LEAST_VARIANCE - scale.step_variance)
    scale.low = min(scale.low, x)
    scale.high = max(scale.high, x)
    scale.peak = max(scale.peak * (1.0 - SCALE_RATE), deviation * deviation + LEAST_VARIANCE)
    scale.outlier_run = 0.0
    scale.window += 1.0
    scale.variation += fabs(step)
    if scale.window >= WINDOW:
        scale_review(scale)
    return True


cdef void scale_review(Scale* scale) noexcept nogil:
    """Start again from the last window if the running statistics no longer describe the column.

    An exponential mean would need thousands of rows to forget a value of 1e19.
    """
    cdef double span = scale.high - scale.low, middle = 0.5 * (scale.low + scale.high)
    cdef double squared = span * span + LEAST_VARIANCE
    # A column that only scatters should surround its mean; one that wanders need not. The
    # ratio is off a whole number so that rounding cannot decide it for a column of integers.
    cdef bint is_off_centre = scale.variation > 5.001 * span and fabs(scale.mean - middle) > span
    # Early on, one value weighs more in the variance, and is believed more readily.
    cdef double maturity = scale.changes * SCALE_RATE
    if is_off_centre or scale.variance > STALE_SCALE * maturity * maturity * squared:
        scale.mean = middle
        scale.variance = squared / 12.0
        scale.step_variance = min(scale.step_variance, squared)
        scale.peak = min(scale.peak, STALE_PEAK * squared)
        scale.rows = scale.changes = WINDOW
    scale.window = scale.variation = 0.0
    scale.low = scale.high = scale.last
