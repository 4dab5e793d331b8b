# The smoothers that forecast a seasonally adjusted series, one in each lane.
#
# Each has a level, a trend that may be damped, and a deviation from the level that dies away.
# A rate is at least 1 / t, so that the slowest are plain means.
# Uses core/lanes, statistics/constants.

cdef enum:
    N_SMOOTHERS = 32
    SMOOTHER_VECTORS = N_SMOOTHERS // WIDTH

cdef const double ROUNDING = 1e-4  # in a series of size 1, a sum of errors that is as good as 0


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
    rules = [(rate, 0, 0, 0, 0) for rate in (1, 0.6, 0.3, 0.12, 0.04, 0.01, 0.001)]
    # A steady drift, a trend that follows the last steps, and one that also fades.
    rules += [(rate, 0.002, 1, 0, 0) for rate in (1, 0.5, 0.2, 0.06)]
    rules += [(1, 0.03, 1, 0, 0), (0.3, 0.03, 1, 0, 0), (1, 0.15, 1, 0, 0), (1, 0.6, 0.99, 0, 0)]
    rules += [(1, 0.3, 0.8, 0, 0), (0.6, 0.1, 0.95, 0, 0), (0.2, 0.1, 0.95, 0, 0)]
    # A return to the usual level, quickly or slowly.
    rules += [(0.002, 0, 0, 1, decay) for decay in (0.6, 0.87, 0.96, 0.99)]
    rules += [(0.002, 0, 0, 0.3, decay) for decay in (0.93, 0.985)]
    rules += [(0.02, 0, 0, 1, 0.7), (0.02, 0, 0, 0.7, 0.93), (0.02, 0, 0, 0.3, 0.9)]
    rules += [(0.1, 0, 0, 1, 0.5), (0.1, 0, 0, 0.8, 0.85), (0.1, 0.002, 1, 0.7, 0.75)]
    rules += [(0.03, 0.002, 1, 0.6, 0.9), (0.3, 0.002, 1, 1, 0.5)]
    for i, rule in enumerate(rules):
        RULES.level_rate[i], RULES.trend_rate[i], RULES.damping[i] = rule[:3]
        RULES.deviation_rate[i], RULES.decay[i] = rule[3:]
        # A level that hardly moves and a trend that moves fast both win short backtests by luck.
        RULES.penalty[i] = 2 * (rule[0] < 0.09) + 4 * (rule[1] > 0.05) + (rule[1] == 0)


_set_rules()


cdef inline void smoothers_start(Smoothers* smoothers, double y) noexcept nogil:
    cdef int v
    for v in range(SMOOTHER_VECTORS):
        smoothers.level[v] = splat(y)
        smoothers.trend[v] = smoothers.deviation[v] = smoothers.spread[v] = splat(0.0)


cdef inline void smoothers_update(Smoothers* smoothers, double y, Py_ssize_t count) noexcept nogil:
    """`count` values have come before this one."""
    cdef vec least = splat(1.0 / (count + 1)), first = splat(1.0 / count), trend, step, rate, limit
    cdef int v
    for v in range(SMOOTHER_VECTORS):
        trend = smoothers.trend[v] * (<vec*> RULES.damping)[v]
        step = y - smoothers.level[v] - trend
        # Where there is a deviation to take it, a sudden jump is left to that.
        limit = 2.5 * smoothers.spread[v] + where_less(
            splat(0.0), (<vec*> RULES.deviation_rate)[v], splat(count < 8), splat(LARGEST_INFLATION)
        )
        smoothers.spread[v] += max(1.0 / count, SLOW_RATE) * (
            lane_min(lane_max(step, -step), limit + ROUNDING) - smoothers.spread[v] + 1e-100
        )
        step = lane_max(lane_min(step, limit), -limit)
        step *= lane_max((<vec*> RULES.level_rate)[v], least)
        smoothers.level[v] += trend + step
        rate = (<vec*> RULES.trend_rate)[v]
        smoothers.trend[v] = trend + step * lane_max(rate, lane_min(first, rate * 1e9)) + 1e-100
        smoothers.deviation[v] += (<vec*> RULES.deviation_rate)[v] * (
            y - smoothers.level[v] - smoothers.deviation[v] + 1e-100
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
        lead.deviation[v] = lead.deviation[v] * (<vec*> RULES.decay)[v] + 1e-100


cdef inline vec smoothers_ahead(const Smoothers* smoothers, const Lead* lead, int v) noexcept nogil:
    return smoothers.level[v] + lead.trend[v] * smoothers.trend[v] + (
        lead.deviation[v] * smoothers.deviation[v]
    )
