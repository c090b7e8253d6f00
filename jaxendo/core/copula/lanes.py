"""The few array operations that NumPy and JAX spell, or price, differently."""

from collections.abc import Callable
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from jaxendo.core.arrays import Array, Scalar, in_every_lane, namespace

_BLOCK = 16


def special(*arrays: Array) -> Any:
    """`scipy.special`, or its twin in JAX if any argument is a JAX array."""
    if namespace(*arrays) is np:
        import scipy.special

        return scipy.special
    import jax.scipy.special

    return jax.scipy.special


def shortcut(holds: Scalar, quick: Callable[[], Array], general: Callable[[], Array]) -> Array:
    """`general()`, or `quick()`, which gives the same where `holds`, if it holds in every lane."""
    if namespace(holds) is np:
        return quick() if holds else general()
    from jax import lax

    return lax.cond(in_every_lane(holds), quick, general)


def take(values: Array, index: Int[Array, " *any"]) -> Array:
    """`values[index]` for an index known to be in range, which spares JAX its checks."""
    xp = namespace(values, index)
    if xp is np:
        return values[index]
    return xp.asarray(values).at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def running_sum(values: Float[Array, " n"]) -> Float[Array, " n"]:
    """The cumulative sum. XLA's own is slow on a CPU, so JAX multiplies blocks by a triangle of ones."""
    xp, n = namespace(values), len(values)
    if xp is np:
        return np.cumsum(values)
    if n <= 4 * _BLOCK:
        return values @ np.tri(n).T
    within = xp.pad(values, (0, -n % _BLOCK)).reshape(-1, _BLOCK) @ np.tri(_BLOCK).T
    before = running_sum(within[:, -1]) - within[:, -1]
    return (within + before[:, None]).reshape(-1)[:n]
