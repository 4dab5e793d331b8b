# From a record to a model's row: one look-up for each usual value, and no allocation.
#
# Reading a record changes nothing. What is new in it is listed, and schema.py adds that before the
# record is read again and learned.

cdef extern from "Python.h":
    double PyOS_string_to_double(const char* text, char** end, PyObject* error) except? -1.0
    bint PyUnicode_IS_ASCII(object text)
    const char* PyUnicode_AsUTF8AndSize(object text, Py_ssize_t* size) except NULL

cpdef enum Novelty:
    NUMBER  # this and the next three: in a column that has had none
    TEXT
    WORDS
    MOMENT
    UNSETTLED_DATE
    SPELLING
    SPARSE_NAME  # for a category or a word
    VALUE  # of a vocabulary

cdef enum:
    LEAST_FREE_TEXTS = 200  # values, before a column's sentences are read as words
    ROWS_PER_FREE_TEXT = 4  # at most
    DENSE_COLUMNS = 32  # names that look sparse get a column, and so an exact fit, up to this many
    DEEPEST = 8  # levels of nested values
    LONGEST_KEPT = 1000  # characters of a text whose reading is kept for the next time
    LONGEST_PLAIN_TEXT = 15  # characters; longer digits may be an id

cdef const double LARGEST_CODE = 1e15  # that a double is sure to hold exactly
cdef const double LARGEST_SPARSE_GROWTH = 10.0  # past its largest so far, a value is held back


cdef inline double plain_text(str text, bint has_point) except? -1.0:
    """The number of text that `Spelling.takes_plain_numbers` is about. Infinite for any other."""
    cdef Py_ssize_t size, i, digits = 0, points = 0
    if not PyUnicode_IS_ASCII(text):
        return INFINITY
    cdef const char* letters = PyUnicode_AsUTF8AndSize(text, &size)
    cdef Py_ssize_t first = letters[0] == c"-"
    for i in range(first, size):
        digits += c"0" <= letters[i] <= c"9"
        points += letters[i] == c"."
    if not digits or points > has_point or digits + points + first != size:
        return INFINITY
    if letters[first] == c"0" and letters[first + 1] not in b".\0":
        return INFINITY
    if digits > LONGEST_PLAIN_TEXT and not points:
        return INFINITY
    return PyOS_string_to_double(letters, NULL, NULL)


@cython.auto_pickle(False)
cdef class Reader:
    """The caller holds the lock."""

    cdef public dict index  # of the columns, by name
    cdef public list columns, numeric, vocabularies
    cdef public Vocabulary sparse
    cdef public frozenset categories
    cdef public Absent absent
    cdef public bint is_fixed  # the model takes only numbers, and only so many
    cdef public bint takes_missing
    cdef public bint is_lenient  # a value that it cannot read is missing, and no error
    cdef public double rows
    cdef readonly object row, usage_array
    cdef readonly Py_ssize_t n_fields  # of the last record, once it is flat
    cdef Py_ssize_t n_known  # among those
    cdef bint has_unknown  # a value under a name that has not been learned
    cdef object plain_row  # the same memory, which a kernel reads sooner than it does an ndarray
    cdef double[::1] inputs
    cdef double* first_input  # valid even if there are none
    cdef Py_ssize_t[::1] order  # the column of each of the last record's keys
    cdef double[:, ::1] usage
    cdef unsigned char[::1] touch_memory
    cdef Touch* touches  # the level's first; after `most_touches`, as much room to work in
    cdef Py_ssize_t n_touches, most_touches

    def __cinit__(self):
        self.set_width(0)

    def set_width(self, Py_ssize_t width):
        self.plain_row = array.array("d", [NAN if self.takes_missing else 0.0] * width)
        self.inputs = self.row = np.asarray(self.plain_row)
        self.first_input = &self.inputs[0] if width else &self.rows
        self.order = np.zeros(width, np.intp)

    def set_usage(self, usage):
        """A row for each slot. All the effects must have as many."""
        self.usage = self.usage_array = np.array(usage, float).reshape(-1, N_USAGE_NUMBERS)

    def read(self, dict record not None, list novelties):
        self.read_record(record, novelties)

    def read_row(self, x):
        """Read any form of a record."""
        record, table = tables.as_record(x)
        self.read_typed(record, table)

    cpdef set_categories(self, frozenset names):
        cdef Column column
        if names is not self.categories:
            self.categories = names
            for column in self.columns:
                if column.is_category != (column.name in names):
                    column.read_as(column.spelling, not column.is_category)

    def touched(self):
        """The slots of the record that was last read, each with its group and its value."""
        return [
            (self.touches[i].slot, self.touches[i].group, self.touches[i].value)
            for i in range(1, self.n_touches)
        ]

    cdef tuple take_types(self, table):
        """Read records as their table's types say: its categories, and a sparse one's zeros.

        Returns the settings to go back to, or None if there is no change.
        """
        cdef tuple before = (self.categories, self.absent)
        if not self.categories.issuperset(table.categories):
            self.set_categories(self.categories.union(table.categories))
        if table.is_sparse:
            self.absent = ZERO
        return None if before[0] is self.categories and before[1] == self.absent else before

    cdef inline int read_typed(self, dict record, table) except -1:
        cdef tuple before = None if table is None else self.take_types(table)
        try:
            return self.read_record(record, None)
        finally:
            if before is not None:
                self.set_categories(before[0])
                self.absent = before[1]

    cdef inline bint read_plain(self, dict record) noexcept:
        """The usual record: a number for every column, in the same order as last time."""
        cdef Py_ssize_t at = 0, k = 0, size = len(self.columns)
        cdef PyObject* name
        cdef PyObject* value
        cdef PyObject* column
        cdef double number
        if not len(record) == len(self.numeric) == size == self.order.shape[0]:
            return False
        if len(self.vocabularies):
            return False
        while PyDict_Next(record, &at, &name, &value):
            column = PyList_GET_ITEM(self.columns, self.order[k])
            number = plain_number(<object> value)
            if (
                name != <PyObject*> (<Column> column).name
                or not (<Column> column).takes_numbers
                or not fabs(number) < INFINITY
            ):
                return False
            (<Column> column).value = self.inputs[(<Column> column).number] = number
            k += 1
        self.n_touches = 0
        return True

    cdef inline int read_record(self, dict record, list novelties) except -1:
        """Set the inputs that are the same for every head, and list the slots that are touched."""
        return 0 if self.read_plain(record) else self.read_any(record, novelties)

    cdef int read_any(self, dict record, list novelties) except -1:
        cdef Py_ssize_t j = 0, k = 0, size = len(self.columns)
        cdef PyObject* found
        cdef Column column
        cdef Vocabulary vocabulary
        self.n_touches, self.n_fields, self.n_known = 0, len(record), 0
        self.has_unknown = False
        for column in self.numeric:
            column.value = INFINITY
        for vocabulary in self.vocabularies:
            vocabulary.is_touched, self.inputs[vocabulary.input] = False, 0.0
        if len(self.vocabularies):
            self.add_touch(Touch(LEVEL, LEVEL, -1, -1, 1.0, False, 0.0, 0.0, 0.0))
        for name, value in record.items():
            # Records mostly repeat the order of the columns, which spares the look-up.
            if j < size and (<Column> self.columns[j]).name is name:
                column = <Column> self.columns[j]
            else:
                found = PyDict_GetItemWithError(self.index, name)
                if found == NULL:
                    self.read_other(name, value, novelties, 0)
                    continue
                j = <object> found
                column = <Column> self.columns[j]
            if k < self.order.shape[0] and j < self.order.shape[0]:
                self.order[k] = j
            j, k = j + 1, k + 1
            self.read_value(column, value, novelties, 0)
        self.n_known += k
        for vocabulary in self.vocabularies:
            if vocabulary.is_category and not vocabulary.is_touched:  # to be missing is one too
                self.touch(vocabulary, None, 1.0, novelties)
        for column in self.numeric:
            self.set_number(column)
        if self.has_unknown and size and (not self.n_known or self.sparse is None):
            self.notice_strangers(record, not self.n_known)
        return 0

    cdef inline void set_number(self, Column column) noexcept:
        cdef double value = column.value
        column.is_imputed = False
        if column.indicator >= 0:
            self.inputs[column.indicator] = (
                not column.past[ABSENT_IS_ZERO] if value == INFINITY
                else isnan(value) and column.is_blank and not column.is_legacy
            )
        if value == INFINITY:
            value = NAN
            if not self.takes_missing or self.absent == ZERO or (
                self.absent == AUTO and column.past[ABSENT_IS_ZERO]
            ):
                value = 0.0
        if isnan(value) and column.imputer is not None:
            column.is_imputed = column.imputer.model.fit.rows >= FIRST_GUESS_ROWS
            if column.is_imputed:
                value = column.imputer.predict(self.other_touches(), self.pick_others(column))
        self.inputs[column.number] = value

    cdef inline Touch* other_touches(self) noexcept:
        return self.touches + self.most_touches

    cdef Py_ssize_t pick_others(self, Column column) noexcept:
        """Copy the touches that are not this column's own to `other_touches`, and count them."""
        cdef Py_ssize_t i, count = 0
        for i in range(self.n_touches):
            if self.touches[i].owner != column.position:
                self.other_touches()[count] = self.touches[i]
                count += 1
        return count

    cdef int read_other(self, name, value, list novelties, int depth) except -1:
        """For a name that is no column: a sparse feature, or one that has not been learned."""
        cdef double number
        if self.sparse is None or name not in self.sparse.slots:
            column = Column(name, name in self.categories)
            if self.is_crowded() and not column.is_category and plain_number(value) == INFINITY:
                return self.read_as_sparse(column, value, novelties, depth)
            self.read_slowly(column, value, novelties, depth)
            self.has_unknown |= not column.is_blank
            return 0
        self.n_known += 1
        number = plain_number(value)
        if not fabs(number) < INFINITY:
            try:
                number = values.label(value, f"feature {name!r}")
            except ValueError:
                if not self.is_lenient:
                    raise
                number = NAN
        if number != 0 and not isnan(number):
            self.touch(self.sparse, name, number, novelties)
        return 0

    cdef inline bint is_crowded(self) except -1:
        """Whether new names keep coming, so that a column for each would grow without bound."""
        cdef Py_ssize_t count = len(self.columns)
        return count >= DENSE_COLUMNS and 2 * self.n_fields < count and not self.is_fixed

    cdef int read_as_sparse(self, Column column, value, list novelties, int depth) except -1:
        """A new name's category, or each of its tags, is a sparse feature such as "name=value"."""
        number, category, moment, words, fields = self.parse(column, value, None)
        if moment is not None and len(self.columns) >= 2 * DENSE_COLUMNS:
            category = "(a date)"
        elif moment is not None or category is None and not isnan(number):
            return self.read_slowly(column, value, novelties, depth)
        for each in words if category is None else (category,):
            name = f"{column.name}={each}"
            if self.sparse is not None and name in self.sparse.slots:
                self.touch(self.sparse, name, 1.0, novelties)
            else:
                note(novelties, SPARSE_NAME, Column(name), 1.0)
        return self.read_fields(column, fields, novelties, depth + 1) if fields else 0

    cdef inline int read_value(self, Column column, value, list novelties, int depth) except -1:
        cdef double number = INFINITY, largest = INFINITY if column.text is None else LARGEST_CODE
        if type(value) is not str:
            number = plain_number(value) if column.takes_numbers else INFINITY
        elif column.number >= 0:
            number = plain_text(<str> value, column.has_point) if column.takes_numbers else INFINITY
        elif column.text is not None and column.calendar is None and column.words is None:
            if value in column.text.slots:  # which has had no other reading
                return self.touch(column.text, value, 1.0, novelties)
        if column.number < 0 or not fabs(number) < largest:
            return self.read_slowly(column, value, novelties, depth)
        column.value = number
        return 0 if column.text is None else self.touch_code(column, value, number, novelties)

    cdef inline int touch_code(self, Column column, value, double number, list novelties) except -1:
        """A number as a category."""
        if column.is_legacy or not (number == floor(number) or column.past[HAS_FEW_VALUES]):
            return 0
        if number == floor(number) and fabs(number) < LARGEST_CODE:
            return self.touch(column.text, str(<long long> number), 1.0, novelties)
        # A long id has more digits than its number keeps.
        name = str(value) if type(value) is int else readings.name_of_number(number)
        return self.touch(column.text, name, 1.0, novelties)

    cdef int read_slowly(self, Column column, value, list novelties, int depth) except -1:
        cdef double number
        number, category, moment, words, fields = self.parse(column, value, novelties)
        column.value = number
        column.is_blank = isnan(number) and category is None and moment is None and not words
        if not isnan(number):
            if column.number < 0:
                note(novelties, NUMBER, column, number)
            elif category is None and column.text is not None and moment is None:
                self.touch_code(column, value, number, novelties)
        if category is not None and column.text is None:
            note(novelties, TEXT, column, category)
        elif category is not None:
            self.touch(column.text, category, 1.0, novelties)
        if moment is not None:
            self.read_moment(column, moment, novelties)
        if words and column.words is not None:
            for word in words:
                self.touch(column.words, word, 1.0, novelties)
        elif words and (category is None or self.holds_free_text(column)):
            note(novelties, WORDS, column, None)
        if fields:
            self.read_fields(column, fields, novelties, depth + 1)
        return 0

    cdef inline bint holds_free_text(self, Column column) except -1:
        """Whether its values seldom recur, so that they say little as wholes."""
        cdef Py_ssize_t count = 0 if column.text is None else len(column.text.slots)
        return count >= LEAST_FREE_TEXTS and ROWS_PER_FREE_TEXT * count > (
            self.rows - column.text.since
        )

    cdef int read_moment(self, Column column, moment, list novelties) except -1:
        if column.calendar is None:
            note(novelties, MOMENT, column, None)
            return 0
        for vocabulary, field in zip(column.calendar, moment):
            self.touch(vocabulary, field, 1.0, novelties)
        if moment.order == 0 and moment.month is None:
            note(novelties, UNSETTLED_DATE, column, None)
        return 0

    cdef int read_fields(self, Column column, fields, list novelties, int depth) except -1:
        """Each part of a nested value is a column of its own."""
        if depth > DEEPEST:
            if self.is_lenient:
                return 0
            raise ValueError(f"{column.what} is nested over {DEEPEST} levels deep. Flatten it.")
        self.n_fields += len(fields) - 1
        for suffix, value in fields:
            name = f"{column.name}{suffix}"
            if (position := self.index.get(name)) is not None:
                self.n_known += 1
                self.read_value(self.columns[position], value, novelties, depth)
            else:
                self.read_other(name, value, novelties, depth)
        return 0

    cdef object parse(self, Column column, value, list novelties):
        """Its `values.Reading`."""
        if value is column.last_value and value is not None:
            return column.last_reading
        try:
            if self.is_fixed:
                return numbers.feature(value, column.name), None, None, (), ()
            found, spelling = values.read(value, column.what, column.spelling, column.is_category)
        except ValueError:
            if self.is_lenient:
                return values.Reading()
            raise
        if spelling is not column.spelling:
            note(novelties, SPELLING, column, spelling)
        elif isinstance(value, date) or type(value) is str and len(<str> value) <= LONGEST_KEPT:
            column.last_value, column.last_reading = value, found
        return found

    cdef int touch(self, Vocabulary vocabulary, key, double value, list novelties) except -1:
        cdef PyObject* found = PyDict_GetItemWithError(vocabulary.slots, key)
        cdef Py_ssize_t i, slot = -1 if found == NULL else <object> found
        if found == NULL and novelties is not None:
            novelties.append((VALUE, vocabulary, key))
        if vocabulary.is_touched if vocabulary.is_category else slot < 0:
            return 0  # a row has one value of a category, and a new word has no effect
        if vocabulary is self.sparse:
            value = clip(value / self.usage[slot, LARGEST], LARGEST_SPARSE_GROWTH)
        elif vocabulary.is_touched:  # a word that comes again is counted
            for i in range(self.n_touches):
                if self.touches[i].slot == slot:
                    self.touches[i].value += value
                    return 0
        vocabulary.is_touched = True
        return self.add_touch(
            Touch(
                slot, vocabulary.group, vocabulary.input, vocabulary.owner, value,
                vocabulary.is_category, 0.0, 0.0, 0.0,
            )
        )

    cdef inline int add_touch(self, Touch touch) except -1:
        if self.n_touches == self.most_touches:
            self.make_room_for_touches()
        self.touches[self.n_touches] = touch
        self.n_touches += 1
        return 0

    cdef int make_room_for_touches(self) except -1:
        cdef Py_ssize_t count = 2 * self.most_touches + 8
        cdef unsigned char[::1] memory = np.zeros(2 * count * sizeof(Touch), np.uint8)
        if self.n_touches:
            memcpy(&memory[0], self.touches, self.n_touches * sizeof(Touch))
        self.touch_memory, self.touches, self.most_touches = memory, <Touch*> &memory[0], count
        return 0


cdef inline int note(list novelties, Novelty kind, Column column, value) except -1:
    if novelties is not None:
        novelties.append((kind, column, value))
    return 0
