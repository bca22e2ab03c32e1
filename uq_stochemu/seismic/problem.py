"""A seismic risk problem: laws of the scenario and the structure, and the explanatory variables."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import ndtri

from uq_stochemu._support.random import as_generator
from uq_stochemu._support.types import Array, Seed
from uq_stochemu.design.checks import check_count
from uq_stochemu.design.initial import initial_design, sobol_points
from uq_stochemu.emulators import Emulator
from uq_stochemu.risk import as_input_law, mixture
from uq_stochemu.seismic.excitation.model import GroundMotionModel
from uq_stochemu.seismic.simulator import SeismicSimulator, named_columns
from uq_stochemu.seismic.structures.structure import Structure
from uq_stochemu.seismic.variables import MAX_ROWS, Interval, Variables, check_known, select

if TYPE_CHECKING:
    import pandas as pd

    from uq_stochemu.risk.mixtures import Mixture

# Designs spread each feature's normal score evenly this far to either side, as Table 1 does the parameters.
_SCORE_REACH = 2.5
_SAMPLES_FOR_BOUNDS = 20_000
_INTENSITY = "arias_intensity"


class SeismicProblem:
    """Everything between an earthquake scenario and a risk curve.

    Args:
        motions, structure: As for `SeismicSimulator`.
        laws: By name, the law of each scenario variable and uncertain parameter: a SciPy, UQpy or OpenTURNS
            marginal, or a number to fix it. A tuple of names takes a joint law.
        explanatory: What the emulator knows about the motion. "EV1" is the scenario, "EV2" every feature, and
            a list of features gives EV3: the scenario and those. The rest of the motion is noise.
        bounds: By name, the interval over which to train. The default spans nearly all of the law.

    `scenario_names` are the uncertain parameters and scenario variables, and `input_names` the emulator's
    inputs. `simulator` takes the latter, and `direct_simulator` the former.
    """

    def __init__(
        self,
        motions: GroundMotionModel,
        structure: Structure | Callable[..., Any],
        laws: Mapping[Any, Any],
        explanatory: str | Sequence[str] = "EV1",
        bounds: Mapping[str, Interval] | None = None,
    ) -> None:
        fixed = {name: float(law) for name, law in laws.items() if isinstance(law, Real)}
        if len(fixed) == len(laws):
            raise ValueError("laws must give at least one variable a distribution, such as the magnitude.")
        self.motions = motions
        self.law = as_input_law({name: law for name, law in laws.items() if name not in fixed})
        self.scenario_names = list(self.law.names or ())
        self.direct_simulator = SeismicSimulator(motions, structure, self.scenario_names, fixed)
        self._features = [name for name in _chosen_features(motions, explanatory) if name not in fixed]
        self._fixed_motion = {name: fixed[name] for name in fixed if self._describes_motion(name)}
        # Once every feature is known, the scenario says nothing more about the response.
        self._sufficient = set(motions.feature_names) <= {*self._features, *fixed}
        kept = [n for n in self.scenario_names if not (self._sufficient and n in motions.scenario_names)]
        self.input_names = kept + [name for name in self._features if name not in kept]
        self.simulator = SeismicSimulator(motions, structure, self.input_names, fixed)
        self.bounds = self._complete_bounds(dict(bounds or {}))

    def design(
        self,
        n_runs: int,
        *,
        replications: int = 1,
        unreplicated_share: float = 0.0,
        random_state: Seed = None,
    ) -> "pd.DataFrame":
        """Where to run `simulator`, (n_runs, inputs); the options are those of `initial_design`.

        A Latin hypercube fills `bounds` and the features' normal scores, which the predictive relations turn
        into features. So runs go only where the model can produce motions. Under EV2 the Arias intensities
        are then spread evenly, on a log scale, over the range that the scenarios in `bounds` produce.
        """
        generator, known = as_generator(random_state), len(self.scenario_names)
        scored = self.motions.feature_names if self._features else []
        box = [*self.bounds.values(), *[(-_SCORE_REACH, _SCORE_REACH)] * len(scored)]
        points = initial_design(
            n_runs,
            bounds=box,
            replications=replications,
            unreplicated_share=unreplicated_share,
            random_state=generator,
        )
        is_new = np.r_[True, (points[1:] != points[:-1]).any(axis=1)]
        sites, scores = points[is_new, :known], points[is_new, known:]
        # Features that stay noise must not widen those that the emulator sees.
        unseen = [i for i, name in enumerate(scored) if name not in self._features]
        scores[:, unseen] = ndtri(0.5 + scores[:, unseen] / (2 * _SCORE_REACH + 1e-9))
        rows = self._inputs(sites, scores, generator)
        if self._sufficient and _INTENSITY in self._features and _INTENSITY not in self.scenario_names:
            # The relations alone put next to no runs among the strongest motions, which carry the risk.
            intensity, (weakest, strongest) = rows[:, self.input_names.index(_INTENSITY)], self._intensities
            share = (intensity.argsort().argsort() + 0.5) / len(rows)
            intensity[:] = weakest * (strongest / weakest) ** share
        return self._table(rows[np.cumsum(is_new) - 1], self.input_names)

    def sample_scenarios(self, n: int, random_state: Seed = None) -> "pd.DataFrame":
        """Quasi-random draws of `scenario_names` from their laws, for `direct_simulator` (eq. 8)."""
        return self._table(self._draw(n, as_generator(random_state))[0], self.scenario_names)

    def sample_inputs(self, n: int, random_state: Seed = None) -> "pd.DataFrame":
        """Quasi-random draws of `input_names`, for `exceedance` (eq. 9).

        Running `simulator` on them is direct simulation (eq. 8) with common random numbers.
        """
        generator = as_generator(random_state)
        return self._table(self._inputs(*self._draw(n, generator), generator), self.input_names)

    def response_given(
        self, emulator: Emulator, scenarios: Any, n_draws: int = 1024, random_state: Seed = None
    ) -> "Mixture":
        """The response's law at rows of `scenario_names`, mixed over the emulator's features (eqs. 4, 5)."""
        if len(self.input_names) != emulator.n_features_in_ or (
            list(getattr(emulator, "feature_names_in_", self.input_names)) != self.input_names
        ):
            raise ValueError(f"The emulator must be fitted on {', '.join(self.input_names)}, in that order.")
        return mixture(emulator, self.inputs_given(scenarios, n_draws, random_state))

    def inputs_given(self, scenarios: Any, n_draws: int = 1024, random_state: Seed = None) -> Array:
        """Inputs (scenarios, draws, inputs) at rows of `scenario_names`; one draw under EV1."""
        generator = as_generator(random_state)
        rows = np.column_stack(list(named_columns(scenarios, self.scenario_names).values()))
        if not self._features:
            return rows[:, None]
        count = check_count(n_draws, "n_draws", most=MAX_ROWS // len(rows))
        width = len(self.motions.feature_names)
        # A shift of its own for each scenario makes their sampling errors independent.
        unit = (sobol_points(count, width, generator) + generator.random((len(rows), 1, width))) % 1.0
        scores = ndtri(np.clip(unit, 1e-12, 1 - 1e-12)).reshape(-1, width)
        return self._inputs(np.repeat(rows, count, axis=0), scores, generator).reshape(len(rows), count, -1)

    @cached_property
    def _intensities(self) -> Interval:
        generator = np.random.default_rng(0)
        scenarios = initial_design(_SAMPLES_FOR_BOUNDS, bounds=list(self.bounds.values()), random_state=0)
        scores = generator.standard_normal((len(scenarios), len(self.motions.feature_names)))
        drawn = self._inputs(scenarios, scores, generator)[:, self.input_names.index(_INTENSITY)]
        return float(np.quantile(drawn, 0.001)), float(drawn.max())

    def _draw(self, n: int, generator: np.random.Generator) -> tuple[Array, Array]:
        """Scenarios from their laws, and normal scores for the features."""
        known, width = self.law.dimension, len(self.motions.feature_names) if self._features else 0
        unit = sobol_points(check_count(n, "n", most=MAX_ROWS), known + width, generator)
        rows = (
            self.law.from_unit(unit[:, :known])
            if self.law.has_quantile_map
            else self.law.sample(n, generator)
        )
        return rows, ndtri(unit[:, known:])

    def _inputs(self, scenarios: Array, scores: Array, generator: np.random.Generator) -> Array:
        columns = dict(zip(self.scenario_names, scenarios.T, strict=True))
        if self._features:
            given: Variables = {name: v for name, v in columns.items() if self._describes_motion(name)}
            given |= {name: np.full(len(scores), value) for name, value in self._fixed_motion.items()}
            features = self.motions.features_at(scores, **given)
            rejected = np.flatnonzero(~self.motions.admissible(features))
            if rejected.size:
                redrawn = self.motions.draw_features(None, random_state=generator, **select(given, rejected))
                for name, values in redrawn.items():
                    features[name][rejected] = values
            columns |= features
        return np.column_stack([columns[name] for name in self.input_names])

    def _describes_motion(self, name: str) -> bool:
        return name in self.motions.scenario_names or name in self.motions.feature_names

    def _complete_bounds(self, given: dict[str, Interval]) -> dict[str, Interval]:
        check_known(given, self.scenario_names, "bounds: the problem")
        if len(given) < len(self.scenario_names):
            samples = self.law.sample(_SAMPLES_FOR_BOUNDS, 0)
            for name, column in zip(self.scenario_names, samples.T, strict=True):
                given.setdefault(name, (float(column.min()), float(column.max())))
        return {name: given[name] for name in self.scenario_names}

    @staticmethod
    def _table(rows: Array, names: list[str]) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame(rows, columns=names)


def _chosen_features(motions: GroundMotionModel, explanatory: str | Sequence[str]) -> list[str]:
    if isinstance(explanatory, str) and explanatory not in ("EV1", "EV2"):
        raise ValueError(
            "explanatory must be 'EV1', 'EV2' or, for EV3, a list of features such as ['arias_intensity']; "
            f"got {explanatory!r}."
        )
    by_name = {"EV1": [], "EV2": motions.feature_names}
    chosen = by_name[explanatory] if isinstance(explanatory, str) else list(explanatory)
    check_known(chosen, motions.feature_names, type(motions).__name__)
    if chosen and not motions.random_features:
        raise ValueError(f"The scenario fixes every feature of {type(motions).__name__}, so only EV1 exists.")
    return chosen
