"""Each library as fit(X, y) -> predict, where predict(X) gives the mean and the total variance.

The peers get inputs in the unit cube, a standardised output and a Matérn 5/2 kernel with one length for each
input; otherwise they keep their defaults where those allow for noise.
"""

import numpy as np

import uq_stochemu as se


def _ours(kind):
    def fit(X, y):
        emulator = kind().fit(X, y)

        def predict(points):
            predicted = emulator.predict_distribution(points, check_domain=False)
            return predicted.mean, predicted.variance

        return predict

    return fit


def _scaled(fit_peer):
    def fit(X, y):
        lower, width = X.min(axis=0), np.ptp(X, axis=0)
        predict_peer = fit_peer((X - lower) / width, (y - y.mean()) / y.std())

        def predict(points):
            mean, variance = predict_peer((points - lower) / width)
            return y.mean() + y.std() * np.ravel(mean), y.var() * np.ravel(variance)

        return predict

    return fit


def _hetgpy(X, y):
    from hetgpy import hetGP

    model = hetGP()
    model.mleHetGP(X, y, covtype="Matern5_2")

    def predict(points):
        # One call forms a points-by-points matrix: 75 GB at 100,000. Small chunks spare it that.
        parts = [model.predict(points[start : start + 250]) for start in range(0, len(points), 250)]
        mean, error, noise = (
            np.concatenate([part[key] for part in parts]) for key in ("mean", "sd2", "nugs")
        )
        return mean, error + noise

    return predict


def _scikit_learn(X, y):
    from sklearn.gaussian_process import GaussianProcessRegressor, kernels

    kernel = kernels.ConstantKernel() * kernels.Matern(np.ones(X.shape[1]), nu=2.5) + kernels.WhiteKernel(0.1)
    model = GaussianProcessRegressor(kernel).fit(X, y)

    def predict(points):
        mean, deviation = model.predict(points, return_std=True)
        return mean, deviation**2

    return predict


def _uqpy(X, y):
    from UQpy.surrogates import GaussianProcessRegression
    from UQpy.utilities import Matern
    from UQpy.utilities.MinimizeOptimizer import MinimizeOptimizer

    bounds = [[1e-2, 1e2]] * (X.shape[1] + 1) + [[1e-3, 1.0]]  # its default ceiling on the noise is too low
    optimizer = MinimizeOptimizer(method="L-BFGS-B", bounds=bounds)
    start = [1.0] * (X.shape[1] + 1) + [0.3]
    model = GaussianProcessRegression(Matern(nu=2.5), start, optimizer=optimizer, bounds=bounds, noise=True)
    model.fit(X, y[:, None])

    def predict(points):
        mean, deviation = model.predict(points, True)
        return mean, deviation**2 + model.hyperparameters[-1] ** 2

    return predict


def _openturns(X, y):
    import openturns as ot

    ot.Log.Show(ot.Log.NONE)
    covariance = ot.MaternModel([1.0] * X.shape[1], [1.0], 2.5)
    covariance.setNuggetFactor(0.05)
    covariance.activateNuggetFactor(True)
    fitter = ot.GaussianProcessFitter(X, y[:, None], covariance, ot.ConstantBasisFactory(X.shape[1]).build())
    fitter.run()
    regression = ot.GaussianProcessRegression(fitter.getResult())
    regression.run()
    result = regression.getResult()
    variance = ot.GaussianProcessConditionalCovariance(result).getConditionalMarginalVariance
    return lambda points: (result.getMetaModel()(points), variance(ot.Sample(points)))


MODELS = {
    "HeteroscedasticGP": _ours(se.HeteroscedasticGP),
    "hetGPy": _scaled(_hetgpy),
    "GaussianProcess": _ours(se.GaussianProcess),
    "scikit-learn": _scaled(_scikit_learn),
    "UQpy": _scaled(_uqpy),
    "OpenTURNS": _scaled(_openturns),
}
