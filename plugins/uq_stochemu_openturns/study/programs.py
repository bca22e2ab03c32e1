"""Scripts that a study can hold: native functions feed them means, and they work out variances themselves."""

import numpy as np
import openturns as ot

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.fields import AveragedField, Field
from uq_stochemu.emulators.models.joint import Correlation, JointField
from uq_stochemu.emulators.models.latents import Latent, LogVarianceOf, MeanOf, Parameter
from uq_stochemu.emulators.output_model import OutputModel
from uq_stochemu_openturns.study.latents import latent_function, with_fields
from uq_stochemu_openturns.study.native import (
    UnknownKindError,
    affine,
    chain,
    covariance_formula,
    feature_function,
    side_by_side,
    varying_features,
)
from uq_stochemu_openturns.study.script import Beside, Script, text, weighted_sum
from uq_stochemu_openturns.study.variances import QuadraticVariance, paired_directions

# What the variance of a latent without units, such as ln(scatter), is small beside.
_UNITLESS = 0.1


class SharedParts:
    """What the programs of one output share, each made once. Variances are fitted over the `probes`."""

    def __init__(self, probes: Array) -> None:
        self.probes = probes
        self.functions: dict[Latent, ot.Function] = {}
        self.variances: dict[Field, QuadraticVariance] = {}

    def mean(self, latent: Latent) -> ot.Function:
        if latent not in self.functions:
            self.functions[latent] = latent_function(latent)
        return self.functions[latent]


class Program(Script):
    """Its `sources` are functions of x that give its inputs, which have these typical `sizes`."""

    def __init__(self, parts: SharedParts) -> None:
        super().__init__()
        self.sources: list[ot.Function] = []
        self.sizes: list[float] = []
        self._parts, self._names = parts, dict[object, list[str]]()
        self._variances: dict[Latent, str] = {}
        self._bases: dict[Field, list[str]] = {}

    def mean(self, latent: Latent) -> str:
        if isinstance(latent, Parameter):
            return super().mean(latent)
        if isinstance(latent, Correlation):
            return self._correlation(latent.first, latent.second)
        size = abs(latent.scale) if isinstance(latent, Field) else 1.0
        return self._taken(latent, self._parts.mean(latent), size or 1.0)[0]

    def variance(self, latent: Latent, beside: Beside | None = None) -> str:
        if isinstance(latent, Parameter):
            return super().variance(latent)
        if latent not in self._variances:
            self._variances[latent] = self._of_forms(latent, beside)
        return self._variances[latent]

    def _of_forms(self, latent: Latent, beside: Beside | None) -> str:
        """The average of the forms' variances, and of their squared departures from the mean."""
        X, field, form = self._parts.probes, latent.field if isinstance(latent, JointField) else latent, None
        if isinstance(latent, MeanOf):
            field, beside = with_fields(latent.form).mean_field, latent.form.aleatoric_variance
        elif isinstance(latent, LogVarianceOf):
            form = with_fields(latent.form)
            field = form.log_variance_field
        if not isinstance(field, Field | AveragedField):
            raise UnknownKindError(f"the variance of a latent of the kind {type(latent).__name__}")
        for weight, each in zip(field.weights, field.fields, strict=True):
            if each not in self._parts.variances:
                probes = X if form is None else form.variance_inputs(X)
                floor = np.asarray(_UNITLESS if beside is None else beside(X))
                self._parts.variances[each] = QuadraticVariance.of(each, probes, floor, weight)
        terms = [self._quadratic(self._parts.variances[each], form) for each in field.fields]
        if len(terms) > 1:
            means = [
                self._taken(each, self._after_mean(self._parts.mean(each), form), abs(each.scale) or 1.0)[0]
                for each in field.fields
            ]
            mean = self.let(weighted_sum(field.weights.tolist(), means))
            terms = [f"({term}+({own}-{mean})^2)" for term, own in zip(terms, means, strict=True)]
        return self.let(weighted_sum(field.weights.tolist(), terms))

    def _quadratic(self, variance: QuadraticVariance, form: OutputModel | None) -> str:
        basis, total = self._basis(variance, form), self.let(variance.constant)
        for sign, direction in zip(variance.signs, variance.directions.T.tolist(), strict=True):
            self.run(f"{total}{'+' if sign > 0 else '-'}=({weighted_sum(direction, basis)})^2")
        self.run(f"{total}:=max({total},0)")
        for guide, direction in variance.guides.items():
            carried = self.variance(guide.field, lambda X: np.zeros(len(X)))
            self.run(f"{total}+={carried}*({weighted_sum(direction.tolist(), basis)})^2")
        return total

    def _correlation(self, first: JointField, second: JointField) -> str:
        variances, total = [self.variance(each) for each in (first, second)], self.let(0.0)
        fits = [self._parts.variances[each.field] for each in (first, second)]
        X, bases = self._parts.probes, [self._basis(fit, None) for fit in fits]
        loadings = [each.shared(X)[1] + np.zeros((len(X), 1)) for each in (first, second)]
        left, right = paired_directions(fits[0], fits[1], loadings[0] @ loadings[1].T)
        for one, other in zip(left.T.tolist(), right.T.tolist(), strict=True):
            self.run(f"{total}+=({weighted_sum(one, bases[0])})*({weighted_sum(other, bases[1])})")
        return self.let(f"{total}/sqrt({variances[0]}*{variances[1]}+1e-300)")

    def _basis(self, variance: QuadraticVariance, form: OutputModel | None) -> list[str]:
        """The names of φ(x)."""
        field, posterior = variance.field, variance.field.posterior
        if field.is_constant:
            return ["1"]
        if field not in self._bases:
            kept, source = varying_features(field.features), feature_function(field.features)
            names = self._taken(field.features, self._after_mean(source, form), 1.0)
            by_column = dict(zip(kept.tolist(), names, strict=True))
            self._bases[field] = ["1", *(by_column.get(column, "0") for column in posterior.trend.columns)]
            for centre in variance.centres[:, kept].tolist():
                lags = [f"({name}-{text(value)})" for name, value in zip(names, centre, strict=True)]
                formula = covariance_formula(posterior.hyperparameters.summands, kept, lags, let=self.let)
                self._bases[field].append(self.let(formula))
        return self._bases[field]

    def _after_mean(self, function: ot.Function, form: OutputModel | None) -> ot.Function:
        """As a function of x, if it belongs to the log variance of this form."""
        if form is None or not form.variance_uses_mean:
            return function
        identity = affine(np.eye(form.mean_field.inputs))
        return chain(side_by_side([identity, self._parts.mean(MeanOf(form))]), function)

    def _taken(self, key: object, source: ot.Function, size: float) -> list[str]:
        if key not in self._names:
            self._names[key] = [self.add_input() for _ in range(source.getOutputDimension())]
            self.sources.append(source)
            self.sizes += [size] * source.getOutputDimension()
        return self._names[key]
