"""Local linear regression with tricube weights (Cleveland 1979), in time linear in rows after one sort."""

import numpy as np
from jaxtyping import Float

# Beyond this many rows, runs of neighbours stand in by their means, which leaves a straight line exact.
_MOST_POINTS = 2_000
_KNOTS = 50


def knots(x: Float[np.ndarray, " n"]) -> Float[np.ndarray, " g"]:
    """Where to evaluate a curve: at each value if they are few, else evenly in both value and rank."""
    values = np.unique(x)
    if len(values) <= 2 * _KNOTS:
        return values
    by_rank = values[np.linspace(0, len(values) - 1, _KNOTS).astype(int)]
    return np.union1d(by_rank, np.linspace(values[0], values[-1], _KNOTS))


def local_linear(
    x: Float[np.ndarray, " n"], y: Float[np.ndarray, "n m"], weights: Float[np.ndarray, " n"], span: float
) -> tuple[Float[np.ndarray, " g"], Float[np.ndarray, "g m"]]:
    """Knots, and each column's smooth at them. A fit uses the nearest `span` of the rows that have weight."""
    at, used = knots(x), np.flatnonzero(weights)
    order = used[np.argsort(x[used])]
    x, y, weights = x[order], y[order], weights[order]
    if len(x) > _MOST_POINTS:
        starts = np.arange(_MOST_POINTS) * len(x) // _MOST_POINTS
        totals = np.add.reduceat(weights, starts)
        x = np.add.reduceat(weights * x, starts) / totals
        y, weights = np.add.reduceat(weights[:, None] * y, starts) / totals[:, None], totals
    offsets = x[None, :] - at[:, None]
    nearest = int(np.clip(span * len(x) + 1e-9, min(3, len(x)), len(x))) - 1
    # The margin gives some weight to neighbours that all tie at the edge of the window.
    reach = np.partition(np.abs(offsets), nearest, axis=1)[:, [nearest]] * (1 + 1e-9) + 1e-100
    offsets = np.clip(offsets / reach, -1, 1)
    kernel = weights[None, :] * (1 - np.abs(offsets) ** 3) ** 3
    kernel /= kernel.sum(axis=1, keepdims=True)
    centre = np.sum(kernel * offsets, axis=1, keepdims=True)
    spread = np.sum(kernel * (offsets - centre) ** 2, axis=1, keepdims=True)
    return at, (kernel * (1 - centre * (offsets - centre) / np.where(spread > 1e-10, spread, np.inf))) @ y
