"""The models that people tune by hand today, each over a grid of its settings.

Every function yields (name, predictions). With a delay, a row's label is learned only after that
many later rows have been predicted.
"""

import itertools

import numpy as np
from river import linear_model, optim, preprocessing, tree
from scipy.signal import lfilter


def delayed(predict, learn, rows, labels, delay):
    out = np.empty(len(labels))
    for t, row in enumerate(rows):
        out[t] = predict(row)
        if t >= delay:
            learn(rows[t - delay], labels[t - delay])
    return out


def later(values, steps):
    return np.concatenate([np.zeros_like(values[:steps]), values[:-steps]])


def exponential_mean(y, rate):
    """The mean after each value, along the first axis."""
    return y[0] + lfilter([rate], [1, rate - 1], y - y[0], axis=0)


def holt(y, rate, trend_rate, damping, delay):
    """Damped Holt smoothing. Its errors are a linear filter of the labels."""
    gain = rate * trend_rate
    differencing = np.convolve([1, -1], [1, -damping])
    errors = lfilter(
        differencing, [1, rate + damping * gain - 1 - damping, damping * (1 - rate)], y - y[0]
    )
    level, slope = y - (1 - rate) * errors, lfilter([gain], [1, -damping], errors)
    return later(level + slope * np.sum(damping ** np.arange(1, delay + 2)), delay + 1)


def forgetting_least_squares(X, y, factor, delay):
    """It is told every column's mean and deviation in advance, which no online model knows."""
    deviation = np.where(X.std(axis=0) > 0, X.std(axis=0), 1)
    table = np.column_stack([np.ones(len(y)), (X - X.mean(axis=0)) / deviation, y - y.mean()])
    Z = table[:, :-1]
    sums = lfilter([1], [1, -factor], Z[:, :, None] * table[:, None, :], axis=0)
    fits = np.linalg.solve(sums[:, :, :-1] + 0.1 * np.eye(Z.shape[1]), sums[:, :, -1:])[:, :, 0]
    return y.mean() + np.sum(later(fits, delay + 1) * Z, axis=1)


def scaled(model, X, y, delay):
    model, rows = preprocessing.StandardScaler() | model, [dict(enumerate(x)) for x in X.tolist()]
    try:
        if y.dtype == bool:
            return delayed(
                lambda x: model.predict_proba_one(x).get(True, 0.5), model.learn_one, rows, y, delay
            )
        return delayed(model.predict_one, model.learn_one, rows, y.tolist(), delay)
    except OverflowError:
        return np.full(len(y), np.nan)


def means(y, delay, rates=(0.003, 0.01, 0.03, 0.1, 0.3, 0.6, 1)):
    for rate in rates:
        yield f"exponential mean {rate:.2g}", later(exponential_mean(y, rate), delay + 1)


def regression(X, y, delay):
    yield from means(y, delay)
    for factor in (0.8, 0.9, 0.95, 0.98, 0.99, 0.995, 0.999, 1):
        yield f"forgetting least squares {factor}", forgetting_least_squares(X, y, factor, delay)
    for rate, intercept_rate in itertools.product((0.001, 0.01, 0.03), (0.01, 0.2)):
        model = linear_model.LinearRegression(optim.SGD(rate), intercept_lr=intercept_rate)
        yield f"River linear {rate}, {intercept_rate}", scaled(model, X, y, delay)
    yield "River Bayesian", scaled(linear_model.BayesianLinearRegression(), X, y, delay)
    yield "River adaptive tree", scaled(tree.HoeffdingAdaptiveTreeRegressor(seed=1), X, y, delay)


def series(X, y, delay):
    rates = np.geomspace(0.001, 1, 30)
    yield from means(y, delay, rates)
    for setting in itertools.product(rates, (0.01, 0.1, 0.3, 1), (0.8, 1)):
        yield "Holt {:.2g}, {}, {}".format(*setting), holt(y, *setting, delay)


def classification(X, y, delay):
    for name, predictions in means(y, delay):
        yield name, predictions.clip(0.01, 0.99)
    for rate in (0.001, 0.01, 0.03, 0.1, 0.3, 1):
        model = linear_model.LogisticRegression(optim.SGD(rate), intercept_lr=rate)
        yield f"River logistic {rate}", scaled(model, X, y > 0, delay)
    model = tree.HoeffdingAdaptiveTreeClassifier(seed=1)
    yield "River adaptive tree", scaled(model, X, y > 0, delay)
