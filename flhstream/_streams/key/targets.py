"""One key's models, one for each target, as a job's rows reach them.

They take rows of numbers until a row has a category or a date, and records from then on.
"""

import contextlib
import zlib
from math import inf, nan
from typing import Any

import numpy as np

from flhstream import Keyed
from flhstream._input import tables
from flhstream._input.blocks import Block, Plan, Played
from flhstream._kernels.rows import Row
from flhstream._models import hosting
from flhstream._records.encoder import FixedColumns
from flhstream._streams.job.event_time import NO_TIME, in_seconds
from flhstream._streams.job.settings import Job

# A row without a label is a request, and no step of time. Only a request whose label is to be
# joined leaves a note, because other predictions are not in the journal.
PREDICT = Plan(learns=False, keeps_notes=False, has_details=True)
SERVE = PREDICT._replace(keeps_notes=True)
LEARN = Plan(predicts=False, counts_gaps=False)
PREDICT_AND_LEARN = Plan(keeps_notes=False, counts_gaps=False, has_details=True)

# Skips the Python-level constructor of a NamedTuple, which costs as much as a prediction.
_new_tuple = tuple.__new__


def require_same(name: str, saved: object, wanted: object) -> None:
    if saved != wanted:
        raise ValueError(f"its {name}: {saved}; the job's: {wanted}.")


def _essence(kind: hosting.Description) -> Any:
    """What a saved model must have in common with the job's."""
    settings = kind.settings | {"n_features": None, "categories": None}
    return kind.kind, settings | {"delay": settings.get("delay") or "auto"}


class Targets:
    def __init__(self, job: Job, saved: Any = None, pasts: Any = None) -> None:
        """`saved` is a model, or a `Keyed` of them by target. It must fit the job."""
        self.job, self.columns = job, FixedColumns(len(job.features))
        if pasts is not None:
            self.columns.load(pasts)
        # A model with features is kept for each target. One without follows all the targets.
        count = len(job.targets) if job.kind.has_features else 1
        if saved is None:
            models = [hosting.fresh_copy(job.model) for _ in range(count)]
        else:
            models = [saved[name] for name in job.targets] if isinstance(saved, Keyed) else [saved]
            require_same("number of models", len(models), count)
            for model in models:
                self._require_fit(model)
            models = list(map(hosting.for_late_labels, models)) if job.label_wait else models
        self._hold(models)
        wanted = job.features if job.kind.has_features else job.targets
        names = hosting.column_names(models[0]) or wanted
        if job.categories or (tuple(names) != wanted and set(names) == set(wanted)):
            if not (job.kind.is_self_tuning and job.kind.has_features):
                require_same("columns", names, list(wanted))
            self._take_records()

    def _require_fit(self, model: Any) -> None:
        job, kind = self.job, hosting.describe(model)
        if (
            not kind
            or _essence(kind) != _essence(job.kind)
            or not (kind.takes_records or kind.n_features == len(job.features))
        ):
            raise ValueError(f"its model: {model!r}; the job's: {job.model!r}.")
        if kind.takes_records and not set(hosting.learner_of(model).labels.classes) <= {0, 1}:
            raise ValueError("its classes are not 0 and 1.")

    def _hold(self, models: list[Any]) -> None:
        kind = hosting.describe(models[0])
        assert kind
        self.models, self.learners = models, list(map(hosting.learner_of, models))
        self.takes_records = kind.takes_records
        self._keeps_notes = kind.settings.get("delay") == "auto"
        # Only these can refuse a row for one target after another has learned it.
        self._needs_guards = len(models) > 1 and (
            kind.own_loss or kind.settings.get("cover") == "full"
        )

    def _take_records(self) -> None:
        job, models = self.job, self.models
        if not self.takes_records:
            names, pasts = (
                list(hosting.column_names(models[0]) or job.features),
                self.columns.dump(),
            )
            is_blank = not any(model.n_rows for model in models)
            self._hold(
                [hosting.for_records(m, [] if is_blank else [*names], pasts) for m in models]
            )
        for learner in self.learners:
            learner.declare_categories(job.categories)

    def sections(self) -> list[bytes]:
        """The models, and the features' pasts."""
        model = self.models[0]
        if len(self.models) > 1:
            pairs = zip(self.job.targets, self.models, strict=True)
            model = hosting.keyed(hosting.blank_like(model), pairs)
        return [model.to_bytes(), self.columns.dump()]

    def size(self) -> int:
        """About the bytes in memory."""
        slots = sum(len(each.usage_array) for each in self.learners) if self.takes_records else 0
        return 150 * slots + sum(k.__sizeof__() for each in self.learners for k in each.kernels)

    @property
    def n_rows(self) -> int:
        return max(model.n_rows for model in self.models)  # type: ignore[no-any-return]

    def unseen_features(self) -> list[str]:
        """Those that have had no value in any row that was learned."""
        if not self.takes_records:
            return [self.job.features[j] for j in self.columns.never_seen()]
        records = self.learners[0]
        known = records.index.keys() | (records.sparse.slots if records.sparse else ())
        return [name for name in self.job.features if name not in known]

    def changes_form(self, rows: list[Row]) -> bool:
        """Whether learning these rows would turn the models into ones that take records."""
        return not self.takes_records and any(r.has_text and r.has_label and r.weight for r in rows)

    def play(self, rows: list[Row], plan: Plan) -> list[Any]:
        """A prediction for each target of each row. If a row is refused, none is learned."""
        models = self.models
        try:
            if plan.learns and self.changes_form(rows):
                self._take_records()
            played = self._play_blocks(self._blocks(rows), plan)
        except ValueError:
            self._hold(models)
            raise
        if plan.learns and not self.takes_records:
            self.columns.observe(rows)
        return self._predictions(rows, played) if plan.predicts else []

    def _blocks(self, rows: list[Row]) -> list[Block]:
        job, features = self.job, None
        if self.takes_records:
            pairs = (zip(job.features, row.features, strict=True) for row in rows)
            features = tables.table_of([{n: v for n, v in each if v != inf} for each in pairs])
        block = Block(
            features or self.columns.matrix(rows, job.kind.takes_missing),
            np.array([row.labels for row in rows]),
            np.array([row.weight for row in rows]),
            np.array([nan if row.time <= NO_TIME else row.time / 1e6 for row in rows]),
            np.array([_number_of(row.id) for row in rows]) if self._keeps_notes else None,
        )
        if len(self.learners) == 1:
            return [block]
        return [block._replace(labels=column[:, None].copy()) for column in block.labels.T]

    def _play_blocks(self, blocks: list[Block], plan: Plan) -> list[Played]:
        if len(blocks) == 1:
            return [self.learners[0].play(blocks[0], plan)]
        pairs = list(zip(self.learners, blocks, strict=True))
        with contextlib.ExitStack() as guards:
            if plan.learns and (self._needs_guards or len(blocks[0].weights) > 1):
                for learner, block in pairs:
                    guards.enter_context(learner.guard(block))
            return [learner.play(block, plan) for learner, block in pairs]

    def _predictions(self, rows: list[Row], played: list[Any]) -> list[Any]:
        values = [column for each in played for column in each.values.T.tolist()]
        details = [series for each in played for series in each.details.tolist()]
        kind, outputs = self.job.prediction_type, []
        width = len(kind._fields)
        for i, row in enumerate(rows):
            time = in_seconds(row.time)
            for k, (name, label) in enumerate(zip(self.job.targets, row.labels, strict=True)):
                low, high, count = details[k % len(details)][i]
                if high == inf:
                    low = high = None
                actual = label if label == label else None
                fields = name, time, values[k][i], actual, low, high, row.id, int(count)
                outputs.append(_new_tuple(kind, fields[:width]))
        return outputs


def _number_of(row_id: str | None) -> float:
    return float(zlib.crc32(row_id.encode(errors="replace"))) if row_id else -1.0
