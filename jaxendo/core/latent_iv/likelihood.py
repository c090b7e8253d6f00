"""The latent IV log-likelihood as the paper writes it: a pure function to `jit`, `grad`, `hessian` and `vmap`.

Call it inside `with jax.enable_x64(True):` for double precision.
"""

import equinox as eqx
import jax.numpy as jnp
from jax.nn import log_softmax, logsumexp
from jax.scipy.stats import norm
from jaxtyping import Float

from jaxendo.core.arrays import Array

__all__ = ["LatentIVParams", "log_density", "log_likelihood"]


class LatentIVParams(eqx.Module):
    """The parameters, each free to take any real value."""

    slopes: Float[Array, " k"]
    """b, on the columns of X. These include the intercept and P."""
    first_stage: Float[Array, " w"]
    """g, on the columns of W. It has no intercept, since the groups have their own means."""
    means: Float[Array, " m"]
    share_logits: Float[Array, " m-1"]
    """The log of each group's share over the last group's."""
    log_sigma_e: Float[Array, ""]
    log_sigma_v: Float[Array, ""]
    atanh_rho: Float[Array, ""]
    """Of the correlation of e and v."""

    @classmethod
    def from_flat(cls, theta: Float[Array, " p"], k: int, w: int) -> "LatentIVParams":
        """From the fields end to end, as in a result's `theta`."""
        m = (len(theta) - k - w - 2) // 2
        return cls(*jnp.split(theta[:-3], [k, k + w, k + w + m]), *theta[-3:])


def log_density(
    params: LatentIVParams,
    y: Float[Array, " n"],
    x: Float[Array, "n k"],
    p: Float[Array, " n"],
    w: Float[Array, "n w"],
) -> Float[Array, " n"]:
    """The log density of each row's (y, P): a mixture of bivariate normals (Ebbes et al. 2005, section 2)."""
    sigma_e, sigma_v = jnp.exp(params.log_sigma_e), jnp.exp(params.log_sigma_v)
    rho = jnp.tanh(params.atanh_rho)
    e = (y - x @ params.slopes)[:, None]
    v = (p - w @ params.first_stage)[:, None] - params.means[None, :]
    e_given_v = norm.logpdf(e, rho * sigma_e / sigma_v * v, sigma_e * jnp.sqrt(1 - rho**2))
    log_shares = log_softmax(jnp.append(params.share_logits, 0.0))
    return logsumexp(log_shares[None, :] + norm.logpdf(v, 0.0, sigma_v) + e_given_v, axis=1)


def log_likelihood(
    theta: Float[Array, " theta"],
    y: Float[Array, " n"],
    x: Float[Array, "n k"],
    p: Float[Array, " n"],
    w: Float[Array, "n w"],
) -> Float[Array, ""]:
    """The sum of `log_density`, of flat parameters."""
    params = LatentIVParams.from_flat(jnp.asarray(theta), x.shape[1], w.shape[1])
    return log_density(params, *map(jnp.asarray, (y, x, p, w))).sum()
