"""One shard of a group: what its keys have shared about each target, and how it plays events.

What it predicts does not depend on how the events are cut into batches, as long as no time is cut
in two. So a job that recovers from a failure gives the same outputs.
"""

import logging
import zlib
from collections import defaultdict
from collections.abc import Iterable
from functools import cache
from itertools import groupby
from math import inf, isnan, nan
from operator import attrgetter
from struct import iter_unpack, pack
from typing import Any, Self

import numpy as np

from flhstream._input import tables
from flhstream._input.blocks import Block, Plan, Played
from flhstream._models.base import LATER_DEFAULTS
from flhstream._models.keys import group_saving
from flhstream._models.keys.group import Group, Served
from flhstream._models.keys.names import hash_of, of_hashables
from flhstream._streams.group import carriers, events
from flhstream._streams.group.events import NO_STAMP, Event, KeyNames
from flhstream._streams.job.event_time import in_seconds
from flhstream._streams.job.outputs import JOINED, Aside, Tally
from flhstream._streams.job.settings import Job
from flhstream._streams.rows.compiled import Predicted, Row, Rows, unpack

MOST_KEYS = 20_000  # past this, a shard forgets those that it has not learned from for longest
_LEAST_BLOCK = 12  # rows; fewer go quicker one by one
_PREDICTED, _ACTUAL, _LOWER, _UPPER, _N_ROWS = range(1, 6)  # among a target's outcomes

Output = tuple[bytes, Any]  # a key's name, and `Predicted` or an `Aside`


class Shard:
    def __init__(self, job: Job, key_names: KeyNames) -> None:
        self.job, self.key_names = job, key_names
        self._keys: dict[bytes, Any] = {}  # a cache, by name
        self._start(takes_records=bool(job.categories))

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
        shard, (sections, columns) = cls(job, key_names), carriers.groups_in(data)
        shard._start(takes_records=False)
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

    def _key(self, name: bytes) -> Any:
        if (key := self._keys.get(name)) is None:
            if len(self._keys) > 2 * MOST_KEYS:
                self._keys.clear()
            key = self._keys[name] = self.key_names.in_group(name)
        return key

    def play(self, packed: list[bytes], tally: Tally, is_sorted: bool) -> list[Output]:
        """With `is_sorted`, the events are put in time order, and the rows of one time are all
        predicted before any is learned."""
        batch = list(map(events.unpacked, packed))
        if is_sorted:
            ranks = {name: hash_of(self._key(name)) for name in {event.name for event in batch}}
            batch.sort(key=lambda e: (e.time, e.kind, ranks[e.name], e.name, _scrambled(e)))
        outputs: list[Output] = []
        for kind, run in groupby(batch, attrgetter("kind")):
            if kind == events.ROW:
                outputs += self._play_rows(list(run), tally, is_sorted)
                continue
            for event in run:
                outputs += self._play_other(event, tally)
        return outputs

    def _play_rows(self, batch: list[Event], tally: Tally, is_sorted: bool) -> list[Output]:
        if len(batch) >= _LEAST_BLOCK:
            rows, keys = (
                Rows([e.data for e in batch], *self.job.widths),
                [self._key(e.name) for e in batch],
            )
            has_room = all(len(g.slots.keys() | keys) <= MOST_KEYS for g in self.groups)
            is_plain = not (rows.texts or np.isinf(rows.features).any())
            if has_room and (is_plain or self.groups[0].takes_records):
                return self._play_block(batch, rows, keys, is_sorted)
        outputs = []
        for _, tie in groupby(batch, attrgetter("time") if is_sorted else id):
            outputs += self._play_tie(list(tie), tally)
        return outputs

    def _play_block(
        self, batch: list[Event], rows: Rows, keys: list[Any], is_sorted: bool
    ) -> list[Output]:
        outcomes = (
            np.frombuffer(b"".join([e.outcomes for e in batch])).reshape(len(batch), -1, 6).copy()
        )
        features: Any = rows.features
        if self.groups[0].takes_records:
            features = tables.table_of(rows.records(self.job.features))
        keyed, plan = of_hashables(keys), Plan(has_ties=is_sorted, has_details=True)
        for k, group in enumerate(self.groups):
            own = outcomes[:, k]
            details = own[None, :, _LOWER:].copy()
            details[0, np.isnan(own[:, _UPPER]), :2] = -inf, inf
            block = Block(features, rows.labels[:, k : k + 1].copy(), rows.weights, rows.seconds)
            played = group.play(keyed, block, Played(own[:, _PREDICTED, None], details), plan)
            assert played.details is not None
            own[:, _PREDICTED] = played.values[:, 0]
            if not self.job.kind.is_classifier:
                ends = played.details[0, :, :2]
                own[:, _LOWER:_N_ROWS] = np.where(ends[:, 1:] == inf, nan, ends)
            taught = np.flatnonzero((rows.weights > 0) & ~np.isnan(block.labels[:, 0]))
            _mark_as_recent(group, [keys[i] for i in taught.tolist()])
        by_name = defaultdict(list)
        for i, event in enumerate(batch):
            by_name[event.name].append(i)
        outputs: list[Output] = []
        for name, places in by_name.items():
            stamps = [batch[i].stamp for i in places]
            ids = rows.ids and [rows.ids[i] for i in places]
            data = outcomes[places].tobytes()
            outputs.append((name, Predicted(data, ids, None if NO_STAMP in stamps else stamps)))
        return outputs

    def _play_tie(self, tie: list[Event], tally: Tally) -> list[Output]:
        rows = [unpack(event.data, *self.job.widths) for event in tie]
        for row in rows:
            self._take_form_of(row)
        served = [self._serve(event, row) for event, row in zip(tie, rows, strict=True)]
        for event, row, (each, _) in zip(tie, rows, served, strict=True):
            self._learn(event, row, each)
        self._trim(tally)
        return [output for _, output in served]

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
        if self.groups[0].takes_records:
            pairs = zip(self.job.features, row.features, strict=True)
            return {name: value for name, value in pairs if value != inf}
        return [nan if value == inf or type(value) is str else value for value in row.features]

    def _serve(self, event: Event, row: Row) -> tuple[list[Served], Output]:
        key, x, each, data = self._key(event.name), self._features(row), [], b""
        for group, own in zip(self.groups, iter_unpack("6d", event.outcomes), strict=True):
            time, predicted, actual, lower, upper, n_rows = own
            each.append(served := group.serve(key, x, predicted, n_rows, time))
            if not self.job.kind.is_classifier:
                lower, upper = group.interval(
                    key, served, (-inf, inf) if isnan(upper) else own[3:5]
                )
                lower, upper = (nan, nan) if upper == inf else (lower, upper)
            data += pack("6d", time, served.values[0], actual, lower, upper, n_rows)
        stamps = None if event.stamp == NO_STAMP else [event.stamp]
        return each, (event.name, Predicted(data, None if row.id is None else [row.id], stamps))

    def _learn(self, event: Event, row: Row, each: Iterable[Served | None]) -> None:
        """A target without a prediction only brings the key up to date."""
        if not (row.has_label and row.weight > 0):
            return
        key, x = self._key(event.name), self._features(row)
        outcomes = iter_unpack("6d", event.outcomes)
        for group, served, y, own in zip(self.groups, each, row.labels, outcomes, strict=True):
            if not isnan(y):
                note = served or group.serve(key, x, own[_PREDICTED], own[_N_ROWS], own[0])
                group.learn(key, x, note, y, row.weight, served is not None)
                group.slots[key] = group.slots.pop(key)

    def _trim(self, tally: Tally) -> None:
        for group in self.groups:
            while len(group.slots) > MOST_KEYS:
                group.free_slots.append(group.slots.pop(next(iter(group.slots))))
                tally["evicted_keys"] += 1
                _warn_of_eviction()

    def _play_other(self, event: Event, tally: Tally) -> list[Output]:
        key = self._key(event.name)
        if event.kind == events.FORGET:
            for group in self.groups:
                group.forget(key)
            return []
        row = unpack(event.data, *self.job.widths)
        name = f"{row.time} {row.id}"  # an id may be used again later
        if event.kind == events.REQUEST:
            each, output = self._serve(event, row)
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
        self._learn(event, row, each)
        self._trim(tally)
        outcomes = iter_unpack("6d", event.outcomes)
        for target, y, served, own in zip(job.targets, row.labels, each, outcomes, strict=True):
            if event.kind == events.LABEL and not isnan(y):
                guess, *ends = served.values if served else (own[_PREDICTED], *own[_LOWER:_N_ROWS])
                ends = ends if ends and not isnan(ends[1]) else [None, None]
                fields = target, in_seconds(row.time), guess, y, *ends, row.id, int(own[_N_ROWS])
                value = job.prediction_type(*fields[: len(job.prediction_type._fields)])
                stamp = None if event.stamp == NO_STAMP else event.stamp
                outputs.append((event.name, Aside(JOINED, value, stamp)))
        return outputs


def _scrambled(event: Event) -> tuple[int, bytes]:
    """An order for a key's rows of one time, which neither their values nor their arrival sway."""
    return zlib.crc32(event.data), event.data


def _mark_as_recent(group: Group, keys: list[Any]) -> None:
    for key in reversed(dict.fromkeys(reversed(keys))):
        group.slots[key] = group.slots.pop(key)


@cache
def _warn_of_eviction() -> None:
    logging.getLogger("flhstream").warning(
        "Over %d keys share in one shard, so the idlest start to share afresh. Raise share_shards.",
        MOST_KEYS,
    )
