"""Figures of conditioned ground motions."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from uq_stochemu._support.types import Array, Seed
from uq_stochemu.plots.common import COLORS, new_figure, plain
from uq_stochemu.seismic.conditioned.estimator import ConditionedMotion
from uq_stochemu.seismic.conditioned.measures import default_periods, ground_velocity, spectrum_of
from uq_stochemu.seismic.conditioned.results import MotionValidation

_BAND_SAMPLES, _BAND = 59, (0.05, 0.95)


def plot_motion(
    model: ConditionedMotion,
    lon_lat: ArrayLike,
    vs30: Any = None,
    attributes: Any = None,
    *,
    recorded: ArrayLike | None = None,
    component: int = 0,
    title: str | None = None,
    random_state: Seed = 0,
) -> Figure:
    """Acceleration, velocity, response spectrum and Fourier spectrum at one site, with 90% bands.

    `recorded`, shaped like one site's prediction, is drawn for comparison. With two or more components the
    response spectrum is RotD50.
    """
    predicted = model.predict(lon_lat, vs30, attributes)
    if len(predicted) != 1:
        raise ValueError(f"plot_motion draws one site; got {len(predicted)}. Call it for each.")
    shape, dt, unit = (model.n_components_, model.n_steps_), model.dt_, model.unit_
    _check_component(component, shape[0])
    curves = [("estimate", predicted.reshape(shape), COLORS[0])]
    if recorded is not None:
        if np.shape(recorded) not in (predicted.shape, predicted.shape[1:]):
            raise ValueError(f"recorded must have shape {predicted.shape[1:]}; got {np.shape(recorded)}.")
        curves.insert(0, ("recorded", np.reshape(np.asarray(recorded, dtype=float), shape), COLORS[6]))

    figure, axes = new_figure(2, 2, (10.0, 6.0), width_ratios=(3, 2))
    time = dt * np.arange(shape[1])
    for label, motion, color in curves:
        axes[0, 0].plot(time, motion[component], color=color, linewidth=0.7, label=label)
        axes[1, 0].plot(time, ground_velocity(motion[component], dt), color=color, linewidth=0.8)
    axes[0, 0].set(ylabel=_with_unit("Acceleration", unit), xlim=time[[0, -1]])
    axes[1, 0].set(xlabel="Time (s)", ylabel=_with_unit("Velocity", unit, True), xlim=time[[0, -1]])

    scored = default_periods(dt, shape[1])
    periods = np.geomspace(scored[0], scored[-1], 60)
    samples = None
    if model.penalty_ is None:
        samples = model.sample(lon_lat, _BAND_SAMPLES, vs30, attributes, random_state).reshape(-1, *shape)
    response = ("rotd50", 0, "RotD50") if shape[0] > 1 else ("acceleration", 0, "Pseudo-acceleration")
    for panel, abscissa, (kind, row, name) in (
        (axes[0, 1], periods, response),
        (axes[1, 1], 1 / periods, ("fourier", component, "Fourier amplitude")),
    ):
        for label, motion, color in curves:
            panel.loglog(abscissa, spectrum_of(kind, motion, dt, periods)[row], color=color, label=label)
        if samples is not None:
            band = np.quantile(
                spectrum_of(kind, samples, dt, periods)[:, row], _BAND, axis=0, method="weibull"
            )
            panel.fill_between(abscissa, *band, color=COLORS[0], alpha=0.2, linewidth=0, label="90% band")
        panel.set_ylabel(_with_unit(name, unit, kind == "fourier"))
    axes[0, 1].set_xlabel("Period (s)")
    axes[1, 1].set_xlabel("Frequency (Hz)")
    axes[0, 1].legend(frameon=False)
    if shape[0] > 1:
        axes[0, 0].set_title(
            f"Component: {plain(model.component_names_[component])}", loc="left", size="medium"
        )
    if title:
        figure.suptitle(plain(title))
    return figure


def plot_error_map(validation: MotionValidation, component: int | None = None, ax: Any = None) -> Figure:
    """The stations, coloured by their cross-validated spectral NRMSE: of one component, or else of RotD50."""
    errors, name = validation.scores.rotd50_nrmse, "RotD50"
    if component is not None or errors is None:
        _check_component(component or 0, validation.recorded.shape[1])
        errors, name = validation.scores.nrmse[:, component or 0], "the spectrum"
    panel = new_figure(size=(6.0, 4.5))[1][0, 0] if ax is None else ax
    longitude, latitude = validation.lon_lat.T
    longitude = longitude[0] + (longitude - longitude[0] + 180) % 360 - 180  # across the date line
    for outside, marker, label in ((False, "o", "surrounded"), (True, "^", "outside the other folds")):
        rows = validation.outside == outside
        points = panel.scatter(
            longitude[rows],
            latitude[rows],
            c=errors[rows],
            vmin=0,
            vmax=errors.max(),
            marker=marker,
            label=label,
        )
    legend = panel.legend(loc="lower center", bbox_to_anchor=(0.5, 1.0), ncols=2, frameon=False)
    for handle in legend.legend_handles:
        handle.set_array(None)
        handle.set_color("0.4")
    panel.set_aspect(1 / max(np.cos(np.radians(latitude.mean())), 0.01), adjustable="datalim")
    panel.ticklabel_format(useOffset=False)
    panel.locator_params(nbins=5)
    panel.set(xlabel="Longitude (°)", ylabel="Latitude (°)")
    panel.figure.colorbar(points, ax=panel, label=f"NRMSE of {name}")
    return panel.figure


def plot_motion_validation(validation: MotionValidation, component: int | None = None) -> Figure:
    """The map of errors, and the spectral ratio by period beside that of copying the nearest station."""
    figure, axes = new_figure(1, 2, (10.5, 4.2), width_ratios=(4, 3))
    plot_error_map(validation, component, axes[0, 0])
    panel = axes[0, 1]
    for scores, label, color in (
        (validation.nearest, "nearest station", COLORS[1]),
        (validation.scores, "estimate", COLORS[0]),
    ):
        ratios: Array | None = scores.rotd50_log_ratio
        if component is not None or ratios is None:
            ratios = scores.log_ratio[:, component or 0]
        panel.fill_between(
            scores.periods, *np.quantile(ratios, _BAND, axis=0), color=color, alpha=0.2, linewidth=0
        )
        panel.semilogx(scores.periods, ratios.mean(axis=0), color=color, label=label)
    panel.set(xlabel="Period (s)", ylabel="ln(estimated / recorded): mean, 90% of stations")
    panel.legend(loc="lower center", bbox_to_anchor=(0.5, 1.0), ncols=2, frameon=False)
    return figure


def _check_component(component: int, n_components: int) -> None:
    if component not in range(n_components):
        raise ValueError(f"component must be from 0 to {n_components - 1}; got {component!r}.")


def _with_unit(name: str, unit: str | None, times_seconds: bool = False) -> str:
    if unit is None:
        return name
    if unit.endswith("/s2"):
        return f"{name} ({plain(unit[:-1])}{'' if times_seconds else '²'})"
    return f"{name} ({plain(unit)}{'·s' if times_seconds else ''})"
