# Labels that come late by varying amounts. Each prediction that is served leaves a note of what
# every member said, and of the last row that it went by. The members are then judged by the note
# whose key the label's row has. Of several such notes, the oldest is taken.
# Uses core/lanes, core/limits, core/buffers, core/archive, pools/constants, model/state,
# model/delay.

cdef enum:
    MOST_NOTES = 4096  # a note is dropped once so many later predictions have been served

cdef const double DELAY_RATE = 0.01


cdef inline size_t note_size(Shape shape) noexcept nogil:
    return sizeof(Note) + 8 * shape.n_features


cdef inline Note* note_at(const Notes* notes, Shape shape, Py_ssize_t i) noexcept nogil:
    return <Note*> (<char*> notes.memory.data + i * note_size(shape))


cdef double key_of_row(Shape shape, const double* x, double id) noexcept nogil:
    cdef double key = 0.0
    cdef Py_ssize_t j
    if not isnan(id):
        return id
    for j in range(shape.n_features):
        if not isnan(x[j]):
            key += clip(x[j], LARGEST_VALUE) / sqrt(j + 1.5)
    return key


cdef void compact_notes(Notes* notes, Shape shape) noexcept nogil:
    cdef Py_ssize_t i, count = 0
    for i in range(notes.first, notes.end):
        if note_at(notes, shape, i).serial:
            memmove(note_at(notes, shape, count), note_at(notes, shape, i), note_size(shape))
            count += 1
    notes.first, notes.end = 0, count


cdef void take_note(Model* model, Shape shape, const double* x, double id) noexcept nogil:
    """Of the prediction just made. Without the memory there is none."""
    cdef Notes* notes = &model.notes
    cdef Py_ssize_t j
    notes.counts.served += 1.0
    while notes.first < notes.end and (
        note_at(notes, shape, notes.first).serial <= max(notes.counts.served - MOST_NOTES, 0.0)
    ):
        notes.first += 1
    if (notes.end + 1) * note_size(shape) > notes.memory.size:
        compact_notes(notes, shape)
        if not buffer_grow(&notes.memory, (3 * notes.end // 2 + 4) * note_size(shape)):
            return
    cdef Note* note = note_at(notes, shape, notes.end)
    notes.end += 1
    note.serial, note.key, note.round = (
        notes.counts.served, key_of_row(shape, x, id), model.cover.round
    )
    note.last, note.lags, note.context = (
        model.state.label.last, model.state.lags, model.state.context
    )
    memcpy(note.members, model.members, 8 * N_MEMBERS)
    note.members[N_MEMBERS] = model.mixture
    for j in range(shape.n_features):
        (<double*> (note + 1))[j] = feature_changes(model)[j]


cdef const Note* find_note(Model* model, Shape shape, const double* x, double id) noexcept nogil:
    """Use up the note of the row being learned, and set `tick` and `gap`.

    Returns NULL if there is none, or if nothing has been learned since it was taken.
    """
    cdef Notes* notes = &model.notes
    cdef double key = key_of_row(shape, x, id), serial = notes.counts.served + 1.0, late = 0.0
    cdef Note* note = NULL
    cdef Py_ssize_t i
    for i in range(notes.first, notes.end):
        if note_at(notes, shape, i).serial and note_at(notes, shape, i).key == key:
            note = note_at(notes, shape, i)
            serial, late, note.serial = note.serial, model.cover.round - note.round, 0.0
            break
    notes.counts.served = max(notes.counts.served, serial)
    if isnan(model.time) or model.state.clock.step <= 0:
        model.tick = floor(clip(serial + notes.counts.offset, 1e15))
    notes.counts.delay += max(1.0 / model.cover.round, DELAY_RATE) * (
        late + LEAST_VARIANCE - notes.counts.delay
    )
    set_gap(model, 1.0 + notes.counts.delay)
    return note if late and note.round > 1 else NULL


cdef double replay_note(Model* model, Shape shape, const Note* note, double* served) noexcept nogil:
    """As `replay_snapshot`."""
    cdef bint logistic = shape.task == CLASSIFICATION
    cdef Py_ssize_t j
    memcpy(feature_changes(model), note + 1, 8 * shape.n_features)
    for j in range(N_MEMBERS + 1):
        served[j] = note.members[j] + (0.0 if logistic else note.last - model.pools[LEVEL].origin)
    return predict_changes_from(model, shape, note.last, note.lags)


cdef int list_notes(Model* model, Shape shape, Archive* archive) except -1:
    cdef Notes* notes = &model.notes
    cdef PartHead head
    if not notes.is_on:
        return 0
    compact_notes(notes, shape)
    archive_structs(archive, b"note counts", &notes.counts, 1, sizeof(NoteCounts))
    set_gap(model, 1.0 + max(notes.counts.delay, 0.0))
    if archive.direction == READING:
        if archive_find(archive, b"notes", &head) != NULL:
            notes.end = min(head.rows, <uint32_t> MOST_NOTES)
            buffer_require(&notes.memory, notes.end * note_size(shape))
        if not notes.counts.served:  # the model was saved without notes, and its ticks go on
            notes.counts.offset = model.state.clock.tick
    return archive_structs(archive, b"notes", notes.memory.data, notes.end, note_size(shape))


cdef int copy_notes(Model* wide, Shape to, Model* model, Shape shape) except -1:
    cdef Py_ssize_t i
    compact_notes(&model.notes, shape)
    buffer_require(&wide.notes.memory, model.notes.end * note_size(to))
    for i in range(model.notes.end):
        memcpy(note_at(&wide.notes, to, i), note_at(&model.notes, shape, i), note_size(shape))
    wide.notes.counts, wide.notes.end = model.notes.counts, model.notes.end
    set_gap(wide, model.lateness)
    return 0
