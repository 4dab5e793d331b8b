"""How the columns, the vocabularies and the heads grow as new things appear in the records."""

import warnings
from collections.abc import Callable, Hashable, Iterable
from typing import Any

import numpy as np

from flhstream._input import limits, times
from flhstream._records.classes import Labels
from flhstream._records.encoder import Absent, Column, Encoder, Head, Novelty, Vocabulary

# Names that look sparse get a column of their own, and so an exact fit, only up to this many.
_DENSE_COLUMNS = 32
_DATES_BEFORE_WARNING = 200
VISITS, LAST_VISIT, LARGEST = range(3)
NEW = True  # the key of a vocabulary's centre; the others are text, or None for a missing value

# Builds a kernel with so many features: from a narrower one, or from nothing.
Builder = Callable[[Any, int], Any]


class Schema(Encoder):
    def __init__(
        self,
        model: Any,
        width: int,
        build: Builder | None,
        *,
        is_classifier: bool = False,
        takes_missing: bool = True,
        categories: Iterable[Hashable] = (),
        absent: str = "auto",
    ) -> None:
        """Without `build`, the `width` inputs of `model` go to the first names with numbers."""
        self.build, self.is_fixed = build, build is None
        self.is_classifier, self.takes_missing = is_classifier, takes_missing
        self.categories, self.absent = frozenset(categories), Absent[absent.upper()]
        self.index, self.columns, self.numeric, self.vocabularies = {}, [], [], []
        self.n_inputs, self.labels = 0, Labels()
        self.free_slots: list[int] = []
        self.models: list[Any] = []
        self.before_forgetting: dict[Vocabulary, dict[Any, int]] = {}
        """While `slot_log` is kept: a vocabulary's slots before it first dropped some."""
        self.set_usage([])
        self.heads = [Head()]
        self.use([model], width)

    def use(self, models: list[Any], width: int) -> None:
        """Give each head its model."""
        self.models = models
        for head, model in zip(self.heads, models, strict=True):
            head.use(model)
        self.set_width(width)
        for vocabulary in self.all_vocabularies():
            self._is_effect(vocabulary.input)

    def declare(self, names: Iterable[Hashable]) -> None:
        """Give these names the next inputs, before any record has had them."""
        for name in names:
            self._add_number(Column(name))

    def declare_categories(self, names: Iterable[Hashable]) -> None:
        self.set_categories(self.categories.union(names))

    def all_vocabularies(self) -> list[Vocabulary]:
        """In the order that they are saved."""
        found = [v for c in self.columns for v in (c.text, *(c.calendar or ()))]
        return [each for each in (*found, self.sparse) if each]

    def targets_of(self, label: Any) -> tuple[float, ...] | None:
        return self.labels.targets_of(label)

    def take_in(
        self, record: dict[Any, Any], novelties: list[Any], label: Any, weight: float
    ) -> list[str]:
        """Add what is new in a record that is about to be learned. Returns any warnings."""
        # Sorted, so that the order of a record's keys has no effect.
        new = [item for item in novelties if item[0] != Novelty.VALUE]
        new.sort(key=lambda item: (str(item[1].name), type(item[1].name).__name__, item[0]))
        numbers = [(column, value) for kind, column, value in new if kind == Novelty.NUMBER]
        sparse = self._sparse_among(numbers, record)
        needed = self.n_inputs + len(numbers) - len(sparse) + bool(sparse and not self.sparse)
        for kind, _, value in new:
            needed += (kind == Novelty.TEXT) + len(times.FIELDS) * (
                kind == Novelty.MOMENT and bool(value)
            )
        self._make_room(needed, new, label, weight)

        messages = []
        is_sparse_record = 2 * len(record) < len(self.index)
        for kind, column, value in new:
            if kind == Novelty.NUMBER and column.name in sparse:
                self._add_sparse(column.name, value)
                continue
            kinds = self._kinds_of(column)
            if kind == Novelty.NUMBER:
                self._add_number(column)
                # An indicator, or a key of a sparse record, was 0 while it was absent.
                if self.absent == Absent.ZERO or (
                    self.absent == Absent.AUTO and (value == 1 or (value and is_sparse_record))
                ):
                    column.assume_zero()
                    self._was_zero(column.number)
            elif kind == Novelty.SPELLING:
                self._register(column).spelling = value
            elif kind == Novelty.TEXT:
                self._register(column).text = self._new_vocabulary()
            elif value:
                self._register(column).calendar = tuple(
                    self._new_vocabulary() for _ in times.FIELDS
                )
            else:
                column.unsettled_dates += 1
                if column.unsettled_dates == _DATES_BEFORE_WARNING:
                    messages.append(
                        f"no date in feature {column.name!r} has shown whether the day or the "
                        "month comes first, so neither is used. Write them as 2024-12-31."
                    )
            if len(kinds) == 1 < len(self._kinds_of(column)):
                messages.append(
                    f"feature {column.name!r} holds {' and '.join(self._kinds_of(column))}. "
                    "Each is learned in its own way; name it in categories= if all are categories."
                )
        if new:
            self.read(record, novelties := [])
        for kind, vocabulary, key in novelties:
            if kind == Novelty.VALUE:
                self._add_value(vocabulary, key)
        return messages

    def warn(self, messages: list[str]) -> None:
        for message in messages:
            warnings.warn(message, stacklevel=3)

    def add_indicator(self, column: Column) -> None:
        if self.build and self.n_inputs < limits.AUTO_NEWTON_FEATURES:
            self._widen(self.n_inputs + 1)
            column.indicator = self._next_input()

    def _sparse_among(self, numbers: list[tuple[Column, float]], record: Any) -> set[Hashable]:
        """The new names that are to be summed into one input, at a cost only where they are set."""
        fresh = {column.name: value for column, value in numbers if column.name not in self.index}
        if self.is_fixed or self.absent == Absent.MISSING or not fresh:
            return set()
        known = len(self.index) + (len(self.sparse.slots) if self.sparse else 0)
        if 2 * len(record) < known and self.n_inputs + len(fresh) > _DENSE_COLUMNS:
            return set(fresh)
        if self.n_inputs + len(fresh) <= limits.AUTO_NEWTON_FEATURES:
            return set()
        flags = sum(
            type(value) in (int, float, bool) and value in (0, 1) for value in record.values()
        )
        if 2 * flags > len(record) or (self.absent == Absent.ZERO and len(self.index) < known):
            return {name for name, value in fresh.items() if value % 1 == 0 and 0 <= value < 10}
        return set()

    def _make_room(self, needed: int, new: list[Any], label: Any, weight: float) -> None:
        """Everything that can fail comes here, before anything has changed."""
        if self.is_fixed:
            if needed > len(self.row):
                raise ValueError(
                    f"feature {new[0][1].name!r} would make {needed} features, but the model has "
                    f"{len(self.row)}. Build it with more, or select its features first."
                )
            row = self.row.copy()
            row[self.n_inputs : needed] = [value for *_, value in new]
            self.check_row(row, label, weight)
        else:
            for model in self.models:
                model.size_after(1)
            self._widen(needed)
        if self.is_classifier and self.targets_of(label) is None:
            self._add_class(label)

    def check_row(self, row: Any, label: Any, weight: float) -> None:
        """Refuse what the model of a fixed width would."""

    def _widen(self, needed: int) -> None:
        if self.build and needed > len(self.row):
            limits.check_features(needed)
            models = [self.build(model, needed) for model in self.models]
            self.use(models, models[0].n_features)

    def _add_class(self, label: Any) -> None:
        labels, models = self.labels.with_class(label), list(self.models)
        for _, is_inverse in labels.heads[len(self.heads) :]:
            assert self.build
            source, head = self.heads[0], Head()
            head.effects = source.effects * is_inverse
            models.append(self.build(source.model if is_inverse else None, len(self.row)))
            self.heads.append(head)
        self.labels = labels
        self.use(models, len(self.row))

    def _next_input(self) -> int:
        self.n_inputs += 1
        return self.n_inputs - 1

    def _was_zero(self, j: int) -> None:
        for model in self.models:
            if hasattr(model, "assume_zero"):
                model.assume_zero(j)

    def _is_effect(self, j: int) -> None:
        for model in self.models:
            model.assume_effect(j)

    def _register(self, column: Column) -> Column:
        if column.name not in self.index:
            self.index[column.name] = len(self.columns)
            self.columns.append(column)
        return column

    def _add_number(self, column: Column) -> None:
        self._widen(self.n_inputs + 1)
        self._register(column).number = self._next_input()
        self.numeric.append(column)

    def _new_vocabulary(self) -> Vocabulary:
        self.vocabularies.append(vocabulary := Vocabulary(self._next_input()))
        vocabulary.centre = self._add_value(vocabulary, NEW)
        self._was_zero(vocabulary.input)
        self._is_effect(vocabulary.input)
        return vocabulary

    def _add_sparse(self, name: Hashable, value: float) -> None:
        if not self.sparse:
            self.sparse = Vocabulary(self._next_input())
            self._was_zero(self.sparse.input)
            self._is_effect(self.sparse.input)
        slot = self._add_value(self.sparse, name)
        self.usage_array[slot, LARGEST] = abs(value) or 1.0

    def _add_value(self, vocabulary: Vocabulary, key: Any) -> int:
        if len(vocabulary.slots) >= limits.CATEGORIES:
            self._forget_some(vocabulary)
        if not self.free_slots:
            count = len(self.usage_array)
            more = np.zeros((count // 2 + 4, 3))
            for head in self.heads:
                head.effects = np.concatenate([head.effects, more])
            self.set_usage(np.concatenate([self.usage_array, more]))
            self.free_slots = list(range(count + len(more) - 1, count - 1, -1))
        slot = vocabulary.slots[key] = self.free_slots.pop()
        self.usage_array[slot, LAST_VISIT] = self.rows + 1
        for head in self.heads if vocabulary.centre >= 0 else ():
            head.effects[slot, 0] = head.effects[vocabulary.centre, 0]
        return slot

    def _forget_some(self, vocabulary: Vocabulary) -> None:
        """The quarter that have had the fewest visits for the time since their last."""
        keys, slots = list(vocabulary.slots), np.array(list(vocabulary.slots.values()))
        visits, last, _ = self.usage_array[slots].T
        worth = (visits + 1) / (self.rows + 2 - last)
        worth[slots == vocabulary.centre] = np.inf
        dropped = np.argsort(worth, kind="stable")[: len(keys) // 4]
        if self.slot_log is not None:
            self.before_forgetting.setdefault(vocabulary, dict(vocabulary.slots))
        for i in dropped.tolist():
            self.log_slot(slots[i])
            del vocabulary.slots[keys[i]]
        for numbers in (self.usage_array, *(head.effects for head in self.heads)):
            numbers[slots[dropped]] = 0.0
        self.free_slots = sorted([*self.free_slots, *slots[dropped].tolist()], reverse=True)

    @staticmethod
    def _kinds_of(column: Column) -> list[str]:
        kinds = ("numbers", column.number >= 0), ("text", column.text), ("dates", column.calendar)
        return [name for name, has in kinds if has]
