"""`by=` and `time=`: a model whose records hold their own key and time."""

import warnings
from collections.abc import Hashable
from typing import Any

import numpy as np

from flhstream import Keyed
from flhstream._input import numbers, tables
from flhstream._models import hosting
from flhstream._models.keys.names import Key, as_key

_NO_KEY: Key = ()


def _key_of(value: Any) -> Key:
    """Any value can be one. 7.0 is 7, as a table with a gap writes it."""
    if isinstance(value, float | np.floating) and value % 1 == 0:
        return int(value)
    if type(value).__name__ in numbers.MISSING_TYPES or value != value:
        return _NO_KEY
    try:
        return as_key(value)
    except ValueError:
        return str(value)


class ByFields:
    """It has the verbs of a model that takes records. Neither field is a feature."""

    def __init__(self, model: Any, by: Any, time: Hashable | None) -> None:
        if not hosting.describe(model):
            raise ValueError("by and time need a model that takes records, without n_features.")
        self.by = tuple(by) if isinstance(by, list | tuple) else () if by is None else (by,)
        self.time, self._has_warned = time, False
        self._fields = frozenset(self.by if time is None else (*self.by, time))
        self.template = model
        self.inner: Any = Keyed(model, share=True) if self.by else model

    def _split(self, x: Any) -> tuple[tuple[Any, ...], Any]:
        """The key, if there is one, and the features; and the time."""
        record = x if type(x) is dict else tables.as_record(x)[0]
        features = {name: value for name, value in record.items() if name not in self._fields}
        if not (self._has_warned or self._fields <= record.keys()):
            self._has_warned = True
            warnings.warn(
                f"a record lacks {sorted(self._fields - record.keys(), key=str)}. Records without "
                "a key have one model, and one without a time counts as the next step.",
                stacklevel=4,
            )
        time = None if self.time is None else record.get(self.time)
        if not self.by:
            return (features,), time
        parts = [_key_of(record.get(name)) for name in self.by]
        return (tuple(parts) if parts[1:] else parts[0], features), time

    def update(self, x: Any, y: Any, weight: float) -> None:
        row, time = self._split(x)
        self.inner.update(*row, y, weight, time=time)

    def _ask(self, method: str, x: Any, *more: Any) -> Any:
        row, time = self._split(x)
        return getattr(self.inner, method)(*row, *more, time=time)

    def predict(self, x: Any) -> Any:
        return self._ask("predict", x)

    def predict_proba(self, x: Any) -> Any:
        return self._ask("predict_proba", x)

    def predict_interval(self, x: Any) -> Any:
        return self._ask("predict_interval", x)

    def predict_quantiles(self, x: Any, levels: Any) -> Any:
        return self._ask("predict_quantiles", x, levels)

    def learn_table(self, table: tables.Table, y: Any, weight: Any) -> None:
        rows, times = (
            zip(*map(self._split, table.records()), strict=True) if table.length else ((), ())
        )
        kept = [j for j, name in enumerate(table.names) if name not in self._fields]
        features = table._replace(
            names=[table.names[j] for j in kept],
            columns=[table.columns[j] for j in kept],
            categories=[name for name in table.categories if name not in self._fields],
        )
        keys = [[row[0] for row in rows]] if self.by else []
        self.inner.run(
            *keys, features, y, weight, times=list(times) if self.time in table.names else None
        )

    def debug_one(self, x: Any, decimals: int = 5) -> str:
        row, _ = self._split(x)
        if not self.by:
            return str(self.inner.debug_one(row[0], decimals))
        if row[0] not in self.inner:
            return f"The key {row[0]!r} is new, so its prediction comes from the other keys."
        own = self.inner[row[0]].debug_one(row[1], decimals)
        return f"The key's own model, which the other keys correct:\n{own}"

    def attribute(self, name: str) -> Any:
        """Of the model; with keys, a dict of each one's."""
        if not self.by:
            return getattr(self.inner, name)
        return {key: getattr(model, name) for key, model in self.inner.items()}

    def state(self) -> dict[str, Any]:
        """Parts that pickle without naming this class."""
        return dict(vars(self))


def restored(state: dict[str, Any]) -> ByFields:
    model = object.__new__(ByFields)
    vars(model).update(state)
    return model
