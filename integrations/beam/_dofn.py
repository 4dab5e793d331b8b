"""The stateful DoFns, which host each key's life."""

import itertools
import os
from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any, NamedTuple

import apache_beam as beam
from apache_beam.coders import BytesCoder
from apache_beam.transforms.timeutil import TimeDomain
from apache_beam.transforms.userstate import (
    BagStateSpec,
    ReadModifyWriteStateSpec,
    TimerSpec,
    on_timer,
)
from apache_beam.transforms.window import GlobalWindow
from apache_beam.utils.timestamp import Timestamp

from flhstream._streams.group.events import KeyNames, Parcel, sent_on
from flhstream._streams.group.life import ShardLife
from flhstream._streams.job.event_time import NO_TIME
from flhstream._streams.job.outputs import Tally
from flhstream._streams.job.reading import Reader
from flhstream._streams.job.settings import CACHE_BYTES, MOST_PENDING, Job
from flhstream._streams.key.life import CLOSE, FLUSH, Life, Memory
from flhstream._streams.state.cache import Cache
from flhstream._streams.state.cells import Cells

from . import _results
from ._parcels import ToShards, opened

# These names and coders are part of the saved-state format.
_MODEL = BagStateSpec("model", BytesCoder())
_SCHEDULE = ReadModifyWriteStateSpec("schedule", BytesCoder())
_WAITING = BagStateSpec("waiting", BytesCoder())
_LATER = BagStateSpec("later", BytesCoder())
_FLUSH = TimerSpec(FLUSH, TimeDomain.WATERMARK)
_CLOSE = TimerSpec(CLOSE, TimeDomain.WATERMARK)

# A stream's bundle often holds one row, so a worker keeps keys open between bundles. Each is
# filed under a version that its bundle wrote to the key's schedule, and that is never used again.
# If the bundle fails, the runner's schedule lacks that version, and the key is read afresh.
_OPEN_KEYS: dict[int, Cache[Memory]] = {}  # by their size
_MOST_KEYS_IN_A_BUNDLE = 8192


class InitialModel(NamedTuple):
    """Comes in the place of a record."""

    data: bytes


class _Host(beam.DoFn):
    def __init__(self, job: Job, as_blocks: bool = False, names: KeyNames | None = None) -> None:
        self._job, self._as_blocks, self._names = job, as_blocks, names or KeyNames()

    def _new_life(self, key: Any, cells: Cells) -> Any:
        return Life(self._job, key, cells, self._tally)

    def _elements(self, life: Any, outputs: list[Any], stamp: int) -> list[Any]:
        """`stamp` is that of the element or the timer."""
        job, elements = self._job, []
        if not job.shares:
            return _results.keyed(job, life.key, outputs, self._as_blocks)
        for out in sent_on(job, self._names, life.key, life.group, outputs, stamp):
            if isinstance(out, Parcel):
                elements += self._to_shards.add(out)
            else:
                elements += _results.keyed(job, life.key, [out])
        return elements

    def setup(self) -> None:
        self._tally = Tally()
        self._cache = _OPEN_KEYS.setdefault(self._job.cache_bytes, Cache(self._job.cache_bytes))
        self._versions = itertools.count(int.from_bytes(os.urandom(15), "big"))
        self._lives: dict[int, Life] = {}

    def start_bundle(self) -> None:
        if not hasattr(self, "_lives"):
            self.setup()
        self._lives.clear()
        self._tally.clear()
        self._to_shards = ToShards()

    def finish_bundle(self) -> list[Any]:
        _results.report(self._tally)
        self._put_lives_away()
        return self._to_shards.release()

    def _put_lives_away(self) -> None:
        for life in self._lives.values():
            if life.plan and any(life.plan.version):
                self._cache.put(self._job.identity + life.plan.version, life.memory, life.size())
        self._lives.clear()

    def _life(self, key: Any, model: Any, schedule: Any, waiting: Any, later: Any) -> Any:
        """A bundle has one object for each cell, so its identity stands for the key."""
        if life := self._lives.get(id(model)):
            return life
        if len(self._lives) >= _MOST_KEYS_IN_A_BUNDLE:
            self._put_lives_away()
        life = self._new_life(key, Cells(model, schedule, waiting, later))
        life.version = next(self._versions).to_bytes(16, "big")
        if life.plan and (memory := self._cache.take(self._job.identity + life.plan.version)):
            life.memory = memory
        self._lives[id(model)] = life
        return life


class InArrivalOrder(_Host):
    """Takes parcels, in a job without timers. Beam charges for every parameter of `process`."""

    def process(
        self,
        element: tuple[Any, Any],
        model: Any = beam.DoFn.StateParam(_MODEL),
        schedule: Any = beam.DoFn.StateParam(_SCHEDULE),
    ) -> Iterable[Any]:
        key, parcel = element
        if type(parcel) is list:
            return _results.failed(*parcel)
        life = self._life(key, model, schedule, None, None)
        rows = opened(parcel)
        return self._elements(life, life.receive(*rows), rows[1][0])


class WithTimers(_Host):
    """Takes parcels and initial models."""

    def _rows_in(self, value: Any, stamp: Any) -> Any:
        return None if type(value) is list else opened(value)

    def process(
        self,
        element: tuple[Any, Any],
        timestamp: Any = beam.DoFn.TimestampParam,
        window: Any = beam.DoFn.WindowParam,
        model: Any = beam.DoFn.StateParam(_MODEL),
        schedule: Any = beam.DoFn.StateParam(_SCHEDULE),
        waiting: Any = beam.DoFn.StateParam(_WAITING),
        flush: Any = beam.DoFn.TimerParam(_FLUSH),
        close: Any = beam.DoFn.TimerParam(_CLOSE),
        later: Any = beam.DoFn.StateParam(_LATER),
        initial_models: Any = None,
    ) -> Iterable[Any]:
        key, value = element
        if not isinstance(window, GlobalWindow):
            raise ValueError(
                "Beam keeps state for each window, so windows would reset the model. Use "
                "PredictAndLearn, or put WindowInto(GlobalWindows()) before FLHDoFn."
            )
        if type(value) is InitialModel:
            life = self._life(key, model, schedule, waiting, later)
            return self._hand_on(life, life.start_from(value.data), timestamp, flush, close)
        try:
            rows = self._rows_in(value, timestamp)
        except ValueError as error:
            return _results.failed(key, value, error)
        if rows is None:
            return _results.failed(*value)
        life = self._life(key, model, schedule, waiting, later)
        outputs = life.receive(
            *rows,
            # Initial models are stamped at the start of time, so they are in once that has passed.
            gate=NO_TIME if self._job.awaits_models else None,
            initial_models=None if initial_models is None else partial(_look_up, initial_models),
        )
        return (
            self._hand_on(life, outputs, timestamp, flush, close) if outputs or life.timers else ()
        )

    @on_timer(_FLUSH)
    def on_flush(
        self,
        key: Any = beam.DoFn.KeyParam,
        now: Any = beam.DoFn.TimestampParam,
        model: Any = beam.DoFn.StateParam(_MODEL),
        schedule: Any = beam.DoFn.StateParam(_SCHEDULE),
        waiting: Any = beam.DoFn.StateParam(_WAITING),
        flush: Any = beam.DoFn.TimerParam(_FLUSH),
        close: Any = beam.DoFn.TimerParam(_CLOSE),
        later: Any = beam.DoFn.StateParam(_LATER),
    ) -> Iterable[Any]:
        life = self._life(key, model, schedule, waiting, later)
        return self._hand_on(life, life.on_flush(now.micros), now, flush, close)

    @on_timer(_CLOSE)
    def on_close(
        self,
        key: Any = beam.DoFn.KeyParam,
        now: Any = beam.DoFn.TimestampParam,
        model: Any = beam.DoFn.StateParam(_MODEL),
        schedule: Any = beam.DoFn.StateParam(_SCHEDULE),
        waiting: Any = beam.DoFn.StateParam(_WAITING),
        flush: Any = beam.DoFn.TimerParam(_FLUSH),
        close: Any = beam.DoFn.TimerParam(_CLOSE),
        later: Any = beam.DoFn.StateParam(_LATER),
    ) -> Iterable[Any]:
        life = self._life(key, model, schedule, waiting, later)
        return self._hand_on(life, life.on_close(now.micros), now, flush, close)

    def _hand_on(
        self, life: Life, outputs: list[Any], now: Any, flush: Any, close: Any
    ) -> list[Any]:
        while life.timers:
            name, time = life.timers.popitem()
            timer = flush if name == FLUSH else close
            if time == NO_TIME:
                timer.clear()
            else:
                timer.set(Timestamp(micros=time))
        return self._elements(life, outputs, now.micros)


class _OfShards(_Host):
    """The second step of a job that shares. It takes (shard, parcel)."""

    def _new_life(self, key: Any, cells: Cells) -> Any:
        return ShardLife(self._job, key, cells, self._tally, self._names)

    def _elements(self, life: Any, outputs: list[Any], stamp: int) -> list[Any]:
        job, as_blocks = self._job, self._as_blocks
        return [each for key, out in outputs for each in _results.keyed(job, key, [out], as_blocks)]


class ShardsInArrivalOrder(_OfShards):
    def process(
        self,
        element: tuple[str, bytes],
        model: Any = beam.DoFn.StateParam(_MODEL),
        schedule: Any = beam.DoFn.StateParam(_SCHEDULE),
    ) -> Iterable[Any]:
        life = self._life(element[0], model, schedule, None, None)
        return self._elements(life, life.receive(element[1], NO_TIME), NO_TIME)


class ShardsWithTimers(_OfShards, WithTimers):
    def process(  # type: ignore[override]
        self,
        element: tuple[str, bytes],
        timestamp: Any = beam.DoFn.TimestampParam,
        model: Any = beam.DoFn.StateParam(_MODEL),
        schedule: Any = beam.DoFn.StateParam(_SCHEDULE),
        waiting: Any = beam.DoFn.StateParam(_WAITING),
        flush: Any = beam.DoFn.TimerParam(_FLUSH),
        close: Any = beam.DoFn.TimerParam(_CLOSE),
        later: Any = beam.DoFn.StateParam(_LATER),
    ) -> Iterable[Any]:
        life = self._life(element[0], model, schedule, waiting, later)
        outputs = life.receive(element[1], timestamp.micros)
        return self._hand_on(life, outputs, timestamp, flush, close)


class FLHDoFn(WithTimers):
    """Predicts and then learns each (key, record), with one model for each key in Beam state.

    Most jobs want `PredictAndLearn`, which describes the arguments, and which also sees to keys,
    windows and bounded input. This DoFn needs input in the global window. Its main output is
    (key, Prediction), and its tagged outputs are "late", "errors", "models" and "joined". It takes
    a few thousand models at most as the side input `initial_models`, a dict or multimap of
    (key, bytes).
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
        categories: str | Sequence[str] | None = None,
        label_wait: Any = None,
        time_unit: str | None = None,
        output_n_rows: bool = False,
        max_pending: int = MOST_PENDING,
        cache_bytes: int = CACHE_BYTES,
    ) -> None:
        job = Job(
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
            output_n_rows=output_n_rows,
            max_pending=max_pending,
            cache_bytes=cache_bytes,
        )
        super().__init__(job)

    def setup(self) -> None:
        super().setup()
        self._reader = Reader(self._job, self._job.waits)

    def _rows_in(self, value: Any, stamp: Any) -> Any:
        return [self._reader.pack(value, stamp.micros)], [stamp.micros], [value].__getitem__


def _look_up(initial_models: Any, key: Any) -> list[bytes]:
    """In a side input that is a dict or a multimap."""
    try:
        saved = initial_models[key]
    except KeyError:
        return []
    return [saved] if isinstance(saved, bytes) else list(saved)
