# A small neural network in floats: two hidden layers of ReLUs and one output, trained by RMSprop on
# mini-batches. It predicts with a running average of its weights, which is steadier than they are.
#
# Its numbers are rows of HIDDEN floats: the second layer, its biases, the output weights and the
# output's bias, and then the first layer's biases and a row for each input. The inputs come last so
# that more can be added. There are three such tables: the weights, their average, and the mean
# squares of their gradients.
# Uses core/lanes, core/losses, statistics/constants, networks/constants.

from libc.stdint cimport uint64_t

cdef enum:
    HIDDEN_VECTORS = HIDDEN // FLOAT_WIDTH
    ROWS_AT_ONCE = (7 + HIDDEN_VECTORS) // HIDDEN_VECTORS  # eight sums keep the processor busy
    SECOND_BIASES = HIDDEN
    OUTPUT_WEIGHTS = HIDDEN + 1
    OUTPUT_BIAS = HIDDEN + 2
    FIRST_LAYER = HIDDEN + 3
    N_TABLES = 3
    INPUT_GROUP = 4  # inputs are padded to a multiple of this, which ROWS_AT_ONCE divides


cdef struct Network:
    Py_ssize_t n_inputs  # of which the first is the constant 1; a multiple of INPUT_GROUP
    float* weights
    float* average
    float* squares


cdef inline Py_ssize_t network_rows(Py_ssize_t n_inputs) noexcept nogil:
    return FIRST_LAYER + n_inputs


cdef inline double uniform(uint64_t seed) noexcept nogil:
    """A number in [0, 1) that depends only on the seed (the finaliser of SplitMix64)."""
    seed = (seed + 1) * 0x9E3779B97F4A7C15ULL
    seed = (seed ^ (seed >> 30)) * 0xBF58476D1CE4E5B9ULL  # exact: as published
    seed = (seed ^ (seed >> 27)) * 0x94D049BB133111EBULL  # exact: as published
    return ((seed ^ (seed >> 31)) >> 11) * (1.0 / 9007199254740992.0)  # exact: the top 53 bits


cdef void network_start(Network* network) noexcept nogil:
    """The output starts at 0."""
    cdef Py_ssize_t i, row
    cdef double size
    for i in range(HIDDEN * network_rows(network.n_inputs)):
        row = i // HIDDEN
        size = 0.0  # the later biases and the output weights
        if row < HIDDEN or row >= FIRST_LAYER:
            size = INITIAL_INPUT_WEIGHT if row > FIRST_LAYER else INITIAL_WEIGHT
        network.weights[i] = network.average[i] = size * (2.0 * uniform(i) - 1.0)
        network.squares[i] = 0.0


cdef inline void multiply(
    float* out, int rows, const float* left, Py_ssize_t row_step, Py_ssize_t step,
    const float* right, Py_ssize_t terms,
) noexcept nogil:
    """`rows` rows of the product of `left`, which has these strides, and rows of HIDDEN floats."""
    cdef floats totals[ROWS_AT_ONCE * HIDDEN_VECTORS]
    cdef floats factor
    cdef Py_ssize_t k
    cdef int i, v
    for i in range(rows * HIDDEN_VECTORS):
        totals[i] = splat_float(0.0)
    for k in range(terms):
        for i in range(rows):
            factor = splat_float(left[i * row_step + k * step])
            for v in range(HIDDEN_VECTORS):
                totals[i * HIDDEN_VECTORS + v] += factor * (<const floats*> (right + k * HIDDEN))[v]
    for i in range(rows * HIDDEN_VECTORS):
        (<floats*> out)[i] = totals[i]


cdef void multiply_all(
    float* out, Py_ssize_t rows, const float* left, Py_ssize_t row_step, Py_ssize_t step,
    const float* right, Py_ssize_t terms,
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(rows // ROWS_AT_ONCE):
        multiply(
            out + i * ROWS_AT_ONCE * HIDDEN, ROWS_AT_ONCE, left + i * ROWS_AT_ONCE * row_step,
            row_step, step, right, terms,
        )


cdef inline void rectify(float* values, Py_ssize_t rows) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(rows * HIDDEN_VECTORS):
        (<floats*> values)[i] = where_positive((<floats*> values)[i], (<floats*> values)[i])


cdef inline float finish_row(float* second, const float* weights) noexcept nogil:
    """Add the second layer's biases, rectify it, and return the output."""
    cdef float products[HIDDEN]
    cdef floats value
    cdef int v, i
    for v in range(HIDDEN_VECTORS):
        value = (<floats*> second)[v] + (<const floats*> (weights + SECOND_BIASES * HIDDEN))[v]
        value = (<floats*> second)[v] = where_positive(value, value)
        (<floats*> products)[v] = value * (<const floats*> (weights + OUTPUT_WEIGHTS * HIDDEN))[v]
    for v in range(1, HIDDEN_VECTORS):
        (<floats*> products)[0] += (<floats*> products)[v]
    for i in range(1, FLOAT_WIDTH):
        products[0] += products[i]
    return products[0] + weights[OUTPUT_BIAS * HIDDEN]


cdef double network_predict(const Network* network, const float* inputs) noexcept nogil:
    cdef float first[HIDDEN]
    cdef float second[HIDDEN]
    cdef const float* weights = network.average
    multiply(first, 1, inputs, 0, 1, weights + FIRST_LAYER * HIDDEN, network.n_inputs)
    rectify(first, 1)
    multiply(second, 1, first, 0, 1, weights, HIDDEN)
    cdef double output = finish_row(second, weights)
    return 0.0 if isnan(output) else clip(output, LARGEST_LOGIT)


cdef struct Batch:
    const float* inputs  # BATCH rows
    Py_ssize_t stride
    float targets[BATCH]
    float offsets[BATCH]  # what the output is added to
    float weights[BATCH]
    bint logistic


cdef void network_train(Network* network, const Batch* batch, double steps) noexcept nogil:
    """One step, after `steps` earlier ones."""
    cdef float first[BATCH * HIDDEN]
    cdef float second[BATCH * HIDDEN]
    cdef float back[BATCH * HIDDEN]
    cdef float transposed[HIDDEN * HIDDEN]
    cdef float gradient[FIRST_LAYER * HIDDEN]
    cdef float* weights = network.weights
    cdef floats* totals = <floats*> (gradient + SECOND_BIASES * HIDDEN)
    cdef const floats* output_weights = <floats*> (weights + OUTPUT_WEIGHTS * HIDDEN)
    cdef floats* row
    cdef floats error
    cdef double output
    cdef Py_ssize_t i, j, count
    multiply_all(
        first, BATCH, batch.inputs, batch.stride, 1, weights + FIRST_LAYER * HIDDEN,
        network.n_inputs,
    )
    rectify(first, BATCH)
    multiply_all(second, BATCH, first, HIDDEN, 1, weights, HIDDEN)

    # Backwards: `second` becomes the gradient at the second layer, and `back` that at the first.
    memset(totals, 0, sizeof(float) * (FIRST_LAYER - SECOND_BIASES) * HIDDEN)
    for i in range(BATCH):
        row = <floats*> (second + i * HIDDEN)
        output = finish_row(<float*> row, weights) + batch.offsets[i]
        if batch.logistic:
            output = scalar_sigmoid(output)
        output = batch.weights[i] * (output - batch.targets[i])
        gradient[OUTPUT_BIAS * HIDDEN] += output
        error = splat_float(output)
        for j in range(HIDDEN_VECTORS):
            totals[HIDDEN_VECTORS + j] += error * row[j]
            row[j] = where_positive(row[j], error * output_weights[j])
            totals[j] += row[j]
    for i in range(HIDDEN):
        for j in range(HIDDEN):
            transposed[j * HIDDEN + i] = weights[i * HIDDEN + j]
    multiply_all(back, BATCH, second, HIDDEN, 1, transposed, HIDDEN)
    for i in range(BATCH * HIDDEN_VECTORS):
        (<floats*> back)[i] = where_positive((<floats*> first)[i], (<floats*> back)[i])
    multiply_all(gradient, HIDDEN, first, 1, HIDDEN, second, BATCH)
    descend(network, 0, FIRST_LAYER, gradient, steps)
    i = 0
    while i < network.n_inputs:
        count = min(network.n_inputs - i, HIDDEN)
        multiply_all(gradient, count, batch.inputs + i, 1, batch.stride, back, BATCH)
        descend(network, FIRST_LAYER + i, count, gradient, steps)
        i += count


cdef void descend(
    Network* network, Py_ssize_t first_row, Py_ssize_t rows, const float* gradients, double steps
) noexcept nogil:
    cdef floats* weights = <floats*> (network.weights + first_row * HIDDEN)
    cdef floats* average = <floats*> (network.average + first_row * HIDDEN)
    cdef floats* squares = <floats*> (network.squares + first_row * HIDDEN)
    cdef double rate = max(FIRST_STEP_SIZE / sqrt(1.0 + steps * GRADIENT_RATE), LEAST_STEP_SIZE)
    cdef floats step = splat_float(rate), decay = splat_float(rate * WEIGHT_DECAY)
    cdef floats forgetting = splat_float(max(1.0 / (steps + 1.0), GRADIENT_RATE))
    cdef floats averaging = splat_float(max(1.0 / (steps + 1.0), AVERAGING_RATE))
    cdef floats least = splat_float(LEAST_SQUARED_GRADIENT), tiny = splat_float(WEIGHT_NUDGE)
    cdef floats gradient
    cdef Py_ssize_t i
    for i in range(rows * HIDDEN_VECTORS):
        gradient = (<const floats*> gradients)[i]
        squares[i] += forgetting * (gradient * gradient + least - squares[i])
        weights[i] += tiny - step * gradient / floats_sqrt(squares[i]) - decay * weights[i]
        average[i] += averaging * (weights[i] - average[i])
