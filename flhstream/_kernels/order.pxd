# The order in which a block's rows are predicted and learned. Every loop over a block follows it.
#
# A row is learned once it has been predicted, and so have the `delay` rows after it and all the
# rows of its own time. At the end of the block the labels that are left are learned.

from libc.math cimport NAN


cdef struct Step:
    # One row's turn to be predicted, or to be learned.
    Py_ssize_t row
    bint learns
    double time  # in seconds; NaN if rows have none
    double id  # ties a late label to its prediction; NaN to go by the row's features
    bint keeps_note  # of a prediction, in a model whose delay varies
    bint is_early  # the label is learned only because the block has ended
    Py_ssize_t overlap  # how many of the last block's labels would not have arrived yet


cdef struct Order:
    Py_ssize_t length
    const double* times  # NULL if rows have none
    const double* ids  # likewise
    Py_ssize_t delay
    bint keeps_notes
    bint has_ties  # rows of one time go together
    Py_ssize_t predicted  # rows so far
    Py_ssize_t learned


cdef inline Step single_step(double time, double id) noexcept nogil:
    """For a row that comes alone."""
    return Step(0, False, time, id, True, False, 0)


cdef inline Order start_order(
    object plan, Py_ssize_t length, const double[::1] times, const double[::1] ids
) except *:
    """`plan` is a `Plan` from _input/blocks.py. The caller keeps the arrays alive."""
    cdef Order order = Order(length, NULL, NULL, 0, plan.keeps_notes, False, 0, 0)
    if (times is not None and times.shape[0] != length) or (
        ids is not None and ids.shape[0] != length
    ):
        raise ValueError("the block's times or ids are not one for each row")
    if times is not None and length:
        order.times, order.has_ties = &times[0], plan.has_ties
    if ids is not None and length:
        order.ids = &ids[0]
    if not plan.predicts:
        order.predicted = length
    if not plan.learns:
        order.learned = length
    if not order.predicted and not order.learned:
        order.delay = plan.delay
    return order


cdef inline Order part_of_order(Order whole, Py_ssize_t first, Py_ssize_t end) noexcept nogil:
    """For some of the rows of a block that has not begun, as a block of their own."""
    whole.length = end - first
    whole.predicted = min(whole.predicted, whole.length)
    whole.learned = min(whole.learned, whole.length)
    if whole.times != NULL:
        whole.times += first
    if whole.ids != NULL:
        whole.ids += first
    return whole


cdef inline bint next_step(
    Order* order,  # in and out
    Step* step,  # out
) noexcept nogil:
    """False once the block is done."""
    cdef Py_ssize_t waiting = order.predicted - order.learned
    if order.predicted < order.length:
        step.learns = waiting > order.delay and (
            not order.has_ties or order.times[order.learned] != order.times[order.predicted]
        )
    elif waiting > 0:
        step.learns = True
    else:
        return False
    step.row = order.learned if step.learns else order.predicted
    step.time = NAN if order.times == NULL else order.times[step.row]
    step.id = NAN if order.ids == NULL else order.ids[step.row]
    step.keeps_note = order.keeps_notes
    step.is_early = step.learns and waiting <= order.delay
    step.overlap = order.delay - step.row if step.row < order.delay else 0
    order.learned += step.learns
    order.predicted += not step.learns
    return True
