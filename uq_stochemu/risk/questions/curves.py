"""The probability of passing any level, on weighted points that stay as they are."""

import numpy as np
from scipy.special import log_ndtr, ndtri, softmax

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.laws.base import Law
from uq_stochemu.risk.inputs.laws import InputLaw
from uq_stochemu.risk.integration.pool import STAGE_SIZE, STAGES, Pool, explore
from uq_stochemu.risk.integration.schemes import frozen_points
from uq_stochemu.risk.outputs import Local, Outputs

_SAMPLES = 10 * STAGES * STAGE_SIZE  # of a law without a quantile map
_ROUGH, _FINE, _FAR = 0.03, 1e-7, 50.0  # normal scores
_MOST_STEPS = 120
_BEFORE = 1e-6  # of a stride


class FrozenCurves:
    """Of some outputs, on points that are dense where runs pass the levels of these `probabilities`.

    Levels and probabilities are (cases, outputs), the levels on the modelling scale.
    """

    def __init__(
        self,
        outputs: Outputs,
        law: InputLaw,
        probabilities: Array,
        sign: float,
        total: bool,
        rng: np.random.Generator,
    ) -> None:
        self._outputs, self._sign, self._total = outputs, sign, total
        self._laws: list[list[Law]] = [[] for _ in outputs.models]
        self._wanted = np.repeat(probabilities[:, None], len(outputs.models), axis=1)
        self._start = np.full(self._wanted.shape, np.nan)
        if law.rows is None and law.has_quantile_map:
            self.X = explore(law, self._need, rng).X
        else:
            self.X, self.weights = frozen_points(law, _SAMPLES, rng)
            self._add(self.X)

    def probabilities(self, levels: Array) -> Array:
        return np.column_stack([self._passing(k, own) for k, own in enumerate(levels.T)])

    def levels(self, probabilities: Array, is_rough: bool = False) -> Array:
        """Those that are passed with at most these probabilities, and only just."""
        starts = np.resize(self._start, probabilities.shape)
        pairs = enumerate(zip(probabilities.T, starts.T, strict=True))
        return np.column_stack([self._solve(k, *each, _ROUGH if is_rough else _FINE) for k, each in pairs])

    def on_atoms(self, levels: Array) -> Array:
        """Where an output has even steps, the nearest of them."""
        steps = [laws[0].lattice for laws in self._laws]
        pairs = zip(steps, levels.T, strict=True)
        return np.column_stack(
            [each.at_step(np.round(each.steps(own))) if each else own for each, own in pairs]
        )

    def before_atoms(self, levels: Array) -> Array:
        """For a level that has a mass, one a little less far out, which that mass passes too. Others stay."""
        moved = levels - self._sign * _BEFORE * np.array(self._strides)
        for k, laws in enumerate(self._laws):
            own = levels[:, k]
            if (steps := laws[0].lattice) is not None:
                moved[:, k] = steps.at_step(np.round(steps.steps(own)) - self._sign)
            has_mass = np.any([(law.log_mass(own[:, None]) > -np.inf).any(axis=1) for law in laws], axis=0)
            moved[:, k] = np.where(has_mass & np.isfinite(own), moved[:, k], own)
        return moved

    def _add(self, X: Array) -> None:
        local = Local(self._outputs, X, self._total)
        for laws, model in zip(self._laws, self._outputs.models, strict=True):
            laws.append(local.law(model, self._total))
        if len(self._laws[0]) == 1:
            few = Local(self._outputs, X[:: -(-len(X) // 64)], self._total)
            scores = np.array([-0.7, 0.7, -8.0, 8.0])[
                :, None
            ]  # the far ones serve where most runs are one value
            ends = [few.law(each.given_no_collapse, True).bracket(scores)[0] for each in self._outputs.models]
            self._start[:] = [self._sign * np.max(self._sign * each[:2]) for each in ends]
            self._strides = [np.ptp(each[:2]) / 4 or np.ptp(each) / 64 or 1.0 for each in ends]

    def _need(self, pool: Pool, X: Array) -> Array:
        self._add(X)
        log_weights, shares = pool.log_weights(), np.zeros(len(pool.X))
        self.weights = softmax(log_weights)
        levels = self.levels(self._wanted, is_rough=True)
        self._start = np.where(np.isfinite(levels), levels, self._start)
        for laws, own in zip(self._laws, self._start.T, strict=True):
            scores = np.hstack([law.passing_score(own[:, None], self._sign) for law in laws])
            shares += softmax(log_weights + log_ndtr(np.maximum(scores, -1e6)), axis=1).sum(axis=0)
        return shares / shares.sum()

    def _passing(self, k: int, levels: Array) -> Array:
        return np.hstack([law.passing(levels[:, None], self._sign) for law in self._laws[k]]) @ self.weights

    def _solve(self, k: int, probabilities: Array, start: Array, tolerance: float) -> Array:
        """Strides double until they pass the level; then secants on the score, and halving beside a jump."""
        sign, target = self._sign, ndtri(np.clip(probabilities, 0.0, 1.0))
        # In the direction of the tail, `near` is passed too often and `far` is not.
        near, far = np.full((2, len(start)), [[-np.inf], [np.inf]])
        at_near, at_far = np.zeros((2, len(start)))
        is_past = ~(probabilities > 0)
        if self._outputs.collapse is not None:
            ends = self._passing(k, np.full(1, np.inf))
            is_past |= probabilities < ends if sign > 0 else probabilities > ends
        found = np.where(is_past, np.where(probabilities > 0, np.inf, sign * np.inf), np.nan)
        z, stride = sign * start, self._strides[k]
        for step in range(_MOST_STEPS):
            if not (is_open := np.isnan(found)).any():
                break
            miss = np.zeros(len(z))
            scores = ndtri(np.minimum(self._passing(k, sign * z[is_open]), 1.0))
            miss[is_open] = np.clip(scores - target[is_open], -_FAR, _FAR)
            found = np.where(is_open & (np.abs(miss) < tolerance), sign * z, found)
            is_near = miss > 0
            near, at_near = np.where(is_near, z, near), np.where(is_near, miss, at_near / (1 + (step > 3)))
            far, at_far = np.where(is_near, far, z), np.where(is_near, at_far / (1 + (step > 3)), miss)
            if step % 4 == 3:
                found = np.where(
                    np.isnan(found), self._at_jump(k, near, far, probabilities, tolerance), found
                )
            with np.errstate(invalid="ignore", divide="ignore"):
                share = np.where(at_near - at_far < _FAR / 2, at_near / (at_near - at_far), 0.5)
                between = near + (far - near) * (0.5 if step > 8 and step % 2 else share)
            z = np.where(np.isinf(far), near + stride, np.where(np.isinf(near), far - stride, between))
            z, stride = np.where(np.isnan(found), z, 0.0), 2 * stride
        return np.where(np.isnan(found), sign * far, found)

    def _at_jump(self, k: int, near: Array, far: Array, probabilities: Array, tolerance: float) -> Array:
        """The level, if it is an atom within the bracket or the bracket has closed; else NaN."""
        is_bounded = np.isfinite(near) & np.isfinite(far)
        low, high = np.sort(self._sign * np.where(is_bounded, [near, far], 0.0), axis=0)
        found = np.where(
            is_bounded & (high - low < 1e-3 * tolerance * self._strides[k]), self._sign * far, np.nan
        )
        atoms = np.max([law.atom_below(high[:, None]).max(axis=1) for law in self._laws[k]], axis=0)
        if not (is_inside := is_bounded & (atoms >= low)).any():
            return found
        atoms = np.where(is_inside, atoms, 0.0)
        masses = np.hstack([np.exp(law.log_mass(atoms[:, None])) for law in self._laws[k]]) @ self.weights
        beyond = self._passing(k, atoms)
        return np.where(
            is_inside & (beyond <= probabilities) & (probabilities < beyond + masses), atoms, found
        )
