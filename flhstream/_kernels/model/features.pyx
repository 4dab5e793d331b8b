# Raw features on their way to the pools: missing, far out, new, or moving for the first time.
# Uses core/lanes, core/limits, statistics/constants, statistics/scale, statistics/outliers,
# pools/constants, pools/pool, model/constants, model/state, model/priors, model/delay,
# model/first_expert.


cdef inline void set_feature_inputs(Model* model, Shape shape, const double* x) noexcept nogil:
    cdef double* values = feature_values(model)
    cdef double* changes = feature_changes(model)
    cdef const Scale* scales = model.scales
    cdef double value
    cdef Py_ssize_t j
    if not model.is_usual:
        memset(model.readings, USUAL, shape.n_features)
        model.is_usual = True
    for j in range(shape.n_features):
        value = clip(x[j], LARGEST_VALUE)
        values[j], changes[j] = value, value - scales[j].last
        if isnan(x[j]):
            read_feature(model, shape, x, j, MISSING)
        elif is_doubtful(scales + j, model.outliers + j, value):
            read_feature(model, shape, x, j, first_reading(model, shape, j, value))


cdef bint is_modest(const Model* model, Shape shape, double effect) noexcept nogil:
    """Whether adding this much to the score would leave it within reach of the labels."""
    if shape.task == CLASSIFICATION:
        return fabs(effect) < 2.0 * LARGEST_LOGIT
    return square(effect) < FAR * full_variance(&model.state.label, &model.state.label_outliers)


cdef Reading first_reading(const Model* model, Shape shape, Py_ssize_t j, double x) noexcept nogil:
    """What to do with a doubtful value before its label can speak for or against it."""
    cdef const Scale* scale = model.scales + j
    cdef const Outliers* outliers = model.outliers + j
    cdef double evidence = outliers.evidence[is_code(outliers, x)]
    cdef bint is_used = evidence > -MOST_ROW_EVIDENCE
    if is_far(scale, x) and not (evidence >= 0 and extrapolation(scale, outliers, x) <= FAR):
        # A slope that was learned in a quiet spell may be noise, and so absurd outside it.
        is_used &= is_familiar(scale, x) and is_modest(
            model, shape, mixture_slope(model, shape, j) * (x - scale.mean)
        )
    return FAR_BUT_USED if is_used else SET_ASIDE


cdef void read_feature(
    Model* model, Shape shape, const double* x, Py_ssize_t j, Reading reading
) noexcept nogil:
    cdef const Scale* scale = model.scales + j
    cdef double value = clip(x[j], LARGEST_VALUE)
    if reading >= SET_ASIDE:
        value = imputed(scale, shape.sequential)
    feature_values(model)[j], feature_changes(model)[j] = value, value - scale.last
    model.readings[j], model.is_usual = reading, False


cdef inline void update_features(Model* model, Shape shape, bint label_is_far) noexcept nogil:
    cdef const double* values = feature_values(model)
    cdef Movement* movement = &model.state.movement
    cdef Scale* scale
    cdef Outliers* outliers
    cdef Py_ssize_t j, moving = 0
    cdef bint any_first_change = False, is_usual = model.is_usual
    for j in range(shape.n_features):
        scale, outliers = model.scales + j, model.outliers + j
        if not is_usual and model.readings[j] != USUAL:
            scale.last = values[j]
            continue
        if scale.rows == 0:
            start_feature(model, shape, j)
        if is_rare(scale, values[j]) and not label_is_far:
            outliers.announcements = -1.0
        outliers.run = 0.0
        if scale_update(scale, values[j]):
            moving += 1
            any_first_change |= scale.changes == 1
            if scale.window >= WINDOW:
                review_column(scale, outliers)
    if moving:
        movement.features += counted_rate(&movement.rows, SCALE_RATE) * (moving - movement.features)
    if any_first_change:
        set_priors(model, shape)
        for j in range(shape.n_features):
            if model.scales[j].changes == 1 and feature_changes(model)[j] and (
                is_usual or model.readings[j] == USUAL
            ):
                restart_slope(model, shape, j, 0.0)
                if not model.outliers[j].is_effect:
                    flatten_prior(model, shape, 1 + j, model.scales[j].variance)


cdef void start_feature(Model* model, Shape shape, Py_ssize_t j) noexcept nogil:
    """Act as if the feature had always had its first value."""
    cdef double value = feature_values(model)[j]
    cdef Py_ssize_t i
    scale_start(model.scales + j, value)
    feature_changes(model)[j] = 0.0
    pool_fill(model.pools + LINEAR, model.table[0], model.cover.size, CENTRES, 1 + j, value)
    flatten_prior(model, shape, 0, 1.0)  # the rows without it say little about the intercept
    for i in range(n_fixed_notes(model)):
        terms_of(note_at(&model.notes, i))[j].last = value


cdef void restart_slope(Model* model, Shape shape, Py_ssize_t j, double centre) noexcept nogil:
    """Let the live experts learn a feature's slope afresh, under the prior of `set_priors`."""
    cdef Pool* pool
    cdef Py_ssize_t at, slot
    cdef int p
    for p in range(CHANGES, N_POOLS):
        pool = model.pools + p
        at = pool.size - shape.n_features + j
        for slot in range(model.cover.size if has_pool(shape, p) else 0):
            # Least squares needs no help with any scale.
            if model.outliers[j].is_effect or not (
                p == LINEAR and is_starting_up(model, shape) and slot == first_slot(model)
            ):
                pool_restart_input(pool, model.table[0], slot, at, centre if p == LINEAR else 0.0)


cdef void add_usual_values(
    const Model* model, Py_ssize_t j, double slope, const double[:] values, double* out
) noexcept nogil:
    """Add one feature's part to each row's score, or NaN where its value may not be usual."""
    cdef double mean = model.scales[j].mean, last = model.scales[j].last, value
    cdef double reach = sqrt(FAR * model.scales[j].variance) / OFF_TIE
    cdef double code = model.outliers[j].code if model.outliers[j].has_code else NAN
    cdef Py_ssize_t i
    for i in range(values.shape[0]):
        value = values[i]
        out[i] += slope * (value - last) if fabs(value - mean) <= reach and value != code else NAN
