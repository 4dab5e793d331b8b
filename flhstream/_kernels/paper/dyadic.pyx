# One covariate in any order: a running mean for each dyadic interval of its range. The intervals
# that hold the point are awake and are mixed; the others sleep, and their weights stand still.
# Uses core/lanes, core/limits, core/cover, core/weights, core/archive, core/kernel,
# statistics/noise.

cdef struct Node:
    double weight
    double mass
    double mean


@cython.final
@cython.auto_pickle(False)
cdef class Dyadic(Kernel):
    cdef double low, high, learning_rate  # a rate of 0 follows the noise
    cdef int depth
    cdef Noise* noise
    cdef Node* nodes  # in heap order: node i has the halves 2i + 1 and 2i + 2
    cdef Table awake  # row 0 holds the weights, and row 1 the guesses less the root's mean

    def __cinit__(self, double low, double high, int depth, double learning_rate, /):
        cdef Py_ssize_t i, n_nodes = (2 << depth) - 1, blocks = depth // WIDTH + 1
        self.low, self.high, self.depth, self.learning_rate = low, high, depth, learning_rate
        self.n_features = self.n_labels = 1
        self.n_saved_rows = START_ROW + 1
        self.n_shared = (sizeof(Noise) + n_nodes * sizeof(Node)) // 8
        self.lay_out(COMPACT, 0, 2 * blocks)
        self.noise = <Noise*> self.shared
        self.nodes = <Node*> (self.noise + 1)
        self.awake = Table(self.work, 2, blocks)
        for i in range(n_nodes):
            self.nodes[i].weight = 1.0

    cdef inline Node* node_at(self, double x, int level) noexcept nogil:
        cdef Py_ssize_t count = 1 << level
        cdef double position = (x - self.low) / (self.high - self.low) * count
        if not position > 0:
            position = 0.0
        return self.nodes + (count - 1) + <Py_ssize_t> min(position, count - 1.0)

    cdef inline int deepest(self, double x) noexcept nogil:
        """A missing covariate wakes only the whole range."""
        return 0 if isnan(x) else self.depth

    cdef double wake(self, double x) noexcept nogil:
        """Fill `awake` and return its weight. An empty interval guesses as its parent does."""
        cdef double total = 0.0, guess = 0.0, weight
        cdef Node* node
        cdef int level
        for level in range(self.depth + 1):
            node = self.node_at(x, level)
            if node.mass > 0:
                guess = node.mean - self.nodes[0].mean
            weight = node.weight if level <= self.deepest(x) else 0.0
            cell(self.awake, level, 0)[0], cell(self.awake, level, 1)[0] = weight, guess
            total += weight
        return total

    cdef void predict_row(self, const double* x, const Step* step, double* out) noexcept nogil:
        cdef double total = self.wake(x[0])
        out[0] = self.nodes[0].mean + weighted_sum(self.awake, 0, 1) / total

    cdef void learn_row(
        self, const double* x, const Step* step, const double* label, double weight
    ) noexcept nogil:
        cdef double y = clip(label[0], LARGEST_VALUE), target = y - self.nodes[0].mean
        cdef double total = self.wake(x[0]), rate = self.learning_rate, after = 0.0
        cdef double error = target - weighted_sum(self.awake, 0, 1) / total
        cdef vec* rows = self.awake.data
        cdef vec loss
        cdef Node* node
        cdef int level
        weight = min(weight, LARGEST_VALUE)
        if rate == 0 and self.cover.round > 1:
            noise_update(self.noise, weight * error * error, True, INFINITY)
            rate = 0.5 / tempered(self.noise.variance, weight * error * error)
        for _ in range(self.awake.blocks):
            loss = (target - rows[1]) * (target - rows[1]) * (weight * rate)
            rows[0] = reweighed(rows[0], likelihood(loss), rows[0])
            after += lane_sum(rows[0])
            rows += self.awake.stride
        for level in range(self.deepest(x[0]) + 1):
            node = self.node_at(x[0], level)
            node.weight = max(cell(self.awake, level, 0)[0] * (total / after), SMALLEST_WEIGHT)
            node.mass += weight
            node.mean += (y - node.mean) * (weight / node.mass)
        # The cover here only counts the rows.
        cover_advance(&self.cover, &self.table, cover_next_slot(&self.cover, self.table))

    cdef int list_parts(self, Archive* archive) except -1:
        archive_structs(archive, b"noise", self.noise, 1, sizeof(Noise))
        return archive_structs(archive, b"nodes", self.nodes, (2 << self.depth) - 1, sizeof(Node))

    cdef bint restored(self) noexcept nogil:
        cdef Py_ssize_t i
        for i in range((2 << self.depth) - 1):
            if not (self.nodes[i].weight > 0 and self.nodes[i].mass >= 0):
                return False
        return True
