"""A classifier's labels. Two classes share one head; with more, each has one against the rest."""

import math
from typing import Any

import numpy as np

from flhstream._input import limits, numbers


def is_missing(label: Any) -> bool:
    if type(label).__name__ in numbers.MISSING_TYPES or (isinstance(label, str) and not label):
        return True
    return isinstance(label, float | np.floating) and math.isnan(label)


class Labels:
    """The classes in order of appearance, and what each head is taught for each.

    The first head learns whether the label is `positive`: 1 or True if that is how the stream
    begins, and otherwise the second class. A third class adds a copy of it for the other one.
    """

    def __init__(self, classes: Any = (), first_is_positive: bool = False) -> None:
        self.classes: list[Any] = list(classes)
        self.first_is_positive = first_is_positive
        count, positive = len(self.classes), int(not first_is_positive)
        # For each head: its class, and whether it predicts that the label is not that one.
        self.heads = [(positive, False)]
        if count > 2:
            self.heads += [(1 - positive, True), *((k, False) for k in range(2, count))]
        self.targets = {
            label: tuple(float((k == own) != is_inverse) for own, is_inverse in self.heads)
            for k, label in enumerate(self.classes)
        }

    def targets_of(self, label: Any) -> tuple[float, ...] | None:
        """None for a class that is new."""
        try:
            if (targets := self.targets.get(label)) is not None:
                return targets
        except TypeError:
            raise ValueError(
                f"the label is {numbers.show(label)}, which cannot be a class."
            ) from None
        if is_missing(label):
            numbers.label(None if isinstance(label, str) else label)
        if len(self.classes) >= limits.CLASSES:
            raise ValueError(
                f"the label {numbers.show(label)} would be class number {limits.CLASSES + 1}, and "
                f"the limit is {limits.CLASSES}. For a label that is a quantity, use a Regressor."
            )
        return None

    def with_class(self, label: Any) -> "Labels":
        is_positive = self.first_is_positive if self.classes else _is_binary(label) and label == 1
        return Labels([*self.classes, label], bool(is_positive))

    def shares(self, predictions: list[float]) -> dict[Any, float]:
        """Each class's probability, from each head's."""
        classes = self.classes
        if len(classes) > 2:
            odds = [0.0] * len(classes)
            for (k, is_inverse), p in zip(self.heads, predictions, strict=True):
                odds[k] = 1.0 - p if is_inverse else p
            total = sum(odds)
            return {label: share / total for label, share in zip(classes, odds, strict=True)}
        if len(classes) == 1 and _is_binary(classes[0]):  # the other is sure to be its opposite
            classes = [classes[0], type(classes[0])(not classes[0])]
        if len(classes) < 2:
            return dict.fromkeys(classes, 1.0)
        negative, positive = classes[::-1] if self.first_is_positive else classes
        return {negative: 1.0 - predictions[0], positive: predictions[0]}


def likeliest(shares: dict[Any, float]) -> Any:
    """None before any class is known."""
    return max(shares, key=shares.__getitem__, default=None)


def _is_binary(label: Any) -> bool:
    return isinstance(label, int | float | np.number | np.bool_) and label in (0, 1)
