"""The `Learner` of a model that takes records. `_models/learner.py` describes its methods."""

import contextlib
from collections.abc import Iterator
from math import nan
from threading import Event
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flhstream._input import arrays, tables, times
from flhstream._input.arrays import Array
from flhstream._input.blocks import Block, Plan, Played
from flhstream._input.tables import Table
from flhstream._records import classes, undo, values
from flhstream._records.encoder import ROWS_BEFORE_CHECK, play_records
from flhstream._records.schema import Schema


class RecordLearner(Schema):
    @property
    def kernels(self) -> list[Any]:
        return self.models

    def vector(self, x: Any) -> list[float]:
        """The record as the first head's row."""
        with self.lock:
            self.read_row(x)
            return list(self.inputs_of(self.heads[0]).tolist())

    def probabilities(self, x: Any, time: float = nan) -> dict[Any, float]:
        if len(self.heads) == 1:
            return self.labels.shares([self.predict_one(x, time)])
        with self.lock:
            return self.labels.shares(self.predict_each_head(x, time))

    def block(self, X: Any, y: Any, weight: Any = 1.0, row_times: Any = None) -> Block:
        table = tables.table_of(X)
        length = table.length
        labels, spelling = self._labels_of(np.full(length, nan) if y is None else y, length)
        weights, seconds = arrays.weights(weight, length), times.column(row_times, length)
        return Block(table, labels, weights, seconds, label_spelling=spelling)

    def _labels_of(self, y: Any, length: int) -> tuple[Any, values.Spelling | None]:
        """With the spelling that they leave, if some are text."""
        if self.is_classifier:
            return [None if classes.is_missing(v) else v for v in tables.values_of(y, length)], None
        y = list(y) if isinstance(y, Iterator) else y
        with contextlib.suppress(ValueError):
            if not tables.holds_text(y):
                return arrays.column(y, length, "the label")[:, None], None
        labels, spelling = values.read_labels(tables.values_of(y, length), self.label_spelling)
        return np.array(labels, float).reshape(length, 1), spelling

    def guard(self, block: Block) -> contextlib.AbstractContextManager[None]:
        return undo.undone_on_error(self)

    def play(self, block: Block, plan: Plan, stop: Event | None = None) -> Played:
        length = len(block.weights)
        played = Played(
            np.empty((length, 1)), np.empty((1, length, 3)) if plan.has_details else None
        )
        with self.lock:
            if not self._play_matrix(block, plan, played):
                played = self._play_in_parts(block, plan, played)
            if plan.learns and block.label_spelling:
                self.label_spelling = block.label_spelling
        return played

    def _play_in_parts(self, block: Block, plan: Plan, played: Played) -> Played:
        length = len(block.weights)
        # One step that changes the model takes care of itself.
        takes_notes = plan.predicts and plan.keeps_notes and self.keeps_notes
        may_be_cut_short = length * (plan.learns + takes_notes) > 1
        with self.guard(block) if may_be_cut_short else contextlib.nullcontext():
            if self.is_classifier or plan.delay or not plan.learns or not block.features.is_numeric:
                return self._play_records(block, plan, played, 0 if length > 1 else None)
            done = 0
            while done < length:
                rest = block.take(np.arange(done, length)) if done else block
                for rows in self._next_parts(rest, plan):
                    part, stop = rest.take(rows), done + len(rows)
                    details = None if played.details is None else played.details[:, done:stop]
                    into = Played(played.values[done:stop], details)
                    if not self._play_matrix(part, plan, into):
                        self._play_records(part, plan, into, done)
                    done = stop
        return played

    def _play_records(self, block: Block, plan: Plan, into: Played, first: int | None) -> Played:
        labels = block.labels if isinstance(block.labels, list) else block.labels[:, 0].tolist()
        details = None if into.details is None else into.details[0]
        shares = play_records(self, block, labels, plan, into.values, details, first)
        return Played(into.values, into.details, shares)

    def _next_parts(self, block: Block, plan: Plan) -> list[NDArray[np.intp]]:
        """Of a table of numbers: the rows before the next that may add an input, and then that one.

        The first part can go to the kernel whole. Rows of one time stay together.
        """
        table, weights = block.features, _weights_to_learn(block)
        pairs = zip(table.names, table.columns, strict=True)
        new = [numbers for name, numbers in pairs if name not in self.index]
        if self.vocabularies:  # so nothing can go whole
            row = -1
        elif new:
            has_news = (weights > 0) & ~np.isnan(np.array(new, float)).all(axis=0)
            row = int(has_news.argmax()) if has_news.any() else -1
        else:
            numbers = self._numbers_of(table)
            row = -1 if numbers is None else self._first_new_input(numbers, weights)
        start, stop = (row, row + 1) if row >= 0 else (table.length, table.length)
        if row >= 0 and block.times is not None and plan.predicts and plan.has_ties:
            start = int(np.searchsorted(block.times, block.times[row], "left"))
            stop = int(np.searchsorted(block.times, block.times[row], "right"))
        return [rows for rows in (np.arange(start), np.arange(start, stop)) if len(rows)]

    def _first_new_input(self, numbers: Array, weights: Array) -> int:
        return self.first_indicator_row(numbers, weights) if self.has_spare_input else -1

    def _numbers_of(self, table: Table) -> Array | None:
        """The numeric columns, if they are all that the table and the model have."""
        numeric = self.numeric
        if self.is_fixed or self.categories or self.vocabularies or self.n_inputs != len(self.row):
            return None
        if not all(column.takes_numbers for column in numeric):
            return None
        return table.numbers([column.name for column in numeric])

    def matrix_of(self, table: Table, weights: Array | None) -> Array | None:
        """A table as the model's rows, unless it must be read record by record.

        `weights` are those that the rows are to be learned with, if they are.
        """
        numeric, matrix = self.numeric, self._numbers_of(table)
        if matrix is None or (weights is not None and self._first_new_input(matrix, weights) >= 0):
            return None
        if self.n_inputs == len(numeric):
            return matrix
        rows = np.zeros((self.n_inputs, len(matrix)))
        for column, numbers in zip(numeric, matrix.T, strict=True):
            rows[column.number] = numbers
            if column.indicator >= 0 and not column.is_legacy:
                rows[column.indicator] = np.isnan(numbers)
        return rows.T

    def _play_matrix(self, block: Block, plan: Plan, into: Played) -> bool:
        """Skip the encoder, if it can be."""
        if not block.features.is_numeric or (
            self.is_classifier and (plan.learns or len(self.heads) > 1)
        ):
            return False
        weights = _weights_to_learn(block) if plan.learns else None
        if (matrix := self.matrix_of(block.features, weights)) is None:
            return False
        kernel = self.models[0]
        if plan == Plan(learns=False) and block.times is None and block.ids is None:
            into.values[:, 0] = kernel.predict_all(matrix)
            return True
        labels = block.labels if plan.learns else np.full((len(matrix), 1), nan)
        numbers = block._replace(features=np.ascontiguousarray(matrix), labels=labels)
        kernel.play(
            numbers, plan, 0, into.values, None if into.details is None else into.details[0]
        )
        if weights is not None:
            rows = self.rows
            self.observe_all(matrix, weights)
            if rows < ROWS_BEFORE_CHECK <= self.rows:
                self.warn(self.check_columns())
        return True


def _weights_to_learn(block: Block) -> Array:
    return np.where(np.isnan(block.labels[:, 0]), 0.0, block.weights)
