# The mean error that robust steps and weights leave on skewed labels. It is added back, so that
# the model predicts the mean and not the typical label.
# Uses core/lanes, core/limits, statistics/constants, statistics/scale.

cdef struct Bias:
    double mean
    double rows
    # Whether the bias is real is decided on errors of bounded size, which one change of level
    # cannot dominate.
    double bounded_mean
    double bounded_variance  # of that mean
    double side  # the share of errors above their mean, less the share below it
    double cusum  # the log likelihood ratio against the bias, since it was last in its favour


cdef inline void bias_update(
    Bias* bias, double error, double variance, bint is_intermittent, double weight
) noexcept nogil:
    """If the labels have rare events, a long wait for the next says little against the bias."""
    cdef double rate = min(weight * counted_rate(&bias.rows, BIAS_RATE), 1.0)
    cdef double bounded = clip(error / sqrt(variance + LEAST_VARIANCE), sqrt(FAR))
    cdef double against = bias.mean * (0.5 * bias.mean - error) / (variance + LEAST_VARIANCE)
    bias.cusum += weight * (min(against, QUIET_ROW_EVIDENCE) if is_intermittent else against)
    if not bias.cusum < BIAS_REFUTED:
        memset(bias, 0, sizeof(Bias))  # it was left by a change that is over
        return
    bias.cusum = max(bias.cusum, 0.0)
    bias.side += rate * ((1.0 if error > bias.mean else -1.0) - bias.side)
    bias.mean += rate * (error - bias.mean) + 1.0 / LARGEST_VALUE
    bias.bounded_mean += rate * (bounded - bias.bounded_mean) + 1.0 / LARGEST_VALUE
    bias.bounded_variance *= square(1.0 - rate)
    bias.bounded_variance += square(rate * bounded) + LEAST_VARIANCE


cdef inline double bias_correction(const Bias* bias) noexcept nogil:
    """Nothing, unless the errors are lopsided towards their mean and it stands out from chance."""
    cdef double bar = SIGNIFICANT_BIAS * bias.bounded_variance + LEAST_VARIANCE
    cdef double excess = square(bias.bounded_mean) - bar
    if (
        excess <= 0
        or bias.mean * bias.bounded_mean <= 0
        or bias.side * bias.mean > -LOPSIDED * fabs(bias.mean)
    ):
        return 0.0
    return bias.mean * min(excess / bar, 1.0)
