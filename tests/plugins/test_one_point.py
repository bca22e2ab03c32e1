"""Functions that are called one point at a time answer as they do for a whole sample."""

import pickle
import warnings

import numpy as np
import pytest

ot = pytest.importorskip("openturns")

from tests import plateau  # noqa: E402
from tests.plugins import handmade_emulators, host_problem  # noqa: E402
from uq_stochemu.emulators import ExtrapolationWarning  # noqa: E402
from uq_stochemu.emulators.pointwise.fields import pointwise  # noqa: E402
from uq_stochemu.emulators.tables.options import KERNELS  # noqa: E402
from uq_stochemu.gp import Trend  # noqa: E402
from uq_stochemu_openturns import EmulatorResult  # noqa: E402
from uq_stochemu_openturns.study import one_point  # noqa: E402

pytestmark = pytest.mark.filterwarnings("ignore::uq_stochemu.emulators.ExtrapolationWarning")
MODELS = handmade_emulators.shaped_models()


@pytest.fixture(autouse=True)
def from_the_first_call(monkeypatch):
    monkeypatch.setattr(one_point, "CALLS_BEFORE", 1)


def assert_served_alike(function, emulator, served=True):
    X = host_problem.points_for(emulator, 30)
    points = host_problem.with_u(emulator, X, np.linspace(-5, 5, 30))[
        :, : function.getInputDimension()
    ].copy()
    quick = [function._evaluation.shortcut(tuple(point)) for point in points.tolist()]
    assert (None not in quick) == served
    expected = np.array(function(points))
    np.testing.assert_allclose([function(point) for point in points], expected, rtol=1e-8, atol=1e-11)
    np.testing.assert_allclose(function(points[:3]), expected[:3], rtol=1e-8, atol=1e-11)


@pytest.mark.parametrize(
    "form",
    [
        *({"kernel": kernel, "forms": 3, "terms": ((0,), (1, 0))} for kernel in KERNELS),
        {"logs": {0: (1e-4, 3e-3), 1: (0.0, 0.0)}, "indices": 1, "trend": Trend((1, 2), 2.0), "groups": True},
        {"variance": 0.0, "trend": Trend((0, 1))},
        {"forms": 4, "n_sites": 261, "uses_mean": False},  # large enough for single precision
    ],
)
def test_a_field_at_one_point(form):
    emulator = handmade_emulators.emulator(**{"n_sites": 11} | form)
    field, X = emulator.fits_[0].form.mean_field, host_problem.points_for(emulator)
    expected = np.column_stack(field.predict(X))
    np.testing.assert_allclose(
        list(map(pointwise(field, True, rounded=True), X)), expected, rtol=1e-10, atol=2e-8
    )
    np.testing.assert_allclose(list(map(pointwise(field, False), X)), expected * [1, 0], rtol=1e-10)


@pytest.mark.parametrize("kind", MODELS)
def test_every_law(kind):
    emulator = handmade_emulators.holding(MODELS[kind])
    emulator.log_output = "log" in kind
    result = EmulatorResult(emulator)
    for function in (
        result.getMetaModel(),
        result.getRandomResponse(),
        result.getRandomResponse(scatter="aleatoric"),
    ):
        assert_served_alike(function, emulator)


@pytest.mark.parametrize("tail", ["upper", "lower"])
@pytest.mark.parametrize(
    ("make", "threshold"),
    [
        (host_problem.two_output_emulator, {"force": 2e6}),
        (host_problem.accurate_emulator, 4.0),
        (plateau.fitted, 0.5),
        (plateau.curved, 0.5),
        (lambda: handmade_emulators.emulator(variance_scale=80.0, limits=(20, 28)), [2.0, 3.0]),
    ],
)
def test_limit_states(make, threshold, tail):
    assert_served_alike(EmulatorResult(make()).getRandomResponse(threshold, tail=tail), make())


def test_one_that_disagrees_does_not_serve(monkeypatch):
    monkeypatch.setattr(one_point, "pointwise_scatter", lambda *_: lambda x, mean: (1.0, 0.0))
    emulator = host_problem.two_output_emulator()
    assert_served_alike(EmulatorResult(emulator).getRandomResponse(), emulator, served=False)


def test_bad_points_and_the_share_outside_the_domain():
    result = EmulatorResult(host_problem.accurate_emulator())
    g, median = pickle.loads(pickle.dumps(result.getRandomResponse())), result.getMetaModel()
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        g(np.zeros((3000, 3)))
        for _ in range(3000):
            median([0.0, 0.0]), g([0.0, 0.0, 0.0])
        g([50.0, 0.0, 0.0])
    with pytest.warns(ExtrapolationWarning, match="of 3,001 samples"):
        median([50.0, 0.0])
    with pytest.warns(ExtrapolationWarning, match="of 6,0.. samples"):
        [g([50.0, 0.0, 0.0]) for _ in range(90)]
    for function, point in ((median, [np.nan, 0.0]), (g, [0.0, 0.0, np.inf])):
        with pytest.raises(Exception, match=r"nan|inf|NaN"):
            function(point)
