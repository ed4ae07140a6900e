import json
import tempfile
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as hnp

from gslf_uq.errors import InputError
from gslf_uq.montecarlo.errors import StoreError
from gslf_uq.montecarlo.running import segment
from gslf_uq.montecarlo.running.manifest import write_manifest
from gslf_uq.montecarlo.running.segment import encode
from gslf_uq.montecarlo.store import SampleStore

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=60)
arrays = hnp.arrays(st.sampled_from(["f8", ">f4", "i4", "?"]), hnp.array_shapes(min_side=0))
records = st.dictionaries(st.text(max_size=3), st.floats() | arrays, max_size=4)
runs = st.dictionaries(st.integers(0, 10**12), records, min_size=1, max_size=6)


def make(folder, *contents):
    (Path(folder) / "samples").mkdir()
    write_manifest(Path(folder), {"seed": 1}, {"note": "é"})
    for number, content in enumerate(contents):
        (Path(folder) / f"samples/{number}.records").write_bytes(content)
    return SampleStore(folder)


def assert_holds(store, run):
    assert store.indices().tolist() == sorted(run)
    columns = store.scalars(run)
    for row, (record, loaded) in enumerate(zip(run.values(), store.arrays(run), strict=True)):
        scalars = {name: value for name, value in record.items() if isinstance(value, float)}
        assert scalars.keys() <= columns.keys()
        for name, column in columns.items():
            assert column[row].tobytes() == np.float64(scalars.get(name, np.nan)).tobytes()
        assert loaded.keys() == record.keys() - scalars.keys()
        for name, array in loaded.items():
            np.testing.assert_array_equal(array, record[name], strict=True)


@seeded
@given(runs)
def test_records_return_bit_for_bit_even_if_stored_twice(run):
    frames = [encode(*item) for item in run.items()]
    with tempfile.TemporaryDirectory() as folder:
        assert_holds(make(folder, b"".join(frames[::2]), b"".join(frames[1:])), run)


@seeded
@given(runs, st.data())
def test_a_file_cut_anywhere_gives_its_whole_records_and_the_rest_when_written(run, data):
    frames = [encode(*item) for item in run.items()]
    content = b"".join(frames)
    cut = data.draw(st.integers(0, len(content)))
    whole = np.sum(np.cumsum([len(frame) for frame in frames]) <= cut)
    with tempfile.TemporaryDirectory() as folder:
        store = make(folder, content[:cut])
        assert_holds(store, dict(list(run.items())[:whole]))
        Path(folder, "samples/0.records").write_bytes(content)
        assert_holds(store, run)


@seeded
@given(runs, st.data())
def test_a_damaged_byte_costs_its_record_alone_and_is_reported(run, data):
    frames = [bytearray(encode(*item)) for item in run.items()]
    victim = data.draw(st.integers(0, len(frames) - 1))
    position = data.draw(st.integers(0, len(frames[victim]) - 1))
    frames[victim][position] ^= data.draw(st.integers(1, 255))
    del run[list(run)[victim]]
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always", UserWarning)
        assert_holds(make(folder, b"".join(frames)), run)
    assert sum("damaged" in str(warning.message) for warning in seen) == (victim < len(run))


def test_damage_after_opening_is_not_misread(tmp_path):
    frame = encode(4, {"u": np.ones(100)})
    store = make(tmp_path, frame)
    store.indices()
    (tmp_path / "samples/0.records").write_bytes(frame[:-1] + b"\0")
    with pytest.raises(StoreError, match="sample 4"):
        list(store.arrays([4]))


def test_format_1_is_as_documented(tmp_path):
    frame = bytes.fromhex(
        "8947534c 0700000000000000 0a000000 08000000 0000000000000000 cffac929 06f7d78b"
        "5b5b2278225d2c5b5d5d 000000000000f83f"
    )
    assert_holds(make(tmp_path, frame), {7: {"x": 1.5}})


def test_a_newer_format_and_a_missing_run_are_refused(tmp_path):
    with pytest.raises(InputError, match="holds no run"):
        SampleStore(tmp_path)
    assert make(tmp_path).metadata == {"note": "é"}
    (tmp_path / "samples/run.json").write_text(json.dumps({"format": 2}))
    with pytest.raises(InputError, match=r"format 2.*Upgrade"):
        SampleStore(tmp_path)


def test_an_absent_sample_is_an_error(tmp_path):
    with pytest.raises(KeyError, match="sample 2"):
        make(tmp_path, encode(1, {}) + encode(3, {})).scalars([1, 2])


def test_records_are_parsed_once_and_kept_packed(tmp_path, monkeypatch):
    count = 20_000
    store = make(tmp_path, b"".join(encode(i, {"x": i, "y": -i}) for i in range(count)))
    tracemalloc.start()
    store.indices()
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert held < 80 * count
    monkeypatch.delattr(segment, "read_frame")
    assert store.scalars(store.indices()[::-1])["x"].tolist() == list(range(count))[::-1]
