"""Rows that reach a key in blocks give what they give singly, however often it is opened again."""

import warnings

from hypothesis import given, settings
from hypothesis import strategies as st

from flhstream._streams.job.settings import Job

from .engine import Engine

ROW = st.fixed_dictionaries(
    {
        "t": st.integers(-3, 12),
        "y": st.sampled_from([0.5, -1, 2.0, None]),
        "id": st.integers(0, 30),
        "z": st.sampled_from([1.0, None]),
    },
    optional={
        "x": st.sampled_from([1, 1, 0.25, None]),
        "day": st.sampled_from([None] * 12 + ["31/01/2024", "01/31/2024"]),
    },
)
SETTINGS = st.fixed_dictionaries(
    {
        "target": st.sampled_from(["y", ["y", "z"]]),
        "order": st.sampled_from(["event_time", "arrival"]),
    },
    optional={
        "allowed_lateness": st.just(40),
        "label_wait": st.just(10),
        "max_pending": st.just(3),
        "expiry": st.just(500),
    },
)


@settings(max_examples=150)
@given(SETTINGS, st.lists(st.lists(ROW, min_size=1, max_size=25), max_size=8), st.booleans())
def test_blocks_and_restarts_change_nothing(options, bundles, is_plain):
    features, row_id = ["x"] if is_plain else ["x", "day"], None if is_plain else "id"
    row_id = "id" if "label_wait" in options else row_id
    job = Job(features, timestamp="t", row_id=row_id, output_models=True, **options)
    singly, in_blocks = Engine(job), Engine(job)
    in_blocks.in_blocks = True
    with warnings.catch_warnings(action="ignore"):
        for k, bundle in enumerate(bundles):
            for engine in singly, in_blocks:
                engine.send(*({**row, "t": 100 + 6 * k + row["t"]} for row in bundle))
                engine.advance(100 + 6 * k)
            singly.restart()
        assert singly.advance().outputs == in_blocks.advance().outputs
