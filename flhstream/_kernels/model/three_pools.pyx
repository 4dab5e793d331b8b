# The first layer: how the pools LEVEL, CHANGES and LINEAR learn a row and start their newcomers.
# They are named one by one, not looped over, so that each call is compiled for its own size.
# Uses core/lanes, core/limits, statistics/constants, statistics/scale, statistics/autocorrelation,
# pools/constants, pools/pool_update, pools/newcomer, pools/mixture, model/constants, model/state,
# model/priors, model/guarantee, model/first_expert, model/layer.


cdef void start_top_weights(Model* model, Shape shape) noexcept nogil:
    """Slopes from a few rows can be far off, so at first the simple members have the say."""
    cdef double* top = model.state.top
    cdef double total = 0.0, rest = 1.0
    cdef int p, k
    for p in range(N_POOLS):
        for k in range(has_pool(shape, p) * (N_VECTORS if shape.sequential else 1)):
            top[first_member(p) + k] = 1.0 if p == LEVEL else FIRST_SLOPES_WEIGHT
    if shape.sequential:
        top[LAST_LABEL_MEMBER], top[HISTORY_MEMBER] = N_VECTORS, 1.0
    for k in range(N_MEMBERS):
        model.is_member[k] = top[k] > 0
        total += top[k]
    # Rounded to add up to exactly 1, so that a classifier starts without a favourite.
    for k in range(N_MEMBERS):
        top[k] = (top[k] / total + 1.0) - 1.0
        rest -= top[k]
    top[first_member(CHANGES if shape.sequential else LINEAR)] += rest


cdef inline double quickest_miss(const Model* model, int p, double target) noexcept nogil:
    """How far off a pool was, going by its weight vector that is quickest to follow a change."""
    return target - model.members[first_member(p) + N_VECTORS - 1]


cdef inline void update_pool(
    Model* model, Shape shape, int p, const Lesson* lesson, Observation row
) noexcept nogil:
    cdef double squared = lesson.weight * square(quickest_miss(model, p, row.target))
    if not has_pool(shape, p):
        return
    if p == CHANGES and lesson.note and not row.logistic:
        row.target = lesson.y - lesson.note.last
    learn_pool(model, model.pools + p, pool_size(shape, p), row, &model.state.noise, squared)


cdef inline void update_pools(Model* model, Shape shape, const Lesson* lesson) noexcept nogil:
    cdef Shared* state = model.state
    cdef double target = lesson.y - model.pools[LEVEL].origin
    cdef double error = target - lesson.served[MIXTURE], squared = lesson.weight * error * error
    cdef Observation row = observe(model, shape, lesson, &state.noise, target)
    cdef bint is_young = is_starting_up(model, shape)
    if not shape.sequential and lesson.verdict != REPEAT:
        autocorrelation_update(
            &state.autocorrelation,
            error / (0.5 if row.logistic else sqrt(state.noise.variance + LEAST_VARIANCE)),
        )
    if is_young:
        hold_back_first_expert(model)
    update_pool(model, shape, LEVEL, lesson, row)
    update_pool(model, shape, CHANGES, lesson, row)
    update_pool(model, shape, LINEAR, lesson, row)
    learn_noise(model, shape, lesson, &state.noise, squared)
    if is_young and model.cover.round > 1 and lesson.verdict != REPEAT:
        bound_early_noise(model, target, lesson.weight)
    reweigh_members(
        lesson,
        Members(
            &state.top[0], lesson.served, &model.is_member[0], n_members(shape),
            TOP_SHARE / (model.cover.round + TOP_SHARE_WAIT),
        ),
        row, &state.noise, squared,
    )


cdef inline bint has_diverged(const Model* model, Shape shape, double miss) noexcept nogil:
    """Whether a pool missed by far more than the labels vary, or was sure of the wrong class."""
    cdef const Scale* label = &model.state.label
    if shape.task == CLASSIFICATION:
        return fabs(miss) > 1.0 - 2.0 * exp(-LARGEST_LOGIT)
    return square(miss) > FAR * (label.variance + square(label.last - label.mean))


cdef inline void start_newcomer(
    Model* model, Shape shape, int p, const double* shares, double step
) noexcept nogil:
    """A pool that has diverged starts afresh, from the last label."""
    if not has_pool(shape, p):
        return
    cdef Newcomer newcomer = Newcomer(
        &model.state.top[first_member(p)],
        shares,
        has_diverged(model, shape, quickest_miss(model, p, step)),
        0.0 if p == CHANGES or shape.task == CLASSIFICATION else step,
        shape.task == CLASSIFICATION,
    )
    pool_hand_over(model.pools + p, pool_size(shape, p), model.table[0], model.handover, newcomer)


cdef inline void hand_over_pools(
    Model* model, Shape shape, const double* shares, double y
) noexcept nogil:
    cdef double step = y - model.pools[LEVEL].origin
    set_priors(model, shape)
    start_newcomer(model, shape, LEVEL, shares, step)
    start_newcomer(model, shape, CHANGES, shares, step)
    start_newcomer(model, shape, LINEAR, shares, step)
