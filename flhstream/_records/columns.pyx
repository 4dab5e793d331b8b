# What a schema knows of each name, and of the values that have effects.

cdef object NO_SPELLING = values.Spelling()


@cython.final
@cython.auto_pickle(False)
cdef class Vocabulary:
    """The slots of one group: a column's categories or words, a calendar field, or sparse names."""

    cdef readonly dict slots
    cdef readonly Py_ssize_t group
    cdef readonly Py_ssize_t input  # of the model, to which its effects are added
    cdef readonly Py_ssize_t owner  # its column's position; -1 for the sparse names
    cdef readonly bint is_category  # a row has exactly one of its values, if only None
    cdef public double since  # the rows that were learned before it
    cdef bint is_touched

    def __cinit__(self, Py_ssize_t group, Py_ssize_t input, Py_ssize_t owner, bint is_category):
        self.slots, self.group, self.input = {}, group, input
        self.owner, self.is_category = owner, is_category


@cython.final
@cython.auto_pickle(False)
cdef class Column:
    """One name. Its inputs are -1, and its vocabularies None, until it has had such a value."""

    cdef readonly object name
    cdef readonly str what  # its name in messages
    cdef public Py_ssize_t position, number, indicator
    cdef public Vocabulary text, words
    cdef public tuple calendar
    cdef public Effects imputer  # which guesses a missing number from the row's categories
    cdef public Py_ssize_t unsettled_dates
    cdef readonly object spelling
    cdef readonly bint is_category
    cdef readonly bint takes_numbers, has_point, is_legacy  # from the last two, for speed
    cdef double past[N_STATISTICS]
    # In the record that was last read.
    cdef double value  # infinite if it was absent, and NaN if it had no number
    cdef bint is_blank  # it was there, but had no reading at all
    cdef readonly bint is_imputed
    cdef object last_value, last_reading  # a record is read to predict it, and again to learn it

    def __cinit__(self, name, bint is_category=False):
        self.name, self.what = name, f"feature {name!r}"
        self.position = self.number = self.indicator = -1
        self.read_as(NO_SPELLING, is_category)

    cpdef read_as(self, spelling, bint is_category):
        self.spelling, self.is_category, self.is_legacy = spelling, is_category, spelling.is_legacy
        self.takes_numbers = spelling.takes_plain_numbers and not is_category
        self.has_point = spelling.decimal_mark == numbers.POINT
        self.last_value = self.last_reading = None

    @property
    def statistics(self):
        return list(self.past)

    @statistics.setter
    def statistics(self, past):
        self.past = [*past, *[0.0] * (N_STATISTICS - len(past))]

    @property
    def state(self):
        """All that learning can change."""
        return (
            self.number, self.indicator, self.text, self.words, self.calendar, self.imputer,
            self.unsettled_dates, self.past, self.spelling, self.is_category,
        )

    @state.setter
    def state(self, state):
        (
            self.number, self.indicator, self.text, self.words, self.calendar, self.imputer,
            self.unsettled_dates, self.statistics, spelling, is_category,
        ) = state
        self.read_as(spelling, is_category)

    def assume_zero(self):
        self.past[ABSENT_IS_ZERO] = 1.0

    @property
    def extent(self):
        """How many numbers it has held, the lowest, the highest, and whether they keep rising."""
        return self.past[PRESENT], self.past[LOW], self.past[HIGH], keeps_rising(self.past)
