# What every compiled model shares: memory, a lock, the row loop and the saved numbers.
# Uses core/lanes, core/lock, core/cover, core/weights, core/buffers, core/features, core/archive.

import warnings

from cpython.bytes cimport PyBytes_AS_STRING, PyBytes_FromStringAndSize
from cpython.exc cimport PyErr_CheckSignals

from flhstream._input import arrays, limits, numbers

cdef int64_t MOST_ROWS = limits.ROWS
cdef int64_t MOST_FULL_COVER_ROWS = limits.FULL_COVER_ROWS
cdef int64_t MOST_STATE_BYTES = limits.STATE_BYTES

cdef enum:
    # The numbers that a block's steps may touch before Ctrl-C and other threads get their turn:
    # some tens of milliseconds of work.
    SLICE_COST = 40_000_000
    N_DETAILS = 3  # of a prediction: the two ends of its interval, and the rows learned before it


@cython.final
@cython.auto_pickle(False)
cdef class OpenBlock:
    """A `Block` and a `Plan`, with the arrays for their results, checked against a kernel."""

    cdef FeatureRows features
    cdef Order order
    cdef const double[:, ::1] labels
    cdef const double[:] weights
    cdef double[:, ::1] out, details
    cdef Py_ssize_t first_label
    cdef bint has_details, counts_gaps
    cdef object owners

    def __cinit__(
        self, Kernel kernel not None, block, plan, Py_ssize_t first_label,
        double[:, ::1] out not None, double[:, ::1] details,
    ):
        cdef const double[::1] times = block.times, ids = block.ids
        cdef Py_ssize_t n = out.shape[0]
        self.labels, self.weights = block.labels, block.weights
        self.out, self.details = out, details
        self.order, self.first_label = start_order(plan, n, times, ids), first_label
        self.has_details, self.counts_gaps = details is not None, plan.counts_gaps
        self.owners = block, open_features(block.features, n, kernel.n_features, &self.features)
        if (
            self.labels is None or self.weights is None
            or not self.labels.shape[0] == self.weights.shape[0] == n
            or not 0 <= first_label <= self.labels.shape[1] - kernel.n_labels
            or out.shape[1] != kernel.n_labels
            or self.has_details and (details.shape[0] != n or details.shape[1] != N_DETAILS)
        ):
            raise ValueError("the arrays do not have this kernel's shapes")

    cdef inline const double* labels_of(self, Py_ssize_t i) noexcept nogil:
        return &self.labels[i, self.first_label]

    cdef inline bint teaches(self, Py_ssize_t i) noexcept nogil:
        return self.weights[i] > 0 and not isnan(self.labels_of(i)[0])


@cython.auto_pickle(False)
cdef class Kernel:
    """A model's numbers. Subclasses give them meaning, through `predict_row` and `learn_row`.

    The lock is never held while the caller's code runs, so it cannot deadlock.
    """

    cdef Lock lock
    cdef Cover cover
    cdef Table table
    cdef Handover handover
    cdef double* shared  # the numbers that belong to no single expert
    cdef double* row  # the features of the call in progress
    cdef vec* work
    cdef Buffer table_memory, other_memory
    cdef Py_ssize_t capacity  # in experts
    cdef readonly Py_ssize_t n_features, n_labels, n_shared, n_saved_rows
    cdef tuple arguments  # of the constructor
    cdef public object columns  # if not None, the `Columns` that put a named row in order

    def __cinit__(self, *arguments):
        self.lock, self.arguments = Lock(), arguments

    cdef int lay_out(
        self, CoverKind cover, Py_ssize_t n_scratch_rows, Py_ssize_t n_work
    ) except -1:
        """Allocate the sizes that the subclass has set, and start the first expert."""
        self.cover = Cover(cover, 0, 0)
        self.handover.row = self.n_saved_rows + n_scratch_rows
        self.table.stride = self.handover.row + 1
        self.require_room(1)
        buffer_require(
            &self.other_memory, n_work * sizeof(vec) + 8 * (self.n_shared + self.n_features)
        )
        self.work = <vec*> self.other_memory.data
        self.shared = <double*> (self.work + n_work)
        self.row = self.shared + self.n_shared
        self.reserve(1)
        cover_advance(&self.cover, &self.table, 0)
        return 0

    def __dealloc__(self):
        buffer_free(&self.table_memory)
        buffer_free(&self.other_memory)

    def __sizeof__(self):
        return object.__sizeof__(self) + self.table_memory.size + self.other_memory.size

    cdef void predict_row(
        self,
        const double* x,  # in
        const Step* step,  # in
        double* out,  # out: a prediction for each label
    ) noexcept nogil:
        """Predict one row."""

    cdef void describe_prediction(
        self,
        double* details,  # out: N_DETAILS numbers
    ) noexcept nogil:
        """Of the row just predicted."""
        details[0], details[1], details[2] = -INFINITY, INFINITY, self.cover.round - 1

    cdef void learn_row(
        self,
        const double* x,  # in
        const Step* step,  # in
        const double* y,  # in: each label
        double weight,
    ) noexcept nogil:
        """Play one round. The caller has reserved room for the newcomer."""

    cdef list new_warnings(self):
        """About the rows learned since it was last asked, or None."""
        return None

    @cython.final
    cdef inline int warn(self) except -1:
        """Without the lock, because a warning may run the caller's code."""
        cdef list messages = self.new_warnings()
        if messages is not None:
            for message in messages:
                warnings.warn(message)
        return 0

    cdef void miss_row(self) noexcept nogil:
        """A row of a block had no label."""

    cdef int list_parts(self, Archive* archive) except -1:
        """Hand the archive each part that is saved, apart from the rows learned and the starts."""
        return 0

    cdef bint restored(self) noexcept nogil:
        """Whether the numbers just loaded make sense."""
        return True

    cdef Py_ssize_t require_room(self, int64_t round) except -1:
        """The number of experts in a round, unless that round lies past a limit."""
        cdef int64_t size
        if round - 1 > (MOST_FULL_COVER_ROWS if self.cover.kind == FULL else MOST_ROWS):
            raise limits.too_many_rows(round - 1, self.cover.kind == FULL)
        size = cover_size(self.cover.kind, round)
        if self.saved_bytes(size) > MOST_STATE_BYTES:
            raise limits.too_much_state(self.saved_bytes(size))
        return size

    cdef inline int64_t saved_bytes(self, int64_t n_experts) noexcept:
        """Without the parts' heads."""
        return 8 * (1 + self.n_shared + n_experts * self.n_saved_rows)

    cdef int reserve(self, int64_t round) except -1:
        """Make room for the experts of every round up to this one."""
        cdef Py_ssize_t size = self.require_room(round)
        if size <= self.capacity:
            return 0
        if self.cover.kind == FULL:
            size = max(size, self.capacity + self.capacity // 2)
        size = (size + WIDTH - 1) // WIDTH
        buffer_require(&self.table_memory, size * self.table.stride * sizeof(vec))
        self.table.data = <vec*> self.table_memory.data
        self.capacity = size * WIDTH
        return 0

    @cython.final
    cdef inline int reserve_next_round(self) except -1:
        """The compact cover grows only at a power of two, and its limit is just past one."""
        cdef int64_t round = self.cover.round
        if self.cover.kind != COMPACT or not (round + 1) & round or round > MOST_ROWS:
            self.reserve(round + 1)
        return 0

    @property
    def n_rows(self):
        return self.cover.round - 1

    def size_after(self, int64_t more_rows):
        """The bytes that it would save after so many more rows. Checks the limits."""
        return self.saved_bytes(self.require_room(self.cover.round + more_rows))

    def predict(self, x, double time=NAN, double id=NAN):
        """The prediction for one row, of a kernel with one label."""
        cdef Step step = single_step(time, id)
        cdef double out
        if self.n_labels != 1:
            raise TypeError("this kernel predicts a vector: use play")
        self.take_row(x)
        self.predict_row(self.row, &step, &out)
        self.lock.release()
        return out

    cdef inline int take_row(self, x) except -1:
        """Copy the features to `row`, and return with the lock held: 1 if they were converted."""
        cdef bint is_converted = False
        while True:
            self.lock.acquire()
            if copy_floats(x, self.row, self.n_features):
                return is_converted
            self.lock.release()
            x = x if self.columns is None else self.columns.in_order(x)
            x, is_converted = arrays.features(x, self.n_features), True

    def update(self, x, y, weight, double time=NAN, double id=NAN):
        """Learn one row, in a kernel with one label."""
        cdef Step step = single_step(time, id)
        cdef double label = plain_number(y), amount = plain_number(weight)
        if self.n_labels != 1:
            raise TypeError("this kernel learns a vector: use play")
        if not isfinite(label):
            label = numbers.label(y)
        if not 0 <= amount < INFINITY:
            amount = numbers.weight(weight)
        cdef bint may_have_names = self.take_row(x)
        try:
            if amount > 0:
                self.reserve_next_round()
                self.learn_row(self.row, &step, &label, amount)
        finally:
            self.lock.release()
        if may_have_names and amount > 0 and self.columns is not None:
            self.columns.adopt(self.columns.names_in(x))
        self.warn()

    def play(
        self,
        block,
        plan,
        Py_ssize_t first_label,
        double[:, ::1] out not None,
        double[:, ::1] details=None,
        stop=None,
    ):
        """Predict and learn a `Block` by a `Plan`, with the labels from the column `first_label`.

        It returns early once the event `stop` is set.
        """
        cdef OpenBlock opened = OpenBlock(self, block, plan, first_label, out, details)
        if self.play_rows(opened, 0, out.shape[0], stop):
            self.warn()

    @cython.final
    cdef int play_rows(self, OpenBlock block, Py_ssize_t first, Py_ssize_t end, stop) except -1:
        """Some of a block's rows, as a block of their own. Returns whether it got to their end."""
        cdef Order order = part_of_order(block.order, first, end)
        cdef Py_ssize_t i, to_learn = 0, n_steps
        cdef Step step
        cdef const double* x
        for i in range(first + order.learned, end):
            to_learn += block.teaches(i)
        if not to_learn:
            order.delay = 0  # it is no backtest, so each row is predicted as if it came next
        n_steps = SLICE_COST // (self.require_room(self.cover.round + to_learn) + WIDTH)
        n_steps = max(n_steps // self.table.stride, 2)
        while order.predicted < order.length or order.learned < order.length:
            with self.lock:
                self.reserve(self.cover.round + min(to_learn, n_steps))
                with nogil:
                    for _ in range(n_steps):
                        if not next_step(&order, &step):
                            break
                        i = first + step.row
                        x = feature_row(&block.features, i, self.row)
                        if not step.learns:
                            self.predict_row(x, &step, &block.out[i, 0])
                            if block.has_details:
                                self.describe_prediction(&block.details[i, 0])
                        # Counting down keeps to the room reserved if a thread edits the arrays.
                        elif block.teaches(i) and to_learn > 0:
                            self.learn_row(x, &step, block.labels_of(i), block.weights[i])
                            to_learn -= 1
                        elif block.weights[i] > 0 and block.counts_gaps:
                            self.miss_row()
            self.lock.give_way()
            PyErr_CheckSignals()
            if stop is not None and stop.is_set():
                return False
        return True

    def blank(self):
        """A new kernel with the same settings."""
        return type(self)(*self.arguments)

    def copy(self):
        """It goes on bit for bit as this one would."""
        twin = self.blank()
        twin.load(self.dump())
        return twin

    cdef double weight_of(self, Py_ssize_t slot) noexcept nogil:
        return 0.0

    cdef int64_t start_of(self, Py_ssize_t slot) noexcept nogil:
        return <int64_t> cell(self.table, slot, START_ROW)[0]

    def experts(self):
        """The round about to be played, and each live expert's first round and weight."""
        cdef Py_ssize_t slot
        cdef list starts = [], weights = []
        cdef int64_t round
        with self.lock:
            round = self.cover.round
            for slot in range(self.cover.size):
                starts.append(self.start_of(slot))
                weights.append(self.weight_of(slot))
        return round, starts, weights

    cdef int list_all_parts(self, Archive* archive) except -1:
        cdef double learned = self.cover.round - 1
        archive_structs(archive, b"rows", &learned, 1, 8)
        if archive.direction == READING:
            if not 0 <= learned <= MOST_ROWS or learned != <int64_t> learned:
                raise ValueError("its count of rows is no count")
            if 8 * self.require_room(<int64_t> learned + 1) * self.n_saved_rows > archive.size:
                raise ValueError("its size does not match its settings")
            self.reserve(<int64_t> learned + 1)
            self.cover.round = <int64_t> learned + 1
            self.cover.size = cover_size(self.cover.kind, self.cover.round)
            self.table.blocks = (self.cover.size + WIDTH - 1) // WIDTH
        archive_experts(archive, b"starts", self.table, self.cover.size, START_ROW, 1)
        return self.list_parts(archive)

    def dump(self):
        """The named parts. docs/saved-state.md describes them."""
        cdef Archive archive = Archive(MEASURING, NULL, 0, 0)
        with self.lock:
            self.list_all_parts(&archive)
            data = PyBytes_FromStringAndSize(NULL, archive.size)
            archive = Archive(WRITING, PyBytes_AS_STRING(data), 0, 0)
            self.list_all_parts(&archive)
        return data

    def load(self, const unsigned char[::1] data not None):
        """Take over what `dump` wrote. For a new kernel, which is discarded if this fails."""
        cdef Archive archive
        if data.shape[0] == 0 or self.cover.round != 1:
            raise ValueError("its numbers are cut short")
        archive = archive_open(<const char*> &data[0], data.shape[0])
        self.list_all_parts(&archive)
        if archive.unread:
            raise ValueError("it has a part that this flhstream does not know. Upgrade flhstream")
        if not (cover_matches(&self.cover, self.table) and self.restored()):
            raise ValueError("it holds numbers that no model can")


def play_keys(
    list kernels not None,
    const Py_ssize_t[::1] starts not None,
    block,
    plan,
    double[:, ::1] out not None,
    double[:, ::1] details,
    stop,
):
    """Each kernel plays the rows from its start to the next. They have the same settings."""
    cdef Kernel kernel, first = kernels[0]
    cdef OpenBlock opened = OpenBlock(first, block, plan, 0, out, details)
    cdef Py_ssize_t i = 0
    for kernel in kernels:
        if not (
            kernel is not None and i + 1 < starts.shape[0]
            and 0 <= starts[i] <= starts[i + 1] <= out.shape[0]
            and kernel.n_features == first.n_features and kernel.n_labels == first.n_labels
        ):
            raise ValueError("the kernels do not fit the block")
        if not kernel.play_rows(opened, starts[i], starts[i + 1], stop):
            return
        i += 1
    for kernel in kernels:
        kernel.warn()


def steps_of(block, plan):
    """The order of `Kernel.play`, as (row, whether it is learned), for a loop in Python."""
    cdef const double[::1] times = block.times
    cdef Order order = start_order(plan, len(block.weights), times, None)
    cdef Step step
    cdef list steps = []
    while next_step(&order, &step):
        steps.append((step.row, step.learns))
    return steps
