"""Outputs and counts, in Beam's terms."""

from functools import cache
from typing import Any, NamedTuple

import apache_beam as beam
from apache_beam.metrics import Metrics
from apache_beam.pvalue import TaggedOutput

from flhstream._streams.job.outputs import Aside, CountedPrediction, Prediction, Tally
from flhstream._streams.job.outputs import Failure as Failure  # early pickles look for it here

beam.coders.registry.register_coder(Prediction, beam.coders.RowCoder)
beam.coders.registry.register_coder(CountedPrediction, beam.coders.RowCoder)


class OutputsWithoutJoined(NamedTuple):
    """Programs unpack these four, so `joined` is added only for a job that has it."""

    predictions: Any
    late: Any
    errors: Any
    models: Any


def keyed(key: Any, outputs: list[Any]) -> list[Any]:
    return [
        TaggedOutput(out.tag, (key, out.value)) if type(out) is Aside else (key, out)
        for out in outputs
    ]


@cache
def _counter(name: str) -> Any:
    return Metrics.counter("flhstream", name)


def report(tally: Tally) -> None:
    for name, amount in tally.drain():
        _counter(name).inc(amount)


def failed(key: Any, record: Any, reason: object) -> list[Any]:
    outputs = keyed(key, [(tally := Tally()).failed(record, reason)])
    report(tally)
    return outputs
