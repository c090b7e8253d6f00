"""Cross-products under the inverse of the errors' covariance, by Woodbury's identity, one level at a time.

In units of the residual variance, V = I + Z2 F2 F2' Z2' + Z3 F3 F3' Z3', where a level's factor F is any root of
the covariance of its random effects. Nothing inverts F, so it may be singular.
"""

from collections.abc import Sequence
from typing import NamedTuple

from jaxtyping import Float

from jaxendo.core.arrays import Array, Scalar, group_sums, namespace
from jaxendo.core.multilevel.groups import Level, Summary
from jaxendo.core.multilevel.stacks import crossed, half_solve, pooled


class Whitened(NamedTuple):
    """With D the regressors and the outcome, D' V^-1 D = within + sum of inner' inner - sum of outer' outer."""

    log_det: Scalar
    """Of V."""
    cross: Float[Array, "d d"]
    """D' V^-1 D."""
    inner: Float[Array, "g q d"]
    outer: Float[Array, "s r d"] | None = None
    head: Float[Array, "s r w"] | None = None
    """Each outer group's Z3' V2^-1 [Z3 D], where V2 is V without level three."""


def unpack(theta: Float[Array, " m"], levels: Sequence[Level]) -> list[Array]:
    """Each level's lower triangular factor, from its free entries."""
    xp, factors = namespace(theta), []
    for level in levels:
        (rows, columns), unit = level.entries, xp.eye(sum(level.blocks))
        factors.append(unit[rows].T @ (theta[: len(rows), None] * unit[columns]))
        theta = theta[len(rows) :]
    return factors


def whiten(summary: Summary, factors: Sequence[Array]) -> Whitened:
    """Whiten the inner groups, and then take out what the outer random effects explain."""
    xp, groups, d = namespace(summary.within, *factors), summary.groups, len(summary.within)
    loaded = crossed(factors[0][None], groups.effects.mT)
    log_dets, inner = half_solve(xp.eye(len(factors[0]))[None] + crossed(loaded, loaded), groups.between)
    log_det = summary.times[0] @ log_dets
    cross = summary.within + pooled(inner[..., -d:], inner[..., -d:], summary.times[0])
    if groups.outer_within is None:
        return Whitened(log_det, cross, inner)
    head = group_sums(crossed(inner[..., :-d], inner), groups.parent, len(groups.outer_within))
    head = head + groups.outer_within
    log_dets, outer = explained(head, factors[1])
    outer = outer[..., -d:]
    cross = cross - pooled(outer, outer, summary.times[1])
    return Whitened(log_det + summary.times[1] @ log_dets, cross, inner[..., -d:], outer, head)


def explained(
    head: Float[Array, "s r w"], factor: Float[Array, "r r"]
) -> tuple[Float[Array, " s"], Float[Array, "s r w"]]:
    """What random effects Z add to each group's log det V, and a root of what they take from cross-products.

    `head` is Z' [Z D] under the covariance without them.
    """
    xp, r = namespace(head, factor), len(factor)
    loaded = crossed(factor[None], head)
    return half_solve(xp.eye(r)[None] + crossed(loaded[..., :r].mT, factor[None]), loaded)
