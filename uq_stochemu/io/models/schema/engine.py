"""Records of the Gaussian-process engine: n sites of d features, m support points and t terms of a trend."""

import numpy as np

from uq_stochemu.io.models.schema.record import Added, Entry

_POSTERIOR = {
    "sites": "Sites",
    "hyperparameters": "Hyperparameters",
    "trend": "Trend",
    "weights": "finite[n]",
    "coefficients": "finite[t]",
}
_POSTERIOR_SHAPES = {"sites.X": "n, d", "hyperparameters.kernel.lengths": "d"}

RECORDS = {
    "Kernel": Entry(
        "gp.kernels.stationary.Kernel",
        {"family": "str", "lengths": "array[d]", "product": "bool", "power": "float"},
    ),
    "Trend": Entry("gp.kernels.trends.Trend", {"columns": "tuple[int]", "slope_precision": "variance"}),
    "Hyperparameters": Entry(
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
    "Term": Entry(
        "gp.kernels.terms.Term", {"columns": "tuple[int]", "kernel": "Kernel", "variance": "variance"}
    ),
    "Sites": Entry(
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
    "Posterior": Entry("gp.solvers.posterior.Posterior", _POSTERIOR, _POSTERIOR_SHAPES),
    "IntegratedPosterior": Entry(
        "gp.solvers.integrated.IntegratedPosterior",
        _POSTERIOR | {"parameter_root": "finite[p, directions]"},
        _POSTERIOR_SHAPES,
    ),
    "LowRankPosterior": Entry(
        "gp.solvers.low_rank.LowRankPosterior",
        _POSTERIOR | {"weights": "finite[m]", "support_points": "finite[m, d]"},
        _POSTERIOR_SHAPES,
    ),
    "JointPosterior": Entry(
        "gp.solvers.basis.JointPosterior",
        _POSTERIOR | {"projection": "finite[m, k]", "root": "finite[r, normals]"},
        _POSTERIOR_SHAPES,
    ),
    "BasisPosterior": Entry(
        "gp.likelihoods.classifier.BasisPosterior", _POSTERIOR | {"root": "array[r, r]"}, _POSTERIOR_SHAPES
    ),
}
