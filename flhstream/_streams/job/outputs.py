"""What a job puts out, and the counts of it."""

import dataclasses
import json
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple, Optional, get_type_hints

from flhstream._streams.job.records import as_mapping

PREDICTIONS = "predictions"
LATE, ERRORS, MODELS, JOINED = "late", "errors", "models", "joined"
# In a job that shares, these go only from its first step to its second.
LESSON, DROPPED, EXPIRED, SHARED = "lesson", "dropped", "expired", "shared"

# Beam's schemas take `X | None` for an opaque type.
_Number = Optional[float]  # noqa: UP045
_Text = Optional[str]  # noqa: UP045


class Prediction(NamedTuple):
    """One target of one row, predicted before the row was learned."""

    target: str
    time: _Number
    """In epoch seconds. None for a row without a time."""
    predicted: float
    actual: _Number
    lower: _Number
    """The interval's ends are None for a model that has no interval, or has none yet."""
    upper: _Number
    row_id: _Text


class CountedPrediction(NamedTuple):
    """A `Prediction` that also says how many rows its model had learned."""

    target: str
    time: _Number
    predicted: float
    actual: _Number
    lower: _Number
    upper: _Number
    row_id: _Text
    n_rows: int


class Failure(NamedTuple):
    """A row that could not be used. It did not touch the model."""

    record: Any
    reason: str


class Outputs(NamedTuple):
    """A job's streams. Those that it was not asked for are None."""

    predictions: Any
    late: Any
    errors: Any
    models: Any
    joined: Any


# Pickles name a class by its module, so they must name a public one that needs no engine.
for _public in (Prediction, CountedPrediction, Failure):
    _public.__module__ = "flhstream.integrations"


class Refusal(ValueError):
    """A row that changes nothing, with the counter that it adds to."""

    def __init__(self, reason: str, counter: str) -> None:
        super().__init__(reason)
        self.counter = counter


class Aside(NamedTuple):
    """A value for another output than the predictions."""

    tag: str
    value: Any
    stamp: int | None = None
    """The engine's timestamp for it; None to leave that to the engine."""


class Tally(defaultdict[str, int]):
    """Counts that have yet to be added to the engine's metrics, which cost too much for a row."""

    def __init__(self) -> None:
        super().__init__(int)

    def late(self, record: Any) -> Aside:
        self[LATE] += 1
        return Aside(LATE, record)

    def failed(self, record: Any, reason: object) -> Aside:
        self[ERRORS] += 1
        if isinstance(reason, Refusal):
            self[reason.counter] += 1
        return Aside(ERRORS, Failure(record, str(reason)))

    def drain(self) -> list[tuple[str, int]]:
        counts = [(name, amount) for name, amount in self.items() if amount]
        self.clear()
        return counts


# The fields of each output where it is rows with a schema. The key's come first.
FIELDS: dict[str, dict[str, Any]] = {
    PREDICTIONS: get_type_hints(CountedPrediction),
    JOINED: get_type_hints(CountedPrediction),
    LATE: {"record": str},
    ERRORS: {"record": str, "reason": str},
    MODELS: {"model": bytes},
}


def values_of(tag: str, value: Any) -> Sequence[Any]:
    """An output's value, as its `FIELDS`."""
    if tag == ERRORS:
        return _as_text(value.record), value.reason
    return (_as_text(value),) if tag == LATE else (value,) if tag == MODELS else value


def _as_text(record: Any) -> str:
    """JSON, if it can be."""

    def plain(value: Any) -> Any:
        if dataclasses.is_dataclass(value) and not isinstance(value, type):
            return as_mapping(value)
        for method in ("_asdict", "as_dict", "item"):
            if hasattr(value, method):
                return getattr(value, method)()
        return str(value)

    try:
        return json.dumps(plain(record) if hasattr(record, "_asdict") else record, default=plain)
    except (TypeError, ValueError):
        return repr(record)
