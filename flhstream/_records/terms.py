"""A head's linear form, by the names of the columns and their values."""

from collections.abc import Hashable, Iterator
from typing import Any, NamedTuple

from flhstream._input import times
from flhstream._input.arrays import Array
from flhstream._records.encoder import Head, Vocabulary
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


def linear_form(head: Head) -> tuple[float, Array]:
    model = head.model
    if not hasattr(model, "linear_form"):
        return getattr(model, "intercept", 0.0), model.coefficients
    form = model.linear_form()
    return float(form[0]), form[1:]


def coefficients(schema: Schema, head: Head) -> dict[Hashable, float]:
    """What one unit of each number adds, and what each category and calendar value does."""
    with schema.lock:
        slopes, effects = linear_form(head)[1].tolist(), head.effects[:, 0].tolist()
        found = {column.name: slopes[column.number] for column in schema.numeric}
        for column in schema.numeric:
            if column.indicator >= 0:
                found[f"{column.name} is absent"] = slopes[column.indicator]
        for name, slot, position, unit in _slot_names(schema):
            found[name] = slopes[position] * effects[slot] / unit
    return found


def terms(schema: Schema, x: Any, head: Head) -> list[Term]:
    """Each input's part in a head's prediction, and the intercept's."""
    with schema.lock:
        schema.read_row(x)
        given, touched = schema.inputs_of(head).tolist(), {t[0]: t[2] for t in schema.touched()}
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
                    terms.append(Term(str(name), taken[j], given[j], slopes[j]))
        for name, slot, j, unit in _slot_names(schema, touched):
            share, value = taken[j] / given[j] if given[j] else 1.0, touched[slot] * unit
            weight = slopes[j] * head.effects[slot, 0] / unit
            terms.append(Term(str(name), value * share, value, weight))
    return terms


def _slot_names(schema: Schema, among: Any = None) -> Iterator[tuple[Hashable, int, int, float]]:
    """Each slot's name, its number, its input and the unit that its effect is for."""
    named: list[tuple[str, Vocabulary]] = []
    for column in schema.columns:
        if column.text:
            named.append((str(column.name), column.text))
        for field, vocabulary in zip(times.FIELDS, column.calendar or (), strict=False):
            named.append((f"{column.name} {field}", vocabulary))
    for name, vocabulary in named:
        for value, slot in vocabulary.slots.items():
            if among is None or slot in among:
                yield f"{name}={_SHOWN.get(value, value)}", slot, vocabulary.input, 1.0
    for key, slot in schema.sparse.slots.items() if schema.sparse else ():
        if schema.sparse and (among is None or slot in among):
            yield key, slot, schema.sparse.input, float(schema.usage_array[slot, LARGEST])
