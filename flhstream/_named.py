"""A model that takes its features by name, as they come and go."""

import copy
from collections.abc import Hashable, Iterable
from typing import Any, Self

from flhstream import _batch, _limits, _values
from flhstream._kernels.records import ByName
from flhstream._linear import Linear


class Named(ByName):
    """With `grows`, a self-tuning model gains features as names appear. Otherwise the model's
    columns go to the names in order of appearance, and in sorted order within a record."""

    def __init__(self, model: Any, grows: bool) -> None:
        self.grows = grows
        self._hold(model)

    def _hold(self, model: Any) -> None:
        self.use(model, model._kernel if isinstance(model, Linear) else model)

    def state(self) -> tuple[Any, bool, list[Hashable], bytes]:
        """A copy of everything, in parts that pickle without naming this class."""
        with self.lock:
            return copy.copy(self.model), self.grows, list(self.columns.names), self.columns.dump()

    @classmethod
    def from_state(cls, state: tuple[Any, bool, list[Hashable], bytes]) -> Self:
        model, grows, names, past = state
        named = cls(model, grows)
        named.columns.load(names, past)
        return named

    def update_all(self, rows: Iterable[tuple[Any, Any, Any]]) -> None:
        """Learn each (x, y, weight), or none of them if one is refused."""
        with self.lock:
            before = self.from_state(self.state())
            try:
                for x, y, weight in rows:
                    self.update(x, y, weight)
            except Exception:
                self._hold(before.model)
                self.columns = before.columns
                raise

    def _update_with_new(
        self, values: list[float], new: list[tuple[Hashable, float]], size: int, y: Any, weight: Any
    ) -> None:
        # Sorted, so that the order of a record's keys has no effect.
        new.sort(key=lambda item: (str(item[0]), type(item[0]).__name__))
        known, model = len(values), self._with_room(len(values) + len(new), new[0][0])
        row = self.columns.fill(values, known, model._takes_missing) + [value for _, value in new]
        row += self.columns.fill([], model._n_features - len(row), model._takes_missing)
        # An indicator, or a key of a sparse record, was 0 while it was absent.
        were_zero = [value == 1 or (value != 0 and 2 * size < known) for _, value in new]
        if isinstance(model, Linear):
            model._prepare([row], [_values.label(y)], weight)
            _batch.require_room(model._kernels, 1)
            for j, was_zero in enumerate(were_zero, known):
                if was_zero:
                    model._kernel.assume_zero(j)
        model.update(row, y, weight)
        self._hold(model)
        for (name, value), was_zero in zip(new, were_zero, strict=True):
            self.columns.add(name, was_zero)
            values.append(value)

    def _with_room(self, needed: int, name: Hashable) -> Any:
        if needed <= self.model._n_features:
            return self.model
        if not self.grows:
            raise ValueError(
                f"feature {name!r} would make {needed} features, but the model has "
                f"{self.model._n_features}. Build it with more, or select its features first."
            )
        if needed > _limits.AUTO_NEWTON_FEATURES and self.model._settings["expert"] != "newton":
            # Spare columns, which stay missing and have no effect, save a copy for each new name.
            needed = max(needed, min(needed + needed // 8, _limits.FEATURES))
        return self.model._widened(needed)
