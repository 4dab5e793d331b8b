"""The `Learner` of a model that takes records. `_models/learner.py` describes its methods."""

import contextlib
from math import nan
from threading import Event
from typing import Any

import numpy as np

from flhstream._input import arrays, tables, times
from flhstream._input.arrays import Array
from flhstream._input.blocks import Block, Plan, Played
from flhstream._records import classes, undo, values
from flhstream._records.encoder import play_records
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
        labels = self._labels_of(np.full(table.length, nan) if y is None else y, table.length)
        weights = arrays.weights(weight, table.length)
        return Block(table, labels, weights, times.column(row_times, table.length))

    def _labels_of(self, y: Any, length: int) -> Any:
        if self.is_classifier:
            return [None if classes.is_missing(v) else v for v in tables.values_of(y, length)]
        with contextlib.suppress(ValueError):
            return arrays.column(y, length, "the label")[:, None]
        labels = enumerate(tables.values_of(y, length))
        return np.array([[values.label(v, f"the label in row {i}")] for i, v in labels])

    def guard(self, block: Block) -> contextlib.AbstractContextManager[None]:
        return undo.undone_on_error(self)

    def play(self, block: Block, plan: Plan, stop: Event | None = None) -> Played:
        length = len(block.weights)
        played = Played(
            np.empty((length, 1)), np.empty((1, length, 3)) if plan.has_details else None
        )
        # One step that changes the model takes care of itself.
        takes_notes = plan.predicts and plan.keeps_notes and self.keeps_notes
        may_be_cut_short = length * (plan.learns + takes_notes) > 1
        with self.lock:
            if self._play_matrix(block, plan, played):
                return played
            with self.guard(block) if may_be_cut_short else contextlib.nullcontext():
                if not (cut := self._rows_to_name_columns(block, plan)):
                    return self._play_records(block, plan, played, 0 if length > 1 else None)
                for rows in slice(0, cut), slice(cut, length):
                    part = block.take(np.arange(rows.start, rows.stop))
                    details = None if played.details is None else played.details[:, rows]
                    into = Played(played.values[rows], details)
                    if not self._play_matrix(part, plan, into):
                        self._play_records(part, plan, into, rows.start)
        return played

    def _play_records(self, block: Block, plan: Plan, into: Played, first: int | None) -> Played:
        labels = block.labels if isinstance(block.labels, list) else block.labels[:, 0].tolist()
        details = None if into.details is None else into.details[0]
        shares = play_records(self, block, labels, plan, into.values, details, first)
        return Played(into.values, into.details, shares)

    def _rows_to_name_columns(self, block: Block, plan: Plan) -> int:
        """After so many rows, the rest of a table of numbers may go to the kernel whole. Or 0."""
        if self.is_classifier or plan.delay or not plan.learns or not block.features.is_numeric:
            return 0
        for first in np.flatnonzero(_weights_to_learn(block))[:1].tolist():
            if block.times is None or not (plan.predicts and plan.has_ties):
                return int(first + 1)
            return int(np.searchsorted(block.times, block.times[first], "right"))
        return 0

    def _play_matrix(self, block: Block, plan: Plan, into: Played) -> bool:
        """Skip the encoder, if every input is one of the table's columns of numbers."""
        if (
            not block.features.is_numeric
            or self.is_fixed
            or self.categories
            or len(self.numeric) != len(self.row)
            or (self.is_classifier and (plan.learns or len(self.heads) > 1))
            or (plan.learns and self.may_add_indicator())
        ):
            return False
        matrix = block.features.numbers([column.name for column in self.numeric])
        if matrix is None:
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
        if plan.learns:
            self.observe_all(matrix, _weights_to_learn(block))
        return True


def _weights_to_learn(block: Block) -> Array:
    return np.where(np.isnan(block.labels[:, 0]), 0.0, block.weights)
