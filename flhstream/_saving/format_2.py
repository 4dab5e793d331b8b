"""Converting a self-tuning kernel's parts from format 2, which had no guarantee, to format 3.

The sizes here are those of format 2, and must not follow the kernels when those change.
"""

import numpy as np

from flhstream._input.arrays import Array

_N_MEMBERS = 12
_CONTEXT_SIZE = 9
_NOTE_HEAD = 7  # serial, key, round, last label and three lags
_UNUSED_COLUMNS = {"label scale": 9, "feature scales": 9, "seasons": 8}  # of rules that are gone
_NO_SAY = 1e-150  # a weight that leaves the next prediction as it was


def self_tuning(old: dict[str, Array], is_classifier: bool) -> dict[str, Array]:
    parts = dict(old)
    parts.pop("sleep", None)
    weight, _, *movement = parts.pop("means")[0]
    is_sequential = "level" in parts
    simple_members = np.array([_NO_SAY, _NO_SAY, 0, 0]) * is_sequential
    parts["top"] = np.append(simple_members, parts["top"])
    parts["sample weights"] = np.array([weight, weight * weight])
    parts["movement"] = np.array(movement)
    parts["last label"] = parts["label scale"][0, :1]
    if "notes" in parts:
        parts["notes"] = _notes(parts["notes"])
    if "snapshots" in parts:
        parts["notes"] = _snapshots_as_notes(parts.pop("snapshots"), parts.pop("contexts", None))
    if parts["rows"][0, 0] == 0:
        del parts["top"]
    elif is_sequential:
        parts |= _leading_history(parts, is_classifier)
    for name in _UNUSED_COLUMNS.keys() & parts.keys():
        parts[name] = np.delete(parts[name], _UNUSED_COLUMNS[name], axis=1)
    return parts


def _with_simple_members(members: Array) -> Array:
    """Their predictions were not noted, so they are taken to have agreed with the mixture."""
    return np.concatenate([members[..., -1:] * [1, 1, 0, 0], members], axis=-1)


def _notes(old: Array) -> Array:
    start = _NOTE_HEAD + _CONTEXT_SIZE
    head, members, changes = np.split(old, [start, start + _N_MEMBERS + 1], axis=1)
    return np.hstack([head, _with_simple_members(members), changes])


def _snapshots_as_notes(snapshots: Array, contexts: Array | None) -> Array:
    """A snapshot was the lags, and then a term for the label and one for each feature.

    A term is the last value, and a score or slope for each member and their mixture.
    """
    count = len(snapshots)
    lags, terms = snapshots[:, :3], snapshots[:, 3:].reshape(count, -1, _N_MEMBERS + 2)
    terms = np.concatenate([terms[..., :1], _with_simple_members(terms[..., 1:])], axis=-1)
    if contexts is None:
        contexts = np.zeros((count, _CONTEXT_SIZE))
    head = np.hstack([np.zeros((count, 3)), terms[:, 0, :1], lags, contexts])
    return np.hstack([head, terms.reshape(count, -1)[:, 1:]])


def _leading_history(parts: dict[str, Array], is_classifier: bool) -> dict[str, Array]:
    """FLH-FTL starts from the pool of levels, whose experts are robust means of the same rows."""
    weights, levels = parts["level"][:, 0], parts["level"][:, 4]
    masses = parts["rows"][0, 0] + 1 - parts["starts"][:, 0] + is_classifier
    if is_classifier:
        low = high = 0.0
        means = 1 / (1 + np.exp(-levels.clip(-15, 15)))
    else:
        last, mean, peak = parts["label scale"][0, [0, 1, 10]]
        if "label outliers" in parts:
            peak = max(peak, parts["label outliers"][0, 3])
        low, high = min(mean - np.sqrt(peak), last), max(mean + np.sqrt(peak), last)
        means = levels.clip(low, high)
    return {
        "ftl experts": np.column_stack([weights, means, masses]),
        "leading history": np.array([weights @ means, 2 * (high - low) ** 2, low, high]),
    }
