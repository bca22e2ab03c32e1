"""Real processes, real kills and a real Dask cluster."""

import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest

from uq_stochemu.design import Collapse, Command, FailedRunsWarning, read_journal, run_design
from uq_stochemu.design.campaigns.command import parse_result
from uq_stochemu.design.campaigns.ledger import run_seeds

X = np.arange(12.0).reshape(6, 2)


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def has_ended(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def troublesome(folder):
    """A closure, so that it travels by value. Row 1 hangs, 2 always crashes, 3 crashes once, 4 collapses."""

    def simulator(x, seed):
        print("chatter must not disturb the replies")
        row, mark = x[0] // 2, Path(folder, "crashed")
        if row == 1:
            time.sleep(600)
        if row == 2 or (row == 3 and not mark.exists()):
            if row == 3:
                mark.touch()
            os._exit(7)
        if row == 4:
            raise Collapse("no convergence")
        return x.sum() + seed

    return simulator


def check_troublesome(runs):
    assert list(runs.status) == ["ok", "failed", "failed", "ok", "collapsed", "ok"]
    assert "time limit" in runs.messages[1] and "exit code 7" in runs.messages[2]
    assert np.array_equal(runs.y[runs.ok, 0], (X.sum(axis=1) + run_seeds(0, np.arange(6)))[runs.ok])


def test_seeds_are_distinct_and_unrelated_to_the_run_number():
    seeds = run_seeds(3, np.arange(300_000))
    assert len(np.unique(seeds)) == len(seeds) and seeds.min() >= 0 and seeds.max() < 2**31
    assert abs(np.corrcoef(seeds[1:], seeds[:-1])[0, 1]) < 0.01
    assert not np.array_equal(seeds[:5], run_seeds(4, np.arange(5)))


def test_every_kind_of_result_is_recorded():
    results = [
        {"a": 1, "b": 2},
        {"b": 4, "a": 3},
        [5, 6],
        [np.inf, 1],
        None,
        7.0,
        "1.5",
        {"c": 1, "a": 1},
        1j,
    ]
    errors = [Collapse("fell"), KeyError("k"), SystemExit(2)]

    def simulator(x, seed):
        if x[0] >= len(results):
            raise errors[int(x[0]) - len(results)]
        return results[int(x[0])]

    with pytest.warns(FailedRunsWarning, match="8 of 12 runs failed.*NaN"):
        runs = run_design(simulator, pd.DataFrame({"case": range(12)}), progress=False)
    assert runs.y[:3].tolist() == [[1, 2], [3, 4], [5, 6]] and np.isnan(runs.y[3:]).all()
    assert np.flatnonzero(runs.collapsed).tolist() == [9] and runs.messages[9:] == [
        "fell",
        "KeyError: 'k'",
        "SystemExit: 2",
    ]
    assert list(runs.to_frame().columns) == ["run", "seed", "case", "a", "b", "status", "message", "seconds"]


def test_hangs_and_lost_workers_on_joblib(tmp_path):
    before = set(psutil.Process().children())
    with pytest.warns(FailedRunsWarning):
        check_troublesome(run_design(troublesome(tmp_path), X, n_jobs=2, time_limit=3, progress=False))
    assert set(psutil.Process().children()) <= before


def test_hangs_and_lost_workers_on_dask(tmp_path):
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 1, "threads_per_worker": 2, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        with pytest.warns(FailedRunsWarning):
            check_troublesome(
                run_design(troublesome(tmp_path), X, client=client, time_limit=3, progress=False)
            )
        (worker,) = client.run(os.getpid).values()
        assert not psutil.Process(worker).children()
        mark = tmp_path / "killed"

        def kills_its_dask_worker(x, seed):
            if x[0] == 4 and not mark.exists():
                mark.touch()
                psutil.Process(worker).kill()
                time.sleep(600)
            return x.sum()

        runs = run_design(kills_its_dask_worker, X, client=client, progress=False)
    assert mark.exists() and np.array_equal(runs.y[:, 0], X.sum(axis=1))


DRIVER = """
import os, sys, time
import numpy as np
from uq_stochemu.design import run_design

def simulator(x, seed):
    if x[0] == 6:
        with open("pid", "w") as file:
            file.write(f"{os.getpid()}.")
        time.sleep(600)
    return x.sum()

run_design(simulator, np.arange(12.0).reshape(6, 2), "journal", n_jobs=2, progress=False)
"""


def test_a_killed_campaign_frees_its_journal_leaves_no_worker_and_resumes(tmp_path):
    journal, pid, calls = tmp_path / "journal", tmp_path / "pid", []

    def simulator(x, seed):
        calls.append(x[0])
        return x.sum()

    driver = subprocess.Popen([sys.executable, "-c", DRIVER], cwd=tmp_path)
    try:
        wait_for(
            lambda: pid.exists() and pid.read_text().endswith(".") and read_journal(journal).ok.sum() == 5
        )
        with pytest.raises(BlockingIOError, match="Another campaign"):
            run_design(simulator, X, journal)
    finally:
        driver.kill()
        driver.wait()
    wait_for(lambda: has_ended(int(pid.read_text()[:-1])))
    runs = run_design(simulator, X, journal, progress=False)
    assert calls == [6] and np.array_equal(runs.y[:, 0], X.sum(axis=1))


def test_failed_runs_are_repeated_only_on_request(tmp_path):
    def broken(x, seed):
        raise OSError("no licence")

    def mended(x, seed):
        return seed

    for simulator in (broken, mended):
        with pytest.warns(FailedRunsWarning, match="6 of 6.*no licence"):
            first = run_design(simulator, X, tmp_path / "j", progress=False)
    runs = run_design(mended, X, tmp_path / "j", retry_failed=True, progress=False)
    assert np.array_equal(runs.y[:, 0], first.seeds)
    with pytest.raises(ValueError, match="simulator: was 'mended', is now 'broken'"):
        run_design(broken, X, tmp_path / "j")


def test_a_simulator_that_cannot_be_sent_or_loaded_fails_no_run(tmp_path):
    class Unloadable:
        def __call__(self, x, seed):
            return 0.0

        def __reduce__(self):
            return int, ("not a number",)

    with pytest.raises(RuntimeError, match="cannot be loaded in a worker"):
        run_design(Unloadable(), X, tmp_path / "j", time_limit=60, progress=False)
    assert read_journal(tmp_path / "j").pending.all()
    generator = (i for i in range(9))
    with pytest.raises(TypeError, match="cannot be sent"):
        run_design(lambda x, seed: next(generator), X, n_jobs=2)


def python(code, *fields, **options):
    return Command([sys.executable, "-S", "-c", f"import sys; {code}", *fields], **options)


def test_a_command_gets_exact_inputs_and_no_shell(tmp_path):
    x = np.array([0.1 + 0.2, -1e-300])
    assert python("print('log'); print(*sys.argv[1:])")(x, 5) == [*x, 5]
    code = "open('arguments', 'w').write('|'.join(sys.argv[1:])); print('{{\"drift\": 2}}')"
    command = python(
        code, "--m={mass kg}", "{x2}", "$HOME; {seed} > *", input_names=["mass kg"], folder=tmp_path
    )
    assert command(x, 5) == {"drift": 2}
    assert (tmp_path / "arguments").read_text() == "--m=0.30000000000000004|-1e-300|$HOME; 5 > *"
    with pytest.raises(Collapse, match="step 40"):
        python("print('Collapsed: step 40'); sys.exit(1)")(x, 0)
    with pytest.raises(RuntimeError, match="exit code 1: no mesh"):
        python("print(1.0); sys.exit('no mesh')")(x, 0)
    with pytest.raises(ValueError, match="do not match 2 inputs"):
        python("print(1.0)", "{x1}")(x, 0)


def test_a_time_limit_also_ends_the_command(tmp_path):
    command = python(
        "import os, time; open('pid', 'w').write(str(os.getpid())); time.sleep(600)", folder=tmp_path
    )
    with pytest.warns(FailedRunsWarning, match="time limit of 3 s"):
        run_design(command, X[:1], time_limit=3, progress=False)
    wait_for(lambda: has_ended(int((tmp_path / "pid").read_text())))


@pytest.mark.parametrize("line", ["1.5 -20", "1.5, -2e1", "+1.5;-2.D+01", "[1.5, -20]", "1.5\t-20"])
def test_result_lines(line):
    assert parse_result(line) == [1.5, -20]


@pytest.mark.parametrize("line", ["", "1,5", "drift 3", "1_000", "[1, ", "[" * 100_000])
def test_unclear_result_lines_are_refused(line):
    with pytest.raises(ValueError, match="last line printed"):
        parse_result(line)


def test_bad_arguments():
    with pytest.raises(TypeError, match="No shell"):
        Command("solver --fast")
    with pytest.raises(ValueError, match=r"unknown field \{sed\}"):
        Command(["solver", "{sed}"])
    with pytest.raises(TypeError, match="Command"):
        run_design(["solver"], X)
    with pytest.raises(ValueError, match="row 1, column 0"):
        run_design(max, [[0.0], [np.nan]])
    with pytest.raises(ValueError, match="in the order"):
        run_design(Command(["solver"], input_names=["b", "a"]), pd.DataFrame(X, columns=["a", "b"]))
    with pytest.raises(ValueError, match="time_limit"):
        run_design(max, X, time_limit=0)
