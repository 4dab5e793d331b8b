"""Outputs and counts, in Beam's terms."""

from collections.abc import Iterable
from functools import cache
from itertools import repeat
from typing import Any, NamedTuple

import apache_beam as beam
from apache_beam.metrics import Metrics
from apache_beam.pvalue import TaggedOutput
from apache_beam.transforms.window import GlobalWindow
from apache_beam.utils import windowed_value

from flhstream._streams.job.outputs import Aside, CountedPrediction, Prediction, Tally
from flhstream._streams.job.outputs import Failure as Failure  # early pickles look for it here
from flhstream._streams.job.settings import Job
from flhstream._streams.rows.compiled import Predicted

_GLOBAL = (GlobalWindow(),)

beam.coders.registry.register_coder(Prediction, beam.coders.RowCoder)
beam.coders.registry.register_coder(CountedPrediction, beam.coders.RowCoder)


class OutputsWithoutJoined(NamedTuple):
    """Programs unpack these four, so `joined` is added only for a job that has it."""

    predictions: Any
    late: Any
    errors: Any
    models: Any


def at(value: Any, stamp: int) -> Any:
    return windowed_value.create(value, stamp, _GLOBAL)


def keyed(job: Job, key: Any, outputs: Iterable[Any], as_blocks: bool = False) -> list[Any]:
    """With `as_blocks`, a block of predictions stays one element, which any coder takes."""
    found: list[Any] = []
    for out in outputs:
        if type(out) is Aside:
            found.append(_tagged(key, out))
        elif as_blocks:
            pair = key, (out.data, out.ids, out.stamps)
            found.append(at(pair, min(out.stamps)) if out.stamps else pair)
        else:
            pairs = zip(repeat(key), out.each(job.prediction_type, job.targets))
            if (stamps := out.stamps) and len(job.targets) > 1:
                stamps = [stamp for stamp in stamps for _ in job.targets]
            found += map(windowed_value.create, pairs, stamps, repeat(_GLOBAL)) if stamps else pairs
    return found


class Unblock(beam.DoFn):
    """From blocks of predictions to each one."""

    def __init__(self, job: Job) -> None:
        self._job = job

    def process(self, pair: tuple[Any, Any]) -> list[Any]:
        return keyed(self._job, pair[0], [Predicted(*pair[1])])


def _tagged(key: Any, aside: Aside) -> Any:
    pair = key, aside.value
    return TaggedOutput(aside.tag, pair if aside.stamp is None else at(pair, aside.stamp))


@cache
def _counter(name: str) -> Any:
    return Metrics.counter("flhstream", name)


def report(tally: Tally) -> None:
    for name, amount in tally.drain():
        _counter(name).inc(amount)


def failed(key: Any, record: Any, reason: object) -> list[Any]:
    outputs = [_tagged(key, (tally := Tally()).failed(record, reason))]
    report(tally)
    return outputs
