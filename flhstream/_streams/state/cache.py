"""Keeping things open between rows, within a budget of memory."""

import threading
from collections import OrderedDict
from typing import Any, Generic, TypeVar

T = TypeVar("T")


class Cache(Generic[T]):
    """Whoever takes an item out has it alone.

    It drops what was used longest ago. But once it is full, most newcomers are the first to go
    again, so that keys which come round in turn do not all push each other out.
    """

    def __init__(self, most_bytes: int) -> None:
        self.most_bytes = most_bytes
        self._items: OrderedDict[Any, tuple[T, int]] = OrderedDict()
        self._bytes = self._newcomers = 0
        self._lock = threading.Lock()

    def get(self, name: Any) -> T | None:
        """For a cache that has one user."""
        if (found := self._items.get(name)) is None:
            return None
        self._items.move_to_end(name)
        return found[0]

    def take(self, name: Any) -> T | None:
        with self._lock:
            item, size = self._items.pop(name, (None, 0))
            self._bytes -= size
        return item

    def put(self, name: Any, item: T, size: int) -> None:
        with self._lock:
            self._bytes += size - self._items.pop(name, (None, 0))[1]
            is_full = self._bytes > self.most_bytes
            while self._bytes > self.most_bytes and self._items:
                self._bytes -= self._items.popitem(last=False)[1][1]
            self._items[name] = item, size
            self._newcomers += is_full
            if is_full and self._newcomers % 16:
                self._items.move_to_end(name, last=False)
