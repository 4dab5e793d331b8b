# With nonlinear=True, each value of a category also has a slope of its own in each number. It is
# added to the common one, and shrinks towards 0 as an effect does towards its centre.
#
# The slope applies to the number's distance from the value's own mean of it. The slot's mean of
# the label is taken over the same rows, so the two fit together as in a simple regression.

cdef enum:
    # The vectors of a slot, from its means on.
    SLOPES = 1
    SLOPE_PRECISIONS = 2
    PLAIN_MEANS = 3  # of the covariates, with nothing taken out
    N_VECTORS_WITH_SLOPES = 4
    SLOPE_SPREADS = 1  # after a group's centre: the variance among its own slopes


cdef struct OwnSlope:
    # One of them in one row.
    double deviation  # of the number, which it is multiplied by
    double size
    double variance  # of that product


cdef inline bint has_own_slopes(const Mixed* model, const Touch* touch) noexcept nogil:
    return model.has_own_slopes and touch.is_category and touch.slot >= 0


cdef inline double* vector_of(const Mixed* model, double* row, Py_ssize_t which) noexcept nogil:
    """Of a slot or a group."""
    return row + MEANS + which * model.width


cdef inline OwnSlope own_slope_in(
    const Mixed* model, const Touch* touch, Py_ssize_t j, double centred
) noexcept nogil:
    cdef double* slot = slot_at(model, touch.slot)
    cdef double* group = group_at(model, touch.group)
    cdef double spread = vector_of(model, group, SLOPE_SPREADS)[j]
    cdef double share = own_share(vector_of(model, slot, SLOPE_PRECISIONS)[j], spread)
    cdef double mean = statistic(model, AVERAGES)[j]
    mean += touch.share * (vector_of(model, slot, PLAIN_MEANS)[j] - mean)
    cdef double deviation = clip(centred - mean, statistic(model, REACHES)[j])
    return OwnSlope(
        deviation,
        share * vector_of(model, slot, SLOPES)[j],
        min((1.0 - share) * spread * deviation * deviation, square(LARGEST_VALUE)),
    )


cdef inline double own_slopes_term(
    const Mixed* model,
    const Touch* touch,  # in, with its share
    const double* centred,  # in: the row's vector, less the origins
    double* variance,  # out: that of the term is added to it
) noexcept nogil:
    cdef double total = 0.0
    cdef OwnSlope slope
    cdef Py_ssize_t j
    for j in range(FIRST_COVARIATE, model.width):
        slope = own_slope_in(model, touch, j, centred[j])
        total += slope.size * slope.deviation
        variance[0] += slope.variance
    return clip(total, LARGEST_VALUE)


cdef inline void update_own_slopes(
    const Mixed* model, const Touch* touch, const double* centred, Miss miss
) noexcept nogil:
    """Before the slot's means."""
    cdef double* slot = slot_at(model, touch.slot)
    cdef double* slopes = vector_of(model, slot, SLOPES)
    cdef double* precisions = vector_of(model, slot, SLOPE_PRECISIONS)
    cdef double added, most, target
    cdef OwnSlope slope
    cdef Py_ssize_t j
    for j in range(FIRST_COVARIATE, model.width):
        slope = own_slope_in(model, touch, j, centred[j])
        added = precision_of(miss, slope.deviation, slope.variance)
        if LEAST_VARIANCE < added < square(LARGEST_VALUE):
            most = MOST_VISITS * statistic(model, VARIANCES)[j] / model.fit.noise
            precisions[j] = min(precisions[j], most) + added
            target = slope.size + miss.error / slope.deviation
            slopes[j] += added / precisions[j] * (clip(target, LARGEST_VALUE) - slopes[j])


cdef inline void update_plain_means(
    const Mixed* model, const Touch* touch, const double* centred, double gain
) noexcept nogil:
    """After the slot's means, by their gain. The label's is to include the slot's own term."""
    cdef double* slot = slot_at(model, touch.slot)
    cdef double* means = vector_of(model, slot, PLAIN_MEANS)
    cdef Py_ssize_t j
    slot[MEANS] += gain * touch.own_term
    for j in range(FIRST_COVARIATE, model.width):
        means[j] += gain * (centred[j] - means[j])
