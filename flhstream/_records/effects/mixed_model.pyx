# The mixed model as an object, which owns its arrays.


@cython.final
@cython.auto_pickle(False)
cdef class Effects:
    """The effects of a schema's values on one target."""

    cdef Mixed model
    cdef readonly dict arrays
    """By name: fit, slots, groups, covariates and gram. `resize` and `hold` replace them."""
    cdef public dict log  # unless None: each slot's numbers before they first changed; see undo.py

    def __cinit__(self, bint is_logistic, bint has_own_slopes):
        self.model.is_logistic, self.model.has_own_slopes = is_logistic, has_own_slopes
        self.arrays = {}

    def shapes(self, Py_ssize_t n_slots, Py_ssize_t n_groups, Py_ssize_t n_covariates):
        cdef Py_ssize_t count = FIRST_COVARIATE + min(n_covariates, MOST_COVARIATES)
        cdef Py_ssize_t width = (count + QUAD - 1) // QUAD * QUAD
        cdef Py_ssize_t stride = MEANS + width * (
            N_VECTORS_WITH_SLOPES if self.model.has_own_slopes else 1
        )
        return {
            "fit": (1, sizeof(Fit) // 8),
            "slots": (n_slots, stride),
            "groups": (n_groups, stride),
            "covariates": (N_COVARIATE_VECTORS, width),
            "gram": (1, gram_row(width)),
        }

    def resize(self, Py_ssize_t n_slots, Py_ssize_t n_groups, Py_ssize_t n_covariates):
        """It can only grow. What is new is blank."""
        cdef Py_ssize_t group, before = self.model.width
        shapes, arrays = self.shapes(n_slots, n_groups, n_covariates), dict(self.arrays)
        width = shapes["covariates"][1]
        for name, shape in shapes.items():
            old = arrays.get(name, np.zeros((0, 0)))
            if old.shape == shape:
                continue
            new = arrays[name] = np.zeros(shape)
            if name in ("slots", "groups") and len(old):
                new[: len(old), :MEANS] = old[:, :MEANS]
                for k in range((shape[1] - MEANS) // width):
                    vector = old[:, MEANS + k * before :][:, :before]
                    new[: len(old), MEANS + k * width :][:, :before] = vector
            else:
                new[: len(old), : old.shape[1]] = old
        arrays["covariates"][WEIGHTS, 0] = 1.0
        self.hold(arrays)
        self.model.n_covariates = n_covariates
        for group in range(1, n_groups if self.model.fit.rows else 0):
            start_group(&self.model, group)

    def hold(self, dict arrays not None):
        """Use these arrays, whose shapes are from `shapes`; or none, as at first."""
        if arrays.get("slots") is not self.arrays.get("slots"):
            self.log = None  # the old array stays as it is, which is all that an undo needs
        self.arrays = arrays
        if not arrays:
            self.model.n_slots = self.model.n_groups = self.model.width = self.model.stride = 0
            return
        self.model.fit = <Fit*> first_number(arrays["fit"])
        self.model.slots = first_number(arrays["slots"])
        self.model.groups = first_number(arrays["groups"])
        self.model.covariates = first_number(arrays["covariates"])
        self.model.gram = first_number(arrays["gram"])
        self.model.width = arrays["covariates"].shape[1]
        self.model.n_slots, self.model.stride = arrays["slots"].shape
        self.model.n_groups = len(arrays["groups"])

    def copy(self):
        twin = Effects(self.model.is_logistic, self.model.has_own_slopes)
        twin.hold({name: numbers.copy() for name, numbers in self.arrays.items()})
        return twin

    @property
    def slot_size(self):
        """In bytes."""
        return 8 * self.model.stride

    def assume_fit(self, double rows, double noise, slopes):
        """Go on from so many rows that were learned in another way."""
        cdef Fit* fit = self.model.fit
        fit.earlier_rows, fit.noise, fit.next_review = rows, noise, LONGEST_REVIEW_WAIT
        self.arrays["covariates"][WEIGHTS, FIRST_COVARIATE:][: len(slopes)] = -slopes

    def assume_effects(
        self, Py_ssize_t group, double centre, double scale, slots, inputs, variances
    ):
        """Likewise, for one group. Its effects are `scale` times the kernel's inputs."""
        effects = scale * (inputs - centre)
        squares = np.sum(effects**2 + variances) + self.model.fit.noise
        spread, numbers = squares / (len(slots) + 1) or 1.0, self.arrays["slots"]
        self.arrays["groups"][group, [SPREAD, OFFSET, SCALE]] = spread, centre, scale
        numbers[slots, PRECISION], numbers[slots, VARIANCE] = 1.0 / variances, variances
        numbers[slots, MEANS] = effects * (1.0 + variances / spread)

    def effect(self, Py_ssize_t slot, Py_ssize_t group):
        """For the slot -1, that of a value which is new."""
        if not (-1 <= slot < self.model.n_slots and 0 <= group < self.model.n_groups):
            raise IndexError(slot)
        return input_of(&self.model, slot, group)

    def clear(self, slots):
        for slot in slots:
            self.log_slot(slot)
        self.arrays["slots"][slots] = 0.0

    cdef inline int log_slot(self, Py_ssize_t slot) except -1:
        if self.log is not None and slot not in self.log:
            self.log[slot] = (<char*> slot_at(&self.model, slot))[: 8 * self.model.stride]
        return 0

    cdef inline void add_to_inputs(
        self, double* row, Touch* touches, Py_ssize_t count, const Py_ssize_t* covariates,
        Py_ssize_t n_covariates,
    ) noexcept nogil:
        """Set the row's inputs for its values. `covariates` has the inputs with its numbers."""
        cdef const Mixed* model = &self.model
        cdef double centred[MOST_WIDTH]
        cdef double variance = 0.0
        cdef Touch* touch
        cdef Py_ssize_t i, j
        if model.has_own_slopes:
            memcpy(centred, statistic(model, AVERAGES), 8 * model.width)
            for j in range(n_covariates):
                if not isnan(row[covariates[j]]):
                    i = FIRST_COVARIATE + j
                    centred[i] = row[covariates[j]] - statistic(model, ORIGINS)[i]
        for i in range(1, count):
            row[touches[i].input] = 0.0
        for i in range(1, count):
            touch = touches + i
            row[touch.input] += touch.value * input_of(model, touch.slot, touch.group)
            if has_own_slopes(model, touch):
                touch.share = share_of(model, touch.slot, touch.group)
                row[touch.input] += own_slopes_term(model, touch, centred, &variance)

    cdef inline double predict(self, const Touch* touches, Py_ssize_t count) noexcept nogil:
        """For a target without covariates."""
        return intercept_of(&self.model) + total_effect(&self.model, touches, count)

    cdef int learn(
        self, Touch* touches, Py_ssize_t count, const Example* example, list vocabularies
    ) except -1:
        cdef const Mixed* model = &self.model
        cdef Py_ssize_t i
        for i in range(count if self.log is not None else 0):
            self.log_slot(touches[i].slot)
        if not (model.fit.rows or start_fit(model, touches, count, example)):
            return 0
        for i in range(FIRST_COVARIATE, model.width):
            if has_new_unit(model, i, example.variances[i]):
                self.restart(i, example.values[i], vocabularies)
        learn_example(model, touches, count, example)
        if model.fit.rows >= model.fit.next_review:
            self.review(vocabularies)
        return 0

    cdef int restart(self, Py_ssize_t j, double value, list vocabularies) except -1:
        cdef const Mixed* model = &self.model
        cdef Vocabulary vocabulary
        if self.log is not None:  # every slot changes
            self.hold(self.arrays | {"slots": self.arrays["slots"].copy()})
        for vocabulary in vocabularies:
            for slot in vocabulary.slots.values():
                doubt_effect(model, slot_at(model, slot), group_at(model, vocabulary.group), j)
        restart_covariate(model, j, value)
        return 0

    cdef int review(self, list vocabularies) except -1:
        """The slots go in each vocabulary's own order, which saving keeps."""
        cdef const Mixed* model = &self.model
        cdef Fit* fit = model.fit
        cdef double* group
        cdef Vocabulary vocabulary
        cdef Tally tally
        cdef double count = 0.0
        for vocabulary in vocabularies:
            memset(&tally, 0, sizeof(Tally))
            group = group_at(model, vocabulary.group)
            for slot in vocabulary.slots.values():
                tally_slot(model, slot_at(model, slot), group, &tally)
            estimate_group(model, group, &tally, vocabulary.is_category)
            if model.has_own_slopes and vocabulary.is_category and fit.rows >= FIRST_SLOPE_ROWS:
                estimate_own_slopes(model, group, &tally)
            count += len(vocabulary.slots)
        fit.next_review = fit.rows + max(
            min(REVIEW_GROWTH * fit.rows, LONGEST_REVIEW_WAIT), REVIEW_WAIT_PER_VALUE * count
        )
        return 0

    cdef int rescale(self, Py_ssize_t slot, double factor) except -1:
        """Count a sparse feature in a larger unit."""
        cdef double* row = slot_at(&self.model, slot)
        cdef Py_ssize_t j
        self.log_slot(slot)
        row[PRECISION], row[EXCESS] = row[PRECISION] / square(factor), 0.0
        row[VARIANCE] = min(row[VARIANCE] * square(factor), square(LARGEST_VALUE))
        for j in range(self.model.width):
            row[MEANS + j] = clip(row[MEANS + j] * factor, LARGEST_SCORE)
        return 0


cdef inline double* first_number(double[:, ::1] numbers) except NULL:
    if numbers is None or not numbers.shape[0] or not numbers.shape[1]:
        raise ValueError("the effects' arrays cannot be empty")
    return &numbers[0, 0]
