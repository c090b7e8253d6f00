"""Work on a basis that many replicates share, so that each gets its Gram matrix more cheaply."""

import numpy as np
from jaxtyping import Float, Int

from jaxendo.core.arrays import bucket, in_blocks, namespace, sum_of_blocks
from jaxendo.core.basis import Basis, Products, pair_index
from jaxendo.core.sparse import sparse_rows

# The most numbers that shared products may take.
_MOST_PRODUCTS = 2**23
# The products of each row are several times the size of the columns, so reading them pays only for several lanes.
# Then they are about three times as quick, and a unit's pay if it has about as many rows.
_LEAST_LANES, _GAIN = 4, 3
_BLOCK_ROWS, _BLOCK_PRODUCTS = 2**13, 2**19
# A basis with fewer rows takes too little of a replicate's time to shape its batches.
_LEAST_ROWS = 2**10


def with_products(basis: Basis, width: int) -> Basis:
    """Add every product of two columns, if that pays for `width` lanes at once."""
    if not _rows_pay(basis, width):
        return basis
    left, right = np.triu_indices(len(basis.root))
    return basis._replace(products=Products(basis.values.T[left] * basis.values.T[right]))


def for_replicates(basis: Basis, width: int, units: Int[np.ndarray, " _"] | None, scatter: bool) -> Basis:
    """The basis with all that pays. `units` codes the rows that are resampled together, and is negative on filler.

    A large sparse basis leaves out its dense values, which `with_values` makes again for code that reads them.
    """
    (n, d), values = basis.values.shape, basis.values
    rival = d**2 / (_GAIN if _rows_pay(basis, width) else 1)
    if scatter and n > d and (sparse := sparse_rows(values, basis.root, rival)):
        basis = Basis(values if values.size <= _MOST_PRODUCTS else values[:0], *basis[1:3], Products(sparse=sparse))
    else:
        basis = with_products(basis, width)
    if units is None or len(units) != n:
        return basis
    codes = np.where(units < 0, units.max() + 1, units)
    slots = bucket(int(codes.max()) + 1)
    if _GAIN * slots > n or slots * _pairs(d) > _MOST_PRODUCTS:
        return basis
    row_of_unit = np.zeros(slots, np.int32)
    row_of_unit[codes] = np.arange(n)
    by_unit, found = unit_products(values, codes, slots), basis.products or Products()
    return basis._replace(products=found._replace(by_unit=by_unit, row_of_unit=row_of_unit))


def with_blocks(basis: Basis) -> Basis:
    """For a wide batch: a basis that has no products to keep makes them in blocks."""
    n, d = basis.values.shape
    if basis.products is not None or n < _LEAST_ROWS:
        return basis
    return basis._replace(products=Products(by_block=np.array(np.triu_indices(d), np.int32)))


def with_values(basis: Basis) -> Basis:
    """The basis with its dense values. Compiled code that does not read them never makes them."""
    if len(basis.values) or basis.products is None or (sparse := basis.products.sparse) is None:
        return basis
    return basis._replace(values=sparse.rows(namespace(basis.root).arange(len(sparse.dense))))


def grams(basis: Basis, counts: Float[np.ndarray, "lanes n"]) -> Float[np.ndarray, "lanes d d"]:
    """What `with_blocks` does for a compiled batch, on NumPy: the Gram matrix under each row of these counts."""
    d = len(basis.root)
    ends = np.cumsum(np.arange(d, 1, -1))

    def block(rows: np.ndarray, times: np.ndarray) -> tuple[np.ndarray]:
        products = np.empty((_pairs(d), len(rows)))
        for j, part in enumerate(np.split(products, ends)):
            np.multiply(rows.T[j], rows.T[j:], out=part)
        return (times @ products.T,)

    size = min(max(_BLOCK_PRODUCTS // _pairs(d), 1), _BLOCK_ROWS)
    return sum_of_blocks(block, basis.values, counts, size)[0][:, pair_index(d)]


def unit_products(
    values: Float[np.ndarray, "n d"], codes: Int[np.ndarray, " n"], slots: int
) -> Float[np.ndarray, "pairs slots"]:
    """The sums of every product of two columns over each unit. Units of one size are multiplied as a stack."""
    left, right = np.triu_indices(values.shape[1])
    order, sizes = np.argsort(codes, kind="stable"), np.bincount(codes, minlength=slots)
    starts, products = np.cumsum(sizes) - sizes, np.zeros((len(left), slots))
    for size in np.unique(sizes[sizes > 0]).tolist():
        for alike in in_blocks(np.flatnonzero(sizes == size), max(_BLOCK_ROWS // max(size, values.shape[1]), 1)):
            stack = values[order[starts[alike, None] + np.arange(size)]]
            products[:, alike] = (stack.mT @ stack)[:, left, right].T
    return products


def _rows_pay(basis: Basis, width: int) -> bool:
    return width >= _LEAST_LANES and len(basis.values) * _pairs(len(basis.root)) <= _MOST_PRODUCTS


def _pairs(d: int) -> int:
    return d * (d + 1) // 2
