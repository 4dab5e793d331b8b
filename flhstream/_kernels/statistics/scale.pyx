# The running centre and spread of one column's usual values, which stand in for a scaler.
#
# The variance moves only on rows where the value does. So a rare indicator, or a sensor that sits
# still for a month, keeps the size of its real movements instead of winding down to zero.
# Uses core/lanes, core/limits, statistics/constants.

cdef struct Scale:
    double last
    double mean
    double variance  # about the mean; 0 until the value first changes
    double step_variance  # of the changes from row to row
    double rows  # both counts stop once SCALE_RATE takes over
    double changes
    double window  # changes since the extremes were reset
    double low
    double high
    double peak  # the largest squared deviation, slowly forgotten
    double second_low  # the next distinct values inside `low` and `high`
    double second_high
    double row_variance  # over all rows, and so small for a rare indicator
    double support  # recent windows that bore the variance out, less those that did not
    double lowest  # the range of all the windows so far, without their strays
    double highest
    double row_step_variance  # over all rows


cdef inline double counted_rate(double* count, double least) noexcept nogil:
    """The rate of a plain mean at first, and of an exponential one later."""
    if count[0] * least >= 1.0:
        return least
    count[0] += 1.0
    return 1.0 / max(count[0], 1.0)


cdef inline double looseness(const Scale* scale) noexcept nogil:
    """What a bar is raised by while the scale comes from only a few changes."""
    return 1.0 + LARGE / square(max(scale.changes, 1.0))


cdef inline bint is_far(const Scale* scale, double x) noexcept nogil:
    """Whether x is far from both the mean and the last value."""
    cdef double distance = min(square(x - scale.mean), square(x - scale.last))
    if not distance > FAR * scale.variance or scale.changes == 0:
        return False
    return distance > FAR * scale.variance * looseness(scale)


cdef inline bint is_familiar(const Scale* scale, double x) noexcept nogil:
    """Whether the column has been near x before, as a light sensor has been near 0 each night."""
    cdef double margin = 0.5 / OFF_TIE * (scale.highest - scale.lowest)
    return scale.lowest - margin < x < scale.highest + margin


cdef inline bint is_rare(const Scale* scale, double x) noexcept nogil:
    return square(x - scale.mean) > LARGE * scale.row_variance + LEAST_VARIANCE


cdef inline double imputed(const Scale* scale, bint sequential) noexcept nogil:
    """A missing value: the last one, pulled to the mean as far as the column's past suggests."""
    if scale.variance <= 0:
        return scale.last
    cdef double persistence = max(1.0 - 0.5 * scale.step_variance / scale.variance, 0.0)
    return scale.mean + sequential * persistence * (scale.last - scale.mean)


cdef inline void scale_start(Scale* scale, double x) noexcept nogil:
    scale.last = scale.mean = x
    scale.lowest, scale.highest = LARGEST_VALUE, -LARGEST_VALUE
    open_window(scale)


cdef inline void open_window(Scale* scale) noexcept nogil:
    scale.window = 0.0
    scale.low = scale.high = scale.last
    scale.second_low, scale.second_high = LARGEST_VALUE, -LARGEST_VALUE


cdef inline bint scale_update(Scale* scale, double x) noexcept nogil:
    """Take in a usual value, and say whether it differs from the last."""
    cdef double deviation = x - scale.mean, step = x - scale.last
    cdef double squared = deviation * deviation + LEAST_VARIANCE
    cdef double rate = counted_rate(&scale.rows, SCALE_RATE)
    scale.mean += rate * deviation
    scale.row_variance += rate * (squared - scale.row_variance)
    scale.row_step_variance += rate * (step * step + LEAST_VARIANCE - scale.row_step_variance)
    if step == 0:
        if squared < 2.0 * LEAST_VARIANCE:
            scale.mean = x  # or it would decay through the slow subnormal numbers
        return False
    rate = counted_rate(&scale.changes, SCALE_RATE)
    scale.last = x
    scale.variance += rate * (squared - scale.variance)
    # The limit is for the step back from a far value.
    scale.step_variance += rate * (
        min(step * step + LEAST_VARIANCE, FAR * scale.variance + squared) - scale.step_variance
    )
    scale.peak = max(scale.peak * (1.0 - SCALE_RATE), squared)
    if x != scale.high:
        scale.second_high = max(scale.second_high, min(scale.high, x))
    if x != scale.low:
        scale.second_low = min(scale.second_low, max(scale.low, x))
    scale.low, scale.high = min(scale.low, x), max(scale.high, x)
    scale.window += 1.0
    return True


cdef double scale_review(Scale* scale) noexcept nogil:
    """After each window, start again from it if the statistics no longer describe the column.

    An exponential mean would need thousands of rows to forget a value of 1e19. Returns a value
    that lay apart from the rest, or else NaN.
    """
    cdef double low = scale.low, high = scale.high
    cdef double inner = max(scale.second_high - scale.second_low, 0.0)
    # Dixon's test: drop an extreme whose gap is wider than the range of the rest. A code for
    # "missing" is one value, so it goes however often it came. If both ends have such a gap, the
    # rest is what lies between them.
    cdef double above = high - scale.second_high, below = scale.second_low - low
    cdef bint both = 0 < LARGE * inner < min(above, below)
    cdef double stray = NAN
    if both or 0 < OFF_TIE * (scale.second_high - low) < above:
        stray, high = high, scale.second_high
    if both or 0 < OFF_TIE * (scale.high - scale.second_low) < below:
        stray, low = low, scale.second_low
    cdef double squared = square(high - low) + LEAST_VARIANCE
    # Early on, one value weighs more in the variance, and is believed more readily.
    cdef bint is_stale = scale.variance > FAR * square(scale.changes * SCALE_RATE) * squared
    scale.lowest, scale.highest = min(scale.lowest, low), max(scale.highest, high)
    # A quiet spell, such as a night, must outlast the windows that came before it.
    scale.support = min(scale.support + (-1.0 if is_stale else 1.0), PATIENCE + 1.0)
    if scale.support < 0:
        scale.mean = 0.5 * (low + high)
        scale.variance = scale.row_variance = squared / 12.0  # exact: a uniform variance
        scale.step_variance = min(scale.step_variance, squared)
        scale.row_step_variance = min(scale.row_step_variance, 2.0 * scale.variance)
        scale.peak, scale.support = squared, 0.0
        scale.rows = scale.changes = WINDOW
    open_window(scale)
    return stray
