"""The readings of one value, given what its column has held so far."""

import collections
import contextlib
import dataclasses
import enum
import ipaddress
import json
import math
import pathlib
import uuid
from datetime import UTC, date, datetime, time, timedelta
from time import process_time

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from flhstream import Regressor
from flhstream._input import numbers, times
from flhstream._records import values
from flhstream._records.values import Reading, Spelling
from flhstream._streams.job.reading import Reader
from flhstream._streams.job.settings import Job
from tests import fuzz_loader

NAN = math.nan


def after(*earlier, **spelling):
    found = Spelling(**spelling)
    for value in earlier:
        found = values.read(value, "it", found)[1]
    return found


def read(*column, is_category=False, **spelling):
    """The reading of a column's last value."""
    return values.read(column[-1], "it", after(*column[:-1], **spelling), is_category)[0]


def same(a, b):
    return repr(a) == repr(b)  # NaN is not equal to itself


def days(*fields):
    return (datetime(*fields) - datetime(1970, 1, 1)) / timedelta(days=1)


@pytest.mark.parametrize(
    ("text", "number"),
    [
        *[("3,5", 3.5), ("0,125", 0.125), ("1,234.5", 1234.5), ("1.234,5", 1234.5)],
        *[("1,234,567", 1234567), ("1 234", 1234), ("1\u202f234,5", 1234.5), ("1'234.50", 1234.5)],
        *[("１２．５", 12.5), ("$5", 5), ("$1,234", 1234), ("-$5.50", -5.5), ("($5.00)", -5)],
        *[("5,20 €", 5.2), ("12%", 0.12), ("12,5 %", 0.125), (" TRUE ", 1), ("false", 0)],
        *[("1,5e3", 1500), ("1E5", 1e5), ("+7", 7), (".5", 0.5), ("20240301", 20240301)],
    ],
)
def test_a_number_in_disguise_is_read_where_it_is_certain(text, number):
    assert read(text) == Reading(number)
    assert values.label(text) == number


@pytest.mark.parametrize("text", ["1,234", "12,345 €"])
def test_otherwise_it_is_refused_with_the_cure(text):
    with pytest.raises(ValueError, match=f"'{text}', which is .*categories="):
        read(text)


def test_a_columns_earlier_values_settle_its_comma():
    model = Regressor()
    model.run([{"de": "3,5", "en": "1,234.5"}, {"de": "1,250", "en": "1,250"}], [1, 2])
    lines = model.debug_one({"de": "1,250", "en": "1,250"}, 2).splitlines()
    assert {tuple(line.split()[:2]) for line in lines} >= {("de", "1.25"), ("en", "1,250.00")}


def test_a_stray_decimal_mark_changes_nothing():
    assert [read("0.731", "3,5", text).number for text in ("3,5", "1.250")] == [3.5, 1.25]
    assert [read("0,731", "3.5", text).number for text in ("3.5", "1.250")] == [3.5, 1250]


def test_a_guessed_point_that_proves_wrong_is_reported_once():
    column = ["1.540", "2.273,50", "3,5", "1.540"]
    spellings = [after(*column[:n]) for n in range(5)]
    warned = [values.warning("it", *spellings[n : n + 2]) for n in range(4)]
    assert [bool(message) for message in warned] == [False, True, False, False]
    assert read(*column).number == 1540
    assert not values.warning("it", after("1.540", "0.5"), after("1.540", "0.5", "3,5"))


def follow(column):
    """Each value's reading, the warnings, and how often the spelling changed."""
    spelling, found, warned, changes = Spelling(), [], [], 0
    for value in column:
        reading, new = values.read(value, "it", spelling)
        assert values.read(value, "it", new)[1] is new
        found.append(reading)
        warned += filter(None, [values.warning("it", spelling, new)])
        spelling, changes = new, changes + (new is not spelling)
    return found, warned, changes


def test_whole_numbers_beside_padded_groups_show_points_between_thousands():
    column = ["950", "1.200", "870", "12.451"]
    found, warned, _ = follow(column)
    assert found[-1].number == 12451 and len(warned) == 1
    with pytest.warns(UserWarning, match="between thousands"):
        Regressor().run([{"x": text} for text in column], range(4))
    assert read("950 €", "1.200 €").number == 1200
    assert "'12.450 €'" in follow(["12.450 €", "1.200 €"])[1][0]


def test_labels_with_points_between_thousands_are_right_or_not_silent():
    assert values.read_labels(["1.234", "12.450 €", "950"], Spelling())[0] == [1234, 12450, 950]
    assert values.read_label("1.200", values.read_label("950", Spelling())[1])[0] == 1200
    for batch in ["1.200 €", "12.450 €"], ["1.200", "2.345"] * 9 + ["250"]:
        with pytest.warns(UserWarning, match="separates? thousands"):
            assert values.read_labels(batch, Spelling())[0][0] == 1.2
    with pytest.raises(ValueError, match="earlier labels"):
        values.read_label("950", values.read_label("1.200", Spelling())[1])
    assert values.read_label("1.200 €", Spelling(is_legacy=True))[0] == 1.2


@pytest.mark.parametrize("form", ["{:.3f}", "{}", "{:g}", "${:.3f}"])
def test_three_decimals_raise_no_alarm(form):
    expected = [950.0, 1.234, 0, 999, *np.random.default_rng(0).uniform(1, 999, 300).round(3)]
    column = [form.format(number) for number in expected]
    found, warned, _ = follow(column)
    assert [each.number for each in found] == expected and not warned
    assert values.read_labels(column, Spelling())[0] == expected


def test_among_durations_a_time_with_a_unit_is_only_its_seconds():
    column = ["1m3.5s", "12.345s", "250ms", "2m"]
    assert follow(column)[0] == [Reading(63.5), Reading(12.345), Reading(0.25), Reading(120)]


@pytest.mark.parametrize("form", ["%m/%d/%y", "%d-%b-%y", "%d.%m.%y"])
def test_two_digit_years_suit_dates_of_birth(form):
    found, warned, _ = follow([date(y, 3, 14).strftime(form) for y in range(1940, 2030)])
    assert [each.number for each in found] == [days(y, 3, 14) for y in range(1940, 2030)]
    assert not warned
    for years in range(1930, 2005), range(2020, 2060):
        (message,) = follow([date(y, 3, 14).strftime(form) for y in years])[1]
        assert "century" in message


def test_times_and_earlier_releases_keep_their_century():
    assert times.seconds("14-Mar-55") == 86400 * days(2055, 3, 14)
    assert read("14-Mar-55", is_legacy=True).moment.weekday == f"{date(2055, 3, 14):%A}"


@pytest.mark.parametrize("strays", [[0], [1], [0, 1], [0, 2], [50], range(9, 400, 7)])
@pytest.mark.parametrize("length", [15, 17, 2000])
def test_a_vector_of_the_wrong_length_costs_only_its_row(strays, length):
    rng = np.random.default_rng(0)
    column = [rng.normal(size=length if t in strays else 16).tolist() for t in range(400)]
    for t, found in enumerate(follow(column)[0]):
        assert t in strays or [value for _, value in found.fields[:16]] == column[t]


def test_lists_that_vary_settle_on_their_summary_and_vectors_may_change_length():
    rng = np.random.default_rng(0)
    found, _, changes = follow([rng.normal(size=n) for n in rng.integers(1, 30, 500)])
    assert changes < 30 and all(len(each.fields) == 3 for each in found[10:])
    found, _, _ = follow([rng.normal(size=n) for n in [4] * 20 + [6] * 4])
    assert "[5]" in dict(found[-1].fields)


def test_labels_remember_their_decimal_mark_and_a_batch_looks_ahead():
    for batch in ["1.540", "2.273,50", None], ["1,540", "2,273.50", "NA"]:
        labels, spelling = values.read_labels(batch, Spelling())
        assert same(labels, [1540.0, 2273.5, NAN])
        assert values.read_label(batch[0], spelling) == (1540, spelling)
    assert values.read_labels(["3,5", "1.250", "0.5", "0.7"], Spelling())[0][:2] == [3.5, 1.25]
    _, guessed = values.read_label("1.540", Spelling())
    with pytest.raises(ValueError, match=r"label in row 1 is '2\.273,50'.*earlier labels"):
        values.read_labels(["7", "2.273,50"], guessed)


@pytest.mark.parametrize("value", ["5 kg", "north", "inf", "1e999", "1,234", [1], math.inf])
def test_a_label_is_a_number_or_refused(value):
    with pytest.raises(ValueError, match="the label is"):
        values.read_label(value, Spelling())


@pytest.mark.parametrize("text", ["NA", " n/a ", "#N/A", "NULL", "None", "-"])
def test_words_for_missing_are_values_among_categories(text):
    assert same(read(text), Reading()) and same(read(3.5, text), Reading())
    assert read("EU", text).category == values.as_category(text, "it") == text.strip()


@pytest.mark.parametrize("value", ["", " ", "nan", "<NA>", None, NAN, pd.NA, pd.NaT, []])
def test_blanks(value):
    for found in read(value), read("EU", value), read(value, is_category=True):
        assert same(found, Reading())


@pytest.mark.parametrize(
    "text",
    [
        *("2-10", "B-737", "4WD", "1.2.3", "1.2.10", "10 Main St", "5G", "2024-13-45", "P2M"),
        *("933e3233", "inf", "0012e345", "192.168.100.200", "1234567890123456789012", "12C"),
    ],
)
def test_other_text_is_only_a_category(text):
    assert same(read(text)[:3], (NAN, text, None))


def test_among_codes_whole_numbers_are_codes_too():
    assert read("02134") == Reading(2134, "02134")
    for value in 10653, 10653.0, "10653", "10653.0", np.int32(10653):
        assert read(value) == Reading(10653)
        assert read("02134", value) == read("A7", value) == Reading(10653, "10653")
    assert read("A7", "2.5") == Reading(2.5) and read("A7", "1e-05") == Reading(1e-5)
    for text in "12345e12", "1E5":
        assert same(read("a7f0", text), Reading(category=text))
    assert read("A7", 2**60 + 1).category == read(str(2**60 + 1)).category == "1152921504606846977"
    with pytest.raises(ValueError, match="infinite"):
        read("A7", math.inf)


@pytest.mark.parametrize(
    ("column", "expected"),
    [
        (["64GB", "1TB", "512 mb", "1GiB"], [64, 1000, 0.512, 1.073741824]),
        (["5 kg", "250g", "2 lbs", "1,5 KG"], [5, 0.25, 0.90718474, 1.5]),
        (["330ml", "1.5L"], [330, 1500]),
        (["401k", "1.2M", "$3bn", "$5m"], [401e3, 1.2e6, 3e9, 5e6]),
        (["90 min", "2h", "45s", "3m", "2 days"], [5400, 7200, 45, 180, 172800]),
        (["3m", "1y", "2h"], [3, 12, 7200]),
        (["3m", "2km", "1y"], [3, 2000, 365.25 * 86400]),
        (["1d", "1m", "1y", "1m"], [86400, NAN, 365.25 * 86400, 365.25 * 86400 / 12]),
        (["50g", "100ml", "150GB", "200g"], [50, 100, 150, 200]),
        (["20°C", "68°F", "300 K", "-40 F", "50 deg F", "5℃"], [20, 20, 26.85, -40, 10, 5]),
        (["68 °F", "20.0 °C", "100 degrees Celsius"], [68, 68, 212]),
        (["5 kg", "64GB", "1TB", "500 g"], [5, 64, 1000, 0.5]),
        (["2,212 sqft", "2212 sq ft", "950 Sq. Ft.", "1 acre"], [2212, 2212, 950, 43560]),
        (["2,212 mi", "950 mi"], [2212, 950]),
        (["12 fl oz", "16 fl oz"], [12, 16]),
        (["950 km", "1.200 km"], [950, 1200]),
        (["1.200 kg", "950 g", "1.250 kg"], [1.2, 0.95, 1.25]),
        (["250ms", "1.200s"], [0.25, 1.2]),
        (["1 room", "3 rooms", "2 beds"], [1, 3, 2]),
        (["<0.5", ">= 10", "65+", "1_000", "79323W"], [0.5, 10, 65, 1000, 79323]),
    ],
)
def test_a_quantity_is_a_category_and_a_number_on_its_columns_scale(column, expected):
    found = [read(*column[: n + 1]) for n in range(len(column))]
    assert [each.category for each in found] == column
    assert [each.number for each in found] == pytest.approx(expected, nan_ok=True)


@pytest.mark.parametrize(
    ("value", "seconds", "hour"),
    [
        *[("00:12:30", 750, "0"), ("39:18", 2358, None), ("12:30.5", 750.5, None)],
        *[("100:00:01", 360001, None), ("-0:30", -30, None), ("7:45 PM", 71100, "19")],
        *[("1 days 02:03:04", 93784, None), ("1 day, 2:03:04.5", 93784.5, None)],
        *[("-1 days +23:00:00", -3600, None), ("1.02:03:04", 93784, None), ("1h30m", 5400, None)],
        *[("2 hours 5 minutes", 7500, None), ("PT12M30S", 750, None), ("P1DT1H", 90000, None)],
        *[(timedelta(minutes=2), 120, None), (np.timedelta64(3, "ms"), 0.003, None)],
        *[(pd.Timedelta(hours=1), 3600, None), (time(19, 45), 71100, "19"), ("7pm", 68400, "19")],
    ],
)
def test_durations_and_times_of_day(value, seconds, hour):
    assert read(value) == Reading(seconds, None, hour and times.Moment(hour, None, None))
    assert after(value).takes_plain_numbers


@pytest.mark.parametrize(
    "value",
    [
        *("2024-12-31T19:45:00Z", "2024-12-31 19:45:00.000000 UTC", "2024/12/31 19:45+00:00"),
        *("31.12.2024 19:45", "12/31/2024 7:45 PM", "31/12/24 7:45pm", "31-Dec-24 19:45"),
        *("Tue, 31 Dec 2024 19:45:00 GMT", "December 31st, 2024 at 7:45 p.m.", "20241231_194500"),
        *("31/Dec/2024:19:45:00 +0000", "[31/Dec/2024:19:45:00 +0000]", "31DEC2024:19:45:00"),
        *("Tue Dec 31 19:45:00 2024", "Tue Dec 31 19:45:00 UTC 2024", "20241231T194500Z"),
        *("2024-12-31 19:45:00,000", "2024-12-31 19:45:00 +0000 UTC", "2024:12:31 19:45:00"),
        *("Tue Dec 31 2024 19:45:00 GMT+0000 (Greenwich Mean Time)", "2025-W01-2T19:45"),
        datetime(2024, 12, 31, 19, 45),
        pd.Timestamp("2024-12-31 19:45", tz="Europe/London"),
        pd.Period("2024-12-31 19:45", "min"),
        np.datetime64("2024-12-31T19:45:00.000000000"),
    ],
)
def test_spellings_of_a_date(value):
    found = read(value)
    assert found.moment[:3] == ("19", "Tuesday", "December")
    assert (found.number, found.category) == (days(2024, 12, 31, 19, 45), None)
    assert times.seconds(value) == datetime(2024, 12, 31, 19, 45, tzinfo=UTC).timestamp()


def test_a_date_has_the_hour_of_its_own_clock_and_the_number_of_its_instant():
    tokyo = pd.Timestamp("2024-01-02 03:00", tz="Asia/Tokyo")
    for value in tokyo, tokyo.isoformat(), "02/Jan/2024:03:00:00 +0900":
        assert read(value) == Reading(days(2024, 1, 1, 18), None, ("3", "Tuesday", "January", None))


@pytest.mark.parametrize(
    "value",
    [
        *("2024-04", "Apr 2024", "04/2024", "2024M04", "2024-Q2", "Q2 2024", "2024-W14"),
        *(pd.Period("2024-04"), pd.Period("2024Q2"), pd.Period("2025Q1", "Q-MAR")),
    ],
)
def test_a_period_counts_from_its_first_day(value):
    assert read(value) == Reading(days(2024, 4, 1), None, times.Moment(None, None, "April"))
    assert times.seconds(value) == 86400 * days(2024, 4, 1)


def test_a_date_without_a_year_has_no_number_and_is_no_time():
    assert same(read("Feb 29 10:00:00"), Reading(moment=times.Moment("10", None, "February")))
    with pytest.raises(ValueError, match="ISO 8601"):
        times.seconds("Jan  2 10:00:00")


def test_among_dates_a_number_may_be_one():
    for value in 45352, "45352", 20240301, "20240301":
        assert read("2024-01-01", value) == read(date(2024, 3, 1))
    for value in 45352.75, 1709316000, "20240301180000":
        assert read("2024-01-01", value) == read(datetime(2024, 3, 1, 18))
    assert read("2024-01-01", 7) == Reading(7)


def test_a_version_that_could_be_a_date_is_both_and_is_never_refused():
    versions = ["1.13.10", "13.1.10", "2.30.11", "1.2.10", "2024.2.30", "2011-12"]
    assert [read(*versions[: n + 1]).category for n in range(6)] == versions
    assert read("31.12.24", "01.02.24")[:2] == (days(2024, 2, 1), "01.02.24")
    assert read("13/1/2024", "2.30.11").category == "2.30.11"
    assert read("1.13.10", "13/1/2024").number == days(2024, 1, 13)


def test_day_and_month_are_used_only_once_they_are_certain():
    assert same(read("1/2/2024 12:05 AM"), Reading(moment=times.Moment("0", None, None, 0)))
    assert read("2/2/2024").moment[:3] == (None, "Friday", "February")
    assert read("13/1/2024", "1/2/2024").moment[:3] == (None, "Thursday", "February")
    assert read("1/13/2024", "1/2/2024").moment[:3] == (None, "Tuesday", "January")
    model = Regressor()
    model.update({"day": "13/1/2024"}, 1)
    before = model.to_bytes()
    for text, cause in ("1/13/2024", "had the day first"), ("31/2/2024", "no date"):
        with pytest.raises(ValueError, match=f"feature 'day' is '{text}'.*{cause}"):
            model.update({"day": text}, 1)
    assert model.to_bytes() == before
    with pytest.warns(UserWarning, match="whether the day or the month"):
        Regressor().run([{"day": f"1/{2 + t % 11}/2024"} for t in range(300)], range(300))


def test_objects_that_are_categories():
    assert read(pd.Interval(30, 50)) == Reading(40, "(30, 50]")
    for value, name in (
        (pd.Interval(50.0, math.inf), "(50.0, inf]"),
        (b"abc", "abc"),
        (b"\xff\x01", "ff01"),
        (ipaddress.ip_network("10.0.0.0/8"), "10.0.0.0/8"),
        (pathlib.PurePosixPath("/a/b"), "/a/b"),
        (enum.IntEnum("Size", "SMALL").SMALL, "SMALL"),
        (uuid.UUID(int=0), "00000000-0000-0000-0000-000000000000"),
    ):
        assert same(read(value), Reading(category=name))


def test_a_sentence_is_also_its_words():
    assert read("Don't buy: too, TOO big!").words == ("don't", "buy", "too", "too", "big")
    assert read("north").words == read("B-737").words == ()
    assert len(read("a b " * 1000).words) == 128


def test_nested_records_are_their_fields():
    for kind in (
        dict,
        collections.namedtuple("User", "age"),
        dataclasses.make_dataclass("User", ["age"]),
    ):
        assert read(kind(age=31)).fields == ((".age", 31),)


def test_lists_are_tags_or_vectors():
    for tags in ["sale", "new", "sale"], {"new", "sale"}, np.array(["sale", "new"]):
        assert same(read(tags), Reading(words=("new", "sale")))
    assert same(read(np.array([0.3, 2])), Reading(fields=(("[0]", 0.3), ("[1]", 2.0))))
    assert same(read([7, None]), Reading(words=("7",), fields=(("[0]", 7), ("[1]", None))))
    assert same(read([7, 0.5], is_category=True), Reading(words=("0.5", "7")))
    summary = (".length", 2), (".sum", 3), (".mean", 1.5)
    assert read([1], [1, 2], [0.5, 2.5]).fields == (("[0]", 0.5), ("[1]", 2.5), *summary)
    assert read([1], [1, 2], []).fields == ((".length", 0), (".sum", 0), (".mean", None))
    basket = [{"sku": "a", "price": 2}, {"sku": "b"}]
    assert dict(read(basket).fields) == {".length": 2, "[].price": [2], "[].sku": ["a", "b"]}
    assert dict(read(np.eye(2)).fields) == {".length": 2, "[]": [1, 0, 0, 1]}


@pytest.mark.parametrize(
    ("column", "expected"),
    [
        (["EU", "NA"], Reading()),
        (["EU", 7], Reading(7.0)),
        (["02134"], Reading(2134.0)),
        (["2024-01-01", 45352], Reading(45352.0)),
        (["0.731", "3,5", "1.250"], Reading(1250.0)),
        (["13.1.10", "1.2.10"], Reading(moment=times.Moment(None, "Monday", "February", 0))),
        ([date(2024, 1, 1)], Reading(moment=times.Moment(None, "Monday", "January"))),
        (["Jan 1990"], Reading(category="Jan 1990")),
        (["39:18"], Reading(category="39:18")),
    ],
)
def test_a_column_of_an_earlier_release_keeps_its_readings(column, expected):
    assert same(read(*column, is_legacy=True), expected)


def test_a_job_leaves_to_the_model_what_depends_on_the_column():
    feature = Reader(Job(["x", "c"], "y", "t", categories=["c"]), True)._feature
    for text in "31/Dec/2024:19:45:00 +0000", "01.02.24", "39:18", "90 min", "02134", "2024-Q1":
        assert feature(text, "x") == text
    for value in pd.Period("2024Q2"), pd.Period("2024-04-03", "W"), time(7), date(2024, 1, 2):
        assert read(feature(value, "x")) == read(value)
    assert same([feature(v, "x") for v in ("NA", "3,5", timedelta(1))], [NAN, 3.5, 86400.0])
    assert feature("NA", "c") == "NA"
    for value, name in ("north", "x"), ("5 kg", "x"), ("inf", "x"), ([1], "x"), (["a"], "c"):
        with pytest.raises(ValueError, match=f"feature '{name}' is"):
            feature(value, name)


SEEDS = [text for seed in fuzz_loader.TEXTS for text in seed.decode().split("|")]
PATCHES = st.text("0123456789.,:/-+ eTmhk", max_size=4)
TEXTS = st.sampled_from(SEEDS) | st.text(max_size=8) | PATCHES
TEXTS |= st.builds(
    lambda seed, at, patch: seed[:at] + patch + seed[at + 1 :],
    st.sampled_from(SEEDS),
    st.integers(0, 20),
    PATCHES,
)
OBJECTS = st.one_of(
    *(st.none(), st.booleans(), st.floats(), st.integers(), st.binary(max_size=4)),
    *(st.datetimes(), st.dates(), st.times(), st.timedeltas(), st.decimals(), st.fractions()),
)
NESTED = st.recursive(
    TEXTS | OBJECTS,
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(PATCHES, inner, max_size=3),
    max_leaves=6,
)
quick = settings(max_examples=300, derandomize=True, deadline=None)


@quick
@given(st.lists(TEXTS, max_size=6) | st.lists(NESTED, max_size=3), st.booleans(), st.booleans())
def test_any_column_is_read_or_refused_and_reads_the_same_again(column, is_category, is_legacy):
    spelling = Spelling(is_legacy=is_legacy)
    for value in column:
        try:
            found, new = values.read(value, "it", spelling, is_category)
        except ValueError as error:
            assert "it is " in str(error)
            continue
        assert (new is spelling) == (new == spelling)
        again, spelling = values.read(value, "it", new, is_category)
        assert spelling is new and same(again, found)
        assert Spelling(*json.loads(json.dumps(new))) == new
        assert not math.isinf(found.number) and len(found.words) <= 128
        assert all(len(text) <= 100 for text in (found.category or "", *found.words))
        assert not is_category or (math.isnan(found.number) and not found.moment)


@quick
@given(st.lists(TEXTS, max_size=2), st.booleans(), st.integers(1 - 10**15, 10**15 - 1), st.data())
def test_a_plain_number_needs_no_reader_where_the_spelling_says_so(column, is_legacy, whole, data):
    spelling = Spelling(is_legacy=is_legacy)
    for value in column:
        with contextlib.suppress(ValueError):
            spelling = values.read(value, "it", spelling)[1]
    plain = [whole, whole / 7, str(whole)]
    if spelling.decimal_mark == numbers.POINT:
        plain.append(f"{whole}.{data.draw(st.integers(0, 9999)):03}")
    for value in plain * spelling.takes_plain_numbers:
        found, new = values.read(value, "it", spelling)
        is_code = spelling.has_text and not is_legacy and float(value) % 1 == 0
        assert found == Reading(float(value), str(int(float(value))) if is_code else None)
        assert new is spelling


@pytest.mark.parametrize("piece", ["1", " ", "1 ", "1,", "1.", "1:", "1h", "a", "[a", "0"])
def test_long_text_takes_little_time(piece):
    start = process_time()
    for count in 45, 90, 100_000:
        for head in "", "1", "2024-01-01 10:00":
            for reader in read, values.label, times.seconds:
                with contextlib.suppress(ValueError):
                    reader(head + piece * count + "!")
    assert process_time() - start < 2


@settings(max_examples=300)
@given(
    st.sampled_from(fuzz_loader.TEXTS),
    st.integers(0, 40),
    st.text("0123456789.,:/-+ eT|", max_size=4),
)
def test_any_text_is_read_or_refused(seed, at, patch):
    fuzz_loader.try_to_read(seed[:at] + patch.encode() + seed[at + 1 :])
