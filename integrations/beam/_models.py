"""Initial models, from wherever a job has them, as a collection of (key, bytes)."""

from collections.abc import Mapping
from typing import Any

import apache_beam as beam
from apache_beam.io.filesystems import FileSystems

from flhstream import Keyed
from flhstream._saving.container import MAGIC
from flhstream._streams.job.keys import KeyFields
from flhstream._streams.job.models import initial_models

_INPUT = "initial_models"


def among_inputs(inputs: Any, given: Any) -> tuple[Any, Any]:
    """The records and the initial models. In Beam YAML a second collection is a named input."""
    if not isinstance(inputs, Mapping):
        return inputs, given
    others = [each for name, each in inputs.items() if name != _INPUT]
    if len(others) != 1 or (_INPUT in inputs and given is not None):
        raise ValueError(
            f"the inputs must be the records, and at most one more that is named {_INPUT}, not "
            f"{list(inputs)}."
        )
    return others[0], inputs.get(_INPUT, given)


def as_pairs(pipeline: Any, models: Any, key: KeyFields | None) -> Any:
    if isinstance(models, str):
        saved = _saved_keyed(models)
        models = saved or pipeline | "ReadModels" >> beam.io.ReadFromParquet(models)
    if not isinstance(models, beam.PCollection):
        elements = [models] if isinstance(models, bytes | Keyed) else models.items()
        pairs = [pair for element in elements for pair in initial_models(element, key)]
        return pipeline | "Models" >> beam.Create(pairs)
    return models | "ModelKeys" >> beam.FlatMap(lambda each: list(initial_models(each, key)))


def _saved_keyed(path: str) -> bytes | None:
    """None if the files are of another kind."""
    if not (files := FileSystems.match([path])[0].metadata_list):
        raise ValueError(
            f"initial_models is {path!r}, but there is no such file. In Beam YAML, give another "
            f"step's output as an input that is named {_INPUT}."
        )
    with FileSystems.open(files[0].path) as file:
        head = file.read(len(MAGIC))
        return head + file.read() if head == MAGIC and len(files) == 1 else None
