"""The recommended emulator."""

from collections.abc import Sequence
from typing import Any, Self

from uq_stochemu._support.types import Seed
from uq_stochemu.emulators.base import Emulator
from uq_stochemu.emulators.families import REGISTRY
from uq_stochemu.emulators.fitting.families.entries import FamilySearch
from uq_stochemu.emulators.fitting.known_noise import fit_known_noise
from uq_stochemu.emulators.fitting.pipeline import FitEach, Fitted, OutputFit
from uq_stochemu.emulators.laws.coarse import Grain
from uq_stochemu.emulators.models.base import Model
from uq_stochemu.emulators.models.normal import NormalModel
from uq_stochemu.emulators.shapes.search import Search
from uq_stochemu.emulators.shapes.ties import fit_response, within
from uq_stochemu.emulators.sharing.leaders import fit_together
from uq_stochemu.emulators.tables.grains import has_own_atoms
from uq_stochemu.emulators.tables.options import Options
from uq_stochemu.emulators.tables.support import check_support, support_of
from uq_stochemu.emulators.tables.training import OutputRuns


class HeteroscedasticGP(Emulator):
    """Gaussian processes for the mean and for ln(aleatoric variance), each fitted given the other.

    The form of both is chosen from the data, down to linear regression with constant noise. `stages_[k]` is
    empty. See `Emulator` for the other options.

    Parameters:
        shape: "auto" weighs families of laws, and plateaus, regimes and point masses around them. "normal"
            keeps the scatter normal on the modelling scale, on each side of any cut at which the mean jumps.
            Or name the family of y: "gumbel", "gev", "peaks", "weibull", "gamma", "lognormal", "beta",
            "poisson", "negative_binomial", "binomial", "beta_binomial", "ordinal" or "flexible".
        support: The least and the greatest value that y can take, with None for an open side. A dict gives
            one such pair for each output that it names.
        categorical: Names or positions of the inputs whose numbers stand for the levels of a category. A
            DataFrame's text, bool and category columns need no listing.
        periodic: The period of each input that wraps around, by name or position: `{"heading": 360}`.
    """

    shape: str
    support: Any
    categorical: Any
    periodic: Any

    def __init__(
        self,
        *,
        log_output: bool = False,
        shape: str = "auto",
        support: Any = None,
        categorical: Any = None,
        periodic: Any = None,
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
        failed: Any = None,
    ) -> Self:
        """As `Emulator.fit`, with three more things that a table may say of each run.

        Args:
            noise_variance: Its known variance, of ln y under `log_output`: one number, one a run, or (runs,
                outputs), with NaN where it is unknown. The scatter is then normal, and a new run has the
                variance to be expected at its inputs.
            noise_std: The same as a standard deviation in y's units.
            fidelity: A number that rises with the fidelity of its simulator. Predictions are for the highest.
        """
        table = self._table(X, y, groups, collapsed, noise_variance, noise_std, fidelity, failed)
        check_support(self.support, table)
        return self._fit_table(table)

    def _fit_output(self, runs: OutputRuns, options: Options, previous: Model | None) -> OutputFit:
        if not isinstance(self.shape, str) or self.shape not in ("auto", *REGISTRY):
            raise ValueError(
                f"shape must be 'auto' or one of {', '.join(map(repr, REGISTRY))}; got {self.shape!r}."
            )
        support, logged = support_of(self.support, runs.name), bool(self.log_output)
        limits = Grain(*support).on_the_other_scale if logged else Grain(*support)
        if runs.has_known_noise and self.shape not in ("auto", "normal"):
            raise ValueError(
                f"Known noise is normal, so shape={self.shape!r} contradicts it. Leave one of them out."
            )
        if runs.has_known_noise:
            return within(NormalModel(fit_known_noise(runs, options)), limits), {}
        if self.shape == "normal":
            return within(Search(options, None).fit(runs, previous).build(), limits), {}
        names = () if self.shape == "auto" else (self.shape,)
        return fit_response(runs, FamilySearch(options, limits, support, names, bool(names)), previous), {}

    def _share(self, outputs: Sequence[OutputRuns], fit_each: FitEach) -> tuple[list[Fitted], list[int]]:
        return fit_together(outputs, self._can_share, fit_each, bool(self.log_output))

    def _can_share(self, runs: OutputRuns) -> bool:
        """Whether the output may follow another's model, or lend its own."""
        has_atoms = self.shape != "normal" and has_own_atoms(runs, bool(self.log_output))
        return not (runs.is_constant or has_atoms or self.support is not None)

    def _settings(self, options: Options) -> str:
        shape = "" if self.shape == "normal" else f", shape={self.shape}"
        return (
            super()._settings(options) + shape + ("" if self.support is None else f", support={self.support}")
        )
