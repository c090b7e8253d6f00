"""Breusch and Pagan's test for the residuals of a fit that absorbed factors. NumPy only.

Sweeping a level of T rows shrinks its residuals, by more where T is small, and ties them together: with two rows
their squares are equal. For e = M u and independent errors of unit variance and excess kurtosis k, the squares have
the mean A 1 and the covariance 2 A + k A A, where A holds the squares of M's entries. The usual test takes A = I.
M is here the widest factor's, which is block diagonal; the others are supposed to cost few degrees of freedom.
"""

from itertools import product

import numpy as np
from jaxtyping import Float

from jaxendo.core.absorb.dummies import Dummies
from jaxendo.core.arrays import group_sums, reciprocal, side_by_side
from jaxendo.core.basis import orthonormal
from jaxendo.core.contract import Statistic
from jaxendo.core.few_clusters import NO_ROOM
from jaxendo.core.triangular import cholesky, inverse, kept


def swept_variance_score(
    dummies: Dummies, resids: Float[np.ndarray, " n"], columns: Float[np.ndarray, "n s"], studentize: bool
) -> Statistic:
    """As `diagnostics.variance_score`, of weighted residuals from which these dummies were swept."""
    strips = dummies.factors[0].strips
    codes, slots = strips[0].codes, len(strips[0].squares)
    # Within a level, entry (i, j) of I - M sums q[i] q[j] over this basis, and its square does so over pairs.
    basis = [strip.scaled(np.sqrt(dummies.mass * reciprocal(strip.squares)[codes])) for strip in strips]
    pairs, leverage = [a * b for a, b in product(basis, repeat=2)], np.sum(np.square(basis), axis=0)
    room = np.where(1 - leverage > NO_ROOM, 1 - leverage, 0.0)

    # A row that the factor fits exactly has no residual, so its values must not count as variation.
    directions, _ = orthonormal(side_by_side(np.ones(len(resids)), columns), room)
    tested = directions[:, 1:] * np.sqrt(reciprocal(room))[:, None]
    tied = (1 - 2 * leverage)[:, None] * tested
    for pair in pairs:
        tied += pair[:, None] * group_sums(pair[:, None] * tested, codes, slots)[codes]

    excess, cov = resids**2 * room.sum() / (resids @ resids) - room, 2 * tested.T @ tied
    if studentize:
        within = sum((group_sums(a * b, codes, slots) ** 2).sum() for a, b in product(pairs, repeat=2))
        kurtosis = (excess @ excess - 2 * room @ room) / (within + (room**4 - leverage**4).sum())
        cov += max(kurtosis, -2.0) * tied.T @ tied
    # With two rows to a level, a column such as the period says nothing of the squares, and leaves only rounding.
    root = cholesky(cov, np.full(len(cov), 1e-10))
    return Statistic(np.sum((excess @ tested @ inverse(root)) ** 2), kept(root).sum())
