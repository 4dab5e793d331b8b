"""One key's models, one for each target, as a job's rows reach them.

They take rows of numbers until a row has a category or a date, and records from then on.
"""

import contextlib
import copy
import zlib
from math import nan
from typing import Any, Self

import numpy as np

from flhstream import Keyed
from flhstream._input import tables
from flhstream._input.blocks import Block, Plan
from flhstream._models import hosting
from flhstream._records.encoder import FixedColumns
from flhstream._streams.job.settings import Job
from flhstream._streams.rows.compiled import Predicted, Rows, play_single, predicted_for

# A row without a label is a request, and no step of time. Only a request whose label is to be
# joined leaves a note, because other predictions are not in the journal.
PREDICT = Plan(learns=False, keeps_notes=False, has_details=True)
SERVE = PREDICT._replace(keeps_notes=True)
LEARN = Plan(predicts=False, counts_gaps=False)
IN_TIME_ORDER = Plan(keeps_notes=False, counts_gaps=False, has_details=True)
AS_THEY_CAME = IN_TIME_ORDER._replace(has_ties=False)


def require_same(name: str, saved: object, wanted: object) -> None:
    if saved != wanted:
        raise ValueError(f"its {name}: {saved}; the job's: {wanted}.")


def _essence(kind: hosting.Description) -> Any:
    """What a saved model must have in common with the job's."""
    settings = kind.settings | {"n_features": None, "categories": None}
    return kind.kind, settings | {"delay": settings.get("delay") or "auto"}


class Targets:
    __slots__ = ("_keeps_notes", "_only", "columns", "job", "learners", "models", "takes_records")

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

    @classmethod
    def blank(cls, job: Job) -> Self:
        """Models that have learned nothing, even if an update has given the job one that has."""
        if job.starts_blank:
            return cls(job)
        blank = copy.copy(job)
        blank.model = hosting.blank_like(job.model)
        (targets := cls(blank)).job = job
        return targets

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
        self.models, self.learners = models, list(map(hosting.learner_of, models))
        self.takes_records, delay = hosting.takes_records(models[0]), hosting.delay_of(models[0])
        self._keeps_notes = delay == "auto"
        is_usual = self.job.kind.is_self_tuning and len(self.job.targets) == 1
        self._only = self.learners[0].kernels[0] if is_usual and not self.takes_records else None

    @property
    def _may_refuse(self) -> bool:
        """Whether one target can refuse a single row that another has learned."""
        return bool(self.job.kind.own_loss or self.job.kind.settings.get("cover") == "full")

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
        slots = sum(each.slots_size() for each in self.learners) if self.takes_records else 0
        return slots + sum(k.__sizeof__() for each in self.learners for k in each.kernels)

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

    def changes_form(self, rows: Rows) -> bool:
        """Whether learning these rows would turn the models into ones that take records."""
        return rows.teaches_text and not self.takes_records

    def predict(self, rows: Rows, plan: Plan) -> Predicted:
        """And learn, if the plan says so. If a row is refused, none is learned."""
        predicted = predicted_for(rows, *self._play(rows, plan))
        predicted.rows = rows.packed
        return predicted

    def learn(self, rows: Rows) -> None:
        if rows.n_taught:
            self._play(rows, LEARN)

    def play_one(self, packed: bytes, row_id: str | None, plan: Plan) -> Predicted:
        """A single row. What it returns is undefined if the plan does not predict."""
        if self._only is not None:
            number = _number_of(row_id) if self._keeps_notes else nan
            found = play_single(packed, self._only, self.columns, self.job.widths[1], plan, number)
            if found is not None:
                found.rows = [packed]
                return found
        return self.predict(Rows([packed], *self.job.widths), plan._replace(has_details=True))

    def _play(self, rows: Rows, plan: Plan) -> tuple[Any, Any]:
        if plan.learns and rows.teaches_text and not self.takes_records:
            return self._play_as_records(rows, plan)
        features: Any
        if self.takes_records:
            features = tables.table_of(rows.records(self.job.features))
        else:
            features = self.columns.fill(rows.features, rows.weights, self.job.kind.takes_missing)
        ids = None
        if self._keeps_notes:
            ids = np.array([_number_of(row_id) for row_id in rows.ids or [None] * len(rows)])
        block = Block(features, rows.labels, rows.weights, rows.seconds, ids)
        if len(self.learners) == 1:
            values, details, _ = self.learners[0].play(block, plan)
        else:
            values, details = self._play_each_target(block, plan)
        if plan.learns and not self.takes_records:
            self.columns.observe(rows.features, rows.weights)
        return values, details

    def _play_as_records(self, rows: Rows, plan: Plan) -> tuple[Any, Any]:
        models = self.models
        self._take_records()
        try:
            return self._play(rows, plan)
        except ValueError:
            self._hold(models)
            raise

    def _play_each_target(self, block: Block, plan: Plan) -> tuple[Any, Any]:
        blocks = [block._replace(labels=column[:, None].copy()) for column in block.labels.T]
        pairs = list(zip(self.learners, blocks, strict=True))
        with contextlib.ExitStack() as guards:
            if plan.learns and (
                self._may_refuse or (self.takes_records and len(block.weights) > 1)
            ):
                for learner, own in pairs:
                    guards.enter_context(learner.guard(own))
            values, details, _ = zip(
                *(learner.play(own, plan) for learner, own in pairs), strict=True
            )
        return np.hstack(values), np.concatenate(details) if plan.has_details else None


def _number_of(row_id: str | None) -> float:
    return float(zlib.crc32(row_id.encode(errors="replace"))) if row_id else -1.0
