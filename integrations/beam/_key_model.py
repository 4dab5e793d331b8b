"""One key's model: playing its rows, and its saved form."""

import copy
from collections.abc import Iterable, Iterator
from itertools import pairwise
from math import inf, isnan, nan
from typing import Any, Self

import numpy as np

from flhstream import Keyed, _format, from_bytes
from flhstream._kernels.records import Columns
from flhstream._kernels.rows import unpack
from flhstream._loading import BEAM_MODEL

from . import _results
from ._job import TIME_SIZE, Job, Row
from ._results import Prediction
from ._times import NO_TIME

# Skips the Python-level constructor of a NamedTuple, which costs as much as a prediction.
_new_tuple = tuple.__new__


def misfit(key: Any, reason: object) -> ValueError:
    return ValueError(
        f"the saved flhstream state of key {key!r} does not fit this job: {reason} Run with the "
        "settings that it was saved with, or start without it."
    )


class KeyModel:
    def __init__(self, job: Job) -> None:
        self.job = job
        self.learned_up_to = NO_TIME
        # A model with features is kept for each target. One without follows all the targets.
        count = len(job.targets) if job.model._has_features else 1
        self._hold([job.model._fresh_copy() for _ in range(count)])
        self.columns = Columns()
        for name in job.features:
            self.columns.add(name, False)

    def _hold(self, models: list[Any]) -> None:
        self.models = models
        self.kernels = [kernel for model in models for kernel in model._kernels]

    def to_bytes(self) -> bytes:
        model = self.models[0]
        if len(self.models) > 1:
            model = Keyed(self.job.model)
            model._models.update(zip(self.job.targets, self.models, strict=True))
        settings = {**self.job.meaning, "learned_up_to": self.learned_up_to}
        return _format.pack(BEAM_MODEL, settings, [model.to_bytes(), self.columns.dump()])

    @classmethod
    def from_bytes(cls, job: Job, key: Any, data: bytes) -> Self:
        """Opens what a job saved, or a plain model that was trained elsewhere."""
        self = cls(job)
        try:
            kind, settings, sections, _ = _format.unpack(data)
            if kind == BEAM_MODEL:
                for name in ("features", "targets"):
                    _require_same(name, settings[name], job.meaning[name])
                self.learned_up_to = int(settings["learned_up_to"])
                self.columns.load(job.features, sections[1])
            saved = from_bytes(data, loss=job.model._own_loss())
            models = [saved[name] for name in job.targets] if isinstance(saved, Keyed) else [saved]
            _require_same("number of models", len(models), len(self.models))
            for model in models:
                _require_same("model", repr(model), repr(job.model))
        except (ValueError, LookupError, TypeError) as error:
            raise misfit(key, error) from None
        self._hold(models)
        return self

    @classmethod
    def latest(cls, job: Job, key: Any, saved: Iterable[bytes]) -> Self:
        """The one that has learned furthest, or else a new one."""
        opened = [cls.from_bytes(job, key, data) for data in saved]
        return max(opened, key=lambda model: model.learned_up_to) if opened else cls(job)

    def _is_expired(self, time: int) -> bool:
        expiry = self.job.expiry
        return expiry is not None and NO_TIME < self.learned_up_to < time - expiry

    def _set_time(self, time: int) -> None:
        for kernel in self.kernels if self.job.is_self_tuning else ():
            kernel.set_time(nan if time <= NO_TIME else time / 1e6)

    def predict(self, key: Any, row: Row) -> list[tuple[Any, Prediction]]:
        job = self.job
        time, _, labels, features, row_id = row
        if job.expiry and self._is_expired(time):
            return KeyModel(job).predict(key, row)
        x = self.columns.fill(features, 0, job.model._takes_missing)
        self._set_time(time)
        guesses = None if job.is_self_tuning else self._run(x, [nan] * len(labels), 1.0)
        seconds, outputs = None if time <= NO_TIME else time / 1e6, []
        for i, name in enumerate(job.targets):
            guess, low, high = (
                (guesses[i], -inf, inf) if guesses else self.kernels[i].predict_interval(x)
            )
            actual = None if isnan(labels[i]) else labels[i]
            if high < inf:
                fields: Any = name, seconds, guess, actual, low, high, row_id
            else:
                fields = name, seconds, guess, actual, None, None, row_id
            outputs.append((key, _new_tuple(Prediction, fields)))
        return outputs

    def learn(self, row: Row) -> bool:
        """Whether the row had anything to learn. If it is refused, the model is as it was."""
        job = self.job
        time, weight, labels, features, _ = row
        if not weight or (isnan(labels[0]) and all(map(isnan, labels))):
            return False
        if job.expiry and self._is_expired(time):
            fresh = KeyModel(job)
            fresh.learn(row)
            vars(self).update(vars(fresh))
            return True
        x = self.columns.fill(features, 0, job.model._takes_missing)
        self._set_time(time)
        if len(labels) == 1 and job.is_self_tuning:
            self.kernels[0].update(x, labels[0], weight)
        else:
            self._learn_targets(x, labels, weight)
        self.columns.observe(features)
        if time > self.learned_up_to:
            self.learned_up_to = time
        return True

    def _learn_targets(self, x: list[float], labels: list[float], weight: float) -> None:
        model = self.job.model
        # These two can refuse the row for one target after another has learned it.
        may_fail = model._own_loss() or model._settings.get("cover") == "full"
        before = copy.deepcopy(self.models) if len(labels) > 1 and may_fail else self.models
        try:
            if not self.job.is_self_tuning:
                self._run(x, labels, weight)
                return
            for kernel, label in zip(self.kernels, labels, strict=True):
                if not isnan(label):
                    kernel.update(x, label, weight)
        except ValueError:
            self._hold(before)
            raise

    def _run(self, x: list[float], labels: list[float], weight: float) -> list[float]:
        X, weights = np.array([x]), np.array([weight])
        each = np.array(labels).reshape(len(self.models), 1, -1)
        outs = [model._run(X, Y, weights) for model, Y in zip(self.models, each, strict=True)]
        return np.ravel(outs).tolist()  # type: ignore[no-any-return]

    def settle(
        self, key: Any, data: bytes, row: Row, outputs: list[Any], learned: Any
    ) -> list[Any]:
        """Learn a row that has been predicted as `outputs`, and return what is to be put out."""
        try:
            if not self.learn(row):
                self.job.tally.unlabelled += 1
            elif learned is not None:
                learned.append(data)
        except ValueError as error:
            return [_results.failed(key, self.job.as_record(row), error)]
        self.job.tally.predicted += 1
        return outputs

    def play(
        self, key: Any, packed: list[bytes], learned: list[bytes] | None
    ) -> Iterator[tuple[int, Any]]:
        """For each time in the sorted rows, predict them all and then learn them.

        Yields each output with its row's time. The rows that were learned are added to `learned`.
        """
        guessed: list[tuple[bytes, Row, list[Any]]] = []
        for data, following in pairwise([*packed, b""]):
            row = unpack(data, *self.job.widths)
            guessed.append((data, row, self.predict(key, row)))
            if data[:TIME_SIZE] != following[:TIME_SIZE]:
                for data, row, outputs in guessed:
                    for output in self.settle(key, data, row, outputs, learned):
                        yield row[0], output
                guessed.clear()


def _require_same(name: str, saved: object, wanted: object) -> None:
    if saved != wanted:
        raise ValueError(f"its {name}: {saved}; the job's: {wanted}.")
