"""The harmonic response of a damped linear system (DiazDelaO & Adhikari, eqs. 2-5)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.linalg import eigh, lapack
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import eigsh, splu

from uq_stochemu._support.threads import single_blas_thread
from uq_stochemu._support.types import Array
from uq_stochemu.dynamics.checks import check_frequencies

# Beyond these, a general sparse factorisation takes less time or memory than LAPACK's banded one.
_MAX_HALF_BANDWIDTH = 150
_MAX_BAND_ENTRIES = 20_000_000
DERIVATIVES = {"displacement": 0, "velocity": 1, "acceleration": 2}


@dataclass(frozen=True, eq=False)
class Damping:
    """One term of the damping G(ω) in D(ω) = K − ω²M + iωG(ω), with ω in rad/s.

    Args:
        matrix: C, (dofs, dofs), dense or sparse. Alone it is viscous damping: G = C.
        relaxation: a rate λ in rad/s, for an exponential memory: G = C λ / (λ + iω).
        hysteretic: take C as an imaginary stiffness, such as a loss factor times K: G = C / ω.
        kernel: any other dependence on frequency: G = C kernel(ω).
    """

    matrix: Any
    relaxation: float | None = None
    hysteretic: bool = False
    kernel: Callable[[float], complex] | None = None

    def __post_init__(self) -> None:
        if (self.relaxation is not None) + bool(self.hysteretic) + (self.kernel is not None) > 1:
            raise ValueError("Give one of relaxation, hysteretic and kernel; list several terms to add them.")
        if self.relaxation is not None and not 0 < self.relaxation < np.inf:
            raise ValueError(f"relaxation must be a positive rate in rad/s; got {self.relaxation!r}.")

    def factor(self, omega: float) -> complex:
        """The multiplier of the matrix in D(ω)."""
        if self.hysteretic:
            return 1j
        if self.relaxation is not None:
            return 1j * omega * self.relaxation / (self.relaxation + 1j * omega)
        value = 1j * omega * (1.0 if self.kernel is None else complex(self.kernel(omega)))
        if not np.isfinite(value):
            raise ValueError(
                f"The damping kernel is not finite at {omega:g} rad/s. Leave out that frequency."
            )
        return value


class LinearSystem:
    """A simulator of the response Q D(ω)⁻¹ f, where D(ω) = K − ω²M + iωG(ω).

    Args:
        mass, stiffness: M and K, (dofs, dofs), dense or sparse, in consistent units.
        damping: a viscous matrix, a `Damping`, a list of `Damping` terms that add up, or None.
        force: the index (from 0) of the degree of freedom under a unit force, or the vector f, (dofs,).
        outputs: an index, a list of indices, or the matrix Q, (channels, dofs). By default the response is
            read along the force.
        quantity: "displacement", "velocity" or "acceleration".
    """

    def __init__(
        self,
        mass: Any,
        stiffness: Any,
        damping: Any = None,
        *,
        force: Any,
        outputs: Any = None,
        quantity: str = "displacement",
    ) -> None:
        if quantity not in DERIVATIVES:
            raise ValueError(f"quantity must be one of {', '.join(DERIVATIVES)}; got {quantity!r}.")
        self.quantity = quantity
        self.mass = _square_matrix(mass, "mass")
        self.n_dofs: int = self.mass.shape[0]
        self.stiffness = _square_matrix(stiffness, "stiffness", self.n_dofs)
        self.damping = [
            Damping(_square_matrix(t.matrix, "damping", self.n_dofs), t.relaxation, t.hysteretic, t.kernel)
            for t in _damping_terms(damping)
        ]
        self.force = _force_vector(force, self.n_dofs)
        self.outputs = _output_matrix(self.force[None] if outputs is None else outputs, self.n_dofs)
        self._one_channel = outputs is None or (not sparse.issparse(outputs) and np.ndim(outputs) == 0)
        self._solver = _Solver([self.stiffness, self.mass, *(term.matrix for term in self.damping)])

    def solve(self, frequencies: ArrayLike, n_jobs: int | None = None) -> Array:
        """The complex response at `frequencies` in Hz, solved in `n_jobs` processes (-1: one per core).

        The shape is (frequencies, channels), or (frequencies,) if `outputs` was one index or left out.
        """
        return self._solve(check_frequencies(frequencies), n_jobs, keep_motions=False)[0]

    def natural_frequencies(self, count: int) -> Array:
        """The lowest `count` undamped natural frequencies in Hz, for symmetric M and K."""
        if not 1 <= count <= self.n_dofs:
            raise ValueError(f"count must lie between 1 and {self.n_dofs}; got {count}.")
        stiffness, mass = self.stiffness.real, self.mass.real
        for name, matrix in (("stiffness", stiffness), ("mass", mass)):
            if abs(matrix - matrix.T).max() > 1e-6 * abs(matrix).max():
                raise ValueError(f"Natural frequencies need a symmetric {name} matrix, and this one is not.")
        with single_blas_thread():
            if 4 * count > self.n_dofs:
                squares = eigh(stiffness.toarray(), mass.toarray(), eigvals_only=True)[:count]
            else:
                # A shift below zero keeps the factorisation regular when there are rigid-body modes.
                shift = -1e-8 * stiffness.diagonal().sum() / mass.diagonal().sum()
                start = np.random.default_rng(0).standard_normal(self.n_dofs)
                squares = eigsh(stiffness, count, mass, sigma=shift, v0=start, return_eigenvectors=False)
        return np.sqrt(np.sort(squares).clip(0)) / (2 * np.pi)

    def _solve(self, frequencies: Array, n_jobs: int | None, keep_motions: bool) -> tuple[Array, Array]:
        """The response, and the displacements if they are kept, (frequencies, dofs or 0)."""
        if n_jobs in (None, 1) or frequencies.size < 2:
            response, motions = self._solve_each(frequencies, keep_motions)
        else:
            from joblib import Parallel, delayed, effective_n_jobs

            shares = np.array_split(frequencies, min(effective_n_jobs(n_jobs), frequencies.size))
            solved = Parallel(n_jobs)(delayed(self._solve_each)(share, keep_motions) for share in shares)
            response, motions = (np.vstack(part) for part in zip(*solved, strict=True))
        return response[:, 0] if self._one_channel else response, motions

    @single_blas_thread()
    def _solve_each(self, frequencies: Array, keep_motions: bool) -> tuple[Array, Array]:
        response = np.empty((frequencies.size, self.outputs.shape[0]), complex)
        motions = np.empty((frequencies.size, self.n_dofs * keep_motions), complex)
        for row, frequency in enumerate(frequencies):
            omega = 2 * np.pi * frequency
            factors = [1.0, -(omega**2), *(term.factor(omega) for term in self.damping)]
            motion = self._solver.solve(np.array(factors, complex), self.force)
            if motion is None:
                raise ValueError(
                    f"The dynamic stiffness is singular at {frequency:g} Hz: an undamped resonance, a "
                    "rigid-body mode or an unconnected degree of freedom. Leave out this frequency, or add "
                    "damping or supports."
                )
            response[row] = (1j * omega) ** DERIVATIVES[self.quantity] * (self.outputs @ motion)
            if keep_motions:
                motions[row] = motion
        return response, motions


class _Solver:
    """Solves (Σ factor × matrix) x = b. The common pattern and its ordering are worked out once."""

    def __init__(self, matrices: list[Any]) -> None:
        pattern = sparse.csr_matrix(sum(abs(matrix) + abs(matrix.T) for matrix in matrices))
        size = pattern.shape[0]
        if pattern.nnz == 0:
            raise ValueError("The mass and stiffness matrices hold only zeros.")
        rows, columns = pattern.nonzero()
        orders = [np.arange(size), reverse_cuthill_mckee(pattern, symmetric_mode=True)]
        places = [np.argsort(order) for order in orders]
        widths = [int(np.abs(place[rows] - place[columns]).max()) for place in places]
        best = int(np.argmin(widths))
        self.order, self.place, self.width = orders[best], places[best], widths[best]
        self.values = np.array([np.asarray(matrix[rows, columns]).ravel() for matrix in matrices], complex)
        self.rows, self.columns = self.place[rows], self.place[columns]
        self.banded = self.width <= _MAX_HALF_BANDWIDTH and 3 * self.width * size <= _MAX_BAND_ENTRIES

    def solve(self, factors: Array, load: Array) -> Array | None:
        """The solution, or None if the matrix is singular."""
        entries, size, width = factors @ self.values, load.size, self.width
        load = load[self.order].astype(complex)
        if self.banded:
            band = np.zeros((3 * width + 1, size), complex, order="F")
            band[2 * width + self.rows - self.columns, self.columns] = entries
            *_, solution, info = lapack.zgbsv(width, width, band, load, overwrite_ab=True)
            if info:
                return None
        else:
            matrix = sparse.csc_matrix((entries, (self.rows, self.columns)), shape=(size, size))
            try:
                # Structural matrices are symmetric in pattern; eager row swaps would undo the ordering.
                solution = splu(matrix, "MMD_AT_PLUS_A", 1e-3, options={"SymmetricMode": True}).solve(load)
            except RuntimeError:
                return None
        return solution[self.place] if np.isfinite(solution).all() else None


def _damping_terms(damping: Any) -> list[Damping]:
    if damping is None:
        return []
    if isinstance(damping, Damping):
        return [damping]
    if isinstance(damping, Sequence) and (not damping or any(isinstance(t, Damping) for t in damping)):
        return [term if isinstance(term, Damping) else Damping(term) for term in damping]
    return [Damping(damping)]


def _finite_matrix(values: Any, name: str) -> Any:
    try:
        matrix = sparse.csr_matrix(values)
        matrix = matrix.astype(complex if np.iscomplexobj(matrix) else float)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be a dense or sparse matrix of numbers; got {values!r:.80}.") from None
    if not np.isfinite(matrix.data).all():
        entries = matrix.tocoo()
        first = np.flatnonzero(~np.isfinite(entries.data))[0]
        raise ValueError(
            f"{name} holds {entries.data[first]} in row {entries.row[first]}, column {entries.col[first]} "
            "(from 0). Every entry must be finite."
        )
    return matrix


def _square_matrix(values: Any, name: str, size: int | None = None) -> Any:
    matrix = _finite_matrix(values, name)
    rows, columns = matrix.shape
    if rows != columns or rows == 0 or size not in (None, rows):
        wanted = "square" if size is None else f"{size} x {size} like the mass matrix"
        raise ValueError(f"The {name} matrix must be {wanted}; got {rows} x {columns}.")
    return matrix


def _selection(indices: Array, name: str, size: int) -> Any:
    if indices.dtype.kind not in "iu" or indices.size == 0 or indices.min() < 0 or indices.max() >= size:
        raise ValueError(
            f"{name} must name degrees of freedom by whole numbers from 0 to {size - 1}; got {indices}."
        )
    return sparse.identity(size, format="csr")[indices]


def _force_vector(force: Any, size: int) -> Array:
    if not sparse.issparse(force) and np.ndim(force) == 0:
        return _selection(np.atleast_1d(force), "force", size).toarray()[0]
    matrix = _finite_matrix(force, "force")
    if matrix.shape not in ((1, size), (size, 1)) or matrix.count_nonzero() == 0:
        raise ValueError(f"force must be one index, or a vector of {size} values that are not all zero.")
    return matrix.toarray().ravel()


def _output_matrix(outputs: Any, size: int) -> Any:
    if not sparse.issparse(outputs) and np.ndim(outputs) < 2:
        return _selection(np.atleast_1d(outputs), "outputs", size)
    matrix = _finite_matrix(outputs, "outputs")
    if matrix.shape[1] != size:
        raise ValueError(f"A matrix of outputs needs {size} columns; got shape {matrix.shape}.")
    return matrix
