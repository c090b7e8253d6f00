"""Where searches begin. Starts are set in whitened coordinates, so units and row order do not change them."""

import numpy as np
from jaxtyping import Bool, Float

from jaxendo.core import random
from jaxendo.core.arrays import Array, Scalar, namespace
from jaxendo.core.latent_iv.coordinates import Theta, Whitening, centred
from jaxendo.core.latent_iv.objective import Lane
from jaxendo.core.latent_iv.parameters import Parameters, from_parameters

# A group to add to the best fit with one fewer: its place, in the regressor's standard deviations, and its share.
TAILS = np.array([(1.8, 0.15), (-1.8, 0.15), (3.2, 0.015), (-3.2, 0.015)])
# For two groups, when the regressor's tails are too light for a small one: how far apart, and the second's share.
UNEVEN = np.array([(2.4, 0.3), (2.4, 0.7), (3.6, 0.25), (3.6, 0.75)])
# How far each half of a split group moves, in standard deviations within a group.
SPLIT = 1.2


def default_starts(groups: int) -> int:
    """How many starts to search from for this many groups."""
    return 6 if groups == 2 else 6 * groups


def starts(lane: Lane, fewer: Theta, count: int, key: Scalar) -> Float[Array, "count p"]:
    """Starts for one more group than the fit `fewer` has. More starts extend fewer.

    In order: evenly spaced groups; that fit with a group added in either tail, near and far; that fit with each
    of its groups split; and then random groups at random angles.
    """
    xp, (means, logits) = namespace(fewer.slopes, key, lane.whitening.sd), centred(fewer)
    groups, kept = len(means) + 1, xp.hstack(fewer[:4])[None, :]
    means, logits, slots = means[None, :], logits[None, :], np.arange(groups)[None, :]

    def points(rest: Array, means: Array, logits: Array) -> Array:
        rest, logits = (xp.broadcast_to(a, (len(means), a.shape[1])) for a in (rest, logits))
        return xp.hstack([rest, means[:, 1:] - means[:, :1], logits[:, 1:] - logits[:, :1]])

    def added(old: Array, new: Array) -> Array:
        return xp.hstack([xp.broadcast_to(old, (len(new), groups - 1)), new])

    spread, split = xp.sqrt(1 + xp.sum(xp.exp(logits) * means**2)), np.eye(groups - 1)
    new = TAILS
    if groups == 2:
        resids = lane.whitening.to_basis @ lane.whitening.resids[0] @ lane.rows.columns
        new = xp.where(light_tailed(resids, lane.rows.weights), UNEVEN, TAILS)
    places, shares = new[:, :1], new[:, 1:]
    found = [
        points(np.zeros(kept.shape), 2 * SPLIT * slots, 0.0 * slots),
        points(kept, added(means, places * spread), added(logits, xp.log(shares / (1 - shares)))),
    ]
    if groups > 2:
        halves = added(logits - np.log(2) * split, logits.T - np.log(2))
        found.append(points(kept, added(means - SPLIT * split, means.T + SPLIT), halves))
    uniform = random.uniform(random.split(key, groups), count * (2 + 2 * groups)).reshape(count, -1)
    # One group from each slice of a logistic distribution keeps them apart.
    place, width = (slots + uniform[:, 2::2]) / groups, 0.6 * groups * (0.6 + uniform[:, :1])
    angled = 1.6 * (uniform[:, 1:2] - 0.5) * np.eye(kept.shape[1])[-1:]
    found.append(points(angled, xp.log(place / (1 - place)) * width, 2.5 * uniform[:, 3::2]))
    return xp.vstack(found)[:count]


def light_tailed(resids: Float[Array, "*K n"], weights: Float[Array, " n"]) -> Bool[Array, "*K"]:
    """Whether standardised residuals have kurtosis clearly under three. Two groups then each have over 21%."""
    xp = namespace(resids, weights)
    return (resids**2) ** 2 @ weights < 3 - xp.maximum(0.3, 2 * xp.sqrt(24 * xp.sum(weights**2)))


def from_guess(guess: Parameters, whitening: Whitening) -> Float[np.ndarray, " p"]:
    """A start from the user's values, in which each NaN is filled in to suit the others and the data."""
    (p, y), x, w = whitening.targets, whitening.x_axes @ whitening.x_root, whitening.w_axes @ whitening.w_root
    slopes, first_stage = (
        _filled(guess.slopes, x, y),
        _filled(np.append(np.nan, guess.first_stage), w, p),
    )
    # The first whitened column is the constant, so leaving it out centres these.
    e, u = (y - x @ slopes)[1:], (p - w @ first_stage)[1:]
    open_shares = np.isnan(guess.shares)
    shares = np.where(open_shares, (1 - np.nansum(guess.shares)) / max(open_shares.sum(), 1), guess.shares)
    even = np.arange(len(shares)) - shares @ np.arange(len(shares))
    means = _or(guess.means, first_stage[0] + even * np.sqrt(0.6 * (u @ u) / (shares @ even**2)))
    var_e = _or(guess.var_e, _or(guess.sigma**2, e @ e))
    var_v = _or(guess.var_v, max(u @ u - shares @ (means - shares @ means) ** 2, 0.05 * (u @ u)))
    rho = np.clip(_or(guess.rho, _or(guess.cov_ev, e @ u) / np.sqrt(var_e * var_v)), -0.999, 0.999)
    errors = var_e, rho * np.sqrt(var_e * var_v), var_v, np.sqrt(var_e), rho
    return from_parameters(Parameters(slopes, first_stage[1:], means, shares / shares.sum(), *errors), whitening)


def _filled(given: Float[Array, " k"], columns: Float[Array, "d k"], target: Float[Array, " d"]) -> Array:
    """Least squares for the coefficients that are not given."""
    filled, missing = np.nan_to_num(given), np.isnan(given)
    scale = np.linalg.norm(columns[:, missing], axis=0)
    filled[missing] = np.linalg.lstsq(columns[:, missing] / scale, target - columns @ filled)[0] / scale
    return filled


def _or(given: Array, otherwise: Array) -> Array:
    return np.where(np.isnan(given), otherwise, given)
