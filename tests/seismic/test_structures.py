import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import uq_stochemu as se
from tests.seismic.opensees_twin import analyse, steel01, twin_response
from uq_stochemu.design import Collapse, run_design
from uq_stochemu.seismic import (
    ConcreteBuilding,
    ConcreteFrame,
    NonConvergence,
    Oscillator,
    PointSource,
    SeismicSimulator,
    ShearBuilding,
)

DT = 0.01


@pytest.fixture(scope="module")
def strong():
    """Six seconds that take every structure here well past yield."""
    return 4 * PointSource(dt=DT).simulate(magnitude=6.5, distance=5, random_state=1)[0, 1100:1700]


@pytest.fixture
def opensees():
    return pytest.importorskip("openseespy.opensees")


def test_an_elastic_oscillator_follows_the_response_spectrum(strong):
    fine, periods = np.interp(np.arange(2400) / 4, np.arange(600), strong), np.array([0.2, 0.5, 2.0])
    peaks = Oscillator(yield_displacement=10).respond(fine, DT / 4, period=periods)
    spectrum = se.response_spectrum(strong, DT, periods, damping=0.03)
    np.testing.assert_allclose(peaks[:, 0] * (2 * np.pi / periods) ** 2, spectrum, rtol=0.01)


def test_a_plastic_oscillator_under_a_sudden_load_balances_its_energy():
    strength = (2 * np.pi / 0.5) ** 2 * 0.02
    peaks = Oscillator(hardening=0, damping=0).respond(np.full(3000, 0.8 * strength), 0.001)
    np.testing.assert_allclose(peaks, [0.02 / (2 * (1 - 0.8)), strength], rtol=1e-3)


def test_uniform_building_has_the_closed_form_periods():
    rates = 2 * np.sqrt(400 / 2) * np.sin((2 * np.arange(1, 6) - 1) * np.pi / 22)
    np.testing.assert_allclose(ShearBuilding([2] * 5, 400, 0.01).periods(), 2 * np.pi / rates)


def test_oscillator_matches_opensees(opensees, strong, tmp_path):
    stiffness = (2 * np.pi / 0.5) ** 2
    expected = analyse([1.0], steel01, [(0.02 * stiffness, stiffness, 0.3)], 0.03, strong, DT, tmp_path, 8)
    assert expected[0] > 2 * 0.02
    np.testing.assert_allclose(Oscillator().respond(strong, DT), expected, rtol=0.01)


def test_shear_building_matches_opensees(opensees, strong, tmp_path):
    masses, stiffnesses, heights = [90, 80, 80, 60], np.array([9e4, 8e4, 6e4, 4e4]), np.array([4.5, 3, 3, 3])
    storeys = [(1.2 * 0.004 * h * k, 0.8 * k, 0.1) for k, h in zip(stiffnesses, heights, strict=True)]
    expected = analyse(masses, steel01, storeys, 0.04, strong, DT, tmp_path, 8) / [*heights, 1, 1, 1, 1]
    building = ShearBuilding(masses, stiffnesses, 0.004, hardening=0.1, heights=heights, damping=0.04)
    assert expected[:4].max() > 0.01
    peaks = building.respond(strong, DT, stiffness_factor=0.8, strength_factor=1.2)
    np.testing.assert_allclose(peaks, expected, rtol=0.02)


def test_concrete_building_matches_opensees(opensees, strong, tmp_path):
    building, parameters = ConcreteBuilding(), {"concrete_strength_2": 20.0, "yield_stress": 450.0}
    peaks = building.respond(strong, DT, **parameters)
    assert peaks[:3].max() > 0.012
    np.testing.assert_allclose(
        peaks, twin_response(building, strong, DT, tmp_path, 8, **parameters), rtol=0.02
    )
    same_scheme = twin_response(building, strong, DT, tmp_path, 2, explicit=True, **parameters)
    np.testing.assert_allclose(peaks, same_scheme, rtol=1e-3)


@given(st.integers(0, 1000), st.floats(0.1, 10))
def test_response_scales_with_strength_and_ignores_the_batch(seed, gain):
    rng = np.random.default_rng(seed)
    ground, stiffer = 5 * rng.standard_normal((70, 100)), rng.uniform(0.2, 5, 70)
    building = ShearBuilding([1, 1], 900, [[0.0005, 0.002]], [[0.5, 0.1]])
    batch = building.respond(ground, DT, stiffness_factor=stiffer)
    alone = building.respond(-gain * ground[-1], DT, stiffness_factor=stiffer[-1], strength_factor=gain)
    np.testing.assert_allclose(alone, gain * batch[-1], rtol=1e-8)


def test_frame_has_the_published_period_and_its_stand_in_follows_it(opensees):
    building, soft = ConcreteBuilding(), {f"concrete_strain_{k}": 0.003 for k in (1, 2, 3)}
    for frame in (ConcreteFrame(), ConcreteFrame(bays=1)):
        assert frame.periods()[0] == pytest.approx(0.57, abs=0.01)
        assert frame.periods(**soft)[0] == pytest.approx(building.periods(**soft)[0], rel=0.03)


def test_frame_is_linear_when_shaken_gently_and_softens_when_shaken_hard(opensees, strong):
    frame = ConcreteFrame(bays=1)
    gentle, doubled, hard = (frame.respond(gain * strong, DT) / gain for gain in (0.002, 0.004, 1))
    np.testing.assert_allclose(doubled, gentle, rtol=0.03)
    np.testing.assert_array_equal(frame.respond(0.002 * strong, DT) / 0.002, gentle)
    # A roof moves about 1.3 times as far as the first mode's oscillator, and peak drifts add up to more.
    period = frame.periods()[0]
    spectral = se.response_spectrum(strong, DT, period) * (period / (2 * np.pi)) ** 2
    assert 1.1 < gentle[:3] @ [4.0, 3.6, 3.6] / spectral < 1.5
    assert hard[5] < 0.7 * gentle[5]
    np.testing.assert_allclose(hard[:3].mean(), ConcreteBuilding().respond(strong, DT)[:3].mean(), rtol=0.4)


def test_frame_tells_collapse_from_non_convergence(opensees, strong):
    with pytest.raises(Collapse, match=r"drift ratio passed 0\.1") as caught:
        ConcreteFrame(bays=1).respond(np.full(300, 6.0), DT)
    assert not isinstance(caught.value, NonConvergence)
    with pytest.raises(NonConvergence, match="did not converge"):
        ConcreteFrame(bays=1, max_iterations=1).respond(strong, DT)
    assert opensees.getNodeTags() == []


def test_a_campaign_keeps_the_reason_of_a_non_convergence(opensees):
    frame = ConcreteFrame(bays=1, max_iterations=1)
    simulator = SeismicSimulator(PointSource(dt=DT), frame, ["magnitude"], {"distance": 10})
    runs = run_design(simulator, [[6.0]], progress=False)
    assert runs.collapsed.all()
    assert "did not converge" in runs.messages[0]
    with pytest.raises(NonConvergence):
        simulator.run([[6.0]])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ConcreteBuilding().respond([0, 1], DT, yield_stress=550e3), r"yield_stress .*\[100, 2000\]"),
        (lambda: ConcreteBuilding().respond([0, 1], DT, damping=5), "damping must be"),
        (lambda: Oscillator().respond([0, 1], DT, mass=5), "no variable 'mass'"),
        (lambda: Oscillator().respond([[0, 1]] * 3, DT, period=[1, 2]), "one value or 3"),
        (lambda: Oscillator(period=-1), "period must be"),
        (lambda: ShearBuilding([1, 1], [1, 1, 1], 0.01), "stiffnesses must be one value or"),
        (lambda: ShearBuilding([1], 1, [[0.02, 0.01]]), "must grow"),
        (lambda: ShearBuilding([1], 1e15, 0.01).respond([0, 1], DT), "Check the units"),
        (lambda: ConcreteFrame(bays=0), "bays must be"),
    ],
)
def test_bad_structures_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
