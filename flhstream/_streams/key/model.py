"""One key's model with all that it remembers, and the rules by which it takes rows.

Ordinary rows go to the model as one block. If any is in doubt or is refused, the block is halved
until that row stands alone with those of its own time, and the rules are applied to each.
"""

import contextlib
import logging
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from flhstream._saving import container
from flhstream._saving.loading import KEY_MODEL
from flhstream._streams.group.carriers import LastModel
from flhstream._streams.job.event_time import DAY, END, NO_TIME
from flhstream._streams.job.outputs import EXPIRED, MODELS, Aside, Refusal, Tally
from flhstream._streams.job.settings import Job
from flhstream._streams.key import journal
from flhstream._streams.key.arrivals import Arrivals, middle_of
from flhstream._streams.key.join import Habit, Join
from flhstream._streams.key.journal import Journal
from flhstream._streams.key.ledger import Recent, digest_of
from flhstream._streams.key.targets import (
    AS_THEY_CAME,
    IN_TIME_ORDER,
    LEARN,
    PREDICT,
    SERVE,
    Targets,
)
from flhstream._streams.rows.compiled import (
    Predicted,
    Progress,
    Row,
    Rows,
    is_far_ahead,
    is_future,
    is_plain_lesson,
    pack,
    time_of,
    unpack,
)

FAR_AHEAD = "its time is in the future, and over 400 days after the key's other rows."

_TIME_SIZE = 8  # a packed row begins with its time
_ROWS_TO_SEE_FEATURES = 32
_warned: set[tuple[str, ...]] = set()


class Suspect(NamedTuple):
    """A row that came after a gap longer than the expiry, unless its clock was wrong."""

    idle_since: int
    packed: bytes


class KeyModel:
    def __init__(self, job: Job, targets: Targets | None = None) -> None:
        self.job = job
        self.group: str | None = None
        """In a job whose `share` is a field, once a record has named it."""
        self._start(targets or Targets(job))

    # Most jobs need neither of these, and a young key should be cheap.
    @cached_property
    def recent(self) -> Recent:
        return Recent()

    @cached_property
    def join(self) -> Join:
        return Join(self.job, self.recent)

    @property
    def n_pending(self) -> int:
        return len(self.join) if "join" in vars(self) else 0

    def _start(self, targets: Targets) -> None:
        self.targets, self.progress, self.n_learned = targets, Progress(), 0
        self.has_only_requests = False
        """It has had features without a label, and has learned nothing."""
        self.suspect: Suspect | None = None
        self.journal: Journal | None = None
        """What `replay` needs to get here from the last saved form. None if nothing would do."""

    def to_bytes(self) -> bytes:
        """`loading.py` opens them, and docs/saved-state.md describes them."""
        progress, join, suspect = self.progress, self.join, self.suspect
        settings = {
            **self.job.meaning,
            "learned_up_to": progress.mark,
            "progress": [progress.step, progress.jump, progress.seen, self.n_learned],
            "habit": int(join.habit),
            **({"has_only_requests": True} if self.has_only_requests else {}),
            **({"idle_since": suspect.idle_since} if suspect else {}),
            **({} if self.group is None else {"group": [self.job.group_field, self.group]}),
        }
        digests, times = self.recent.sections()
        pending = join.requests.to_bytes(), join.labels.to_bytes()
        rest = digests, *pending, times, suspect.packed if suspect else b""
        return container.pack(KEY_MODEL, settings, [*self.targets.sections(), *rest])

    def size(self) -> int:
        """About the bytes in memory."""
        waiting = self.n_pending * (600 + 32 * self.job.widths[1])
        return 4000 + self.targets.size() + 150 * len(vars(self).get("recent", ())) + waiting

    def play(self, arrivals: Arrivals, tally: Tally, is_sorted: bool) -> list[Any]:
        """Predict and learn. If the rows are sorted, those of one time are all predicted first."""
        if not self.job.label_wait:
            if len(arrivals.packed) == 1 and (
                predicted := self._play_alone(arrivals.packed, tally)
            ):
                predicted.stamps = arrivals.stamps
                return [predicted]
            return self._play_part(arrivals, 0, len(arrivals.packed), tally, is_sorted)
        rows, outputs = [unpack(data, *self.job.widths) for data in arrivals.packed], []
        order = range(len(rows))
        for i in (
            sorted(order, key=lambda i: (rows[i].time, rows[i].has_label)) if is_sorted else order
        ):
            if is_sorted and NO_TIME < self.next_expiry() < rows[i].time:
                outputs += arrivals.stamped(self.expire(rows[i].time, tally), i)
            outputs += self._play_singly(arrivals, [i], tally, is_sorted)
        return outputs

    def _play_alone(self, packed: list[bytes], tally: Tally) -> Predicted | None:
        """The usual row of a running key: what `_play_part` would do, but sooner. Else None."""
        job, progress = self.job, self.progress
        if not (
            self.n_learned
            and job.widths[0] == 1
            and is_plain_lesson(packed[0], job.widths[1])
            and not self.suspect
            and progress.is_steady(packed, job.expiry or 0)
        ):
            return None
        try:
            predicted = self.targets.play_one(packed[0], None, AS_THEY_CAME)
        except ValueError:
            return None
        progress.advance(time := time_of(packed[0]))
        progress.see(time)
        tally["predicted"] += 1
        self._count_learned(1, tally)
        if self.journal:
            self.journal.add_rows(packed)
        return predicted

    def _play_part(
        self, arrivals: Arrivals, start: int, end: int, tally: Tally, is_sorted: bool
    ) -> list[Any]:
        packed = arrivals.packed
        rows = Rows(packed[start:end], *self.job.widths)
        if (digests := self._digests_if_ordinary(rows)) is not None:
            try:
                predicted = self.targets.predict(rows, IN_TIME_ORDER if is_sorted else AS_THEY_CAME)
            except ValueError:
                pass
            else:
                predicted.stamps = arrivals.stamps and arrivals.stamps[start:end]
                self._settle(rows, digests, tally)
                return [predicted]
        if (middle := middle_of(packed, start, end, is_sorted)) is None:
            return self._play_singly(arrivals, list(range(start, end)), tally, is_sorted)
        outputs = self._play_part(arrivals, start, middle, tally, is_sorted)
        return outputs + self._play_part(arrivals, middle, end, tally, is_sorted)

    def _digests_if_ordinary(self, rows: Rows) -> list[tuple[bytes, int]] | None:
        """None if a rule of `_admit` or `_check` might apply to one of the rows."""
        if (
            self.suspect
            or self._may_lack_labels(rows)
            or rows.lacks_a_weight
            or self.targets.changes_form(rows)
            or not self.progress.is_steady(rows.packed, self.job.expiry or 0)
        ):
            return None
        if rows.ids is None:
            return []
        digests = self._digests(rows)
        is_new = not any(self.recent.has(digest, time, DAY) for digest, time in digests)
        return digests if is_new and len(dict(digests)) == len(digests) else None

    def _may_lack_labels(self, rows: Rows) -> bool:
        """Whether these rows could start or end the time in which it `has_only_requests`."""
        if self.has_only_requests:
            return not np.isnan(rows.labels).all()
        if self.n_learned or rows.weights[0] > 0 or not self.job.needs_a_feature:
            return False
        return not self.targets.n_rows

    def _digests(self, rows: Rows) -> list[tuple[bytes, int]]:
        """Of the rows with an id that teach something, each with its time."""
        # A row that is sent again may get a new element timestamp.
        start = 0 if self.job.timestamp else _TIME_SIZE
        return [
            (digest_of(data[start:]), time_of(data))
            for data, row_id, weight in zip(
                rows.packed, rows.ids or (), rows.weights.tolist(), strict=False
            )
            if row_id is not None and weight > 0
        ]

    def _settle(self, rows: Rows, digests: list[tuple[bytes, int]], tally: Tally) -> None:
        """These have been predicted, and learned if they teach anything."""
        tally["predicted"] += len(rows)
        if rows.n_taught < len(rows):
            tally["unlabelled"] += len(rows) - rows.n_taught
        for digest, time in digests:
            self.recent.add(digest, time)
        self.progress.pass_rows(rows, bool(self.job.expiry))
        self._count_learned(rows.n_taught, tally)
        if self.journal:
            self.journal.add_rows(rows.packed if self.job.expiry else rows.taught())

    def _count_learned(self, count: int, tally: Tally) -> None:
        self.n_learned += count
        self.has_only_requests &= not count
        if self.n_learned - count < _ROWS_TO_SEE_FEATURES <= self.n_learned:
            self._report_unseen(tally)

    def _play_singly(
        self, arrivals: Arrivals, indices: list[int], tally: Tally, is_sorted: bool
    ) -> list[Any]:
        """Rows of one time."""
        outputs, predicted = [], []
        for i in indices:
            row, own = unpack(data := arrivals.packed[i], *self.job.widths), []
            try:
                own = self._admit(arrivals, i, tally, is_sorted)
                if self.job.label_wait and row.id is not None:
                    own += self._join(row, arrivals.dues[i] if arrivals.dues else row.time, tally)
                else:
                    rows = self._rows(data)
                    predicted.append((i, row, rows, self.targets.predict(rows, PREDICT)))
            except ValueError as error:
                own.append(tally.failed(arrivals.record(self.job, i), error))
            outputs += arrivals.stamped(own, i)
        for i, row, rows, prediction in predicted:
            try:
                self._check(row, digests := self._digests(rows))
                self.targets.learn(rows)
            except ValueError as error:
                outputs += arrivals.stamped([tally.failed(arrivals.record(self.job, i), error)], i)
                continue
            self._settle(rows, digests, tally)
            outputs += arrivals.stamped([prediction], i)
            if row.has_key and not row.has_label and self._may_lack_labels(rows):
                self.has_only_requests, self.journal = True, None
        return outputs

    def _rows(self, packed: bytes) -> Rows:
        return Rows([packed], *self.job.widths)

    def _admit(self, arrivals: Arrivals, i: int, tally: Tally, is_sorted: bool) -> list[Any]:
        """Refuse a wrong time, and start afresh after a gap. Returns the model that has expired."""
        time, progress, expiry = time_of(arrivals.packed[i]), self.progress, self.job.expiry
        if time - progress.mark > DAY:
            if is_far_ahead(time, max(progress.latest, progress.jump)):
                raise ValueError(FAR_AHEAD)
            if progress.is_jump(time) and progress.jump == NO_TIME and is_future(time):
                self.journal = None  # a replay would go by a later clock
                return []  # no time has really passed, so the key has not been idle
        if time <= NO_TIME:
            return []
        suspect, idle_since = self.suspect, progress.latest
        if suspect:
            self.suspect, self.journal, idle_since = None, None, suspect.idle_since
        if not expiry or not NO_TIME < idle_since < time - expiry:
            return []
        # Unless the rows are in order, one clock may be fast, so it takes a second row to be sure.
        following = map(time_of, arrivals.packed[i + 1 : i + 2])
        if not (is_sorted or suspect or any(later - expiry > idle_since for later in following)):
            self.suspect, self.journal = Suspect(idle_since, arrivals.packed[i]), None
            return []
        tally["expired"] += 1
        outputs = self._farewell(True, idle_since)
        self._start(Targets(self.job))
        if suspect and not self.job.label_wait:
            with contextlib.suppress(ValueError):  # it has been reported
                self.learn(unpack(suspect.packed, *self.job.widths), tally)
        return outputs

    def _check(self, row: Row, digests: list[tuple[bytes, int]]) -> None:
        """Refuse a row that is not to be joined, for what the key has had before."""
        if any(self.recent.has(digest, time, DAY) for digest, time in digests):
            raise Refusal("it is a duplicate of a row that has been learned.", "duplicates")
        if row.has_label and row.weight != row.weight:
            raise ValueError(f"the row has a label, but no {self.job.weight!r}.")
        if row.has_label and self.has_only_requests and not row.has_key:
            raise ValueError(
                f"the record has a label but none of the features {list(self.job.features)}, and "
                "the key's records with features have had no label. For labels that come after "
                "their features, pass label_wait."
            )

    def _join(self, row: Row, due: int, tally: Tally) -> list[Any]:
        outputs = self.join.with_drops(self.join.take(row, due, tally, self))
        self.progress.see(row.time)
        if self.journal:
            self.journal.add_event(journal.JOINED, due, pack(row))
        return outputs

    def serve(self, row: Row, awaits_label: bool) -> Predicted:
        return self.targets.play_one(pack(row), row.id, SERVE if awaits_label else PREDICT)

    def learn(self, row: Row, tally: Tally) -> None:
        """A row that has been predicted before."""
        if row.has_label and row.weight > 0:
            self.targets.play_one(pack(row), row.id, LEARN)
            self.progress.advance(row.time)
            self._count_learned(1, tally)

    def replay(self, entries: list[bytes]) -> None:
        """Do again what a journal's entries stand for. Their outputs went out the first time."""
        tally, n_rows = Tally(), 0
        for kind, time, packed in journal.events_in(entries):
            n_rows += len(packed)
            if kind == journal.ROWS:
                self._replay_rows(Rows(packed, *self.job.widths), tally)
            elif kind == journal.EXPIRY:
                self.join.with_drops(self.join.expire(time, tally, self))
            else:
                habit = self.join.habit
                self.join.habit = Habit.WHOLE_ROWS if kind == journal.JOINED_BY_0_1 else habit
                with contextlib.suppress(Refusal):  # an update may have tightened the limits
                    self._join(unpack(packed[0], *self.job.widths), time, tally)
                self.join.habit = habit if kind == journal.JOINED_BY_0_1 else self.join.habit
        self.journal = Journal(n_rows)

    def _replay_rows(self, rows: Rows, tally: Tally) -> None:
        if len(rows) > 1 and self.targets.changes_form(rows):  # at the same row as it did then
            for half in rows.packed[: len(rows) // 2], rows.packed[len(rows) // 2 :]:
                self._replay_rows(Rows(half, *self.job.widths), tally)
            return
        self.targets.learn(rows)
        self._settle(rows, self._digests(rows) if rows.ids else [], tally)

    def next_expiry(self) -> int:
        """When to look for what has waited too long: a little late, so that it is not often."""
        oldest, wait = self.join.oldest(), self.job.label_wait or 0
        return oldest + wait + wait // 8 if oldest > NO_TIME else NO_TIME

    def expire(self, now: int, tally: Tally) -> list[Any]:
        """Give up on the requests and labels that have waited for longer than label_wait."""
        before = now - (self.job.label_wait or 0)
        if self.journal:
            self.journal.add_event(journal.EXPIRY, before)
        return self.join.with_drops(self.join.expire(before, tally, self))

    def finish(self, tally: Tally, has_expired: bool) -> list[Any]:
        """The last outputs. A model that is put out at the input's end keeps its requests."""
        outputs, keeps_requests = [], self.job.output_models and not has_expired
        if self.n_pending:
            expire = self.join.expire_labels if keeps_requests else self.join.expire
            outputs = self.join.with_drops(expire(END, tally, self))
        tally["expired"] += has_expired
        if 0 < self.n_learned < _ROWS_TO_SEE_FEATURES:
            self._report_unseen(tally)
        return outputs + self._farewell(has_expired, self.progress.latest)

    def _farewell(self, has_expired: bool, latest: int) -> list[Aside]:
        """Its model, and for a group the time of its last row."""
        job, outputs = self.job, []
        if job.output_models:
            kind = LastModel if job.shares and not has_expired else bytes
            outputs.append(Aside(MODELS, kind(self.to_bytes())))
        return outputs + [Aside(EXPIRED, latest)] * (job.shares and has_expired)

    def _report_unseen(self, tally: Tally) -> None:
        names = tuple(self.targets.unseen_features())
        tally["unseen_features"] += len(names)
        if names and names not in _warned and len(_warned) < 100:
            _warned.add(names)
            logging.getLogger("flhstream").warning(
                "A key has had no value of %s in its first rows. Check the spelling.", list(names)
            )
