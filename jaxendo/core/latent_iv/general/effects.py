"""Linear systems in the effects of K equations and a few other unknowns, without building the dummies.

No row is in two levels of the widest factor, so its unknowns form one small block for each level. They are
eliminated at once, which leaves a dense system in the narrower factors' effects and the other unknowns.
"""

import operator
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np
import scipy
from jaxtyping import Float, Int

from jaxendo.core.absorb import Dummies
from jaxendo.core.arrays import Array, Scalar, group_sums, linalg, namespace, take
from jaxendo.core.triangular import cholesky, kept


class RowMatrix(NamedTuple):
    """A matrix with the same number of entries in each of its n rows."""

    places: Int[Array, "entries n"]
    values: Float[Array, "entries n"]
    transposed: Any
    """As SciPy holds it; None under JAX."""

    @classmethod
    def of(cls, entries: list[tuple[Array, Array]], width: int) -> "RowMatrix":
        xp = namespace(*entries[0])
        places, values = map(xp.stack, zip(*entries, strict=True))
        if xp is not np:
            return cls(places, values, None)
        starts = np.arange(0, places.size + 1, len(places))
        return cls(
            places,
            values,
            scipy.sparse.csc_array((values.T.ravel(), places.T.ravel(), starts), (width, len(starts) - 1)),
        )

    def sums(self, rows: Float[Array, "c n"], width: int) -> Float[Array, "width c"]:
        """The matrix's transpose times these columns."""
        if self.transposed is not None:
            return self.transposed @ rows.T
        entries = zip(self.places, self.values, strict=True)
        return _total(group_sums(rows.T * values[:, None], at, width) for at, values in entries)


class Effects(NamedTuple):
    """The dummies and trends of the widest factor, level by level with r to each, and then those of the others."""

    columns: RowMatrix
    products: RowMatrix
    """Of two columns: those within a level of the widest factor, its own with the others', and the others'."""
    wide_idle: Float[Array, "levels r"]
    narrow_idle: Float[Array, " others"]
    """One for a column that is absent or depends on others. Its effect stays at zero."""

    @property
    def rank(self) -> Scalar:
        return (1 - self.wide_idle).sum() + (1 - self.narrow_idle).sum()


class System(NamedTuple):
    """A symmetric matrix, with its right-hand sides as further columns of `cross` and `dense`."""

    blocks: Float[Array, "levels b b"]
    cross: Float[Array, "levels b columns"]
    dense: Float[Array, "rest columns"]


class Solution(NamedTuple):
    """NaN unless the matrix is positive definite."""

    wide: Float[Array, "levels b c"]
    dense: Float[Array, "rest c"]
    form: Float[Array, " c"]
    """Each right-hand side times its solution."""


def effects_of(dummies: Dummies, weights: Float[Array, " n"]) -> Effects:
    """These dummies, with those set aside that the rows of positive weight do not tell from others."""
    xp, n = namespace(weights), len(weights)
    first, rest = dummies.factors[0].strips, [strip for levels in dummies.factors[1:] for strip in levels.strips]
    idle = xp.stack([strip.squares == 0 for strip in first], axis=1) * 1.0
    *starts, others = np.cumsum([0, *(len(strip.squares) for strip in rest)]).tolist()
    r, ones, links = len(first), xp.ones(n), idle.size * len(first)
    wide = [(strip.codes * r + j, strip.scaled(ones)) for j, strip in enumerate(first)]
    square = links + idle.size * others

    def without(dead: Array) -> Effects:
        places = [strip.codes + start for strip, start in zip(rest, starts, strict=True)]
        narrow = [(at, strip.scaled(1 - take(dead, at))) for at, strip in zip(places, rest, strict=True)]
        products = [(at * r + j, v * u) for at, v in wide for j, (_, u) in enumerate(wide)]
        products += [(links + at * others + to, v * u) for at, v in wide for to, u in narrow]
        products += [(square + at * others + to, v * u) for at, v in narrow for to, u in narrow]
        columns = RowMatrix.of(wide + [(idle.size + at, v) for at, v in narrow], idle.size + others)
        return Effects(columns, RowMatrix.of(products, square + others**2), idle, dead)

    every = without(xp.zeros(others))
    if not rest:
        return every
    gram = bordered(every, weights[None, None], xp.zeros((1, 0, n)), xp.zeros((0, 0)))
    return without(1.0 - kept(cholesky(_eliminated(gram)[2], 1e-14 + 1e-10 * xp.diagonal(gram.dense))))


def bordered(
    effects: Effects | None,
    weights: Float[Array, "K K n"],
    rows: Float[Array, "K raw n"],
    corner: Float[Array, "p columns"],
    times: Float[Array, "raw columns"] | None = None,
) -> System:
    """[[D' weights D, B], [B', corner]], where B is D' rows times. Further columns are right-hand sides."""
    xp, (p, columns), (k, raw, n) = namespace(weights, corner), corner.shape, rows.shape
    if effects is None:
        return System(xp.ones((0, 1, 1)), xp.ones((0, 1, columns)), corner)
    (levels, r), others, wide = effects.wide_idle.shape, len(effects.narrow_idle), effects.wide_idle.size
    border = effects.columns.sums(rows.reshape(k * raw, n), wide + others).reshape((wide + others) * k, raw)
    border = border if times is None else border @ times
    sums = effects.products.sums(weights.reshape(k * k, n), wide * (r + others) + others**2)

    def matrix(start: int, height: int, width: int) -> Array:
        entries = sums[start : start + height * width].reshape(height, width, k, k)
        return entries.swapaxes(1, 2).reshape(height * k, width * k)

    idle = effects.wide_idle.repeat(k, axis=1)[:, None] * np.eye(r * k)[None]
    blocks = matrix(0, wide, r).reshape(idle.shape) + idle
    cross = xp.concatenate([matrix(wide * r, wide, others), border[: wide * k]], axis=1)
    square, side = matrix(wide * (r + others), others, others), border[wide * k :]
    top = xp.concatenate([square + xp.diag(effects.narrow_idle.repeat(k)), side], axis=1)
    dense = xp.concatenate([top, xp.concatenate([side[:, :p].T, corner], axis=1)])
    return System(blocks, cross.reshape(levels, r * k, -1), dense)


def solve(system: System) -> Solution:
    """By the Schur complement of the blocks."""
    size = len(system.dense)
    half, reduced, schur = _eliminated(system)
    dense, right = _definite_solve(schur[:, :size], schur[:, size:]), reduced[:, size:]
    rest = (right - reduced[:, :size] @ dense).reshape(*half.shape[:2], dense.shape[1])
    form = (right**2).sum(axis=0) + (schur[:, size:] * dense).sum(axis=0)
    return Solution(_each_times(half.mT, rest), dense, form)


def on_rows(effects: Effects | None, solution: Solution, equations: int) -> Float[Array, "K c #n"]:
    """What a solution's effects add to each row, in each equation."""
    columns = solution.dense.shape[1]
    if effects is None:
        return namespace(solution.dense).zeros((equations, columns, 1))
    narrow = solution.dense[: len(effects.narrow_idle) * equations]
    found = (
        namespace(narrow).concatenate([solution.wide.reshape(-1, columns), narrow]).reshape(-1, equations * columns)
    )
    entries = zip(effects.columns.places, effects.columns.values, strict=True)
    return _total(take(found, at).T * values[None] for at, values in entries).reshape(equations, columns, -1)


def projected(effects: Effects | None, weights: Float[Array, " n"], columns: Float[Array, "c n"]) -> Array:
    """The least-squares fit of the effects to these columns."""
    xp = namespace(weights, columns)
    if effects is None:
        return xp.zeros((len(columns), 1))
    system = bordered(effects, weights[None, None], (columns * weights[None])[None], xp.zeros((0, len(columns))))
    return on_rows(effects, solve(system), 1)[0]


def _eliminated(system: System) -> tuple[Array, Array, Array]:
    """Each block's inverse Cholesky factor, `cross` times that, and what is left of `dense`."""
    xp, blocks, halves = namespace(system.dense), system.blocks, list[Array]()
    if blocks.shape[1] == 1:
        return _reduced(system, blocks**-0.5)
    # Gram-Schmidt under all the blocks at once.
    for j, axis in enumerate(np.eye(blocks.shape[1])):
        leans = [xp.sum(half * blocks[:, j], axis=1, keepdims=True) for half in halves]
        row = axis[None] - sum(lean * half for lean, half in zip(leans, halves, strict=True))
        halves.append(row / xp.sqrt(blocks[:, j, j, None] - sum(lean**2 for lean in leans)))
    return _reduced(system, xp.stack(halves, axis=1))


def _reduced(system: System, half: Float[Array, "levels b b"]) -> tuple[Array, Array, Array]:
    reduced = _each_times(half, system.cross).reshape(-1, system.cross.shape[2])
    return half, reduced, system.dense - reduced[:, : len(system.dense)].T @ reduced


def _definite_solve(matrix: Float[Array, "d d"], right: Float[Array, "d c"]) -> Float[Array, "d c"]:
    if not len(matrix):
        return right
    if namespace(matrix) is not np:
        return linalg("solve", matrix, right) + 0 * linalg("cholesky", matrix)[-1, -1]
    _, solution, failed = scipy.linalg.lapack.dposv(matrix, right)
    return solution * np.nan if failed else solution


def _each_times(matrices: Float[Array, "levels b b"], rows: Float[Array, "levels b c"]) -> Array:
    return _total(matrices[:, :, j, None] * rows[:, None, j] for j in range(rows.shape[1]))


_total = partial(reduce, operator.add)
