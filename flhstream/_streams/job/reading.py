"""Reading a record by a job's settings."""

import difflib
import functools
import logging
import math
import re
from math import inf, isnan, nan
from typing import Any

import numpy as np

from flhstream._input import arrays, numbers, times
from flhstream._models import hosting
from flhstream._records import values
from flhstream._records.encoder import pick
from flhstream._streams.job import event_time
from flhstream._streams.job.event_time import END, NO_TIME
from flhstream._streams.job.outputs import Refusal
from flhstream._streams.job.records import ABSENT, as_mapping, field_of, is_retraction
from flhstream._streams.job.settings import Job
from flhstream._streams.rows.compiled import PlainRecords, Row, pack


class Reader:
    def __init__(self, job: Job, needs_time: bool) -> None:
        self._job, self._needs_time, self._has_warned = job, needs_time, False
        names = (*job.features, *job.targets, job.timestamp, job.weight, job.row_id)
        self._time_name = f"the time field {job.timestamp!r}"
        self._paths = [name for name in names if name and "." in name]
        self._named = frozenset(filter(None, names))
        is_plain = job.kind.is_self_tuning and not (job.categories or job.weight or self._paths)
        # With label_wait a record may lack its time, and one without features needs an id.
        is_plain = is_plain and not (job.label_wait and (job.timestamp or not job.features))
        self.plain = PlainRecords(job, self._time) if is_plain else None

    def pack(self, record: Any, stamp: int) -> bytes:
        """Raises ValueError, with the reason, for a record that cannot be used."""
        if type(record) is not dict:
            refuse_retraction(record)
            record = as_mapping(record)
        return (self.plain and self.plain.pack(record, stamp)) or pack(self._read(record, stamp))

    def group_of(self, record: Any) -> str | None:
        """In a job whose `share` is a field. Only a label that comes later may lack it."""
        job, fields = self._job, record if type(record) is dict else as_mapping(record)
        if not job.group_field:
            return None
        value = field_of(fields, job.group_field)
        if (name := None if value is ABSENT else id_of(value)) is None and not (
            job.label_wait and any(field_of(fields, t) not in (ABSENT, None) for t in job.targets)
        ):
            raise ValueError(f"the record has no value in its group field {job.group_field!r}.")
        return name

    def _time(self, value: Any) -> int:
        return times.instant(value, self._time_name, self._job.time_unit)

    def _read(self, record: dict[str, Any], stamp: int) -> Row:
        job = self._job
        if self._paths:
            nested = ((name, field_of(record, name)) for name in self._paths)
            record = record | {name: value for name, value in nested if value is not ABSENT}
        labels = []
        for name in job.targets:
            label = record.get(name)
            if type(label) is not float or not -inf < label < inf:
                label = nan if label is None else values.label(label, f"the label {name!r}")
            labels.append(label)
        features = pick(record, job.features, job.categories, self._feature)
        row_id = None if job.row_id is None else id_of(record.get(job.row_id))
        row = Row(NO_TIME, 1.0, labels, features, row_id)
        is_label = bool(job.label_wait) and row.has_label and not row.has_value
        may_be_label = is_label or (job.label_wait and row.has_label and row_id is not None)
        if is_label and row_id is None:
            raise ValueError(f"the record has a label, but no {job.row_id!r} to join it by.")

        if job.timestamp is None:
            when = stamp if stamp < END else NO_TIME
            if when == NO_TIME and self._needs_time:
                raise self._no_time(stamp)
        elif may_be_label and not self._needs_time and record.get(job.timestamp) is None:
            when = NO_TIME
        else:
            when = self._time(record.get(job.timestamp))
        if job.needs_a_feature and row.has_label and not is_label and not row.has_key:
            _refuse_misspelling(job.features, frozenset(record) - self._named)
        weight = 1.0 if job.weight is None else self._weight(record.get(job.weight), row.has_label)
        if not job.kind.is_self_tuning:
            absent = nan if job.kind.takes_missing else 0.0
            x = [absent if is_label or value == inf else value for value in features]
            hosting.learner_of(job.model).check_row(x, labels, 1.0 if isnan(weight) else weight)
        elif job.kind.is_classifier and any(y not in (0, 1) and y == y for y in labels):
            arrays.check_binary(np.array(labels))
        return Row(when, weight, labels, features, row_id)

    def _feature(self, value: Any, name: str) -> float | str:
        what = f"feature {name!r}"
        if name in self._job.categories:
            category = values.as_category(value, what)
            return nan if category is None else category
        if not self._job.kind.is_self_tuning:
            return values.label(value, what)
        # Only the key's model knows the column's past, so what depends on that stays text.
        if isinstance(value, str) and values.is_time_or_code(value):
            return value
        found, _ = values.read(value, what, values.Spelling())
        if found.category is not None:
            raise ValueError(
                f"{what} is {numbers.show(value)}, which is not a number. If it is a category, "
                "name the field in categories=."
            )
        if found.moment:
            return times.as_text(value)
        return numbers.number(value, what) if found.fields or found.words else found.number

    def _weight(self, value: Any, has_label: bool) -> float:
        """A row that is only predicted needs none. A request or its label may have it."""
        if self._job.label_wait and isnan(numbers.number(value, "the weight")):
            return nan
        return numbers.weight(value) if self._job.label_wait or has_label else 1.0

    def _no_time(self, stamp: int) -> ValueError:
        lost = " (a GroupByKey, BatchElements or RunInference has dropped it)" * (stamp >= END)
        reason = (
            f"the row has no time{lost}, so it cannot be put in order. Name its time field with "
            "timestamp=..., give the elements timestamps, or pass order='arrival'."
        )
        if not self._has_warned:
            self._has_warned = True
            logging.getLogger("flhstream").error("Rows are going to `errors`: %s", reason)
        return ValueError(reason)


def refuse_retraction(record: Any) -> None:
    if is_retraction(record):
        raise Refusal(
            "the row retracts an earlier one of a changelog, and a model cannot unlearn that.",
            "retractions",
        )


def _refuse_misspelling(features: tuple[str, ...], others: frozenset[Any]) -> None:
    """A record may lack every feature, as a sparse one does, but not for want of their spelling."""
    if found := _look_alike(features, others):
        raise ValueError(
            f"the record has a label but none of the features {list(features)}. Check their "
            f"spelling: it has {found!r}. If absent features are 0, give the model absent='zero'."
        )


@functools.lru_cache(1024)
def _look_alike(features: tuple[str, ...], others: frozenset[Any]) -> str | None:
    def words(name: str) -> list[str]:
        return re.findall(r"[^\W\d_]+|\d+", name.casefold())

    for other in sorted(name for name in others if isinstance(name, str)):
        for own, theirs in ((words(name), words(other)) for name in features):
            a, b = "".join(own), "".join(theirs)
            are_siblings = len(own) == len(theirs) > 1 and own[:-1] == theirs[:-1]  # one-hot names
            if a == b or (not are_siblings and difflib.SequenceMatcher(None, a, b).ratio() >= 0.75):
                return other
    return None


def id_of(value: Any) -> str | None:
    """7 and 7.0 are one id."""
    if type(value) is str or type(value) is int:
        return str(value)
    if isinstance(value, float | np.floating) and not math.isinf(value):
        return None if isnan(value) else str(int(value) if value % 1 == 0 else value)
    return None if type(value).__name__ in numbers.MISSING_TYPES else str(value)


def as_record(job: Job, row: Row) -> dict[str, Any]:
    """The fields that were read, for reporting a row whose record was not kept."""
    fields: list[tuple[str | None, Any]] = [
        *zip(job.targets + job.features, row.labels + row.features, strict=True),
        (job.timestamp, event_time.in_seconds(row.time)),
        (job.weight, row.weight),
        (job.row_id, row.id),
    ]
    return {name: v if v == v else None for name, v in fields if name is not None and v != inf}
