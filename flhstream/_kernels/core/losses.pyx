# The compiled losses, as functions of a linear score.
# Uses core/lanes.

cpdef enum LossKind:
    SQUARED  # (y - score)^2
    LOGISTIC  # the log loss of sigmoid(score), for y in {0, 1}
    DISTANCE  # |y - point|^2, without features
    EXTERNAL  # values and gradients come from the caller


cdef inline vec sigmoid(vec score) noexcept nogil:
    return reciprocal(1.0 + lane_exp(-lane_clip(score, 700.0)))


cdef inline double scalar_sigmoid(double score) noexcept nogil:
    return 1.0 / (1.0 + exp(-clip(score, 700.0)))


cdef inline double logit(double probability) noexcept nogil:
    return log(probability / (1.0 - probability))


cdef inline double label_chance(double probability, double y) noexcept nogil:
    return probability if y else 1.0 - probability


cdef inline vec label_probability(vec probability, double y) noexcept nogil:
    """exp(-log loss): the probability given to the label that came."""
    return (1.0 - y) + (2.0 * y - 1.0) * probability


cdef inline vec heavy_tailed(vec squared, double variance) noexcept nogil:
    """A Student-t likelihood whose fourth power is close to exp(-squared / (2 variance)).

    It is kinder to an outlier than the Gaussian, and needs no exponential.
    """
    cdef vec base = lane_max(splat(variance) / (variance + squared * (1.0 / 64)), splat(3e-3))
    return fourth_power(base * base)


cdef inline vec fourth_power(vec x) noexcept nogil:
    return (x * x) * (x * x)


cdef inline vec log_loss(vec score, double y) noexcept nogil:
    cdef vec losses = score * (1.0 - 2.0 * y)
    cdef double* each = <double*> &losses
    cdef int lane
    for lane in range(WIDTH):
        each[lane] = max(each[lane], 0.0) + log1p(exp(-fabs(each[lane])))
    return losses


cdef inline vec lane_power(vec probability, double learning_rate) noexcept nogil:
    """exp(-learning_rate * log loss). The default rates need no logarithm."""
    cdef vec result = probability
    cdef double* each = <double*> &result
    cdef int lane
    if learning_rate == 1.0:
        return probability
    if learning_rate == 0.25:
        return lane_sqrt(lane_sqrt(probability))
    for lane in range(WIDTH):
        each[lane] = max(pow(each[lane], learning_rate), 1e-80)
    return result
