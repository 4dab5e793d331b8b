"""Rows on their way to a model, and what is to be done with them.

`_models/learner.py` has the interface that takes them.
"""

from typing import Any, NamedTuple

import numpy as np

from flhstream._input.arrays import Array
from flhstream._input.tables import Table


class Block(NamedTuple):
    """Rows that have been converted, in the order that they happened."""

    features: Any
    """A dense or CSR matrix with a row for each; for a model that takes records, a `Table`."""
    labels: Any
    """A matrix with a column for each label, and NaN where one is missing. For a classifier that
    takes records, a list, with None."""
    weights: Array
    """A row of weight 0 is only predicted."""
    times: Array | None = None
    """In seconds."""
    ids: Array | None = None
    """What ties a late label to its prediction. Without them, a row's numbers do."""
    names: list[str] | None = None
    """Of a matrix's columns, if they came with some."""
    label_spelling: Any = None
    """What labels that came as text have settled, for a model that takes records."""

    def take(self, rows: Any) -> "Block":
        """The rows with these numbers."""

        def pick(values: Any) -> Any:
            if isinstance(values, np.ndarray):
                return values.take(rows, axis=0) if values.ndim > 1 else values[rows]
            if isinstance(values, Table):
                return values.take(rows)
            if isinstance(values, list):
                return [values[i] for i in rows]
            return values if values is None else values[rows]

        features, labels, weights, times, ids = map(pick, self[:5])
        return Block(features, labels, weights, times, ids, *self[5:])

    def require_time_order(self, rows: Any = None, starts: Any = ()) -> None:
        """If the block is sorted by key: each row's number in the user's batch, and where each
        key's rows begin."""
        if self.times is None:
            return
        goes_back = np.flatnonzero(self.times[1:] < self.times[:-1])
        for i in goes_back[~np.isin(goes_back + 1, starts)][:1].tolist():
            before, after = (i, i + 1) if rows is None else rows[i : i + 2]
            raise ValueError(
                f"the time in row {after} is earlier than that in row {before}. Sort the rows by "
                "time, oldest first."
            )


class Plan(NamedTuple):
    """What to do with a block. `_kernels/order.pxd` turns it into the order of the steps."""

    predicts: bool = True
    learns: bool = True
    delay: int = 0
    """How many later rows are predicted before a row is learned."""
    has_ties: bool = True
    """Whether neighbours with the same time are all predicted before any is learned."""
    keeps_notes: bool = True
    """Whether a model with delay="auto" remembers the predictions for labels to come."""
    counts_gaps: bool = True
    """Whether a missing label in a series is a step of time, unless its row's weight is 0."""
    has_details: bool = False


PREDICT = Plan(learns=False)
LEARN = Plan(predicts=False)


class Played(NamedTuple):
    """A block's predictions. They are undefined if the plan does not predict."""

    values: Array
    """A column for each label. For a classifier, the probability of its positive class."""
    details: Array | None = None
    """If the plan asks: by label and row, the interval's two ends and the rows learned before."""
    shares: list[dict[Any, float]] | None = None
    """Each class's probability, from a classifier that takes records and went row by row."""
