"""Random small problems that are hard on a fit: each must end in finite predictions or a clear error.

python -m tests.benchmarks.hard_problems [COUNT]
"""

import sys
import warnings
from collections import Counter

import numpy as np

import uq_stochemu as se

KINDS = (se.HeteroscedasticGP, se.ERSE, se.HeteroscedasticGP, se.PRSE, se.GaussianProcess)
CLEAR_ERRORS = (
    "Too few runs",
    "PRSE needs replications",
    "far from the rest",
    "noise='none', but",
    "single label",
)


def hard_problem(seed):
    rng = np.random.default_rng(seed)
    size, inputs = int(rng.choice([2, 3, 4, 6, 10, 25, 60, 120])), int(rng.choice([1, 2, 3, 8, 15]))
    X = rng.random((size, inputs))
    X = [
        X,
        np.round(2 * X),
        np.round(X) + 1e-9 * rng.normal(size=X.shape),
        rng.standard_cauchy(X.shape),
        X[rng.integers(max(size // 4, 1), size=size)],
        np.repeat(X[:, :1], inputs, axis=1),
        np.exp(25 * X),
        X * (np.arange(inputs) > 0),
    ][rng.integers(8)]
    first = np.tanh(X[:, 0])
    signal = [first, np.sin(20 * first), 1.0 * (first > 0.5), 0 * first, X.sum(axis=1)][rng.integers(5)]
    noise = [
        0.0,
        0.1 * rng.normal(size=size),
        rng.standard_cauchy(size),
        rng.normal(size=size) * np.exp(-12 * rng.random() * np.abs(first)),
        rng.normal(size=size) * (first > 0.5),
        300.0 * (np.arange(size) == 0),
    ][rng.integers(6)]
    groups = rng.integers(5, size=size) if rng.random() < 0.2 else None
    return X * 10.0 ** rng.uniform(-30, 30, inputs), (signal + noise) * 10.0 ** rng.uniform(-30, 30), groups


def outcome(seed):
    """'finite', or the start of a clear error; anything else raises."""
    X, y, groups = hard_problem(seed)
    emulator = KINDS[seed % 5]()
    if seed % 10 == 9 and groups is None:
        emulator.set_params(noise="none")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        warnings.simplefilter("error", RuntimeWarning)
        try:
            emulator.fit(X, y, groups=groups)
        except ValueError as error:
            for phrase in CLEAR_ERRORS:
                if phrase in str(error):
                    return phrase
            raise
        points = np.vstack([X, (X + X[::-1]) / 2, 3 * X, -X])
        predicted = emulator.predict_distribution(points)
        variances = (
            predicted.epistemic_variance,
            predicted.aleatoric_variance,
            predicted.log_variance_variance,
        )
        assert np.isfinite([predicted.mean, *variances, predicted.sf(y[0]), predicted.median]).all()
        assert np.isfinite(emulator.predict_gradients(points)).all()
        assert np.min(variances) >= 0
    return "finite"


if __name__ == "__main__":
    for name, count in Counter(map(outcome, range(int(sys.argv[1]) if sys.argv[1:] else 500))).most_common():
        print(f"{count:5d}  {name}")
