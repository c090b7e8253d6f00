"""The equations of the narrower factors once the widest is eliminated, as sparse matrices. NumPy only."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Float
from scipy import sparse

from jaxendo.core.absorb.elimination import SMALL, Pivoted, Round, eliminate, pivoted
from jaxendo.core.absorb.iteration import conjugate_gradients
from jaxendo.core.absorb.levels import Strip
from jaxendo.core.arrays import reciprocal

# The most entries of a sparse matrix that is formed, the largest order of a dense one, and a block of rows' size.
_MOST_ENTRIES, _MOST_DENSE, _BLOCK = 20_000_000, 4000, 2**21
# Well-connected levels are solved within the first of these steps; after the second a dense factor is cheaper.
_TRIAL_STEPS, _PATIENT_STEPS = 25, 500


@dataclass(frozen=True)
class _Matrix:
    """The semidefinite matrix `gram - cross' cross`, which need not be formed."""

    gram: sparse.csr_array
    cross: sparse.csr_array
    sizes: Float[np.ndarray, " m"]
    """Each unknown's weighted number of rows."""
    floor: Float[np.ndarray, " m"]
    """What rounding can leave of a pivot that is zero."""

    def times(self, x: Float[np.ndarray, "m d"]) -> Float[np.ndarray, "m d"]:
        return self.gram @ x - self.cross.T @ (self.cross @ x) if self.cross.nnz else self.gram @ x

    def formed(self) -> sparse.csr_array:
        return self.gram - self.cross.T @ self.cross

    @cached_property
    def diagonal(self) -> Float[np.ndarray, " m"]:
        diagonal = self.gram.diagonal() - np.bincount(self.cross.indices, self.cross.data**2, len(self.sizes))
        return diagonal * (diagonal > self.floor)

    @cached_property
    def dense(self) -> Pivoted:
        return pivoted(self.formed(), self.floor)

    def iterated(self, right: np.ndarray, enough: np.ndarray, steps: int | None) -> Float[np.ndarray, "m d"]:
        return conjugate_gradients(self.times, right, self.diagonal, self.sizes, enough, steps)

    def solve(self, right: Float[np.ndarray, "m d"], enough: Float[np.ndarray, " d"]) -> Float[np.ndarray, "m d"]:
        if len(right) > _MOST_DENSE:
            return self.iterated(right, enough, None)
        if len(right) > SMALL and np.isfinite(found := self.iterated(right, enough, _PATIENT_STEPS)).all():
            return found
        return self.dense.solve(right)

    def rank(self) -> int | None:
        order = len(self.sizes)
        if order > SMALL and (rank := self._probed_rank(4)) is not None:
            return rank
        return len(self.dense.kept) if order <= _MOST_DENSE else self._probed_rank(32)

    def _probed_rank(self, probes: int) -> int | None:
        """What a solve does not recover of random vectors spans the null space, if they outnumber its dimension."""
        live = self.diagonal > 0
        known = np.random.default_rng(0).normal(size=(len(live), probes)) * live[:, None]
        lost = known - self.iterated(self.times(known), np.full(probes, 1e-24 * self.sizes.sum()), _PATIENT_STEPS)
        if not np.isfinite(lost).all():
            return None
        nullity = int((np.linalg.svd(lost, compute_uv=False) > 1e-4).sum())
        return int(live.sum()) - nullity if nullity < probes else None


class Schur:
    """D2' W M1 D2, where D1 is the strips `first`, which are orthogonal, and D2 the strips of the other factors."""

    def __init__(
        self, first: Sequence[Strip], others: Sequence[Sequence[Strip]], mass: Float[np.ndarray, " n"]
    ) -> None:
        self._first, self._others, self._mass = first, [strip for strips in others for strip in strips], mass
        self._lengths = np.sqrt(reciprocal(np.concatenate([strip.squares for strip in first])))
        sizes = np.concatenate([strip.squares for strip in self._others])
        cross = _products(first, self._others, mass)
        cross.data *= np.repeat(self._lengths, np.diff(cross.indptr))
        gram = (
            sparse.diags_array(sizes).tocsr() if len(others) == 1 else _products(self._others, self._others, mass)
        )
        self._whole = _Matrix(gram, cross, sizes, 1e-14 * mass.sum() + 1e-10 * sizes)
        self._entries = float(np.square(np.diff(cross.indptr), dtype=float).sum())
        # With few movers the matrix costs less to form than a trial of iteration, which would fail anyway.
        self._worth_a_trial = self._entries > 4 * len(mass) + SMALL**2

    def solve(self, right: Float[np.ndarray, "m d"], enough: Float[np.ndarray, " d"]) -> Float[np.ndarray, "m d"]:
        """A solution, to the accuracy that `enough` has in `conjugate_gradients`; NaN if none is found."""
        if self._worth_a_trial and np.isfinite(found := self._whole.iterated(right, enough, _TRIAL_STEPS)).all():
            return found
        (rounds, core), rights = self._reduced, [right]
        for one in rounds:
            rights.append(one.forward(rights[-1]))
        solution = core.solve(rights.pop(), enough)
        for one in reversed(rounds):
            solution = one.back(rights.pop(), solution)
        return solution

    def rank(self) -> int | None:
        """None if the part that cannot be eliminated is large, and is far from full rank or badly connected."""
        rounds, core = self._reduced
        rank = core.rank()
        return None if rank is None else rank + sum(int((one.inverse_pivots > 0).sum()) for one in rounds)

    def row_forms(self) -> Float[np.ndarray, " n"]:
        """The diagonal of M1 D2 (D2' W M1 D2)^- D2' M1', at a cost of the rows times the matrix's order."""
        whitening, n = self._whole.dense.whitening(), len(self._mass)
        first, others = _rows(self._first) @ sparse.diags_array(self._lengths), _rows(self._others)
        forms = np.zeros(n)
        for block in np.array_split(np.argsort(self._first[0].codes), min(1 + n * len(whitening) // _BLOCK, n)):
            used = np.unique(first[block].indices)
            rows = others[block] @ whitening - first[block][:, used] @ (self._whole.cross[used] @ whitening)
            forms[block] = np.einsum("ij,ij->i", rows, rows)
        return forms

    @cached_property
    def _reduced(self) -> tuple[list[Round], _Matrix]:
        whole = self._whole
        if min(self._entries, len(whole.sizes) ** 2) > _MOST_ENTRIES:
            return [], whole
        rounds, core, left = eliminate(whole.formed(), whole.floor)
        return rounds, _Matrix(core, sparse.csr_array((0, len(left))), whole.sizes[left], whole.floor[left])


def _products(left: Sequence[Strip], right: Sequence[Strip], mass: Float[np.ndarray, " n"]) -> sparse.csr_array:
    """The weighted cross-products of two sets of strips."""

    def block(a: Strip, b: Strip) -> sparse.csr_array:
        if a is b:
            return sparse.diags_array(a.squares).tocsr()
        places = a.codes.astype(np.int32), b.codes.astype(np.int32)
        return sparse.csr_array((a.scaled(b.scaled(mass)), places), (len(a.squares), len(b.squares)))

    blocks = [[block(a, b) for b in right] for a in left]
    return blocks[0][0] if len(left) == len(right) == 1 else sparse.block_array(blocks, format="csr")


def _rows(strips: Sequence[Strip]) -> sparse.csr_array:
    """The strips side by side."""
    n = len(strips[0].codes)
    blocks = [
        sparse.csr_array((one.scaled(np.ones(n)), one.codes, np.arange(n + 1)), (n, len(one.squares)))
        for one in strips
    ]
    return sparse.hstack(blocks, format="csr")
