"""The models that a job is given, in the forms that people have them in."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import flhstream
from flhstream._input import numbers
from flhstream._models import hosting
from flhstream._models.keys import group_saving
from flhstream._saving import container
from flhstream._streams.group import carriers
from flhstream._streams.job.keys import KeyFields, plain_key
from flhstream._streams.job.records import as_mapping

_BY_NAME = ("Regressor", "Classifier", "Tracker", "CurveRegressor")


def of_setting(model: Any) -> Any:
    """A model; its saved bytes; or for YAML a class's name, or a mapping with that as "type"."""
    if isinstance(model, bytes):
        return flhstream.from_bytes(model)
    if not isinstance(model, str | Mapping):
        return model
    settings = {"type": model} if isinstance(model, str) else dict(model)
    if (name := settings.pop("type", "Regressor")) not in _BY_NAME:
        raise ValueError(f"the model's type must be one of {_BY_NAME}, not {name!r}.")
    try:
        return getattr(flhstream, name)(**settings)
    except TypeError as error:
        raise ValueError(f"the model's settings do not fit a {name}: {error}.") from None


def require_columns(model: Any, fields: Sequence[str]) -> None:
    """Refuse a model that learned a column which the job seems to have under another name."""
    known = hosting.learned_names(model)
    if set(known) - set(fields) and set(fields) - set(known):
        raise ValueError(
            f"the model learned the columns {known}, but the job has {list(fields)}. Give them the "
            "same names."
        )


def initial_models(element: Any, key: KeyFields | None) -> Iterator[tuple[Any, bytes]]:
    """As (key, bytes), from one of a job's initial models, or from many in a `Keyed`."""
    if isinstance(element, container.Bytes):
        element = flhstream.from_bytes(element)
    if is_models_by_key(element):
        pairs = (found for pair in element.items() for found in initial_models(pair, key))
        if (group := hosting.group_of(element)) and (first := next(pairs, None)):
            saved, _ = group_saving.pack(group, rename=lambda own: _job_key([own], key))
            columns = hosting.column_names(next(iter(element.values())))
            yield first[0], carriers.carrying(first[1], carriers.shared([saved], columns))
        yield from pairs
        return
    *values, model = _fields_of(element)
    yield _job_key(values, key), model.to_bytes() if hasattr(model, "to_bytes") else bytes(model)


def _job_key(values: list[Any], key: KeyFields | None) -> Any:
    if len(values) == 1 and (not key or len(key.paths) > 1):
        return key.of_values(values[0]) if key else plain_key(values[0])
    return key.of_values(values) if key else plain_key(tuple(values))


def is_models_by_key(value: Any) -> bool:
    """A `Keyed`, or a dict like one. A dict with the field "model" is a row of a job's `models`."""
    return isinstance(value, flhstream.Keyed) or (isinstance(value, dict) and "model" not in value)


def _fields_of(element: Any) -> list[Any]:
    """The key's fields, and last the model."""
    values: list[Any] = []
    try:
        fields = as_mapping(element)
        values = [*(v for name, v in fields.items() if name != "model"), fields["model"]]
    except (ValueError, KeyError):
        if hasattr(element, "__iter__") and not isinstance(element, str):
            values = list(element)
    if len(values) < 2 or not (
        isinstance(values[-1], container.Bytes | flhstream.Keyed) or hosting.describe(values[-1])
    ):
        raise ValueError(
            "an initial model must be a (key, model or bytes) pair, a row of a job's `models`, or "
            f"a Keyed, not {numbers.show(element)}."
        )
    return values
