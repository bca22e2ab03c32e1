"""The public names are those of the API page, and nothing that a release documented goes away.

`python -m tests.test_public_interface` adds the names, arguments and flags that today's manual shows.
"""

import argparse
import dataclasses
import inspect
import re
from functools import cached_property
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from types import FunctionType

import pytest

import uq_stochemu as se
from uq_stochemu.cli.main import COMMANDS

ROOT = Path(__file__).parents[1]
RELEASED = ROOT / "tests" / "fixtures" / "released_interface.txt"
API_PAGE = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
PACKAGES = re.findall(r"^## (\S+)$", API_PAGE, re.MULTILINE)
HOSTS = {"uq_stochemu_uqpy": "UQpy", "uq_stochemu_openturns": "openturns"}
NOT_FOR_USERS = ("architecture.md", "changelog.md")
PAGES = [path for path in (ROOT / "docs").rglob("*.md") if path.name not in NOT_FOR_USERS]
MANUAL = "\n".join(path.read_text(encoding="utf-8") for path in [ROOT / "README.md", *PAGES])
EXAMPLES = "\n".join(path.read_text(encoding="utf-8") for path in (ROOT / "docs" / "examples").glob("*.py"))


def words_in_code(text):
    """The names between backticks, those that head an entry of a docstring, and those with an underscore."""
    code = re.findall(r"```.*?```|`[^`]+`|^ +[\w, ]+:|\w+_\w+", text, re.DOTALL | re.MULTILINE)
    return set(re.findall(r"\w+", " ".join(code)))


SHOWN = words_in_code(MANUAL) | set(re.findall(r"\.(\w+)", EXAMPLES))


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


def is_documented(member, value, owner):
    """By the manual, or by the API page, which has its classes' docstrings and the members that have one."""
    is_on_page = f"::: {owner.__module__}.{owner.__name__}\n" in API_PAGE
    has_docstring = isinstance(value, property | cached_property | FunctionType) and value.__doc__
    in_class_docstring = member in words_in_code(owner.__doc__ or "")
    return member in SHOWN or bool(is_on_page and (has_docstring or in_class_docstring))


def is_made_by_users(thing):
    """A dataclass is a result, whose constructor is ours alone, unless the manual calls it."""
    return not dataclasses.is_dataclass(thing) or re.search(rf"\b{thing.__name__}\(", MANUAL + EXAMPLES)


def interface(package, only_documented=False):
    """For each function, class and member: its arguments."""
    if package == "command":  # the manual refers to --help for every flag
        parsers = {name: argparse.ArgumentParser() for name in COMMANDS}
        for name, parser in parsers.items():
            import_module(f"uq_stochemu.cli.{name}").add_arguments(parser)
        return {f"command:{name}": set(parser._option_string_actions) for name, parser in parsers.items()}
    if package == "uq_stochemu":
        return {f"{package}:{name}": set() for name in se.__all__}
    found = {}
    for name, thing in exported(package).items():
        taken = arguments(thing.__init__ if inspect.isclass(thing) else thing)
        found[f"{package}:{name}"] = taken if not only_documented or is_made_by_users(thing) else set()
        for base in filter(is_ours, reversed(getattr(thing, "__mro__", ()))):
            members = dict.fromkeys(getattr(base, "__dataclass_fields__", ())) | dict(vars(base))
            for member, value in members.items():
                if member.startswith(("_", "set_fit_", "set_predict_", "set_score_")):
                    continue
                key = f"{package}:{name}.{member}"
                if not only_documented or key in found or is_documented(member, value, base):
                    found[key] = arguments(value)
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


def test_only_what_users_are_shown_becomes_a_promise():
    everything, promised = (interface("uq_stochemu.emulators", each) for each in (False, True))
    shown = ["ERSE.check_inputs", "ERSE.models_", "PredictiveDistribution.cdf", "OutputModel.noise_scale"]
    assert {f"uq_stochemu.emulators:{name}" for name in shown} <= promised.keys()
    assert "uq_stochemu.emulators:OutputModel.mean_covariance" in everything.keys() - promised.keys()
    assert "n_iterations" in promised["uq_stochemu.emulators:ERSE"]
    assert (
        everything["uq_stochemu.emulators:OutputModel"] and not promised["uq_stochemu.emulators:OutputModel"]
    )


if __name__ == "__main__":
    entries = released()
    for package in ["uq_stochemu", *PACKAGES, "command"]:
        for name, words in interface(package, only_documented=True).items():
            entries[name] = entries.get(name, set()) | words
    RELEASED.write_text("".join(" ".join([name, *sorted(entries[name])]) + "\n" for name in sorted(entries)))
