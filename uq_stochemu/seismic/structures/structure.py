"""The interface that every structure shares."""

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import ArrayLike

from uq_stochemu._support.types import Array
from uq_stochemu.seismic.record import check_acceleration, check_time_step
from uq_stochemu.seismic.variables import Interval, Variables, broadcast, check_inside, check_known


class Structure(ABC):
    """Peak responses to ground acceleration, as a function of named parameters."""

    output_names: list[str]
    parameters: dict[str, float]  # the value that each takes unless `respond` is given another
    parameter_limits: dict[str, Interval]

    def respond(self, acceleration: ArrayLike, dt: float, **parameters: ArrayLike) -> Array:
        """Peaks (outputs,) for one history (steps,) in m/s², or (n, outputs) for histories (n, steps).

        Each parameter is one value or one for every analysis; one history also serves n parameter sets.
        """
        histories = check_acceleration(acceleration)
        if histories.ndim > 2:
            raise ValueError(f"acceleration must be (steps,) or (n, steps); got shape {histories.shape}.")
        given = self._check_parameters(parameters)
        values, count = broadcast(given, len(histories) if histories.ndim == 2 else None)
        batch = np.broadcast_to(histories, (count, histories.shape[-1]))
        peaks = self._respond(batch, check_time_step(dt), values)
        return peaks[0] if histories.ndim == 1 and not any(v.ndim for v in given.values()) else peaks

    def _check_parameters(self, parameters: dict[str, ArrayLike]) -> Variables:
        check_known(parameters, self.parameters, type(self).__name__)
        return {
            name: check_inside(name, parameters.get(name, default), self.parameter_limits[name], closed=True)
            for name, default in self.parameters.items()
        }

    @abstractmethod
    def _respond(self, histories: Array, dt: float, parameters: Variables) -> Array: ...


def storey_outputs(storeys: int) -> list[str]:
    """Peak drift ratio of each storey, then peak absolute acceleration (m/s²) of each floor, from below."""
    return [f"{kind}_{k}" for kind in ("drift", "accel") for k in range(1, storeys + 1)]
