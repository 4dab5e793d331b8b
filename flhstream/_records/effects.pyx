# The slow learner of categories, calendar fields and sparse features.
#
# Each value has a slot, which holds its effect. The effects that a row touches are summed column by
# column into the model's inputs, so that FLH decides how far to trust each column. They then learn
# from the model's error, by a Kalman filter that keeps only its diagonal. A new value stands
# at its column's mean effect.

cdef enum:
    # A slot's numbers.
    EFFECT = 0
    VARIANCE = 1  # of the effect, in units of the noise; 0 in a slot that is new
    DRIFT = 2  # a recent mean of its rows' errors, in standard deviations
    N_EFFECT_NUMBERS = 3

# The variance of a new effect: in units of the noise variance, and for a classifier in log odds.
cdef const double EFFECT_PRIOR = 0.1
cdef const double LOGIT_EFFECT_PRIOR = 1.0
cdef const double LEAST_EFFECT_VARIANCE = 0.005  # so that an effect has a memory of 200 visits
cdef const double CENTRE_RATE = 0.02  # of a column's mean effect, per row

cdef const double DRIFT_RATE = 0.15  # per visit
cdef const double LARGEST_DRIFT_ERROR = 3.0  # in standard deviations, so that one row is no drift
cdef const double SIGNIFICANT_DRIFT = 1.3  # over four standard errors; the prior then holds again

cdef const double NOISE_RATE = 0.02  # of the mean squared error, per row
cdef const double NOISE_GROWTH = 1.002  # the most that the usual noise is multiplied by in a row
cdef const double LEAST_CURVATURE = 0.01  # of the log loss, which keeps a step in bounds

# Values saturate here and the noise stops here, so that no square or ratio overflows.
cdef const double LARGEST_VALUE = 1e100
cdef const double LEAST_NOISE = 1e-200


cdef struct Touch:
    # One slot in one row.
    Py_ssize_t slot
    Py_ssize_t centre  # the slot with its column's mean effect, or -1 for a sparse feature
    Py_ssize_t input
    double value  # 1 for a category; for a sparse feature, over its largest so far


@cython.final
@cython.auto_pickle(False)
cdef class Head:
    """A model of one target, with its effects. A classifier of many classes has one for each."""

    cdef readonly object model
    cdef const RowCalls* calls  # NULL unless the model is a kernel
    cdef double[:, ::1] slots
    cdef public double noise  # the mean squared error
    # The same, but slow to rise, so that a change of all the effects does not pass for noise.
    cdef public double usual_noise

    def __cinit__(self):
        self.slots = np.zeros((0, N_EFFECT_NUMBERS))

    def use(self, model):
        """`model` is a self-tuning kernel, or any other model with features."""
        self.model, self.calls = model, NULL
        if hasattr(model, "row_calls"):
            self.calls = <const RowCalls*> PyCapsule_GetPointer(model.row_calls, NULL)

    @property
    def effects(self):
        return np.asarray(self.slots)

    @effects.setter
    def effects(self, numbers):
        self.slots = np.array(numbers, float).reshape(-1, N_EFFECT_NUMBERS)

    cdef inline void add_effects(
        self, double* row, const Touch* touches, Py_ssize_t count
    ) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(count):
            row[touches[i].input] = 0.0
        for i in range(count):
            row[touches[i].input] += self.slots[touches[i].slot, EFFECT] * touches[i].value

    cdef inline void learn_noise(self, double error, double rows) noexcept nogil:
        self.noise += max(NOISE_RATE, 1.0 / rows) * (error * error + LEAST_NOISE - self.noise)
        self.usual_noise = min(
            self.noise, self.usual_noise * NOISE_GROWTH if rows * NOISE_RATE > 1 else INFINITY
        ) or self.noise

    cdef void learn_effects(
        self, const Touch* touches, Py_ssize_t count, Learned learned, double rows, bint logistic
    ) noexcept nogil:
        cdef double prior = LOGIT_EFFECT_PRIOR if logistic else EFFECT_PRIOR
        cdef double error = learned.error, curvature = 1.0, total, size, gain, surprise
        cdef double* slot
        cdef Py_ssize_t i
        if logistic:
            curvature = max(fabs(error) * (1.0 - fabs(error)), LEAST_CURVATURE)
            size = error / sqrt(curvature)
        else:
            self.learn_noise(error, rows)
            size = error / sqrt(self.usual_noise)
        total = 1.0 / (learned.weight * curvature)
        for i in range(count):
            slot = &self.slots[touches[i].slot, 0]
            surprise = max(min(size * touches[i].value, LARGEST_DRIFT_ERROR), -LARGEST_DRIFT_ERROR)
            slot[DRIFT] += DRIFT_RATE * (surprise - slot[DRIFT])
            if slot[VARIANCE] == 0 or fabs(slot[DRIFT]) > SIGNIFICANT_DRIFT:
                slot[VARIANCE] = prior
            total += slot[VARIANCE] * touches[i].value * touches[i].value
        for i in range(count):
            slot = &self.slots[touches[i].slot, 0]
            gain = slot[VARIANCE] * touches[i].value / total
            size = slot[EFFECT] + gain * error / curvature
            slot[EFFECT] = max(min(size, learned.largest_effect), -learned.largest_effect)
            slot[VARIANCE] = max(
                slot[VARIANCE] * (1.0 - gain * touches[i].value), LEAST_EFFECT_VARIANCE
            )
            if touches[i].centre >= 0:
                size, slot = slot[EFFECT], &self.slots[touches[i].centre, 0]
                slot[EFFECT] += max(CENTRE_RATE, 1.0 / rows) * (size - slot[EFFECT])
