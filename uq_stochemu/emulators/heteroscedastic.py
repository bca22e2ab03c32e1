"""The recommended emulator."""

from dataclasses import replace
from typing import Any, Self

from uq_stochemu._support.types import Seed
from uq_stochemu.emulators.base import Emulator, Fit, OutputFit
from uq_stochemu.emulators.fitting.known_noise import fit_known_noise
from uq_stochemu.emulators.fitting.normal import fit_normal
from uq_stochemu.emulators.models.normal import NormalModel, as_model
from uq_stochemu.emulators.shapes.bent import warped_fit
from uq_stochemu.emulators.shapes.bounds import Limits
from uq_stochemu.emulators.shapes.search import Search
from uq_stochemu.emulators.shapes.ties import fit_with_ties, has_ties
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
        warp_output: Learn an increasing warp of y, or of ln y, under which the scatter is normal. It follows
            skewed responses and plateaus, which decide small probabilities. The modelling scale is then the
            warped one, and `scale_` converts. An output is left as it is unless its runs show a need.
            The warp then takes the place of any other shape.
    """

    shape: str
    categorical: Any
    warp_output: bool

    def __init__(
        self,
        *,
        log_output: bool = False,
        shape: str = "auto",
        categorical: Any = None,
        warp_output: bool = False,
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
        table = self._table(X, y, groups, collapsed, noise_variance, noise_std, fidelity)
        if self.warp_output and table.noise is not None:
            raise ValueError("warp_output would change the scale of the known noise. Leave one of them out.")
        return self._fit_table(table)

    def _fit_output(self, runs: OutputRuns, options: Options, previous: Fit | None) -> OutputFit:
        if not isinstance(self.shape, str) or self.shape not in ("auto", "normal"):
            raise ValueError(f"shape must be 'auto' or 'normal'; got {self.shape!r}.")
        if runs.has_known_noise:
            return fit_known_noise(runs, options), {}
        if self.warp_output:
            return _warped(runs, options, previous), {}
        search = Search(options, self.shape == "auto", Limits(in_units=not self.log_output))
        earlier = None if previous is None else as_model(previous)
        if self.shape == "auto":
            model = fit_with_ties(runs, search, bool(self.log_output), earlier)
        else:
            model = search.fit(runs, earlier).build()
        return model.form if isinstance(model, NormalModel) else model, {}

    def _can_share(self, runs: OutputRuns) -> bool:
        own_shape = self.warp_output or (self.shape == "auto" and has_ties(runs, bool(self.log_output)))
        return not (runs.is_constant or own_shape)

    def _settings(self, options: Options) -> str:
        return super()._settings(options) + ("" if self.shape == "normal" else f", shape={self.shape}")


def _warped(runs: OutputRuns, options: Options, previous: Any) -> Fit:
    warp = None if previous is None else previous.warp
    fit = fit_normal(runs.warped(warp), options, previous, search=previous is None)
    if previous is None:
        fit, warp = warped_fit(fit, options)
    return replace(fit.model, warp=warp)
