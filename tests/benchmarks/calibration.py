"""Do credible intervals hold?

python -m tests.benchmarks.calibration [--tables N] [NAME ... | fish | ocean]
"""

import argparse
import time
import warnings

import pandas as pd
from scipy import stats

import uq_stochemu as se
from tests.benchmarks.calibration_problems import PROBLEMS
from tests.shared_data import DATA
from uq_stochemu.decisions import CalibrationWarning


def timed(function, *arguments, **options):
    start = time.process_time()
    return function(*arguments, **options), time.process_time() - start


def trial(problem, seed):
    """A row for each parameter."""
    emulator, fit_time = timed(problem.fit, seed)
    truth, arguments = problem.observe(seed)
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always", CalibrationWarning)
        posterior, seconds = timed(se.calibrate, emulator, *arguments, random_state=0)
    table = posterior.to_frame()
    return pd.DataFrame(
        {
            "held": (table["lower"] <= truth) & (truth <= table["upper"]),
            "square": ((table["mean"] - truth) / table["std"]) ** 2,
            "narrowing": table["std"] / table["prior_std"],
            "warned": any(each.category is CalibrationWarning for each in said),
            "seconds": seconds,
            "fit": fit_time,
        }
    )


def coverage(problems, tables):
    print("| Problem | Held | Error | Width | Warned | Seconds | Over a fit |")
    for problem in problems:
        mean = pd.concat([trial(problem, seed) for seed in range(tables)]).mean()
        figures = mean.held, mean.square**0.5, mean.narrowing, mean.warned
        cells = " | ".join(f"{each:.2f}" for each in figures)
        print(
            f"| {problem.name} | {cells} | {mean.seconds:.1f} | {mean.seconds / mean.fit:.1f} |", flush=True
        )


def real(name, *arguments):
    runs = pd.read_csv(DATA / name / "runs.csv")
    emulator, fit_time = timed(se.HeteroscedasticGP().fit, runs.iloc[:, :-1], runs.iloc[:, -1])
    with warnings.catch_warnings(action="always"):
        posterior, seconds = timed(se.calibrate, emulator, *arguments, random_state=0)
    print(f"{name}: fit {fit_time:.2f} s, calibration {seconds:.2f} s\n{posterior}", flush=True)


def fish():
    real("fish", 25, {"population_size": stats.uniform(150, 3850)})


def ocean():
    field = pd.read_csv(DATA / "ocean" / "field.csv")
    priors = {"kx": stats.uniform(100, 900), "ky": stats.uniform(100, 900)}
    real("ocean", field["oxygen"], priors, field[["lon01", "lat01"]], "mean", 2.0)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--tables", type=int, default=10)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    trial(PROBLEMS[0], 0)  # loads the compiled loops
    if chosen := [each for each in PROBLEMS if each.name in options.names or not options.names]:
        coverage(chosen, options.tables)
    for each in (fish, ocean):
        if each.__name__ in options.names:
            each()
