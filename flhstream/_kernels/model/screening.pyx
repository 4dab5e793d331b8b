# Which far values to learn. The features and the label vouch for each other: a far feature is real
# if it predicts the label better than leaving it out does, and a far label is real if a feature
# announces it. A run of far values is a new range, and one that only repeats itself is a code.
# Uses core/lanes, core/limits, core/losses, statistics/constants, statistics/scale,
# statistics/outliers, pools/constants, model/state, model/priors, model/features, model/predict,
# model/far_labels.


cdef inline bint is_far_reading(const Model* model, Py_ssize_t j) noexcept nogil:
    return model.readings[j] == FAR_BUT_USED or model.readings[j] == SET_ASIDE


cdef double fit_of_far_features(
    const Model* model, Shape shape, double y, double effect, double distance
) noexcept nogil:
    """The label's log likelihood with the far features, less that without them.

    `effect` is what they add to the score. `distance` is their squared distance in standard
    errors of the slopes, which says how unsure that effect is.
    """
    cdef double without = model.prediction, noise, error, score, spread
    if shape.task == CLASSIFICATION:
        score = logit(without) + effect
        return log(
            scalar_sigmoid((2.0 * y - 1.0) * score / sqrt(1.0 + 4.0 * distance))
            / label_chance(without, y)
        )
    noise, error = model.state.noise.typical + LEAST_VARIANCE, y - without
    spread = noise * (1.0 + distance) + square(effect) / FAR  # the effect may be a tenth off
    # Errors are capped, so that a label which neither explains is no evidence for either.
    return 0.5 * (
        min(square(error) / noise, 2.0 * LARGE)
        - min(square(error - effect) / spread, 2.0 * LARGE)
        - min(log(max(distance, 1.0)), 2.0 * CONFIRMED)
    )


cdef bint is_misleading(
    const Model* model, Shape shape, double y, double effect, double distance
) noexcept nogil:
    """Whether the slopes, which were learned on a far smaller range, proved to be only noise."""
    cdef double error = y - model.prediction
    if effect * error <= 0:
        return True
    if shape.task == CLASSIFICATION:
        return square(LARGEST_LOGIT) < square(effect) < 4.0 * LARGE * distance
    return fabs(effect) > 2.0 * fabs(error)


cdef bint is_logger_fault(
    const Model* model, Shape shape, const double* x, double y
) noexcept nogil:
    """A logger that fails writes its code into the features and the label alike."""
    cdef Py_ssize_t j
    if not is_far_label(model, shape, y):
        return False
    for j in range(shape.n_features):
        if is_far_reading(model, j) and x[j] == y != 0:
            return True
    return is_label_code(model.state, y)


cdef void screen_features(
    Model* model, Shape shape, const double* x, double y, bint* is_announced
) noexcept nogil:
    """Decide on each far feature of the row, and predict it again as it is to be learned."""
    cdef double effect = 0.0, distance = 0.0, step, fit, value, evidence, centre, patience
    cdef Scale* scale
    cdef Outliers* outliers
    cdef bint any_far = False, misleads, is_known, is_real
    cdef Py_ssize_t j
    for j in range(shape.n_features):
        if is_far_reading(model, j):
            any_far, scale = True, model.scales + j
            read_feature(model, shape, x, j, SET_ASIDE)
            step = clip(x[j], LARGEST_VALUE) - feature_values(model)[j]
            effect += clip(mixture_slope(model, shape, j) * step, LARGEST_VALUE)
            distance += min(
                square(step) / (scale.rows * full_variance(scale, model.outliers + j)),
                LARGEST_VALUE,
            )
    if not any_far:
        return
    predict_again(model, shape)
    fit = fit_of_far_features(model, shape, y, effect, distance)
    if is_logger_fault(model, shape, x, y):
        fit, is_announced[0] = -LARGE, False
    misleads = distance > 1.0 and is_misleading(model, shape, y, effect, distance)
    for j in range(shape.n_features):
        if not is_far_reading(model, j):
            continue
        scale, outliers, value = model.scales + j, model.outliers + j, clip(x[j], LARGEST_VALUE)
        is_known = is_familiar(scale, value) or not is_far(scale, value)
        # An unknown value must do some good, or its evidence fades.
        evidence = weigh_evidence(outliers, value, fit - (0.0 if is_known else FADING))
        is_real = evidence > (-2.0 * CONFIRMED if is_known else CONFIRMED)
        if not is_far(scale, value):
            if is_real:
                read_feature(model, shape, x, j, USUAL)
            outliers.count += not is_real
            continue
        is_real = (is_real and fit > -0.5 * LARGE) or (
            is_announced[0] and outliers.announcements >= 2 and not is_code(outliers, value)
        )
        if outliers.run == 0 or value != outliers.last or (is_real and is_known):
            outliers.run += 1.0
        elif is_modest(model, shape, 3.0 * effect):
            outliers.run += PATIENCE / WINDOW  # a repeat is a code, or else a state that lasts
        outliers.last = value
        patience = min(PATIENCE, scale.changes - 1.0)  # one step is no scale to hold on to
        if not is_real and outliers.run <= patience:
            outliers.count += 1.0
            continue
        read_feature(model, shape, x, j, FAR_BUT_USED)
        is_announced[0] |= distance > 1.0 and (is_real or not is_far_label(model, shape, y))
        centre = scale.mean
        if outliers.run > patience:
            move_range(scale, outliers, value)
        else:
            learn_far_value(scale, outliers, value)
        if misleads or (distance > 1.0 and not is_real):
            set_priors(model, shape, 0)
            restart_slope(model, shape, j, centre)
    predict_again(model, shape)


cdef double weigh_evidence(Outliers* outliers, double x, double fit) noexcept nogil:
    """Add one row's log likelihood ratio, and return the log odds that x is real."""
    if outliers.peak > 0 and x == outliers.learned:
        suspect(outliers, x, 0.0)  # an exact repeat has to prove itself anew
    cdef double* evidence = outliers.evidence + is_code(outliers, x)
    evidence[0] = clip(evidence[0] + clip(fit, 2.0 * CONFIRMED), 4.0 * CONFIRMED)
    if fit < -CONFIRMED:
        suspect(outliers, x, -2.0 * CONFIRMED)
    if evidence[0] < 0 and (x == outliers.learned or not is_code(outliers, x)):
        outliers.peak = 0.0
    return evidence[0]


cdef void move_range(Scale* scale, Outliers* outliers, double x) noexcept nogil:
    """Far values have kept coming, so the column's past now counts for no more than they do."""
    scale.rows, scale.changes = min(scale.rows, PATIENCE), min(scale.changes, PATIENCE)
    scale_update(scale, x)
    open_window(scale)
    scale.support = outliers.run = outliers.peak = outliers.evidence[0] = 0.0


cdef bint count_announcements(Model* model, Shape shape, const double* x) noexcept nogil:
    """For a far label: whether some feature has now had rare values only with far labels."""
    cdef bint is_announced = False
    cdef Py_ssize_t j
    for j in range(shape.n_features):
        if model.scales[j].rows > 0 and is_rare(model.scales + j, x[j]):
            model.outliers[j].announcements += 1.0
            is_announced |= model.outliers[j].announcements >= 2
    return is_announced


cdef bint is_repeat(const Model* model, Shape shape, double y) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(shape.n_features):
        if feature_changes(model)[j] != 0:
            return False
    return y == model.state.label.last and model.state.movement.features > 1.0


cdef inline Verdict screen(
    Model* model, Shape shape, const double* x, double y, bint label_is_far
) noexcept nogil:
    cdef Outliers* outliers = &model.state.label_outliers
    cdef bint is_announced = False
    if label_is_far:
        if outliers.run == 0 and y == outliers.last:
            suspect(outliers, y, 0.0)
        is_announced = count_announcements(model, shape, x)
    if shape.task != TRACKING and not model.is_usual:
        screen_features(model, shape, x, y, &is_announced)
    if label_is_far:
        return screen_far_label(model, y, is_announced)
    outliers.run = 0.0
    if is_announced:
        return ANNOUNCED
    return REPEAT if not shape.sequential and is_repeat(model, shape, y) else ORDINARY
