"""The stateful DoFn."""

import struct
from bisect import bisect_right
from collections.abc import Iterable, Sequence
from typing import Any

import apache_beam as beam
from apache_beam.coders import BytesCoder
from apache_beam.pvalue import TaggedOutput
from apache_beam.transforms.timeutil import TimeDomain
from apache_beam.transforms.userstate import (
    BagStateSpec,
    ReadModifyWriteStateSpec,
    TimerSpec,
    on_timer,
)
from apache_beam.transforms.window import GlobalWindow
from apache_beam.utils.timestamp import Timestamp

from flhstream._kernels.rows import pack

from . import _results
from ._job import TIME_SIZE, Job, Row
from ._state import OpenCell, OpenCells, Schedule
from ._times import NO_TIME, just_after

# These names and coders are part of the saved-state format.
_MODEL = BagStateSpec("model", BytesCoder())
_SCHEDULE = ReadModifyWriteStateSpec("schedule", BytesCoder())
_WAITING = BagStateSpec("waiting", BytesCoder())
_FLUSH = TimerSpec("flush", TimeDomain.WATERMARK)
_CLOSE = TimerSpec("close", TimeDomain.WATERMARK)

_DUE = struct.Struct("<q")  # comes before each waiting row
_END: int = GlobalWindow().max_timestamp().micros
# A flush reads every waiting row. Past this many, the next waits for an eighth of them to be due,
# so that a backlog costs a constant number of reads for each row.
_SMALL_BACKLOG = 64


class _KeepsModels(beam.DoFn):
    def __init__(self, job: Job) -> None:
        self._job = job

    def start_bundle(self) -> None:
        self._job.tally = _results.Tally()
        self._cells = OpenCells(self._job)

    def finish_bundle(self) -> None:
        self._job.tally.report()
        self._cells = OpenCells(self._job)

    def _play_now(self, key: Any, row: Row, opened: OpenCell) -> list[Any]:
        """Like every path here, it writes its state before it hands any output on."""
        learned: list[bytes] = []
        outputs = opened.model.settle(key, pack(row), row, opened.model.predict(key, row), learned)
        if learned:
            opened.write(learned)
        return outputs


class InArrivalOrder(_KeepsModels):
    """FLHDoFn for a job without timers. Beam charges each row for every parameter of `process`."""

    def process(
        self,
        element: tuple[Any, Any],
        model: Any = beam.DoFn.StateParam(_MODEL),
        initial_models: Any = None,
        element_time: int = NO_TIME,
    ) -> Iterable[Any]:
        key, record = element
        try:
            row = self._job.read(record, element_time)
        except ValueError as error:
            return [_results.failed(key, record, error)]
        return self._play_now(key, row, self._cells.get(key, model, initial_models))


class InArrivalOrderWithTimestamp(InArrivalOrder):
    def process(  # type: ignore[override]
        self,
        element: tuple[Any, Any],
        model: Any = beam.DoFn.StateParam(_MODEL),
        stamped: Any = beam.DoFn.WindowedValueParam,
        initial_models: Any = None,
    ) -> Iterable[Any]:
        return super().process(element, model, initial_models, stamped.timestamp_micros)


class FLHDoFn(_KeepsModels):
    """Predicts and then learns each (key, record), with one model for each key in Beam state.

    Most jobs want `PredictAndLearn`, which describes the arguments, and which also sees to keys,
    windows and bounded input. This DoFn needs input in the global window. Its main output is
    (key, Prediction), and its tagged outputs are "late", "errors" and "models". It takes models
    to start from as the side input `initial_models`, a dict or multimap of (key, bytes).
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
    ) -> None:
        settings = order, allowed_lateness, expiry, weight, row_id, output_models
        super().__init__(Job(features, target, timestamp, model, *settings))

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
        initial_models: Any = None,
    ) -> Iterable[Any]:
        job, (key, record) = self._job, element
        if not isinstance(window, GlobalWindow):
            raise ValueError(
                "Beam keeps state for each window, so windows would reset the model. Use "
                "PredictAndLearn, or put WindowInto(GlobalWindows()) before FLHDoFn."
            )
        try:
            row = job.read(record, timestamp.micros)
        except ValueError as error:
            return [_results.failed(key, record, error)]

        if saved := schedule.read():
            plan = before = Schedule.from_bytes(job, key, saved)
        else:
            opened = self._cells.get(key, model, initial_models)
            opened.write([])
            plan, before = Schedule(opened.model.learned_up_to), None
            if job.output_models:
                close.set(Timestamp(micros=_END))

        # The watermark follows the elements' timestamps, which may be later than the time field.
        due = max(row[0], timestamp.micros)
        if not job.ordered:
            outputs = self._play_now(key, row, self._cells.get(key, model))
        elif row[0] <= plan.learned_up_to:
            outputs = [_results.late(key, record)]
        else:
            outputs, due = [], due + job.allowed_lateness
            waiting.add(_DUE.pack(due) + pack(row))
            if plan.next_flush == NO_TIME or just_after(due) < plan.next_flush:
                plan = plan._replace(next_flush=just_after(due))
                flush.set(_timer_after(due))
        if job.expiry and due > plan.last_due:
            plan = plan._replace(last_due=due)
            close.set(_timer_after(due + job.expiry))
        if plan != before:
            schedule.write(plan.to_bytes(job))
        return outputs

    @on_timer(_FLUSH)
    def on_flush(
        self,
        key: Any = beam.DoFn.KeyParam,
        now: Any = beam.DoFn.TimestampParam,
        model: Any = beam.DoFn.StateParam(_MODEL),
        schedule: Any = beam.DoFn.StateParam(_SCHEDULE),
        waiting: Any = beam.DoFn.StateParam(_WAITING),
        flush: Any = beam.DoFn.TimerParam(_FLUSH),
    ) -> Iterable[Any]:
        """Play the rows that are due. Outputs take the timer's time: their own would be late."""
        if not (saved := schedule.read()):
            return []
        plan = Schedule.from_bytes(self._job, key, saved)
        entries = _in_order(waiting)
        # A row that is due takes all the earlier ones with it, and those of its own time.
        times = [row[:TIME_SIZE] for row, _ in entries]
        ripe = [i for i, (_, due) in enumerate(entries) if due < now.micros or now.micros >= _END]
        count = bisect_right(times, times[ripe[-1]]) if ripe else 0
        opened = self._cells.get(key, model)
        outputs = self._play(key, entries[:count], opened)

        waiting.clear()
        for row, due in entries[count:]:
            waiting.add(_DUE.pack(due) + row)
        next_flush = NO_TIME
        if dues := sorted(due for _, due in entries[count:]):
            due = dues[len(dues) // 8 if len(dues) > _SMALL_BACKLOG else 0]
            next_flush = just_after(due)
            flush.set(_timer_after(due))
        plan = plan._replace(learned_up_to=opened.model.learned_up_to, next_flush=next_flush)
        schedule.write(plan.to_bytes(self._job))
        return outputs

    @on_timer(_CLOSE)
    def on_close(
        self,
        key: Any = beam.DoFn.KeyParam,
        now: Any = beam.DoFn.TimestampParam,
        model: Any = beam.DoFn.StateParam(_MODEL),
        schedule: Any = beam.DoFn.StateParam(_SCHEDULE),
        waiting: Any = beam.DoFn.StateParam(_WAITING),
    ) -> Iterable[Any]:
        """The key has expired or the input has ended. This may fire before the last flush."""
        if not schedule.read():
            return []
        opened = self._cells.get(key, model)
        outputs = self._play(key, _in_order(waiting), opened)
        if self._job.output_models:
            outputs.append(TaggedOutput(_results.MODELS, (key, opened.model.to_bytes())))
        if now.micros < _END:
            _results.count("expired")
        self._cells.clear(model)
        schedule.clear()
        waiting.clear()
        return outputs

    def _play(self, key: Any, entries: list[tuple[bytes, int]], opened: OpenCell) -> list[Any]:
        rows = [row for row, _ in entries]
        learned: list[bytes] = []
        outputs = [output for _, output in opened.model.play(key, rows, learned)]
        opened.write(learned)
        return outputs


def _in_order(waiting: Any) -> list[tuple[bytes, int]]:
    """Each waiting row with the time that it is due."""
    return sorted((entry[_DUE.size :], _DUE.unpack_from(entry)[0]) for entry in waiting.read())


def _timer_after(micros: int) -> Timestamp:
    return Timestamp(micros=min(just_after(micros), _END))
