"""The formulas of the built-in families and of their links.

OpenTURNS' distributions cannot take parameters from inside a formula, where mixtures need them.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from uq_stochemu.emulators.families import beta_binomial, family, gev, lognormal, peaks, weibull
from uq_stochemu_openturns.study.laws.ramps import ScriptedScatter
from uq_stochemu_openturns.study.laws.special import (
    beta_score,
    gamma_score,
    log1p,
    normal_chance,
    score_of_log,
)
from uq_stochemu_openturns.study.script import Script, text


class Formulas(NamedTuple):
    """A `Family`'s functions of these names. They take the script, and then names of variables."""

    score: Callable[..., str]
    moments: Callable[..., tuple[str, str]]


def _exp(predictor: str) -> str:
    return f"exp(clamp(-30,{predictor},30))"


_LEAST_SHAPE, _MOST_SHAPE = gev.SHAPE_LINK.inverse(np.array([-np.inf, np.inf]))


def _asinh(script: Script, positive: str) -> str:
    """ExprTk's own loses the digits of small values."""
    x = script.let(positive)
    return log1p(script, f"{x}+{x}^2/(1+sqrt(1+{x}^2))")


INVERSE_LINKS: dict[family.Link, Callable[[Script, str], str]] = {
    family.IDENTITY: lambda _, predictor: predictor,
    family.LOG: lambda _, predictor: _exp(predictor),
    family.LOGIT: lambda _, predictor: f"1/(1+{_exp(f'-{predictor}')})",
    family.LOG_INVERSE_ROOT: lambda _, predictor: _exp(f"-2*{predictor}"),
    lognormal.SD_LINK: lambda script, predictor: f"sqrt({log1p(script, f'{_exp(predictor)}^2')})",
    weibull.SHAPE_LINK: lambda script, predictor: f"1/{_asinh(script, _exp(predictor))}",
    gev.SHAPE_LINK: lambda _, predictor: (
        f"{text(_LEAST_SHAPE)}+{text(_MOST_SHAPE - _LEAST_SHAPE)}*(1+tanh({predictor}))/2"
    ),
}


def _gumbel_score(script: Script, variate: str) -> str:
    return score_of_log(script, f"-exp(min(-({variate}),400))")


def _off_zero(script: Script, shape: str, least: float) -> str:
    return script.let(f"abs({shape})<{least}?{least}:{shape}")


def _gev_score(script: Script, r: str, location: str, scale: str, shape: str) -> str:
    shape = _off_zero(script, shape, 1e-12)
    rise = script.let(f"{shape}*({r}-{location})/{scale}")
    return _gumbel_score(script, f"({rise}>-1?{log1p(script, rise)}:-1e100)/{shape}")


def _gev_moments(script: Script, location: str, scale: str, shape: str) -> tuple[str, str]:
    shape = _off_zero(script, script.let(f"min({shape},{gev.MOST_FOR_MOMENTS})"), 1e-5)
    first = script.let(f"gamma(1-{shape})")
    return f"{location}+{scale}*({first}-1)/{shape}", f"{scale}^2*(gamma(1-2*{shape})-{first}^2)/{shape}^2"


def _log_rest(script: Script, x: str) -> str:
    x = script.let(x)
    return script.let(f"{x}<0.7?-log(2*sinh({x}/2))+{x}/2:-{log1p(script, f'-exp(-max({x},0.7))')}")


def _peak_height(script: Script, variate: str) -> str:
    variate, straight = script.let(variate), text(peaks.STRAIGHT)
    return script.let(f"{_log_rest(script, f'exp(-min({variate},{straight}))')}+max({variate}-{straight},0)")


def _peaks_score(script: Script, r: str, median: str, scatter: str, shape: str) -> str:
    log_count, straight = script.let(f"1/({shape}*{scatter})"), text(peaks.STRAIGHT)
    at_median = _peak_height(script, f"{log_count}+{text(peaks.MEDIAN_VARIATE)}")
    height = script.let(f"{at_median}*({r}/{median})^{shape}")
    rest = _log_rest(script, f"clamp(1e-300,{height},{straight})")
    return _gumbel_score(script, f"max({height}-{straight},0)-log({rest})-{log_count}")


def _peaks_moments(script: Script, median: str, scatter: str, shape: str) -> tuple[str, str]:
    log_count = script.let(f"1/({shape}*{scatter})")
    at_median, *heights = (
        _peak_height(script, f"{log_count}+({text(each)})")
        for each in (peaks.MEDIAN_VARIATE, *peaks.VARIATES)
    )
    values = [script.let(f"({each}/{at_median})^(1/{shape})-1") for each in heights]
    mean, square = (
        script.let(
            "+".join(f"{text(w)}*{each}^{order}" for w, each in zip(peaks.WEIGHTS, values, strict=True))
        )
        for order in (1, 2)
    )
    return f"{median}*(1+{mean})", f"{median}^2*({square}-{mean}^2)"


def _weibull_moments(script: Script, scale: str, shape: str) -> tuple[str, str]:
    first, second = (script.let(f"lngamma(1+{order}/max({shape},0.05))") for order in (1, 2))
    mean = script.let(f"{scale}*exp({first})")
    return mean, f"{mean}^2*expm1(max({second}-2*{first},0))"


def _lognormal_moments(script: Script, median: str, sd: str) -> tuple[str, str]:
    growth = script.let(f"expm1({sd}^2)")
    return f"{median}*sqrt(1+{growth})", f"{median}^2*(1+{growth})*{growth}"


def _flexible_score(script: Script, r: str, mean: str, sd: str, skew: str, tail: str) -> str:
    return ScriptedScatter(script, [skew, tail, "0"]).inverse(f"clamp(-1e100,({r}-{mean})/{sd},1e100)")


def _beta_binomial_score(script: Script, r: str, chance: str, precision: str, trials: str) -> str:
    is_mirrored, precision = (
        script.let(f"{chance}>0.5"),
        f"min({precision},{text(beta_binomial.MOST_PRECISION)})",
    )
    r, chance = script.let(f"{is_mirrored}?{trials}-1-{r}:{r}"), script.let(f"min({chance},1-{chance})")
    a, b = script.let(f"{chance}*{precision}"), script.let(f"(1-{chance})*{precision}")
    mass, below, above = map(script.let, (1.0, 1.0, 0.0))
    with script.loop(trials) as k:
        script.run(f"{mass}*=({trials}-{k})/({k}+1)*({k}+{a})/({trials}-{k}-1+{b})")
        script.run(f"{below}+={mass}*({k}<{r});{above}+={mass}*({k}>={r})")
    score = score_of_log(script, f"log(max(min({below},{above})/({below}+{above}),1e-305))")
    return f"((({below}<{above})!={is_mirrored})?1:-1)*{score}"


def _ordinal_score(script: Script, r: str, location: str, scale: str, *widths: str) -> str:
    cut = "+".join(f"{width}*(({r}>{k})-0.5)" for k, width in enumerate(widths))
    return f"({cut}-{location})/{scale}"


def _ordinal_moments(script: Script, location: str, scale: str, *widths: str) -> tuple[str, str]:
    scores = (_ordinal_score(script, text(k), location, scale, *widths) for k in range(len(widths) + 1))
    beyond = [script.let(normal_chance(score, "(-1)")) for score in scores]
    mean = script.let("+".join(beyond))
    return mean, f"max({'+'.join(f'{2 * k + 1}*{each}' for k, each in enumerate(beyond))}-{mean}^2,0)"


FORMULAS = {
    "normal": Formulas(lambda _, r, mean, sd: f"({r}-{mean})/{sd}", lambda _, mean, sd: (mean, f"{sd}^2")),
    "poisson": Formulas(
        lambda script, r, mean: "-" + gamma_score(script, f"{r}+1", mean), lambda _, mean: (mean, mean)
    ),
    "negative_binomial": Formulas(
        lambda script, r, mean, size: beta_score(
            script, size, f"{r}+1", f"{size}/({size}+{mean})", f"{mean}/({size}+{mean})"
        ),
        lambda _, mean, size: (mean, f"{mean}+{mean}^2/{size}"),
    ),
    "binomial": Formulas(
        lambda script, r, chance, trials: beta_score(
            script, f"{trials}-{r}", f"{r}+1", f"1-{chance}", chance
        ),
        lambda _, chance, trials: (f"{trials}*{chance}", f"{trials}*{chance}*(1-{chance})"),
    ),
    "beta_binomial": Formulas(
        _beta_binomial_score,
        lambda _, chance, precision, trials: (
            f"{trials}*{chance}",
            f"{trials}*{chance}*(1-{chance})*({precision}+{trials})/({precision}+1)",
        ),
    ),
    "ordinal": Formulas(_ordinal_score, _ordinal_moments),
    "lognormal": Formulas(lambda _, r, median, sd: f"log({r}/{median})/{sd}", _lognormal_moments),
    "gamma": Formulas(
        lambda script, r, mean, shape: gamma_score(script, shape, f"{shape}*{r}/{mean}"),
        lambda _, mean, shape: (mean, f"{mean}^2/{shape}"),
    ),
    "beta": Formulas(
        lambda script, r, mean, precision: beta_score(
            script, f"{mean}*{precision}", f"(1-{mean})*{precision}", r, f"1-{r}"
        ),
        lambda _, mean, precision: (mean, f"{mean}*(1-{mean})/(1+{precision})"),
    ),
    "gumbel": Formulas(
        lambda script, r, location, scale: _gumbel_score(script, f"({r}-{location})/{scale}"),
        lambda _, location, scale: (f"{location}+{text(np.euler_gamma)}*{scale}", f"(pi_*{scale})^2/6"),
    ),
    "gev": Formulas(_gev_score, _gev_moments),
    "peaks": Formulas(_peaks_score, _peaks_moments),
    "weibull": Formulas(
        lambda script, r, scale, shape: "-" + _gumbel_score(script, f"-{shape}*log({r}/{scale})"),
        _weibull_moments,
    ),
    "flexible": Formulas(_flexible_score, lambda _, mean, sd, skew, tail: (mean, f"{sd}^2")),
}
