"""PR-SE and ER-SE, step for step as in sections 3 and 4.1 of Yi and Taflanidis (2024)."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from uq_stochemu._support.types import Array, Seed
from uq_stochemu.emulators.base import Emulator
from uq_stochemu.emulators.fields import Field
from uq_stochemu.emulators.fitting import candidates, regression
from uq_stochemu.emulators.fitting.mean_search import (
    Contest,
    open_contest,
    user_logs,
    user_trend,
)
from uq_stochemu.emulators.fitting.normal import constant_model
from uq_stochemu.emulators.fitting.pipeline import OutputFit
from uq_stochemu.emulators.fitting.surface import Form, Surface, named_kernel
from uq_stochemu.emulators.models.base import Model
from uq_stochemu.emulators.models.normal import NormalModel, form_of
from uq_stochemu.emulators.output_model import OutputModel
from uq_stochemu.emulators.tables.features import FeatureMap
from uq_stochemu.emulators.tables.options import Options
from uq_stochemu.emulators.tables.training import OutputRuns
from uq_stochemu.gp.calibration.priors import Prior
from uq_stochemu.gp.kernels.hyperparameters import Hyperparameters
from uq_stochemu.gp.kernels.trends import Trend
from uq_stochemu.gp.sites import Sites

_PAPER_KERNEL = "generalized_exponential"
# The paper does not say which form. The radial one is quicker, and stays unless the product is far likelier.
_PRODUCT_MARGIN, _PILOT_SITES = 25.0, 400
# An input is influential, and enters the trend, if a straight line in it explains this share of the variance.
_INFLUENTIAL_SHARE = 0.01
# ln(squared deviation) is unbounded below; deviations under this share of their mean square are raised to it.
_SMALLEST_SQUARE = 1e-6
_FEWEST_REPLICATED_SITES = 2
_TOLERANCE = 0.1


class _Steps:
    """The Gaussian processes of both algorithms, calibrated by maximum likelihood (eq. A6)."""

    def __init__(self, runs: OutputRuns, options: Options, previous: OutputModel | None) -> None:
        self.runs, self.kernel = runs, options.kernel or _PAPER_KERNEL
        self._pilot = runs.sites.take(runs.sites.subset(_PILOT_SITES))
        self.response_start: Hyperparameters | None = None
        self.variance_start: Hyperparameters | None = None
        if previous is not None and previous.noise_scale and not previous.mean_field.leading.is_constant:
            form = Form.of(previous.mean_field.leading)
            self.features, self.trend, self.response_start = form.features, form.trend, form.hyperparameters
            self.kernel = self.response_start.kernel.name
            self.variance_start = previous.log_variance_field.leading.posterior.hyperparameters
            return
        logs = user_logs(options)
        if options.log_inputs is None:
            logs = open_contest(self._pilot, options, "constant").best.form.features.logs
        self.features = FeatureMap.standardizing(runs.sites.X, logs)
        Z = self.features(runs.sites.X)
        influential = regression.stepwise_columns(Z, runs.sites.mean, _INFLUENTIAL_SHARE)
        self.trend = user_trend(Z, options) or Trend(influential)
        if options.kernel is None and Z.shape[1] > 1 and self._product_form_wins():
            self.kernel = f"product_{_PAPER_KERNEL}"

    def _product_form_wins(self) -> bool:
        """By a pilot with Matérn kernels, whose product form is cheap."""
        start = next(candidates.first_guesses(self.features, Trend(), "matern52", self._pilot))
        radial = Surface.fitted(start, self._pilot, tolerance=1.0)
        rival = radial.evidence + _PRODUCT_MARGIN
        form = radial.form.changed(kernel=replace(radial.hyperparameters.kernel, product=True))
        product = Surface.fitted(form, self._pilot, tolerance=1.0, rival=rival)
        return product.evidence > rival

    def primitive_means(self) -> list[Surface]:
        """GP_m (Ho-R): the likeliest optimum and, with groups, the one that leaves most to their effect.

        Groups that lie apart in the inputs can be told by a short kernel as well as by their own effect.
        Under constant noise the two often tie, but only the effect stays in the deviations of eq. 3.
        """
        sites = self.runs.sites
        best = self._calibrated(sites, self.response_start)
        if sites.groups is None:
            return [best]
        guess = next(candidates.first_guesses(self.features, self.trend, self.kernel, sites))
        line = Surface.fitted(guess.changed(process_variance=0.0), sites, restricted=False)
        start = line.form.changed(process_variance=guess.hyperparameters.process_variance)
        return [best, Surface.fitted(start, sites, restricted=False, tolerance=_TOLERANCE)]

    def response(self, log_variance: Field, start: Hyperparameters | None) -> Surface:
        """GP_y (He-R)."""
        sites = self.runs.sites
        return self._calibrated(sites.with_noise_shape(np.exp(log_variance.mean(sites.X))), start)

    def _calibrated(self, sites: Sites, start: Hyperparameters | None) -> Surface:
        starts = list(candidates.first_guesses(self.features, self.trend, self.kernel, sites))
        if start is not None:
            # A short kernel and a group effect can stand in for each other, so either may be a false optimum.
            fresh = starts[:1] if sites.groups is not None else []
            starts = [Form(self.features, self.trend, start), *fresh]
        contest = Contest(sites, starts, restricted=False, tolerance=_TOLERANCE)
        contest.pursue(partial(candidates.missed_effects, as_terms=False))
        return contest.best

    def model(self, surface: Surface, log_variance: Field | None = None) -> OutputModel:
        """In the output's own units, with constant noise unless a `log_variance` is given."""
        runs = self.runs
        log_variance = log_variance or Field.zero(runs.sites.X.shape[1], surface.log_scatter_variance)
        return OutputModel(
            surface.field(runs.offset, runs.scale), log_variance, surface.scatter * runs.scale**2
        )

    def log_variance(self, sites: Sites, nugget_floor: float, start: Hyperparameters | None) -> Field:
        """GP_τ or GP_s on centred log variances, scaled to a mean of 1: step 3 sets the level."""
        Z = self.features(sites.X)
        columns = regression.independent_columns(Z, self.trend.columns)
        trend = Trend(columns if len(sites) >= 3 * len(columns) + 2 else ())
        noise = regression.ridge(Z[:, trend.columns], sites)[1]
        shared = 0.1 * noise * (sites.groups is not None)
        # Logarithms of squares have a long lower tail, which short lengths would chase.
        length = 3.5 * np.sqrt(Z.shape[1])
        prior = Prior((np.log(length), 0.5), length_level_spread=0.3, log_process_variance=(-1.0, 1.0))
        kernel = named_kernel(self.kernel, np.full(Z.shape[1], length))
        form = Form(self.features, trend, start or Hyperparameters(kernel, 0.1 * noise, noise, shared))
        surface = Surface.fitted(form, sites, prior, False, nugget_floor=nugget_floor, tolerance=_TOLERANCE)
        return surface.field(-float(np.log(np.mean(np.exp(surface.field().mean(self.runs.sites.X))))))


def _centred_log(squares: Array) -> Array:
    logs = np.log(np.maximum(squares, max(_SMALLEST_SQUARE * float(squares.mean()), 1e-30)))
    return logs - logs.mean()


def _checked_floor(nugget_floor: Any) -> float:
    if not isinstance(nugget_floor, int | float) or not 0 <= nugget_floor <= 1e6:
        raise ValueError(f"nugget_floor must be a number from 0 to 1e6; got {nugget_floor!r}.")
    return max(float(nugget_floor), 1e-9)


class PRSE(Emulator):
    """Stochastic emulation with partial replications: the variance is learned from replicated sites only.

    `stages_[k]` holds "replicated_inputs" and "sample_variance" (step 1, eq. 2), "log_variance" (step 2, a
    `Field`) and "response" (step 3). `nugget_floor` is the least ratio of noise to process variance in step
    2. `kernel="auto"` is the paper's generalised exponential, and `trend="auto"` is linear in the influential
    inputs. See `Emulator` for the other options.
    """

    nugget_floor: float

    def __init__(
        self,
        *,
        log_output: bool = False,
        kernel: str = "auto",
        trend: Any = "auto",
        log_inputs: Any = None,
        nugget_floor: float = 1.0,
        collapse_cap: Any = None,
        warm_start: bool = False,
        n_jobs: int | None = None,
        random_state: Seed = None,
    ) -> None:
        self._store_options(locals())

    def _fit_output(self, runs: OutputRuns, options: Options, previous: Model | None) -> OutputFit:
        nugget_floor = _checked_floor(self.nugget_floor)
        # Runs at one input are replications whatever their groups.
        pooled = (
            runs.sites
            if runs.sites.groups is None
            else Sites.from_runs(runs.sites.X[runs.place], runs.values)
        )
        replicated = pooled.take(np.flatnonzero(pooled.count > 1))
        if len(replicated) < _FEWEST_REPLICATED_SITES:
            raise ValueError(
                f"PRSE needs replications (equal rows of X) at {_FEWEST_REPLICATED_SITES} or more sites; got "
                f"{len(replicated)}. Use ERSE or HeteroscedasticGP, which need none."
            )
        if runs.is_constant:
            return NormalModel(constant_model(runs)), {}
        steps = _Steps(runs, options, form_of(previous))
        sample_variance = replicated.scatter / (replicated.count - 1)
        log_variance = steps.log_variance(
            Sites.from_runs(replicated.X, _centred_log(sample_variance)), nugget_floor, steps.variance_start
        )
        response = steps.model(steps.response(log_variance, steps.response_start), log_variance)
        return NormalModel(response), {
            "replicated_inputs": replicated.X,
            "sample_variance": sample_variance * runs.scale**2,
            "log_variance": log_variance,
            "response": response,
        }


class ERSE(Emulator):
    """Stochastic emulation with enhanced or no replication: the variance is learned from squared deviations.

    `stages_[k]` holds "primitive_mean" and "squared_deviations" (step 1, eq. 3), "log_variance" (step 2, a
    `Field`) and "response" (step 3). `n_iterations` above 1 repeats steps 2 and 3 on the deviations from the
    last response. The other options are those of `PRSE`.
    """

    nugget_floor: float
    n_iterations: int

    def __init__(
        self,
        *,
        log_output: bool = False,
        kernel: str = "auto",
        trend: Any = "auto",
        log_inputs: Any = None,
        nugget_floor: float = 1.0,
        n_iterations: int = 1,
        collapse_cap: Any = None,
        warm_start: bool = False,
        n_jobs: int | None = None,
        random_state: Seed = None,
    ) -> None:
        self._store_options(locals())

    def _fit_output(self, runs: OutputRuns, options: Options, previous: Model | None) -> OutputFit:
        nugget_floor = _checked_floor(self.nugget_floor)
        if not isinstance(self.n_iterations, int | np.integer) or self.n_iterations < 1:
            raise ValueError(f"n_iterations must be a positive integer; got {self.n_iterations!r}.")
        if runs.is_constant:
            return NormalModel(constant_model(runs)), {}
        steps = _Steps(runs, options, form_of(previous))
        # Step 3 cannot undo the choice among the optima of step 1, so it makes that choice.
        fits = [self._refined(steps, primitive, nugget_floor) for primitive in steps.primitive_means()]
        _, stages = max(fits, key=lambda fit: fit[0])
        return NormalModel(stages["response"]), stages

    def _refined(
        self, steps: _Steps, primitive: Surface, nugget_floor: float
    ) -> tuple[float, dict[str, Any]]:
        """Steps 2 and 3 from one primitive mean: the log evidence of the response, and the stages."""
        runs, surface, start = steps.runs, primitive, steps.variance_start
        response = primitive_mean = steps.model(primitive)
        for _ in range(self.n_iterations):
            mean = (response.mean(runs.sites.X) - runs.offset) / runs.scale
            squares = (runs.values - mean[runs.place]) ** 2
            log_variance = steps.log_variance(runs.with_values(_centred_log(squares)), nugget_floor, start)
            surface = steps.response(log_variance, surface.hyperparameters)
            response, start = steps.model(surface, log_variance), log_variance.posterior.hyperparameters
        # Rounding errors must not break a tie.
        return round(surface.evidence, 5), {
            "primitive_mean": primitive_mean,
            "squared_deviations": squares * runs.scale**2,
            "log_variance": log_variance,
            "response": response,
        }
