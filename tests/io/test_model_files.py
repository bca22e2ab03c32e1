"""Every saved object is reloaded exactly."""

import copy
import dataclasses

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from sklearn.base import BaseEstimator, clone
from sklearn.exceptions import NotFittedError

import uq_stochemu as se
from tests.io.saved_models import BUILDERS, FIXTURES, IN_FIXTURES, POINTS, fitted, predictions, runs
from uq_stochemu.io.models.schema.record import fitted_state

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def assert_identical(a, b):
    assert type(a) is type(b)
    if isinstance(a, BaseEstimator):
        assert_identical(*(dict(sorted((each.get_params() | fitted_state(each)).items())) for each in (a, b)))
    elif dataclasses.is_dataclass(a):
        for field in dataclasses.fields(a):
            assert_identical(getattr(a, field.name), getattr(b, field.name))
    elif isinstance(a, dict):
        assert_identical(list(a.items()), list(b.items()))
    elif isinstance(a, list | tuple):
        for pair in zip(a, b, strict=True):
            assert_identical(*pair)
    elif isinstance(a, np.ndarray):
        np.testing.assert_array_equal(a, b, strict=True)
    else:
        assert repr(a) == repr(b)


def reloaded(model, folder):
    se.save(model, folder / "model.uqse")
    return se.load(folder / "model.uqse")


@pytest.mark.parametrize("kind", BUILDERS)
def test_state_and_predictions_are_identical(kind, tmp_path):
    model = reloaded(fitted(kind), tmp_path)
    assert_identical(fitted(kind), model)
    np.testing.assert_array_equal(predictions(model), predictions(fitted(kind)))
    se.save(fitted(kind), tmp_path / "again.uqse")
    assert (tmp_path / "again.uqse").read_bytes() == (tmp_path / "model.uqse").read_bytes()


def test_what_was_shared_in_memory_is_shared_again(tmp_path):
    """Latents are told apart by identity, so two copies of one gate would be drawn independently."""
    model = reloaded(fitted("composite"), tmp_path)
    first, second, plain = model.fits_[0].members
    assert first.gate is second.gate and first.first is plain and plain.form.leading is model.models_[0]


@pytest.mark.parametrize("kind", IN_FIXTURES)
def test_a_file_of_format_1_predicts_what_it_did_when_written(kind):
    expected = np.loadtxt(FIXTURES / f"{kind}_v1.txt")
    np.testing.assert_allclose(
        predictions(se.load(FIXTURES / f"{kind}_v1.uqse")), expected, rtol=1e-6, atol=1e-12
    )


def test_a_warped_file_of_format_1_gives_the_probabilities_that_it_did():
    """The moments of its first output were those of the warped scale. The second output had no warp."""
    expected = np.loadtxt(FIXTURES / "warped_v1.txt").reshape(5, 3, 2)
    found = predictions(se.load(FIXTURES / "warped_v1.uqse")).reshape(5, 3, 2)
    np.testing.assert_allclose(found[-1], expected[-1], rtol=1e-6, atol=1e-12)
    np.testing.assert_allclose(found[..., 1], expected[..., 1], rtol=1e-6, atol=1e-12)


LEAVES = (
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats()
    | st.text()
    | st.complex_numbers()
    | arrays.arrays(
        st.sampled_from(["?", "i1", "u8", "f4", "f8", "c16", "U3"]),
        arrays.array_shapes(min_dims=0, min_side=0, max_side=3),
    )
    | st.builds(np.float32, st.floats(width=32))
    | st.builds(np.int64, st.integers(-9, 9))
)


@given(
    st.recursive(
        LEAVES,
        lambda inner: (
            st.lists(inner) | st.tuples(inner, inner) | st.dictionaries(st.text() | st.integers(), inner)
        ),
        max_leaves=8,
    )
)
def test_any_plain_state_is_reloaded_exactly(tmp_path_factory, state):
    model = copy.copy(fitted("constant_output"))
    model.notes_ = state
    assert_identical(reloaded(model, tmp_path_factory.getbasetemp()).notes_, state)


@pytest.mark.parametrize(
    "seed",
    [
        np.random.default_rng(1),
        np.random.Generator(np.random.Philox(2)),
        np.random.RandomState(3),
        np.random.SeedSequence(4),
    ],
    ids=lambda seed: type(seed).__name__,
)
def test_a_generator_goes_on_where_it_was(seed, tmp_path):
    model = copy.copy(fitted("erse")).set_params(random_state=seed)
    model.sample_paths(POINTS)
    other = reloaded(model, tmp_path)
    np.testing.assert_array_equal(other.sample_paths(POINTS), model.sample_paths(POINTS))


def test_a_loaded_model_refits_like_the_original(tmp_path):
    X, y = runs(30)
    model = se.GaussianProcess(log_output=True, warm_start=True).fit(X[:27], y["drift"][:27])
    other = reloaded(model, tmp_path)
    assert clone(other).get_params() == model.get_params()
    np.testing.assert_array_equal(other.fit(X, y["drift"]).predict(X), model.fit(X, y["drift"]).predict(X))


def test_a_subclass_is_saved_as_its_base_with_a_warning(tmp_path):
    class Mine(se.ERSE):
        pass

    model = Mine()
    vars(model).update(vars(fitted("erse")))
    with pytest.warns(UserWarning, match="Mine is saved as its base"):
        assert_identical(reloaded(model, tmp_path), fitted("erse"))


def test_what_cannot_be_saved_is_refused_and_nothing_is_written(tmp_path):
    model, path = copy.copy(fitted("erse")), tmp_path / "model.uqse"
    model.callback_ = print
    with pytest.raises(TypeError, match=r"ERSE\.callback_"):
        se.save(model, path)
    with pytest.raises(NotFittedError):
        se.save(se.ERSE(), path)
    with pytest.raises(TypeError, match="emulator first"):
        se.save(path, model)
    assert list(tmp_path.iterdir()) == []
