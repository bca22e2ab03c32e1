"""A ground-motion model and a structure, joined into a random simulator."""

import hashlib
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from uq_stochemu._support.random import as_generator
from uq_stochemu._support.types import Array, Seed
from uq_stochemu.design.campaigns.outcome import Collapse
from uq_stochemu.design.campaigns.settings import held_values, simulator_name
from uq_stochemu.design.checks import check_points
from uq_stochemu.seismic.excitation.model import GroundMotionModel
from uq_stochemu.seismic.structures.functions import check_routing, named_peaks
from uq_stochemu.seismic.structures.structure import Structure
from uq_stochemu.seismic.variables import REAL, Variables, broadcast, check_inside, check_known, select

if TYPE_CHECKING:
    import pandas as pd

_RECORDS_AT_ONCE = 64


class SeismicSimulator:
    """`simulator(x, seed)`, as campaigns call it: draw one motion, and return the structure's peaks by name.

    Args:
        motions: A ground-motion model.
        structure: A built-in structure, or a function `(acceleration, dt, **parameters)` of one history in
            m/s² that returns a number, a sequence or a dict by name, or raises `Collapse`.
        inputs: What the entries of x are: scenario variables, features of the motion and parameters of the
            structure, by name. Features that are left out are drawn, and so belong to the noise.
        fixed: Values of further variables, the same in every run.
    """

    def __init__(
        self,
        motions: GroundMotionModel,
        structure: Structure | Callable[..., Any],
        inputs: Sequence[str],
        fixed: Mapping[str, float] | None = None,
    ) -> None:
        if not isinstance(motions, GroundMotionModel):
            raise TypeError(f"motions must be a ground-motion model, such as PointSource(); got {motions!r}.")
        if isinstance(structure, type) or not (isinstance(structure, Structure) or callable(structure)):
            raise TypeError(f"structure must be one such as Oscillator(), or a function; got {structure!r}.")
        self.motions, self.structure, self.fixed = motions, structure, dict(fixed or {})
        self.input_names = [inputs] if isinstance(inputs, str) else list(inputs)
        names = self.input_names + list(self.fixed)
        if len(set(names)) < len(names) or not self.input_names:
            raise ValueError(f"Name at least one input, and each input or fixed variable once; got {names}.")
        self._motion_names = motions.scenario_names + motions.feature_names
        if isinstance(structure, Structure):
            owner = f"{type(motions).__name__} with {type(structure).__name__}"
            check_known(names, self._motion_names + list(structure.parameters), owner)
        else:
            check_routing(structure, names, self._motion_names)
        missing = [
            n for n, default in motions.scenario_defaults.items() if default is None and n not in names
        ]
        if missing and not set(motions.feature_names) <= set(names):
            raise ValueError(f"{type(motions).__name__} needs {' and '.join(missing)}, as an input or fixed.")

    @property
    def journal_name(self) -> str:
        """Tells a journal whether it is being resumed with the same set-up."""
        if hasattr(self.structure, "journal_name"):
            structure = str(self.structure.journal_name)
        elif isinstance(self.structure, Structure):
            state = {name: np.asarray(value).tolist() for name, value in sorted(vars(self.structure).items())}
            structure = (
                f"{type(self.structure).__name__}#{hashlib.sha256(str(state).encode()).hexdigest()[:8]}"
            )
        else:
            structure = simulator_name(self.structure)
        fixed = {name: float(value) for name, value in sorted(self.fixed.items())}
        return f"SeismicSimulator({self.motions!r}, {structure}, {self.input_names}, {fixed})"

    @property
    def journal_values(self) -> dict[str, Any]:
        """The numbers and texts that the structure holds, if it is a function."""
        return held_values(self.structure)

    def __call__(self, x: Any, seed: Seed) -> Any:
        generator = as_generator(seed)
        features, parameters = self._draw(np.atleast_1d(x)[None], generator)
        history = self.motions.synthesize(features, generator)[0]
        values = {name: float(column[0]) for name, column in parameters.items()}
        if not isinstance(self.structure, Structure):
            return self.structure(history, self.motions.dt, **values)
        peaks = self.structure.respond(history, self.motions.dt, **values)
        return dict(zip(self.structure.output_names, peaks.tolist(), strict=True))

    def run(self, X: Any, random_state: Seed = None) -> "pd.DataFrame":
        """Peaks (runs, outputs) by name for the rows of `X`, each under a motion of its own, in fast batches.

        Any collapse or failure ends the call: `design.run_design` records those, and can resume.
        """
        import pandas as pd

        generator = as_generator(random_state)
        features, parameters = self._draw(X, generator)
        # Records of like length go together, so that little time is spent on padding.
        order = np.argsort(self.motions.record_length(features), kind="stable")
        batches = np.split(order, range(_RECORDS_AT_ONCE, len(order), _RECORDS_AT_ONCE))
        try:
            answers = [
                self._respond(
                    self.motions.synthesize(select(features, rows), generator), select(parameters, rows)
                )
                for rows in batches
            ]
        except Collapse as collapse:
            collapse.add_note("uq_stochemu.design.run_design(simulator, X) records collapses and carries on.")
            raise
        peaks = [row for batch in answers for row in batch]
        if len({tuple(row) for row in peaks}) > 1:
            raise ValueError(
                "The structure's results differ in their names or length from run to run. Return the same "
                "few peaks each time, not a history."
            )
        return pd.DataFrame(
            [peaks[k] for k in np.argsort(order)], index=X.index if hasattr(X, "columns") else None
        )

    def _draw(self, X: Any, generator: np.random.Generator) -> tuple[Variables, Variables]:
        """The motions' features and the structure's parameters, one value a row."""
        columns = named_columns(X, self.input_names)
        count = len(columns[self.input_names[0]])
        columns |= {name: np.full(count, value, dtype=float) for name, value in self.fixed.items()}
        of_motion = {name: columns.pop(name) for name in self._motion_names if name in columns}
        return self.motions.draw_features(count, random_state=generator, **of_motion), columns

    def _respond(self, histories: Array, parameters: Variables) -> list[dict[str, float]]:
        if isinstance(self.structure, Structure):
            peaks = self.structure.respond(histories, self.motions.dt, **parameters)
            return [dict(zip(self.structure.output_names, row, strict=True)) for row in peaks.tolist()]
        rows = []
        for row, history in enumerate(histories):
            values = {name: float(column[row]) for name, column in parameters.items()}
            result = self.structure(history[: len(np.trim_zeros(history, "b"))], self.motions.dt, **values)
            rows.append(named_peaks(result))
        return rows


def named_columns(X: Any, names: list[str]) -> Variables:
    """Columns of a table by name: a DataFrame's or dict's are looked up, an array's taken in order."""
    if isinstance(X, Mapping):
        check_known(names, list(map(str, X)), "The table")
        return broadcast({name: check_inside(name, X[name], REAL) for name in names}, None)[0]
    if hasattr(X, "columns"):
        check_known(names, [str(column) for column in X.columns], "The table")
        X = X[names]
    points = check_points(X, "X")
    if points.shape[1] != len(names):
        raise ValueError(f"Each run needs {len(names)} values ({', '.join(names)}); got {points.shape[1]}.")
    return dict(zip(names, points.T, strict=True))
