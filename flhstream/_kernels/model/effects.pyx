# What the features that jump from row to row add to the label. Seasons are learned without it,
# because it would be noise in a profile. A feature that moves slowly is left in: its own season is
# part of the label's, and a slope on it is less sure.
# Uses core/lanes, core/limits, statistics/constants, statistics/scale, statistics/outliers,
# seasons/constants, model/state.


cdef inline bint has_effects(const Model* model, Shape shape) noexcept nogil:
    return shape.task == REGRESSION and model.seasonality.keeps_history


cdef inline double features_effect(const Model* model, Shape shape) noexcept nogil:
    cdef const double* values = feature_values(model)
    cdef double effect = 0.0
    cdef Py_ssize_t j
    for j in range(shape.n_features if has_effects(model, shape) else 0):
        effect += model.effects[j].slope * (values[j] - model.scales[j].mean)
    return 0.0 if isnan(effect) else clip(effect, LARGEST_VALUE)


cdef inline void update_effects(
    Model* model, Shape shape, double surprise, double trust
) noexcept nogil:
    """One step of normalised least mean squares, on the change that the seasons did not expect."""
    cdef const double* values = feature_values(model)
    cdef double size = 0.0, count = 0.0, deviation
    cdef Py_ssize_t j
    if model.cover.round % EFFECT_REVIEW_ROWS == 2:  # from the first label on
        review_effects(model, shape)
    for j in range(shape.n_features):
        size += model.effects[j].gain * square(values[j] - model.scales[j].mean)
        count += model.effects[j].gain > 0
    if not 0 < size < LARGEST_VALUE:
        return
    surprise = clip(surprise, sqrt(LARGE * model.state.label.step_variance)) / (size + count)
    cdef double start_rows = EFFECT_START_ROWS * count
    surprise *= trust * max(start_rows / (model.cover.round + start_rows), EFFECT_RATE)
    for j in range(shape.n_features):
        deviation = values[j] - model.scales[j].mean
        model.effects[j].slope += surprise * model.effects[j].gain * deviation


cdef void review_effects(Model* model, Shape shape) noexcept nogil:
    cdef double limit = FAR * full_variance(&model.state.label, &model.state.label_outliers)
    cdef const Scale* scale
    cdef Effect* effect
    cdef Py_ssize_t j
    for j in range(shape.n_features):
        scale, effect = model.scales + j, model.effects + j
        # The ratio of the variances is 2 for independent values, and near 0 for a smooth column.
        effect.gain = 0.0
        if scale.row_step_variance > JUMPY_RATIO * scale.row_variance and (
            scale.highest - scale.lowest < 2.0 * sqrt(FAR * scale.variance)  # no quiet spell
            or model.outliers[j].is_effect  # whose first values may be far off
        ):
            effect.gain = 1.0 / scale.row_variance
        # After a change of unit, the clipped steps would take too long to undo a slope.
        if not (effect.gain and square(effect.slope) * scale.row_variance < limit):
            effect.slope = 0.0
