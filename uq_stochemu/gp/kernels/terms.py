"""One term of a covariance: a kernel over some of the features."""

from dataclasses import dataclass
from functools import cached_property

from uq_stochemu._support.types import Array
from uq_stochemu.gp.kernels.stationary import Kernel


@dataclass(frozen=True, eq=False)
class Term:
    """variance·R(z[columns], z′[columns]): a main effect of one feature, a pair, or all of them jointly."""

    columns: tuple[int, ...]
    kernel: Kernel
    variance: float

    def __post_init__(self) -> None:
        if len(self.columns) != len(self.kernel.lengths) or not self.variance > 0:
            raise ValueError("A term needs one length for each of its features, and a positive variance.")

    def of(self, Z: Array) -> Array:
        """The features that the term sees, which may be a view."""
        return Z[:, self._selection]

    @cached_property
    def _selection(self) -> slice | list[int]:
        first, size = min(self.columns, default=0), len(self.columns)
        is_range = self.columns == tuple(range(first, first + size))
        return slice(first, first + size) if is_range else list(self.columns)
