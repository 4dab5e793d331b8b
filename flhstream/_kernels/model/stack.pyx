# The stack: one more FLH pool, which predicts the other pools' error from what the slow learners
# say. So FLH decides how far to trust a season or a network now, and with neither it does not
# exist.
#
# Its last weight vector, the quickest, is replaced by "no correction".
# Uses core/lanes, core/limits, core/cover, core/buffers, statistics/constants, statistics/scale,
# statistics/noise, pools/constants, pools/pool, pools/pool_update, pools/newcomer, pools/mixture,
# model/constants, model/state, model/layer.

cdef enum:
    NO_CORRECTION = N_VECTORS - 1


cdef void stack_lay_out(Stack* stack, Py_ssize_t first_row) noexcept nogil:
    cdef Pool* pool = &stack.pool
    pool.scratch, pool.row, pool.full_matrix = first_row, first_row + N_SCRATCH, True
    pool.inputs, pool.new_centres = stack.numbers, stack.numbers + MOST_STACK_INPUTS
    pool.new_variances = pool.new_centres + MOST_STACK_INPUTS
    pool.new_coefficients = pool.new_variances + MOST_STACK_INPUTS
    pool.inputs[0] = 1.0


cdef inline Py_ssize_t first_season_input(const Model* model) noexcept nogil:
    return 2 + (CURVE_INPUTS if model.curves.n_networks else 0)


cdef inline Py_ssize_t stack_size(const Model* model) noexcept nogil:
    cdef Py_ssize_t size = first_season_input(model) + SEASON_INPUTS * model.seasonality.count
    return size if size > 2 else 0


cdef bint stack_restart(Model* model) noexcept nogil:
    """For a new set of slow learners. Without the memory it stays off, and this returns False."""
    cdef Stack* stack = &model.stack
    cdef Pool* pool = &stack.pool
    cdef Py_ssize_t size = stack_size(model), slot
    cdef int k
    memset(&stack.state, 0, sizeof(StackState))
    pool.size, stack.correction = 0, 0.0
    if size and not table_widen(model.table, model.table_memory, pool_end(pool, size)):
        return False
    pool.size, stack.state.size = size, size
    memset(pool.new_variances, 0, 2 * MOST_STACK_INPUTS * sizeof(double))
    for slot in range(model.cover.size if size else 0):
        pool_start_expert(pool, size, model.table[0], slot)
        for k in range(N_VECTORS):
            cell(model.table[0], slot, pool.row + k)[0] = 1.0 / model.cover.size
    for k in range(N_VECTORS):
        stack.state.top[k] = 1.0 / N_VECTORS
    return True


cdef inline double correction_reach(const Stack* stack) noexcept nogil:
    """Among small errors, one large one can give an expert steep slopes on a network's noise."""
    cdef double size = sqrt(stack.state.noise.variance)
    cdef Py_ssize_t j
    for j in range(1, stack.pool.size):
        size += fabs(stack.pool.inputs[j])
    return LARGEST_CORRECTION * size


cdef void stack_predict(Model* model, Shape shape) noexcept nogil:
    """Correct `base`, given the inputs."""
    cdef Stack* stack = &model.stack
    cdef bint logistic = shape.task == CLASSIFICATION
    stack.pool.origin = -stack.pool.inputs[1] if logistic else 0.0
    pool_predict(&stack.pool, stack.pool.size, model.table[0], logistic, stack.members)
    stack.members[NO_CORRECTION] = model.base if logistic else 0.0
    stack.correction = top_mix(stack.state.top, stack.members, N_VECTORS) - logistic * model.base
    if model.curves.n_networks and not logistic:
        stack.correction = clip(stack.correction, correction_reach(stack))


cdef void stack_priors(Model* model, Shape shape, bint is_diffuse) noexcept nogil:
    cdef Stack* stack = &model.stack
    cdef double* variances = stack.pool.new_variances
    cdef bint logistic = shape.task == CLASSIFICATION
    cdef double budget = (DIFFUSE_PRIOR if is_diffuse else NARROW_PRIOR) / model.lateness, explained
    cdef Py_ssize_t j
    if is_diffuse and not logistic:
        explained = model.state.label.step_variance / (stack.state.noise.typical + LEAST_VARIANCE)
        budget *= min(max(DIFFUSE_PRIOR * explained, 1.0), LARGEST_INFLATION)
    # The inputs are in the label's own unit, so no slope should be far from 0 or 1.
    cdef double noise = stack.state.noise.typical + model.state.label.step_variance / square(FAR)
    cdef double most = LARGE if logistic else 1.0 / (noise + LEAST_VARIANCE)
    variances[0] = DRIFT_PRIOR * budget
    for j in range(1, stack.pool.size):
        variances[j] = min(budget / (stack.state.variances[j] + LEAST_VARIANCE), most)


cdef void stack_measure_inputs(Model* model, Shape shape) noexcept nogil:
    cdef StackState* state = &model.stack.state
    cdef Pool* pool = &model.stack.pool
    cdef double rate = counted_rate(&state.rows, NOISE_RATE)
    cdef Py_ssize_t j, slot
    for j in range(1, pool.size):
        state.variances[j] += rate * (square(pool.inputs[j]) + LEAST_VARIANCE - state.variances[j])
    if state.rows == STACK_WAIT:
        stack_priors(model, shape, True)
        memset(pool.new_coefficients, 0, 8 * pool.size)
        for slot in range(model.cover.size):
            pool_start_expert(pool, pool.size, model.table[0], slot)


cdef void learn_stack(Model* model, Shape shape, const Lesson* lesson) noexcept nogil:
    """Learn the row that `stack_predict` was last given."""
    cdef Stack* stack = &model.stack
    cdef Noise* noise = &stack.state.noise
    cdef double target = lesson.y if shape.task == CLASSIFICATION else lesson.y - model.base
    cdef double squared = lesson.weight * square(target - stack.correction)
    cdef Observation row = observe(model, shape, lesson, noise, target), slower = row
    # With late or shuffled labels, the quick vectors would be judged on labels yet to come.
    cdef double is_quick = model.lateness <= LATE and shape.sequential
    cdef double[N_VECTORS] is_used = [1.0, is_quick, is_quick, 1.0]
    slower.learning_rate *= SLOW_LEARNING_RATE
    stack_measure_inputs(model, shape)
    learn_pool(model, &stack.pool, stack.pool.size, slower, noise, squared)
    learn_noise(model, shape, lesson, noise, squared)
    reweigh_members(
        lesson,
        Members(
            &stack.state.top[0], &stack.members[0], &is_used[0], N_VECTORS, 1.0 / model.cover.round
        ),
        row, noise, squared,
    )


cdef void hand_over_stack(Model* model, Shape shape, const double* shares) noexcept nogil:
    cdef Stack* stack = &model.stack
    cdef double top[N_VECTORS]
    cdef int level = level_of(model.cover.round)
    memcpy(top, stack.state.top, sizeof(top))
    top[NO_CORRECTION] = 0.0
    if stack.state.rows >= STACK_WAIT:
        stack_priors(model, shape, level >= FIRST_DIFFUSE_LEVEL)
    pool_hand_over(
        &stack.pool, stack.pool.size, model.table[0], model.handover,
        Newcomer(&top[0], shares, False, 0.0, False),
    )


cdef void stack_slopes(Model* model, double* slopes) noexcept nogil:
    """The correction's slope in each input, from slopes[1] on."""
    cdef double top[N_VECTORS]
    memcpy(top, model.stack.state.top, sizeof(top))
    top[NO_CORRECTION] = 0.0
    pool_blend(&model.stack.pool, model.table[0], top)
    pool_slopes(&model.stack.pool, model.stack.pool.size, model.table[0], slopes)
