import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from tests.dynamics.responses import plate_theory
from uq_stochemu.dynamics import Damping, LinearSystem, cantilever_plate, examples, system, three_mass_system

EYE = np.eye(3)


@pytest.mark.parametrize(
    ("damping", "term"),
    [
        ([[0.3]], lambda w: 0.3j * w),
        (Damping([[0.3]], relaxation=2.0), lambda w: 0.3j * w * 2 / (2 + 1j * w)),
        (Damping([[0.3]], hysteretic=True), lambda w: 0.3j),
        (Damping([[0.3]], kernel=lambda w: (1j * w) ** -0.5), lambda w: 0.3 * (1j * w) ** 0.5),
        ([[[0.1]], Damping([[0.2]], hysteretic=True)], lambda w: 0.1j * w + 0.2j),
        (None, lambda w: 0),
    ],
)
@pytest.mark.parametrize(("quantity", "order"), [("displacement", 0), ("velocity", 1), ("acceleration", 2)])
def test_one_mass_matches_the_closed_form(damping, term, quantity, order):
    omega = np.array([0.5, 1.5, 4.0])
    oscillator = LinearSystem([[2.0]], [[5.0]], damping, force=0, quantity=quantity)
    expected = (1j * omega) ** order / (5 - 2 * omega**2 + term(omega))
    np.testing.assert_allclose(oscillator.solve(omega / (2 * np.pi)), expected, rtol=1e-12)


@pytest.mark.parametrize("half_bandwidth", [0, 150], ids=["general", "banded"])
@given(seed=st.integers(0, 999), size=st.integers(2, 25))
def test_unsymmetric_sparse_systems_match_a_dense_solve(half_bandwidth, seed, size):
    generator = np.random.default_rng(seed)
    mass, stiffness, damping = generator.normal(size=(3, size, size)) * (
        generator.random((3, size, size)) < 0.15
    )
    stiffness += 5 * np.eye(size)
    force, outputs = generator.normal(size=size) + 1j, generator.normal(size=(2, size))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(system, "_MAX_HALF_BANDWIDTH", half_bandwidth)
        model = LinearSystem(
            sparse.coo_array(mass), stiffness, sparse.csc_matrix(damping), force=force, outputs=outputs
        )
    expected = outputs @ np.linalg.solve(stiffness - 4 * mass + 2j * damping, force)
    np.testing.assert_allclose(model.solve(1 / np.pi)[0], expected, rtol=1e-8)


def test_three_masses_match_their_symmetric_half():
    rate, omega = np.sqrt(2 - np.sqrt(2)), np.linspace(0, 2.5, 9)
    outer = 2 - omega**2 + 0.8j * omega * rate / (rate + 1j * omega)
    response = three_mass_system().solve(omega / (2 * np.pi))
    np.testing.assert_allclose(response[:, 2], 1 / (outer * (2 - omega**2) - 2))
    natural = 2 * np.pi * three_mass_system().natural_frequencies(3)
    np.testing.assert_allclose(natural**2, [2 - np.sqrt(2), 2, 2 + np.sqrt(2)])


def test_parallel_solves_keep_their_order():
    frequencies, model = [0.3, 0.1, 0.2, 0.0, 0.1], three_mass_system()
    np.testing.assert_array_equal(model.solve(frequencies, n_jobs=2), model.solve(frequencies))


def test_the_ritz_reference_matches_the_square_cantilever():
    parameters = 2 * np.pi * plate_theory(5, 1.0, 1.0, (14, 14))
    parameters *= np.sqrt(examples.DENSITY * examples.THICKNESS / examples.RIGIDITY)
    np.testing.assert_allclose(parameters, [3.471, 8.506, 21.28, 27.20, 30.96], rtol=5e-4)


@pytest.mark.parametrize(("mesh", "dofs", "tolerance"), [((25, 15), 1200, 4e-3), ((50, 30), 4650, 1e-3)])
def test_the_plate_converges_to_plate_theory(mesh, dofs, tolerance):
    plate = cantilever_plate(mesh)
    assert plate.n_dofs == dofs
    np.testing.assert_allclose(
        plate.natural_frequencies(10), plate_theory(10, terms=(16, 12)), rtol=tolerance
    )


def test_the_patch_dissipates_and_covers_only_a_part():
    plate = cantilever_plate((10, 5))
    assert (plate.solve(np.linspace(1, 500, 30))[:, 0].imag < 0).all()
    assert 0.1 < np.mean(plate.damping[0].matrix.diagonal() > 0) < 0.4


def test_a_free_chain_has_a_rigid_body_mode():
    differences = np.diff(np.eye(40), axis=0)
    chain = LinearSystem(np.eye(40), differences.T @ differences, force=0)
    np.testing.assert_allclose(
        chain.natural_frequencies(3), np.sin(np.arange(3) * np.pi / 80) / np.pi, atol=1e-7
    )
    with pytest.raises(ValueError, match="singular at 0 Hz"):
        chain.solve([1.0, 0.0])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: LinearSystem(EYE, np.eye(4), force=0), "stiffness matrix must be 3 x 3"),
        (lambda: LinearSystem(EYE[:2], EYE, force=0), "mass matrix must be square"),
        (lambda: LinearSystem(EYE, np.diag([1, np.nan, 1]), force=0), "nan in row 1, column 1"),
        (lambda: LinearSystem("M.mtx", EYE, force=0), "mass must be a dense or sparse matrix"),
        (lambda: LinearSystem(EYE, EYE, force=3), "from 0 to 2"),
        (lambda: LinearSystem(EYE, EYE, force=[0, 0, 0]), "not all zero"),
        (lambda: LinearSystem(EYE, EYE, force=0, outputs=[0.5]), "whole numbers"),
        (lambda: LinearSystem(EYE, EYE, force=0).solve([-1]), "not negative"),
        (lambda: LinearSystem(EYE, np.triu(EYE + 1), force=0).natural_frequencies(1), "symmetric stiffness"),
        (lambda: Damping(EYE, relaxation=1.0, hysteretic=True), "one of"),
        (lambda: cantilever_plate((1000, 1000)), "at most"),
        (lambda: cantilever_plate(sensors=[(2, 0)]), "between 0 and 1"),
    ],
)
def test_bad_systems_are_explained(make, message):
    with pytest.raises(ValueError, match=message):
        make()
