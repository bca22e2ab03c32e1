"""Under GM1, when does ERSE without replications beat the best PRSE, as in Yi and Taflanidis (2024)?

python -m tests.benchmarks.replications FOLDER [designs on the building] [designs on the OpenSees frame]

FOLDER is a study's, with seed 0; it keeps every simulation and fit. The designs are paired: ERSE gets a
hypercube of 500 runs, and PRSE its first sites, some of them run five times, for 500 runs in all. Each fit is
scored by its mean log density on the runs of up to four other designs, so a difference is one of averaged KL.
"""

import sys
import warnings
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from itertools import product
from unittest.mock import patch

import numpy as np
import pandas as pd

import uq_stochemu as se
from uq_stochemu.emulators.fitting import surface
from uq_stochemu.gp.calibration.climb import calibrate
from uq_stochemu.gp.calibration.priors import Prior
from uq_stochemu.gp.likelihoods.gaussian import GaussianLikelihood
from uq_stochemu.seismic.study import simulations
from uq_stochemu.seismic.study.folder import StudyFolder
from uq_stochemu.seismic.study.plan import Settings

RUNS, SIZE = 500, 5
REPLICATED_SITES = (60, 20)  # which leave 200 and 400 single runs, as on the paper's grid
SCORING_DESIGNS = 4
HYPERCUBE = simulations.Design.without_replication(RUNS)


class FlatPrior(Prior):
    def law(self, form):
        return np.zeros(form.size), 1e-8 * np.eye(form.size)


def maximum_likelihood(likelihood, start, prior, rival, **search):
    """No prior, and no uncertainty in the hyperparameters."""
    found = calibrate(likelihood, start, FlatPrior(), **search)
    return replace(found, log_evidence=found.log_likelihood, root=found.root[:, :0])


def prior_on_the_variance(likelihood, start, prior, **search):
    """Only the variance's GP has a floor under its nugget."""
    return (calibrate if "nugget_floor" in search else maximum_likelihood)(likelihood, start, prior, **search)


# Eq. A6 as printed leaves out the scatter within a site.
SITE_MEANS = patch.object(GaussianLikelihood, "_within_sites", lambda self: (0.0, 0.0, 0.0))
FITTINGS = {
    "priors": (),
    "prior on the variance alone": (SITE_MEANS, patch.object(surface, "calibrate", prior_on_the_variance)),
    "maximum likelihood": (SITE_MEANS, patch.object(surface, "calibrate", maximum_likelihood)),
}


def block(folder, case, design):
    """The hypercube's runs, and then `SIZE` - 1 rounds of further runs at its first sites."""
    X, peaks = simulations.training(folder, case, HYPERCUBE, design)
    key = f"{HYPERCUBE.key(case, design)}-repeated{max(REPLICATED_SITES)}x{SIZE - 1}"
    again = np.tile(X[: max(REPLICATED_SITES)], (SIZE - 1, 1))
    simulator = simulations.problem_of(case).simulator
    more = folder.runs(key, lambda: (again, simulations.respond(folder, key, simulator, again)))[1]
    return np.vstack([X, again]), np.vstack([peaks, more])


def rows_of(replicated):
    rounds = RUNS + max(REPLICATED_SITES) * np.arange(SIZE - 1)
    repeats = np.add.outer(rounds, np.arange(replicated)).ravel()
    return np.r_[: RUNS - len(repeats), repeats]


def losses(case, blocks, design, fitting, replicated):
    """The negative log density of other designs' runs, by output. Collapsed runs are left out."""
    X, peaks = (part[rows_of(replicated)] for part in blocks[design])
    others = (blocks[design + 1 :] + blocks[:design])[:SCORING_DESIGNS]
    new_X, new_peaks = (np.vstack(parts) for parts in zip(*others, strict=True))
    kept, new_kept = np.isfinite(peaks).all(axis=1), np.isfinite(new_peaks).all(axis=1)
    emulator = (se.PRSE if replicated else se.ERSE)(
        log_output=True,
        kernel="generalized_exponential",
        trend=[simulations.problem_of(case).input_names.index("magnitude")],
    )
    found = {}
    for k, output in enumerate(simulations.output_names(case)):
        with ExitStack() as stack:
            for each in FITTINGS[fitting]:
                stack.enter_context(each)
            emulator.fit(X[kept], peaks[kept, k])
        predicted = emulator.predict_distribution(new_X[new_kept], check_domain=False)
        found[output] = -float(predicted.logpdf(new_peaks[new_kept, k]).mean())
    return found


def experiment(folder, case, designs):
    """A row for each fitting, number of replicated sites and design, and a column for each output."""
    blocks, rows = [block(folder, case, design) for design in range(designs)], {}
    for cell in product(FITTINGS, (0, *REPLICATED_SITES), range(designs)):
        fitting, replicated, design = cell
        key = f"{HYPERCUBE.key(case, design)}-of{designs}-replicated{replicated}-{fitting}"
        rows[cell] = folder.scores(key, partial(losses, case, blocks, design, fitting, replicated))
    return pd.DataFrame(rows).T


def with_error(values):
    return f"{values.mean():+.3f} ± {values.sem():.3f}"


def report(table):
    """Means and standard errors over the designs. A positive lead is ERSE's."""
    leads = {}
    for outputs, fitting in product((list(Settings().outputs), list(table)), FITTINGS):
        loss = table[outputs].mean(axis=1)
        erse = loss[fitting, 0]
        best = min(REPLICATED_SITES, key=lambda replicated: loss[fitting, replicated].mean())
        lead = leads[len(outputs), fitting] = loss[fitting, best] - erse
        print(
            f"{len(outputs)} outputs, {fitting}: lead {with_error(lead)} ({best} replicated sites);",
            f"against priors, lead {with_error(lead - leads[len(outputs), 'priors'])}",
            f"and ERSE's KL {with_error(erse - loss['priors', 0])}",
        )
    for fitting in FITTINGS:
        change = leads[6, fitting] - leads[2, fitting]
        print(f"{fitting}: six outputs against two, lead {with_error(change)}", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    folder = StudyFolder.open(sys.argv[1], 0)
    counts = {"GM1": 15, simulations.FRAME: 3}
    for case, designs in (counts | dict(zip(counts, map(int, sys.argv[2:]), strict=False))).items():
        if designs > 1:
            print(f"{case}, {designs} designs")
            report(experiment(folder, case, designs).sort_index())
