"""The figures of the page on frequency responses.

    python -m tests.benchmarks.frf measured | synthetic | theory | speed | plate [--cache FILE.npy]

The plate's full sweep takes minutes, so it is solved once and kept in the cache file.
"""

import argparse
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
from scipy.stats import qmc

from tests.dynamics import responses
from tests.dynamics.responses import SWEEP, complex_noise, coverage, evenly, rms_db
from tests.shared_data import DATA
from uq_stochemu.cli.output import format_table
from uq_stochemu.dynamics import FRFEmulator, ModulusGP, adaptive_sweep, cantilever_plate
from uq_stochemu.io import read_frf

PAPER_RANGES = ((0, 1000, 50), (1000, 2500, 75), (2500, 4001, 75))
PLATE_SWEEP = np.arange(4001.0)
SEEDS = range(100, 120)


def measured(_):
    frequencies, table = read_frf(DATA / "frf_measured" / "frf.csv")
    f, all_channels = frequencies[frequencies >= 5], table[frequencies >= 5].to_numpy()
    lines, rows = evenly(50, f.size), []
    for name, channel in {"1": [0], "2": [1], "3": [2], "all together": [0, 1, 2]}.items():
        truth = all_channels[:, channel]
        linear = np.column_stack([np.interp(f, f[lines], np.log(abs(h[lines]))) for h in truth.T])
        published = ModulusGP().fit(f[lines], truth[lines]).predict(f)
        start = time.process_time()
        clean = FRFEmulator().fit(f[lines], truth[lines])
        row = [name, rms_db(np.exp(linear), truth), rms_db(published, truth), time.process_time() - start]
        row += [rms_db(clean.predict(f), truth), coverage(clean, f, truth)]
        for level in (0.05, 0.05 * np.sqrt(2)):
            scores = []
            for seed in SEEDS:
                noise = level * complex_noise(np.random.default_rng(seed), truth[lines].shape)
                noisy = FRFEmulator().fit(f[lines], truth[lines] * (1 + noise))
                scores.append(
                    (rms_db(noisy.predict(f), truth), coverage(noisy, f, truth, include_noise=False))
                )
            row += [np.mean(scores, axis=0)[0], np.max(scores, axis=0)[0], np.mean(scores, axis=0)[1]]
        rows.append(row)
    noisy_headers = ["5% noise dB", "worst", "coverage", "5% per part dB", "worst", "coverage"]
    print(
        format_table(
            ["channel", "linear dB", "published dB", "fit s", "dB", "coverage", *noisy_headers], rows
        )
    )


def synthetic(_):
    lines, rows = evenly(50), []
    cases = [
        (6, 0, "none"),
        (20, 0, "none"),
        (30, 0, "none"),
        (6, 0.05, "proportional"),
        (6, 0.05, "additive"),
    ]
    for count, level, kind in [*cases, (12, 0.02, "proportional"), (30, 0.02, "proportional")]:
        scores = []
        for seed in SEEDS:
            generator = np.random.default_rng(seed)
            natural, *rest = responses.random_modes(generator, count, 0.01)
            truth = responses.modal_sum(SWEEP, natural, *rest)
            size = np.median(abs(truth)) if kind == "additive" else truth[lines]
            values = truth[lines] + level * size * complex_noise(generator, 50)
            emulator = FRFEmulator().fit(SWEEP[lines], values)
            # A resonance counts as invented if no true one lies within half the spacing of the lines.
            invented = sum(np.abs(natural - found).min() > 10 for found in emulator.resonances().frequencies)
            published = rms_db(ModulusGP().fit(SWEEP[lines], values).predict(SWEEP), truth)
            covered = coverage(emulator, SWEEP, truth, include_noise=False)
            scores.append((published, rms_db(emulator.predict(SWEEP), truth), covered, invented))
        published, errors, covered, invented = np.transpose(scores)
        rows.append(
            [
                count,
                level,
                kind,
                np.median(published),
                np.median(errors),
                errors.max(),
                covered.mean(),
                invented.sum(),
            ]
        )
    print(
        format_table(
            ["modes", "noise", "kind", "published dB", "median dB", "worst", "coverage", "invented"], rows
        )
    )


def theory(_):
    exact, rows = responses.plate_theory(50), []
    for scale in (5, 6, 7, 8, 9, 10):
        plate = cantilever_plate((5 * scale, 3 * scale))
        errors = 100 * np.abs(plate.natural_frequencies(50) / exact - 1)
        rows.append([f"{5 * scale} x {3 * scale}", plate.n_dofs, errors[:10].max(), errors.max()])
    print(format_table(["mesh", "dofs", "worst of 10 modes, %", "worst of 50 modes, %"], rows))


def paper_design(seed):
    """A Latin hypercube in each of the paper's ranges, on whole hertz."""
    generator = np.random.default_rng(seed)
    samples = [
        a + (b - a) * qmc.LatinHypercube(1, seed=generator).random(n)[:, 0] for a, b, n in PAPER_RANGES
    ]
    return np.unique(np.floor(np.concatenate(samples)))


def published_by_range(lines, values, sweep):
    parts = []
    for low, high, _ in PAPER_RANGES:
        inside = (lines >= low) & (lines < high)
        parts.append(ModulusGP().fit(lines[inside], values[inside]).predict(sweep[low:high]))
    return np.concatenate(parts)


def at_paper_lines(solve, seed=0):
    return FRFEmulator().fit(paper_design(seed), solve(paper_design(seed)))


def at_own_lines(solve):
    return adaptive_sweep(solve, PLATE_SWEEP).emulator


def plate(arguments):
    system, sweep = cantilever_plate((50, 30)), PLATE_SWEEP
    if not arguments.cache.exists():
        np.save(arguments.cache, system.solve(sweep, n_jobs=-1))
    truth = np.load(arguments.cache)
    np.testing.assert_allclose(system.solve(sweep[::1000]), truth[::1000], rtol=1e-5, err_msg="stale cache")

    rows = []
    for channels in [*([k] for k in range(6)), list(range(6))]:
        wanted = truth[:, channels]
        look_up = lambda f, wanted=wanted: wanted[f.astype(int)]  # noqa: E731
        scores = []
        for seed in range(3):
            lines, emulator = paper_design(seed), at_paper_lines(look_up, seed)
            published, predicted = published_by_range(lines, look_up(lines), sweep), emulator.predict(sweep)
            errors = [
                rms_db(p[band], wanted[band])
                for band in (np.s_[:], np.s_[1000:])
                for p in (published, predicted)
            ]
            scores.append([*errors, coverage(emulator, sweep, wanted)])
        emulator = at_own_lines(look_up)
        own = [
            emulator.frequencies_.size,
            rms_db(emulator.predict(sweep), wanted),
            coverage(emulator, sweep, wanted),
        ]
        rows.append([" ".join(str(k + 1) for k in channels), *np.mean(scores, axis=0), *own])
    at_paper = ["published dB", "rational dB", "published > 1 kHz", "rational > 1 kHz", "coverage"]
    print(format_table(["sensors", *at_paper, "own solves", "own dB", "coverage"], rows))


def speed(_):
    system, sweep = cantilever_plate((50, 30)), PLATE_SWEEP
    adaptive_sweep(system, sweep, max_solves=20)  # loads the compiled code

    def timed(method, channels):
        """Every solve costs the same, so the full sweep's time is that of this run's solves, scaled."""
        solves = []

        def solve(frequencies):
            start = time.process_time()
            response = system.solve(frequencies)[:, channels]
            solves.append((frequencies.size, time.process_time() - start))
            return response

        start = time.process_time()
        method(solve)
        total, (count, seconds) = time.process_time() - start, np.sum(solves, axis=0)
        return [int(count), 1e3 * seconds / count, total - seconds, sweep.size * seconds / count / total]

    rows = []
    for channels in ([0], list(range(6))):
        methods = {
            "published": lambda solve: published_by_range(paper_design(0), solve(paper_design(0)), sweep),
            "rational, paper's lines": lambda solve: at_paper_lines(solve).predict(sweep),
            "rational, own lines": lambda solve: at_own_lines(solve).predict(sweep),
        }
        rows += [[name, len(channels), *timed(method, channels)] for name, method in methods.items()]
    print(format_table(["method", "sensors", "solves", "ms per solve", "emulator s", "time saved"], rows))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (measured, synthetic, theory, plate, speed)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument(
        "--cache", type=Path, default=Path(tempfile.gettempdir(), "uq_stochemu_plate_sweep.npy")
    )
    options = parser.parse_args()
    warnings.filterwarnings("ignore", "The tolerance|.*outside the lines' band")
    parts[options.part](options)
