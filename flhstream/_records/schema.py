"""How the columns, the vocabularies and the heads grow as new things appear in the records."""

import warnings
from collections.abc import Callable, Hashable, Iterable
from typing import Any

from flhstream._input import limits, times
from flhstream._records import checks, values
from flhstream._records.classes import Labels
from flhstream._records.encoder import MOST_DENSE_COLUMNS, Absent, Column, Head, Novelty
from flhstream._records.slots import LARGEST, Slots

_TAKES_INPUT = (Novelty.NUMBER, Novelty.TEXT, Novelty.WORDS, Novelty.MOMENT)

# Builds a kernel with so many features: from a narrower one, or from nothing.
Builder = Callable[[Any, int], Any]


class Schema(Slots):
    def __init__(
        self,
        model: Any,
        width: int,
        build: Builder | None,
        *,
        is_classifier: bool = False,
        takes_missing: bool = True,
        has_own_slopes: bool = False,
        categories: Iterable[Hashable] = (),
        absent: str = "auto",
    ) -> None:
        """Without `build`, the `width` inputs of `model` go to the first names with numbers."""
        super().__init__(is_classifier, has_own_slopes)
        self.build, self.is_fixed, self.takes_missing = build, build is None, takes_missing
        self.categories, self.absent = frozenset(categories), Absent[absent.upper()]
        self.n_inputs, self.labels = 0, Labels()
        self.codes_input = -1
        """The input that the whole numbers of all columns share, when they are read as codes."""
        self.has_met_strangers = False
        self.models: list[Any] = []
        self.heads = [Head(self.new_effects())]
        self.use([model], width)

    def use(self, models: list[Any], width: int) -> None:
        """Give each head its model."""
        self.models = models
        for head, model in zip(self.heads, models, strict=True):
            head.use(model)
        self.set_width(width)
        for vocabulary in self.vocabularies:
            self._is_effect(vocabulary.input)

    def declare(self, names: Iterable[Hashable]) -> None:
        """Give these names the next inputs, before any record has had them."""
        for name in names:
            self._add_number(Column(name, name in self.categories))

    def declare_categories(self, names: Iterable[Hashable]) -> None:
        self.set_categories(self.categories.union(names))

    def targets_of(self, label: Any) -> tuple[float, ...] | None:
        return self.labels.targets_of(label)

    def take_in(
        self, record: dict[Any, Any], novelties: list[Any], label: Any, weight: float
    ) -> list[str]:
        """Add what is new in a record that is about to be learned. Returns any warnings."""
        messages = []
        if new := _about_columns(novelties):
            messages = self._grow_columns(record, new, label, weight)
            self.read(record, novelties := [])
        else:
            self._make_room(self.n_inputs, new, label, weight)
        for kind, vocabulary, key in novelties:
            if kind == Novelty.VALUE and key not in vocabulary.slots:
                self.add_value(vocabulary, key)
        return messages

    def warn(self, messages: list[str]) -> None:
        for message in messages:
            warnings.warn(message, stacklevel=3)

    def check_columns(self) -> list[str]:
        return checks.likely_mistakes(self)

    def notice_strangers(self, record: dict[Any, Any], knows_none: bool) -> None:
        """For a record with a name that has not been learned."""
        check = checks.strangers if knows_none else checks.misspelt_column
        if not self.has_met_strangers and (message := check(self, record)):
            self.warn([message])
            self.has_met_strangers = True

    @property
    def has_spare_input(self) -> bool:
        """For a reading that is optional, and so not worth the experts' matrices."""
        return bool(self.build) and self.n_inputs < limits.AUTO_NEWTON_FEATURES

    def add_indicator(self, column: Column) -> None:
        if self.has_spare_input:
            self._widen(self.n_inputs + 1)
            column.indicator = self._next_input()
            self.fit_effects()

    def add_codes(self, column: Column) -> None:
        """Read a column's whole numbers as categories too."""
        if self.codes_input < 0 and self.has_spare_input:
            self._widen(self.n_inputs + 1)
            self.codes_input = self._new_effect_input()
        if self.codes_input >= 0:
            column.text = self.add_vocabulary(self.codes_input, column.position, True)

    def _grow_columns(
        self, record: dict[Any, Any], new: list[Any], label: Any, weight: float
    ) -> list[str]:
        others = {item[1].name for item in new if item[0] in _TAKES_INPUT[1:]}
        numbers = [(c, v) for kind, c, v in new if kind == Novelty.NUMBER and c.name not in others]
        sparse = self._sparse_among(numbers, record)
        sparse |= {column.name for kind, column, _ in new if kind == Novelty.SPARSE_NAME}
        needed = self.n_inputs + bool(sparse and not self.sparse)
        needed += sum(kind in _TAKES_INPUT and c.name not in sparse for kind, c, _ in new)
        fresh = {column.name for _, column, _ in new if column.position < 0} - sparse
        limits.check_features(len(self.columns) + len(fresh))
        self._make_room(needed, new, label, weight)

        kinds = {column: checks.kinds_of(column) for _, column, _ in new}
        messages = [checks.misspelt_categories(self, record, fresh)]
        is_sparse_record = 2 * self.n_fields < len(self.index)
        for kind, column, value in new:
            if column.name not in sparse:
                messages.append(self._grow(kind, self._register(column), value, is_sparse_record))
            elif kind in (Novelty.NUMBER, Novelty.SPARSE_NAME):
                self._add_sparse(column.name, value)
        messages += (checks.mixed_kinds(column, before) for column, before in kinds.items())
        return [message for message in messages if message]

    def _grow(
        self, kind: Novelty, column: Column, value: Any, is_sparse_record: bool
    ) -> str | None:
        """Returns a warning, if there is one."""
        if kind == Novelty.NUMBER:
            self._add_number(column)
            # An indicator, or a key of a sparse record, was 0 while it was absent.
            if self.absent == Absent.ZERO or (
                self.absent == Absent.AUTO and (value == 1 or (value and is_sparse_record))
            ):
                column.assume_zero()
                self._was_zero(column.number)
        elif kind == Novelty.TEXT:
            column.text = self.add_vocabulary(self._new_effect_input(), column.position, True)
        elif kind == Novelty.WORDS:
            column.words = self.add_vocabulary(self._new_effect_input(), column.position, False)
        elif kind == Novelty.MOMENT:
            shared = self._new_effect_input()
            column.calendar = tuple(
                self.add_vocabulary(shared, column.position, True) for _ in times.FIELDS
            )
        elif kind == Novelty.SPELLING:
            before = column.spelling
            column.read_as(value, column.is_category)
            return values.warning(column.what, before, value)
        else:
            column.unsettled_dates += 1
            return checks.unsettled_dates(column)
        return None

    def _sparse_among(self, numbers: list[tuple[Column, float]], record: Any) -> set[Hashable]:
        """The new names that are to be summed into one input, at a cost only where they are set."""
        fresh = {column.name: value for column, value in numbers if column.name not in self.index}
        if self.is_fixed or self.absent == Absent.MISSING or not fresh:
            return set()
        known = len(self.index) + (len(self.sparse.slots) if self.sparse else 0)
        if 2 * self.n_fields < known and self.n_inputs + len(fresh) > MOST_DENSE_COLUMNS:
            return set(fresh)
        if self.n_inputs + len(fresh) <= limits.AUTO_NEWTON_FEATURES:
            return set()
        flags = sum(
            type(value) in (int, float, bool) and value in (0, 1) for value in record.values()
        )
        if 2 * flags > self.n_fields or (self.absent == Absent.ZERO and len(self.index) < known):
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
            source = self.heads[0]
            head = Head(source.effects.copy() if is_inverse else self.new_effects())
            models.append(self.build(source.model if is_inverse else None, len(self.row)))
            self.heads.append(head)
        self.labels = labels
        self.use(models, len(self.row))
        self.fit_effects()

    def _next_input(self) -> int:
        self.n_inputs += 1
        return self.n_inputs - 1

    def _new_effect_input(self) -> int:
        j = self._next_input()
        self._was_zero(j)
        self._is_effect(j)
        return j

    def _was_zero(self, j: int) -> None:
        for model in self.models:
            if hasattr(model, "assume_zero"):
                model.assume_zero(j)

    def _is_effect(self, j: int) -> None:
        for model in self.models:
            model.assume_effect(j)

    def _register(self, column: Column) -> Column:
        if column.position < 0:
            column.position = self.index[column.name] = len(self.columns)
            self.columns.append(column)
        return column

    def _add_number(self, column: Column) -> None:
        self._widen(self.n_inputs + 1)
        self._register(column).number = self._next_input()
        self.numeric.append(column)
        self.fit_effects()

    def _add_sparse(self, name: Hashable, value: float) -> None:
        if not self.sparse:
            self.sparse = self.add_vocabulary(self._new_effect_input(), -1, False)
        slot = self.add_value(self.sparse, name)
        self.usage_array[slot, LARGEST] = abs(value) or 1.0


def _about_columns(novelties: list[Any]) -> list[Any]:
    """Sorted, so that the order of a record's keys has no effect.

    A name may come twice, as "user.age" and inside "user". The first counts.
    """
    first: dict[Hashable, Column] = {}
    found: dict[tuple[Hashable, Novelty], Any] = {}
    for kind, column, value in novelties:
        if kind != Novelty.VALUE and first.setdefault(column.name, column) is column:
            found.setdefault((column.name, kind), (kind, column, value))
    return sorted(
        found.values(), key=lambda item: (str(item[1].name), type(item[1].name).__name__, item[0])
    )
