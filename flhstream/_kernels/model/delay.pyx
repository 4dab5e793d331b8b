# Labels that arrive late. After each label a snapshot keeps what every member would predict, as a
# linear function of the features. When the label of the row `gap` on arrives, the members are
# judged by that snapshot, which is what the user was really served.
# Uses core/lanes, core/limits, core/losses, statistics/constants, statistics/lags, pools/constants,
# pools/pool, pools/mixture, model/state.

cdef struct Term:
    double last  # the last label for the constant term, or a feature's last value
    double members[N_MEMBERS + 1]  # the last is their mixture


cdef inline Py_ssize_t snapshot_size(Py_ssize_t n_features) noexcept nogil:
    """In doubles: a Lags, the constant Term and one Term for each feature."""
    return (sizeof(Lags) + (1 + n_features) * sizeof(Term)) // 8


cdef inline Py_ssize_t n_snapshots(Py_ssize_t gap) noexcept nogil:
    return gap if gap > 1 else 0


cdef inline Lags* snapshot_at(const Model* model, Shape shape, int64_t round) noexcept nogil:
    return <Lags*> (model.snapshots + (round % model.gap) * snapshot_size(shape.n_features))


cdef inline Term* terms_of(Lags* snapshot) noexcept nogil:
    return <Term*> (snapshot + 1)


cdef void take_snapshot(Model* model, Shape shape) noexcept nogil:
    """Take the snapshot of the round just played. The first stands for all the earlier ones."""
    cdef Lags* snapshot = snapshot_at(model, shape, model.cover.round - 1)
    cdef Term* terms = terms_of(snapshot)
    cdef size_t size = 8 * snapshot_size(shape.n_features)
    cdef double amounts[N_VECTORS]
    cdef Py_ssize_t j, member
    memset(snapshot, 0, size)
    snapshot[0] = model.state.lags
    model.contexts[(model.cover.round - 1) % model.gap] = model.state.context
    terms[0].last = model.state.label.last
    for j in range(shape.n_features):
        terms[1 + j].last = model.scales[j].last
    for member in range(N_MEMBERS):
        if not model.is_member[member]:
            continue
        for j in range(N_VECTORS):
            amounts[j] = j == member % N_VECTORS
        add_linear_form(
            model, shape, member // N_VECTORS, amounts, terms.members + member, sizeof(Term) // 8
        )
    for j in range(1 + shape.n_features):
        terms[j].members[N_MEMBERS] = top_mix(model.state.top, terms[j].members, N_MEMBERS)
    if model.cover.round == 2:
        for j in range(model.gap):
            memmove(snapshot_at(model, shape, j), snapshot, size)
            model.contexts[j] = model.state.context


cdef double replay_snapshot(
    Model* model,
    Shape shape,
    int64_t round,  # in which the row is learned
    double* served,  # out
) noexcept nogil:
    """Set `served` to what each member and the mixture predicted for the row in hand.

    CHANGES is set to learn across the same gap. Returns the label that its changes start from.
    """
    cdef Lags* snapshot = snapshot_at(model, shape, round)
    cdef Term* terms = terms_of(snapshot)
    cdef double* changes = feature_changes(model)
    cdef double origin = model.pools[LEVEL].origin
    cdef bint logistic = shape.task == CLASSIFICATION
    cdef Py_ssize_t j, member
    for j in range(shape.n_features):
        changes[j] = model.pools[LINEAR].inputs[1 + j] - terms[1 + j].last
    for member in range(N_MEMBERS + 1):
        served[member] = terms[0].members[member]
        for j in range(shape.n_features):
            served[member] += terms[1 + j].members[member] * changes[j]
        if logistic:
            served[member] = scalar_sigmoid(clip(served[member], LARGEST_LOGIT))
        else:
            served[member] = clip(served[member] + (terms[0].last - origin), 4 * LARGEST_VALUE)
    return predict_changes_from(model, shape, terms[0].last, snapshot[0])


cdef double predict_changes_from(Model* model, Shape shape, double last, Lags lags) noexcept nogil:
    cdef Pool* pool = model.pools + CHANGES
    cdef double origin = model.pools[LEVEL].origin
    cdef double unused[N_VECTORS]
    set_label_inputs(model, shape, last, lags)
    model.pools[LEVEL].origin = model.pools[LINEAR].origin = origin
    if has_pool(shape, CHANGES):
        pool_predict(pool, pool.size, model.table[0], shape.task == CLASSIFICATION, unused)
    return 0.0 if shape.task == CLASSIFICATION else last
