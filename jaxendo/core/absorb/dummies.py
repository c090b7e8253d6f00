"""The weighted projection on several factors' dummies and trends."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float

from jaxendo.core.absorb.iteration import conjugate_gradients
from jaxendo.core.absorb.levels import Levels, Strip
from jaxendo.core.arrays import Array, namespace, reciprocal, side_by_side, take
from jaxendo.core.basis import dependence_floor
from jaxendo.core.triangular import cholesky, inverse

if TYPE_CHECKING:
    from jaxendo.core.absorb.schur import Schur

# What a solve may leave of the narrower factors, as a share of a column's length.
_TOLERANCE = 1e-11
# How many numbers NumPy sweeps at once.
_BLOCK = 2**23


@dataclass(frozen=True, eq=False)
class Dummies:
    """Factors, the widest first, under one weighting of the rows. On NumPy it keeps its factorisation."""

    factors: tuple[Levels, ...]
    mass: Float[Array, " n"]
    """Each row's count times its precision weight."""

    def sweep(self, columns: Float[Array, "n d"]) -> Float[Array, "n d"]:
        """Each column's residuals: exactly zero if the factors explain it, and NaN if they were not found."""
        xp, mass, (n, d) = namespace(columns, self.mass), self.mass, columns.shape
        if xp is np and d > (width := max(_BLOCK // n, 1)):
            return side_by_side(*(self.sweep(columns[:, j : j + width]) for j in range(0, d, width)))
        # Dividing last would let XLA round a large mean differently in each loop that subtracts it.
        means = mass / mass.sum() @ columns
        centred = (np.asfortranarray(columns) if xp is np else columns) - means[None, :]
        spread = self._squares(centred)
        floor = dependence_floor(spread, spread + mass.sum() * means**2)
        # What centring leaves of a constant is rounding error, on which an iteration need not converge.
        centred *= (spread > floor)[None, :]
        swept, _ = self._solve(centred, spread)
        swept *= ~(self._squares(swept) <= floor)[None, :]
        return swept

    def effects(self, column: Float[Array, " n"]) -> list[list[Float[Array, " _"]]]:
        """Each factor's intercepts and then its slopes, which fit this column. Only their sum is unique."""
        mean = self.mass @ column / self.mass.sum()
        centred = (column - mean)[:, None]
        _, others = self._solve(centred, self._squares(centred))
        rest = column[:, None] - _spread(self._others, others)
        found = (part[:, 0] for part in [*(strip.means(rest, self.mass) for strip in self._first), *others])
        return [levels.as_given(list(islice(found, len(levels.strips)))) for levels in self.factors]

    def leverage(self, weights: Float[Array, " n"]) -> Float[Array, " n"]:
        """The leverage that the dummies give to one copy of each row, which has this precision weight."""
        forms = sum(one.scaled(one.scaled(take(reciprocal(one.squares), one.codes))) for one in self._first)
        if not self._others:
            return weights * forms
        if namespace(self.mass, forms) is np:
            return weights * (forms + self._schur.row_forms())
        return weights * (forms + (self.directions(range(1, len(self.factors))) ** 2).sum(axis=1))

    def directions(self, which: Collection[int]) -> Float[Array, "n m"]:
        """Dense columns that span what these factors add to the others: orthonormal under the mass, or zero."""
        strips = [strip for j in which for strip in self.factors[j].strips]
        if not strips:
            return namespace(self.mass).zeros((len(self.mass), 0))
        dense = side_by_side(*(_dense(strip) for strip in strips))
        rest = tuple(levels for j, levels in enumerate(self.factors) if j not in which)
        net = Dummies(rest, self.mass).sweep(dense) if rest else dense
        return net @ inverse(cholesky(net.T @ (net * self.mass[:, None]), 1e-9 * self._squares(dense)))

    def rank(self) -> int | None:
        """The rank of all the dummies and trends, on NumPy; None if it is too costly to find."""
        others = self._schur.rank() if self._others else 0
        return None if others is None else int(others + sum((one.squares > 0).sum() for one in self._first))

    @property
    def _first(self) -> tuple[Strip, ...]:
        return self.factors[0].strips

    @property
    def _others(self) -> list[Strip]:
        return [strip for levels in self.factors[1:] for strip in levels.strips]

    @cached_property
    def _schur(self) -> "Schur":
        # One factor needs no sparse matrices, which are slow to import.
        from jaxendo.core.absorb.schur import Schur

        return Schur(self._first, [levels.strips for levels in self.factors[1:]], self.mass)

    def _solve(
        self, columns: Float[Array, "n d"], spread: Float[Array, " d"]
    ) -> tuple[Float[Array, "n d"], list[Array]]:
        """The residuals of columns with these sums of squares, and the effects of each strip of `_others`."""
        xp, others, within = namespace(columns, self.mass), self._others, self._within(columns)
        if not others:
            return within, []
        cuts = np.cumsum([len(strip.squares) for strip in others])[:-1]
        # The second term is what rounding leaves of the first factor, which no step can remove.
        enough = _TOLERANCE**2 * self._squares(within) + 1e-28 * spread

        def sums(rows: Array) -> Array:
            return xp.concatenate([strip.sums(rows, self.mass) for strip in others])

        def fitted(effects: Array) -> Array:
            return self._within(_spread(others, xp.split(effects, cuts)))

        if xp is np:
            effects = self._schur.solve(sums(within), enough)
        else:
            sizes = xp.concatenate([strip.squares for strip in others])
            effects = conjugate_gradients(lambda x: sums(fitted(x)), sums(within), sizes, sizes, enough)
        within -= fitted(effects)
        return within, xp.split(effects, cuts)

    def _within(self, columns: Float[Array, "n d"]) -> Float[Array, "n d"]:
        return columns - _spread(self._first, [strip.means(columns, self.mass) for strip in self._first])

    def _squares(self, columns: Float[Array, "n d"]) -> Float[Array, " d"]:
        return self.mass @ columns**2


def _spread(strips: Sequence[Strip], effects: Sequence[Array]) -> Array:
    """Each row's sum of these strips' effects."""
    parts = (strip.spread(effect) for strip, effect in zip(strips, effects, strict=True))
    return sum(parts, next(parts, 0.0))


def _dense(strip: Strip) -> Float[Array, "n slots"]:
    xp = namespace(strip.squares, strip.codes)
    # Traced code must keep the spare slots, since its shapes are fixed.
    levels = np.flatnonzero(strip.squares) if xp is np else xp.arange(len(strip.squares))
    return (strip.codes[:, None] == levels[None, :]) * strip.scaled(xp.ones(len(strip.codes)))[:, None]
