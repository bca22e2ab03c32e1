"""Start a fit to some of the runs from a fit to all of them, as cross-validation does.

Only the kind of form is kept: its terms, kernel family and input scales, and its regimes. All that is a
number is learned again, the direction of an index included. A fit that holds more than that, such as a knee
or a curve, gives no start. Families are weighed anew.
"""

from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

from sklearn.base import clone

from uq_stochemu.emulators.base import Emulator
from uq_stochemu.emulators.fields import Field
from uq_stochemu.emulators.fitting.indices import redirected
from uq_stochemu.emulators.fitting.pipeline import Start
from uq_stochemu.emulators.gaussian_process import GaussianProcess
from uq_stochemu.emulators.heteroscedastic import HeteroscedasticGP
from uq_stochemu.emulators.models.base import Model
from uq_stochemu.emulators.models.composite import Atom, Regimes
from uq_stochemu.emulators.models.family import FamilyModel
from uq_stochemu.emulators.models.normal import NormalModel
from uq_stochemu.emulators.models.shaped import Bounded, Coarse, Logged
from uq_stochemu.emulators.output_model import OutputModel
from uq_stochemu.emulators.shapes.regimes import shares_under
from uq_stochemu.emulators.shapes.search import FEWEST_RUNS, normal_form
from uq_stochemu.emulators.tables.training import OutputRuns

# The choice of a form can flatter held-out runs by a few nats in all, which this many sites make negligible.
_FEWEST_SITES = 300

AnyEmulator = TypeVar("AnyEmulator", bound=Emulator)


def starts_from(fitted: Emulator, same_runs: bool = False) -> list[Start] | None:
    """For each output, what to start a fit to given runs from. `same_runs` leave nothing to forget."""
    if (
        type(fitted) not in (HeteroscedasticGP, GaussianProcess)
        or fitted.groups_train_ is not None
        or fitted._fitted_table.fidelity is not None
        or not _has_kept_its_options(fitted)
    ):
        return None
    return [partial(_start, fit, same_runs) for fit in fitted.fits_]


def fit_from(
    emulator: AnyEmulator, starts: list[Start] | None, X: Any, y: Any, **columns: Any
) -> AnyEmulator:
    """A copy of the emulator, fitted from the `starts`. `columns` are the further arguments of its `fit`."""
    copy: AnyEmulator = clone(emulator)
    if not starts:
        return copy.fit(X, y, **columns)
    return copy._fit_table(copy._table(X, y, **columns), starts=starts)


def _has_kept_its_options(fitted: Emulator) -> bool:
    return fitted.settings_ == fitted._settings(fitted._options(fitted._fitted_table))


def _plain_form(model: Model) -> OutputModel | None:
    if not all(normal_form(each) for _, each in model.alternatives):
        return None
    return model.leading


def _start(model: Model, same_runs: bool, runs: OutputRuns) -> Model | None:
    form = _plain_form(model)
    if not same_runs:
        return _kind_of(model, runs) if len(runs.sites) >= _FEWEST_SITES else None
    if form is None or not form.noise_scale:
        return None
    constant = Field.zero(runs.sites.X.shape[1], 0.0)
    return NormalModel(replace(form, variance_uses_mean=False, log_variance_field=constant))


def _kind_of(model: Model, runs: OutputRuns) -> Model | None:
    if isinstance(model, Regimes) and isinstance(atom := model.second, Atom):
        rest = runs.response != atom.value
        first = _kind_of(model.first, runs.take(rest)) if 2 * rest.sum() >= _FEWEST_SITES else None
        return first and replace(model, first=first)
    if isinstance(model, Regimes):
        is_second = shares_under(model, runs) > 0.5
        if not FEWEST_RUNS <= is_second.sum() <= len(is_second) - FEWEST_RUNS:
            return None
        first, second = (
            _kind_of(model.first, runs.take(~is_second)),
            _kind_of(model.second, runs.take(is_second)),
        )
        return first and second and replace(model, first=first, second=second)
    if (form := _plain_form(model)) is None or not form.noise_scale:
        return None
    if (field := redirected(form.mean_field.leading, runs)) is None:
        return None
    return _with_form(model.alternatives[0][1], replace(form, mean_field=field))


def _with_form(model: Model, form: OutputModel) -> Model:
    """A family stays, for the form of its location."""
    match model:
        case FamilyModel():
            return replace(model, normal=form)
        case Coarse(inner) | Logged(inner) | Bounded(inner):
            return model.around(_with_form(inner, form))
    return NormalModel(form)
