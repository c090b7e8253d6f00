"""Where searches begin. Starts are set in whitened coordinates, so units and row order do not change them."""

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtri
from jaxtyping import Float

from jaxendo.core import random
from jaxendo.core.arrays import Array, Scalar
from jaxendo.core.latent_iv.coordinates import Frame, Parameters, Theta, centred, from_parameters, residual

# A group to add to the best fit with one fewer: its place, in the regressor's standard deviations, and its share.
_TAILS = np.array([(1.8, 0.15), (-1.8, 0.15), (3.2, 0.015), (-3.2, 0.015)])
# How far each half of a split group moves, in standard deviations within a group.
_SPLIT = 1.2


def default_starts(groups: int) -> int:
    """How many starts to search from, for a model of up to this many groups."""
    return 6 if groups == 2 else 6 * groups


def starts(fewer: Theta, groups: Scalar, count: int, key: Scalar) -> Float[Array, "count p"]:
    """Starts for `groups` groups, given the best fit with one fewer.

    In order: evenly spaced groups; that fit with a group added in either tail, near and far; that fit with each
    of its groups split; and then random groups at random angles. More starts extend fewer.
    """
    means, log_shares = centred(fewer, groups - 1)
    slot, capacity = jnp.arange(len(means)), len(means)
    new = slot == groups - 1
    spread = jnp.sqrt(1 + jnp.sum(jnp.exp(log_shares) * means**2))
    fresh = jax.tree.map(jnp.zeros_like, fewer)

    def start(i: Scalar) -> Array:
        place, share = jnp.asarray(_TAILS)[jnp.clip(i - 1, 0, len(_TAILS) - 1)]
        tail = jnp.where(new, place * spread, means), jnp.where(new, jnp.log(share / (1 - share)), log_shares)
        j = jnp.clip(i - 1 - len(_TAILS), 0, capacity - 1)
        split = (
            jnp.where(new, means[j] + _SPLIT, means - _SPLIT * (slot == j)),
            jnp.where(new | (slot == j), log_shares[j] - jnp.log(2.0), log_shares),
        )
        uniform = random.uniform(random.split(key, i), 2 + 2 * capacity)
        scattered = (
            ndtri((slot % groups + uniform[2::2]) / groups) * groups * (0.6 + uniform[0]),
            2.5 * uniform[3::2],
        )
        even = 2.0 * _SPLIT * slot, jnp.zeros(capacity)
        # Splitting the only group would repeat the first start.
        splits = jnp.where(groups > 2, groups - 1, 0)
        kind = (i > 0) * 1 + (i > len(_TAILS)) + (i > len(_TAILS) + splits)
        placed, logits = jnp.array([even, tail, split, scattered])[kind]
        rest = jax.tree.map(lambda a, b: jnp.where((kind == 1) | (kind == 2), a, b), fewer, fresh)
        angle = jnp.where(kind == 3, 1.6 * (uniform[1] - 0.5), rest.angle)
        used = slot[1:] < groups
        placed, logits = (jnp.where(used, values[1:] - values[0], 0.0) for values in (placed, logits))
        return rest._replace(angle=angle, means=placed, logits=logits).flat()

    return jax.vmap(start)(jnp.arange(count))


def from_guess(guess: Parameters, frame: Frame) -> Float[np.ndarray, " p"]:
    """A start from the user's values, in which each NaN is filled in to suit the others and the data."""
    x, w = frame.x_axes @ frame.x_root, frame.w_axes @ frame.w_root
    slopes, first_stage = (
        _filled(guess.slopes, x, frame.y),
        _filled(np.append(np.nan, guess.first_stage), w, frame.p),
    )
    e, u = (residual(column, frame.w_axes[:, :1]) for column in (frame.y - x @ slopes, frame.p - w @ first_stage))
    open_shares = np.isnan(guess.shares)
    shares = np.where(open_shares, (1 - np.nansum(guess.shares)) / max(open_shares.sum(), 1), guess.shares)
    even = np.arange(len(shares)) - shares @ np.arange(len(shares))
    means = _or(guess.means, first_stage[0] + even * np.sqrt(0.6 * (u @ u) / (shares @ even**2)))
    var_e = _or(guess.var_e, _or(guess.sigma**2, e @ e))
    var_v = _or(guess.var_v, max(u @ u - shares @ (means - shares @ means) ** 2, 0.05 * (u @ u)))
    rho = np.clip(_or(guess.rho, _or(guess.cov_ev, e @ u) / np.sqrt(var_e * var_v)), -0.999, 0.999)
    errors = var_e, rho * np.sqrt(var_e * var_v), var_v, np.sqrt(var_e), rho
    return from_parameters(Parameters(slopes, first_stage[1:], means, shares / shares.sum(), *errors), frame)


def _filled(given: Float[Array, " k"], columns: Float[Array, "d k"], target: Float[Array, " d"]) -> Array:
    """Least squares for the coefficients that are not given."""
    filled, missing = np.nan_to_num(given), np.isnan(given)
    scale = np.linalg.norm(columns[:, missing], axis=0)
    filled[missing] = np.linalg.lstsq(columns[:, missing] / scale, target - columns @ filled)[0] / scale
    return filled


def _or(given: Array, otherwise: Array) -> Array:
    return np.where(np.isnan(given), otherwise, given)
