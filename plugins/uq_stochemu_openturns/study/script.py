"""Programs in ExprTk, the language of OpenTURNS' `SymbolicFunction`."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

import openturns as ot

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.models.latents import Latent, Parameter

_LARGEST = 1e300  # stands for infinity, which a formula cannot spell

Expression = str | float
# (n, inputs) points → the variance to which a latent's is added there
Beside = Callable[[Array], Array]


def text(value: Expression) -> str:
    return value if isinstance(value, str) else f"({min(max(float(value), -_LARGEST), _LARGEST)!r})"


def weighted_sum(weights: Sequence[Expression], values: Sequence[Expression]) -> str:
    return "+".join(f"{text(weight)}*{text(value)}" for weight, value in zip(weights, values, strict=True))


class Script:
    """A function of some latents' means and variances at a point, and last of a standard normal `u`."""

    def __init__(self) -> None:
        self.inputs: dict[tuple[Latent, bool], str] = {}  # by (latent, whether it is the variance)
        self._lines: list[str] = []
        self._variables = self._arguments = 0

    def mean(self, latent: Latent) -> str:
        return text(latent.value) if isinstance(latent, Parameter) else self._input(latent, False)

    def variance(self, latent: Latent, beside: Beside | None = None) -> str:
        """`beside` tells a script that approximates it how much precision it needs."""
        return text(latent.variance) if isinstance(latent, Parameter) else self._input(latent, True)

    def let(self, expression: Expression) -> str:
        """A new variable with this value."""
        self._variables += 1
        self.run(f"v{self._variables}:={text(expression)}")
        return f"v{self._variables}"

    def run(self, statement: str) -> None:
        self._lines.append(f"{statement};")

    @contextmanager
    def loop(self, count: int | str, condition: str = "1") -> Iterator[str]:
        """Repeats what is written inside, and gives the name of its counter."""
        counter = self.let(0.0)
        self._lines.append(f"while(({counter}<{count}) and ({condition})){{")
        yield counter
        self._lines.append(f"{counter}+=1;}};")

    @contextmanager
    def when(self, condition: str) -> Iterator[None]:
        """Runs what is written inside only if the condition holds."""
        self._lines.append(f"if({condition}){{")
        yield
        self._lines.append("0;};")

    def pick(self, table: Sequence[float], index: str) -> str:
        self._variables += 1
        name = f"t{self._variables}"
        self._lines.insert(0, f"var {name}[{len(table)}]:={{{','.join(map(text, table))}}};")
        return self.let(f"{name}[{index}]")

    def function(self, result: str) -> ot.Function:
        declared = [f"var v{k + 1}:=0;" for k in range(self._variables)]
        # The last statement gives the value: named outputs do not survive a study.
        arguments = [*(f"x{k}" for k in range(self._arguments)), "u"]
        return ot.SymbolicFunction(arguments, ["".join([*declared, *self._lines, result])])

    def add_input(self) -> str:
        self._arguments += 1
        return f"x{self._arguments - 1}"

    def _input(self, latent: Latent, is_variance: bool) -> str:
        if (latent, is_variance) not in self.inputs:
            self.inputs[latent, is_variance] = self.add_input()
        return self.inputs[latent, is_variance]
