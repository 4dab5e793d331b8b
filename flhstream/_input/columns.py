"""The columns of a model that takes plain numbers by position.

Once it has learned from a table or a pandas row with names, later ones are matched to those names.
"""

from typing import Any

import numpy as np

from flhstream._input import arrays
from flhstream._input.arrays import Array


class Columns:
    """`noun` is what the columns hold: "feature", or for several series "label"."""

    def __init__(self, width: int, noun: str) -> None:
        self.width, self.noun = width, noun
        self.names: list[str] | None = None

    def names_in(self, rows: Any) -> list[str] | None:
        """Of a table, or of a pandas row. Positions that stand in for names do not count."""
        names = arrays.column_names(rows)
        if names is None and hasattr(rows, "iloc") and len(rows) == self.width > 1:
            names = list(rows.index)
        if not names or len(names) != self.width or (self.width, self.noun) == (1, "label"):
            return None
        return list(map(str, names)) if all(isinstance(name, str) for name in names) else None

    def adopt(self, names: list[str] | None) -> None:
        """Rows with these names have been learned."""
        self.names = self.names or names

    def order_of(self, rows: Any) -> list[int] | None:
        """Where each known column lies in `rows`. None if they are to be taken as they come."""
        known = self.names
        names = self.names_in(rows) if known else None
        if not known or not names or names == known:
            return None
        if set(names) == set(known) and len(set(names)) == len(names):
            return [names.index(name) for name in known]
        if any(name in known and name != own for name, own in zip(names, known, strict=True)):
            raise ValueError(f"the table has the columns {names}, but the model learned {known}.")
        return None

    def in_order(self, row: Any) -> Any:
        """One row, which is converted only if its columns have moved."""
        order = self.order_of(row)
        return row if order is None else arrays.vector(row, self.width, self.noun)[order]

    def matrix(self, rows: Any) -> Array:
        """A batch, converted and in order."""
        matrix = arrays.matrix(rows, self.width, self.noun)
        order = self.order_of(rows)
        return matrix if order is None else np.ascontiguousarray(matrix[:, order])

    def as_given(self, matrix: Array, rows: Any) -> Array:
        """A matrix in the known order, in the order of the columns of `rows`."""
        order = self.order_of(rows)
        return matrix if order is None else matrix[:, np.argsort(order)]
