"""An external program as a simulator."""

import json
import os
import re
import shutil
import subprocess
import tempfile
from collections.abc import Sequence
from typing import IO, Any

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.design.campaigns.outcome import Collapse, collapse_flags, yes_or_no

_FIELD = re.compile(r"\{\{|\}\}|\{([^{}]*)\}")
_POSITION = re.compile(r"x([1-9][0-9]{0,5})")
_NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)([ed][-+]?\d+)?|nan|inf|infinity)", re.IGNORECASE | re.ASCII)
_COLLAPSE = re.compile(r"collapsed?\s*($|(?P<sign>[:=])\s*(?P<cause>.*))", re.IGNORECASE)
_TAIL_BYTES = 2**20


class Command:
    """A simulator that starts a program, without a shell, and reads the last line that it prints.

    In `arguments`, `{seed}` stands for the run's seed, `{x1}`, `{x2}`, ... or the names in `input_names` for
    single inputs, and an argument `{inputs}` for all of them; `{{` and `}}` give braces. Without any of
    these, the inputs and then the seed are appended. The program runs in `folder` (default: the current one).

    The last line holds numbers separated by spaces, a JSON list or object of numbers, or the word
    "collapsed". Anything else, or a non-zero exit code, is a failed run. A last line such as
    "collapsed: no" is passed over. In a JSON object, "collapsed": true or false is a flag and no output.
    """

    def __init__(
        self,
        arguments: Sequence[str | os.PathLike[str]],
        *,
        input_names: Sequence[str] | None = None,
        folder: str | os.PathLike[str] | None = None,
    ) -> None:
        if isinstance(arguments, str | bytes | os.PathLike) or not len(arguments):
            raise TypeError(
                f'arguments must be a list such as ["solver", "{{inputs}}", "{{seed}}"]; got {arguments!r}. '
                "No shell is used, so one string is not split."
            )
        self.arguments = [str(argument) for argument in arguments]
        self.input_names = list(input_names or [])
        self.folder = os.path.abspath(folder or ".")
        if not os.path.isdir(self.folder):
            raise FileNotFoundError(f"The command's folder {self.folder} does not exist.")
        if {"seed", "inputs"} & set(self.input_names):
            raise ValueError('"seed" and "inputs" are reserved; give those inputs other input_names.')
        fields = {m[1] for argument in self.arguments for m in _FIELD.finditer(argument) if m[1] is not None}
        self._columns = {field: self._column(field) for field in fields - {"seed", "inputs"}}
        if any("{inputs}" in a.replace("{{", "") and a != "{inputs}" for a in self.arguments):
            raise ValueError("{inputs} becomes one argument for each input, so it must stand alone.")
        if not fields:
            self.arguments += ["{inputs}", "{seed}"]

    def _column(self, field: str) -> int:
        if field in self.input_names:
            return self.input_names.index(field)
        if position := _POSITION.fullmatch(field):
            return int(position[1]) - 1
        known = ", ".join(f"{{{name}}}" for name in ["seed", "inputs", *(self.input_names or ["x1", "x2"])])
        raise ValueError(
            f"The command holds the unknown field {{{field}}}. Use {known}, or double the braces."
        )

    def __repr__(self) -> str:
        return f"Command({self.arguments!r})"

    @property
    def journal_name(self) -> str:
        return repr(self)

    def __call__(self, x: Array, seed: int) -> Any:
        has_levels = isinstance(x, np.ndarray) and x.dtype.kind == "O"
        arguments = self._fill(list(map(str, x if has_levels else np.asarray(x, dtype=float).tolist())), seed)
        if not os.path.dirname(arguments[0]):
            arguments[0] = shutil.which(arguments[0]) or arguments[0]
        else:  # Windows would look for a relative program outside `folder`
            arguments[0] = os.path.join(self.folder, arguments[0])
        # Files, not pipes: a talkative solver must not fill the memory.
        with tempfile.TemporaryFile() as output, tempfile.TemporaryFile() as errors:
            code = subprocess.call(
                arguments, stdin=subprocess.DEVNULL, stdout=output, stderr=errors, cwd=self.folder
            )
            printed, complaint = _tail(output), _tail(errors)[-500:]
        before, _, line = (part.strip() for part in printed.rpartition("\n"))
        if _denies_collapse(line):
            line = before.rpartition("\n")[2].strip()
        if (cause := _collapse_cause(line)) is not None:
            raise Collapse(cause)
        if code != 0:
            raise RuntimeError(f"the command ended with exit code {code}: {complaint or line[-500:]}")
        return parse_result(line)

    def _fill(self, values: list[str], seed: int) -> list[str]:
        used = set(self._columns.values())
        missing = set() if "{inputs}" in self.arguments else set(range(len(values))) - used
        if missing or max(used, default=0) >= len(values):
            raise ValueError(
                f"the command's fields {sorted(self._columns)} do not match {len(values)} inputs"
            )
        texts = {"seed": str(seed)} | {field: values[column] for field, column in self._columns.items()}
        filled = []
        for argument in self.arguments:
            if argument == "{inputs}":
                filled += values
            else:
                filled.append(_FIELD.sub(lambda m: m[0][0] if m[1] is None else texts[m[1]], argument))
        return filled


def _tail(file: IO[bytes]) -> str:
    start = max(0, file.seek(0, os.SEEK_END) - _TAIL_BYTES)
    file.seek(start)
    text = file.read().decode("utf-8-sig", errors="replace").replace("\r", "\n").strip()
    return f"...{text}" if start else text  # the mark keeps a line that was cut from being read as numbers


def _denies_collapse(line: str) -> bool:
    """Whether the line says that the run did not collapse, and nothing else."""
    if entries := _json_object(line):
        return collapse_flags(entries) == dict.fromkeys(entries, False)
    match = _COLLAPSE.fullmatch(line)
    return match is not None and _answer(match) is False


def _collapse_cause(line: str) -> str | None:
    """The cause, which may be empty, if the line reports a collapse."""
    if entries := _json_object(line):
        return "" if any(collapse_flags(entries).values()) else None
    match = _COLLAPSE.fullmatch(line)
    if match is None or _answer(match) is False or (match["sign"] == "=" and not _answer(match)):
        return None
    return match["cause"] or ""


def _answer(match: re.Match[str]) -> bool | None:
    return yes_or_no(re.sub(r"^[^\w-]|\W$", "", match["cause"] or ""))


def _json_object(line: str) -> dict[str, Any]:
    try:
        return dict(json.loads(line)) if line.startswith("{") else {}
    except (ValueError, RecursionError):
        return {}


def parse_result(line: str) -> Any:
    """The numbers on a program's last line. "1,5" could be one number or two, so commas need a space."""
    words = re.split(r"\s*;\s*|,?\s+", line)
    if all(_NUMBER.fullmatch(word) for word in words):
        return [float(word.lower().replace("d", "e")) for word in words]
    if line.startswith(("[", "{")):
        try:
            return json.loads(line)
        except (ValueError, RecursionError):
            pass
    raise ValueError(
        f"the last line printed was {line!r:.200}; it must hold numbers with decimal points and spaces "
        'between them, JSON, or "collapsed"'
    )
