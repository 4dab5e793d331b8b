# The weights on top: one for each weight vector of each pool, which is called a member.
# Uses core/lanes, core/limits, core/weights, core/losses, pools/constants, pools/pool_update.

cdef struct Members:
    double* weights
    const double* predictions
    const double* is_used  # 1 or 0
    int count
    double share  # the weight that each is given anew at every row


cdef inline double top_mix(const double* top, const double* members, int count) noexcept nogil:
    cdef vec total = splat(0.0)
    cdef int block
    for block in range(count // GROUP):
        total += load_group(top + block * GROUP) * load_group(members + block * GROUP)
    return lane_sum(total)


cdef inline void top_update(Members members, Observation row) noexcept nogil:
    """Exponential weights with a fixed share.

    The share is added before the loss is applied. So a member that is far off gets nothing from
    it, and one that has recovered is back after a few good rows.
    """
    cdef vec weights[N_MEMBERS]
    cdef vec guess, factor, is_used, squared, total = splat(0.0)
    cdef double scale
    cdef int block
    for block in range(members.count // GROUP):
        guess = load_group(members.predictions + block * GROUP)
        is_used = load_group(members.is_used + block * GROUP)
        if row.logistic:
            factor = lane_power(label_probability(guess, row.target), row.learning_rate)
        else:
            # Just after a change the learning rate is low. The second factor still tells a member
            # that is back at the usual noise from one that is not.
            squared = (row.target - guess) * (row.target - guess)
            factor = fourth_power(heavy_tailed(squared * row.learning_rate, row.variance))
            factor *= reciprocal(
                1.0 + lane_min(squared * row.outlier_rate, splat(1.0 / LEAST_WEIGHT))
            )
        weights[block] = reweighed(
            load_group(members.weights + block * GROUP) + members.share * is_used, factor, is_used
        )
        total += weights[block]
    scale = 1.0 / lane_sum(total)
    for block in range(members.count // GROUP):
        store_group(members.weights + block * GROUP, weights[block] * scale)
