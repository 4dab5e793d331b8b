# What a group knows of each key.
# Uses core/limits, guarantee/safeguard, sharing/constants.

cdef enum:
    # The predictions that are mixed for a key.
    OWN  # its own model's
    CORRECTED  # that, corrected by a regression on all the keys
    POOLED  # the same regression without the key's own model
    COMMON  # the model of levels, which knows nothing of the key
    INDEXED  # its recent mean, moved as the group is expected to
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
    double index_mean  # the quick mean of the group's index, at all its labels but the last
    double activity  # the group's mean, likewise, at its steps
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
