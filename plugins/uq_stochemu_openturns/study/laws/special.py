"""Normal scores of the incomplete gamma and beta functions, which OpenTURNS' formulas lack."""

from uq_stochemu_openturns.study.script import Script

FARTHEST_SCORE = 37.0
_MOST_TERMS = 20_000
_NEARLY_NORMAL_SHAPE = 1e6


def normal_chance(score: str, side: str) -> str:
    """Φ(score) if `side` is 1, and Φ(-score) if it is -1."""
    return f"(erfc(-{side}*{score}/sqrt(2))/2)"


def log1p(script: Script, value: str) -> str:
    """ExprTk's own loses half the digits near 1e-4."""
    value = script.let(value)
    whole = script.let(f"1+{value}")
    return script.let(f"{whole}==1?{value}:log({whole})*{value}/({whole}-1)")


def softplus(script: Script, value: str) -> str:
    """ln(1 + exp(value))."""
    return f"(max({value},0)+{log1p(script, f'exp(-abs({value}))')})"


def score_of_log(script: Script, log_chance: str) -> str:
    """Φ⁻¹(exp(log_chance)), by Newton's method from Hastings' approximation."""
    log_chance = script.let(f"clamp(-1e200,{log_chance},-1e-300)")
    is_low = script.let(f"{log_chance}<log(0.5)")
    nearer = script.let(f"{is_low}?{log_chance}:log(-expm1({log_chance}))")
    t = script.let(f"sqrt(-2*{nearer})")
    size = script.let(f"{t}-log(2*pi_*{t}^2)/(2*{t})")
    with script.when(f"{t}<{FARTHEST_SCORE + 0.5}"):
        above, below = f"2.515517+{t}*(0.802853+0.010328*{t})", f"1.432788+{t}*(0.189269+0.001308*{t})"
        script.run(f"{size}:={t}-({above})/(1+{t}*({below}))")
        for _ in range(2):
            tail = script.let(normal_chance(size, "(-1)"))
            script.run(f"{size}+=(log({tail})-{nearer})*{tail}*exp({size}^2/2)*sqrt(2*pi_)")
    return script.let(f"{is_low}?-{size}:({log_chance}<-2e-300?{size}:1e100)")


def gamma_score(script: Script, shape: str, argument: str) -> str:
    """Φ⁻¹(P(a, x)): by the series below the mean, and above it by Legendre's continued fraction."""
    a, x = script.let(shape), script.let(f"clamp(1e-305,{argument},1e200)")
    score = script.let(f"3*sqrt({a})*(({x}/{a})^(1/3)-1+1/(9*{a}))")  # Wilson and Hilferty's
    with script.when(f"{a}<{_NEARLY_NORMAL_SHAPE}"):
        side, total = script.let(f"{x}<{a}+1?1:-1"), script.let(f"1/{a}")
        with script.when(f"{side}>0"):
            term = script.let(total)
            with script.loop(_MOST_TERMS, f"{term}>1e-16*{total}") as k:
                script.run(f"{term}*={x}/({a}+{k}+1);{total}+={term}")
        with script.when(f"{side}<0"):
            fraction = _Fraction(script, f"{x}+1-{a}")
            with script.loop(_MOST_TERMS, fraction.is_open) as k:
                fraction.extend(f"({k}+1)*({a}-{k}-1)", f"{x}+2*{k}+3-{a}")
            script.run(f"{total}:=1/{fraction.value}")
        tail = score_of_log(script, f"{a}*log({x})-{x}-lngamma({a})+log({total})")
        script.run(f"{score}:={side}*{tail}")
    return score


def beta_score(script: Script, first: str, second: str, argument: str, complement: str) -> str:
    """Φ⁻¹(Iₓ(a, b)), from x and 1 - x, by the continued fraction of the nearer tail."""
    first, second, argument, complement = map(script.let, (first, second, argument, complement))
    is_low = script.let(f"{argument}*({second}+1)<{complement}*({first}+1)")
    a, b, x, rest = (
        script.let(f"max({is_low}?{this}:{other},1e-305)")
        for this, other in ((first, second), (second, first), (argument, complement), (complement, argument))
    )
    fraction = _Fraction(script, "1")
    with script.loop(_MOST_TERMS, fraction.is_open) as k:
        at = script.let(f"{a}+2*{k}")
        fraction.extend(f"-({a}+{k})*({a}+{b}+{k})*{x}/({at}*({at}+1))", "1")
        fraction.extend(f"({k}+1)*({b}-{k}-1)*{x}/(({at}+1)*({at}+2))", "1")
    front = f"{a}*log({x})+{b}*log({rest})+lngamma({a}+{b})-lngamma({a}+1)-lngamma({b})"
    tail = score_of_log(script, f"{front}-log({fraction.value})")
    return script.let(f"{is_low}?{tail}:-{tail}")


class _Fraction:
    """first + a₁/(b₁ + a₂/(b₂ + ...)), term by term, by Lentz's method."""

    def __init__(self, script: Script, first: str) -> None:
        self._script, self.value = script, script.let(first)
        self._above, self._below, self._change = script.let(self.value), script.let(0.0), script.let(0.0)
        self.is_open = f"abs({self._change}-1)>1e-15"

    def extend(self, numerator: str, denominator: str) -> None:
        a, b, above, below = *map(self._script.let, (numerator, denominator)), self._above, self._below
        # The tiny terms keep an exact zero out of the denominators.
        self._script.run(f"{below}:=1/({b}+{a}*{below}+1e-300);{above}:={b}+{a}/({above}+1e-300)")
        self._script.run(f"{self._change}:={above}*{below};{self.value}*={self._change}")
