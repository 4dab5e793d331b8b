import datetime
import re

import numpy as np
import pandas as pd
import pytest
from apache_beam.transforms.window import GlobalWindow
from apache_beam.utils.timestamp import MIN_TIMESTAMP, Timestamp
from google.protobuf import timestamp_pb2

from flhstream._streams.job import event_time

SECONDS = 1704153600


@pytest.mark.parametrize(
    "value",
    [
        *["2024-01-02", "2024-01-02T00:00:00Z", " 2024-01-02 01:00+01:00", "2024/01/02 00:00:00"],
        *["2024-01-02 00:00:00 UTC", "2024-01-02 00:00:00.000000 UTC", "2024-01-02 00:00:00+00"],
        *["2024-01-02T01:00+01:00[Europe/Paris]", "Tue, 02 Jan 2024 00:00:00 GMT"],
        *["20240102", "20240102000000", "2024-01-02T00:00:00.000000000Z", "1704153600000"],
        *[str(SECONDS), SECONDS, np.float64(SECONDS), SECONDS * 1e3, np.int64(SECONDS * 10**9)],
        *[SECONDS * 10**k for k in (3, 6, 9)],
        *[datetime.date(2024, 1, 2), datetime.datetime(2024, 1, 2)],
        pd.Timestamp("2024-01-01 19:00", tz="America/New_York"),
        np.datetime64("2024-01-02T00:00:00.000000000"),
        *[Timestamp(SECONDS), timestamp_pb2.Timestamp(seconds=SECONDS)],
    ],
)
def test_forms_of_time(value):
    assert event_time.parse(value, "time") == SECONDS * 10**6


@pytest.mark.parametrize(
    "value",
    [None, "", "02/01/2024", "2024-13-01", True, np.nan, np.inf, pd.NaT, "2024-01-02 10:00 PST"],
)
def test_unusable_times(value):
    with pytest.raises(ValueError, match="the time field 'time' is"):
        event_time.parse(value, "time")


@pytest.mark.parametrize(
    ("value", "unit", "micros"),
    [
        (20240301, "s", 20240301 * 10**6),
        (202403011030, "ms", 202403011030 * 10**3),
        (20240301103000, "us", 20240301103000),
        (5 * 10**16 + 1999, "ns", 5 * 10**13 + 1),
    ],
)
def test_a_number_in_doubt_needs_its_unit(value, unit, micros):
    with pytest.raises(ValueError, match=re.escape("time_unit=")):
        event_time.parse(value, "time")
    assert (
        event_time.parse(value, "time", unit)
        == event_time.parse(str(value), "time", unit)
        == micros
    )


def test_the_ends_of_time_are_beams():
    assert MIN_TIMESTAMP.micros == event_time.NO_TIME
    assert GlobalWindow().max_timestamp().micros // 1000 * 1000 == event_time.END
