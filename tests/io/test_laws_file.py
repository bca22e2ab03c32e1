import os
import random
from pathlib import Path

import numpy as np
import pytest
from scipy import special, stats

from uq_stochemu.io import read_laws

FIXTURE = Path(__file__).parents[1] / "fixtures" / "files" / "laws_v1.toml"
MIDPOINTS = (np.arange(200_000)[:, None] + 0.5) / 200_000
NORMAL = '{distribution = "normal", mean = 0, std = 1}'
THREE = f"a = {NORMAL}\nb = {NORMAL}\nc = {NORMAL}\n"


def pair(first, second, value):
    return f'[[correlations]]\nbetween = ["{first}", "{second}"]\nvalue = {value}\n'


@pytest.fixture
def read(tmp_path):
    def read(text, names=None):
        (tmp_path / "laws.toml").write_text("[inputs]\n" + text)
        return read_laws(tmp_path / "laws.toml", names)

    return read


@pytest.mark.parametrize(
    ("entry", "mean", "std"),
    [
        ('"normal", mean = -3, cov = 0.1', -3, 0.3),
        ('"Normal", Mean = 0, std = 1, lower = 0', np.sqrt(2 / np.pi), np.sqrt(1 - 2 / np.pi)),
        ('"lognormal", mean = 5, std = 2', 5, 2),
        ('"log-normal", median = 2, cov = 0.5', 2 * np.sqrt(1.25), np.sqrt(1.25)),
        ('"lognormal", median = 1, log_std = 0.5', np.exp(0.125), np.exp(0.125) * np.sqrt(np.expm1(0.25))),
        ('"lognormal", log_mean = 1, log_std = 0.5', np.exp(1.125), np.exp(1.125) * np.sqrt(np.expm1(0.25))),
        ('"uniform", lower = 2, upper = 8', 5, np.sqrt(3)),
        (
            '"loguniform", lower = 1, upper = 2.718281828',
            np.e - 1,
            np.sqrt((np.e**2 - 1) / 2 - (np.e - 1) ** 2),
        ),
        ('"triangular", lower = 1, mode = 1, upper = 4', 2, np.sqrt(0.5)),
        ('"beta", alpha = 2, beta = 3, lower = 1, upper = 6', 3, 1),
        ('"gamma", mean = 3, cov = 0.5', 3, 1.5),
        ('"gamma", shape = 4, scale = 2', 8, 4),
        ('"gumbel", mean = 10, std = 2', 10, 2),
        ('"gumbel", location = 0, scale = 1', np.euler_gamma, np.pi / np.sqrt(6)),
        ('"weibull", shape = 2, scale = 2', np.sqrt(np.pi), np.sqrt(4 - np.pi)),
        ('"exponential", rate = 4', 0.25, 0.25),
        ('"exponential", mean = 1, lower = 50', 51, 1),
        ('"discrete", values = [5, 0], probabilities = [0.2, 0.8]', 1, 2),
        ('"discrete", values = [1, 3]', 2, 1),
        ('"scipy.chi2", df = 8, loc = 1', 9, 4),
    ],
)
def test_each_law_has_its_closed_form_moments(read, entry, mean, std):
    values = read(f"x = {{distribution = {entry}}}").from_unit(MIDPOINTS)
    assert (values.mean(), values.std()) == pytest.approx((mean, std), rel=1e-3)


def test_gutenberg_richter_follows_its_recurrence_law(read):
    law = read('m = {distribution = "gutenberg_richter", b = 0.9, lower = 5, upper = 8}')
    share_below_6 = (1 - 10**-0.9) / (1 - 10 ** (-0.9 * 3))
    assert law.from_unit([[share_below_6]])[0, 0] == pytest.approx(6)


def test_a_version_1_file_gives_its_joint_law_in_the_order_asked():
    law = read_laws(FIXTURE, ["Damping", "YIELD  strength", "load"])
    damping, strength, load = law.sample(20_000, 0).T
    assert law.names == ["Damping", "YIELD  strength", "load"]
    assert set(damping) == {0.05}
    assert (np.median(strength), load.mean()) == pytest.approx((25, 10), rel=0.01)
    assert stats.spearmanr(strength, load)[0] == pytest.approx(6 / np.pi * np.arcsin(0.3), abs=0.015)


def test_a_law_that_is_not_needed_is_integrated_out_with_a_warning(read):
    with pytest.warns(UserWarning, match="'b'"):
        law = read(THREE + pair("a", "b", 0.9), ["c", "a"])
    assert law.independent
    np.testing.assert_allclose(law.from_unit(special.ndtr([[1.0, -2.0]])), [[1, -2]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", r"needs a line \[inputs\]"),
        ("x = 0,5", "not valid TOML.*line 2"),
        ("x = true", "input 'x': a fixed value must be a finite number"),
        ("x = 1" + "0" * 400, "finite number"),
        ("x = " + "[" * 5000, "not valid TOML"),
        ("a." * 5000 + "b = 1", "nested too deeply"),
        ("Sa.T1 = 0.5", "name that has a dot in quotes"),
        ('x = {distribution = "normel"}', "Did you mean 'normal'"),
        ('x = {distribution = "lognormal", mean = 1, log_std = 1}', r"takes \(mean, std\) or \(median"),
        ('x = {distribution = "normal", mean = 0, std = -1}', "std must be positive"),
        ('x = {distribution = "normal", mean = 0, cov = 0.1}', "cov times"),
        ('x = {distribution = "normal", mean = nan, std = 1}', "mean must be a finite number"),
        ('x = {distribution = "normal", mean = 0, std = 1, lower = 99}', "no probability between"),
        ('x = {distribution = "uniform", lower = 2, upper = 1}', "less than upper"),
        ('x = {distribution = "lognormal", log_mean = 1e9, log_std = 1}', "no valid lognormal"),
        ('x = {distribution = "discrete", values = [1, 2], probabilities = [1, 1]}', "add up to 1"),
        ('x = {distribution = "scipy.test"}', "no continuous distribution"),
        ('x = {distribution = "scipy.studentized_range", k = 3, df = 5}', "slow search"),
        ("x = 1\n[correlation]", "'correlation' is unknown"),
        (THREE + pair("a", "d", 0.5), "no input 'd'"),
        (THREE + pair("a", "b", 2), "between -1 and 1"),
        (THREE + pair("a", "b", 0.5) + pair("b", "a", 0.4), "each pair once"),
        (THREE + pair("a", "b", 0.9) + pair("b", "c", 0.9), "contradict"),
        (THREE + "d = 1\n" + pair("a", "d", 0.5), "fixed input"),
    ],
    ids=lambda value: value[:30],
)
def test_a_wrong_file_names_the_cause(read, text, message):
    with pytest.raises(ValueError, match=message):
        read(text)


def test_a_missing_input_and_a_newer_version(tmp_path):
    with pytest.raises(ValueError, match="no law for the input 'mass'"):
        read_laws(FIXTURE, ["load", "mass"])
    (tmp_path / "new.toml").write_text(FIXTURE.read_text().replace("version = 1", "version = 4"))
    with pytest.raises(ValueError, match=r"version 4.*Upgrade"):
        read_laws(tmp_path / "new.toml")


def test_a_damaged_file_gives_a_law_or_a_value_error(tmp_path):
    words = FIXTURE.read_text().replace(",", " ,").split(" ")
    others = [
        "0",
        "-1",
        "1e308",
        "1e-320",
        "inf",
        "[]",
        "[[1]]",
        "{}",
        '""',
        "1979-05-27",
        "lower",
        "cov",
        "values",
    ]
    others += [f'"{name}"' for name in ["normal", "gamma", "discrete", "scipy.norm", "load"]]
    outcomes = set()
    for seed in range(int(os.environ.get("UQ_STOCHEMU_FUZZ_ROUNDS", 300))):
        rng, changed = random.Random(seed), list(words)
        for place in rng.sample(range(len(words)), rng.randint(1, 2)):
            _, newline, rest = changed[place].partition("\n")
            changed[place] = rng.choice(others + words) + newline + rest
        (tmp_path / "laws.toml").write_text(" ".join(changed))
        try:
            outcomes.add(bool(np.isfinite(read_laws(tmp_path / "laws.toml").sample(5, 0)).all()))
        except ValueError as error:
            assert "laws.toml" in str(error)
            outcomes.add("refused")
    assert outcomes == {True, "refused"}


def test_a_version_in_quotes_is_that_version(tmp_path):
    path = tmp_path / "laws.toml"
    path.write_text('version = "2"\n[inputs]\nload = 3.5\n')
    assert read_laws(path).sample(1, 0).tolist() == [[3.5]]
    path.write_text('version = "two"\n[inputs]\nload = 3.5\n')
    with pytest.raises(ValueError, match="Write version = 3"):
        read_laws(path)
