"""Small triangular systems in which a dependent column is set aside instead of spoiling the rest.

LAPACK turns a singular matrix into NaN throughout. A resample that lacks one dummy must keep its other
coefficients, so these routines leave a zero row where a column depends on those before it.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from jaxtyping import Bool, Float

from jaxendo.core.arrays import Array, Scalar, namespace, repeat, shortcut

# Above this order NumPy halves a singular problem, so that LAPACK does most of the work and not a Python loop.
_BLOCK = 8
# Above this order JAX halves any problem, since each step of the loop rewrites the whole matrix.
_TRACED_BLOCK = 40
# Up to this order the steps are written out under JAX too: a loop would take longer to compile than they do.
_UNROLLED = 2
# Above this order JAX on a CPU calls LAPACK, one lane at a time.
_LAPACK = 16


def cholesky(gram: Float[Array, "d d"], floor: Float[Array, " d"] | None = None) -> Float[Array, "d d"]:
    """Upper triangular R with R'R = gram. Row j is zero when its pivot is not above `floor[j]`."""
    xp = namespace(gram, floor)
    floor = 1e-11 * xp.abs(xp.diagonal(gram)) if floor is None else floor
    if _by_lapack(xp, len(gram)):
        return _lane_by_lane(_lapack_cholesky, _cholesky, gram, floor)
    return _cholesky(gram, floor)


def _cholesky(gram: Float[Array, "d d"], floor: Float[Array, " d"]) -> Float[Array, "d d"]:
    xp, d = namespace(gram, floor), len(gram)
    if xp is np:
        if (empty := gram.diagonal() <= floor).any():
            return _without_empty(gram, floor, empty)
        with suppress(np.linalg.LinAlgError):
            root = np.sqrt(gram) if d == 1 else np.linalg.cholesky(gram, upper=True)
            if (root.diagonal() ** 2 > floor).all():
                return root
    if d > (_BLOCK if xp is np else _TRACED_BLOCK):
        h = d // 2
        top = _cholesky(gram[:h, :h], floor[:h])
        right = _forward_solve(top, gram[:h, h:])
        return xp.block([[top, right], [0 * right.T, _cholesky(gram[h:, h:] - right.T @ right, floor[h:])]])
    index = xp.arange(d)

    def eliminate(j: Scalar, rest: Array) -> Array:
        keep = rest[j, j] > floor[j]
        row = xp.where(keep & (index >= j), rest[j] / xp.sqrt(xp.where(keep, rest[j, j], 1.0)), 0.0)
        return xp.where(index[:, None] == j, row[None, :], rest - xp.outer(row, row))

    return repeat(xp if d > _UNROLLED else np, d, eliminate, gram)


def _without_empty(gram: np.ndarray, floor: np.ndarray, empty: Bool[np.ndarray, " d"]) -> Float[np.ndarray, "d d"]:
    """A pivot can only fall, so these columns are dependent. Without them LAPACK may serve for the rest."""
    root, rest = np.zeros(gram.shape), np.ix_(~empty, ~empty)
    root[rest] = _cholesky(gram[rest], floor[~empty])
    if gram[:, empty].any():
        root[:, empty] = _forward_solve(root, gram[:, empty])
    return np.triu(root)


def _forward_solve(root: Float[Array, "d d"], right: Float[Array, "d r"]) -> Float[Array, "d r"]:
    """Solve `root' x = right`. Read backwards, the transpose is upper triangular too."""
    return _back_solve(root.T[::-1, ::-1], right[::-1])[::-1] * kept(root)[:, None]


def back_solve(root: Float[Array, "d d"], right: Float[Array, " d *r"]) -> Float[Array, " d *r"]:
    """Solve `root @ x = right` for upper triangular `root`, with x zero where the row of `root` is."""
    if _by_lapack(namespace(root, right), len(root)):
        return _lane_by_lane(_lapack_solve, _back_solve, root, right)
    return _back_solve(root, right)


def _back_solve(root: Float[Array, "d d"], right: Float[Array, " d *r"]) -> Float[Array, " d *r"]:
    xp, d = namespace(root, right), len(root)
    if xp is np:
        if not (known := kept(root)).all():
            root, right = root + np.diag(~known), (right.T * known).T
        # On a triangle LU has nothing to pivot or eliminate, so this is back substitution.
        return right / root[0, 0] if d == 1 else np.linalg.solve(root, right)
    index = xp.arange(d)[:, None]
    reciprocal = 1 / xp.where(kept(root), xp.diagonal(root), xp.inf)

    def substitute(i: Scalar, x: Array) -> Array:
        j = d - 1 - i
        row = x[j] * reciprocal[j]
        return xp.where(index == j, row[None, :], x - xp.outer(root[:, j], row))

    columns = right[:, None] if right.ndim == 1 else right
    return repeat(xp if d > _UNROLLED else np, d, substitute, columns).reshape(right.shape)


def inverse(root: Float[Array, "d d"]) -> Float[Array, "d d"]:
    """The inverse of an upper triangular matrix over its kept columns, and zero elsewhere."""
    return back_solve(root, namespace(root).eye(len(root)))


def kept(root: Float[Array, "*stack d d"]) -> Bool[Array, "*stack d"]:
    """Which columns do not depend on those before them."""
    return root.diagonal(axis1=-2, axis2=-1) != 0


def estimable(root: Float[Array, "d d"], scale: Float[Array, " d"]) -> Bool[Array, " d"]:
    """Which coefficients are identified: their column is kept, and no dependent column leans on it.

    `scale` is each column's usual size, against which a lean is told from rounding.
    """
    xp = namespace(root, scale)

    def general() -> Array:
        leans = xp.abs(back_solve(root, root)) * scale[:, None] > 1e-6 * scale[None, :]
        return kept(root) & ~(leans & ~kept(root)[None, :]).any(axis=1)

    # In a small compiled problem the branch costs more than it saves.
    if xp is not np and len(root) <= _LAPACK:
        return general()
    return shortcut(kept(root).all(), lambda: kept(root), general)


def quadratic_form(vector: Float[Array, " d"], cov: Float[Array, "d d"]) -> tuple[Scalar, Scalar]:
    """`vector' cov^- vector` and the rank of `cov`: a Wald statistic and its degrees of freedom."""
    xp = namespace(vector, cov)
    root = cholesky(cov)
    stat = xp.sum((vector @ inverse(root)) ** 2)
    return xp.where(xp.isfinite(cov).all() & kept(root).any(), stat, xp.nan), kept(root).sum()


def _by_lapack(xp: Any, d: int) -> bool:
    if xp is np or d <= _LAPACK:
        return False
    import jax

    return jax.default_backend() == "cpu"


def _lane_by_lane(quick: Callable[..., Array], plain: Callable[..., Array], *arrays: Array) -> Array:
    """`quick(*arrays)`, unbatched for the reason given in `arrays.linalg`, with the derivatives of its equal."""
    import jax

    lanes = jax.custom_jvp(jax.custom_batching.sequential_vmap(lambda *arrays: quick(*arrays)))
    lanes.defjvp(lambda given, changes: jax.jvp(plain, given, changes))
    return lanes(*map(jax.numpy.asarray, arrays))


def _lapack_cholesky(gram: Float[Array, "d d"], floor: Float[Array, " d"]) -> Float[Array, "d d"]:
    import jax

    root = jax.lax.linalg.cholesky(gram.T, symmetrize_input=False).T
    return jax.lax.cond((root.diagonal() ** 2 > floor).all(), lambda: root, lambda: _cholesky(gram, floor))


def _lapack_solve(root: Float[Array, "d d"], right: Float[Array, " d *r"]) -> Float[Array, " d *r"]:
    import jax

    rows = kept(root).reshape(-1, *[1] * (right.ndim - 1))
    return jax.scipy.linalg.solve_triangular(root + jax.numpy.diag(~kept(root)), jax.numpy.where(rows, right, 0.0))
