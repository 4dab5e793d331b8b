"""Opening saved bytes as the kind of model that they hold."""

from typing import Any

from flhstream import losses
from flhstream._models import hosting
from flhstream._models.base import Model
from flhstream._models.classifier import Classifier
from flhstream._models.curve import CurveRegressor
from flhstream._models.flh import FLH
from flhstream._models.keys.keyed import Keyed
from flhstream._models.keys.names import key_of_json
from flhstream._models.regressor import Regressor
from flhstream._models.tracker import Tracker
from flhstream._saving import container

_MODELS: dict[str, type[Model[Any]]] = {
    "Regressor": Regressor,
    "Classifier": Classifier,
    "Tracker": Tracker,
    "FLH": FLH,
    "CurveRegressor": CurveRegressor,
}
# A key's model from a stream job, on any engine: the model is its first section.
KEY_MODEL = "BeamModel"
# The same or any other model, as its first section, with what a job's keys have shared.
CARRIER = "Carrier"


def from_bytes(data: container.Bytes, *, loss: losses.Custom | None = None) -> Any:
    """Open what `to_bytes` or a Beam or Flink job saved. No code in the data is run.

    A model that was trained with your own loss needs that `loss` again. Bytes that are damaged, or
    of a later format version, raise ValueError.
    """
    contents = container.unpack(data)
    for wrapper in (CARRIER, KEY_MODEL):
        if contents.kind == wrapper and contents.sections:
            contents = container.unpack(contents.sections[0])
    return _open_keyed(contents, loss) if contents.kind == "Keyed" else _open(contents, loss)


def _open(contents: container.Contents, loss: Any) -> Model[Any]:
    if contents.kind not in _MODELS:
        raise ValueError(f"the bytes hold a {contents.kind!r}, which this flhstream cannot open.")
    return hosting.restored(_MODELS[contents.kind], contents, loss)


def _open_keyed(contents: container.Contents, loss: Any) -> Keyed:
    keys = contents.settings.get("keys")
    keys = list(map(key_of_json, keys)) if isinstance(keys, list) else [None]
    sections = list(contents.sections)
    shared = sections.pop() if sections and contents.settings.get("share") else None
    if contents.version >= 3 and sections:
        sections += container.inflated(sections.pop())
    if None in keys or not len(set(keys)) == len(keys) == len(sections) - 1:
        raise container.damaged("its keys do not match its models")
    template, *models = (_open(container.unpack(section), loss) for section in sections)
    if any(repr(model) != repr(template) for model in models):
        raise container.damaged("its models differ in their settings")
    return hosting.keyed(template, zip(keys, models, strict=True), shared)
