"""What the first step of a job that shares tells the second. Nothing goes the other way.

A key's own model plays its rows as in any job. Its outputs then become events, which go to the
key's shard of its group. `rows/events.pyx` has their bytes.
"""

import json
import logging
from collections.abc import Callable, Iterable
from functools import cache
from typing import Any, NamedTuple

from flhstream._models.keys.names import hash_of
from flhstream._saving import names
from flhstream._streams.group import carriers
from flhstream._streams.job.event_time import END, NO_TIME
from flhstream._streams.job.outputs import DROPPED, EXPIRED, LESSON, MODELS, SHARED, Aside
from flhstream._streams.job.settings import Job
from flhstream._streams.rows.compiled import Outbox, Predicted, bundled, time_of

# The kinds of event. Those of one time are played in this order.
START = 0  # what an earlier job's keys had shared
FORGET = 1  # the key has expired
ROW = 2  # to predict, and to learn if it has a label
REQUEST = 3  # to predict, and to keep a note of
LABEL = 4  # a request, with its label
QUIET_LABEL = 5  # the same, of a row that came with its label, and so has no `joined`
DROP = 6  # a request that will get no label
MODEL = 7  # a key's model, to be put out
LAST_MODEL = 8  # the same at the end of the input, when one must carry what the keys have shared


class KeyNames:
    """Keys as bytes, and back. An engine's coder takes those that are no plain values."""

    def __init__(self, coder: Callable[[], Any] | None = None) -> None:
        self._coder = coder

    def name_of(self, key: Any) -> bytes:
        if type(key) is str:
            return b"=" + key.encode(errors="surrogatepass")
        if not self._coder or _is_plain(key):
            return json.dumps(names.encode(key)).encode()
        return b"#" + self._coder().encode(key)  # type: ignore[no-any-return]

    def key_named(self, name: bytes) -> Any:
        if name[:1] == b"=":
            return name[1:].decode(errors="surrogatepass")
        if name[:1] == b"#" and self._coder:
            return self._coder().decode(name[1:])
        return names.decode(json.loads(name))

    def in_group(self, name: bytes) -> Any:
        """What a `Group` knows the key by: where it can, what the library would."""
        key = name.hex() if name[:1] == b"#" else self.key_named(name)
        return key if _is_plain(key) else name.hex()


def _is_plain(key: Any) -> bool:
    return all(map(_is_plain, key)) if type(key) is tuple else type(key) in (str, int)


class Parcel(NamedTuple):
    """Events on their way to a shard."""

    shard: str
    data: bytes
    stamp: int | None
    """The earliest of theirs; None to leave it to the engine."""


def shard_name(group: str, number: int) -> str:
    return f"{number}:{group}"


def sent_on(
    job: Job,
    key_names: KeyNames,
    key: Any,
    group: str,
    outputs: Iterable[Any],
    stamp: int | None = None,
) -> list[Aside | Parcel]:
    """A key's outputs, with a parcel in the place of all that must pass the second step.

    `stamp` is for those that have none. With it, the bytes of parcels may be joined into one.
    """
    name = key_names.name_of(key)
    key_hash = hash_of(key if _is_plain(key) else key_names.in_group(name))
    outbox = Outbox(name, key_hash)
    kept: list[Aside | Parcel] = []
    for output in outputs:
        if type(output) is Predicted:
            if stamp is not None and not output.stamps:
                output.stamps = [stamp] * len(output.rows)
            outbox.add_rows(REQUEST if job.label_wait and output.ids else ROW, output)
        elif output.tag == SHARED:
            kept += _starts(job, output.value, stamp)
        elif output.tag in (LESSON, DROPPED, EXPIRED, MODELS):
            _add_aside(outbox, output, stamp)
        else:
            kept.append(output)
    if outbox.events:
        shard = shard_name(group, key_hash % job.shards)
        kept.append(Parcel(shard, bundled(outbox.events), outbox.earliest))
    return kept


def _add_aside(outbox: Outbox, aside: Aside, default: int | None) -> None:
    tag, value, stamp = aside.tag, aside.value, default if aside.stamp is None else aside.stamp
    if tag == EXPIRED:  # which comes between the key's last row and its next
        outbox.add(min(value + 1, END), FORGET, stamp, b"", b"")
    elif tag == MODELS:
        kind = LAST_MODEL if isinstance(value, carriers.LastModel) else MODEL
        outbox.add(NO_TIME, kind, stamp, b"", bytes(value))
    else:
        row, outcomes, is_joined = value
        kind = DROP if tag == DROPPED else LABEL if is_joined else QUIET_LABEL
        time = max(time_of(row), outbox.time if stamp is None else stamp)
        outbox.add(time, kind, stamp, outcomes, row)


def _starts(job: Job, shared: bytes, stamp: int | None) -> list[Parcel]:
    """If the job now has more shards, each starts from the one that held its keys before."""
    group, number, count = carriers.origin_of(shared)
    if bool(job.group_field) != (group is not None):
        _warn_of_another_grouping(job.group_field)
        return []
    (outbox := Outbox(b"", 0)).add(NO_TIME, START, None, b"", shared)
    event, numbers = bundled(outbox.events), range(number, job.shards, count)
    return [Parcel(shard_name(group or "", each), event, stamp) for each in numbers]


@cache
def _warn_of_another_grouping(field: str | None) -> None:
    logging.getLogger("flhstream").warning(
        "The initial models shared %s, and this job has share=%r. Each key keeps its own model, "
        "but what they had shared is dropped.",
        "as one group" if field else "in groups",
        field or True,
    )
