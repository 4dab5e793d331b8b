# What a group knows of each key, and the unit in which it compares that key with the others.

cdef enum:
    # The predictions that are mixed for a key.
    OWN  # its own model's
    CORRECTED  # that, corrected by a regression on all the keys
    POOLED  # the same regression without the key's own model
    N_CANDIDATES

cdef enum:
    QUICK
    MIDDLE
    SLOW
    N_MEANS

cdef const double UNSEEN = 2e100  # exact: beyond LARGEST_VALUE, for a value that is missing
cdef const double NO_CHANGE = 1e-30  # exact: a change of 0, since 0 stands for an unknown one


cdef struct Summary:
    # Followed in memory by a FeatureSummary for each feature.
    double salt  # a hash of the key, which decides where its rows go in the sample
    Safeguard safeguard
    double rows
    double tick  # of the last label
    double time  # likewise, or UNSEEN
    double last
    double steps[2]  # the last, and the one before
    double means[N_MEANS]
    double size  # the mean absolute label
    double step_size  # the mean absolute step
    double index_means[N_MEANS]  # of the group's index, at all its labels but the last
    double own_error  # the last
    double is_suspect  # the last label was ignored as a glitch
    double judged  # rows, in the three that follow
    double losses[N_CANDIDATES]  # recent means
    double error_sizes[2]  # the same of the absolute errors: of the output, and of its own model
    double changes[KEY_LAGS]  # in its unit, from `tick` backwards


cdef struct FeatureSummary:
    double last  # UNSEEN until it has had a value
    double mean


cdef inline FeatureSummary* features_of(const Summary* key) noexcept nogil:
    return <FeatureSummary*> (key + 1)


cdef void summary_restart(Summary* key, Py_ssize_t n_features) noexcept nogil:
    """Forget its labels and features. The safeguard goes on."""
    cdef Py_ssize_t j
    memset(&key.rows, 0, <char*> (key + 1) - <char*> &key.rows)
    for j in range(n_features):
        features_of(key)[j] = FeatureSummary(UNSEEN, 0.0)


cdef inline double mean_rate(double rows, double least) noexcept nogil:
    """Of a mean that has taken in so many rows, with the newest."""
    return max(1.0 / rows, least)


cdef inline void summary_add_label(Summary* key, double y) noexcept nogil:
    cdef int k
    if key.rows:
        key.steps[0], key.steps[1] = y - key.last, key.steps[0]
        key.step_size += mean_rate(key.rows, KEY_RATE) * (fabs(key.steps[0]) - key.step_size)
        key.step_size *= key.step_size > LEAST_VARIANCE
    key.rows, key.last = key.rows + 1.0, y
    key.size += mean_rate(key.rows, KEY_RATE) * (fabs(y) + LEAST_VARIANCE - key.size)
    for k in range(N_MEANS):
        key.means[k] += mean_rate(key.rows, MEAN_RATES[k]) * (y + LEAST_VARIANCE - key.means[k])


cdef inline void summary_add_feature(Summary* key, Py_ssize_t j, double x) noexcept nogil:
    """After the row's label."""
    cdef FeatureSummary* feature = features_of(key) + j
    if feature.last == UNSEEN:
        feature.mean = x
    feature.last = x
    if fabs(x - feature.mean) > LEAST_VARIANCE:
        feature.mean += mean_rate(key.rows, MEAN_RATES[<int> MIDDLE]) * (x - feature.mean)


cdef inline void summary_add_change(Summary* key, double gap, double change) noexcept nogil:
    """For a label that comes `gap` ticks after its last. A change of 0 is an unknown one."""
    cdef Py_ssize_t shift = <Py_ssize_t> min(gap, KEY_LAGS)
    memmove(&key.changes[0] + shift, key.changes, 8 * (KEY_LAGS - shift))
    memset(key.changes, 0, 8 * shift)
    key.changes[0] = change


cdef struct UnitSums:
    # Over rows, of the logarithms of their keys' sizes and mean steps.
    double rows
    double sizes
    double steps
    double size_squares
    double products
    double step_squares


cdef struct Units:
    # The line through those, which says what step to expect of a key of some size.
    double usual  # the geometric mean of the steps; 0 while there has been none
    double size  # the logarithms' means
    double step
    double slope  # 0 if all keys move alike, and 1 if they move by shares of their size
    double variance  # about the line


cdef inline void units_add(UnitSums* sums, const Summary* key) noexcept nogil:
    if not key.step_size:
        return
    cdef double size = log(key.size), step = log(key.step_size)
    sums.rows, sums.sizes, sums.steps = sums.rows + 1.0, sums.sizes + size, sums.steps + step
    sums.size_squares += size * size
    sums.products += size * step
    sums.step_squares += step * step


cdef Units units_of(const UnitSums* sums) noexcept nogil:
    cdef double size = sums.sizes / sums.rows, step = sums.steps / sums.rows
    cdef double sizes = max(sums.size_squares / sums.rows - size * size, 0.0)
    cdef double products = sums.products / sums.rows - size * step
    cdef double slope = min(max(products / (sizes + SIZE_DOUBT), 0.0), 1.0)
    cdef double variance = sums.step_squares / sums.rows - step * step
    variance += slope * (slope * sizes - 2.0 * products)
    return Units(exp(step), size, step, slope, max(variance, 0.0))


cdef inline double unit_of(const Units* units, const Summary* key) noexcept nogil:
    """Its mean step, drawn towards the line as far as keys keep to that and its rows are few."""
    cdef double expected = units.step, doubt, share, own
    if key.size > 2.0 * LEAST_VARIANCE:
        expected += units.slope * (log(key.size) - units.size)
    if not key.step_size:
        return max(exp(expected), 1.0 / LARGEST_VALUE)
    doubt = UNIT_DOUBT + mean_rate(key.rows - 1.0, KEY_RATE)
    share = doubt / (doubt + units.variance)
    own = log(key.step_size + share * LEAST_UNIT_SHARE * min(units.usual, key.size))
    return max(exp(own + share * (expected - own)), 1.0 / LARGEST_VALUE)
