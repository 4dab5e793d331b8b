"""Requests that are answered at once, and the labels that are joined to them later."""

from collections.abc import Callable
from itertools import product
from math import isnan, nan
from typing import Any

from flhstream._kernels.rows import Row
from flhstream._streams.job.event_time import NO_TIME, in_seconds
from flhstream._streams.job.outputs import JOINED, Aside, Refusal, Tally
from flhstream._streams.job.reading import as_record
from flhstream._streams.job.settings import Job
from flhstream._streams.key.ledger import MOST_PENDING, Pending, Recent, Waitlist, served_in

_DONE, _EXPIRED = b"done ", b"expired "
_MOST_TARGETS_TO_TRY = 6


def _digest(fate: bytes, row_id: str | None) -> bytes:
    return Recent.digest(fate + (row_id or "").encode(errors="replace"))


class Join:
    def __init__(self, job: Job, recent: Recent) -> None:
        self._job, self._recent = job, recent
        self.requests, self.labels = Waitlist(), Waitlist()

    def oldest(self) -> int:
        """The due time of what has waited longest, or NO_TIME."""
        heads = [next(iter(each.values())).due for each in (self.requests, self.labels) if each]
        return min(heads, default=NO_TIME)

    def take(
        self,
        row: Row,
        due: int,
        tally: Tally,
        serve: Callable[[Row], list[Any]],
        learn: Callable[[Row], object],
    ) -> list[Any]:
        """A request, a label, or a row that is both. Raises ValueError if it changes nothing."""
        row_id = row.id
        if row_id in self.requests and row.has_label:
            return self._complete(row, tally, learn)
        is_label = row.has_label and not row.has_value
        if is_label and _digest(_EXPIRED, row_id) in self._recent:
            raise self._too_late()
        if (
            Waitlist.name_of(row, not is_label) in (self.labels if is_label else self.requests)
            or _digest(_DONE, row_id) in self._recent
            or _digest(_EXPIRED, row_id) in self._recent
        ):
            raise self._duplicate(row_id)
        if is_label:
            self.labels[Waitlist.name_of(row, False)] = Pending(due, row, [])
            if len(self.labels) > MOST_PENDING:
                return [self._drop_label(next(iter(self.labels)), tally)]
            return []

        if row.has_label:
            self._weight(row, row)
        outputs = serve(row)
        blank = row.with_labels([nan] * len(row.labels), row.weight)
        self.requests[row_id] = Pending(due, blank, served_in(outputs))
        tally["predicted"] += 1
        tally["requests"] += 1
        if row.has_label:  # it is in the predictions, and so not among the joined
            outputs += [out for out in self._offer(row, tally, learn) if out.tag != JOINED]
        for name in self._labels_for(row_id):
            outputs += self._offer(self.labels.pop(name).row, tally, learn)
        if len(self.requests) > MOST_PENDING:
            self._drop_request(next(iter(self.requests)), tally)
        return outputs

    def _labels_for(self, row_id: str | None) -> list[Any]:
        count = len(self._job.targets)
        if not self.labels or count > _MOST_TARGETS_TO_TRY:
            return [name for name in self.labels if name[0] == row_id]
        names = ((row_id, *which) for which in product((True, False), repeat=count))
        return [name for name in names if name in self.labels]

    def _offer(self, label: Row, tally: Tally, learn: Callable[[Row], object]) -> list[Any]:
        try:
            if label.id not in self.requests:
                raise self._duplicate(label.id)
            return self._complete(label, tally, learn)
        except ValueError as error:
            return [tally.failed(as_record(self._job, label), error)]

    def _complete(self, label: Row, tally: Tally, learn: Callable[[Row], object]) -> list[Any]:
        job, row_id = self._job, label.id
        due, request, served = self.requests[row_id]
        time, known = request.time, request.labels
        if (
            job.label_wait
            and min(time, label.time) > NO_TIME
            and abs(label.time - time) > job.label_wait
        ):
            raise self._too_late()
        new = [y if isnan(old) else nan for old, y in zip(known, label.labels, strict=True)]
        if all(map(isnan, new)):
            raise self._duplicate(row_id)
        learn(request.with_labels(new, self._weight(label, request)))
        known = [y if isnan(old) else old for old, y in zip(known, new, strict=True)]
        if any(map(isnan, known)):
            self.requests[row_id] = Pending(due, request.with_labels(known, request.weight), served)
        else:
            del self.requests[row_id]
            self._recent.add(_digest(_DONE, row_id))
        tally[JOINED] += 1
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

    def expire(self, before: int, tally: Tally) -> list[Any]:
        """Give up on all that was due before this time."""
        for row_id in [name for name, each in self.requests.items() if each.due < before]:
            self._drop_request(row_id, tally)
        return self.expire_labels(before, tally)

    def expire_labels(self, before: int, tally: Tally) -> list[Any]:
        names = [name for name, each in self.labels.items() if each.due < before]
        return [self._drop_label(name, tally) for name in names]

    def _drop_request(self, row_id: str, tally: Tally) -> None:
        tally["expired_requests"] += not self.requests.pop(row_id).row.has_label
        self._recent.add(_digest(_EXPIRED, row_id))

    def _drop_label(self, name: Any, tally: Tally) -> Aside:
        reason = f"no request with the id {name[0]!r} came within label_wait of this label."
        record = as_record(self._job, self.labels.pop(name).row)
        return tally.failed(record, Refusal(reason, "unmatched_labels"))

    @staticmethod
    def _too_late() -> Refusal:
        return Refusal("the label's request has expired: see label_wait.", "unmatched_labels")

    @staticmethod
    def _duplicate(row_id: str | None) -> Refusal:
        return Refusal(f"it is a duplicate: the id {row_id!r} has come before.", "duplicates")
