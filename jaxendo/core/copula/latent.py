"""What the model knows of a discrete regressor's normal score, which the data only place within a step."""

import numpy as np
from jaxtyping import Float

from jaxendo.core.arrays import Array, namespace
from jaxendo.core.copula.influence import Latent, thresholds
from jaxendo.core.copula.ranks import Ranks
from jaxendo.core.normal import normal_cdf, normal_density

# The largest share of a score's variance that the other columns are taken to explain.
_MOST_EXPLAINED = 0.98


def within_step(steps: Ranks, centre: Float[Array, " n"] | float = 0.0, sd: Array = 1.0) -> Latent:
    """The moments of a normal variable that is known to lie between the thresholds of each step."""
    xp = namespace(*steps, centre)
    lower, upper = ((end - centre) / sd for end in thresholds(steps))
    lower = xp.clip(lower, -31.0, 30.0)
    ends = xp.stack([lower, xp.clip(upper, xp.maximum(lower + 1e-6, -30.0), 31.0)])
    # Both probabilities are taken in the nearer tail, where they do not round to one.
    turned = ends * xp.where(ends.sum(axis=0) > 0, -1.0, 1.0)[None, :]
    mass, narrowed = (xp.abs(xp.diff(normal_cdf(k * turned), axis=0)[0]) / k for k in (1.0, np.sqrt(3)))
    density, nearness = normal_density(ends) / mass[None, :], narrowed / mass
    # The integral of a Hermite polynomial times the density is minus the one before it times the density.
    h1, h2, h3 = (-xp.diff(before * density, axis=0)[0] for before in (1.0, ends, ends**2 - 1))
    variance, third = sd**2 * (1 + h2 - h1**2), sd**3 * (h3 - 3 * h1 * h2 + 2 * h1**3)
    return Latent(centre + sd * h1, variance, third, nearness, -2 * h1 * nearness / sd)


def given_others(
    steps: Ranks, expected: Float[Array, " n"], fitted: Float[Array, " n"], counts: Float[Array, " n"]
) -> Latent:
    """The same given other columns too, as in an ordered probit. `expected` ignores them, and they fit it so.

    By Stein's lemma, the slopes of `expected` on normal columns are the unseen score's times its own variance.
    """
    xp, n = namespace(expected, fitted, counts), counts.sum()
    centre = fitted / (counts @ expected**2 / n)
    explained = counts @ centre**2 / n
    centre = centre * xp.sqrt(_MOST_EXPLAINED / xp.maximum(explained, _MOST_EXPLAINED))
    return within_step(steps, centre, xp.sqrt(1 - xp.minimum(explained, _MOST_EXPLAINED)))
