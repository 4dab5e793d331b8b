# What an absent key means: 0 after a sparse encoder, or "unknown" when a sensor drops out.
#
# A column's own past often makes that plain. Where it does not, and the key keeps coming and going,
# it is taken as missing and an indicator of its absence becomes one more input. The model can then
# learn either meaning.

cpdef enum Absent:
    AUTO
    ZERO
    MISSING

cdef enum:
    # A column's past. Format 1 had the first six.
    PRESENT = 0  # rows that held a number
    FIRST_ROW = 1
    LOW = 2
    HIGH = 3
    WRITES_ZERO = 4
    ABSENT_IS_ZERO = 5
    HAS_FRACTIONS = 6
    LAST_ROW = 7  # in which its key was there
    RETURNS = 8  # after an absence
    N_STATISTICS = 9

cdef enum:
    RETURNS_IN_DOUBT = 3


cdef inline bint absent_is_zero(const double* past, double rows) noexcept nogil:
    """An indicator, a count, or a score that is usually absent and comes close to 0."""
    if past[WRITES_ZERO]:
        return False
    if past[LOW] == 1 and (past[HIGH] == 1 or (past[RETURNS] and not past[HAS_FRACTIONS])):
        return True
    if past[PRESENT] < 4:
        return past[ABSENT_IS_ZERO] != 0
    return 2 * past[PRESENT] < rows - past[FIRST_ROW] and (
        past[LOW] == past[HIGH] or min(fabs(past[LOW]), fabs(past[HIGH])) <= past[HIGH] - past[LOW]
    )


cdef inline void observe(double* past, double value, double rows) noexcept nogil:
    """The key is there in the row numbered `rows`, though its value may be missing."""
    if (
        past[LAST_ROW] == rows - 1
        and past[LOW] < value < past[HIGH]
        and value != 0
        and past[HAS_FRACTIONS]
        and 2 * past[PRESENT] >= rows
        and not past[ABSENT_IS_ZERO]
    ):  # the usual value, which changes no verdict
        past[LAST_ROW], past[PRESENT] = rows, past[PRESENT] + 1
        return
    past[RETURNS] += 0 < past[LAST_ROW] < rows - 1
    past[LAST_ROW] = rows
    if isnan(value):
        return
    if past[PRESENT] == 0:
        past[FIRST_ROW], past[LOW], past[HIGH] = rows - 1, value, value
    past[PRESENT] += 1
    past[LOW], past[HIGH] = min(past[LOW], value), max(past[HIGH], value)
    past[WRITES_ZERO] = past[WRITES_ZERO] or value == 0
    past[HAS_FRACTIONS] = past[HAS_FRACTIONS] or value != floor(value)
    past[ABSENT_IS_ZERO] = absent_is_zero(past, rows)


cdef inline bint is_in_doubt(const double* past) noexcept nogil:
    return past[RETURNS] >= RETURNS_IN_DOUBT and not past[ABSENT_IS_ZERO] and not past[WRITES_ZERO]
