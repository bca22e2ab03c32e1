"""Estimate the ground motion of one earthquake at sites without instruments.

STATIONS is a table with the columns lon, lat and file (or file_east, file_north, ...), and optionally
station, vs30 and start; or it is a model that --save wrote. Without --targets or --save, the command
cross-validates.

examples:
  uq-stochemu motions stations.csv --map errors.png
  uq-stochemu motions stations.csv --targets sites.csv -o estimates --samples 10 --spectra rotd50
"""

from __future__ import annotations

import re
import warnings
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

from uq_stochemu.cli import common, destinations
from uq_stochemu.cli.common import Result, finite_float, format_table, positive_int

_SITES_SHOWN = 20
_SITES_AT_ONCE = 64
_FITTING_OPTIONS = (
    "method",
    "covariance",
    "penalty",
    "attributes",
    "no_vs30",
    "no_wave_passage",
    "units",
    "dt",
    "common_start",
    "inventory",
)


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("stations", metavar="STATIONS", help="table of stations, or a saved model")
    parser.add_argument("--save", metavar="FILE", help="write the fitted model")
    destinations.add_force_option(parser)

    group = parser.add_argument_group("estimating")
    group.add_argument(
        "--targets", metavar="TABLE", help="sites: lon, lat, a name, and the stations' attributes"
    )
    group.add_argument("-o", "--out", metavar="FOLDER", help="folder for the histories and tables")
    group.add_argument("--samples", type=positive_int, metavar="N", help="also write N joint realisations")
    group.add_argument(
        "--spectra",
        choices=["acceleration", "rotd50", "velocity", "fourier"],
        help="also write this spectrum of each target, with a band",
    )
    group.add_argument(
        "--periods", type=finite_float, nargs="+", metavar="T", help="seconds (default: 0.1 to 5)"
    )
    group.add_argument("--damping", type=finite_float, default=0.05, help="for --spectra (default: 0.05)")
    group.add_argument("--level", type=common.fraction, default=0.9, help="of the band (default: 0.9)")
    group.add_argument("--plot", metavar="FILE", help="draw the first target: .png, .svg or .pdf")
    common.add_seed_option(parser)

    group = parser.add_argument_group("cross-validation")
    group.add_argument("--validate", action="store_true", help="estimate each station from the others")
    group.add_argument("--folds", type=positive_int, default=5, metavar="N", help="default: 5")
    group.add_argument("--map", metavar="FILE", help="draw the cross-validated errors: .png, .svg or .pdf")

    group = parser.add_argument_group("model")
    group.add_argument("--method", choices=["preserving", "published"], help="default: preserving")
    group.add_argument("--attributes", nargs="+", metavar="NAME", help="columns of further site attributes")
    group.add_argument("--no-vs30", action="store_true", help="ignore the vs30 column")
    group.add_argument(
        "--no-wave-passage", action="store_true", help="do not estimate delays between stations"
    )
    group.add_argument("--covariance", choices=["isotropic", "separate", "product"], help="for published")
    group.add_argument("--penalty", type=finite_float, help="for published (default: by cross-validation)")

    group = parser.add_argument_group("records")
    group.add_argument("--units", metavar="UNIT", help="g, m/s2, cm/s2, ...: where the files state none")
    group.add_argument("--dt", type=finite_float, metavar="SECONDS", help="where the files state none")
    group.add_argument("--common-start", action="store_true", help="take all records to begin together")
    group.add_argument("--inventory", metavar="FILE", help="StationXML, for records stored as counts")
    common.add_reading_options(parser)


def run(arguments: Namespace) -> Result:
    from uq_stochemu.io.models import save

    _check_arguments(arguments)
    model, stations = _open(arguments)
    arguments.files.protect(arguments.stations, arguments.targets, *(stations.files if stations else ()))
    files = _Files(arguments.out, arguments.files)
    arguments.files.model(arguments.save)
    for path in (arguments.plot, arguments.map):
        arguments.files.figure(path)
    targets = _read_targets(arguments, model, stations) if arguments.targets else None
    if stations is not None:
        with common.working(arguments, "Fitting"):
            stations.fit(model)

    data, lines = _describe(model, stations)
    if arguments.save:
        save(model, arguments.save)
        files.written.append(arguments.save)
    if targets is not None:
        data["targets"], text = _estimate(arguments, model, targets, files)
        lines += ["", text]
    if arguments.validate or arguments.map or not (arguments.targets or arguments.save):
        data["validation"], text = _validate(arguments, model, stations, files)
        lines += ["", text]
    if files.written:
        more = f" and {len(files.written) - 4} more files" if len(files.written) > 4 else ""
        lines += ["", f"Wrote {', '.join(map(str, files.written[:4]))}{more}."]
    return Result({**data, "files": files.written}, "\n".join(lines))


class _Files:
    """Writes tables under the output folder, if there is one."""

    def __init__(self, folder: str | None, guard: destinations.Destinations) -> None:
        self.folder = None if folder is None else Path(folder)
        self.guard = guard
        self.written: list[Any] = []
        if self.folder is not None:
            if self.folder.is_file():
                raise NotADirectoryError(
                    f"--out takes a folder, and {folder} is a file. Choose another name."
                )
            self.folder.mkdir(parents=True, exist_ok=True)

    def table(self, name: str, columns: dict[str, Any]) -> None:
        from uq_stochemu.io.tables.writing import write_table

        if self.folder is not None:
            path = self.folder / name
            path.parent.mkdir(parents=True, exist_ok=True)
            self.guard.table(path, self.folder)
            write_table(columns, path)
            self.written.append(path)

    def figure(self, figure: Any, path: str) -> None:
        from uq_stochemu.plots.common import save_figure

        save_figure(figure, path)
        self.written.append(path)


def _check_arguments(arguments: Namespace) -> None:
    for option in ("samples", "spectra", "plot"):
        if getattr(arguments, option) and not arguments.targets:
            raise ValueError(f"--{option} needs sites to estimate. Add --targets TABLE.")
        if option != "plot" and getattr(arguments, option) and not arguments.out:
            raise ValueError(f"--{option} writes files. Add -o FOLDER.")


def _open(arguments: Namespace) -> tuple[Any, Any]:
    """A saved model and None, or an unfitted model and its records."""
    import zipfile

    from uq_stochemu.io.models import load
    from uq_stochemu.io.records.stations import read_stations
    from uq_stochemu.seismic.conditioned import ConditionedMotion

    path = Path(arguments.stations)
    if path.suffix.lower() == ".uqse" or (
        path.suffix.lower() not in (".xlsx", ".xlsm") and zipfile.is_zipfile(path)
    ):
        for option in _FITTING_OPTIONS:
            if getattr(arguments, option) is not None and getattr(arguments, option) is not False:
                raise ValueError(f"{path} is already fitted. Leave out --{option.replace('_', '-')}.")
        model = load(path)
        if not isinstance(model, ConditionedMotion):
            raise ValueError(f"{path} holds a {type(model).__name__}. Give a file from 'motions --save'.")
        return model, None
    given = {name: getattr(arguments, name) for name in ("method", "covariance", "penalty")}
    options = {name: value for name, value in given.items() if value is not None}
    with common.working(arguments, "Reading"):
        stations = read_stations(
            path,
            attributes=arguments.attributes or (),
            vs30=not arguments.no_vs30,
            units=arguments.units,
            dt=arguments.dt,
            common_start=arguments.common_start,
            inventory=arguments.inventory,
            **common.reading_options(arguments),
        )
    return ConditionedMotion(wave_passage=not arguments.no_wave_passage, **options), stations


def _read_targets(arguments: Namespace, model: Any, stations: Any) -> Any:
    from uq_stochemu.io.records.stations import read_sites

    names = model.stations_.names if stations is None else tuple(stations.attributes)
    has_vs30 = "vs30" in names if stations is None else stations.vs30 is not None
    others = [name for name in names if name != "vs30"]
    targets = read_sites(arguments.targets, others, has_vs30, **common.reading_options(arguments))
    if has_vs30 and targets.vs30 is None:
        raise ValueError(
            f"The stations have vs30, but {arguments.targets} has not. Add it, or fit with --no-vs30."
        )
    return targets


def _describe(model: Any, stations: Any) -> tuple[dict[str, Any], list[str]]:
    data = {
        "method": model.method,
        "n_stations": len(model.stations_),
        "components": model.component_names_,
        "n_steps": model.n_steps_,
        "dt": model.dt_,
        "unit": model.unit_,
        "start": str(stations.start) if stations else None,
        "penalty": model.penalty_,
        "slowness": model.slowness_,
        "notes": stations.notes if stations else [],
    }
    lines = [
        f"{len(model.stations_)} stations, {model.n_steps_} steps of {model.dt_:g} s; components: "
        f"{', '.join(model.component_names_)}; method: {model.method}.",
        *data["notes"],
    ]
    if stations and stations.start:
        lines.append(f"Time zero is {stations.start}.")
    if model.penalty_ is not None:
        lines.append(f"Penalty: {', '.join(f'{penalty:g}' for penalty in model.penalty_)}.")
    return data, lines


def _estimate(arguments: Namespace, model: Any, targets: Any, files: _Files) -> tuple[list[Any], str]:
    import numpy as np

    from uq_stochemu.seismic.conditioned import ground_velocity
    from uq_stochemu.seismic.conditioned.network import check_places

    model.model_.network.flag_targets(check_places(*_where(targets), model.stations_.names))
    stems, shape = _file_stems(targets.names), (model.n_components_, model.n_steps_)
    unit, time = f" ({model.unit_})" if model.unit_ else "", np.round(model.dt_ * np.arange(shape[1]), 12)
    headers = [f"{name}{unit}" for name in model.component_names_]

    def write(folder: str, stem: str, motion: Any) -> None:
        files.table(
            f"{folder}/{stem}.csv",
            {"time (s)": time} | dict(zip(headers, motion.reshape(shape), strict=True)),
        )

    rows = []
    with warnings.catch_warnings():
        # The check above has warned once, with the right row numbers.
        warnings.simplefilter("ignore", UserWarning)
        if arguments.spectra:
            with common.working(arguments, "Spectra"):
                files.table("spectra.csv", _spectra(arguments, model, targets))
        if arguments.samples:
            lon_lat, *others = _where(targets)
            with common.working(arguments, "Realisations"):
                for k, sample in enumerate(
                    model.sample(lon_lat, arguments.samples, *others, arguments.seed), 1
                ):
                    for stem, motion in zip(stems, sample, strict=True):
                        write(f"samples/{k}", stem, motion)
        for start in common.progress(
            arguments, range(0, len(stems), _SITES_AT_ONCE), description="Estimating"
        ):
            motions = model.predict(*_where(targets, slice(start, start + _SITES_AT_ONCE))).reshape(
                -1, *shape
            )
            for site, motion in enumerate(motions, start):
                write("motions", stems[site], motion)
                peaks = np.abs([motion, ground_velocity(motion, model.dt_)]).max(axis=-1)
                for name, (pga, pgv) in zip(model.component_names_, peaks.T, strict=True):
                    rows.append({"site": targets.names[site], "component": name, "pga": pga, "pgv": pgv})
                    rows[-1]["file"] = f"motions/{stems[site]}.csv" if arguments.out else None
        if arguments.plot:
            from uq_stochemu.plots.motions import plot_motion

            figure = plot_motion(
                model, *_where(targets, slice(1)), title=targets.names[0], random_state=arguments.seed
            )
            files.figure(figure, arguments.plot)
    files.table("peaks.csv", {key: [row[key] for row in rows] for key in rows[0]})
    shown = [list(row.values())[:4] for row in rows[:_SITES_SHOWN]]
    text = format_table(["site", "component", f"peak acceleration{unit}", "peak velocity"], shown)
    text += f"\n... and {len(rows) - len(shown)} more rows." if len(rows) > len(shown) else ""
    return rows, text if arguments.out else f"{text}\nAdd -o FOLDER to write the histories."


def _where(targets: Any, rows: slice = slice(None)) -> tuple[Any, Any, Any]:
    attributes = {name: values[rows] for name, values in targets.attributes.items()}
    return targets.lon_lat[rows], None if targets.vs30 is None else targets.vs30[rows], attributes


def _file_stems(names: list[str]) -> list[str]:
    """Names that stay inside the folder and differ on every file system."""
    stems = [re.sub(r"[^\w-]+", "_", name)[:50].strip("_-") for name in names]
    reserved = any(re.fullmatch(r"|con|prn|aux|nul|(com|lpt)\d", stem, re.IGNORECASE) for stem in stems)
    if reserved or len({stem.casefold() for stem in stems}) < len(stems):
        return [f"{row}_{stem}".rstrip("_") for row, stem in enumerate(stems, 1)]
    return stems


def _spectra(arguments: Namespace, model: Any, targets: Any) -> dict[str, Any]:
    import numpy as np

    lon_lat, *others = _where(targets)
    bands = model.predict_spectra(
        lon_lat,
        arguments.periods,
        *others,
        kind=arguments.spectra,
        damping=arguments.damping,
        level=arguments.level,
        n_samples=max(100, round(10 / (1 - arguments.level))),
        random_state=arguments.seed,
    )
    components = ["rotd50"] if arguments.spectra == "rotd50" else model.component_names_
    grids = np.meshgrid(targets.names, components, bands.periods, indexing="ij")
    columns = dict(zip(("site", "component", "period (s)"), (grid.ravel() for grid in grids), strict=True))
    return columns | {name: getattr(bands, name).ravel() for name in ("estimate", "lower", "median", "upper")}


def _validate(arguments: Namespace, model: Any, stations: Any, files: _Files) -> tuple[dict[str, Any], str]:
    with common.working(arguments, "Cross-validating"):
        result = model.cross_validate(arguments.folds, arguments.periods)
    scores, (longitude, latitude) = result.scores, result.lon_lat.T
    names = stations.names if stations else list(range(1, len(longitude) + 1))
    columns = {"station": names, "lon": longitude, "lat": latitude, "outside": result.outside}
    for k, name in enumerate(model.component_names_):
        columns |= {f"nrmse_{name}": scores.nrmse[:, k], f"correlation_{name}": scores.correlation[:, k]}
    if scores.rotd50_nrmse is not None:
        columns["nrmse_rotd50"] = scores.rotd50_nrmse
    files.table("validation.csv", columns)
    if arguments.map:
        from uq_stochemu.plots.motions import plot_motion_validation

        files.figure(plot_motion_validation(result), arguments.map)

    summaries, rows = {"estimate": scores.summary(), "nearest station": result.nearest.summary()}, []
    for label, summary in summaries.items():
        for k, name in enumerate(model.component_names_):
            keys = ("nrmse", "short_period_bias", "correlation")
            rows.append([label, name, *(summary[key] and summary[key][k] for key in keys)])
        if summary["rotd50_nrmse"] is not None:
            rows.append([label, "RotD50", summary["rotd50_nrmse"], None, None])
    table = format_table(["", "component", "spectral NRMSE", "ln ratio below 0.5 s", "correlation"], rows)
    data = {"estimate": summaries["estimate"], "nearest": summaries["nearest station"], "stations": columns}
    return data, f"Cross-validation, {len(set(result.folds))} folds:\n{table}"
