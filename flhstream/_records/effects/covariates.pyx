# The slopes that the effects are learned together with: a ridge regression of what the slots'
# means leave of the label on what they leave of the covariates.
#
# The covariates are the kernel's slow terms, and then a record's numbers as the kernel took them,
# so that a glitch which it has set aside does no harm here.

cdef enum:
    # The vectors in `Mixed.covariates`.
    WEIGHTS = 0  # 1 for the label, and minus its slope for each covariate
    ORIGINS = 1  # which the means are counted from
    AVERAGES = 2  # over the recent rows
    VARIANCES = 3  # the last that the kernel gave
    REACHES = 4  # the largest deviation that a value's own slope is applied to
    N_COVARIATE_VECTORS = 5


cdef inline double* statistic(const Mixed* model, Py_ssize_t which) noexcept nogil:
    return model.covariates + which * model.width


cdef inline bint has_new_unit(const Mixed* model, Py_ssize_t j, double variance) noexcept nogil:
    """Whether its variance has leapt, or has shrunk so far that old rows would swamp the new."""
    cdef double last = statistic(model, VARIANCES)[j]
    return 0 < NEW_UNIT * last < variance or (
        0 < NEW_UNIT * variance * model.fit.gram_weight < gram_at(model.gram, j, j)
    )


cdef inline void doubt_effect(
    const Mixed* model, double* slot, const double* group, Py_ssize_t j
) noexcept nogil:
    """Before a covariate starts afresh: by the part that its slope has in the effect."""
    cdef double part = statistic(model, WEIGHTS)[j] * (slot[MEANS + j] - group[MEANS + j])
    slot[VARIANCE] += (slot[PRECISION] > 0) * square(clip(part, LARGEST_VALUE))


cdef void restart_covariate(const Mixed* model, Py_ssize_t j, double value) noexcept nogil:
    """Forget its slope and its means. The effects stay as they are."""
    cdef double weight = statistic(model, WEIGHTS)[j]
    cdef double* row
    cdef Py_ssize_t i, k, n_slots = model.n_slots
    for i in range(n_slots + model.n_groups):
        row = (slot_at(model, i) if i < n_slots else group_at(model, i - n_slots)) + MEANS
        row[0] = clip(row[0] + weight * row[j], LARGEST_SCORE)
        for k in range((model.stride - MEANS) // model.width):  # the means, and any own slopes
            row[k * model.width + j] = 0.0
    row = slot_at(model, LEVEL) + MEANS
    row[0] = clip(row[0] - weight * statistic(model, AVERAGES)[j], LARGEST_SCORE)
    gram_clear(model.gram, model.width, j)
    for k in range(N_COVARIATE_VECTORS):
        statistic(model, k)[j] = value * (k == ORIGINS)


cdef inline void centre_example(
    const Mixed* model, const Example* example, double* out
) noexcept nogil:
    """Count the row from the origins, and take in its covariates' sizes."""
    cdef double* origins = statistic(model, ORIGINS)
    cdef double* averages = statistic(model, AVERAGES)
    cdef double rate = max(1.0 / (model.fit.rows + 1.0), SLOPE_RATE), variance
    cdef Py_ssize_t j
    for j in range(FIRST_COVARIATE, model.width):
        variance = statistic(model, VARIANCES)[j] = example.variances[j]
        if model.has_own_slopes:
            statistic(model, REACHES)[j] = LARGEST_DEVIATION * sqrt(variance)
        if not variance:
            origins[j] = example.values[j]
    for j in range(model.width):
        out[j] = example.values[j] - origins[j]
        if fabs(out[j] - averages[j]) > LEAST_VARIANCE:  # or it would become subnormal, and slow
            averages[j] += rate * (out[j] - averages[j])


cdef inline double stand_in_variance(const Mixed* model, const Example* example) noexcept nogil:
    """What guessing the missing features adds to the variance of the error."""
    cdef double total = 0.0
    cdef Py_ssize_t j
    for j in range(FIRST_COVARIATE, model.width):
        if example.doubts[j]:
            total += square(clip(model.covariates[j] * sqrt(example.doubts[j]), LARGEST_VALUE))
    return total


cdef inline double intercept_of(const Mixed* model) noexcept nogil:
    """With the features at their origins, and the slow terms at their averages."""
    cdef double total = statistic(model, ORIGINS)[0] + effect_of(model, LEVEL, LEVEL)
    cdef Py_ssize_t j
    for j in range(1, model.n_groups):
        total += net_of_slopes(model, group_at(model, j) + MEANS)
    for j in range(1, FIRST_COVARIATE):
        total -= statistic(model, WEIGHTS)[j] * statistic(model, AVERAGES)[j]
    return total


cdef inline void add_to_gram(
    const Mixed* model, const Touch* touches, Py_ssize_t count, const double* rest, Miss miss
) noexcept nogil:
    """Before the slots learn the row.

    Here their means are hardly shrunk, so that what varies within a value outweighs what sets the
    values apart. Otherwise a wrong slope and small effects could go on bearing each other out.
    """
    cdef Fit* fit = model.fit
    cdef double within[MOST_WIDTH]
    cdef double variance = miss.variance, spread, share
    cdef const double* slot
    cdef const double* group
    cdef Py_ssize_t i
    memcpy(within, rest, 8 * model.width)
    for i in range(count):
        if touches[i].is_category:
            slot, group = slot_at(model, touches[i].slot), group_at(model, touches[i].group)
            spread = group[SPREAD] + slot[EXCESS] + WITHIN_SPREAD * unit_of_spread(model)
            share = own_share(slot[PRECISION], spread)
            add_scaled(within, slot + MEANS, model.width, touches[i].share - share)
            add_scaled(within, group + MEANS, model.width, share - touches[i].share)
            variance += shrunk_variance(slot, share, spread) - touches[i].variance
    cdef double precision = miss.weight / max(variance, miss.noise), root = sqrt(precision)
    for i in range(model.width):
        within[i] = clip(root * within[i], LARGEST_VALUE)
    gram_add(model.gram, within, model.width, 1.0)
    fit.gram_rows, fit.gram_weight = fit.gram_rows + 1.0, fit.gram_weight + precision


cdef void vouch_for_slopes(const Mixed* model, const Example* example) noexcept nogil:
    """Fill a blank Gram matrix as if the earlier rows had given the slopes that there are."""
    cdef Fit* fit = model.fit
    cdef double squares
    cdef Py_ssize_t j
    fit.gram_rows = min(fit.earlier_rows, MATURE_ROWS)
    fit.gram_weight = fit.gram_rows / fit.noise
    for j in range(FIRST_COVARIATE, model.width):
        squares = min(fit.gram_weight * example.variances[j], LARGEST_VALUE)
        model.gram[gram_row(j) + j] = squares
        model.gram[gram_row(j)] = -statistic(model, WEIGHTS)[j] * squares


cdef void solve_slopes(const Mixed* model, double span, double rows_passed) noexcept nogil:
    cdef double rows[(MOST_WIDTH + 1) * MOST_WIDTH]
    cdef double products[MOST_WIDTH]
    cdef double slopes[MOST_WIDTH]
    cdef Py_ssize_t inputs[MOST_WIDTH]
    cdef Cholesky factor = Cholesky(0, model.width, &rows[0], &inputs[0])
    cdef Fit* fit = model.fit
    cdef double kept = 1.0 - max(1.0 / (age_of(fit) + EARLY_ROWS), SLOPE_RATE) * rows_passed
    cdef double penalty
    cdef Py_ssize_t j
    fit.gram_rows *= kept
    kept *= min(MOST_PRECISION_PER_VISIT * fit.gram_rows / (fit.gram_weight * fit.noise), 1.0)
    fit.gram_weight *= kept
    fade(model.gram, gram_row(model.width), kept)
    for j in range(1, model.width):
        products[j], slopes[j] = gram_at(model.gram, j, 0), 0.0
        if j < FIRST_COVARIATE:
            penalty = 1.0 + SLOW_TERM_PENALTY * gram_at(model.gram, j, j)
        else:
            penalty = statistic(model, VARIANCES)[j] / (square(span) + LEAST_VARIANCE)
            penalty = SLOPE_PENALTY * min(penalty, OVERFLOWING)
        cholesky_add(&factor, model.gram, j, penalty)
    cholesky_solve(&factor, products, slopes)
    for j in range(1, model.width):
        model.covariates[j] = -slopes[j] if slopes[j] == slopes[j] else 0.0
