"""Where `uq-stochemu frf` gets its lines: a file, a saved model, or a system that it solves."""

from __future__ import annotations

from argparse import Action, ArgumentParser, Namespace
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from uq_stochemu.cli import common, destinations
from uq_stochemu.cli.common import finite_float, positive_int

if TYPE_CHECKING:
    from uq_stochemu.dynamics import FRFEmulator, ModulusGP

_DEFAULT_STEPS, _MOST_STEPS = 2000, 1_000_000
_BANDS = {"plate": (0.0, 4000.0), "three-mass": (0.0, 0.4)}
_FILE_OPTIONS = ("channels", "layout", "noise")
_MATRIX_OPTIONS = ("stiffness", "damping", "relaxation", "hysteretic", "force", "response", "quantity")
_SWEEP_OPTIONS = ("tolerance", "max_solves")


@dataclass(frozen=True)
class Source:
    """The fitted emulator, the frequencies to report, and any held-out (frequencies, response) or sweep."""

    emulator: FRFEmulator | ModulusGP
    grid: Any
    held_out: tuple[Any, Any] | None = None
    sweep: Any = None


class _Force(Action):
    """With a value it is the load; alone it has the meaning that it has in the other commands."""

    def __call__(self, parser: ArgumentParser, namespace: Namespace, values: Any, option: Any = None) -> None:
        setattr(namespace, *(("replace", True) if values is None else ("force", values)))


def add_arguments(parser: ArgumentParser) -> None:
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument(
        "file", metavar="FILE", nargs="?", help="table, universal file (UFF 58), or saved emulator"
    )
    source.add_argument("--system", choices=list(_BANDS), help="a built-in system")
    source.add_argument("--mass", metavar="FILE", help="your system's mass matrix, in Matrix Market format")

    group = parser.add_argument_group("frequencies and method")
    group.add_argument("--band", type=finite_float, nargs=2, metavar=("LOW", "HIGH"), help="in Hz")
    group.add_argument("--step", type=finite_float, metavar="HZ", help="of the result (default: 2,000 steps)")
    group.add_argument(
        "--lines",
        type=positive_int,
        metavar="N",
        help="fit N evenly spaced lines; a file's others test the fit",
    )
    group.add_argument(
        "--method",
        choices=["rational", "published"],
        help="published: a GP on the modulus (default: rational)",
    )

    group = parser.add_argument_group("a file of lines")
    group.add_argument("--channels", nargs="+", metavar="NAME", help="default: all; * and ? are wildcards")
    group.add_argument(
        "--layout",
        choices=["re-im", "mag-deg", "mag-rad", "db-deg", "db-rad"],
        help="ignore a table's names, and read the frequency followed by such pairs",
    )
    group.add_argument(
        "--noise", choices=["auto", "none", "estimate"], help="none: exact lines (default: auto)"
    )

    group = parser.add_argument_group("a system")
    group.add_argument("--stiffness", metavar="FILE")
    group.add_argument("--damping", metavar="FILE", help="viscous, unless one of the next two is given")
    kind = group.add_mutually_exclusive_group()
    kind.add_argument("--relaxation", type=finite_float, metavar="RATE", help="exponential memory, in rad/s")
    kind.add_argument(
        "--hysteretic", action="store_true", help="the damping matrix is an imaginary stiffness"
    )
    group.add_argument(
        "--force",
        nargs="?",
        action=_Force,
        metavar="DOF",
        help="the row under a unit force, from 1, or a vector's file; alone: replace others' files",
    )
    group.add_argument(
        "--response",
        nargs="+",
        metavar="DOF",
        help="rows to read, from 1; or a matrix's file (default: the force's)",
    )
    group.add_argument("--quantity", choices=["displacement", "velocity", "acceleration"])
    group.add_argument(
        "--mesh", type=positive_int, nargs=2, metavar="N", help="of the plate (default: 25 15)"
    )
    group.add_argument("--tolerance", type=finite_float, metavar="DB", help="on the RMS error (default: 0.5)")
    group.add_argument("--max-solves", type=positive_int, metavar="N", help="default: 200")
    group.add_argument("--solves", metavar="TABLE", help="write the solved lines, after every batch")
    group.add_argument("--jobs", type=positive_int, metavar="N", help="frequencies solved at once")


def input_files(arguments: Namespace) -> list[Any]:
    files = [getattr(arguments, name) for name in ("file", "mass", "stiffness", "damping", "force")]
    return files + (arguments.response or [])


def fit(arguments: Namespace) -> Source:
    if arguments.band and not 0 <= arguments.band[0] < arguments.band[1]:
        raise ValueError("--band needs a low and a higher frequency, neither negative.")
    if arguments.system != "plate":
        _refuse(arguments, ("mesh",), "anything but --system plate")
    if not arguments.mass:
        _refuse(arguments, _MATRIX_OPTIONS, "a FILE or a built-in system")
    if not arguments.file:
        _refuse(arguments, _FILE_OPTIONS, "a system")
        return _from_system(arguments)
    _refuse(arguments, (*_SWEEP_OPTIONS, "solves", "jobs"), "a FILE")
    return _from_model(arguments) if destinations.is_model_file(arguments.file) else _from_file(arguments)


def _refuse(arguments: Namespace, names: tuple[str, ...], case: str) -> None:
    for name in names:
        if getattr(arguments, name) is not None and getattr(arguments, name) is not False:
            raise ValueError(f"--{name.replace('_', '-')} does not apply to {case}. Leave it out.")


def _grid(arguments: Namespace, default_band: Any, default_step: float | None = None) -> Any:
    import numpy as np

    low, high = arguments.band or default_band
    step = arguments.step if arguments.step is not None else default_step or (high - low) / _DEFAULT_STEPS
    if not step > 0 or not 5 <= (high - low) / step <= _MOST_STEPS:
        raise ValueError(
            f"--step must divide the band, {low:g} to {high:g} Hz, into 5 to {_MOST_STEPS:,} steps."
        )
    return low + step * np.arange(int((high - low) / step + 1e-9) + 1)


def _evenly(size: int, count: int) -> Any:
    import numpy as np

    if count > size:
        raise ValueError(f"--lines is {count}, but the band holds only {size} frequencies.")
    return np.linspace(0, size - 1, count).round().astype(int)


def _emulator(arguments: Namespace, noise: str) -> Any:
    from uq_stochemu.dynamics import FRFEmulator, ModulusGP

    if arguments.method == "published":
        _refuse(arguments, ("noise",), "--method published")
        return ModulusGP()
    return FRFEmulator(noise=noise)


def _from_model(arguments: Namespace) -> Source:
    from uq_stochemu.io.models import load

    _refuse(arguments, (*_FILE_OPTIONS, "lines", "method"), "a saved emulator")
    emulator = load(arguments.file)
    if not hasattr(emulator, "prediction_errors"):
        raise ValueError(f"{arguments.file} holds a {type(emulator).__name__}, not a frequency response.")
    if not hasattr(emulator, "suggest"):
        _refuse(arguments, ("suggest",), "a saved ModulusGP")
    return Source(emulator, _grid(arguments, emulator.frequencies_[[0, -1]]))


def _from_file(arguments: Namespace) -> Source:
    import numpy as np

    from uq_stochemu.io.responses.reading import read_frf
    from uq_stochemu.io.tables.columns import find_columns

    frequencies, response = read_frf(
        arguments.file, layout=arguments.layout, **common.reading_options(arguments)
    )
    if arguments.channels:
        response = response[find_columns(response.columns, arguments.channels, "channel")]
    if not np.iscomplexobj(response.to_numpy()) and arguments.method != "published":
        raise ValueError(
            f"{arguments.file} has magnitudes without phases. Add them, or use --method published."
        )
    low, high = arguments.band or (0, np.inf)
    in_band = (frequencies >= low) & (frequencies <= high)
    if not in_band.any():
        raise ValueError(
            f"--band misses the lines, which run from {frequencies.min():g} to {frequencies.max():g} Hz."
        )
    distinct = np.unique(frequencies[in_band])
    used = np.isin(frequencies, distinct[_evenly(distinct.size, arguments.lines or distinct.size)])
    with common.working(arguments, "Fitting"):
        emulator = _emulator(arguments, arguments.noise or "auto").fit(frequencies[used], response[used])
    rest = in_band & ~used
    if arguments.diagnostics and not rest.any():
        raise ValueError("--diagnostics needs lines that the fit has not seen. Lower --lines.")
    held_out = (frequencies[rest], response[rest].to_numpy()) if rest.any() else None
    return Source(emulator, _grid(arguments, distinct[[0, -1]]), held_out)


def _from_system(arguments: Namespace) -> Source:
    from uq_stochemu.dynamics import adaptive_sweep
    from uq_stochemu.io.responses.reading import response_table
    from uq_stochemu.io.tables.writing import write_table

    if arguments.mass and not (arguments.stiffness and arguments.force and arguments.band):
        raise ValueError("--mass needs --stiffness, --force and --band as well.")
    if arguments.method == "published" and not arguments.lines:
        raise ValueError("--method published does not choose its frequencies. Give --lines N.")
    grid = _grid(arguments, _BANDS.get(arguments.system), 1.0 if arguments.system == "plate" else None)
    system, names = _system(arguments)

    def keep(frequencies: Any, response: Any) -> None:
        if arguments.solves:
            write_table(response_table(frequencies, response, names), arguments.solves)

    sweep = None
    with common.working(arguments, "Solving"):
        if arguments.lines:
            _refuse(arguments, _SWEEP_OPTIONS, "a fixed number of --lines")
            lines = grid[_evenly(grid.size, arguments.lines)]
            emulator = _emulator(arguments, "none")
            if arguments.method == "published":
                response = system.solve(lines, arguments.jobs)
                keep(lines, response)
                emulator.fit(lines, response)
            else:
                emulator.fit_system(system, lines, n_jobs=arguments.jobs, callback=keep)
        else:
            tolerance = 0.5 if arguments.tolerance is None else arguments.tolerance
            most = arguments.max_solves or 200
            sweep = adaptive_sweep(
                system, grid, tolerance, max_solves=most, n_jobs=arguments.jobs, callback=keep
            )
            emulator = sweep.emulator
    emulator.channel_names_ = names
    return Source(emulator, grid, sweep=sweep)


def _system(arguments: Namespace) -> tuple[Any, list[str]]:
    """The system, and the names of its channels."""
    from uq_stochemu import dynamics
    from uq_stochemu.io.responses.matrices import read_matrix

    if arguments.system == "three-mass":
        return dynamics.three_mass_system(), ["mass1", "mass2", "mass3"]
    if arguments.system == "plate":
        plate = dynamics.cantilever_plate(arguments.mesh or (25, 15))
        return plate, [f"sensor{k + 1}" for k in range(plate.outputs.shape[0])]
    mass, damping = read_matrix(arguments.mass), None
    if arguments.damping:
        damping = dynamics.Damping(read_matrix(arguments.damping), arguments.relaxation, arguments.hysteretic)
    else:
        _refuse(arguments, ("relaxation", "hysteretic"), "a system without --damping")

    def rows_or_matrix(words: list[str], option: str) -> Any:
        if len(words) == 1 and not words[0].lstrip("-").isdecimal():
            return read_matrix(words[0])
        if not all(word.isdecimal() and 1 <= int(word) <= mass.shape[0] for word in words):
            raise ValueError(
                f"{option} takes rows from 1 to {mass.shape[0]}, or one file; got {' '.join(words)}."
            )
        return list(dict.fromkeys(int(word) - 1 for word in words))

    force = rows_or_matrix([arguments.force], "--force")
    outputs = rows_or_matrix(arguments.response, "--response") if arguments.response else None
    system = dynamics.LinearSystem(
        mass,
        read_matrix(arguments.stiffness),
        damping,
        force=force[0] if isinstance(force, list) else force,
        outputs=outputs,
        quantity=arguments.quantity or "displacement",
    )
    rows = force if outputs is None else outputs
    if isinstance(rows, list):
        return system, [f"dof{row + 1}" for row in rows]
    return system, [f"channel{k + 1}" for k in range(system.outputs.shape[0])]
