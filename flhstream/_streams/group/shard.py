"""One shard of a group: what its keys have shared about each target, and how it plays events.

What it predicts does not depend on how the events are cut into batches, as long as no time is cut
in two. So a job that recovers from a failure gives the same outputs.
"""

import logging
from collections.abc import Iterable
from functools import cache
from itertools import groupby, islice, pairwise
from math import inf, isnan, nan
from struct import iter_unpack, pack
from typing import Any, Self

import numpy as np

from flhstream._input.blocks import Block, Plan, Played
from flhstream._models.base import LATER_DEFAULTS
from flhstream._models.keys import group_saving
from flhstream._models.keys.group import Group, Served
from flhstream._models.keys.names import KeyedRows, hash_of
from flhstream._streams.group import carriers, events
from flhstream._streams.group.events import KeyNames
from flhstream._streams.job.event_time import in_seconds
from flhstream._streams.job.outputs import JOINED, Aside, Tally
from flhstream._streams.job.settings import Job
from flhstream._streams.key.arrivals import middle_of
from flhstream._streams.rows.compiled import (
    Event,
    Predicted,
    Row,
    RowEvents,
    kind_of,
    time_of,
    times_of,
    unpack,
)

MOST_KEYS = 20_000  # past this, a shard forgets those that it has not learned from for longest
_EVICTED_SHARE = 1 / 16  # of them at once, so that the rows until the next time can go in blocks
_LEAST_BLOCK = 6  # rows; fewer go quicker one by one
_PREDICTED, _ACTUAL, _LOWER, _UPPER, _N_ROWS = range(1, 6)  # among a target's outcomes

Output = tuple[bytes, Any]  # a key's name, and `Predicted` or an `Aside`


class Shard:
    def __init__(self, job: Job, key_names: KeyNames, is_to_load: bool = False) -> None:
        """If it `is_to_load`, the saved form decides whether its rows are records."""
        self.job, self.key_names = job, key_names
        self._keys: dict[bytes, Any] = {}  # a cache, by name
        self._start(takes_records=bool(job.categories) and not is_to_load)

    def _start(self, takes_records: bool) -> None:
        job = self.job
        settings = (LATER_DEFAULTS | job.kind.settings) | {
            "n_features": None if takes_records else len(job.features),
            "categories": tuple(sorted(job.categories)),
        }
        self.groups = [Group(job.kind.is_classifier, False, settings) for _ in job.targets]
        for group in self.groups if takes_records else ():
            group.take_records()

    @property
    def n_rows(self) -> int:
        return sum(group.n_rows for group in self.groups)

    @property
    def n_held(self) -> int:
        """Keys, and requests that wait for their labels."""
        first = self.groups[0]
        return len(first.slots) + sum(map(len, first.notes.values()))

    def size(self) -> int:
        """About the bytes in memory."""
        kernels = sum(group.pools[0].kernel.__sizeof__() for group in self.groups)
        return kernels + len(self.groups) * self.n_held * (600 + 32 * len(self.job.features))

    def to_bytes(self, name: str) -> bytes:
        """`name` is the shard's."""
        job, (number, group) = self.job, name.split(":", 1)
        origin = group if job.group_field else None, int(number), job.shards
        return carriers.shared([group_saving.pack(g)[0] for g in self.groups], job.features, origin)

    @classmethod
    def from_bytes(cls, job: Job, key_names: KeyNames, data: bytes) -> Self:
        shard, (sections, columns) = cls(job, key_names, True), carriers.groups_in(data)
        if len(sections) != len(shard.groups):
            raise ValueError("its keys have shared another number of targets.")
        for group, section in zip(shard.groups, sections, strict=True):
            group_saving.load(group, section)
            has_other_columns = columns and tuple(columns) != job.features
            if not group.takes_records and (job.categories or has_other_columns):
                group.take_records(columns or job.features)
            if group.takes_records:
                group.pools[0].encoder.declare_categories(job.categories)
        return shard

    def keep_own_keys(self, name: str) -> None:
        """Forget those that belong to other shards than the one of this name."""
        number = int(name.partition(":")[0])
        for group in self.groups:
            for key in dict.fromkeys([*group.slots, *group.notes]):
                if hash_of(key) % self.job.shards != number:
                    group.forget(key)

    def _key(self, name: bytes) -> Any:
        if (key := self._keys.get(name)) is None:
            if len(self._keys) > 2 * MOST_KEYS:
                self._keys.clear()
            key = self._keys[name] = self.key_names.in_group(name)
        return key

    def play(self, batch: list[bytes], tally: Tally, is_sorted: bool) -> list[Output]:
        """If they are sorted, the rows of one time are all predicted before any is learned."""
        if len(batch) == 1 and (event := Event(batch[0])).kind == events.ROW:
            return [self._play_alone(event, tally)]
        outputs: list[Output] = []
        for kind, run in groupby(batch, kind_of):
            if kind == events.ROW:
                outputs += self._play_rows(list(run), tally, is_sorted)
                continue
            for event in map(Event, run):
                outputs += self._play_other(event, tally)
        return outputs

    def _play_rows(self, batch: list[bytes], tally: Tally, is_sorted: bool) -> list[Output]:
        """A block is halved until a row that evicts a key, or changes their form, stands alone."""
        if len(batch) >= _LEAST_BLOCK:
            found = RowEvents(batch, *self.job.widths)
            keyed, rows = KeyedRows(list(map(self._key, found.names)), found.codes), found.rows
            takes_records = self.groups[0].takes_records
            fits = takes_records or not (rows.texts or inf in rows.features)
            if fits and self._has_room(keyed.keys):
                (self._play_records if takes_records else self._play_numbers)(
                    found, keyed, is_sorted
                )
                return list(zip(found.names, found.by_key(), strict=True))
            if middle := middle_of(batch, 0, len(batch), is_sorted):
                first = self._play_rows(batch[:middle], tally, is_sorted)
                return first + self._play_rows(batch[middle:], tally, is_sorted)
        if not is_sorted:
            return [self._play_alone(event, tally) for event in map(Event, batch)]
        outputs = []
        for _, tie in groupby(batch, time_of):
            outputs += self._play_tie(list(map(Event, tie)), tally)
        return outputs

    def _has_room(self, keys: list[Any]) -> bool:
        """For these keys, of which each is listed once."""
        return all(
            len(keys) <= (room := MOST_KEYS - len(group.slots))
            or sum(key not in group.slots for key in keys) <= max(room, 0)
            for group in self.groups
        )

    def _play_numbers(self, found: RowEvents, keyed: KeyedRows, is_sorted: bool) -> None:
        """The shared outcomes replace the keys' own."""
        rows, plan = found.rows, Plan(has_ties=is_sorted, has_details=True)
        for k, group in enumerate(self.groups):
            own, labels = found.outcomes[:, k], rows.labels[:, k : k + 1].copy()
            details = own[None, :, _LOWER:].copy()
            details[0, np.isnan(own[:, _UPPER]), :2] = -inf, inf
            block = Block(rows.features, labels, rows.weights, rows.seconds)
            played = group.play(keyed, block, Played(own[:, _PREDICTED, None], details), plan)
            assert played.details is not None
            own[:, _PREDICTED] = played.values[:, 0]
            if not self.job.kind.is_classifier:
                ends = played.details[0, :, :2]
                own[:, _LOWER:_N_ROWS] = np.where(ends[:, 1:] == inf, nan, ends)
            taught = keyed.codes[(rows.weights > 0) & ~np.isnan(labels[:, 0])]
            for code in reversed(dict.fromkeys(taught[::-1].tolist())):
                _mark_as_recent(group, keyed.keys[code])

    def _play_records(self, found: RowEvents, keyed: KeyedRows, is_sorted: bool) -> None:
        """Likewise. What `Group.play` makes of a table can depend on where that is cut."""
        rows, keys = found.rows, [keyed.keys[code] for code in keyed.codes.tolist()]
        records, weights = rows.records(self.job.features), rows.weights.tolist()
        times = times_of(rows.packed)
        ends = [not is_sorted or a != b for a, b in pairwise([*times, None])]
        for k, group in enumerate(self.groups):
            outcomes, labels, tie = found.outcomes[:, k].tolist(), rows.labels[:, k].tolist(), []
            for key, x, own, y, weight, ends_tie in zip(
                keys, records, outcomes, labels, weights, ends, strict=True
            ):
                served = self._serve_target(group, key, x, own)
                if weight > 0 and y == y:
                    tie.append((key, x, served, y, weight))
                if ends_tie:
                    for lesson in tie:
                        group.learn(*lesson)
                        _mark_as_recent(group, lesson[0])
                    tie.clear()
            found.outcomes[:, k] = outcomes

    def _play_alone(self, event: Event, tally: Tally) -> Output:
        """What `_play_tie` would do with one row, but sooner."""
        self._take_form_of(row := unpack(event.data, *self.job.widths))
        key, x = self._key(event.name), self._features(row)
        each, output = self._serve(event, key, x, row.id)
        self._learn(event, key, x, row, each, tally)
        return output

    def _play_tie(self, tie: list[Event], tally: Tally) -> list[Output]:
        rows = [unpack(event.data, *self.job.widths) for event in tie]
        for row in rows:
            self._take_form_of(row)
        lessons, outputs = [], []
        for event, row in zip(tie, rows, strict=True):
            key, x = self._key(event.name), self._features(row)
            each, output = self._serve(event, key, x, row.id)
            lessons.append((event, key, x, row, each))
            outputs.append(output)
        if len(tie) > 1 and not self._has_room(list({lesson[1] for lesson in lessons})):
            # The new keys go last, or they would evict those that are about to be learned from.
            lessons.sort(key=lambda lesson: lesson[1] not in self.groups[0].slots)
        for lesson in lessons:
            self._learn(*lesson, tally)
        return outputs

    def _take_form_of(self, row: Row) -> None:
        """Rows are numbers until one that teaches has text, or lacks a feature."""
        first = self.groups[0]
        if first.takes_records or not (row.has_label and (row.has_text or inf in row.features)):
            return
        if not (self.n_rows or first.notes):
            self._start(takes_records=True)
            return
        for group in self.groups:
            group.take_records(self.job.features)

    def _features(self, row: Row) -> Any:
        features = row.features
        if self.groups[0].takes_records:
            pairs = zip(self.job.features, features, strict=True)
            return {name: value for name, value in pairs if value != inf}
        if row.has_text or inf in features:
            return [nan if value == inf or type(value) is str else value for value in features]
        return features

    def _serve(
        self, event: Event, key: Any, x: Any, row_id: str | None
    ) -> tuple[list[Served], Output]:
        each, data = [], b""
        for group, own in zip(self.groups, iter_unpack("6d", event.outcomes), strict=True):
            each.append(self._serve_target(group, key, x, outcome := list(own)))
            data += pack("6d", *outcome)
        stamps = None if event.stamp is None else [event.stamp]
        return each, (event.name, Predicted(data, None if row_id is None else [row_id], stamps))

    def _serve_target(self, group: Group, key: Any, x: Any, outcome: list[float]) -> Served:
        """The shared outcome replaces the key's own."""
        time, predicted, _, lower, upper, n_rows = outcome
        served = group.serve(key, x, predicted, n_rows, time)
        outcome[_PREDICTED] = served.values[0]
        if not group.is_classifier:
            ends = group.interval(key, served, (lower, upper) if upper == upper else (-inf, inf))
            outcome[_LOWER:_N_ROWS] = (nan, nan) if ends[1] == inf else ends
        return served

    def _learn(
        self, event: Event, key: Any, x: Any, row: Row, each: Iterable[Served | None], tally: Tally
    ) -> None:
        """A target without a prediction only brings the key up to date."""
        if not (row.has_label and row.weight > 0):
            return
        outcomes = iter_unpack("6d", event.outcomes)
        for group, served, y, own in zip(self.groups, each, row.labels, outcomes, strict=True):
            if not isnan(y):
                if len(group.slots) >= MOST_KEYS and key not in group.slots:
                    _evict(group, tally)
                note = served or group.serve(key, x, own[_PREDICTED], own[_N_ROWS], own[0])
                group.learn(key, x, note, y, row.weight, served is not None)
                _mark_as_recent(group, key)

    def _play_other(self, event: Event, tally: Tally) -> list[Output]:
        key = self._key(event.name)
        if event.kind == events.FORGET:
            for group in self.groups:
                group.forget(key)
            return []
        row = unpack(event.data, *self.job.widths)
        name = f"{row.time} {row.id}"  # an id may be used again later
        if event.kind == events.REQUEST:
            each, output = self._serve(event, key, self._features(row), row.id)
            outcomes = iter_unpack("6d", output[1].data)
            for group, served, own in zip(self.groups, each, outcomes, strict=True):
                ends = () if isnan(own[_UPPER]) else own[_LOWER:_N_ROWS]
                kept = served._replace(values=(*served.values, *ends))
                group.remember(key, name, kept, 2 * self.job.max_pending + 1)
            return [output]
        if event.kind == events.DROP:
            for group in self.groups:
                group.recall(key, name)
            return []
        return self._play_label(event, row, name, tally)

    def _play_label(self, event: Event, row: Row, name: str, tally: Tally) -> list[Output]:
        """A request from before the job shared has no note, and was served its own model's."""
        job, key, outputs = self.job, self._key(event.name), []
        self._take_form_of(row)
        each = [
            None if isnan(y) else group.recall(key, name)
            for group, y in zip(self.groups, row.labels, strict=True)
        ]
        self._learn(event, key, self._features(row), row, each, tally)
        outcomes = iter_unpack("6d", event.outcomes)
        for target, y, served, own in zip(job.targets, row.labels, each, outcomes, strict=True):
            if event.kind == events.LABEL and not isnan(y):
                guess, *ends = served.values if served else (own[_PREDICTED], *own[_LOWER:_N_ROWS])
                ends = ends if ends and not isnan(ends[1]) else [None, None]
                fields = target, in_seconds(row.time), guess, y, *ends, row.id, int(own[_N_ROWS])
                value = job.prediction_type(*fields[: len(job.prediction_type._fields)])
                outputs.append((event.name, Aside(JOINED, value, event.stamp)))
        return outputs


def _mark_as_recent(group: Group, key: Any) -> None:
    group.slots[key] = group.slots.pop(key)


def _evict(group: Group, tally: Tally) -> None:
    """The idlest keys lose their slots, and keep the notes of their requests."""
    count = len(group.slots) - int(MOST_KEYS * (1 - _EVICTED_SHARE))
    group.free_slots += map(group.slots.pop, list(islice(group.slots, count)))
    tally["evicted_keys"] += count
    _warn_of_eviction()


@cache
def _warn_of_eviction() -> None:
    logging.getLogger("flhstream").warning(
        "Over %d keys share in one shard, so the idlest start to share afresh. Raise share_shards.",
        MOST_KEYS,
    )
