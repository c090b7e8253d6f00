"""Search the latent IV likelihood from many starts, one number of groups after another."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Float, Int

from jaxendo.core import newton
from jaxendo.core.arrays import Array, Scalar
from jaxendo.core.contract import Status
from jaxendo.core.latent_iv import starts
from jaxendo.core.latent_iv.coordinates import parameters, unpack
from jaxendo.core.latent_iv.objective import Lane, derivatives
from jaxendo.core.regroup import iterate_each

# Nearer to one, the likelihood is climbing towards errors that are exact multiples of each other.
MOST_CORRELATION = 0.98
_MOST_STEPS = 300


class Optima(NamedTuple):
    """Where searches ended. Status OK marks an interior optimum."""

    theta: Float[Array, "*starts p"]
    value: Float[Array, "*starts"]
    hessian: Float[Array, "*starts p p"]
    """Of the mean log-likelihood."""
    parameters: Float[Array, "*starts q"]
    status: Int[Array, "*starts"]
    steps: Int[Array, "*starts"]

    def at(self, index: Scalar) -> "Optima":
        return jax.tree.map(lambda field: field[index], self)


def climb(lane: Lane, points: Float[Array, "starts p"], tolerance: float) -> Optima:
    """Search from each of these points."""

    def step(lane: Lane, search: newton.Search) -> newton.Search:
        return newton.advance(partial(derivatives, lane), search, tolerance)

    def judge(search: newton.Search) -> Optima:
        end = newton.finish(search)
        found = parameters(end.theta, lane.frame, lane.groups)
        boundary = (jnp.abs(found.rho) >= MOST_CORRELATION) & (end.status != Status.SINGULAR)
        status = jnp.where(boundary, int(Status.BOUNDARY), end.status)
        return Optima(end.theta, end.value, end.hessian, found.flat(), status, end.steps)

    going = partial(newton.going, max_steps=_MOST_STEPS)
    return jax.vmap(judge)(iterate_each(going, step, lane, jax.vmap(newton.begin)(points)))


def by_groups(
    lane: Lane, sizes: range, given: Float[Array, "given p"], count: int, key: Scalar, tolerance: float
) -> Optima:
    """For each of `sizes`, search from the points given and from `count` starts built on the size before."""

    def grow(fewer: Array, groups: Scalar) -> tuple[Array, Optima]:
        points = jnp.concatenate([given, starts.starts(unpack(fewer, lane.frame), groups, count, key)])
        optima = climb(lane._replace(groups=groups), points, tolerance)
        return optima.theta[best(optima.value, optima.status)], optima

    return jax.lax.scan(grow, jnp.zeros(given.shape[1]), jnp.array(sizes))[1]


def best(merit: Float[Array, " starts"], status: Int[Array, " starts"]) -> Scalar:
    """The interior optimum of most merit; failing one, the best of the least bad kind."""
    status = jnp.where(jnp.isfinite(merit), status, len(Status))
    return jnp.argmax(jnp.where(status == status.min(), merit, -jnp.inf))
