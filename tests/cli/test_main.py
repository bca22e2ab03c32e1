import json
import subprocess
import sys
import warnings
from argparse import Namespace

import numpy as np
import pytest

from tests.cli.running import command, error
from uq_stochemu import __version__
from uq_stochemu.cli import demo, output
from uq_stochemu.cli.main import COMMANDS

HELP_OF_EVERY_COMMAND = """
import contextlib, sys
from uq_stochemu.cli.main import COMMANDS, main
for words in [[], *([name] for name in COMMANDS)]:
    with contextlib.suppress(SystemExit):
        main([*words, "--help"])
    assert "numpy" not in sys.modules, words
"""


def test_help_of_every_command_works_without_numpy():
    run = subprocess.run([sys.executable, "-c", HELP_OF_EVERY_COMMAND], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    assert all(f"usage: uq-stochemu {name} " in run.stdout for name in COMMANDS)


def test_python_dash_m_passes_the_status_on():
    run = subprocess.run([sys.executable, "-m", "uq_stochemu", "fit"], capture_output=True, text=True)
    assert (run.returncode, run.stdout, run.stderr.count("\n")) == (2, "", 1)


def test_usage():
    assert command("--version").out == f"uq-stochemu {__version__}\n"
    assert command("").status == 2
    assert "invalid choice: 'fitt'" in error("fitt")
    assert "whole number" in error("demo --runs 2.5")


@pytest.mark.parametrize(
    ("failure", "status", "message"),
    [
        (KeyboardInterrupt(), 130, "error: interrupted.\n"),
        (OSError(28, "No space left on device"), 1, "error: No space left on device.\n"),
        (MemoryError(), 1, "error: out of memory"),
        (ValueError("Column '\x1b[2J' is odd."), 1, "error: Column '?[2J' is odd.\n"),
        (KeyError("x"), 1, "error: unexpected KeyError"),
    ],
)
def test_any_failure_is_one_message(monkeypatch, failure, status, message):
    def fail(arguments):
        raise failure

    monkeypatch.setattr(demo, "run", fail)
    outcome = command("demo")
    assert (outcome.status, outcome.out) == (status, "")
    assert outcome.err.startswith(message)


def test_json_is_strict_and_warnings_come_once(monkeypatch):
    def run(arguments):
        for _ in range(2):
            warnings.warn("Careful.", stacklevel=1)
        return output.Result({"values": np.array([1.5, np.inf]), "count": np.int64(2)}, "text")

    monkeypatch.setattr(demo, "run", run)
    outcome = command("--json demo")
    assert json.loads(outcome.out) == {"warnings": ["Careful."], "values": [1.5, None], "count": 2}
    assert outcome.err == "warning: Careful.\n"


@pytest.mark.parametrize(
    ("terminal", "quiet", "shown"), [(True, False, True), (True, True, False), (False, False, False)]
)
def test_progress_goes_to_a_terminal_only(monkeypatch, capsys, terminal, quiet, shown):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    monkeypatch.setattr(output, "_SECONDS_BEFORE_A_BAR", 0)
    with output.working(Namespace(quiet=quiet), "Fitting"):
        pass
    assert ("Fitting ..." in capsys.readouterr().err) == shown
