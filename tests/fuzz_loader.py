"""Fuzzes the loader behind its checksum, and the readers of records and times.

`make fuzz` runs it on a build with sanitizers.
"""

import contextlib
import inspect
import sys
import warnings
import zlib
from pathlib import Path

import numpy as np

import flhstream
from flhstream._input import dates, numbers, times, units
from flhstream._records import lists, texts, values
from flhstream._saving import container, loading
from flhstream._streams.job import event_time
from tests import streams

TEXTS = [
    *(b"1,234.5|$5|12%", b"1.540|2.273,50|0.731", b"02134|933e3233|79323W|NA|10.0.0.1"),
    *(b"31.12.2024|12/31/2024 7:45 PM", b"2024-03-01 10:00:00 UTC|20240301|45352.5"),
    *(b"[02/Jan/2024:10:00:00 +0000]|Jan  2 10:00:00", b"Tue Jan  2 10:00:00 CET 2024"),
    *(b"20240101T120000Z|2024-01-01 12:00:00,250", b"Jan 1990|2024-Q1|2024-W05|1.13.10|1.2.10"),
    *(b"64GB|1 TB|<0.5|3 rooms|red and blue", b"3m|1y|401k|1,5 kg|65+"),
    *(b"00:12:30|39:18|-1 days +02:03:04", b"1h30m|PT12M30S|90 min|7pm"),
]


def seeds():
    models = [build() for build in streams.MODELS.values()]
    for model in models:
        streams.run(model, *streams.bounded_stream(model, 6))
    keyed = flhstream.Keyed(flhstream.Regressor(0))
    keyed.update("a", [], 1.0)
    for model in flhstream.Regressor(delay="auto"), flhstream.Classifier():
        model.run(streams.records(6), np.arange(6) % 3)
        models.append(model)
    models.append(flhstream.Regressor())
    models[-1].run(streams.events(14), np.arange(14.0))
    sharing = flhstream.Keyed(flhstream.Regressor(), share=True)
    sharing.run([*"aabbab"], streams.records(6), np.arange(6.0))
    return [model.to_bytes() for model in (*models, keyed, sharing)]


def sealed(body):
    return body + zlib.crc32(body).to_bytes(4, "little")


def try_to_open(body):
    """The model, after some use, or None if it is refused. Any other error is a fault."""
    try:
        model = flhstream.from_bytes(sealed(body))
    except ValueError:
        return None
    for each in model.values() if isinstance(model, flhstream.Keyed) else [model]:
        X = np.linspace(-0.1, 0.1, 9 * each._n_features).reshape(9, each._n_features)
        y = np.outer(np.arange(9) % 2, np.ones(each._n_labels))
        with contextlib.suppress(ValueError), np.errstate(all="ignore"):
            if each._takes_records:
                X, y = streams.records(5) + streams.events(4), np.arange(9) % 3
            streams.run(each, X, y)
            for name in ("experts", "effective_memory", "coefficients"):
                getattr(each, name, None)
    if isinstance(model, flhstream.Keyed):
        with contextlib.suppress(ValueError), np.errstate(all="ignore"):
            model.run([*"abcabcabc"], streams.records(9), np.arange(9.0))
    return model


def try_to_read(data):
    """Values between bars, as times and as one column. Only a ValueError may come of them."""
    model = flhstream.Regressor()
    for text in data.decode(errors="replace").split("|")[:9]:
        with contextlib.suppress(ValueError), warnings.catch_warnings(action="ignore"):
            assert event_time.NO_TIME < times.instant(text, "the time") < event_time.END
        with contextlib.suppress(ValueError), warnings.catch_warnings(action="ignore"):
            model.update({"x": text}, 1.0)
    flhstream.from_bytes(model.to_bytes())


def try_either(data):
    return try_to_open(data) if data.startswith(b"FLHS") else try_to_read(data)


if __name__ == "__main__":
    import atheris

    print("Fuzzing", flhstream._kernels.compiled.__file__)
    corpus = Path(sys.argv[1])
    corpus.mkdir(parents=True, exist_ok=True)
    for number, seed in enumerate([*(seed[:-4] for seed in seeds()), *TEXTS]):
        (corpus / f"seed-{number}").write_bytes(seed)
    for module in (container, loading, dates, numbers, times, units, lists, texts, values):
        for function in vars(module).values():
            is_own = getattr(function, "__module__", None) == module.__name__
            if is_own and inspect.isfunction(function):
                atheris.instrument_func(function)
    atheris.Setup(sys.argv, try_either)
    atheris.Fuzz()
