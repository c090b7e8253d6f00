"""Search the latent IV likelihood from many starts, one number of groups after another."""

from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxendo.core import newton
from jaxendo.core.arrays import Array, Scalar, dot, each, namespace, rows_of, together
from jaxendo.core.contract import Status
from jaxendo.core.latent_iv.coordinates import Theta, Whitening, centred
from jaxendo.core.latent_iv.objective import Lane, derivatives
from jaxendo.core.latent_iv.parameters import parameters
from jaxendo.core.latent_iv.starts import starts
from jaxendo.core.regroup import iterate_each

# Nearer to one, the likelihood is climbing towards errors that are exact multiples of each other.
MOST_CORRELATION = 0.98
MOST_STEPS = 300
# How near, in each of the search's parameters, is near an optimum; and the least curvature of a clear one.
_NEAR, _CURVED = 0.2, 1e-5


class Optima(NamedTuple):
    """Where searches ended. Status OK marks an interior optimum."""

    theta: Float[Array, "*starts p"]
    value: Float[Array, "*starts"]
    hessian: Float[Array, "*starts p p"]
    """Of the mean log-likelihood."""
    parameters: Float[Array, "*starts q"]
    status: Int[Array, "*starts"]
    steps: Int[Array, "*starts"]


class _Climb(NamedTuple):
    search: newton.Search
    place: Float[Array, "*starts p_and_2"]
    """Where its next step leads, with the groups in order."""
    summit: Float[Array, "*starts"]
    """Its value once it has converged to a clear maximum, and until then NaN."""
    joined: Int[Array, "*starts"]
    """The search whose optimum it was about to reach, or -1."""


def climb(lane: Lane, points: Float[Array, "starts p"], tolerance: float) -> Optima:
    """Search from each of these points. A search that is about to reach another's optimum ends there."""
    xp, count = namespace(points), len(points)

    def going(state: _Climb) -> Scalar:
        return newton.going(state.search, MOST_STEPS) & (state.joined < 0)

    def step(lane: Lane, state: _Climb, others: _Climb) -> _Climb:
        search = newton.advance(partial(derivatives, lane), state.search, tolerance)
        return _beside(search, others, lane.whitening) if count > 1 else state._replace(search=search)

    nowhere = xp.zeros((count, points.shape[1] + 2))
    begun = _Climb(together(newton.begin, points), nowhere, xp.full(count, xp.nan), xp.full(count, -1))
    searches, *_, joined = iterate_each(going, step, lane, begun)
    end = rows_of(each(newton.finish, searches), xp.where(joined < 0, np.arange(count), joined))
    return _judged(
        end._replace(steps=searches.steps), together(partial(parameters, whitening=lane.whitening), end.theta)
    )


class _OfLane(NamedTuple):
    search: newton.Search
    lane: Int[np.ndarray, " lanes"]


def climb_in_each(lanes: Lane, start: Float[np.ndarray, " p"], tolerance: float) -> Optima:
    """Search from one point in each of a stack of lanes, on NumPy."""

    def step(lanes: Lane, state: _OfLane, _: _OfLane) -> _OfLane:
        some = Lane(lanes.rows.of_lanes(state.lane), rows_of(lanes.whitening, state.lane))
        return state._replace(search=newton.advance(partial(derivatives, some), state.search, tolerance))

    count = len(lanes.rows.weights)
    begun = _OfLane(newton.begin(np.tile(start, (count, 1))), np.arange(count))
    end = each(
        newton.finish,
        iterate_each(lambda state: newton.going(state.search, MOST_STEPS), step, lanes, begun).search,
    )
    return _judged(end, each(parameters, end.theta, lanes.whitening))


def _judged(end: newton.Optimum, found: Float[Array, "starts q"]) -> Optima:
    boundary = (abs(found[:, -1]) >= MOST_CORRELATION) & (end.status != Status.SINGULAR)
    status = namespace(found).where(boundary, int(Status.BOUNDARY), end.status)
    return Optima(end.theta, end.value, end.hessian, found, status, end.steps)


def _beside(search: newton.Search, others: _Climb, whitening: Whitening) -> _Climb:
    """A search joins an optimum if its next step lands near it, and is expected to gain about what is left."""
    xp, theta = namespace(search.theta), Theta.of(search.theta + search.step, whitening)
    means, log_shares = centred(theta)
    # A sort, by counting, which is far cheaper under XLA.
    ranks = (means[..., None] > means[..., None, :]).sum(axis=-1)
    order = 1.0 * (ranks[..., None, :] == np.arange(ranks.shape[-1])[:, None])
    groups = dot(order, means[..., None, :]), dot(order, log_shares[..., None, :])
    place = xp.concatenate([*theta[:3], theta.angle[..., None], *groups], axis=-1)
    gain = newton.expected_gain(search)[..., None]
    near = abs(place[..., None, :] - others.place).max(axis=-1) < _NEAR
    reached = near & (abs(others.summit - search.value[..., None] - gain) <= gain / 2)
    clear = search.converged & (dot(search.gradient, search.step) >= _CURVED * dot(search.step, search.step))
    joined = xp.where(reached.any(axis=-1) & ~search.converged, reached.argmax(axis=-1), -1)
    return _Climb(search, place, xp.where(clear, search.value + gain[..., 0], xp.nan), joined)


def by_groups(
    lane: Lane, counts: Mapping[int, int], given: Float[Array, "given p"], key: Scalar, tolerance: float
) -> dict[int, Optima]:
    """Search 2, 3, ... groups from `counts[groups]` starts built on the fit before; the last from `given` too."""
    xp, found = namespace(lane.whitening.sd, given), dict[int, Optima]()
    fewer = xp.zeros(len(lane.whitening.x_root) + len(lane.whitening.w_root) + 3)
    for groups, count in counts.items():
        points = [starts(lane, Theta.of(fewer, lane.whitening), count, key)] if count else []
        optima = found[groups] = climb(lane, xp.vstack([given] * (groups == max(counts)) + points), tolerance)
        fewer = optima.theta[best(optima.value, optima.status)]
    return found


def best(merit: Float[Array, " starts"], status: Int[Array, " starts"]) -> Scalar:
    """The interior optimum of most merit; failing one, the best of the least bad kind."""
    xp = namespace(merit)
    status = xp.where(xp.isfinite(merit), status, len(Status))
    return xp.argmax(xp.where(status == status.min(), merit, -xp.inf))
