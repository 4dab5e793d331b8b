"""The public function, which adds the operator to a job."""

from collections.abc import Mapping, Sequence
from typing import Any

from pyflink.common import Types, WatermarkStrategy
from pyflink.datastream import DataStream, OutputTag

from flhstream import Keyed
from flhstream._streams.job.outputs import ERRORS, JOINED, LATE, MODELS, PREDICTIONS, Outputs
from flhstream._streams.job.settings import Job, field_names

from . import _java
from ._function import PARCEL_FIELDS, OfRows, OfRowsAndModels, OfShards
from ._types import Keys


def predict_and_learn(
    stream: Any,
    features: Sequence[str] = (),
    target: str | Sequence[str] = (),
    timestamp: str | None = None,
    *,
    key: str | Sequence[str] | None = None,
    initial_models: Any = None,
    uid: str = "flhstream",
    **settings: Any,
) -> Outputs:
    """Predict and then learn each row of a DataStream, with one model for each key.

    The elements are (key, record) pairs, or with `key` records. A record is a dict, a dataclass or
    a Row with names. The result has the streams `predictions`, `late`, `errors`, `models` (None
    without `output_models`) and `joined` (None without `label_wait`). Each is of typed Rows.

    Parameters
    ----------
    initial_models
        A bounded DataStream of (key, bytes) to start from, another job's `models`, or a `Keyed`.
    uid
        The operator's id, by which a savepoint finds its state. Each call in a job needs its own.
    features, target, timestamp, key, **settings
        As in Beam's `PredictAndLearn`: model, order, allowed_lateness, expiry, weight, row_id,
        output_models, categories, label_wait, time_unit, max_pending, cache_bytes, share and
        share_shards.
    """
    if not isinstance(stream, DataStream):
        raise ValueError("stream must be a DataStream.")
    if not isinstance(initial_models, DataStream | Mapping | None):
        raise ValueError("initial_models must be a DataStream of (key, bytes), or a Keyed.")
    if isinstance(initial_models, Mapping) and not initial_models:
        initial_models = None
    settings["output_n_rows"] = True
    job = Job(features, target, timestamp, **settings, awaits_models=initial_models is not None)
    stream = getattr(stream, "_origin_stream", stream)  # of a KeyedStream
    keys = Keys(field_names(key, "key"), stream.get_type())
    wanted = [LATE, ERRORS, *[MODELS] * job.output_models, *[JOINED] * bool(job.label_wait)]
    tags = {tag: OutputTag(f"{uid} {tag}", keys.type_info(tag)) for tag in wanted}

    function: Any
    if initial_models is None:
        keyed, function = stream.key_by(keys.name_of_row, Types.STRING()), OfRows
    else:
        models = _named_models(stream, initial_models, keys)
        keyed = stream.connect(models).key_by(
            keys.name_of_row, lambda pair: pair[0], Types.STRING()
        )
        function = OfRowsAndModels
    asides: dict[str, Any] = {}

    def step(keyed: Any, host: Any, own: list[str], kind: Any, uid: str, has_timers: bool) -> Any:
        played = keyed.process(host(job, keys, {tag: tags[tag] for tag in own}), kind)
        played = played.uid(uid).name(uid)
        asides.update((tag, played.get_side_output(tags[tag])) for tag in own)
        return _java.with_timers_in_checkpoints(played, uid) if has_timers else played

    predictions = keys.type_info(PREDICTIONS)
    if job.shares:
        parcels = Types.ROW_NAMED(
            PARCEL_FIELDS, [Types.STRING(), Types.PRIMITIVE_ARRAY(Types.BYTE())]
        )
        sent = step(keyed, function, [LATE, ERRORS], parcels, uid, job.needs_timers)
        shards, has_timers = sent.key_by(_shard_of, Types.STRING()), job.shards_need_timers
        played = step(shards, OfShards, wanted[2:], predictions, f"{uid} share", has_timers)
    else:
        played = step(keyed, function, wanted, predictions, uid, job.needs_timers)
    return Outputs(played, *map(asides.get, (LATE, ERRORS, MODELS, JOINED)))


def _shard_of(parcel: Any) -> str:
    return parcel[0]  # type: ignore[no-any-return]


def _named_models(stream: Any, models: Any, keys: Keys) -> Any:
    """As (the key's name, bytes). They hold the operator's watermark back until they are all in."""
    if isinstance(models, Mapping):
        items = [models] if isinstance(models, Keyed) else models.items()
        pairs = [pair for item in items for pair in keys.named_models(item)]
        named = stream.get_execution_environment().from_collection(pairs)
    else:
        named = models.flat_map(keys.named_models)
    return _java.idle_at_the_end(
        named.assign_timestamps_and_watermarks(WatermarkStrategy.no_watermarks())
    )
