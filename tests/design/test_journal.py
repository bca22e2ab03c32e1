import errno
import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from uq_stochemu.design import Collapse, read_journal, run_design
from uq_stochemu.design.campaigns import journal

FIXTURE = Path(__file__).parents[1] / "fixtures" / "journal_v1.jsonl"
X = np.array([[0.1, 2e8], [0.2, 1e-3], [0.3, -5.0]])


class Counted:
    def __init__(self):
        self.calls = []

    def __call__(self, x, seed):
        self.calls.append(x[0])
        if x[0] == 0.2:
            raise Collapse("Δ too large")
        return x.sum() + seed / 7


def run(path, simulator=None, **options):
    return run_design(simulator or Counted(), options.pop("X", X), path, progress=False, **options)


def test_version_1_opens():
    runs = read_journal(FIXTURE)
    assert list(runs.status) == ["ok", "collapsed", "failed", "ok", "pending"]
    assert (runs.input_names, runs.output_names) == (["load", "strength"], ["drift"])
    assert runs.X[3].tolist() == [1.75, 28.0] and runs.y[3, 0] == 0.021 and runs.seeds[3] == 44
    assert runs.history[0].n_failed == 1 and runs.history[0].upper.tolist() == [0.4]


def test_version_2_opens():
    runs = read_journal(FIXTURE.with_name("journal_v2.jsonl"))
    assert list(runs.status) == ["failed", "ok", "ok", "pending"]
    assert runs.output_names == ["drift", "cost"] and runs.y[1:3].tolist() == [[0.02, 5.0], [0.03, 7.0]]
    (estimate,) = runs.history
    assert estimate.probability.tolist() == [0.25] and estimate.doubt == "the runs are few"


@pytest.mark.parametrize(("later", "version"), [(1.0, 1), ([1.0, 2.0], 2)])
@pytest.mark.filterwarnings("ignore::uq_stochemu.design.FailedRunsWarning")
def test_version_1_becomes_version_2_only_when_it_needs_to(tmp_path, later, version):
    path, results = tmp_path / "journal", iter([7.0, later, later])

    def simulator(x, seed):
        return next(results)

    run(path, simulator)
    header, *lines = path.read_text().splitlines(keepends=True)
    assert json.loads(header)["version"] == 2
    started = header.replace('"version": 2', '"version": 1') + "".join(lines[:3])  # up to the first result
    path.write_text(started)
    results = iter([later, later])
    run(path, simulator)
    assert path.read_text().startswith(started.replace('"version": 1', f'"version": {version}'))
    assert read_journal(path).y[1:].tolist() == [np.atleast_1d(later).tolist()] * 2
    assert read_journal(path).failed.tolist() == [version == 2, False, False]


def test_a_kill_after_any_byte_loses_and_repeats_no_finished_run(tmp_path, monkeypatch):
    path = tmp_path / "journal"
    whole = run(path)
    data = path.read_bytes()
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)  # only for speed
    ends = [i + 1 for i in range(len(data)) if data[i : i + 2] == b"}\n"][-3:]
    for cut in range(len(data) + 1):
        path.write_bytes(data[:cut])
        simulator = Counted()
        resumed = run(path, simulator)
        assert simulator.calls == [x for x, end in zip(X[:, 0], ends, strict=True) if end > cut]
        np.testing.assert_array_equal(resumed.y, whole.y)
        assert len([json.loads(line) for line in path.read_text().splitlines()]) == data.count(b"\n")


def test_zeros_left_by_a_power_cut_are_a_torn_line(tmp_path):
    path = tmp_path / "journal"
    run(path)
    path.write_bytes(path.read_bytes()[:-30] + bytes(29) + b"\n")
    assert read_journal(path).pending.tolist() == [False, False, True]
    assert not run(path).pending.any() and b"\0" not in path.read_bytes()


def test_each_run_is_synced_before_the_next_starts(tmp_path, monkeypatch):
    synced, seen = [], []
    monkeypatch.setattr(os, "fsync", lambda descriptor: synced.append(read_journal(tmp_path / "j").ok.sum()))
    run(tmp_path / "j", lambda x, seed: seen.append(synced[-1]) or 1.0)
    assert seen == [0, 1, 2] and synced[-1] == 3


@pytest.mark.parametrize("error", [OSError(errno.ENOSPC, "No space left"), KeyboardInterrupt()])
def test_a_full_disk_or_ctrl_c_keeps_earlier_runs(tmp_path, monkeypatch, error):
    path = tmp_path / "journal"

    def fsync(descriptor):
        if b"collapsed" in path.read_bytes():
            os.truncate(path, path.stat().st_size - 20)
            raise error

    with monkeypatch.context() as patch, pytest.raises(type(error)):
        patch.setattr(os, "fsync", fsync)
        run(path)
    simulator = Counted()
    run(path, simulator)
    assert simulator.calls == [0.2, 0.3]


def test_other_settings_are_refused_with_the_difference(tmp_path):
    path = tmp_path / "journal"
    seeds = run(path, random_state=4).seeds
    before = path.read_bytes()
    with pytest.raises(
        ValueError, match=r"design: was '3 x 2.*is now '2 x 2.*\n  random_state: was 4, is now 5"
    ):
        run(path, X=X[:2], random_state=5)
    assert np.array_equal(run(path, random_state=None).seeds, seeds) and path.read_bytes() == before


def test_a_link_shares_the_lock(tmp_path):
    (tmp_path / "link").symlink_to(tmp_path / "journal")
    holder = journal.Journal(tmp_path / "journal")
    holder.acquire()
    with pytest.raises(BlockingIOError):
        run(tmp_path / "link")
    holder.release()
    assert len(run(tmp_path / "link")) == 3


@pytest.mark.parametrize("content", [b"x,y", b"x,y\n1,2\n", b'{"a": 1}', b"\0\1\2", "{}".encode("utf-16")])
def test_another_file_is_never_overwritten(tmp_path, content):
    (tmp_path / "file").write_bytes(content)
    with pytest.raises(ValueError, match="not a uq-stochemu journal"):
        run(tmp_path / "file")
    assert (tmp_path / "file").read_bytes() == content


@pytest.mark.parametrize("kept", [0, 3])
@pytest.mark.parametrize("separator", [b"\r", b""])
def test_records_that_lost_their_line_ends_are_not_taken_for_a_torn_line(tmp_path, kept, separator):
    path = tmp_path / "journal"
    run(path)
    lines = path.read_bytes().splitlines()
    damaged = b"\n".join([*lines[:kept], separator.join(lines[kept:])])
    path.write_bytes(damaged)
    with pytest.raises(ValueError, match=r"Line 4|first line"):
        run(path)
    assert path.read_bytes() == damaged


def test_windows_line_ends_a_byte_order_mark_and_blank_lines(tmp_path):
    path = tmp_path / "journal"
    whole = run(path)
    lines = path.read_bytes().splitlines()[:-1]
    path.write_bytes(b"\xef\xbb\xbf" + b"\r\n\r\n".join(lines) + b"\r\n \r\n")
    run(path)
    np.testing.assert_array_equal(read_journal(path).y, whole.y)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"version": 1', '"version": 3', "version 3.*Upgrade"),
        ("[0.012]", "[NaN]", "Line 4 .*not a JSON object"),
        ("[0.012]", "[1e999]", "Line 4 .*not finite"),
        ("[0.012]", f"[{10**400}]", "Line 4 .*too large"),
        ("[0.012]", "[true]", "Line 4 .*not a list of numbers"),
        ("[0.012]", "[" * 100_000, "Line 4 "),
        ("[0.021]", "[0.021, 1]", "Line 7 .*2 numbers, not 1"),
        ('"run": 3', '"run": 0', "run 0 has finished before"),
        ('"run": 3', '"run": -1', "never planned"),
        ('"first": 4', '"first": 5', "run 4 is next"),
        ("[1.75, 28.0]", "[1.75]", "Line 3 "),
    ],
    ids=range(11),
)
def test_damage_is_named_by_line(tmp_path, old, new, message):
    (tmp_path / "journal").write_text(FIXTURE.read_text().replace(old, new))
    with pytest.raises(ValueError, match=message):
        read_journal(tmp_path / "journal")


@pytest.mark.parametrize(("size", "message"), [(journal.MAX_FILE_BYTES + 1, "512 MiB"), (9 * 2**20, "8 MiB")])
def test_limits(tmp_path, size, message):
    os.truncate(shutil.copy(FIXTURE, tmp_path / "journal"), size)
    with pytest.raises(ValueError, match=message):
        read_journal(tmp_path / "journal")


def test_many_short_numbers_are_refused_before_they_are_parsed(tmp_path):
    (tmp_path / "journal").write_bytes(FIXTURE.read_bytes() + (b"[" + b"0," * 2**20 + b"0]\n") * 29)
    with pytest.raises(ValueError, match="30,000,000 values"):
        read_journal(tmp_path / "journal")


def test_a_journal_that_vanishes_stops_the_campaign(tmp_path):
    with pytest.raises(OSError, match="moved or cut"):
        run(tmp_path / "journal", lambda x, seed: (tmp_path / "journal").unlink() or 1.0)


def is_read_as_written(path):
    """False if the journal is refused. Otherwise its runs must be what a plain JSON reader finds there."""
    try:
        runs = read_journal(path)
    except ValueError as error:
        assert path.name in str(error)
        return False
    records = []
    for number, line in enumerate(lines := path.read_bytes().removesuffix(b"\n").split(b"\n"), start=1):
        try:
            records.append(json.loads(line.strip() or "{}"))
        except ValueError:
            assert number == len(lines), "only the last line can be torn"
    assert runs.X.tolist() == [row for r in records[1:] if r.get("record") == "planned" for row in r["X"]]
    finished = {r["run"]: r for r in records[1:] if r.get("record") == "finished"}
    assert list(runs.status) == [finished.get(k, {"status": "pending"})["status"] for k in range(len(runs))]
    assert runs.y[runs.ok].tolist() == [finished[k]["y"] for k in np.flatnonzero(runs.ok)]
    assert np.isfinite(runs.X).all() and np.isfinite(runs.y[runs.ok]).all()
    assert len(runs.to_frame()) == len(runs)
    return True


JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=4),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner, max_size=2),
    max_leaves=5,
)


@settings(max_examples=200)
@given(st.data())
def test_fuzzed_fields(tmp_path_factory, data):
    records = [json.loads(line) for line in FIXTURE.read_text().splitlines()]
    record = data.draw(st.sampled_from([*records, records[0]["settings"]]))
    record[data.draw(st.sampled_from(sorted(record)))] = data.draw(JSON)
    path = tmp_path_factory.getbasetemp() / "fuzzed_fields"
    path.write_text("".join(json.dumps(record) + "\n" for record in records))
    is_read_as_written(path)


def test_fuzzed_bytes(tmp_path):
    rng, path, outcomes = np.random.default_rng(0), tmp_path / "journal", set()
    for _ in range(int(os.environ.get("UQ_STOCHEMU_FUZZ", 500))):
        data = bytearray(FIXTURE.read_bytes())
        for start in rng.integers(len(data), size=rng.integers(1, 3)):
            data[start : start + rng.integers(3)] = bytes(
                rng.choice(list(b'0129-e.,"[]{}\n\0\xff'), 1).tolist()
            )
        path.write_bytes(data)
        outcomes.add(is_read_as_written(path))
    assert outcomes == {True, False}
