"""A schema as plain values and named parts, and back. The heads' models are saved beside it."""

from typing import Any, NamedTuple

import numpy as np

from flhstream._records.classes import Labels
from flhstream._records.encoder import N_PAST_NUMBERS, Absent, Column, Head, Vocabulary, read_pasts
from flhstream._records.schema import LARGEST, NEW, Schema
from flhstream._records.values import Spelling
from flhstream._saving.container import Bytes
from flhstream._saving.parts import pack_parts, unpack_parts


class Saved(NamedTuple):
    objects: list[list[Any]]
    """The user's own values: the columns' names, the sparse names, the categories, the classes."""
    layout: dict[str, Any]
    numbers: Bytes


def save(schema: Schema) -> Saved:
    def described(vocabulary: Vocabulary | None) -> Any:
        return vocabulary and [vocabulary.input, list(vocabulary.slots)]

    sparse = schema.sparse
    layout = {
        "width": len(schema.row),
        "inputs": schema.n_inputs,
        "first_is_positive": schema.labels.first_is_positive,
        "absent": int(schema.absent),
        "sparse": sparse and sparse.input,
        "columns": [
            [
                *(column.number, column.indicator, described(column.text)),
                column.calendar and list(map(described, column.calendar)),
                *(list(column.spelling), column.unsettled_dates),
            ]
            for column in schema.columns
        ],
    }
    slots = [slot for each in schema.all_vocabularies() for slot in each.slots.values()]
    parts = {
        "counts": schema.rows,
        "pasts": [column.statistics for column in schema.columns],
        "usage": schema.usage_array[slots],
        "noise": [(head.noise, head.usual_noise) for head in schema.heads],
        **{f"effects {k}": head.effects[slots] for k, head in enumerate(schema.heads)},
    }
    names = [column.name for column in schema.columns]
    categories = sorted(schema.categories, key=repr)
    objects = [names, list(sparse.slots if sparse else ()), categories, schema.labels.classes]
    return Saved(objects, layout, pack_parts(parts))


def load(schema: Schema, saved: Saved, models: list[Any]) -> None:
    """Into a new schema. If this raises, it must be discarded."""
    (names, sparse_names, categories, classes), layout = saved.objects, saved.layout
    parts, count = unpack_parts(saved.numbers), 0

    def vocabulary(position: int, keys: list[Any], has_centre: bool = True) -> Vocabulary:
        nonlocal count
        made = Vocabulary(position)
        made.slots.update(zip(keys, range(count, count + len(keys)), strict=True))
        made.centre = made.slots[NEW] if has_centre else -1
        count += len(keys)
        return made

    schema.columns, schema.index = [], {name: j for j, name in enumerate(names)}
    pasts = parts.get("pasts", np.zeros((0, N_PAST_NUMBERS)))
    for name, fields, past in zip(names, layout["columns"], pasts.tolist(), strict=True):
        column = Column(name)
        column.number, column.indicator, text, calendar, spelling, column.unsettled_dates = fields
        column.text = text and vocabulary(*text)
        column.calendar = calendar and tuple(vocabulary(*field) for field in calendar)
        column.statistics = past
        if Spelling(*spelling) != column.spelling:
            column.spelling = Spelling(*spelling)
        schema.columns.append(column)
    has_sparse = layout["sparse"] is not None
    schema.sparse = vocabulary(layout["sparse"], sparse_names, False) if has_sparse else None
    schema.numeric = sorted((c for c in schema.columns if c.number >= 0), key=lambda c: c.number)
    others = (each for each in schema.all_vocabularies() if each is not schema.sparse)
    schema.vocabularies = sorted(others, key=lambda each: each.input)
    schema.set_categories(frozenset(categories))
    if schema.absent == Absent.AUTO:  # a setting that was given always holds
        schema.absent = Absent(layout["absent"])
    schema.labels = Labels(classes, bool(layout["first_is_positive"]))
    schema.rows = float(parts["counts"][0, 0])
    schema.n_inputs, schema.free_slots = int(layout["inputs"]), []
    schema.set_usage(parts.get("usage", []))
    schema.heads = [Head() for _ in models]
    for k, (head, noise) in enumerate(zip(schema.heads, parts["noise"], strict=True)):
        (head.noise, head.usual_noise), head.effects = noise, parts.get(f"effects {k}", np.zeros(0))
    _check(schema, layout["width"], count, parts)
    schema.use(models, layout["width"])


def _check(schema: Schema, width: int, n_slots: int, parts: dict[str, Any]) -> None:
    """The encoder trusts these, and would otherwise write outside its arrays."""
    inputs = [each.input for each in schema.all_vocabularies()]
    for column in schema.columns:
        inputs += [j for j in (column.number, column.indicator) if j != -1]
    sparse = list(schema.sparse.slots.values() if schema.sparse else ())
    if not (
        sorted(inputs) == list(range(schema.n_inputs))
        and schema.n_inputs <= width
        and len(schema.index) == len(schema.columns)
        and len(schema.heads) == len(schema.labels.heads)
        and all(
            len(each) == n_slots
            for each in (schema.usage_array, *(h.effects for h in schema.heads))
        )
        and all(np.isfinite(numbers).all() for numbers in parts.values())
        and (schema.usage_array[sparse, LARGEST] > 0).all()
        and schema.rows >= 0
    ):
        raise ValueError("its columns do not match its numbers")


def load_pasts(schema: Schema, names: list[Any], data: Bytes) -> None:
    """Declare columns of numbers, from their saved pasts."""
    schema.declare(names)
    schema.rows, pasts = read_pasts(data, len(names))
    for column, past in zip(schema.columns, pasts, strict=True):
        column.statistics = past.tolist()
