"""Run the command line inside the test's process."""

import contextlib
import io
import json
import shlex
from typing import NamedTuple

from uq_stochemu.cli.main import main


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


def command(line):
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        try:
            status = main(shlex.split(line))
        except SystemExit as stop:
            status = stop.code
    return Outcome(status, out.getvalue(), err.getvalue())


def result(line):
    """What a command that must succeed prints under --json."""
    outcome = command(f"{line} --json --debug")
    assert outcome.status == 0, outcome.err
    return json.loads(outcome.out)


def error(line):
    """The one message of a command that must fail."""
    outcome = command(line)
    messages = [line for line in outcome.err.splitlines() if not line.startswith("warning: ")]
    assert outcome.status != 0 and outcome.out == ""
    assert len(messages) == 1 and messages[0].startswith("error: ") and "unexpected" not in messages[0]
    return messages[0]
