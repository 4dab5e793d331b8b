# The paper's FLH-FTL, on the model's own cover, with its bound on the labels learned by doubling.
#
# Each expert predicts the mean of the labels since it started. Under the log loss it counts half a
# label of each class besides, which is Krichevsky and Trofimov's estimator, and FLH is Bayes' rule.
# Uses core/lanes, core/limits, core/cover, core/weights, core/losses.

cdef enum:
    # An expert's rows, from the first.
    EXPERT_WEIGHT
    EXPERT_MEAN
    EXPERT_MASS  # the total weight of its labels
    N_HISTORY_ROWS


cdef struct LeadingHistory:
    double prediction  # of the next label
    double temperature  # 1 / the learning rate under the squared loss
    double low  # the range of the labels
    double high


cdef inline void history_start_expert(
    Table table, Py_ssize_t row, Py_ssize_t slot, bint logistic, double last, double share
) noexcept nogil:
    cell(table, slot, row + EXPERT_WEIGHT)[0] = share
    cell(table, slot, row + EXPERT_MEAN)[0] = 0.5 if logistic else last
    cell(table, slot, row + EXPERT_MASS)[0] = logistic


cdef void raise_temperature(
    LeadingHistory* history, Table table, Py_ssize_t row, double least
) noexcept nogil:
    """Each doubling takes the weights' square roots, as if it had held from the start."""
    cdef Py_ssize_t block
    cdef vec* weights
    history.temperature = history.temperature or least
    while history.temperature < least:
        history.temperature *= 2.0
        for block in range(table.blocks):
            weights = table.data + block * table.stride + row + EXPERT_WEIGHT
            weights[0] = lane_sqrt(weights[0])


cdef inline void leading_history_update(
    LeadingHistory* history,
    Table table,
    Py_ssize_t row,  # the experts' first
    Handover handover,
    bint logistic,
    double y,
    double weight,
) noexcept nogil:
    """Reweigh the experts and teach them the label. `leading_history_hand_over` must follow."""
    cdef vec* rows = table.data + row
    cdef vec error, factor
    cdef double rate = 0.0, largest_loss
    if not logistic:
        # No expert leaves the labels' range, and at this temperature the loss is exp-concave on it.
        history.low, history.high = min(history.low, y), max(history.high, y)
        largest_loss = weight * square(max(y - history.low, history.high - y))
        if history.temperature < 2.0 * largest_loss:
            raise_temperature(history, table, row, 2.0 * largest_loss)
        rate = weight / (history.temperature + LEAST_VARIANCE)
    for _ in range(table.blocks):
        error = y - rows[EXPERT_MEAN]
        if logistic:
            factor = lane_power(label_probability(rows[EXPERT_MEAN], y), weight)
        else:
            factor = likelihood(error * error * rate)
        rows[EXPERT_WEIGHT] = reweighed(rows[EXPERT_WEIGHT], factor, rows[START_ROW - row]) * (
            1.0 - rows[handover.row - row]
        )
        rows[EXPERT_MASS] += weight
        rows[EXPERT_MEAN] += error * weight / rows[EXPERT_MASS]
        rows += table.stride


cdef inline void leading_history_hand_over(
    LeadingHistory* history,
    Table table,
    Py_ssize_t row,
    Py_ssize_t slot,  # the newcomer's
    bint logistic,
    double last,  # the last label
    double share,  # of the newcomer
) noexcept nogil:
    """Normalise the weights, start the next round's expert, and predict."""
    cdef vec* rows = table.data + row
    cdef vec total = splat(0.0), distance = splat(0.0)
    cdef double start = 0.5 if logistic else last, scale
    for _ in range(table.blocks):
        total += rows[EXPERT_WEIGHT]
        distance += rows[EXPERT_WEIGHT] * (rows[EXPERT_MEAN] - start)
        rows += table.stride
    scale, rows = (1.0 - share) / lane_sum(total), table.data + row
    for _ in range(table.blocks):
        rows[EXPERT_WEIGHT] *= scale
        rows += table.stride
    history_start_expert(table, row, slot, logistic, last, share)
    history.prediction = start + scale * lane_sum(distance)
