"""One key's model with all that it remembers: playing its rows, and its saved form."""

import logging
import struct
from collections.abc import Iterable, Iterator
from dataclasses import astuple
from itertools import groupby
from operator import attrgetter
from typing import Any, Self

from flhstream import from_bytes
from flhstream._kernels.rows import Row, pack, unpack
from flhstream._saving import container
from flhstream._saving.loading import KEY_MODEL
from flhstream._streams.job import event_time
from flhstream._streams.job.event_time import END, NO_TIME
from flhstream._streams.job.outputs import MODELS, Aside, Refusal, Tally
from flhstream._streams.job.reading import TIME_SIZE, as_record
from flhstream._streams.job.settings import Job
from flhstream._streams.key.join import Join
from flhstream._streams.key.ledger import Recent
from flhstream._streams.key.progress import Progress
from flhstream._streams.key.targets import (
    LEARN,
    PREDICT,
    PREDICT_AND_LEARN,
    SERVE,
    Targets,
    require_same,
)

FAR_AHEAD = "its time is in the future, and over 400 days after the key's other rows."

# A journal entry is a packed row, which begins with neither of these letters, or one of:
_JOINED_ROW = b"J"  # its due time, then the packed row
_EXPIRY = b"E"  # the time before which pending requests and labels were given up
_TIME = struct.Struct("<q")
_ROWS_TO_SEE_FEATURES = 32
_warned: set[tuple[str, ...]] = set()


def misfit(key: Any, reason: object) -> ValueError:
    return ValueError(
        f"the saved flhstream state of key {key!r} does not fit this job: {reason} Run with the "
        "settings that it was saved with, or start without it."
    )


def _teaches(row: Row) -> bool:
    return row.has_label and row.weight > 0


class KeyModel:
    def __init__(self, job: Job, targets: Targets | None = None, recent: bytes = b"") -> None:
        self.job, self.targets, self.progress = job, targets or Targets(job), Progress()
        self.recent = Recent(recent)
        self.join = Join(job, self.recent)
        self.n_learned = 0
        self.has_only_requests = False
        """It has had features without a label, and has learned nothing."""
        self.journal: list[bytes] | None = None
        """What `replay` needs to get here from the last saved form. None if nothing would do."""

    def to_bytes(self) -> bytes:
        mark, *rest = astuple(self.progress)
        settings = {**self.job.meaning, "learned_up_to": mark, "progress": [*rest, self.n_learned]}
        settings |= {"has_only_requests": True} if self.has_only_requests else {}
        by_id = (self.recent, self.join.requests, self.join.labels)
        return container.pack(
            KEY_MODEL, settings, [*self.targets.sections(), *(each.to_bytes() for each in by_id)]
        )

    @classmethod
    def from_bytes(cls, job: Job, key: Any, data: bytes) -> Self:
        """Opens what a job saved, or a plain model that was trained elsewhere."""
        try:
            kind, settings, sections, _ = container.unpack(data)
            if kind != KEY_MODEL:
                return cls(job, Targets(job, from_bytes(data, loss=job.kind.own_loss)))
            for name in ("features", "targets"):
                require_same(name, settings[name], job.meaning[name])
            saved, pasts, recent, requests, labels = sections + [memoryview(b"")] * (
                5 - len(sections)
            )
            targets = Targets(job, from_bytes(saved, loss=job.kind.own_loss), pasts)
            self, mark = cls(job, targets, bytes(recent)), int(settings["learned_up_to"])
            *rest, self.n_learned = map(int, settings.get("progress", (0, NO_TIME, mark, 0)))
            self.progress = Progress(mark, *rest)
            self.has_only_requests = bool(settings.get("has_only_requests"))
            self.join.requests.load(job, requests, True)
            self.join.labels.load(job, labels, False)
        except (ValueError, LookupError, TypeError, struct.error) as error:
            raise misfit(key, error) from None
        return self

    @classmethod
    def latest(cls, job: Job, key: Any, saved: Iterable[bytes]) -> Self:
        """The one that has learned furthest, or else a new one."""
        opened = [cls.from_bytes(job, key, data) for data in saved]
        return max(opened, key=lambda model: model.progress.mark) if opened else cls(job)

    def size(self) -> int:
        """About the bytes in memory."""
        waiting = (len(self.join.requests) + len(self.join.labels)) * (
            600 + 32 * self.job.widths[1]
        )
        return 8000 + self.targets.size() + 120 * len(self.recent) + waiting

    def replay(self, entry: bytes) -> None:
        """Do again what a journal entry stands for. Its outputs went out the first time."""
        tally = Tally()
        if entry[:1] == _EXPIRY:
            self.join.expire(_TIME.unpack_from(entry, 1)[0], tally)
            return
        is_joined = entry[:1] == _JOINED_ROW
        data = entry[1 + _TIME.size :] if is_joined else entry
        row = unpack(data, *self.job.widths)
        self._move_to(row.time, tally)
        if is_joined:
            self._join(row, _TIME.unpack_from(entry, 1)[0], tally)
        elif self._learn(row, tally) and row.id is not None:
            self.recent.add(self._digest(data))
        self._note(row.time, entry)

    def take(self, row: Row, due: int, tally: Tally, record: Any = None) -> list[Any]:
        """Predict and learn one row now. `record` is what to report it as."""
        try:
            self._admit(row.time, tally)
            if not self.job.label_wait or row.id is None:
                self._check(row)
                outputs = self.targets.play([row], PREDICT_AND_LEARN)
                self._settle(row, tally)
                return outputs
            outputs = self._join(row, due, tally)
        except ValueError as error:
            return [self._failed(row, error, tally, record)]
        self._note(row.time, _JOINED_ROW + _TIME.pack(due) + pack(row))
        return outputs

    def play(self, packed: list[bytes], tally: Tally) -> Iterator[tuple[int, Any]]:
        """For each time in the sorted rows, predict them all and then learn them.

        Yields each output with its row's time.
        """
        rows = (unpack(data, *self.job.widths) for data in packed)
        for time, together in groupby(rows, attrgetter("time")):
            group = list(together)
            if self.job.label_wait:
                outputs = self.expire(time, tally) if NO_TIME < self.next_expiry() < time else []
                for row in sorted(group, key=attrgetter("has_label")):
                    outputs += self.take(row, time, tally)
            elif len(group) == 1:
                outputs = self.take(group[0], time, tally)
            else:
                outputs = self._play_together(group, tally)
            for output in outputs:
                yield time, output

    def _play_together(self, rows: list[Row], tally: Tally) -> list[Any]:
        outputs, predicted = [], []
        for row in rows:
            try:
                self._admit(row.time, tally)
                predicted.append((row, self.targets.play([row], PREDICT)))
            except ValueError as error:
                outputs.append(self._failed(row, error, tally))
        for row, predictions in predicted:
            try:
                self._check(row)
                self.targets.play([row], LEARN)
            except ValueError as error:
                outputs.append(self._failed(row, error, tally))
            else:
                self._settle(row, tally)
                outputs += predictions
        return outputs

    def next_expiry(self) -> int:
        """When to look for what has waited too long: a little late, so that it is not often."""
        oldest, wait = self.join.oldest(), self.job.label_wait or 0
        return oldest + wait + wait // 8 if oldest > NO_TIME else NO_TIME

    def expire(self, now: int, tally: Tally) -> list[Any]:
        """Give up on the requests and labels that have waited for longer than label_wait."""
        before = now - (self.job.label_wait or 0)
        self._note(NO_TIME, _EXPIRY + _TIME.pack(before))
        return self.join.expire(before, tally)

    def finish(self, tally: Tally, has_expired: bool) -> list[Any]:
        """The last outputs. A model that is put out at the input's end keeps its requests."""
        keeps_requests = self.job.output_models and not has_expired
        outputs = (self.join.expire_labels if keeps_requests else self.join.expire)(END, tally)
        tally["expired"] += has_expired
        if self.n_learned < _ROWS_TO_SEE_FEATURES:
            self._report_unseen(tally)
        if self.job.output_models:
            outputs.append(Aside(MODELS, self.to_bytes()))
        return outputs

    def _admit(self, time: int, tally: Tally) -> None:
        progress = self.progress
        if time - progress.mark > event_time.DAY:
            if event_time.is_far_ahead(time, max(progress.mark, progress.seen, progress.jump)):
                raise ValueError(FAR_AHEAD)
            if progress.is_jump(time) and progress.jump == NO_TIME and event_time.is_future(time):
                self.journal = None  # a replay would go by a later clock
                return  # no time has really passed, so the key has not been idle
        if self.job.expiry:
            self._move_to(time, tally)

    def _move_to(self, time: int, tally: Tally) -> None:
        """Start afresh after a gap that is longer than the expiry."""
        seen, expiry = max(self.progress.seen, self.progress.mark), self.job.expiry
        if expiry and NO_TIME < seen < time - expiry:
            tally["expired"] += 1
            self.targets, self.progress, self.journal = Targets(self.job), Progress(), None
            self.n_learned, self.has_only_requests = 0, False

    def _note(self, time: int, entry: bytes) -> None:
        """A row has been taken."""
        progress = self.progress
        if time > progress.seen and (
            time == progress.mark or not (progress.is_jump(time) and event_time.is_future(time))
        ):
            progress.seen = time
        if self.journal is not None:
            self.journal.append(entry)

    def _digest(self, data: bytes) -> bytes:
        """A row that is sent again may get a new element timestamp."""
        return Recent.digest(data if self.job.timestamp else data[TIME_SIZE:])

    def _check(self, row: Row) -> None:
        """Refuse a row that is not to be joined, for what the key has had before."""
        if not row.has_label:
            return
        if row.id is not None and self._digest(pack(row)) in self.recent:
            raise Refusal("it is a duplicate of a row that has been learned.", "duplicates")
        if row.weight != row.weight:
            raise ValueError(f"the row has a label, but no {self.job.weight!r}.")
        if self.has_only_requests and not row.has_key:
            raise ValueError(
                f"the record has a label but none of the features {list(self.job.features)}, and "
                "the key's records with features have had no label. For labels that come after "
                "their features, pass label_wait."
            )

    def _settle(self, row: Row, tally: Tally) -> None:
        """A row has been predicted, and learned if it teaches anything."""
        if is_learned := _teaches(row):
            self._count_learned(row, tally)
            if row.id is not None:
                self.recent.add(self._digest(pack(row)))
        else:
            tally["unlabelled"] += 1
            if not (row.has_label or self.has_only_requests or self.targets.n_rows) and row.has_key:
                self.has_only_requests = self.job.kind.settings.get("absent") != "zero"
                self.journal = None if self.has_only_requests else self.journal
        if is_learned or self.job.expiry:
            self._note(row.time, b"" if self.journal is None else pack(row))
        tally["predicted"] += 1

    def _learn(self, row: Row, tally: Tally) -> bool:
        """Whether the row had anything to learn."""
        if _teaches(row):
            self.targets.play([row], LEARN)
            self._count_learned(row, tally)
        return _teaches(row)

    def _count_learned(self, row: Row, tally: Tally) -> None:
        self.progress.advance(row.time)
        self.n_learned, self.has_only_requests = self.n_learned + 1, False
        if self.n_learned == _ROWS_TO_SEE_FEATURES:
            self._report_unseen(tally)

    def _join(self, row: Row, due: int, tally: Tally) -> list[Any]:
        return self.join.take(row, due, tally, self._serve, lambda row: self._learn(row, tally))

    def _serve(self, row: Row) -> list[Any]:
        return self.targets.play([row], SERVE)

    def _failed(self, row: Row, error: ValueError, tally: Tally, record: Any = None) -> Aside:
        record = as_record(self.job, row) if record is None else record
        return tally.failed(record, error)

    def _report_unseen(self, tally: Tally) -> None:
        names = tuple(self.targets.unseen_features() if self.n_learned else ())
        tally["unseen_features"] += len(names)
        if names and names not in _warned and len(_warned) < 100:
            _warned.add(names)
            logging.getLogger("flhstream").warning(
                "A key has had no value of %s in its first rows. Check the spelling.", list(names)
            )
