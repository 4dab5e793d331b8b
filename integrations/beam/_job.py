"""A job's settings, and reading a record by them."""

import copy
import json
import logging
import zlib
from collections.abc import Iterable, Mapping
from math import inf, isnan, nan
from typing import Any

import numpy as np

from flhstream import Regressor, Tracker, _arguments, _values
from flhstream._kernels import compiled
from flhstream._kernels.records import pick
from flhstream._model import Model

from . import _times
from ._results import Tally

# The time in microseconds, the weight, the labels, the features as `pick` gives them, and the id.
Row = tuple[int, float, list[float], list[float], str | None]
TIME_SIZE = 8  # a packed row begins with its time


def _names(value: Any, argument: str) -> tuple[str, ...]:
    names = (value,) if isinstance(value, str) or not isinstance(value, Iterable) else tuple(value)
    if isinstance(value, set | frozenset) or not all(isinstance(name, str) for name in names):
        raise ValueError(f"{argument} must be a field name or a list of them, not {value!r}.")
    if len(set(names)) != len(names):
        raise ValueError(f"{argument} names a field twice: {value!r}.")
    return tuple(map(str, names))


class Job:
    def __init__(
        self,
        features: Any,
        target: Any,
        timestamp: str | None,
        model: Any,
        order: str,
        allowed_lateness: Any,
        expiry: Any,
        weight: str | None,
        row_id: str | None,
        output_models: bool,
    ) -> None:
        self.output_models = bool(output_models)
        self.features = _names(() if features is None else features, "features")
        self.targets = _names(target, "target")
        if not self.targets or set(self.features) & set(self.targets):
            raise ValueError("target must name at least one field, and none that is a feature.")
        for name, field in (("timestamp", timestamp), ("weight", weight), ("row_id", row_id)):
            if field is not None and not isinstance(field, str):
                raise ValueError(f"{name} must be a field name, not {field!r}.")
        self.timestamp, self.weight, self.row_id = timestamp, weight, row_id
        self.ordered = _arguments.choice(order, "order", ("event_time", "arrival")) == "event_time"
        self.allowed_lateness = _times.duration(allowed_lateness, "allowed_lateness")
        self.expiry = None if expiry is None else _times.duration(expiry, "expiry")
        if self.expiry == 0:
            raise ValueError("expiry must be above 0, or None.")
        self.model = self._checked(model)
        self.is_self_tuning = isinstance(self.model._kernel, compiled.SelfTuning)

        # All that gives saved state its meaning, as it reads back from JSON.
        meaning = {
            "features": self.features,
            "targets": self.targets,
            "model": [self.model._kind, self.model._saved_settings()],
        }
        text = json.dumps(meaning, sort_keys=True)
        self.meaning, self.fingerprint = json.loads(text), zlib.crc32(text.encode())
        self.widths = len(self.targets), len(self.features)
        self._needs_check = not self.is_self_tuning or self.model._is_classifier
        self._has_warned = False
        self.tally = Tally()

    def _checked(self, model: Any) -> Any:
        n_features, n_targets = len(self.features), len(self.targets)
        if model is None:
            return Regressor(n_features) if n_features else Tracker(n_targets)
        if not isinstance(model, Model):
            raise ValueError(f"model must be a flhstream model, not {model!r}.")
        if model._n_features != n_features:
            raise ValueError(f"{model!r} does not take the {n_features} features that are named.")
        if not model._has_features and model._n_labels != n_targets:
            raise ValueError(f"{model!r} does not follow the {n_targets} targets that are named.")
        return copy.copy(model)

    def read(self, record: Any, element_time: int) -> Row:
        """Raises ValueError, with the reason, for a record that cannot be used."""
        if type(record) is not dict:
            record = _as_mapping(record)
        if self.timestamp is not None:
            time = _times.parse(record.get(self.timestamp), self.timestamp)
        elif (time := element_time) <= _times.NO_TIME and self.ordered:
            raise self._no_time()
        labels = []
        for name in self.targets:
            label = record.get(name)
            if type(label) is not float or not -inf < label < inf:
                label = _values.number(label, f"the label {name!r}")
            labels.append(label)
        features = pick(record, self.features)
        weight = 1.0 if self.weight is None else _weight(record.get(self.weight), labels)
        if self._needs_check:
            self._check(features, labels, weight)
        row_id = None if self.row_id is None else record.get(self.row_id)
        return time, weight, labels, features, None if row_id is None else str(row_id)

    def _check(self, features: list[float], labels: list[float], weight: float) -> None:
        X, Y = np.array([features]), np.array([labels])
        X[np.isinf(X)] = nan if self.model._takes_missing else 0.0
        self.model._check(X, Y, np.array([weight]))

    def _no_time(self) -> ValueError:
        reason = (
            "the row has no time, so it cannot be put in order. Name its time field with "
            "timestamp=..., give the elements timestamps, or pass order='arrival'."
        )
        if not self._has_warned:
            self._has_warned = True
            logging.getLogger("flhstream").error("Rows are going to `errors`: %s", reason)
        return ValueError(reason)

    def as_record(self, row: Row) -> dict[str, Any]:
        """The fields that were read, for reporting a row whose record was not kept."""
        time, weight, labels, features, row_id = row
        fields: list[tuple[str | None, Any]] = [
            *zip(self.targets + self.features, labels + features, strict=True),
            (self.timestamp, time / 1e6),
            (self.weight, weight),
            (self.row_id, row_id),
        ]
        return {name: value for name, value in fields if name is not None and value != inf}


def _weight(value: Any, labels: list[float]) -> float:
    """A row that is only predicted needs no weight."""
    return 1.0 if all(map(isnan, labels)) else _values.weight(value)


def _as_mapping(record: Any) -> Any:
    if isinstance(record, Mapping):
        return record
    if hasattr(record, "_asdict"):
        return record._asdict()
    raise ValueError(
        f"a record must be a dict, a beam.Row or a NamedTuple, not {_values.show(record)}."
    )
