"""The stack's inputs, and the rows that the networks keep, against the plain reference."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit, logit

from flhstream import Tracker
from tests import streams
from tests.kernels.saved import parts_of
from tests.reference import networks
from tests.reference import slow_inputs as reference


@pytest.mark.parametrize("periods", [(7,), (4, 10.5)])
def test_the_seasons_inputs(periods):
    y = sum(3 * streams.season(200, period, "rough") for period in periods)
    y += np.random.default_rng(0).normal(size=200) + 15 * (np.arange(200) == 150)
    model = Tracker(seasons=periods)
    model.update(y[0])
    for t in range(1, 200):
        parts = parts_of(model)
        model.predict()
        base, _, inputs = model._kernel._slow_inputs()
        expected, unit = [1, base - y[t - 1]], parts["history span"][0, 3]
        for k, name in enumerate(["first profile", "second profile"][: len(periods)]):
            rows, usual_miss = parts["seasons"][k, 4:6]
            lags = parts["context"][0, 3:].reshape(2, 3)[k]
            profile = unit * parts[name][0].astype(float)
            found = reference.season_inputs(profile, periods[k], y[:t], *lags, usual_miss)
            expected += found if rows >= periods[k] else [0] * 5
        assert_allclose(inputs, expected, atol=1e-4)
        model.update(y[t])


@pytest.mark.parametrize("period", [None, 5])
@pytest.mark.parametrize("kind", ["regressor", "classifier"])
def test_the_networks_inputs_outputs_and_replayed_rows(kind, period):
    X, y = streams.stream(kind, 800, 3)
    model = streams.make(kind, 3, nonlinear=True, seasons=period)
    model.run(X[:740], y[:740])
    last_error = parts_of(model)["context"][0, 2]
    for t in range(740, 800):
        parts = parts_of(model)
        label, *features = (networks.Standardiser(*row) for row in parts["standardisers"])
        first, second = (networks.Network(parts[f"{n} network"]) for n in ("label", "error"))
        last, (last_step, recent_mean, slow_mean) = parts["context"][0, 1], parts["lags"][0]
        model.predict(X[t])
        base, effect, inputs = model._kernel._slow_inputs()
        season_step = inputs[5] if period else 0

        if kind == "classifier":
            pools = logit(base)
            context = reference.classification_context(pools, last, recent_mean, slow_mean)
            values, both = reference.network_inputs(
                features, X[t], X[t - 1], [*context, season_step, 0]
            )
            curve = first.predict(values)
            expected = [1, pools, curve - pools, last_error, second.predict(both)]
            targets, last_error = [y[t], pools], y[t] - expit(curve)
        else:
            pools = base - effect - last
            limit = np.sqrt(3 * parts["label scale"][0, 3])  # as the changes pool gets its lags
            lags = (
                np.clip(last_step, -limit, limit),
                np.clip(y[t - 1] - recent_mean, -2 * limit, 2 * limit),
            )
            context = reference.regression_context(label, pools, last, *lags)
            values, both = reference.network_inputs(
                features, X[t], X[t - 1], [*context, label.change(season_step), 0]
            )
            curve = label.mean + first.predict(values) / label.factor
            expected = [
                1,
                pools,
                curve - base,
                last_error,
                second.predict(both) / label.step_factor,
            ]
            targets = [(y[t] - label.mean) * label.factor, (y[t] - base) * label.step_factor]
            last_error = y[t] - curve
        assert_allclose(inputs[:5], expected, atol=1e-4)

        model.update(X[t], y[t])
        kept = parts_of(model)["replay"][t % networks.REPLAY_ROWS]
        assert_allclose(kept, networks.stored([*targets, 1, *both]), atol=1)
