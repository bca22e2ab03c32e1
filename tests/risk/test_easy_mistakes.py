"""What a question or its inputs seem to say is either honoured or remarked on."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import uq_stochemu as se
from tests.cli.running import command, result
from tests.risk.known_emulator import KnownModel, first, known
from tests.risk.named_emulator import taking
from uq_stochemu.design import initial_design
from uq_stochemu.emulators import DataWarning, ExtrapolationWarning
from uq_stochemu.plots import plot_answer, plot_exceedance
from uq_stochemu.risk import Conditional, Expectation, HazardCurve, Probability, ReturnLevel, as_input_law
from uq_stochemu.risk.inputs.composites import GaussianCopula
from uq_stochemu.risk.inputs.conversion import law_for
from uq_stochemu.risk.inputs.given import law_given
from uq_stochemu.risk.scenarios import laws_given

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
FIRST = known(2, KnownModel(first, 0.1))
NORMAL, CORRELATION = stats.norm(), [[1, 0.6], [0.6, 1]]
CURVE = HazardCurve([0.1, 10], [0.1, 1e-5])


def ask(question, inputs, given=None, emulator=FIRST):
    return se.estimate(emulator, inputs, question, given, 0, n_samples=1024)


def copula(second):
    return GaussianCopula([as_input_law(NORMAL), as_input_law(second)], CORRELATION)


def plane():
    X = pd.DataFrame(np.random.default_rng(0).uniform(-5, 5, (30, 2)), columns=["hs", "tp"])
    load = X.hs + np.random.default_rng(1).normal(0, 0.01, 30)
    return se.GaussianProcess(trend="linear").fit(X, load.rename("load"))


@pytest.mark.parametrize(
    ("law", "values"),
    [
        (copula(stats.lognorm(1)), np.exp([-1, 2])),
        (stats.multivariate_normal([0, 5], [[1, 6e3], [6e3, 1e8]]), [5 - 1e4, 5 + 2e4]),
    ],
)
def test_given_conditions_a_normal_dependence_and_a_set_input_does_not(law, values):
    expected = stats.norm(0.6 * np.array([-1, 2]), np.hypot(0.8, 0.1)).sf(0.5)
    assert_allclose(ask(Probability(0.5), law, {"x1": values}).value, expected, rtol=0.02)
    assert abs(law_given(FIRST, law, ["x1"])(values[1:]).sample(4000, 0)[:, 0].mean()) < 0.06


@pytest.mark.parametrize(
    ("law", "value"),
    [
        ({"x0": NORMAL, "x1": Conditional(lambda x0: stats.norm(x0))}, 1),
        (pd.DataFrame({"x0": [0, 1], "x1": [1, 2], "probability": [0.5, 0.5]}), 1),
        (copula(stats.poisson(2)), 1),
        (copula(stats.poisson(2)), 1.5),
        (copula(stats.uniform()), 2),
    ],
)
def test_given_says_where_it_cannot_condition(law, value):
    with pytest.warns(UserWarning, match=r"ties \['x1'\].*\['x0'\].*Conditional"):
        laws_given(FIRST, law, {"x1": [value]})
    law_given(FIRST, law, ["x1"])([value])


def test_given_is_silent_where_nothing_random_is_upstream():
    laws = {"a": NORMAL, "b": Conditional(lambda a: stats.norm(a)), "c": NORMAL}
    for inputs, given in [(laws, {"a": 1}), (laws, {"a": 1, "b": 1}), (laws | {"a": 2.0}, {"b": 1})]:
        laws_given(taking("a", "b", "c"), inputs, given)


def test_given_carries_labels_and_names_stray_numbers():
    found = ask(Expectation(), {"x1": NORMAL}, {"case": ["calm", "storm"], "X0": [1, 3]})
    assert found.to_frame().case.tolist() == ["calm", "storm"]
    assert_allclose(plot_answer(found).lines[0].get_xydata(), [[1, 1], [3, 3]], rtol=1e-3)
    with pytest.warns(UserWarning, match=r"\['T_p'\] of given are no inputs.*\['x1'\] keep"):
        ask(Expectation(), {"x1": NORMAL}, {"x0": [1], "T_p": [8]})


def test_the_command_reads_tables_as_python_does(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    se.save(plane(), "m.uqse")
    (tmp_path / "all.csv").write_text("case,HS,tp\ncalm,1,0\nstorm,3,0\n")
    (tmp_path / "some.csv").write_text("hs,T_p\n1,2\n")
    (tmp_path / "seas.csv").write_text("hs,tp,hours\n1,1,8000\n2,3,760\n")
    data = result("risk m.uqse --given all.csv -t 2")
    assert data["given"] == {"case": ["calm", "storm"], "hs": [1, 3], "tp": [0, 0]}
    assert (data["thresholds"], np.round(data["probability"]).tolist()) == ([2], [0, 1])
    assert "at fixed inputs:" in command("risk m.uqse --given all.csv -t 2").out
    said = command("risk m.uqse --given some.csv --samples seas.csv -t 1").err
    assert "['T_p'] of given" in said and "ties ['hs']" in said and "'hours' is no input" in said


@pytest.mark.parametrize("form", [lambda table: table, as_input_law])
def test_a_column_that_adds_up_as_weights_do_is_named(form):
    table, emulator = pd.DataFrame({"a": [1, 2, 3], "w": [0.7, 0.2, 0.1]}), taking("a")
    for total in (1, 100, 8760, 1e5):
        with pytest.warns(UserWarning, match="'w' is no input.*'probability'"):
            law_for(emulator, form(table.assign(w=table.w * total)))
    law_for(emulator, form(table.assign(w=table.w * 7)))


def test_a_hazard_curve_tells_events_from_years():
    with pytest.warns(UserWarning) as said:
        found = ask(ReturnLevel(0.01), [CURVE, 0.0])
    assert "for one event" in str(said[0].message) and "1,000-year" in str(said[0].message)
    assert "in one event" in repr(found)
    with pytest.warns(UserWarning) as said:
        ask(Expectation(), [CURVE, 0.0])
    assert any("miss events" in str(each.message) and "starts at 0.1" in str(each.message) for each in said)
    with pytest.raises(ValueError, match="starts at the 10-year event"):
        ask(ReturnLevel(years=5), [CURVE, 0.0])


@pytest.mark.parametrize(
    ("period", "right", "wrong", "unit"),
    [
        (360, stats.norm(180, 20), stats.vonmises(2), "radians"),
        (6.283, NORMAL, stats.uniform(0, 360), "degrees"),
    ],
)
def test_an_angle_in_other_units(period, right, wrong, unit):
    emulator = known(2, KnownModel(first, 0.1))
    emulator.domain_ = replace(emulator.domain_, periods=((1, period),))
    ask(Probability(0), [NORMAL, right], emulator=emulator)
    with pytest.warns(UserWarning, match=f"'x1' spans.*in {unit}"):
        ask(Probability(0), [NORMAL, wrong], emulator=emulator)


def test_a_threshold_on_which_runs_pile_up():
    emulator = known(2, KnownModel(first, 0.1))
    emulator.y_train_, emulator.collapsed_train_ = np.c_[[0.0, 0, 0, 5]], np.zeros(4, bool)
    ask(Probability(0), [NORMAL, NORMAL], emulator=emulator)
    with pytest.warns(UserWarning, match="3 runs of 'y0' equal the threshold 0.*raise it"):
        ask(Probability(0, "lower"), [NORMAL, NORMAL], emulator=emulator)


def test_a_caveat_names_its_row_and_a_plot_marks_the_infinite():
    with pytest.warns(UserWarning, match="overflows.*row with x0 = 9, x1 = 0;"):
        found = ask(Expectation(lambda y: np.where(y > 8, np.inf, y)), {}, {"x0": [1, 9], "x1": 0})
    marks = [line.get_xdata().tolist() for line in plot_exceedance(found).lines if line.get_marker() == "^"]
    assert marks == [[9]]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ReturnLevel(50), "years="),
        (lambda: ReturnLevel(years=5, runs_per_year=[1, 2]), r"one positive number; got \[1, 2\]"),
        (lambda: Expectation(lambda y, cap: y), "y alone"),
        (lambda: se.exceedance(FIRST, [0, 0], ReturnLevel(0.1)), r"with estimate\("),
        (lambda: ask([Expectation()], [0, 0]), "once for each"),
    ],
)
def test_messages_point_the_way(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()


def test_outputs_ignore_letter_case():
    assert ask(Probability({"Y0": 0}), [NORMAL, 0]).labels == ["y0 > 0"]


def test_a_design_of_named_laws_serves_them_and_warnings_name_this_file():
    laws = {"load": NORMAL, "wear": stats.uniform()}
    X = initial_design(20, laws, random_state=0)
    emulator = se.GaussianProcess(trend="linear").fit(X, X[:, 0] + 0.01 * np.sin(np.arange(20)))
    with pytest.warns(UserWarning) as said:
        found = se.exceedance(emulator, laws | {"wear": stats.uniform(0, 1.5)}, [1, 50], 1024, 0)
    assert found.probability[0] == pytest.approx(NORMAL.sf(1), rel=0.05)
    assert len(said) == 3 and {each.filename for each in said} == {__file__}
    # After `import UQpy`, only the library's own categories are shown at a caller's line.
    assert {each.category for each in said} == {DataWarning, ExtrapolationWarning}
