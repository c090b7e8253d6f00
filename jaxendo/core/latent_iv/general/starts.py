"""Where searches begin: as for one regressor, along each of the mixture's indices in turn."""

import numpy as np
from jaxtyping import Float

from jaxendo.core import random
from jaxendo.core.arrays import Array, Scalar, each, namespace
from jaxendo.core.latent_iv.general.coordinates import Lane, Point, Theta, contrasts, mixture_of
from jaxendo.core.latent_iv.starts import SPLIT, TAILS, UNEVEN, light_tailed
from jaxendo.core.triangular import cholesky, inverse


def least_squares(lane: Lane) -> Point:
    """The fit with one group."""
    xp, (k, w) = namespace(lane.root), lane.sizes
    rest = xp.zeros(k * w + len(lane.shared_axes) + len(lane.own_axes))
    shift = xp.zeros((k, 1 if lane.effects is None else len(lane.weights)))
    return Point(xp.concatenate([np.eye(k + 1).ravel(), rest]), shift)


def starts(lane: Lane, fewer: Point, count: int, key: Scalar) -> Point:
    """Starts for one more group than the fit `fewer` has. More starts extend fewer.

    In order: evenly spaced groups; that fit with a group added in either tail, near and far; that fit with each
    of its groups split; and then random groups at random angles.
    """
    xp, (k, w), old = namespace(fewer.theta, key), lane.sizes, Theta.of(fewer.theta, lane)
    m, axes = len(old.groups) + 2, np.eye(k + 1)
    means, log_shares = mixture_of(contrasts(m - 1) @ old.groups)
    centre, root = _moments(means, log_shares)
    kept, slots = xp.column_stack([means - centre[None], log_shares]), np.arange(m)

    even, built = [np.outer(2 * SPLIT * slots, axis) for axis in axes[:k]], []
    for j, light in enumerate(light_tailed(lane.columns[w : w + k], lane.weights)):
        for place, share in xp.where(light & (m == 2), UNEVEN, TAILS):
            built.append(xp.vstack([kept, xp.append(place * root[j], xp.log(share / (1 - share)))]))
    for half in np.eye(m - 1) if m > 2 else ():
        for axis in axes[:k]:
            left, right = (side * SPLIT * axis - np.log(2) * axes[k] for side in (-1, 1))
            built.append(xp.vstack([kept + np.outer(half, left), half @ kept + right]))
    uniform = random.uniform(random.split(key, m), count * (m + 1) * (k + 1)).reshape(count, m + 1, k + 1)
    # One group from each slice of a logistic distribution keeps them apart.
    place = xp.concatenate([(slots[None, :, None] + uniform[:, 1:, :1]) / m, 0.1 + 0.8 * uniform[:, 1:, 1:k]], 2)
    spaced = xp.log(place / (1 - place)) * 0.6 * m * (0.6 + uniform[:, :1, :1]) / k**0.5
    groups = xp.concatenate([xp.stack(even + built), xp.concatenate([spaced, 2.5 * uniform[:, 1:, k:]], 2)])
    angles = xp.concatenate([np.zeros((len(even + built), k)), 1.6 * (uniform[:, 0, 1:] - 0.5) / k**0.5])
    builds = np.repeat([0.0, 1.0, 0.0], [len(even), len(built), count])

    standard = _moved(lane, fewer, inverse(root).T, -centre @ inverse(root))

    def point(groups: Array, angles: Array, builds: Scalar) -> Point:
        turned = xp.vstack([xp.column_stack([xp.diag(xp.cos(angles)), -xp.sin(angles)]), axes[k]])
        base = Theta.of(standard.theta * builds, lane)
        base = base._replace(plane=base.plane + (1 - builds) * turned, groups=contrasts(m).T @ groups)
        centre, root = _moments(*mixture_of(contrasts(m) @ base.groups))
        return _moved(lane, Point(base.flat, standard.shift * builds), root.T, centre)

    return each(point, groups[:count], angles[:count], builds[:count])


def _moments(means: Float[Array, "m K"], log_shares: Float[Array, " m"]) -> tuple[Array, Array]:
    """The mean of the mixture's indices, and the Cholesky factor of their covariance."""
    shares = namespace(means).exp(log_shares)
    apart = means - (shares @ means)[None]
    return shares @ means, cholesky(np.eye(means.shape[1]) + apart.T @ (shares[:, None] * apart))


def _moved(lane: Lane, point: Point, times: Float[Array, "K K"], plus: Float[Array, " K"]) -> Point:
    """The point with its mixture's indices s replaced by `times @ s + plus`."""
    xp, theta, (k, w) = namespace(times), Theta.of(point.theta, lane), lane.sizes
    first_stage, shift = times @ theta.first_stage, times @ point.shift
    if lane.effects is None:
        first_stage += plus[:, None] * np.eye(1, w)
    else:
        shift += plus[:, None]
    plane = xp.concatenate([times @ theta.plane[:k], theta.plane[k:]])
    return Point(theta._replace(plane=plane, first_stage=first_stage).flat, shift)
