# The steps by which a layer learns a row. A layer is some pools with weights on top, and the noise
# of their mixture. The three pools are one layer, and the stack that corrects them is another.
# Uses core/limits, statistics/constants, statistics/scale, statistics/noise,
# statistics/autocorrelation, pools/constants, pools/pool, pools/pool_update, pools/mixture,
# model/state.


cdef inline Observation observe(
    const Model* model, Shape shape, const Lesson* lesson, const Noise* noise, double target
) noexcept nogil:
    cdef double share = 1.0
    if not shape.sequential:
        share = effective_share(&model.state.autocorrelation)
    cdef Observation row = Observation(
        shape.task == CLASSIFICATION, target, 1.0 / (lesson.weight * share),
        lesson.weight * share * model.evidence, 0, 0, shape.sequential,
    )
    if lesson.verdict == REPEAT:
        # Whoever has just learned a row predicts it well, which says nothing about the next.
        row.learning_rate *= LEAST_WEIGHT
    if noise.rows > 0 and lesson.verdict != ANNOUNCED:
        row.outlier_rate = lesson.weight / (LARGE * noise.variance + LEAST_VARIANCE)
    return row


cdef inline void learn_pool(
    Model* model,
    Pool* pool,
    Py_ssize_t size,
    Observation row,
    const Noise* noise,
    double squared,  # the pool's weighted squared error
) noexcept nogil:
    """Move the experts, and reweigh them."""
    row.variance = tempered(noise.typical, squared)
    pool_update(pool, size, model.table[0], model.handover, row, model.work)
    pool_reweigh(pool, model.table[0], model.handover, row)


cdef inline void learn_noise(
    const Model* model, Shape shape, const Lesson* lesson, Noise* noise, double squared
) noexcept nogil:
    """`squared` is the mixture's weighted squared error. The first label is no error."""
    cdef const Scale* label = &model.state.label
    if shape.task == CLASSIFICATION or model.cover.round == 1 or lesson.verdict >= REPEAT:
        return
    if lesson.verdict == SPIKE:
        squared = min(squared, FAR * noise.variance)
    noise_update(noise, squared, lesson.y != label.last, FAR * label.variance)


cdef inline void reweigh_members(
    const Lesson* lesson, Members members, Observation row, const Noise* noise, double squared
) noexcept nogil:
    if lesson.verdict == REPEAT:
        return
    row.outlier_rate = row.learning_rate / (FAR * noise.typical + LEAST_VARIANCE)
    row.variance = tempered(noise.variance, squared)
    row.learning_rate *= SLOW_LEARNING_RATE
    top_update(members, row)
