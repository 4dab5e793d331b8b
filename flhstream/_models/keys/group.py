"""Keys that learn from each other. `Keyed` and the stream jobs both go through `Group`.

It comes after the keys' own models, and only needs what they predicted. So it changes none of them,
and in a job it can be a second step. `_kernels/sharing/` does the arithmetic.
"""

from collections.abc import Hashable, Iterable
from math import nan
from typing import Any, NamedTuple

import numpy as np

from flhstream._input.arrays import Array
from flhstream._input.blocks import Block, Plan, Played
from flhstream._input.tables import Table
from flhstream._kernels import compiled
from flhstream._models.keys.names import KeyedRows, hash_of
from flhstream._models.keys.pool import Pool
from flhstream._records.classes import Labels

NEW_KEY = -1  # the slot of a key that has had no label


class Served(NamedTuple):
    """One row's prediction by each pool, and what each needs to learn its label."""

    values: tuple[float, ...]
    notes: tuple[bytes, ...]


class Group:
    """A key's own prediction is a number; with `has_classes`, each class's probability."""

    def __init__(self, is_classifier: bool, has_classes: bool, settings: dict[str, Any]) -> None:
        """`settings` are those of the keys' models. Rows are numbers until `take_records`."""
        self.is_classifier, self.settings = is_classifier, settings
        self.labels = Labels() if has_classes else None
        self.pools = [Pool(is_classifier, settings)]
        self.slots: dict[Any, int] = {}
        self.free_slots: list[int] = []
        self.notes: dict[Any, dict[Any, Served]] = {}
        """By key, and then by a name for the row: predictions whose labels come late."""

    @property
    def takes_records(self) -> bool:
        return self.pools[0].encoder is not None

    @property
    def n_rows(self) -> int:
        return self.pools[0].kernel.n_rows

    def take_records(self, names: Iterable[Hashable] = ()) -> None:
        for pool in self.pools:
            pool.take_records(list(names))

    def forget(self, key: Any) -> None:
        """What the key has taught the others stays."""
        self.notes.pop(key, None)
        if key in self.slots:
            self.free_slots.append(self.slots.pop(key))

    def start_keys(self, keys: Iterable[Any]) -> None:
        new, free = [key for key in keys if key not in self.slots], self.free_slots
        slots = [free.pop() for _ in new[: len(free)]]
        end = self.pools[0].kernel.n_slots
        slots += range(end, end + len(new) - len(slots))
        for pool in self.pools:
            pool.kernel.start_keys(slots, list(map(hash_of, new)))
        self.slots.update(zip(new, slots, strict=True))

    def serve(self, key: Any, x: Any, own: Any, own_rows: float, time: float) -> Served:
        """It changes nothing."""
        slot = self.slots.get(key, NEW_KEY)
        if self.labels is None:
            value, note = self.pools[0].serve(slot, x, own, own_rows, time)
            return tuple.__new__(Served, ((value,), (note,)))
        values, notes = [], []
        for pool, chance in zip(self.pools, _chances(self.labels, own, own_rows), strict=True):
            value, note = pool.serve(slot, x, chance, own_rows, time)
            values.append(value)
            notes.append(note)
        return tuple.__new__(Served, (tuple(values), tuple(notes)))

    def predict_after(self, key: Any, x: Any, own: compiled.SelfTuning) -> float:
        """The row that the key's own kernel has just predicted, without classes or a note."""
        pool = self.pools[0]
        return pool.kernel.predict_after(self.slots.get(key, NEW_KEY), own, pool.encoder, x)

    def learn_after(self, key: Any, x: Any, own: compiled.SelfTuning) -> None:
        """Likewise, the row that it has just learned."""
        if key not in self.slots:
            self.start_keys([key])
        pool = self.pools[0]
        pool.kernel.learn_after(self.slots[key], own, pool.encoder, x)

    def quantiles(self, key: Any, served: Served, levels: list[float], own: Any) -> list[float]:
        """Of a row that was served just now, given those of the key's own model."""
        slot = self.slots.get(key, NEW_KEY)
        return self.pools[0].kernel.quantiles(slot, served.notes[0], levels, list(own))

    def learn(
        self, key: Any, x: Any, served: Served, y: Any, weight: float, is_as_served: bool = True
    ) -> None:
        """Unless `is_as_served`, the label is late and was not served before, so it only brings
        the key up to date."""
        if key not in self.slots:
            self.start_keys([key])
        if self.labels is None:
            self.pools[0].learn(self.slots[key], served.notes[0], x, y, weight, is_as_served)
            return
        targets = self.labels.targets_of(y) or self._add_class(self.labels, y)
        # A pool that is newer than the prediction has no note.
        for pool, note, target in zip(self.pools, served.notes, targets, strict=False):
            pool.learn(self.slots[key], note, x, target, weight, is_as_served)

    def learn_class(
        self, key: Any, x: Any, own: Any, own_rows: float, y: Any, weight: float, time: float
    ) -> None:
        """The same as `learn` with what `serve` gives now, without the cost of notes."""
        assert self.labels
        if key not in self.slots:
            self.start_keys([key])
        chances = _chances(self.labels, own, own_rows)
        targets = self.labels.targets_of(y) or self._add_class(self.labels, y)
        for pool, chance, target in zip(self.pools, chances, targets, strict=False):
            pool.kernel.aim(self.slots[key], chance, own_rows)
            pool.encoder.learn_one(x, target, weight, time)

    def check_classes(self, labels: Iterable[Any]) -> None:
        """Refuse more than a model can take, before any key has learned them."""
        known = self.labels
        for label in labels if known else ():
            if known and label is not None and known.targets_of(label) is None:
                known = known.with_class(label)

    def _add_class(self, known: Labels, label: Any) -> tuple[float, ...]:
        self.labels = known.with_class(label)
        salts = dict.fromkeys(range(self.pools[0].kernel.n_slots), 0)
        salts |= {slot: hash_of(key) for key, slot in self.slots.items()}
        while len(self.pools) < len(self.labels.heads):
            self.pools.append(pool := Pool(True, self.settings))
            pool.take_records([])
            pool.encoder.declare_categories(self.pools[0].encoder.categories)
            pool.kernel.start_keys(list(salts), list(salts.values()))
        return self.labels.targets[label]

    def remember(self, key: Any, name: Any, served: Served, most: int) -> None:
        """Until its label comes, or `most` later predictions of the key have."""
        notes = self.notes.setdefault(key, {})
        notes.pop(name, None)
        notes[name] = served
        if len(notes) > most:
            del notes[next(iter(notes))]

    def recall(self, key: Any, name: Any) -> Served | None:
        served = self.notes.get(key, {}).pop(name, None)
        if served and not self.notes[key]:
            del self.notes[key]
        return served

    def play(self, rows: KeyedRows, block: Block, own: Played, plan: Plan) -> Played:
        """Predict and learn rows that the keys' own models have played, with details.

        With `plan.has_ties` they go in the order of their times. A delay counts a key's own rows.
        """
        assert own.details is not None
        features, times, length = block.features, block.times, len(block.weights)
        teaches = block.weights > 0
        if self.labels is None:
            teaches &= ~np.isnan(block.labels[:, 0])
        else:
            teaches &= np.array([label is not None for label in block.labels], bool)
        weights = np.where(teaches, block.weights, 0.0)
        is_taught = np.bincount(rows.codes[teaches], minlength=len(rows.keys)) > 0
        self.start_keys(
            key for key, flag in zip(rows.keys, is_taught.tolist(), strict=True) if flag
        )
        if isinstance(features, Table) and teaches.any():
            for pool in self.pools:
                pool.take_types(features)
        if isinstance(features, Table) and self.labels is None and not plan.delay:
            matrix = self.pools[0].matrix_of(features, weights)
            features = features if matrix is None else matrix
        block, order = block._replace(features=features, weights=weights), None
        times = times if plan.has_ties else None
        if times is not None and (isinstance(features, Table) or plan.delay):
            # What categories and late labels teach depends on the order, so arrival cannot set it.
            order = np.lexsort((np.array(list(map(hash_of, rows.keys)))[rows.codes], times))
        elif times is not None and (times[1:] < times[:-1]).any():
            order = np.argsort(times, kind="stable")
        out = Played(np.empty((length, 1)), own.details.copy() if plan.has_details else None)
        steps = None
        if self.labels or plan.delay:
            steps = keyed_steps(rows, times, order, plan.delay)
        if steps is not None and isinstance(features, Table):
            return self._play_singly(rows, block, own, steps, out)
        slots = np.array([self.slots.get(key, NEW_KEY) for key in rows.keys], np.intp)[rows.codes]
        evidence = np.hstack([own.values, own.details[0]])
        if order is None or steps is not None:
            self.pools[0].play(
                block, plan, compiled.AimedBlock(slots, evidence, weights), out, steps
            )
            return out
        block = block.take(order)
        aimed = compiled.AimedBlock(slots[order], evidence[order], block.weights)
        self.pools[0].play(block, plan, aimed, out)
        out.values[order] = out.values.copy()
        if out.details is not None:
            out.details[0, order, :2] = out.details[0, :, :2].copy()
        return out

    def _play_singly(
        self, rows: KeyedRows, block: Block, own: Played, steps: Any, out: Played
    ) -> Played:
        assert own.details is not None
        length, keys = len(block.weights), [rows.keys[code] for code in rows.codes.tolist()]
        records, weights = list(block.features.records()), block.weights.tolist()
        labels = block.labels if self.labels else block.labels[:, 0].tolist()
        times = [nan] * length if block.times is None else block.times.tolist()
        guesses = own.values[:, 0].tolist() if own.shares is None else own.shares
        own_rows, values = own.details[0, :, 2].tolist(), [nan] * length
        shares: Any = [None] * length if self.labels else None
        waiting: dict[int, Served] = {}
        for i, learns in steps.tolist():
            if learns:
                served = waiting.pop(i)
                if weights[i]:
                    self.learn(keys[i], records[i], served, labels[i], weights[i])
                continue
            served = waiting[i] = self.serve(keys[i], records[i], guesses[i], own_rows[i], times[i])
            values[i] = served.values[0]
            if self.labels:
                shares[i] = self.labels.shares(list(served.values))
            if out.details is not None:
                out.details[0, i, :2] = self.interval(keys[i], served, own.details[0, i, :2])
        out.values[:, 0] = values
        return out._replace(shares=shares)

    def interval(self, key: Any, served: Served, own: Any) -> list[float]:
        coverage = self.settings.get("coverage", 0.5)
        return self.quantiles(key, served, [0.5 - coverage / 2, 0.5 + coverage / 2], own)


def keyed_steps(rows: KeyedRows, times: Array | None, order: Any, delay: int) -> Any:
    """Pairs of a row and whether it is learned, as `_kernels/order.pxd` has them for one key.

    A row is learned once `delay` more of its key have been predicted, with all of their time.
    """
    length = len(rows.codes)
    order = np.arange(length) if order is None else order
    by_key, starts = KeyedRows(rows.keys, rows.codes[order]).by_key()
    later = np.arange(length) + delay
    is_left = later >= np.repeat(starts[1:], np.diff(starts))
    # By its place in the order: the place of the row that each one waits for.
    awaited = np.empty(length, np.intp)
    awaited[by_key] = np.where(is_left, length + by_key, by_key.take(later, mode="clip"))
    ends = np.arange(2 * length)
    if times is not None:
        ends[:length] = np.searchsorted(times[order], times[order], "right") - 1
    places = np.arange(length)
    turns = np.lexsort((np.append(places, awaited), np.append(2 * places, 2 * ends[awaited] + 1)))
    return np.column_stack([np.tile(order, 2)[turns], turns >= length])


def _chances(labels: Labels, shares: dict[Any, float], rows: float) -> list[float]:
    """For each pool, from a key's own model. A class that the key has not had gets a little."""
    classes = labels.classes
    count = max(len(classes), 2)
    if len(shares) < count:
        shares = {c: (rows * shares.get(c, 0.0) + 1 / count) / (rows + 1) for c in classes}
    if count == 2:
        first = shares.get(classes[0], 0.5) if classes else 0.5
        return [first if labels.first_is_positive else 1 - first]
    return [abs(is_inverse - shares.get(classes[k], 0.0)) for k, is_inverse in labels.heads]
