# What is kept of a prediction until its label comes.
# Uses core/lanes, core/limits, core/ridge, sharing/summary, sharing/panel.

cdef struct Evidence:
    # What the key's own model says of a row.
    double prediction
    double lower  # infinite without an interval
    double upper
    double rows  # that it has learned


cdef struct Served:
    # A prediction, with all that learning its label needs. Followed in memory by a quad of inputs
    # for each feature, and then by the features themselves.
    double n_features
    double time  # UNSEEN if the row has none
    double own_rows
    double is_judged  # the key had rows, so there are candidates
    double lag
    double step  # the key's usual one
    double expected  # of the index
    double unit  # 0 if none is known
    double is_unit_rough  # it was guessed from the labels' spread, for lack of any step
    double offsets[2]  # that the regressions add to: in the label's unit, or as log odds
    double baseline  # the last label; for a classifier, its slow mean
    double candidates[N_CANDIDATES]
    double mixture
    double output  # of the safeguard
    double trust  # from 0 to 1: how well its key keeps to the others, and so how much it teaches
    double error_size  # that is expected of it; 0 if unknown
    double inputs[FIRST_FEATURE_INPUT]


cdef inline Py_ssize_t note_bytes(Py_ssize_t n_features) noexcept nogil:
    """Without the features, which a late label brings again."""
    return sizeof(Served) + 8 * QUAD * n_features


cdef inline Py_ssize_t served_size(Py_ssize_t n_features) noexcept nogil:
    return note_bytes(n_features) + 8 * n_features


cdef inline double* served_features(const Served* served) noexcept nogil:
    return <double*> (served + 1) + QUAD * <Py_ssize_t> served.n_features


cdef inline void set_served_features(const Served* served, const double* x) noexcept nogil:
    cdef double* features = served_features(served)
    cdef Py_ssize_t j
    for j in range(<Py_ssize_t> served.n_features):
        features[j] = UNSEEN if isnan(x[j]) else clip(x[j], LARGEST_VALUE)


cdef inline double time_of(const Served* served) noexcept nogil:
    return NAN if served.time == UNSEEN else served.time
