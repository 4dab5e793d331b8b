# The parts of a self-tuning model: three pools of experts, weights on top, and running statistics.
# Uses core/lanes, core/cover, core/weights, core/buffers, statistics/scale, statistics/outliers,
# statistics/sample_weights, statistics/noise, statistics/autocorrelation, statistics/bias,
# statistics/quantiles, statistics/interval, statistics/lags, seasons/clock, seasons/history,
# seasons/period_search, seasons/season, networks/curves, pools/constants, pools/pool,
# guarantee/leading_history, guarantee/safeguard, model/constants.

cpdef enum Task:
    REGRESSION
    CLASSIFICATION
    TRACKING  # regression that will never have features, and so has no pool LINEAR

cdef enum:
    LEVEL = 0  # the label is a constant
    CHANGES = 1  # the label's change is linear in its last changes and in the features' changes
    LINEAR = 2  # the label is linear in the features
    MIXTURE = N_MEMBERS  # after the members' predictions comes their mixture's
    FIRST_CHANGE = 1 + N_LAGS  # where the features begin among the inputs of CHANGES


cdef struct Movement:
    double features  # how many change in a row, on average
    double rows  # the count behind that mean


cdef struct LastLabel:
    # The last that was learned, as it came.
    double value
    double repeats  # labels that equalled the one before
    double rows


cdef struct Residuals:
    # Of the first expert, during the start-up.
    double sum_of_squares
    double rows
    double slopes  # that it has begun to learn


cdef struct Effect:
    # Of one feature on the label. See effects.pyx.
    double slope
    double gain  # 1 / the feature's variance, or 0 if it does not jump


cdef struct Context:
    # What a label leaves behind for the slow learners' part in the next prediction.
    double tick
    double label  # less the effect of the features
    double curve_error  # of the network that has only the features
    SeasonLags seasons[N_SEASONS]


cdef struct Schedule:
    # When to search for periods. See seasonality.pyx.
    double ticks  # since the history began, or a season ended
    double searched  # that count at the last search
    double checked  # and at the last check on the seasons in use
    double failures  # such checks in a row that did not find them
    double alarm_ticks  # since the errors last jumped
    double alarm_searched
    double error  # the mean squared error of late, which is what jumps
    double usual_error


cdef struct Seasonality:
    bint searches
    bint keeps_history
    int count
    Season seasons[N_SEASONS]
    Buffer profiles[N_SEASONS]
    Buffer error_by_phase
    Schedule schedule
    History history


cdef struct StackState:
    double size  # of the inputs; 0 while there is no slow learner
    double rows
    double top[N_VECTORS]
    double variances[MOST_STACK_INPUTS]
    Noise noise


cdef struct Stack:
    # The pool that corrects the others, from the slow learners' inputs. See stack.pyx.
    Pool pool
    StackState state
    double numbers[4 * MOST_STACK_INPUTS]
    double members[N_VECTORS]
    double correction


cdef struct Note:
    # Of a prediction whose label comes late. Followed by numbers for each feature. See delay.pyx.
    double serial  # counted from 1; 0 once it is used
    double key
    double round
    double last
    Lags lags
    Context context
    double members[N_MEMBERS + 1]


cdef struct NoteCounts:
    double served
    double delay  # the mean number of labels learned between a prediction and its own
    double offset  # from a note's serial to its tick


cdef struct Notes:
    bint by_key  # the delay varies
    NoteCounts counts
    size_t size  # of one, in bytes
    char* data  # in `memory`, or with a fixed delay after the model's Shared
    Py_ssize_t first
    Py_ssize_t end
    Buffer memory


cdef struct Shared:
    # Followed in memory by each feature's Scale, Outliers and effect, and a fixed delay's notes.
    double top[N_MEMBERS]
    Scale label
    Outliers label_outliers
    Lags lags
    Noise noise
    Bias bias
    Autocorrelation autocorrelation  # only of a model that is not sequential
    ErrorScale error_scale
    ErrorShape error_shape
    Interval interval
    Clock clock
    SampleWeights sample_weights
    Movement movement
    LastLabel last_label
    LeadingHistory history
    Safeguard safeguard
    Residuals residuals
    Context context
    double is_ahead  # with a delay: the last label was learned early, at the end of a backtest


cdef struct Shape:
    # Passed by value to inline functions, so that a constant shape compiles to its own code.
    Task task
    Py_ssize_t n_features
    bint sequential


cdef enum Reading:
    # What became of a feature's value in the last prediction.
    USUAL
    FAR_BUT_USED
    SET_ASIDE
    MISSING


cdef enum Verdict:
    # What became of a label. See screening.pyx.
    ORDINARY
    ANNOUNCED  # far, and a feature says why
    SPIKE  # far, with no reason in sight: it counts towards the mean, and hardly for the slopes
    NEW_LEVEL
    REPEAT  # the last row again, as a resampling wrapper teaches it
    OUTLIER


cdef struct SetAside:
    # The first few distinct labels that were not learned. They are not saved.
    double values[MOST_WARNINGS]
    int count
    int told  # how many of them the user has been warned of


cdef struct Lesson:
    # The row that is being learned.
    double y
    double weight  # relative to the rows so far
    double trust  # from 0 to 1: how far it may move the lags, the seasons and the interval
    bint is_far
    Verdict verdict
    const Note* note  # if the label is late
    const double* served  # what each member, and their mixture, predicted for it
    double safeguarded[N_SAFEGUARDED]  # the same for the safeguard's members
    double expected  # the self-tuning prediction, given every label before it
    double error  # of the pools and the stack, as they were served


cdef struct Model:
    Cover* cover
    Table* table
    Handover handover
    vec* work
    Pool pools[N_POOLS]
    double is_member[N_MEMBERS]  # 1 for the weight vectors that this model uses, and otherwise 0
    Shared* state
    Scale* scales
    Outliers* outliers
    Effect* effects
    Py_ssize_t history_row  # where FLH-FTL's experts begin in the table
    Py_ssize_t gap  # rows from the last label to the row predicted: the delay plus 1
    double lateness  # the same, or its mean if the delay varies
    double evidence  # what a label counts for in the weights: late ones overlap in what they say
    double coverage
    double interval_factors[2]
    Buffer* table_memory
    Seasonality seasonality
    Curves curves
    Stack stack
    Notes notes
    double time  # of the row in hand, in seconds; NaN if it has none
    # The last prediction.
    unsigned char* readings
    bint is_usual  # every feature was
    double members[N_MEMBERS + 1]  # less the origin
    double base  # the pools' prediction
    double prediction  # the self-tuning one: that, corrected by the stack and for its bias
    double safeguarded[N_SAFEGUARDED]
    double output  # their mixture, which the user gets
    double tick
    double effect
    double curve  # what the network that has only the features predicts
    # The last row that was learned.
    bint has_categories  # whose effects learn from this:
    Learned learned
    SetAside set_aside


cdef enum:
    N_SEASON_BUFFERS = 4  # they come first
    N_SLOW_BUFFERS = 7


cdef Buffer* slow_buffer(Model* model, int i) noexcept nogil:
    cdef Seasonality* seasonality = &model.seasonality
    cdef Buffer** buffers = [
        &seasonality.history.ring, &seasonality.profiles[0], &seasonality.profiles[1],
        &seasonality.error_by_phase, &model.curves.memory, &model.curves.replay,
        &model.notes.memory,
    ]
    return buffers[i]


cdef inline void set_gap(Model* model, double rows) noexcept nogil:
    model.lateness, model.evidence = rows, 1.0 / sqrt(rows)


cdef inline bint has_pool(Shape shape, int pool) noexcept nogil:
    return shape.task != TRACKING if pool == LINEAR else shape.sequential


cdef inline int first_member(int pool) noexcept nogil:
    """The simple predictors come first, in a group of their own. See guarantee.pyx."""
    return (1 + pool) * N_VECTORS


cdef inline int n_members(Shape shape) noexcept nogil:
    """Up to the last that is used."""
    return N_MEMBERS - N_VECTORS * (shape.task == TRACKING)


cdef inline Py_ssize_t pool_size(Shape shape, int pool) noexcept nogil:
    if pool == LEVEL:
        return 1
    if pool == LINEAR:
        return 1 + shape.n_features
    return FIRST_CHANGE + shape.n_features


cdef inline double* feature_values(const Model* model) noexcept nogil:
    """The last row's features as the pools got them."""
    return model.pools[LINEAR].inputs + 1


cdef inline double* feature_changes(const Model* model) noexcept nogil:
    return model.pools[CHANGES].inputs + FIRST_CHANGE


cdef double mixture_slope(const Model* model, Shape shape, Py_ssize_t j) noexcept nogil:
    """One feature's coefficient in the next prediction."""
    cdef const Pool* pool
    cdef double slope = 0.0
    cdef int p, k
    for p in range(CHANGES, N_POOLS):
        pool = model.pools + p
        for k in range(N_VECTORS if has_pool(shape, p) else 0):
            slope += model.state.top[first_member(p) + k] * weighted_sum(
                model.table[0], pool.row + k, part(pool, pool.size, CENTRES) - shape.n_features + j
            )
    return slope


cdef inline void set_label_inputs(
    Model* model, Shape shape, double last, Lags lags
) noexcept nogil:
    cdef double* inputs = model.pools[CHANGES].inputs + 1
    cdef double limit
    cdef int k
    if shape.task == CLASSIFICATION:
        inputs[0] = 2.0 * last - 1.0
        inputs[1] = 2.0 * lags.recent_mean - 1.0
        inputs[2] = 2.0 * lags.slow_mean - 1.0
        return
    # Clipped, so that a spike is not carried on at many times the size of any step seen.
    limit = sqrt(LARGEST_LAG * model.state.label.step_variance)
    inputs[0], inputs[1], inputs[2] = lags.last_step, last - lags.recent_mean, last - lags.slow_mean
    for k in range(N_LAGS):
        inputs[k] = clip(inputs[k], (k + 1) * limit)
    model.pools[LEVEL].origin = model.pools[LINEAR].origin = last


cdef void add_linear_form(
    Model* model,
    Shape shape,
    int p,
    const double* amounts,
    double* score,  # in and out: less the origin, if no feature changes
    double* slopes,  # in and out
    Py_ssize_t step,  # from one slope to the next
) noexcept nogil:
    """Add one pool's weight vectors, in these amounts, to a linear function of the next row."""
    cdef Pool* pool = model.pools + p
    cdef Py_ssize_t j, first = pool.size - shape.n_features
    cdef double unused[N_VECTORS]
    set_label_inputs(model, shape, model.state.label.last, model.state.lags)
    for j in range(shape.n_features if p != LEVEL else 0):
        pool.inputs[first + j] = model.scales[j].last if p == LINEAR else 0.0
    pool_predict(pool, pool.size, model.table[0], False, unused)
    pool_blend(pool, model.table[0], amounts)
    pool_slopes(pool, pool.size, model.table[0], pool.new_coefficients)
    score[0] += weighted_sum(model.table[0], pool.scratch + BLEND, pool.scratch + SCORE)
    for j in range(shape.n_features if p != LEVEL else 0):
        slopes[j * step] += pool.new_coefficients[first + j]
