"""Keyed rows, and what a local model makes of them. It imports no engine."""

from collections import defaultdict

import numpy as np

from flhstream import Keyed, Regressor

FEATURES = ["a", "b"]


def rows(n, keys=("k",), start=0, seed=0):
    """Each key gets one record a second."""
    values = np.random.default_rng(seed).normal(size=(n, len(keys), 3)).tolist()
    return [
        (key, {"a": a, "b": b, "y": (k + 1) * a - b + 0.1 * noise, "time": start + t})
        for t in range(n)
        for k, (key, (a, b, noise)) in enumerate(zip(keys, values[t], strict=True))
    ]


def shuffled(items):
    return [items[i] for i in np.random.default_rng(0).permutation(len(items))]


def locally(elements, build=lambda: Regressor(2), target="y"):
    """{(key, time): prediction} from a model for each key, run on its sorted rows."""
    records, expected = defaultdict(list), {}
    for key, record in sorted(elements, key=lambda element: element[1]["time"]):
        records[key].append(record)
    for key, own in records.items():
        X = [[record.get(name) for name in FEATURES] for record in own]
        predictions = build().run(X, [record.get(target) for record in own])
        expected.update({(key, r["time"]): p for r, p in zip(own, predictions, strict=True)})
    return expected


def shared_locally(elements, models=None, target="y"):
    """The same from keys that share, to rounding: the rows of one time may be in any order."""
    models = Keyed(Regressor(2), share=True) if models is None else models
    keys, records = zip(*sorted(elements, key=lambda element: element[1]["time"]), strict=True)
    X, times = [[r.get(name) for name in FEATURES] for r in records], [r["time"] for r in records]
    found = models.run(keys, X, [r.get(target) for r in records], times=times)
    return dict(zip(zip(keys, times, strict=True), found, strict=True))


def by_time(predictions):
    found = {(key, prediction.time): prediction.predicted for key, prediction in predictions}
    assert len(found) == len(predictions)
    return found


def assert_as_local(predictions, elements):
    assert by_time(predictions) == locally(elements)


def requests_and_labels(elements, wait):
    """Each row as a request, and its label `wait(number)` seconds later. In time order."""
    events = []
    for number, (key, r) in enumerate(elements):
        events.append((key, {**r, "y": None, "id": number}))
        events.append((key, {"y": r["y"], "id": number, "time": r["time"] + wait(number)}))
    return sorted(events, key=lambda element: element[1]["time"])
