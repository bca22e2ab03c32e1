"""What runs of a lower fidelity would teach about the latents of the highest."""

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.models.latents import Latent, MeanOf
from uq_stochemu.emulators.output_model import OutputModel


def as_observed(latent: Latent, points: Array, noise: Array, levels: Array | None) -> tuple[Array, Array]:
    """The covariance of what runs at these points and levels would observe of a latent, and their noise.

    The first point is of the highest level. A cheaper run observes its own level's mean, which the highest
    follows by its slope; of a latent that has no such guide it observes nothing.
    """
    if levels is None:
        return latent.covariance(points, points), noise
    top = np.flatnonzero(levels == levels[0])
    covariance, noise, dear = np.zeros((len(points), len(points))), noise.copy(), points[top]
    covariance[np.ix_(top, top)] = latent.covariance(dear, dear)
    form = latent.form if isinstance(latent, MeanOf) else None
    for guide, slope in (form.mean_field.guide_slopes(dear) if isinstance(form, OutputModel) else {}).items():
        if guide.model is not None and (rows := np.flatnonzero(levels == guide.level)).size:
            cheap, unit = points[rows], np.sqrt(np.mean(slope**2))  # in units like the latent's own
            covariance[np.ix_(rows, rows)] = unit**2 * guide.covariance(cheap, cheap)
            covariance[np.ix_(top, rows)] = unit * slope[:, None] * guide.covariance(dear, cheap)
            covariance[np.ix_(rows, top)] = covariance[np.ix_(top, rows)].T
            noise[rows] = (unit * guide.factor) ** 2 * guide.model.aleatoric_variance(cheap)
    return covariance, noise
