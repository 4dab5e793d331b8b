"""Taking back what a block of records taught, if one of its rows is refused.

A schema may hold many thousands of slots, of which a block touches few. So the slots are not copied
beforehand: each is logged when it first changes, and a vocabulary's new values are its last.
"""

import contextlib
import copy
from collections.abc import Iterator

import numpy as np

from flhstream._records.encoder import Effects
from flhstream._records.schema import Schema
from flhstream._records.slots import LEVEL

_REPLACED = (
    *("sparse", "categories", "absent", "rows", "n_inputs", "codes_input"),
    *("labels", "label_spelling"),
)
_GROWN = ("index", "columns", "numeric", "vocabularies", "heads")


@contextlib.contextmanager
def undone_on_error(schema: Schema) -> Iterator[None]:
    """Ctrl-C is no error, and leaves the rows so far."""
    with schema.lock:
        if schema.usage_log is not None:  # an outer one is in charge
            yield
            return
        checkpoint, schema.usage_log = _Checkpoint(schema), {}
        try:
            yield
        except Exception:
            checkpoint.restore(schema)
            raise
        finally:
            schema.usage_log, schema.before_forgetting = None, {}
            for each in checkpoint.effects:
                each.effects.log = None


class _EffectsCheckpoint:
    def __init__(self, effects: Effects) -> None:
        self.effects = effects
        self.arrays = {k: v if k == "slots" else v.copy() for k, v in effects.arrays.items()}
        self.log: dict[int, bytes] = {}
        effects.log = self.log

    def restore(self) -> None:
        for slot, numbers in self.log.items():
            self.arrays["slots"][slot] = np.frombuffer(numbers)
        self.effects.hold(self.arrays)


class _Checkpoint:
    def __init__(self, schema: Schema) -> None:
        self.fields = {name: getattr(schema, name) for name in _REPLACED}
        self.fields |= {name: getattr(schema, name).copy() for name in _GROWN}
        self.columns = [column.state for column in schema.columns]
        self.effects = list(map(_EffectsCheckpoint, schema.all_effects()))
        self.sizes = {each: len(each.slots) for each in schema.vocabularies}
        self.width, self.n_slots = len(schema.row), len(schema.usage_array)
        self.models = [m.copy() if schema.build else copy.copy(m) for m in schema.models]

    def restore(self, schema: Schema) -> None:
        for name, value in self.fields.items():
            setattr(schema, name, value)
        for column, state in zip(schema.columns, self.columns, strict=True):
            column.state = state
        for each in self.effects:
            each.restore()
        self._restore_slots(schema)
        schema.use(self.models, self.width)
        schema.fit_effects()

    def _restore_slots(self, schema: Schema) -> None:
        usage = schema.usage_array
        for slot, numbers in (schema.usage_log or {}).items():
            usage[slot] = numbers
        is_free = np.arange(self.n_slots) != LEVEL
        for vocabulary, size in self.sizes.items():
            kept = list(schema.before_forgetting.get(vocabulary, vocabulary.slots).items())[:size]
            vocabulary.slots.clear()
            vocabulary.slots.update(kept)
            is_free[list(vocabulary.slots.values())] = False
        schema.set_usage(np.where(is_free[:, None], 0.0, usage[: self.n_slots]))
        schema.free_slots = np.flatnonzero(is_free)[::-1].tolist()
