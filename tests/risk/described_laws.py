"""Laws whose descriptions journals hold. fixtures/files/described_laws.json has them as stored earlier."""

from pathlib import Path

import numpy as np
import openturns as ot
from scipy import stats
from UQpy import distributions as D

from uq_stochemu.io import read_laws

FILES = Path(__file__).parents[1] / "fixtures" / "files"
POINTS = ot.FiniteDiscreteDistribution([[3, 1], [1, 2], [2, 5]], [0.2, 0.3, 0.5])
LINK = ot.SymbolicFunction(["a"], ["0.6 * a", "0.8"])
CORRELATION = ot.CorrelationMatrix(2, [1, 0.6, 0.6, 1])
LAWS = {
    "continuous": [stats.weibull_min(1.5), stats.gumbel_r(), stats.Normal(mu=2, sigma=1), stats.norm([0, 2])],
    "von Mises": [stats.vonmises(10), stats.vonmises(2, loc=0.5)],
    "counts": [stats.binom(5, 0.5), stats.randint(0, 10), stats.rv_discrete(values=([1, 4], [0.5, 0.5])), 2],
    "one value": [stats.rv_discrete(values=([3], [1.0])), ot.Dirac(2.0)],
    "a rare level": {"a": {"p": 0.4999, "q": 0.0002, "r": 0.4999}, "b": dict.fromkeys("abcdefghij", 0.1)},
    "samples and levels": {"a": np.arange(9.0), "b": {"p": 0.4999, "q": 0.0002, "r": 0.4999}},
    "samples": {"a": np.arange(9.0), "b": 2.0},
    "UQpy": [D.Normal(2.0, 1.0), D.Gamma(2.0), D.Binomial(5, 0.5)],
    "OpenTURNS": [ot.Gumbel(), ot.Binomial(5, 0.5), ot.FiniteDiscreteDistribution([[1], [2]])],
    "weighted points": POINTS,
    "weighted points and a load": [POINTS, stats.norm()],
    "multinomial": ot.Multinomial(4, [0.2, 0.3]),
    "joined counts": ot.JointDistribution([ot.Binomial(5, 0.3)] * 2, ot.NormalCopula(CORRELATION)),
    "by conditioning": ot.JointByConditioningDistribution(ot.Normal(), ot.Normal(0, 1), LINK),
    "file 1": read_laws(FILES / "laws_v1.toml"),
    "file 2": read_laws(FILES / "laws_v2.toml"),
    "file of release 2": read_laws(FILES.parent / "second_release" / "laws.toml"),
}
