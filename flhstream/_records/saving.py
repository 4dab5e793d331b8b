"""A schema as plain values and named parts, and back. The heads' models are saved beside it.

The layout lists each vocabulary as its input, its column, whether it holds categories, the rows
before it, and its values. A column names its vocabularies by their groups, which count from 1.
The slots are saved in that order, after the level's. Each `Effects` has a part for each of its
arrays, with its number among `Slots.all_effects`.
"""

from typing import Any, NamedTuple

import numpy as np

from flhstream._records import older
from flhstream._records.classes import Labels
from flhstream._records.encoder import (
    N_PAST_NUMBERS,
    Absent,
    Column,
    Effects,
    Head,
    Vocabulary,
    read_pasts,
)
from flhstream._records.schema import Schema
from flhstream._records.slots import LARGEST, LEVEL
from flhstream._records.values import Spelling
from flhstream._saving.container import Bytes
from flhstream._saving.parts import pack_parts, unpack_parts


class Saved(NamedTuple):
    objects: list[list[Any]]
    """The user's own values: the columns' names, the sparse names, the categories, the classes."""
    layout: dict[str, Any]
    numbers: Bytes


def save(schema: Schema) -> Saved:
    sparse, vocabularies = schema.sparse, schema.vocabularies
    layout = {
        "width": len(schema.row),
        "inputs": schema.n_inputs,
        "codes": schema.codes_input,
        "first_is_positive": schema.labels.first_is_positive,
        "absent": int(schema.absent),
        "label": _listed(schema.label_spelling),
        "vocabularies": [
            [v.input, v.owner, v.is_category, v.since, [] if v is sparse else list(v.slots)]
            for v in vocabularies
        ],
        "columns": [
            [
                *(column.number, column.indicator, _group(column.text), _group(column.words)),
                column.calendar and list(map(_group, column.calendar)),
                *(_listed(column.spelling), column.unsettled_dates, int(bool(column.imputer))),
            ]
            for column in schema.columns
        ],
    }
    parts = {"counts": schema.rows, "pasts": [column.statistics for column in schema.columns]}
    if vocabularies:
        slots = [LEVEL, *(slot for each in vocabularies for slot in each.slots.values())]
        parts["usage"] = schema.usage_array[slots]
        for k, effects in enumerate(schema.all_effects()):
            for name, numbers in effects.arrays.items():
                parts[f"{name} {k}"] = numbers[slots] if name == "slots" else numbers
    names = [column.name for column in schema.columns]
    categories = sorted(schema.categories, key=repr)
    objects = [names, list(sparse.slots if sparse else ()), categories, schema.labels.classes]
    return Saved(objects, layout, pack_parts(parts))


def _group(vocabulary: Vocabulary | None) -> int:
    return vocabulary.group if vocabulary else 0


def _listed(spelling: Spelling) -> list[int]:
    """Without the zeros at its end, which are the defaults."""
    fields = list(map(int, spelling))
    while fields and not fields[-1]:
        fields.pop()
    return fields


def _spelling(fields: list[Any]) -> Spelling:
    typed: list[Any] = [type(was)(now) for was, now in zip(Spelling(), fields, strict=False)]
    return Spelling(*typed)


def load(schema: Schema, saved: Saved, models: list[Any]) -> None:
    """Into a new schema. If this raises, it must be discarded."""
    (names, sparse_names, categories, classes), layout = saved.objects, saved.layout
    parts = unpack_parts(saved.numbers)
    if not all(np.isfinite(numbers).all() for numbers in parts.values()):
        raise ValueError("it holds numbers that no model can")
    old_effects = None
    if "vocabularies" not in layout:
        layout, parts["usage"], old_effects = older.converted(layout, parts, len(sparse_names))

    _load_vocabularies(schema, layout["vocabularies"], sparse_names)
    pasts = parts.get("pasts", np.zeros((0, N_PAST_NUMBERS))).tolist()
    schema.columns = [
        _column(schema, position, *each)
        for position, each in enumerate(zip(names, layout["columns"], pasts, strict=True))
    ]
    schema.index = {name: j for j, name in enumerate(names)}
    schema.numeric = sorted((c for c in schema.columns if c.number >= 0), key=lambda c: c.number)
    schema.set_categories(frozenset(categories))
    if schema.absent == Absent.AUTO:  # a setting that was given always holds
        schema.absent = Absent(layout["absent"])
    schema.labels = Labels(classes, bool(layout["first_is_positive"]))
    schema.label_spelling = _spelling(layout["label"])
    schema.rows = float(parts["counts"][0, 0])
    schema.n_inputs, schema.codes_input = int(layout["inputs"]), int(layout["codes"])
    schema.free_slots = []
    schema.set_usage(parts.get("usage", []))
    schema.heads = [Head(schema.new_effects()) for _ in models]
    _check(schema, layout["width"])
    schema.use(models, layout["width"])
    if schema.vocabularies and not old_effects:
        _load_effects(schema, parts)
    schema.fit_effects()
    if old_effects:
        for head, old in zip(schema.heads, old_effects, strict=True):
            older.take_effects(schema, head, old)


def _load_vocabularies(schema: Schema, listed: list[Any], sparse_names: list[Any]) -> None:
    schema.vocabularies, schema.sparse, count = [], None, LEVEL + 1
    for group, (position, owner, is_category, since, keys) in enumerate(listed, 1):
        made = Vocabulary(group, position, owner, bool(is_category))
        if owner < 0:
            schema.sparse, keys = made, sparse_names
        made.since = float(since)
        made.slots.update(zip(keys, range(count, count + len(keys)), strict=True))
        if len(made.slots) != len(keys):
            raise ValueError("a column has one value twice")
        count += len(keys)
        schema.vocabularies.append(made)


def _column(schema: Schema, position: int, name: Any, fields: Any, past: list[float]) -> Column:
    column, by_group = Column(name), [None, *schema.vocabularies]
    column.number, column.indicator, text, words, calendar, spelling, dates, has_imputer = fields
    column.position, column.statistics, column.unsettled_dates = position, past, dates
    column.text, column.words = by_group[text], by_group[words]
    column.calendar = calendar and tuple(schema.vocabularies[group - 1] for group in calendar)
    column.imputer = Effects(False, False) if has_imputer else None
    column.read_as(_spelling(spelling), False)
    return column


def _load_effects(schema: Schema, parts: dict[str, Any]) -> None:
    pairs = zip(schema.all_effects(), schema.effect_sizes(), strict=True)
    for k, (effects, sizes) in enumerate(pairs):
        shapes = effects.shapes(*sizes)
        arrays = {name: parts[f"{name} {k}"].astype(float) for name in shapes}
        if any(arrays[name].shape != shape for name, shape in shapes.items()):
            raise ValueError("its columns do not match its numbers")
        effects.hold(arrays)
    if len(schema.all_effects()) > len(schema.heads) and not schema.heads[0].has_covariates:
        raise ValueError("its columns do not match its numbers")


def _check(schema: Schema, width: int) -> None:
    """The encoder trusts these, and would otherwise write outside its arrays."""
    vocabularies, columns = schema.vocabularies, schema.columns
    inputs = list({each.input for each in vocabularies} | ({schema.codes_input} - {-1}))
    inputs += [j for column in columns for j in (column.number, column.indicator) if j != -1]
    owned = [
        (each.group, column.position)
        for column in columns
        for each in (column.text, column.words, *(column.calendar or ()))
        if each
    ]
    sparse = list(schema.sparse.slots.values() if schema.sparse else ())
    n_slots = sum(len(each.slots) for each in vocabularies) + bool(vocabularies)
    if not (
        sorted(inputs) == list(range(schema.n_inputs))
        and schema.n_inputs <= width
        and sorted(owned) == [(v.group, v.owner) for v in vocabularies if v is not schema.sparse]
        and not (vocabularies and schema.is_fixed)
        and all(vocabularies and c.number >= 0 for c in columns if c.imputer)
        and len(schema.index) == len(columns)
        and len(schema.heads) == len(schema.labels.heads)
        and len(schema.usage_array) == n_slots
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
