"""The five estimators as solutions of moment conditions (Kim and Frees 2007).

Let W whiten the errors e, and Q_l project off level l's whitened random-effect columns. Every estimator combines
the total moments X'W'W e with one level's within moments X'W'Q_l W e; the between moments are their difference.
Random effects uses the total ones, fixed effects the within ones, and GMM adds to those the between moments of
the exogenous regressors. Everything here is in the orthonormal columns of `Groups`.
"""

from collections.abc import Sequence
from typing import NamedTuple

from jaxtyping import Bool, Float

from jaxendo.core.arrays import Array, group_sums, namespace, padded
from jaxendo.core.multilevel.groups import Data, Summary
from jaxendo.core.multilevel.reml import Profile
from jaxendo.core.multilevel.stacks import crossed, half_solve, pooled, rank_floor
from jaxendo.core.multilevel.whitening import Whitened, explained
from jaxendo.core.triangular import cholesky, estimable, inverse

# Each estimator's set of moments, from the most efficient estimator to the most robust (Gui et al. 2023).
MODELS = {"REF": 0, "GMM_L3": 2, "FE_L3": 2, "GMM_L2": 1, "FE_L2": 1}

# Between variation under this share of both a regressor's own variation and the others' is rounding in the data.
_FAINT = 1e-8


class Moments(NamedTuple):
    """Sets of moments: the total ones, those within level two and, if there is one, those within level three."""

    whitened: Whitened
    pivots: Float[Array, " d"]
    """The whitened variation of each column beyond those before it."""
    cross: Float[Array, "sets d d"]
    """D'W'Q W D for each set, D being the regressors and the outcome."""
    cov: Float[Array, "all all"]
    """The covariance of all the moments under the model, over the residual variance."""
    taken: Float[Array, "sets s r d"] | None
    """For each set, a root of what level three takes from each outer group's cross-products."""


class Solution(NamedTuple):
    """One estimator. Coefficients that it does not identify are arbitrary."""

    coefficients: Float[Array, " k"]
    cov: Float[Array, "k k"]
    """Over the residual variance."""
    response: Float[Array, "k all"]
    """The estimator's error is this matrix times all the moments at the true coefficients."""
    root: Float[Array, "k k"]
    """The triangle of the original regressors' instrumented parts."""
    identified: Bool[Array, " k"]
    """Of the original regressors."""


def moments_of(summary: Summary, factors: Sequence[Array], profiled: Profile) -> Moments:
    """The moments' cross-products and covariance under these variance components."""
    xp, whitened, d = namespace(profiled.root), profiled.whitened, len(summary.within)
    total, pivots = whitened.cross, xp.diagonal(profiled.root) ** 2
    if whitened.outer is None or summary.groups.outer_within is None:
        within = summary.within
        cov = _joint([[total, within], [within, within]])
        return Moments(whitened, pivots, xp.stack([total, within]), cov, None)
    times, (head, _, taken), r = summary.times[1], whitened.outer, len(factors[1])
    # Level three still counts within level two when it has a slope that level two lacks.
    _, (spare, shrink, lost) = explained(summary.groups.outer_within, factors[1])
    left = spare[..., r:] - crossed(crossed(shrink.mT, spare[..., :r]), lost)
    _, solved = half_solve(head[..., :r], xp.concatenate([head[..., r:], left], axis=2), rank_floor(head[..., :r]))
    swept, left = solved[..., :d], solved[..., d:]
    second = summary.within - pooled(lost, lost, times)
    third = total + pooled(taken, taken, times) - pooled(swept, swept, times)
    both = second - pooled(left, swept, times)
    cov = _joint([[total, second, third], [second, second, both], [third, both.T, third]])
    return Moments(whitened, pivots, xp.stack([total, second, third]), cov, xp.stack([taken, lost, swept]))


def solve(model: str, moments: Moments, summary: Summary, exogenous: int) -> Solution:
    """Instrumental variables on the whitened data; the first `exogenous` regressors lend their between parts."""
    xp, floor, root = namespace(moments.cross), summary.groups.floor[:-1], summary.groups.root[:-1, :-1]
    k, own = len(floor), MODELS[model]
    normal, shares = moments.cross[own, :k], xp.zeros((k, k))
    if model.startswith("GMM") and exogenous:
        between = (moments.cross[0] - moments.cross[own])[:exogenous]
        usual = xp.minimum(moments.pivots[:exogenous], xp.diagonal(between).max())
        least = xp.maximum(floor[:exogenous], _FAINT * usual)
        unit = inverse(cholesky(between[:, :exogenous], least))
        reach = unit.T @ between
        normal = normal + reach[:, :k].T @ reach
        shares = padded((unit @ reach[:, :k]).T, (0, 0), (0, k - exogenous))
    factor = cholesky(normal[:, :k], floor)
    unit = inverse(factor)
    cov = unit @ unit.T
    mix = [shares * (j == 0) + (xp.eye(k) - shares) * (j == own) for j in range(len(moments.cross))]
    seen = factor @ root
    return Solution(cov @ normal[:, k], cov, cov @ xp.hstack(mix), seen, estimable(seen, xp.diagonal(root)))


def by_group(
    data: Data, summary: Summary, moments: Moments, coefficients: Float[Array, " k"]
) -> Float[Array, "top all"]:
    """Each top-level group's share of all the moments at these coefficients."""
    xp, slots = namespace(moments.cross, coefficients), len(summary.times[-1])
    residual = xp.append(-coefficients, 1.0)

    def shares(rows: Array) -> Array:
        return xp.einsum("...qk,...q->...k", rows[..., :-1], xp.einsum("...d,d->...", rows, residual))

    within = group_sums(data.within.values[:, :-1], data.codes[:, -1], slots, data.within.values @ residual)
    between = shares(moments.whitened.inner[..., -len(residual) :])
    if moments.taken is None:
        return xp.hstack([within + between, within])
    total = within + group_sums(between, data.groups.parent, slots)
    return xp.hstack(list(xp.stack([total, within, total]) - shares(moments.taken)))


def _joint(blocks: Sequence[Sequence[Array]]) -> Float[Array, "all all"]:
    """The blocks as one matrix, each without the outcome's row and column."""
    return namespace(blocks[0][0]).block([[block[:-1, :-1] for block in row] for row in blocks])
