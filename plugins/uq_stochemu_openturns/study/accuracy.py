"""How closely the native functions follow the emulator."""

import warnings
from collections.abc import Mapping, Sequence

import numpy as np
import openturns as ot

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.base import Emulator
from uq_stochemu.emulators.models.normal import NormalModel
from uq_stochemu_openturns.samples import as_sample
from uq_stochemu_openturns.study.outputs import NativeOutput

# Disagreement with the emulator, relative to the output's size, that earns a warning and a refusal.
_PROMISED, _TOLERATED = 1e-8, 1e-4
_CHECKED_POINTS = 32
_FARTHEST_SCORE = 4.0
_PROBES, _MEASURED_POINTS = 512, 1024
# Probabilities are compared at these levels in both tails, where so many points have a part in them.
_LEVELS, _LEAST_POINTS = np.array([1e-1, 1e-2, 1e-3, 1e-4]), 5
_WARNED_ERROR = 0.3


def checked_points(emulator: Emulator) -> Array:
    """Halfway between training runs, at the first one's levels."""
    runs = emulator.X_train_[np.linspace(0, len(emulator.X_train_) - 1, _CHECKED_POINTS + 1).astype(int)]
    points, columns = runs[1:] / 2 + runs[:-1] / 2, [each.column for each in emulator.options_.categories]
    points[:, columns] = runs[:-1, columns]
    return points


def checked_scores(outputs: int) -> Array:
    """A u for each output at each of the `checked_points`."""
    u = np.linspace(-_FARTHEST_SCORE, _FARTHEST_SCORE, _CHECKED_POINTS)
    return np.column_stack([np.roll(u, 7 * k) for k in range(outputs)]) / np.sqrt(outputs)


def probes(emulator: Emulator) -> Array:
    """Points near the runs, made of several runs' inputs, and anywhere up to the limits of the domain."""
    generator, runs, domain = np.random.default_rng(0), emulator.X_train_, emulator.domain_
    shape = _PROBES // 4, runs.shape[1]
    mixed = np.take_along_axis(runs, generator.integers(len(runs), size=shape), axis=0)
    lowest = np.where(domain.lower > 0, np.maximum(domain.lower_limit, domain.lower / 2), domain.lower_limit)
    highest = domain.upper_limit.copy()
    for column, period in domain.periods:
        lowest[column], highest[column] = 0.0, period
    anywhere = generator.uniform(lowest, highest, shape)
    for each in emulator.options_.categories:
        anywhere[:, each.column] = generator.choice(each.codes, len(anywhere))
    return generator.permutation(np.vstack([_near_runs(emulator, _PROBES // 2, generator), mixed, anywhere]))


def _near_runs(emulator: Emulator, count: int, generator: np.random.Generator) -> Array:
    own, other = emulator.X_train_[generator.integers(len(emulator.X_train_), size=(2, count))]
    shares = generator.uniform(-0.2, 0.3, own.shape)
    shares[:, [each.column for each in emulator.options_.categories]] = 0.0
    return np.clip(own + shares * (other - own), emulator.domain_.lower, emulator.domain_.upper)


def check(
    emulator: Emulator,
    outputs: Sequence[NativeOutput],
    response: ot.Function,
    reloaded: Mapping[str, ot.Function],
) -> None:
    """All that is exported exactly must be the emulator's, and the `response` must survive the file."""
    X, u = checked_points(emulator), checked_scores(1)
    points = np.column_stack([X, checked_scores(len(outputs))])
    stored = {
        label: np.array(function(as_sample(points[:, : function.getInputDimension()])))
        for label, function in reloaded.items()
    }
    responses = np.array(response(as_sample(points)))
    for k, output in enumerate(outputs):
        law = output.model.law(X, epistemic=False)
        quantiles = np.ravel(output.response(epistemic=False)(as_sample(np.column_stack([X, u]))))
        pairs = [
            (quantiles, emulator.scale_.to_units(law.at_score(u[:, 0]))),
            (stored["random_response"][:, k], responses[:, k]),
        ]
        if isinstance(output.model, NormalModel):
            pairs += zip(
                (stored["mean"][:, k], stored["aleatoric_variance"][:, k]), law.moments(), strict=True
            )
        error = np.max([_relative(*pair) for pair in pairs])
        message = (
            f"OpenTURNS reproduces the output {emulator.output_names_[k]!r} only to {error:.1g} relative"
        )
        if not error <= _TOLERATED:
            raise RuntimeError(f"{message}, so no study was written. Use EmulatorResult(emulator) in Python.")
        if error > _PROMISED:
            warnings.warn(f"{message}: a fit almost without noise magnifies rounding errors.", stacklevel=3)


def law_lines(
    emulator: Emulator, k: int, output: NativeOutput, functions: Mapping[str, ot.Function], epistemic: bool
) -> list[str]:
    """Header lines for output k: the kind of law, and how far what is not exact lies from the emulator."""
    model, X, u = output.model, checked_points(emulator), checked_scores(1)
    errors = {"probability": _probability_error(emulator, output)} if epistemic else {}
    if epistemic and not errors["probability"] <= _WARNED_ERROR:
        warnings.warn(
            f"The study's probabilities for {emulator.output_names_[k]!r} differ from the emulator's by a "
            f"factor of up to {1 + errors['probability']:.2g}, as it holds the epistemic variance in a "
            "compact form. EmulatorResult(emulator) has it exactly, in Python.",
            stacklevel=4,
        )
    expected = {"random_response": emulator.scale_.to_units(model.law(X).at_score(u[:, 0]))}
    if not (is_normal := isinstance(model, NormalModel)):
        moments = model.moments(X)
        expected["median"] = emulator.scale_.to_units(model.median(X))
        expected |= {"mean": moments.mean, "aleatoric_variance": moments.aleatoric_variance}
    for label, ours in expected.items():
        points = np.column_stack([X, u])[:, : functions[label].getInputDimension()]
        errors[label] = _relative(np.ravel(functions[label](as_sample(points))), ours)
    return [
        f"law/{k}={'normal' if is_normal else 'learned'}",
        *(f"error/{k}/{label}={error:.2g}" for label, error in errors.items()),
    ]


def _probability_error(emulator: Emulator, output: NativeOutput) -> float:
    """The greatest factor, less one, between the two probabilities, for inputs that lie as the runs do."""
    X, u = (
        _near_runs(emulator, _MEASURED_POINTS, np.random.default_rng(1)),
        np.linspace(-5, 5, _MEASURED_POINTS),
    )
    law, native, error = output.model.law(X), output.exceedance(), 0.0
    runs = law.at_score(u)
    order = np.argsort(runs)
    shares = np.cumsum(np.exp(-(u[order] ** 2) / 2))
    for level in np.r_[_LEVELS, 1 - _LEVELS]:
        limit = np.full(len(X), runs[order[np.searchsorted(shares, level * shares[-1])]])
        ours = law.cdf(limit) if level < 0.5 else law.sf(limit)
        # Where the scatter is narrow, a few points are all that is left of a tail, and say little of it.
        if np.ptp(runs) and ours.sum() ** 2 > _LEAST_POINTS * ours @ ours:
            above = np.mean(native(as_sample(np.column_stack([X, limit]))))
            ratio = max(1 - above if level < 0.5 else above, 1e-300) / ours.mean()
            error = max(error, ratio - 1, 1 / ratio - 1)
    return error


def _relative(got: Array, ours: Array) -> float:
    return float(np.abs(got - ours).max() / max(np.abs(ours).max(), 1e-300))
