"""Every family of the registry is a native program in a study, and any other still works in Python."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import ndtr

ot = pytest.importorskip("openturns")

from tests.plugins import handmade_emulators, handmade_families, host_problem  # noqa: E402
from tests.plugins.openturns_methods import load, open_study  # noqa: E402
from uq_stochemu.emulators.families import REGISTRY  # noqa: E402
from uq_stochemu_openturns import EmulatorResult, HeteroscedasticGPAlgorithm, save_study  # noqa: E402
from uq_stochemu_openturns.study import one_point  # noqa: E402

pytestmark = pytest.mark.filterwarnings("ignore::uq_stochemu.emulators.ExtrapolationWarning")
MODELS = handmade_families.nestings() | {
    f"{name} {how}": handmade_families.model(name, placement)
    for name, family in REGISTRY.items()
    for how, placement in zip(("plain", "moved"), handmade_families.placements(family), strict=True)
}


def holding(model, log_output=False):
    emulator = handmade_emulators.holding(model)
    emulator.log_output = log_output
    return emulator


@pytest.mark.parametrize("kind", MODELS)
def test_a_study_and_a_call_at_one_point_give_the_law(kind, tmp_path, monkeypatch):
    model, path = MODELS[kind], tmp_path / "study.xml"
    emulator = holding(model, kind.startswith("log "))
    save_study(emulator, path, scatter="aleatoric")
    assert b"Python" not in path.read_bytes()
    study, stored = open_study(path), {label: ot.Function() for label in ("random_response", "mean")}
    study.load()
    for label, function in stored.items():
        study.fillObject(label, function)
    X, u = host_problem.points_for(emulator, 40), np.linspace(-6, 6, 40)
    points, law = host_problem.with_u(emulator, X, u), model.law(X, epistemic=False)
    expected = emulator.scale_.to_units(law.at_score(u))
    np.testing.assert_allclose(np.array(stored["random_response"](points))[:, 0], expected, 1e-8, 1e-10)
    logs = np.log(np.arange(1.0, 100.0))[:, None]
    mean = np.sum(logs * np.exp(law.log_mass(logs)), axis=0) if kind == "log of counts" else law.moments()[0]
    np.testing.assert_allclose(np.array(stored["mean"](X))[:, 0], mean, atol=0.01)

    monkeypatch.setattr(one_point, "CALLS_BEFORE", 1)
    quick = EmulatorResult(emulator).getRandomResponse(output=0)._evaluation.shortcut
    expected = emulator.scale_.to_units(model.law(X).at_score(u))
    np.testing.assert_allclose(
        [quick(tuple(each))[0] for each in points[:, :3].tolist()], expected, 1e-7, 1e-9
    )


@pytest.mark.parametrize("name", REGISTRY)
def test_by_default_a_study_holds_the_joint_error_of_the_parameters(name, tmp_path):
    model, path = MODELS[f"{name} moved"], tmp_path / "study.xml"
    save_study(emulator := holding(model), path)
    header = dict(line.split("=", 1) for line in load(path, "uq_stochemu", ot.Description))
    assert float(header["error/0/probability"]) < 0.1
    X, u = host_problem.points_for(emulator, 60), np.linspace(-3.5, 3.5, 60)
    runs = np.array(load(path, "random_response")(host_problem.with_u(emulator, X, u)))[:, 0]
    assert np.all((model.law(X).at_score(u - 0.1) <= runs) & (runs <= model.law(X).at_score(u + 0.1)))


def test_counts_come_back_whole_from_their_logarithms(tmp_path, monkeypatch):
    """exp(ln 3) exceeds 3, and would count as passing that threshold."""
    monkeypatch.setattr(one_point, "CALLS_BEFORE", 1)
    emulator = holding(MODELS["log of counts"], log_output=True)
    save_study(emulator, path := tmp_path / "study.xml")
    points = host_problem.with_u(emulator, host_problem.points_for(emulator, 40), np.linspace(-3, 4, 40))
    g = EmulatorResult(emulator).getRandomResponse()
    for runs in (g(points), [g(point) for point in points], load(path, "random_response")(points)):
        assert {3, 5, 9} < set(np.array(runs)[:, 0]) < set(range(1, 100))


def test_a_family_without_formulas_works_in_python_and_is_refused_by_name(tmp_path, monkeypatch):
    monkeypatch.setitem(REGISTRY, "mine", replace(REGISTRY["gumbel"], name="mine"))
    monkeypatch.setattr(one_point, "CALLS_BEFORE", 1)
    emulator = holding(handmade_families.model("mine"))
    point = emulator.X_train_.mean(axis=0)
    quantile = emulator.predict_distribution(point[None]).quantile(ndtr(2.0))[0, 0]
    assert EmulatorResult(emulator).getRandomResponse(output=0)([*point, 2.0])[0] == pytest.approx(quantile)
    with pytest.raises(TypeError, match=r"the family 'mine', so no study was written"):
        save_study(emulator, tmp_path / "study.xml")
    assert not list(tmp_path.iterdir())

    pytest.importorskip("UQpy")
    from uq_stochemu_uqpy import run_model

    assert run_model(emulator, output=0, samples=[[*point, 2.0]]).qoi_list[0] == pytest.approx(quantile)


def test_a_named_family_and_a_support_pass_through_both_hosts():
    pytest.importorskip("UQpy")
    from UQpy.utilities import RBF
    from UQpy.utilities.MinimizeOptimizer import MinimizeOptimizer

    from uq_stochemu_uqpy import HeteroscedasticGP

    generator, options = np.random.default_rng(0), {"shape": "beta", "support": (2.0, 5.0)}
    X = generator.random((60, 1))
    y = 2 + 3 * generator.beta(2 + 4 * X, 3)
    model, basis = ot.MaternModel([1.0], 2.5), ot.ConstantBasisFactory(1).build()
    for emulator in (
        HeteroscedasticGPAlgorithm(X, y, **options).getResult().getEmulator(),
        HeteroscedasticGPAlgorithm(X, y, model, basis, **options).getResult().getEmulator(),
        HeteroscedasticGP(**options).fit(X, y),
        HeteroscedasticGP(RBF(), [1.0, 1.0], optimizer=MinimizeOptimizer(), **options).fit(X, y),
    ):
        assert {model.name for _, model in emulator.response_models_[0].alternatives} == {"beta"}
        np.testing.assert_allclose(emulator.predict_distribution(X[:1]).quantile([[0], [1]]), [[2], [5]])
