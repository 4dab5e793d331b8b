# What one column's far values have turned out to be: real, or glitches and codes for "missing".
#
# They are kept apart from the column's Scale, so that they stay far however often they come.
# Uses core/lanes, core/limits, statistics/constants, statistics/scale.

cdef struct Outliers:
    double count  # of those that were set aside
    double run  # far values since the last usual one; for a feature, repeats do not count
    double last  # the last value that was far, or that lay apart from its window
    double peak  # the largest squared deviation of those that were learned; 0 if there are none
    double learned  # the last of them
    double age  # changes since one was learned
    double gap  # the longest that `age` has been
    double has_code
    double code  # a value that is under suspicion, and is judged apart from the others
    double evidence[2]  # the log odds that the others are real, and that `code` is
    double announcements  # rare values of this feature in a row that came with a far label
    double is_effect  # the column is a learned effect, in the label's unit, and so never a glitch


cdef inline bint is_code(const Outliers* outliers, double x) noexcept nogil:
    return x == outliers.code and outliers.has_code != 0


cdef inline bint is_doubtful(const Scale* scale, const Outliers* outliers, double x) noexcept nogil:
    return (is_far(scale, x) or is_code(outliers, x)) and not outliers.is_effect


cdef void suspect(Outliers* outliers, double x, double evidence) noexcept nogil:
    if not is_code(outliers, x):
        outliers.has_code, outliers.code, outliers.evidence[1] = 1.0, x, evidence


cdef inline double far_variance(const Outliers* outliers) noexcept nogil:
    """What the far values that were learned add to the variance, if one came in each window."""
    return outliers.peak * (1.0 / WINDOW)


cdef inline double full_variance(const Scale* scale, const Outliers* outliers) noexcept nogil:
    return scale.variance + far_variance(outliers)


cdef inline bint has_events(const Scale* scale, const Outliers* outliers) noexcept nogil:
    """Whether the column is mostly still, or has far values that came in more than one window."""
    return scale.variance > 2.0 * scale.row_variance or (outliers.peak > 0 and outliers.gap > 0)


cdef inline double extrapolation(
    const Scale* scale, const Outliers* outliers, double x
) noexcept nogil:
    """How far x lies beyond all the values that were learned, as a ratio of squares."""
    return square(x - scale.mean) / (max(scale.peak, outliers.peak) + LEAST_VARIANCE)


cdef void learn_far_value(Scale* scale, Outliers* outliers, double x) noexcept nogil:
    outliers.peak = max(outliers.peak, square(x - scale.mean))
    outliers.gap, outliers.age = max(outliers.gap, outliers.age), 0.0
    scale.last = outliers.learned = x


cdef void review_column(Scale* scale, Outliers* outliers) noexcept nogil:
    """At the end of a window of usual values."""
    cdef double stray = scale_review(scale)
    if not isnan(stray):
        if stray == outliers.last:
            suspect(outliers, stray, 0.0)
        outliers.last = stray
    outliers.age += WINDOW * (outliers.peak > 0)
    if outliers.age > FAR_VALUE_MEMORY * (outliers.gap + 1.0 / SCALE_RATE):
        outliers.peak, outliers.gap, outliers.age = 0.0, outliers.age, 0.0
