import matplotlib.image
import numpy as np

from tests.cli.running import error, result
from uq_stochemu.cli import demo


def test_the_stated_truth_is_that_of_the_simulator():
    rng = np.random.default_rng(0)
    drift = rng.lognormal(*demo.log_moments(demo.intensity_law().rvs(1_000_000, rng)))
    thresholds = np.array([1.0, 4.0, 6.0])
    truth = demo.true_exceedance(thresholds)
    assert np.all(
        np.abs((drift > thresholds[:, None]).mean(axis=1) - truth) < 4 * np.sqrt(truth / len(drift))
    )


def test_the_demo_needs_no_files_and_lands_near_the_truth(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    printed = result("demo")
    np.testing.assert_allclose(printed["probability"], printed["truth"], rtol=0.35)
    assert matplotlib.image.imread("demo.png")[..., :3].std() > 0.05
    assert "does not exist" in error("demo --figure nowhere/demo.png")
