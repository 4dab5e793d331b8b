# The parts of a self-tuning model: three pools of experts, weights on top, and running statistics.
# Uses core/lanes, core/cover, core/weights, inputs/scale, inputs/noise, inputs/interval,
# inputs/lags, adaptive/constants, adaptive/pool.

cpdef enum Task:
    REGRESSION
    CLASSIFICATION
    TRACKING  # regression that will never have features, and so has no pool LINEAR

cdef enum:
    LEVEL = 0  # the label is a constant
    CHANGES = 1  # the label's change is linear in its last changes and in the features' changes
    LINEAR = 2  # the label is linear in the features
    FIRST_CHANGE = 1 + N_LAGS  # where the features begin among the inputs of CHANGES


cdef struct Shared:
    # Saved as it lies, and followed by one Scale for each feature and then the delay's snapshots.
    double top[N_MEMBERS]
    Scale label
    Lags lags
    Noise noise
    Interval interval
    double mean_weight
    double mean_completeness
    double moving_features  # how many features change in a row, on average
    double moving_rows  # the count behind that mean


cdef struct Shape:
    # Passed by value to inline functions, so that a constant shape compiles to its own code.
    Task task
    Py_ssize_t n_features


cdef struct Model:
    Cover* cover
    Table* table
    Handover handover
    vec* work
    Pool pools[N_POOLS]
    Shared* state
    Scale* scales
    double* snapshots
    Py_ssize_t gap  # rows from the last label to the row predicted: the delay plus 1
    double evidence  # what a label counts for in the weights: late ones overlap in what they say
    double interval_factors[2]
    # The last guess.
    bint complete  # no feature was imputed
    double members[N_MEMBERS]
    double mixture


cdef inline int n_pools(Shape shape) noexcept nogil:
    return N_POOLS - (shape.task == TRACKING)


cdef inline Py_ssize_t pool_size(Shape shape, int pool) noexcept nogil:
    if pool == LEVEL:
        return 1
    if pool == LINEAR:
        return 1 + shape.n_features
    return FIRST_CHANGE + shape.n_features


cdef inline void set_label_inputs(
    Model* model, Shape shape, double last, Lags lags
) noexcept nogil:
    cdef double* inputs = model.pools[CHANGES].inputs + 1
    cdef double limit
    if shape.task == CLASSIFICATION:
        inputs[0] = 2.0 * last - 1.0
        inputs[1] = 2.0 * lags.recent_mean - 1.0
        inputs[2] = 2.0 * lags.slow_mean - 1.0
        return
    # Clipped, so that a spike is not carried on at many times the size of any step seen.
    limit = sqrt(LARGEST_LAG * model.state.label.step_variance)
    inputs[0] = clip(lags.last_step, limit)
    inputs[1] = clip(last - lags.recent_mean, 2.0 * limit)
    inputs[2] = clip(last - lags.slow_mean, 3.0 * limit)
    model.pools[LEVEL].origin = model.pools[LINEAR].origin = last


cdef void add_linear_form(
    Model* model, Shape shape, int p, const double* amounts, double* form, Py_ssize_t step
) noexcept nogil:
    """Add one pool's weight vectors, in these amounts, to a linear function of the next row.

    form[0] is the score, less the origin, if no feature changes. The slopes follow, `step` apart.
    """
    cdef Pool* pool = model.pools + p
    cdef Py_ssize_t j, first = pool.size - shape.n_features
    cdef double unused[N_VECTORS]
    set_label_inputs(model, shape, model.state.label.last, model.state.lags)
    for j in range(shape.n_features if p != LEVEL else 0):
        pool.inputs[first + j] = model.scales[j].last if p == LINEAR else 0.0
    pool_predict(pool, pool.size, model.table[0], False, unused)
    pool_blend(pool, model.table[0], amounts)
    pool_slopes(pool, pool.size, model.table[0], pool.new_coefficients)
    form[0] += weighted_sum(model.table[0], pool.scratch + BLEND, pool.scratch + SCORE)
    for j in range(shape.n_features if p != LEVEL else 0):
        form[(1 + j) * step] += pool.new_coefficients[first + j]
