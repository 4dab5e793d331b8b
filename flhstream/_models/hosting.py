"""What the layers above need of a model, beyond its public methods. They use nothing else."""

import copy
from collections.abc import Hashable, Iterable
from typing import Any, NamedTuple

from flhstream._input.blocks import Block, Plan
from flhstream._models.base import Model
from flhstream._models.classifier import Classifier
from flhstream._models.fixed_width import FixedWidth
from flhstream._models.keys import group_saving
from flhstream._models.keys.group import Group
from flhstream._models.keys.keyed import Keyed
from flhstream._models.keys.names import Key
from flhstream._models.regressor import Regressor
from flhstream._models.self_tuning import SelfTuning
from flhstream._records import saving
from flhstream._saving import container


class Description(NamedTuple):
    """What kind of model it is. None of this changes as it learns."""

    kind: str
    settings: dict[str, Any]
    """As they are saved."""
    n_features: int
    """0 for a model that takes records."""
    n_labels: int
    has_features: bool
    takes_records: bool
    takes_missing: bool
    is_classifier: bool
    is_self_tuning: bool
    own_loss: Any
    """The user's loss, if it has one."""


def describe(model: Any) -> Description | None:
    """None if it is no flhstream model."""
    if not isinstance(model, Model):
        return None
    return Description(
        model._kind,
        model._saved_settings(),
        model._n_features,
        model._n_labels,
        model._has_features,
        model._takes_records,
        model._takes_missing,
        model._is_classifier,
        isinstance(model, SelfTuning),
        model._own_loss(),
    )


def learner_of(model: Any) -> Any:
    """The `Learner` by which rows reach it."""
    return model._learner


def backtest(model: Any, block: Block) -> Plan:
    """The plan of its `run`."""
    return model._backtest(block)  # type: ignore[no-any-return]


def takes_records(model: Any) -> bool:
    return model._takes_records  # type: ignore[no-any-return]


def delay_of(model: Any) -> int | str:
    return model._settings.get("delay", 0)  # type: ignore[no-any-return]


def column_names(model: Any) -> list[str] | None:
    """Of the first named table that a model of plain numbers learned."""
    return model._column_names  # type: ignore[no-any-return]


def learned_names(model: Any) -> list[Hashable]:
    """The names of the columns that it has learned, if they had any."""
    if model._takes_records:
        return [name for name in model._learner.index if isinstance(name, str)]
    return list(model._column_names or ())


def fresh_copy(template: Any) -> Any:
    return template._fresh_copy()


def restored(cls: type[Model[Any]], contents: container.Contents, loss: Any) -> Model[Any]:
    return cls._restore(contents, loss)


def keyed(template: Any, models: Iterable[tuple[Key, Any]], shared: Any = None) -> Keyed:
    """A `Keyed` that holds these models, and the bytes of what they have shared, if any."""
    result = Keyed(template, share=shared is not None)
    result._own.hold(models)
    if result._group:
        group_saving.load(result._group, shared)
    return result


def group_of(models: Any) -> Group | None:
    """Of a `Keyed` that shares."""
    return models._group if isinstance(models, Keyed) else None


def blank_like(model: Any) -> Any:
    """A new model with the same settings."""
    return model._build(model._settings)


def for_late_labels(model: Any) -> Any:
    """A self-tuning model without a delay, with all that it has learned, as one with "auto"."""
    if not isinstance(model, SelfTuning) or model._settings["delay"] != 0:
        return model
    contents = container.unpack(model.to_bytes())
    contents.settings["delay"] = "auto"
    return model._restore(contents)


def for_records(model: Any, names: list[Hashable], pasts: Any) -> Any:
    """A model of numbers as one that takes records, with these names for its first columns."""
    kind: Any = Classifier if model._is_classifier else Regressor
    grown = kind(**model._settings | {"n_features": None})
    records = grown._learner
    if names or model.n_rows:
        model._kernel.columns = None
        records.use([model._kernel], model._n_features)
        saving.load_pasts(records, names, pasts)
    if model._is_classifier:
        records.labels = records.labels.with_class(False).with_class(True)
    return grown


def by_name(model: Any, is_classifier: bool) -> Any:
    """A copy of the user's model that takes records."""
    found = describe(model)
    if not found or not found.has_features or found.is_classifier != is_classifier:
        kind = "classifier" if is_classifier else "regressor"
        raise ValueError(f"model must be a flhstream model for a {kind}, not {model!r}.")
    return copy.copy(model) if found.takes_records else FixedWidth(copy.copy(model))


def one_series(model: Any) -> Any:
    """A copy of the user's model, which must be of one series."""
    found = describe(model)
    if not found or found.has_features or found.n_labels != 1:
        raise ValueError(f"model must be a flhstream model for a single series, not {model!r}.")
    return copy.copy(model)


def of_format_1(model: Any, grows: bool, names: list[Hashable], pasts: bytes) -> Any:
    """What a River estimator's pickle held."""
    if grows:
        return for_records(model, names, pasts)
    named = FixedWidth(model)
    saving.load_pasts(named._learner, names, pasts)
    return named
