import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose, assert_array_equal

from flhstream import Regressor, Tracker, paper, plot, tv
from tests import streams

matplotlib.use("Agg")


@pytest.fixture
def ax():
    yield pyplot.subplots()[1]
    pyplot.close("all")


def test_predictions_and_coefficients_are_the_models(ax):
    X, y = streams.linear(203)
    model = Regressor(3)
    trace = plot.record(model, X, y, samples=20)
    assert plot.predictions(trace, ax) is ax
    assert_array_equal(ax.lines[1].get_ydata(), Regressor(3).run(X, y))
    assert np.all(trace.intervals[:, 0] < trace.predicted)
    lines = plot.coefficients(trace, names=["a", "b", "c"]).lines
    assert_array_equal([line.get_ydata()[-1] for line in lines], model.coefficients)
    assert [line.get_label() for line in lines] == ["a", "b", "c"]


@pytest.mark.parametrize("model", [Tracker(), paper.flh_ftl(1, cover="aflh")])
def test_weights_drop_to_young_experts_at_a_change(ax, model):
    y = np.repeat([-0.8, 0.8], 500) + np.random.default_rng(0).uniform(-0.2, 0.2, 1000)
    trace = plot.record(model, y, samples=50)
    drawn = plot.weights(trace, ax).collections[0].get_array()
    assert_allclose(drawn.sum(axis=0), 1)
    assert drawn[6:, 24].sum() > 0.5 > 0.1 > drawn[6:, 26].sum()
    with pytest.raises(ValueError, match="no features"):
        plot.coefficients(trace)


def test_regret(ax):
    audit = tv.audit([0, 0, 4, 4], [0, 0, 0, 4], [0, 4])
    assert_array_equal(plot.regret(audit, ax, "mine").lines[0].get_xydata(), [[0, 0], [4, 16]])


def test_a_forecast_is_drawn_with_its_band():
    y, model = 5 * streams.season(300, 12) + np.arange(300) % 5 / 10, Tracker()
    model.run(y[:280])
    ax = plot.forecast(model, 20, y[250:280], y[280:])
    series, ahead = (line.get_xydata() for line in ax.lines)
    assert np.array_equal(series, np.c_[np.arange(-29, 21), y[250:]])
    assert np.array_equal(ahead[:, 1], model.forecast(20))
    assert (
        ax.collections[0].get_paths()[0].vertices[:, 1].max()
        == model.forecast_interval(20)[1].max()
    )
    with pytest.raises(ValueError, match="needs a Tracker"):
        plot.forecast(Regressor(1), 3)
