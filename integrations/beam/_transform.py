"""The public transform: keys, windows, and the choice between the batch and streaming paths."""

from collections.abc import Iterator, Sequence
from typing import Any

import apache_beam as beam
from apache_beam import typehints
from apache_beam.transforms.window import GlobalWindows, SlidingWindows

from ._bounded import PlayKey
from ._dofn import FLHDoFn, InArrivalOrder, InArrivalOrderWithTimestamp
from ._job import Job
from ._reading import CheckKey, Read, ReadWithTimestamp, plain_key
from ._results import ERRORS, LATE, MODELS, Outputs, Prediction

_DONE = "done"


def _newest_copy(
    element: Any,
    period: Any,
    timestamp: Any = beam.DoFn.TimestampParam,
    window: Any = beam.DoFn.WindowParam,
) -> Iterator[Any]:
    """Sliding windows hold a row several times, and it must be learned once."""
    if timestamp - window.start < period:
        yield element


class PredictAndLearn(beam.PTransform[Any, Any]):
    """Predicts and then learns each (key, record), with one model for each key.

    A record is a dict, a `beam.Row` or a NamedTuple. A row without a label is only predicted. The
    result has four collections, all in the global window:

    - `predictions`: (key, Prediction), one for each target of a row;
    - `late`: (key, record), for rows no newer than one that the key has already learned;
    - `errors`: (key, Failure), for rows that cannot be used;
    - `models`: with `output_models`, (key, bytes) when the input ends or the key expires.

    Parameters
    ----------
    features
        The fields to predict from. With none, each target is tracked as a series.
    target
        The field to predict, or a list of them.
    timestamp
        The field with the row's time: ISO text, a datetime or epoch seconds. By default the
        element's timestamp is used.
    model
        A flhstream model that each key starts as a copy of. By default a `Regressor`, or a
        `Tracker` if there are no features.
    order
        "event_time" learns a key's rows in time order. "arrival" learns each as it comes.
    allowed_lateness
        Seconds that a row waits after the watermark has passed it, for earlier rows to come.
    expiry
        Seconds of event time without a row, after which a key's model is dropped.
    weight
        The field with the row's sample weight.
    row_id
        A field that is copied to `Prediction.row_id`, as text.
    output_models
        Whether to put out each key's model.
    initial_models
        A collection of (key, bytes) to start from, such as another job's `models`.
    """

    def __init__(
        self,
        features: Sequence[str] = (),
        target: str | Sequence[str] = (),
        timestamp: str | None = None,
        *,
        model: Any = None,
        order: str = "event_time",
        allowed_lateness: Any = 0,
        expiry: Any = None,
        weight: str | None = None,
        row_id: str | None = None,
        output_models: bool = False,
        initial_models: Any = None,
    ) -> None:
        super().__init__()
        self._dofn = FLHDoFn(
            features,
            target,
            timestamp,
            model=model,
            order=order,
            allowed_lateness=allowed_lateness,
            expiry=expiry,
            weight=weight,
            row_id=row_id,
            output_models=output_models,
        )
        if not isinstance(initial_models, beam.PCollection | None):
            raise ValueError("initial_models must be a PCollection of (key, bytes).")
        self._initial_models = initial_models

    # The step names below are part of the saved-state format: a runner finds state by them.
    def expand(self, records: Any) -> Any:
        job, initial = self._dofn._job, self._initial_models
        sorts = records.is_bounded and job.ordered
        key_type, errors = _key_type(records.element_type), []
        records = _in_global_window(records)
        if key_type is Any:  # otherwise the key's own coder makes equal keys equal
            checked = records | "CheckKeys" >> beam.ParDo(CheckKey()).with_outputs(
                ERRORS, main="main"
            )
            records, errors = _typed(checked.main, Any, Any), [checked[ERRORS]]
        if initial is not None:
            initial |= "ModelKeys" >> beam.MapTuple(lambda key, data: (plain_key(key), bytes(data)))
            _typed(initial, key_type, bytes)

        if sorts:
            records, unread = _grouped(records, job, initial, key_type)
            errors.append(unread)
            step = beam.ParDo(PlayKey(job))
        else:
            side = {} if initial is None else {"initial_models": beam.pvalue.AsMultiMap(initial)}
            step = beam.ParDo(self._stateful(job), **side)
        played = records | "Learn" >> step.with_outputs(LATE, ERRORS, MODELS, _DONE, main="main")
        predictions = _typed(played.main, key_type, Prediction)
        return Outputs(
            _held_until(played[_DONE], predictions) if sorts else predictions,
            played[LATE],
            (*errors, played[ERRORS]) | "Errors" >> beam.Flatten(),
            _typed(played[MODELS], key_type, bytes) if job.output_models else None,
        )

    def _stateful(self, job: Job) -> beam.DoFn:
        if job.ordered or job.expiry or job.output_models:
            return self._dofn
        return InArrivalOrder(job) if job.timestamp else InArrivalOrderWithTimestamp(job)


def _grouped(records: Any, job: Job, initial: Any, key_type: Any) -> tuple[Any, Any]:
    """Each key's packed rows with its initial models, and the records that could not be read."""
    reader = (Read if job.timestamp else ReadWithTimestamp)(job, keeps_record=initial is not None)
    read = records | "Read" >> beam.ParDo(reader).with_outputs(ERRORS, main="main")
    rows = _typed(read.main, key_type, Any)
    if initial is not None:
        marked = _typed(initial | "Mark" >> beam.Map(PlayKey.mark_model), key_type, Any)
        rows = _typed((rows, marked) | "WithModels" >> beam.Flatten(), key_type, Any)
    return rows | "Group" >> beam.GroupByKey(), read[ERRORS]


def _held_until(done: Any, predictions: Any) -> Any:
    """Keep the watermark from moving until `done`, an empty collection, is complete.

    A group is played at the end of time, and its predictions go back to their rows' own times. On
    a runner that keeps a watermark in batch, they would be late downstream. An element that waits
    for a side input holds the watermark, and costs far less than a timestamp combiner.
    """
    hold = (
        predictions.pipeline
        | "Start" >> beam.Impulse()
        | "Hold" >> beam.FlatMap(lambda *_: [], beam.pvalue.AsIter(done))
    )
    hold.element_type = predictions.element_type
    held = (predictions, hold) | "Held" >> beam.Flatten()
    held.element_type = predictions.element_type
    return held


def _in_global_window(records: Any) -> Any:
    """Beam keeps state for each window, so any other would reset the models."""
    windowing = records.windowing
    if isinstance(windowing.windowfn, SlidingWindows):
        records |= "OneCopy" >> beam.FlatMap(_newest_copy, windowing.windowfn.period)
    if not windowing.is_default():
        records |= "GlobalWindow" >> beam.WindowInto(GlobalWindows())
    return records


def _key_type(element_type: Any) -> Any:
    parts = list(getattr(element_type, "tuple_types", ()))
    return parts[0] if len(parts) == 2 and parts[0] in (str, int, bytes) else Any


def _typed(pairs: Any, key_type: Any, value_type: Any) -> Any:
    pairs.element_type = typehints.Tuple[key_type, value_type]
    return pairs
