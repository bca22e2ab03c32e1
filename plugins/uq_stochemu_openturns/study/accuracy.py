"""How closely the native functions follow the emulator."""

import warnings
from collections.abc import Mapping

import numpy as np
import openturns as ot

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.base import Emulator
from uq_stochemu.emulators.models.normal import NormalModel
from uq_stochemu_openturns.samples import as_sample

# Disagreement with the emulator, relative to the output's size, that earns a warning and a refusal.
_PROMISED, _TOLERATED = 1e-8, 1e-4
_CHECKED_POINTS = 32
_FARTHEST_SCORE = 4.0


def checked_points(emulator: Emulator) -> Array:
    """Halfway between training runs, at the first one's levels."""
    runs = emulator.X_train_[np.linspace(0, len(emulator.X_train_) - 1, _CHECKED_POINTS + 1).astype(int)]
    points, columns = runs[1:] / 2 + runs[:-1] / 2, [each.column for each in emulator.options_.categories]
    points[:, columns] = runs[:-1, columns]
    return points


def check(emulator: Emulator, functions: Mapping[str, ot.Function]) -> None:
    """The random response must be the emulator's, and so must the moments of a normal law."""
    X = checked_points(emulator)
    u = np.linspace(-_FARTHEST_SCORE, _FARTHEST_SCORE, len(X))
    stored = {
        label: np.array(function(as_sample(np.column_stack([X, u])[:, : function.getInputDimension()])))
        for label, function in functions.items()
    }
    for k, model in enumerate(emulator.response_models_):
        law = model.given_no_collapse.law(X, epistemic=False)
        expected = {"random_response": emulator.scale_.to_units(law.at_score(u))}
        if isinstance(model.given_no_collapse, NormalModel):
            expected["mean"], expected["aleatoric_variance"] = law.moments()
        error = np.max([_relative(stored[label][:, k], ours) for label, ours in expected.items()])
        message = (
            f"OpenTURNS reproduces the output {emulator.output_names_[k]!r} only to {error:.1g} relative"
        )
        if not error <= _TOLERATED:
            raise RuntimeError(f"{message}, so no study was written. Use EmulatorResult(emulator) in Python.")
        if error > _PROMISED:
            warnings.warn(f"{message}: a fit almost without noise magnifies rounding errors.", stacklevel=4)


def law_lines(emulator: Emulator, output: int, functions: Mapping[str, ot.Function]) -> list[str]:
    """Header lines: the kind of law and, unless it is normal, how far its summaries are from ours.

    Those of the emulator belong to the law with its own uncertainty in it, which a study does not hold.
    """
    model, X = emulator.response_models_[output].given_no_collapse, checked_points(emulator)
    if isinstance(model, NormalModel):
        return [f"law/{output}=normal"]
    moments = model.moments(X)
    expected = {
        "mean": moments.mean,
        "median": emulator.scale_.to_units(model.median(X)),
        "aleatoric_variance": moments.aleatoric_variance,
    }
    errors = {
        label: _relative(np.ravel(functions[label](as_sample(X))), ours) for label, ours in expected.items()
    }
    return [
        f"law/{output}=learned",
        *(f"error/{output}/{label}={error:.2g}" for label, error in errors.items()),
    ]


def _relative(got: Array, ours: Array) -> float:
    return float(np.abs(got - ours).max() / max(np.abs(ours).max(), 1e-300))
