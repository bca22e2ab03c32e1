import pickle
import random
from pathlib import Path

import numpy as np
import pytest
from joblib.externals.loky.backend.reduction import dumps
from numpy.testing import assert_allclose
from scipy import stats

from tests.risk.named_emulator import taking
from uq_stochemu.io import read_laws
from uq_stochemu.risk.inputs.given import law_given

FIXTURE = Path(__file__).parents[1] / "fixtures" / "files" / "laws_v3.toml"
X = 'x = {distribution = "uniform", lower = 1, upper = 2}\n'


@pytest.fixture
def read(tmp_path):
    def read(text, *names, **options):
        (tmp_path / "laws.toml").write_text("[inputs]\n" + text)
        return read_laws(tmp_path / "laws.toml", names or None, **options)

    return read


def test_a_version_3_file_gives_its_joint_law():
    law, Z = pickle.loads(dumps(read_laws(FIXTURE))), np.random.default_rng(0).normal(size=(50, 6)) * 2.5
    hs, tp, steepness, soil, speed, pga = law.from_normal(Z).T
    assert_allclose(hs, 0.89 + 2.78 * (-stats.norm.logsf(Z[:, 0])) ** (1 / 1.47))
    assert_allclose(np.log(tp), 0.4 + 1.49 * hs**0.19 + (0.06 + 0.18 * np.exp(-0.22 * hs)) * Z[:, 1])
    assert_allclose(steepness, 2 * np.pi * hs / 9.81 / tp**2)
    mean = np.where(soil == 0, 800, 300)
    truncated = stats.truncnorm((100 / mean - 1) / 0.2, np.inf, mean, 0.2 * mean)
    assert_allclose(truncated.sf(speed), stats.norm.sf(Z[:, 4]))
    assert_allclose(pga, np.minimum(0.1 / np.sqrt(stats.norm.sf(Z[:, 5])), 1))
    assert law.rate == 0.02 and law.hazard[0] == 5
    assert np.isfinite(law.from_normal(np.random.default_rng(0).choice([-12, 12], (64, 6)))).all()


@pytest.mark.parametrize(
    "entry",
    [
        '"normal", mean = @, cov = 0.1, lower = 0.5, upper = 9',
        '"lognormal", mean = @, std = 1',
        '"lognormal", median = 2, cov = @',
        '"uniform", lower = 0, upper = @',
        '"loguniform", lower = @, upper = 5',
        '"triangular", lower = 0, mode = @, upper = 3',
        '"beta", alpha = @, beta = 2, lower = 0, upper = @',
        '"gamma", mean = 3, std = @',
        '"gumbel", mean = 0, std = @',
        '"exponential", rate = 2, lower = @',
        '"gutenberg_richter", b = @, lower = 5, upper = 8',
        '"scipy.t", df = @, upper = 3',
    ],
)
def test_a_formula_gives_the_law_that_its_value_would(read, entry):
    Z = np.array([[-1, -2], [0, 0.5], [1, 5]])
    points = read(X + f"y = {{distribution = {entry}}}".replace("@", '"x"')).from_normal(Z)
    for (x, y), z in zip(points, Z, strict=True):
        plain = read(f"y = {{distribution = {entry}}}".replace("@", str(x)))
        assert y == pytest.approx(plain.from_normal([z[1:]])[0, 0])


def test_inputs_that_only_serve_formulas_are_left_out(read):
    text = 'g = 10\n"Wave height" = {distribution = "normal", mean = "g / 2", std = 1}\ny = "2 * wave_height"'
    assert_allclose(read(text, "y", "wave height").from_normal([[0, 1]]), [[12, 6]])
    assert read(text, "y").sample(2000, 0).std() == pytest.approx(2, rel=0.05)


def test_a_formula_sees_a_given_value(read):
    y = 'y = {distribution = "normal", mean = "3 * x", std = 1}'
    for law in (read(X + y), read(y, given=["x"]), read(y, "x", "y", given=["x"])):
        assert_allclose(law_given(taking("x", "y"), law, ["x"])([5]).from_normal([[0, 1]]), [[5, 16]])
    with pytest.raises(ValueError, match="'x' has no law"):
        law.sample(1)


def test_discrete_inputs_have_weights(read):
    law = read(
        'a = {distribution = "discrete", values = [5, 0, 5], probabilities = [0.1, 0.7, 0.2]}\nb = "a + 1"'
    )
    assert_allclose(np.c_[law.rows, law.weights], [[0, 1, 0.7], [5, 6, 0.3]])


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("z + 1", "uses 'z', which is not among the inputs above"),
        ("y", "uses 'y'"),
        ("2 x", "cannot be read"),
        ("", "cannot be read"),
        ("x.real", "may hold only"),
        ("[x for x in x]", "may hold only"),
        ("1 if x > 1 else 2", "where"),
        ("1 < x < 2", "single comparisons"),
        ("open(x)", "calls 'open'"),
        ("exp(x, x)", "takes 1"),
        ("'a' * 9", "neither a number"),
        ("x == 'a'", "its levels are"),
        ("9**9**9**9", "finite"),
        ("9" * 400, "beyond 1e308"),
        ("x+" * 400 + "x", "over 200 terms"),
        ("(" * 400 + "x" + ")" * 400, "cannot be read"),
        ("x" * 2000, "characters"),
        ("log(-x)", "'y' has no valid law where x = 1"),
    ],
    ids=lambda value: value[:20],
)
def test_a_wrong_formula_names_the_cause(read, formula, message):
    with pytest.raises(ValueError, match=message):
        read(X + f'y = "{formula}"')


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('y = {distribution = "normal", mean = 0, std = "-x"}', "where x = .*std must be positive"),
        ('y = {distribution = "normel", mean = 0, std = "x"}', "Did you mean 'normal'"),
        ('y = "x"\n[[correlations]]\nbetween = ["x", "y"]\nvalue = 0.5', "has formulas"),
        ('y = {distribution = "hazard_curve", levels = [1, 2], rates = [2, 1], lower = 1}', "takes"),
    ],
)
def test_a_wrong_entry_names_the_cause(read, text, message):
    with pytest.raises(ValueError, match=message):
        read(X + text)


def test_any_formula_gives_a_law_or_a_value_error(read):
    words = [*"x x s 2 0.5 1j None 'a' pi exp( min( where( ) ) ( , + - * ** / == < ^ e=".split(), ""]  # noqa: SIM905
    outcomes = set()
    for rng in map(random.Random, range(400)):
        formula = " ".join(rng.choices(words, k=rng.randint(1, 4)))
        try:
            outcomes.add(read(X + f's = {{levels = ["a", "b"]}}\ny = "{formula}"').dimension)
        except ValueError as error:
            assert "laws.toml" in str(error)
            outcomes.add("refused")
    assert outcomes == {3, "refused"}
