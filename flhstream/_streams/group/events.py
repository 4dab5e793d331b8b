"""What the first step of a job that shares tells the second. Nothing goes the other way.

A key's own model plays its rows as in any job. Its outputs then become events, which go to the
key's shard of its group. An event is bytes that begin with its time, as a packed row does.
"""

import json
import struct
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from flhstream._models.keys.names import hash_of
from flhstream._saving import names
from flhstream._streams.group import carriers
from flhstream._streams.job.event_time import END, NO_TIME
from flhstream._streams.job.outputs import DROPPED, EXPIRED, LESSON, MODELS, SHARED, Aside
from flhstream._streams.job.settings import Job
from flhstream._streams.rows.compiled import Predicted, bundled, time_of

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

NO_STAMP = -(2**63)
_HEAD = struct.Struct(">QBqII")  # time, kind, stamp, and the sizes of the name and the outcomes
_OFFSET = 2**63


class Event(NamedTuple):
    time: int
    kind: int
    stamp: int
    """The engine's timestamp for its outputs, or NO_STAMP."""
    name: bytes
    """Of the key."""
    outcomes: bytes
    """What the key's own model predicted, as in `Predicted.data`."""
    data: bytes
    """Mostly a packed row."""


def packed(time: int, kind: int, stamp: int, name: bytes, outcomes: bytes, data: bytes) -> bytes:
    return (
        _HEAD.pack(time + _OFFSET, kind, stamp, len(name), len(outcomes)) + name + outcomes + data
    )


def unpacked(data: bytes) -> Event:
    time, kind, stamp, name_size, size = _HEAD.unpack_from(data)
    a = _HEAD.size + name_size
    fields = time - _OFFSET, kind, stamp, data[_HEAD.size : a], data[a : a + size], data[a + size :]
    return tuple.__new__(Event, fields)


def kind_of(data: bytes) -> int:
    return data[8]


def stamp_of(data: bytes) -> int:
    return _HEAD.unpack_from(data)[2]  # type: ignore[no-any-return]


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
    job: Job, key_names: KeyNames, key: Any, group: str, outputs: Iterable[Any]
) -> list[Aside | Parcel]:
    """A key's outputs, with a parcel in the place of all that must pass the second step."""
    name, events, earliest = key_names.name_of(key), [], END + 1
    kept: list[Aside | Parcel] = []
    for output in outputs:
        if type(output) is Predicted:
            events += _events_of_rows(job, name, output)
            earliest = min(earliest, *output.stamps) if output.stamps else earliest
        elif output.tag == SHARED:
            kept += _starts(job, output.value)
        elif output.tag in (LESSON, DROPPED, EXPIRED, MODELS):
            events.append(_event_of(name, output))
            earliest = earliest if output.stamp is None else min(earliest, output.stamp)
        else:
            kept.append(output)
    if events:
        number = hash_of(key_names.in_group(name)) % job.shards if job.shards > 1 else 0
        stamp = earliest if earliest <= END else None
        kept.append(Parcel(shard_name(group, number), bundled(events), stamp))
    return kept


def _events_of_rows(job: Job, name: bytes, predicted: Predicted) -> list[bytes]:
    rows, data = predicted.rows, predicted.data
    size, stamps = len(data) // len(rows), predicted.stamps or [NO_STAMP] * len(rows)
    kind = REQUEST if job.label_wait and predicted.ids else ROW
    return [
        packed(time_of(row), kind, stamp, name, data[i * size : (i + 1) * size], row)
        for i, (row, stamp) in enumerate(zip(rows, stamps, strict=True))
    ]


def _event_of(name: bytes, aside: Aside) -> bytes:
    stamp = NO_STAMP if aside.stamp is None else aside.stamp
    if aside.tag == EXPIRED:  # which comes between the key's last row and its next
        return packed(min(aside.value + 1, END), FORGET, stamp, name, b"", b"")
    if aside.tag == MODELS:
        kind = LAST_MODEL if isinstance(aside.value, carriers.LastModel) else MODEL
        return packed(NO_TIME, kind, stamp, name, b"", aside.value)
    row, outcomes, is_joined = aside.value
    kind = DROP if aside.tag == DROPPED else LABEL if is_joined else QUIET_LABEL
    return packed(max(time_of(row), stamp), kind, stamp, name, outcomes, row)


def _starts(job: Job, shared: bytes) -> list[Parcel]:
    """If the job now has more shards, each starts from the one that held its keys before."""
    group, number, count = carriers.origin_of(shared)
    if bool(job.group_field) != (group is not None):
        return []
    event = bundled([packed(NO_TIME, START, NO_STAMP, b"", b"", shared)])
    numbers = range(number, job.shards, count)
    return [Parcel(shard_name(group or "", each), event, None) for each in numbers]
