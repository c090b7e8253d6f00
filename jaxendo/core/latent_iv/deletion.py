"""What leaving out a row does to a latent IV fit (Ebbes et al. 2005, appendix 2)."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float

from jaxendo.core.arrays import Array, Scalar, namespace
from jaxendo.core.contract import Estimate
from jaxendo.core.latent_iv import search
from jaxendo.core.latent_iv.coordinates import Data, model, parameters
from jaxendo.core.latent_iv.estimator import LatentIV
from jaxendo.core.latent_iv.objective import log_densities


@dataclass(frozen=True)
class Deleted(LatentIV):
    """Adds to `aux` the whole sample's log-likelihood at this lane's estimate, and that estimate's `log_volume`."""

    def estimate(self, data: Data, counts: Float[Array, " n"], key: Scalar, start: Any) -> Estimate:
        lane = self.lane(data, counts)
        optimum = search.climb(lane, start[None], 1e-14).at(0)
        joint = log_densities(model(optimum.theta, lane.frame, lane.groups), lane)
        jacobian = jax.jacfwd(lambda theta: parameters(theta, lane.frame, lane.groups).flat())(optimum.theta)
        more = [data.counts @ jax.nn.logsumexp(joint, axis=0), log_volume(jacobian, optimum.hessian * lane.total)]
        params, aux, status = self._reported(data, lane, optimum)
        return Estimate(params, jnp.append(aux, jnp.stack(more)), status)


def distinct(count: int) -> Bool[np.ndarray, " q"]:
    """Which flat `Parameters` do not follow from the others: all but the last share, sigma and rho."""
    return ~np.isin(np.arange(count), [count - 6, count - 2, count - 1])


def log_volume(jacobian: Float[Array, "q p"], hessian: Float[Array, "p p"]) -> Scalar:
    """The log determinant of the distinct parameters' covariance, by the Hessian."""
    slogdet = namespace(jacobian).linalg.slogdet
    return 2 * slogdet(jacobian[distinct(len(jacobian))])[1] - slogdet(-hessian)[1]


def cooks_distance(
    change: Float[np.ndarray, "n q"], jacobian: Float[np.ndarray, "q p"], hessian: Float[np.ndarray, "p p"]
) -> Float[np.ndarray, " n"]:
    """Each change in the parameters, measured by the whole sample's Hessian."""
    which = distinct(len(jacobian))
    # In the search's parameters the Hessian is well conditioned, whatever the data's units.
    moved = change[:, which] @ np.linalg.inv(jacobian[which]).T
    return -np.sum(moved @ hessian * moved, axis=1)
