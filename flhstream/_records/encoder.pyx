# The compiled part of a schema: it reads a record, and has each head predict or learn it.
# schema.py extends Encoder with what is seldom done.

cimport cython
from cpython.dict cimport PyDict_GetItemWithError, PyDict_Next
from cpython.exc cimport PyErr_CheckSignals
from cpython.list cimport PyList_GET_ITEM
from cpython.object cimport PyObject
from cpython.pycapsule cimport PyCapsule_GetPointer
from libc.math cimport INFINITY, NAN, exp, fabs, floor, isnan, sqrt
from libc.string cimport memcpy, memset

from flhstream._kernels.numbers cimport plain_number
from flhstream._kernels.order cimport Order, Step, next_step, single_step, start_order
from flhstream._kernels.row_calls cimport N_SLOW_TERMS, Learned, Proposal, RowCalls, Taken

import array
from collections import deque
from datetime import date

import numpy as np

from flhstream._input import numbers, tables, times
from flhstream._records import readings, values

include "../_kernels/core/lanes.pyx"
include "../_kernels/core/limits.pyx"
include "../_kernels/core/lock.pyx"
include "../_kernels/core/ridge.pyx"
include "effects/constants.pyx"
include "effects/slots.pyx"
include "effects/covariates.pyx"
include "effects/own_slopes.pyx"
include "effects/shrinkage.pyx"
include "effects/learning.pyx"
include "effects/mixed_model.pyx"
include "pasts.pyx"
include "fixed_columns.pyx"
include "columns.pyx"
include "reader.pyx"

N_PAST_NUMBERS = N_STATISTICS
ROWS_BEFORE_CHECK = CHECKED_ROW
MOST_DENSE_COLUMNS = DENSE_COLUMNS

cdef enum:
    CHECKED_ROW = 100  # after which the columns are checked for likely mistakes


@cython.final
@cython.auto_pickle(False)
cdef class Head:
    """A model of one target, with its effects. A classifier of many classes has one for each."""

    cdef readonly object model
    cdef readonly Effects effects
    cdef const RowCalls* calls  # NULL unless the model is a kernel

    def __cinit__(self, Effects effects not None):
        self.effects = effects

    def use(self, model):
        """`model` is a self-tuning kernel, or any other model with features."""
        self.model, self.calls = model, NULL
        if hasattr(model, "row_calls"):
            self.calls = <const RowCalls*> PyCapsule_GetPointer(model.row_calls, NULL)

    @property
    def has_covariates(self):
        return self.calls != NULL and self.calls.take != NULL


@cython.auto_pickle(False)
cdef class Encoder(Reader):
    """The methods that predict or learn one row take the lock. For the rest, the caller does."""

    cdef public list heads
    cdef public bint is_classifier
    cdef public bint keeps_notes  # the model's delay varies, so it needs an id for each row
    cdef public object label_spelling
    cdef public dict usage_log  # unless None: each slot's usage before it changed; see undo.py
    cdef readonly Lock lock
    cdef Py_ssize_t covariates[MOST_COVARIATES]  # the inputs that the effects are learned with
    cdef Py_ssize_t n_covariates

    def __cinit__(self):
        self.lock, self.label_spelling = Lock(), NO_SPELLING

    def set_covariates(self, list inputs not None):
        """Returns how many of them it takes."""
        self.n_covariates = min(len(inputs), MOST_COVARIATES)
        for j in range(self.n_covariates):
            self.covariates[j] = inputs[j]
        return self.n_covariates

    def inputs_of(self, Head head not None):
        return self.row_of(head)

    cdef object row_of(self, Head head):
        """The record that was last read, as that head's row. The next call overwrites it."""
        if self.n_touches:
            head.effects.add_to_inputs(
                self.first_input, self.touches, self.n_touches, self.covariates, self.n_covariates
            )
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
        spelling = self.label_spelling
        if not self.read_plain(record):
            novelties = []
            self.read_any(record, novelties)
        if self.is_classifier:
            targets = self.targets_of(y)
        elif not fabs(label) < INFINITY:
            if not self.is_fixed:
                y, spelling = values.read_label(y, spelling)
            label = numbers.label(y)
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
        found = self.learn_heads(targets, label, weight, &step)
        self.label_spelling = spelling
        self.observe_record()
        if self.rows == CHECKED_ROW:
            warnings = (warnings or []) + self.check_columns()
        return warnings if found is None else found + (warnings or [])

    cdef list learn_heads(self, tuple targets, double label, double weight, Step* step):
        """Learn the record that was last read, and return any warnings.

        `targets` has a label for each head of a classifier.
        """
        cdef Head head
        cdef Py_ssize_t i
        cdef double target
        cdef Learned learned
        cdef list warnings = None
        if self.n_touches:
            self.drop_unlearned_touches()
        for i in range(len(self.heads)):
            head, target = self.heads[i], label if targets is None else targets[i]
            row = self.row_of(head)
            if not head.calls:
                head.model.update(row, target, weight)
                continue
            warnings = head.calls.learn(
                head.model, self.first_input, self.inputs.shape[0], step, target, weight, &learned
            )
            if self.n_touches and learned.weight > LEAST_WEIGHT:
                self.learn_effects(head, &learned)
        return warnings

    cdef inline void drop_unlearned_touches(self) noexcept:
        """A lenient schema may have found no room for a new value."""
        cdef Py_ssize_t i, count = 0
        for i in range(self.n_touches):
            self.touches[count] = self.touches[i]
            count += self.touches[i].slot >= 0
        self.n_touches = count

    cdef inline void start_example(
        self, Example* example, Effects effects, double weight, double span
    ) noexcept:
        memset(example.values, 0, 8 * effects.model.width)
        memset(example.variances, 0, 8 * effects.model.width)
        memset(example.doubts, 0, 8 * effects.model.width)
        example.weight, example.span = weight, span
        example.row, example.usage = self.rows + 1.0, &self.usage[0, 0]

    cdef int learn_effects(self, Head head, const Learned* learned) except -1:
        cdef Example example
        cdef Taken taken
        cdef Column column
        cdef Py_ssize_t j, k
        self.start_example(&example, head.effects, learned.weight, learned.span)
        example.values[0] = learned.label
        memcpy(&example.values[1], learned.slow_terms, 8 * N_SLOW_TERMS)
        if not head.calls.take:
            example.values[0] += clip(
                total_effect(&head.effects.model, self.touches, self.n_touches), learned.span
            )
        for j in range(self.n_covariates):
            taken, k = head.calls.take(head.model, self.covariates[j]), FIRST_COVARIATE + j
            example.values[k], example.variances[k] = taken.value, taken.variance
            example.doubts[k] = taken.doubt
        for column in self.numeric:
            for j in range(self.n_covariates if column.is_imputed else 0):
                if self.covariates[j] == column.number:
                    example.doubts[FIRST_COVARIATE + j] += column.imputer.model.fit.noise
        head.effects.learn(self.touches, self.n_touches, &example, self.vocabularies)
        # Effects that begin late in a stream know less than the kernel does, for a while. Those
        # from an older format are not in the kernel's unit.
        cdef const Fit* fit = head.effects.model.fit
        if head.calls.propose and fit.rows > min(0.5 * self.rows, MATURE_ROWS):
            if not fit.earlier_rows:
                self.propose(head)
        return 0

    cdef inline void propose(self, Head head) noexcept:
        cdef const Mixed* model = &head.effects.model
        cdef double slopes[MOST_COVARIATES]
        cdef double noise = 0.0 if model.is_logistic else model.fit.noise * model.fit.mean_weight
        cdef Py_ssize_t j
        for j in range(self.n_covariates):
            slopes[j] = -statistic(model, WEIGHTS)[FIRST_COVARIATE + j]
        cdef Proposal proposal = Proposal(
            intercept_of(model), noise, self.n_covariates, &self.covariates[0],
            statistic(model, ORIGINS) + FIRST_COVARIATE, &slopes[0],
        )
        head.calls.propose(head.model, &proposal)

    cdef int teach_imputer(self, Column column) except -1:
        """The column's number, unless the first head has set it aside."""
        cdef Head head = self.heads[0]
        cdef Taken taken = head.calls.take(head.model, column.number)
        cdef Example example
        if taken.doubt:
            return 0
        self.start_example(&example, column.imputer, 1.0, SPAN_DEVIATIONS * sqrt(taken.variance))
        example.values[0] = taken.value
        return column.imputer.learn(
            self.other_touches(), self.pick_others(column), &example, self.vocabularies
        )

    cdef inline int observe_record(self) except -1:
        """Count the record that the heads have learned, and add the readings that it calls for."""
        cdef Column column
        if self.n_touches:
            self.observe_touches()
        self.rows += 1.0
        for column in self.numeric:
            if column.value == INFINITY:
                continue
            observe(column.past, column.value, self.rows)
            if isnan(column.value) and column.is_blank and not column.is_legacy:
                observe_blank(column.past, self.rows)
            if column.indicator < 0 and self.needs_indicator(column.past):
                self.add_indicator(column)
        if self.n_touches:
            self.review_columns()
        return 0

    cdef inline bint needs_indicator(self, const double* past) noexcept:
        return past[BLANKS] >= BLANKS_IN_DOUBT or is_in_doubt(past) and self.absent == AUTO

    cdef int observe_touches(self) except -1:
        cdef Column column
        cdef const Touch* touch
        cdef Py_ssize_t i
        for column in self.numeric:
            if column.imputer is not None and fabs(column.value) < INFINITY:
                self.teach_imputer(column)
        for i in range(self.n_touches):
            touch = self.touches + i
            if self.usage_log is not None:
                self.log_usage(touch.slot)
            self.usage[touch.slot, VISITS] += 1.0
            self.usage[touch.slot, LAST_VISIT] = self.rows + 1.0
            if fabs(touch.value) > 1.0 and touch.owner < 0:
                self.usage[touch.slot, LARGEST] *= fabs(touch.value)
                for effects in self.all_effects():
                    (<Effects> effects).rescale(touch.slot, fabs(touch.value))
        return 0

    cdef int review_columns(self) except -1:
        """Where a record has categories anyway, its numbers get further readings."""
        cdef Column column
        for column in self.numeric if len(self.vocabularies) > (self.sparse is not None) else ():
            if column.is_legacy:
                continue
            if fabs(column.value) < INFINITY:
                observe_recurrence(column.past, column.value)
            if column.text is None and column.calendar is None and may_be_codes(column.past):
                self.add_codes(column)
            if column.imputer is None and column.indicator >= 0 and self.n_covariates:
                self.add_imputer(column)
        return 0

    cpdef log_usage(self, Py_ssize_t slot):
        if self.usage_log is not None and slot not in self.usage_log:
            self.usage_log[slot] = [self.usage[slot, k] for k in range(N_USAGE_NUMBERS)]

    def first_indicator_row(
        self, const double[:, :] matrix not None, const double[:] weights not None
    ):
        """Of rows of all the numeric columns: the first that may add an indicator, or else -1."""
        cdef Column column
        cdef double past[N_STATISTICS]
        cdef double rows
        cdef Py_ssize_t i, j, first = matrix.shape[0]
        if matrix.shape[1] != len(self.numeric) or matrix.shape[0] != weights.shape[0]:
            raise ValueError("the matrix does not have the columns' shape")
        for j, column in enumerate(self.numeric):
            past, rows = column.past, self.rows
            past[RETURNS] += 0 < past[LAST_ROW] < rows
            for i in range(first if column.indicator < 0 else 0):
                rows += weights[i] > 0
                if isnan(matrix[i, j]) and weights[i] > 0 and not column.is_legacy:
                    observe_blank(past, rows)
                if weights[i] > 0 and self.needs_indicator(past):
                    first = i
                    break
        return first if first < matrix.shape[0] else -1

    def observe_all(self, const double[:, :] matrix not None, const double[:] weights not None):
        """The head's rows, which it has learned without this encoder."""
        cdef Column column
        cdef Py_ssize_t i, j
        cdef double rows
        cdef double* past
        cdef bint counts_blanks
        if matrix.shape[1] != self.inputs.shape[0] or matrix.shape[0] != weights.shape[0]:
            raise ValueError("the matrix does not have the columns' shape")
        for column in self.numeric:
            j, past, rows = column.number, column.past, self.rows
            counts_blanks = not column.is_legacy
            with nogil:
                for i in range(matrix.shape[0]):
                    if weights[i] > 0:
                        rows += 1.0
                        observe(past, matrix[i, j], rows)
                        if isnan(matrix[i, j]) and counts_blanks:
                            observe_blank(past, rows)
        for i in range(weights.shape[0]):
            if weights[i] > 0:
                self.rows += 1.0


include "block_loop.pyx"
