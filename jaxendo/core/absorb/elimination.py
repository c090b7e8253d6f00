"""Exact elimination in a sparse semidefinite matrix, for as long as it keeps the matrix sparse. NumPy only.

Each round eliminates unknowns that have few neighbours and are not neighbours of each other, so a chain of any
length goes in a few dozen rounds (Koutis, Miller and Tolliver 2011). A full sparse factorisation would fill in
without bound where the levels are well connected, which is where iteration is quick.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import linalg, sparse

from jaxendo.core import random
from jaxendo.core.arrays import reciprocal

# The most neighbours that an eliminated unknown may have, and the fewest unknowns that are worth a round.
_NEIGHBOURS, _FEWEST = 6, 16
# Up to this order a dense factorisation is quicker than any round.
SMALL = 400


class Round(NamedTuple):
    """One block of an LDL' factorisation."""

    gone: Int[np.ndarray, " g"]
    rest: Int[np.ndarray, " r"]
    inverse_pivots: Float[np.ndarray, " g"]
    """Zero for an unknown that depends on those before it."""
    multipliers: sparse.csr_array

    def forward(self, right: Float[np.ndarray, "m d"]) -> Float[np.ndarray, "r d"]:
        """The right-hand side of the system that is left."""
        return right[self.rest] - self.multipliers.T @ right[self.gone]

    def back(self, right: Float[np.ndarray, "m d"], rest: Float[np.ndarray, "r d"]) -> Float[np.ndarray, "m d"]:
        """The whole solution, from that of the system that was left."""
        solution = np.empty_like(right)
        solution[self.rest] = rest
        solution[self.gone] = self.inverse_pivots[:, None] * right[self.gone] - self.multipliers @ rest
        return solution


def eliminate(
    matrix: sparse.csr_array, floor: Float[np.ndarray, " m"]
) -> tuple[list[Round], sparse.csr_array, Int[np.ndarray, " left"]]:
    """The rounds, the matrix that they leave, and its unknowns. A pivot no larger than its `floor` is zero."""
    rounds: list[Round] = []
    left = np.arange(len(floor))
    while len(left) > SMALL:
        pivots = matrix.diagonal()
        live = pivots > floor[left]
        chosen = ~live | _apart(matrix, live, len(rounds))
        if chosen.sum() < _FEWEST:
            break
        gone, rest = np.flatnonzero(chosen), np.flatnonzero(~chosen)
        inverse_pivots, links = reciprocal(pivots * live)[gone], matrix[gone][:, rest]
        multipliers = sparse.diags_array(inverse_pivots) @ links
        matrix, left = matrix[rest][:, rest] - links.T @ multipliers, left[rest]
        rounds.append(Round(gone, rest, inverse_pivots, multipliers))
    return rounds, matrix, left


def _apart(matrix: sparse.csr_array, live: Bool[np.ndarray, " m"], key: int) -> Bool[np.ndarray, " m"]:
    """The live unknowns that have few neighbours, and fewer than any of those has."""
    entries, starts = np.diff(matrix.indptr), matrix.indptr[:-1]
    # A level such as a year neighbours nearly all. It goes last, and costs the others nothing until then.
    ordinary = live & (entries < 10 * len(live) ** 0.5)
    neighbours = np.add.reduceat(np.append(ordinary[matrix.indices], 0), starts) - 1
    ties = random.uniform(np.uint64(key), len(live))
    turn = np.where(ordinary & (neighbours <= _NEIGHBOURS), neighbours + ties, np.inf)
    return np.isfinite(turn) & (turn <= np.minimum.reduceat(np.append(turn[matrix.indices], np.inf), starts))


class Pivoted(NamedTuple):
    """The Cholesky factor of a semidefinite matrix over a largest independent set of its columns."""

    root: Float[np.ndarray, "rank rank"]
    kept: Int[np.ndarray, " rank"]
    order: int

    def solve(self, right: Float[np.ndarray, "m d"]) -> Float[np.ndarray, "m d"]:
        """The solution that is zero in the dependent unknowns."""
        solution = np.zeros_like(right)
        solution[self.kept] = linalg.cho_solve((self.root, False), right[self.kept], check_finite=False)
        return solution

    def whitening(self) -> Float[np.ndarray, "m rank"]:
        """V with V' matrix V = I."""
        whitening = np.zeros((self.order, len(self.kept)))
        whitening[self.kept] = linalg.solve_triangular(self.root, np.eye(len(self.kept)))
        return whitening


def pivoted(matrix: sparse.csr_array, floor: Float[np.ndarray, " m"]) -> Pivoted:
    """Factor densely. Pivoting leaves to the last the unknown whose `floor` best allows for rounding."""
    live = np.flatnonzero(matrix.diagonal() > floor)
    if not len(live):
        return Pivoted(np.zeros((0, 0)), live, len(floor))
    scale, dense = np.sqrt(floor[live]), matrix[live][:, live].toarray(order="F")
    dense /= scale
    dense /= scale[:, None]
    root, order, rank, _ = linalg.lapack.dpstrf(dense, tol=1.0, overwrite_a=True)
    kept = order[:rank] - 1
    return Pivoted(np.triu(root[:rank, :rank]) * scale[kept], live[kept], len(floor))
