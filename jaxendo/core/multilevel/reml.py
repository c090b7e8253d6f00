"""The restricted (REML) likelihood of a linear mixed model with nested groups, and its maximum.

The coefficients and the residual variance are profiled out (Bates, Maechler, Bolker and Walker 2015). With
p_1 .. p_k, p_y the Cholesky pivots of [X y]' V^-1 [X y], minus twice the log-likelihood is

    log det V + sum_j log p_j^2 + (n - k) (1 + log(2 pi p_y^2 / (n - k))).
"""

from collections.abc import Callable, Sequence
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float

from jaxendo.core.arrays import Array, Scalar, namespace
from jaxendo.core.multilevel.groups import Level, Summary
from jaxendo.core.multilevel.whitening import unpack, whiten
from jaxendo.core.newton import Optimum, maximise
from jaxendo.core.triangular import cholesky, inverse, kept

# A search that ends this near zero was heading for the boundary.
_ZERO = 1e-6
# Curvature lent to the search, so that it stops on a ridge instead of following rounding errors along it.
_RIDGE = 1e-10


def log_likelihood(theta: Float[Array, " m"], summary: Summary, levels: Sequence[Level]) -> Scalar:
    """The REML log-likelihood at lme4's `theta`.

    For each level from the innermost, `theta` holds the lower Cholesky factor of the random effects' covariance
    over the residual variance, column by column.
    """
    summary = jax.tree.map(jnp.asarray, summary)
    pairs = zip(summary.groups.effect_roots, unpack(jnp.asarray(theta), levels), strict=True)
    return _profiled([root @ factor for root, factor in pairs], summary, _log_pivots)


def factors_at(point: Float[Array, " m"], summary: Summary, levels: Sequence[Level]) -> list[Array]:
    """Each level's factor at a point of the search.

    Signs are free, so a variance of zero is an ordinary maximum and needs no constraint. Under the sinh, a
    variance far above the noise in a group's mean is searched for on a log scale.
    """
    xp = namespace(point, summary.within)
    pairs = zip(unpack(xp.sinh(point), levels), summary.times, strict=True)
    return [factor * xp.sqrt(times.sum() / summary.rows) for factor, times in pairs]


def search(summary: Summary, levels: tuple[Level, ...], start: Float[Array, " m"] | None) -> Optimum:
    """Maximise the likelihood per row. This is the one step of a single fit that is compiled."""
    start = _first_guess(summary, levels) if start is None else start
    if namespace(summary.within, start) is not np:
        return _search(summary, levels, start)
    with jax.enable_x64(True):
        return jax.device_get(_search(summary, levels, start))


def off_boundary(point: Float[Array, " m"], levels: Sequence[Level]) -> Float[Array, " m"]:
    """A start near `point`. The gradient vanishes at a variance of zero, so a search could not leave it."""
    xp = namespace(point)
    return xp.where(_on_diagonal(levels) & (xp.abs(point) < 0.3), 0.3, point)


def derivatives(
    point: Float[Array, " m"], summary: Summary, levels: Sequence[Level]
) -> tuple[Scalar, Float[Array, " m"], Float[Array, "m m"]]:
    """The likelihood per row at a point of the search, with its exact gradient and Hessian."""

    def per_row(point: Array) -> Scalar:
        return _profiled(factors_at(point, summary, levels), summary, _expanded_log_pivots) / summary.rows

    def slope(point: Array) -> tuple[Array, tuple[Scalar, Array]]:
        value, gradient = jax.value_and_grad(per_row)(point)
        return gradient, (value, gradient)

    hessian, (value, gradient) = jax.jacfwd(slope, has_aux=True)(point)
    return value, gradient, hessian


@partial(jax.jit, static_argnums=1)
def _search(summary: Summary, levels: tuple[Level, ...], start: Float[Array, " m"]) -> Optimum:
    def damped(point: Array) -> tuple[Scalar, Array, Array]:
        value, gradient, hessian = derivatives(point, summary, levels)
        return value, gradient, hessian - _RIDGE * jnp.eye(len(point))

    optimum = maximise(damped, start)
    return optimum._replace(theta=jnp.where(jnp.abs(optimum.theta) < _ZERO, 0.0, optimum.theta))


def _profiled(factors: Sequence[Array], summary: Summary, log_pivots: Callable[..., tuple[Array, Array]]) -> Scalar:
    whitened = whiten(summary, factors)
    logs, present = log_pivots(whitened.cross, summary.groups.floor)
    logs = jnp.where(present, logs + jnp.log(jnp.diagonal(summary.groups.root) ** 2), 0.0)
    df = summary.rows - present[:-1].sum()
    deviance = whitened.log_det + logs[:-1].sum() + df * (1 + logs[-1] + jnp.log(2 * jnp.pi / df))
    return jnp.where(present[-1], -deviance / 2, jnp.nan)


def _log_pivots(cross: Float[Array, "d d"], floor: Float[Array, " d"]) -> tuple[Array, Array]:
    """The logarithms of the squared pivots, and which columns have one."""
    root = cholesky(cross, floor)
    return jnp.log(jnp.where(kept(root), jnp.diagonal(root), 1.0) ** 2), kept(root)


def _expanded_log_pivots(cross: Float[Array, "d d"], floor: Float[Array, " d"]) -> tuple[Array, Array]:
    """The same to second order about `cross`, which spares differentiating twice through the factorisation.

    Pivot j of I + E has log p_j^2 = E_jj - E_jj^2 / 2 - sum over i < j of E_ij^2, to that order.
    """
    here = jax.lax.stop_gradient(cross)
    root = cholesky(here, floor)
    unit = inverse(root)
    change = unit.T @ (cross - here) @ unit
    own = jnp.diagonal(change)
    logs = jnp.log(jnp.where(kept(root), jnp.diagonal(root), 1.0) ** 2)
    return logs + own - own**2 / 2 - jnp.sum(jnp.triu(change, 1) ** 2, axis=0), kept(root)


def _first_guess(summary: Summary, levels: Sequence[Level]) -> Float[Array, " m"]:
    """Share evenly among the random effects what least squares leaves beyond the within-group variance."""
    xp, groups = namespace(summary.within), summary.groups
    root = cholesky(summary.within, groups.floor)
    swept = summary.times[0] @ (xp.diagonal(groups.effects, axis1=1, axis2=2) != 0).sum(axis=1)
    variance = root[-1, -1] ** 2 / xp.maximum(summary.rows - swept - kept(root)[:-1].sum(), 1)
    # The outcome's column is its least-squares residual, of length one.
    ratio = 1 / xp.where(variance > 0, variance * summary.rows, 0.5) - 1
    share = xp.maximum(ratio, 0.0) / sum(sum(level.blocks) for level in levels)
    guesses = [
        xp.full(len(level.entries[0]), xp.arcsinh(xp.sqrt(share * summary.rows / times.sum())))
        for level, times in zip(levels, summary.times, strict=True)
    ]
    return off_boundary(xp.concatenate(guesses) * _on_diagonal(levels), levels)


def _on_diagonal(levels: Sequence[Level]) -> Bool[np.ndarray, " m"]:
    return np.concatenate([np.equal(*level.entries) for level in levels])
