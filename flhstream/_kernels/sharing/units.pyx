# The unit in which a key is compared with the others: about its mean step. A young key has had few
# steps, so a line through the other keys says what to expect of a key of its size.
# Uses core/lanes, core/limits, core/weights, sharing/constants, sharing/summary, sharing/sample.


cdef struct UnitPoint:
    # Of one key. A hash gives it a place among UNIT_KEYS.
    double time  # as SAMPLED_AT
    double salt
    double size
    double step_size
    double loss  # POOLED's, in its unit; 0 if unknown


cdef struct Units:
    # The line through the logarithms of the keys' sizes and mean steps.
    double usual  # the geometric mean of the steps; 0 while there has been none
    double size  # the logarithms' means
    double step
    double slope  # 0 if all keys move alike, and 1 if they move by shares of their size
    double variance  # about the line
    double loss  # the median; 0 if unknown
    double sizes[2]  # beyond these, a key is an odd one
    double steps[2]
    double old_size  # `size`, as it has been of late
    double of_index  # the line's unit at that size, so that new keys do not rescale the index
    double n_odd
    double n_keys  # among the points


cdef inline void units_add(
    UnitPoint* points, const Summary* key, double unit, double now
) noexcept nogil:
    cdef UnitPoint* point = points + mixed_bits(<uint64_t> key.salt) % UNIT_KEYS
    cdef double loss = key.losses[<int> POOLED] / square(unit) if unit else 0.0
    if key.step_size and (point.time != now or point.salt <= key.salt):
        point[0] = UnitPoint(now, key.salt, key.size, key.step_size, min(loss, LARGEST_VALUE))


cdef Py_ssize_t drop_far_points(
    double* values, double* others, Py_ssize_t count,
    double* limits,  # out: of the values that are kept, before their logarithm
) noexcept nogil:
    """Those far from the median value. Returns how many are left."""
    cdef double work[UNIT_KEYS]
    cdef Py_ssize_t i, kept = 0
    memcpy(work, values, 8 * count)
    cdef double centre = median(work, count)
    for i in range(count):
        work[i] = fabs(values[i] - centre)
    cdef double reach = FAR_UNIT_SPREADS * median(work, count) + FAR_UNIT
    for i in range(count):
        if fabs(values[i] - centre) <= reach:
            values[kept], others[kept], kept = values[i], others[i], kept + 1
    limits[0], limits[1] = exp(centre - reach), exp(min(centre + reach, LARGEST_EXPONENT))
    return kept


cdef double median_loss(const UnitPoint* points) noexcept nogil:
    cdef double losses[UNIT_KEYS]
    cdef Py_ssize_t i, count = 0
    for i in range(UNIT_KEYS):
        losses[count] = points[i].loss
        count += points[i].loss > 0
    return median(losses, count) if count else 0.0


cdef void fit_units(const UnitPoint* points, double ticks, Units* out) noexcept nogil:
    """By least squares, without the keys that are far from the rest in size or in step.

    `ticks` have passed since `out` was fitted.
    """
    cdef double sizes[UNIT_KEYS]
    cdef double steps[UNIT_KEYS]
    cdef double size = 0.0, step = 0.0, size_squares = 0.0, products = 0.0, step_squares = 0.0
    cdef Py_ssize_t i, count = 0
    for i in range(UNIT_KEYS):
        if points[i].size > 0 and points[i].step_size > 0:
            sizes[count], steps[count] = log(points[i].size), log(points[i].step_size)
            count += 1
    if not count:
        return
    out.n_keys = count
    count = drop_far_points(sizes, steps, count, out.sizes)
    count = drop_far_points(steps, sizes, count, out.steps)
    for i in range(count):
        size, step = size + sizes[i] / count, step + steps[i] / count
    for i in range(count):
        size_squares += square(sizes[i] - size) / count
        products += (sizes[i] - size) * (steps[i] - step) / count
        step_squares += square(steps[i] - step) / count
    cdef double slope = min(max(products / (size_squares + SIZE_DOUBT), 0.0), 1.0)
    cdef double variance = step_squares + slope * (slope * size_squares - 2.0 * products)
    cdef double kept = exp(-ticks * SIZE_FORGETTING) if out.usual else 0.0
    out.old_size = size + kept * (out.old_size - size)
    out.of_index = exp(clip(step + slope * (out.old_size - size), LARGEST_EXPONENT))
    out.usual, out.size, out.step, out.slope = exp(step), size, step, slope
    out.variance, out.loss, out.n_odd = max(variance, 0.0), median_loss(points), out.n_keys - count


cdef inline bint is_odd(const Units* units, const Summary* key, double step) noexcept nogil:
    """A small step is not odd, since a key may sit still."""
    return units.usual and (
        not units.sizes[0] <= key.size <= units.sizes[1] or step > units.steps[1]
    )


cdef inline double unit_of(const Units* units, const Summary* key, double step) noexcept nogil:
    """Its usual step, drawn towards the line as far as keys keep to that and its rows are few.

    A key that is further from the line than chance explains keeps its own.
    """
    cdef double expected = units.step, rate, doubt, share, own
    if key.size > 2.0 * LEAST_VARIANCE:
        expected += units.slope * (log(key.size) - units.size)
    if not step:
        return max(exp(expected), 1.0 / LARGEST_VALUE)
    rate = mean_rate(key.rows - 1.0, KEY_RATE)
    doubt = UNIT_DOUBT + rate
    share = doubt / (doubt + units.variance)
    own = log(step + share * LEAST_UNIT_SHARE * min(units.usual, key.size))
    share = doubt / (
        doubt + max(units.variance, square(expected - own) - square(CHANCE_UNIT * (1.0 + rate)))
    )
    return max(exp(own + share * (expected - own)), 1.0 / LARGEST_VALUE)
