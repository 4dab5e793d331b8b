"""The public transform, and its choice between the batch and streaming paths."""

from collections.abc import Mapping, Sequence
from typing import Any

import apache_beam as beam
from apache_beam.transforms.window import TimestampedValue
from apache_beam.utils.timestamp import MIN_TIMESTAMP

from flhstream._streams.job import tables
from flhstream._streams.job.outputs import ERRORS, JOINED, LATE, MODELS, Outputs
from flhstream._streams.job.settings import CACHE_BYTES, MOST_PENDING, Job, field_names

from . import _keys, _models, _rows, _upstream
from ._bounded import PlayKey, PlayShard
from ._dofn import InArrivalOrder, InitialModel, ShardsInArrivalOrder, ShardsWithTimers, WithTimers
from ._keys import typed
from ._parcels import Read, ReadWithTimestamp
from ._results import OutputsWithoutJoined, Unblock

_DONE = "done"


class PredictAndLearn(beam.PTransform[Any, Any]):
    """Predicts and then learns each (key, record), with one model for each key.

    A record is a dict, a `beam.Row`, a NamedTuple or a dataclass. A row without a label is only
    predicted. The result has these collections, all in the global window:

    - `predictions`: (key, Prediction), one for each target of a row;
    - `late`: (key, record), for rows older than one that the key has already learned;
    - `errors`: (key, Failure), for rows that cannot be used;
    - `models`: with `output_models`, (key, bytes) when the input ends or the key expires;
    - `joined`: with `label_wait`, (key, Prediction) again, once its label has come.

    Parameters
    ----------
    features
        The fields to predict from, such as "price" or "shop.size". With none,
        each target is tracked as a series.
    target
        The field to predict, or a list of them.
    timestamp
        The field with the row's time: ISO text, a datetime or a number since the epoch. By default
        the element's timestamp is used.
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
        The field with the row's id. It is copied to `Prediction.row_id` as text, and a row that is
        delivered twice is learned once.
    output_models
        Whether to put out each key's model.
    initial_models
        A collection of (key, bytes) to start from, such as another job's `models`; a `Keyed`; or
        the path of a saved `Keyed`, or of Parquet files of `models`. It may also be a named input.
    key
        The field with the key, or a list of them. The input is then records without keys, and each
        output is rows with a schema. If the input is typed as tables, the predictions are tables.
    categories
        The features that are categories, such as text or numeric codes.
    label_wait
        Seconds that a request, which is answered at once, waits for a label with its `row_id`.
    time_unit
        "s", "ms", "us" or "ns", for a time field of numbers. By default their size decides.
    output_n_rows
        Whether predictions also say how many rows their model has learned. With `key` they do.
    max_pending
        How many requests of one key may wait for their labels. Past that, a sample of them do.
    cache_bytes
        The memory in which a worker keeps keys open between bundles.
    share
        Whether keys learn from each other; or the field that names a key's group, within which
        they do. It adds a second step, and can be turned on in a running job.
    share_shards
        Into how many parts each group is split, by a hash of the key. One worker plays a part, and
        keys learn only within theirs. Allow a part 10,000 keys; past 20,000 it forgets the idlest.
        With large bundles on FnApiRunner, one plays over 20,000 rows a second.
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
        key: str | Sequence[str] | None = None,
        categories: str | Sequence[str] | None = None,
        label_wait: Any = None,
        time_unit: str | None = None,
        output_n_rows: bool = False,
        max_pending: int = MOST_PENDING,
        cache_bytes: int = CACHE_BYTES,
        share: bool | str = False,
        share_shards: int = 1,
    ) -> None:
        super().__init__()
        self._key = field_names(key, "key")
        self._job = Job(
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
            categories=categories,
            label_wait=label_wait,
            time_unit=time_unit,
            output_n_rows=output_n_rows or bool(self._key),
            max_pending=max_pending,
            cache_bytes=cache_bytes,
            share=share,
            share_shards=share_shards,
            awaits_models=initial_models is not None,
        )
        if not isinstance(initial_models, beam.PCollection | Mapping | str | bytes | None):
            raise ValueError(
                "initial_models must be a PCollection of (key, bytes), a Keyed, or a file's path."
            )
        self._initial_models = initial_models

    # The step names below are part of the saved-state format: a runner finds state by them.
    def expand(self, records: Any) -> Any:
        job, (records, initial) = self._job, _models.among_inputs(records, self._initial_models)
        if initial is not None and not job.awaits_models:
            job = job.awaiting_models()
        sorts, input_type = job.ordered and _upstream.is_bounded(records), records.element_type
        fields = _rows.key_fields(job, self._key, input_type) if self._key else None
        key_type = _rows.key_type(fields) if fields else _keys.key_type(input_type)
        has_tables = bool(fields and tables.kind_of(input_type))
        if initial is not None:
            initial = typed(_models.as_pairs(records.pipeline, initial, fields), key_type, bytes)

        forwards_errors = not sorts and key_type in _keys.PLAIN_TYPES
        reader = (Read if sorts and job.timestamp else ReadWithTimestamp)(
            job,
            fields or _keys.KeyChecker(key_type),
            needs_time=sorts or job.waits,
            keeps_records=not sorts or initial is not None,
            spare_key=key_type() if forwards_errors else None,
        )
        records = _upstream.in_global_window(records)
        unread = [] if forwards_errors else [ERRORS]
        read = records | "Read" >> beam.ParDo(reader).with_outputs(*unread, main="main")
        parcels = typed(read.main, key_type, Any)
        if sorts:
            parcels = _grouped(parcels, initial, key_type)
        elif initial is not None:
            parcels = _after_models(parcels, initial, key_type)
        stateful = WithTimers if job.needs_timers else InArrivalOrder
        names = _keys.key_names(key_type)
        step = beam.ParDo(PlayKey(job, names) if sorts else stateful(job, has_tables, names))
        # Beam charges each bundle for every output, also one that stays empty.
        wanted = {MODELS: job.output_models, _DONE: sorts, JOINED: job.label_wait}
        tags = list(filter(wanted.get, wanted))
        own_tags = LATE, ERRORS, *([] if job.shares else tags)
        # FnApiRunner would fuse two steps with timers, and give each the other's. A Flatten with an
        # empty collection keeps them apart, and is no shuffle on other runners.
        apart = [_DONE] if job.shares and job.shards_need_timers and not sorts else []
        played = learned = parcels | "Learn" >> step.with_outputs(*own_tags, *apart, main="main")
        if job.shares:
            events = typed(learned.main, str, bytes)
            if sorts:
                events = events | "Shards" >> beam.GroupByKey()
            elif apart:
                both = events, typed(learned[_DONE], str, bytes)
                events = typed(both | "Shards" >> beam.Flatten(), str, bytes)
            shards = ShardsWithTimers if job.shards_need_timers else ShardsInArrivalOrder
            step = beam.ParDo(PlayShard(job, names) if sorts else shards(job, has_tables, names))
            played = events | "Share" >> step.with_outputs(*tags, main="main")

        def timed(pairs: Any, value_type: Any, label: str) -> Any:
            typed(pairs, key_type, value_type)
            return _held_until(played[_DONE], pairs, label) if sorts else pairs

        predictions = timed(played.main, Any if sorts or has_tables else job.prediction_type, "")
        if sorts and not has_tables:
            predictions = predictions | "Predictions" >> beam.ParDo(Unblock(job))
            typed(predictions, key_type, job.prediction_type)
        errors = learned[ERRORS]
        if not forwards_errors:
            errors = (read[ERRORS], errors) | "Errors" >> beam.Flatten()
        found = (
            predictions,
            learned[LATE],
            errors,
            typed(played[MODELS], key_type, bytes) if job.output_models else None,
        )
        outputs = (
            Outputs(*found, timed(played[JOINED], job.prediction_type, " joined"))
            if job.label_wait
            else OutputsWithoutJoined(*found)
        )
        return _rows.as_rows(outputs, job, fields, input_type) if fields else outputs


def _grouped(parcels: Any, initial: Any, key_type: Any) -> Any:
    """Each key's parcels, and its initial models among them."""
    if initial is not None:
        marked = typed(initial | "Mark" >> beam.Map(lambda pair: pair), key_type, Any)
        parcels = typed((parcels, marked) | "WithModels" >> beam.Flatten(), key_type, Any)
    return parcels | "Group" >> beam.GroupByKey()


def _first_of_all(pair: tuple[Any, bytes]) -> Any:
    return TimestampedValue((pair[0], InitialModel(pair[1])), MIN_TIMESTAMP)


def _after_models(records: Any, initial: Any, key_type: Any) -> Any:
    """Send each initial model to its key's state, and hold the rows back until all are on the way.

    The models go through the shuffle as rows do, so there may be any number of them.
    """
    models = _upstream.in_global_window(initial) | "Mark" >> beam.Map(_first_of_all)
    done = typed(models, key_type, Any) | "Marked" >> beam.FlatMap(lambda _: [])
    rows = records | "Wait" >> beam.Map(lambda pair, _: pair, beam.pvalue.AsIter(done))
    both = (models, typed(rows, key_type, Any)) | "WithModels" >> beam.Flatten()
    return typed(both, key_type, Any)


def _held_until(done: Any, predictions: Any, label: str) -> Any:
    """Keep the watermark from moving until `done`, an empty collection, is complete.

    A group is played at the end of time, and its predictions go back to their rows' own times. On
    a runner that keeps a watermark in batch, they would be late downstream. An element that waits
    for a side input holds the watermark, and costs far less than a timestamp combiner.
    """
    hold = (
        predictions.pipeline
        | f"Start{label}" >> beam.Impulse()
        | f"Hold{label}" >> beam.FlatMap(lambda *_: [], beam.pvalue.AsIter(done))
    )
    hold.element_type = predictions.element_type
    held = (predictions, hold) | f"Held{label}" >> beam.Flatten()
    held.element_type = predictions.element_type
    return held
