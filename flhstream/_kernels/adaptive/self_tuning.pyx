# The extension type around a self-tuning Model.
# Uses core/lanes, core/limits, core/cover, core/weights, core/kernel, inputs/constants,
# inputs/scale, inputs/interval, inputs/lags, adaptive/constants, adaptive/pool, adaptive/newcomer,
# adaptive/state, adaptive/priors, adaptive/delay, adaptive/round.


@cython.final
@cython.auto_pickle(False)
cdef class SelfTuning(Kernel):
    cdef Model model
    cdef Shape shape
    cdef Py_ssize_t n_pools
    cdef double coverage
    # `learn_row` reuses the last guess if it is given the same features.
    cdef bint has_prediction
    cdef double* predicted_features

    def __cinit__(
        self,
        Task task,
        Py_ssize_t n_features,
        CoverKind cover,
        bint full_matrix,
        double coverage,
        Py_ssize_t delay,
    ):
        cdef Model* model = &self.model
        cdef Py_ssize_t p, k, row = START_ROW + 1, widest = FIRST_CHANGE + n_features
        cdef Py_ssize_t n_fixed = (sizeof(Shared) + n_features * sizeof(Scale)) // 8
        cdef Pool* pool
        self.shape, self.coverage, model.gap = Shape(task, n_features), coverage, delay + 1
        self.n_pools = n_pools(self.shape)
        for p in range(self.n_pools):
            pool = model.pools + p
            pool.size, pool.row, pool.full_matrix = pool_size(self.shape, p), row, full_matrix
            row = pool_end(pool, pool.size)
        self.n_features, self.n_labels, self.n_saved_rows = n_features, 1, row
        self.n_shared = n_fixed + n_snapshots(model.gap) * snapshot_size(n_features)
        self.lay_out(
            cover, N_POOLS * N_SCRATCH, 2 * widest + (4 * N_POOLS + 1) * widest // WIDTH + 1
        )

        model.cover, model.table, model.handover = &self.cover, &self.table, self.handover
        model.work = self.work
        model.evidence = 1.0 / (sqrt(model.gap) if task == CLASSIFICATION else model.gap)
        model.state = <Shared*> self.shared
        model.scales = <Scale*> (model.state + 1)
        model.snapshots = self.shared + n_fixed
        model.interval_factors[0] = exp(INTERVAL_RATE * (coverage - 1.0))
        model.interval_factors[1] = exp(INTERVAL_RATE * coverage)
        self.predicted_features = <double*> (self.work + 2 * widest)
        for p in range(N_POOLS):
            pool = model.pools + p
            pool.scratch = row + p * N_SCRATCH
            pool.inputs = self.predicted_features + (4 * p + 1) * widest
            pool.new_centres = pool.inputs + widest
            pool.new_variances = pool.new_centres + widest
            pool.new_coefficients = pool.new_variances + widest
            pool.inputs[0] = 1.0
        model.state.interval.multiple = 2.0
        model.state.mean_completeness = 1.0
        set_priors(model, self.shape)
        for p in range(self.n_pools):
            pool_start_expert(model.pools + p, model.pools[p].size, self.table, 0)
            for k in range(N_VECTORS):
                cell(self.table, 0, model.pools[p].row + k)[0] = 1.0
                model.state.top[p * N_VECTORS + k] = 1.0 / (self.n_pools * N_VECTORS)

    cdef double mixture(self, const double* x) noexcept nogil:
        if self.shape.task == TRACKING:
            model_predict(&self.model, Shape(TRACKING, 0), x)
        else:
            model_predict(&self.model, self.shape, x)
        return self.model.pools[LEVEL].origin + self.model.mixture

    cdef void predict_row(self, const double* x, double* out) noexcept nogil:
        """The prediction, and half the width of its interval."""
        out[0] = self.mixture(x)
        out[1] = half_width(&self.model.state.interval, out[0])
        self.has_prediction = True
        if self.n_features:
            memcpy(self.predicted_features, x, 8 * self.n_features)

    cdef void learn_row(self, const double* x, const double* y, double weight) noexcept nogil:
        if not self.has_prediction or (
            self.n_features and memcmp(self.predicted_features, x, 8 * self.n_features)
        ):
            self.mixture(x)
        self.has_prediction = False
        if self.shape.task == TRACKING:
            model_update(&self.model, Shape(TRACKING, 0), x, y[0], weight)
        else:
            model_update(&self.model, self.shape, x, y[0], weight)

    cdef bint restored(self) noexcept nogil:
        """The matrices go unchecked: absurd input can overflow one until the next row clears it."""
        cdef Table top = Table(<vec*> &self.model.state.top[0], 1, 0)
        cdef const Pool* pool
        cdef Py_ssize_t p, k
        for p in range(self.n_pools):
            pool = &self.model.pools[p]
            if not rows_are_finite(self.table, part(pool, pool.size, COEFFICIENTS), 2 * pool.size):
                return False
            for k in range(N_VECTORS):
                if not is_distribution(self.table, pool.row + k, self.cover.size):
                    return False
        return is_distribution(top, 0, self.n_pools * N_VECTORS)

    def predict_interval(self, x):
        """The prediction and the two ends of its interval."""
        cdef double out[2]
        self.predict_into(x, out)
        return out[0], out[0] - out[1], out[0] + out[1]

    def forecast(self, const double[:, ::1] X not None):
        """Predict the rows in handover, each as if the last prediction had been its label."""
        cdef double[::1] out = np.empty(X.shape[0]), last = np.empty(self.n_features)
        cdef Shared* state = self.model.state
        cdef Shared kept
        cdef Py_ssize_t i, j
        if X.shape[1] != self.n_features:
            raise ValueError("the array does not have this kernel's shape")
        with self.lock, nogil:
            kept, self.has_prediction = state[0], False
            for j in range(self.n_features):
                last[j] = self.model.scales[j].last
            for i in range(X.shape[0]):
                out[i] = clip(self.mixture(&X[i, 0]), LARGEST_VALUE)
                lags_update(&state.lags, state.label.last, out[i])
                state.label.last = out[i]
                for j in range(self.n_features):
                    self.model.scales[j].last = self.model.pools[LINEAR].inputs[1 + j]
            state[0] = kept
            for j in range(self.n_features):
                self.model.scales[j].last = last[j]
        return np.asarray(out)

    def linear_form(self):
        """The intercept, then the slopes, of the next prediction."""
        cdef double[::1] form = np.zeros(1 + self.n_features)
        cdef Model* model = &self.model
        cdef Py_ssize_t p, j
        with self.lock, nogil:
            self.has_prediction = False
            for p in range(self.n_pools):
                add_linear_form(model, self.shape, p, model.state.top + p * N_VECTORS, &form[0], 1)
            form[0] += model.pools[LEVEL].origin
            for j in range(self.n_features):
                form[0] -= form[1 + j] * model.scales[j].last
        return np.asarray(form)

    cdef double weight_of(self, Py_ssize_t slot) noexcept nogil:
        cdef double total = 0.0
        cdef Py_ssize_t member, row
        for member in range(self.n_pools * N_VECTORS):
            row = self.model.pools[member // N_VECTORS].row + member % N_VECTORS
            total += self.model.state.top[member] * cell(self.table, slot, row)[0]
        return total

    def assume_zero(self, Py_ssize_t j):
        """Treat a feature that has been missing so far as having been 0 all along."""
        if not 0 <= j < self.n_features:
            raise IndexError(j)
        with self.lock:
            self.has_prediction = False
            if self.model.scales[j].rows == 0:
                self.model.scales[j].rows = min(self.cover.round - 1.0, 1.0 / SCALE_RATE)

    def widened(self, Py_ssize_t n_features, bint full_matrix):
        """A copy with more features, which have been missing so far."""
        cdef const Model* old = &self.model
        cdef SelfTuning wide
        cdef Py_ssize_t round, p
        if n_features < self.n_features or full_matrix > old.pools[0].full_matrix:
            raise ValueError("a kernel can only gain features and lose its matrices")
        wide = SelfTuning(
            self.shape.task, n_features, self.cover.kind, full_matrix, self.coverage, old.gap - 1
        )
        with self.lock:
            wide.reserve(self.cover.round)
            wide.cover, wide.table.blocks = self.cover, self.table.blocks
            memcpy(wide.shared, self.shared, sizeof(Shared) + self.n_features * sizeof(Scale))
            for round in range(n_snapshots(old.gap)):
                memcpy(
                    snapshot_at(&wide.model, wide.shape, round),
                    snapshot_at(old, self.shape, round),
                    8 * snapshot_size(self.n_features),
                )
            copy_rows(wide.table, START_ROW, self.table, START_ROW, 1)
            for p in range(self.n_pools):
                pool_copy(wide.model.pools + p, wide.table, old.pools + p, self.table)
        return wide
