"""A shard in a stream: what an engine's keyed function calls for its parcels and its timers.

It has the cells, the timers and the methods of a key's `Life`, so the same hosts run it. Its
outputs are pairs of a key and what is put out for that key.
"""

import struct
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import groupby
from typing import Any

from flhstream._streams.group import carriers, events
from flhstream._streams.group.events import KeyNames
from flhstream._streams.group.shard import Output, Shard
from flhstream._streams.job.event_time import END, NO_TIME, end_of_second, just_after
from flhstream._streams.job.outputs import MODELS, Aside, Tally
from flhstream._streams.job.settings import Job
from flhstream._streams.key.bounded import blocks_of_whole_times
from flhstream._streams.key.life import CLOSE, FLUSH
from flhstream._streams.key.loading import misfit
from flhstream._streams.key.order import Backlog
from flhstream._streams.rows.compiled import Event, bundled, kind_of, stamp_of, unbundled
from flhstream._streams.state.cells import Bag, Cells, Schedule, entries_in, numbered

# An entry of the journal is one of these, and then a bundle of events.
_SORTED, _AS_THEY_CAME, _CARRIER = b"S", b"A", b"C"
_LEAST_JOURNAL = 1000  # events; a snapshot grows with the keys, so the journal may too
_EVENTS_PER_KEY = 4
_BLOCK_EVENTS = 200_000  # of a bounded input; a block should have several rows of each key


@dataclass(slots=True)
class OpenShard:
    """Its bag is a snapshot, which is empty for a new one, and then a journal."""

    shard: Shard
    entries: int = 0
    n_events: int = 0
    """In the journal."""
    limit: int = 0
    """Of those. It is worked out again when it has been passed."""
    carrier: bytes = b""
    """The event of the last model that came at the end of the input."""
    unwritten: list[bytes] = field(default_factory=list)

    def replay(self, journal: list[bytes]) -> None:
        for kind, run in groupby(journal, lambda entry: entry[:1]):
            batches = [unbundled(entry, 1) for entry in run]
            self.n_events += sum(map(len, batches))
            if kind == _CARRIER:
                self.carrier = b"".join(batches[-1])
                continue
            for batch in batches if kind == _SORTED else [[e for each in batches for e in each]]:
                self.shard.play(batch, Tally(), kind == _SORTED)

    def add(self, kind: bytes, batch: list[bytes]) -> None:
        self.unwritten.append(kind + bundled(batch))
        self.n_events += len(batch)

    def write(self, bag: Bag, name: str) -> bool:
        """Whether there was anything to write."""
        if self.n_events > self.limit:
            self.limit = _LEAST_JOURNAL + _EVENTS_PER_KEY * self.shard.n_held
        if self.n_events > self.limit:
            bag.clear()
            carrier = [_CARRIER + bundled([self.carrier])] * bool(self.carrier)
            self.entries, self.n_events = 0, 0
            self.unwritten = [self.shard.to_bytes(name), *carrier]
        elif self.unwritten and not self.entries:
            self.unwritten.insert(0, b"")
        for entry in self.unwritten:
            bag.add(numbered(self.entries, entry))
            self.entries += 1
        has_written, self.unwritten = bool(self.unwritten), []
        return has_written

    def take_snapshot(self) -> None:
        self.n_events = END


class ShardLife:
    """It may be kept for as long as nothing else writes to its cells."""

    def __init__(
        self, job: Job, name: str, cells: Cells, tally: Tally, key_names: KeyNames
    ) -> None:
        self.job, self.key, self.cells, self.tally = job, name, cells, tally
        self._saved, self._key_names = cells.schedule.read(), key_names
        self.plan = Schedule.from_bytes(job, name, self._saved) if self._saved else Schedule()
        self.opened: OpenShard | None = None
        self.backlog = Backlog(self.plan.next_flush == NO_TIME)
        self.timers: dict[str, int] = {}
        self.version, self._has_changed = bytes(16), False

    @property
    def memory(self) -> Any:
        return self.opened, self.backlog

    @memory.setter
    def memory(self, memory: Any) -> None:
        self.opened, self.backlog = memory

    def size(self) -> int:
        """About its bytes in memory."""
        waiting = len(self.backlog) * (400 + 8 * self.job.widths[1])
        return 2000 + waiting + (self.opened.shard.size() if self.opened else 0)

    def open_model(self) -> OpenShard:
        if self.opened is None:
            job, names = self.job, self._key_names
            snapshot, *journal = (entries := entries_in(self.key, self.cells.model)) or [b""]
            try:
                shard = Shard.from_bytes(job, names, snapshot) if snapshot else Shard(job, names)
                (opened := OpenShard(shard, len(entries))).replay(journal)
            except (ValueError, LookupError, TypeError, struct.error) as error:
                raise misfit(self.key, error) from None
            self.opened = opened
        return self.opened

    def take_snapshot(self) -> None:
        self.open_model().take_snapshot()
        self._save()

    def set_timers_again(self) -> None:
        times = {FLUSH: self.plan.next_flush, CLOSE: self.plan.next_close}
        self.timers |= {name: time for name, time in times.items() if time > NO_TIME}

    def receive(self, parcel: bytes, stamp: int) -> list[tuple[Any, Any]]:
        """`stamp` is the timestamp of the parcel's element."""
        outputs, rows = [], []
        for event in unbundled(parcel):
            if events.START < (kind := kind_of(event)) < events.MODEL:
                rows.append(event)
            elif kind == events.START:
                self._start_from(Event(event).data)
            else:
                outputs += _as_model(event) if kind == events.MODEL else self._hold_carrier(event)
        if rows and self.job.waits:
            self._hold(rows, stamp)
        elif rows:
            if self.plan.next_flush > NO_TIME:  # from before an update to a job that does not wait
                outputs += self._release(END, max(stamp, self.plan.next_flush))
            outputs += self._play(rows, is_sorted=False)
        self._save()
        return _keyed(self._key_names, outputs)

    def _start_from(self, data: bytes) -> None:
        offered = _offered(self.job, self._key_names, self.key, data)
        if offered.n_rows > (opened := self.open_model()).shard.n_rows:
            opened.shard = offered
            opened.take_snapshot()

    def _hold_carrier(self, event: bytes) -> list[Output]:
        """The first is kept until the end, and the others go out as they are."""
        if (opened := self.open_model()).carrier:
            return _as_model(event)
        opened.carrier = event
        opened.add(_CARRIER, [event])
        return []

    def _hold(self, rows: list[bytes], stamp: int) -> None:
        """Until the end of their second, by which every key has played its rows of that time."""
        stamp = stamp if stamp < END else NO_TIME
        dues = [end_of_second(stamp if own is None else own) for own in map(stamp_of, rows)]
        self.backlog.add(self.cells, self.plan, list(zip(rows, dues, strict=True)))
        first, self._has_changed = just_after(min(dues)), True
        if self.plan.next_flush == NO_TIME or first < self.plan.next_flush:
            self.plan.next_flush = self.timers[FLUSH] = first

    def _play(self, rows: list[bytes], is_sorted: bool) -> list[Output]:
        opened = self.open_model()
        opened.add(_SORTED if is_sorted else _AS_THEY_CAME, rows)
        return opened.shard.play(rows, self.tally, is_sorted)

    def _release(self, now: int, latest: int) -> list[Output]:
        """Play what was due before `now`. The outputs are stamped up to `latest`, and no earlier
        than the timer that has held the watermark for them."""
        plan, held_at = self.plan, self.plan.next_flush
        if not NO_TIME < held_at <= now:
            return []
        rows, _ = self.backlog.release(self.cells, plan, now)
        self._has_changed = True
        if plan.next_flush > NO_TIME:
            self.timers[FLUSH] = plan.next_flush
        outputs = self._play(sorted(rows), is_sorted=True) if rows else []
        for _, output in outputs:
            if type(output) is Aside or not (own := output.stamps):
                continue
            if held_at == latest:
                output.stamps = None
            elif min(own) < held_at or max(own) > latest:
                output.stamps = [min(max(stamp, held_at), latest) for stamp in own]
        return outputs

    def on_flush(self, now: int) -> list[tuple[Any, Any]]:
        outputs = self._release(now, now)
        self._save(now)
        return _keyed(self._key_names, outputs)

    def on_close(self, now: int) -> list[tuple[Any, Any]]:
        """It catches up on a backlog. At the end it plays the rest, and puts out the carrier."""
        plan = self.plan
        if not NO_TIME < plan.next_close <= now:
            return []
        plan.next_close, outputs = NO_TIME, self._release(now, now)
        plan.catch_up = END if plan.catch_up < now else plan.catch_up
        if now >= END and self.job.output_models and (opened := self.open_model()).carrier:
            outputs += _as_model(opened.carrier, opened.shard, self.key)
            opened.carrier = b""
            opened.add(_CARRIER, [])
        self._save(now)
        return _keyed(self._key_names, outputs)

    def on_timer(self, time: int, watermark: int) -> list[tuple[Any, Any]]:
        """For a host whose timers have no names, and which knows its watermark."""
        now = max(time, watermark)
        outputs = self.on_flush(now) + self.on_close(now)
        self.timers = {name: at for name, at in self.timers.items() if at > now}
        return outputs

    def _save(self, after: int = NO_TIME) -> None:
        plan, opened = self.plan, self.opened
        if (opened and opened.write(self.cells.model, self.key)) or self._has_changed:
            plan.version, self._has_changed = self.version, False
        if plan.catch_up < END or (self.job.shards_need_timers and after < END):
            wanted = just_after(max(plan.catch_up, after))
            if plan.next_close == NO_TIME or wanted < plan.next_close:
                plan.next_close = self.timers[CLOSE] = wanted
        if (data := plan.to_bytes(self.job)) != self._saved:
            self.cells.schedule.write(data)
            self._saved = data


def play_shard(
    job: Job, name: str, parcels: Iterable[bytes], tally: Tally, key_names: KeyNames
) -> Iterator[tuple[Any, Any]]:
    """One shard of a bounded input, which needs no state."""
    shard, rows, carrier = Shard(job, key_names), [], b""
    for event in (event for parcel in parcels for event in unbundled(parcel)):
        if events.START < (kind := kind_of(event)) < events.MODEL:
            rows.append(event)
        elif kind == events.START:
            offered = _offered(job, key_names, name, Event(event).data)
            shard = max(shard, offered, key=lambda each: each.n_rows)
        elif kind == events.LAST_MODEL and not carrier:
            carrier = event
        else:
            yield from _keyed(key_names, _as_model(event))
    rows.sort()
    for part in blocks_of_whole_times(rows, _BLOCK_EVENTS):
        yield from _keyed(key_names, shard.play(rows[part], tally, is_sorted=True))
    yield from _keyed(key_names, _as_model(carrier, shard, name) if carrier else [])


def _offered(job: Job, key_names: KeyNames, name: str, data: bytes) -> Shard:
    try:
        shard = Shard.from_bytes(job, key_names, data)
    except (ValueError, LookupError, TypeError) as error:
        raise misfit(name, error) from None
    shard.keep_own_keys(name)
    return shard


def _as_model(data: bytes, shard: Shard | None = None, name: str = "") -> list[Output]:
    event = Event(data)
    if shard is None:
        return [(event.name, Aside(MODELS, event.data, event.stamp))]
    model = carriers.carrying(event.data, shard.to_bytes(name)) if shard.n_rows else event.data
    return [(event.name, Aside(MODELS, model))]


def _keyed(key_names: KeyNames, outputs: list[Output]) -> list[tuple[Any, Any]]:
    return [(key_names.key_named(name), output) for name, output in outputs]
