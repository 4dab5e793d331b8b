"""What a group's keys have shown about one label, or about one class against the rest."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from flhstream._input import limits
from flhstream._input.arrays import Array
from flhstream._input.tables import Table
from flhstream._kernels import compiled
from flhstream._models import self_tuning
from flhstream._records.encoder import Absent
from flhstream._records.model import RecordLearner

_LARGEST_EFFECT = 10.0  # of a category, in a key's units


class _Encoder(RecordLearner):
    def warn(self, messages: list[str]) -> None:
        """The keys' own models have warned of the same records."""


class _Head:
    """Stands where an encoder has its model: it hands the inputs of a record to the kernel."""

    def __init__(self, kernel: compiled.Sharing, width: int) -> None:
        self.kernel, self.n_features = kernel, width
        self.lesson: Any = None
        """The key's slot, what it was served, and whether that was before its label."""
        self.assume_effect = kernel.assume_effect

    def update(self, row: Any, y: float, weight: float) -> tuple[float, float, float]:
        (slot, note, is_as_served), self.lesson = self.lesson, None
        return self.kernel.learn(slot, note, row, y, weight, is_as_served), 1.0, _LARGEST_EFFECT

    def size_after(self, more_rows: int) -> None:
        """Its size does not depend on the rows."""


def _widened(head: _Head, width: int) -> _Head:
    head.kernel.widen(width)
    head.n_features = width
    return head


class Pool:
    """Its rows are numbers, or records once it has an `encoder`."""

    def __init__(self, is_classifier: bool, settings: dict[str, Any]) -> None:
        self.settings, self.encoder = settings, None
        self.kernel = compiled.Sharing(
            compiled.Task.CLASSIFICATION if is_classifier else compiled.Task.REGRESSION,
            settings.get("n_features") or 0,
            settings.get("sequential", True),
            self_tuning.periods_of(settings),
            *self_tuning.limits_of(settings),
            settings.get("coverage", 0.5),
        )

    encoder: Any

    def take_records(self, names: list[Hashable]) -> None:
        """From now on. `names` are those of the columns so far."""
        self.head = _Head(self.kernel, len(names))
        self.encoder = _Encoder(
            self.head,
            len(names),
            _widened,
            categories=self.settings.get("categories") or (),
            absent=self.settings.get("absent", "auto"),
        )
        self.encoder.declare(names)

    def serve(self, slot: int, x: Any, own: float, own_rows: float, time: float) -> Any:
        if encoder := self.encoder:
            try:
                encoder.read_row(x)
            except ValueError:  # its key may write a column in another way than the others
                encoder.read_row({})
            x = encoder.inputs_of(encoder.heads[0])
        return self.kernel.serve(slot, x, own, own_rows, time)

    def learn(
        self, slot: int, note: bytes, x: Any, y: float, weight: float, is_as_served: bool
    ) -> None:
        if not self.encoder:
            self.kernel.learn(slot, note, x, y, weight, is_as_served)
            return
        self.head.lesson = slot, note, is_as_served
        try:
            self.encoder.learn_one(x, y, weight)
        except ValueError:
            if self.head.lesson:
                self.encoder.learn_one({}, y, weight)

    def take_types(self, table: Table) -> None:
        """As a model does that learns a row of this table."""
        self.encoder.declare_categories(table.categories)
        if table.is_sparse and self.encoder.absent == Absent.AUTO:
            self.encoder.absent = Absent.ZERO

    def matrix_of(self, table: Table, weights: Array) -> Array | None:
        """The table, if it is all of the inputs as plain numbers. It is then taken as learned."""
        encoder = self.encoder
        if not table.is_numeric or encoder.categories or encoder.may_add_indicator():
            return None
        is_first = not encoder.columns and len(table.names) <= limits.AUTO_NEWTON_FEATURES
        names = sorted(table.names, key=str) if is_first else [c.name for c in encoder.numeric]
        matrix = table.numbers(names)
        if matrix is None or len(encoder.numeric) != len(encoder.row) or not weights.any():
            return None
        if is_first:
            encoder.declare(names)
        encoder.observe_all(matrix, weights)
        return np.ascontiguousarray(matrix)
