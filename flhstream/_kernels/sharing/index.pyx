# What a group's keys do together. At each tick the index moves by their mean change, each scaled
# from its key's unit to the usual one. A tracker finds its seasons, however long. A short season
# shows sooner in the keys' own changes, whose autocorrelation is summed over all of them.
# Uses core/lanes, core/limits, core/ridge, core/kernel, seasons/clock, seasons/period_search,
# seasons/season, model/state, model/slow_inputs, model/self_tuning, sharing/constants,
# sharing/summary.

cdef enum:
    INDEX_TICKS = KEY_LAGS + QUAD  # exact: a change needs the value before it too


cdef struct Index:
    Clock clock  # a tick is the usual spacing of one key's rows
    double latest  # of the times; -LARGEST_VALUE before any
    double spacing  # the shortest since a key's last row, at that time; 0 for none
    double is_leap_pending  # the last row lay far ahead of the clock, which waits for a second
    double stale_rows  # in a row that lay before all of `values`
    double period  # the tracker's, as `short_period` gives it
    double move_errors[2]  # of the two guesses at a move: their recent mean squares
    double moves[2]  # those guesses, for the clock's tick
    double move  # their mixture
    double changes  # their sum in that tick
    double weight
    double count
    double ticks  # that have ended
    double sizes  # of those changes
    double usual_activity  # the recent mean over the ticks that have ended
    double values[INDEX_TICKS]  # from that tick backwards
    double activities[INDEX_TICKS]  # likewise: the usual key's absolute change; 0 if unknown


cdef struct LagSums:
    # For each lag from 1, over the pairs of a key's change and its earlier one.
    double open_products[KEY_LAGS]  # in that tick
    double products[KEY_LAGS]  # in those before
    double product_squares[KEY_LAGS]  # of each such tick's sum
    double squares[KEY_LAGS]  # of both changes


cdef inline double tick_of(const Index* index, const Summary* key, double time) noexcept nogil:
    """Without times, a tick ends when a key comes for the second time."""
    if isnan(time):
        return index.clock.tick + (key.rows > 0 and key.tick == index.clock.tick)
    return next_tick(&index.clock, time, time > index.latest)


cdef inline double index_at(const Index* index, double tick, double now) noexcept nogil:
    """For a tick before `now`. One that is long past has the oldest value."""
    cdef double back = index.clock.tick - max(tick, now - (INDEX_TICKS - 1))
    return index.values[<Py_ssize_t> min(max(back, 0.0), INDEX_TICKS - 1)]


cdef inline double index_change(const Index* index, double now, double lag) noexcept nogil:
    return index_at(index, now - lag, now) - index_at(index, now - lag - 1.0, now)


cdef inline void set_moves(
    const Index* index, const Model* tracker, double now, double lag,
    double* moves,  # out: by the tracker's longest season that has had a cycle, and a cycle ago
) noexcept nogil:
    """Two guesses at the index's change into a tick. One that is lacking is the other."""
    cdef const Seasonality* seasonality = &tracker.seasonality
    cdef double before = min(index.clock.tick, now - 1.0)
    cdef int k
    moves[0] = moves[1] = 0.0
    if lag:
        moves[0] = index_at(index, now - lag, now) - index_at(index, before - lag, now)
        moves[1] = moves[0]
    for k in range(seasonality.count - 1, -1, -1):
        if seasonality.seasons[k].rows >= seasonality.seasons[k].period:
            moves[0] = seasonal_level(seasonality, k, now) - seasonal_level(seasonality, k, before)
            moves[1] = moves[1] if lag else moves[0]
            return


cdef inline double expected_move(
    const Index* index, const Model* tracker, double now, double lag
) noexcept nogil:
    """The two guesses, weighted by their recent errors."""
    cdef double moves[2]
    if now == index.clock.tick:
        return index.move
    set_moves(index, tracker, now, lag, moves)
    cdef const double* errors = index.move_errors
    cdef double share = errors[0] / (errors[0] + errors[1] + LEAST_VARIANCE)
    share = square(share) / (square(share) + square(1.0 - share))
    return moves[0] + share * (moves[1] - moves[0])


cdef double short_period(const Model* tracker) noexcept nogil:
    """Its first, if that can be a lag and has had two cycles. Otherwise 0."""
    cdef const Season* season = tracker.seasonality.seasons
    if tracker.seasonality.count and season.period < min(KEY_LAGS - 1, 0.5 * tracker.cover.round):
        return floor(season.period + 0.5)
    return 0.0


cdef inline double quick_index_mean(const Summary* key, double at_last) noexcept nogil:
    """The index's quick mean over the ticks of a key's labels, given the index at its last."""
    cdef double rate = mean_rate(key.rows, MEAN_RATES[<int> QUICK])
    return key.index_mean + rate * (at_last - key.index_mean)


cdef inline double ticks_before(const Index* index, double now) noexcept nogil:
    return index.ticks + (now > index.clock.tick)


cdef inline double usual_activity(const Index* index, double now) noexcept nogil:
    cdef double latest = index.activities[0] * (now > index.clock.tick)
    if not (latest and index.usual_activity):
        return latest or index.usual_activity
    return index.usual_activity + mean_rate(index.ticks, KEY_RATE) * (latest - index.usual_activity)


cdef inline double activity_mean(const Index* index, const Summary* key, double now) noexcept nogil:
    """The group's, over the ticks of a key's steps. 0 if unknown."""
    cdef double back = index.clock.tick - key.tick, at_last = 0.0
    if 0 < now - key.tick < INDEX_TICKS and 0 <= back < INDEX_TICKS:
        at_last = index.activities[<Py_ssize_t> back]
    at_last = (at_last or usual_activity(index, now)) * (key.rows > 1)
    if not key.activity:
        return at_last
    return key.activity + mean_rate(key.rows - 1.0, KEY_RATE) * (at_last - key.activity)


cdef inline double usual_step(const Index* index, const Summary* key, double now) noexcept nogil:
    """Its mean step, as if its ticks had been as eventful for the group as ticks usually are."""
    cdef double activity = activity_mean(index, key, now)
    if not activity:
        return key.step_size
    return min(key.step_size * (usual_activity(index, now) / activity), LARGEST_VALUE)


cdef inline double change_at(
    const Index* index, const Summary* key, double now, double lag, double per
) noexcept nogil:
    """The key's change so many ticks ago, or if that is unknown, the group's. `per` is 1 over
    the index's unit."""
    cdef double back = key.tick - (now - lag)
    if 0 <= back < KEY_LAGS and key.changes[<Py_ssize_t> back]:
        return key.changes[<Py_ssize_t> back]
    return per * index_change(index, now, lag)


cdef void index_advance(Index* index, SelfTuning tracker, double tick, double lag) noexcept nogil:
    """To a later tick. The tracker has room for any number of rows."""
    cdef Clock* clock = &index.clock
    cdef Py_ssize_t i, shift = <Py_ssize_t> min(tick - clock.tick, INDEX_TICKS)
    cdef double value = index.values[0]
    index.move = expected_move(index, &tracker.model, tick, lag)
    for i in range(2):
        index.move_errors[i] += MOVE_RATE * (
            square(value - index.values[1] - index.moves[i]) + LEAST_VARIANCE - index.move_errors[i]
        )
    set_moves(index, &tracker.model, tick, lag, index.moves)
    index.usual_activity = usual_activity(index, tick)
    index.ticks += 1.0
    if index.count > 1:
        teach_tracker(tracker, clock.tick, value)
        index.period = short_period(&tracker.model)
    memmove(&index.values[0] + shift, index.values, 8 * (INDEX_TICKS - shift))
    memmove(&index.activities[0] + shift, index.activities, 8 * (INDEX_TICKS - shift))
    for i in range(shift):
        index.values[i], index.activities[i] = value, 0.0
    index.sizes = index.changes = index.weight = index.count = 0.0
    clock_advance(clock, NAN, tick)


cdef void teach_tracker(SelfTuning tracker, double tick, double value) noexcept nogil:
    cdef Clock* clock = &tracker.model.state.clock
    cdef Step step = single_step(NAN, NAN)
    if tracker.cover.round < 0.5 * MOST_ROWS:
        clock.missed, tracker.has_prediction = tick - clock.tick - 1.0, False
        tracker.learn_row(NULL, &step, &value, 1.0)


cdef inline double index_open(
    Index* index, SelfTuning tracker, const Summary* key, double time, double lag, double n_keys
) noexcept nogil:
    """Move on to a row that is being learned, and return its tick."""
    cdef Clock* clock = &index.clock
    cdef double tick = tick_of(index, key, time)
    index.is_leap_pending = tick > clock.tick + INDEX_TICKS and not index.is_leap_pending
    if index.is_leap_pending:
        return tick
    if tick > clock.tick:
        index_advance(index, tracker, tick, lag)
    index.stale_rows = (index.stale_rows + 1.0) * (tick < clock.tick - INDEX_TICKS)
    if index.stale_rows > RIDGE_MEMORY:  # wrong times have taken the clock far ahead
        tick, clock.time, index.latest, index.stale_rows = clock.tick, time, time, 0.0
    if time > index.latest:
        if index.spacing:
            clock.n_spacings, clock.last_time = max(clock.n_spacings, 1.0), time - index.spacing
            note_spacing(clock, time, min(max(n_keys / TICK_ROWS, 1.0), MOST_TICKS))
        index.latest, index.spacing = time, 0.0
    if time == index.latest and 0 < key.rows < CLOCK_ROWS and key.time < time:
        index.spacing = min(index.spacing or INFINITY, time - key.time)
    return tick


cdef inline void index_add(
    Index* index, const Summary* key, double tick, double change, double weight
) noexcept nogil:
    """A key's change since an earlier tick. What the index did in between is not this tick's."""
    if tick == index.clock.tick and tick - key.tick < KEY_LAGS:
        index.changes += weight * (change - (index.values[1] - index_at(index, key.tick, tick)))
        index.count, index.weight = index.count + 1.0, index.weight + weight + LEAST_WEIGHT
        index.values[0] = index.values[1] + index.changes / index.weight
        index.sizes += weight * fabs(change)
        if index.count > 1:
            index.activities[0] = index.sizes / index.weight


cdef inline void lag_sums_add(
    LagSums* sums, const Summary* key, bint opens_tick, double change
) noexcept nogil:
    """For a change one tick after the key's last. All are clipped, so that no event decides."""
    cdef vec earlier, is_known
    cdef Py_ssize_t j, quad
    if opens_tick:
        for j in range(KEY_LAGS):
            sums.product_squares[j] += square(sums.open_products[j])
            sums.products[j], sums.open_products[j] = sums.products[j] + sums.open_products[j], 0.0
    change = clip(change, LARGEST_LAG_CHANGE)
    for quad in range(KEY_LAGS // GROUP):
        j = quad * GROUP
        earlier = lane_clip(load_group(key.changes + j), LARGEST_LAG_CHANGE)
        is_known = where_less(splat(0.0), earlier * earlier, splat(change * change), splat(0.0))
        store_group(sums.open_products + j, load_group(sums.open_products + j) + earlier * change)
        store_group(sums.squares + j, load_group(sums.squares + j) + earlier * earlier + is_known)


cdef double lag_merit(const LagSums* sums, Py_ssize_t lag) noexcept nogil:
    """The correlation at that lag, less as it may be chance. The rows of a tick count as one."""
    cdef double last = sums.open_products[lag - 1], product = sums.products[lag - 1] + last
    cdef double variance = sums.product_squares[lag - 1] + square(last) + LEAST_VARIANCE
    cdef double score = square(product) / variance
    if product <= 0 or score < LAG_SCORE:
        return 0.0
    return 2.0 * product / sums.squares[lag - 1] * score / (score + LAG_DOUBT)


cdef double best_lag(const LagSums* sums, double in_use) noexcept nogil:
    cdef double merit, bar = LAG_LEAD * lag_merit(sums, <Py_ssize_t> in_use) if in_use else 0.0
    cdef Py_ssize_t lag
    for lag in range(2, KEY_LAGS):
        merit = lag_merit(sums, lag)
        if merit > bar:
            bar, in_use = merit, lag
    return in_use
