# The extension type around a group's Panel and its keys' summaries. The caller sees to locking.
# Uses core/lanes, core/limits, core/cover, core/ridge, core/buffers, core/archive, core/kernel,
# statistics/quantiles, seasons/clock, guarantee/safeguard, model/state, model/self_tuning,
# sharing/constants, sharing/summary, sharing/index, sharing/sample, sharing/units, sharing/panel,
# sharing/served, sharing/serving, sharing/learning.

cdef Py_ssize_t NO_SLOT = -1
cdef RowCalls SHARED_ROW_CALLS  # the next part fills it in


@cython.final
@cython.auto_pickle(False)
cdef class AimedBlock:
    cdef const Py_ssize_t[::1] slots
    cdef const double[:, ::1] evidence  # for each row, the fields of an Evidence
    cdef const double[:] weights  # 0 for a row that will not be learned
    cdef dict notes  # by row, of those that wait to be learned

    def __cinit__(
        self, const Py_ssize_t[::1] slots not None, const double[:, ::1] evidence not None,
        const double[:] weights not None,
    ):
        if not slots.shape[0] == evidence.shape[0] == weights.shape[0] or (
            8 * evidence.shape[1] != sizeof(Evidence)
        ):
            raise ValueError("the arrays do not have this kernel's shapes")
        self.slots, self.evidence, self.weights, self.notes = slots, evidence, weights, {}

    cdef inline Evidence evidence_of(self, Py_ssize_t i) noexcept nogil:
        return (<const Evidence*> &self.evidence[i, 0])[0]


@cython.final
@cython.auto_pickle(False)
cdef class Sharing:
    """Keys are known by their slots, which the caller hands out. The slot -1 is a new key's.

    It predicts and learns rows as a kernel does, also for an encoder. But first it must be aimed:
    told the row's key, and what that key's own model said.
    """

    cdef Panel* panel
    cdef Buffer memory, summaries, scratch
    cdef readonly Py_ssize_t n_slots, n_features  # of which it shares only the first
    cdef readonly SelfTuning tracker  # of the index
    # Its aim, at one row or at a block.
    cdef Py_ssize_t slot
    cdef Evidence evidence
    cdef bytes late_note
    cdef bint is_as_served
    cdef AimedBlock block

    def __cinit__(
        self, Task task, Py_ssize_t n_features, bint sequential, periods, double low, double high,
        double coverage, /,
    ):
        """`periods` is as for a SelfTuning."""
        buffer_require(&self.memory, sizeof(Panel))
        cdef Panel* panel = <Panel*> self.memory.data
        self.panel, panel.shape = panel, Shape(task, 0, sequential)
        panel.low, panel.high, panel.coverage = low, high, coverage
        panel.finds_seasons = periods != ()
        panel.counts.time, panel.index.latest = UNSEEN, -LARGEST_VALUE
        panel.estimates.units.of_index = 1.0  # for good in a classifier, whose keys have no line
        self.tracker = SelfTuning(TRACKING, 0, COMPACT, True, 0, True, periods)
        self.tracker.reserve(MOST_ROWS)
        self.widen(n_features)

    def __dealloc__(self):
        if self.panel != NULL:
            buffer_free(&self.panel.gram)
            buffer_free(&self.panel.sample)
            buffer_free(&self.panel.work)
        buffer_free(&self.memory)
        buffer_free(&self.summaries)
        buffer_free(&self.scratch)

    def __sizeof__(self):
        cdef const Panel* panel = self.panel
        size = self.memory.size + self.summaries.size + self.scratch.size + panel.work.size
        return size + panel.gram.size + panel.sample.size + self.tracker.__sizeof__()

    @property
    def n_rows(self):
        return int(self.panel.counts.rows)

    @property
    def row_calls(self):
        return PyCapsule_New(&SHARED_ROW_CALLS, NULL, NULL)

    def size_after(self, more_rows):
        """The bytes in memory, which do not depend on the rows."""
        return self.__sizeof__()

    cdef inline size_t stride(self) noexcept nogil:
        return sizeof(Summary) + self.panel.shape.n_features * sizeof(FeatureSummary)

    cdef inline Summary* summary(self, Py_ssize_t slot) noexcept nogil:
        return <Summary*> (<char*> self.summaries.data + (slot + 1) * self.stride())

    cdef Summary* checked(self, Py_ssize_t slot, Py_ssize_t least) except NULL:
        if not least <= slot < self.n_slots:
            raise IndexError(slot)
        return self.summary(slot)

    def widen(self, Py_ssize_t n_features):
        """Make room for more features, which have been missing so far."""
        cdef Panel* panel = self.panel
        cdef Py_ssize_t slot, j, before = panel.shape.n_features, old_stride = self.stride()
        cdef Buffer old = self.summaries, wide = Buffer(NULL, 0, NULL)
        self.n_features = max(n_features, self.n_features)
        n_features = min(self.n_features, <Py_ssize_t> MOST_SHARED_FEATURES)
        if n_features == before and old.size:
            return
        buffer_require(&panel.gram, 8 * gram_row(FIRST_FEATURE_INPUT + QUAD * n_features))
        buffer_require(&panel.work, 8 * work_size(FIRST_FEATURE_INPUT + QUAD * n_features))
        buffer_require(&panel.sample, 8 * SAMPLE_ROWS * (N_SAMPLE_COLUMNS + n_features))
        buffer_require(&self.scratch, served_size(n_features))
        buffer_require(
            &wide, (self.n_slots + 1) * (sizeof(Summary) + n_features * sizeof(FeatureSummary))
        )
        for j in range(SAMPLE_ROWS * before, SAMPLE_ROWS * n_features):
            (<double*> panel.sample.data)[SAMPLE_ROWS * N_SAMPLE_COLUMNS + j] = UNSEEN
        self.summaries, panel.shape.n_features, panel.has_next = wide, n_features, False
        for slot in range(self.n_slots):
            summary_restart(self.summary(slot), n_features)
            memcpy(self.summary(slot), <char*> old.data + (slot + 1) * old_stride, old_stride)
        summary_restart(self.summary(NO_SLOT), n_features)
        safeguard_start(&self.summary(NO_SLOT).safeguard)
        buffer_free(&old)

    def assume_effect(self, Py_ssize_t j):
        """As in a SelfTuning."""
        if 0 <= j < self.panel.shape.n_features:
            self.panel.is_effect[j] = 1.0

    cdef int reserve(self, Py_ssize_t n_slots) except -1:
        cdef Py_ssize_t slot
        if (n_slots + 1) * self.stride() > self.summaries.size:
            buffer_require(&self.summaries, (n_slots + self.n_slots // 2 + 1) * self.stride())
        for slot in range(self.n_slots, n_slots):
            memcpy(self.summary(slot), self.summary(NO_SLOT), self.stride())
        self.n_slots = max(self.n_slots, n_slots)
        return 0

    def start_keys(self, list slots not None, list salts not None):
        """Give these slots to new keys."""
        cdef Summary* key
        self.reserve(max(slots, default=NO_SLOT) + 1)
        for slot, salt in zip(slots, salts):
            key = self.checked(slot, 0)
            memcpy(key, self.summary(NO_SLOT), self.stride())
            key.salt = <uint32_t> salt

    cdef inline int copy_features(self, x, double* out) except -1:
        cdef Py_ssize_t size = self.panel.shape.n_features
        if not copy_floats(x if len(x) == size else x[:size], out, size):
            raise ValueError("the row does not have this kernel's shape")
        return 0

    def aim(self, Py_ssize_t slot, double own, double own_rows):
        """At a row that is to be predicted, or learned without a prediction before."""
        self.slot, self.evidence = slot, Evidence(own, -INFINITY, INFINITY, own_rows)
        self.late_note, self.is_as_served, self.block = None, True, None

    def aim_late(self, Py_ssize_t slot, bytes note not None, bint is_as_served):
        """At the label of a row that was predicted earlier."""
        self.slot, self.late_note, self.is_as_served, self.block = slot, note, is_as_served, None

    def aim_at_block(self, AimedBlock block):
        """None lets go of it."""
        self.block, self.late_note, self.is_as_served = block, None, True

    cdef inline void aim_after(self, Py_ssize_t slot, SelfTuning own, bint has_learned) noexcept:
        self.slot, self.late_note, self.is_as_served, self.block = slot, None, True, None
        self.evidence = Evidence(
            own.last_prediction, -INFINITY, INFINITY, own.cover.round - 1 - has_learned
        )

    cdef inline const double* row_of(self, SelfTuning own) except NULL:
        if own.n_features < self.panel.shape.n_features:
            raise ValueError("the row does not have this kernel's shape")
        return own.row

    def predict_after(self, Py_ssize_t slot, SelfTuning own not None, encoder, record):
        """The row that the key's own kernel has just predicted. A record needs its encoder."""
        self.aim_after(slot, own, False)
        if encoder is not None:
            return encoder.predict_one(record, own.model.time)
        return self.serve_row(self.row_of(own), own.model.time).output

    def learn_after(self, Py_ssize_t slot, SelfTuning own not None, encoder, record):
        """Likewise, the row that it has just learned."""
        self.aim_after(slot, own, True)
        if encoder is not None:
            encoder.learn_one(record, own.last_label, own.last_weight, own.model.time)
        else:
            self.learn_row(self.row_of(own), own.last_label, own.last_weight, own.model.time)

    def predict_one(self, x, double time):
        cdef double features[MOST_SHARED_FEATURES]
        self.copy_features(x, features)
        return self.serve_row(features, time).output

    def learn_one(self, x, double y, double weight, double time):
        cdef double features[MOST_SHARED_FEATURES]
        self.copy_features(x, features)
        self.learn_row(features, y, weight, time)

    cdef const Served* serve_row(self, const double* x, double time) except NULL:
        cdef Served* served = <Served*> self.scratch.data
        serve_row(
            self.panel, &self.tracker.model, self.checked(self.slot, NO_SLOT), x, self.evidence,
            time, served,
        )
        return served

    cdef double learn_row(self, const double* x, double y, double weight, double time) except? -1.0:
        """Returns the error for the effects of categories."""
        cdef Summary* key = self.checked(self.slot, 0)
        cdef const Served* served
        if self.late_note is None:
            served = self.serve_row(x, time)
        else:
            served = self.opened(self.late_note)
            set_served_features(served, x)
        return learn_served(self.panel, self.tracker, key, served, y, weight, self.is_as_served)

    cpdef bytes note(self):
        """What a late label needs of the last prediction."""
        cdef Py_ssize_t size = note_bytes(self.panel.shape.n_features)
        data = PyBytes_FromStringAndSize(NULL, size)
        copy_little_endian(PyBytes_AS_STRING(data), self.scratch.data, size // 8, 8)
        return data

    cdef const Served* opened(self, bytes data) except NULL:
        """In the scratch, and with inputs for the features and the lag that there are now."""
        cdef Served* served = <Served*> self.scratch.data
        cdef Py_ssize_t size = self.panel.shape.n_features
        cdef Py_ssize_t before = (len(data) - <Py_ssize_t> sizeof(Served)) // (8 * QUAD)
        if not 0 <= before <= size or len(data) != note_bytes(before):
            raise ValueError("it is not what this kernel has served")
        copy_little_endian(served, <const char*> data, len(data) // 8, 8)
        if not all_finite(<const double*> served, len(data) // 8):
            raise ValueError("it holds numbers that no model can")
        served.n_features = size
        memset(<double*> (served + 1) + QUAD * before, 0, 8 * QUAD * (size - before))
        if served.lag != estimates_at(self.panel, time_of(served)).lag:
            memset(served.inputs + CYCLE_INPUTS, 0, 8 * (OWN_INPUTS - CYCLE_INPUTS))
        return served

    def quantiles(self, Py_ssize_t slot, bytes data not None, list levels not None, list own):
        """Of what was served just now. `own` has those of the key's own model."""
        cdef const Summary* key = self.checked(slot, NO_SLOT)
        cdef const Served* served = self.opened(data)
        cdef const Estimates* estimates = estimates_at(self.panel, time_of(served))
        cdef const ErrorShape* errors = (
            &estimates.errors if served.is_judged else &estimates.levels.errors
        )
        return [
            served_quantile(self.panel, key, served, level, shape_quantile(errors, level), value)
            for level, value in zip(levels, own)
        ]

    cdef inline void set_ends(
        self, Py_ssize_t slot, const Served* served, double time, Evidence own, double* ends
    ) noexcept nogil:
        cdef const Estimates* estimates = estimates_at(self.panel, time)
        cdef int i
        for i in range(2):
            ends[i] = served_quantile(
                self.panel, self.summary(slot), served, i, estimates.ends[served.is_judged != 0][i],
                own.upper if i else own.lower,
            )

    def index(self, Py_ssize_t slot):
        """For a forecast: a tracker that has learned the index up to its last tick; how many ticks
        before that one the key's last label came; the key's unit; and the index's."""
        cdef const Summary* key = self.checked(slot, NO_SLOT)
        cdef const Estimates* estimates = estimates_at(self.panel, NAN)
        cdef const Index* index = &self.panel.index
        cdef SelfTuning tracker = self.tracker.copy()
        cdef double unit = estimates.units.usual and unit_of(
            &estimates.units, key, usual_step(index, key, index.clock.tick + 1.0)
        )
        tracker.reserve_next_round()
        if index.count > 1:
            teach_tracker(tracker, index.clock.tick, index.values[0])
        behind = tracker.model.state.clock.tick - (key.tick if key.rows else index.clock.tick)
        return tracker, int(behind), unit, estimates.units.of_index

    cdef int list_parts(self, Archive* archive) except -1:
        cdef Panel* panel = self.panel
        cdef double[2] sizes = [panel.shape.n_features, self.n_slots]
        archive_structs(archive, b"sizes", sizes, 1, sizeof(sizes))
        if archive.direction == READING:
            if not (
                panel.shape.n_features <= sizes[0] <= MOST_SHARED_FEATURES
                and 0 <= sizes[1] * sizeof(Summary) <= archive.size
            ):
                raise ValueError("its size does not match its settings")
            self.widen(<Py_ssize_t> sizes[0])
            self.reserve(<Py_ssize_t> sizes[1])
        archive_structs(archive, b"counts", &panel.counts, 1, sizeof(Counts))
        archive_structs(archive, b"index", &panel.index, 1, sizeof(Index))
        archive_structs(archive, b"lag sums", &panel.lags, 1, sizeof(LagSums))
        archive_structs(archive, b"ridge sums", &panel.sums, 1, sizeof(RidgeSums))
        archive_structs(archive, b"loss sums", &panel.losses, 1, sizeof(LossSums))
        archive_structs(archive, b"unit points", panel.unit_points, UNIT_KEYS, sizeof(UnitPoint))
        archive_structs(archive, b"largest", panel.largest, 1, 8 * n_ridge_inputs(panel))
        archive_structs(archive, b"effects", panel.is_effect, 1, 8 * panel.shape.n_features)
        archive_structs(archive, b"estimates", &panel.estimates, 1, sizeof(Estimates))
        archive_structs(archive, b"gram", panel.gram.data, 1, 8 * gram_row(n_ridge_inputs(panel)))
        archive_structs(
            archive, b"sample", panel.sample.data, N_SAMPLE_COLUMNS + panel.shape.n_features,
            8 * SAMPLE_ROWS,
        )
        return archive_structs(archive, b"summaries", self.summary(0), self.n_slots, self.stride())

    def dump(self):
        """Its named parts, and those of its tracker."""
        cdef Archive archive = Archive(MEASURING, NULL, 0, 0)
        self.list_parts(&archive)
        data = PyBytes_FromStringAndSize(NULL, archive.size)
        archive = Archive(WRITING, PyBytes_AS_STRING(data), 0, 0)
        self.list_parts(&archive)
        return data, self.tracker.dump()

    def load(self, const unsigned char[::1] data not None, tracker):
        """For a new kernel, which is discarded if this fails."""
        if data.shape[0] == 0 or self.panel.counts.rows:
            raise ValueError("its numbers are cut short")
        cdef Archive archive = archive_open(<const char*> &data[0], data.shape[0])
        self.list_parts(&archive)
        if archive.unread:
            raise ValueError("it has a part that this flhstream does not know. Upgrade flhstream")
        self.tracker.load(tracker)
        if not self.is_sound():
            raise ValueError("it holds numbers that no model can")

    cdef bint is_sound(self) noexcept nogil:
        """Whether the numbers that become indices are in range."""
        cdef double lag = self.panel.estimates.lag
        cdef const Summary* key
        cdef Py_ssize_t slot
        for slot in range(self.n_slots):
            key = self.summary(slot)
            if not (0 <= key.rows <= MOST_ROWS and 0 <= key.salt <= MOST_ROWS) or key.tick % 1:
                return False
        return clock_is_sound(&self.panel.index.clock) and (lag == 0 or 2 <= lag < KEY_LAGS)
