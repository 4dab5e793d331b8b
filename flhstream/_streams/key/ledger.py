"""What a key remembers by id: the rows it has dealt with, and requests and labels that wait."""

import heapq
import struct
from collections import OrderedDict
from hashlib import blake2b
from itertools import repeat
from math import nan
from typing import Any, NamedTuple

from flhstream._saving import container
from flhstream._streams.job.event_time import NO_TIME
from flhstream._streams.job.settings import Job
from flhstream._streams.rows.compiled import Predicted, Row, pack, unpack

MOST_RECENT = 4096
_DIGEST_SIZE = 8


def digest_of(data: bytes) -> bytes:
    return blake2b(data, digest_size=_DIGEST_SIZE).digest()


class Recent:
    """Digests of the last things added, each with its row's time."""

    def __init__(self, digests: bytes = b"", times: bytes = b"", default: int = NO_TIME) -> None:
        """`default` is the time of those that were saved without one."""
        count = len(digests) // _DIGEST_SIZE
        each = (digests[i * _DIGEST_SIZE : (i + 1) * _DIGEST_SIZE] for i in range(count))
        known = struct.unpack(f"<{count}q", times) if times else repeat(default)
        self._times: OrderedDict[bytes, int] = OrderedDict(zip(each, known, strict=False))

    def has(self, digest: bytes, time: int, span: int) -> bool:
        """Whether it was added within `span` of this time, or either time is unknown."""
        if (own := self._times.get(digest)) is None:
            return False
        return min(own, time) <= NO_TIME or abs(time - own) <= span

    def __len__(self) -> int:
        return len(self._times)

    def add(self, digest: bytes, time: int) -> None:
        self._times[digest] = time
        self._times.move_to_end(digest)
        if len(self._times) > MOST_RECENT:
            self._times.popitem(last=False)

    def sections(self) -> tuple[bytes, bytes]:
        return b"".join(self._times), struct.pack(f"<{len(self)}q", *self._times.values())


class Pending(NamedTuple):
    """A request that waits for its labels, or labels that wait for their request."""

    due: int
    """The watermark's time for it."""
    row: Row
    """With the labels that have come so far."""
    served: list[float]
    """For each target of a request: the prediction, its two ends and the model's rows."""


def served_in(predicted: Predicted) -> list[float]:
    """Of one row."""
    outcomes = struct.iter_unpack("6d", predicted.data)
    return [x for _, value, _, *rest in outcomes for x in (value, *rest)]


def as_outcomes(time: int, served: list[float]) -> bytes:
    """The other way, without the labels."""
    seconds = time / 1e6 if time > NO_TIME else nan
    fours = (served[i : i + 4] for i in range(0, len(served), 4))
    return b"".join(struct.pack("6d", seconds, value, nan, *rest) for value, *rest in fours)


class Waitlist(OrderedDict[Any, Pending]):
    """Oldest first. A request goes by its id, and labels by their id and which targets they are."""

    _by_hash: list[tuple[bytes, Any]] | None = None  # a heap, from when it is first full

    @staticmethod
    def name_of(row: Row, is_request: bool) -> Any:
        return row.id if is_request else (row.id, *(label == label for label in row.labels))

    def add(self, name: Any, pending: Pending, most: int) -> Any:
        """Returns the name of one to give up if there are over `most`, and otherwise None.

        A hash of its id chooses that one, so those that stay are a fair sample of every age. The
        oldest would be the next to be joined.
        """
        self[name] = pending
        if self._by_hash is not None:
            heapq.heappush(self._by_hash, (_hash_of(pending), name))
            if len(self._by_hash) > 2 * len(self):  # most of it has gone
                self._by_hash = None
        if len(self) <= most:
            return None
        if self._by_hash is None:
            self._by_hash = sorted((_hash_of(each), own) for own, each in self.items())
        while (first := heapq.heappop(self._by_hash)[1]) not in self:
            pass
        return first

    def to_bytes(self) -> bytes:
        entries = [
            struct.pack(f"<q{len(served)}d", due, *served) + pack(row)
            for due, row, served in self.values()
        ]
        return container.pack("Pending", {}, entries) if entries else b""

    def load(self, job: Job, data: container.Bytes, is_request: bool) -> None:
        head = struct.Struct(f"<q{4 * len(job.targets) * is_request}d")
        for entry in container.unpack(data).sections if len(data) else ():
            due, *served = head.unpack_from(entry)
            row = unpack(bytes(entry[head.size :]), *job.widths)
            self[self.name_of(row, is_request)] = Pending(due, row, served)


def _hash_of(pending: Pending) -> bytes:
    return digest_of((pending.row.id or "").encode(errors="replace"))
