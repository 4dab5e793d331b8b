"""Event-time order for bounded input, which needs no state: group a key's rows and sort them."""

from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Any

import apache_beam as beam
from apache_beam.pvalue import TaggedOutput
from apache_beam.transforms.window import GlobalWindow
from apache_beam.utils import windowed_value

from flhstream._kernels.rows import unpack

from . import _results
from ._job import Job
from ._key_model import KeyModel

_GLOBAL = (GlobalWindow(),)


class PlayKey(beam.DoFn):
    """Takes lists of a key's packed rows or, with initial models, of (packed row, record)."""

    def __init__(self, job: Job) -> None:
        self._job = job

    @staticmethod
    def mark_model(element: tuple[Any, bytes]) -> tuple[Any, Any]:
        """An initial model travels with its key's rows, as (None, bytes)."""
        return element[0], [(None, element[1])]

    def process(self, element: tuple[Any, Iterable[Any]]) -> Iterator[Any]:
        job, key, rows = self._job, element[0], list(chain.from_iterable(element[1]))
        job.tally = _results.Tally()
        if isinstance(rows[0], bytes):
            model = KeyModel(job)
        else:
            model = KeyModel.latest(job, key, [data for row, data in rows if row is None])
            pairs, rows = [pair for pair in rows if pair[0] is not None], []
            for row, record in pairs:
                if unpack(row, *job.widths)[0] > model.learned_up_to:
                    rows.append(row)
                else:
                    yield _results.late(key, record)
        rows.sort()
        for time, output in model.play(key, rows, None):
            if type(output) is tuple:
                output = windowed_value.create(output, time, _GLOBAL)
            yield output
        job.tally.report()
        if job.output_models:
            yield TaggedOutput(_results.MODELS, (key, model.to_bytes()))
