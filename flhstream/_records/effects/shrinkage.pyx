# Each group's centre and the variance among its effects, estimated from its slots (empirical
# Bayes, by MacKay's fixed point). So a column that says nothing soon has next to no effects.

cdef struct Tally:
    # Sums over a group's slots, of distances from the centre that are each times its share.
    double share
    double square  # of the effect
    double means[MOST_WIDTH]
    double slope_shares[MOST_WIDTH]
    double slope_squares[MOST_WIDTH]


cdef inline void tally_slot(
    const Mixed* model, double* slot, double* group, Tally* tally
) noexcept nogil:
    cdef double share = own_share(slot[PRECISION], group[SPREAD]), size
    cdef Py_ssize_t j
    size = share * distance_from_centre(model, slot, group)
    tally.share, tally.square = tally.share + share, tally.square + square(size)
    add_scaled(tally.means, slot + MEANS, model.width, share)
    add_scaled(tally.means, group + MEANS, model.width, -share)
    for j in range(FIRST_COVARIATE, model.width * model.has_own_slopes):
        share = own_share(
            vector_of(model, slot, SLOPE_PRECISIONS)[j], vector_of(model, group, SLOPE_SPREADS)[j]
        )
        size = vector_of(model, slot, SLOPES)[j]
        tally.slope_shares[j] += share
        tally.slope_squares[j] += square(share * size)


cdef inline void estimate_group(
    const Mixed* model, double* group, const Tally* tally, bint is_category
) noexcept nogil:
    """Words and sparse features have no centre: to be absent is their point of reference."""
    cdef double usual = max(EARLY_SPREAD / age_of(model.fit), USUAL_SPREAD) * unit_of_spread(model)
    group[SPREAD] = (tally.square + usual) / (tally.share + 1.0)
    if is_category:
        add_scaled(group + MEANS, tally.means, model.width, 1.0 / (tally.share + 1.0))


cdef inline void estimate_own_slopes(
    const Mixed* model, double* group, const Tally* tally
) noexcept nogil:
    cdef double each = USUAL_SLOPE_SPREAD * unit_of_spread(model) / max(
        (model.n_groups - 1) * model.n_covariates, 1
    )
    cdef double variance, usual
    cdef Py_ssize_t j
    for j in range(FIRST_COVARIATE, model.width):
        variance = statistic(model, VARIANCES)[j]
        usual = min(each / variance, square(LARGEST_VALUE)) if variance else 0.0
        vector_of(model, group, SLOPE_SPREADS)[j] = (
            (tally.slope_squares[j] + usual) / (tally.slope_shares[j] + 1.0)
        )
