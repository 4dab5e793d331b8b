# The extension type around a self-tuning Model.
# Uses core/lanes, core/limits, core/cover, core/buffers, core/archive, core/kernel,
# statistics/constants, statistics/scale, statistics/outliers, statistics/bias,
# statistics/quantiles, statistics/interval, seasons/history, seasons/period_test,
# seasons/period_search, networks/curves, pools/constants, pools/pool, pools/newcomer,
# pools/mixture, guarantee/leading_history, guarantee/safeguard, model/constants, model/state,
# model/priors, model/guarantee, model/delay, model/first_expert, model/features, model/three_pools,
# model/stack, model/seasonality, model/slow_inputs, model/gaps, model/predict, model/far_labels,
# model/round, model/saving.

from cpython.pycapsule cimport PyCapsule_New

from flhstream._kernels.row_calls cimport RowCalls


@cython.final
@cython.auto_pickle(False)
cdef class SelfTuning(Kernel):
    cdef Model model
    cdef Shape shape
    cdef double low, high  # the bounds on predictions
    # `learn_row` reuses the last guess if it is given the same features and time.
    cdef bint has_prediction
    cdef double* predicted_features
    cdef double last_prediction, last_label, last_weight  # of the last row, for its key's group

    def __cinit__(
        self,
        Task task,
        Py_ssize_t n_features,
        CoverKind cover,
        bint full_matrix,
        Py_ssize_t delay,
        bint sequential=True,
        periods=None,
        bint nonlinear=False,
        double low=-INFINITY,
        double high=INFINITY,
        double coverage=0.9,  # exact: the public default
        /,
    ):
        """`periods` is None to search for seasons. A `delay` of -1 is one that varies."""
        cdef Model* model = &self.model
        cdef Py_ssize_t p, k, row = START_ROW + 1, widest = FIRST_CHANGE + n_features
        cdef Py_ssize_t n_steps = 2 * max(widest, MOST_STACK_INPUTS)
        cdef Py_ssize_t n_fixed = (
            sizeof(Shared) + n_features * (sizeof(Scale) + sizeof(Outliers) + sizeof(Effect))
        )
        cdef Pool* pool
        self.shape = Shape(task, n_features, sequential)
        self.low, self.high, model.gap, model.time = low, high, max(delay, 0) + 1, NAN
        model.notes.by_key, model.notes.size = delay < 0, note_size(n_features, delay > 0)
        model.notes.end = n_fixed_notes(model)
        for p in range(N_POOLS):
            pool = model.pools + p
            pool.size, pool.row, pool.full_matrix = pool_size(self.shape, p), row, full_matrix
            if has_pool(self.shape, p):
                row = pool_end(pool, pool.size)
        model.history_row = row
        row += N_HISTORY_ROWS
        self.n_features, self.n_labels = n_features, 1
        self.n_saved_rows = row - N_HISTORY_ROWS * (not sequential)
        self.n_shared = (n_fixed + model.notes.end * model.notes.size) // 8
        self.lay_out(
            cover,
            row - self.n_saved_rows + N_POOLS * N_SCRATCH,
            n_steps + (4 * N_POOLS + 2) * widest // WIDTH + 1,
        )

        model.cover, model.table, model.handover = &self.cover, &self.table, self.handover
        model.work = self.work
        set_gap(model, model.gap)
        model.state = <Shared*> self.shared
        model.scales = <Scale*> (model.state + 1)
        model.outliers = <Outliers*> (model.scales + n_features)
        model.effects = <Effect*> (model.outliers + n_features)
        model.notes.data = <char*> (model.effects + n_features)
        self.predicted_features = <double*> (self.work + n_steps)
        for p in range(N_POOLS):
            pool = model.pools + p
            pool.scratch = row + p * N_SCRATCH
            pool.inputs = self.predicted_features + (4 * p + 1) * widest
            pool.new_centres = pool.inputs + widest
            pool.new_variances = pool.new_centres + widest
            pool.new_coefficients = pool.new_variances + widest
            pool.inputs[0] = 1.0
        model.readings = <unsigned char*> (self.predicted_features + (4 * N_POOLS + 1) * widest)
        model.coverage = coverage
        shape_start(&model.state.error_shape)
        interval_start(
            &model.state.interval, &model.state.error_shape, coverage, model.interval_factors
        )
        set_priors(model, self.shape)
        for p in range(N_POOLS):
            if has_pool(self.shape, p):
                pool_start_expert(model.pools + p, model.pools[p].size, self.table, 0)
                for k in range(N_VECTORS):
                    cell(self.table, 0, model.pools[p].row + k)[0] = 1.0
        start_top_weights(model, self.shape)
        start_guarantee(model, self.shape)
        self.start_slow_learners(periods, nonlinear)

    cdef int start_slow_learners(self, periods, bint nonlinear) except -1:
        cdef Model* model = &self.model
        cdef Fit fits[N_SEASONS]
        cdef int k
        model.table_memory = &self.table_memory
        stack_lay_out(&model.stack, self.handover.row + 1)
        curves_start(&model.curves, self.n_features, nonlinear * (1 + self.shape.sequential))
        model.seasonality.searches = periods is None
        model.seasonality.keeps_history = periods != () or self.shape.task == TRACKING
        for k in range(N_SEASONS):
            fits[k] = Fit(periods[k] if k < len(periods or ()) else 0.0, 0.0, 0.0)
        use_periods(model, fits, 0.0)
        if model.seasonality.count != len(periods or ()) or not stack_restart(model):
            raise MemoryError("no memory for the model's seasons and curves")
        return 0

    def __dealloc__(self):
        cdef int i
        for i in range(N_SLOW_BUFFERS):
            buffer_free(slow_buffer(&self.model, i))

    def __sizeof__(self):
        cdef int i
        size = Kernel.__sizeof__(self)
        for i in range(N_SLOW_BUFFERS):
            size += slow_buffer(&self.model, i).size
        return size

    cdef void mixture(self, const double* x, double time) noexcept nogil:
        self.model.time = time
        if self.shape.task == TRACKING:
            model_predict(&self.model, Shape(TRACKING, 0, True), x)
        else:
            model_predict(&self.model, self.shape, x)

    cdef void predict_row(self, const double* x, const Step* step, double* out) noexcept nogil:
        self.mixture(x, step.time)
        self.has_prediction = False
        if self.model.notes.by_key and step.keeps_note:
            note_prediction(&self.model, self.shape, x, step.id)
        elif 0 < step.overlap < self.model.gap and self.model.state.is_ahead:
            predict_as_served(&self.model, self.shape, step.overlap)
        else:
            self.has_prediction = True
            if self.n_features:
                memcpy(self.predicted_features, x, 8 * self.n_features)
        out[0] = self.last_prediction = self.bounded(self.model.output)

    cdef void learn_row(
        self, const double* x, const Step* step, const double* y, double weight
    ) noexcept nogil:
        if (
            not self.has_prediction
            or memcmp(&step.time, &self.model.time, 8)
            or self.n_features and memcmp(self.predicted_features, x, 8 * self.n_features)
        ):
            self.mixture(x, step.time)
        self.has_prediction, self.last_prediction = False, self.bounded(self.model.output)
        self.last_label, self.last_weight = y[0], weight
        if self.shape.task == TRACKING:
            model_update(&self.model, Shape(TRACKING, 0, True), x, step, y[0], weight)
        else:
            model_update(&self.model, self.shape, x, step, y[0], weight)

    cdef list new_warnings(self):
        cdef SetAside* labels = &self.model.set_aside
        return take_warnings(labels) if labels.told < labels.count else None

    @property
    def row_calls(self):
        return PyCapsule_New(&ROW_CALLS, NULL, NULL)

    cdef void miss_row(self) noexcept nogil:
        if self.shape.task == TRACKING:
            self.pass_tick()

    cdef inline void pass_tick(self) noexcept nogil:
        self.model.state.clock.missed += self.cover.round > 1
        self.has_prediction = False

    def miss(self):
        """Let one step of time pass without a label."""
        with self.lock:
            self.pass_tick()

    @property
    def is_ahead(self):
        """Whether its last labels were learned early, at the end of a backtest."""
        return self.model.state.is_ahead != 0

    def periods(self):
        with self.lock:
            return [
                self.model.seasonality.seasons[k].period
                for k in range(self.model.seasonality.count)
            ]

    def history(self):
        """The last labels tick by tick, less an origin; that origin; and the ticks missed since."""
        cdef const History* history = &self.model.seasonality.history
        cdef double[::1] values
        with self.lock:
            values = np.empty(<Py_ssize_t> history.span.length + 1)
            history_copy(history, values.shape[0] - 1, &values[0])
            labels = np.asarray(values)[: len(values) - 1] * history.span.unit
            return labels, history.span.origin, int(self.model.state.clock.missed)

    def trend(self):
        """The step that a series is taken to make at each tick that it misses."""
        with self.lock:
            return steady_trend(self.model.state, self.cover.round - 1)

    cdef int list_parts(self, Archive* archive) except -1:
        return list_model_parts(&self.model, self.shape, archive)

    cdef bint restored(self) noexcept nogil:
        return model_is_sound(&self.model, self.shape)

    def readings(self, x):
        """Each feature's value as a prediction would take it, and whether x's was set aside."""
        cdef const double[::1] row = np.array(arrays.features(x, self.n_features) + [0.0])
        with self.lock:
            self.has_prediction = False
            set_feature_inputs(&self.model, self.shape, &row[0])
            return [
                (feature_values(&self.model)[j], self.model.readings[j] == SET_ASIDE)
                for j in range(self.n_features)
            ]

    def _slow_inputs(self):
        """For tests, of the last prediction: the pools' own, the features' effect, and the stack's
        inputs."""
        cdef const Pool* pool = &self.model.stack.pool
        with self.lock:
            return self.model.base, self.model.effect, [pool.inputs[j] for j in range(pool.size)]

    def _last_lesson(self):
        """For tests: what the effects of categories were told of the last row and its features."""
        return self.model.learned, [call_take(self, j) for j in range(self.n_features)]

    def outlier_counts(self):
        """How many values were set aside in learning: the label's, and then each feature's."""
        with self.lock:
            return [int(self.model.state.label_outliers.count)] + [
                int(self.model.outliers[j].count) for j in range(self.n_features)
            ]

    cdef double error_scale(self) noexcept nogil:
        """Of the row just predicted. Infinite while there are too few errors to tell."""
        cdef Model* model = &self.model
        cdef const ErrorScale* errors = &model.state.error_scale
        cdef const double* by_phase = error_at_phase(&model.seasonality, model.tick)
        cdef int level = level_bin(&model.state.label, model.output)
        return expected_error(errors, level, by_phase, model.output)

    cdef inline double bounded(self, double value) noexcept nogil:
        return min(max(value, self.low), self.high)

    cdef void describe_prediction(self, double* details) noexcept nogil:
        cdef const Interval* interval = &self.model.state.interval
        interval_ends(interval, self.model.output, self.error_scale(), details)
        details[0], details[1] = self.bounded(details[0]), self.bounded(details[1])
        details[2] = self.cover.round - 1

    cdef int predict_unnoted(self, object x, double time, double* out) except -1:
        """Returns with the lock held."""
        cdef Step step = single_step(time, NAN)
        step.keeps_note = False
        self.take_row(x)
        self.predict_row(self.row, &step, out)
        return 0

    def predict_interval(self, x, double time=NAN):
        """The prediction and the two ends of its interval."""
        cdef double prediction
        cdef double details[N_DETAILS]
        self.predict_unnoted(x, time, &prediction)
        self.describe_prediction(details)
        self.lock.release()
        return prediction, details[0], details[1]

    def quantiles(self, x, list levels not None, double time=NAN):
        cdef double centre, scale, level, offset
        cdef list out = []
        self.predict_unnoted(x, time, &centre)
        centre, scale = self.model.output, self.error_scale()
        self.lock.release()
        for level in levels:
            offset = 0.0 if level == 0.5 else (level - 0.5) * INFINITY
            if scale < INFINITY:
                offset = scale * shape_quantile(&self.model.state.error_shape, level)
            out.append(self.bounded(centre + offset))
        return out

    def predict_all(self, const double[:, :] X not None):
        """`predict` of each row, to rounding: a large batch's usual rows go by the linear form."""
        cdef Model* model = &self.model
        cdef Step step = single_step(NAN, NAN)
        cdef Py_ssize_t i, j, n = X.shape[0]
        cdef bint is_linear = n >= LEAST_LINEAR_BATCH and self.shape.task == REGRESSION and not (
            model.curves.n_networks or model.notes.by_key
        )
        cdef double low, high
        cdef double[::1] out = np.empty(n), form = np.zeros(1 + self.n_features)
        if X.shape[1] != self.n_features:
            raise ValueError("the array does not have this kernel's shape")
        with self.lock, nogil:
            if is_linear:
                self.set_linear_form(&form[0])
            set_linear_range(model, self.shape, &low, &high)
            for i in range(n):
                out[i] = form[0] if is_linear else NAN
            for j in range(self.n_features if is_linear and n else 0):
                add_usual_values(model, j, form[1 + j], X[:, j], &out[0])
            for i in range(n):
                if low <= out[i] <= high:
                    out[i] = self.bounded(out[i])
                else:
                    for j in range(self.n_features):
                        self.row[j] = X[i, j]
                    self.predict_row(self.row, &step, &out[i])
        return np.asarray(out)

    cdef void set_linear_form(self, double* form) noexcept nogil:
        """Into zeros: the score if no feature changes, and then the slopes."""
        cdef Model* model = &self.model
        cdef double scores[N_VECTORS]
        cdef Py_ssize_t p
        self.has_prediction, model.time = False, NAN
        for p in range(N_POOLS):
            if has_pool(self.shape, p):
                add_linear_form(
                    model, self.shape, p, model.state.top + first_member(p), form, form + 1, 1
                )
        memset(scores, 0, sizeof(scores))
        set_simple_scores(model, self.shape, scores)
        form[0] += model.pools[LEVEL].origin + top_mix(model.state.top, scores, N_VECTORS)
        if model.stack.pool.size and not model.curves.n_networks:
            correct_linear_form(model, self.shape, form)
        form[0] += bias_correction(&model.state.bias)
        safeguard_linear_form(model, self.shape, form)

    def linear_form(self):
        """The intercept, then the slopes, of the next prediction."""
        cdef double[::1] form = np.zeros(1 + self.n_features)
        cdef Py_ssize_t j
        with self.lock, nogil:
            self.set_linear_form(&form[0])
            for j in range(self.n_features):
                form[0] -= form[1 + j] * self.model.scales[j].last
        return np.asarray(form)

    cdef double weight_of(self, Py_ssize_t slot) noexcept nogil:
        """The experts that start together count as one. The last label counts as the youngest."""
        cdef const Model* model = &self.model
        cdef const double* top = model.state.top
        cdef const double* safeguard = model.state.safeguard.weights
        cdef Py_ssize_t at = slot
        cdef double total = 0.0
        cdef int p, k
        if has_swapped(model, self.shape) and slot >= self.cover.size - 2:
            at = 2 * self.cover.size - 3 - slot  # exact: only LINEAR has swapped its last two
        cdef double history = cell(self.table, at, model.history_row + EXPERT_WEIGHT)[0]
        cdef bint is_youngest = cell(self.table, at, START_ROW)[0] == self.cover.round
        for p in range(N_POOLS):
            for k in range(N_VECTORS if has_pool(self.shape, p) else 0):
                total += top[first_member(p) + k] * cell(
                    self.table, slot if p == LINEAR else at, model.pools[p].row + k
                )[0]
        total += top[LAST_LABEL_MEMBER] * is_youngest + top[HISTORY_MEMBER] * history
        return (
            safeguard[SELF_TUNING] * total
            + safeguard[LAST_LABEL] * is_youngest
            + safeguard[LEADING_HISTORY] * history
        )

    cdef int64_t start_of(self, Py_ssize_t slot) noexcept nogil:
        if slot == self.cover.size - 2 and has_swapped(&self.model, self.shape):
            return Kernel.start_of(self, slot + 1)
        if slot == self.cover.size - 1 and keeps_first_expert(&self.model, self.shape):
            return 1
        return Kernel.start_of(self, slot)

    def assume_zero(self, Py_ssize_t j):
        """Treat a feature that has been missing so far as having been 0 all along."""
        if not 0 <= j < self.n_features:
            raise IndexError(j)
        with self.lock:
            self.has_prediction = False
            if self.model.scales[j].rows == 0:
                scale_start(self.model.scales + j, 0.0)
                self.model.scales[j].rows = min(self.cover.round - 1.0, 1.0 / SCALE_RATE)

    def assume_effect(self, Py_ssize_t j):
        """Treat a feature as an effect that is learned from this model's rows."""
        if not 0 <= j < self.n_features:
            raise IndexError(j)
        with self.lock:
            self.has_prediction, self.model.outliers[j].is_effect = False, 1.0
            self.model.has_categories = True

    def copy(self):
        return self.widened(self.n_features, self.model.pools[0].full_matrix)

    def widened(self, Py_ssize_t n_features, bint full_matrix):
        """A copy with more features, which have been missing so far."""
        cdef const Model* old = &self.model
        cdef SelfTuning wide
        cdef Py_ssize_t p
        if n_features < self.n_features or full_matrix > old.pools[0].full_matrix:
            raise ValueError("a kernel can only gain features and lose its matrices")
        wide = SelfTuning(
            self.shape.task, n_features, self.cover.kind, full_matrix, *self.arguments[4:]
        )
        with self.lock:
            wide.reserve(self.cover.round)
            wide.cover, wide.table.blocks = self.cover, self.table.blocks
            memcpy(wide.shared, self.shared, sizeof(Shared) + self.n_features * sizeof(Scale))
            memcpy(wide.model.outliers, old.outliers, self.n_features * sizeof(Outliers))
            memcpy(wide.model.effects, old.effects, self.n_features * sizeof(Effect))
            copy_rows(wide.table, START_ROW, self.table, START_ROW, 1)
            copy_rows(
                wide.table, wide.model.history_row, self.table, old.history_row, N_HISTORY_ROWS
            )
            for p in range(N_POOLS):
                if has_pool(self.shape, p):
                    pool_copy(wide.model.pools + p, wide.table, old.pools + p, self.table)
            copy_slow_learners(&wide.model, old)
            copy_notes(&wide.model, &self.model)
            wide.model.set_aside = old.set_aside
        return wide


cdef inline int lock_for_row(SelfTuning kernel, Py_ssize_t size) except -1:
    if size != kernel.n_features:
        raise ValueError("the row does not have this kernel's shape")
    return kernel.lock.acquire()


cdef int call_predict(
    object model, const double* x, Py_ssize_t size, const Step* step, double* out, double* details
) except -1:
    cdef SelfTuning kernel = model
    lock_for_row(kernel, size)
    kernel.predict_row(x, step, out)
    if details != NULL:
        kernel.describe_prediction(details)
    kernel.lock.release()
    return 0


cdef object call_learn(
    object model, const double* x, Py_ssize_t size, const Step* step, double y, double weight,
    Learned* learned,
):
    cdef SelfTuning kernel = model
    lock_for_row(kernel, size)
    try:
        kernel.reserve_next_round()
        kernel.learn_row(x, step, &y, weight)
        learned[0] = kernel.model.learned
        return kernel.new_warnings()
    finally:
        kernel.lock.release()


cdef Taken call_take(object model, Py_ssize_t j) noexcept:
    cdef const Model* state = &(<SelfTuning> model).model
    cdef double variance = state.scales[j].variance
    cdef bint is_guess = state.readings[j] >= SET_ASIDE
    return Taken(feature_values(state)[j], variance, is_guess * (variance + LEAST_VARIANCE))


cdef void call_propose(object model, const Proposal* proposal) noexcept:
    (<SelfTuning> model).has_prediction = False
    replace_first_expert(&(<SelfTuning> model).model, (<SelfTuning> model).shape, proposal)


cdef RowCalls ROW_CALLS = RowCalls(call_predict, call_learn, call_take, call_propose)
