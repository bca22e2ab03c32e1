"""Outside `emulators`, code sees a model of one output and its laws, and nothing behind them."""

import ast
from collections import defaultdict
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
SOURCES = {
    path.relative_to(ROOT).as_posix(): ast.parse(path.read_text(encoding="utf-8"))
    for folder in ("uq_stochemu", "plugins")
    for path in sorted((ROOT / folder).rglob("*.py"))
}
# Besides the engine and the emulators, only what writes a model out has to know how it is built.
MAY_READ_STRUCTURE = (
    "uq_stochemu/gp/",
    "uq_stochemu/emulators/",
    "uq_stochemu/io/models/",
    "plugins/uq_stochemu_openturns/study/",
)
STRUCTURE = {"models_", "fits_", "mean_field", "log_variance_field", "noise_scale", "leading", "form", "gate"}
KINDS = {"NormalModel", "NormalForm", "MeanOf", "LogVarianceOf", "OutputModel", "Regimes", "ModelAverage"}
# Each host's plugin offers the core's classes under their own names.
HOSTED = {"HeteroscedasticGP", "ERSE", "PRSE", "GaussianProcess", "ThresholdWeightedVariance"}


def reaches_inside(node):
    if isinstance(node, ast.Attribute):
        return node.attr in STRUCTURE
    if isinstance(node, ast.ImportFrom):
        return (node.module or "").endswith("models.shaped") or any(name.name in KINDS for name in node.names)
    return False


def is_untyped_emulator(node):
    name = getattr(node, "arg", None) or getattr(getattr(node, "target", None), "id", None)
    annotation = getattr(node, "annotation", None)
    return name == "emulator" and annotation is not None and ast.unparse(annotation) in ("Any", "Any | None")


def places(is_fault, sources):
    return [f"{name}:{node.lineno}" for name in sources for node in ast.walk(SOURCES[name]) if is_fault(node)]


def test_nothing_outside_reaches_into_a_model():
    assert places(reaches_inside, [name for name in SOURCES if not name.startswith(MAY_READ_STRUCTURE)]) == []


def test_no_emulator_is_typed_any():
    assert places(is_untyped_emulator, SOURCES) == []


@pytest.mark.parametrize(
    ("is_fault", "code"),
    [
        (reaches_inside, "emulator.models_[0]"),
        (reaches_inside, "from uq_stochemu.emulators.models.normal import NormalModel"),
        (is_untyped_emulator, "def f(emulator: Any): ..."),
        (is_untyped_emulator, "class A:\n    emulator: Any"),
    ],
)
def test_the_checks_see_a_fault(is_fault, code):
    assert any(map(is_fault, ast.walk(ast.parse(code))))


def test_no_two_classes_share_a_name():
    homes = defaultdict(list)
    for name, tree in SOURCES.items():
        for node in tree.body:
            if isinstance(node, ast.ClassDef) and not (name.startswith("plugins") and node.name in HOSTED):
                homes[node.name].append(name)
    assert {name: files for name, files in homes.items() if len(files) > 1} == {}
