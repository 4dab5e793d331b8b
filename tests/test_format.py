"""The saved-state container, and a loader that no bytes can crash."""

import json
import struct
import zlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import flhstream
from benchmarks.soak import aged
from flhstream._saving import container
from flhstream._saving.parts import pack_parts, unpack_parts
from tests import fuzz_loader, streams

SEEDS = fuzz_loader.seeds()
DATA = SEEDS[0]


def test_the_documented_layout():
    model = flhstream.Tracker()
    model.run([1.0, 2.0])
    data = model.to_bytes()
    magic, version, n_sections, length = struct.unpack_from("<4sIIQ", data)
    assert (magic, version, n_sections) == (b"FLHS", 3, 2)
    header = ["Tracker", {"n_series": 1, "cover": "aflh", "delay": 0, "coverage": 0.9}]
    assert json.loads(data[20 : 20 + length]) == header
    size, name, item_size, *shape, rows = struct.unpack_from("<Q23sBIId", data, 20 + length)
    assert (name.rstrip(b"\0"), item_size, shape, rows) == (b"rows", 8, [1, 1], 2)
    assert unpack_parts(data[28 + length : -4])["starts"].tolist() == [[3], [2]]
    assert data[28 + length + size :] == struct.pack("<I", zlib.crc32(data[:-4]))


def with_parts(model, change):
    kind, settings, (section,), _ = container.unpack(model.to_bytes())
    parts = unpack_parts(section)
    change(parts)
    return flhstream.from_bytes(container.pack(kind, settings, [pack_parts(parts)]))


def test_a_part_or_a_last_column_that_the_data_lacks_is_blank():
    model = flhstream.Regressor(2)
    X, y = streams.linear(200, 2)
    X[150, 0] = 1e9
    model.run(X, y)
    assert model.n_outliers == 1
    assert with_parts(model, lambda parts: parts.pop("feature outliers")).n_outliers == 0
    narrow = {"feature outliers": np.array([[3.0], [4.0]])}
    assert with_parts(model, lambda parts: parts.update(narrow)).n_outliers == 7


def test_a_part_of_a_later_release_is_not_dropped_silently():
    with pytest.raises(ValueError, match=r"does not know\. Upgrade"):
        with_parts(flhstream.Tracker(), lambda parts: parts.update(novelty=1.0))


def test_every_truncation_and_every_altered_byte_is_refused():
    for at in range(len(DATA)):
        for data in (DATA[:at], DATA[:at] + bytes([DATA[at] ^ 16]) + DATA[at + 1 :]):
            with pytest.raises(ValueError, match=r"saved.* model"):
                flhstream.from_bytes(data)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (DATA + b"\0", "checksum"),
        (fuzz_loader.sealed(DATA[:4] + b"\4" + DATA[5:-4]), "version 4.*Upgrade"),
        (fuzz_loader.sealed(DATA[:-4].replace(b'"n_features":2', b'"n_features":3')), "its size"),
        (b"\x80\x04not a model", "not a saved flhstream model"),
        ("text", "bytes, not str"),
    ],
)
def test_clear_errors(data, message):
    with pytest.raises(ValueError, match=message):
        flhstream.from_bytes(data)


@settings(max_examples=400)
@given(
    st.sampled_from(SEEDS),
    st.integers(0, 4000),
    st.binary(min_size=1, max_size=2) | st.floats().map(struct.Struct("<d").pack),
)
def test_bytes_altered_under_a_valid_checksum_are_refused_or_usable(seed, back, patch):
    body = bytearray(seed[:-4])
    at = (len(body) - 8 * back) % len(body)
    body[at : at + len(patch)] = patch
    model = fuzz_loader.try_to_open(bytes(body))
    assert model is None or model.to_bytes()[:4] == b"FLHS"


def test_ten_features_after_a_million_rows_fit_in_48_kb():
    model = flhstream.Regressor(10)
    model.run(*streams.linear(100, 10))
    assert len(aged(model, 10**6).to_bytes()) <= 48_000


@pytest.mark.parametrize("kind", streams.KINDS)
def test_counters_pass_2_to_the_32(kind):
    X, y = streams.stream(kind, 6000)
    young = streams.make(kind)
    streams.run(young, X[:3000], y[:3000])
    old = aged(young, 2**32 - 1000)
    errors = [streams.mse(streams.run(m, X[3000:], y[3000:]), y[3000:]) for m in (old, young)]
    assert errors[0] < 1.1 * errors[1]
    old = flhstream.from_bytes(old.to_bytes())
    assert old.n_rows == 2**32 + 2000
    assert 2**32 in np.transpose(old.experts)[0]
