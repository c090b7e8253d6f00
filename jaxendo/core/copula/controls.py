"""Each method's control terms, as algebra on one Gram matrix.

The *span* of a replicate is the sample's fixed basis followed by the replicate's own normal scores. Every
column that a method needs is a combination of those, so it is held as a short vector of coordinates.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxendo.core.absorb import Dummies
from jaxendo.core.arrays import Array, Scalar, each, namespace, reciprocal, side_by_side
from jaxendo.core.basis import (
    Basis,
    column_sums,
    cross_products,
    factor,
    orthonormalise,
    pair_index,
    replicate_gram,
)
from jaxendo.core.copula.ranks import Ranking, ranking
from jaxendo.core.copula.scores import Margins
from jaxendo.core.triangular import back_solve, cholesky

# Residuals this close, against the size of the terms they are made from, differ by rounding alone.
_TIED = 2.0**-42
_FEW_SCORES = 3


@dataclass(frozen=True)
class Roles:
    """The part that each regressor plays, by position. An interaction with an endogenous one plays none."""

    intercept: bool
    endogenous: tuple[int, ...]
    discrete: tuple[int, ...] = ()
    """Positions in `endogenous`."""
    ranked: tuple[int, ...] = ()
    """The exogenous regressors with more than two values."""
    dummies: tuple[int, ...] = ()
    """Those with two. A score of theirs is an affine function of the column, which needs no ranking."""

    @property
    def exogenous(self) -> tuple[int, ...]:
        return self.dummies + self.ranked

    def constant(self, k: int) -> int:
        """Its place in the basis of k regressors and the outcome."""
        return 0 if self.intercept else k + 1


class RawStage(NamedTuple):
    """The first stage of Breitung, Mayer and Wied: a constant, the exogenous regressors, the endogenous ones."""

    design: Basis
    """Its values are coordinates in the sample's basis."""
    columns: Float[Array, "c n"]
    sizes: Float[Array, " c"]


def fixed_moments(basis: Basis, counts: Float[Array, " n"], absorbed: Dummies | None) -> Float[Array, "d d"]:
    """The Gram matrix of the basis alone, less any absorbed effects."""
    if absorbed is not None and len(absorbed.factors) > 1:
        return cross_products(absorbed.sweep(basis.values), counts)
    return replicate_gram(basis, counts) - _explained(absorbed, basis.values)


def joint_moments(
    basis: Basis,
    scores: Float[Array, "s n"],
    counts: Float[Array, " n"],
    absorbed: Dummies | None = None,
    fixed: Float[Array, "d d"] | None = None,
) -> Float[Array, "f f"]:
    """The Gram matrix of the span, less any absorbed effects. `fixed` is the basis's own, if that is at hand.

    It must be given unless the counts are the replicate's own.
    """
    if absorbed is not None and len(absorbed.factors) > 1:
        return cross_products(absorbed.sweep(side_by_side(basis.values, scores.T)), counts)
    xp, weighted = namespace(scores), scores * counts[None, :]
    mixed = column_sums(basis, weighted)
    top = xp.concatenate([replicate_gram(basis, counts) if fixed is None or absorbed else fixed, mixed.T], axis=1)
    whole = xp.concatenate([top, xp.concatenate([mixed, _among(scores, weighted)], axis=1)])
    return whole - _explained(absorbed, basis.values, scores.T)


def _among(scores: Float[Array, "s n"], weighted: Float[Array, "s n"]) -> Float[Array, "s s"]:
    """The scores' own cross-products. For a few, XLA's matrix product in each lane is slower than plain sums."""
    xp, s = namespace(weighted), len(scores)
    if xp is np or not 0 < s <= _FEW_SCORES:
        return weighted @ scores.T
    pairs = zip(*np.triu_indices(s), strict=True)
    return xp.stack([(weighted[i] * scores[j]).sum() for i, j in pairs])[pair_index(s)]


def _explained(absorbed: Dummies | None, *columns: Array) -> Float[Array, "f f"] | float:
    """What one factor takes from a Gram matrix, from the sums over its levels.

    The difference keeps its digits, because the basis is swept already and the scores are of order one.
    """
    if absorbed is None:
        return 0.0
    strips, xp = absorbed.factors[0].strips, namespace(absorbed.mass, *columns)
    sums = (xp.concatenate([strip.sums(block, absorbed.mass) for block in columns], axis=1) for strip in strips)
    return sum(one.T @ (one * reciprocal(strip.squares)[:, None]) for one, strip in zip(sums, strips, strict=True))


def design_of(coordinates: Float[Array, "f c"]) -> Basis:
    """Columns of any scale, given in a nearly orthonormal span."""
    return orthonormalise(coordinates, namespace(coordinates).ones(len(coordinates)))


def triangle_in(design: Basis, moments: Float[Array, "f f"]) -> Float[Array, "c c"]:
    """The triangle of columns whose `values` are coordinates in a span with this Gram matrix."""
    return factor(design, design.values.T @ moments @ design.values) @ design.root


def indicators(
    x: Float[Array, "n k"], at: Int[np.ndarray, " b"], columns: Float[Array, "f all"], constant: Float[Array, " f"]
) -> tuple[Float[Array, "f b"], Scalar]:
    """The coordinates of these two-valued columns recoded to zero and one, and whether they all are two-valued."""
    if not len(at):
        return columns[:, at], True
    xp, low, high = namespace(x), x.min(axis=0)[None, :], x.max(axis=0)[None, :]
    two_valued, (low, high) = ((x == low) | (x == high)).all(axis=0), (low[:, at], high[:, at])
    recoded = (columns[:, at] - constant[:, None] * low) / xp.where(high > low, high - low, 1.0)
    return recoded, two_valued[at].all()


def dummy_scores(
    margins: Margins, dummies: Float[Array, "f b"], constant: Float[Array, " f"], moments: Float[Array, "f f"]
) -> Float[Array, "f b"]:
    """The coordinates of dummies' normal scores; zero for one that does not vary, as if it had been dropped."""
    xp = namespace(moments)
    n, ones = xp.round(constant @ moments @ constant), xp.round(constant @ moments @ dummies)
    low, high = xp.where(((ones > 0) & (ones < n))[None, :], margins.of_dummies(ones, n), 0.0)
    return xp.outer(constant, low) + dummies * (high - low)[None, :]


def regression_root(columns: Float[Array, "f c"], moments: Float[Array, "f f"], n: Scalar) -> Float[Array, "c c"]:
    """The triangle of scores and dummies. Their entries are of order one, so rank is judged against n."""
    return cholesky(columns.T @ moments @ columns, namespace(moments).full(columns.shape[1], 1e-11) * n)


def residual_scores(
    scores: Float[Array, "f m"], explaining: Float[Array, "f w"], moments: Float[Array, "f f"], n: Scalar
) -> Float[Array, "f m"]:
    """What `explaining` leaves of the scores: the control of 2sCOPE (Yang, Qian and Xie) and IMA (Haschka)."""
    w, root = explaining.shape[1], regression_root(side_by_side(explaining, scores), moments, n)
    return scores - explaining @ back_solve(root[:w, :w], root[:w, w:])


def raw_stage(
    regressors: Float[Array, "n r"], coordinates: Float[Array, "d c"], counts: Float[Array, " n"]
) -> RawStage:
    """Prepare the exogenous regressors and then the endogenous ones, whose coordinates follow a constant's."""
    xp, means = namespace(regressors, counts), counts @ regressors / counts.sum()
    columns = (regressors - means[None, :]).T
    return RawStage(design_of(coordinates), columns, xp.maximum(columns.max(axis=1), -columns.min(axis=1)))


def ranked_residuals(
    stage: RawStage,
    m: int,
    moments: Float[Array, "d d"],
    absorbed: Dummies | None,
    counts: Float[Array, " n"] | None,
) -> tuple[Float[Array, "m n"], Ranking]:
    """The residuals P - Wg of the m endogenous regressors, sorted anew as `ranking` does for any `counts`.

    Rows whose residuals are equal but for rounding must tie, or the answer would depend on units and row order.
    """
    xp, root = namespace(moments), triangle_in(stage.design, moments)
    combination = xp.concatenate([-back_solve(root[:-m, :-m], root[:-m, -m:]), np.eye(m)]).T[:, 1:]
    resids = combination @ stage.columns
    resids = resids if absorbed is None else absorbed.sweep(resids.T).T
    return resids, each(partial(ranking, counts=counts), resids, _TIED * (xp.abs(combination) @ stage.sizes))
