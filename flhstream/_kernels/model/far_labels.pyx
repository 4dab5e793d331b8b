# What to make of a far label. It is data, unless no reader would believe it.
# Uses core/lanes, core/limits, statistics/constants, statistics/scale, statistics/outliers,
# model/constants, model/state, model/guarantee.


cdef double[4] INTEGER_LIMITS = [2.0 ** 15, 2.0 ** 16, 2.0 ** 31, 2.0 ** 32]  # exact: or one less
cdef double[3] LAST_DIGITS = [1.0, 0.1, 0.01]  # exact: as in 999, 999.9 and 999.99
cdef const double LEAST_NINES = 99.5  # exact: 99.9 and -99 are codes, but 99 is a price
cdef const double LEAST_FILL_VALUE = 1e15  # exact: such as 1e20, or the limit of 64 bits


cdef bint has_code_digits(double y) noexcept nogil:
    """Whether y is written as codes for "missing" are: all nines, or the limit of a number type."""
    cdef double size = fabs(y), limit, digit
    if not LEAST_NINES - (y < 0) < size < LEAST_FILL_VALUE:
        return size >= LEAST_FILL_VALUE
    cdef double shortfall = pow(10.0, ceil(log10(size))) - size  # exact: to the next power of ten
    for limit in INTEGER_LIMITS:
        if size == limit or size == limit - 1.0:
            return True
    for digit in LAST_DIGITS:
        if square(shortfall / digit - 1.0) < 1e-3:  # exact: it may have been a 32-bit float
            return True
    return False


cdef inline double label_excess(const Shared* state, double y) noexcept nogil:
    """The size of y, over that of the largest label so far."""
    cdef double deviation = sqrt(max(state.label.peak, state.label_outliers.peak))
    return fabs(y) / (fabs(state.label.mean) + deviation + LEAST_VARIANCE)


cdef bint is_label_code(const Shared* state, double y) noexcept nogil:
    """For a label that is far or under suspicion.

    Labels that often repeat are counts or list prices, among which 999 is less of a surprise.
    """
    cdef const Scale* label = &state.label
    cdef bint is_discrete = repeat_share(&state.last_label) > DISCRETE_SHARE
    if has_code_digits(y):
        return y < min(2.0 * label.mean, 0.0) or (
            label_excess(state, y) > (ABSURD_EXCESS if is_discrete else CODE_EXCESS)
        )
    return y < -LEAST_NINES and min(label.lowest, label.mean) >= 0 and not is_discrete and (
        is_code(&state.label_outliers, y)
    )


cdef inline bint is_far_label(const Model* model, Shape shape, double y) noexcept nogil:
    cdef const Shared* state = model.state
    return shape.task != CLASSIFICATION and (
        is_far(&state.label, y) or is_code(&state.label_outliers, y) and is_label_code(state, y)
    )


cdef Verdict screen_far_label(Model* model, double y, bint is_announced) noexcept nogil:
    cdef Scale* scale = &model.state.label
    cdef Outliers* outliers = &model.state.label_outliers
    cdef double squared = square(y - scale.mean), before = square(outliers.last - scale.mean)
    cdef bint recurs = outliers.count > 0 and squared < FAR * before and before < FAR * squared
    cdef bint is_a_code = is_label_code(model.state, y)
    outliers.run, outliers.last = outliers.run + 1.0, y
    if is_announced:
        outliers.run = 0.0
        return ANNOUNCED
    if outliers.run > (WINDOW if is_a_code else 1.0):
        outliers.has_code *= not is_a_code
        scale.support = 0.0
        return NEW_LEVEL
    cdef bint is_absurd = label_excess(model.state, y) > ABSURD_EXCESS * looseness(scale)
    if not is_a_code and (recurs or not is_absurd):
        return SPIKE
    outliers.count += 1.0
    note_set_aside(&model.set_aside, y)
    return OUTLIER


cdef void note_set_aside(SetAside* labels, double y) noexcept nogil:
    cdef int i
    for i in range(labels.count):
        if labels.values[i] == y:
            return
    if labels.count < MOST_WARNINGS:
        labels.values[labels.count] = y
        labels.count += 1


cdef list take_warnings(SetAside* labels):
    """One for each label that the user has not been told of."""
    cdef int first = labels.told, i
    labels.told = labels.count
    return [
        f"the label {labels.values[i]:.15g} was set aside and not learned: it is far from all the "
        "others, and looks like a glitch or a code for a missing value. If it is one, leave such "
        "labels out. `n_outliers` counts them."
        for i in range(first, labels.count)
    ]
