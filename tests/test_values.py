"""Values as people hand them over, and the limits."""

import datetime
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse

from flhstream import Classifier, Regressor, Tracker
from tests import streams

X = np.random.default_rng(0).integers(0, 2, (60, 2)).astype(float)
Y = X @ [3.0, -2.0] + np.arange(60) % 2
SCALARS = [
    int,
    np.int8,
    np.float32,
    np.float64,
    np.longdouble,
    np.array,
    Decimal,
    Fraction,
    lambda value: f" {value}\u00a0",
    lambda value: f"{value:e}".replace("-", "\u2212"),
]
MISSING = [None, np.nan, np.float32("nan"), pd.NA, "", "  ", "NaN", Decimal("NaN"), np.ma.masked]
REFUSED = [
    (np.inf, "inf.*infinite"),
    ("-Infinity", "Infinity.*infinite"),
    ("1e999", "1e999.*infinite"),
    (10**400, "integer.*infinite"),
    ("red", "'red'.*One-hot"),
    ("1_000", "'1_000'.*not a number"),
    ("1,234", "'1,234'.*ambiguous"),
    (datetime.datetime(2024, 1, 2), "2024.*epoch seconds"),
    (np.datetime64("2024-01-02"), "2024.*epoch seconds"),
    (np.timedelta64(3, "s"), "epoch seconds"),
    ([1, 2], r"\[1, 2\].*nested"),
    ({"a": 1}, "'a'.*nested"),
    (1j, "1j.*complex"),
    (b"12", "b'12'.*bytes"),
]


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


def unaligned(array):
    return np.frombuffer(b"_" + array.tobytes(), offset=1).reshape(array.shape)


@pytest.mark.parametrize("kind", streams.KINDS)
@pytest.mark.parametrize("convert", SCALARS)
def test_scalars_give_the_same_result_as_floats(kind, convert):
    y = X[:, 0] if kind == "classifier" else Y
    rows, labels = [[convert(v) for v in x] for x in X.tolist()], [convert(v) for v in y.tolist()]
    expected = streams.run(streams.make(kind, 2), X, y)
    assert_array_equal(streams.run(streams.make(kind, 2), rows, labels), expected)
    assert_array_equal(streams.loop(streams.make(kind, 2), rows, labels), expected)


@pytest.mark.parametrize(
    "convert",
    [
        lambda a: a.astype(np.float32),
        lambda a: a.astype(np.int64),
        lambda a: a.astype(">f8"),
        lambda a: a.astype(object),
        lambda a: a.astype(str),
        lambda a: np.repeat(a, 2, axis=-1)[..., ::2],
        lambda a: a[::-1].copy()[::-1],
        np.asfortranarray,
        read_only,
        unaligned,
        np.ndarray.tolist,
    ],
)
def test_arrays_give_the_same_result(convert):
    expected = Regressor(2).run(X, Y)
    assert_array_equal(Regressor(2).run(convert(X), convert(Y)), expected)
    assert_array_equal(streams.loop(Regressor(2), convert(X), convert(Y)), expected)


@pytest.mark.parametrize("library", [pd, pl])
def test_tables_give_the_same_result(library):
    table = library.DataFrame({"a": X[:, 0] > 0, "b": [str(v) for v in X[:, 1]]})
    assert_array_equal(Regressor(2).run(table, library.Series(Y)), Regressor(2).run(X, Y))
    assert_array_equal(Tracker(2).run(table), Tracker(2).run(X))
    assert_array_equal(Tracker().run(library.Series(Y)), Tracker().run(Y))


def test_other_shapes_of_the_same_rows():
    expected = Regressor(1).run(X[:, :1], Y)
    assert_array_equal(Regressor(1).run(X[:, 0], Y[:, None]), expected)
    assert_array_equal(Regressor(1).run(sparse.csr_array(X[:, :1]), pd.DataFrame(Y)), expected)
    assert Regressor(2).run([], []).shape == Tracker().run([]).shape == (0,)


@pytest.mark.filterwarnings("ignore:.*masked element")
@pytest.mark.parametrize("missing", MISSING)
def test_every_form_of_missing_is_nan(missing):
    rows, with_nan = X.tolist(), X.copy()
    rows[30][1], with_nan[30, 1] = missing, np.nan
    expected = Regressor(2).run(with_nan, Y)
    assert expected[30] != Regressor(2).run(np.nan_to_num(with_nan), Y)[30]
    assert_array_equal(Regressor(2).run(rows, Y), expected)
    assert_array_equal(streams.loop(Regressor(2), rows, Y), expected)


def test_missing_values_in_tables_and_masked_arrays():
    with_nan = np.where(np.arange(120).reshape(60, 2) % 7, X, np.nan)
    expected = Regressor(2).run(with_nan, Y)
    for table in (
        pd.DataFrame(with_nan).astype("Int64"),
        pd.DataFrame(with_nan).astype("boolean"),
        pl.DataFrame(with_nan).fill_nan(None),
        np.ma.masked_array(X, np.isnan(with_nan)),
    ):
        assert_array_equal(Regressor(2).run(table, Y), expected)


@pytest.mark.parametrize(("value", "message"), REFUSED, ids=lambda value: type(value).__name__)
def test_a_refusal_names_the_feature_the_value_and_the_cure(value, message):
    model, rows, labels = Regressor(2), X.tolist(), Y.tolist()
    model.run(X, Y)
    before = model.to_bytes()
    rows[30][1] = labels[40] = value
    for call, place in (
        (lambda: model.predict(rows[30]), "feature 1"),
        (lambda: model.update(rows[30], 1.0), "feature 1"),
        (lambda: model.run(rows, Y), "feature 1 in row 30"),
        (lambda: model.update(X[0], value), "the label"),
        (lambda: model.run(X, labels), "the label in row 40"),
    ):
        with pytest.raises(ValueError, match=f"{place} is .*{message}"):
            call()
    assert model.to_bytes() == before


@pytest.mark.parametrize("library", [pd, pl])
def test_a_date_column_is_refused_by_name(library):
    table = library.DataFrame({"a": [1.0], "when": [datetime.datetime(2024, 1, 2)]})
    with pytest.raises(ValueError, match=r"feature 'when' in row 0.*epoch seconds"):
        Regressor(2).run(table, [1])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Regressor(2).predict([1.0]), "row of 2 features"),
        (lambda: Regressor(2).predict(np.zeros((3, 2))), "row of 2 features"),
        (lambda: Regressor(2).predict({"a": 1, "b": 2}), "not a mapping"),
        (lambda: Regressor(2).run([[1, 2], [1]], [1, 2]), "row 1 has 1 features"),
        (lambda: Regressor(2).run(X, Y[:5]), "each of 60 rows"),
        (lambda: Regressor(2).run(X, Y, -Y), "weight in row"),
        (lambda: Regressor(-1), "n_features must be at least 0"),
        (lambda: Regressor(2.5), "whole number"),
        (lambda: Regressor(2, coverage=1), "coverage must be above 0 and below 1"),
        (lambda: Classifier(2, expert="rls"), "expert must be one of"),
        (lambda: Tracker().forecast(-1), "h must be at least 0"),
        (lambda: Tracker(2).update([1.0]), "row of 2 labels"),
        # The limits.
        (lambda: Regressor(10**30), "limit of 20,000.*id column"),
        (lambda: Classifier(513, expert="newton"), "limit of 512.*diagonal"),
        (lambda: Regressor(20_000, delay=10_000), "limit is 256 MiB.*shorter delay"),
        (lambda: Tracker(10**9), "limit of 20,000.*several models"),
        (lambda: Tracker(cover="full").run(np.zeros(200_001)), "200,000 rows.*cover='aflh'"),
        (lambda: Tracker(999, cover="full").run(np.zeros((9999, 999))), "MiB.*cover='aflh'"),
        (lambda: Regressor(64, cover="full").run(np.zeros((9999, 64)), [0] * 9999), "256 MiB"),
    ],
)
def test_clear_errors(call, message):
    with pytest.raises(ValueError, match=message):
        call()
