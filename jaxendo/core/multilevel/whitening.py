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


class Outer(NamedTuple):
    """What level three takes from each outer group. V2 is V without that level."""

    head: Float[Array, "s r w"]
    """Z3' V2^-1 [Z3 D]."""
    shrink: Float[Array, "s r r"]
    """N, with V^-1 = V2^-1 - V2^-1 Z3 N'N Z3' V2^-1."""
    taken: Float[Array, "s r d"]
    """N Z3' V2^-1 D."""


class Whitened(NamedTuple):
    """With D the regressors and the outcome, D' V^-1 D = within + sum of inner' inner - sum of taken' taken."""

    log_det: Scalar
    """Of V."""
    cross: Float[Array, "d d"]
    """D' V^-1 D."""
    effects: Float[Array, "g q q"]
    """`Groups.effects`, whitened by level two."""
    inner: Float[Array, "g q w"]
    """`Groups.between`, likewise."""
    outer: Outer | None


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
    unit, loaded = xp.eye(len(factors[0]))[None], crossed(factors[0][None], groups.effects.mT)
    log_dets, white = half_solve(unit + crossed(loaded, loaded), unit)
    effects, inner = crossed(white.mT, groups.effects), crossed(white.mT, groups.between)
    log_det = summary.times[0] @ log_dets
    cross = summary.within + pooled(inner[..., -d:], inner[..., -d:], summary.times[0])
    if groups.outer_within is None:
        return Whitened(log_det, cross, effects, inner, None)
    head = group_sums(crossed(inner[..., :-d], inner), groups.parent, len(groups.outer_within))
    log_dets, outer = explained(groups.outer_within + head, factors[1])
    cross = cross - pooled(outer.taken, outer.taken, summary.times[1])
    return Whitened(log_det + summary.times[1] @ log_dets, cross, effects, inner, outer)


def explained(head: Float[Array, "s r w"], factor: Float[Array, "r r"]) -> tuple[Float[Array, " s"], Outer]:
    """What the outer random effects add to each group's log det V, and what they take from its cross-products."""
    xp, r = namespace(head, factor), len(factor)
    square = crossed(factor[None], crossed(head[..., :r], factor[None]))
    log_dets, shrink = half_solve(xp.eye(r)[None] + square, factor.T[None])
    return log_dets, Outer(head, shrink, crossed(shrink.mT, head[..., r:]))
