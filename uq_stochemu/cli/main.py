"""The `uq-stochemu` command: find the subcommand, run it, and print its result or one error.

A subcommand is the module `cli/<name>.py`, with `add_arguments(parser)` and `run(arguments) -> Result`.
Only the one asked for is imported, and it imports NumPy inside `run`, so that help is immediate.
"""

import argparse
import contextlib
import gc
import os
import re
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import Any, NoReturn

from uq_stochemu import __version__

COMMANDS = {
    "fit": "fit an emulator to a table of runs and save it",
    "predict": "predict the distribution of the response at new inputs, or sample it",
    "risk": "probabilities, return levels and means when the inputs are uncertain",
    "calibrate": "find the posterior of some inputs from observations",
    "optimize": "find the cheapest design whose risk is within its limits",
    "validate": "cross-validate an emulator against simple baselines",
    "export": "write a saved emulator as an OpenTURNS study",
    "design": "write a first table of runs to make",
    "suggest": "read the results so far and choose the next runs",
    "frf": "emulate a frequency response from a few frequencies",
    "motions": "estimate ground motions between recording stations",
    "demo": "fit a built-in random simulator and compare with the known answer",
    "study": "rerun the seismic risk study",
}

# What the library raises for bad input or a failed calculation; anything else is a fault of ours.
_EXPECTED_ERRORS = (ValueError, TypeError, OSError, ImportError, RuntimeError)
_INTERRUPTED, _BROKEN_PIPE = 130, 141


class _Parser(argparse.ArgumentParser):
    """Gives every level of subcommand the common switches, and one-line usage errors."""

    def __init__(self, **options: Any) -> None:
        super().__init__(**{**options, "allow_abbrev": False})
        # Before Python 3.14, argparse takes -1e-3 for an option.
        self._negative_number_matcher = re.compile(r"-\.?\d")
        for switch, purpose in [
            ("--json", "print the result as JSON"),
            ("--quiet", "show no progress bars"),
            ("--debug", "show the traceback of an error"),
        ]:
            self.add_argument(switch, action="store_true", default=argparse.SUPPRESS, help=purpose)

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        """argparse would leave unknown options to the top level, which does not know the right ones."""
        arguments, unknown = super().parse_known_args(args, namespace)
        if unknown:
            from difflib import get_close_matches

            close = get_close_matches(unknown[0].partition("=")[0], self._option_string_actions, 1, 0.75)
            hint = f" Did you mean {close[0]}?" if close else ""
            self.exit(
                2, f"error: unrecognized arguments: {' '.join(unknown)}.{hint} See '{self.prog} --help'.\n"
            )
        return arguments, unknown

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"error: {message}. See '{self.prog} --help'.\n")


def build_parser(command: str | None = None) -> argparse.ArgumentParser:
    """The parser of all commands, holding the options of `command` only."""
    parser = _Parser(
        prog="uq-stochemu",
        description="Emulators of random simulators: the whole response distribution, and risk, "
        "from a few hundred runs.",
        epilog="Start with 'uq-stochemu demo'. 'uq-stochemu COMMAND --help' lists a command's options.",
    )
    parser.add_argument("--version", action="version", version=f"uq-stochemu {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", title="commands")
    for name, summary in COMMANDS.items():
        subparser = commands.add_parser(name, help=summary)
        if name == command:
            module = import_module(f"uq_stochemu.cli.{name}")
            subparser.description = module.__doc__
            subparser.formatter_class = argparse.RawDescriptionHelpFormatter
            module.add_arguments(subparser)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command line and return its exit status."""
    words = [str(word) for word in (sys.argv[1:] if argv is None else argv)]
    parser = build_parser(next((word for word in words if not word.startswith("-")), None))
    arguments = argparse.Namespace(json=False, quiet=False, debug=False)
    try:
        try:
            if parser.parse_args(words, arguments).command is None:
                parser.print_help()
                return 2
        finally:
            _show("", sys.stdout, end="")  # argparse leaves its help unflushed
        return _run(arguments)
    except KeyboardInterrupt:
        message, status = "interrupted.", _INTERRUPTED
    except BrokenPipeError:  # the reader, such as `head`, has gone
        return _BROKEN_PIPE
    except Exception as error:
        if arguments.debug:
            raise
        message, status = _with_options(_explain(error), arguments), 1
        if isinstance(error, OSError):
            _collect_quietly(error)
    with contextlib.suppress(OSError):
        _show(f"error: {message}", sys.stderr)
    return status


def _collect_quietly(error: OSError) -> None:
    """A library's half-written files fail again as they are freed, each with a traceback of its own."""
    hook, sys.unraisablehook = sys.unraisablehook, lambda _: None
    error.__traceback__ = error.__context__ = error.__cause__ = None
    gc.collect()
    sys.unraisablehook = hook


def _run(arguments: argparse.Namespace) -> int:
    from uq_stochemu._support.rows import file_rows, naming_rows
    from uq_stochemu.cli.destinations import guarded
    from uq_stochemu.cli.output import to_json

    messages: list[str] = []

    def show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
        if (text := _with_options(str(message), arguments)) not in messages:
            messages.append(text)
            _show(("\r" if sys.stderr.isatty() else "") + f"warning: {text}", sys.stderr)

    with warnings.catch_warnings(), guarded(arguments), naming_rows(file_rows):
        warnings.simplefilter("always", UserWarning)
        warnings.showwarning = show_warning
        result = import_module(f"uq_stochemu.cli.{arguments.command}").run(arguments)
    _show(to_json({"warnings": messages, **result.data}) if arguments.json else result.text, sys.stdout)
    return int(result.exit_code)


def _explain(error: Exception) -> str:
    if isinstance(error, MemoryError):
        return "out of memory. Use fewer runs, points or samples, or a machine with more memory."
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}." if error.filename else f"{error.strerror}."
    if isinstance(error, _EXPECTED_ERRORS):
        return str(error)
    return f"unexpected {type(error).__name__}: {error}. Run again with --debug and report the traceback."


def _with_options(message: str, arguments: argparse.Namespace) -> str:
    """The library's remedies name Python's keywords; add this command's options of the same names."""
    keywords = {word.rstrip("=") for word in re.findall(r"\b[a-z_]+=|\b[a-z]+_[a-z_]+\b", message)}
    options = ["--" + name.replace("_", "-") for name in vars(arguments) if name in keywords]
    options = [option for option in options if option not in message]
    return f"{message} (On the command line: {', '.join(options)}.)" if options else message


def _show(text: str, stream: Any, end: str = "\n") -> None:
    """Print text that may quote a user's file: no terminal escapes, and no failure on a narrow encoding."""
    text = re.sub(r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f]", "?", text)
    encoding = getattr(stream, "encoding", None) or "utf-8"
    try:
        print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream, end=end, flush=True)
    except OSError as error:  # a closed pipe or a full disk: keep Python from flushing again as it exits
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
        error.filename = "the redirected output"
        raise
