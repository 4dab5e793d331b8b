# Labels that arrive late. The members are judged by what the user was really served, so each
# prediction leaves a note: what every member said, and the last row that it went by.
#
# With a delay that varies, `predict` takes the note, and the label finds it by its row's key. With
# a fixed delay the prediction may never be asked for. So the note is taken after each label, for a
# row whose features are unchanged, and holds each member's slopes too.
# Uses core/lanes, core/limits, core/losses, core/buffers, core/archive, statistics/constants,
# pools/constants, pools/pool, pools/mixture, model/constants, model/state, model/guarantee.


cdef struct Term:
    # What a note of a fixed delay holds for each feature. Any other holds the feature's change.
    double last
    double slopes[N_MEMBERS + 1]


cdef inline size_t note_size(Py_ssize_t n_features, bint has_slopes) noexcept nogil:
    return sizeof(Note) + n_features * (sizeof(Term) if has_slopes else sizeof(double))


cdef inline Note* note_at(const Notes* notes, Py_ssize_t i) noexcept nogil:
    return <Note*> (notes.data + i * notes.size)


cdef inline Note* note_of_round(const Model* model, int64_t round) noexcept nogil:
    """With a fixed delay: the one that was taken after that round, and serves `gap` rounds on."""
    return note_at(&model.notes, round % model.gap)


cdef inline Py_ssize_t n_fixed_notes(const Model* model) noexcept nogil:
    return model.gap if model.gap > 1 else 0


cdef inline Term* terms_of(const Note* note) noexcept nogil:
    return <Term*> (note + 1)


cdef void note_last_row(const Model* model, Note* note) noexcept nogil:
    note.round, note.last = model.cover.round, model.state.label.last
    note.lags, note.context = model.state.lags, model.state.context


cdef void note_every_row(Model* model, Shape shape) noexcept nogil:
    """After a label, with a fixed delay. The first note stands for all the earlier ones."""
    cdef Note* note = note_of_round(model, model.cover.round - 1)
    cdef Term* terms = terms_of(note)
    cdef double amounts[N_VECTORS]
    cdef Py_ssize_t j
    cdef int p, k, member
    memset(note, 0, model.notes.size)
    note_last_row(model, note)
    for p in range(N_POOLS):
        for k in range(N_VECTORS):
            member = first_member(p) + k
            if model.is_member[member]:
                memset(amounts, 0, sizeof(amounts))
                amounts[k] = 1.0
                add_linear_form(
                    model, shape, p, amounts, note.members + member, terms.slopes + member,
                    sizeof(Term) // 8,
                )
    set_simple_scores(model, shape, note.members)
    note.members[N_MEMBERS] = top_mix(model.state.top, note.members, N_MEMBERS)
    for j in range(shape.n_features):
        terms[j].last = model.scales[j].last
        terms[j].slopes[N_MEMBERS] = top_mix(model.state.top, terms[j].slopes, N_MEMBERS)
    for j in range(model.gap if model.cover.round == 2 else 0):
        memmove(note_at(&model.notes, j), note, model.notes.size)


cdef double key_of_row(Shape shape, const double* x, double id) noexcept nogil:
    """Its id, or else a sum of its features by factors that no two rows are likely to share."""
    cdef double key = 0.0
    cdef Py_ssize_t j
    if not isnan(id):
        return id
    for j in range(shape.n_features):
        if not isnan(x[j]):
            key += clip(x[j], LARGEST_VALUE) / sqrt(j + 1.5)  # exact: saved notes have these keys
    return key


cdef void compact_notes(Notes* notes) noexcept nogil:
    cdef Py_ssize_t i, count = 0
    for i in range(notes.first, notes.end):
        if note_at(notes, i).serial:
            memmove(note_at(notes, count), note_at(notes, i), notes.size)
            count += 1
    notes.first, notes.end = 0, count


cdef bint reserve_notes(Notes* notes, Py_ssize_t count) noexcept nogil:
    cdef bint has_room = buffer_grow(&notes.memory, count * notes.size)
    notes.data = <char*> notes.memory.data
    return has_room


cdef void note_prediction(Model* model, Shape shape, const double* x, double id) noexcept nogil:
    """With a delay that varies. Without the memory there is no note."""
    cdef Notes* notes = &model.notes
    notes.counts.served += 1.0
    while notes.first < notes.end and (
        note_at(notes, notes.first).serial <= max(notes.counts.served - MOST_NOTES, 0.0)
    ):
        notes.first += 1
    if (notes.end + 1) * notes.size > notes.memory.size:
        compact_notes(notes)
        if not reserve_notes(notes, notes.end + notes.end // 2 + 2):
            return
    cdef Note* note = note_at(notes, notes.end)
    notes.end += 1
    note.serial, note.key = notes.counts.served, key_of_row(shape, x, id)
    note_last_row(model, note)
    memcpy(note.members, model.members, sizeof(note.members))
    memcpy(note + 1, feature_changes(model), 8 * shape.n_features)


cdef const Note* find_by_key(Model* model, double key) noexcept nogil:
    """Use up the oldest note that has the key, and set `tick` and the gap."""
    cdef Notes* notes = &model.notes
    cdef double serial = notes.counts.served + 1.0, late = 0.0
    cdef Note* note = NULL
    cdef Py_ssize_t i
    for i in range(notes.first, notes.end):
        if note_at(notes, i).serial and note_at(notes, i).key == key:
            note = note_at(notes, i)
            serial, late, note.serial = note.serial, model.cover.round - note.round, 0.0
            break
    notes.counts.served = max(notes.counts.served, serial)
    if isnan(model.time) or model.state.clock.step <= 0:
        model.tick = floor(clip(serial + notes.counts.offset, 1e15))  # exact: ticks stay whole
    notes.counts.delay += max(1.0 / model.cover.round, SCALE_RATE) * (
        late + LEAST_VARIANCE - notes.counts.delay
    )
    set_gap(model, 1.0 + notes.counts.delay)
    return note if late and note.round > 1 else NULL


cdef inline const Note* find_note(
    Model* model, Shape shape, const double* x, double id
) noexcept nogil:
    """Of the row being learned. NULL if there is none, or if no label has come in between."""
    if model.notes.by_key:
        return find_by_key(model, key_of_row(shape, x, id))
    if model.gap > 1 and model.cover.round > 1:
        return note_of_round(model, model.cover.round)
    return NULL


cdef void replay_note(
    Model* model,
    Shape shape,
    const Note* note,
    double* served,  # out: what each member, and then their mixture, predicted for the row in hand
) noexcept nogil:
    """The pool CHANGES is also set to learn across the same gap."""
    cdef const Term* terms = terms_of(note)
    cdef Pool* pool = model.pools + CHANGES
    cdef double* changes = feature_changes(model)
    cdef double origin = model.pools[LEVEL].origin
    cdef double unused[N_VECTORS]
    cdef bint logistic = shape.task == CLASSIFICATION, has_slopes = not model.notes.by_key
    cdef Py_ssize_t j, member
    for j in range(shape.n_features):
        changes[j] = feature_values(model)[j] - terms[j].last if has_slopes else (
            (<const double*> terms)[j]
        )
    for member in range(N_MEMBERS + 1):
        served[member] = note.members[member]
        for j in range(shape.n_features if has_slopes else 0):
            served[member] += terms[j].slopes[member] * changes[j]
        if not logistic:
            served[member] = clip(served[member] + (note.last - origin), LARGEST_SCORE)
        elif has_slopes:
            served[member] = scalar_sigmoid(clip(served[member], LARGEST_LOGIT))
    set_label_inputs(model, shape, note.last, note.lags)
    model.pools[LEVEL].origin = model.pools[LINEAR].origin = origin
    if has_pool(shape, CHANGES):
        pool_predict(pool, pool.size, model.table[0], logistic, unused)


cdef int list_notes(Model* model, Archive* archive) except -1:
    cdef Notes* notes = &model.notes
    cdef PartHead head
    if notes.by_key:
        compact_notes(notes)
        archive_structs(archive, b"note counts", &notes.counts, 1, sizeof(NoteCounts))
        set_gap(model, 1.0 + max(notes.counts.delay, 0.0))
    if notes.by_key and archive.direction == READING:
        if archive_find(archive, b"notes", &head) != NULL:
            notes.end = min(head.rows, <uint32_t> MOST_NOTES)
            if not reserve_notes(notes, notes.end):
                raise MemoryError("no memory for the model's notes")
        if not notes.counts.served:  # the model was saved without notes, and its ticks go on
            notes.counts.offset = model.state.clock.tick
    return archive_structs(archive, b"notes", notes.data, notes.end, notes.size)


cdef int copy_notes(Model* wide, Model* model) except -1:
    """Into a model with more features."""
    cdef Py_ssize_t i
    if model.notes.by_key:
        compact_notes(&model.notes)
        if not reserve_notes(&wide.notes, model.notes.end):
            raise MemoryError("no memory for the model's notes")
    for i in range(model.notes.end):
        memcpy(note_at(&wide.notes, i), note_at(&model.notes, i), model.notes.size)
    wide.notes.counts, wide.notes.end = model.notes.counts, model.notes.end
    set_gap(wide, model.lateness)
    return 0
