"""The validation data and their scores."""

import numpy as np
import pandas as pd

from tests.shared_data import DATA

SHEAR_OUTPUTS = ("drift_1", "accel_3")
SHEAR_SEEDS = {500: (0, 1, 2), 1500: (0, 1)}


def gaussian_kl(reference_mean, reference_variance, mean, variance):
    ratio = reference_variance / variance
    return float(np.mean(0.5 * (ratio - np.log(ratio) - 1 + (reference_mean - mean) ** 2 / variance)))


def shear_building(runs, seed, output):
    """X, y, the validation sites, and the KL of a log mean and variance predicted there."""
    train = pd.read_csv(DATA / "shear_building" / f"train_{runs}_{seed}.csv")
    reference = pd.read_csv(DATA / "shear_building" / "reference.csv")
    truth = reference[f"{output}_log_mean"].to_numpy(), reference[f"{output}_log_std"].to_numpy() ** 2
    X, sites = train.iloc[:, :12].to_numpy(), reference.iloc[:, :12].to_numpy()
    return X, train[output].to_numpy(), sites, lambda mean, variance: gaussian_kl(*truth, mean, variance)


def ato():
    """X, standardised y, the test inputs, and the score of a mean and variance predicted there."""
    train, test = (
        pd.read_csv(DATA / "ato" / f"ato_{part}.csv").to_numpy(float) for part in ("train", "test")
    )
    y, observed = ((table[:, -1] - 43.2228042) / 35.0642834 for table in (train, test))

    def score(mean, variance):
        return float(np.mean(-((observed - mean) ** 2) / variance - np.log(variance)))

    return train[:, :-1], y, test[:, :-1], score


def ida_scores(make_emulator, logs=True, groups=True):
    """Negative log predictive density of ln SDRmax and 90% coverage, over five folds by record."""
    table = pd.read_csv(DATA / "ida_rc8_frame" / "ida.csv")
    table = table[table["SDRmax"] < 0.1]
    X, y = table[["Sa_g", "SaRatio", "Ds575_s"]].to_numpy(), table["SDRmax"].to_numpy()
    X, records = np.log(X) if logs else X, pd.factorize(table["record"])[0]
    gap, variance = np.empty(len(y)), np.empty(len(y))
    for fold in range(5):
        held = records % 5 == fold
        emulator = make_emulator().fit(X[~held], y[~held], groups=records[~held] if groups else None)
        predicted = emulator.predict_distribution(X[held], check_domain=False)
        gap[held], variance[held] = np.log(y[held]) - predicted.mean, predicted.variance
    density = np.mean(0.5 * (gap**2 / variance + np.log(2 * np.pi * variance)))
    return float(density), float(np.mean(gap**2 < 1.6448536**2 * variance))


def shear_building_kl(kind, runs, output):
    """KL averaged over the sites and the training tables."""
    scores = []
    for seed in SHEAR_SEEDS[runs]:
        X, y, sites, score = shear_building(runs, seed, output)
        predicted = kind(log_output=True).fit(X, y).predict_distribution(sites)
        scores.append(score(predicted.mean, predicted.variance))
    return float(np.mean(scores))
