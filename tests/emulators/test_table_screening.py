"""Names on several levels are kept. Codes, spellings and shared records are named, and nothing else is."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import uq_stochemu as se
from tests.emulators import incremental
from uq_stochemu.emulators.tables.categories import find_categories
from uq_stochemu.emulators.tables.records import incremental_records
from uq_stochemu.emulators.tables.screening import DataWarning, warn_of_blown_up_inputs
from uq_stochemu.emulators.tables.support import warn_of_caps
from uq_stochemu.emulators.tables.training import TrainingTable
from uq_stochemu.risk import fragility

pytestmark = pytest.mark.filterwarnings("error::uq_stochemu.emulators.tables.screening.DataWarning")


@pytest.mark.parametrize(
    ("upper", "lower", "names"),
    [
        (["load", "span", "sag"], [0, 0, 0], ["load", "span"]),
        (["load", "span", "sag"], ["", "Unnamed: 1_level_1", "peak"], ["load", "span"]),
        (["load", "span", "sag"], ["kN/m", "m", "mm"], ["load", "span"]),
        (["in", "in", "out"], ["load", "span", "sag"], ["load", "span"]),
        (["in", "in", "out"], ["load", "span", "load"], ["load", "span"]),
        (["load", "load", "sag"], ["0", "1", "0"], ["load_0", "load_1"]),
    ],
)
def test_names_on_two_levels_are_matched_by_name(upper, lower, names):
    rng = np.random.default_rng(0)
    X = rng.random((40, 2))
    cells = np.column_stack([X, 3 * X[:, 0] + 0.01 * rng.standard_normal(40)])
    table = pd.DataFrame(cells, columns=pd.MultiIndex.from_arrays([upper, lower]))
    emulator = se.GaussianProcess().fit(table.iloc[:, :2], table.iloc[:, 2])
    assert emulator.input_names_ == names
    np.testing.assert_allclose(emulator.predict(table.iloc[:, [1, 0]]), 3 * X[:, 0], atol=0.03)
    laws = {names[1]: stats.uniform(0.1, 0.2), names[0]: stats.uniform(0.5, 0.4)}
    assert se.exceedance(emulator, laws, 1.8, random_state=0).probability == pytest.approx(0.75, abs=0.02)


def test_a_name_that_could_be_two_columns_is_refused():
    columns = pd.MultiIndex.from_tuples([("load", 0), ("load", 1), ("span", 0), ("span", 1)])
    table = pd.DataFrame(np.random.default_rng(0).random((20, 4)), columns=columns)
    emulator = se.GaussianProcess().fit(table.iloc[:, :3], table.iloc[:, 0] ** 2)
    with pytest.raises(ValueError, match=r"lacks the column.*'span'"):
        emulator.predict(table)
    np.testing.assert_array_equal(emulator.check_inputs(table.iloc[:, [2, 1, 0]]), table.iloc[:, :3])


def screen(values):
    warn_of_blown_up_inputs(np.asarray(values, dtype=float)[:, None], np.arange(len(values)), ["depth"])


@pytest.mark.parametrize(
    ("low", "high", "codes"),
    [
        (0, 1, [-999, -999]),
        (0, 5000, [-999]),
        (-3, 3, [-9999.9]),
        (10, 40, [9999]),
        (0, 1, [-999.25, 999]),
        (-3, 3, [-9999, -999]),
        (20, 60, [-1, -1]),
        (-1, 1, [-32768]),
        (0.2, 0.4, [1e6]),
    ],
)
def test_a_code_in_an_input_is_named_with_its_rows(low, high, codes):
    with pytest.warns(DataWarning, match=f"'depth' is {codes[0]:.10g} .*rows? 0") as caught:
        screen(np.r_[codes, np.random.default_rng(0).uniform(low, high, 80)])
    assert f"{codes[-1]:.10g}" in str(caught[0].message)


def test_ordinary_inputs_are_no_codes():
    grids = [range(-1, 9), range(100), [*range(0, 1000, 100), 999], [0.001, 0.01, 0.1, 1, 10, 100, 999]]
    for values in (*grids, 100.0 ** np.arange(7), [0, 50, 50.1, 50.2, 50.3, 50.4], [-99, 0, 99], [-1, 0, 1]):
        screen(values)
    for seed in range(200):
        rng = np.random.default_rng(seed)
        screen(rng.lognormal(3, 2, 60).round())
        screen(rng.normal(0, 40, 60).round())
        screen(rng.uniform(-1000, 1000, 60).round())


def levels(*words, rare=8):
    return pd.DataFrame({"soil": [words[0]] * rare + list(words[1:]) * 20})


@pytest.mark.parametrize(
    "table",
    [
        levels("ROCK", "rock", "sand"),
        levels("rock ", "rock", "sand"),
        levels("soft_clay", "Soft clay"),
        levels("type-2", "type 2", "type 3"),
        levels("beton", "béton").astype("category"),
        levels("timbre", "timber", "steel", rare=1),
    ],
)
def test_spellings_of_a_level_are_named(table):
    with pytest.warns(DataWarning, match=f"'soil'.*{table['soil'][0]!r} and"):
        find_categories(table, None)


@pytest.mark.parametrize(
    "words", [("B-", "B", "B+"), ("mesh 1.5", "mesh 15"), ("mode A", "mode B"), ("clay", "rock", "sand")]
)
def test_levels_that_differ_are_not(words):
    find_categories(levels(*words, rare=1), None)
    find_categories(levels("sandy", "sand"), None)


def test_places_that_repeat_with_a_category_or_a_known_noise_are_no_groups():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(np.repeat(rng.random((12, 3)), 4, axis=0), columns=["east", "north", "up"])
    y = X["east"] + 0.1 * rng.standard_normal(48)
    se.GaussianProcess().fit(X.assign(season=["wet", "dry"] * 24), y)
    se.GaussianProcess().fit(X, y, noise_std=rng.uniform(0.09, 0.11, 48))


@pytest.mark.parametrize("shown_by", ["order", "a property"])
@pytest.mark.parametrize(
    "schedule", [incremental.steps, incremental.capped_steps, incremental.hunt_and_bisect]
)
def test_a_fragility_of_undeclared_records_is_that_of_their_capacities(schedule, shown_by):
    X, collapsed, records, capacities = incremental.analysis(60, schedule)
    rng = np.random.default_rng(0)
    if shown_by == "a property":
        order = rng.permutation(len(X))
        X, collapsed = np.column_stack([X, rng.random(60)[records]])[order], collapsed[order]
    y = X[:, 0] + 0.1 * rng.standard_normal(len(X))
    with pytest.warns(DataWarning, match="incremental analysis of 60 records"):
        emulator = se.GaussianProcess().fit(X, y, collapsed=collapsed)
    curve = fragility(emulator, 0, levels=np.linspace(0.4, 1.2, 9), random_state=0)
    assert curve.median == pytest.approx(np.exp(np.log(capacities).mean()), rel=0.06)
    assert curve.dispersion == pytest.approx(np.log(capacities).std(), rel=0.2)


def test_undeclared_records_are_the_groups_of_the_response_too():
    X, collapsed, records, _ = incremental.analysis(24)
    rng = np.random.default_rng(0)
    y = X[:, 0] * np.exp(0.4 * rng.standard_normal(24)[records] + 0.05 * rng.standard_normal(len(X)))
    failed = np.arange(len(X)) == 1
    marks, emulator = {"collapsed": collapsed, "failed": failed}, se.GaussianProcess(log_output=True)
    told = emulator.fit(X, y, groups=records, **marks).predict_distribution([[0.5]])
    with pytest.warns(DataWarning, match="24 records, which are taken for the groups"):
        found = emulator.fit(X, y, **marks).predict_distribution([[0.5]])
    assert found.sf(0.6) == told.sf(0.6)
    assert found.epistemic_variance == pytest.approx(0.4**2 / 24, rel=0.5)
    np.testing.assert_array_equal(emulator.groups_train_, records[~failed])


def test_records_that_were_found_never_cause_a_refusal():
    X, collapsed, _, _ = incremental.analysis(8)
    y, emulator = X[:, 0] + 0.1 * np.random.default_rng(0).standard_normal(len(X)), se.GaussianProcess()
    with pytest.warns(DataWarning, match="incremental analysis"):
        assert (
            se.GaussianProcess(noise="none").fit(X, X[:, 0] ** 2, collapsed=collapsed).groups_train_ is None
        )
        assert emulator.fit(X, y, collapsed=collapsed, noise_std=0.1).groups_train_ is None
        assert se.validate(emulator, X, y, collapsed=collapsed, folds=2).held_out_by == "group"
        by_level = np.round(10 * X[:, 0]) % 2
        assert se.validate(emulator, X, y, collapsed=collapsed, folds=by_level).held_out_by == "site"


@pytest.mark.parametrize("schedule", [incremental.steps, incremental.hunt_and_bisect])
def test_a_dozen_records_are_recognised(schedule):
    X, collapsed, records, _ = incremental.analysis(12, schedule)
    np.testing.assert_array_equal(incremental_records(X, collapsed), records)


@pytest.mark.parametrize("schedule", [incremental.steps, incremental.capped_steps])
def test_records_are_recognised_in_a_table_sorted_by_level(schedule):
    X, collapsed, records, _ = incremental.analysis(20, schedule)
    order = np.argsort(X[:, 0], kind="stable")
    np.testing.assert_array_equal(incremental_records(X[order], collapsed[order]), records[order])


@pytest.mark.parametrize("scatter", [0.0, 0.1])
def test_independent_runs_and_stripes_are_no_records(scatter):
    grid = np.array(np.meshgrid(np.linspace(0, 1, 8), np.linspace(0, 1, 12))).reshape(2, -1).T
    for seed in range(60):
        rng = np.random.default_rng(seed)
        scattered = rng.random((rng.choice([30, 120]), 2))
        stepped = np.column_stack([scattered[:, 0], scattered[:, 1].round(1)])
        for X in (grid, scattered, scattered[:, :1], stepped, scattered.round(1)):
            margin = X[:, 0] + 0.3 * X[:, -1] + scatter * rng.standard_normal(len(X)) - rng.uniform(0.3, 1.1)
            assert incremental_records(X, margin > 0) is None


def test_places_whose_runs_are_replicated_are_no_groups():
    rng = np.random.default_rng(0)
    sites = np.column_stack([np.repeat(rng.random((10, 2)), 3, axis=0), rng.random(30)])
    X = np.tile(sites, (3, 1))
    se.GaussianProcess().fit(X, X[:, 0] + 0.1 * rng.standard_normal(90))
    with pytest.warns(DataWarning, match="repeat together in 10 blocks"):
        se.GaussianProcess().fit(X, X[:, 0] + X[:, 2])


def test_a_few_independent_runs_are_no_records():
    for seed in range(300):
        rng = np.random.default_rng(seed)
        X = rng.random((15, 1))
        assert incremental_records(X, X[:, 0] + 0.1 * rng.standard_normal(15) > rng.uniform(0.5, 0.8)) is None


def screen_response(response, seed=0, support=None):
    """`response` is a function of a uniform input and a normal score."""
    rng = np.random.default_rng(seed)
    X = rng.random((400, 2))
    table = TrainingTable.checked(X, response(X[:, 0], rng.standard_normal(400)), None, None, None)
    table.split(log_output=False)
    warn_of_caps(support, table)


ORDINARY = {
    "a long tail": lambda a, z: np.exp(a + 1.5 * z),
    "a long lower tail": lambda a, z: 7 - np.exp(1.5 * z),
    "a jump": lambda a, z: 40 * (a > 0.9) + 0.2 * z,
    "a loss ratio": lambda a, z: np.minimum(np.exp(2 * a - 2 + 0.5 * z), 1),
    "a total loss": lambda a, z: np.where(a + 0.2 * z > 0.9, 1, 0.4 * a),
    "a percentage": lambda a, z: np.minimum(80 + 20 * a + 5 * z, 100),
    "a deficit": lambda a, z: np.minimum(a - 0.6 + 0.2 * z, 0),
}


@pytest.mark.parametrize("kind", ORDINARY)
def test_ordinary_tails_jumps_and_bounds_pass_in_silence(kind):
    for seed in range(8):
        screen_response(ORDINARY[kind], seed)


@pytest.mark.parametrize(
    ("response", "message"),
    [
        (lambda a, z: np.where(a == a[5], 45, z), "far from the rest.*row 5 "),
        (lambda a, z: np.where(a == a[5], -45, z), "far from the rest.*row 5 "),
        (lambda a, z: 200 * (np.arange(400) < 20) + z, "far from the rest"),
        (lambda a, z: np.where(a > 0.9, 999, z), "far from the rest|collapse_cap=999"),
        (lambda a, z: np.where(a > 0.95, 1e3 * np.exp(2 * z), z), "far from the rest"),
        (lambda a, z: np.where(a > 0.8, 1, 0.01 * np.exp(a + 0.4 * z)), "collapse_cap=1"),
    ],
)
def test_slips_codes_and_blow_ups_are_named(response, message):
    with pytest.warns(DataWarning, match=message):
        screen_response(response)


def test_a_cap_is_named_unless_it_is_the_end_of_the_support():
    def capped(a, z):
        return np.minimum(3 * a + z, 2.5)

    with pytest.warns(DataWarning, match="collapse_cap=2.5"):
        screen_response(capped)
    screen_response(capped, support=(None, 2.5))
