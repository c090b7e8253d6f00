"""Reduce n rows to a small triangle, as accurately as a QR decomposition and for one matrix product.

Columns are orthonormalised once. Any replicate's Gram matrix in that basis is near the identity, so its
Cholesky factor loses no digits, and the product of the two triangles is the R of the resampled rows
(CholeskyQR2, Fukaya et al. 2020). Least squares on R's few rows equals least squares on all n.
"""

from collections.abc import Callable
from operator import isub
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxendo.core.arrays import Array, in_blocks, namespace, side_by_side, sum_of_blocks, take
from jaxendo.core.sparse import Sparse
from jaxendo.core.triangular import back_solve, cholesky, estimable, inverse, kept

# Keeps the first triangle invertible whatever the rank; the second pass removes its effect.
_SHIFT = 1e-11
# Rows taken at a time where there would otherwise be a temporary array as long as the data.
_BLOCK_ROWS = 2**13
# A part of the rows is worth trying first if it has under one in so many.
_PART = 8
# How many numbers stay in a core's cache, and the fewest rows that make a matrix product worth its call.
_CACHED, _LEAST_ROWS = 2**15, 512
# The most columns that NumPy multiplies one at a time, and the rows whose products a batch makes at once.
_NARROW, _PRODUCT_ROWS = 6, 128


class Products(NamedTuple):
    """What spares replicates a pass over a basis's rows. `core.products` makes those that pay."""

    by_row: Float[Array, "pairs n"] | None = None
    """Every product of two columns, so that a batch's Gram matrices are one matrix product."""
    sparse: Sparse | None = None
    by_unit: Float[Array, "pairs g"] | None = None
    """The sums of those products over each unit that is resampled whole."""
    row_of_unit: Int[Array, " g"] | None = None
    by_block: Int[Array, "2 pairs"] | None = None
    """The two columns of each product, where a wide batch makes the products anew for each block of rows."""


class Basis(NamedTuple):
    """Columns as `values @ root`, with `values` nearly orthonormal and `root` upper triangular."""

    values: Float[Array, "n d"]
    root: Float[Array, "d d"]
    floor: Float[Array, " d"]
    """The pivot, in this basis, at or below which a column is dependent."""
    products: Products | None = None

    @property
    def scale(self) -> Float[Array, " d"]:
        """Each column's length."""
        return namespace(self.root).linalg.norm(self.root, axis=0)


def dependence_floor(spread: Float[Array, " d"], size: Float[Array, " d"]) -> Float[Array, " d"]:
    """The sum of squares at or below which what is left of a column is nothing, given its own two.

    In lengths, that is 1e-7 of its spread (as in R's lm), or 1e-13 of its size: what rounding leaves of a constant.
    """
    return 1e-14 * spread + 1e-26 * size


def orthonormalise(
    columns: Float[Array, "n d"] | tuple[Array, ...],
    counts: Float[Array, " n"],
    weights: Float[Array, " n"] | None = None,
) -> Basis:
    """The basis of these columns, each row multiplied by the square root of its precision weight.

    A tuple stands for its vectors and matrices side by side. NumPy makes one copy of them, and works in that.
    """
    blocks = columns if isinstance(columns, tuple) else (columns,)
    xp = namespace(*blocks, counts, weights)
    centred = side_by_side(*blocks)
    centred = np.asfortranarray(centred, float) if xp is np else xp.asarray(centred)
    first = centred[:, 0] * (counts if weights is None else counts * weights)
    length = first @ centred[:, 0]
    # Taking out the first column before any product centres the others when it is the intercept.
    along = xp.where(xp.arange(centred.shape[1]) > 0, first @ centred / xp.where(length > 0, length, 1.0), 0.0)
    centred = _rewritten(centred, lambda rows: isub(rows, xp.outer(along, rows[:, 0]).T))
    if weights is not None:
        centred *= xp.sqrt(weights)[:, None]
    moments = cross_products(centred, counts)
    least = dependence_floor(xp.diagonal(moments), along**2 * length)
    shift = xp.where(least > 0, _SHIFT * xp.diagonal(moments) + least, 1.0)
    root = cholesky(moments + xp.diag(shift), xp.zeros_like(shift))
    back = inverse(root)
    values = _rewritten(centred, lambda rows: (back.T @ rows.T).T)
    floor = xp.maximum(least / xp.diagonal(root) ** 2, 1e-300)
    return Basis(values, root + xp.outer(root[:, 0], along), floor)


def cross_products(columns: Float[Array, "n d"], counts: Float[Array, " n"]) -> Float[Array, "d d"]:
    """The sum of each row's outer product, as often as its count."""
    on_numpy, (n, d) = namespace(columns, counts) is np, columns.shape
    if on_numpy and (counts == 1).all():
        return columns.T @ columns
    block = _weighted_product
    if on_numpy and n > _BLOCK_ROWS and d <= _NARROW and columns.flags.f_contiguous:
        block = _column_by_column
    elif on_numpy and n > _BLOCK_ROWS and (counts >= 0).all():
        block = _symmetric_product
    return sum_of_blocks(block, columns, counts, _block_rows(columns))[0]


def _weighted_product(rows: Float[Array, "n d"], counts: Float[Array, " n"]) -> tuple[Array]:
    return ((rows.T * counts[None, :]) @ rows,)


def _column_by_column(rows: Float[np.ndarray, "n d"], counts: Float[np.ndarray, " n"]) -> tuple[np.ndarray]:
    """The same. For a product of matrices BLAS copies them, which with few columns takes most of its time."""
    return (((rows.T * counts)[:, None, :] @ rows)[:, 0],)


def _symmetric_product(rows: Float[np.ndarray, "n d"], counts: Float[np.ndarray, " n"]) -> tuple[np.ndarray]:
    """The same. Of a matrix times its own transpose, BLAS computes only half."""
    scaled = rows.T * np.sqrt(counts)
    return (scaled @ scaled.T,)


def _rewritten(columns: Float[Array, "n d"], change: Callable[[Array], Array]) -> Float[Array, "n d"]:
    """`change(columns)`, which acts on each row alone. On NumPy it overwrites `columns`."""
    if namespace(columns) is not np:
        return change(columns)
    for rows in in_blocks(columns, _block_rows(columns)):
        rows[:] = change(rows)
    return columns


def _block_rows(columns: Float[Array, "n d"]) -> int:
    # Each of NumPy's calls takes and gives up Python's lock, which holds up other threads.
    (n, d), numbers = columns.shape, _CACHED * (4 if namespace(columns) is np else 1)
    return max(n, 1) if n <= _BLOCK_ROWS else max(numbers // max(d, 1), _LEAST_ROWS)


def gram(basis: Basis, counts: Float[Array, " n"]) -> Float[Array, "d d"]:
    """The cross-products of the basis under these counts, or under any weights."""
    by_row, sparse, *_, by_block = basis.products or Products()
    if by_row is not None:
        return _packed(by_row, counts)[pair_index(len(basis.root))]
    if by_block is not None:
        return _packed_in_blocks(basis.values, by_block, counts)[pair_index(len(basis.root))]
    return cross_products(basis.values, counts) if sparse is None else sparse.gram(counts)


def replicate_gram(basis: Basis, counts: Float[Array, " n"]) -> Float[Array, "d d"]:
    """`gram` under a replicate's own counts, which are the same for all the rows of a unit."""
    *_, by_unit, row_of_unit, _ = basis.products or Products()
    if by_unit is None:
        return gram(basis, counts)
    return _packed(by_unit, take(counts, row_of_unit))[pair_index(len(basis.root))]


def _packed(products: Float[Array, "pairs n"], counts: Float[Array, " n"]) -> Float[Array, " pairs"]:
    if namespace(products, counts) is np:
        return products @ counts
    import jax

    # Left alone, XLA turns a batch's product round to spare a small transpose, and it takes a third longer.
    return jax.lax.optimization_barrier(products @ counts)


def _packed_in_blocks(
    values: Float[Array, "n d"], pairs: Int[Array, "2 pairs"], counts: Float[Array, " n"]
) -> Float[Array, " pairs"]:
    def block(rows: Array, times: Array) -> tuple[Array]:
        return ((take(rows.T, pairs[0]) * take(rows.T, pairs[1])) @ times,)

    return sum_of_blocks(block, values, counts, _PRODUCT_ROWS)[0]


def column_sums(basis: Basis, weights: Float[Array, "c n"]) -> Float[Array, "c d"]:
    """`weights @ basis.values`."""
    sparse = basis.products and basis.products.sparse
    return sparse.sums(weights) if sparse else weights @ basis.values


def rows_at(basis: Basis, at: Int[Array, " few"]) -> Float[Array, "few d"]:
    """`basis.values[at]`."""
    sparse = basis.products and basis.products.sparse
    return sparse.rows(at) if sparse else take(basis.values, at)


def row_forms(by_row: Float[Array, "pairs n"], matrix: Float[Array, "d d"]) -> Float[Array, " n"]:
    """`v' matrix v` for each row v of a basis with these products, where the matrix is symmetric."""
    left, right = np.triu_indices(len(matrix))
    return (matrix[left, right] * np.where(left == right, 1.0, 2.0)) @ by_row


def pair_index(d: int) -> np.ndarray:
    """Where entry (i, j) of a symmetric matrix stands in its packed upper triangle."""
    index = np.zeros((d, d), dtype=np.int32)
    index[np.triu_indices(d)] = np.arange(d * (d + 1) // 2)
    return np.maximum(index, index.T)


def factor(basis: Basis, moments: Float[Array, "d d"]) -> Float[Array, "d d"]:
    """The Cholesky factor of a Gram matrix in this basis, with a zero row for each dependent column."""
    xp = namespace(basis.floor, moments)
    return cholesky(moments, xp.maximum(basis.floor, 1e-11 * xp.diagonal(moments)))


def triangle(basis: Basis, counts: Float[Array, " n"]) -> Float[Array, "d d"]:
    """Upper triangular R with R'R the cross-products of the original columns under a replicate's counts."""
    return factor(basis, replicate_gram(basis, counts)) @ basis.root


def triangle_of(matrix: Float[Array, "n d"]) -> Float[Array, "d d"]:
    """The R of any matrix, such as some columns of a triangle in another order."""
    ones = namespace(matrix).ones(len(matrix))
    return triangle(orthonormalise(matrix, ones), ones)


def orthonormal(
    columns: Float[np.ndarray, "n d"], weights: Float[np.ndarray, " n"] | None = None
) -> tuple[Float[np.ndarray, "n d"], Float[np.ndarray, "d d"]]:
    """Q and R of the weighted columns. A dependent column has zeros in Q."""
    ones = np.ones(len(columns))
    basis = orthonormalise(columns, ones, weights)
    inner = factor(basis, gram(basis, ones))
    return basis.values @ inverse(inner), inner @ basis.root


def independent(*blocks: Float[np.ndarray, "n _"]) -> Bool[np.ndarray, " d"]:
    """Which columns, of these matrices side by side, do not depend on those before. Units never matter."""
    floor = 1e-8 * np.concatenate([np.einsum("nd,nd->d", block, block) for block in blocks])
    # More rows can only raise a pivot, so a part of a long sample may settle it.
    at, step = range(len(blocks)), len(blocks[0]) // _BLOCK_ROWS | 1
    for some in [[block[::step].copy() for block in blocks], blocks] if step > _PART else [blocks]:
        upper = {(i, j): some[i].T @ some[j] for i in at for j in at[i:]}
        raw = np.vstack([np.hstack([upper[i, j] if i <= j else upper[j, i].T for j in at]) for i in at])
        if (clearly := kept(cholesky(raw, floor))).all():
            return clearly
    return kept(triangle_of(side_by_side(*blocks)))


def least_squares(root: Float[Array, "d d"], scale: Float[Array, " d"]) -> Float[Array, " d-1"]:
    """The coefficients of a triangle's last column on the others; NaN where they are not identified."""
    xp = namespace(root)
    return xp.where(estimable(root[:-1, :-1], scale[:-1]), back_solve(root[:-1, :-1], root[:-1, -1]), xp.nan)
