"""Run a built-in random simulator, fit an emulator, and print its estimates beside the known answer.

It needs no files. The simulator stands for a frame shaken by a random earthquake record: its drift grows with
the intensity of shaking, and both the drift and its scatter jump as the frame starts to yield.
"""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING, Any

from uq_stochemu.cli import common, destinations

if TYPE_CHECKING:
    from uq_stochemu.emulators import Emulator

_LOWEST, _HIGHEST = 0.1, 2.0
_INTENSITY_SHAPES = (2.0, 5.0)  # of a beta law between the two
THRESHOLDS = (1.0, 2.0, 4.0, 6.0, 8.0)
TUTORIAL_FILES = ("runs.csv", "laws.toml", "building.py")
_INPUT, _OUTPUT = "intensity (g)", "drift (%)"


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--runs", type=common.positive_int, default=500, metavar="N", help="default: 500")
    parser.add_argument(
        "-o",
        "--figure",
        "--out",
        default="demo.png",
        metavar="FILE",
        help="figure to write (default: demo.png)",
    )
    parser.add_argument(
        "--tutorial", action="store_true", help="instead, write the tutorial's table, laws and simulator here"
    )
    destinations.add_force_option(parser)
    common.add_seed_option(parser)


def log_moments(intensity: Any) -> tuple[Any, Any]:
    """The true mean and standard deviation of ln(drift)."""
    import numpy as np

    yielding = 1 / (1 + np.exp(-(intensity - 0.9) / 0.12))
    return np.log(1.4 * intensity) + 0.6 * yielding, 0.08 + 0.3 * yielding


def intensity_law() -> Any:
    from scipy import stats

    return stats.beta(*_INTENSITY_SHAPES, loc=_LOWEST, scale=_HIGHEST - _LOWEST)


def true_exceedance(thresholds: Any) -> Any:
    """∫ P(drift > threshold | intensity)·density(intensity), by Gauss-Legendre quadrature."""
    import numpy as np
    from scipy import integrate, stats

    def integrand(intensity: Any) -> Any:
        return stats.norm.sf(np.log(thresholds)[:, None], *log_moments(intensity)) * intensity_law().pdf(
            intensity
        )

    return integrate.fixed_quad(integrand, _LOWEST, _HIGHEST, n=200)[0]


def run(arguments: Namespace) -> common.Result:
    if arguments.tutorial:
        return _write_tutorial(arguments.files)
    arguments.files.figure(arguments.figure)
    with common.working(arguments, "Fitting"):
        import numpy as np

        from uq_stochemu.risk import exceedance

        emulator = fit(arguments.runs, arguments.seed)
        # One calculation serves the table and the curve.
        thresholds = np.union1d(THRESHOLDS, np.linspace(0.25, 9, 36))
        result = exceedance(emulator, [intensity_law()], thresholds, random_state=arguments.seed)
        truth = true_exceedance(thresholds)
        _draw(emulator, result, truth, arguments.figure)
    lower, upper = result.interval(0.9)
    columns = {"thresholds": thresholds, "probability": result.probability, "truth": truth}
    columns |= {"lower": lower, "upper": upper, "standard_error": result.standard_error}
    columns = {name: values[np.isin(thresholds, THRESHOLDS)] for name, values in columns.items()}
    rows = [
        (t, p, true, f"{low:.3g} to {high:.3g}")
        for t, p, true, low, high, _ in zip(*columns.values(), strict=True)
    ]
    lines = [
        f"Fitted HeteroscedasticGP to {arguments.runs:,} runs of a random simulator, one at each intensity.",
        "Probability that the drift exceeds a threshold, over random intensity and random records:",
        "",
        common.format_table([_OUTPUT, "estimate", "truth", "90% interval"], rows),
        "",
        f"Wrote {arguments.figure}. For your own runs, see 'uq-stochemu fit --help'.",
    ]
    return common.Result(columns | {"n_runs": arguments.runs, "figure": arguments.figure}, "\n".join(lines))


def _write_tutorial(files: destinations.Destinations) -> common.Result:
    from importlib import resources

    from uq_stochemu._support.atomic import atomic_path

    for name in TUTORIAL_FILES:
        files.result(name)
    for name in TUTORIAL_FILES:
        with atomic_path(name) as scratch:
            scratch.write_bytes((resources.files("uq_stochemu.cli") / "tutorial" / name).read_bytes())
    return common.Result({"files": list(TUTORIAL_FILES)}, f"Wrote {', '.join(TUTORIAL_FILES)}.")


def fit(n_runs: int, seed: int) -> Emulator:
    """An emulator of fresh runs, one at each of `n_runs` evenly spaced intensities."""
    import numpy as np
    import pandas as pd

    from uq_stochemu.emulators import HeteroscedasticGP

    if n_runs > 100_000:
        raise ValueError(f"--runs must be at most 100,000; got {n_runs:,}.")
    intensity = np.linspace(_LOWEST, _HIGHEST, n_runs)
    drift = np.random.default_rng(seed).lognormal(*log_moments(intensity))
    emulator = HeteroscedasticGP(log_output=True, random_state=seed)
    return emulator.fit(pd.DataFrame({_INPUT: intensity}), pd.Series(drift, name=_OUTPUT))


def _draw(emulator: Emulator, result: Any, truth: Any, path: str) -> None:
    import numpy as np

    from uq_stochemu.plots.common import COLORS, new_figure, save_figure
    from uq_stochemu.plots.emulator import plot_exceedance, plot_fit, plot_scatter

    figure, ((fit, scatter, curve),) = new_figure(1, 3)
    intensity = np.linspace(_LOWEST, _HIGHEST, 300)
    log_mean, log_std = log_moments(intensity)
    for ax, x, y in [
        (plot_fit(emulator, ax=fit), intensity, np.exp(log_mean)),
        (plot_scatter(emulator, ax=scatter), intensity, log_std),
        (plot_exceedance(result, ax=curve), result.thresholds, truth),
    ]:
        ax.plot(x, y, "--", color=COLORS[1], label="truth")
        ax.legend(fontsize="small", frameon=False)
    save_figure(figure, path)
