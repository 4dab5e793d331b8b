# The smoothers that forecast a seasonally adjusted series, one in each lane.
#
# Each has a level, a trend that may be damped, and a deviation from the level that dies away.
# A rate is at least 1 / t, so that the slowest are plain means.
# Uses core/lanes, core/limits, forecast/constants.

cdef enum:
    N_SMOOTHERS = 32
    SMOOTHER_VECTORS = N_SMOOTHERS // WIDTH


cdef struct SmootherRules:
    double level_rate[N_SMOOTHERS]
    double trend_rate[N_SMOOTHERS]  # 0 for no trend
    double damping[N_SMOOTHERS]
    double deviation_rate[N_SMOOTHERS]
    double decay[N_SMOOTHERS]
    double penalty[N_SMOOTHERS]  # less the logarithm of its prior weight


cdef struct Smoothers:
    vec level[SMOOTHER_VECTORS]
    vec trend[SMOOTHER_VECTORS]
    vec deviation[SMOOTHER_VECTORS]
    vec spread[SMOOTHER_VECTORS]  # of the misses of the level


cdef SmootherRules RULES


def _set_rules():
    ladder = [LADDER_RATIO ** k for k in range(6)]  # exact: the rules fill N_SMOOTHERS
    quick, middling, slowest = ladder[:2], ladder[2:4], ladder[5]  # exact: places on the ladder
    rules = [(level, 0, 0, 0, 0) for level in ladder]
    # A steady drift, a trend that follows the last steps, and a quicker one that fades.
    rules += [(level, STEADY_TREND_RATE, 1, 0, 0) for level in quick + middling]
    rules += [(level, trend, 1, 0, 0) for level in quick for trend in middling]
    rules += [(level, ladder[k], 1 - ladder[k + 1], 0, 0) for level in quick for k in (1, 2)]
    # A return to the usual level, from the last value or from a mean of the last few.
    rules += [
        (level, 0, 0, deviation, 1 - fading)
        for deviation in quick
        for level in [*middling, slowest]
        for fading in ladder
        if level < fading < deviation
    ]
    # A return to a steady drift.
    rules += [
        (level, STEADY_TREND_RATE, 1, 1, 1 - fading)
        for fading, level in zip(ladder, [quick[1], *middling])
    ]
    assert len(rules) == N_SMOOTHERS
    for i, rule in enumerate(rules):
        RULES.level_rate[i], RULES.trend_rate[i], RULES.damping[i] = rule[:3]
        RULES.deviation_rate[i], RULES.decay[i] = rule[3:]
        RULES.penalty[i] = QUICK_TREND_PENALTY * (RULES.trend_rate[i] > QUICK_TREND_RATE)


_set_rules()


cdef inline void smoothers_start(Smoothers* smoothers, double y) noexcept nogil:
    cdef int v
    for v in range(SMOOTHER_VECTORS):
        smoothers.level[v] = splat(y)
        smoothers.trend[v] = smoothers.deviation[v] = smoothers.spread[v] = splat(0.0)


cdef inline void smoothers_update(Smoothers* smoothers, double y, Py_ssize_t count) noexcept nogil:
    """`count` values have come before this one."""
    cdef vec least = splat(1.0 / (count + 1)), first = splat(1.0 / count), zero = splat(0.0)
    cdef vec trend, step, rate, limit
    cdef double tiny = 1.0 / LARGEST_VALUE  # keeps the means out of the slow subnormal range
    cdef int v
    for v in range(SMOOTHER_VECTORS):
        trend = smoothers.trend[v] * (<vec*> RULES.damping)[v]
        step = y - smoothers.level[v] - trend
        limit = splat(INFINITY)
        if count >= LEVEL_MISS_WAIT:  # where there is a deviation, a sudden jump is left to that
            limit = where_less(
                zero, (<vec*> RULES.deviation_rate)[v], LARGEST_LEVEL_MISS * smoothers.spread[v],
                limit,
            )
        smoothers.spread[v] += max(1.0 / count, LEVEL_MISS_RATE) * (
            lane_min(lane_max(step, -step), limit + NEGLIGIBLE_ERROR) - smoothers.spread[v] + tiny
        )
        step = lane_max(lane_min(step, limit), -limit)
        step *= lane_max((<vec*> RULES.level_rate)[v], least)
        smoothers.level[v] += trend + step
        rate = (<vec*> RULES.trend_rate)[v]
        rate = where_less(zero, rate, lane_max(rate, first), zero)
        smoothers.trend[v] = trend + step * rate + tiny
        smoothers.deviation[v] += (<vec*> RULES.deviation_rate)[v] * (
            y - smoothers.level[v] - smoothers.deviation[v] + tiny
        )


cdef struct Lead:
    # What a trend and a deviation are multiplied by, some steps ahead.
    vec trend[SMOOTHER_VECTORS]
    vec deviation[SMOOTHER_VECTORS]


cdef inline void lead_start(Lead* lead) noexcept nogil:
    """No steps ahead."""
    cdef int v
    for v in range(SMOOTHER_VECTORS):
        lead.trend[v], lead.deviation[v] = splat(0.0), splat(1.0)


cdef inline void lead_step(Lead* lead) noexcept nogil:
    cdef int v
    for v in range(SMOOTHER_VECTORS):
        lead.trend[v] = (1.0 + lead.trend[v]) * (<vec*> RULES.damping)[v]
        lead.deviation[v] = lead.deviation[v] * (<vec*> RULES.decay)[v] + 1.0 / LARGEST_VALUE


cdef inline vec smoothers_ahead(const Smoothers* smoothers, const Lead* lead, int v) noexcept nogil:
    return smoothers.level[v] + lead.trend[v] * smoothers.trend[v] + (
        lead.deviation[v] * smoothers.deviation[v]
    )
