# Which far values to learn. The features and the label vouch for each other: a far feature is real
# if it predicts the label better than leaving it out does, and a far label is real if a feature
# announces it. A run of far values is a new range, and one that only repeats itself is a code.
# Uses core/lanes, core/limits, core/losses, statistics/constants, statistics/scale,
# statistics/outliers, model/constants, model/state, model/priors, model/features, model/predict,
# model/far_labels.


cdef inline bint is_far_reading(const Model* model, Py_ssize_t j) noexcept nogil:
    return model.readings[j] == FAR_BUT_USED or model.readings[j] == SET_ASIDE


cdef struct FarFeatures:
    # Those of one row, taken together.
    double effect  # what they add to the score
    double distance  # squared, in standard errors of the slopes: how unsure that effect is
    double fit  # the label's log likelihood with them, less that without them
    bint mislead  # the slopes, which were learned on a far smaller range, proved to be only noise


cdef bint set_far_features_aside(
    Model* model,
    Shape shape,
    const double* x,
    FarFeatures* far,  # in: zeros; out: the effect and the distance
) noexcept nogil:
    """Returns whether the row has any."""
    cdef bint any_far = False
    cdef double step, variance
    cdef Py_ssize_t j
    for j in range(shape.n_features):
        if is_far_reading(model, j):
            read_feature(model, shape, x, j, SET_ASIDE)
            any_far, step = True, clip(x[j], LARGEST_VALUE) - feature_values(model)[j]
            variance = full_variance(model.scales + j, model.outliers + j)
            far.effect += clip(mixture_slope(model, shape, j) * step, LARGEST_VALUE)
            far.distance += min(square(step) / (model.scales[j].rows * variance), LARGEST_VALUE)
    return any_far


cdef void judge_by_label(
    const Model* model,
    Shape shape,
    double y,
    FarFeatures* far,  # in: the effect and the distance; out: the rest
) noexcept nogil:
    """The model has predicted the row without them."""
    cdef double error = y - model.prediction, noise, spread, score
    cdef bint overshoots = False
    if shape.task == CLASSIFICATION:
        score = (logit(model.prediction) + far.effect) / sqrt(1.0 + far.distance)
        far.fit = log(scalar_sigmoid((2.0 * y - 1.0) * score) / label_chance(model.prediction, y))
    else:
        noise = model.state.noise.typical + LEAST_VARIANCE
        spread = noise * (1.0 + far.distance) + square(far.effect) / FAR  # it may be a tenth off
        # Errors are capped, so that a label which neither explains is no evidence for either.
        far.fit = min(0.5 * square(error) / noise, LARGE) - min(
            0.5 * square(error - far.effect) / spread, LARGE
        )
        overshoots = fabs(far.effect) > 2.0 * fabs(error)
    far.mislead = far.distance > 1.0 and (overshoots or far.effect * error <= 0)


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


cdef bint screen_features(
    Model* model, Shape shape, const double* x, double y, bint is_announced
) noexcept nogil:
    """Decide on each far feature of the row, and predict it again as it is to be learned.

    Returns whether the features announce the label, as they may have already.
    """
    cdef FarFeatures far = FarFeatures(0.0, 0.0, 0.0, False)
    cdef Py_ssize_t j
    if not set_far_features_aside(model, shape, x, &far):
        return is_announced
    predict_again(model, shape)
    judge_by_label(model, shape, y, &far)
    if is_logger_fault(model, shape, x, y):
        far.fit, is_announced = -MOST_ROW_EVIDENCE, False
    for j in range(shape.n_features):
        if is_far_reading(model, j):
            is_announced |= screen_feature(model, shape, x, j, y, &far)
    predict_again(model, shape)
    return is_announced


cdef bint screen_feature(
    Model* model, Shape shape, const double* x, Py_ssize_t j, double y, const FarFeatures* far
) noexcept nogil:
    """Take one value back in, if the evidence allows. Returns whether it announces the label."""
    cdef Scale* scale = model.scales + j
    cdef Outliers* outliers = model.outliers + j
    cdef double value = clip(x[j], LARGEST_VALUE), centre = scale.mean
    cdef bint is_known = is_familiar(scale, value) or not is_far(scale, value)
    cdef double evidence = weigh_evidence(outliers, value, far.fit)
    cdef bint is_real = evidence > (-MOST_ROW_EVIDENCE if is_known else CONFIRMED)
    if not is_far(scale, value):  # it was only under suspicion as a code
        read_feature(model, shape, x, j, USUAL if is_real else SET_ASIDE)
        outliers.count += not is_real
        return False
    outliers.run += outliers.run == 0 or value != outliers.last or (is_real and is_known)
    outliers.last = value
    # One step is no scale to hold on to.
    cdef bint is_new_range = outliers.run > min(PATIENCE, scale.changes - 1.0)
    if not (is_real or is_new_range):
        outliers.count += 1.0
        return False
    read_feature(model, shape, x, j, FAR_BUT_USED)
    if is_new_range:
        move_range(scale, outliers, value)
    else:
        learn_far_value(scale, outliers, value)
    if far.mislead:
        set_priors(model, shape)
        restart_slope(model, shape, j, centre)
    return far.distance > 1.0 and (is_real or not is_far_label(model, shape, y))


cdef double weigh_evidence(Outliers* outliers, double x, double fit) noexcept nogil:
    """Add one row's log likelihood ratio, and return the log odds that x is real."""
    if outliers.peak > 0 and x == outliers.learned:
        suspect(outliers, x, 0.0)  # an exact repeat has to prove itself anew
    cdef double* evidence = outliers.evidence + is_code(outliers, x)
    evidence[0] = clip(evidence[0] + clip(fit, MOST_ROW_EVIDENCE), MOST_EVIDENCE)
    if fit < -CONFIRMED:
        suspect(outliers, x, -MOST_ROW_EVIDENCE)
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
        is_announced = screen_features(model, shape, x, y, is_announced)
    if label_is_far:
        return screen_far_label(model, y, is_announced)
    outliers.run = 0.0
    if is_announced:
        return ANNOUNCED
    return REPEAT if not shape.sequential and is_repeat(model, shape, y) else ORDINARY
