from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.integrate import quad

import uq_stochemu as se
from uq_stochemu.design import Campaign, Collapse, run_design
from uq_stochemu.seismic import (
    ConcreteBuilding,
    Oscillator,
    PointSource,
    RezaeianDerKiureghian,
    SeismicProblem,
    SeismicSimulator,
    Vlachos,
    arias_intensity,
    concrete_laws,
    gutenberg_richter,
    lognormal,
    published_problem,
)

pytestmark = pytest.mark.filterwarnings("ignore:.*(is meant for|outside the training domain)")
RATE, LOG_STD = 0.9 * np.log(10), np.sqrt(np.log(1.25))


def measured_intensity(acceleration, dt, gain=1.0):
    return {"intensity": gain * arias_intensity(acceleration, dt)}


def test_laws_follow_the_papers_formulas():
    magnitude = np.linspace(5, 8, 7)
    density = RATE * np.exp(-RATE * magnitude) / (np.exp(-RATE * 5) - np.exp(-RATE * 8))
    np.testing.assert_allclose(gutenberg_richter(5, 8).pdf(magnitude), density)
    distance = lognormal(15, 0.5)
    assert (distance.median(), distance.std() / distance.mean()) == pytest.approx((15, 0.5))
    bounds = published_problem("GM1").bounds
    for name, law in concrete_laws().items():  # Table 1's domain reaches about 2.5 deviations either way
        np.testing.assert_allclose(stats.norm.ppf(law.cdf(bounds[name])), [-2.5, 2.5], atol=0.4)


def openturns_laws():
    ot = pytest.importorskip("openturns")
    return ot.TruncatedDistribution(ot.Exponential(RATE, 5.0), ot.Interval(5.0, 8.0)), ot.LogNormal(
        np.log(15), LOG_STD
    )


def uqpy_laws():
    distributions = pytest.importorskip("UQpy.distributions")

    class GutenbergRichter(distributions.DistributionContinuous1D):
        def __init__(self, b, loc, scale):
            super().__init__(b=b, loc=loc, scale=scale, ordered_parameters=("b", "loc", "scale"))
            self._construct_from_scipy(scipy_name=stats.truncexpon)

    return GutenbergRichter(3 * RATE, 5.0, 1 / RATE), distributions.Lognormal(s=float(LOG_STD), scale=15.0)


@pytest.mark.parametrize("host_laws", [openturns_laws, uqpy_laws])
def test_either_hosts_laws_give_the_same_scenarios(host_laws):
    samples = [
        SeismicProblem(PointSource(), Oscillator(), {"magnitude": m, "distance": r}).sample_scenarios(64, 0)
        for m, r in (host_laws(), (gutenberg_richter(5, 8), lognormal(15, 0.5)))
    ]
    np.testing.assert_allclose(*samples, rtol=1e-7)


@pytest.mark.parametrize(("excitation", "n_inputs"), [("GM1", 12), ("GM2", 16), ("GM3", 14)])
def test_published_designs_have_the_papers_inputs_and_replications(excitation, n_inputs):
    problem = published_problem(excitation)
    X = problem.design(100, replications=5, unreplicated_share=0.4, random_state=0)
    assert X.shape == (100, n_inputs)
    assert sorted(np.unique(X, axis=0, return_counts=True)[1]) == [1] * 40 + [5] * 12
    y = problem.simulator.run(X, 0).to_numpy()
    assert len(np.unique(y[:, 0])) == 100
    np.testing.assert_array_equal(problem.simulator.run(X[X.columns[::-1]], 0), y)


def test_a_design_in_the_features_reaches_the_intensities_that_carry_the_risk():
    problem = published_problem("GM2")
    rare = problem.sample_inputs(8192, 0)["arias_intensity"].quantile(0.999)
    assert (problem.design(500, random_state=0)["arias_intensity"] > rare).mean() > 0.1


def test_a_batch_keeps_its_rows_in_order_and_a_users_function_gets_its_parameters():
    simulator = SeismicSimulator(
        Vlachos(), measured_intensity, ["magnitude", "arias_intensity", "gain"], {"distance": 20}
    )
    X = np.random.default_rng(0).uniform([6, 0.01, 0.1], [8, 5, 10], (100, 3))
    assert np.log(simulator.run(X, 0).iloc[:, 0] / (X[:, 1] * X[:, 2])).std() < 0.25
    assert simulator(X[0], 3)["intensity"] == pytest.approx(simulator.run(X[:1], 3)["intensity"][0], rel=1e-6)


@pytest.mark.parametrize(
    ("motions", "explanatory"),
    [
        (RezaeianDerKiureghian(dt=0.01), "EV1"),
        (RezaeianDerKiureghian(dt=0.01), "EV2"),
        (Vlachos(), ["arias_intensity"]),
    ],
)
def test_every_choice_of_explanatory_variables_leads_to_the_same_law(motions, explanatory):
    laws = {"magnitude": gutenberg_richter(6, 8), "distance": 20}
    problem = SeismicProblem(motions, measured_intensity, laws, explanatory)
    X = problem.design(200, random_state=0)
    emulator = se.GaussianProcess(log_output=True, random_state=0).fit(
        X, problem.simulator.run(X, 0).iloc[:, 0]
    )
    reference = np.log(problem.direct_simulator.run(np.full((300, 1), 7.0), 1).to_numpy())
    response = problem.response_given(emulator, [[7.0]], 256, random_state=0)
    assert response.mean[0] == pytest.approx(reference.mean(), abs=0.2)
    assert np.sqrt(response.variance[0]) == pytest.approx(reference.std(), rel=0.15)


def test_exceedance_matches_the_integral_over_magnitudes():
    motions, magnitudes = PointSource(dt=0.01), gutenberg_richter(5, 7)
    problem = SeismicProblem(motions, Oscillator(), {"magnitude": magnitudes, "distance": 15})
    X = problem.design(400, random_state=0)
    emulator = se.HeteroscedasticGP(log_output=True, random_state=0).fit(
        X, problem.simulator.run(X, 0).iloc[:, 0]
    )
    direct = problem.direct_simulator.run(problem.sample_scenarios(4096, 1), 1).iloc[:, 0]
    thresholds = np.quantile(direct, [0.5, 0.9, 0.98])
    result = se.exceedance(emulator, problem.sample_inputs(4096, 2), thresholds, random_state=0)
    np.testing.assert_allclose(result.probability, [0.5, 0.1, 0.02], rtol=1 / 3)

    def integrand(magnitude):
        law = emulator.predict_distribution([[magnitude]], check_domain=False)
        return magnitudes.pdf(magnitude) * law.sf(thresholds[1])[0]

    assert result.probability[1] == pytest.approx(quad(integrand, 5, 7, epsabs=1e-5)[0], rel=0.01)


def test_a_journal_resumes_the_same_simulator_and_refuses_another(tmp_path):
    def simulator(period):
        return SeismicSimulator(PointSource(), Oscillator(period), ["magnitude"], {"distance": 20})

    X, journal = [[5.5], [6.0]], tmp_path / "runs.jsonl"
    runs = run_design(simulator(0.5), X, journal, progress=False)
    assert runs.output_names == ["displacement", "acceleration"]
    np.testing.assert_array_equal(run_design(simulator(0.5), X, journal, progress=False).y, runs.y)
    with pytest.raises(ValueError, match="simulator"):
        run_design(simulator(0.7), X, journal, progress=False)


class Pier:
    def __init__(self, version):
        self.journal_name = version

    def __call__(self, acceleration, dt):
        return 1.0

    def respond(self, acceleration, dt):
        return 1.0


def named_oscillator(version):
    oscillator = Oscillator()
    oscillator.journal_name = version
    return oscillator


@pytest.mark.parametrize(
    "structure",
    [
        lambda version: partial(measured_intensity, gain=version),
        lambda version: partial(measured_intensity if version == 1 else lambda acceleration, dt: 1.0),
        Pier,
        lambda version: Pier(version).respond,
        named_oscillator,
    ],
)
def test_a_journal_refuses_a_changed_structure_of_the_users(structure, tmp_path):
    def run(version):
        simulator = SeismicSimulator(PointSource(), structure(version), ["magnitude"], {"distance": 20})
        return run_design(simulator, [[5.5]], tmp_path / "runs.jsonl", progress=False)

    np.testing.assert_array_equal(run(1).y, run(1).y)
    with pytest.raises(ValueError, match="simulator: was"):
        run(2)


def test_a_variable_that_would_miss_its_owner_is_reported():
    scenario = {"magnitude": gutenberg_richter(6, 7), "distance": 20}
    with pytest.raises(ValueError, match=r"cannot take them.*'Vs30'.*vs30"):
        SeismicProblem(Vlachos(), measured_intensity, scenario | {"Vs30": 250})
    with pytest.warns(UserWarning, match="'Vs30' goes to the structure.*write 'vs30'"):
        SeismicProblem(Vlachos(), lambda acceleration, dt, **rest: 1.0, scenario | {"Vs30": 250})
    with pytest.warns(UserWarning, match="'duration' goes to the ground-motion model"):
        SeismicProblem(PointSource(), lambda acceleration, dt, duration=1: 1.0, scenario | {"duration": 9})


@pytest.mark.parametrize("result", [None, "done", {"drift": None}])
def test_a_structure_that_returns_no_number_is_named(result):
    simulator = SeismicSimulator(PointSource(), lambda acceleration, dt: result, ["magnitude", "distance"])
    with pytest.raises(ValueError, match="The structure returned"):
        simulator.run([[6.0, 20.0]])


def test_scenarios_may_be_a_dict_of_numbers_and_columns():
    simulator = SeismicSimulator(PointSource(), measured_intensity, ["magnitude", "distance"])
    by_name = simulator.run({"distance": 20, "magnitude": [5.5, 6.0]}, 0)
    pd.testing.assert_frame_equal(by_name, simulator.run([[5.5, 20], [6.0, 20]], 0))
    with pytest.raises(ValueError, match="no variable 'distance'"):
        simulator.run({"magnitude": 6.0})


def test_a_users_collapse_reaches_the_campaign():
    def brittle(acceleration, dt):
        if np.abs(acceleration).max() > 1.5:
            raise Collapse("too strong")
        return 1.0

    simulator = SeismicSimulator(PointSource(), brittle, ["magnitude"], {"distance": 20})
    assert list(run_design(simulator, [[5.0], [7.5]], progress=False).status) == ["ok", "collapsed"]


LAWS = {"magnitude": gutenberg_richter(6, 8), "distance": 20}


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: SeismicProblem(PointSource(), Oscillator(), LAWS, "EV2"), "only EV1"),
        (lambda: SeismicProblem(Vlachos(), Oscillator(), LAWS, "EV3"), "a list of features"),
        (lambda: SeismicProblem(Vlachos(), Oscillator(), LAWS, ["Ia"]), "no variable 'Ia'"),
        (lambda: SeismicProblem(Vlachos(), Oscillator(), LAWS, bounds={"M": (6, 8)}), "no variable 'M'"),
        (lambda: SeismicSimulator(PointSource(), Oscillator(), ["magnitude"]), "needs distance"),
        (lambda: SeismicSimulator(PointSource(), ConcreteBuilding(), ["period"]), "no variable 'period'"),
        (lambda: published_problem("GM1").simulator([7, 20], 0), "needs 12 values"),
        (lambda: published_problem("GM4"), "one of GM1"),
        (lambda: gutenberg_richter(8, 5), "highest must be"),
    ],
)
def test_bad_problems_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_a_batch_keeps_the_names_of_the_peaks_and_the_labels_of_the_rows():
    X = pd.DataFrame({"magnitude": [7.0, 5.0]}, index=["large", "small"])
    for structure, names in [
        (Oscillator(), ["displacement", "acceleration"]),
        (lambda history, dt: {"steps": len(history)}, ["steps"]),
        (lambda history, dt: [len(history), dt], ["y0", "y1"]),
    ]:
        peaks = SeismicSimulator(PointSource(), structure, ["magnitude"], {"distance": 20}).run(X, 0)
        assert list(peaks) == names
        assert peaks.loc["large", names[0]] > peaks.loc["small", names[0]]


@pytest.mark.parametrize("structure", [lambda history, dt: history, lambda history, dt: {"all": history}])
def test_a_structure_that_returns_a_history_is_told_so(structure):
    simulator = SeismicSimulator(PointSource(), structure, ["magnitude"], {"distance": 20})
    with pytest.raises(ValueError, match=r"Return .* peak"):
        simulator.run([[5.0], [7.0]], 0)


def test_a_campaign_refuses_laws_with_a_variable_that_the_problem_has_fixed():
    laws = {"magnitude": gutenberg_richter(5.5, 7.5), "distance": 20.0}
    problem = SeismicProblem(PointSource(), Oscillator(), laws)
    with pytest.raises(ValueError, match=r"input_names are \['magnitude'\].*'distance'"):
        Campaign(laws, 0.02, output="displacement").run(problem.simulator, budget=30, progress=False)
