"""What a key remembers by id: the rows it has learned, and requests and labels that wait."""

import struct
from collections import OrderedDict, deque
from hashlib import blake2b
from math import nan
from typing import Any, NamedTuple

from flhstream._kernels.rows import Row, pack, unpack
from flhstream._saving import container
from flhstream._streams.job.settings import Job

MOST_RECENT = 4096
MOST_PENDING = 10_000
_DIGEST_SIZE = 8


class Recent:
    """Digests of the last things added."""

    def __init__(self, data: bytes = b"") -> None:
        self._order = deque(data[i : i + _DIGEST_SIZE] for i in range(0, len(data), _DIGEST_SIZE))
        self._members = set(self._order)

    @staticmethod
    def digest(data: bytes) -> bytes:
        return blake2b(data, digest_size=_DIGEST_SIZE).digest()

    def __contains__(self, digest: bytes) -> bool:
        return digest in self._members

    def __len__(self) -> int:
        return len(self._order)

    def add(self, digest: bytes) -> None:
        self._order.append(digest)
        self._members.add(digest)
        if len(self._order) > MOST_RECENT:
            self._members.discard(self._order.popleft())

    def to_bytes(self) -> bytes:
        return b"".join(self._order)


class Pending(NamedTuple):
    """A request that waits for its labels, or labels that wait for their request."""

    due: int
    """The watermark's time for it."""
    row: Row
    """With the labels that have come so far."""
    served: list[float]
    """For each target of a request: the prediction, its two ends and the model's rows."""


def served_in(predictions: list[Any]) -> list[float]:
    each = ((p.predicted, p.lower, p.upper, getattr(p, "n_rows", 0)) for p in predictions)
    return [nan if number is None else number for numbers in each for number in numbers]


class Waitlist(OrderedDict[Any, Pending]):
    """Oldest first. A request goes by its id, and labels by their id and which targets they are."""

    @staticmethod
    def name_of(row: Row, is_request: bool) -> Any:
        return row.id if is_request else (row.id, *(label == label for label in row.labels))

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
