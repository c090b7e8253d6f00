"""A damped Newton search for a maximum, written for one lane so that `vmap` runs many.

The damping is the gradient's length over a trust radius (Fan and Yuan 2005): it bounds the step far from the
optimum and vanishes near it, which keeps convergence quadratic. The objective should be of order one, such as
a mean over rows, and its parameters of comparable scales. On NumPy, `begin`, `going` and `advance` also take a
stack of searches.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Float

from jaxendo.core.arrays import Array, Scalar, dot, each, iterate, namespace, repeat
from jaxendo.core.contract import Status
from jaxendo.core.triangular import cholesky, kept

Derivatives: TypeAlias = Callable[[Array], tuple[Scalar, Array, Array]]

# A gain this small is lost in the objective's rounding, so the quadratic model is believed instead.
NOISE = 1e-11
# Curvature below this is a ridge or a plateau, on which the search stopped only for want of a slope.
FLAT = 1e-8
# NumPy halves a system with more unknowns than this.
_WIDE = 40


class Search(NamedTuple):
    """The best point so far with its derivatives, and the step to try next."""

    theta: Float[Array, "*starts p"]
    value: Scalar
    gradient: Float[Array, "*starts p"]
    hessian: Float[Array, "*starts p p"]
    step: Float[Array, "*starts p"]
    radius: Scalar
    steps: Scalar
    converged: Scalar


class Optimum(NamedTuple):
    """Where a search ended. The status is SINGULAR unless the Hessian there is negative definite."""

    theta: Float[Array, "*starts p"]
    value: Scalar
    hessian: Float[Array, "*starts p p"]
    steps: Scalar
    status: Scalar


def maximise(
    derivatives: Derivatives, start: Float[Array, " p"], *, tolerance: float = 1e-14, max_steps: int = 200
) -> Optimum:
    """Climb from `start`; `derivatives(theta)` gives the value, the gradient and the Hessian.

    The search has converged when the next step would gain under `tolerance`. That step is still taken.
    """
    step = partial(advance, derivatives, tolerance=tolerance)
    return finish(iterate(namespace(start), partial(going, max_steps=max_steps), step, begin(start)))


def autodiff(objective: Callable[[Array], Scalar], at: Float[Array, " p"]) -> tuple[Scalar, Array, Array]:
    """The value, the gradient and the Hessian of a JAX function, from one trace of it."""
    import jax

    def slope(z: Array) -> tuple[Array, tuple[Scalar, Array]]:
        value, gradient = jax.value_and_grad(objective)(z)
        return gradient, (value, gradient)

    hessian, (value, gradient) = jax.jacfwd(slope, has_aux=True)(at)
    return value, gradient, hessian


def begin(start: Float[Array, "*starts p"]) -> Search:
    """A search whose first step is nothing, so that the derivatives are traced once, inside the loop."""
    xp = namespace(start)
    zeros, one = xp.zeros_like(start), xp.ones(start.shape[:-1], start.dtype)
    flat, none = zeros[..., None] * zeros[..., None, :], xp.zeros(one.shape, xp.int32)
    return Search(start, -xp.inf * one, zeros, flat, zeros, one, none, none > 0)


def going(search: Search, max_steps: int) -> Scalar:
    """Whether to take another step. The radius collapses where no step gains, or the start is not finite."""
    return ~search.converged & (search.steps < max_steps) & (search.radius > 1e-12)


def advance(derivatives: Derivatives, search: Search, tolerance: float) -> Search:
    """Try the pending step, keep it if it gains, and choose the next."""
    xp, trial = namespace(search.theta), search.theta + search.step
    there = (trial, *derivatives(trial))
    expected, gain = expected_gain(search), there[1] - search.value
    finite = xp.isfinite(there[1] + there[2].sum(axis=-1) + there[3].sum(axis=(-2, -1)))
    accepted = finite & (gain > xp.where(expected < NOISE, -NOISE, 0.0))
    masks = accepted[..., None], accepted, accepted[..., None], accepted[..., None, None]
    theta, value, gradient, hessian = map(xp.where, masks, there, search)

    agreement = xp.where(expected < NOISE, 1.0, gain / expected)
    grown = xp.where((agreement > 0.6) & (search.steps > 0), xp.minimum(3 * search.radius, 1e8), search.radius)
    radius = xp.where(accepted & (agreement > 0.2), grown, _length(search.step) / 2)

    step = _ascent(hessian, gradient, _length(gradient) / radius + 1e-300)
    step *= xp.minimum(1.0, radius / (_length(step) + 1e-300))[..., None]
    # A step that is short only because the radius is proves nothing.
    converged = accepted & (dot(gradient, step) < tolerance) & (_length(step) < radius / 2)
    return Search(theta, value, gradient, hessian, step, radius, search.steps + 1, converged)


def finish(search: Search) -> Optimum:
    """Take the last step of a search that converged, and judge the curvature."""
    xp = namespace(search.theta)
    definite = kept(cholesky(-search.hessian, xp.full_like(search.theta, FLAT))).all()
    status = xp.where(definite, int(Status.OK), int(Status.SINGULAR))
    return Optimum(
        xp.where(search.converged, search.theta + search.step, search.theta),
        search.value + xp.where(search.converged, expected_gain(search), 0.0),
        search.hessian,
        search.steps,
        xp.where(search.converged, status, int(Status.NOT_CONVERGED)),
    )


def _ascent(
    hessian: Float[Array, "*starts p p"], gradient: Float[Array, "*starts p"], damping: Scalar
) -> Float[Array, "*starts p"]:
    """Solve (damping - hessian) step = gradient, with each pivot made positive so that the step climbs."""
    xp, p = namespace(hessian, gradient), gradient.shape[-1]
    if xp is np and p > _WIDE:
        if gradient.ndim > 1:
            return each(_ascent, hessian, gradient, damping)
        # Where the first half's pivots need no mending, LAPACK eliminates it at once.
        h = p // 2
        top = damping * np.eye(h) - hessian[:h, :h]
        if kept(cholesky(top, np.full(h, damping))).all():
            solved = np.linalg.solve(top, np.column_stack([hessian[:h, h:], gradient[:h]]))
            schur = np.column_stack([hessian[h:, h:], gradient[h:]]) + hessian[h:, :h] @ solved
            rest = _ascent(schur[:, :-1], schur[:, -1], damping)
            return np.concatenate([solved @ np.append(rest, 1.0), rest])
    index = xp.arange(p)[:, None]

    def eliminate(j: Scalar, system: Array) -> Array:
        row = (system[..., j, :] / xp.maximum(xp.abs(system[..., j, j]), damping)[..., None])[..., None, :]
        return xp.where(index == j, row, system - system[..., j][..., None] * row)

    damped = xp.asarray(damping)[..., None, None] * xp.eye(p) - hessian
    return repeat(xp, p, eliminate, xp.concatenate([damped, gradient[..., None]], axis=-1))[..., -1]


def expected_gain(search: Search) -> Scalar:
    """What the pending step would gain if the objective were quadratic."""
    return dot(search.step, search.gradient + dot(search.hessian, search.step[..., None, :]) / 2)


def _length(vector: Float[Array, "*starts p"]) -> Scalar:
    return namespace(vector).sqrt(dot(vector, vector))
