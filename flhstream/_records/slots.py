"""The slots of a schema's values: how they are given out, and taken back to bound the memory."""

from typing import Any

import numpy as np

from flhstream._input import limits
from flhstream._records.encoder import Column, Effects, Encoder, Vocabulary

VISITS, LAST_VISIT, LARGEST = range(3)
LEVEL = 0  # the slot, and the group, that no vocabulary has
_BYTES_PER_VALUE = 130


class Slots(Encoder):
    def __init__(self, is_classifier: bool, has_own_slopes: bool) -> None:
        self.is_classifier, self.has_own_slopes = is_classifier, has_own_slopes
        self.index, self.columns, self.numeric, self.vocabularies = {}, [], [], []
        self.free_slots: list[int] = []
        self.before_forgetting: dict[Vocabulary, dict[Any, int]] = {}
        """While `usage_log` is kept: a vocabulary's slots before it first dropped some."""
        self.set_usage([])

    def new_effects(self) -> Effects:
        """For a head."""
        return Effects(self.is_classifier, self.has_own_slopes)

    def all_effects(self) -> list[Effects]:
        """The heads', and then the imputers'."""
        imputers = (column.imputer for column in self.numeric)
        return [*(head.effects for head in self.heads), *filter(None, imputers)]

    def covariate_inputs(self) -> list[int]:
        """Those with numbers, if the heads' models can say how they took them."""
        inputs = [j for column in self.numeric for j in (column.number, column.indicator) if j >= 0]
        return sorted(inputs) if self.heads[0].has_covariates else []

    def effect_sizes(self) -> list[tuple[int, int, int]]:
        """For each of `all_effects`: its slots, groups and covariates. It also sets the last."""
        count = self.set_covariates(self.covariate_inputs())
        sizes = len(self.usage_array), 1 + len(self.vocabularies)
        return [(*sizes, count * (k < len(self.heads))) for k in range(len(self.all_effects()))]

    def fit_effects(self) -> None:
        """After anything has grown. Until there is a vocabulary, the effects have no arrays."""
        if self.vocabularies:
            for effects, sizes in zip(self.all_effects(), self.effect_sizes(), strict=True):
                effects.resize(*sizes)

    def slots_size(self) -> int:
        """About their bytes in memory, with their values' text."""
        arrays = (numbers for each in self.all_effects() for numbers in each.arrays.values())
        return _BYTES_PER_VALUE * len(self.usage_array) + sum(each.nbytes for each in arrays)

    def add_imputer(self, column: Column) -> None:
        column.imputer = Effects(False, False)
        self.fit_effects()

    def add_vocabulary(self, input: int, owner: int, is_category: bool) -> Vocabulary:
        vocabulary = Vocabulary(1 + len(self.vocabularies), input, owner, is_category)
        vocabulary.since = self.rows
        self.vocabularies.append(vocabulary)
        if not len(self.usage_array):
            self.set_usage([0.0, self.rows + 1, 0.0])
        self.fit_effects()
        return vocabulary

    def add_value(self, vocabulary: Vocabulary, key: Any) -> int:
        if len(vocabulary.slots) >= limits.most_values(self.heads[0].effects.slot_size):
            self._forget_some(vocabulary)
        if not self.free_slots:
            count = len(self.usage_array)
            self.set_usage(np.concatenate([self.usage_array, np.zeros((count // 2 + 4, 3))]))
            self.free_slots = list(range(len(self.usage_array) - 1, count - 1, -1))
            self.fit_effects()
        slot = vocabulary.slots[key] = self.free_slots.pop()
        self.usage_array[slot, LAST_VISIT] = self.rows + 1
        return slot

    def _forget_some(self, vocabulary: Vocabulary) -> None:
        """The quarter that have had the fewest visits for the time since their last."""
        keys, slots = list(vocabulary.slots), np.array(list(vocabulary.slots.values()))
        visits, last, _ = self.usage_array[slots].T
        worth = (visits + 1) / (self.rows + 2 - last)
        dropped = np.argsort(worth, kind="stable")[: len(keys) // 4]
        if self.usage_log is not None:
            self.before_forgetting.setdefault(vocabulary, dict(vocabulary.slots))
        for i in dropped.tolist():
            self.log_usage(slots[i])
            del vocabulary.slots[keys[i]]
        freed = slots[dropped].tolist()
        self.usage_array[freed] = 0.0
        for effects in self.all_effects():
            effects.clear(freed)
        self.free_slots = sorted([*self.free_slots, *freed], reverse=True)
