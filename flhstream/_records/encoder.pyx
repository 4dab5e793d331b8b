# The path of every record to its model: one look-up for each value, and no allocation.
#
# Reading a record changes nothing. What is new in it is listed, and schema.py, which extends
# Encoder, adds that before the record is read again and learned.

cimport cython
from cpython.dict cimport PyDict_GetItemWithError, PyDict_Next
from cpython.exc cimport PyErr_CheckSignals
from cpython.list cimport PyList_GET_ITEM
from cpython.object cimport PyObject
from cpython.pycapsule cimport PyCapsule_GetPointer
from libc.math cimport INFINITY, NAN, fabs, floor, isnan, sqrt

from flhstream._kernels.numbers cimport plain_number
from flhstream._kernels.order cimport Order, Step, next_step, single_step, start_order
from flhstream._kernels.row_calls cimport Learned, RowCalls

import array
from collections import deque

import numpy as np

from flhstream._input import numbers, tables, times
from flhstream._records import values

include "../_kernels/core/lock.pyx"
include "absence.pyx"
include "effects.pyx"
include "fixed_columns.pyx"

cdef extern from "Python.h":
    double PyOS_string_to_double(const char* text, char** end, PyObject* error) except? -1.0
    bint PyUnicode_IS_ASCII(object text)
    const char* PyUnicode_AsUTF8AndSize(object text, Py_ssize_t* size) except NULL

cdef enum:
    # What is known of a slot, whatever the target.
    VISITS = 0
    LAST_VISIT = 1
    LARGEST = 2  # of a sparse feature's values
    N_USAGE_NUMBERS = 3

cpdef enum Novelty:
    NUMBER  # in a column that has had none
    TEXT  # in a column that has had none
    MOMENT  # likewise
    VALUE  # of a vocabulary
    SPELLING

N_PAST_NUMBERS = N_STATISTICS
cdef object NO_SPELLING = values.Spelling()


cdef inline double plain_text(str text) except? -1.0:
    """Digits with at most a sign and a point, as a double. Infinite for any other text."""
    cdef Py_ssize_t size, i, digits = 0, points = 0
    if not PyUnicode_IS_ASCII(text):
        return INFINITY
    cdef const char* letters = PyUnicode_AsUTF8AndSize(text, &size)
    for i in range(letters[0] == c"-", size):
        digits += c"0" <= letters[i] <= c"9"
        points += letters[i] == c"."
    if not digits or points > 1 or digits + points + (letters[0] == c"-") != size:
        return INFINITY
    return PyOS_string_to_double(letters, NULL, NULL)


@cython.final
@cython.auto_pickle(False)
cdef class Vocabulary:
    """The slots of one input: a text column's values, a calendar field's, or the sparse names."""

    cdef readonly dict slots
    cdef readonly Py_ssize_t input
    cdef public Py_ssize_t centre  # the slot of any value that is new; -1 for the sparse names
    cdef bint is_touched

    def __cinit__(self, Py_ssize_t input):
        self.slots, self.input, self.centre = {}, input, -1


@cython.final
@cython.auto_pickle(False)
cdef class Column:
    """One name. Its inputs are -1, and its vocabularies None, until it has had such a value."""

    cdef readonly object name
    cdef public Py_ssize_t number, indicator
    cdef public Vocabulary text
    cdef public tuple calendar
    cdef public object spelling
    cdef public bint is_category
    cdef public Py_ssize_t unsettled_dates
    cdef double past[N_STATISTICS]
    cdef double value  # in the record that was last read; infinite if it was absent

    def __cinit__(self, name):
        self.name, self.number, self.indicator, self.spelling = name, -1, -1, NO_SPELLING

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
            self.number, self.indicator, self.text, self.calendar, self.spelling, self.is_category,
            self.unsettled_dates, self.past,
        )

    @state.setter
    def state(self, state):
        (
            self.number, self.indicator, self.text, self.calendar, self.spelling, self.is_category,
            self.unsettled_dates, self.statistics,
        ) = state

    def assume_zero(self):
        self.past[ABSENT_IS_ZERO] = 1.0


@cython.auto_pickle(False)
cdef class Encoder:
    """The methods that predict or learn one row take the lock. For the rest, the caller does."""

    cdef public dict index  # of the columns, by name
    cdef public list columns, numeric, vocabularies, heads
    cdef public Vocabulary sparse
    cdef public frozenset categories
    cdef public Absent absent
    cdef public bint is_fixed  # the model takes only numbers, and only so many
    cdef public bint takes_missing, is_classifier
    cdef public bint is_lenient  # a value that it cannot read is missing, and no error
    cdef public double rows
    cdef public bint keeps_notes  # the model's delay varies, so it needs an id for each row
    cdef public dict slot_log  # unless None: what each slot held before it changed; see undo.py
    cdef readonly Lock lock
    cdef readonly object row, usage_array
    cdef object plain_row  # the same memory, which a kernel reads sooner than it does an ndarray
    cdef double[::1] inputs
    cdef double* first_input  # valid even if there are none
    cdef Py_ssize_t[::1] order  # the column of each of the last record's keys
    cdef double[:, ::1] usage
    cdef unsigned char[::1] touch_memory
    cdef Touch* touches
    cdef Py_ssize_t n_touches, most_touches

    def __cinit__(self):
        self.lock = Lock()
        self.set_width(0)

    def set_width(self, Py_ssize_t width):
        self.plain_row = array.array("d", [NAN if self.takes_missing else 0.0] * width)
        self.inputs = self.row = np.asarray(self.plain_row)
        self.first_input = &self.inputs[0] if width else &self.rows
        self.order = np.zeros(width, np.intp)

    def set_usage(self, usage):
        """A row for each slot. Each head must have as many."""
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
                column.is_category = column.name in names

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
        if len(self.vocabularies) or self.sparse is not None:
            return False
        while PyDict_Next(record, &at, &name, &value):
            column = PyList_GET_ITEM(self.columns, self.order[k])
            number = plain_number(<object> value)
            if (
                name != <PyObject*> (<Column> column).name
                or (<Column> column).is_category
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
        cdef double number
        self.n_touches = 0
        for column in self.numeric:
            column.value = INFINITY
        for vocabulary in self.vocabularies:
            vocabulary.is_touched = False
        for name, value in record.items():
            # Records mostly repeat the order of the columns, which spares the look-up.
            if j < size and (<Column> self.columns[j]).name is name:
                column = <Column> self.columns[j]
            else:
                found = PyDict_GetItemWithError(self.index, name)
                if found == NULL:
                    self.read_other(name, value, novelties)
                    continue
                j = <object> found
                column = <Column> self.columns[j]
            if k < self.order.shape[0] and j < self.order.shape[0]:
                self.order[k] = j
            j, k = j + 1, k + 1
            number = plain_number(value)
            if fabs(number) < INFINITY and column.number >= 0 and not column.is_category:
                column.value = number
            else:
                self.read_value(column, value, novelties)
        for vocabulary in self.vocabularies:
            if not vocabulary.is_touched:  # to be missing is a category too
                self.touch(vocabulary, None, 1.0, novelties)
        if self.sparse is not None:
            self.inputs[self.sparse.input] = 0.0
        for column in self.numeric:
            self.set_number(column)
        return 0

    cdef inline void set_number(self, Column column) noexcept:
        cdef double value = column.value
        if column.indicator >= 0:
            self.inputs[column.indicator] = value == INFINITY and not column.past[ABSENT_IS_ZERO]
        if value == INFINITY:
            value = NAN
            if not self.takes_missing or self.absent == ZERO or (
                self.absent == AUTO and column.past[ABSENT_IS_ZERO]
            ):
                value = 0.0
        self.inputs[column.number] = value

    cdef int read_other(self, name, value, list novelties) except -1:
        """For a name that is no column: a sparse feature, or one that has not been learned."""
        cdef double number
        if self.sparse is None or name not in self.sparse.slots:
            column = Column(name)
            column.is_category = name in self.categories
            return self.read_value(column, value, novelties)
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

    cdef int read_value(self, Column column, value, list novelties) except -1:
        cdef double number = INFINITY
        if type(value) is str:
            if column.text is not None and value in column.text.slots:
                column.value = NAN
                return self.touch(column.text, value, 1.0, novelties)
            if not column.is_category and column.spelling is NO_SPELLING:
                number = plain_text(<str> value)
        elif not column.is_category:
            number = plain_number(value)
        found = number if fabs(number) != INFINITY else self.parse(column, value, novelties)
        column.value = <double> found if type(found) is float else NAN
        if found is None or type(found) is float:
            if not isnan(column.value) and column.number < 0 and novelties is not None:
                novelties.append((NUMBER, column, found))
        elif type(found) is str and column.text is not None:
            self.touch(column.text, found, 1.0, novelties)
        elif type(found) is not str and column.calendar is not None:
            for vocabulary, field in zip(column.calendar, found):
                self.touch(vocabulary, field, 1.0, novelties)
            if novelties is not None and found.order == 0 and found.month is None:
                novelties.append((MOMENT, column, None))
        elif novelties is not None:
            novelties.append((TEXT if type(found) is str else MOMENT, column, found))
        return 0

    cdef object parse(self, Column column, value, list novelties):
        """A number, text, a moment or None."""
        try:
            if self.is_fixed:
                return numbers.feature(value, column.name)
            if column.is_category:
                return values.as_category(value, f"feature {column.name!r}")
            found, spelling = values.read(value, f"feature {column.name!r}", column.spelling)
        except ValueError:
            if self.is_lenient:
                return None
            raise
        if spelling != column.spelling and novelties is not None:
            novelties.append((SPELLING, column, spelling))
        return found

    cdef int touch(self, Vocabulary vocabulary, key, double value, list novelties) except -1:
        cdef PyObject* found = PyDict_GetItemWithError(vocabulary.slots, key)
        cdef Py_ssize_t slot
        vocabulary.is_touched = True
        self.inputs[vocabulary.input] = 0.0
        if found == NULL and novelties is not None:
            novelties.append((VALUE, vocabulary, key))
        slot = vocabulary.centre if found == NULL else <object> found
        if slot < 0:
            return 0
        if self.n_touches == self.most_touches:
            self.most_touches = 2 * self.most_touches + 16
            memory = np.zeros(self.most_touches * sizeof(Touch), np.uint8)
            if self.n_touches:
                memory[: self.n_touches * sizeof(Touch)] = self.touch_memory
            self.touch_memory = memory
            self.touches = <Touch*> &self.touch_memory[0]
        if vocabulary is self.sparse:
            # Far past its largest so far it is held back, as a model sets a far value aside.
            value = max(min(value / self.usage[slot, LARGEST], 10.0), -10.0)
        self.touches[self.n_touches] = Touch(slot, vocabulary.centre, vocabulary.input, value)
        self.n_touches += 1
        return 0

    cdef void rescale(self, Py_ssize_t slot, double factor) noexcept:
        """Count a sparse feature in a larger unit."""
        cdef Head head
        self.usage[slot, LARGEST] *= factor
        for head in self.heads:
            head.slots[slot, EFFECT] *= factor

    def inputs_of(self, Head head not None):
        return self.row_of(head)

    cdef object row_of(self, Head head):
        """The record that was last read, as that head's row. The next call overwrites it."""
        if self.n_touches:
            head.add_effects(self.first_input, self.touches, self.n_touches)
        return self.plain_row

    cdef double fingerprint(self) noexcept:
        """The id that a kernel would give the record's numbers, since its effects may change."""
        cdef double key = 0.0
        cdef Column column
        for column in self.numeric:
            if fabs(column.value) < INFINITY:
                key += max(min(column.value, LARGEST_VALUE), -LARGEST_VALUE) / sqrt(
                    column.number + 1.5
                )
        return key

    def touched(self):
        """The slots of the record that was last read, each with its input and its value."""
        return [
            (self.touches[i].slot, self.touches[i].input, self.touches[i].value)
            for i in range(self.n_touches)
        ]

    cdef int predict_head(self, Head head, Step step, double* out, double* details) except -1:
        """The record that was last read. `details` are as in `RowCalls`."""
        row = self.row_of(head)
        if not head.calls:
            out[0] = head.model.predict(row)
            return 0
        if self.keeps_notes and isnan(step.id):
            step.id = self.fingerprint()
        return head.calls.predict(
            head.model, self.first_input, self.inputs.shape[0], &step, out, details
        )

    cdef list predict_heads(self, Step step, double* details):
        cdef list predictions = []
        cdef double out
        for head in self.heads:
            self.predict_head(<Head> head, step, &out, NULL if predictions else details)
            predictions.append(out)
        return predictions

    cpdef double predict_one(self, x, double time=NAN, double id=NAN) except? -1.0:
        """The first head's prediction."""
        cdef double out
        record, table = (x, None) if type(x) is dict else tables.as_record(x)
        self.lock.acquire()
        try:
            self.read_typed(record, table)
            self.predict_head(self.heads[0], single_step(time, id), &out, NULL)
            return out
        finally:
            self.lock.release()

    def predict_each_head(self, x, double time=NAN):
        record, table = (x, None) if type(x) is dict else tables.as_record(x)
        with self.lock:
            self.read_typed(record, table)
            return self.predict_heads(single_step(time, NAN), NULL)

    cpdef learn_one(self, x, y, weight, double time=NAN, double id=NAN):
        cdef double amount = plain_number(weight)
        record, table = (x, None) if type(x) is dict else tables.as_record(x)
        if not 0 <= amount < INFINITY:
            amount = numbers.weight(weight)
        self.lock.acquire()
        try:
            warnings = self.learn_typed(record, table, y, amount, single_step(time, id))
        finally:
            self.lock.release()
        if warnings:
            self.warn(warnings)

    def predict(self, x, *, time=None):
        """`Regressor.predict`, without a Python call on the way."""
        return self.predict_one(x, NAN if time is None else times.seconds(time))

    def update(self, x, y, weight=1.0, *, time=None):
        """`Regressor.update`, likewise."""
        self.learn_one(x, y, weight, NAN if time is None else times.seconds(time))

    cdef inline list learn_typed(self, dict record, table, y, double weight, Step step):
        """A table's types are kept once a row of it is learned, unless a setting says otherwise."""
        cdef tuple before = None if table is None else self.take_types(table)
        cdef double rows = self.rows
        try:
            return self.learn_record(record, y, weight, step)
        finally:
            if before is not None and self.rows == rows:
                self.set_categories(before[0])
            if before is not None and (self.rows == rows or before[1] != AUTO):
                self.absent = before[1]

    cdef list learn_record(self, dict record, y, double weight, Step step):
        """Returns any warnings. If the record is refused, nothing has changed."""
        cdef list novelties = None, warnings = None
        cdef tuple targets = None
        cdef double label = plain_number(y)
        if not self.read_plain(record):
            novelties = []
            self.read_any(record, novelties)
        if self.is_classifier:
            targets = self.targets_of(y)
        elif not fabs(label) < INFINITY:
            label = numbers.label(y if self.is_fixed else values.label(y))
        if weight == 0:
            return None
        if novelties or (self.is_classifier and targets is None):
            warnings = self.take_in(
                record, novelties or [], y if self.is_classifier else label, weight
            )
            targets = self.targets_of(y) if self.is_classifier else None
            self.read_record(record, None)
        if self.keeps_notes and isnan(step.id):
            step.id = self.fingerprint()
        if self.slot_log is not None:
            self.log_touches()
        found = self.learn_heads(targets, label, weight, &step)
        return warnings if found is None else found + (warnings or [])

    cdef int log_touches(self) except -1:
        cdef Py_ssize_t i
        for i in range(self.n_touches):
            self.log_slot(self.touches[i].slot)
            if self.touches[i].centre >= 0:
                self.log_slot(self.touches[i].centre)
        return 0

    cpdef log_slot(self, Py_ssize_t slot):
        """Before it changes: its usage, and then its numbers in each head."""
        cdef Head head
        cdef list held
        if self.slot_log is None or slot in self.slot_log:
            return
        held = [self.usage[slot, k] for k in range(N_USAGE_NUMBERS)]
        for head in self.heads:
            held += [head.slots[slot, k] for k in range(N_EFFECT_NUMBERS)]
        self.slot_log[slot] = held

    cdef list learn_heads(self, tuple targets, double label, double weight, Step* step):
        """Learn the record that was last read, and return any warnings.

        `targets` has a label for each head of a classifier.
        """
        cdef Head head
        cdef Column column
        cdef Py_ssize_t i
        cdef double rows = self.rows + 1.0, target
        cdef Learned learned = Learned(0.0, 0.0, 0.0)
        cdef list warnings = None
        for i in range(len(self.heads)):
            head, target = self.heads[i], label if targets is None else targets[i]
            row = self.row_of(head)
            if head.calls:
                warnings = head.calls.learn(
                    head.model, self.first_input, self.inputs.shape[0], step, target, weight,
                    &learned,
                )
            else:
                head.model.update(row, target, weight)
            if self.n_touches and learned.error:
                head.learn_effects(self.touches, self.n_touches, learned, rows, self.is_classifier)
        self.rows = rows
        for i in range(self.n_touches):
            self.usage[self.touches[i].slot, VISITS] += 1.0
            self.usage[self.touches[i].slot, LAST_VISIT] = rows
            if fabs(self.touches[i].value) > 1.0:
                self.rescale(self.touches[i].slot, fabs(self.touches[i].value))
        for column in self.numeric:
            if column.value != INFINITY:
                observe(column.past, column.value, rows)
                if column.indicator < 0 and is_in_doubt(column.past) and self.absent == AUTO:
                    self.add_indicator(column)
        return warnings

    def may_add_indicator(self):
        """Whether rows that have every key could still put a key's absence in doubt."""
        cdef Column column
        for column in self.numeric if self.absent == AUTO else ():
            if not column.past[WRITES_ZERO] and (
                column.past[RETURNS] + (column.past[LAST_ROW] < self.rows) >= RETURNS_IN_DOUBT
            ):
                return True
        return False

    def observe_all(self, const double[:, :] matrix not None, const double[:] weights not None):
        """Rows of all the numeric columns, which the head has learned without this encoder."""
        cdef Py_ssize_t i, j
        cdef double rows
        cdef double* past
        if matrix.shape[1] != len(self.numeric) or matrix.shape[0] != weights.shape[0]:
            raise ValueError("the matrix does not have the columns' shape")
        for j in range(matrix.shape[1]):
            past, rows = (<Column> self.numeric[j]).past, self.rows
            with nogil:
                for i in range(matrix.shape[0]):
                    if weights[i] > 0:
                        rows += 1.0
                        observe(past, matrix[i, j], rows)
        for i in range(weights.shape[0]):
            if weights[i] > 0:
                self.rows += 1.0


include "block_loop.pyx"
