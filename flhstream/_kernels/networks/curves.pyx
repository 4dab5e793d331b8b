# The slow learner of curves and interactions: two networks, and the rows that they are trained on.
#
# One network predicts the label from the features alone. The other predicts the linear model's
# error from the features, their changes and the last labels. Every few rows both take a step, on
# the new rows and on a sample of earlier ones.
# Uses core/lanes, core/limits, core/buffers, statistics/constants, statistics/scale,
# networks/constants, networks/network.

from libc.stdint cimport INT16_MAX, int16_t

cdef enum:
    N_CONTEXT = 6  # what the second network gets besides the features
    # A replayed row holds these, then the context, the features and their changes.
    LABEL_COLUMN = 0
    ERROR_COLUMN = 1
    WEIGHT_COLUMN = 2
    N_TARGETS = 3

# Replayed numbers are 16-bit multiples of this.
cdef const double REPLAY_UNIT = 1.0 / 2048  # exact: the saved format fixes it


cdef struct Standardiser:
    # Far slower than a Scale, because the networks and their rows are tied to it.
    double mean
    double variance
    double rows
    double sign  # of the first change, so that a unit that runs the other way has no effect
    double factor
    double step_factor


cdef struct Curves:
    Py_ssize_t n_features
    Py_ssize_t n_networks  # 0 in a linear model
    Network networks[2]
    Standardiser* standardisers  # the label's, and then each feature's
    float* inputs[2]  # of the last prediction
    float* batch_inputs[2]
    double rows
    Buffer memory
    Buffer replay


cdef inline Py_ssize_t replay_width(const Curves* curves) noexcept nogil:
    return N_TARGETS + N_CONTEXT + curves.n_networks * curves.n_features


cdef inline Py_ssize_t replay_length(const Curves* curves) noexcept nogil:
    return <Py_ssize_t> min(curves.rows, REPLAY_ROWS)


cdef int curves_start(Curves* curves, Py_ssize_t n_features, Py_ssize_t n_networks) except -1:
    cdef Network* network
    cdef Py_ssize_t k, size = 0, d = min(n_features, MOST_NETWORK_FEATURES)
    cdef float* numbers
    curves.n_features, curves.n_networks = d, n_networks
    for k in range(n_networks):
        network = curves.networks + k
        network.n_inputs = (INPUT_GROUP + d + k * (N_CONTEXT + d)) // INPUT_GROUP * INPUT_GROUP
        size += N_TABLES * HIDDEN * network_rows(network.n_inputs)
        size += (BATCH + INPUT_GROUP) * network.n_inputs
    if not n_networks:
        return 0
    buffer_require(&curves.memory, 4 * size + (1 + d) * sizeof(Standardiser))
    numbers = <float*> curves.memory.data
    for k in range(n_networks):
        network, size = curves.networks + k, HIDDEN * network_rows(curves.networks[k].n_inputs)
        network.weights, network.average = numbers, numbers + size
        network.squares = numbers + 2 * size
        curves.inputs[k] = numbers + N_TABLES * size
        curves.batch_inputs[k] = curves.inputs[k] + INPUT_GROUP * network.n_inputs
        numbers = curves.batch_inputs[k] + BATCH * network.n_inputs
        curves.inputs[k][0] = 1.0
        network_start(network)
    curves.standardisers = <Standardiser*> numbers
    return 0


cdef inline void standardiser_update(Standardiser* own, double x) noexcept nogil:
    cdef double rate = counted_rate(&own.rows, STANDARD_RATE), deviation = x - own.mean
    if own.sign == 0 and own.rows > 1 and deviation != 0:
        own.sign = 1.0 if deviation > 0 else -1.0
    own.mean += rate * deviation
    if own.rows > 1:
        own.variance += rate * (deviation * deviation + LEAST_VARIANCE - own.variance)


cdef inline void standardiser_refresh(Standardiser* own, const Scale* scale) noexcept nogil:
    if scale.variance <= 0:
        return
    if own.variance > FAR * FAR * scale.variance:  # it was swollen by a fault that is over
        own.mean, own.variance, own.rows = scale.mean, scale.variance, WINDOW
    own.factor = own.sign / sqrt(own.variance + LEAST_VARIANCE)
    own.step_factor = own.sign / sqrt(scale.step_variance)


cdef inline float standard(const Standardiser* own, double x) noexcept nogil:
    return clip((x - own.mean) * own.factor, LARGEST_INPUT)


cdef inline void curves_set_features(
    Curves* curves, const double* values, const double* changes
) noexcept nogil:
    cdef const Standardiser* own = curves.standardisers + 1
    cdef float* both = curves.inputs[1] + 1 + N_CONTEXT
    cdef Py_ssize_t j
    for j in range(curves.n_features):
        curves.inputs[0][1 + j] = standard(own + j, values[j])
    for j in range(curves.n_features if curves.n_networks > 1 else 0):
        both[2 * j] = curves.inputs[0][1 + j]
        both[2 * j + 1] = clip(CHANGE_SHARE * changes[j] * own[j].step_factor, LARGEST_INPUT)


cdef inline int16_t packed(double value) noexcept nogil:
    return <int16_t> floor(clip(value * (1.0 / REPLAY_UNIT), INT16_MAX) + 0.5)


cdef void curves_learn(
    Curves* curves, double label, double error, double weight, bint logistic
) noexcept nogil:
    """Keep the row that was last predicted, and train if enough new ones have come.

    `label` and `error` are standardised. For a classifier, `error` is the linear model's log odds.
    """
    cdef Py_ssize_t width = replay_width(curves), j, slot = <int64_t> curves.rows % REPLAY_ROWS
    cdef const float* inputs = curves.inputs[curves.n_networks - 1] + 1
    if <size_t> (2 * width * (slot + 1)) > curves.replay.size and not buffer_grow(
        &curves.replay, 2 * width * min(2 * slot + BATCH, REPLAY_ROWS)
    ):
        return
    cdef int16_t* row = <int16_t*> curves.replay.data + slot * width
    row[LABEL_COLUMN], row[ERROR_COLUMN] = packed(label), packed(error)
    row[WEIGHT_COLUMN] = packed(weight)
    cdef Py_ssize_t first = N_TARGETS if curves.n_networks > 1 else N_TARGETS + N_CONTEXT
    for j in range(first, width):
        row[j] = packed(inputs[j - first])
    curves.rows += 1.0
    if <int64_t> curves.rows % NEW_ROWS == 0:
        curves_train(curves, logistic)


cdef void curves_train(Curves* curves, bint logistic) noexcept nogil:
    cdef Batch batches[2]
    cdef Py_ssize_t width = replay_width(curves), length = replay_length(curves), slot, i, j, k
    cdef const int16_t* row
    cdef float* inputs
    cdef double age
    cdef float unit = REPLAY_UNIT
    for i in range(BATCH):
        age = i if i < NEW_ROWS else length * uniform(<uint64_t> curves.rows * BATCH + i)
        slot = (<int64_t> curves.rows - 1 - <int64_t> age) % REPLAY_ROWS
        row = <int16_t*> curves.replay.data + width * slot
        for k in range(curves.n_networks):
            inputs = curves.batch_inputs[k] + i * curves.networks[k].n_inputs
            inputs[0] = 1.0
            if k:
                for j in range(width - N_TARGETS):
                    inputs[1 + j] = unit * row[N_TARGETS + j]
            else:
                for j in range(curves.n_features):
                    inputs[1 + j] = unit * row[N_TARGETS + N_CONTEXT + curves.n_networks * j]
            batches[k].targets[i] = unit * row[ERROR_COLUMN if k and not logistic else LABEL_COLUMN]
            batches[k].offsets[i] = unit * row[ERROR_COLUMN] if k and logistic else 0.0
            batches[k].weights[i] = unit * row[WEIGHT_COLUMN]
    for k in range(curves.n_networks):
        batches[k].inputs, batches[k].stride = curves.batch_inputs[k], curves.networks[k].n_inputs
        batches[k].logistic = logistic
        network_train(curves.networks + k, batches + k, curves.rows / NEW_ROWS - 1.0)


cdef int curves_copy(Curves* wide, const Curves* curves) except -1:
    """Into one with more features. Their weights start as in a new network."""
    cdef Py_ssize_t k, i, size, width = replay_width(curves)
    if not curves.n_networks:
        return 0
    memcpy(wide.standardisers, curves.standardisers, (1 + curves.n_features) * sizeof(Standardiser))
    for k in range(curves.n_networks):
        size = 4 * HIDDEN * network_rows(curves.networks[k].n_inputs)
        memcpy(wide.networks[k].weights, curves.networks[k].weights, size)
        memcpy(wide.networks[k].average, curves.networks[k].average, size)
        memcpy(wide.networks[k].squares, curves.networks[k].squares, size)
    wide.rows = curves.rows
    buffer_require(&wide.replay, 2 * replay_length(wide) * replay_width(wide))
    for i in range(replay_length(curves)):
        memcpy(
            <int16_t*> wide.replay.data + i * replay_width(wide),
            <int16_t*> curves.replay.data + i * width, 2 * width,
        )
    return 0
