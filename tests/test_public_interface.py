"""The public names are those of the API page, and nothing that was released goes away.

`python -m tests.test_public_interface` adds today's names, arguments and flags to the released ones.
"""

import argparse
import inspect
import re
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

import pytest

import uq_stochemu as se
from uq_stochemu.cli.main import COMMANDS

ROOT = Path(__file__).parents[1]
RELEASED = ROOT / "tests" / "fixtures" / "released_interface.txt"
API_PAGE = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
PACKAGES = re.findall(r"^## (\S+)$", API_PAGE, re.MULTILINE)
HOSTS = {"uq_stochemu_uqpy": "UQpy", "uq_stochemu_openturns": "openturns"}


def exported(package):
    if package in HOSTS and not find_spec(HOSTS[package]):
        pytest.skip(f"{HOSTS[package]} is not installed")
    module = import_module(package)
    return {name: getattr(module, name) for name in module.__all__}


def is_ours(thing):
    return (getattr(thing, "__module__", None) or "").startswith("uq_stochemu")


def arguments(function):
    """Those that can be passed by position carry it."""
    if not (inspect.isfunction(function) and is_ours(function)):
        return set()
    return {
        name if each.kind != each.POSITIONAL_OR_KEYWORD else f"{name}@{position}"
        for position, (name, each) in enumerate(inspect.signature(function).parameters.items())
        if name not in ("self", "cls") and not name.startswith("_")
    }


def interface(package):
    """For each function, class and member: its arguments."""
    if package == "command":
        parsers = {name: argparse.ArgumentParser() for name in COMMANDS}
        for name, parser in parsers.items():
            import_module(f"uq_stochemu.cli.{name}").add_arguments(parser)
        return {f"command:{name}": set(parser._option_string_actions) for name, parser in parsers.items()}
    if package == "uq_stochemu":
        return {f"{package}:{name}": set() for name in se.__all__}
    found = {}
    for name, thing in exported(package).items():
        found[f"{package}:{name}"] = arguments(thing.__init__ if inspect.isclass(thing) else thing)
        for base in filter(is_ours, reversed(getattr(thing, "__mro__", ()))):
            members = dict.fromkeys(getattr(base, "__dataclass_fields__", ())) | dict(vars(base))
            for member, value in members.items():
                if not member.startswith(("_", "set_fit_", "set_predict_", "set_score_")):
                    found[f"{package}:{name}.{member}"] = arguments(value)
    return found


def released():
    return {name: set(rest) for name, *rest in map(str.split, RELEASED.read_text().splitlines())}


@pytest.mark.parametrize("package", PACKAGES)
def test_the_api_page_has_every_exported_name(package):
    documented = re.findall(r"^::: (\S+)$", API_PAGE, re.MULTILINE)
    paths = {f"{thing.__module__}.{thing.__name__}" for thing in exported(package).values()}
    assert paths <= set(documented)
    assert {path for path in documented if path.startswith(f"{package}.")} <= paths | {
        f"{thing.__module__}.{thing.__name__}"
        for other in PACKAGES
        if other.startswith(f"{package}.")
        for thing in exported(other).values()
    }


@pytest.mark.parametrize("package", ["uq_stochemu", *PACKAGES, "command"])
def test_released_names_arguments_and_flags_are_still_there(package):
    now = interface(package)
    promised = {name: words for name, words in released().items() if name.startswith(f"{package}:")}
    assert promised
    # An argument that was promised by keyword may gain a position.
    now = {name: words | {word.split("@")[0] for word in words} for name, words in now.items()}
    assert [name for name, words in promised.items() if name not in now or words - now[name]] == []


if __name__ == "__main__":
    entries = released()
    for package in ["uq_stochemu", *PACKAGES, "command"]:
        for name, words in interface(package).items():
            entries[name] = entries.get(name, set()) | words
    RELEASED.write_text("".join(" ".join([name, *sorted(entries[name])]) + "\n" for name in sorted(entries)))
