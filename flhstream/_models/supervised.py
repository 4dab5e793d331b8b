"""What `Regressor` and `Classifier` share. Their rows are records, or with n_features numbers."""

import json
from functools import partial
from math import nan
from typing import Any, Self

from flhstream._input import arguments, arrays
from flhstream._input.times import seconds
from flhstream._kernels import compiled
from flhstream._models import explanation, self_tuning
from flhstream._models.base import opening
from flhstream._models.learner import NumberLearner
from flhstream._records import saving
from flhstream._records.model import RecordLearner
from flhstream._saving import container, names, upgrade


class Supervised(self_tuning.SelfTuning):
    def __init__(self, n_features: int | None, **settings: Any) -> None:
        settings = self_tuning.checked(**settings)
        task = compiled.Task.CLASSIFICATION if self._is_classifier else compiled.Task.REGRESSION
        self._takes_records = n_features is None
        learner: Any
        if n_features is None:
            build = partial(self_tuning.wider_kernel, task, settings)
            learner = RecordLearner(
                build(None, 0),
                0,
                build,
                is_classifier=self._is_classifier,
                has_own_slopes=settings["nonlinear"],
                categories=settings["categories"] or (),
                absent=settings["absent"],
            )
            learner.keeps_notes = settings["delay"] == "auto"
        elif settings["categories"] or settings["absent"] != "auto":
            raise ValueError("categories and absent are for rows with names: leave n_features out.")
        else:
            n_features = self._n_features = arguments.count(n_features, "n_features", 0)
            kernel = self_tuning.new_kernel(task, n_features, settings)
            learner = NumberLearner([kernel], True, self._is_classifier)
        super().__init__(learner, n_features=n_features, **settings)
        if n_features is None and type(self).__module__.startswith("flhstream"):
            # A Python call is a twentieth of a row, so these go straight to the compiled ones.
            vars(self)["update"] = learner.update
            if not self._is_classifier:
                vars(self)["predict"] = learner.predict

    @property
    def n_features(self) -> int | None:
        return None if self._takes_records else self._n_features

    def update(self, x: Any, y: Any, weight: float = 1.0, *, time: Any = None) -> None:
        """Learn one row. Weights are relative to their mean so far; 0 skips the row.

        `time` is when the row happened, also if its label comes later.
        """
        self._learner.learn_one(x, y, weight, nan if time is None else seconds(time))

    @property
    def coefficients(self) -> Any:
        """What one unit of each feature adds to the next prediction (a classifier's log odds).

        For records it is a dict by name, which also has the effect of each category, as
        "shop=north", and of each calendar value, as "day weekday=Monday". With over two classes
        there is one for each. With `nonlinear`, it is the linear part, which the networks correct.
        """
        if self._takes_records:
            return explanation.coefficients(self._learner)
        return self._kernel.linear_form()[1:]

    @property
    def intercept(self) -> Any:
        """The rest of the next prediction. It includes what the last rows say of the next."""
        if self._takes_records:
            return explanation.intercept(self._learner)
        return float(self._kernel.linear_form()[0])

    def debug_one(self, x: Any, decimals: int = 5) -> str:
        """A table of what each feature adds to the prediction (a classifier's log odds).

        A value that is missing, or set aside as too far out, shows what stands in for it.
        """
        records = self._learner
        if not self._takes_records:
            records = RecordLearner(self._kernel, self._n_features, None)
            records.is_classifier = self._is_classifier
            labels = self._column_names or range(self._n_features)
            records.declare(labels)
            row = arrays.features(self._learner.columns.in_order(x), self._n_features)
            x = dict(zip(labels, row, strict=True))
        return explanation.debug_one(records, x, decimals, self._settings["nonlinear"])

    def to_bytes(self) -> bytes:
        """The whole model, for `flhstream.from_bytes`. It continues bit for bit."""
        return self._pack()[0] if self._takes_records else super().to_bytes()

    def _pack(self, keeps_objects: bool = False) -> tuple[bytes, list[list[Any]]]:
        """The bytes, and the user's names and classes, which `keeps_objects` leaves out of them."""
        with self._learner.lock:
            objects, layout, numbers = saving.save(self._learner)
            kernels = [kernel.dump() for kernel in self._kernels]
        encoded = None if keeps_objects else [list(map(names.encode, each)) for each in objects]
        text = json.dumps([encoded, layout], separators=(",", ":")).encode()
        return container.pack(self._kind, self._stated(), [text, bytes(numbers), *kernels]), objects

    def __getstate__(self) -> Any:
        return self._pack(keeps_objects=True) if self._takes_records else self.to_bytes()

    def __setstate__(self, state: Any) -> None:
        data, objects = state if isinstance(state, tuple) else (state, None)
        vars(self).update(vars(self._restore(container.unpack(data), objects=objects)))

    @classmethod
    def _restore(cls, contents: container.Contents, loss: Any = None, objects: Any = None) -> Self:
        if contents.settings.get("n_features", 0) is not None:
            return super()._restore(contents, loss)
        with opening():
            model = cls._build(contents.settings)
            text, numbers, *sections = contents.sections
            encoded, layout = json.loads(bytes(text))
            objects = objects or [list(map(names.decode, each)) for each in encoded]
            width = arguments.count(layout["width"], "its width", 0)
            assert model._learner.build
            kernels = []
            for section in sections:
                kernels.append(model._learner.build(None, width))
                kernels[-1].load(upgrade.kernel(contents, section, kernels[-1].n_saved_rows))
            saving.load(model._learner, saving.Saved(objects, layout, numbers), kernels)
        return model
