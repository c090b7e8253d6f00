"""The QR decomposition of a stack's few rows, by Gram-Schmidt applied twice (Giraud et al. 2005).

A panel's tests run about twenty small regressions. Here each is one loop to compile, where a Cholesky route
with its inverses takes six.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from jaxendo.core.arrays import Array, Scalar, namespace, repeat
from jaxendo.core.basis import dependence_floor

# Above this width NumPy halves the problem, so that matrix products do the work and not a Python loop.
_BLOCK = 48


class QR(NamedTuple):
    """`matrix @ inverse = directions`. Both are zero in each column that depends on those before it."""

    directions: Float[Array, "r c"]
    inverse: Float[Array, "c c"]
    null: Float[Array, "c c"]
    """For each dependent column, the combination of it and those before that vanishes; else zero."""
    kept: Bool[Array, " c"]


def decompose(matrix: Float[Array, "r c"]) -> QR:
    """Orthonormalise the columns in order. Rank is judged about the first, which may be an intercept."""
    xp, (r, c) = namespace(matrix), matrix.shape
    first, sizes = matrix[:, :1], xp.sum(matrix**2, axis=0)
    along = first.T @ matrix / xp.where(sizes[:1] > 0, sizes[:1], 1.0)[:, None]
    floor = dependence_floor(xp.sum((matrix - first @ along) ** 2, axis=0), sizes)
    # An identity rides along, and so records how each direction was combined.
    vectors, kept = _sweep(xp.concatenate([matrix.T, xp.eye(c)], axis=1), floor, r)
    done = xp.where(kept[:, None], vectors, 0.0).T
    return QR(done[:r], done[r:], xp.where(kept[:, None], 0.0, vectors[:, r:]).T, kept)


def _sweep(vectors: Float[Array, "c w"], floor: Float[Array, " c"], r: int) -> tuple[Float[Array, "c w"], Array]:
    """Orthonormalise the rows by their first r entries. A dependent row is left as its remainder."""
    xp, c = namespace(vectors), len(vectors)
    if xp is np and c > _BLOCK:
        top, kept = _sweep(vectors[: c // 2], floor[: c // 2], r)
        rest = vectors[c // 2 :]
        for _ in range(2):
            rest = rest - rest[:, :r] @ top[kept, :r].T @ top[kept]
        low, also = _sweep(rest, floor[c // 2 :], r)
        return np.concatenate([top, low]), np.concatenate([kept, also])

    def step(j: Scalar, state: tuple[Array, Array]) -> tuple[Array, Array]:
        vectors, kept = state
        vector, here = vectors[j], xp.arange(c) == j
        for _ in range(2):
            vector = vector - xp.where(kept, vectors[:, :r] @ vector[:r], 0.0) @ vectors
        length = vector[:r] @ vector[:r]
        vector = vector / xp.sqrt(xp.where(length > floor[j], length, 1.0))
        return xp.where(here[:, None], vector[None, :], vectors), kept | (here & (length > floor[j]))

    return repeat(xp, c, step, (vectors, xp.zeros(c, dtype=bool)))
