# How a block of rows reaches a group's kernel: by loops over numbers, or by an encoder's calls.
# Uses core/features, core/kernel, sharing/constants, sharing/summary, sharing/served,
# sharing/serving, sharing/learning, sharing/sharing.

cdef enum:
    SHARED_SLICE = 20_000  # exact: rows between looks for Ctrl-C


def play_shared(
    Sharing kernel not None,
    block,
    plan,
    AimedBlock aimed not None,
    double[:, ::1] out not None,
    double[:, ::1] details,
):
    """Predict and learn a `Block` of numbers by a `Plan` without a delay, as `Kernel.play` does."""
    cdef const double[:, ::1] Y = block.labels
    cdef const double[::1] times = block.times
    cdef Py_ssize_t i, n = out.shape[0], width = block.features.shape[1], longest = 1, run = 1
    cdef Order order = start_order(plan, n, times, None)
    cdef FeatureRows rows
    cdef Step step
    cdef Served* served
    cdef Summary* key
    cdef double[::1] room = np.empty(width + 1)
    cdef size_t size = served_size(kernel.panel.shape.n_features)
    cdef bint has_details = details is not None
    _owner = open_features(block.features, n, width, &rows)
    if not (
        Y.shape[0] == aimed.slots.shape[0] == n and Y.shape[1] == out.shape[1] == 1
        and width >= kernel.panel.shape.n_features and not order.delay and not order.predicted
        and (not has_details or details.shape[0] == n and details.shape[1] == N_DETAILS)
    ):
        raise ValueError("the arrays do not have this kernel's shapes")
    for i in range(n):
        kernel.checked(aimed.slots[i], 0 if aimed.weights[i] > 0 else NO_SLOT)
        run = run + 1 if i and order.has_ties and times[i] == times[i - 1] else 1
        longest = max(longest, run)
    cdef double[::1] waiting = np.empty(longest * size // 8)  # for the rows of one time
    while order.predicted < n or order.learned < n:
        with nogil:
            for _ in range(SHARED_SLICE):
                if not next_step(&order, &step):
                    break
                i = step.row
                served = <Served*> (<char*> &waiting[0] + <size_t> i % longest * size)
                key = kernel.summary(aimed.slots[i])
                if not step.learns:
                    serve_row(
                        kernel.panel, &kernel.tracker.model, key, feature_row(&rows, i, &room[0]),
                        aimed.evidence_of(i), step.time, served,
                    )
                    out[i, 0] = served.output
                    if has_details:
                        kernel.set_ends(
                            aimed.slots[i], served, step.time, aimed.evidence_of(i), &details[i, 0]
                        )
                elif aimed.weights[i] > 0 and not isnan(Y[i, 0]):
                    learn_served(
                        kernel.panel, kernel.tracker, key, served, Y[i, 0], aimed.weights[i], True
                    )
        PyErr_CheckSignals()


cdef inline int aim_at_step(Sharing kernel, Py_ssize_t size, const Step* step) except -1:
    if size != kernel.n_features:
        raise ValueError("the row does not have this kernel's shape")
    if kernel.block is None:
        return 0
    if not 0 <= step.row < kernel.block.slots.shape[0]:
        raise IndexError(step.row)
    kernel.slot, kernel.evidence = kernel.block.slots[step.row], kernel.block.evidence_of(step.row)
    return 0


cdef int call_shared_predict(
    object model, const double* x, Py_ssize_t size, const Step* step, double* out, double* details
) except -1:
    cdef Sharing kernel = model
    aim_at_step(kernel, size, step)
    cdef const Served* served = kernel.serve_row(x, step.time)
    out[0] = served.output
    if details != NULL:
        kernel.set_ends(kernel.slot, served, step.time, kernel.evidence, details)
    if kernel.block is not None and kernel.block.weights[step.row] > 0:
        kernel.block.notes[step.row] = kernel.note()
    return 0


cdef object call_shared_learn(
    object model, const double* x, Py_ssize_t size, const Step* step, double y, double weight,
    Learned* learned,
):
    cdef Sharing kernel = model
    aim_at_step(kernel, size, step)
    if kernel.block is not None:
        kernel.late_note = kernel.block.notes.pop(step.row)
    memset(learned, 0, sizeof(Learned))
    learned.label = kernel.learn_row(x, y, weight, step.time)
    learned.weight, learned.span = learned.label != 0, LARGEST_SHARED_EFFECT


SHARED_ROW_CALLS = RowCalls(call_shared_predict, call_shared_learn, NULL, NULL)


def play_shared_steps(
    Sharing kernel not None,
    block,
    const Py_ssize_t[:, ::1] steps not None,
    AimedBlock aimed not None,
    double[:, ::1] out not None,
    double[:, ::1] details,
):
    """A `Block` of numbers in any order. Each step is a row, and whether it is learned."""
    cdef const double[:, ::1] Y = block.labels
    cdef const double[::1] times = block.times
    cdef Py_ssize_t i, k, n = out.shape[0], width = block.features.shape[1]
    cdef FeatureRows rows
    cdef Step step
    cdef Learned learned
    cdef const double* x
    cdef double[::1] room = np.empty(width + 1)
    _owner = open_features(block.features, n, width, &rows)
    if not (
        Y.shape[0] == aimed.slots.shape[0] == n and Y.shape[1] == out.shape[1] == 1
        and steps.shape[1] == 2 and (times is None or times.shape[0] == n)
        and (details is None or details.shape[0] == n and details.shape[1] == N_DETAILS)
    ):
        raise ValueError("the arrays do not have this kernel's shapes")
    kernel.aim_at_block(aimed)
    try:
        for k in range(steps.shape[0]):
            PyErr_CheckSignals()
            i = steps[k, 0]
            if not 0 <= i < n:
                raise IndexError(i)
            step = single_step(NAN if times is None else times[i], NAN)
            step.row, x = i, feature_row(&rows, i, &room[0])
            if not steps[k, 1]:
                call_shared_predict(
                    kernel, x, width, &step, &out[i, 0], NULL if details is None else &details[i, 0]
                )
            elif aimed.weights[i] > 0:
                call_shared_learn(kernel, x, width, &step, Y[i, 0], aimed.weights[i], &learned)
    finally:
        kernel.aim_at_block(None)
