"""The mean log-likelihood in the search's coordinates, with its exact gradient and Hessian.

A row's log density is a quadratic, whose mean is known without the rows because they are whitened, plus the
log-sum-exp of a multinomial logit that is linear in the row. One pass gives that logit's derivatives as
matrix products, and autodiff carries them through the small map from the parameters.
"""

from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from jaxendo.core.arrays import Array, Scalar
from jaxendo.core.basis import pair_index
from jaxendo.core.latent_iv.coordinates import Frame, Model, is_free, model

_LOG_TWO_PI = float(np.log(2 * np.pi))
# A pass takes the rows in blocks of about this many numbers, which bounds its memory.
_BLOCK = 2**18


class Lane(NamedTuple):
    """What the objective needs besides the parameters."""

    columns: Float[Array, "d n"]
    """The basis, which replicates share."""
    counts: Float[Array, " n"]
    total: Scalar
    frame: Frame
    groups: Scalar


def derivatives(lane: Lane, theta: Float[Array, " p"]) -> tuple[Scalar, Float[Array, " p"], Float[Array, "p p"]]:
    """The mean log-likelihood, its gradient and its Hessian. Parameters that do not matter are pulled to zero."""
    free = is_free(theta, lane.frame, lane.groups)

    def parts(theta: Array) -> tuple[Scalar, Array]:
        quadratic, logits = _split(model(jnp.where(free, theta, 0.0), lane.frame, lane.groups), lane.frame)
        return quadratic - jnp.sum(jnp.where(free, 0.0, theta**2)) / 2, logits

    def first_order(theta: Array) -> tuple[Array, Scalar]:
        (quadratic, logits), pull_back = jax.vjp(parts, theta)
        value, slope = _expansion(logits, lane)
        return pull_back((jnp.ones_like(quadratic), slope))[0], quadratic + value

    gradient, push_forward, value = jax.linearize(first_order, theta, has_aux=True)
    return value, gradient, jax.vmap(push_forward)(jnp.eye(len(theta)))


def log_densities(fit: Model, lane: Lane) -> Float[Array, "m n"]:
    """The log of each group's share times its density at each row."""
    across, along = jnp.stack([fit.across, fit.along]) @ lane.frame.to_basis.T @ lane.columns
    common = fit.log_jacobian - _LOG_TWO_PI - across**2 / 2
    return common[None, :] + fit.log_shares[:, None] - (along[None, :] - fit.means[:, None]) ** 2 / 2


def scores(lane: Lane, theta: Float[Array, " p"]) -> Float[Array, "n p"]:
    """The gradient of each row's log density."""
    fit, change = model(theta, lane.frame, lane.groups), jax.jacfwd(model)(theta, lane.frame, lane.groups)
    rows = lane.columns.T @ lane.frame.to_basis
    posterior = jax.nn.softmax(log_densities(fit, lane), axis=0).T
    pull = posterior * ((rows @ fit.along)[:, None] - fit.means[None, :])
    return (
        change.log_jacobian[None, :]
        - (rows @ fit.across)[:, None] * (rows @ change.across)
        - pull.sum(axis=1, keepdims=True) * (rows @ change.along)
        + pull @ change.means
        + posterior @ change.log_shares
    )


def _split(fit: Model, frame: Frame) -> tuple[Scalar, Float[Array, "others d"]]:
    """The mean log density if every row were in the first group, and the others' log odds against it."""
    # The first whitened column is the constant.
    constant = jnp.eye(1, len(fit.along))[0]
    levels, first = fit.log_shares - fit.means**2 / 2, fit.along - fit.means[0] * constant
    quadratic = fit.log_jacobian - _LOG_TWO_PI + fit.log_shares[0] - jnp.sum(fit.across**2 + first**2) / 2
    odds = jnp.outer(levels[1:] - levels[0], constant) + jnp.outer(fit.means[1:] - fit.means[0], fit.along)
    return quadratic, odds @ frame.to_basis.T


def _expansion(logits: Float[Array, "others d"], lane: Lane) -> tuple[Scalar, Float[Array, "others d"]]:
    """The mean log-sum-exp, and its gradient as a function whose own derivative is the Hessian."""
    here = jax.lax.stop_gradient(logits)
    value, slope, curvature = (total / lane.total for total in _sums(here, lane))
    others, d = logits.shape
    hessian = curvature[pair_index(others)[:, None, :, None], pair_index(d)[None, :, None, :]]
    return value, slope + jnp.tensordot(hessian, logits - here)


def _sums(logits: Float[Array, "others d"], lane: Lane) -> tuple[Scalar, Array, Array]:
    """`_block_sums` over all rows."""
    n, d = len(lane.counts), len(lane.columns)
    size = max(_BLOCK // max(d * (d + 1) // 2, len(logits) ** 2), 256)
    if n <= size:
        return _block_sums(logits, lane.columns, lane.counts)

    def add(totals: tuple[Array, ...], first: Scalar) -> tuple[tuple[Array, ...], None]:
        # The last block reaches back to keep its size, and does not count the rows that it repeats.
        start = jnp.minimum(first, n - size)
        columns, counts = (jax.lax.dynamic_slice_in_dim(a, start, size, -1) for a in (lane.columns, lane.counts))
        sums = _block_sums(logits, columns, jnp.where(start + jnp.arange(size) >= first, counts, 0.0))
        return jax.tree.map(jnp.add, totals, sums), None

    zeros = jax.tree.map(jnp.zeros_like, jax.eval_shape(_block_sums, logits, lane.columns, lane.counts))
    return jax.lax.scan(add, zeros, jnp.arange(0, n, size))[0]


def _block_sums(
    logits: Float[Array, "others d"], columns: Float[Array, "d n"], counts: Float[Array, " n"]
) -> tuple[Scalar, Float[Array, "others d"], Float[Array, "group_pairs column_pairs"]]:
    """The sum of log(1 + sum(exp(logits @ row))), its gradient, and its Hessian over distinct pairs."""
    odds = logits @ columns
    top = reduce(jnp.maximum, odds, jnp.zeros(()))
    scaled = jnp.exp(odds - top[None, :])
    total = reduce(jnp.add, scaled, jnp.exp(-top))
    posterior = scaled / total[None, :]
    weighted = posterior * counts[None, :]
    (j, k), (a, b) = np.triu_indices(len(logits)), np.triu_indices(len(columns))
    spread = weighted[j] * ((j == k)[:, None] - posterior[k])
    return jnp.sum(counts * (top + jnp.log(total))), weighted @ columns.T, spread @ (columns[a] * columns[b]).T
