"""Moves between the local optima that fixed effects add.

The rows of one level may fit about as well if they are all put in the next group, with the level's effect making up
the difference. Each level has such optima of its own, so no number of starts finds the best for all of them. But
given the other parameters the levels are separate, and each can be tried on its own.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from jaxendo.core.arrays import Array, Scalar, group_sums, namespace, reciprocal, repeat, take
from jaxendo.core.latent_iv.general.coordinates import Chart, Lane, Point, Theta, mixture_of
from jaxendo.core.latent_iv.general.objective import softmax

# How many steps of EM settle an effect after its jump, and the least gain for each row that is not rounding.
_SETTLING, _LEAST_GAIN = 5, 1e-7


class Units(NamedTuple):
    """The levels of the widest factor, whether it is absorbed or its dummies are in W."""

    codes: Int[Array, " n"]
    slots: int


def jumped(lane: Lane, chart: Chart, point: Point, units: Units) -> tuple[Point, Scalar]:
    """The point with each level moved by the gap between two groups if it gains by that; and whether any did."""
    xp, (k, w), weights = namespace(point.theta), lane.sizes, lane.weights
    means, log_shares = mixture_of(chart.groups @ point.theta)
    indices = chart.vectors_at(point.theta)[:k] @ lane.columns + point.shift
    gaps, scale = (
        (means[:, None] - means[None])[~np.eye(len(means), dtype=bool)],
        reciprocal(group_sums(weights, *units)),
    )

    def level_means(rows: Array) -> Array:
        return group_sums((rows * weights[None]).T, *units) * scale[:, None]

    def at(jumps: Array) -> tuple[Array, Array]:
        """Each level's mean log density after these jumps, and EM's next step."""
        moved = indices + take(jumps, units.codes).T
        posterior, log_total = softmax(means @ moved + (log_shares - (means**2).sum(axis=1) / 2)[:, None])
        found = level_means(
            xp.concatenate([(log_total - (moved**2).sum(axis=0) / 2)[None], means.T @ posterior - moved])
        )
        return found[:, :1], found[:, 1:]

    def attempt(j: Scalar, best: tuple[Array, Array]) -> tuple[Array, Array]:
        jumps = repeat(xp, _SETTLING, lambda _, jumps: jumps + at(jumps)[1], none + gaps[j][None])
        height = at(jumps)[0]
        return xp.maximum(height, best[0]), xp.where(height > best[0], jumps, best[1])

    none = xp.zeros((units.slots, k))
    jumps = take(repeat(xp, len(gaps), attempt, (at(none)[0] + _LEAST_GAIN, none))[1], units.codes).T
    if lane.effects is not None:
        return Point(point.theta, point.shift + jumps), jumps.any()
    theta = Theta.of(point.theta, lane)
    first_stage = theta.first_stage + (jumps * weights[None]) @ lane.columns[:w].T
    return Point(theta._replace(first_stage=first_stage).flat, point.shift), jumps.any()
