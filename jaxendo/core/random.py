"""Counter-based random numbers for resampling: SplitMix64 (Steele, Lea and Flood 2014).

Number j of a stream is a hash of its key and j, so any replicate can be drawn alone, in any order, and is the
same on NumPy and on every JAX release and device. On a CPU it costs a tenth of JAX's Threefry, which would
take longer than most estimators.
"""

import numpy as np
from jaxtyping import Float, Int, UInt64

from jaxendo.core.arrays import Array, Scalar, as_index, group_sums, namespace

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


def bits(key: Scalar, position: Array) -> Array:
    """The 64 random bits at each position of the stream `key`."""
    xp = namespace(key, position)
    with np.errstate(over="ignore"):
        z = xp.asarray(position, xp.uint64) * _GOLDEN + (xp.asarray(key, xp.uint64) + _GOLDEN)
        # NumPy makes these changes in place.
        z ^= z >> 30
        z *= np.uint64(0xBF58476D1CE4E5B9)
        z ^= z >> 27
        z *= np.uint64(0x94D049BB133111EB)
    z ^= z >> 31
    return z


def split(key: Scalar, index: Scalar) -> UInt64[Array, ""]:
    """The key of a stream of its own, one for each index."""
    return namespace(key, index).asarray(bits(bits(key, 0), index))


def uniform(key: Scalar, size: int) -> Float[Array, " size"]:
    """Uniform numbers strictly between 0 and 1. A longer draw extends a shorter one."""
    xp = namespace(key)
    return ((bits(key, xp.arange(size)) >> 12).astype(xp.int64) + 0.5) * 2.0**-52


def integers(key: Scalar, size: int, below: Scalar) -> Int[Array, " size"]:
    """Integers from 0 to below - 1, by multiply-shift on 32 bits."""
    xp = namespace(key, below)
    drawn = bits(key, xp.arange(size, dtype=xp.uint64))
    drawn >>= 32
    drawn *= xp.asarray(below, xp.uint64)
    drawn >>= 32
    return as_index(drawn.view(xp.int64))


def times_drawn(drawn: Int[Array, " slots"], real: Float[Array, " slots"]) -> Float[Array, " slots"]:
    """How often each number was drawn. `real` is one for the first draws, and zero for those that are padding."""
    if namespace(drawn, real) is np:
        return np.bincount(drawn[: int(real.sum())], minlength=len(real)).astype(float)
    # Integers are half the size, so more of a long sample's counts stay in cache.
    return group_sums(real.astype(np.int32), drawn, len(real)).astype(float)
