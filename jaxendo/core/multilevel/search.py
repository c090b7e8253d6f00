"""The search for the variance components that maximise the restricted likelihood.

It runs over the entries of each level's factor, as `noise * sinh(point)`. Signs are free, so a variance of zero is
an ordinary maximum and needs no constraint. `noise` is about the standard error of a group's mean, and a variance
far above that is searched for on a log scale.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from jaxendo.core.arrays import Array, Scalar, namespace
from jaxendo.core.multilevel.derivatives import deviance_derivatives
from jaxendo.core.multilevel.groups import Level, Summary
from jaxendo.core.multilevel.reml import profile
from jaxendo.core.multilevel.whitening import unpack, whiten
from jaxendo.core.newton import maximise
from jaxendo.core.triangular import cholesky, inverse, kept

# A search that ends this near zero was heading for the boundary.
_ZERO = 1e-6
# Effects of this many standard errors of a mean of rows are as good as fixed: the residual variance is vanishing.
_ENDLESS = 1e5
# Curvature lent to the search, so that it stops on a ridge instead of following rounding errors along it.
_RIDGE = 1e-10
# A ratio of variances from which rounding starts to show.
_LARGE = 1e3
# Five or ten steps are usual. Correlated effects of which one has almost no variance make a long curved valley.
_MOST_STEPS = 1000


class Position(NamedTuple):
    """A point of the search with its scale."""

    point: Float[Array, " m"]
    noise: Float[Array, " m"]

    def factors(self, levels: Sequence[Level]) -> list[Array]:
        """Each level's factor, for its standardised random effects."""
        return unpack(self.noise * namespace(self.point).sinh(self.point), levels)

    def off_boundary(self, levels: Sequence[Level]) -> "Position":
        """A start nearby. The gradient vanishes at a variance of zero, so a search could not leave it."""
        stuck = _on_diagonal(levels) & (abs(self.point) < 0.3)
        return self._replace(point=namespace(self.point).where(stuck, 0.3, self.point))


def search(summary: Summary, levels: Sequence[Level], start: Position | None) -> tuple[Position, Scalar]:
    """Where the likelihood is highest, and the search's status."""
    point, noise = _first_guess(summary, levels) if start is None else start
    xp, inner = namespace(summary.within, point), len(levels[0].entries[0])
    # Level three is taken out by subtraction, which rounds in proportion to its variance. Shrinking the objective
    # as much keeps that below what the search takes for a gain.
    shrink = 1 / (1 + xp.sum((noise * xp.sinh(point))[inner:] ** 2) / _LARGE)

    def damped(point: Array) -> tuple[Scalar, Array, Array]:
        value, gradient, hessian = derivatives(Position(point, noise), summary, levels)
        endless = abs(xp.sinh(point[:inner])).max() > _ENDLESS
        ridge = _RIDGE * np.eye(len(point))
        return shrink * xp.where(endless, xp.nan, value), shrink * gradient, shrink * (hessian - ridge)

    optimum = maximise(damped, xp.asarray(point), max_steps=_MOST_STEPS)
    return Position(xp.where(abs(optimum.theta) < _ZERO, 0.0, optimum.theta), noise), optimum.status


def derivatives(
    position: Position, summary: Summary, levels: Sequence[Level]
) -> tuple[Scalar, Float[Array, " m"], Float[Array, "m m"]]:
    """The likelihood per row, with its gradient and Hessian in the point."""
    (point, noise), factors = position, position.factors(levels)
    value, _, df, root, whitened = profile(summary, factors)
    xp = namespace(root)
    weights = xp.append(xp.ones(len(root) - 1), df)
    gradient, hessian = deviance_derivatives(summary, levels, factors, whitened, inverse(root), weights)
    rate, scale = noise * xp.cosh(point), -0.5 / summary.rows
    hessian = hessian * xp.outer(rate, rate) + xp.diag(gradient * noise * xp.sinh(point))
    return value / summary.rows, scale * gradient * rate, scale * hessian


def _first_guess(summary: Summary, levels: Sequence[Level]) -> Position:
    """Give each level what the residual variance grows by when its effects are no longer swept out."""
    xp, counts = namespace(summary.within), [times.sum() for times in summary.times]
    sizes = [sum(level.blocks) for level in levels]
    swept = summary.times[0] @ (xp.diagonal(summary.groups.effects, axis1=1, axis2=2) != 0).sum(axis=1)
    variances = [_residual_variance(summary, summary.within, swept)]
    if len(levels) == 2:
        within_outer = whiten(summary, [xp.zeros((sizes[0], sizes[0])), _ENDLESS * xp.eye(sizes[1])]).cross
        variances.append(_residual_variance(summary, within_outer, counts[1] * sizes[1]))
    # The outcome's column is its least-squares residual, of length one.
    ratios = xp.maximum(xp.diff(xp.stack([*variances, 1 / summary.rows])) / variances[0], 0.0)
    noise = xp.stack(counts) * (1 / summary.rows + np.arange(len(levels)) * ratios[0] / counts[0])
    level_of = np.repeat(np.arange(len(levels)), [len(level.entries[0]) for level in levels])
    point = xp.arcsinh(xp.sqrt(ratios / np.array(sizes) / noise))[level_of] * _on_diagonal(levels)
    return Position(point, xp.sqrt(noise)[level_of]).off_boundary(levels)


def _residual_variance(summary: Summary, cross: Float[Array, "d d"], swept: Scalar) -> Scalar:
    """Of the regression with these cross-products; half that of least squares if no rows are left to tell."""
    xp, root = namespace(cross), cholesky(cross, summary.groups.floor)
    df = summary.rows - swept - kept(root)[:-1].sum()
    return xp.where(df > 0, root[-1, -1] ** 2 / xp.maximum(df, 1), 0.5 / summary.rows)


def _on_diagonal(levels: Sequence[Level]) -> Bool[np.ndarray, " m"]:
    return np.concatenate([np.equal(*level.entries) for level in levels])
