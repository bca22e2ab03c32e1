"""Outside `emulators`, code sees a model of one output and its laws, and nothing behind them."""

import ast
from collections import defaultdict
from graphlib import CycleError, TopologicalSorter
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


def circle_of_imports(trees, depth=None):
    """Among modules, by dotted name, or among what their first `depth` parts name. Every import counts."""
    imports = defaultdict(set)
    for importer, tree in trees.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.ImportFrom):
                names = [node.module, *(f"{node.module}.{each.name}" for each in node.names)]
            else:
                names = [each.name for each in node.names] if isinstance(node, ast.Import) else []
            own, *others = (
                ".".join(name.split(".")[:depth]) for name in [importer, *filter(trees.get, names)]
            )
            imports[own] |= set(others) - {own}
    try:
        TopologicalSorter(imports).prepare()
    except CycleError as error:
        return set(error.args[1])
    return None


@pytest.mark.parametrize("depth", [None, 3], ids=["modules", "subpackages"])
def test_imports_within_emulators_make_no_circle(depth):
    """`lint-imports` leaves out the imports that only annotations need."""
    inside = [name for name in SOURCES if name.startswith("uq_stochemu/emulators/")]
    trees = {name.removesuffix(".py").replace("/", "."): SOURCES[name] for name in inside}
    assert circle_of_imports(trees, depth) is None


def test_a_circle_is_seen_through_functions_annotations_and_subpackages():
    code = {"p.a.x": "def f():\n from p.b import y", "p.b.y": "if TYPE_CHECKING:\n import p.a.z", "p.a.z": ""}
    trees = {name: ast.parse(text) for name, text in code.items()}
    assert (circle_of_imports(trees), circle_of_imports(trees, 2)) == (None, {"p.a", "p.b"})
    assert circle_of_imports(trees | {"p.a.z": ast.parse("from p.a.x import f")}) == set(code)
