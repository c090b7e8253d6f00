"""A damped Newton search for a maximum, written for one lane so that `vmap` runs many.

The damping is the gradient's length over a trust radius (Fan and Yuan 2005): it bounds the step far from the
optimum and vanishes near it, which keeps convergence quadratic. The objective should be of order one, such as
a mean over rows, and its parameters of comparable scales.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
from jaxtyping import Float

from jaxendo.core.arrays import Array, Scalar
from jaxendo.core.contract import Status
from jaxendo.core.triangular import cholesky, kept

Derivatives: TypeAlias = Callable[[Array], tuple[Scalar, Array, Array]]

# A gain this small is lost in the objective's rounding, so the quadratic model is believed instead.
_NOISE = 1e-11
# Curvature below this is a ridge or a plateau, on which the search stopped only for want of a slope.
_FLAT = 1e-8


class Search(NamedTuple):
    """The best point so far with its derivatives, and the step to try next."""

    theta: Float[Array, " p"]
    value: Scalar
    gradient: Float[Array, " p"]
    hessian: Float[Array, "p p"]
    step: Float[Array, " p"]
    radius: Scalar
    steps: Scalar
    converged: Scalar


class Optimum(NamedTuple):
    """Where a search ended. The status is SINGULAR unless the Hessian there is negative definite."""

    theta: Float[Array, " p"]
    value: Scalar
    hessian: Float[Array, "p p"]
    steps: Scalar
    status: Scalar


def maximise(
    derivatives: Derivatives, start: Float[Array, " p"], *, tolerance: float = 1e-14, max_steps: int = 200
) -> Optimum:
    """Climb from `start`; `derivatives(theta)` gives the value, the gradient and the Hessian.

    The search has converged when the next step would gain under `tolerance`. That step is still taken.
    """
    step = partial(advance, derivatives, tolerance=tolerance)
    return finish(jax.lax.while_loop(partial(going, max_steps=max_steps), step, begin(start)))


def begin(start: Float[Array, " p"]) -> Search:
    """A search whose first step is nothing, so that the derivatives are traced once, inside the loop."""
    zeros, one = jnp.zeros_like(start), jnp.ones((), start.dtype)
    return Search(start, -jnp.inf * one, zeros, jnp.diag(zeros), zeros, one, jnp.int32(0), jnp.array(False))


def going(search: Search, max_steps: int) -> Scalar:
    """Whether to take another step. The radius collapses where no step gains, or the start is not finite."""
    return ~search.converged & (search.steps < max_steps) & (search.radius > 1e-12)


def advance(derivatives: Derivatives, search: Search, tolerance: float) -> Search:
    """Try the pending step, keep it if it gains, and choose the next."""
    trial = search.theta + search.step
    there = (trial, *derivatives(trial))
    expected, gain = _expected_gain(search), there[1] - search.value
    finite = jnp.isfinite(there[1] + there[2].sum() + there[3].sum())
    accepted = finite & (gain > jnp.where(expected < _NOISE, -_NOISE, 0.0))
    theta, value, gradient, hessian = (
        jnp.where(accepted, new, old) for new, old in zip(there, search, strict=False)
    )

    agreement = jnp.where(expected < _NOISE, 1.0, gain / expected)
    grown = jnp.where((agreement > 0.6) & (search.steps > 0), jnp.minimum(3 * search.radius, 1e8), search.radius)
    radius = jnp.where(accepted & (agreement > 0.2), grown, _length(search.step) / 2)

    step = _ascent(hessian, gradient, _length(gradient) / radius + 1e-300)
    step *= jnp.minimum(1.0, radius / (_length(step) + 1e-300))
    # A step that is short only because the radius is proves nothing.
    converged = accepted & (jnp.sum(gradient * step) < tolerance) & (_length(step) < radius / 2)
    return Search(theta, value, gradient, hessian, step, radius, search.steps + 1, converged)


def finish(search: Search) -> Optimum:
    """Take the last step of a search that converged, and judge the curvature."""
    definite = kept(cholesky(-search.hessian, jnp.full_like(search.theta, _FLAT))).all()
    status = jnp.where(definite, int(Status.OK), int(Status.SINGULAR))
    return Optimum(
        jnp.where(search.converged, search.theta + search.step, search.theta),
        search.value + jnp.where(search.converged, _expected_gain(search), 0.0),
        search.hessian,
        search.steps,
        jnp.where(search.converged, status, int(Status.NOT_CONVERGED)),
    )


def _ascent(hessian: Float[Array, "p p"], gradient: Float[Array, " p"], damping: Scalar) -> Float[Array, " p"]:
    """Solve (damping - hessian) step = gradient, with each pivot made positive so that the step climbs."""
    index = jnp.arange(len(gradient))

    def eliminate(j: Scalar, system: Array) -> Array:
        row = system[j] / jnp.maximum(jnp.abs(system[j, j]), damping)
        return jnp.where(index[:, None] == j, row[None, :], system - system[:, j][:, None] * row[None, :])

    system = jnp.column_stack([damping * jnp.eye(len(gradient)) - hessian, gradient])
    return jax.lax.fori_loop(0, len(gradient), eliminate, system)[:, -1]


def _expected_gain(search: Search) -> Scalar:
    return jnp.sum(search.step * (search.gradient + jnp.sum(search.hessian * search.step[None, :], axis=1) / 2))


def _length(vector: Float[Array, " p"]) -> Scalar:
    return jnp.sqrt(jnp.sum(vector**2))
