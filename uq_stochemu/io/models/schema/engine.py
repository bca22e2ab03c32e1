"""Records of the Gaussian-process engine: n sites of d features, m support points and t terms of a trend."""

import numpy as np

from uq_stochemu.io.models.schema.record import Added, Record

_POSTERIOR = {
    "sites": "Sites",
    "hyperparameters": "Hyperparameters",
    "trend": "Trend",
    "weights": "finite[n]",
    "coefficients": "finite[t]",
}
_POSTERIOR_SHAPES = {"sites.X": "n, d", "hyperparameters.kernel.lengths": "d"}

RECORDS = {
    "Kernel": Record(
        "gp.kernels.stationary.Kernel",
        {"family": "str", "lengths": "array[d]", "product": "bool", "power": "float"},
    ),
    "Trend": Record("gp.kernels.trends.Trend", {"columns": "tuple[int]", "slope_precision": "variance"}),
    "Hyperparameters": Record(
        "gp.kernels.hyperparameters.Hyperparameters",
        {
            "kernel": "Kernel",
            "process_variance": "variance",
            "noise_variance": "variance",
            "group_variance": "variance",
            "group_length": "float",
            "terms": Added("tuple[Term]", ()),
            "slope_variances": Added("finite[slopes]", lambda _: np.zeros(0)),
        },
        rules={
            "its terms are over its features": lambda parts: all(
                0 <= column < len(parts.kernel.lengths) for term in parts.terms for column in term.columns
            )
        },
    ),
    "Term": Record(
        "gp.kernels.terms.Term", {"columns": "tuple[int]", "kernel": "Kernel", "variance": "variance"}
    ),
    "Sites": Record(
        "gp.sites.Sites",
        {
            "X": "array[n, d]",
            "mean": "array[n]",
            "count": "array[n]",
            "scatter": "array[n]",
            "noise_shape": "array[n]",
            "groups": "array[n] | None",
        },
    ),
    "Posterior": Record("gp.solvers.posterior.Posterior", _POSTERIOR, _POSTERIOR_SHAPES),
    "IntegratedPosterior": Record(
        "gp.solvers.integrated.IntegratedPosterior",
        _POSTERIOR | {"parameter_root": "finite[p, directions]"},
        _POSTERIOR_SHAPES,
    ),
    "LowRankPosterior": Record(
        "gp.solvers.low_rank.LowRankPosterior",
        _POSTERIOR | {"weights": "finite[m]", "support_points": "finite[m, d]"},
        _POSTERIOR_SHAPES,
    ),
    "BasisPosterior": Record(
        "gp.likelihoods.classifier.BasisPosterior", _POSTERIOR | {"root": "array[r, r]"}, _POSTERIOR_SHAPES
    ),
}
