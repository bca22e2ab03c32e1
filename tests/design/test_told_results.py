"""A result reaches the run and the simulator that it belongs to, and means what it says."""

import errno
import json
import os
import sys
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from uq_stochemu.design import Campaign, Collapse, Command, run_design
from uq_stochemu.seismic import PointSource, SeismicSimulator


@pytest.mark.parametrize(
    "form", ["series", "ids as text", "frame", "default index", "columns of a sorted table"]
)
def test_tell_gives_each_run_its_own_result(form):
    campaign = Campaign({"load": stats.norm()}, 3.0, random_state=0)
    batch = campaign.ask()
    order = np.random.default_rng(0).permutation(len(batch.ids))
    finished = pd.DataFrame({"id": batch.ids[order], "y": batch.X[order, 0]})
    in_order = finished.sort_values("id")
    ids, results = {
        "series": (batch.ids, finished.set_index("id")["y"]),
        "ids as text": (batch.ids, finished.set_index("id")["y"].rename(str)),
        "frame": (batch.ids, finished.set_index("id")),
        "default index": (batch.ids[order], finished["y"]),
        "columns of a sorted table": (in_order["id"], in_order["y"]),
    }[form]
    campaign.tell(ids, results)
    np.testing.assert_array_equal(campaign.runs.y.ravel(), batch.X[:, 0])


def printing(line):
    return Command([sys.executable, "-S", "-c", f"print(0.25); print({line!r})"])(np.zeros(1), 0)


@pytest.mark.parametrize("line", ["collapsed: no", "COLLAPSE = .false.", "collapse: 0.0"])
def test_a_denied_collapse_leaves_the_result_above_it(line):
    assert printing(line) == [0.25]


@pytest.mark.parametrize("line", ["collapsed: yes", "collapsed: no convergence", "collapse: 0.5 s"])
def test_any_other_remark_is_the_cause_of_a_collapse(line):
    with pytest.raises(Collapse):
        printing(line)


@pytest.mark.filterwarnings("ignore:.*flock")
def test_without_flock_the_refusal_names_the_file_to_remove(tmp_path, monkeypatch):
    def unsupported(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", unsupported)
    journal, left = tmp_path / "journal", []

    def simulator(x, seed):
        left.extend(tmp_path.glob("journal.lock*"))
        return 1.0

    run_design(simulator, [[0.0]], journal)
    for marker in left:
        marker.write_text("4321\nanother-node\n")
    with pytest.raises(BlockingIOError, match="remove") as refusal:
        run_design(simulator, [[0.0]], journal)
    os.remove(str(refusal.value).rpartition("remove ")[2].removesuffix("."))
    assert run_design(simulator, [[0.0]], journal).ok.all()


def make(stiffness, power=1.0, shape=(1, "linear")):
    calls, seen = 0, []

    def spring(x):
        return stiffness * x[0] * shape[0]

    def simulator(x, seed, power=power):
        nonlocal calls
        calls += 1
        seen.append(seed)
        return spring(x) ** power

    return simulator


@pytest.mark.parametrize("change", [{"stiffness": 3.0}, {"power": 2.0}, {"shape": (1, "cubic")}])
def test_a_journal_knows_a_closure_by_its_values_and_not_by_its_state(tmp_path, change):
    journal, first = tmp_path / "journal", make(2.0)
    for simulator in (first, first, make(np.float64(2))):
        assert run_design(simulator, [[1.0], [2.0]], journal).y.ravel().tolist() == [2, 4]
    with pytest.raises(ValueError, match=f"{next(iter(change))}.*: was"):
        run_design(make(**{"stiffness": 2.0} | change), [[1.0], [2.0]], journal)


def test_a_journal_that_recorded_no_values_resumes(tmp_path):
    journal = tmp_path / "journal"
    run_design(make(2.0), [[1.0], [2.0]], journal)
    records = [json.loads(line) for line in journal.read_text().splitlines()[:-1]]
    assert sum(record.pop("holds", None) is not None for record in records) == 1
    journal.write_text("".join(json.dumps(record) + "\n" for record in records))
    assert run_design(make(2.0), [[1.0], [2.0]], journal).y.ravel().tolist() == [2, 4]


def shaken(gain):
    return SeismicSimulator(PointSource(), lambda acceleration, dt: gain, ["magnitude"], {"distance": 20})


def through(inner):
    return lambda x, seed: inner(x, seed)


def scaled(x, seed, gain):
    return gain


@pytest.mark.parametrize(
    "build",
    [
        shaken,
        lambda gain: through(shaken(gain)),
        lambda gain: through(partial(scaled, gain=gain)),
        lambda gain: through(Command([sys.executable, "-c", f"print({gain})"])),
    ],
)
def test_a_journal_knows_the_values_within_a_simulator(tmp_path, build):
    journal = tmp_path / "journal"
    for _ in range(2):
        assert run_design(build(2.0), [[5.5]], journal).y.tolist() == [[2]]
    with pytest.raises(ValueError, match=r"simulator's values.*: was"):
        run_design(build(3.0), [[5.5]], journal)
    records = [json.loads(line) for line in journal.read_text().splitlines() if line.startswith("{")]
    for record in records:
        if "holds" in record:  # as a journal that recorded less
            record["holds"] = {name: {} for name, held in record["holds"].items() if isinstance(held, dict)}
    journal.write_text("".join(json.dumps(record) + "\n" for record in records))
    assert run_design(build(2.0), [[5.5]], journal).y.tolist() == [[2]]


@pytest.mark.parametrize("name", ["collapsed", "Collapse", "is_collapsed"])
@pytest.mark.parametrize(("yes", "no"), [(True, False), (1, 0), ("yes", "no")])
def test_a_flag_of_collapse_in_a_result_is_no_output(name, yes, no):
    results = [{"drift": 0.01, name: no}, {"drift": 0.3, name: yes}, {"drift": None, name: yes}, {name: yes}]
    script = f"import sys; print({[json.dumps(each) for each in results]}[int(float(sys.argv[1]))])"
    command = Command([sys.executable, "-c", script.replace("{", "{{").replace("}", "}}"), "{x1}"])
    for simulator in (command, lambda x, seed: results[int(x[0])]):
        runs = run_design(simulator, [[0.0], [1.0], [2.0], [3.0]])
        assert (runs.output_names, runs.y[0].tolist()) == (["drift"], [0.01])
        assert runs.collapsed.tolist() == [False, True, True, True]


def test_a_margin_named_collapse_stays_an_output():
    runs = run_design(lambda x, seed: {"collapse": x[0]}, [[0.0], [0.4], [1.0]])
    assert runs.y.ravel().tolist() == [0, 0.4, 1]


@pytest.mark.parametrize("line", ['{"collapsed": true}', "collapsed = 1", "collapsed: storey 3"])
def test_a_collapse_counts_whatever_the_exit_code(line):
    script = f"print({line!r}); raise SystemExit(3)".replace("{", "{{").replace("}", "}}")
    with pytest.raises(Collapse):
        Command([sys.executable, "-c", script])(np.zeros(1), 0)


@pytest.mark.filterwarnings("ignore:The output 'time' is missing")
@pytest.mark.parametrize("gap", [np.nan, None])
def test_a_missing_output_costs_only_that_output(gap, tmp_path):
    def simulator(x, seed):
        drift = x[0] + 0.1 * np.random.default_rng(seed).standard_normal()
        return {"drift": drift, "time": gap if drift > 0.5 else 2 * drift}

    def campaign(**options):
        return Campaign({"load": stats.norm()}, {"drift": 1.0}, random_state=0, **options)

    estimate = campaign(journal=tmp_path / "j.jsonl").run(simulator, budget=24, progress=False)
    assert estimate.n_failed == 0 and estimate.value[0] == pytest.approx(stats.norm.sf(1), abs=0.03)
    resumed = campaign(journal=tmp_path / "j.jsonl")
    runs = resumed.runs
    assert runs.ok.all() and np.array_equal(np.isnan(runs.y[:, 1]), runs.y[:, 0] > 0.5)
    resumed.tell(runs.ids, runs.y)  # the same results again
    np.testing.assert_array_equal(campaign(initial=runs).runs.y, runs.y)
