# Keeping a model's seasons up to date: learning their profiles, and searching for periods.
#
# The whole history is searched whenever it has grown by a sixth, and in a long stream far less
# often. A season that appears makes the errors jump, so the ticks since such a jump are searched
# too, as they grow. A season in use is checked every few cycles, which takes no FFT.
# Uses core/lanes, core/limits, core/buffers, statistics/constants, statistics/quantiles,
# seasons/constants, seasons/profile, seasons/history, seasons/period_test, seasons/period_search,
# seasons/season, model/state, model/delay, model/stack.


cdef inline float* profile_of(const Seasonality* seasonality, int k) noexcept nogil:
    return <float*> seasonality.profiles[k].data


cdef inline Py_ssize_t n_error_phases(const Seasonality* seasonality) noexcept nogil:
    return min(n_bins(&seasonality.seasons[0]), N_PHASES)


cdef inline double* error_at_phase(const Seasonality* seasonality, double tick) noexcept nogil:
    """The errors' factor for this phase of the shorter season, or NULL."""
    cdef const Season* season = &seasonality.seasons[0]
    if not seasonality.count:
        return NULL
    cdef Py_ssize_t count = n_error_phases(seasonality)
    return (
        <double*> seasonality.error_by_phase.data + phase_among(season.period, count, tick).before
    )


cdef bint reserve_season(Seasonality* seasonality, int k, double period) noexcept nogil:
    return buffer_grow(&seasonality.profiles[k], 4 * <size_t> ceil(period)) and (
        buffer_grow(&seasonality.error_by_phase, 8 * min(<size_t> ceil(period), <size_t> N_PHASES))
    )


cdef void restart_season(Model* model, int k) noexcept nogil:
    cdef Seasonality* seasonality = &model.seasonality
    cdef Py_ssize_t i
    model.state.context.seasons[k] = season_start(
        &seasonality.seasons[k], profile_of(seasonality, k), &seasonality.history,
        seasonality.schedule.ticks,
    )
    for i in range(model.notes.first, model.notes.end):
        note_at(&model.notes, i).context.seasons[k] = model.state.context.seasons[k]


cdef void use_periods(Model* model, const Fit* fits, double ticks) noexcept nogil:
    """The shorter first; 0 for none. They were found in so many ticks.

    A period that is in use keeps its profile.
    """
    cdef Seasonality* seasonality = &model.seasonality
    cdef Season* season
    cdef bint is_new = False
    cdef double telling
    cdef int k, count = 0
    for k in range(N_SEASONS):
        season = &seasonality.seasons[k]
        if not (fits[k].period and count == k and reserve_season(seasonality, k, fits[k].period)):
            memset(season, 0, sizeof(Season))
            continue
        count += 1
        telling = ticks * square(TELLING_SCORE / max(fits[k].score, 1.0))
        if season.period == fits[k].period:  # it may be ending, which must not lower the bar
            season.correlation = max(fits[k].correlation, STANDARD_KEPT * season.correlation)
            season.telling = min(telling, season.telling / STANDARD_KEPT)
        else:
            season.correlation, season.telling = fits[k].correlation, telling
            is_new |= fabs(season.period - fits[k].period) > SAME_PERIOD * season.period
            season.period = fits[k].period
            restart_season(model, k)
            if k == 0:
                memset(seasonality.error_by_phase.data, 0, seasonality.error_by_phase.size)
    if is_new or count != seasonality.count:
        seasonality.count = count
        if not stack_restart(model):
            seasonality.count = 0
            memset(seasonality.seasons, 0, sizeof(seasonality.seasons))


cdef bint open_history(const Model* model, Search* search, double ticks) noexcept nogil:
    """For a search of the last `ticks`."""
    cdef const Seasonality* seasonality = &model.seasonality
    cdef Py_ssize_t k, n = <Py_ssize_t> max(min(ticks, seasonality.history.span.length), 0.0)
    if n < FIRST_SEARCH or not search_open(search, n, SIGNIFICANT_SEASON):
        return False
    history_copy(&seasonality.history, n, search.series)
    search_fill_gaps(search)
    for k in range(N_SEASONS):
        search.incumbents[k] = seasonality.seasons[k].period
    return True


cdef void search_history(Model* model, double ticks) noexcept nogil:
    cdef Schedule* schedule = &model.seasonality.schedule
    cdef Fit fits[N_SEASONS]
    cdef Search search
    if open_history(model, &search, ticks):
        find_periods(&search, fits)
        buffer_free(&search.memory)
        if fits[0].period and not model.seasonality.count:  # earlier ticks would only dilute it
            schedule.ticks = schedule.searched = schedule.checked = ticks
        use_periods(model, fits, search.n)


cdef inline double check_window(const Seasonality* seasonality) noexcept nogil:
    """The ticks in which the shorter season should show itself."""
    cdef const Season* season = &seasonality.seasons[0]
    return max(CHECK_CYCLES * season.period, season.telling, SHORTEST_WINDOW)


cdef void check_seasons(Model* model) noexcept nogil:
    """Start again from the last ticks if the season has gone, or its profile is far off."""
    cdef Seasonality* seasonality = &model.seasonality
    cdef Schedule* schedule = &seasonality.schedule
    cdef const Season* season = &seasonality.seasons[0]
    cdef double window = check_window(seasonality), mean = 0.0, spread = 0.0
    cdef bint has_failed = False
    cdef Search search
    cdef Py_ssize_t t
    schedule.checked = schedule.ticks
    if window > seasonality.history.span.length or not open_history(model, &search, window):
        return
    if seasonality.searches:
        search_without(&search, 0.0)
        has_failed = (
            search_test(&search, season.period).correlation < FAILING_SHARE * season.correlation
        )
    for t in range(search.n):
        mean += search.series[t] / search.n
    for t in range(search.n):
        spread += fabs(search.series[t] - mean) / search.n
    buffer_free(&search.memory)
    schedule.failures = (schedule.failures + 1.0) * has_failed
    if season.spread > sqrt(LARGE) * spread * seasonality.history.span.unit > 0:
        forget_history(model, window)
    elif schedule.failures >= FAILURES_TO_END:
        schedule.ticks = schedule.searched = schedule.checked = window
        schedule.failures = 0.0
        search_history(model, window)


cdef void forget_history(Model* model, double ticks) noexcept nogil:
    """All but the last `ticks` have turned out to be in another unit, of labels or of time."""
    cdef Seasonality* seasonality = &model.seasonality
    cdef Fit[N_SEASONS] fits = [NO_FIT, NO_FIT]
    cdef int k
    history_keep(&seasonality.history, ticks)
    memset(&seasonality.schedule, 0, sizeof(Schedule))
    seasonality.schedule.ticks = seasonality.history.span.length
    if seasonality.searches:
        use_periods(model, fits, 0.0)
    for k in range(seasonality.count):
        restart_season(model, k)
    stack_restart(model)


cdef inline bint is_search_due(const Schedule* schedule) noexcept nogil:
    if schedule.searched < LONGEST_SEARCH_WAIT:
        return schedule.ticks >= max(SEARCH_GROWTH * schedule.searched, FIRST_SEARCH)
    return schedule.ticks >= schedule.searched + LONGEST_SEARCH_WAIT


cdef inline void seasonality_update(
    Model* model, double y, double error, double trust
) noexcept nogil:
    """Take in the label of `model.tick`."""
    cdef Seasonality* seasonality = &model.seasonality
    cdef History* history = &seasonality.history
    cdef Context* context = &model.state.context
    cdef Schedule* schedule = &seasonality.schedule
    cdef double passed = history.span.end if history.span.length else model.tick
    cdef int k
    if square(y - history.span.origin) > RECENTRING_RATIO * model.state.label.step_variance > 0:
        history_recentre(history, y)  # or the floats would have no digits left for its steps
    history_put(history, model.tick, y)
    passed = min(max(history.span.end - passed, 0.0), MOST_HISTORY)
    for k in range(seasonality.count if history.span.unit else 0):
        context.seasons[k] = season_update(
            &seasonality.seasons[k], profile_of(seasonality, k), history.span.unit, model.tick, y,
            trust, context.seasons[k],
        )
    schedule.ticks += passed
    if seasonality.count:
        schedule.alarm_ticks = 0.0
        if schedule.ticks - schedule.checked >= check_window(seasonality) / CHECKS_PER_WINDOW:
            check_seasons(model)
    elif seasonality.searches:
        watch_errors(schedule, error, passed)
    if is_search_due(schedule):
        schedule.searched = schedule.ticks
        history_recentre(history, y)
        review_seasons(model)
    elif schedule.alarm_ticks >= max(ALARM_GROWTH * schedule.alarm_searched, SHORTEST_WINDOW):
        schedule.alarm_searched = schedule.alarm_ticks
        search_history(model, schedule.alarm_ticks)
        schedule.alarm_ticks *= schedule.alarm_ticks < MOST_HISTORY


cdef inline void watch_errors(Schedule* schedule, double error, double passed) noexcept nogil:
    schedule.error += MISS_RATE * (error * error + LEAST_VARIANCE - schedule.error)
    if schedule.error > ERROR_JUMP * schedule.usual_error and schedule.ticks > SHORTEST_WINDOW:
        schedule.usual_error = schedule.error
        if not 0 < schedule.alarm_ticks < ALARM_HOLD:
            schedule.alarm_ticks, schedule.alarm_searched = 1.0, 0.0
    elif schedule.alarm_ticks:
        schedule.alarm_ticks += passed
    schedule.usual_error += max(USUAL_ERROR_RATE, 1.0 / (schedule.ticks + 1.0)) * (
        schedule.error - schedule.usual_error
    )


cdef void review_seasons(Model* model) noexcept nogil:
    cdef Seasonality* seasonality = &model.seasonality
    cdef const Season* seasons = &seasonality.seasons[0]
    cdef int k
    if seasonality.searches:
        search_history(model, seasonality.schedule.ticks)
        return
    for k in range(seasonality.count):  # a period that was given starts without a level to go by
        if seasons[k].rows < min(LEAST_CYCLES * seasons[k].period, MOST_HISTORY):
            restart_season(model, k)
