"""What a data scientist would build for one stream, knowing its periods and its columns' scales.

Every function yields (name, predictions), as in peers.py.
"""

import numpy as np

from benchmarks.peers import exponential_mean, forgetting_least_squares

FIRST_FIT = 100


def shifted(values, steps):
    """Each row has the values of `steps` rows before, or else the first."""
    return np.concatenate([np.repeat(values[:1], steps, axis=0), values])[: len(values)]


def lagged_labels(y, periods):
    around = [round(period) + offset for period in periods for offset in (-1, 0, 1)]
    return np.column_stack([shifted(y, steps) for steps in sorted({1, 2, 3, *around})])


def refitted_trees(X, y, **settings):
    """LightGBM on the whole past, fitted again after each seventh more, or 3,000 rows."""
    import lightgbm

    settings = {"verbose": -1, "num_threads": 1, "max_bin": 63, **settings}
    predictions, known = np.zeros(len(y)), FIRST_FIT
    while known < len(y):
        until = known + int(np.clip(known // 7, 25, 3000))
        trees = lightgbm.train(settings, lightgbm.Dataset(X[:known], y[:known]), 80)
        predictions[known:until], known = trees.predict(X[known:until]), until
    return predictions


def regression(X, y, periods):
    lags = lagged_labels(y, periods)
    last = lags[:, 0]
    for factor in (0.98, 0.995, 0.999, 1):
        steps = forgetting_least_squares(np.c_[X, shifted(X, 1), lags], y - last, factor, 0)
        yield f"ridge with lags {factor}", last + steps
    changes = np.c_[X, lags, X - shifted(X, 1), lags[:, 1:] - lags[:, :1]]
    yield "LightGBM on changes", last + refitted_trees(changes, y - last)
    if X.size:
        yield "LightGBM", refitted_trees(np.c_[X, lags], y)


series = regression


def classification(X, y, periods):
    settings = {"objective": "binary", "num_leaves": 15, "lambda_l2": 3, "learning_rate": 0.07}
    yield "LightGBM", refitted_trees(np.c_[X, lagged_labels(y, periods)], y, **settings)


def forecasts(y, periods, origins, h):
    """Here a prediction is the next h values, given those before each origin."""
    from statsforecast.models import MSTL, AutoETS, AutoTheta

    for rate in (0.01, 0.1, 0.3, 1):
        yield f"exponential mean {rate}", np.tile(exponential_mean(y, rate)[origins - 1, None], h)
    periods = [round(period) for period in periods if 2 * period < origins[0]]
    for period in periods:
        for most in (1, 4):
            cycles = (y[t % period : t].reshape(-1, period)[-most:] for t in origins)
            yield f"last {most} of period {period}", [np.resize(c.mean(axis=0), h) for c in cycles]
    short = periods[0] if periods and periods[0] <= 12 else 1
    models = [("ETS", AutoETS(short), 300), ("Theta", AutoTheta(short), 300)]
    if periods:
        jump = 1 + periods[0] // 10  # STL interpolates between these points, to save time
        mstl = MSTL(periods, stl_kwargs={"trend_jump": jump, "low_pass_jump": jump})
        models.append(("MSTL", mstl, max(6 * periods[-1], 300)))
    for name, model, window in models:
        yield name, [model.forecast(y[:t][-window:], h)["mean"] for t in origins]
