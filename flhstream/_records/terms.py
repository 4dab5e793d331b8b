"""A head's linear form, by the names of the columns and their values."""

from collections.abc import Hashable, Iterator
from math import nan
from typing import Any, NamedTuple

from flhstream._input import times
from flhstream._input.arrays import Array
from flhstream._records.encoder import Head, Vocabulary
from flhstream._records.schema import Schema
from flhstream._records.slots import LARGEST


class Term(NamedTuple):
    """One line of an explanation."""

    name: str
    value: float
    """What the model takes it to be."""
    given: float
    """What the record said: the same, NaN if it is missing, or a value that is set aside."""
    weight: float


def linear_form(head: Head) -> tuple[float, Array]:
    model = head.model
    if not hasattr(model, "linear_form"):
        return getattr(model, "intercept", 0.0), model.coefficients
    form = model.linear_form()
    return float(form[0]), form[1:]


def coefficients(schema: Schema, head: Head) -> dict[Hashable, float]:
    """What one unit of each number adds, and what each category and calendar value does."""
    with schema.lock:
        slopes = linear_form(head)[1].tolist()
        found = {column.name: slopes[column.number] for column in schema.numeric}
        for column in schema.numeric:
            if column.indicator >= 0:
                found[f"{column.name} is absent"] = slopes[column.indicator]
        for name, slot, each, unit in _values(schema):
            found[name] = slopes[each.input] * head.effects.effect(slot, each.group) / unit
    return found


def terms(schema: Schema, x: Any, head: Head) -> list[Term]:
    """Each input's part in a head's prediction, and the intercept's."""
    with schema.lock:
        schema.read_row(x)
        given, touched = schema.inputs_of(head).tolist(), {t[:2]: t[2] for t in schema.touched()}
        intercept, slopes = linear_form(head)
        taken = given
        if hasattr(head.model, "readings"):
            taken = [value for value, _ in head.model.readings(given)]
        terms = [Term("Intercept", 1.0, 1.0, intercept)]
        for column in schema.numeric:
            for name, j in (
                (column.name, column.number),
                (f"{column.name} is absent", column.indicator),
            ):
                if j >= 0:
                    said = nan if j == column.number and column.is_imputed else given[j]
                    terms.append(Term(str(name), taken[j], said, slopes[j]))
        for name, slot, each, unit in _values(schema, touched):
            value = touched[slot, each.group] * unit
            weight = slopes[each.input] * head.effects.effect(slot, each.group) / unit
            terms.append(Term(str(name), value, value, weight))
    return terms


def _values(schema: Schema, among: Any = None) -> Iterator[tuple[Hashable, int, Vocabulary, float]]:
    """Each value's name, its slot, its vocabulary and the unit that its effect is for.

    `among` has pairs of a slot and a group. The slot -1 stands for any new category.
    """
    named: list[tuple[str, Vocabulary | None]] = []
    for column in schema.columns:
        named += (f"{column.name}=", column.text), (f"{column.name} has ", column.words)
        for field, each in zip(times.FIELDS, column.calendar or (), strict=False):
            named.append((f"{column.name} {field}=", each))
    for prefix, vocabulary in named:
        if vocabulary:
            new = [("(new)", -1)] * vocabulary.is_category
            for value, slot in *new, *vocabulary.slots.items():
                if among is None or (slot, vocabulary.group) in among:
                    yield prefix + ("(none)" if value is None else value), slot, vocabulary, 1.0
    for key, slot in schema.sparse.slots.items() if schema.sparse else ():
        if schema.sparse and (among is None or (slot, schema.sparse.group) in among):
            yield key, slot, schema.sparse, float(schema.usage_array[slot, LARGEST])
