# The two simple predictors that a model is guaranteed against, the last label and FLH-FTL, and the
# safeguard that mixes them with its self-tuning prediction. Only a sequential model has them.
# Uses core/limits, core/losses, statistics/scale, pools/constants, guarantee/constants,
# guarantee/leading_history, guarantee/safeguard, model/state.

cdef enum:
    # The simple predictors are members of the weights on top too, before those of the pools.
    LAST_LABEL_MEMBER = 0
    HISTORY_MEMBER = 1


cdef inline double repeat_share(const LastLabel* last) noexcept nogil:
    """The chance that a label equals the one before, by Krichevsky and Trofimov's estimator."""
    return (last.repeats + 0.5) / (last.rows + 1.0)


cdef inline void set_simple_members(
    const Model* model, Shape shape, double* members
) noexcept nogil:
    """A classifier gives the last label the probability with which labels have repeated."""
    cdef const Shared* state = model.state
    cdef double origin = model.pools[LEVEL].origin, last = state.last_label.value
    if not shape.sequential:
        return
    if shape.task == CLASSIFICATION:
        last = label_chance(repeat_share(&state.last_label), last)
    members[LAST_LABEL_MEMBER] = last - origin
    members[HISTORY_MEMBER] = state.history.prediction - origin


cdef void set_simple_scores(const Model* model, Shape shape, double* scores) noexcept nogil:
    """The same for a linear form, in which a classifier's are log odds."""
    cdef int member
    set_simple_members(model, shape, scores)
    for member in range(2 if shape.task == CLASSIFICATION and shape.sequential else 0):
        scores[member] = logit(scores[member])


cdef inline double label_reach(const Model* model, Shape shape) noexcept nogil:
    """How far a prediction may leave the labels' range: the further, the more it explains.

    With a delay, it has to explain the steps of all the rows in between.
    """
    cdef const Shared* state = model.state
    cdef double explained = state.label.step_variance / (state.noise.variance + LEAST_VARIANCE)
    cdef double reach = EARNED_REACH * model.lateness * sqrt(explained)
    if shape.n_features:
        reach = max(reach, FEATURES_REACH * looseness(&state.label))
    return min(reach, REACH) * (state.history.high - state.history.low)


cdef inline void apply_safeguard(Model* model, Shape shape, const double* members) noexcept nogil:
    """Set `output` from `prediction`."""
    cdef const LeadingHistory* history = &model.state.history
    cdef double* safeguarded = model.safeguarded
    cdef double margin, low, high
    model.output = model.prediction
    if not shape.sequential:
        return
    safeguarded[SELF_TUNING] = model.prediction
    if shape.task != CLASSIFICATION:
        margin = label_reach(model, shape)
        low, high = history.low - margin, history.high + margin
        safeguarded[SELF_TUNING] = max(min(model.prediction, high), low)
    safeguarded[LAST_LABEL] = model.pools[LEVEL].origin + members[LAST_LABEL_MEMBER]
    safeguarded[LEADING_HISTORY] = model.pools[LEVEL].origin + members[HISTORY_MEMBER]
    model.output = safeguard_mix(&model.state.safeguard, safeguarded)


cdef void safeguard_linear_form(const Model* model, Shape shape, double* form) noexcept nogil:
    """Mix the simple predictors into the self-tuning prediction's score and slopes."""
    cdef const Safeguard* safeguard = &model.state.safeguard
    cdef double scores[N_VECTORS]
    cdef double origin = model.pools[LEVEL].origin
    cdef Py_ssize_t j
    if not is_alarmed(safeguard):
        return
    set_simple_scores(model, shape, scores)
    cdef double[N_SAFEGUARDED] members = [
        form[0], origin + scores[LAST_LABEL_MEMBER], origin + scores[HISTORY_MEMBER]
    ]
    form[0] = safeguard_mix(safeguard, members)
    for j in range(shape.n_features):
        form[1 + j] *= safeguard.weights[SELF_TUNING]


cdef void set_linear_range(
    const Model* model, Shape shape, double* low, double* high
) noexcept nogil:
    """Between these outputs, the self-tuning prediction is within its reach, and so is linear."""
    cdef const LeadingHistory* history = &model.state.history
    cdef double own = model.state.safeguard.weights[SELF_TUNING]
    cdef double reach = label_reach(model, shape)
    cdef double margin = own * reach - (1.0 - own) * (history.high - history.low)
    low[0], high[0] = -LARGEST_VALUE, LARGEST_VALUE
    if shape.sequential:
        low[0], high[0] = history.low - margin, history.high + margin


cdef void start_guarantee(Model* model, Shape shape) noexcept nogil:
    cdef bint logistic = shape.task == CLASSIFICATION
    safeguard_start(&model.state.safeguard)
    history_start_expert(model.table[0], model.history_row, 0, logistic, 0.0, 1.0)
    model.state.history.prediction = 0.5 * logistic


cdef inline void update_guarantee(Model* model, Shape shape, const Lesson* lesson) noexcept nogil:
    """A label that was set aside counts for nothing, but the cover moves on all the same."""
    cdef Shared* state = model.state
    cdef LastLabel* last = &state.last_label
    cdef bint logistic = shape.task == CLASSIFICATION
    if lesson.verdict != OUTLIER:
        if model.cover.round > 1:
            last.repeats, last.rows = last.repeats + (lesson.y == last.value), last.rows + 1.0
        last.value = lesson.y
    if not shape.sequential:
        return
    if lesson.verdict != OUTLIER and model.cover.round > 1:
        safeguard_update(&state.safeguard, lesson.safeguarded, logistic, lesson.y, lesson.weight)
    leading_history_update(
        &state.history, model.table[0], model.history_row, model.handover, logistic, last.value,
        lesson.weight,
    )


cdef inline void hand_over_guarantee(Model* model, Shape shape) noexcept nogil:
    if shape.sequential:
        leading_history_hand_over(
            &model.state.history, model.table[0], model.history_row, model.handover.slot,
            shape.task == CLASSIFICATION, model.state.last_label.value, 1.0 / model.cover.round,
        )
