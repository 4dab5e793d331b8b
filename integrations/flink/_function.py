"""The keyed function, which hosts each key's life."""

import logging
from typing import Any

from pyflink.common import Row, Types
from pyflink.datastream import KeyedCoProcessFunction, KeyedProcessFunction
from pyflink.datastream.state import ListStateDescriptor

from flhstream._streams.group import events
from flhstream._streams.group.life import ShardLife
from flhstream._streams.job.event_time import END, NO_TIME
from flhstream._streams.job.outputs import PREDICTIONS, Aside, Tally
from flhstream._streams.job.reading import Reader, refuse_retraction
from flhstream._streams.job.settings import Job
from flhstream._streams.key.life import Life
from flhstream._streams.state.cache import Cache
from flhstream._streams.state.log import SPARE_CHANGES, Log

from ._types import NO_KEY, Keys

_STATE = "flhstream"  # part of the saved-state format
_ROWS_BEFORE_WARNING = 100_000
_BLANK_ROW = vars(Row())
_KEY_NAMES = events.KeyNames()
PARCEL_FIELDS = ["shard", "parcel"]


def _micros(milliseconds: int | None) -> int:
    micros = NO_TIME if milliseconds is None else milliseconds * 1000
    return micros if NO_TIME < micros < END else NO_TIME if micros < 0 else END


def _row(names: list[str], values: list[Any]) -> Row:
    """Row's constructor sets each attribute through a Python call, and costs more than a model."""
    row = Row.__new__(Row)
    vars(row).update(_BLANK_ROW, _fields=names, _values=values)
    return row


class _Host:
    def __init__(self, job: Job, keys: Keys, tags: dict[str, Any]) -> None:
        self._job, self._keys, self._tags = job, keys, tags

    def open(self, runtime_context: Any) -> None:
        # Every change goes to Flink's state at once, so a checkpoint has it. The open keys belong
        # to this instance, which Flink replaces whenever it restores one.
        self._open: Cache[tuple[Life, Log]] = Cache(self._job.cache_bytes)
        if ".embedded." in type(runtime_context).__module__:
            # It gives one thread several of Python's thread states, so taking the GIL can deadlock.
            raise ValueError(
                "flhstream cannot run in thread mode. Set python.execution-mode: process."
            )
        self._state = runtime_context.get_list_state(
            ListStateDescriptor(_STATE, Types.PRIMITIVE_ARRAY(Types.BYTE()))
        )
        metrics = runtime_context.get_metrics_group()  # None if they are turned off
        self._metrics = metrics and metrics.add_group("flhstream")
        self._counters: dict[str, Any] = {}
        self._reader, self._tally = Reader(self._job, self._job.waits), Tally()
        self._names = {
            tag: [name for name, _ in self._keys.fields.fields(tag)]
            for tag in (PREDICTIONS, *self._tags)
        }
        self._rows_without_watermark = 0

    def process_element(self, element: Any, context: Any) -> list[Any]:
        name, stamp = context.get_current_key(), _micros(context.timestamp())
        record = element[1] if self._keys.are_paired and name != NO_KEY else element
        try:
            if name == NO_KEY:
                self._keys.key_of(element)
            if type(element) is Row:
                refuse_retraction(element)
            packed = self._reader.pack(record, stamp)
            group = self._reader.group_of(record) if self._job.group_field else None
            rows = [packed], [stamp], [record].__getitem__, group
        except ValueError as error:
            key = None if name == NO_KEY else self._keys.key_named(name)
            return self._rows(key, [self._tally.failed(record, error)])
        life, log = self._open.get(name) or self._opened(name)
        if not self._job.needs_timers:
            return self._hand_on(name, life, log, life.receive(*rows), context)
        outputs, gate = [], None
        if _micros(context.timer_service().current_watermark()) == NO_TIME:
            self._count_row_without_watermark()
            # The initial models have no watermarks, so they are in once the watermark has moved.
            gate = max(stamp - 2000, NO_TIME) if self._job.awaits_models else None
        elif not self._job.waits:
            outputs = life.open_gate()
        outputs += life.receive(*rows, gate=gate)
        return self._hand_on(name, life, log, outputs, context)

    def on_timer(self, time: int, context: Any) -> list[Any]:
        name = context.get_current_key()
        life, log = self._open.get(name) or self._opened(name)
        outputs = life.on_timer(_micros(time), _micros(context.timer_service().current_watermark()))
        return self._hand_on(name, life, log, outputs, context)

    def _opened(self, name: str) -> tuple[Life, Log]:
        log = Log(self._state.get())
        life = self._new_life(name, log)
        life.set_timers_again()  # a checkpoint of version 0.1.0 can lack them
        life.open_model()
        self._open.put(name, (life, log), life.size())
        return life, log

    def _new_life(self, name: str, log: Log) -> Any:
        key = self._keys.key_named(name)
        return Life(self._job, key, log.cells, self._tally, has_named_timers=False)

    def _elements(self, life: Any, outputs: list[Any]) -> list[Any]:
        if self._job.shares:
            outputs = events.sent_on(self._job, _KEY_NAMES, life.key, life.group, outputs)
        return self._rows(life.key, outputs)

    def _hand_on(
        self, name: str, life: Life, log: Log, outputs: list[Any], context: Any
    ) -> list[Any]:
        if log.length > SPARE_CHANGES and log.is_long():
            life.take_snapshot()
        is_new = not log.length
        restarts, changes = log.take_changes()
        if restarts:
            self._state.clear()
        if restarts or is_new or not log.length % 256:  # its size has changed
            self._open.put(name, (life, log), life.size())
        if changes:
            self._state.add(changes)
        while life.timers:
            context.timer_service().register_event_time_timer(life.timers.popitem()[1] // 1000)
        return self._elements(life, outputs) if outputs or self._tally else outputs

    def _report(self) -> None:
        for name, amount in self._tally.items() if self._metrics else ():
            if name not in self._counters:
                self._counters[name] = self._metrics.counter(name)
            self._counters[name].inc(amount)
        self._tally.clear()

    def _rows(self, key: Any, outputs: list[Any]) -> list[Any]:
        if self._tally:
            self._report()
        rows: list[Any] = []
        for output in outputs:
            if type(output) is Aside:
                fields = self._keys.fields.row(key, output.tag, output.value)
                rows.append((self._tags[output.tag], _row(self._names[output.tag], [*fields])))
                continue
            if type(output) is events.Parcel:
                rows.append(_row(PARCEL_FIELDS, [output.shard, output.data]))
                continue
            parts = key if type(key) is tuple else (key,)
            for values in output.each(tuple, self._job.targets):
                rows.append(_row(self._names[PREDICTIONS], [*parts, *values]))
        return rows

    def _count_row_without_watermark(self) -> None:
        self._rows_without_watermark += 1
        if self._rows_without_watermark == _ROWS_BEFORE_WARNING:
            logging.getLogger("flhstream").warning(
                "No watermark has come yet, so no waiting row is released and nothing expires. "
                "Give the source a WatermarkStrategy."
            )


class OfRows(_Host, KeyedProcessFunction):
    pass


class OfRowsAndModels(_Host, KeyedCoProcessFunction):
    process_element1 = _Host.process_element

    def process_element2(self, element: Any, context: Any) -> list[Any]:
        """An initial model, as (the key's name, bytes)."""
        name = context.get_current_key()
        life, log = self._open.get(name) or self._opened(name)
        return self._hand_on(name, life, log, life.start_from(bytes(element[1])), context)


class OfShards(_Host, KeyedProcessFunction):
    """The second step of a job that shares. It takes rows of a shard's name and a parcel."""

    def process_element(self, element: Any, context: Any) -> list[Any]:
        name = context.get_current_key()
        life: Any
        life, log = self._open.get(name) or self._opened(name)
        stamp = _micros(context.timestamp()) if self._job.waits else NO_TIME
        return self._hand_on(name, life, log, life.receive(bytes(element[1]), stamp), context)

    def _new_life(self, name: str, log: Log) -> Any:
        return ShardLife(self._job, name, log.cells, self._tally, _KEY_NAMES)

    def _elements(self, life: Any, outputs: list[Any]) -> list[Any]:
        self._report()
        return [row for key, out in outputs for row in self._rows(key, [out])]
