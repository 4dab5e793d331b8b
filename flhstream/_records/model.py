"""The verbs of a model that takes records, beyond the two that encoder.pyx has."""

import contextlib
import copy
from collections.abc import Hashable, Iterator
from typing import Any, NamedTuple

import numpy as np

from flhstream._input import arrays, tables, times
from flhstream._input.arrays import Array
from flhstream._models import batch
from flhstream._records import classes, saving, values
from flhstream._records.encoder import Absent, Head, Vocabulary
from flhstream._records.schema import LARGEST, NEW, Schema

_SHOWN = {None: "(none)", NEW: "(new)"}


class Term(NamedTuple):
    """One line of an explanation."""

    name: str
    value: float
    """What the model takes it to be."""
    given: float
    """What the record said: the same, NaN if it is missing, or a value that is set aside."""
    weight: float


class RecordModel(Schema):
    def vector(self, x: Any) -> list[float]:
        """The record as the first head's row."""
        with self.lock:
            self.read(tables.as_record(x), None)
            return list(self.inputs_of(self.heads[0]).tolist())

    def predict_interval(self, x: Any) -> Any:
        with self.lock:
            return self.models[0].predict_interval(self.vector(x))

    def quantiles(self, x: Any, levels: list[float]) -> Any:
        with self.lock:
            return self.models[0].quantiles(self.vector(x), levels)

    def probabilities(self, x: Any) -> dict[Any, float]:
        if len(self.heads) == 1:
            return self.labels.shares([self.predict(x)])
        with self.lock:
            self.read(tables.as_record(x), None)
            return self.labels.shares([h.model.predict(self.inputs_of(h)) for h in self.heads])

    def likeliest(self, x: Any) -> Any:
        shares = self.probabilities(x)
        return max(shares, key=shares.__getitem__, default=None)

    @contextlib.contextmanager
    def all_or_nothing(self) -> Iterator[None]:
        """If the block is refused, what it learned is undone. Ctrl-C leaves the rows so far."""
        with self.lock:
            saved, models = saving.save(self), list(map(self.copy_of, self.models))
            try:
                yield
            except Exception:
                saving.load(self, saved, models)
                raise

    def copy_of(self, model: Any) -> Any:
        return self.build(model, len(self.row)) if self.build else copy.copy(model)

    def labels_of(self, y: Any, length: int) -> Any:
        """A batch's labels, with NaN or for a classifier None where one is missing."""
        if self.is_classifier:
            return [None if classes.is_missing(v) else v for v in tables.values_of(y, length)]
        with contextlib.suppress(ValueError):
            return arrays.column(y, length, "the label")
        labels = enumerate(tables.values_of(y, length))
        return np.array([values.label(v, f"the label in row {i}") for i, v in labels])

    def run(self, X: Any, y: Any, weight: Any) -> list[Any] | Array:
        """Predict and then learn each row. If any row is refused, none is learned."""
        table = tables.table_of(X)
        labels, weights = self.labels_of(y, table.length), arrays.weights(weight, table.length)
        is_known = (
            [label is not None for label in labels] if self.is_classifier else ~np.isnan(labels)
        )
        weights = weights * is_known
        with self.lock:
            if not self.is_classifier and (matrix := self._as_matrix(table)) is not None:
                return self._run_matrix(matrix, labels, weights)
            with self.all_or_nothing() if weights.any() else contextlib.nullcontext():
                return self._run_records(table, labels, weights)

    def predict_table(self, table: tables.Table) -> Array | None:
        """The first head's predictions, to rounding, if the table can go to its kernel whole."""
        with self.lock:
            matrix = self._as_matrix(table) if len(self.heads) == 1 else None
            return None if matrix is None else self.models[0].predict_all(matrix)

    def _run_records(self, table: tables.Table, labels: Any, weights: Array) -> list[Any] | Array:
        predict, out = self.likeliest if self.is_classifier else self.predict, []
        first = int(np.argmax(weights > 0)) if weights.any() else -1
        for i, (x, weight) in enumerate(zip(table.records(), weights.tolist(), strict=True)):
            try:
                if i == first:
                    self.declare_categories(table.categories)
                    if arrays.is_sparse(table.rows):
                        self.absent = Absent.ZERO
                out.append(predict(x))
                if weight:
                    self.update(x, labels[i], weight)
            except ValueError as error:
                raise ValueError(f"in row {i}, {error}") from None
            # Once the first row has named the columns, a table of numbers goes to the kernel whole.
            if (
                i == first
                and not self.is_classifier
                and (matrix := self._as_matrix(table)) is not None
            ):
                rest = slice(i + 1, None)
                return np.append(out, self._run_matrix(matrix[rest], labels[rest], weights[rest]))
        return out if self.is_classifier else np.array(out, float)

    def _as_matrix(self, table: tables.Table) -> Array | None:
        """If every input is one of the table's columns of numbers."""
        if self.is_fixed or self.categories or len(self.numeric) != len(self.row):
            return None
        return table.numbers([column.name for column in self.numeric])

    def _run_matrix(self, matrix: Array, labels: Array, weights: Array) -> Array:
        rows = np.ascontiguousarray(matrix)
        out = batch.run_series(self.models, rows, labels[:, None], weights, 1)[:, 0]
        self.observe_all(matrix, weights)
        return out

    def linear_form(self, head: Head) -> tuple[float, Array]:
        model = head.model
        if not hasattr(model, "linear_form"):
            return getattr(model, "intercept", 0.0), model.coefficients
        form = model.linear_form()
        return float(form[0]), form[1:]

    def coefficients(self, head: Head) -> dict[Hashable, float]:
        """What one unit of each number adds, and what each category and calendar value does."""
        with self.lock:
            slopes, effects = self.linear_form(head)[1].tolist(), head.effects[:, 0].tolist()
            found = {column.name: slopes[column.number] for column in self.numeric}
            for column in self.numeric:
                if column.indicator >= 0:
                    found[f"{column.name} is absent"] = slopes[column.indicator]
            for name, slot, position, unit in self._slot_names():
                found[name] = slopes[position] * effects[slot] / unit
        return found

    def terms(self, x: Any, head: Head) -> list[Term]:
        """Each input's part in a head's prediction, and the intercept's."""
        with self.lock:
            self.read(tables.as_record(x), None)
            given, touched = self.inputs_of(head).tolist(), {t[0]: t[2] for t in self.touched()}
            intercept, slopes = self.linear_form(head)
            taken = given
            if hasattr(head.model, "readings"):
                taken = [value for value, _ in head.model.readings(given)]
            terms = [Term("Intercept", 1.0, 1.0, intercept)]
            for column in self.numeric:
                for name, j in (
                    (column.name, column.number),
                    (f"{column.name} is absent", column.indicator),
                ):
                    if j >= 0:
                        terms.append(Term(str(name), taken[j], given[j], slopes[j]))
            for name, slot, j, unit in self._slot_names(touched):
                share, value = taken[j] / given[j] if given[j] else 1.0, touched[slot] * unit
                weight = slopes[j] * head.effects[slot, 0] / unit
                terms.append(Term(str(name), value * share, value, weight))
        return terms

    def _slot_names(self, among: Any = None) -> Iterator[tuple[Hashable, int, int, float]]:
        """Each slot's name, its number, its input and the unit that its effect is for."""
        named: list[tuple[str, Vocabulary]] = []
        for column in self.columns:
            if column.text:
                named.append((str(column.name), column.text))
            for field, vocabulary in zip(times.FIELDS, column.calendar or (), strict=False):
                named.append((f"{column.name} {field}", vocabulary))
        for name, vocabulary in named:
            for value, slot in vocabulary.slots.items():
                if among is None or slot in among:
                    yield f"{name}={_SHOWN.get(value, value)}", slot, vocabulary.input, 1.0
        for key, slot in self.sparse.slots.items() if self.sparse else ():
            if self.sparse and (among is None or slot in among):
                yield key, slot, self.sparse.input, float(self.usage_array[slot, LARGEST])
