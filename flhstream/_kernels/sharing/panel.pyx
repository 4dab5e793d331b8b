# A group's shared state: sums that every row adds to, and the estimates that are fitted from them.
#
# Only estimates reach a prediction, and they are fitted only between two times. So the rows of one
# time cannot see each other's labels, and their order has no effect.
# Uses core/lanes, core/limits, core/ridge, core/buffers, statistics/quantiles, model/state,
# sharing/constants, sharing/summary, sharing/index, sharing/levels, sharing/units.

cdef enum:
    # The inputs of the regressions. A quad for each feature follows.
    CONSTANT_INPUT = 0
    MEAN_INPUTS = 1  # how far the key's means lie from its last label
    STEP_INPUTS = 4
    LEVEL_INPUTS = 6  # what the model of levels says
    YOUTH_INPUT = 9
    INDEX_INPUTS = 10
    CYCLE_INPUTS = 12  # the changes of a cycle ago
    OWN_INPUTS = 18  # which POOLED does without
    FIRST_FEATURE_INPUT = 20
    MOST_INPUTS = FIRST_FEATURE_INPUT + QUAD * MOST_SHARED_FEATURES


cdef struct RidgeSums:
    # Beside the Gram matrix.
    double weight
    double products[2][MOST_INPUTS]  # with the targets of CORRECTED and POOLED
    # The same rows without Huber's weights, which would aim at the typical label and not the mean.
    double plain_weight
    double plain_targets[2]
    double plain_inputs[MOST_INPUTS]
    double sample_weights[2]  # their sum, and that of their squares
    double labels[2]  # of a classifier: the weight of each class


cdef struct AgeSums:
    double rows
    double losses[N_CANDIDATES]
    double error_rows
    double error_size


cdef struct LossSums:
    AgeSums ages[N_AGES]
    AgeSums newborn  # over all keys: with the last label's loss for OWN and CORRECTED
    double noise_rows
    double noise  # CORRECTED's squared error
    double errors[N_BINS]  # as in ErrorShape


cdef struct AgePrior:
    double rows  # that it counts for
    double evidence  # the group's rows
    double least_loss
    double scores[N_CANDIDATES]  # per row; lower is better
    double error_size


cdef struct Estimates:
    double lag  # of the keys' season; 0 for none
    double weight_scale  # as in sample_weights.pyx; 0 before the first fit
    double rate  # of a classifier's class 1
    double has_new_levels
    double has_full_sample
    Units units
    AgePrior ages[N_AGES]
    ErrorShape errors
    double ends[2][2]  # of the interval, in error sizes: for a first row, and for a later one
    double coefficients[2][MOST_INPUTS]
    double limits[MOST_INPUTS]
    Levels levels


cdef struct Counts:
    double rows
    double times  # that were distinct from the one before
    double time  # the last, or UNSEEN
    double new_rows  # since the last fit
    double tick  # of that fit
    double lag_tick  # the latest in the sums by lag
    double sampled
    double new_sampled  # since the levels were last fitted
    double misses  # their absolute errors on those that came since the last fit of the rest
    double n_misses


cdef struct Panel:
    Shape shape  # its features are those that are shared
    bint finds_seasons
    double coverage
    double low
    double high
    Counts counts
    Index index
    LagSums lags
    RidgeSums sums
    LossSums losses
    UnitPoint unit_points[UNIT_KEYS]
    double largest[MOST_INPUTS]  # size of each input so far
    double is_effect[MOST_SHARED_FEATURES]  # as in Outliers
    Estimates estimates
    Estimates next  # what a fit would give now, if `has_next`
    bint has_next
    Buffer gram
    Buffer sample
    Buffer work


cdef inline Py_ssize_t n_ridge_inputs(const Panel* panel) noexcept nogil:
    return FIRST_FEATURE_INPUT + QUAD * panel.shape.n_features


cdef inline Py_ssize_t work_size(Py_ssize_t count) noexcept nogil:
    """In doubles: a factor with a spare row, its inputs, and a smaller Gram matrix."""
    return (count + 2) * count + gram_row(count)


cdef inline bint is_fit_due(const Panel* panel, double time) noexcept nogil:
    cdef const Counts* counts = &panel.counts
    return time != counts.time and counts.new_rows > min(
        REFIT_SHARE * counts.rows, REFIT_ROWS_PER_INPUT * n_ridge_inputs(panel)
    )


cdef inline const Estimates* estimates_at(Panel* panel, double time) noexcept nogil:
    """A fit that is due is only kept once a row is learned, so a prediction changes nothing."""
    if not is_fit_due(panel, time):
        return &panel.estimates
    if not panel.has_next:
        fit_panel(panel, &panel.next)
        panel.has_next = True
    return &panel.next


cdef inline bint is_surprised(const Counts* counts) noexcept nogil:
    """The model of levels is then fitted as often as at the start."""
    return counts.misses > SURPRISE * (counts.n_misses + SURPRISE_ROWS)


cdef void fit_panel(const Panel* panel, Estimates* out) noexcept nogil:
    cdef const RidgeSums* sums = &panel.sums
    cdef Py_ssize_t count = n_ridge_inputs(panel)
    cdef double* work = <double*> panel.work.data
    cdef Cholesky factor = Cholesky(0, count, work, <Py_ssize_t*> (work + (count + 1) * count))
    out[0] = panel.estimates
    out.weight_scale = sums.sample_weights[0] / (sums.sample_weights[1] + LEAST_VARIANCE)
    out.rate = (sums.labels[1] + 0.5) / (sums.labels[0] + sums.labels[1] + 1.0)
    if panel.finds_seasons:
        out.lag = panel.index.period or best_lag(&panel.lags, out.lag)
    fit_units(panel.unit_points, panel.index.clock.tick - panel.counts.tick, &out.units)
    out.has_new_levels = is_surprised(&panel.counts) or panel.counts.new_sampled > min(
        SAMPLE_REFIT_SHARE * panel.counts.sampled, SAMPLE_ROWS
    )
    out.has_full_sample = panel.counts.sampled >= SAMPLE_ROWS and not is_surprised(&panel.counts)
    if out.has_new_levels:
        locate_features(&out.levels, <const double*> panel.sample.data, panel.shape.n_features)
    if out.has_new_levels and panel.shape.task != CLASSIFICATION:
        fit_levels(
            &out.levels, <const double*> panel.sample.data, panel.shape.n_features, factor,
            work + (count + 2) * count,
        )
    fit_ridges(panel, factor, out)
    fit_ages(panel, out)
    fit_intervals(panel, out)


cdef void fit_ridges(const Panel* panel, Cholesky factor, Estimates* out) noexcept nogil:
    """POOLED's inputs are the first of CORRECTED's, so one factor serves both."""
    cdef const double* gram = <const double*> panel.gram.data
    cdef double noise = LOGIT_PENALTY_SHARE
    cdef Py_ssize_t j
    if panel.shape.task != CLASSIFICATION:
        noise = (panel.losses.noise + 1.0) / (panel.losses.noise_rows + 1.0) + LEAST_PENALTY_SHARE
    memset(out.coefficients, 0, sizeof(out.coefficients))
    for j in range(n_ridge_inputs(panel)):
        out.limits[j] = LARGEST_UNITS if j < FIRST_FEATURE_INPUT else panel.largest[j]
    for j in range(OWN_INPUTS if out.lag == panel.estimates.lag else CYCLE_INPUTS):
        cholesky_add(&factor, gram, j, noise * LAG_PENALTY)
    for j in range(FIRST_FEATURE_INPUT, n_ridge_inputs(panel) if panel.sums.weight else 0):
        cholesky_add(
            &factor, gram, j, noise * FEATURE_PENALTY * gram_at(gram, j, j) / panel.sums.weight
        )
    solve_ridge(panel, &factor, POOLED - 1, out.coefficients[POOLED - 1])
    for j in range(OWN_INPUTS, FIRST_FEATURE_INPUT):
        cholesky_add(&factor, gram, j, noise * LAG_PENALTY)
    solve_ridge(panel, &factor, CORRECTED - 1, out.coefficients[CORRECTED - 1])


cdef void solve_ridge(
    const Panel* panel, const Cholesky* factor, int k, double* coefficients
) noexcept nogil:
    cdef const RidgeSums* sums = &panel.sums
    cholesky_solve(factor, sums.products[k], coefficients)
    cdef double bias = sums.plain_targets[k]
    bias -= dot(coefficients, sums.plain_inputs, n_ridge_inputs(panel))
    coefficients[<int> CONSTANT_INPUT] += bias / (sums.plain_weight + LAG_PENALTY)


cdef void fit_ages(const Panel* panel, Estimates* out) noexcept nogil:
    """Each class of keys is drawn towards the next younger, which decides if it has no rows."""
    cdef const AgeSums* sums = &panel.losses.newborn
    cdef double scores[N_CANDIDATES]
    cdef double padding = min(sums.rows, AGE_PRIOR_ROWS) + LEAST_VARIANCE, error_size = 1.0, share
    cdef AgePrior* prior
    cdef int age, k
    for k in range(N_CANDIDATES):
        scores[k] = mean_score(panel.shape, sums, k)
    for age in range(N_AGES):
        sums, prior = panel.losses.ages + age, out.ages + age
        share = sums.rows / (sums.rows + padding)
        error_size += (sums.error_size - sums.error_rows * error_size) / (
            sums.error_rows + AGE_ERROR_ROWS
        )
        prior.rows, prior.error_size = min(sums.rows + padding, AGE_PRIOR_ROWS), error_size
        prior.evidence, prior.least_loss = panel.counts.rows, INFINITY
        for k in range(N_CANDIDATES):
            scores[k] += share * (mean_score(panel.shape, sums, k) - scores[k])
            prior.scores[k], prior.least_loss = scores[k], min(prior.least_loss, scores[k])
        if panel.shape.task != CLASSIFICATION:
            prior.least_loss = exp(2.0 * prior.least_loss)


cdef inline double mean_score(Shape shape, const AgeSums* sums, int k) noexcept nogil:
    return score_of(shape, sums.losses[k] / (sums.rows + LEAST_VARIANCE) + LEAST_WEIGHT)


cdef inline double score_of(Shape shape, double mean_loss) noexcept nogil:
    """Minus the log likelihood of a row. For squared errors, their variance is unknown."""
    return mean_loss if shape.task == CLASSIFICATION else 0.5 * log(mean_loss)


cdef void fit_intervals(const Panel* panel, Estimates* out) noexcept nogil:
    cdef double level
    cdef int i
    shape_start(&out.errors)
    for i in range(N_BINS):
        out.errors.counts[i] += panel.losses.errors[i]
    for i in range(2):
        level = 0.5 + (i - 0.5) * panel.coverage
        out.ends[0][i] = shape_quantile(&out.levels.errors, level)
        out.ends[1][i] = shape_quantile(&out.errors, level)


cdef void keep_fit(Panel* panel, double time) noexcept nogil:
    """Take over the fit that is due, and let the sums fade."""
    cdef Counts* counts = &panel.counts
    cdef const Estimates* fitted = estimates_at(panel, time)
    cdef double ticks = panel.index.clock.tick - counts.tick
    cdef double kept = exp(-min(ticks * RIDGE_FORGETTING, counts.new_rows / RIDGE_MEMORY))
    cdef double still_valid = 1.0
    cdef Py_ssize_t j
    for j in range(CYCLE_INPUTS, OWN_INPUTS if fitted.lag != panel.estimates.lag else 0):
        forget_input(panel, j)
    for j in range(QUAD * panel.shape.n_features if fitted.has_new_levels else 0):
        if has_held_faults(panel, &fitted.levels, j // QUAD):
            forget_input(panel, FIRST_FEATURE_INPUT + j)
    if fitted.lag and not panel.estimates.lag:  # as far as the season explains, the past misleads
        still_valid = square(1.0 - lag_merit(&panel.lags, <Py_ssize_t> fitted.lag))
        still_valid = LEAST_KEPT if panel.index.period else max(still_valid, LEAST_KEPT)
    fade(<double*> &panel.lags, sizeof(LagSums) // 8, kept)
    kept *= still_valid
    fade(<double*> panel.gram.data, gram_row(n_ridge_inputs(panel)), kept)
    fade(<double*> &panel.sums, sizeof(RidgeSums) // 8, kept)
    kept = exp(-min(ticks * LOSS_FORGETTING, counts.new_rows / LOSS_MEMORY))
    fade(<double*> &panel.losses, sizeof(LossSums) // 8, kept * still_valid)
    panel.estimates = fitted[0]
    counts.new_rows, counts.tick = 0.0, panel.index.clock.tick
    counts.new_sampled *= not fitted.has_new_levels
    counts.sampled *= not is_surprised(counts)
    counts.misses = counts.n_misses = 0.0


cdef inline bint has_held_faults(
    const Panel* panel, const Levels* levels, Py_ssize_t j
) noexcept nogil:
    """Whether a feature's sums hold values far beyond its reach, from before that was known."""
    cdef double largest = panel.largest[FIRST_FEATURE_INPUT + QUAD * j + QUAD - 1]
    return 0 < FAR_SPREADS * levels.features[j].reach < largest and not panel.is_effect[j]


cdef void forget_input(Panel* panel, Py_ssize_t j) noexcept nogil:
    gram_clear(<double*> panel.gram.data, n_ridge_inputs(panel), j)
    panel.sums.products[0][j] = panel.sums.products[1][j] = panel.sums.plain_inputs[j] = 0.0
    panel.largest[j] = 0.0
