"""The families of laws that a fit tries. The search, the model file, `summary()` and the tests read this."""

from uq_stochemu.emulators.families.beta import BETA
from uq_stochemu.emulators.families.beta_binomial import BETA_BINOMIAL
from uq_stochemu.emulators.families.binomial import BINOMIAL
from uq_stochemu.emulators.families.family import Family
from uq_stochemu.emulators.families.flexible import FLEXIBLE
from uq_stochemu.emulators.families.gamma import GAMMA
from uq_stochemu.emulators.families.gev import GEV
from uq_stochemu.emulators.families.gumbel import GUMBEL
from uq_stochemu.emulators.families.lognormal import LOGNORMAL
from uq_stochemu.emulators.families.negative_binomial import NEGATIVE_BINOMIAL
from uq_stochemu.emulators.families.normal import NORMAL
from uq_stochemu.emulators.families.ordinal import ORDINAL
from uq_stochemu.emulators.families.peaks import PEAKS
from uq_stochemu.emulators.families.poisson import POISSON
from uq_stochemu.emulators.families.weibull import WEIBULL

REGISTRY: dict[str, Family] = {
    family.name: family
    for family in (
        NORMAL,
        POISSON,
        NEGATIVE_BINOMIAL,
        BINOMIAL,
        BETA_BINOMIAL,
        ORDINAL,
        LOGNORMAL,
        GAMMA,
        BETA,
        GUMBEL,
        GEV,
        PEAKS,
        WEIBULL,
        FLEXIBLE,
    )
}
