"""Generated streams, and one way to drive every self-tuning model."""

import numpy as np

import flhstream
from flhstream import experts, losses, paper

KINDS = ("regressor", "classifier", "tracker")


def linear(n, d=3, noise=0.3, seed=0, drift=0.0):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, d))
    slopes = rng.choice([-1, 1], d) * rng.uniform(0.5, 2, d)
    slopes = slopes + np.cumsum(drift * rng.normal(size=(n, d)), axis=0)
    return X, (X * slopes).sum(axis=1) + noise * rng.normal(size=n)


def stream(kind, n, d=3, seed=0, drift=0.0):
    rng = np.random.default_rng(seed + 1000)
    X, y = linear(n, d, seed=seed, drift=drift)
    if "classifier" in kind:
        return X, 1.0 * (y + rng.logistic(size=n) > 0)
    if "tracker" in kind:
        return X[:, :0], np.sin(np.arange(n) / 80) + 0.3 * rng.normal(size=n)
    return X, y


def season(n, period, shape="smooth", seed=0):
    """Of variance about 1: two sine waves, or a random value at each phase."""
    angle = 2 * np.pi * np.arange(n) / period
    if shape == "smooth":
        return 1.2 * np.cos(angle) + 0.5 * np.sin(2 * angle + 1)
    values = np.random.default_rng([seed, round(period)]).normal(size=round(period))
    values = (values - values.mean()) / values.std()
    return np.interp(
        angle, np.linspace(0, 2 * np.pi, len(values) + 1)[:-1], values, period=2 * np.pi
    )


def make(kind, d=3, **settings):
    if " " in kind:
        more = {"nonlinear": True} if kind.startswith("nonlinear") else {"seasons": (2, 5.5)}
        return make(kind.split()[1], d, **more, **settings)
    if kind == "tracker":
        return flhstream.Tracker(**settings)
    return (flhstream.Regressor if kind == "regressor" else flhstream.Classifier)(d, **settings)


def features(model, x):
    """The arguments that come before the label: none for a model without features."""
    return (x,) if model._has_features else ()


def run(model, X, y, **more):
    return model.run(*features(model, X), y, **more)


def delay_of(model):
    delay = model._settings.get("delay", 0)
    return 0 if delay == "auto" else delay


def loop(model, X, y, delay=None):
    """Each label is learned `delay` rows late, which is by default the model's own."""
    delay, predictions = delay_of(model) if delay is None else delay, []
    for t in range(len(y) + delay):
        if t < len(y):
            predictions.append(model.predict(*features(model, X[t])))
        if t >= delay:
            model.update(*features(model, X[t - delay]), y[t - delay])
    return np.array(predictions)


def mse(predictions, y):
    return np.mean((predictions - y) ** 2)


def exponential_mean(y, rate):
    level, out = y[0], []
    for value in y.tolist():
        out.append(level)
        level += rate * (value - level)
    return np.array(out)


# One model of every kind. All of them take `bounded_stream`.
MODELS = {
    "regressor": lambda: flhstream.Regressor(2),
    "regressor_diagonal": lambda: flhstream.Regressor(2, expert="diagonal", coverage=0.8),
    "regressor_delay": lambda: flhstream.Regressor(2, delay=3),
    "regressor_delay_auto": lambda: flhstream.Regressor(2, delay="auto"),
    "regressor_full": lambda: flhstream.Regressor(2, cover="full"),
    "regressor_unordered": lambda: flhstream.Regressor(2, sequential=False),
    "regressor_nonlinear": lambda: flhstream.Regressor(2, nonlinear=True, bounds=(-1, None)),
    "regressor_seasons": lambda: flhstream.Regressor(2, seasons=(3, 7.5), delay=1),
    "classifier_nonlinear": lambda: flhstream.Classifier(2, nonlinear=True, seasons=5),
    "tracker_seasons": lambda: flhstream.Tracker(seasons=4),
    "classifier": lambda: flhstream.Classifier(2),
    "tracker": flhstream.Tracker,
    "tracker_delay": lambda: flhstream.Tracker(delay=2),
    "tracker_vector": lambda: flhstream.Tracker(2),
    "curve": lambda: flhstream.CurveRegressor(-1, 1, depth=4),
    "flh_ftl": lambda: paper.flh_ftl(1, dim=2, cover="aflh"),
    "flh_ons": lambda: paper.flh_ons(losses.Logistic(2, 1.5), 1, cover="aflh"),
    "flh_ogd": lambda: paper.flh_ogd(losses.Distance(1, dim=2), 1),
    "flh_newton": lambda: flhstream.FLH(experts.Newton(), losses.Squared(2, 1.5, 1), 0.5, "aflh"),
}


def bounded_stream(model, n):
    """Made by arithmetic alone, so that it is the same with any NumPy."""
    t = np.arange(1, n + 1)[:, None]
    values = (t * t * np.array([37, 61, 89]) + t * 11) % 199 / 100 - 0.99
    y = values[:, :2] @ [0.5, -0.3] * np.where(t[:, 0] % 50 < 25, 1, -1) + 0.1 * values[:, 2]
    if model._is_classifier:
        y = 1.0 * (y > 0)
    return values[:, : model._n_features], np.c_[y, -y / 2] if model._n_labels == 2 else y


def events(n):
    """With nested values, tags, codes, a size, and a number that keeps going blank."""
    return [
        {
            "zip": f"{t * t % 7 * 1500:05}",
            "size": f"{1 + t % 3}GB",
            "seats": t * 5 % 4,
            "price": None if t % 3 == 1 else 2 + t * 37 % 11 / 4,
            "user": {"age": 20 + t * 13 % 41 / 2, "tags": ["new", "gift", "sale"][t % 2 : t % 4]},
        }
        for t in range(n)
    ]


def records(n):
    """With a number that is sometimes absent, a category and a date."""
    return [
        {"shop": "abc"[t * t % 5 % 3], "day": f"2024-03-{1 + t % 28:02} {t % 24}:00"}
        | ({"price": 2 + t * 37 % 11 / 4} if t % 4 != 3 else {})
        for t in range(n)
    ]
