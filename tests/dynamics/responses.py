"""Responses and plate frequencies with known answers, for tests and benchmarks."""

import numpy as np
from numpy.polynomial import legendre
from scipy import sparse
from scipy.linalg import eigh

from uq_stochemu.dynamics import Damping, LinearSystem, examples

SWEEP = np.arange(5.0, 1001.0)


def evenly(count, size=SWEEP.size):
    return np.linspace(0, size - 1, count).round().astype(int)


def complex_noise(generator, shape):
    """With E|noise|² = 1."""
    return (generator.standard_normal(shape) + 1j * generator.standard_normal(shape)) / np.sqrt(2)


def modal_sum(frequencies, natural, ratios, residues):
    """Viscously damped real modes; residues are (modes,) or (modes, channels)."""
    f, natural = np.asarray(frequencies)[:, None], np.asarray(natural, float)
    return 1 / (natural**2 - f**2 + 2j * np.asarray(ratios) * natural * f) @ np.asarray(residues)


def random_modes(generator, count, ratio):
    """Arguments of `modal_sum` for modes anywhere in the sweep."""
    natural = np.sort(generator.uniform(30, 1050, count))
    return natural, ratio * np.exp(0.4 * generator.standard_normal(count)), generator.standard_normal(count)


LATTICES = ("viscous", "relaxing", "hysteretic", "mixed", "free", "massless", "gyroscopic", "undamped")


def lattice(kind, seed=0, shape=(24, 14), **options):
    """Random masses on a grid of random springs, a fifth of them with dampers; modes lie below 0.5 Hz."""
    generator, size = np.random.default_rng(seed), shape[0] * shape[1]
    nodes, identity = np.arange(size).reshape(shape), sparse.identity(size, format="csr")
    links = [identity[grid[1:].ravel()] - identity[grid[:-1].ravel()] for grid in (nodes, nodes.T)]
    stretch = sparse.vstack(links + [identity[nodes[0]]] * (kind != "free"))

    def springs(share):
        count = stretch.shape[0]
        rates = generator.uniform(0.5, 1.5, count) * (generator.random(count) < share)
        return stretch.T @ sparse.diags(rates) @ stretch

    masses, stiffness, dampers = generator.uniform(0.5, 1.5, size), springs(1), 0.2 * springs(0.2)
    masses[::3] *= kind != "massless"
    damping = {
        "relaxing": Damping(dampers, relaxation=0.5),
        "hysteretic": Damping(dampers, hysteretic=True),
        "mixed": [
            Damping(dampers / 2),
            Damping(0.05 * springs(0.2), hysteretic=True),
            Damping(0.1 * springs(0.2), relaxation=0.3),
        ],
        "gyroscopic": dampers + 0.05 * (sparse.eye(size, k=1) - sparse.eye(size, k=-1)),
        "undamped": None,
    }.get(kind, dampers)
    points = generator.choice(size, 3, replace=False)
    options = {"force": points[0], "outputs": points} | options
    return LinearSystem(sparse.diags(masses), stiffness, damping, **options)


def rms_db(predicted, actual):
    return float(np.sqrt(np.mean((20 * np.log10(np.abs(predicted / actual))) ** 2)))


def coverage(emulator, frequencies, actual, **options):
    """The share of the magnitudes within the 95% band, at the frequencies that were not fitted."""
    low, high = emulator.predict_distribution(frequencies, **options).magnitude_interval()
    inside = (low <= np.abs(actual)) & (np.abs(actual) <= high)
    return float(inside[~np.isin(frequencies, emulator.frequencies_)].mean())


def plate_theory(count, length=examples.LENGTH, width=examples.WIDTH, terms=(26, 18)):
    """Natural frequencies of Kirchhoff's cantilever plate, by the Ritz method with Legendre polynomials."""
    points, weights = legendre.leggauss(40)

    def integrals(size, side, clamped):
        shapes = [legendre.Legendre.basis(k).integ(2 * clamped, lbnd=-1) for k in range(size)]
        values = [np.array([s.deriv(d)(points) * (2 / side) ** d for s in shapes]) for d in range(3)]
        return [[a * weights @ b.T for b in values] for a in values]

    x, y, nu = integrals(terms[0], length, True), integrals(terms[1], width, False), examples.POISSONS_RATIO
    coupling = np.kron(x[2][0], y[0][2])
    bending = np.kron(x[2][2], y[0][0]) + np.kron(x[0][0], y[2][2]) + nu * (coupling + coupling.T)
    stiffness = examples.RIGIDITY * (bending + 2 * (1 - nu) * np.kron(x[1][1], y[1][1]))
    mass = examples.DENSITY * examples.THICKNESS * np.kron(x[0][0], y[0][0])
    return eigh(mass, stiffness, eigvals_only=True)[::-1][:count] ** -0.5 / (2 * np.pi)
