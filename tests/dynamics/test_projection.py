import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import uq_stochemu as se
from tests.dynamics.responses import LATTICES, coverage, evenly, lattice, rms_db
from uq_stochemu.dynamics import Damping, FRFEmulator, LinearSystem, adaptive_sweep, projection
from uq_stochemu.validation import diagnose

SWEEP, SHAPE = np.linspace(0.002, 0.2, 240), (14, 10)
LINES = SWEEP[evenly(30, SWEEP.size)]


@pytest.mark.parametrize("kind", [kind for kind in LATTICES if kind != "undamped"])
def test_vectors_beat_values_and_the_band_holds(kind):
    system = lattice(kind, shape=SHAPE)
    truth, emulator = system.solve(SWEEP), FRFEmulator().fit_system(system, LINES)
    from_values = FRFEmulator(noise="none").fit(LINES, system.solve(LINES))
    assert emulator.projected_ and emulator.exact_ and not from_values.projected_
    assert rms_db(emulator.predict(SWEEP), truth) < 0.5 * rms_db(from_values.predict(SWEEP), truth)
    assert coverage(emulator, SWEEP, truth) > 0.9
    np.testing.assert_allclose(emulator.predict(LINES), system.solve(LINES), rtol=1e-7)


@pytest.mark.parametrize("quantity", ["displacement", "velocity", "acceleration"])
@pytest.mark.parametrize("kind", LATTICES)
def test_shapes_that_span_the_system_make_it_exact(kind, quantity):
    system = lattice(kind, shape=(4, 3), quantity=quantity)
    emulator = FRFEmulator().fit_system(system, np.linspace(0.002, 0.5, 16))
    assert emulator.projected_
    np.testing.assert_allclose(emulator.predict(2 * SWEEP), system.solve(2 * SWEEP), rtol=1e-5)


@pytest.mark.parametrize("quantity", ["displacement", "acceleration"])
@pytest.mark.parametrize("ratio", [0.0, 0.02])
def test_resonances_match_the_closed_form(ratio, quantity):
    omega = 2 * np.pi * np.array([3.0, 7.0, 11.0, 19.0, 23.0])
    matrices = np.eye(5), np.diag(omega**2), np.diag(2 * ratio * omega)
    system = LinearSystem(*matrices, force=np.ones(5), quantity=quantity)
    emulator = FRFEmulator().fit_system(system, np.linspace(0, 26, 6))
    assert emulator.predict([1.0]).shape == (1,)
    np.testing.assert_allclose(2 * np.pi * emulator.resonances().frequencies, omega, rtol=1e-8)
    np.testing.assert_allclose(emulator.resonances().damping_ratios, ratio, atol=1e-8)


@pytest.mark.parametrize("kind", ["hysteretic", "mixed", "gyroscopic"])
def test_held_out_errors_equal_those_of_projecting_again(kind):
    system, lines = lattice(kind, shape=SHAPE, quantity="velocity"), LINES[::3]
    response, motions = system._solve(lines, None, True)
    errors = projection._project(system, lines, motions, np.ones(3))[1]
    for line, omega in enumerate(2 * np.pi * lines):
        others = np.delete(motions, line, axis=0)
        basis = np.linalg.qr(np.vstack([others.real, others.imag]).T)[0]
        dynamic = system.stiffness - omega**2 * system.mass
        dynamic += sum(term.factor(omega) * term.matrix for term in system.damping)
        motion = basis @ np.linalg.solve(basis.T @ dynamic @ basis, basis.T @ system.force)
        expected = 1j * omega * system.outputs @ motion - response[line]
        np.testing.assert_allclose(errors[line], expected, rtol=1e-5)


@settings(max_examples=5)
@given(seed=st.integers(0, 99), stretch=st.sampled_from([1e-3, 1e5]), exponent=st.integers(-12, 12))
def test_units_order_and_repeats_do_not_matter(seed, stretch, exponent):
    system, generator = lattice("viscous", shape=SHAPE), np.random.default_rng(seed)
    units = sparse.diags(10 ** generator.uniform(-3, 3, system.n_dofs))
    parts = system.mass / stretch**2, system.stiffness, system.damping[0].matrix / stretch
    other = LinearSystem(
        *(10.0**exponent * units @ part @ units for part in parts),
        force=10.0**exponent * units @ system.force,
        outputs=system.outputs @ units,
    )
    emulator = FRFEmulator().fit_system(other, stretch * generator.permutation(np.r_[LINES, LINES[:3]]))
    expected = FRFEmulator().fit_system(system, LINES).predict(SWEEP)
    np.testing.assert_allclose(emulator.predict(stretch * SWEEP), expected, rtol=1e-4)


def test_a_damping_kernel_leaves_the_values_alone_to_fit():
    plain = lattice("viscous", shape=(4, 3))
    damping = Damping(plain.damping[0].matrix, kernel=lambda omega: (1j * omega) ** -0.3)
    system = LinearSystem(plain.mass, plain.stiffness, damping, force=0)
    for emulator in (FRFEmulator().fit_system(system, LINES), adaptive_sweep(system, SWEEP).emulator):
        assert not emulator.projected_
        assert rms_db(emulator.predict(SWEEP), system.solve(SWEEP)) < 0.1


@pytest.mark.parametrize(("limit", "size"), [("MOST_STATES", 80), ("MOST_STORED_VALUES", 20 * 140)])
def test_past_a_limit_the_values_alone_are_fitted(limit, size, monkeypatch):
    monkeypatch.setattr(projection, limit, size)
    system = lattice("viscous", shape=SHAPE)
    assert [FRFEmulator().fit_system(system, LINES[:n]).projected_ for n in (20, 21)] == [True, False]
    emulator = adaptive_sweep(system, SWEEP).emulator
    assert not emulator.projected_ and rms_db(emulator.predict(SWEEP), system.solve(SWEEP)) < 0.5


def test_a_sweep_of_a_system_needs_fewer_solves_than_one_of_its_values():
    system = lattice("viscous", shape=SHAPE, outputs=5)
    projected, from_values = adaptive_sweep(system, SWEEP), adaptive_sweep(system.solve, SWEEP)
    assert projected.converged and projected.n_solves < from_values.n_solves
    assert rms_db(projected.emulator.predict(SWEEP), system.solve(SWEEP)) < 0.5


def test_parallel_solves_are_reported_saved_and_diagnosed(tmp_path):
    system, seen = lattice("hysteretic", shape=SHAPE, quantity="velocity"), []
    emulator = FRFEmulator().fit_system(system, LINES, n_jobs=2, callback=lambda *solves: seen.extend(solves))
    np.testing.assert_array_equal(seen[1], system.solve(seen[0]))
    se.save(emulator, tmp_path / "frf.uqse")
    loaded, rest = se.load(tmp_path / "frf.uqse"), np.setdiff1d(SWEEP, LINES)[::5]
    assert loaded.projected_
    np.testing.assert_array_equal(
        loaded.predict(SWEEP), FRFEmulator().fit_system(system, LINES).predict(SWEEP)
    )
    assert 0.01 < np.abs(diagnose(loaded, rest, system.solve(rest), 1).standardized_errors).max() < 5


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda system: FRFEmulator().fit_system(LINES, system), "LinearSystem first"),
        (lambda system: FRFEmulator().fit(LINES, system), "call fit_system"),
        (lambda system: FRFEmulator().fit_system(system, []), "at least 6 distinct"),
        (lambda system: FRFEmulator().fit_system(system, np.arange(20_001)), "past the limits"),
        (lambda system: FRFEmulator(noise="estimate").fit_system(system, LINES), "exact"),
    ],
)
def test_mistakes_are_explained(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call(lattice("viscous", shape=(4, 3)))
