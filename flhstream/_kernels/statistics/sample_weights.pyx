# What a row counts for, given its sample weight and those so far. Their unit has no effect.
# Uses core/limits, statistics/constants.

cdef struct SampleWeights:
    double mean
    double mean_square


cdef inline double relative_weight(
    SampleWeights* weights, double weight, int64_t round
) noexcept nogil:
    """Scaled to add up to Kish's effective sample size, (Σw)² / Σw².

    Over their plain mean, the weights that balance a rare class would pass each of its rows off as
    hundreds of observations, and the model would take it for a change.
    """
    weight = min(max(weight, 1.0 / LARGEST_VALUE), LARGEST_VALUE)
    if weight == weights.mean and weight * weight == weights.mean_square:
        return 1.0
    cdef double rate = max(1.0 / round, SAMPLE_WEIGHT_RATE)
    weights.mean += rate * (weight - weights.mean)
    weights.mean_square += rate * (weight * weight - weights.mean_square)
    return max(weight * weights.mean / weights.mean_square, LEAST_WEIGHT)
