"""Textbook formulas on every run taken one by one, sharing no code with the engine."""

import numpy as np

PROFILES = {
    "matern12": lambda h, p: np.exp(-h),
    "matern32": lambda h, p: (1 + 3**0.5 * h) * np.exp(-(3**0.5) * h),
    "matern52": lambda h, p: (1 + 5**0.5 * h + 5 * h**2 / 3) * np.exp(-(5**0.5) * h),
    "squared_exponential": lambda h, p: np.exp(-(h**2) / 2),
    "generalized_exponential": lambda h, p: np.exp(-(h**p)),
}


def correlation(kernel, A, B):
    gaps = np.abs(A[:, None] - B[None]) / kernel.lengths
    profile = PROFILES[kernel.family]
    if kernel.product:
        return profile(gaps, kernel.power).prod(axis=2)
    return profile(np.linalg.norm(gaps, axis=2), kernel.power)


class DenseGP:
    def __init__(self, X, y, parameters, columns, shape=None, groups=None):
        self.X, self.y, self.parameters, self.columns = X, y, parameters, list(columns)
        shape = np.ones(len(y)) if shape is None else shape
        K = self.prior(X, X) + np.diag(parameters.noise_variance * shape)
        if groups is not None:
            distance = np.linalg.norm(X[:, None] - X[None], axis=2) / parameters.group_length
            shared = PROFILES["matern32"](distance, 2) * (groups[:, None] == groups)
            K += parameters.group_variance * np.sqrt(np.outer(shape, shape)) * shared
        self.K, self.inverse, self.F = K, np.linalg.inv(K), self.basis(X)
        self.gram = self.F.T @ self.inverse @ self.F
        self.beta = np.linalg.solve(self.gram, self.F.T @ self.inverse @ y)
        self.residual = y - self.F @ self.beta

    def basis(self, X):
        return np.column_stack([np.ones(len(X)), X[:, self.columns]])

    def prior(self, A, B):
        return self.parameters.process_variance * correlation(self.parameters.kernel, A, B)

    def log_likelihood(self, restricted):
        total = self.residual @ self.inverse @ self.residual + np.linalg.slogdet(2 * np.pi * self.K)[1]
        return -0.5 * (total + restricted * np.linalg.slogdet(self.gram / (2 * np.pi))[1])

    def predict(self, Z):
        cross = self.prior(Z, self.X)
        gap = self.basis(Z) - cross @ self.inverse @ self.F
        covariance = (
            self.prior(Z, Z) - cross @ self.inverse @ cross.T + gap @ np.linalg.solve(self.gram, gap.T)
        )
        return self.basis(Z) @ self.beta + cross @ self.inverse @ self.residual, covariance


def central_difference(function, point, step=1e-5):
    """Derivatives along the last axis of `point`, stacked on a new last axis."""
    shifts = step * np.eye(point.shape[-1])
    return np.stack([(function(point + s) - function(point - s)) / (2 * step) for s in shifts], axis=-1)
