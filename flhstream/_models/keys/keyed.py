"""One model for each key."""

import copy
import zlib
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from flhstream._input import arguments, arrays, numbers, tables
from flhstream._input.arrays import Array
from flhstream._input.times import seconds
from flhstream._models import self_tuning
from flhstream._models.base import Model
from flhstream._models.keys import group_saving
from flhstream._models.keys.forecast import shared_forecast
from flhstream._models.keys.group import NEW_KEY, Group, Served
from flhstream._models.keys.names import Key, as_key, key_as_json, keyed_rows
from flhstream._models.keys.own_models import OwnModels
from flhstream._models.tracker import Tracker
from flhstream._records import values
from flhstream._records.classes import likeliest
from flhstream._saving import container

_MOST_NOTES = 4096  # of one key, as in its own model
_LEFT_OUT: Any = type("LeftOut", (), {"__repr__": lambda _: "..."})()


def group_for(model: Any) -> Group:
    """A new group of keys that have such models."""
    if not isinstance(model, self_tuning.SelfTuning):
        raise ValueError(f"only a Regressor, a Classifier or a Tracker can share, not {model!r}.")
    group = Group(
        model._is_classifier, model._is_classifier and model._takes_records, model._settings
    )
    if model._takes_records:
        group.take_records()
    return group


class Keyed(Mapping[Key, Any]):
    """A model for each key, such as a shop or a meter. Keys may learn from each other.

    `keyed[key]` is a key's own model, and `del keyed[key]` drops it. Keys are text, integers,
    UUIDs, dates or tuples of them. Each method takes a key, and then what the model's own does: so
    with a `Tracker`, leave out the features.

    Parameters
    ----------
    model
        What each key starts as a copy of: a `Tracker` of one series, or any model with features.
    share
        Whether keys learn from each other: common slopes, common seasons, and where a new key
        starts. Each key's prediction is then a mixture, which does not fall far behind that of its
        own model. It needs a `Regressor`, a `Classifier` or a `Tracker`.

    Examples
    --------
    >>> import numpy as np
    >>> from flhstream import Keyed, Regressor
    >>> X = np.random.default_rng(0).normal(size=(1000, 1))
    >>> models = Keyed(Regressor(1))
    >>> predictions = models.run(["a", "b"] * 500, X, np.tile([2, -3], 500) * X[:, 0], threads=2)
    >>> models["b"].coefficients.round(1)
    array([-3.])
    >>> shops = Keyed(Regressor(1), share=True)
    >>> predictions = shops.run(np.arange(1000) // 5, X, 10 + 2 * X[:, 0])
    >>> round(shops.predict("a new shop", [1.0]))
    12
    """

    def __init__(self, model: Any, *, share: bool = False) -> None:
        is_series = isinstance(model, Tracker) and model.n_series == 1
        if not (is_series or (isinstance(model, Model) and model._has_features)):
            raise ValueError(
                "Keyed needs a flhstream model that has features, or a Tracker of one series, not "
                f"{model!r}."
            )
        self._own = OwnModels(model)
        self._template = self._own.template
        self._group = group_for(model) if arguments.flag(share, "share") else None
        # The group can then take each row straight from the key's kernel.
        self._follows = bool(self._group and not (self._group.labels or model._settings["delay"]))

    def __getitem__(self, key: Key) -> Any:
        if (model := self._own.get(self._held_as(key))) is None:
            raise KeyError(key)
        return model

    def __contains__(self, key: object) -> bool:
        return self._held_as(key) in self._own.held

    def __delitem__(self, key: Key) -> None:
        with self._own.lock:
            del self._own.held[key := self._held_as(key)]
            if self._group:
                self._group.forget(key)

    def __iter__(self) -> Iterator[Key]:
        return iter(list(self._own.held))

    def __len__(self) -> int:
        return len(self._own.held)

    def __repr__(self) -> str:
        return f"Keyed({self._template!r}{', share=True' if self._group else ''})"

    @staticmethod
    def _held_as(key: Any) -> Any:
        try:
            return as_key(key)
        except ValueError:
            return key

    def _timed(self, time: Any) -> dict[str, Any]:
        if time is not None and not isinstance(self._template, self_tuning.SelfTuning):
            raise ValueError(f"only a self-tuning model takes times, and not {self._template!r}.")
        return {} if time is None else {"time": time}

    def _features(self, x: Any) -> tuple[Any, ...]:
        """As arguments for the model's methods."""
        if self._template._has_features:
            if x is _LEFT_OUT:
                raise TypeError(f"{self._template!r} needs the row's features.")
            return (x,)
        if not (x is _LEFT_OUT or x is None or np.size(x) == 0):
            raise ValueError("a Tracker takes no features. For those, use a Regressor.")
        return ()

    def _row(self, x: Any, y: Any, weight: Any) -> tuple[Any, Any, Any]:
        """A Tracker's label may come in the place of the features, and its weight after it."""
        is_shifted = not self._template._has_features and x is not _LEFT_OUT
        if is_shifted and y is _LEFT_OUT:
            return None, x, weight
        if is_shifted and x is not None and np.ndim(x) < 2 and np.size(x):
            return None, x, y
        if y is _LEFT_OUT:
            raise TypeError("the label is needed.")
        return x, y, weight

    def _method(self, key: Key, name: str) -> Any:
        """Of the key's model, or for a new key of the template."""
        if not hasattr(self._template, name):
            raise ValueError(f"{self._template!r} has no {name}.")
        return getattr(self._own.get(key) or self._template, name)

    def predict(self, key: Key, x: Any = _LEFT_OUT, *, time: Any = None) -> Any:
        """The prediction for a key, which may be new.

        It changes nothing, apart from the note that it keeps if labels come late: with
        delay="auto", and if keys share with any delay.
        """
        key = as_key(key)
        if not self._group:
            return self._own_prediction(key, "predict", x, time)
        if self._follows:
            with self._own.lock:
                model = self._own.get(key) or self._template
                model.predict(*self._features(x), time=time)
                return self._group.predict_after(key, x, model._learner.kernels[0])
        if not self._group.labels:
            return self._served(key, x, time).values[0]
        return likeliest(self.predict_proba(key, x, time=time))

    def predict_proba(self, key: Key, x: Any, *, time: Any = None) -> dict[Any, float]:
        """Each class's probability, from a `Classifier`."""
        self._method(key := as_key(key), "predict_proba")
        if not self._group:
            return self._own_prediction(key, "predict_proba", x, time)  # type: ignore[no-any-return]
        if not self._group.labels:
            chance = self.predict(key, x, time=time)
            return {False: 1 - chance, True: chance}
        with self._own.lock:
            return self._group.labels.shares(list(self._served(key, x, time).values))

    def _own_prediction(self, key: Key, method: str, x: Any, time: Any) -> Any:
        features, timed = self._features(x), self._timed(time)
        if key in self._own.held or self._template._settings.get("delay") != "auto":
            return getattr(self._own.get(key) or self._template, method)(*features, **timed)
        with self._own.lock:  # the note needs a model to keep it
            model = self._own.get_or_new(key)
            prediction, self._own.held[key] = getattr(model, method)(*features, **timed), model
        return prediction

    def _served(self, key: Key, x: Any, time: Any, own: Any = None) -> Served:
        """With `own`, the key's own prediction, it leaves no note."""
        group, keeps_note = self._group, own is None and self._template._settings["delay"]
        assert group
        with self._own.lock:
            if own is None:
                method = "predict_proba" if group.labels else "predict"
                own = self._own_prediction(key, method, x, time)
            rows, x = (self._own.get(key) or self._template).n_rows, self._inputs(x)
            served = group.serve(key, x, own, rows, seconds(time))
            if keeps_note == "auto":
                group.remember(key, _fingerprint(x), served, _MOST_NOTES)
            elif keeps_note and key in self._own.held:
                group.remember(key, rows + keeps_note, served, keeps_note + 1)
        return served

    def _inputs(self, x: Any) -> Any:
        """A row that the key's own model has taken, as the group takes it."""
        template = self._template
        if template._takes_records:
            return x
        if not template._has_features:
            return ()
        return arrays.features(template._learner.columns.in_order(x), template._n_features)

    def predict_interval(
        self, key: Key, x: Any = _LEFT_OUT, *, time: Any = None
    ) -> tuple[float, float]:
        """(lower, upper) for the label. If keys share, a new key has one too."""
        method = self._method(key := as_key(key), "predict_interval")
        with self._own.lock:
            lower, upper = method(*self._features(x), **self._timed(time))
            if self._group:
                lower, upper = self._group.interval(
                    key, self._unnoted(key, x, time), (lower, upper)
                )
        return lower, upper

    def predict_quantiles(
        self, key: Key, x: Any = _LEFT_OUT, levels: Any = _LEFT_OUT, *, time: Any = None
    ) -> Array:
        """The label's quantile at each level between 0 and 1. They never cross."""
        x, levels = (None, x) if levels is _LEFT_OUT else (x, levels)
        method, levels = (
            self._method(key := as_key(key), "predict_quantiles"),
            arguments.levels(levels),
        )
        with self._own.lock:
            found = method(*self._features(x), levels, **self._timed(time))
            if self._group:
                found = self._group.quantiles(key, self._unnoted(key, x, time), levels, found)
        return np.array(found)

    def _unnoted(self, key: Key, x: Any, time: Any) -> Served:
        model = self._own.get(key) or self._template
        inputs = model._inputs(x) if model._has_features else ()
        return self._served(key, x, time, model._kernel.predict_interval(inputs, seconds(time))[0])

    def forecast(self, key: Key, h: int) -> Array:
        """The key's next h values, from a `Tracker`. The first is `predict(key)`.

        If keys share, it has their common season, also where the key has not yet seen a cycle.
        """
        with self._own.lock:
            own: Array = self._method(key := as_key(key), "forecast")(h)
            if not (group := self._group):
                return own
            index = group.pools[0].kernel.index(group.slots.get(key, NEW_KEY))
            kernel = (self._own.get(key) or self._template)._kernel
            if self_tuning.periods_of(group.settings) == ():
                index = kernel.blank(), 0, 0.0, 1.0
            found = shared_forecast(own, self.predict(key), kernel, index)
        return found.clip(*self_tuning.limits_of(group.settings))

    def update(
        self,
        key: Key,
        x: Any = _LEFT_OUT,
        y: Any = _LEFT_OUT,
        weight: float = 1.0,
        *,
        time: Any = None,
    ) -> None:
        """Learn one row of a key."""
        key, timed, group = as_key(key), self._timed(time), self._group
        x, y, weight = self._row(x, y, weight)
        features = self._features(x)
        with self._own.lock:
            model, spelling = self._own.get_or_new(key), None
            if isinstance(y, str) and model._takes_records and not model._is_classifier:
                y, spelling = values.read_label(y, self._template._learner.label_spelling)
            if group and not self._follows:
                group.check_classes([y])
                own = None if model._settings["delay"] else model.predict_proba(x, **timed)
                rows = model.n_rows
            model.update(*features, y, weight, **timed)
            self._own.held[key] = model
            if spelling:
                self._template._learner.label_spelling = spelling
            if group and self._follows:
                if weight == 1 or numbers.weight(weight):
                    group.learn_after(key, x, model._learner.kernels[0])
            elif group and model.n_rows > rows:
                self._share(group, key, self._inputs(x), y, numbers.weight(weight), own, rows, time)

    def _share(
        self, group: Group, key: Key, x: Any, y: Any, weight: float, own: Any, rows: int, time: Any
    ) -> None:
        """A row that the key's model learned. `own` has its classes' chances; None with a delay."""
        if not group.labels and type(y) is not float:
            y = float(arrays.labels_or_missing(y, 1)[0])
        if own is not None:
            group.learn_class(key, x, own, rows, y, weight, seconds(time))
        elif served := group.recall(
            key, _fingerprint(x) if group.settings["delay"] == "auto" else rows
        ):
            group.learn(key, x, served, y, weight)
        else:
            served = group.serve(key, x, {y: 1.0} if group.labels else y, rows, seconds(time))
            group.learn(key, x, served, y, weight, is_as_served=False)

    def run(
        self,
        keys: Any,
        X: Any = _LEFT_OUT,
        y: Any = _LEFT_OUT,
        weight: Any = 1.0,
        *,
        times: Any = None,
        threads: int = 1,
    ) -> Array:
        """Predict and then learn each row, and return the predictions in the order given.

        If any row is refused, none is learned. With `times`, each key's rows must come oldest
        first, and the rows of one time are all predicted before any is learned. Without them, keys
        that share learn from each other in the order given. The keys' own models are shared out
        among `threads`, which has no effect on the result.
        """
        threads, template = arguments.count(threads, "threads", 1), self._template
        X, y, weight = self._row(X, y, weight)
        self._timed(times), self._features(X)
        with self._own.lock:
            block = template._block(X, y, weight, times)
            rows = keyed_rows(keys, len(block.weights))
            # All keys' labels are one column, so the template keeps what they have settled.
            block, spelling = block._replace(label_spelling=None), block.label_spelling
            if self._group and self._group.labels:
                self._group.check_classes(block.labels)
            played = self._own.play(rows, block, bool(self._group), threads)
            if self._group:
                played = self._group.play(rows, block, played, template._backtest(block))
            if spelling:
                template._learner.label_spelling = spelling
        return template._answers(played)  # type: ignore[no-any-return]

    def to_bytes(self) -> bytes:
        """Every model, and what the keys have shared, for `flhstream.from_bytes`."""
        with self._own.lock:
            models = container.deflated(model.to_bytes() for model in self.values())
            sections = [self._template.to_bytes(), models]
            settings: dict[str, Any] = {"keys": list(map(key_as_json, self))}
            if self._group:
                settings["share"] = True
                sections.append(group_saving.pack(self._group)[0])
        return container.pack("Keyed", settings, sections)

    def __getstate__(self) -> Any:
        with self._own.lock:
            shared = [group_saving.pack(self._group, keeps_objects=True)] if self._group else []
            return self._template, dict(self.items()), *shared

    def __copy__(self) -> "Keyed":
        """It goes on by itself, as a copy of a model does."""
        template, models, *shared = self.__getstate__()
        twin = object.__new__(type(self))
        twin.__setstate__((template, {key: copy.copy(m) for key, m in models.items()}, *shared))
        return twin

    def __setstate__(self, state: Any) -> None:
        Keyed.__init__(self, state[0], share=len(state) > 2)
        self._own.hold(state[1].items())
        if self._group:
            group_saving.load(self._group, *state[2])


def _fingerprint(x: Any) -> int:
    """What ties a late label to its prediction."""
    if isinstance(x, list | tuple):
        return zlib.crc32(np.array(x, float).tobytes())
    return zlib.crc32(
        repr(sorted(map(repr, tables.as_record(x)[0].items()))).encode(errors="replace")
    )
