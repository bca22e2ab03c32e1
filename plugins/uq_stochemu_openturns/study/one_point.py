"""The median and g(x, u) at one point in microseconds. OpenTURNS' algorithms ask for one at a time."""

import math
from collections.abc import Callable, Sequence
from operator import le

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.base import Emulator
from uq_stochemu.emulators.models.base import Model
from uq_stochemu.emulators.models.normal import NormalModel
from uq_stochemu.emulators.models.shaped import Bounded, Coarse, Curved, Kneed
from uq_stochemu.emulators.output_scale import PLAIN_DIGITS, PLAIN_TOLERANCE, OutputScale
from uq_stochemu.emulators.pointwise.fields import NoShortcutError, pointwise
from uq_stochemu.emulators.pointwise.latents import PointwiseLatents, normal_form, pointwise_scatter
from uq_stochemu.risk.response import score_loadings
from uq_stochemu_openturns.study.accuracy import checked_points, checked_scores
from uq_stochemu_openturns.study.laws.kinds import scripted
from uq_stochemu_openturns.study.native import UnknownKindError
from uq_stochemu_openturns.study.script import Script

# Setting up costs as much as this many general calls, and seconds if its loop is not compiled yet.
CALLS_BEFORE = 100
_AGREEMENT = 1e-6  # of the values' range

Point = tuple[float, ...]
# (x with one spare entry, u) → a value on the modelling scale
Level = Callable[[Array, float], float]


class OnePointShortcut:
    """The quantiles at the score `u`, or g with a u each after the point's inputs, of the chosen `outputs`.

    `limits` are the thresholds of a limit state, and `sign` its tail. It serves only once it has agreed with
    the `general` function. That takes (n, inputs) points, and `check` raises or warns as it would.
    """

    def __init__(
        self,
        emulator: Emulator,
        general: Callable[[Array], Array],
        check: Callable[[Array, int], object],
        outputs: Sequence[int],
        epistemic: bool = True,
        u: float | None = None,
        limits: Sequence[float] | None = None,
        sign: float = 1.0,
    ) -> None:
        self._recipe = emulator, general, check, outputs, epistemic, u, limits, sign
        self._check, self._u, self._calls, self._inside = check, u, 0, 0
        self._outputs: list[tuple[Level, Callable[[float], float]]] = []
        self._codes = [
            (each.column, set(emulator.X_train_[:, each.column])) for each in emulator.options_.categories
        ]
        reach, self._inputs = [1e300] * len(outputs) * (u is None), emulator.n_features_in_
        correlation = emulator.noise_correlation_[np.ix_(outputs, outputs)]
        self._loadings = score_loadings(correlation) if len(reach) > 1 else None
        varying = emulator.varying_correlation_
        self._varying = None if varying is None else varying.among(list(outputs))
        self._outside = None if emulator.domain_.is_box else emulator.domain_.outside
        self._lower = [*emulator.domain_.lower_limit.tolist(), *(-end for end in reach)]
        self._upper = [*emulator.domain_.upper_limit.tolist(), *reach]

    def __call__(self, point: Point) -> list[float] | None:
        """None where the general function must answer."""
        if not self._outputs:
            self._calls += 1
            if self._calls != CALLS_BEFORE or not self._prepare():
                return None
        if self._codes and not all(point[column] in codes for column, codes in self._codes):
            return None
        is_in_box = all(map(le, self._lower, point)) and all(map(le, point, self._upper))
        if is_in_box and not (self._outside and self._outside(np.array([point[: self._inputs]])).any()):
            self._inside += 1
        else:
            self._check(np.array([point]), self._inside)
            self._inside = 0
        try:
            values = self._values(point)
        except OverflowError:
            return None
        return values if math.isfinite(sum(values)) else None

    def _values(self, point: Point) -> list[float]:
        point = point if self._u is None else (*point, self._u)
        x, u = np.array(point), point[-1]
        if self._loadings is None:
            return [finish(level(x, u)) for level, finish in self._outputs]
        loadings = self._varying.loadings(x[None, : self._inputs])[0] if self._varying else self._loadings
        x, scores = x[: self._inputs + 1], (loadings @ x[self._inputs :]).tolist()
        return [finish(level(x, u)) for (level, finish), u in zip(self._outputs, scores, strict=True)]

    def _prepare(self) -> bool:
        emulator, general, _, outputs, epistemic, u, limits, sign = self._recipe
        models, scale = emulator.response_models_, emulator.scale_
        try:
            self._outputs = [
                (
                    _level(models[k].given_no_collapse, epistemic, u == 0),
                    _finish(
                        models[k].given_no_collapse, scale, None if limits is None else limits[place], sign
                    ),
                )
                for place, k in enumerate(outputs)
            ]
        except (NoShortcutError, UnknownKindError):
            return False
        points = checked_points(emulator)
        if u is None:
            points = np.column_stack([points, checked_scores(len(outputs))])
        expected = general(points).reshape(len(points), -1)
        errors = np.abs([self._values(tuple(point)) for point in points.tolist()] - expected)
        if not np.all(errors <= _AGREEMENT * np.ptp(expected, axis=0) + 1e-13 * np.abs(expected)):
            self._outputs = []
        return bool(self._outputs)

    def __reduce__(self) -> tuple[object, ...]:
        return OnePointShortcut, self._recipe


def _finish(model: Model, scale: OutputScale, limit: float | None, sign: float) -> Callable[[float], float]:
    """From the modelling scale to y's units, or to the limit state."""
    if limit is None and not scale.logged:
        return float
    if limit is None:  # only a law with atoms needs the slower way
        return math.exp if isinstance(model, NormalModel) else _plain_exponential
    modelled = float(scale.to_model(limit))
    if scale.logged:
        return lambda z: -sign * limit * math.expm1(z - modelled)
    return lambda z: -sign * (z - modelled)


def _plain_exponential(z: float) -> float:
    """`plain_exponential` of one number, without NumPy's overhead."""
    y = math.exp(z)
    plain = float(f"{y:.{PLAIN_DIGITS}g}")
    return plain if abs(plain - y) < PLAIN_TOLERANCE * y else y


def _level(model: Model, epistemic: bool, is_median: bool) -> Level:
    core = model
    while isinstance(core, Bounded | Kneed | Curved | Coarse):
        core = core.inner
    # Increasing functions of a normal law have a median that no variance moves.
    epistemic &= not (is_median and isinstance(core, NormalModel))
    if (
        isinstance(model, Bounded) and model.bounds.upper == model.bounds.turn == math.inf
    ):  # the commonest shape
        logarithm, lower = _level(model.inner, epistemic, is_median), model.bounds.lower
        return lambda x, u: lower + math.exp(logarithm(x, u))
    if not isinstance(model, NormalModel):
        return _scripted_level(model, epistemic)
    form = normal_form(model.form)
    location = pointwise(form.mean_field, epistemic, rounded=True)
    if is_median:
        return lambda x, _: location(x)[0]
    scatter = pointwise_scatter(form)

    def level(x: Array, u: float) -> float:
        mean, variance = location(x)
        return mean + math.sqrt(variance + scatter(x, mean)[0]) * u

    return level


def _scripted_level(model: Model, epistemic: bool) -> Level:
    """A learned law, by the program that a study would hold."""
    script = Script()
    link = script.function(scripted(model, script, epistemic).at_score("u")).getEvaluation()
    uncertain = {each for each, is_variance in script.inputs if is_variance}
    latents = PointwiseLatents([each for each, _ in script.inputs], uncertain, rounded=True)
    places = [(latents.names.index(each), int(is_variance)) for each, is_variance in script.inputs]

    def level(x: Array, u: float) -> float:
        values = latents(x)
        return link([*(values[k][part] for k, part in places), u])[0]

    return level
