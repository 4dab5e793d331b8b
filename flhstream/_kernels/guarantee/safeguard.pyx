# The model's last step: a mixture whose regret to each of its members is bounded.
#
# A member's lead is the mixture's total loss less its own. While no lead exceeds the largest loss
# of one row, all weight is on the self-tuning prediction. Otherwise there is an alarm, and the
# weights are exponential in the leads, under which they cannot grow much further. A lead that a
# burst of garbage has left would keep the alarm on for ever, so they are reset now and then.
# Uses core/lanes, core/weights, core/losses, guarantee/constants.

cdef enum:
    # The members.
    SELF_TUNING
    LAST_LABEL
    LEADING_HISTORY
    N_SAFEGUARDED


cdef struct Safeguard:
    double weights[N_SAFEGUARDED]
    double leads[N_SAFEGUARDED]
    double largest_loss  # of any member on any row
    double alarm_rows  # since the leads were last reset
    double alarm_limit  # that count, at which they are next


cdef void safeguard_start(Safeguard* safeguard) noexcept nogil:
    safeguard.weights[SELF_TUNING], safeguard.alarm_limit = 1.0, FIRST_ALARM_ROWS


cdef inline bint is_alarmed(const Safeguard* safeguard) noexcept nogil:
    return safeguard.weights[SELF_TUNING] != 1.0


cdef inline double safeguard_mix(const Safeguard* safeguard, const double* members) noexcept nogil:
    cdef double mixture = 0.0
    cdef int i
    if not is_alarmed(safeguard):
        return members[SELF_TUNING]
    for i in range(N_SAFEGUARDED):
        mixture += safeguard.weights[i] * (members[i] - members[LAST_LABEL])
    return members[LAST_LABEL] + mixture


cdef inline double loss_of(bint logistic, double prediction, double y) noexcept nogil:
    if logistic:
        return -log(max(label_chance(prediction, y), SMALLEST_WEIGHT))
    return square(y - prediction)


cdef inline void safeguard_update(
    Safeguard* safeguard, const double* members, bint logistic, double y, double weight
) noexcept nogil:
    """Judge the members by a label, and set the weights for the next."""
    cdef double own = weight * loss_of(logistic, safeguard_mix(safeguard, members), y)
    cdef double loss, longest = -INFINITY
    cdef int i
    for i in range(N_SAFEGUARDED):
        loss = weight * loss_of(logistic, members[i], y)
        safeguard.leads[i] += own - loss
        safeguard.largest_loss = max(safeguard.largest_loss, loss)
        longest = max(longest, safeguard.leads[i])
    if longest > safeguard.largest_loss or is_alarmed(safeguard):
        weigh_leads(safeguard, logistic, longest)


cdef void weigh_leads(Safeguard* safeguard, bint logistic, double longest) noexcept nogil:
    # The highest learning rate at which the loss is exp-concave is 1 / this.
    cdef double temperature = 1.0 if logistic else 2.0 * safeguard.largest_loss, total = 0.0, lag
    cdef int i
    if longest > safeguard.largest_loss and safeguard.alarm_rows >= safeguard.alarm_limit:
        memset(safeguard.leads, 0, sizeof(safeguard.leads))
        longest = safeguard.alarm_rows = 0.0
        safeguard.alarm_limit *= 2.0
    if longest <= safeguard.largest_loss:
        for i in range(N_SAFEGUARDED):
            safeguard.weights[i] = i == SELF_TUNING
        return
    safeguard.alarm_rows += 1.0
    for i in range(N_SAFEGUARDED):
        lag = (longest - safeguard.leads[i]) / temperature
        safeguard.weights[i] = exp(-min(lag, LARGEST_EXPONENT))
        total += safeguard.weights[i]
    for i in range(N_SAFEGUARDED):
        safeguard.weights[i] /= total


def safeguarded(const double[:, ::1] members not None, const double[::1] y not None, bint logistic):
    """The mixture of any predictions, a row for each label. The bound holds whatever they are."""
    cdef Safeguard safeguard
    cdef double[::1] out = np.empty(y.shape[0])
    cdef Py_ssize_t t
    if members.shape[0] != y.shape[0] or members.shape[1] != N_SAFEGUARDED:
        raise ValueError("the arrays do not fit each other")
    memset(&safeguard, 0, sizeof(Safeguard))
    safeguard_start(&safeguard)
    with nogil:
        for t in range(y.shape[0]):
            out[t] = safeguard_mix(&safeguard, &members[t, 0])
            safeguard_update(&safeguard, &members[t, 0], logistic, y[t], 1.0)
    return np.asarray(out)
