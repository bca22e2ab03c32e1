"""How likely any or all of several outputs are to pass their thresholds in the same run."""

from typing import Any

import numpy as np

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.base import Emulator
from uq_stochemu.risk.arguments import one_of, tail_sign, threshold_table
from uq_stochemu.risk.inputs.laws import require_covariance
from uq_stochemu.risk.integration.estimator import Estimator
from uq_stochemu.risk.joint_event import JointEvent
from uq_stochemu.risk.outputs import Outputs
from uq_stochemu.risk.questions.base import Found
from uq_stochemu.risk.questions.probability import FoundProbability, Probability


class JointProbability(Probability):
    """One answer for each row of thresholds. The arguments are those of `joint_exceedance`."""

    def __init__(self, thresholds: Any, event: str, correlation: Any, tail: str, output: Any) -> None:
        super().__init__(thresholds, tail, output)
        self.event, self.correlation = one_of("event", event, ("any", "all")), correlation

    def table(self, emulator: Emulator) -> Array:
        return threshold_table(emulator, self.thresholds, self.outputs(emulator), vector_is_row=True)

    def columns(self, emulator: Emulator) -> dict[str, Array]:
        names = [emulator.output_names_[k] for k in self.outputs(emulator)]
        return {f"threshold {name}": each for name, each in zip(names, self.table(emulator).T, strict=True)}

    def label(self, case: dict[str, Any]) -> str:
        side, parts = ">" if self.tail == "upper" else "<", case.items()
        events = (f"{name.removeprefix('threshold ')} {side} {value:.6g}" for name, value in parts)
        return (" and " if self.event == "all" else " or ").join(events)

    def title(self, is_annual: bool) -> str:
        return (
            super()
            .title(is_annual)
            .replace("the response", f"{'every' if self.event == 'all' else 'any'} output")
        )

    def is_beyond(self, thresholds: Array) -> Array:
        return np.asarray((np.any if self.event == "all" else np.all)(thresholds, axis=-1, keepdims=True))

    def find(self, emulator: Emulator, estimator: Estimator, total: bool) -> Found:
        outputs, table = Outputs(emulator, self.outputs(emulator)), self.table(emulator)
        if self.correlation is not None:
            outputs.correlation = _checked(self.correlation, len(outputs.names))
        event = JointEvent(outputs, table, tail_sign(self.tail), total, self.event == "all")
        return FoundProbability(estimator.average(event), table, estimator.law.rate or 1.0)


def _checked(correlation: Any, size: int) -> Array:
    matrix = np.asarray(correlation, dtype=float)
    if matrix.shape != (size, size) or not np.allclose(np.diag(matrix), 1.0):
        raise ValueError(f"correlation must be a {size} by {size} matrix with ones on its diagonal.")
    require_covariance(matrix)
    return matrix
