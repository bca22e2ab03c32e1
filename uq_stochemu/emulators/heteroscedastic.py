"""The recommended emulator."""

from collections.abc import Sequence
from typing import Any, Self

from uq_stochemu._support.types import Seed
from uq_stochemu.emulators.base import Emulator
from uq_stochemu.emulators.fitting.known_noise import fit_known_noise
from uq_stochemu.emulators.fitting.pipeline import FitEach, Fitted, OutputFit
from uq_stochemu.emulators.models.base import Model
from uq_stochemu.emulators.models.normal import NormalModel
from uq_stochemu.emulators.shapes.bounds import Limits
from uq_stochemu.emulators.shapes.search import Search
from uq_stochemu.emulators.shapes.ties import fit_with_ties, has_ties
from uq_stochemu.emulators.sharing.leaders import fit_together
from uq_stochemu.emulators.tables.options import Options
from uq_stochemu.emulators.tables.training import OutputRuns


class HeteroscedasticGP(Emulator):
    """Gaussian processes for the mean and for ln(aleatoric variance), each fitted given the other.

    The form of both is chosen from the data, down to linear regression with constant noise. `stages_[k]` is
    empty. See `Emulator` for the other options.

    Parameters:
        shape: "auto" learns the shape of the scatter: its scale, skew and tails, a plateau, two regimes,
            point masses and counts. "normal" keeps it normal on the modelling scale, on each side of any cut
            at which the mean jumps.
        categorical: Names or positions of the inputs whose numbers stand for the levels of a category. A
            DataFrame's text, bool and category columns need no listing.
    """

    shape: str
    categorical: Any

    def __init__(
        self,
        *,
        log_output: bool = False,
        shape: str = "auto",
        categorical: Any = None,
        kernel: str = "auto",
        trend: Any = "auto",
        log_inputs: Any = "auto",
        collapse_cap: Any = None,
        warm_start: bool = False,
        n_jobs: int | None = None,
        random_state: Seed = None,
    ) -> None:
        self._store_options(locals())

    def fit(
        self,
        X: Any,
        y: Any,
        groups: Any = None,
        collapsed: Any = None,
        noise_variance: Any = None,
        *,
        noise_std: Any = None,
        fidelity: Any = None,
    ) -> Self:
        """As `Emulator.fit`, with three more things that a table may say of each run.

        Args:
            noise_variance: Its known variance, of ln y under `log_output`: one number, one a run, or (runs,
                outputs), with NaN where it is unknown. The scatter is then normal, and a new run has the
                variance to be expected at its inputs.
            noise_std: The same as a standard deviation in y's units.
            fidelity: A number that rises with the fidelity of its simulator. Predictions are for the highest.
        """
        return self._fit_table(self._table(X, y, groups, collapsed, noise_variance, noise_std, fidelity))

    def _fit_output(self, runs: OutputRuns, options: Options, previous: Model | None) -> OutputFit:
        if not isinstance(self.shape, str) or self.shape not in ("auto", "normal"):
            raise ValueError(f"shape must be 'auto' or 'normal'; got {self.shape!r}.")
        if runs.has_known_noise:
            return NormalModel(fit_known_noise(runs, options)), {}
        search = Search(options, self.shape == "auto", Limits(in_units=not self.log_output))
        if self.shape == "auto":
            return fit_with_ties(runs, search, bool(self.log_output), previous), {}
        return search.fit(runs, previous).build(), {}

    def _share(self, outputs: Sequence[OutputRuns], fit_each: FitEach) -> tuple[list[Fitted], list[int]]:
        return fit_together(outputs, self._can_share, fit_each)

    def _can_share(self, runs: OutputRuns) -> bool:
        """Whether the output may follow another's model, or lend its own."""
        own_shape = self.shape == "auto" and has_ties(runs, bool(self.log_output))
        return not (runs.is_constant or own_shape)

    def _settings(self, options: Options) -> str:
        return super()._settings(options) + ("" if self.shape == "normal" else f", shape={self.shape}")
