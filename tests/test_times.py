import datetime
import re

import numpy as np
import pandas as pd
import polars as pl
import pytest
from apache_beam.transforms.window import GlobalWindow
from apache_beam.utils.timestamp import MIN_TIMESTAMP, Timestamp
from google.protobuf import timestamp_pb2

from flhstream._input import times
from flhstream._streams.job import event_time
from flhstream._streams.job.reading import Reader
from flhstream._streams.job.settings import Job
from flhstream._streams.rows.compiled import time_of

SECONDS = 1704153600


@pytest.mark.parametrize(
    "value",
    [
        *["2024-01-02", "2024-01-02T00:00:00Z", " 2024-01-02 01:00+01:00", "2024/01/02 00:00:00"],
        *["2024-01-02 00:00:00 UTC", "2024-01-02 00:00:00.000000 UTC", "2024-01-02 00:00:00+00"],
        *["2024-01-02T01:00+01:00[Europe/Paris]", "Tue, 02 Jan 2024 00:00:00 GMT"],
        *["20240102", "20240102000000", "2024-01-02T00:00:00.000000000Z", "1704153600000"],
        *["02.01.2024", "2.1.24 00:00", "2 Jan 2024", "January 2nd, 2024", "1 Jan 2024 24:00"],
        *["Jan 1, 2024 7:00 PM GMT-5", "2024-1-2", "02-Jan-2024 05:30 +05:30", "2024-W01-2"],
        *[str(SECONDS), SECONDS, np.float64(SECONDS), SECONDS * 1e3, np.int64(SECONDS * 10**9)],
        *[SECONDS * 10**k for k in (3, 6, 9)],
        *[datetime.date(2024, 1, 2), datetime.datetime(2024, 1, 2)],
        pd.Timestamp("2024-01-01 19:00", tz="America/New_York"),
        np.datetime64("2024-01-02T00:00:00.000000000"),
        *[Timestamp(SECONDS), timestamp_pb2.Timestamp(seconds=SECONDS)],
    ],
)
def test_forms_of_time(value):
    assert times.instant(value, "the time") == SECONDS * 10**6


@pytest.mark.parametrize(
    "value",
    [None, "", "02/01/2024", "2024-13-01", True, np.nan, np.inf, pd.NaT, "2024-01-02 10:00 PST"],
)
def test_unusable_times(value):
    with pytest.raises(ValueError, match="the time is"):
        times.instant(value, "the time")


@pytest.mark.parametrize(
    ("value", "unit", "micros"),
    [
        (20240301103000, "us", 20240301103000),
        (5 * 10**16 + 1999, "ns", 5 * 10**13 + 1),
    ],
)
def test_a_number_in_doubt_needs_its_unit(value, unit, micros):
    with pytest.raises(ValueError, match=re.escape("time_unit=")):
        times.instant(value, "the time")
    assert (
        times.instant(value, "the time", unit)
        == times.instant(str(value), "the time", unit)
        == micros
    )


def test_digits_that_could_be_a_date_are_seconds_with_a_warning():
    with pytest.warns(UserWarning, match="read as a number of seconds"):
        assert times.instant(20240301, "the time") == 20240301 * 10**6


@pytest.mark.parametrize(
    "text", ["31.12.2024", "12/31/2024 7:45 PM", "31/12/24 7pm", "Tue, 31 Dec 2024 19:45:00 GMT"]
)
def test_a_feature_and_a_time_read_a_date_alike(text):
    found = datetime.datetime.fromtimestamp(times.seconds(text), datetime.UTC)
    moment = times.moment_of_text(text, times.UNSETTLED)
    assert (found.date(), found.hour) == (datetime.date(2024, 12, 31), int(moment.hour or 0))
    assert (moment.weekday, moment.month) == ("Tuesday", "December")


def test_a_column_settles_whether_days_or_months_come_first():
    days = np.diff(times.column(["01/02/2024", "12/02/2024", "13/02/2024"], 3)) / 86400
    assert days.tolist() == [11, 1]
    for doubtful in ["01/02/2024"], ["13/02/2024", "02/14/2024"]:
        with pytest.raises(ValueError, match="days or months come first"):
            times.column(doubtful, len(doubtful))


@pytest.mark.parametrize(
    "convert",
    [
        lambda index: index,
        lambda index: pd.Series(index.tz_localize("UTC").tz_convert("Asia/Tokyo")),
        lambda index: index.tz_localize("UTC").tz_convert("Asia/Tokyo"),
        lambda index: pl.Series(index.to_numpy()).dt.replace_time_zone("UTC"),
        lambda index: index.to_frame(),
        iter,
        lambda index: index.astype(str),
        lambda index: index.to_pydatetime().tolist(),
        lambda index: index.as_unit("ms").asi8,
        lambda index: index.as_unit("s").asi8.astype(float),
    ],
)
def test_forms_of_a_column_of_times(convert):
    index = pd.date_range("2024-01-02", periods=3, freq="h")
    assert times.column(convert(index), 3).tolist() == [SECONDS, SECONDS + 3600, SECONDS + 7200]


@pytest.mark.parametrize(
    "value", [SECONDS, SECONDS + 0.123456, 1000 * SECONDS + 1, 1e3 * SECONDS, 5]
)
def test_a_job_packs_a_plain_record_at_the_same_time(value):
    packed = Reader(Job(["x"], "y", "t"), True).pack({"x": 1, "y": 2, "t": value}, 0)
    assert time_of(packed) == times.instant(value, "the time")


def test_the_ends_of_time_are_beams():
    assert MIN_TIMESTAMP.micros == event_time.NO_TIME
    assert GlobalWindow().max_timestamp().micros // 1000 * 1000 == event_time.END
