"""The figures of the page on frequency responses.

    python -m tests.benchmarks.frf measured | synthetic | theory | lattices | speed | plate [--cache FILE.npy]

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
from uq_stochemu.dynamics import FRFEmulator, LinearSystem, ModulusGP, adaptive_sweep, cantilever_plate
from uq_stochemu.io import read_frf

PAPER_RANGES = ((0, 1000, 50), (1000, 2500, 75), (2500, 4001, 75))
PLATE_SWEEP = np.arange(4001.0)
BANDS = (np.s_[:], np.s_[1000:])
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


class Plate(LinearSystem):
    """The largest plate, read at some of its sensors. It adds up the time of its solves."""

    def __init__(self, channels):
        whole = cantilever_plate((50, 30))
        super().__init__(
            whole.mass, whole.stiffness, whole.damping, force=whole.force, outputs=whole.outputs[channels]
        )
        self.solves, self.seconds = 0, 0.0

    def _solve(self, frequencies, *arguments, **options):
        start = time.process_time()
        result = super()._solve(frequencies, *arguments, **options)
        self.solves += frequencies.size
        self.seconds += time.process_time() - start
        return result


def plate(arguments):
    sweep, everywhere = PLATE_SWEEP, list(range(6))
    if not arguments.cache.exists():
        np.save(arguments.cache, Plate(everywhere).solve(sweep, n_jobs=-1))
    truth = np.load(arguments.cache)
    fresh = Plate(everywhere).solve(sweep[::1000])
    np.testing.assert_allclose(fresh, truth[::1000], rtol=1e-5, err_msg="stale cache")

    rows = []
    for channels in ([0], [3], everywhere):
        system, wanted, scores = Plate(channels), truth[:, channels], {}
        look_up = lambda f, wanted=wanted: wanted[f.astype(int)]  # noqa: E731

        def score(name, emulator, wanted=wanted, scores=scores):
            errors = [rms_db(emulator.predict(sweep)[band], wanted[band]) for band in BANDS]
            covered = coverage(emulator, sweep, wanted)
            scores.setdefault(name, []).append([emulator.frequencies_.size, *errors, covered])

        for lines in map(paper_design, range(arguments.designs)):
            published = published_by_range(lines, look_up(lines), sweep)
            errors = [rms_db(published[band], wanted[band]) for band in BANDS]
            scores.setdefault("published", []).append([lines.size, *errors, np.nan])
            score("values, paper's lines", FRFEmulator().fit(lines, look_up(lines)))
            score("vectors, paper's lines", FRFEmulator().fit_system(system, lines))
        score("values, own lines", adaptive_sweep(look_up, sweep).emulator)
        score("vectors, own lines", adaptive_sweep(system, sweep).emulator)
        sensors = " ".join(str(k + 1) for k in channels)
        rows += [[sensors, name, *np.mean(s, axis=0), np.max(s, axis=0)[1]] for name, s in scores.items()]
    print(format_table(["sensors", "method", "solves", "dB", "> 1 kHz", "coverage", "worst dB"], rows))


def lattices(_):
    sweep, rows = np.linspace(0.002, 0.2, 600), []
    for kind in responses.LATTICES:
        scores = []
        for seed in SEEDS[:5]:
            system = responses.lattice(kind, seed)
            truth, projected = system.solve(sweep), FRFEmulator().fit_system(system, sweep[evenly(50, 600)])
            from_values = FRFEmulator(noise="none").fit(projected.frequencies_, projected.response_)
            own = adaptive_sweep(system, sweep).emulator
            errors = [rms_db(each.predict(sweep), truth) for each in (from_values, projected, own)]
            scores.append([*errors, own.frequencies_.size, coverage(projected, sweep, truth)])
        rows.append([kind, *np.mean(scores, axis=0), np.max(scores, axis=0)[2]])
    headers = ["kind", "values dB", "vectors dB", "own lines dB", "own solves", "coverage", "own worst dB"]
    print(format_table(headers, rows))


def speed(_):
    sweep, lines, rows = PLATE_SWEEP, paper_design(0), []
    adaptive_sweep(Plate([0]).solve, sweep, max_solves=20)  # loads the compiled code
    methods = {
        "published": lambda system: published_by_range(lines, system.solve(lines), sweep),
        "values, paper's lines": lambda system: FRFEmulator().fit(lines, system.solve(lines)).predict(sweep),
        "vectors, paper's lines": lambda system: FRFEmulator().fit_system(system, lines).predict(sweep),
        "values, own lines": lambda system: adaptive_sweep(system.solve, sweep).emulator.predict(sweep),
        "vectors, own lines": lambda system: adaptive_sweep(system, sweep).emulator.predict(sweep),
    }
    for channels in ([0], list(range(6))):
        for name, method in methods.items():
            system = Plate(channels)
            start = time.process_time()
            method(system)
            total, each = time.process_time() - start, system.seconds / system.solves
            # Every solve costs the same, so the full sweep's time is that of this run's solves, scaled.
            saved = sweep.size * each / total
            rows.append([name, len(channels), system.solves, 1e3 * each, total - system.seconds, saved])
    print(format_table(["method", "sensors", "solves", "ms per solve", "emulator s", "time saved"], rows))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (measured, synthetic, theory, plate, lattices, speed)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument(
        "--cache", type=Path, default=Path(tempfile.gettempdir(), "uq_stochemu_plate_sweep.npy")
    )
    parser.add_argument("--designs", type=int, default=5, help="Latin hypercubes on the plate")
    options = parser.parse_args()
    warnings.filterwarnings("ignore", "The tolerance|.*outside the lines' band")
    parts[options.part](options)
