"""What a job puts out, and the metrics that count it."""

from typing import Any, NamedTuple

import apache_beam as beam
from apache_beam.metrics import Metrics
from apache_beam.pvalue import TaggedOutput

LATE, ERRORS, MODELS = "late", "errors", "models"


class Prediction(NamedTuple):
    """One target of one row, predicted before the row was learned."""

    target: str
    time: float | None
    """In epoch seconds. None only in arrival order, for a row without a time."""
    predicted: float
    actual: float | None
    lower: float | None
    """The interval's ends are None for a model that has no interval, or has none yet."""
    upper: float | None
    row_id: str | None


beam.coders.registry.register_coder(Prediction, beam.coders.RowCoder)


class Failure(NamedTuple):
    """A row that could not be used. It did not touch the model."""

    record: Any
    reason: str


class Outputs(NamedTuple):
    predictions: Any
    late: Any
    errors: Any
    models: Any


def count(name: str, amount: int = 1) -> None:
    Metrics.counter("flhstream", name).inc(amount)


def late(key: Any, record: Any) -> Any:
    count(LATE)
    return TaggedOutput(LATE, (key, record))


def failed(key: Any, record: Any, reason: object) -> Any:
    count(ERRORS)
    return TaggedOutput(ERRORS, (key, Failure(record, str(reason))))


class Tally:
    """The counts that most rows add to. A metric costs too much to raise for each row."""

    def __init__(self) -> None:
        self.predicted = self.unlabelled = 0

    def report(self) -> None:
        for name, amount in vars(self).items():
            if amount:
                count(name, amount)
        self.predicted = self.unlabelled = 0
