"""What `Regressor` and `Classifier` share. Their rows are records, or with n_features numbers."""

import json
from functools import partial
from typing import Any, Self

from flhstream._input import arguments, arrays, column_order
from flhstream._kernels import compiled
from flhstream._models import explanation, self_tuning
from flhstream._models.base import opening
from flhstream._records import saving
from flhstream._records.model import RecordModel
from flhstream._saving import container, names


class Linear(self_tuning.SelfTuning):
    _records: RecordModel

    def __init__(self, n_features: int | None, **settings: Any) -> None:
        settings = self_tuning.checked(**settings)
        task = compiled.Task.CLASSIFICATION if self._is_classifier else compiled.Task.REGRESSION
        self._takes_records = n_features is None
        if n_features is None:
            build = partial(self_tuning.wider_kernel, task, settings)
            self._records = RecordModel(
                build(None, 0),
                0,
                build,
                is_classifier=self._is_classifier,
                categories=settings["categories"] or (),
                absent=settings["absent"],
            )
            self._records.names_rows = settings["delay"] == "auto"
            kernels = self._records.models
        elif settings["categories"] or settings["absent"] != "auto":
            raise ValueError("categories and absent are for rows with names: leave n_features out.")
        else:
            n_features = self._n_features = arguments.count(n_features, "n_features", 0)
            kernels = [self_tuning.new_kernel(task, n_features, settings)]
        super().__init__(kernels, n_features=n_features, **settings)
        # Both have the same verbs for one row.
        self._rows: Any = self._records if n_features is None else kernels[0]
        if n_features is None and type(self).__module__.startswith("flhstream."):
            # A Python call is a twentieth of a row, so these go straight to the compiled ones.
            vars(self)["update"] = self._records.update
            if not self._is_classifier:
                vars(self)["predict"] = self._records.predict

    @property
    def n_features(self) -> int | None:
        return None if self._takes_records else self._n_features

    def update(self, x: Any, y: Any, weight: float = 1.0) -> None:
        """Learn one row. Weights are relative to their mean so far; 0 skips the row."""
        self._rows.update(self._in_order(x) if self._column_names else x, y, weight)

    def run(self, X: Any, y: Any, weight: Any = 1.0) -> Any:
        """Predict and then learn each row, and return the predictions as an array.

        A row whose label is NaN or None is only predicted. If any row is refused, none is learned.
        """
        if self._takes_records:
            return self._records.run(X, y, weight)
        return self._run_rows(X, y, weight)

    @property
    def coefficients(self) -> Any:
        """What one unit of each feature adds to the next prediction (a classifier's log odds).

        For records it is a dict by name, which also has the effect of each category, as
        "shop=north", and of each calendar value, as "day weekday=Monday". With over two classes
        there is one for each. With `nonlinear`, it is the linear part, which the networks correct.
        """
        if self._takes_records:
            return explanation.coefficients(self._records)
        return self._kernel.linear_form()[1:]

    @property
    def intercept(self) -> Any:
        """The rest of the next prediction. It includes what the last rows say of the next."""
        if self._takes_records:
            return explanation.intercept(self._records)
        return float(self._kernel.linear_form()[0])

    def debug_one(self, x: Any, decimals: int = 5) -> str:
        """A table of what each feature adds to the prediction (a classifier's log odds).

        A value that is missing, or set aside as too far out, shows what stands in for it.
        """
        records = self._rows
        if not self._takes_records:
            records = RecordModel(self._kernel, self._n_features, None)
            records.is_classifier = self._is_classifier
            names = self._column_names or range(self._n_features)
            records.declare(names)
            row = arrays.features(self._in_order(x), self._n_features)
            x = dict(zip(names, row, strict=True))
        return explanation.debug_one(records, x, decimals, self._settings["nonlinear"])

    def _in_order(self, x: Any) -> Any:
        return column_order.in_order(x, self._column_names)

    def to_bytes(self) -> bytes:
        """The whole model, for `flhstream.from_bytes`. It continues bit for bit."""
        return self._pack()[0] if self._takes_records else super().to_bytes()

    def _pack(self, keeps_objects: bool = False) -> tuple[bytes, list[list[Any]]]:
        """The bytes, and the user's names and classes, which `keeps_objects` leaves out of them."""
        with self._records.lock:
            objects, layout, numbers = saving.save(self._records)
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
            assert model._records.build
            kernels = []
            for section in sections:
                kernels.append(model._records.build(None, width))
                kernels[-1].load(section)
            saving.load(model._records, saving.Saved(objects, layout, numbers), kernels)
        return model
