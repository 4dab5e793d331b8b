"""Taking back what a block of records taught, if one of its rows is refused.

A schema may hold many thousands of slots, of which a block touches few. So the slots are not copied
beforehand: each is logged when it first changes, and a vocabulary's new values are its last.
"""

import contextlib
import copy
from collections.abc import Iterator

import numpy as np

from flhstream._records.schema import Schema

_REPLACED = ("sparse", "categories", "absent", "rows", "n_inputs", "labels")
_GROWN = ("index", "columns", "numeric", "vocabularies", "heads")


@contextlib.contextmanager
def undone_on_error(schema: Schema) -> Iterator[None]:
    """Ctrl-C is no error, and leaves the rows so far."""
    with schema.lock:
        if schema.slot_log is not None:  # an outer one is in charge
            yield
            return
        checkpoint, schema.slot_log = _Checkpoint(schema), {}
        try:
            yield
        except Exception:
            checkpoint.restore(schema)
            raise
        finally:
            schema.slot_log, schema.before_forgetting = None, {}


class _Checkpoint:
    def __init__(self, schema: Schema) -> None:
        self.fields = {name: getattr(schema, name) for name in _REPLACED}
        self.fields |= {name: getattr(schema, name).copy() for name in _GROWN}
        self.columns = [column.state for column in schema.columns]
        self.noises = [(head.noise, head.usual_noise) for head in schema.heads]
        self.sizes = {each: len(each.slots) for each in schema.all_vocabularies()}
        self.width = len(schema.row)
        self.models = [m.copy() if schema.build else copy.copy(m) for m in schema.models]

    def restore(self, schema: Schema) -> None:
        for name, value in self.fields.items():
            setattr(schema, name, value)
        for column, state in zip(schema.columns, self.columns, strict=True):
            column.state = state
        for head, noises in zip(schema.heads, self.noises, strict=True):
            head.noise, head.usual_noise = noises
        self._restore_slots(schema)
        schema.use(self.models, self.width)

    def _restore_slots(self, schema: Schema) -> None:
        is_free = np.ones(len(schema.usage_array), bool)
        for vocabulary, size in self.sizes.items():
            kept = list(schema.before_forgetting.get(vocabulary, vocabulary.slots).items())[:size]
            vocabulary.slots.clear()
            vocabulary.slots.update(kept)
            is_free[list(vocabulary.slots.values())] = False
        arrays = [schema.usage_array, *(head.effects for head in schema.heads)]
        for slot, numbers in (schema.slot_log or {}).items():
            for array, row in zip(arrays, np.reshape(numbers, (-1, 3)), strict=False):
                array[slot] = row
        for array in arrays:
            array[is_free] = 0.0
        schema.free_slots = np.flatnonzero(is_free)[::-1].tolist()
