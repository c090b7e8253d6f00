"""The leverage and the rank of factors' dummies, without a dense matrix of them."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float, Int

from jaxendo.core.triangular import cholesky, inverse, kept

# How many numbers a block of rows may take.
_BLOCK = 2**21


def dummy_leverage(
    factors: Sequence[Int[np.ndarray, " n"]], weights: Float[np.ndarray, " n"]
) -> tuple[Float[np.ndarray, " n"], int]:
    """The diagonal of the weighted projection on all these factors' dummies, and its rank.

    The widest factor is a matter of group means. The others' dummies, less those means, add their own
    leverage (Frisch and Waugh 1933), at a cost of rows times their levels.
    """
    widest, *others = sorted(factors, key=np.max, reverse=True)
    totals = np.bincount(widest, weights)
    leverage, rank = weights / totals[widest], int(np.count_nonzero(totals))
    if not others:
        return leverage, rank

    from scipy import sparse

    rows = np.arange(len(weights))
    dummies = sparse.hstack([sparse.csr_array((np.ones(len(rows)), (rows, codes))) for codes in others]).tocsr()
    means = sparse.csr_array((leverage, (widest, rows))) @ dummies
    raw = (dummies.T @ sparse.diags_array(weights) @ dummies).toarray()
    root = cholesky(raw - (means.T @ sparse.diags_array(totals) @ means).toarray(), 1e-9 * np.diagonal(raw))
    whiten = np.ascontiguousarray(inverse(root)[:, kept(root)])
    for block in np.array_split(np.argsort(widest), min(1 + len(rows) * len(root) // _BLOCK, len(rows))):
        groups = widest[block]
        centred = dummies[block] @ whiten - (means[groups[0] : groups[-1] + 1] @ whiten)[groups - groups[0]]
        leverage[block] += weights[block] * np.einsum("ij,ij->i", centred, centred)
    return leverage, rank + whiten.shape[1]
