"""Each key's own model, and playing a batch through them."""

import contextlib
import copy
import threading
from collections.abc import Iterable
from itertools import pairwise
from typing import Any

import numpy as np

from flhstream._input.blocks import Block, Played
from flhstream._kernels import compiled
from flhstream._models.base import Model
from flhstream._models.keys.names import Key, KeyedRows
from flhstream._models.learner import require_room
from flhstream._models.self_tuning import SelfTuning
from flhstream._models.threads import for_each

_PARTS_PER_THREAD = 8


class OwnModels:
    """A batch leaves a new key only its kernel, if it can: the model around that costs as much as
    ten rows, and is built when it is first asked for."""

    def __init__(self, template: Any) -> None:
        self.template = copy.copy(template)
        self.held: dict[Key, Any] = {}
        self.lock = threading.RLock()

    def get(self, key: Key) -> Any:
        """None for a key that has no model."""
        found = self.held.get(key)
        if found is None or isinstance(found, Model):
            return found
        with self.lock:
            if isinstance(found := self.held.get(key), compiled.Kernel):
                found = self.held[key] = self._joined(self.template._around([found]))
        return found

    def get_or_new(self, key: Key) -> Any:
        """A new one is not yet kept."""
        found = self.get(key)
        return self._joined(self.template._fresh_copy()) if found is None else found

    def hold(self, models: Iterable[tuple[Key, Any]]) -> None:
        self.held.update((key, self._joined(model)) for key, model in models)

    def _joined(self, model: Any) -> Any:
        """All the keys' models go by the same names of columns."""
        if not model._takes_records:
            learner, columns = model._learner, self.template._learner.columns
            columns.adopt(learner.columns.names)
            learner.use(learner.kernels, columns)
        return model

    def play(self, rows: KeyedRows, block: Block, has_details: bool, threads: int) -> Played:
        """As each model's `run` would. If any row is refused, none is learned."""
        order, starts = rows.by_key()
        block, length, template = block.take(order), len(order), self.template
        block.require_time_order(order, starts)
        played = Played(
            np.empty((length, 1)),
            np.empty((1, length, 3)) if has_details else None,
            [{}] * length if isinstance(block.labels, list) else None,
        )
        if isinstance(template, SelfTuning) and not template._takes_records:
            self._play_kernels(rows.keys, starts, block, played, threads)
        else:
            # Their loops need the GIL, and their guards belong to this thread.
            is_serial = template._takes_records or template._own_loss()
            self._play_models(rows.keys, starts, block, played, 1 if is_serial else threads)
        places = np.empty_like(order)
        places[order] = np.arange(length)
        return Played(
            played.values.take(places, axis=0),
            None if played.details is None else played.details.take(places, axis=1),
            played.shares and [played.shares[i] for i in places.tolist()],
        )

    def _play_kernels(
        self, keys: list[Key], starts: Any, block: Block, into: Played, threads: int
    ) -> None:
        if not keys:
            return
        first = self.template._kernel
        new = first.copy if first.n_rows else first.blank
        held = [self.held.get(key) or new() for key in keys]
        kernels = [each._kernel if isinstance(each, Model) else each for each in held]
        teaches = (block.weights > 0) & ~np.isnan(block.labels[:, 0])
        counts = np.add.reduceat(teaches, starts[:-1], dtype=np.intp).tolist()
        most = int(np.argmax(np.add([kernel.n_rows for kernel in kernels], counts)))
        require_room(kernels[most : most + 1], counts[most])
        plan = self.template._backtest(block)
        details = None if into.details is None else into.details[0]
        n_parts = 1 if threads == 1 else threads * _PARTS_PER_THREAD
        cuts = np.unique(np.searchsorted(starts, np.linspace(0, starts[-1], n_parts + 1))).tolist()

        def play_part(i: int, stop: threading.Event | None) -> None:
            a, b = cuts[i : i + 2]
            compiled.play_keys(
                kernels[a:b], starts[a : b + 1], block, plan, into.values, details, stop
            )

        try:
            for_each(play_part, len(cuts) - 1, threads)
        finally:  # Ctrl-C leaves the rows so far
            self.held.update(zip(keys, held, strict=True))
            if any(counts):
                self.template._learner.columns.adopt(block.names)

    def _play_models(
        self, keys: list[Key], starts: Any, block: Block, into: Played, threads: int
    ) -> None:
        models, spans = list(map(self.get_or_new, keys)), list(pairwise(starts.tolist()))
        blocks, played = [block.take(np.arange(*span)) for span in spans], set()

        def play_key(i: int, stop: threading.Event | None) -> None:
            played.add(i)
            plan = models[i]._backtest(blocks[i])._replace(has_details=into.details is not None)
            try:
                values, details, shares = models[i]._learner.play(blocks[i], plan, stop)
            except ValueError as error:
                raise ValueError(f"among the rows of key {keys[i]!r}, {error}") from None
            rows = slice(*spans[i])
            into.values[rows] = values
            if into.details is not None:
                into.details[:, rows] = details
            if into.shares is not None:
                into.shares[rows] = shares or list(
                    map(models[i]._learner.labels.shares, values.tolist())
                )

        with contextlib.ExitStack() as guards:
            for model, own in zip(models, blocks, strict=True):
                guards.enter_context(model._learner.guard(own))
            try:
                for_each(play_key, len(keys), threads)
            except Exception:
                played.clear()
                raise
            finally:  # Ctrl-C leaves the rows so far
                self.held.update((keys[i], models[i]) for i in sorted(played))
