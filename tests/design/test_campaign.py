import warnings
from functools import partial
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import uq_stochemu as se
from uq_stochemu.design import Campaign, Collapse, FailedRunsWarning, read_journal
from uq_stochemu.emulators.domain import ExtrapolationWarning
from uq_stochemu.plots.campaign import plot_campaign

LAWS = {"load": stats.norm(), "wind": stats.norm()}
TRUTH = stats.norm.sf(3 / np.sqrt(1 + 0.5**2 + 0.2**2))


def simulator(x, seed):
    return x[0] + 0.5 * x[1] + 0.2 * np.random.default_rng(seed).standard_normal()


def test_it_stops_on_the_interval_near_the_truth(tmp_path):
    campaign = Campaign(LAWS, 3.0, tmp_path / "j", random_state=0)
    estimate = campaign.run(simulator, 400, tolerance=0.2, batch_size=10, progress=False)
    assert estimate.n_runs < 200 and estimate.labels == ("y > 3",)
    assert estimate.probability[0] == pytest.approx(TRUTH, rel=0.3)
    met = [e.upper[0] - e.lower[0] <= 0.4 * e.probability[0] for e in campaign.history]
    assert met[-2:] == [True, True] and not any(a and b for a, b in pairwise(met[:-1]))
    assert campaign.emulator.input_names_ == ["load", "wind"]
    assert campaign.run(simulator, 400, tolerance=0.2, progress=False).n_runs == estimate.n_runs

    line = plot_campaign(tmp_path / "j", reference=TRUTH).axes[0].lines[0]
    assert list(line.get_xdata()) == list(range(20, estimate.n_runs + 1, 10))
    assert line.get_ydata()[-1] == estimate.probability[0]


def test_an_interrupted_campaign_ends_as_an_unbroken_one(tmp_path):
    whole = Campaign(LAWS, 3.0, random_state=1)
    expected = whole.run(simulator, 33, progress=False)
    seeds = []

    def interrupted(x, seed):
        seeds.append(seed)
        if len(seeds) in (7, 24):
            raise KeyboardInterrupt
        return simulator(x, seed)

    for random_state in (1, None):
        with pytest.raises(KeyboardInterrupt):
            Campaign(LAWS, 3.0, tmp_path / "j", random_state=random_state).run(
                interrupted, 33, progress=False
            )
    found = Campaign(LAWS, [3], tmp_path / "j").run(interrupted, 33, progress=False)
    assert len(seeds) == 35 and len(set(seeds)) == 33 and found.probability == expected.probability
    assert np.array_equal(read_journal(tmp_path / "j").y, whole.runs.y)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"thresholds": 3.5}, r"thresholds\[0\]: was 3.0, is now 3.5"),
        ({"tail": "lower"}, "tail: was 'upper', is now 'lower'"),
        ({"inputs": LAWS | {"wind": stats.norm(0, 2)}}, r"inputs.high\[1\]: was [\d.]+, is now [\d.]+"),
        (
            {"inputs": {("load", "wind"): stats.multivariate_normal([0, 0], [[1, 0.1], [0.1, 1]])}},
            "inputs.mixed",
        ),
        (
            {"emulator": se.HeteroscedasticGP(log_output=True)},
            "emulator.log_output: was not set, is now True",
        ),
        ({"bounds": [(0, 1), (None, 2)]}, "bounds: was not set"),
    ],
)
def test_other_settings_are_refused(tmp_path, change, message):
    settings = {"inputs": LAWS, "thresholds": 3.0, "journal": tmp_path / "j"}
    Campaign(**settings)
    with pytest.raises(ValueError, match=message):
        Campaign(**settings | change)


def test_ask_and_tell_across_processes(tmp_path):
    def campaign():
        return Campaign(LAWS, 3.0, tmp_path / "j", random_state=0)

    first = campaign().ask()
    results = [simulator(x, seed) for x, seed in zip(first.X, first.seeds, strict=True)]
    campaign().tell(first.ids[:-2], results[:-2])
    campaign().tell(first.ids[3], results[3])
    second, third = campaign().ask(3), campaign().ask(3)
    assert (len(first), second.ids.tolist(), third.ids.tolist()) == (20, [20, 21, 22], [23, 24, 25])
    # At the threshold or a little past it, where runs say most about the slope of a line.
    assert 2.5 < np.median(np.vstack([second.X, third.X]) @ [1, 0.5]) < 4
    before = (tmp_path / "j").read_bytes()
    for ids, values, message in [
        ([18, 3], [1.0, 9.0], "already has another"),
        ([18, 99], [1.0, 1.0], "never planned"),
        ([18, 19], [1.0, [1.0, 2.0]], "2 values"),
        ([18, 19], [1.0], "one entry for each"),
    ]:
        with pytest.raises(ValueError, match=message):
            campaign().tell(ids, values)
    assert (tmp_path / "j").read_bytes() == before
    campaign().tell([18, 19], [np.nan, Collapse])
    with pytest.warns(FailedRunsWarning, match="1 of 20"):
        estimate = campaign().estimate()
    assert (estimate.n_runs, estimate.n_failed, estimate.n_collapsed) == (20, 1, 1)
    assert campaign().runs.ids[campaign().runs.pending].tolist() == list(range(20, 26))


@pytest.mark.parametrize("mode", ["collapse", "failure", "counted"])
def test_runs_without_a_response_are_never_dropped(mode):
    """The simulator gives up where wind < -1.28, which has probability 0.1."""

    def fragile(x, seed):
        if x[1] < -1.2816:
            raise Collapse() if mode == "collapse" else ArithmeticError("singular")
        return simulator(x, seed)

    campaign = Campaign(LAWS, 3.0, initial=60, failed_as_collapsed=mode == "counted", random_state=0)
    if mode == "collapse":
        estimate = campaign.run(fragile, 80, batch_size=20, progress=False)
    else:
        with pytest.warns(FailedRunsWarning, match="runs failed.*singular"):
            estimate = campaign.run(fragile, 80, batch_size=20, progress=False)
    assert (
        estimate.n_runs == 80
        and estimate.n_failed + estimate.n_collapsed == (campaign.runs.X[:, 1] < -1.2816).sum()
    )
    assert estimate.worst_case[0] == pytest.approx(0.1 + TRUTH, rel=0.35)
    assert estimate.probability[0] == pytest.approx(TRUTH if mode == "failure" else 0.1 + TRUTH, rel=0.4)
    assert len(plot_campaign(campaign).axes[0].lines) == 1 + (mode == "failure")


def test_a_broken_simulator_does_not_burn_the_budget():
    campaign = Campaign(LAWS, 3.0, random_state=0)
    with pytest.raises(RuntimeError, match=r"All 20 runs failed.*ZeroDivisionError.*retry_failed"):
        campaign.run(lambda x, seed: 1 / 0, 500, progress=False)
    assert campaign.run(simulator, 20, retry_failed=True, progress=False).n_failed == 0


def test_it_builds_on_the_runs_of_another_journal(tmp_path):
    Campaign(LAWS, 2.0, tmp_path / "old", random_state=0).run(simulator, 20, progress=False)
    old = read_journal(tmp_path / "old")
    for _ in range(2):
        runs = Campaign(LAWS, 3.0, tmp_path / "new", initial=old).runs
        assert np.array_equal(runs.y, old.y) and np.array_equal(runs.seeds, old.seeds)


def test_a_pool_runs_out():
    pool = pd.DataFrame(2 * np.random.default_rng(0).normal(size=(27, 2)), columns=["wind", "load"]).assign(
        name="r"
    )
    campaign = Campaign(LAWS, 3.0, pool=pool, random_state=0)
    assert campaign.run(simulator, 100, progress=False).n_runs == 27
    assert sorted(campaign.runs.X[:, 0]) == sorted(pool["load"])


def test_named_outputs():
    def two(x, seed):
        return {"drift": simulator(x, seed), "cost": simulator(x[::-1], seed + 1)}

    estimate = Campaign(LAWS, {"cost": [2, 3], "drift": 3}, random_state=0).run(
        two, 30, batch_size=10, progress=False
    )
    assert estimate.labels == ("cost > 2", "drift > 3", "cost > 3", "drift > 3")
    assert estimate.probability[0] == pytest.approx(stats.norm.sf(2 / np.sqrt(1.29)), rel=0.3)


def test_bad_arguments_cost_no_run():
    for options, message in [({"thresholds": "high"}, "numbers"), ({"initial": [[1.0]]}, "1 columns")]:
        with pytest.raises(ValueError, match=message):
            Campaign(**{"inputs": LAWS, "thresholds": 3.0, **options})
    with pytest.raises(ValueError, match="budget"):
        Campaign(LAWS, 3.0).run(simulator, 0)
    with pytest.raises(ValueError, match="no estimate yet"):
        plot_campaign(Campaign(LAWS, 3.0))


@pytest.mark.parametrize("first, second", [(1, 2), ("a", "b"), (np.arange(999), np.arange(999) ** 2)])
def test_a_journal_tells_apart_the_values_bound_to_a_simulator(first, second, tmp_path):
    def run(setting):
        bound = partial(lambda x, seed, setting: simulator(x, seed), setting=setting)
        return Campaign(LAWS, 3.0, tmp_path / "j").run(bound, 20, progress=False).probability

    assert run(first) == run(first)
    with pytest.raises(ValueError, match="simulator: was"):
        run(second)


def test_a_threshold_in_other_units_is_reported_before_the_budget_is_spent():
    campaign = Campaign(LAWS, 3000.0, random_state=0)
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "Every threshold")
        with pytest.raises(ExtrapolationWarning, match="Check the units"):
            campaign.run(simulator, 400, progress=False)
        assert len(campaign.runs) == 35
        Campaign(LAWS, 5.0, random_state=0).run(simulator, 40, progress=False)  # rare, but within reach
    with pytest.warns(ExtrapolationWarning, match="Check the units"):
        campaign.estimate()


def test_a_wrong_result_can_be_disowned_and_repeated(tmp_path):
    def mended(x, seed):
        return np.exp(simulator(x, seed))

    options = {"emulator": se.HeteroscedasticGP(log_output=True), "random_state": 0}
    campaign = Campaign(LAWS, 20.0, tmp_path / "first", **options)
    with pytest.raises(ValueError, match="positive") as caught:
        campaign.run(lambda x, seed: mended(x, seed) * (x[0] < 1), 30, progress=False)
    assert "as_failed" in caught.value.__notes__[0]

    runs = campaign.runs
    wrong = runs.X[:, 0] >= 1
    marked = runs.as_failed(runs.y <= 0)
    assert marked.messages == runs.as_failed(runs.ids[wrong]).messages
    assert np.array_equal(marked.failed, wrong) and np.isnan(marked.y[wrong]).all()
    assert runs.ok.all() and runs.as_failed([]).ok.all()

    second = Campaign(LAWS, 20.0, tmp_path / "second", initial=marked, **options)
    assert second.run(mended, 20, retry_failed=True, progress=False).n_failed == 0
    np.testing.assert_array_equal(second.runs.y[:, 0], list(map(mended, runs.X, runs.seeds)))
    for bad in (20, [0.5], [True], "all", np.ones((20, 2), bool)):
        with pytest.raises(ValueError, match="which must hold ids"):
            runs.as_failed(bad)
