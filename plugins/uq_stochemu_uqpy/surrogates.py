"""The emulators with the calling conventions of UQpy's `GaussianProcessRegression`."""

import inspect
import warnings
from dataclasses import fields, replace
from typing import Any, ClassVar, Self

import numpy as np
from UQpy.surrogates.baseclass.Surrogate import Surrogate

from uq_stochemu._support.types import Array
from uq_stochemu.emulators import gaussian_process, heteroscedastic, published
from uq_stochemu.emulators.base import Emulator
from uq_stochemu.emulators.knowledge.fit import fit_knowing, summary_of
from uq_stochemu.emulators.tables.categories import coded, find_categories
from uq_stochemu.emulators.tables.checks import as_input_matrix, as_numbers
from uq_stochemu_uqpy.arguments import HostCall
from uq_stochemu_uqpy.attributes import HostAttributes
from uq_stochemu_uqpy.runs import training_table

_HOST_DEFAULTS = {each.name: each.default for each in fields(HostCall)} | {"random_state": None}


def _constructor(core: type[Emulator]) -> Any:
    """UQpy's arguments in UQpy's order, then the core's other options by keyword."""
    own, positional = inspect.signature(core.__init__).parameters, inspect.Parameter.POSITIONAL_OR_KEYWORD
    first = [
        inspect.Parameter(name, positional, default=own[name].default if name in own else default)
        for name, default in _HOST_DEFAULTS.items()
    ]
    rest = [each for name, each in own.items() if name not in ("self", *_HOST_DEFAULTS)]
    signature = inspect.Signature([own["self"], *first, *rest])

    def __init__(self: Emulator, *arguments: Any, **options: Any) -> None:
        try:
            bound = signature.bind(self, *arguments, **options)
        except TypeError as error:
            raise TypeError(f"{type(self).__name__}() {error}.") from None
        bound.apply_defaults()
        for name in list(signature.parameters)[1:]:
            setattr(self, name, bound.arguments[name])

    __init__.__signature__ = signature  # type: ignore[attr-defined]
    return __init__


def _fitted(name: str) -> Any:
    return property(
        lambda self: None if self._attributes is None else getattr(self._attributes, name),
        doc="As in UQpy, for the plain process nearest to this one.",
    )


class _UQpyConventions(Emulator):
    """The constructor, `fit` and `predict` are UQpy's. A surrogate goes wherever an emulator does."""

    _core_class: ClassVar[type[Emulator]]
    # The published algorithms run step for step, whatever UQpy's call says of the noise by default.
    _doubts_scatter: ClassVar[bool] = True
    _in_sampler = _has_warned = False
    _attributes: HostAttributes | None = None
    _said: frozenset[str] = frozenset()
    _given_hyperparameters: Any = None

    K, cc, alpha_, F, beta, mu = map(_fitted, ["K", "cc", "alpha_", "F", "beta", "mu"])
    sample_mean, sample_std = _fitted("sample_mean"), _fitted("sample_std")
    value_mean, value_std = _fitted("value_mean"), _fitted("value_std")
    err_var = C_inv = gamma = G = F_dash = None  # UQpy declares these, and never fills them

    def fit(  # type: ignore[override]
        self,
        samples: Any,
        values: Any = None,
        optimizations_number: int | None = None,
        hyperparameters: Any = None,
        *,
        qoi_name: str | None = None,
        **options: Any,
    ) -> Self:
        """Learn from samples (runs, inputs) and one result for each, or from a `RunModel` that has run.

        Args:
            values: Numbers, arrays or dicts, as in `RunModel.qoi_list`.
            optimizations_number: 1, which UQpy's samplers pass when they refit, starts from the last fit.
            hyperparameters: Replace those of the constructor.
            qoi_name: The one output to take from results that are dicts; by default all.
            options: The further arguments of the core's `fit`, such as `groups` and `collapsed`.
        """
        if optimizations_number is not None and not isinstance(optimizations_number, int | np.integer):
            raise TypeError(
                f"optimizations_number must be an integer; got {type(optimizations_number).__name__}. "
                "Pass groups and collapsed by keyword."
            )
        X, y = training_table(samples, values, qoi_name)
        # Stratified refinement asks for quick refits by setting `nopt`.
        self._in_sampler = 1 in (optimizations_number, getattr(self, "nopt", None))
        self._has_warned &= self._in_sampler
        call = (
            self._call()
            if hyperparameters is None
            else replace(self._call(), hyperparameters=hyperparameters)
        )
        if optimizations_number not in (None, 1):
            call = replace(call, optimizations_number=optimizations_number)
        core, call, unused, notes = self._fit_core(call, X, y, options)
        for name in [name for name in vars(self) if _is_learned(name)]:
            delattr(self, name)
        self.__dict__.update({name: value for name, value in vars(core).items() if _is_learned(name)})
        if hyperparameters is not None:
            self.hyperparameters = hyperparameters
        self._attributes = HostAttributes(core, call)
        # A sampler refits in every iteration, and each thing is said once.
        news = [[each for each in sentences if each not in self._said] for sentences in (unused, notes)]
        self._said = self._said | {*unused, *notes}
        if message := summary_of(type(self).__name__, *news):
            warnings.warn(message, stacklevel=1)
        return self

    def predict(self, points: Any, return_std: bool = False, hyperparameters: Any = None) -> Any:
        """The median in y's units and, with `return_std`, its epistemic standard deviation (no scatter).

        Shapes are those of UQpy's GP: the median is (n, outputs), or (n,) with one input and one output; the
        standard deviation is (n,) for one output, else (n, outputs). With `hyperparameters`, it is the
        prediction of the call's kernel at those values.
        """
        if not hasattr(points, "columns"):
            categories = self.options_.categories if hasattr(self, "options_") else ()
            points = as_numbers(coded(points, categories, getattr(self, "n_features_in_", None)), "points")
            if points.ndim < 2:
                points = points.reshape((-1, 1) if getattr(self, "n_features_in_", 0) == 1 else (1, -1))
        if hyperparameters is None:
            prediction = super().predict(points, return_std)
        else:
            points = self.check_inputs(points)
            call = replace(
                self._call(), hyperparameters=hyperparameters, optimizer=None, optimize_constraints=None
            )
            core = self._fit_core(call, self.X_train_, self.y_train_, {"collapsed": self.collapsed_train_})[0]
            prediction = core.predict(points, return_std)
        median = prediction[0] if return_std else prediction
        single = self.n_outputs_ == 1
        median = median.reshape(-1 if single and self.n_features_in_ == 1 else (-1, self.n_outputs_))
        return (median, prediction[1].ravel() if single else prediction[1]) if return_std else median

    def _points(self, X: Any, check_domain: bool = True) -> Array:
        """A sampler predicts at a new pool in every iteration, which earns one warning in all."""
        if not (self._in_sampler and check_domain):
            return super()._points(X, check_domain)
        points = super()._points(X, not self._has_warned)
        self._has_warned = self._has_warned or bool(self.domain_.count_outside(points).any())
        return points

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        given = {"hyperparameters": self._given_hyperparameters}
        return {
            name: given[name] if name in given else getattr(self, name) for name in self._get_param_names()
        }

    @property
    def hyperparameters(self) -> Any:
        """The lengths, the process's standard deviation and, with `noise`, the root mean square scatter.

        They are those given until the first fit, and then those of the plain process nearest to this one.
        """
        if self._attributes is not None:
            return self._attributes.hyperparameters
        return None if self._given_hyperparameters is None else np.array(self._given_hyperparameters)

    @hyperparameters.setter
    def hyperparameters(self, values: Any) -> None:
        self._given_hyperparameters, self._attributes = values, None

    @property
    def samples(self) -> Array:
        """The training inputs, (runs, inputs)."""
        return self.X_train_

    @property
    def values(self) -> Array:
        """The training outputs, (runs, outputs)."""
        return self.y_train_

    def _call(self) -> HostCall:
        given = {name: value for name, value in self.get_params().items() if name in _HOST_DEFAULTS}
        del given["random_state"]
        if isinstance(given["noise"], str) and issubclass(self._core_class, gaussian_process.GaussianProcess):
            given["noise"] = False if given["noise"] == "none" and not isinstance(self.kernel, str) else None
        return HostCall(**given)

    def _core(self, **changes: Any) -> Emulator:
        """The core's own class, with these options and this fit."""
        core = self._core_class()
        options = {name: getattr(self, name) for name in core.get_params()}
        if not isinstance(options["kernel"], str):
            options["kernel"] = self._call().family or "auto"
        if not isinstance(options.get("noise", ""), str):
            options["noise"] = "constant"
        core.__dict__.update({name: value for name, value in vars(self).items() if _is_learned(name)})
        return core.set_params(**options | changes)

    def _fit_core(
        self, call: HostCall, X: Any, y: Any, options: dict[str, Any]
    ) -> tuple[Emulator, HostCall, list[str], list[str]]:
        """The fitted core emulator, the call as it was followed, its unused arguments, and notes."""
        categories = find_categories(X, self.categorical) if hasattr(self, "categorical") else ()
        points, values = as_input_matrix(coded(X, categories)), as_numbers(y, "values").reshape(len(X), -1)
        whole = np.isfinite(points).all(axis=1) & np.isfinite(values).all(axis=1)
        whole &= (values > 0).all(axis=1) | (not self.log_output)
        if not whole.any():  # the core says why
            call = HostCall()
        box, modelled = points[whole], np.log(values[whole]) if self.log_output else values[whole]
        if call.needs_host_search:
            call = call.searched_by_host(box, modelled, self.random_state)
        changes, unused = call.options(box, self.trend)
        knowledge = call.knowledge(box, modelled, self._doubts_scatter)
        if self.log_output:  # every response is positive as it is
            knowledge = replace(knowledge, constraint=None)
        if knowledge.noise_variance is not None:
            knowledge = replace(
                knowledge, noise_variance=np.tile(knowledge.noise_variance[0], (len(points), 1))
            )
        core = self._core(**changes, warm_start=self.warm_start or self._in_sampler)
        return core, call, unused, fit_knowing(core, X, y, knowledge, **options)


def _is_learned(name: str) -> bool:
    return name.endswith("_") and not name.startswith("_")


class HeteroscedasticGP(_UQpyConventions, heteroscedastic.HeteroscedasticGP, Surrogate):  # type: ignore[misc]
    """`uq_stochemu.HeteroscedasticGP`, the recommended emulator, as a UQpy `Surrogate`."""

    _core_class = heteroscedastic.HeteroscedasticGP
    __init__ = _constructor(_core_class)


class ERSE(_UQpyConventions, published.ERSE, Surrogate):
    """`uq_stochemu.ERSE` as a UQpy `Surrogate`."""

    _core_class = published.ERSE
    _doubts_scatter = False
    __init__ = _constructor(_core_class)


class PRSE(_UQpyConventions, published.PRSE, Surrogate):
    """`uq_stochemu.PRSE` as a UQpy `Surrogate`. Its samples must hold replications."""

    _core_class = published.PRSE
    _doubts_scatter = False
    __init__ = _constructor(_core_class)


class GaussianProcess(_UQpyConventions, gaussian_process.GaussianProcess, Surrogate):  # type: ignore[misc]
    """`uq_stochemu.GaussianProcess` as a UQpy `Surrogate`."""

    _core_class = gaussian_process.GaussianProcess
    __init__ = _constructor(_core_class)
