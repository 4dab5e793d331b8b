# Predicting and learning a block of records, in the order of `_kernels/order.pxd`.


def play_records(
    Encoder encoder not None,
    block,
    list labels not None,
    plan,
    double[:, ::1] out not None,
    double[:, ::1] details,
    first_row,
):
    """Returns each row's shares of the classes, for a classifier. The caller holds the lock.

    An error names its row, counted from `first_row`, unless that is None.
    """
    cdef const double[:] weights = block.weights
    cdef const double[::1] stamps = block.times, ids = block.ids
    cdef Py_ssize_t n = len(labels), i
    cdef Order order = start_order(plan, n, stamps, ids)
    cdef Step step
    cdef double* detail = NULL
    cdef bint predicts = plan.predicts, learns = plan.learns
    cdef list shares = [] if encoder.is_classifier else None
    if not weights.shape[0] == out.shape[0] == n or not out.shape[1] or (
        details is not None and (details.shape[0] != n or details.shape[1] != 3)
    ):
        raise ValueError("the arrays do not have the block's shape")
    if not any([weights[i] > 0 and is_known(labels[i]) for i in range(n if order.delay else 0)]):
        order.delay = 0  # it is no backtest, so each row is predicted as if it came next

    table = block.features
    records, waiting = iter(table.records()), deque()
    if not table.categories and not table.is_sparse:
        table = None
    try:
        while next_step(&order, &step):
            PyErr_CheckSignals()
            i = step.row
            if step.learns and predicts:
                record, own_table = waiting.popleft()
            else:
                x = next(records)
                record, own_table = (x, table) if type(x) is dict else tables.as_record(x)
            if step.learns:
                if weights[i] > 0 and is_known(labels[i]):
                    if found := encoder.learn_typed(record, own_table, labels[i], weights[i], step):
                        encoder.warn(found)
                continue
            if learns:
                waiting.append((record, own_table))
            encoder.read_typed(record, own_table)
            if details is not None:
                detail = &details[i, 0]
            if shares is None:
                encoder.predict_head(encoder.heads[0], step, &out[i, 0], detail)
            else:
                predictions = encoder.predict_heads(step, detail)
                out[i, 0] = predictions[0]
                shares.append(encoder.labels.shares(predictions))
    except ValueError as error:
        if first_row is None:
            raise
        raise ValueError(f"in row {first_row + step.row}, {error}") from None
    return shares


cdef inline bint is_known(label) except -1:
    return label is not None and (type(label) is not float or label == label)
