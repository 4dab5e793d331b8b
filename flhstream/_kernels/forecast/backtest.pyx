# Forecasts as a weighted mean of many simple methods, each judged at each horizon on the history.
#
# A method is a version of the series, a seasonal adjustment and a smoother. The versions are the
# series, its logarithm, and what is left of it without the effect of some features. A first pass
# forecasts from many past origins and sums each method's errors. A second mixes the methods.
# Uses core/lanes, seasons/constants, seasons/period_search, forecast/constants,
# forecast/adjustment, forecast/smoothers.

cdef enum:
    N_ADJUSTMENTS = 18

# The rules of the shorter and the longer season.
cdef ProfileRule[N_ADJUSTMENTS][N_SEASONS] ADJUSTMENTS


def _set_adjustments():
    off = OFF, 0, False
    quick = QUICKEST_PROFILE_RATE
    middling = quick * LADDER_RATIO
    slow = middling * LADDER_RATIO
    uncentred = [UNCENTRED_SPEEDUP * rate for rate in (slow, middling, quick)]
    rules = [(off, off)]
    rules += [((CENTRED, rate, False), off) for rate in (slow, middling, quick)]
    rules += [((TRAILING, rate, False), off) for rate in uncentred]
    rules += [((NONE, rate, False), off) for rate in uncentred[1:]]
    rules += [((CENTRED, middling, True), off), ((TRAILING, quick, True), off)]
    rules += [((CENTRED, slow, False), (CENTRED, middling, coarse)) for coarse in (False, True)]
    rules += [((TRAILING, slow, False), (TRAILING, quick, False))]
    rules += [((TRAILING, middling, False), (TRAILING, middling, False))]
    rules += [(off, (NONE, rate, False)) for rate in uncentred[1:]]
    rules += [(off, (CENTRED, quick, False))]
    assert len(rules) == N_ADJUSTMENTS
    for i, pair in enumerate(rules):
        for k, (detrending, rate, is_coarse) in enumerate(pair):
            ADJUSTMENTS[i][k] = ProfileRule(detrending, rate, is_coarse)


_set_adjustments()


cdef struct Version:
    const double* series
    const double* future  # what is added back to its forecasts
    bint is_log


cdef struct Backtest:
    Py_ssize_t n
    Py_ssize_t steps  # to forecast
    const unsigned char* is_known
    double periods[N_SEASONS]
    Profile profiles[N_SEASONS]
    Py_ssize_t n_origins
    Py_ssize_t n_horizons
    Py_ssize_t origins[MOST_ORIGINS]  # the last tick that each knows
    double recency[MOST_ORIGINS]
    Py_ssize_t horizons[MOST_HORIZONS]
    Lead leads[MOST_HORIZONS]
    double misses[MOST_ORIGINS][MOST_HORIZONS]  # of the mixture
    double* forecast


cdef void plan_backtest(Backtest* test) noexcept nogil:
    """The origins are evenly spaced, after the first cycle. The horizons are closest at first."""
    cdef Py_ssize_t i, step = 0, first = <Py_ssize_t> ceil(max(test.periods[0], test.periods[1]))
    cdef Py_ssize_t longest = max(min(test.steps, (test.n - first) // 2), 1)
    cdef Lead lead
    test.n_origins = min(test.n - 1 - first, <Py_ssize_t> MOST_ORIGINS)
    for i in range(test.n_origins):
        test.origins[i] = first + (test.n - 1 - first) * i // test.n_origins
        test.recency[i] = exp(ORIGIN_FADING * (i + 1.0 - test.n_origins) / test.n_origins)
    test.n_horizons = min(longest, <Py_ssize_t> MOST_HORIZONS)
    lead_start(&lead)
    for i in range(test.n_horizons):
        test.horizons[i] = i + 1 + <Py_ssize_t> (
            (longest - test.n_horizons) * square((i + 1.0) / test.n_horizons)
        )
        while step < test.horizons[i]:
            lead_step(&lead)
            step += 1
        test.leads[i] = lead


cdef inline bint is_judged(const Backtest* test, Py_ssize_t origin, Py_ssize_t h) noexcept nogil:
    cdef Py_ssize_t t = test.origins[origin] + test.horizons[h]
    return t < test.n and test.is_known[t]


cdef bint is_usable(const Backtest* test, const ProfileRule* rules) noexcept nogil:
    cdef int k
    for k in range(N_SEASONS):
        if rules[k].detrending != OFF and not (
            test.periods[k] > 2 * COARSE_BINS * rules[k].is_coarse
        ):
            return False
    return True


cdef inline vec unlogged(vec value, bint is_log) noexcept nogil:
    return lane_exp(lane_clip(value, LARGEST_LOG_FORECAST)) if is_log else value


cdef inline double seasonal_part(const Backtest* test, Py_ssize_t t) noexcept nogil:
    return profile_value(&test.profiles[0], t) + profile_value(&test.profiles[1], t)


cdef void run_methods(
    Backtest* test, Version version, const ProfileRule* rules, vec* table, bint mixes
) noexcept nogil:
    """Run one adjustment's smoothers over a version. `table` has a number for each at each horizon.

    It receives their errors, or with `mixes` it gives their weights.
    """
    cdef Smoothers smoothers
    cdef Py_ssize_t t, origin = 0, start = 0
    cdef double adjusted
    cdef int k
    for k in range(N_SEASONS):
        profile_open(&test.profiles[k], rules[k], test.periods[k])
        if rules[k].detrending != OFF:
            start = <Py_ssize_t> ceil(test.periods[k])
    smoothers_start(&smoothers, 0.0)
    for t in range(test.n):
        adjusted = version.series[t]
        for k in range(N_SEASONS):
            adjusted -= profile_step(&test.profiles[k], t, adjusted, test.is_known)
        if t <= start:
            smoothers_start(&smoothers, adjusted)
        else:
            smoothers_update(&smoothers, adjusted, t - start)
        while origin < test.n_origins and t == test.origins[origin]:
            judge_origin(test, version, &smoothers, origin, table, mixes)
            origin += 1
    if mixes:
        add_forecast(test, version, &smoothers, table)


cdef void judge_origin(
    Backtest* test, Version version, const Smoothers* smoothers, Py_ssize_t origin, vec* table,
    bint mixes,
) noexcept nogil:
    cdef Py_ssize_t h, t
    cdef double season, actual
    cdef vec miss, total
    cdef int v
    for h in range(test.n_horizons):
        if not is_judged(test, origin, h):
            continue
        t, total = test.origins[origin] + test.horizons[h], splat(0.0)
        season = seasonal_part(test, t)
        actual = exp(version.series[t]) if version.is_log else version.series[t]
        for v in range(SMOOTHER_VECTORS):
            miss = smoothers_ahead(smoothers, &test.leads[h], v) + season
            miss = unlogged(miss, version.is_log) - actual
            if mixes:
                total += table[h * SMOOTHER_VECTORS + v] * miss
            else:
                table[h * SMOOTHER_VECTORS + v] += test.recency[origin] * lane_max(miss, -miss)
        test.misses[origin][h] += lane_sum(total)


cdef void add_forecast(
    Backtest* test, Version version, const Smoothers* smoothers, const vec* weights
) noexcept nogil:
    """Each method is kept within reach of the series: its range, and a steady trend beyond that."""
    cdef Py_ssize_t step, h = 0
    cdef double low = INFINITY, high = -INFINITY, season, margin
    cdef vec value, total
    cdef Lead lead
    cdef int v
    for step in range(test.n):
        low, high = min(low, version.series[step]), max(high, version.series[step])
    if version.is_log:
        low, high = exp(low), exp(high)
    lead_start(&lead)
    for step in range(1, test.steps + 1):
        lead_step(&lead)
        h += h + 1 < test.n_horizons and step > test.horizons[h]
        season, total = seasonal_part(test, test.n - 1 + step), splat(0.0)
        margin = (high - low) * (RANGE_MARGIN + RANGE_GROWTH * step / test.n)
        for v in range(SMOOTHER_VECTORS):
            value = unlogged(smoothers_ahead(smoothers, &lead, v) + season, version.is_log)
            value = lane_max(lane_min(value, splat(high + margin)), splat(low - margin))
            total += weights[h * SMOOTHER_VECTORS + v] * (value + version.future[step - 1])
        test.forecast[step - 1] += lane_sum(total)


cdef void weigh_methods(
    const Backtest* test, double[:, :, ::1] table, const double[::1] penalties
) noexcept nogil:
    """Turn the errors by adjustment, horizon and smoother into weights. Unused ones are infinite.

    A penalty, of which each version has one, is less the logarithm of a prior weight.
    """
    cdef double least[MOST_HORIZONS]
    cdef double excess[MOST_HORIZONS]
    cdef double totals[MOST_HORIZONS]
    cdef Py_ssize_t a, h, other, s, count = test.n_horizons
    cdef double near, closeness, share, penalty
    cdef double sharpness = SHARPNESS * sqrt(<double> test.n / test.horizons[count - 1])
    for h in range(count):
        least[h], totals[h] = INFINITY, 0.0
        for a in range(table.shape[0]):
            for s in range(N_SMOOTHERS):
                least[h] = min(least[h], table[a, h, s] + NEGLIGIBLE_ERROR)
    for a in range(table.shape[0]):
        penalty = penalties[a // N_ADJUSTMENTS]
        for s in range(N_SMOOTHERS if table[a, 0, 0] < INFINITY else 0):
            for h in range(count):
                excess[h] = log((table[a, h, s] + NEGLIGIBLE_ERROR) / least[h])
            for h in range(count):  # a horizon also learns from its neighbours
                near, share = 0.0, 0.0
                for other in range(count):
                    closeness = 1.0 / (1.0 + square((h - other) / (HORIZON_BANDWIDTH * count)))
                    near, share = near + closeness * excess[other], share + closeness
                table[a, h, s] = sharpness * near / share + RULES.penalty[s] + penalty
    for h in range(count):
        least[h] = INFINITY
        for a in range(table.shape[0]):
            for s in range(N_SMOOTHERS):
                least[h] = min(least[h], table[a, h, s])
        for a in range(table.shape[0]):
            for s in range(N_SMOOTHERS):
                near = table[a, h, s] - least[h]
                table[a, h, s] = exp(-near) if near < NEGLIGIBLE_PENALTY else 0.0
                totals[h] += table[a, h, s]
        for a in range(table.shape[0]):
            for s in range(N_SMOOTHERS):
                table[a, h, s] /= totals[h]
