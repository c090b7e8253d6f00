"""The omitted-variable test: do two estimators differ by more than chance?

Kim and Frees (2007) compare the estimators through their influence functions, summed over top-level groups. Only
coefficients that both identify can be compared, and their difference often moves in fewer directions than there
are coefficients. Those directions, and so the degrees of freedom, come from the model's own covariance.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from jaxtyping import Float

from jaxendo.core.arrays import Array, linalg, namespace
from jaxendo.core.basis import cross_products
from jaxendo.core.contract import Statistic
from jaxendo.core.multilevel.groups import Data, Summary
from jaxendo.core.multilevel.moments import Moments, Solution, by_group
from jaxendo.core.triangular import back_solve, cholesky, inverse, quadratic_form

# Two estimators coincide in a direction where their difference has under this share of their own variance.
_SAME = 1e-8


@dataclass(frozen=True, eq=False)
class Comparisons:
    """The tests between these pairs of a fit's estimators."""

    data: Data
    summary: Summary
    moments: Moments
    solutions: Mapping[str, Solution]
    pairs: Sequence[tuple[str, str]]

    def test(self, number: int) -> Statistic:
        """The test of one pair."""
        if namespace(self.moments.cross) is np:
            pair = (self.solutions[model] for model in self.pairs[number])
            return omitted_variables(self.data, self.summary, self.moments, *pair)
        return Statistic(self._together.stat[number], self._together.df[number])

    @cached_property
    def _together(self) -> Statistic:
        """All pairs as one batch, so that a traced program holds one test and not ten."""
        import jax

        sides = [[self.solutions[model] for model in side] for side in zip(*self.pairs, strict=True)]
        stacked = [jax.tree.map(lambda *leaves: jax.numpy.stack(leaves), *side) for side in sides]
        return jax.vmap(partial(omitted_variables, self.data, self.summary, self.moments))(*stacked)


def omitted_variables(
    data: Data, summary: Summary, moments: Moments, first: Solution, second: Solution
) -> Statistic:
    """The chi-squared test that the influence of G groups on the difference has mean zero.

    That is Hotelling's problem, and the statistic is Bartlett's for it: -(G - 1 - df / 2) log(1 - R^2), with R^2
    that of ones on the influences. It tends to the Wald statistic, which rejects too often unless G is large.
    """
    xp, times = namespace(moments.cross), summary.times[-1]
    contrast, df = _contrast(summary, moments, first, second)
    influence = by_group(data, summary, moments, _under_null(summary, moments, first, second)) @ contrast.T
    form, rank = quadratic_form(times @ influence, cross_products(influence, times))
    groups = times.sum()
    stat = -(groups - 1 - df / 2) * xp.log1p(-xp.minimum(form / groups, 1 - 1e-16))
    return Statistic(xp.where((rank == df) & (groups > df), stat, xp.nan), df)


def _under_null(summary: Summary, moments: Moments, first: Solution, second: Solution) -> Float[Array, " k"]:
    """The coefficients behind the residuals: the second estimator's, and the first's where the second has none."""
    at_first = moments.cross[:, :-1] @ namespace(moments.cross).append(-first.coefficients, 1.0)
    step = summary.groups.to_terms @ (second.response @ at_first.ravel())
    return first.coefficients + summary.groups.root[:-1, :-1] @ back_solve(second.root, second.root @ step)


def _contrast(
    summary: Summary, moments: Moments, first: Solution, second: Solution
) -> tuple[Float[Array, "k all"], Array]:
    """The difference as a function of the moments, a row for each direction it moves in, and their number."""
    xp, common = namespace(moments.cross), first.identified & second.identified
    # Orthonormal axes for the common coefficients: an offset in a regressor makes their own nearly parallel.
    axes, _ = linalg("qr", summary.groups.to_terms[xp.argsort(~common)].T)
    axes = axes * (xp.arange(len(common)) < common.sum())[None, :]
    axes = axes @ inverse(cholesky(axes.T @ (first.cov + second.cov) @ axes))
    difference = axes.T @ (first.response - second.response)
    variances, directions = linalg("eigh", difference @ moments.cov @ difference.T)
    moves = variances > _SAME
    return (directions / xp.sqrt(xp.where(moves, variances, xp.inf))[None, :]).T @ difference, moves.sum()
