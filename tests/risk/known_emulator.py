"""An emulator whose fields are formulas, so that integrals over it have closed forms."""

from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np

from uq_stochemu.emulators.domain import Domain
from uq_stochemu.emulators.models.base import Model
from uq_stochemu.emulators.models.composite import collapsing
from uq_stochemu.emulators.models.normal import NormalModel
from uq_stochemu.emulators.output_model import Moments
from uq_stochemu.emulators.output_scale import OutputScale


@dataclass
class Error:
    """A Gaussian error of the given standard deviation: one shift everywhere, unless it has a length."""

    sd: float = 0.0
    length: float = np.inf

    def __call__(self, A, B):
        distances = (((A[:, None] - B) / self.length) ** 2).sum(axis=2)
        return self.sd**2 * np.exp(-0.5 * distances)


class KnownModel:
    def __init__(self, mean, sd, mean_error=None, log_variance_error=None):
        self.mean, self.sd = mean, sd
        self.mean_covariance = mean_error or Error()
        self.log_variance_covariance = log_variance_error or Error()

    def aleatoric_variance(self, X, mean=None):
        return self.sd(X) ** 2 if callable(self.sd) else np.full(len(X), self.sd**2)

    def moments(self, X):
        return Moments(self.mean(X), np.full(len(X), self.mean_covariance.sd**2), self.aleatoric_variance(X))

    def log_variance_variance(self, X, mean=None):
        return np.full(len(X), self.log_variance_covariance.sd**2)


class KnownCollapse:
    def __init__(self, probit, error=None):
        self.mean, self.covariance = probit, error or Error()

    def predict(self, X):
        return self.mean(X), np.full(len(X), self.covariance.sd**2)


def known(n_inputs, *models, collapse=None, correlation=None, log_output=False, reach=1e6):
    models = [model if isinstance(model, Model) else NormalModel(model) for model in models]
    return SimpleNamespace(
        response_models_=[collapsing(model, collapse) for model in models],
        collapse_=collapse,
        failure_=None,
        n_features_in_=n_inputs,
        options_=SimpleNamespace(categories=()),
        categories_={},
        _fitted_table=SimpleNamespace(X=np.zeros((2, n_inputs))),
        noise_correlation_=np.eye(len(models)) if correlation is None else np.asarray(correlation),
        varying_correlation_=None,
        input_names_=[f"x{j}" for j in range(n_inputs)],
        output_names_=[f"y{k}" for k in range(len(models))],
        domain_=Domain.around(np.outer([-reach, reach], np.ones(n_inputs))),
        X_train_=np.zeros((2, n_inputs)),
        y_train_=np.outer([0.0 if log_output else -1e100, 1e100], np.ones(len(models))),
        collapsed_train_=np.zeros(2, dtype=bool),
        log_output=log_output,
        scale_=OutputScale(log_output),
        predict_distribution=None,
        check_inputs=np.asarray,
    )


def first(X):
    return X[:, 0]


def diagonal(X):
    """Standard normal, if the inputs are."""
    return X.sum(axis=1) / np.sqrt(X.shape[1])
