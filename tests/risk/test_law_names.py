import pandas as pd
import pytest

from tests.risk.named_emulator import taking
from uq_stochemu.risk.inputs.conversion import law_for

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def described(names):
    ot = pytest.importorskip("openturns")
    law = ot.JointDistribution([ot.Dirac(1.0), ot.Dirac(2.0)])
    law.setDescription(names)
    return law


FORMS = [
    lambda names: dict(zip(names, [1, 2], strict=True)),
    lambda names: pd.DataFrame([[1, 2]], columns=names),
    described,
]


def values(emulator, inputs):
    return law_for(emulator, inputs).sample(1, 0)[0].tolist()


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    ("names", "wanted"),
    [
        (["B", " A"], ["a", "b"]),
        (["b [m]", "a (s)"], ["a", "b"]),
        (["wave_height", "a"], ["a [s]", "Wave height"]),
        (["e", "E"], ["E", "e"]),
        (["x1", "x2"], ["x2", "x1"]),
    ],
)
def test_names_that_mean_the_same_are_matched(form, names, wanted):
    assert values(taking(*wanted), form(names)) == [2, 1]


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    "names", [["depth", "other"], ["load_kN", "depth_m"], ["depth [mm]", "load"], ["loads", "depht"]]
)
def test_names_that_half_match_are_refused(form, names):
    with pytest.raises(ValueError, match="no law for"):
        values(taking("depth [m]", "load"), form(names))


def test_a_named_law_in_a_list_or_under_a_key_must_be_in_its_place():
    with pytest.raises(ValueError, match="'b' in the place of 'a'"):
        values(taking("a", "b"), [{"b": 1}, 2])
    assert values(taking("a", "b"), {("a", "b"): described(["B", "A"])}) == [2, 1]
    with pytest.raises(ValueError, match="partly match"):
        values(taking("a", "b"), {("a", "b"): described(["b", "c"])})


@pytest.mark.parametrize("form", FORMS)
def test_an_emulator_without_names_says_which_law_went_where(form):
    emulator = taking("x0", "x1")
    with pytest.warns(UserWarning, match="'strength' to x0, 'load' to x1"):
        law = law_for(emulator, form(["strength", "load"]))
    assert values(emulator, law) == values(emulator, [1, 2]) == values(emulator, {"X1": 2, "x0": 1}) == [1, 2]
