# A column's past, and what it says of absent keys, blanks and whole numbers.
#
# An absent key means 0 after a sparse encoder, and "unknown" when a sensor drops out. The past
# often makes that plain. Where it does not and the key keeps coming and going, or where blanks do,
# an indicator of the gap becomes one more input. The model can then learn what the gap means.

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
    BLANKS = 9  # runs of rows in which its key was there without a value
    LAST_BLANK = 10
    RISES = 11  # rows in which it was at its highest so far
    DIPS = 12  # rows in which it came back to its lowest
    PREVIOUS = 13  # this and the next three only in records that have categories
    PROBE = 14  # a value that it had lately
    MATCHES = 15  # rows in which it came back to that
    HAS_FEW_VALUES = 16
    N_STATISTICS = 17
    N_STATISTICS_OF_ABSENCE = 9

cdef enum:
    RETURNS_IN_DOUBT = 3
    BLANKS_IN_DOUBT = 3
    DIPS_OF_CODES = 2
    PROBE_ROWS = 16
    LEAST_MATCHES = 6
    ROWS_PER_MATCH = 100  # at most, as with a hundred values that are equally common
    ROWS_PER_CODE = 4  # in a range this narrow, whole numbers must recur

cdef const double RISING_SHARE = 0.9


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
    past[RISES] += value >= past[HIGH]
    past[DIPS] += value == past[LOW] < past[HIGH]
    past[LOW], past[HIGH] = min(past[LOW], value), max(past[HIGH], value)
    past[WRITES_ZERO] = past[WRITES_ZERO] or value == 0
    past[HAS_FRACTIONS] = past[HAS_FRACTIONS] or value != floor(value)
    past[ABSENT_IS_ZERO] = absent_is_zero(past, rows)


cdef inline void observe_blank(double* past, double rows) noexcept nogil:
    """One long outage says nothing of what a blank means, so only the runs are counted."""
    past[BLANKS] += not past[BLANKS] or past[LAST_BLANK] < rows - 1
    past[LAST_BLANK] = rows


cdef inline bint is_in_doubt(const double* past) noexcept nogil:
    return past[RETURNS] >= RETURNS_IN_DOUBT and not past[ABSENT_IS_ZERO] and not past[WRITES_ZERO]


cdef inline bint keeps_rising(const double* past) noexcept nogil:
    """As a time or a counter does."""
    return past[RISES] >= RISING_SHARE * past[PRESENT]


cdef inline void observe_recurrence(double* past, double value) noexcept nogil:
    """The extremes do not count, as amounts are often 0 or capped; nor does sitting still."""
    past[MATCHES] += past[PREVIOUS] != value == past[PROBE] and past[LOW] < value < past[HIGH]
    past[PREVIOUS] = value
    if past[PRESENT] % PROBE_ROWS == 0:
        past[PROBE] = value
    if past[MATCHES] >= max(LEAST_MATCHES, past[PRESENT] / ROWS_PER_MATCH):
        past[HAS_FEW_VALUES] = 1.0


cdef inline bint may_be_codes(const double* past) noexcept nogil:
    """Numbers that recur, and are more than a flag. Whole ones need less evidence."""
    cdef double extent = past[HIGH] - past[LOW]
    if past[HAS_FEW_VALUES]:
        return True
    return not past[HAS_FRACTIONS] and extent >= 2 and not keeps_rising(past) and (
        past[DIPS] >= DIPS_OF_CODES or ROWS_PER_CODE * extent < past[PRESENT]
    )
