"""Requests that are answered at once, and the labels that are joined to them later."""

import enum
from itertools import product
from math import inf, isnan, nan
from typing import Any, Protocol

from flhstream._streams.job.event_time import END, NO_TIME, in_seconds
from flhstream._streams.job.outputs import DROPPED, JOINED, LESSON, Aside, Refusal, Tally
from flhstream._streams.job.reading import as_record
from flhstream._streams.job.settings import Job
from flhstream._streams.key.ledger import (
    Pending,
    Recent,
    Waitlist,
    as_outcomes,
    digest_of,
    served_in,
)
from flhstream._streams.rows.compiled import Predicted, Row, pack

# What became of an id.
_DONE, _EXPIRED, _WHOLE = b"done ", b"expired ", b"whole "
_MOST_TARGETS_TO_TRY = 6


class Habit(enum.IntEnum):
    """What a key's rows with both a label and features have turned out to be."""

    UNKNOWN = 0
    LABELS = 1
    """They belong to requests, and repeat some of their columns."""
    WHOLE_ROWS = 2


class Model(Protocol):
    def serve(self, row: Row, awaits_label: bool) -> Predicted: ...
    def learn(self, row: Row, tally: Tally) -> object: ...


class Join:
    def __init__(self, job: Job, recent: Recent) -> None:
        self._job, self._recent, self._wait = job, recent, job.label_wait or END
        self.requests, self.labels = Waitlist(), Waitlist()
        self.habit = Habit.UNKNOWN
        self.dropped: list[Aside] = []
        """In a job that shares: the requests that the second step need not keep any longer."""

    def __len__(self) -> int:
        return len(self.requests) + len(self.labels)

    def oldest(self) -> int:
        """The due time of what has waited longest, or NO_TIME."""
        heads = [next(iter(each.values())).due for each in (self.requests, self.labels) if each]
        return min(heads, default=NO_TIME)

    def take(self, row: Row, due: int, tally: Tally, model: Model) -> list[Any]:
        """A request, a label, or a row that is both. Raises ValueError if it changes nothing."""
        request = self.requests.get(row.id)
        if request and row.has_label:
            return self._complete(row, tally, model)
        if request and self._are_near(request.row, row):
            raise self._duplicate(row.id)
        if self._has_met(_DONE, row) or (row.has_label and self._has_met(_WHOLE, row)):
            raise self._duplicate(row.id)
        is_label = row.has_label and self._is_label(row)
        if self._has_met(_EXPIRED, row):
            raise self._too_late() if is_label else self._duplicate(row.id)
        if is_label:
            return self._hold_label(row, due, tally, model)
        if self._has_met(_WHOLE, row):  # its label overtook it, and had every feature
            outputs = [model.serve(row, awaits_label=False)]
            tally["predicted"] += 1
            self._tell_of_drop(row)
            self.habit = Habit.LABELS
            self._remember(_DONE, row)
            return outputs
        return self._answer(row, due, tally, model, replaces=bool(request))

    def _is_label(self, row: Row) -> bool:
        """Of a row with a label, whose request has not come and may never."""
        if not row.has_value or self.habit == Habit.LABELS:
            return True
        return self.habit == Habit.UNKNOWN and not _has_every_feature(row)

    def _hold_label(self, row: Row, due: int, tally: Tally, model: Model) -> list[Any]:
        name, outputs = Waitlist.name_of(row, False), []
        if name in self.labels:
            if self._are_near(self.labels[name].row, row):
                raise self._duplicate(row.id)
            outputs = self._drop_label(name, tally, model)
        if surplus := self.labels.add(name, Pending(due, row, []), self._job.max_pending):
            outputs += self._drop_label(surplus, tally, model)
        return outputs

    def _answer(
        self, row: Row, due: int, tally: Tally, model: Model, replaces: bool = False
    ) -> list[Any]:
        """A request or a whole row. With `replaces`, an old request has the same id."""
        if row.has_label:
            self._weight(row, row)
        predicted = model.serve(row, awaits_label=True)
        if replaces:
            self._drop_request(row.id, tally, "expired_requests")
        blank = row.with_labels([nan] * len(row.labels), row.weight)
        self.requests[row.id] = Pending(due, blank, served_in(predicted))
        tally["predicted"] += 1
        tally["requests"] += 1
        outputs: list[Any] = [predicted]
        if row.has_label:  # it is in the predictions, and so not among the joined
            outputs += [out for out in self._offer(row, tally, model, _WHOLE) if out.tag != JOINED]
        for name in self._labels_for(row.id):
            outputs += self._offer(self.labels.pop(name).row, tally, model, _DONE)
        if pending := self.requests.get(row.id):
            surplus = self.requests.add(row.id, pending, self._job.max_pending)
            if surplus is not None:
                self._drop_request(surplus, tally, "dropped_requests")
        return outputs

    def _are_near(self, first: Row, second: Row) -> bool:
        """Whether two rows with one id can be about the same request."""
        return (
            min(first.time, second.time) <= NO_TIME or abs(first.time - second.time) <= self._wait
        )

    def _has_met(self, fate: bytes, row: Row) -> bool:
        return self._recent.has(_digest(fate, row.id), row.time, self._wait)

    def _remember(self, fate: bytes, row: Row) -> None:
        self._recent.add(_digest(fate, row.id), row.time)

    def _labels_for(self, row_id: str | None) -> list[Any]:
        count = len(self._job.targets)
        if not self.labels or count > _MOST_TARGETS_TO_TRY:
            return [name for name in self.labels if name[0] == row_id]
        names = ((row_id, *which) for which in product((True, False), repeat=count))
        return [name for name in names if name in self.labels]

    def _offer(self, label: Row, tally: Tally, model: Model, fate: bytes) -> list[Any]:
        try:
            if label.id not in self.requests:
                raise self._duplicate(label.id)
            return self._complete(label, tally, model, fate)
        except ValueError as error:
            return [tally.failed(as_record(self._job, label), error)]

    def _complete(self, label: Row, tally: Tally, model: Model, fate: bytes = _DONE) -> list[Any]:
        job, row_id = self._job, label.id
        due, request, served = self.requests[row_id]
        time, known = request.time, request.labels
        if not self._are_near(request, label):
            raise self._too_late()
        new = [y if isnan(old) else nan for old, y in zip(known, label.labels, strict=True)]
        if all(map(isnan, new)):
            raise self._duplicate(row_id)
        model.learn(lesson := request.with_labels(new, self._weight(label, request)), tally)
        if fate == _DONE and label.has_value:
            self.habit = Habit.LABELS
        known = [y if isnan(old) else old for old, y in zip(known, new, strict=True)]
        if any(map(isnan, known)):
            self.requests[row_id] = Pending(due, request.with_labels(known, request.weight), served)
        else:
            del self.requests[row_id]
            self._remember(fate, request)
        tally[JOINED] += 1
        if job.shares:
            return [Aside(LESSON, (pack(lesson), as_outcomes(time, served), fate != _WHOLE))]
        outputs = []
        for i, (target, actual) in enumerate(zip(job.targets, new, strict=True)):
            if not isnan(actual):
                guess, low, high, n_rows = served[4 * i : 4 * i + 4]
                ends = (None, None) if isnan(low) else (low, high)
                fields = target, in_seconds(time), guess, actual, *ends, row_id, int(n_rows)
                kind = job.prediction_type
                outputs.append(Aside(JOINED, kind(*fields[: len(kind._fields)])))
        return outputs

    def _weight(self, label: Row, request: Row) -> float:
        weight = request.weight if isnan(label.weight) else label.weight
        if isnan(weight):
            raise ValueError(f"neither the label nor its request has a {self._job.weight!r}.")
        return weight

    def expire(self, before: int, tally: Tally, model: Model) -> list[Any]:
        """Give up on all that was due before this time."""
        outputs = self.expire_labels(before, tally, model)
        for row_id in [name for name, each in self.requests.items() if each.due < before]:
            self._drop_request(row_id, tally, "expired_requests")
        return outputs

    def expire_labels(self, before: int, tally: Tally, model: Model) -> list[Any]:
        outputs: list[Any] = []
        for name in [name for name, each in self.labels.items() if each.due < before]:
            outputs += self._drop_label(name, tally, model) if name in self.labels else ()
        return outputs

    def _drop_request(self, row_id: str | None, tally: Tally, counter: str) -> None:
        request = self.requests.pop(row_id).row
        tally[counter] += not request.has_label
        self._remember(_EXPIRED, request)
        self._tell_of_drop(request)

    def _tell_of_drop(self, request: Row) -> None:
        if self._job.shares:
            self.dropped.append(Aside(DROPPED, (pack(request), b"", False)))

    def with_drops(self, outputs: list[Any]) -> list[Any]:
        dropped, self.dropped = self.dropped, []
        return outputs + dropped

    def _drop_label(self, name: Any, tally: Tally, model: Model) -> list[Any]:
        """No request has come for it. If it has features, it may be a whole row after all."""
        due, row, _ = self.labels.pop(name)
        reason = f"no request with the id {row.id!r} was waiting within label_wait of this label."
        error: ValueError = Refusal(reason, "unmatched_labels")
        if row.has_value and (self.habit != Habit.LABELS or _has_every_feature(row)):
            try:
                outputs = self._answer(row, due, tally, model)
            except ValueError as refusal:
                error = refusal
            else:
                self.habit = self.habit or Habit.WHOLE_ROWS
                return outputs
        return [tally.failed(as_record(self._job, row), error)]

    @staticmethod
    def _too_late() -> Refusal:
        reason = "the label's request has expired, or was given up: see label_wait and max_pending."
        return Refusal(reason, "unmatched_labels")

    @staticmethod
    def _duplicate(row_id: str | None) -> Refusal:
        return Refusal(f"it is a duplicate: the id {row_id!r} has come before.", "duplicates")


def _digest(fate: bytes, row_id: str | None) -> bytes:
    return digest_of(fate + (row_id or "").encode(errors="replace"))


def _has_every_feature(row: Row) -> bool:
    return all(value == value != inf for value in row.features)
