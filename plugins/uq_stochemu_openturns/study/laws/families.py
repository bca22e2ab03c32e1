"""A `FamilyModel`'s law, written out as a program."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy.special import logit

from uq_stochemu.emulators.families.family import LOG
from uq_stochemu.emulators.families.line import FREE_ANGLE
from uq_stochemu.emulators.models.family import FamilyModel, cubature
from uq_stochemu.emulators.models.joint import Correlation
from uq_stochemu.emulators.models.latents import evaluate
from uq_stochemu_openturns.study.laws.base import ScriptedLaw, search
from uq_stochemu_openturns.study.laws.formulas import FORMULAS, INVERSE_LINKS
from uq_stochemu_openturns.study.laws.grains import ScriptedGrain
from uq_stochemu_openturns.study.laws.special import normal_chance, softplus
from uq_stochemu_openturns.study.native import UnknownKindError
from uq_stochemu_openturns.study.script import Script, text, weighted_sum

_STEP = 1e-6  # as in `FamilyLaw.information`


def scripted_family(model: FamilyModel, script: Script, epistemic: bool) -> ScriptedLaw:
    links = {each.link for each in model.placement.parameters(model.family)}
    if model.name not in FORMULAS or not links <= set(INVERSE_LINKS):
        raise UnknownKindError(f"the family {model.name!r}")
    kind = _States if len(model.placement.states) else _Counts if model.family.is_discrete else _Continuous
    return kind(model, script, epistemic)


class _Family(ScriptedLaw):
    """The link, or with `epistemic` its mixture over the nodes of `FamilyModel.predictive`.

    Its variable is r = (y - origin) / unit, before any learned end has moved.
    """

    def __init__(self, model: FamilyModel, script: Script, epistemic: bool) -> None:
        super().__init__(script)
        self.model, self.placement, self.formulas = model, model.placement, FORMULAS[model.name]
        self.origin, self.unit = text(self.placement.origin), text(self.placement.unit)
        self.side, self.steepness = text(np.sign(self.placement.unit)), "1"
        self.means = [script.mean(latent) for latent in model.latents]
        below, width, parameters = self._resolve(self.means)
        mean, variance = map(script.let, self.formulas.moments(script, *parameters))
        self.mean, self.variance = script.let(f"{width}*{mean}-{below}"), script.let(f"{width}^2*{variance}")
        self.loadings: list[dict[int, str]] = []
        if epistemic:
            moved = self._resolve([f"{self.means[0]}+{_STEP}", *self.means[1:]])[2]
            slope = f"({self.formulas.moments(script, *moved)[0]}-{mean})/{_STEP}"
            self._spread(f"max(({slope})^2/({variance}+1e-300),1e-12)")

    def moments(self) -> tuple[str, str]:
        let = self.script.let
        return let(f"{self.origin}+{self.unit}*{self.mean}"), let(f"{self.unit}^2*{self.variance}")

    def _spread(self, information: str) -> None:
        script, latents = self.script, self.model.latents
        variances = [
            script.variance(latents[0], lambda X: 1 / self.model.link(evaluate(X, False)[0]).information()),
            *map(script.variance, latents[1:]),
        ]
        rows: dict[int, dict[int, str]] = {}
        for j in reversed(range(len(latents))):
            row, rest = dict[int, str](), script.let(1.0)
            for k in reversed(range(j + 1, len(latents))):
                known = "".join(f"-{row[axis]}*{rows[k][axis]}" for axis in row)
                entry = f"({script.mean(Correlation(latents[j], latents[k]))}{known})/{rows[k][k]}"
                # A study's correlations are approximate, and may not quite fit together.
                row[k] = script.let(f"clamp(-sqrt({rest}),{entry},sqrt({rest}))")
                script.run(f"{rest}:=max({rest}-{row[k]}^2,0)")
            rows[j] = row | {j: script.let(f"sqrt(max({rest},1e-12))")}
        # As `Line.through`.
        deviation = script.let(f"sqrt({variances[0]})*{rows[0][0]}")
        ratio = script.let(f"{deviation}*sqrt({information})")
        angle = script.let(f"max(atan({ratio})-{text(FREE_ANGLE)},0)")
        self.sine, self.cosine = script.let(f"sin({angle})"), script.let(f"cos({angle})")
        self.slope = script.let(f"{deviation}*{self.sine}")
        self.steepness = script.let(f"{self.cosine}+{ratio}*{self.sine}")
        rows[0][0] += f"*{self.cosine}"
        self.loadings = [
            {axis: script.let(f"sqrt({variance})*{entry}") for axis, entry in rows[j].items()}
            for j, variance in enumerate(variances)
        ]

    def _resolve(self, predictors: Sequence[str]) -> tuple[str, str, list[str]]:
        """As `Placement.resolve`: how far the origin has receded, the unit's factor, and the arguments."""
        script, placement, family = self.script, self.placement, self.model.family
        predictors = [script.let(each) for each in predictors]
        own, below, width = predictors[: len(predictors) - placement.learned_ends], "0", "1"
        if placement.turn < np.inf:
            past = script.let(f"max({own[0]}-{text(np.log(placement.turn))},-600)")
            own[0] = script.let(f"log({text(placement.turn)}*{softplus(script, past)})")
        if placement.learned_ends:
            factors = (INVERSE_LINKS[LOG](script, each) for each in predictors[len(own) :])
            below, above = (script.let(gap and f"{text(gap)}*({next(factors)}-1)") for gap in placement.gaps)
            width = script.let(f"1+{below}+{above}")
            if family.support == "unit":
                pivot, odds = text(placement.pivot), text(logit(placement.pivot))
                lower, upper = script.let(f"1+{below}/{pivot}"), script.let(f"1+{above}/(1-{pivot})")
                script.run(
                    f"{own[0]}:={odds}+log({lower}/{upper})+({own[0]}-{odds})*{width}/({lower}*{upper})"
                )
                script.run(f"{own[1]}-=log({lower}*{upper})/2")
            else:
                script.run(f"{own[0]}/={width};{own[1]}-=log({width})")
        pairs = zip(placement.parameters(family), own, strict=False)
        values = [script.let(INVERSE_LINKS[each.link](script, predictor)) for each, predictor in pairs]
        return below, width, values + [text(placement.trials)] * (family.support == "trials")

    def _chance(self, r: str, side: str) -> str:
        """P(R ≤ r) if `side` is 1, and P(R > r) if it is -1."""
        script = self.script
        if not self.loadings:
            return script.let(normal_chance(self._score(r, self.means), side))
        (nodes, weights), total = cubature(len(self.means)), script.let(0.0)
        with script.loop(len(weights)) as k:
            node = [script.pick(row, k) for row in nodes.tolist()]
            predictors = [
                f"{mean}+{weighted_sum(list(row.values()), [node[axis] for axis in row])}"
                for mean, row in zip(self.means, self.loadings, strict=True)
            ]
            chance = normal_chance(self._crossing(r, list(map(script.let, predictors)), node[0]), side)
            script.run(f"{total}+={script.pick(weights.tolist(), k)}*{chance}")
        return total

    def _crossing(self, r: str, predictors: Sequence[str], node: str) -> str:
        """As `Line.crossing`, on the line through a node."""
        script, (first, *others) = self.script, predictors
        t, offset = self._score(r, predictors), script.let(f"-{node}*{self.sine}")

        def chance(at: str, side: str) -> str:
            moved = self._score(r, [f"{first}+{self.slope}*clamp(-40,{at},40)", *others])
            return normal_chance(script.let(f"{self.cosine}*{at}+{offset}-clamp(-99,{moved},99)"), side)

        with script.when(f"{self.slope}>0"):
            start = f"clamp(-9,({t}-{offset})/{self.steepness},9)"
            script.run(f"{t}:={search(script, chance, '0', start, '0.25')[1]}")
        return t

    def _score(self, r: str, predictors: Sequence[str]) -> str:
        script, (below, width, parameters) = self.script, self._resolve(predictors)
        r = script.let(f"({r}+{below})/{width}")
        lowest, highest = map(text, self._inside())
        score = script.let(f"{r}<={lowest}?-1e100:1e100")
        with script.when(f"({r}>{lowest}) and ({r}<{highest})"):
            script.run(f"{score}:={self.formulas.score(script, r, *parameters)}")
        return score

    def _inside(self) -> tuple[float, float]:
        """Between these the score of r is finite."""
        raise NotImplementedError


class _Continuous(_Family):
    def at_score(self, u: str) -> str:
        """The search is on a scale that has no ends, where the score is nearly a straight line."""
        script, mean = self.script, self.mean
        support = "real" if self.placement.learned_ends else self.model.family.support
        centre, spread, r = mean, f"sqrt({self.variance})", "{}"
        if support == "positive":
            spread = script.let(f"sqrt(log(1+{self.variance}/{mean}^2)+1e-16)")
            centre, r = f"log({mean})-{spread}^2/2", "exp(min({},600))"
        elif support == "unit":
            centre, spread, r = (
                f"log({mean}/(1-{mean}))",
                f"min({spread}/({mean}*(1-{mean})),9)",
                "(1/(1+exp(-{})))",
            )
        u, spread = script.let(f"{self.side}*{u}"), script.let(f"{spread}*{self.steepness}")
        start = f"{centre}+{spread}*({u}-0.25)"
        _, found = search(script, lambda t, side: self._chance(r.format(t), side), u, start, f"{spread}/2")
        return script.let(f"{self.origin}+{self.unit}*{r.format(found)}")

    def chance(self, z: str, side: str) -> str:
        r = self.script.let(f"clamp(-1e100,({z}-{self.origin})/{self.unit},1e100)")
        return self._chance(r, f"({self.side}*{side})")

    def _inside(self) -> tuple[float, float]:
        support = self.model.family.support
        return -np.inf if support == "real" else 0.0, 1.0 if support == "unit" else np.inf


class _Counts(_Family):
    """Its index counts the values from the origin, upwards, as that of a `CountLaw` does."""

    def __init__(self, model: FamilyModel, script: Script, epistemic: bool) -> None:
        super().__init__(model, script, epistemic)
        self.grain, states = ScriptedGrain(script, self.placement.grain), self.placement.states
        self.step = float(np.diff(states).min()) if len(states) else abs(self.placement.unit)
        self._least_index = 0.0 if self.placement.unit > 0 else -self._inside()[1]

    def at_score(self, u: str) -> str:
        spread = self.script.let(f"sqrt({self.variance})*{self.steepness}")
        start = f"round({self.side}*{self.mean}+{spread}*{u})"
        stride = f"2^floor(log2(max({spread}/4,1)))"  # so that bisection meets whole numbers only
        return self._value(search(self.script, self._chance_of_index, u, start, stride, step=1.0)[1])

    def chance(self, z: str, side: str) -> str:
        return self._chance_of_index(self._index_below(z), side)

    def atoms_below(self, z: str) -> list[str]:
        index = self._index_below(z)
        return [self.script.let(f"{index}<{text(self._least_index)}?-1e100:{self._value(index)}")]

    def _chance_of_index(self, index: str, side: str) -> str:
        return self._chance(index if self.placement.unit > 0 else f"(-{index}-1)", f"({self.side}*{side})")

    def _value(self, index: str) -> str:
        return self.grain(self.script.let(f"{self.origin}+{text(self.step)}*{index}"))

    def _index_below(self, z: str) -> str:
        index = self.script.let(f"round(clamp(-1e100,({z}-{self.origin})/{text(self.step)},1e100))")
        return self.script.let(f"{index}-({self._value(index)}>{self.grain.snapped(z)})")

    def _inside(self) -> tuple[float, float]:
        return -1.0, self.placement.trials or np.inf


class _States(_Counts):
    def moments(self) -> tuple[str, str]:
        states = self.placement.states.tolist()
        below = ["0", *(self._chance(text(k), "1") for k in range(len(states) - 1)), "1"]
        masses = [f"({high}-{low})" for low, high in pairwise(below)]
        mean = self.script.let(weighted_sum(masses, states))
        return mean, self.script.let(weighted_sum(masses, [f"({text(each)}-{mean})^2" for each in states]))

    def _value(self, index: str) -> str:
        states = self.placement.states.tolist()
        return self.script.pick(states, f"clamp(0,{index},{len(states) - 1})")

    def _index_below(self, z: str) -> str:
        """A state may have been through a logarithm and back."""
        feet = self.placement.states - 1e-12 * np.abs(self.placement.states)
        return self.script.let("+".join(f"({z}>={text(foot)})" for foot in feet) + "-1")

    def _inside(self) -> tuple[float, float]:
        return -1.0, len(self.placement.states) - 1.0
