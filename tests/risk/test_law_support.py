import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from tests.risk.named_emulator import taking
from uq_stochemu.risk import as_input_law
from uq_stochemu.risk.inputs.conditional import Conditional
from uq_stochemu.risk.inputs.conversion import law_for
from uq_stochemu.risk.inputs.support import within

OPEN = (-np.inf, np.inf)


def moved(inputs, box):
    law, box = as_input_law(inputs), np.array(box, dtype=float)
    points = law.sample(200, 1)
    result = within(law, points, box)
    inside = ((points >= box[:, 0]) & (points <= box[:, 1])).all(axis=1)
    assert not inside.all() and len(result) == 200
    assert ((result >= box[:, 0]) & (result <= box[:, 1])).all()
    assert_array_equal(result[inside], points[inside])
    return points, result


@pytest.mark.parametrize(
    "inputs",
    [
        {"a": stats.norm(), "b": stats.gumbel_r()},
        stats.multivariate_normal([0, 0], [[1, 0.8], [0.8, 1]]),
        stats.multivariate_t([0, 0], df=5),
        np.random.default_rng(0).normal(size=(500, 2)),
        {"a": stats.norm(), "b": Conditional(lambda a: stats.norm(a))},
    ],
)
def test_free_inputs_are_clipped(inputs):
    points, result = moved(inputs, [(-1, 1), (0, 1.5)])
    assert_array_equal(result, np.clip(points, [-1, 0], [1, 1.5]))


@pytest.mark.parametrize(
    ("law", "values"),
    [
        (stats.rv_discrete(values=([1, 2, 4, 8], [0.4, 0.3, 0.2, 0.1])), {2, 4}),
        (stats.poisson(4), {2, 3, 4, 5, 6}),
        (lambda n, rng: rng.choice([1, 2, 4, 8], n), {2, 4}),
        (Conditional(lambda wind: stats.poisson(4 + wind**2)), {2, 3, 4, 5, 6}),
    ],
)
def test_a_discrete_input_stays_on_its_values(law, values):
    points, result = moved({"lines": law, "wind": stats.norm()}, [(1.5, 6.5), (-1, 1)])
    assert set(result[:, 0]) == values
    assert_array_equal(result[:, 1], np.clip(points[:, 1], -1, 1))


def curve(n, rng):
    x = rng.uniform(-3, 3, n)
    return np.c_[x, np.sin(x), rng.normal(size=n)]


@pytest.mark.parametrize(
    ("inputs", "holds"),
    [
        (stats.dirichlet([1, 1, 1]), lambda a, b, c: np.isclose(a + b + c, 1)),
        (lambda n, rng: rng.dirichlet([1] * 4, n)[:, :3], lambda a, b, c: a + b + c <= 1),
        (lambda n, rng: np.sort(rng.random((n, 3))), lambda a, b, c: (a <= b) & (b <= c)),
        (curve, lambda a, b, c: np.isclose(b, np.sin(a))),
        (
            stats.multivariate_normal([0] * 3, np.ones((3, 3)), allow_singular=True),
            lambda a, b, c: np.isclose(a, c),
        ),
        (
            {
                "a": stats.uniform(),
                "b": Conditional(lambda a: stats.uniform(0, a)),
                "c": Conditional(lambda a: a / 2),
            },
            lambda a, b, c: (b <= a) & (c == a / 2),
        ),
    ],
)
def test_tied_inputs_stay_on_their_constraint(inputs, holds):
    assert holds(*moved(inputs, [(0.3, 0.8), OPEN, (0, 0.6)])[1].T).all()


def test_scenarios_stay_whole_in_the_emulators_codes():
    table = pd.DataFrame({"soil": ["rock", "sand"], "hs": [1, 9], "probability": [0.5, 0.5]})
    law = law_for(taking("hs", "soil", soil=["clay", "rock", "sand"]), table)
    assert_allclose(moved(law, [(0, 5), OPEN])[1], [[1, 1]] * 200)
    assert within(law, law.rows, np.array([(3, 5), OPEN])).shape == (0, 2)
