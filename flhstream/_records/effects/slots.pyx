# The slow learner of categories, calendar fields, words and sparse features: a linear mixed model,
#
#     label = level + slopes · features + the effects of the row's values + noise.
#
# Each value has a slot, which holds its mean of the label and of every feature, less what the
# row's other values explain. Its effect is the label's mean less the slopes times the features'
# means, and the slopes are learned from what those means leave. That is the within estimator of
# panel data, and for one column it equals a ridge regression on one-hot values.
#
# The values of one column are a group. Their means shrink towards the group's centre, as far as
# the variance among them calls for. The level is a slot too, which every row visits.

cdef enum:
    # A slot's numbers. Its means follow, as a vector: the label's, and then the covariates'.
    PRECISION = 0  # of all its visits, which sets the shrinkage; 0 in a slot that is new
    VARIANCE = 1  # of its means, which drift adds to
    TREND = 2  # a recent mean of its rows' errors, in standard deviations
    EXCESS = 3  # what it adds to its group's spread, if it lies far from the rest
    MEANS = 5
    # A group's. Its centre follows, where a slot has its means.
    SPREAD = 0  # the variance among its effects
    DRIFT = 1
    AGREEMENT = 2  # a recent mean of its values' errors times their trends
    # A kernel from an older format is used to effects with another zero and unit. Otherwise 0.
    OFFSET = 3
    SCALE = 4

cdef enum:
    LEVEL = 0  # its slot and its group

cdef enum:
    # What is known of a slot, whatever the target.
    VISITS = 0
    LAST_VISIT = 1
    LARGEST = 2  # of a sparse feature's values
    N_USAGE_NUMBERS = 3


cdef struct Touch:
    # One slot in one row.
    Py_ssize_t slot  # -1 for a value that has not been learned, which stands at the centre
    Py_ssize_t group
    Py_ssize_t input
    Py_ssize_t owner  # as in `Vocabulary`
    double value  # 1 for a category; a word's count; a sparse feature over its largest so far
    bint is_category
    # For the target in hand.
    double share  # of its own means, against the centre
    double variance  # of its effect times its value
    double own_term  # what its own slopes add


cdef struct Miss:
    # Of the mixed model's own prediction.
    double error
    double variance  # that was to be expected of it
    double noise  # the part of that which no slot accounts for
    double weight  # under 1 for a large error


cdef struct Fit:
    double rows  # that it has learned, from the first label that differed
    double earlier_rows  # that its effects had learned in an older format
    double has_origin
    double noise  # a variance; for a classifier, the reciprocal of the mean curvature
    double mean_weight  # of the recent rows, which the noise is for
    double next_review  # in rows
    double gram_rows  # the faded count of rows in the Gram matrix
    double gram_weight  # and their faded precision


cdef struct Mixed:
    # A view of the arrays of `Effects`.
    Fit* fit
    double* slots
    double* groups
    double* covariates  # a vector for each of the statistics in covariates.pyx
    double* gram
    Py_ssize_t n_slots
    Py_ssize_t n_groups
    Py_ssize_t n_covariates  # apart from the slow terms
    Py_ssize_t width  # of a vector, in whole quads
    Py_ssize_t stride  # of slots and groups
    bint has_own_slopes
    bint is_logistic


cdef struct Example:
    # A row to learn.
    double values[MOST_WIDTH]  # a vector
    double variances[MOST_WIDTH]  # as in `Taken`, for each covariate
    double doubts[MOST_WIDTH]
    double weight
    double span
    double row  # its number, as in `usage`
    const double* usage


cdef inline double* slot_at(const Mixed* model, Py_ssize_t slot) noexcept nogil:
    return model.slots + slot * model.stride


cdef inline double* group_at(const Mixed* model, Py_ssize_t group) noexcept nogil:
    return model.groups + group * model.stride


cdef inline double age_of(const Fit* fit) noexcept nogil:
    return fit.rows + fit.earlier_rows


cdef inline double unit_of_spread(const Mixed* model) noexcept nogil:
    """A rare class makes the noise of log odds large, and says nothing of the effects' size."""
    return 1.0 if model.is_logistic else model.fit.noise


cdef inline double own_share(double precision, double spread) noexcept nogil:
    """How far a mean with this precision is believed against its group's centre."""
    cdef double odds = min(precision * spread, LARGEST_VALUE)
    return odds / (1.0 + odds)


cdef inline double share_of(const Mixed* model, Py_ssize_t slot, Py_ssize_t group) noexcept nogil:
    if group == LEVEL:
        return 1.0
    if slot < 0:
        return 0.0
    cdef const double* numbers = slot_at(model, slot)
    return own_share(numbers[PRECISION], group_at(model, group)[SPREAD] + numbers[EXCESS])


cdef inline double net_of_slopes(const Mixed* model, const double* vector) noexcept nogil:
    """Its label, less the slopes times its covariates. The slopes come first in `covariates`."""
    return clip(dot(model.covariates, vector, model.width), LARGEST_VALUE)


cdef inline double distance_from_centre(
    const Mixed* model, const double* slot, const double* group
) noexcept nogil:
    return net_of_slopes(model, slot + MEANS) - net_of_slopes(model, group + MEANS)


cdef inline double effect_of(const Mixed* model, Py_ssize_t slot, Py_ssize_t group) noexcept nogil:
    """Against its group's centre, which is part of the intercept."""
    if slot < 0:
        return 0.0
    return share_of(model, slot, group) * distance_from_centre(
        model, slot_at(model, slot), group_at(model, group)
    )


cdef inline double input_of(const Mixed* model, Py_ssize_t slot, Py_ssize_t group) noexcept nogil:
    """The effect as the kernel gets it."""
    cdef const double* row = group_at(model, group)
    cdef double effect = effect_of(model, slot, group)
    return row[OFFSET] + effect / row[SCALE] if row[SCALE] else effect


cdef inline double total_effect(
    const Mixed* model, const Touch* touches, Py_ssize_t count
) noexcept nogil:
    """Of a row's values. The first touch is the level's, and does not count."""
    cdef double total = 0.0
    cdef Py_ssize_t i
    for i in range(1, count):
        total += touches[i].value * effect_of(model, touches[i].slot, touches[i].group)
    return total


cdef inline double shrunk_variance(const double* slot, double share, double spread) noexcept nogil:
    return square(share) * slot[VARIANCE] + square(1.0 - share) * spread


cdef inline double let_drift(
    const Mixed* model, const Touch* touch, const Example* example
) noexcept nogil:
    """Bring a slot up to this row, and return the variance of its part in the prediction."""
    cdef double* slot = slot_at(model, touch.slot)
    cdef const double* group = group_at(model, touch.group)
    cdef const double* usage = example.usage + touch.slot * N_USAGE_NUMBERS
    cdef double noise = model.fit.noise, unit = unit_of_spread(model)
    cdef double most = MOST_PRECISION_PER_VISIT * max(min(usage[VISITS], age_of(model.fit)), 1.0)
    if slot[PRECISION]:
        slot[PRECISION] = min(slot[PRECISION], most / noise)
        slot[VARIANCE] = max(slot[VARIANCE], noise / min(most, MOST_VISITS))
        if fabs(slot[TREND]) > SIGNIFICANT_TREND or group[AGREEMENT] > SIGNIFICANT_AGREEMENT:
            slot[VARIANCE] = max(slot[VARIANCE], unit)  # its past now counts for one visit
        slot[VARIANCE] += unit * group[DRIFT] * max(example.row - usage[LAST_VISIT], 0.0)
    cdef double share = share_of(model, touch.slot, touch.group)
    return square(touch.value) * shrunk_variance(slot, share, group[SPREAD] + slot[EXCESS])


cdef inline double subtract_means(
    const Mixed* model,
    Touch* touches,  # out: their shares and variances
    Py_ssize_t count,
    const Example* example,
    double* rest,  # in: the row's vector; out: what its values' means leave of it
) noexcept nogil:
    """Returns the variance of what was subtracted from the label."""
    cdef double total = 0.0
    cdef Touch* touch
    cdef Py_ssize_t i
    for i in range(count):
        touch = touches + i
        touch.variance = let_drift(model, touch, example)
        touch.share = share_of(model, touch.slot, touch.group)
        add_scaled(
            rest, slot_at(model, touch.slot) + MEANS, model.width, -touch.value * touch.share
        )
        add_scaled(
            rest, group_at(model, touch.group) + MEANS, model.width,
            touch.value * (touch.share - 1.0),
        )
        total += touch.variance
    return total


cdef inline void follow_drift(
    const Mixed* model, const Touch* touch, double surprise
) noexcept nogil:
    """A filter that drifts at the right rate has errors without autocorrelation."""
    cdef double* slot = slot_at(model, touch.slot)
    cdef double* group = group_at(model, touch.group)
    cdef double most = MOST_LEVEL_DRIFT if touch.group == LEVEL else MOST_DRIFT
    surprise *= clip(touch.value, 1.0)
    group[DRIFT] *= exp(DRIFT_STEP * surprise * slot[TREND])
    group[DRIFT] = min(max(group[DRIFT], LEAST_DRIFT), most)
    group[AGREEMENT] += AGREEMENT_RATE * (surprise * slot[TREND] - group[AGREEMENT])
    slot[TREND] += TREND_RATE * (surprise - slot[TREND])


cdef inline double precision_of(Miss miss, double value, double variance) noexcept nogil:
    """What the row says of one coefficient, whose product with `value` has this variance."""
    return miss.weight * square(value) / max(miss.variance - variance, miss.noise)


cdef inline double update_means(
    const Mixed* model, const Touch* touch, const double* rest, double precision
) noexcept nogil:
    """A Kalman step towards the row, less what its other values explain. Returns its gain."""
    cdef double* slot = slot_at(model, touch.slot)
    cdef const double* centre = group_at(model, touch.group) + MEANS
    cdef double gain = own_share(precision, slot[VARIANCE]) if slot[PRECISION] else 1.0
    cdef double pull = gain * (1.0 - touch.share), step = gain / touch.value
    cdef Py_ssize_t j
    slot[VARIANCE] = min(gain / precision, square(LARGEST_VALUE))
    slot[PRECISION] += precision
    for j in range(model.width):
        slot[MEANS + j] = clip(
            slot[MEANS + j] + step * rest[j] + pull * (centre[j] - slot[MEANS + j]), LARGEST_SCORE
        )
    return gain


cdef inline void measure_excess(const Mixed* model, const Touch* touch) noexcept nogil:
    """This gives the effects' distribution heavy tails."""
    cdef double* slot = slot_at(model, touch.slot)
    cdef const double* group = group_at(model, touch.group)
    cdef double usual = FAR_EFFECT * (group[SPREAD] + slot[VARIANCE])
    slot[EXCESS] = max(square(distance_from_centre(model, slot, group)) - usual, 0.0)


cdef inline double noise_rate(const Fit* fit) noexcept nogil:
    return max(EARLY_NOISE_RATE / (age_of(fit) + EARLY_ROWS), NOISE_RATE)


cdef inline void update_noise(
    const Mixed* model, double ratio, const Example* example
) noexcept nogil:
    """Scale the noise so that its errors, or a classifier's curvatures, have a mean ratio of 1."""
    cdef Fit* fit = model.fit
    cdef double factor = 1.0 + noise_rate(fit) * (ratio - 1.0)
    fit.noise = fit.noise / factor if model.is_logistic else fit.noise * factor
    fit.noise = min(
        max(fit.noise, LEAST_NOISE * square(example.span) + LEAST_VARIANCE), square(LARGEST_VALUE)
    )
