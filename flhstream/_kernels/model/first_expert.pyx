# The first expert of the pool LINEAR, which has seen every row.
#
# In a regression it has next to no prior, so it is plain least squares: the best that can be done
# on a short stream, and a measure of its noise. The compact cover would retire it at once. So
# whenever that cover grows, it moves into the new slot, and the newcomer takes the one it leaves.
# Uses core/lanes, core/limits, core/cover, statistics/constants, pools/constants, pools/pool,
# model/constants, model/state.


cdef inline bint is_starting_up(const Model* model, Shape shape) noexcept nogil:
    return (
        shape.task == REGRESSION
        and model.cover.round <= WINDOW + START_UP_ROWS * (1.0 + model.state.residuals.slopes)
        and model.pools[LINEAR].full_matrix
    )


cdef inline Py_ssize_t first_slot(const Model* model) noexcept nogil:
    return model.cover.size - 1 if model.cover.kind == COMPACT else 0


cdef inline double* first_expert(const Model* model, Py_ssize_t row) noexcept nogil:
    return cell(model.table[0], first_slot(model), row)


cdef inline bint keeps_first_expert(const Model* model, Shape shape) noexcept nogil:
    """A sequential classifier does better with one more restart."""
    return model.cover.kind == COMPACT and (shape.task == REGRESSION or not shape.sequential)


cdef inline bint has_swapped(const Model* model, Shape shape) noexcept nogil:
    """Whether the newcomer that last took the first expert's slot is still live."""
    cdef Py_ssize_t slot = model.cover.size - 2
    return slot >= 0 and keeps_first_expert(model, shape) and (
        cell(model.table[0], slot, START_ROW)[0] == <int64_t> 1 << slot
    )


cdef void keep_first_expert(Model* model, Shape shape) noexcept nogil:
    """After the cover has grown."""
    cdef const Pool* pool = model.pools + LINEAR
    cdef double* new = cell(model.table[0], model.cover.size - 1, 0)
    cdef double* old = cell(model.table[0], model.cover.size - 2, 0)
    cdef Py_ssize_t row
    if not keeps_first_expert(model, shape):
        return
    for row in range(pool.row, pool_end(pool, pool.size)):
        new[row * WIDTH], old[row * WIDTH] = old[row * WIDTH], new[row * WIDTH]


cdef void flatten_prior(Model* model, Shape shape, Py_ssize_t j, double variance) noexcept nogil:
    """For an input of this variance, which the first expert has not learned yet."""
    cdef const Pool* pool = model.pools + LINEAR
    if is_starting_up(model, shape):
        first_expert(model, part(pool, pool.size, DIAGONAL) + j)[0] = LARGEST_INFLATION / variance
        model.state.residuals.slopes += j > 0


cdef void bound_early_noise(Model* model, double target, double weight) noexcept nogil:
    """The first errors come from ignorance, and overstate the noise. The residuals do not."""
    cdef const Pool* pool = model.pools + LINEAR
    cdef Shared* state = model.state
    cdef const double* scratch = first_expert(model, pool.scratch)
    cdef double freedom, variance
    # The errors before and after a step multiply to what it adds to the sum of squares.
    state.residuals.sum_of_squares += weight * min(
        fabs((target - scratch[PREDICTION * WIDTH]) * (target - scratch[SCORE * WIDTH])),
        square(LARGEST_VALUE),
    )
    state.residuals.rows += min(weight, 1.0)
    freedom = state.residuals.rows - state.residuals.slopes  # the very first row is not counted
    if freedom > 0.5:
        # The second ratio allows for the error in the coefficients.
        variance = state.residuals.sum_of_squares / freedom * (state.residuals.rows + 1.0) / freedom
        state.noise.variance = min(state.noise.variance, variance + LEAST_VARIANCE)
        state.noise.typical = min(state.noise.typical, state.noise.variance)


cdef void hold_back_first_expert(Model* model) noexcept nogil:
    """Least squares is erratic until it has rows to spare, and newcomers would inherit that."""
    cdef Residuals* residuals = &model.state.residuals
    cdef double* weights = first_expert(model, model.pools[LINEAR].row)
    cdef double spare = residuals.rows - ROWS_PER_SLOPE * residuals.slopes
    cdef int k
    for k in range(N_VECTORS):
        if spare <= 0:
            weights[k * WIDTH] = LEAST_WEIGHT
        elif spare <= 1.0:
            weights[k * WIDTH] = max(weights[k * WIDTH], FIRST_EXPERT_SHARE)


cdef void replace_first_expert(Model* model, Shape shape, const Proposal* proposal) noexcept nogil:
    """By the mixed model of a record's categories, which has seen every row too.

    The other experts have to find their slopes on effects that are still moving, and it has not.
    """
    cdef const Pool* pool = model.pools + LINEAR
    cdef double* coefficients = first_expert(model, part(pool, pool.size, COEFFICIENTS))
    cdef const double* centres = first_expert(model, part(pool, pool.size, CENTRES))
    cdef double intercept = proposal.intercept
    cdef double share = TOP_SHARE / (model.cover.round + TOP_SHARE_WAIT)
    cdef Py_ssize_t i, j
    if proposal.noise > LARGE * model.state.noise.variance:  # the pools know far better
        return
    for j in range(1, pool.size):
        coefficients[j * WIDTH] = model.outliers[j - 1].is_effect
        intercept += coefficients[j * WIDTH] * centres[j * WIDTH]
    for i in range(proposal.count):
        j = (1 + proposal.features[i]) * WIDTH
        coefficients[j] = proposal.slopes[i]
        intercept += proposal.slopes[i] * (centres[j] - proposal.origins[i])
    coefficients[0] = clip(intercept, LARGEST_SCORE)
    for j in range(N_VECTORS):
        for i in range(model.table.blocks):
            model.table.data[i * model.table.stride + pool.row + j] *= 1.0 - share
        first_expert(model, pool.row + j)[0] += share
