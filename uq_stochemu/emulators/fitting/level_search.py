"""Learn which levels of a category are alike, as places in a plane (Zhang, Tao, Chen and Apley 2020).

The places have a normal prior of learned spread, and Laplace's method gives what they cost in evidence. What
the runs leave open of a level's place stays in the model, as a distance from every other level.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.linalg import cho_solve

from uq_stochemu._support.types import Array
from uq_stochemu.emulators.fitting.candidates import without_joint_term
from uq_stochemu.emulators.fitting.surface import Form, Surface
from uq_stochemu.emulators.tables.places import LevelPlaces
from uq_stochemu.gp.kernels.terms import Term
from uq_stochemu.gp.kernels.trends import Trend
from uq_stochemu.gp.solvers.dense import Factorization

_FEWEST_LEVELS, _DIMENSIONS = 4, 2
_PROFILE_SITES, _MOST_SEPARATE = 40, 6
# The runs narrow a level's freedom once more, so it is given as a prior of this many times its variance.
_DOUBT = 4.0
_ROUNDS, _STEPS, _TOLERANCE = 3, 6, 0.3


def placed_levels(best: Surface, known_noise: bool) -> Iterator[Form]:
    """The joint term of `best`, whose levels are equally unlike, with learned places."""
    features, X = best.form.features, best.raw_sites.X
    moving = [each.column for each in features.places if len(np.unique(each.level(X))) >= _FEWEST_LEVELS]
    if not moving or not best.hyperparameters.process_variance or best.is_large:
        return
    try:
        layout = _Layout(_first_guess(best, moving), best, moving)
        for _ in range(_ROUNDS):
            layout.climb()
            surface = Surface.fitted(
                layout.form, best.raw_sites, tolerance=_TOLERANCE, known_noise=known_noise
            )
            gain = surface.evidence - layout.surface.evidence
            layout = _Layout(surface.form, surface, moving)
            if abs(gain) < 1:
                break
        layout.climb()
    except np.linalg.LinAlgError:
        return
    yield layout.finished()


def effects_by_level(best: Surface) -> Iterator[Form]:
    """In place of the joint term, a main effect of each number that may differ from level to level."""
    features, parts = best.form.features, best.hyperparameters
    is_level = np.isin(features.sources, [each.column for each in features.places])
    levels, numbers = np.flatnonzero(is_level).tolist(), [k for k in features.sloped if not is_level[k]]
    if levels and 2 <= len(numbers) <= _MOST_SEPARATE and parts.process_variance:
        terms = []
        for number in numbers:
            columns = sorted([number, *levels])
            kernel = replace(parts.kernel, lengths=parts.kernel.lengths[columns])
            terms.append(Term(tuple(columns), kernel, parts.process_variance / len(numbers)))
        yield without_joint_term(best).changed(terms=tuple(terms))


def _first_guess(best: Surface, moving: list[int]) -> Form:
    """Levels lie close where their fitted means agree, over the other inputs."""
    form, X = best.form, best.raw_sites.X[best.raw_sites.subset(_PROFILE_SITES)]
    places, lengths = [], {}
    for each in form.features.places:
        if each.column in moving:
            points = np.tile(X, (len(each.codes), 1))
            points[:, each.column] = each.codes.repeat(len(X))
            profiles = best.posterior.mean(form.features(points)).reshape(len(each.codes), -1)
            axes, sizes, _ = np.linalg.svd(profiles - profiles.mean(axis=0), full_matrices=False)
            each = replace(each, learned=np.sqrt(len(axes)) * axes[:, :_DIMENSIONS])
            # The plane takes over most of the distance between levels.
            apart = _lengths(form, each.column)
            shares = np.maximum(sizes[:_DIMENSIONS] / max(np.linalg.norm(sizes), 1e-300), 0.1)
            lengths[each.column] = np.r_[np.minimum(np.median(apart), 6.0) / shares, 2.5 * apart]
        places.append(each)
    return _with(form, places, lengths)


def _lengths(form: Form, column: int) -> Array:
    return form.hyperparameters.kernel.lengths[form.features.positions(column)]


def _with(form: Form, places: list[LevelPlaces], lengths: dict[int, Array]) -> Form:
    """The form with other places, and new lengths for the categories that `lengths` names."""
    features, kernel = form.features.with_places(tuple(places)), form.hyperparameters.kernel
    blocks = [lengths.get(column, _lengths(form, column)) for column in range(-1, len(features.offset))]
    moved = dict(zip(form.features.sloped, features.sloped, strict=True))
    trend = Trend(tuple(moved[column] for column in form.trend.columns), form.trend.slope_precision)
    kernel = replace(kernel, lengths=np.concatenate(blocks))
    return Form(features, trend, replace(form.hyperparameters, kernel=kernel), form.price)


class _Layout:
    """The learned coordinates of the `moving` categories as one vector, in units of the kernel's lengths."""

    def __init__(self, form: Form, surface: Surface, moving: list[int]) -> None:
        self.surface, self._start, self._sites = surface, form, surface.raw_sites
        self._moving = [each for each in form.features.places if each.column in moving]
        parts = [(each.learned / _lengths(form, each.column)[:_DIMENSIONS]).T for each in self._moving]
        self._point = np.concatenate([part.ravel() for part in parts])
        sizes = [len(row) for part in parts for row in part]
        self._axis = np.repeat(np.arange(len(sizes)), sizes)
        self._prior = self._by_axis(self._point**2) + 1e-6
        self._precision = np.diag(1 / self._prior)

    @property
    def form(self) -> Form:
        return self._form_at(self._point)

    def climb(self) -> None:
        """Newton's steps on the average information; after each, MacKay's step for the prior's spread."""
        solved = self._solve(self._point)
        for _ in range(_STEPS):
            gradient, information = self._derivatives(*solved[1:])
            self._precision = information + np.diag(1 / self._prior)
            settled = self._by_axis(1 - np.diag(np.linalg.inv(self._precision)) / self._prior)
            wanted = self._by_axis(self._point**2) / np.maximum(settled, 1e-3)
            self._prior = np.clip(wanted, self._prior / 3, 3 * self._prior)
            self._precision = information + np.diag(1 / self._prior)
            step = np.linalg.solve(self._precision, gradient - self._point / self._prior)
            for share in (1.0, 0.4, 0.1):
                point = self._point + share * step
                trial = self._solve(point)
                if (gain := trial[0] - solved[0] - np.sum((point**2 - self._point**2) / self._prior) / 2) > 0:
                    self._point, solved = point, trial
                    break
            if gain < _TOLERANCE:
                return

    def finished(self) -> Form:
        """With the places' doubt added to the indicators' distances, all lengths tied, and the price set."""
        form, doubt, places, lengths = self.form, 1 / np.diag(self._precision), {}, {}
        price = np.sum(self._point**2 / self._prior + np.log(self._prior))
        price = float(price + np.linalg.slogdet(self._precision)[1]) / 2 / len(self._moving)
        for each, variances in zip(self._moving, self._split(doubt), strict=True):
            plane, apart = np.split(_lengths(form, each.column), [_DIMENSIONS])
            lengths[each.column] = np.r_[
                plane,
                (apart**-2 + _DOUBT * variances.sum(axis=1) / each.coordinates[0, _DIMENSIONS] ** 2) ** -0.5,
            ]
            logs = np.log(lengths[each.column])
            places[each.column] = {"log_lengths": logs - logs.min(), "price": price}
        return _with(
            form, [replace(each, **places.get(each.column, {})) for each in form.features.places], lengths
        )

    def _by_axis(self, values: Array) -> Array:
        """Each coordinate's mean over the levels."""
        return (np.bincount(self._axis, values) / np.bincount(self._axis))[self._axis]

    def _split(self, vector: Array) -> list[Array]:
        ends = np.cumsum([each.learned.size for each in self._moving])
        return [part.reshape(_DIMENSIONS, -1).T for part in np.split(vector, ends[:-1])]

    def _form_at(self, point: Array) -> Form:
        form, learned, lengths = self._start, {}, {}
        for each, part in zip(self._moving, self._split(point), strict=True):
            spread = np.sqrt(np.mean(part**2, axis=0)) + 1e-4
            learned[each.column] = part / spread
            lengths[each.column] = np.r_[1 / spread, _lengths(form, each.column)[_DIMENSIONS:]]
        places = [
            replace(each, learned=learned.get(each.column, each.learned)) for each in form.features.places
        ]
        return _with(form, places, lengths)

    def _solve(self, point: Array) -> tuple[float, Form, Factorization, Array]:
        """The log likelihood up to a constant, and what its derivatives need."""
        form = self._form_at(point)
        sites = replace(self._sites, X=form.features(self._sites.X))
        factors = Factorization.of(sites, form.hyperparameters, form.trend)
        weights, _, misfit = factors.solve(sites.mean)
        return -(misfit + factors.log_determinant + factors.trend_log_determinant) / 2, form, factors, weights

    def _derivatives(self, form: Form, factors: Factorization, weights: Array) -> tuple[Array, Array]:
        """As `Factorization.derivatives`, by the places."""
        Z, parts, directions = factors.sites.X, form.hyperparameters, factors.trend_directions()
        precision = cho_solve((factors.lower, True), np.eye(len(Z)), check_finite=False)
        precision -= directions @ directions.T
        by_site = parts.weighted_gradient(Z, Z, np.outer(weights, weights) - precision)
        gradients, images = [], []
        for each in self._moving:
            plane = form.features.positions(each.column)[:_DIMENSIONS]
            members = each.level(self._sites.X) == np.arange(len(each.codes))[:, None]
            pulls = np.zeros((len(members), len(Z), _DIMENSIONS))
            for level in np.flatnonzero(members.any(axis=1)):
                rows = members[level]
                pulls[level] = parts.weighted_gradient(Z, Z[rows], weights[rows])[:, plane]
            image = (members[:, :, None] * pulls.sum(axis=0) - pulls) * parts.kernel.lengths[plane]
            images.append(image.transpose(2, 0, 1).reshape(-1, len(Z)))
            gradients.append((members @ by_site[:, plane] * parts.kernel.lengths[plane]).T.ravel())
        image = np.vstack(images)
        return np.concatenate(gradients), image @ precision @ image.T / 2
