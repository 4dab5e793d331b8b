# The extension type around a self-tuning Model.
# Uses core/lanes, core/limits, core/cover, core/archive, core/kernel, inputs/constants,
# inputs/scale, inputs/outliers, inputs/bias, inputs/interval, inputs/lags, adaptive/constants,
# adaptive/pool, adaptive/newcomer, adaptive/state, adaptive/priors, adaptive/delay,
# adaptive/features, adaptive/predict, adaptive/round, adaptive/saving.


@cython.final
@cython.auto_pickle(False)
cdef class SelfTuning(Kernel):
    cdef Model model
    cdef Shape shape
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
        bint sequential,
    ):
        cdef Model* model = &self.model
        cdef Py_ssize_t p, k, row = START_ROW + 1, widest = FIRST_CHANGE + n_features
        cdef Py_ssize_t n_fixed = sizeof(Shared) + n_features * (sizeof(Scale) + sizeof(Outliers))
        cdef double n_used = 0.0
        cdef Pool* pool
        self.shape = Shape(task, n_features, sequential)
        self.coverage, model.gap = coverage, delay + 1
        for p in range(N_POOLS):
            pool = model.pools + p
            pool.size, pool.row, pool.full_matrix = pool_size(self.shape, p), row, full_matrix
            if has_pool(self.shape, p):
                row = pool_end(pool, pool.size)
                for k in range(N_VECTORS if sequential else 1):
                    model.is_member[p * N_VECTORS + k] = 1.0
                    n_used += 1.0
        self.n_features, self.n_labels, self.n_saved_rows = n_features, 1, row
        self.n_shared = n_fixed // 8 + n_snapshots(model.gap) * snapshot_size(n_features)
        self.lay_out(
            cover, N_POOLS * N_SCRATCH, 2 * widest + (4 * N_POOLS + 2) * widest // WIDTH + 1
        )

        model.cover, model.table, model.handover = &self.cover, &self.table, self.handover
        model.work = self.work
        model.evidence = 1.0 / (sqrt(model.gap) if task == CLASSIFICATION else model.gap)
        model.state = <Shared*> self.shared
        model.scales = <Scale*> (model.state + 1)
        model.outliers = <Outliers*> (model.scales + n_features)
        model.snapshots = <double*> (model.outliers + n_features)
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
        model.readings = <unsigned char*> (self.predicted_features + (4 * N_POOLS + 1) * widest)
        model.state.interval.multiple = 2.0
        model.state.means.completeness = 1.0
        set_priors(model, self.shape, 0)
        for p in range(N_POOLS):
            if has_pool(self.shape, p):
                pool_start_expert(model.pools + p, model.pools[p].size, self.table, 0)
                for k in range(N_VECTORS):
                    cell(self.table, 0, model.pools[p].row + k)[0] = 1.0
        for k in range(N_MEMBERS):
            model.state.top[k] = model.is_member[k] / n_used

    cdef double mixture(self, const double* x) noexcept nogil:
        if self.shape.task == TRACKING:
            model_predict(&self.model, Shape(TRACKING, 0, True), x)
        else:
            model_predict(&self.model, self.shape, x)
        return self.model.prediction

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
            model_update(&self.model, Shape(TRACKING, 0, True), x, y[0], weight)
        else:
            model_update(&self.model, self.shape, x, y[0], weight)

    cdef int list_parts(self, Archive* archive) except -1:
        return list_model_parts(&self.model, self.shape, archive)

    cdef bint restored(self) noexcept nogil:
        return model_is_sound(&self.model, self.shape)

    def readings(self, x):
        """Each feature's value as a prediction would take it, and whether x's was set aside."""
        cdef const double[::1] row = np.array(_values.features(x, self.n_features) + [0.0])
        with self.lock:
            self.has_prediction = False
            set_feature_inputs(&self.model, self.shape, &row[0])
            return [
                (feature_values(&self.model)[j], self.model.readings[j] == SET_ASIDE)
                for j in range(self.n_features)
            ]

    def outlier_counts(self):
        """How many values were set aside in learning: the label's, and then each feature's."""
        with self.lock:
            return [int(self.model.state.label_outliers.count)] + [
                int(self.model.outliers[j].count) for j in range(self.n_features)
            ]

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
            for p in range(N_POOLS):
                if has_pool(self.shape, p):
                    add_linear_form(
                        model, self.shape, p, model.state.top + p * N_VECTORS, &form[0], 1
                    )
            form[0] += model.pools[LEVEL].origin + bias_correction(&model.state.bias)
            for j in range(self.n_features):
                form[0] -= form[1 + j] * model.scales[j].last
        return np.asarray(form)

    cdef double weight_of(self, Py_ssize_t slot) noexcept nogil:
        cdef double total = 0.0
        cdef Py_ssize_t member, row
        for member in range(N_MEMBERS):
            if not self.model.is_member[member]:
                continue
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
                scale_start(self.model.scales + j, 0.0)
                self.model.scales[j].rows = min(self.cover.round - 1.0, 1.0 / SCALE_RATE)

    def widened(self, Py_ssize_t n_features, bint full_matrix):
        """A copy with more features, which have been missing so far."""
        cdef const Model* old = &self.model
        cdef SelfTuning wide
        cdef Py_ssize_t round, p
        if n_features < self.n_features or full_matrix > old.pools[0].full_matrix:
            raise ValueError("a kernel can only gain features and lose its matrices")
        wide = SelfTuning(
            self.shape.task, n_features, self.cover.kind, full_matrix, self.coverage, old.gap - 1,
            self.shape.sequential,
        )
        with self.lock:
            wide.reserve(self.cover.round)
            wide.cover, wide.table.blocks = self.cover, self.table.blocks
            memcpy(wide.shared, self.shared, sizeof(Shared) + self.n_features * sizeof(Scale))
            memcpy(wide.model.outliers, old.outliers, self.n_features * sizeof(Outliers))
            for round in range(n_snapshots(old.gap)):
                memcpy(
                    snapshot_at(&wide.model, wide.shape, round),
                    snapshot_at(old, self.shape, round),
                    8 * snapshot_size(self.n_features),
                )
            copy_rows(wide.table, START_ROW, self.table, START_ROW, 1)
            for p in range(N_POOLS):
                if has_pool(self.shape, p):
                    pool_copy(wide.model.pools + p, wide.table, old.pools + p, self.table)
        return wide
