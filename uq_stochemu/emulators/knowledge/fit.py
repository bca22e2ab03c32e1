"""Fit an emulator to runs together with what is known of them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from uq_stochemu.emulators.base import Emulator
from uq_stochemu.emulators.fields import Field
from uq_stochemu.emulators.fitting.mean_search import Noise
from uq_stochemu.emulators.fitting.normal import fit_normal
from uq_stochemu.emulators.fitting.pipeline import OutputFit
from uq_stochemu.emulators.gaussian_process import GaussianProcess
from uq_stochemu.emulators.knowledge.nonnegative import NonNegative
from uq_stochemu.emulators.knowledge.process import StatedProcess
from uq_stochemu.emulators.models.base import Model
from uq_stochemu.emulators.models.normal import NormalModel
from uq_stochemu.emulators.output_model import OutputModel
from uq_stochemu.emulators.tables.options import Options
from uq_stochemu.emulators.tables.training import OutputRuns
from uq_stochemu.gp.kernels.stationary import FAMILIES

# Kass and Raftery's "strong" evidence, in nats: odds of 20 to 1.
_STRONG_EVIDENCE = 3.0
# More sites than this tell scatter from signal without a presumption.
_MOST_DOUBTFUL_SITES = 200


@dataclass(frozen=True, eq=False)
class Knowledge:
    """What a caller states. All is on the modelling scale.

    Attributes:
        noise: "learned"; "none", which only differing replications overrule; or "unlikely", which is none
            unless the evidence for scatter is strong.
        noise_variance: Known variances, as `GaussianProcess.fit` takes them. They replace `noise`.
        processes: The prior of each output's mean.
        constraint: Holds for every output.
        doubts_kernel: The emulator's kernel gives way if the evidence for a rougher form is strong.
    """

    noise: Literal["learned", "unlikely", "none"] = "learned"
    noise_variance: Any = None
    processes: Sequence[StatedProcess] | None = None
    constraint: NonNegative | None = None
    doubts_kernel: bool = False

    @property
    def is_empty(self) -> bool:
        is_silent = self.noise_variance is self.processes is self.constraint is None
        return is_silent and self.noise == "learned" and not self.doubts_kernel


def fit_knowing(emulator: Emulator, X: Any, y: Any, knowledge: Knowledge, **columns: Any) -> list[str]:
    """Fit `emulator`, and return a sentence on each statement that the runs overruled or left in doubt.

    `columns` are the further arguments of its `fit`.
    """
    if knowledge.is_empty:
        emulator.fit(X, y, **columns)
        return []
    if knowledge.noise_variance is not None:
        if columns.get("noise_variance") is not None:
            raise ValueError("The call already fixes the noise. Leave out noise_variance.")
        columns["noise_variance"] = knowledge.noise_variance
    table = emulator._table(X, y, **columns, find_records=not (knowledge.processes or knowledge.constraint))
    if table.noise is not None and getattr(emulator, "noise", None) == "none":
        raise ValueError("noise='none' contradicts the known noise. Leave one of them out.")
    refused = {
        "groups": table.groups is not None,
        "fidelity": table.levels,
        "categories": table.categories and knowledge.processes,
        "periodic": getattr(emulator, "periodic", None) and knowledge.processes,
    }
    if (knowledge.processes or knowledge.constraint) and (names := [k for k in refused if refused[k]]):
        stated = "fixed parameters" if knowledge.processes else "a constraint"
        raise ValueError(f"{names[0]} cannot be joined with {stated}. Leave one of them out.")
    notes: list[str] = []

    def fit_output(runs: OutputRuns, options: Options, previous: Model | None) -> OutputFit:
        process = knowledge.processes[table.output_names.index(runs.name)] if knowledge.processes else None
        previous = None if process or knowledge.constraint else previous
        if knowledge.doubts_kernel and previous is None and _refutes_kernel(runs, options, knowledge):
            notes.append(
                f"The runs of {runs.name!r} are too rough for the given kernel, so the form is learned."
            )
            options = replace(options, kernel=None)
        fit, stages = _with_scatter(emulator, runs, options, previous, knowledge, notes)
        if process is None and knowledge.constraint is None:
            return fit, stages
        model, response = fit.leading, runs.offset + runs.scale * runs.values
        assert model is not None
        if process is not None:
            noise = model.aleatoric_variance(runs.sites.X)
            if runs.has_known_noise:
                known = runs.sites.noise_shape * runs.scale**2
                noise = np.where(np.isnan(known), noise, known)
            sites = runs.with_values(response).with_noise_shape(noise)
            model = replace(model, mean_field=process.field(sites))
        if knowledge.constraint is not None:
            at_runs = runs.sites.X[runs.place], response
            mean, holds = knowledge.constraint.imposed(model.mean_field.leading, *at_runs)
            if not holds and process is None and _is_exact(runs, options, None, "none"):
                # A form that took a peak for scatter may be too stiff to pass near the runs.
                through = fit_normal(runs, options, noise="none").model.mean_field.leading
                closer, holds = knowledge.constraint.imposed(through, *at_runs)
                mean = closer if holds else mean
            model = replace(model, mean_field=mean)
            if not holds:
                notes.append(
                    f"The runs of {runs.name!r} contradict the constraint, which is met only in part."
                )
        return NormalModel(model), stages

    emulator._fit_table(table, fit_output=fit_output)
    return sorted(notes)


def _with_scatter(
    emulator: Emulator,
    runs: OutputRuns,
    options: Options,
    previous: Model | None,
    knowledge: Knowledge,
    notes: list[str],
) -> OutputFit:
    """A fit whose scatter is the right one. If nothing else is known, it is the whole answer."""
    if runs.has_known_noise:
        return GaussianProcess()._fit_output(runs, options, None)
    if knowledge.noise != "learned" and _is_exact(runs, options, previous, knowledge.noise):
        if knowledge.noise == "unlikely":
            notes.append(f"The runs of {runs.name!r} show no clear scatter, and are taken as exact.")
        if knowledge.processes:
            certain = Field.zero(runs.sites.X.shape[1], 0.0)
            return NormalModel(OutputModel(certain, certain, 0.0)), {}
        return GaussianProcess(noise="none")._fit_output(
            runs, options, previous if _has_no_scatter(previous, runs) else None
        )
    if knowledge.noise == "none":
        notes.append(f"Replications of {runs.name!r} differ, so its scatter is learned, not taken as none.")
    previous = None if _has_no_scatter(previous, runs) else previous
    fit, stages = emulator._fit_output(runs, options, previous)
    if (knowledge.processes or knowledge.constraint) and not isinstance(fit, NormalModel):
        # Both are statements about a normal law's mean.
        return NormalModel(fit_normal(runs, options).model), {}
    return fit, stages


def _refutes_kernel(runs: OutputRuns, options: Options, knowledge: Knowledge) -> bool:
    """Too smooth a kernel can swing far outside the runs' range. One that is too rough does little harm."""
    if runs.is_constant or runs.has_known_noise or len(runs.sites) > _MOST_DOUBTFUL_SITES:
        return False
    kinds: list[Noise] = ["constant"]
    if knowledge.noise != "learned" and _is_exact(runs, options, None, "none"):
        kinds = ["none"] if knowledge.noise == "none" else ["none", "constant"]
    fits = [fit_normal(runs, replace(options, kernel=None), noise=kind) for kind in kinds]
    free = max(fits, key=lambda fit: fit.log_evidence)
    terms = [
        term for field in free.model.mean_field.fields for term in field.posterior.hyperparameters.summands
    ]
    rougher = FAMILIES[: FAMILIES.index(str(options.kernel).removeprefix("product_"))]
    if not terms or any(term.kernel.family not in rougher for term in terms):
        return False
    given = max(fit_normal(runs, options, noise=kind).log_evidence for kind in kinds)
    return free.log_evidence > given + _STRONG_EVIDENCE


def _has_no_scatter(fit: Model | None, runs: OutputRuns) -> bool:
    return fit is not None and not fit.moments(runs.sites.X[:1]).aleatoric_variance.any()


def _is_exact(runs: OutputRuns, options: Options, previous: Model | None, noise: str) -> bool:
    if runs.sites.groups is not None or np.any(runs.sites.scatter > 1e-16 * runs.sites.count):
        return False
    if noise == "none" or runs.is_constant:
        return True
    if previous is not None:  # a warm start keeps the verdict, as it keeps the form
        return _has_no_scatter(previous, runs)
    if len(runs.sites) > _MOST_DOUBTFUL_SITES:
        return False
    noisy, exact = (fit_normal(runs, options, noise=kind).log_evidence for kind in ("constant", "none"))
    return noisy < exact + _STRONG_EVIDENCE


def summary_of(name: str, unused: Sequence[str], notes: Sequence[str]) -> str:
    """The text of the one warning on a host's call; empty if all of it was honoured without doubt."""
    listed = [f"{name} does not use: {'; '.join(unused)}."] if unused else []
    return " ".join([*listed, *notes])
