"""What holds for every kind of model."""

import copy
import pickle
import signal
import threading
import time

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import flhstream
from tests import streams

every_model = pytest.mark.parametrize("build", streams.MODELS.values(), ids=streams.MODELS)


def assert_same_state(first, second, X, y):
    """After one more label, which ends a backtest with a delay."""
    for model in first, second:
        model.update(*streams.features(model, X[0]), y[0])
    assert first.to_bytes() == second.to_bytes()


@every_model
def test_run_equals_the_loop(build):
    first, second = build(), build()
    X, y = streams.bounded_stream(first, 150)
    assert_array_equal(streams.run(first, X, y), streams.loop(second, X, y))
    assert first.n_rows == 150
    assert_same_state(first, second, X, y)


@every_model
def test_update_needs_no_predict_and_predict_changes_nothing(build):
    first, second = build(), build()
    X, y = streams.bounded_stream(first, 60)
    streams.run(first, X, y)
    for x, other, label in zip(X, X[::-1], y, strict=True):
        if "delay='auto'" not in repr(second):  # that one notes what it serves
            second.predict(*streams.features(second, other))
        getattr(second, "coefficients", None)
        second.update(*streams.features(second, x), label)
    assert_same_state(first, second, X, y)


@every_model
@given(st.lists(st.integers(0, 80), max_size=4).map(sorted))
def test_batches_and_saving_in_between_change_nothing(build, cuts):
    model = build()
    X, y = streams.bounded_stream(model, 80)
    parts = []
    for rows in np.split(np.arange(80), cuts):
        parts.append(streams.run(model, X[rows], y[rows]))
        model = flhstream.from_bytes(model.to_bytes())
    # test_paths.py has the rows that a delay leaves between two batches.
    exact = [t for t in range(80) if not any(0 <= t - c < streams.delay_of(model) for c in cuts)]
    assert_array_equal(np.concatenate(parts)[exact], streams.run(build(), X, y)[exact])


@every_model
def test_copies_continue_bit_for_bit(build):
    model = build()
    X, y = streams.bounded_stream(model, 200)
    streams.run(model, X[:77], y[:77])
    assert model.to_bytes() in pickle.dumps(model)
    copies = pickle.loads(pickle.dumps(model)), copy.deepcopy(model), copy.copy(model)
    expected = streams.run(model, X[77:], y[77:])
    for other in copies:
        assert_array_equal(streams.run(other, X[77:], y[77:]), expected)
        assert repr(other) == repr(model)


@every_model
def test_no_prediction_depends_on_its_own_label_or_a_later_row(build):
    X, y = streams.bounded_stream(build(), 100)
    other_X, other_y = X.copy(), y.copy()
    other_X[61:], other_y[60:] = -X[61:], y[:40]
    other_y[60] = 0 if np.any(y[60]) else 1
    before, after = streams.run(build(), X, y), streams.run(build(), other_X, other_y)
    assert_array_equal(before[:61], after[:61])
    assert np.any(before[61:] != after[61:])


@every_model
@pytest.mark.parametrize("how", ["label", "weight"])
def test_a_row_without_a_label_or_weight_is_only_predicted(build, how):
    X, y = streams.bounded_stream(build(), 60)
    learned = np.arange(60) % 3 > 0
    # In a series a missing label is a step of time, which test_seasons.py covers.
    model, without = build(), build()
    if how == "label" and not isinstance(model, flhstream.Tracker):
        predictions = streams.run(model, X, np.where(learned, y.T, None).T.tolist())
    else:
        predictions = streams.run(model, X, y, weight=learned)
    assert np.isfinite(predictions).all()
    expected = streams.run(without, X[learned], y[learned])
    if streams.delay_of(model):  # which counts every row
        assert model.to_bytes() == without.to_bytes()
    else:
        assert_array_equal(predictions[learned], expected)


@every_model
@pytest.mark.parametrize("bad", [np.inf, np.nan, None, "x"])
def test_a_bad_label_leaves_the_model_unchanged(build, bad):
    model = build()
    X, y = streams.bounded_stream(model, 20)
    streams.run(model, X, y)
    before = model.to_bytes()
    label = "?" if isinstance(model, flhstream.Tracker) and bad in (np.nan, None) else bad
    with pytest.raises(ValueError, match="label"):
        model.update(*streams.features(model, X[0]), label if y.ndim == 1 else [0, label])
    with pytest.raises(ValueError, match="weight"):
        model.update(*streams.features(model, X[0]), y[0], weight=bad)
    with pytest.raises(ValueError, match="shape"):
        streams.run(model, np.zeros((20, 5)), np.zeros((20, 5)))
    assert model.to_bytes() == before


@pytest.mark.parametrize("name", ["regressor", "tracker", "tracker_vector", "flh_ftl"])
def test_threads_cannot_corrupt_a_model(name):
    """Every row is the same, so every order of the calls must end in the same state."""
    shared, alone = streams.MODELS[name](), streams.MODELS[name]()
    X, y = (np.repeat(part[:1], 1000, axis=0) for part in streams.bounded_stream(shared, 1))

    def work():
        for _ in range(10):
            streams.run(shared, X, y)
            streams.loop(shared, X[:20], y[:20])
            flhstream.from_bytes(shared.to_bytes())

    threads = [threading.Thread(target=work) for _ in range(4)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    streams.run(alone, np.repeat(X[:1], 40_800, axis=0), np.repeat(y[:1], 40_800, axis=0))
    assert shared.to_bytes() == alone.to_bytes()


@pytest.mark.parametrize("threads", [1, 2])
def test_ctrl_c_stops_a_run_and_leaves_the_rows_so_far_learned(threads):
    y = np.random.default_rng(0).normal(size=(150_000, 2))
    model = flhstream.Tracker(2, cover="full")  # it would take minutes to finish

    def interrupt():
        while not model.n_rows:
            time.sleep(0.001)
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)

    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Thread(target=interrupt).start()
    try:
        with pytest.raises(KeyboardInterrupt):
            model.run(y, threads=threads)
    finally:
        signal.signal(signal.SIGINT, previous)
    learned = len(model.experts[0]) - 1
    assert learned < 10_000
    expected = flhstream.Tracker(cover="full")
    expected.run(y[:learned, 0])
    assert model.predict()[0] == expected.predict()
