# The labels of the last few thousand ticks, for finding seasons and for forecasts.
#
# They are floats, to halve the state, and are counted from a recent label in a unit of their own,
# so that neither an offset nor a scale costs them digits.
# Uses core/lanes, core/buffers, core/archive, seasons/constants, seasons/profile, seasons/clock.

cdef enum:
    LONGEST_GIVEN_PERIOD = 1_000_000
    RING_GROWTH = 256  # bytes, beyond a doubling

cdef const float ABSENT = 3e38  # exact: a float beyond LARGEST_FLOAT, for a tick without a label


cdef struct Span:
    double length
    double end  # the tick after the newest
    double origin
    double unit  # 0 until the label has changed


cdef struct History:
    Span span
    Py_ssize_t first  # where the oldest value lies in the ring
    Buffer ring


cdef inline float* history_slot(const History* history, Py_ssize_t i) noexcept nogil:
    """For the i-th oldest value."""
    i += history.first
    return <float*> history.ring.data + (i - MOST_HISTORY if i >= MOST_HISTORY else i)


cdef inline double history_at(const History* history, double tick) noexcept nogil:
    """The label of a whole tick, less the origin. NaN if there is none."""
    cdef double i = tick - (history.span.end - history.span.length)
    if not 0 <= i < history.span.length:
        return NAN
    cdef float value = history_slot(history, <Py_ssize_t> i)[0]
    return NAN if value == ABSENT else value * history.span.unit


cdef inline double history_between(const History* history, double tick) noexcept nogil:
    cdef double whole = floor(tick), before = history_at(history, whole)
    if whole == tick:
        return before
    return before + (tick - whole) * (history_at(history, whole + 1.0) - before)


cdef inline bint history_append(History* history, float value) noexcept nogil:
    cdef Span* span = &history.span
    if span.length == MOST_HISTORY:
        history_slot(history, 0)[0] = value
        history.first = history.first + 1 if history.first < MOST_HISTORY - 1 else 0
    else:
        if 4 * (history.first + span.length) >= history.ring.size and not buffer_grow(
            &history.ring, min(2 * history.ring.size + RING_GROWTH, <size_t> 4 * MOST_HISTORY)
        ):
            return False
        history_slot(history, <Py_ssize_t> span.length)[0] = value
        span.length += 1.0
    span.end += 1.0
    return True


cdef inline void history_put(History* history, double tick, double y) noexcept nogil:
    cdef Span* span = &history.span
    if span.length == 0 or not span.end - span.length <= tick < span.end + MOST_HISTORY:
        span.length, span.end, span.origin, history.first = 0.0, tick, y, 0
    if span.unit == 0:
        span.unit = fabs(y - span.origin)
    cdef float value = clip((y - span.origin) / span.unit, LARGEST_FLOAT) if span.unit else 0.0
    if tick < span.end:
        history_slot(history, <Py_ssize_t> (tick - (span.end - span.length)))[0] = value
        return
    while span.end < tick:
        if not history_append(history, ABSENT):
            return
    history_append(history, value)


cdef void history_keep(History* history, double count) noexcept nogil:
    """Forget all but the last `count` ticks."""
    cdef Py_ssize_t dropped = <Py_ssize_t> max(history.span.length - count, 0.0)
    history.first = (history.first + dropped) % MOST_HISTORY
    history.span.length -= dropped


cdef void history_recentre(History* history, double origin) noexcept nogil:
    cdef Span* span = &history.span
    cdef float* slot
    cdef Py_ssize_t i
    if span.unit == 0:
        return
    cdef double shift = (origin - span.origin) / span.unit
    for i in range(<Py_ssize_t> span.length):
        slot = history_slot(history, i)
        if slot[0] != ABSENT:
            slot[0] = clip(slot[0] - shift, LARGEST_FLOAT)
    span.origin = origin


cdef void history_copy(const History* history, Py_ssize_t count, double* out) noexcept nogil:
    """The last `count` ticks, in the history's unit, and NaN where there is no label."""
    cdef Py_ssize_t i, first = <Py_ssize_t> history.span.length - count
    cdef float value
    for i in range(count):
        value = history_slot(history, first + i)[0]
        out[i] = NAN if value == ABSENT else value


cdef void interpolate_gaps(double* y, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t t, i, known = -1
    for t in range(n):
        if not isnan(y[t]):
            for i in range(known + 1, t):
                y[i] = (
                    y[t] if known < 0 else y[known] + (y[t] - y[known]) * (i - known) / (t - known)
                )
            known = t
    for i in range(known + 1, n):
        y[i] = y[known] if known >= 0 else 0.0


cdef int archive_history(Archive* archive, History* history) except -1:
    """The values are saved oldest first."""
    cdef Span* span = &history.span
    cdef Buffer ordered = Buffer(NULL, 0, NULL)
    cdef Py_ssize_t i
    archive_structs(archive, b"history span", span, 1, sizeof(Span))
    if not 0 <= span.length <= MOST_HISTORY or span.length % 1 or span.end % 1 or (
        fabs(span.end) > 2.0 * FARTHEST_TICK
    ):
        raise ValueError("it holds numbers that no model can")
    cdef Py_ssize_t length = <Py_ssize_t> span.length
    if archive.direction == READING:
        buffer_require(&history.ring, 4 * length)
    elif history.first:
        buffer_require(&ordered, history.ring.size)
        for i in range(length):
            (<float*> ordered.data)[i] = history_slot(history, i)[0]
        buffer_free(&history.ring)
        history.ring, history.first = ordered, 0
    return archive_items(archive, b"history", history.ring.data, 1, length, 4)
