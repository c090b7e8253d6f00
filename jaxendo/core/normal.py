"""The standard normal distribution, on NumPy or JAX."""

import math
from functools import cache

import numpy as np
from jaxtyping import Float

from jaxendo.core.arrays import Array, namespace, special, take

# A probability's exponent and first seven binary digits choose its place in the table, which starts here.
_DROPPED, _LEAST = 52 - 7, 2.0**-54
_FIRST, _LAST = (int(np.float64(end).view(np.int64)) >> _DROPPED for end in (_LEAST, 0.5))


def normal_density(z: Array) -> Array:
    """phi."""
    return namespace(z).exp(-z * z / 2) / math.sqrt(2 * math.pi)


def normal_cdf(z: Array) -> Array:
    """Phi. JAX's own `ndtr` evaluates both erf and erfc, and takes five times as long."""
    return special(z).erfc(z * -math.sqrt(0.5)) / 2


def normal_quantile(u: Float[Array, " *any"]) -> Float[Array, " *any"]:
    """ppf(u), for u at least 1e-16 from zero and one.

    JAX's own takes two logarithms, which a CPU computes one number at a time. So under JAX this is a Taylor series
    about the nearest entry of a table, exact to rounding.

    With d = (u - u0) / pdf(z0), the k-th term is P_k(z0) d^k / k!, where P_1 = 1 and P_(k+1) = P_k' + k z P_k.
    """
    xp = namespace(u)
    if xp is np:
        return special(u).ndtri(u)
    tail = xp.where(u > 0.5, 1 - u, u)
    place = xp.clip(tail.view(np.int64) >> _DROPPED, _FIRST, _LAST)
    z, slope = (take(xp.asarray(column), (place - _FIRST).astype(np.int32)) for column in _table())
    d, zz = (tail - _middle(place)) * slope, z * z
    higher = (1 + 2 * zz) * (1 / 6) + d * (z * (7 + 6 * zz) * (1 / 24) + d * (7 + zz * (46 + 24 * zz)) * (1 / 120))
    return (z + d * (1 + d * (z / 2 + d * higher))) * xp.where(u > 0.5, -1.0, 1.0)


def _middle(place: Array) -> Array:
    return (place << _DROPPED | 1 << _DROPPED - 1).view(np.float64)


@cache
def _table() -> tuple[Float[np.ndarray, " places"], Float[np.ndarray, " places"]]:
    """Each place's z0 and 1 / pdf(z0)."""
    z = special().ndtri(_middle(np.arange(_FIRST, _LAST + 1, dtype=np.int64)))
    return z, 1 / normal_density(z)
