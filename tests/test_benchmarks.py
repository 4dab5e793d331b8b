"""The peers that the benchmarks compare with are what they are said to be."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from river import datasets

from benchmarks import accuracy, competitions, demo, hand_built, panels, peers
from flhstream import Keyed, Regressor
from tests import streams

X, Y = streams.linear(300)


@pytest.mark.parametrize("delay", [0, 3])
def test_holt(delay):
    level, slope, expected = Y[0], 0, []
    for y in Y:
        error = y - level - 0.8 * slope
        level, slope = level + 0.8 * slope + 0.3 * error, 0.8 * slope + 0.3 * 0.1 * error
        expected.append(level + slope * sum(0.8**h for h in range(1, delay + 2)))
    assert_allclose(peers.holt(Y, 0.3, 0.1, 0.8, delay)[delay + 1 :], expected[: -delay - 1])


def test_forgetting_least_squares():
    Z = np.c_[np.ones(300), (X - X.mean(axis=0)) / X.std(axis=0)]
    roots = np.sqrt(0.9 ** np.arange(295, -1, -1))
    design = np.vstack([Z[:296] * roots[:, None], np.sqrt(0.1) * np.eye(4)])
    fit = np.linalg.lstsq(design, np.r_[(Y[:296] - Y.mean()) * roots, np.zeros(4)])[0]
    assert peers.forgetting_least_squares(X, Y, 0.9, 3)[-1] == pytest.approx(Y.mean() + Z[-1] @ fit)


def test_accuracy_on_a_folder(tmp_path, monkeypatch, capsys):
    np.savetxt(tmp_path / "mine.csv", np.c_[X, Y], delimiter=",", header="a,b,c,y")
    monkeypatch.setattr("sys.argv", ["accuracy", "--data", str(tmp_path), "--online-only"])
    monkeypatch.chdir(tmp_path)
    accuracy.main()
    (row,) = (line for line in capsys.readouterr().out.splitlines() if "mine" in line)
    assert 0.9 < float(row.split("|")[3]) < 1.2


def test_lagged_labels_never_hold_the_label_itself():
    lags = hand_built.lagged_labels(np.arange(100.0), [7])
    assert (50 - lags[50]).tolist() == [1, 2, 3, 6, 7, 8]


def test_a_panels_hand_made_inputs_hold_no_label_of_their_own_time():
    table = panels.chick_weights().astype({"y": float})
    changed = table.assign(y=table.y.where(table.time < 10, 0))
    first, second = (
        panels.hand_made_inputs(each, panels.earlier(each, each.y), 1, 2)
        for each in (table, changed)
    )
    assert_allclose(first[table.time <= 10], second[table.time <= 10])
    assert not np.allclose(first[table.time == 12], second[table.time == 12], equal_nan=True)


def test_the_competitions_measures():
    past, future = np.array([1.0, 5, 3, 7]), np.array([4.0, 8])
    assert competitions.measures(past, future, future - [0, 2], 2) == pytest.approx((0.5, 100 / 7))


@pytest.mark.parametrize("share", [False, True])
def test_the_demos_pipeline_has_the_librarys_error(share):
    rows, labels = zip(*datasets.ChickWeights(), strict=True)
    predictions = Keyed(Regressor(categories=["diet"]), share=share).run(
        [x["chick"] for x in rows],
        [{"day": x["time"], "diet": x["diet"]} for x in rows],
        labels,
        times=[86_400 * x["time"] for x in rows],
    )
    assert demo.chick_errors(share)[0] == pytest.approx(np.abs(predictions - labels).mean())
