"""The exact gradient and Hessian of the REML deviance, from a few numbers for each group (Harville 1977).

They are written out so that a single fit compiles nothing. A parameter i moves one level's covariance by E_i, and
so V by V_i = Z E_i Z'. Turn the columns D so that D' V^-1 D = I, and weigh the regressors by w = 1 and the outcome
by w = n - k. With u_a = V^-1 D_a and T_i = u' V_i u, the deviance has

    gradient   tr(V^-1 V_i) - sum_a w_a T_i[a, a]
    Hessian    2 sum_a w_a u_a' V_i V^-1 V_j u_a - tr(V^-1 V_i V^-1 V_j) - sum_ab w_max(a, b) T_i[a, b] T_j[a, b],

plus the gradient times the curvature of the covariance in the parameters.
"""

from collections.abc import Sequence
from typing import NamedTuple, cast

import numpy as np
from jaxtyping import Float

from jaxendo.core.arrays import Array, group_sums, namespace, padded
from jaxendo.core.multilevel.groups import Level, Summary
from jaxendo.core.multilevel.stacks import crossed, pooled
from jaxendo.core.multilevel.whitening import Outer, Whitened


class Terms(NamedTuple):
    """What one level's groups add to the derivatives, each group on its own."""

    gradient: Float[Array, " m"]
    hessian: Float[Array, "m m"]
    shifts: Float[Array, "m d d"]
    """T_i."""


def deviance_derivatives(
    summary: Summary,
    levels: Sequence[Level],
    factors: Sequence[Array],
    whitened: Whitened,
    turn: Float[Array, "d d"],
    weights: Float[Array, " d"],
) -> tuple[Float[Array, " m"], Float[Array, "m m"]]:
    """In the factors' free entries. `turn` makes the whitened columns orthonormal, and `weights` is w."""
    xp, d = namespace(turn, whitened.cross), len(turn)
    precision = crossed(whitened.effects, whitened.effects)
    scores = crossed(whitened.effects, _turned(whitened.inner[..., -d:], turn))
    if whitened.outer is None:
        gradient, hessian, shifts = _terms(levels[0], factors[0], precision, scores, weights, summary.times[0], d)
    else:
        gradient, hessian, shifts = _nested(summary, levels, factors, whitened, precision, scores, turn, weights)
    later = weights[np.maximum.outer(np.arange(d), np.arange(d))]
    return gradient, hessian - xp.einsum("iab,jab->ij", shifts * later[None], shifts)


def _nested(
    summary: Summary,
    levels: Sequence[Level],
    factors: Sequence[Array],
    whitened: Whitened,
    precision: Float[Array, "g q q"],
    scores: Float[Array, "g q d"],
    turn: Float[Array, "d d"],
    weights: Float[Array, " d"],
) -> Terms:
    """The terms with level three, which makes V^-1 = V2^-1 - V2^-1 Z3 N'N Z3' V2^-1 for `N = outer.shrink`."""
    xp, parent, times = namespace(turn, scores), summary.groups.parent, summary.times[1]
    head, shrink, _ = cast(Outer, whitened.outer)
    (slots, r, _), d = head.shape, len(turn)
    square, along = head[..., :r], _turned(head[..., r:], turn)
    pull = crossed(shrink, shrink)
    passed = xp.eye(r)[None] - crossed(pull, square)
    outer_scores = crossed(passed, along)
    outer = _terms(levels[1], factors[1], crossed(passed, square), outer_scores, weights, times, d)

    # To an inner group, the r directions that its outer group takes from V2^-1 act as r more regressors.
    link = crossed(whitened.inner[..., :r], whitened.effects)
    carried = crossed(link, xp.concatenate([-crossed(pull, along), shrink.mT], axis=2)[parent])
    columns = carried + padded(scores, (0, 0), (0, 0), (0, r))
    weighed = padded(weights, (0, r), fill=1.0)
    inner = _terms(levels[0], factors[0], precision, columns, weighed, summary.times[0], d)

    # Inner groups of one outer group meet in Z3' V2^-1 V_i [u, V2^-1 Z3].
    moved = xp.einsum("iab,gra->gbir", _moves(levels[0], factors[0]), link).reshape(*scores.shape[:2], -1)
    met = group_sums(crossed(moved, xp.concatenate([columns[..., :d], link.mT], axis=2)), parent, slots)
    met = met.reshape(slots, -1, r, d + r)
    shrunk, spread = xp.einsum("sab,sibc->siac", shrink, met), xp.einsum("sba,sibc->siac", passed, met)
    shrunk = xp.concatenate([shrunk[..., :d], xp.einsum("siac,sbc->siab", shrunk[..., d:], shrink)], axis=3)
    among = xp.einsum("s,siac,sjac,c->ij", times, shrunk, shrunk, xp.concatenate([2 * weights, xp.ones(r)]))
    partners = xp.concatenate([2 * outer_scores * weights[None, None, :], -passed.mT], axis=2)
    across = xp.einsum(
        "iab,jab->ij", xp.einsum("s,siac,sbc->iab", times, spread, partners), _moves(levels[1], factors[1])
    )
    return Terms(
        xp.concatenate([inner.gradient, outer.gradient]),
        xp.block([[inner.hessian - among, across], [across.T, outer.hessian]]),
        xp.concatenate([inner.shifts, outer.shifts]),
    )


def _terms(
    level: Level,
    factor: Float[Array, "q q"],
    precision: Float[Array, "g q q"],
    scores: Float[Array, "g q c"],
    weights: Float[Array, " c"],
    times: Float[Array, " g"],
    d: int,
) -> Terms:
    """From each group's Z' V^-1 Z and Z' u; the first d columns of `scores` are those of D."""
    xp, (rows, columns), moves = namespace(scores, factor), level.entries, _moves(level, factor)
    g, q, _ = scores.shape
    spread = xp.sum(scores[:, :, None] * (scores * weights[None, None, :])[:, None], axis=3)
    slope = xp.tensordot(times, precision - spread, axes=1)
    pairs = pooled(precision.reshape(g, 1, -1), (2 * spread - precision).reshape(g, 1, -1), times)
    hessian = xp.einsum("iab,jcd,bcda->ij", moves, moves, pairs.reshape(q, q, q, q))
    curvature = 2 * slope[np.ix_(rows, rows)] * np.equal.outer(columns, columns)
    flat = scores[..., :d].reshape(g, 1, -1)
    shifts = xp.einsum("iab,axby->ixy", moves, pooled(flat, flat, times).reshape(q, d, q, d))
    return Terms(xp.einsum("iab,ab->i", moves, slope), hessian + curvature, shifts)


def _moves(level: Level, factor: Float[Array, "q q"]) -> Float[Array, "m q q"]:
    """E_i: the derivative of F F' in each free entry of F."""
    rows, columns = level.entries
    half = np.eye(len(factor))[rows][:, :, None] * factor.T[columns][:, None, :]
    return half + half.mT


def _turned(stack: Float[Array, "g q d"], turn: Float[Array, "d d"]) -> Float[Array, "g q d"]:
    return (stack.reshape(-1, len(turn)) @ turn).reshape(stack.shape)
