"""The one pass over the rows: the log-sum-exp of a multinomial logit, with its derivatives as matrix products."""

from functools import cache, reduce
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxendo.core.arrays import Array, Scalar, last_axis_slice, namespace, repeat
from jaxendo.core.basis import pair_index

# Rows are taken in blocks of about this many numbers, which bounds a pass's memory.
_BLOCK = 2**18


class Rows(NamedTuple):
    columns: Float[Array, "d n"]
    products: Float[Array, "pairs n"] | None
    """Of each two columns; None if there are too many to keep."""
    weights: Float[Array, " n"]
    """The counts over their total."""

    @classmethod
    def of(cls, columns: Float[Array, "d n"], counts: Float[Array, " n"]) -> "Rows":
        products = _products(columns) if len(counts) <= _block_rows(len(columns)) else None
        return cls(columns, products, counts / counts.sum())


def log_sum_exp(
    odds: Float[Array, "others d"], rows: Rows
) -> tuple[Scalar, Float[Array, "others d"], Float[Array, "others*d others*d"]]:
    """The mean of log(1 + sum(exp(odds @ row))), its gradient in `odds`, and its Hessian."""
    xp, (others, d), n = namespace(odds, *rows), odds.shape, len(rows.weights)
    size = _block_rows(d)

    def add(block: Scalar, totals: tuple[Array, ...]) -> tuple[Array, ...]:
        # The last block reaches back to keep its size, and gives no weight to the rows that it repeats.
        start = xp.minimum(block * size, n - size)
        columns, weights = (last_axis_slice(array, start, size) for array in (rows.columns, rows.weights))
        sums = _sums(odds, Rows(columns, _products(columns), weights * (start + xp.arange(size) >= block * size)))
        return tuple(total + more for total, more in zip(totals, sums, strict=True))

    zeros = xp.zeros(()), xp.zeros((others, d)), xp.zeros((len(_pairs(others)[0]), len(_pairs(d)[0])))
    value, slope, curvature = _sums(odds, rows) if n <= size else repeat(xp, -(-n // size), add, zeros)
    return value, slope, curvature.ravel()[_places(others, d)]


def _sums(odds: Float[Array, "others d"], rows: Rows) -> tuple[Scalar, Array, Array]:
    """The Hessian is over distinct pairs of groups and of columns."""
    xp, logits, (j, k) = namespace(odds, *rows), odds @ rows.columns, _pairs(len(odds))
    top = xp.maximum(reduce(xp.maximum, logits), 0.0)
    scaled = xp.exp(logits - top[None, :])
    total = reduce(xp.add, scaled, xp.exp(-top))
    posterior = scaled / total[None, :]
    weighted = posterior * rows.weights[None, :]
    spread = weighted[j] * ((j == k)[:, None] - posterior[k])
    return xp.sum(rows.weights * (top + xp.log(total))), weighted @ rows.columns.T, spread @ rows.products.T


def _block_rows(d: int) -> int:
    return max(_BLOCK // len(_pairs(d)[0]), 256)


def _products(columns: Float[Array, "d n"]) -> Float[Array, "pairs n"]:
    left, right = _pairs(len(columns))
    return columns[left] * columns[right]


@cache
def _pairs(size: int) -> tuple[np.ndarray, np.ndarray]:
    return np.triu_indices(size)


@cache
def _places(others: int, d: int) -> np.ndarray:
    """Where each entry of the whole Hessian stands among the distinct ones."""
    places = pair_index(others)[:, None, :, None] * len(_pairs(d)[0]) + pair_index(d)[None, :, None, :]
    return places.reshape(others * d, others * d)
