"""Which emulators the study fits, on which designs."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

from uq_stochemu.design.checks import check_count
from uq_stochemu.seismic.study.simulations import EXCITATIONS, FRAME, OSCILLATOR, Design, output_names

RECOMMENDED = "HeteroscedasticGP"
WARPED = "WarpedGP"  # fitted up to release 0.2.0; the scores that a folder holds of it are still reported
EMULATORS = ("PRSE", "ERSE", RECOMMENDED)
OSCILLATOR_DESIGNS = (Design(70, 20, 5), Design.without_replication(70))
# The partly replicated designs of the paper's Figures 16 to 18.
_RISK_DESIGNS = {"GM1": Design(1000, 400, 10), "GM2": Design(1500, 600, 5), "GM3": Design(1500, 600, 5)}


class Reference(NamedTuple):
    """How many runs stand in for the truth."""

    sites: int
    replications: int
    direct_runs: int


_BUILDING_REFERENCE = Reference(200, 200, 2**19)
_OSCILLATOR_REFERENCE = Reference(40, 300, 0)
_FRAME_REFERENCE = Reference(25, 40, 256)


@dataclass(frozen=True)
class Settings:
    """The defaults are the full study.

    The whole grid is fitted to `outputs` on `designs` designs, and the comparison of ERSE with PRSE under GM1
    on `comparison_designs`. Without replications the recommended emulator is fitted to all six outputs, and
    also with half of the largest budget spent by the sampler.
    """

    excitations: tuple[str, ...] = EXCITATIONS
    budgets: tuple[int, ...] = (500, 1000, 1500)
    unreplicated: tuple[int, ...] = (200, 400, 600, 800, 1000)
    replication_sizes: tuple[int, ...] = (5, 10)
    outputs: tuple[str, ...] = ("drift_1", "accel_3")
    designs: int = 3
    comparison_designs: int = 8
    oscillator_designs: int = 15
    reference: Reference = _BUILDING_REFERENCE
    mixture_draws: int = 64
    risk_samples: int = 2**17
    frame_runs: int = 500  # none if zero
    frame_reference: Reference = _FRAME_REFERENCE

    def __post_init__(self) -> None:
        for name, allowed in (("excitations", EXCITATIONS), ("outputs", output_names("GM1"))):
            chosen = getattr(self, name)
            if not chosen or not set(chosen) <= set(allowed):
                raise ValueError(f"{name} must be among {', '.join(allowed)}; got {', '.join(chosen)}.")
        for name in ("designs", "comparison_designs", "oscillator_designs"):
            check_count(getattr(self, name), name, most=1000)
        for runs in self.budgets:
            check_count(runs, "Each budget of runs", least=50, most=100_000)
        for reference in (self.reference, self.frame_reference):
            check_count(reference.sites, "The number of validation sites", least=3, most=5000)
            check_count(reference.replications, "The number of replications", least=10, most=1000)
            check_count(reference.direct_runs, "The number of direct runs", least=100, most=2**21)
        check_count(self.mixture_draws, "mixture_draws", least=8, most=2000)

    def reference_for(self, case: str) -> Reference:
        return {FRAME: self.frame_reference, OSCILLATOR: _OSCILLATOR_REFERENCE}.get(case, self.reference)

    def grid(self) -> Iterator[Design]:
        for runs in self.budgets:
            for single, size in product(self.unreplicated, self.replication_sizes):
                if single + 2 * size <= runs:  # PRSE needs two replicated sites
                    yield Design(runs, single, size)
            yield Design.without_replication(runs)


QUICK = Settings(
    budgets=(500,),
    replication_sizes=(10,),
    designs=1,
    comparison_designs=3,
    oscillator_designs=3,
    reference=Reference(50, 100, 2**13),
    risk_samples=2**13,
    frame_runs=0,
)
PAPER = Settings(
    outputs=tuple(output_names("GM1")),
    designs=15,
    comparison_designs=15,
    reference=Reference(1000, 200, 2**19),
    mixture_draws=1000,
)


class PlannedFit(NamedTuple):
    """One emulator of one output. With `risk`, its exceedance curve is computed too."""

    case: str
    design: Design
    repetition: int
    emulator: str
    output: str
    risk: bool = False

    def key(self, settings: Settings) -> str:
        sites, replications, direct_runs = settings.reference_for(self.case)
        key = self.design.key(self.case, self.repetition, warped=self.emulator == WARPED)
        key += f"-{self.emulator}-{self.output}-validation{sites}x{replications}x{settings.mixture_draws}"
        return f"{key}-risk{direct_runs}x{settings.risk_samples}" if self.risk else key


def planned_fits(settings: Settings) -> list[PlannedFit]:
    """Every fit, with one design of the whole grid before the next."""
    fits = [
        PlannedFit(OSCILLATOR, design, repetition, emulator, output)
        for design, repetition, emulator, output in product(
            OSCILLATOR_DESIGNS, range(settings.oscillator_designs), EMULATORS, output_names(OSCILLATOR)
        )
    ]
    cells = [*product(settings.grid(), EMULATORS), (Design.half_sampled(max(settings.budgets)), RECOMMENDED)]
    repetitions = range(max(settings.designs, settings.comparison_designs))
    for repetition, case, (design, emulator) in product(repetitions, settings.excitations, cells):
        single = design.replications == 1
        compared = case == "GM1" and emulator == ("ERSE" if single else "PRSE")
        if repetition < settings.designs or compared:
            outputs = output_names(case) if single and emulator == RECOMMENDED else settings.outputs
            risk = _has_risk_curve(settings, case, design, repetition, emulator)
            fits += [PlannedFit(case, design, repetition, emulator, output, risk) for output in outputs]
    if settings.frame_runs:
        design = Design.without_replication(settings.frame_runs)
        fits += [
            PlannedFit(FRAME, design, 0, *pair, risk=True) for pair in product(EMULATORS, output_names(FRAME))
        ]
    return list(dict.fromkeys(fit for fit in fits if fit.emulator != "PRSE" or fit.design.replications > 1))


def warped_fits(fits: list[PlannedFit]) -> list[PlannedFit]:
    """Those that an earlier release may have made beside these."""
    return [fit._replace(emulator=WARPED) for fit in fits if fit.emulator == RECOMMENDED]


def _has_risk_curve(settings: Settings, case: str, design: Design, repetition: int, emulator: str) -> bool:
    largest = Design.without_replication(max(settings.budgets))
    if emulator == RECOMMENDED:
        return design._replace(sampled=0) == largest
    published = _RISK_DESIGNS[case]
    shown = (published, Design.without_replication(published.runs))
    return repetition == 0 and design in (shown if published.runs in settings.budgets else (largest,))
