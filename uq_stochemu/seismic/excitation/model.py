"""The interface that every ground-motion model shares."""

import sys
import warnings
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from uq_stochemu._support.random import as_generator
from uq_stochemu._support.types import Array, Seed
from uq_stochemu.seismic.variables import Interval, Variables, broadcast, check_inside, check_known, select

MAX_BATCH_SAMPLES = 2**28  # 2 GiB of accelerations
_ROUNDS = 30
_LAST_CANDIDATES = 2000
# What is physically possible; each model warns outside its own, narrower range.
_SCENARIO_LIMITS = {
    "magnitude": (2.4, 10.0),
    "distance": (0.0, 2000.0),
    "vs30": (50.0, 5000.0),
    "reverse": (0.0, 1.0),
}


class ScenarioRangeWarning(UserWarning):
    """A ground-motion model is being used outside the range it is meant for."""


class GroundMotionModel(ABC):
    """Scenario -> features -> one horizontal acceleration history in m/s², sampled every `dt` seconds.

    Methods take scenario variables and features by name, each one value or one for every record. Features
    that are named stay fixed, and the others are drawn conditionally on them. Scenario variables are
    `magnitude` (moment magnitude), `distance` (to the rupture, km), `vs30` (m/s) and `reverse` (1 for a
    reverse fault, 0 for strike-slip), as far as the model uses them.
    """

    dt: float
    scenario_defaults: ClassVar[dict[str, float | None]]
    feature_limits: ClassVar[dict[str, Interval]]
    valid_range: ClassVar[dict[str, Interval]]
    random_features: ClassVar[bool] = True
    admissibility_rule: ClassVar[str] = ""

    @property
    def scenario_names(self) -> list[str]:
        return list(self.scenario_defaults)

    @property
    def feature_names(self) -> list[str]:
        return list(self.feature_limits)

    def simulate(self, n: int | None = None, *, random_state: Seed = None, **variables: ArrayLike) -> Array:
        """Accelerations (n, steps) in m/s². Shorter records are filled up with zeros."""
        generator = as_generator(random_state)
        features = self.draw_features(n, random_state=generator, **variables)
        return self.synthesize(features, generator)

    def draw_features(
        self, n: int | None = None, *, random_state: Seed = None, **variables: ArrayLike
    ) -> Variables:
        """Every feature by name, (n,) each. No scenario is needed when all features are given."""
        generator = as_generator(random_state)
        scenario, fixed, count = self._split(variables, n)
        width = len(self.feature_limits)
        features = self._features(scenario, fixed, generator.standard_normal((count, width)))
        rejected = np.flatnonzero(~self.admissible(features))
        for _ in range(_ROUNDS if len(fixed) < width else 0):
            if rejected.size == 0:
                break
            redrawn = self._redraw(scenario, fixed, rejected, generator)
            for name, values in redrawn.items():
                features[name][rejected] = values
            rejected = rejected[~self.admissible(redrawn)]
        for row in rejected:  # one at a time, so that a hopeless row is reported soon
            candidates = self._redraw(scenario, fixed, np.full(_LAST_CANDIDATES, row), generator)
            accepted = self.admissible(candidates)
            if not accepted.any():
                given = ", ".join(f"{name}={values[row]:g}" for name, values in (scenario | fixed).items())
                raise ValueError(
                    f"{type(self).__name__} has no admissible motion for row {row} ({given}): "
                    f"{self.admissibility_rule}. Change the fixed features."
                )
            for name, values in candidates.items():
                features[name][row] = values[np.argmax(accepted)]
        return features

    def features_at(self, scores: ArrayLike = 0.0, **variables: ArrayLike) -> Variables:
        """Features at independent standard normal `scores` (n, features); zero gives each one's median.

        This is the map that `draw_features` applies to random scores, before it rejects the inadmissible.
        """
        normal = check_inside("scores", scores, (-40.0, 40.0))
        scenario, fixed, count = self._split(variables, len(normal) if normal.ndim == 2 else None)
        return self._features(scenario, fixed, np.broadcast_to(normal, (count, len(self.feature_limits))))

    def admissible(self, features: Mapping[str, Array]) -> Array:
        """Which rows of a full set of features describe a motion, (n,)."""
        return np.ones(len(features[self.feature_names[0]]), dtype=bool)

    def synthesize(self, features: Variables, generator: np.random.Generator) -> Array:
        """Accelerations (n, steps) for features as `draw_features` returns them."""
        steps = np.ceil(self.record_length(features) / self.dt) + 1
        if not len(steps) * steps.max() <= MAX_BATCH_SAMPLES:
            raise ValueError(
                f"{len(steps)} records of up to {steps.max():.0f} steps exceed the limit of "
                f"{MAX_BATCH_SAMPLES} samples a call. Simulate in smaller batches, or with a larger dt."
            )
        return self._synthesize(features, steps.astype(int), generator)

    @abstractmethod
    def record_length(self, features: Variables) -> Array:
        """Seconds that each record lasts, (n,)."""

    @abstractmethod
    def _predict_features(self, scenario: Variables, fixed: Variables, scores: Array) -> Variables: ...

    @abstractmethod
    def _synthesize(self, features: Variables, steps: Array, generator: np.random.Generator) -> Array: ...

    def _redraw(
        self, scenario: Variables, fixed: Variables, rows: Array, generator: np.random.Generator
    ) -> Variables:
        scores = generator.standard_normal((len(rows), len(self.feature_limits)))
        return self._features(select(scenario, rows), select(fixed, rows), scores)

    def _features(self, scenario: Variables, fixed: Variables, scores: Array) -> Variables:
        predicted = self._predict_features(scenario, fixed, scores) if scenario else {}
        return {
            name: np.array(fixed[name] if name in fixed else predicted[name]) for name in self.feature_limits
        }

    def _split(self, variables: Mapping[str, Any], n: int | None) -> tuple[Variables, Variables, int]:
        """Checked scenario and fixed features; the scenario is empty when nothing is left to predict."""
        owner = type(self).__name__
        check_known(variables, self.scenario_names + self.feature_names, owner)
        checked = {
            name: check_inside(name, variables[name], limits)
            for name, limits in self.feature_limits.items()
            if name in variables
        }
        needs_scenario = len(checked) < len(self.feature_limits)
        for name, default in self.scenario_defaults.items():
            given = variables.get(name, default)
            if given is not None:
                checked[name] = check_inside(name, given, _SCENARIO_LIMITS[name], closed=True)
            elif needs_scenario:
                raise ValueError(f"{owner} needs {name}, unless all of its features are given.")
        checked, count = broadcast(checked, n)
        fixed = {name: checked.pop(name) for name in self.feature_limits if name in checked}
        if not needs_scenario:
            return {}, fixed, count
        self._warn_outside_range(checked)
        return checked, fixed, count

    def _warn_outside_range(self, scenario: Variables) -> None:
        for name, (low, high) in self.valid_range.items():
            if np.any((scenario[name] < low) | (scenario[name] > high)):
                # The text holds no value, so that Python shows it once and not for every run.
                warn_of_range(
                    f"{type(self).__name__} is meant for {name} from {low:g} to {high:g}; "
                    "motions outside that range are extrapolated."
                )


def warn_of_range(message: str) -> None:
    """Warn at the first line outside this package, however deep the call."""
    level, frame = 1, sys._getframe()
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("uq_stochemu."):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, ScenarioRangeWarning, stacklevel=level)
