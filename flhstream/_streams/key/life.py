"""One key in a stream: what an engine's keyed function calls for its rows and its timers.

Each call writes its cells before it returns its outputs: `Predicted` blocks, and `Aside`s for the
other outputs. It leaves the timers to set in `timers`, with NO_TIME for one to clear. A timer that
fires needlessly does no harm.

While rows wait, the timer FLUSH is set for the first that is due. That holds the engine's output
watermark, so whichever timer releases a row, its outputs can be stamped with about its own time.
"""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from flhstream._streams.job.event_time import DAY, END, NO_TIME, just_after
from flhstream._streams.job.outputs import Tally
from flhstream._streams.job.settings import Job
from flhstream._streams.key import loading
from flhstream._streams.key.arrivals import Arrivals
from flhstream._streams.key.model import FAR_AHEAD, KeyModel
from flhstream._streams.key.order import Backlog
from flhstream._streams.rows.compiled import (
    is_far_ahead,
    is_future,
    sort_by_time,
    time_of,
    times_of,
)
from flhstream._streams.state.cells import Cells, OpenModel, Schedule

FLUSH = "flush"  # releases the rows that wait; while none does, it is the key's review
CLOSE = "close"  # catches up on a backlog, expires requests and the key, and ends it with the input
UNUSED = "unused_initial_models"

# A key cannot be reached between its rows and timers. So one without an expiry looks, after so many
# idle days, whether an update has given the job one.
_REVIEWS = (1, 8, 64, 512)


class Memory(NamedTuple):
    """What a host may keep open for as long as the schedule's `version` stays the same."""

    opened: OpenModel | None
    backlog: Backlog


class Life:
    """It may be kept for as long as nothing else writes to its cells."""

    __slots__ = (
        *("_has_changed", "_saved", "backlog", "cells", "group", "has_named_timers", "job", "key"),
        *("opened", "plan", "tally", "timers", "version"),
    )

    def __init__(
        self, job: Job, key: Any, cells: Cells, tally: Tally, has_named_timers: bool = True
    ) -> None:
        """A named timer replaces the last of its name, and its outputs need stamps."""
        self.job, self.key, self.cells, self.tally = job, key, cells, tally
        self._saved, self.has_named_timers = cells.schedule.read(), has_named_timers
        self.plan = Schedule.from_bytes(job, key, self._saved) if self._saved else None
        self.group = (self.plan and job.group_field and self.plan.group) or ""
        """In a job that shares. It outlives the plan, for the key's last outputs."""
        self.opened: OpenModel | None = None
        self.backlog = Backlog(self.plan is None or self.plan.next_flush == NO_TIME)
        self.timers: dict[str, int] = {}
        self._has_changed = False
        self.version = bytes(16)
        """What the schedule is marked with if another cell changes."""

    def receive(
        self,
        packed: list[bytes],
        stamps: list[int],
        records: Callable[[int], Any] | None,
        group: str | None = None,
        *,
        gate: int | None = None,
        initial_models: Callable[[Any], Iterable[bytes]] | None = None,
    ) -> list[Any]:
        """Rows as they came, with their elements' timestamps.

        If the key's initial model may yet come, its rows wait for a timer at `gate`. A host that
        can look the model up passes `initial_models` instead.
        """
        job, plan = self.job, self.plan
        is_new = plan is None
        if plan is None:
            plan = self._start(initial_models)
        if group is not None and (
            plan.group is None or (plan.is_unused and not self._keeps_saved_group(min(packed)))
        ):
            self._set_group(plan, group)
        if plan.is_unused:
            plan.is_unused = False
            self.tally[UNUSED] -= 1
        own_stamps = stamps if len(packed) > 1 else None
        if not job.needs_timers:
            arrivals = Arrivals(packed, None, own_stamps, records)
            outputs = self._model().play(arrivals, self.tally, False)
            self._save(plan)
            return outputs

        if len(packed) == 1 and job.waits and self._joins_backlog(plan, packed[0], stamps[0]):
            return []
        # The watermark follows the elements' timestamps, which may be later than the time field.
        times, lateness = times_of(packed), job.allowed_lateness
        dues = [
            stamp if time < stamp < END else time for time, stamp in zip(times, stamps, strict=True)
        ]
        if lateness:
            dues = [due + lateness if due > NO_TIME else due for due in dues]
        arrivals = Arrivals(packed, dues, own_stamps, records)
        if job.waits:
            outputs = self._hold(plan, arrivals, times, stamps)
        elif plan.next_flush > NO_TIME or (is_new and gate is not None):
            outputs, self._has_changed = [], True
            self.backlog.add(self.cells, plan, list(zip(packed, dues, strict=True)))
            if plan.next_flush == NO_TIME and gate is not None:
                self._set_flush(plan, just_after(gate))
        else:
            outputs = self._model().play(arrivals, self.tally, False)
        self._note_dues(plan, dues)
        self._save(plan)
        return outputs

    def _keeps_saved_group(self, first_row: bytes) -> bool:
        """Whether the initial model has a group, and would not have expired by this row."""
        model, expiry = self._model(), self.job.expiry
        has_expired = expiry and NO_TIME < model.progress.latest < time_of(first_row) - expiry
        return model.group is not None and not has_expired

    def _set_group(self, plan: Schedule, group: str | None) -> None:
        plan.group, self.group, self._saved = group, group or "", None

    def _joins_backlog(self, plan: Schedule, packed: bytes, stamp: int) -> bool:
        """The usual row, which waits behind others and changes nothing else."""
        time = time_of(packed)
        due = (stamp if time < stamp < END else time) + self.job.allowed_lateness
        if not (
            NO_TIME < plan.next_flush <= due <= plan.last_due
            and time > max(plan.mark, plan.flushed)
            and plan.version == self.version
            and self._saved
            and not is_future(time)
        ):
            return False
        self.backlog.add(self.cells, plan, [(packed, due)])
        return True

    def _note_dues(self, plan: Schedule, dues: list[int]) -> None:
        for due in dues if len(dues) == 1 or is_future(max(dues)) else [max(dues)]:
            if is_far_ahead(plan.last_due, due) or (
                due > plan.last_due and not is_far_ahead(due, plan.last_due)
            ):
                plan.last_due = due if self.job.expiry else min(due + DAY, END)
                plan.next_review = NO_TIME if plan.next_review == END else plan.next_review

    def _hold(
        self, plan: Schedule, arrivals: Arrivals, times: list[int], stamps: list[int]
    ) -> list[Any]:
        entries, outputs = list(zip(arrivals.packed, arrivals.dues or (), strict=True)), []
        if min(times) <= plan.mark or is_future(max(times)):
            offered, entries, known = entries, [], max(plan.mark, plan.last_due)
            for i, (entry, time, stamp) in enumerate(zip(offered, times, stamps, strict=True)):
                is_late = time < plan.mark or (time == plan.mark and entry[1] <= plan.released)
                if is_late and not is_far_ahead(plan.mark, time):
                    outputs += arrivals.stamped([self.tally.late(arrivals.record(self.job, i))], i)
                elif time > plan.mark and is_far_ahead(time, known if known > NO_TIME else stamp):
                    failure = self.tally.failed(arrivals.record(self.job, i), FAR_AHEAD)
                    outputs += arrivals.stamped([failure], i)
                else:
                    entries.append(entry)
                    known = max(known, time)
        if entries:
            self.backlog.add(self.cells, plan, entries)
            first, self._has_changed = just_after(min([due for _, due in entries])), True
            if plan.next_flush == NO_TIME or first < plan.next_flush:
                self._set_flush(plan, first)
        return outputs

    def _set_flush(self, plan: Schedule, time: int) -> None:
        plan.next_flush = self.timers[FLUSH] = time
        if self.has_named_timers:
            plan.next_review = NO_TIME

    def start_from(self, data: bytes) -> list[Any]:
        """An initial model. It is ignored if the key has one that has got as far."""
        offered, is_new = loading.load(self.job, self.key, data), self.plan is None
        plan = self.plan or self._start(None)
        own = self._model()
        is_blank = own.targets.n_rows == self.job.model.n_rows and not own.join.requests
        if is_blank or (plan.is_unused and offered.progress.latest > own.progress.latest):
            self.opened = OpenModel(offered)
            plan.mark, plan.released = offered.progress.mark, END
            if is_new:
                plan.is_unused = True
                self.tally[UNUSED] += 1
            if offered.group is not None:
                self._set_group(plan, offered.group)
            elif is_new:
                self._set_group(plan, loading.carried_group(self.job, [data]))
        else:
            self.tally["ignored_initial_models"] += 1
        self._save(plan)
        return loading.carried(self.job, [data])

    def open_gate(self) -> list[Any]:
        """For a host that knows that the initial models are in, in a job whose rows do not wait."""
        if self.plan is None or self.plan.next_flush == NO_TIME:
            return []
        outputs = self._release(self.plan, END)
        self._save(self.plan)
        return outputs

    def on_flush(self, now: int) -> list[Any]:
        """Play the rows that were due before `now`."""
        plan = self.plan
        if plan is None or (plan.next_flush == NO_TIME and not NO_TIME < plan.next_review <= now):
            return []
        outputs = self._release(plan, now) if plan.next_flush > NO_TIME else []
        if plan.next_review <= now:
            plan.next_review = NO_TIME
        self._save(plan, after=now)
        return outputs

    def on_close(self, now: int) -> list[Any]:
        job, plan = self.job, self.plan
        if plan is None or now < plan.next_close:
            return []
        plan.next_close, has_flush = NO_TIME, plan.next_flush > NO_TIME
        outputs = self._release(plan, now, now) if NO_TIME < plan.next_flush <= now else []
        if plan.catch_up < now:
            plan.catch_up = END
        has_expired = job.expiry and plan.last_due > NO_TIME and plan.last_due + job.expiry < now
        if now < END and not has_expired:
            outputs += self._model().expire(now, self.tally) if job.label_wait else []
            self._save(plan, after=now)
            return outputs
        if plan.next_flush > NO_TIME:
            outputs += self._release(plan, END, now)
        outputs += self._model().finish(self.tally, now < END)
        self.cells.model.clear()
        self.cells.schedule.clear()
        self.plan = self.opened = self._saved = None
        self.timers = {FLUSH: NO_TIME} if has_flush and self.has_named_timers else {}
        return outputs

    def on_timer(self, time: int, watermark: int) -> list[Any]:
        """For a host whose timers have no names, and which knows its watermark.

        It does all that is due by then, so no timer is left to set behind the watermark.
        """
        outputs, now = [], max(time, watermark)
        if self.plan and any(
            NO_TIME < t <= now for t in (self.plan.next_flush, self.plan.next_review)
        ):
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

    @property
    def memory(self) -> Memory:
        return Memory(self.opened, self.backlog)

    @memory.setter
    def memory(self, memory: Memory) -> None:
        self.opened, self.backlog = memory

    def size(self) -> int:
        """About its bytes in memory."""
        waiting = len(self.backlog) * (250 + 8 * self.job.widths[1])
        return 2000 + waiting + (self.opened.size if self.opened else 0)

    def open_model(self) -> None:
        if self.plan:
            self._model()

    def take_snapshot(self) -> None:
        if self.plan:
            self._model().journal = None
            self._save(self.plan)

    def _start(self, initial_models: Callable[[Any], Iterable[bytes]] | None) -> Schedule:
        """A key without a schedule is new, or is from a job of format 1 that had no timers."""
        self.opened = OpenModel.read(self.job, self.key, self.cells.model)
        if not self.opened:
            initial = initial_models and loading.latest(
                self.job, self.key, initial_models(self.key)
            )
            self.opened = OpenModel(initial) if initial else OpenModel.new(self.job)
        self.plan = Schedule(self.opened.model.progress.mark)
        self._set_group(self.plan, self.opened.model.group)
        return self.plan

    def _model(self) -> KeyModel:
        if self.opened is None:
            opened = OpenModel.read(self.job, self.key, self.cells.model)
            self.opened = opened or OpenModel.new(self.job)
        if self.job.group_field and self.plan and not self.plan.is_unused:
            self.opened.model.group = self.plan.group  # which no journal has
        return self.opened.model

    def _release(self, plan: Schedule, now: int, closing: int = NO_TIME) -> list[Any]:
        """`closing` is the time of the timer CLOSE, if that has fired ahead of the rows' own."""
        job, tally, held_at, self._has_changed = self.job, self.tally, plan.next_flush, True
        if not job.waits:
            entries = self.backlog.take_all(self.cells, plan)
            packed, dues = [row for row, _ in entries], [due for _, due in entries]
            stamps = [min(max(due - job.allowed_lateness, held_at), END) for due in dues]
            return (
                self._model().play(Arrivals(packed, dues, stamps), tally, False) if packed else []
            )

        packed, last_due = self.backlog.release(self.cells, plan, now)
        if plan.next_flush > NO_TIME:
            self._set_flush(plan, plan.next_flush)
        if not packed:
            return []
        model, outputs = self._model(), []
        sort_by_time(packed)
        if plan.released == END and model.progress.mark > NO_TIME:
            # The first rows since an initial model, which may have come after them.
            passed = Arrivals([row for row in packed if model.progress.has_passed(time_of(row))])
            outputs = [tally.late(passed.record(job, i)) for i in range(len(passed.packed))]
            packed = [row for row in packed if not model.progress.has_passed(time_of(row))]
        if packed:
            own = self._stamps(packed, held_at, closing, last_due)
            outputs += model.play(Arrivals(packed, None, own), tally, True)
        if model.progress.mark != plan.mark or plan.released < END:
            due = last_due if plan.released == END else max(last_due, plan.released)
            plan.released = min(due, END - 1)
        plan.mark = model.progress.mark
        return outputs

    def _stamps(
        self, packed: list[bytes], earliest: int, latest: int, last_due: int
    ) -> list[int] | None:
        """When each row's own timer would have fired. None if that is the one that has.

        A shard goes by them to tell when the other keys have played their rows of the same time. So
        for it they allow for elements that are stamped later than their time field.
        """
        delay = self.job.allowed_lateness
        if self.job.shares:
            delay, latest = max(last_due - time_of(packed[-1]), delay), END
        elif earliest >= latest or not self.has_named_timers:
            return None
        own = [((time + delay) // 1000 + 1) * 1000 for time in times_of(packed)]
        if own[0] < earliest or own[-1] > latest:
            return [min(max(stamp, earliest), latest) for stamp in own]
        return own

    def _save(self, plan: Schedule, after: int = NO_TIME) -> None:
        """`after` is a time that the watermark has reached."""
        job = self.job
        has_changed = (self.opened and self.opened.write(self.cells.model)) or self._has_changed
        self._has_changed = False
        if has_changed and plan.version != self.version:
            plan.version = self.version
        elif self._saved and not job.needs_timers:
            return  # such a job's schedule has nothing else that changes
        if job.needs_timers:
            self._plan_timers(plan, after)
        if (data := plan.to_bytes(job)) != self._saved:
            self.cells.schedule.write(data)
            self._saved = data

    def _plan_timers(self, plan: Schedule, after: int) -> None:
        """A timer is left as it is while it is early enough, and looks again when it fires."""
        job, wanted = self.job, plan.catch_up if self.has_named_timers else END
        if job.expiry and plan.last_due > NO_TIME:
            wanted = min(wanted, plan.last_due + job.expiry)
        if job.label_wait and self.opened and (due := self.opened.model.next_expiry()) > NO_TIME:
            wanted = min(wanted, due)
        wanted = just_after(max(wanted, after))
        if plan.next_close == NO_TIME or wanted < plan.next_close:
            plan.next_close = self.timers[CLOSE] = wanted
        if not job.expiry and plan.next_flush == plan.next_review == NO_TIME < plan.last_due:
            reviews = ((plan.last_due // DAY + 1 + days) * DAY for days in _REVIEWS)
            plan.next_review = min(next((time for time in reviews if time > after), END), END)
            if plan.next_review < END:
                self.timers[FLUSH] = plan.next_review
