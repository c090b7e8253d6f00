"""The restricted (REML) likelihood of a linear mixed model with nested groups.

The coefficients and the residual variance are profiled out (Bates, Maechler, Bolker and Walker 2015). With
p_1 .. p_k, p_y the Cholesky pivots of [X y]' V^-1 [X y], minus twice the log-likelihood is

    log det V + sum_j log p_j^2 + (n - k) (1 + log(2 pi p_y^2 / (n - k))).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxendo.core.arrays import Array, Scalar, namespace
from jaxendo.core.multilevel.groups import Level, Summary
from jaxendo.core.multilevel.whitening import Whitened, unpack, whiten
from jaxendo.core.triangular import cholesky, kept

__all__ = ["log_likelihood"]


class Profile(NamedTuple):
    """The likelihood at some variance components, and what it is made from."""

    value: Scalar
    variance: Scalar
    """Of the level-one error."""
    df: Scalar
    """n - k."""
    root: Float[Array, "d d"]
    """The Cholesky factor of the whitened cross-products."""
    whitened: Whitened


def log_likelihood(theta: Float[Array, " m"], summary: Summary, levels: Sequence[Level]) -> Scalar:
    """The REML log-likelihood at lme4's `theta`, which JAX can differentiate, compile and map.

    For each level from the innermost, `theta` holds the lower Cholesky factor of the random effects' covariance
    over the residual variance, column by column.
    """
    pairs = zip(summary.groups.effect_roots, unpack(theta, levels), strict=True)
    return profile(summary, [root @ factor for root, factor in pairs]).value


def profile(summary: Summary, factors: Sequence[Array]) -> Profile:
    """The likelihood at these factors of the standardised random effects; NaN if the fit is exact."""
    whitened, groups = whiten(summary, factors), summary.groups
    xp = namespace(whitened.cross)
    root = cholesky(whitened.cross, xp.asarray(groups.floor))
    pivots = xp.where(kept(root), xp.diagonal(root) * xp.diagonal(groups.root), 1.0) ** 2
    df = summary.rows - kept(root)[:-1].sum()
    variance = xp.where(kept(root)[-1], pivots[-1] / df, xp.nan)
    deviance = whitened.log_det + xp.log(pivots[:-1]).sum() + df * (1 + xp.log(2 * np.pi * variance))
    return Profile(-deviance / 2, variance, df, root, whitened)
