"""Wrong first results, mistyped outputs, killed campaigns, and workers that do not wait for each other."""

import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import uq_stochemu as se
from tests.design.test_run_design import has_ended, wait_for
from uq_stochemu.design import Campaign, FailedRunsWarning, read_journal, run_design

LAWS = {"load": stats.norm()}
X = np.arange(6.0)[:, None]


def campaign(thresholds=2.0, journal=None, **options):
    return Campaign(
        LAWS, thresholds, journal, emulator=se.GaussianProcess(), initial=8, random_state=0, **options
    )


@pytest.mark.parametrize("wrong", [7.0, [1, 2, 3], {"a": 1, "typo": 2}])
@pytest.mark.parametrize("n_wrong", [1, 2])
def test_wrong_first_results_are_outvoted_and_can_be_repeated(tmp_path, wrong, n_wrong):
    calls = []

    def simulator(x, seed):
        calls.append(x[0])
        return wrong if len(calls) <= n_wrong else {"a": x[0], "b": -x[0]}

    with pytest.warns(FailedRunsWarning, match=f"{n_wrong} of 6 runs failed"):
        run_design(simulator, X, tmp_path / "j", progress=False)
    assert read_journal(tmp_path / "j").failed.tolist() == [k < n_wrong for k in range(6)]
    runs = run_design(simulator, X, tmp_path / "j", retry_failed=True, progress=False)
    assert len(calls) == 6 + n_wrong and runs.output_names == ["a", "b"]
    np.testing.assert_array_equal(runs.y, np.c_[X, -X])


def test_a_wrong_first_result_that_was_told(tmp_path):
    told = campaign(journal=tmp_path / "j")
    told.ask()
    told.tell(0, 1.0)
    with pytest.warns(FailedRunsWarning, match="unless most results"):
        told.tell(1, [1.0, 2.0])
    told.tell(2, [3.0, 4.0])
    told.tell(0, [5.0, 6.0])
    assert told.runs.y[:3].tolist() == [[5, 6], [1, 2], [3, 4]]


@pytest.mark.parametrize(
    "options", [{"output": "drfit"}, {"output": 2}, {"thresholds": {"drfit": 1}}, {"thresholds": [[1, 2, 3]]}]
)
def test_a_mistyped_output_costs_one_run(options):
    mistyped = campaign(**options)
    with pytest.raises(ValueError, match=r"asks for.*'drift'"):
        mistyped.run(lambda x, seed: {"drift": x[0], "cost": 1.0}, 50, progress=False)
    assert mistyped.runs.ok.sum() == 1


def test_a_short_first_result_does_not_block_the_wanted_output(tmp_path):
    results = iter([1.0])

    def simulator(x, seed):
        return next(results, [0.0, 2 * x[0]])

    with pytest.raises(ValueError, match="run again"):
        campaign(journal=tmp_path / "j", output=1).run(simulator, 8, progress=False)
    with pytest.warns(FailedRunsWarning, match="1 of 8"):
        assert campaign(journal=tmp_path / "j", output=1).run(simulator, 8, progress=False).labels == (
            "y1 > 2",
        )


def test_a_slow_run_holds_up_no_other(tmp_path):
    journal, slow = tmp_path / "j", campaign().ask().seeds[0]

    def simulator(x, seed):
        """The first run ends only once all the others are in the journal."""
        deadline = time.monotonic() + 120
        while seed == slow and Path(journal).read_text().count('"finished"') < 23:
            assert time.monotonic() < deadline
            time.sleep(0.05)
        return x[0] + 0.1 * np.random.default_rng(seed).standard_normal()

    estimate = campaign(journal=journal).run(simulator, 24, n_jobs=2, progress=False)
    assert (estimate.n_runs, estimate.n_failed) == (24, 0)
    assert estimate.probability[0] == pytest.approx(stats.norm.sf(2 / np.sqrt(1.01)), rel=0.3)


def test_in_whole_batches_the_runs_do_not_depend_on_the_workers(capsys):
    alone, together = campaign(), campaign()
    alone.run(lambda x, seed: x[0] + seed / 2**34, 13)
    together.run(lambda x, seed: x[0] + seed / 2**34, 13, n_jobs=2, wait_for_batches=True)
    np.testing.assert_array_equal(alone.runs.X, together.runs.X)
    assert capsys.readouterr().err == ""  # no bar, since this is no terminal


DRIVER = """
import os, subprocess, sys
from uq_stochemu.design import Command, run_design

# The solver tells its id once it has been under way for a while, and is the grandchild of the campaign.
solver = ["sh", "-c", "sleep 600 & sleep 1.5; echo $!. > pid; wait"]


def function(x, seed):
    if sys.argv[1] == "launcher":  # the solver comes after the watchdog's own launcher
        subprocess.call(["sleep", "1"])
    return subprocess.call(solver)


if sys.argv[1] == "launcher":  # as in a Windows virtual environment, the interpreter is its child
    with open("launcher", "w") as file:
        file.write(f'#!/bin/sh\\n"{sys.executable}" "$@"\\nexit $?\\n')
    os.chmod("launcher", 0o755)
    sys.executable = os.path.abspath("launcher")
run_design(Command(solver) if sys.argv[1] == "command" else function, [[0.0]])
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs sh")
@pytest.mark.parametrize("kind", ["command", "function", "launcher"])
def test_a_solver_ends_with_its_campaign_under_default_options(tmp_path, kind):
    pid, driver = tmp_path / "pid", subprocess.Popen([sys.executable, "-c", DRIVER, kind], cwd=tmp_path)
    try:
        wait_for(lambda: pid.exists() and pid.read_text().endswith(".\n"))
    finally:
        driver.kill()
        driver.wait()
    wait_for(lambda: has_ended(int(pid.read_text()[:-2])))
