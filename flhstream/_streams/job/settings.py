"""A job's settings."""

import copy
import json
import uuid
import zlib
from collections.abc import Iterable
from typing import Any, Self

from flhstream import Regressor, Tracker
from flhstream._input import arguments, times
from flhstream._models import hosting
from flhstream._streams.job import event_time, models
from flhstream._streams.job.outputs import CountedPrediction, Prediction

MOST_PENDING = 10_000
CACHE_BYTES = 2**30


def field_names(value: Any, argument: str) -> tuple[str, ...]:
    value = () if value is None else value
    names = (value,) if isinstance(value, str) or not isinstance(value, Iterable) else tuple(value)
    if isinstance(value, set | frozenset) or not all(isinstance(name, str) for name in names):
        raise ValueError(f"{argument} must be a field name or a list of them, not {value!r}.")
    if len(set(names)) != len(names):
        raise ValueError(f"{argument} names a field twice: {value!r}.")
    return tuple(map(str, names))


def _span(value: Any, name: str) -> int | None:
    span = None if value is None else event_time.duration(value, name)
    if span == 0:
        raise ValueError(f"{name} must be above 0, or None.")
    return span


class Job:
    """The arguments are those of Beam's `PredictAndLearn`. Spans of time are in microseconds."""

    def __init__(
        self,
        features: Any = (),
        target: Any = (),
        timestamp: str | None = None,
        *,
        model: Any = None,
        order: str = "event_time",
        allowed_lateness: Any = 0,
        expiry: Any = None,
        weight: str | None = None,
        row_id: str | None = None,
        output_models: bool = False,
        categories: Any = None,
        label_wait: Any = None,
        time_unit: str | None = None,
        output_n_rows: bool = False,
        max_pending: int = MOST_PENDING,
        cache_bytes: int = CACHE_BYTES,
        share: bool | str = False,
        share_shards: int = 1,
        awaits_models: bool = False,
    ) -> None:
        """With `awaits_models`, initial models come in among the rows."""
        self.features = field_names(features, "features")
        self.targets = field_names(target, "target")
        if not self.targets or set(self.features) & set(self.targets):
            raise ValueError("target must name at least one field, and none that is a feature.")
        for name, field in (("timestamp", timestamp), ("weight", weight), ("row_id", row_id)):
            if field is not None and not isinstance(field, str):
                raise ValueError(f"{name} must be a field name, not {field!r}.")
        self.timestamp, self.weight, self.row_id = timestamp, weight, row_id
        self.time_unit = time_unit and arguments.choice(time_unit, "time_unit", (*times.UNITS,))
        self.allowed_lateness = event_time.duration(allowed_lateness, "allowed_lateness")
        self.expiry, self.label_wait = _span(expiry, "expiry"), _span(label_wait, "label_wait")
        if self.label_wait and row_id is None:
            raise ValueError("label_wait needs row_id, the field that ties a label to its request.")
        if self.label_wait and self.expiry and self.expiry < self.label_wait:
            raise ValueError("expiry must be at least label_wait, or requests would be forgotten.")
        self.max_pending = arguments.count(max_pending, "max_pending", 1)
        self.cache_bytes = arguments.count(cache_bytes, "cache_bytes", 0)
        self.ordered = arguments.choice(order, "order", ("event_time", "arrival")) == "event_time"
        self.waits = self.ordered and not self.label_wait  # in a stream, for the watermark
        self.output_models, self.awaits_models = bool(output_models), awaits_models
        self.needs_timers = bool(
            self.waits or self.expiry or self.label_wait or output_models or awaits_models
        )
        self.prediction_type: Any = CountedPrediction if output_n_rows else Prediction
        self.widths = len(self.targets), len(self.features)
        self.model, self.kind = self._checked(model)
        self.categories = self._categories(categories)
        self.shares, self.group_field = self._sharing(share)
        self.shards = arguments.count(share_shards, "share_shards", 1)
        if self.shards > 1 and not self.shares:
            raise ValueError("share_shards needs share.")
        self.shards_need_timers = self.ordered or self.output_models
        self.needs_a_feature = bool(self.features) and self.kind.settings.get("absent") != "zero"
        self.starts_blank = not self.model.n_rows
        self.identity = uuid.uuid4().bytes  # the same in every copy on a worker

        # All that gives saved state its meaning, as it reads back from JSON.
        meaning = {
            "features": self.features,
            "targets": self.targets,
            "model": [self.kind.kind, self.kind.settings],
            **({"categories": sorted(self.categories)} if self.categories else {}),
        }
        text = json.dumps(meaning, sort_keys=True)
        self.meaning, self.fingerprint = json.loads(text), zlib.crc32(text.encode())
        if self.label_wait:
            self.model = hosting.for_late_labels(self.model)

    def awaiting_models(self) -> Self:
        """The same job, with initial models among its rows."""
        job = copy.copy(self)
        job.awaits_models = job.needs_timers = True
        return job

    def _checked(self, model: Any) -> tuple[Any, hosting.Description]:
        n_targets, n_features = self.widths
        if model is None:
            model = Regressor(n_features) if n_features else Tracker(n_targets)
        model = models.of_setting(model)
        if not (kind := hosting.describe(model)):
            raise ValueError(f"model must be a flhstream model, not {model!r}.")
        if kind.n_features != n_features and not kind.takes_records:
            raise ValueError(f"{model!r} does not take the {n_features} features that are named.")
        if not kind.has_features and kind.n_labels != n_targets:
            raise ValueError(f"{model!r} does not follow the {n_targets} targets that are named.")
        models.require_columns(model, self.features if kind.has_features else self.targets)
        return copy.copy(model), kind

    def _sharing(self, share: Any) -> tuple[bool, str | None]:
        if not isinstance(share, bool | str | None) or share == "":
            raise ValueError(f"share must be True, False or a field name, not {share!r}.")
        if share in self.targets:
            raise ValueError(
                f"share must name the field with a key's group, not a target: {share!r}."
            )
        if share and not self.kind.is_self_tuning:
            raise ValueError(
                f"only a Regressor, a Classifier or a Tracker can share, not {self.model!r}."
            )
        return bool(share), share if isinstance(share, str) else None

    def _categories(self, categories: Any) -> frozenset[str]:
        names = frozenset(field_names(categories, "categories"))
        if names - set(self.features):
            raise ValueError(f"categories must be among the features: {categories!r}.")
        if names and not self.kind.is_self_tuning:
            raise ValueError(f"categories need a Regressor or a Classifier, not {self.model!r}.")
        if self.kind.takes_records:
            names |= hosting.learner_of(self.model).categories & set(self.features)
        return names
