"""Python, the command line, both hosts and a reloaded study give the same answers to the same questions."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import ndtr, ndtri

ot = pytest.importorskip("openturns")
pytest.importorskip("UQpy")

import uq_stochemu as se  # noqa: E402
import uq_stochemu_openturns as for_openturns  # noqa: E402
import uq_stochemu_uqpy as for_uqpy  # noqa: E402
from tests.cli.running import result  # noqa: E402
from tests.plugins.openturns_methods import load  # noqa: E402
from uq_stochemu import risk  # noqa: E402

INPUTS = {"a": stats.uniform(), "b": stats.uniform()}
LAWS = "[inputs]\n" + "".join(
    f'{name} = {{ distribution = "uniform", lower = 0, upper = 1 }}\n' for name in INPUTS
)
POINTS = 2**12

# Each kind has a number of runs, and two outputs that are functions of a level and of their normal scores.
KINDS = {
    "few normal runs": (25, lambda level, u, v: (level + 0.5 * u, 0.5 * v - level)),
    "maxima and counts": (
        100,
        lambda level, u, v: (
            level + 0.3 * stats.gumbel_r.ppf(ndtr(u)),
            stats.poisson.ppf(ndtr(v), 2 * level),
        ),
    ),
    "lives and zeros": (
        100,
        lambda level, u, v: (level * stats.weibull_min.ppf(ndtr(u), 1.5), np.maximum(level - 1.5 + v, 0.0)),
    ),
}


def answers(runs, limits):
    """Each output's probability, then that of both and of either."""
    passes = np.asarray(runs) > limits
    return [*passes.mean(axis=0), passes.all(axis=1).mean(), passes.any(axis=1).mean()]


@pytest.mark.parametrize("kind", KINDS)
def test_every_way_gives_the_same_probabilities_and_medians(kind, tmp_path, monkeypatch):
    (size, simulate), generator = KINDS[kind], np.random.default_rng(0)
    X = pd.DataFrame(generator.random((size, 2)), columns=list(INPUTS))
    scores = generator.multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], size).T
    Y = pd.DataFrame(dict(zip("yz", simulate(1 + X.a + X.b / 2, *scores), strict=True)))
    emulator, limits = se.HeteroscedasticGP().fit(X, Y), Y.quantile(0.85, interpolation="lower").to_dict()
    assert emulator.noise_correlation_[0, 1] > 0.3
    monkeypatch.chdir(tmp_path)
    se.save(emulator, "model.uqse")
    (tmp_path / "laws.toml").write_text(LAWS)

    options = {"n_samples": POINTS, "random_state": 0}
    events = [
        risk.joint_exceedance(emulator, INPUTS, limits, event=each, **options) for each in ("all", "any")
    ]
    expected = np.concatenate(
        [np.ravel(each.probability) for each in (se.exceedance(emulator, INPUTS, limits, **options), *events)]
    )

    line = f"risk model.uqse --laws laws.toml -n {POINTS} -t y={limits['y']!r} z={limits['z']!r}"
    printed = [result(line + event) for event in ("", " --event all", " --event any")]
    found = {"command line": np.concatenate([np.ravel(each["probability"]) for each in printed])}

    result("export model.uqse -o study.xml")
    hosted, unit = for_openturns.EmulatorResult(emulator), stats.qmc.Sobol(4, rng=0).random(POINTS)
    points, levels = risk.with_noise(INPUTS, outputs=2).from_unit(unit), list(limits.values())
    np.testing.assert_allclose(points[:, 2:], ndtri(unit[:, 2:]))
    functions = {
        "Python's g": risk.RandomResponse(emulator),
        "OpenTURNS": hosted.getRandomResponse(),
        "study": load("study.xml", "random_response"),
        "UQpy": lambda points: for_uqpy.run_model(emulator, samples=points).qoi_list,
    }
    found |= {name: answers(g(points), levels) for name, g in functions.items()}
    for name, probabilities in found.items():
        np.testing.assert_allclose(probabilities, expected, atol=0.008, err_msg=name)
    drawn = for_uqpy.run_model(emulator, noise="drawn", samples=points[:, :2], random_state=0).qoi_list
    errors = np.abs(answers(drawn, levels) - expected)
    assert np.all(errors < 3.5 * np.sqrt(expected * (1 - expected) / POINTS))

    # A tail is where the emulator's own uncertainty shows.
    x = np.ascontiguousarray(points[:16, :2])
    law, far = emulator.predict_distribution(x), np.column_stack([x, np.full(16, 3.5), np.zeros(16)])
    for name, g in functions.items():
        chances = law.sf(np.asarray(g(far)))[:, 0]
        assert chances.mean() == pytest.approx(ndtr(-3.5), rel=0.1 if name == "study" else 1e-6), name
    for medians in (hosted.getMetaModel()(x), for_uqpy.run_model(emulator, noise="none", samples=x).qoi_list):
        np.testing.assert_allclose(medians, law.median, rtol=1e-8)
    np.testing.assert_allclose(load("study.xml", "median")(x), law.median, rtol=0.005, atol=2e-4)  # near 0
