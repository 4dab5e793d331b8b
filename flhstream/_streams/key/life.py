"""One key in a stream: what an engine's keyed function calls for each row and each timer.

Each call writes its cells before it returns its outputs: `Prediction`s, and `Aside`s for the other
outputs. It leaves the timers to set in `timers`. A timer that fires needlessly does no harm.
"""

from collections.abc import Callable, Iterable
from typing import Any

from flhstream._kernels.rows import Row, pack, unpack
from flhstream._streams.job.event_time import END, NO_TIME, is_far_ahead, just_after
from flhstream._streams.job.outputs import Tally
from flhstream._streams.job.reading import as_record
from flhstream._streams.job.settings import Job
from flhstream._streams.key import order
from flhstream._streams.key.model import FAR_AHEAD, KeyModel
from flhstream._streams.state.cells import Cells, OpenModel, Schedule

FLUSH = "flush"  # releases the rows that wait
CLOSE = "close"  # expires requests and then the key, and ends it when the input ends
UNUSED = "unused_initial_models"


class Life:
    """It may be kept for as long as nothing else writes to its cells."""

    __slots__ = ("_saved", "cells", "job", "key", "opened", "plan", "tally", "timers", "version")

    def __init__(self, job: Job, key: Any, cells: Cells, tally: Tally) -> None:
        self.job, self.key, self.cells, self.tally = job, key, cells, tally
        self._saved = cells.schedule.read()
        self.plan = Schedule.from_bytes(job, key, self._saved) if self._saved else None
        self.opened: OpenModel | None = None
        self.timers: dict[str, int] = {}
        self.version = bytes(16)
        """What the model's cell is marked with if it changes."""

    def receive(
        self,
        record: Any,
        row: Row,
        stamp: int,
        *,
        gate: int | None = None,
        initial_models: Callable[[Any], Iterable[bytes]] | None = None,
    ) -> list[Any]:
        """A row, with its element's timestamp.

        If the key's initial model may yet come, its rows wait for a timer at `gate`. A host that
        can look the model up passes `initial_models` instead.
        """
        job, plan, time = self.job, self.plan, row.time
        is_new = plan is None
        if plan is None:
            plan = self._start(initial_models)
        if plan.is_unused:
            plan.is_unused = False
            self.tally[UNUSED] -= 1
        # The watermark follows the elements' timestamps, which may be later than the time field.
        due = stamp if time < stamp < END else time
        if due > NO_TIME:
            due += job.allowed_lateness

        if job.waits:
            outputs = self._hold(plan, record, row, stamp, due)
        elif plan.next_flush > NO_TIME or (is_new and gate is not None):
            outputs = []
            order.add(self.cells.waiting, pack(row), due)
            if plan.next_flush == NO_TIME and gate is not None:
                plan.next_flush = self.timers[FLUSH] = just_after(gate)
        else:
            outputs = self._model().take(row, due, self.tally, record)
        if job.expiry and (
            is_far_ahead(plan.last_due, due)
            or (due > plan.last_due and not is_far_ahead(due, plan.last_due))
        ):
            plan.last_due = due
        self._save(plan)
        return outputs

    def _hold(self, plan: Schedule, record: Any, row: Row, stamp: int, due: int) -> list[Any]:
        time, known = row.time, max(plan.mark, plan.last_due)
        if time <= plan.mark:
            if (time < plan.mark or due <= plan.released) and not is_far_ahead(plan.mark, time):
                return [self.tally.late(record)]
        elif is_far_ahead(time, known if known > NO_TIME else stamp):
            return [self.tally.failed(record, FAR_AHEAD)]
        order.add(self.cells.waiting, pack(row), due)
        if plan.next_flush == NO_TIME or just_after(due) < plan.next_flush:
            plan.next_flush = self.timers[FLUSH] = just_after(due)
        return []

    def start_from(self, data: bytes) -> None:
        """An initial model. It is ignored if the key has one that has got as far."""
        offered, is_new = KeyModel.from_bytes(self.job, self.key, data), self.plan is None
        plan = self.plan or self._start(None)
        own = self._model()
        is_blank = own.targets.n_rows == self.job.model.n_rows and not own.join.requests
        if is_blank or (plan.is_unused and offered.progress.mark > own.progress.mark):
            self.opened = OpenModel(offered)
            plan.mark, plan.released = offered.progress.mark, END
            if is_new:
                plan.is_unused = True
                self.tally[UNUSED] += 1
        else:
            self.tally["ignored_initial_models"] += 1
        self._save(plan)

    def on_flush(self, now: int) -> list[Any]:
        """Play the rows that were due before `now`."""
        plan = self.plan
        if plan is None or plan.next_flush == NO_TIME:
            return []
        outputs = self._release(plan, now)
        if plan.next_flush > NO_TIME:
            self.timers[FLUSH] = plan.next_flush
        self._save(plan)
        return outputs

    def on_close(self, now: int) -> list[Any]:
        job, plan = self.job, self.plan
        if plan is None or now < plan.next_close:
            return []
        plan.next_close = NO_TIME
        # Timers can fire out of order. The flush then sets this one again.
        if NO_TIME < plan.next_flush <= now:
            self._write(plan)
            return []
        has_expired = job.expiry and plan.last_due > NO_TIME and plan.last_due + job.expiry < now
        if now < END and not has_expired:
            outputs = self._model().expire(now, self.tally) if job.label_wait else []
            self._save(plan, after=now)
            return outputs
        outputs = self._release(plan, END) if plan.next_flush > NO_TIME else []
        outputs += self._model().finish(self.tally, now < END)
        for cell in self.cells:
            cell.clear()
        self.plan = self.opened = self._saved = None
        return outputs

    def on_timer(self, time: int, watermark: int) -> list[Any]:
        """For a host whose timers have no names, and which knows its watermark.

        It does all that is due by then, so no timer is left to set behind the watermark.
        """
        outputs, now = [], max(time, watermark)
        if self.plan and NO_TIME < self.plan.next_flush <= now:
            outputs = self.on_flush(now)
        while self.plan and NO_TIME < self.plan.next_close <= now:
            outputs += self.on_close(self.plan.next_close)
        self.timers = {name: at for name, at in self.timers.items() if at > now}
        return outputs

    def set_timers_again(self) -> None:
        """For a host that may have restored the cells without their timers."""
        if self.plan:
            times = {FLUSH: self.plan.next_flush, CLOSE: self.plan.next_close}
            self.timers |= {name: time for name, time in times.items() if time > NO_TIME}

    def size(self) -> int:
        """About its bytes in memory, with its model open."""
        if self.plan:
            self._model()
        return 2000 + (self.opened.size if self.opened else 0)

    def take_snapshot(self) -> None:
        if self.plan:
            self._model().journal = None
            self._save(self.plan)

    def _start(self, initial_models: Callable[[Any], Iterable[bytes]] | None) -> Schedule:
        """A key without a schedule is new, or is from a job of format 1 that had no timers."""
        self.opened = OpenModel.read(self.job, self.key, self.cells.model) or OpenModel(
            KeyModel.latest(self.job, self.key, initial_models(self.key) if initial_models else ())
        )
        self.plan = Schedule(self.opened.model.progress.mark)
        return self.plan

    def _model(self) -> KeyModel:
        if self.opened is None:
            opened = OpenModel.read(self.job, self.key, self.cells.model)
            self.opened = opened or OpenModel(KeyModel(self.job))
        return self.opened.model

    def _release(self, plan: Schedule, now: int) -> list[Any]:
        job, model, tally, outputs = self.job, self._model(), self.tally, []
        if not job.waits:
            entries = order.entries_of(self.cells.waiting)
            if plan.later_time < END:  # the job has been updated from one in event-time order
                entries = sorted(entries + order.entries_of(self.cells.later))
                self.cells.later.clear()
            self.cells.waiting.clear()
            plan.next_flush, plan.later_time, plan.later_due = NO_TIME, END, END
            for data, due in entries:
                outputs += model.take(unpack(data, *job.widths), due, tally)
            return outputs
        if not (entries := order.release(self.cells, plan, now)):
            return []
        rows = [row for row, _ in entries]
        if plan.released == END:  # the first since an initial model, which may have come after them
            passed = [row for row in rows if model.progress.has_passed(order.time_of(row))]
            outputs = [tally.late(as_record(job, unpack(row, *job.widths))) for row in passed]
            rows = [row for row in rows if not model.progress.has_passed(order.time_of(row))]
        outputs += [output for _, output in model.play(rows, tally)]
        if model.progress.mark != plan.mark or plan.released < END:
            due = max(due for _, due in entries if due < now or now >= END)
            plan.released = min(due if plan.released == END else max(due, plan.released), END - 1)
        plan.mark = model.progress.mark
        return outputs

    def _save(self, plan: Schedule, after: int = NO_TIME) -> None:
        job = self.job
        is_written = self.opened and self.opened.write(self.cells.model)
        if is_written and plan.version != self.version:
            plan.version = self.version
        elif self._saved and not job.needs_timers:
            return  # such a job's schedule has nothing else that changes
        if job.needs_timers:
            # The timer is left as it is while it is early enough, and looks again when it fires.
            wanted = END
            if job.expiry and plan.last_due > NO_TIME:
                wanted = just_after(plan.last_due + job.expiry)
            if (
                job.label_wait
                and self.opened
                and (due := self.opened.model.next_expiry()) > NO_TIME
            ):
                wanted = min(wanted, just_after(max(due, after)))
            if plan.next_close == NO_TIME or wanted < plan.next_close:
                plan.next_close = self.timers[CLOSE] = wanted
        self._write(plan)

    def _write(self, plan: Schedule) -> None:
        if (data := plan.to_bytes(self.job)) != self._saved:
            self.cells.schedule.write(data)
            self._saved = data
