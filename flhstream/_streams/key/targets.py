"""One key's models, as a job's rows reach them.

They take rows of numbers until a row has a category or a date, and records from then on.
"""

import copy
import zlib
from math import inf, isnan, nan
from typing import Any

import numpy as np

from flhstream import Keyed
from flhstream._models import fixed_width
from flhstream._records.encoder import FixedColumns, has_text
from flhstream._streams.job.event_time import NO_TIME, in_seconds
from flhstream._streams.job.outputs import Prediction
from flhstream._streams.job.reading import Row
from flhstream._streams.job.settings import Job, for_late_labels

# Skips the Python-level constructor of a NamedTuple, which costs as much as a prediction.
_new_tuple = tuple.__new__


def require_same(name: str, saved: object, wanted: object) -> None:
    if saved != wanted:
        raise ValueError(f"its {name}: {saved}; the job's: {wanted}.")


class Learner:
    def __init__(self, job: Job, saved: Any = None, pasts: Any = None) -> None:
        """`saved` is a model, or a `Keyed` of them by target. It must fit the job."""
        self.job, self.columns = job, FixedColumns(len(job.features))
        if pasts is not None:
            self.columns.load(pasts)
        # A model with features is kept for each target. One without follows all the targets.
        count = len(job.targets) if job.model._has_features else 1
        if saved is None:
            models = [job.model._fresh_copy() for _ in range(count)]
        else:
            models = [saved[name] for name in job.targets] if isinstance(saved, Keyed) else [saved]
            require_same("number of models", len(models), count)
            for model in models:
                self._require_fit(model)
            models = list(map(for_late_labels, models)) if job.label_wait else models
        self._hold(models)
        names = models[0]._column_names or job.features
        if job.categories or (tuple(names) != job.features and set(names) == set(job.features)):
            self._take_records()

    def _require_fit(self, model: Any) -> None:
        def essence(model: Any) -> Any:
            settings = model._saved_settings() | {"n_features": None, "categories": None}
            return model._kind, settings | {"delay": settings.get("delay") or "auto"}

        job = self.job
        if essence(model) != essence(job.model) or not (
            model._takes_records or model._n_features == len(job.features)
        ):
            raise ValueError(f"its model: {model!r}; the job's: {job.model!r}.")
        if model._takes_records and not set(model._records.labels.classes) <= {0, 1}:
            raise ValueError("its classes are not 0 and 1.")

    def _hold(self, models: list[Any]) -> None:
        self.models, self.takes_records = models, models[0]._takes_records
        self.kernels = [kernel for model in models for kernel in model._kernels]
        self._notes = models[0]._settings.get("delay") == "auto"
        # The usual job has one target, rows of numbers and no notes, and is worth a short way.
        is_usual = self.job.is_self_tuning and not (self.takes_records or self._notes)
        self._only = self.kernels[0] if is_usual and len(self.kernels) == 1 else None

    def _take_records(self) -> None:
        job, models = self.job, self.models
        if not job.is_self_tuning:
            require_same("features", models[0]._column_names, list(job.features))
        if not self.takes_records:
            names, pasts = list(models[0]._column_names or job.features), self.columns.dump()
            is_blank = not any(model.n_rows for model in models)
            self._hold(
                [fixed_width.for_records(m, [] if is_blank else names, pasts) for m in models]
            )
        for model in self.models:
            model._records.declare_categories(job.categories)

    def sections(self) -> list[bytes]:
        """The models, and the features' pasts."""
        model = self.models[0]
        if len(self.models) > 1:
            model = Keyed(model._build(model._settings))
            model._models.update(zip(self.job.targets, self.models, strict=True))
        return [model.to_bytes(), self.columns.dump()]

    def size(self) -> int:
        """About the bytes in memory."""
        slots = sum(len(m._records.usage_array) for m in self.models) if self.takes_records else 0
        return 150 * slots + sum(k.__sizeof__() for model in self.models for k in model._kernels)

    @property
    def n_rows(self) -> int:
        return max(model.n_rows for model in self.models)  # type: ignore[no-any-return]

    def unseen_features(self) -> list[str]:
        """Those that have had no value in any row that was learned."""
        if not self.takes_records:
            return [self.job.features[j] for j in self.columns.never_seen() if self.columns.rows]
        records = self.models[0]._records
        known = records.index.keys() | (records.sparse.slots if records.sparse else ())
        return [name for name in self.job.features if name not in known and records.rows]

    def _aim(self, row: Row) -> tuple[Any, list[Any]]:
        """Tell the kernels which row is next. Returns its inputs, and what takes them."""
        job, (time, _, _, features, row_id) = self.job, row
        if not self.takes_records:
            x: Any = self.columns.fill(features, job.model._takes_missing)
            takers = kernels = self.kernels
        else:
            x = {n: value for n, value in zip(job.features, features, strict=True) if value != inf}
            takers = [model._records for model in self.models]
            kernels = [model._kernel for model in self.models]
        if job.is_self_tuning:
            for kernel in kernels:
                kernel.set_time(nan if time <= NO_TIME else time / 1e6)
        if self._notes:
            key = float(zlib.crc32(row_id.encode(errors="replace"))) if row_id else -1.0
            for kernel, taker in zip(kernels, takers, strict=True):
                kernel.set_key(key)
                if taker is not kernel:
                    taker.row_key = key
        return x, takers

    def predict(self, row: Row) -> list[Any]:
        """A `Prediction` for each target. It changes nothing."""
        job, (time, _, labels, _, row_id) = self.job, row
        if self._only and job.prediction_type is Prediction:
            seconds = in_seconds(time)
            self._only.set_time(nan if seconds is None else seconds)
            guess, low, high = self._only.predict_interval(self.columns.fill(row[3], True))
            if high == inf:
                low = high = None
            actual = labels[0] if labels[0] == labels[0] else None
            return [
                _new_tuple(Prediction, (job.targets[0], seconds, guess, actual, low, high, row_id))
            ]
        x, takers = self._aim(row)
        guesses = None if job.model._has_row_kernels else self._run(x, [nan] * len(labels), 1.0)
        seconds, kind, outputs = in_seconds(time), job.prediction_type, []
        for i, name in enumerate(job.targets):
            if job.is_self_tuning:
                guess, low, high = takers[i].predict_interval(x)
            else:
                guess, high = guesses[i] if guesses else takers[i].predict(x), inf
            actual = None if isnan(labels[i]) else labels[i]
            if high < inf:
                fields: Any = name, seconds, guess, actual, low, high, row_id
            else:
                fields = name, seconds, guess, actual, None, None, row_id
            if len(kind._fields) > 7:
                counters = self.models if job.model._has_features else self.kernels
                fields += (counters[i % len(counters)].n_rows,)
            outputs.append(_new_tuple(kind, fields))
        return outputs

    def note(self, row: Row) -> None:
        """Remember what was just served for a row whose label comes later."""
        if self._notes:
            x, takers = self._aim(row)
            for taker in takers:
                taker.predict(x)

    def learn(self, row: Row) -> None:
        """If the row is refused, the models are as they were."""
        time, weight, labels, features, _ = row
        if not self.takes_records and has_text(features):
            self._take_records()
        if self._only:
            self._only.set_time(nan if time <= NO_TIME else time / 1e6)
            self._only.update(self.columns.fill(features, True), labels[0], weight)
        elif len(labels) == 1 and self.job.model._has_row_kernels:
            x, (taker,) = self._aim(row)
            taker.update(x, labels[0], weight)
        else:
            self._learn_targets(*self._aim(row), labels, weight)
        if not self.takes_records:
            self.columns.observe(features)

    def _learn_targets(self, x: Any, takers: list[Any], labels: list[float], weight: float) -> None:
        model = self.job.model
        # These two can refuse the row for one target after another has learned it.
        may_fail = model._own_loss() or model._settings.get("cover") == "full"
        before = copy.deepcopy(self.models) if len(labels) > 1 and may_fail else self.models
        try:
            if not model._has_row_kernels:
                self._run(x, labels, weight)
                return
            for taker, label in zip(takers, labels, strict=True):
                if not isnan(label):
                    taker.update(x, label, weight)
        except ValueError:
            self._hold(before)
            raise

    def _run(self, x: list[float], labels: list[float], weight: float) -> list[float]:
        X, weights = np.array([x]), np.array([weight])
        each = np.array(labels).reshape(len(self.models), 1, -1)
        outs = [model._run(X, Y, weights) for model, Y in zip(self.models, each, strict=True)]
        return np.ravel(outs).tolist()  # type: ignore[no-any-return]
