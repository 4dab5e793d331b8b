"""What each release saved must open in every later one, with all that it learned.

The paper's models and CurveRegressor go on to the same predictions. A self-tuning model gives the
same next prediction, and then goes on by today's algorithm.

The files in tests/saved/ are never rewritten. For a new format or a new kind of model, add files
with `python -m tests.test_compatibility`.
"""

import json
import pickle
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pytest
from apache_beam.transforms.window import GlobalWindow
from apache_beam.utils.timestamp import Timestamp
from flhstream.integrations import river
from flhstream.integrations.beam import FLHDoFn
from numpy.testing import assert_allclose, assert_array_equal

import flhstream
from flhstream import losses, paper
from flhstream._streams.group.life import ShardLife
from flhstream._streams.key.life import Life
from tests import streams
from tests.stream_life import two_steps
from tests.stream_life.engine import Bag, Value

SAVED = Path(__file__).with_name("saved")
BEFORE, AFTER = slice(0, 21), slice(21, 60)
X, Y = streams.bounded_stream(flhstream.Regressor(2), 60)
RECORDS = [{"a": a, "b": b} | ({"flag": 1} if a > 0.5 else {}) for a, b in X.tolist()]
KEYED_RECORDS = [record | {"shop": t % 4} for t, record in enumerate(RECORDS)]


def play_model(model, rows):
    """Each label comes at once, whatever the model's delay."""
    return streams.loop(model, *(part[rows] for part in streams.bounded_stream(model, 60)), delay=0)


def play_keyed(model, rows):
    return model.run(np.arange(60)[rows] % 2, X[rows], Y[rows])


def play_records(model, rows):
    labels = np.sign(Y.round(1)) if isinstance(model, flhstream.Classifier) else Y
    return model.run(streams.records(60)[rows], labels[rows]).astype(float)


def play_estimator(model, rows, records=RECORDS):
    predictions = []
    for x, y in zip(records[rows], Y[rows], strict=True):
        if isinstance(model, river.FLHMean):
            predictions.append(model.get()), model.update(y)
        elif isinstance(model, river.FLHForecaster):
            predictions.append(model.forecast(1, [x])[0]), model.learn_one(y, x)
        elif isinstance(model, river.FLHClassifier):
            predictions.append(model.predict_proba_one(x)[True]), model.learn_one(x, y > 0)
        else:
            predictions.append(model.predict_one(x)), model.learn_one(x, y)
    return predictions


class BeamKey:
    """One key's cells, as a runner holds them. The last three rows are still waiting."""

    model, first_row = None, 0
    flushes = range(60)  # after these rows

    def __init__(self, data=b"{}"):
        self.cells = {"model": Bag(), "schedule": Value(), "waiting": Bag()}
        self.later = Bag()
        for name, entries in json.loads(data).items():
            self.cells[name].extend(map(bytes.fromhex, entries))

    def to_bytes(self):
        return json.dumps({n: [e.hex() for e in cell] for n, cell in self.cells.items()}).encode()

    def play(self, rows, features=("a", "b", "flag")):
        dofn, outputs = FLHDoFn(features, "y", row_id="t", model=self.model), []
        dofn.start_bundle()
        for t in range(rows.start or self.first_row, rows.stop):
            element = "k", {**RECORDS[t % 60], "y": Y[t % 60], "t": t}
            state = *self.cells.values(), Mock(), Mock(), self.later
            dofn.process(element, Timestamp(t), GlobalWindow(), *state)
            if t in self.flushes:
                outputs += dofn.on_flush("k", Timestamp(t - 2), *state)
        return [prediction.predicted for _, prediction in outputs]


class BeamKeyWithSnapshot(BeamKey):
    """Its first flush has more rows than a journal holds."""

    first_row, flushes = -200, range(BEFORE.stop - 1, 60)


class BeamKeyOfPaper(BeamKey):
    model = paper.flh_ons(losses.Squared(3, 2, 1), 1, cover="aflh")


class SharingJob:
    """The cells of four keys and of their shard, with the rows of the last time still waiting."""

    def __init__(self, data=None):
        self.stream = two_steps.Stream(two_steps.job_of(("a", "b")))
        lives = {life.__name__: life for life in (Life, ShardLife)}
        for life, key, cells, timers in json.loads(data or "[]"):
            for cell, entries in zip(self.stream.cells[lives[life], key], cells, strict=True):
                cell.extend(map(bytes.fromhex, entries))
            self.stream.timers |= {((lives[life], key), name): at for name, at in timers}
        self.first_row = None if data else -1200  # enough for a snapshot

    def to_bytes(self):
        timers = self.stream.timers.items()
        places = [
            [
                place[0].__name__,
                place[1],
                [[entry.hex() for entry in cell] for cell in cells],
                [[name, at] for (owner, name), at in timers if owner == place],
            ]
            for place, cells in self.stream.cells.items()
        ]
        return json.dumps(places).encode()

    def play(self, rows):
        self.stream.out.predictions.clear()
        for t in range(rows.start or self.first_row, rows.stop):
            record = {**RECORDS[t % 60], "y": 10 + Y[t % 60], "time": 2000 + t}
            self.stream.play([(f"k{t % 4}", record)], 1999.5 + t)
        return [prediction.predicted for _, prediction in self.stream.out.predictions]


ESTIMATORS = [
    river.FLHRegressor(),
    river.FLHClassifier(),
    river.FLHForecaster(),
    river.FLHMean(),
    river.FLHCurveRegressor("a", -1, 1, depth=3),
]
# For each file: how to build what it holds, play rows through that, and open it again.
KINDS = {
    **{
        f"{name}.flh": (build, play_model, flhstream.from_bytes)
        for name, build in streams.MODELS.items()
    },
    "keyed.flh": (
        lambda: flhstream.Keyed(flhstream.Regressor(2)),
        play_keyed,
        flhstream.from_bytes,
    ),
    "keyed_sharing.flh": (
        lambda: flhstream.Keyed(flhstream.Regressor(2), share=True),
        play_keyed,
        flhstream.from_bytes,
    ),
    "keyed_sharing_records.flh": (
        lambda: flhstream.Keyed(flhstream.Regressor(), share=True),
        lambda model, rows: model.run(np.arange(60)[rows] // 3, streams.records(60)[rows], Y[rows]),
        flhstream.from_bytes,
    ),
    "FLHClassifier_by_key.pickle": (
        lambda: river.FLHClassifier(by="shop"),
        lambda model, rows: play_estimator(model, rows, KEYED_RECORDS),
        pickle.loads,
    ),
    "sharing_beam_state.json": (SharingJob, SharingJob.play, SharingJob),
    "regressor_events.flh": (
        flhstream.Regressor,
        lambda model, rows: model.run(streams.events(60)[rows], Y[rows]),
        flhstream.from_bytes,
    ),
    "regressor_records.flh": (flhstream.Regressor, play_records, flhstream.from_bytes),
    "classifier_records.flh": (flhstream.Classifier, play_records, flhstream.from_bytes),
    "regressor.pickle": (streams.MODELS["regressor"], play_model, pickle.loads),
    **{f"{type(e).__name__}.pickle": (e.clone, play_estimator, pickle.loads) for e in ESTIMATORS},
    "beam_state.json": (BeamKey, BeamKey.play, BeamKey),
    "beam_snapshot.json": (BeamKeyWithSnapshot, BeamKey.play, BeamKeyWithSnapshot),
    "flh_beam_state.json": (BeamKeyOfPaper, BeamKey.play, BeamKeyOfPaper),
}


FOLDERS = sorted(folder.name for folder in SAVED.iterdir())
EXACT = ("flh_", "curve", "FLHCurve")


def saved_and_expected(folder, name):
    expected = json.loads((SAVED / folder / "predictions.json").read_text())[name]
    return (SAVED / folder / name).read_bytes(), np.array(expected)


@pytest.mark.parametrize(
    ("folder", "name"),
    [
        (f, path.name)
        for f in FOLDERS
        for path in sorted((SAVED / f).iterdir())
        if path.name in KINDS
    ],
)
def test_saved_state_opens_with_all_that_it_learned(folder, name):
    build, play, load = KINDS[name]
    data, expected = saved_and_expected(folder, name)
    predictions = np.array(play(load(data), AFTER))
    if name.startswith(EXACT):
        assert_allclose(predictions, expected, rtol=0, atol=1e-9)
    elif name == "beam_state.json":
        # Its journal holds rows and not what they taught, so today's algorithm learns them.
        play(unbroken := build(), BEFORE)
        assert_allclose(predictions, play(unbroken, AFTER), rtol=0, atol=1e-9)
        assert np.abs(predictions - expected)[:8].mean() < 0.5 * np.abs(expected[:8]).mean()
    else:
        first = 2 if name == "keyed.flh" else 1
        assert_allclose(predictions[:first], expected[:first], rtol=0, atol=1e-9)
        # It goes on as the model that was saved would have, and not as a new one.
        fresh = np.array(play(build(), AFTER))
        fresh = np.append(np.zeros(len(expected) - len(fresh)), fresh) if "beam" in name else fresh
        assert np.abs(predictions - expected)[:4].mean() < 0.3 * np.nanmean(
            np.abs(fresh - expected)[:4]
        )


@pytest.mark.parametrize(
    "path", sorted(SAVED.glob("*/*.flh")), ids=lambda path: f"{path.parent.name}-{path.name}"
)
def test_a_model_is_saved_again_in_todays_format_without_loss(path):
    _, play, load = KINDS[path.name]
    model = load(path.read_bytes())
    assert_array_equal(play(load(model.to_bytes()), AFTER), play(model, AFTER))


def test_an_old_model_keeps_the_readings_that_it_learned_with():
    model = flhstream.from_bytes(saved_and_expected("format-2", "regressor_records.flh")[0])
    play_records(model, AFTER)
    blank = streams.records(1)[0] | {"shop": None}
    model.update(blank, 3.0)
    assert model.predict(blank | {"shop": "NA"}) == model.predict(blank | {"shop": None})
    assert "day" not in model.coefficients
    model.update(blank | {"born": "1990-05-17"}, 3.0)
    assert "born" in model.coefficients


def test_effects_that_were_saved_without_means_go_on_as_well_as_they_did():
    """The model has learned the first 2,000 rows. Its kernel has slopes far from 1 on them."""
    rng = np.random.default_rng(0)
    (a, b), x = rng.integers(12, size=(2, 3000)), rng.normal(size=3000)
    y = rng.normal(0, 10, 12)[a] + rng.normal(0, 10, 12)[b] + 3 * x + rng.normal(size=3000)
    records = [{"a": f"a{i}", "b": f"b{j}", "x": v} for i, j, v in zip(a, b, x, strict=True)]
    model = flhstream.from_bytes((SAVED / "format-3/effects_without_means.bin").read_bytes())
    errors = (model.run(records[2000:], y[2000:]) - y[2000:]) ** 2
    assert errors.reshape(5, 200).mean(axis=1).max() < 1.6


def test_an_old_estimator_has_the_later_settings_at_their_defaults():
    model = pickle.loads(saved_and_expected("format-1", "FLHRegressor.pickle")[0])
    assert repr(model.clone()) == repr(river.FLHRegressor())


def test_beam_state_is_not_misread_by_a_changed_job():
    key = BeamKey((SAVED / "format-1/beam_state.json").read_bytes())
    with pytest.raises(ValueError, match="state of key 'k' does not fit this job"):
        key.play(AFTER, features=("b", "a", "flag"))


def add_missing_files():
    folder = SAVED / f"format-{flhstream.build_info()['format']}"
    folder.mkdir(parents=True, exist_ok=True)
    index = folder / "predictions.json"
    predictions = json.loads(index.read_text()) if index.exists() else {}
    for name, (build, play, _) in KINDS.items():
        if name not in predictions:
            play(model := build(), BEFORE)
            is_pickle = name.endswith(".pickle")
            (folder / name).write_bytes(pickle.dumps(model) if is_pickle else model.to_bytes())
            predictions[name] = np.round(play(model, AFTER), 12).tolist()
    lines = (f"{json.dumps(name)}: {json.dumps(values)}" for name, values in predictions.items())
    index.write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    add_missing_files()
