"""Reading format 1, whose kernels were one run of doubles, into the parts of format 2.

The sizes here are those of format 1, and must not follow the kernels when those change.
"""

from typing import Any

import numpy as np

from flhstream._input.arrays import Array
from flhstream._saving import container
from flhstream._saving.parts import pack_parts

_SHARED = {"top": 12, "label scale": 13, "lags": 3, "noise": 6, "interval": 3, "means": 4}
_NO_VALUE = 1e100


def kernel(contents: container.Contents, section: memoryview, n_saved_rows: int) -> bytes:
    """`n_saved_rows` is the size of an expert of the paper's models, which has not changed."""
    numbers = np.frombuffer(section, "<f8")
    if contents.kind == "FLH":
        experts = numbers[1:].reshape(-1, n_saved_rows)
        parts = {"starts": experts[:, :1], "experts": experts[:, 1:]}
    elif contents.kind == "CurveRegressor":
        end = 7 + 3 * (2 ** (contents.settings["depth"] + 1) - 1)
        nodes = numbers[7:end].reshape(-1, 3)
        parts = {"noise": numbers[1:7], "nodes": nodes, "starts": numbers[end:, None]}
    else:
        parts = _self_tuning(numbers[1:], contents.kind, contents.settings)
        # The errors so far stand in for the residuals, which format 1 did not keep.
        parts["residuals"] = np.array([numbers[0] * parts["noise"][0], numbers[0]])
    return pack_parts({"rows": numbers[0], **parts})


def _self_tuning(numbers: Array, kind: str, settings: dict[str, Any]) -> dict[str, Array]:
    d, delay = settings.get("n_features", 0), settings["delay"]
    n_snapshots, snapshot_size = delay + 1 if delay else 0, 3 + 14 * (1 + d)
    sizes = {**_SHARED, "feature scales": 13 * d, "snapshots": n_snapshots * snapshot_size}
    *shared, rest = np.split(numbers, np.cumsum(list(sizes.values())))
    parts = dict(zip(sizes, shared, strict=True))
    parts["snapshots"] = parts["snapshots"].reshape(n_snapshots, snapshot_size)
    parts["error scale"] = parts.pop("interval")[[0, 2]]
    parts["label scale"] = _scales(parts["label scale"].reshape(1, 13))
    parts["feature scales"] = _scales(parts["feature scales"].reshape(d, 13))

    expert = settings.get("expert", "newton")
    has_matrix = expert == "newton" or (expert == "auto" and d <= 64)
    inputs = {"level": 1, "changes": 4 + d} | ({} if kind == "Tracker" else {"linear": 1 + d})
    widths = [1, *(4 + 3 * n + has_matrix * n * (n - 1) // 2 for n in inputs.values())]
    columns = np.split(rest.reshape(-1, sum(widths)), np.cumsum(widths[:-1]), axis=1)
    return parts | dict(zip(["starts", *inputs], columns, strict=True))


def _scales(old: Array) -> Array:
    """The open window starts again, because format 1 kept only its outermost values."""
    last, mean, variance, step_variance, rows, changes, *_, peak, _, _ = old.T
    zero, none = np.zeros(len(old)), np.full(len(old), _NO_VALUE)
    reach = np.sqrt(np.abs(peak))
    return np.column_stack(
        [
            *(last, mean, variance, step_variance, rows, changes),
            *(zero, last, last, zero, peak, none, -none, variance, zero),
            np.where(changes > 0, mean - reach, none),
            np.where(changes > 0, mean + reach, -none),
        ]
    )
