"""Converting a schema that was saved when each value had only an effect, and no means.

A column then held its own vocabularies, and the first key of each stood for its centre. A head's
part "effects k" had a row for each key: the effect, its variance in units of the noise, and its
recent mean error. The part "noise" had a row for each head.
"""

from typing import Any, NamedTuple

import numpy as np

from flhstream._input.arrays import Array
from flhstream._records.encoder import Head
from flhstream._records.slots import Slots
from flhstream._records.values import Spelling

_CENTRE = True
_NEW_VARIANCE = 0.1  # of an effect that had not learned yet
_LEAST_SCALE = 0.25  # of a column that the kernel has all but ignored
_LOGISTIC_NOISE = 1.0  # a classifier's variances were in log odds


class OldEffects(NamedTuple):
    slots: Array
    centres: list[float]
    """Of each vocabulary."""
    noise: float


def converted(
    layout: dict[str, Any], parts: dict[str, Any], n_sparse: int
) -> tuple[dict[str, Any], Array, list[OldEffects]]:
    """Today's layout, the slots' usage, and each head's effects."""
    vocabularies: list[Any] = []
    kept: list[int] = []
    centres: list[int | None] = []

    def group(owner: int, position: int, keys: list[Any]) -> int:
        first = len(kept) + len(centres)
        centres.append(first + keys.index(_CENTRE))
        kept.extend(first + i for i, key in enumerate(keys) if key is not _CENTRE)
        vocabularies.append([position, owner, True, 0, [k for k in keys if k is not _CENTRE]])
        return len(vocabularies)

    columns = []
    for j, (number, indicator, text, calendar, spelling, dates) in enumerate(layout["columns"]):
        groups = group(j, *text) if text else 0, 0, calendar and [group(j, *f) for f in calendar]
        spelling = Spelling(*spelling)._replace(is_legacy=True)
        columns.append([number, indicator, *groups, spelling, dates, False])
    if layout["sparse"] is not None:
        first = len(kept) + len(centres)
        kept.extend(range(first, first + n_sparse))
        centres.append(None)
        vocabularies.append([layout["sparse"], -1, False, 0, []])

    label = Spelling(is_legacy=True)
    layout = layout | {
        "vocabularies": vocabularies,
        "columns": columns,
        "codes": -1,
        "label": label,
    }
    if not vocabularies:
        return layout, np.zeros((0, 3)), []
    effects = []
    for k, (noise, _) in enumerate(parts["noise"].tolist()):
        old = parts[f"effects {k}"]
        effects.append(
            OldEffects(old[kept], [0 if i is None else old[i, 0] for i in centres], noise)
        )
    return layout, np.vstack([[0, parts["counts"][0, 0], 0], parts["usage"][kept]]), effects


def take_effects(schema: Slots, head: Head, old: OldEffects) -> None:
    """Each value goes on from the effect that it had, and each number from the kernel's slope."""
    slopes = head.model.linear_form()[1:] if head.has_covariates else np.ones(len(schema.row))
    inputs = schema.covariate_inputs()[: schema.effect_sizes()[0][2]]
    head.effects.assume_fit(schema.rows, old.noise, slopes[inputs])
    for vocabulary, centre in zip(schema.vocabularies, old.centres, strict=True):
        slots = np.array(list(vocabulary.slots.values()), np.intp)
        sizes, variances, _ = old.slots[slots - 1].T
        variances = np.where(variances > 0, variances, _NEW_VARIANCE)
        variances *= old.noise or _LOGISTIC_NOISE
        scale = max(slopes[vocabulary.input], _LEAST_SCALE)
        head.effects.assume_effects(vocabulary.group, centre, scale, slots, sizes, variances)
