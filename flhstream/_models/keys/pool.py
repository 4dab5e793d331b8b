"""What a group's keys have shown about one label, or about one class against the rest."""

from collections.abc import Hashable
from math import nan
from typing import Any

import numpy as np

from flhstream._input import limits
from flhstream._input.arrays import Array
from flhstream._input.blocks import Block, Plan, Played
from flhstream._input.tables import Table
from flhstream._kernels import compiled
from flhstream._models import self_tuning
from flhstream._records.encoder import Absent, play_records
from flhstream._records.model import RecordLearner


class _Encoder(RecordLearner):
    """It refuses nothing: the keys' own models have checked the records, and warned of them."""

    def warn(self, messages: list[str]) -> None:
        pass

    def take_in(self, *record_and_lesson: Any) -> list[str]:
        try:
            return super().take_in(*record_and_lesson)
        except ValueError:  # the keys together have more names than one model can
            return []


def _widened(kernel: compiled.Sharing, width: int) -> compiled.Sharing:
    kernel.widen(width)
    return kernel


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
        self.encoder = _Encoder(
            _widened(self.kernel, len(names)),
            self.kernel.n_features,
            _widened,
            categories=self.settings.get("categories") or (),
            absent=self.settings.get("absent", "auto"),
        )
        self.encoder.is_lenient = True
        self.encoder.declare(names)

    def serve(
        self, slot: int, x: Any, own: float, own_rows: float, time: float
    ) -> tuple[float, bytes]:
        """The prediction, and the note that `learn` needs of it."""
        self.kernel.aim(slot, own, own_rows)
        return (self.encoder or self.kernel).predict_one(x, time), self.kernel.note()

    def learn(
        self, slot: int, note: bytes, x: Any, y: float, weight: float, is_as_served: bool
    ) -> None:
        self.kernel.aim_late(slot, note, is_as_served)
        (self.encoder or self.kernel).learn_one(x, y, weight, nan)

    def play(
        self, block: Block, plan: Plan, aimed: compiled.AimedBlock, into: Played, steps: Any = None
    ) -> None:
        """By a plan without a delay; or if its rows are numbers, by any `keyed_steps`."""
        details = None if into.details is None else into.details[0]
        if steps is not None:
            compiled.play_shared_steps(self.kernel, block, steps, aimed, into.values, details)
            return
        if not isinstance(block.features, Table):
            compiled.play_shared(self.kernel, block, plan, aimed, into.values, details)
            return
        self.kernel.aim_at_block(aimed)
        try:
            labels = block.labels[:, 0].tolist()
            play_records(self.encoder, block, labels, plan, into.values, details, None)
        finally:
            self.kernel.aim_at_block(None)

    def take_types(self, table: Table) -> None:
        """As a model does that learns a row of this table."""
        self.encoder.declare_categories(table.categories)
        if table.is_sparse and self.encoder.absent == Absent.AUTO:
            self.encoder.absent = Absent.ZERO

    def matrix_of(self, table: Table, weights: Array) -> Array | None:
        """The table, if it is all of the inputs as plain numbers. It is then taken as learned."""
        encoder = self.encoder
        if not table.is_numeric or encoder.categories or not weights.any():
            return None
        if not encoder.columns and len(table.names) <= limits.AUTO_NEWTON_FEATURES:
            names = sorted(table.names, key=str)
            if (first := table.numbers(names)) is None or np.isnan(first).any():
                return None
            encoder.declare(names)
        if (matrix := encoder.matrix_of(table, weights)) is None:
            return None
        encoder.observe_all(matrix, weights)
        return np.ascontiguousarray(matrix)
