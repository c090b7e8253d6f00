"""One factor's dummies and trends, as columns that are orthogonal to each other."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxendo.core.arrays import Array, group_sums, namespace, reciprocal, take
from jaxendo.core.basis import dependence_floor


class Strip(NamedTuple):
    """A column for each level of a factor, which holds `values` on that level's rows and zero elsewhere."""

    codes: Int[Array, " n"]
    values: Float[Array, " n"] | None
    """None for ones, as in dummies."""
    squares: Float[Array, " slots"]
    """Each column's weighted sum of squares; zero for a level that is absent, or whose trend does not vary."""

    def scaled(self, rows: Float[Array, " n"]) -> Float[Array, " n"]:
        """These numbers times `values`."""
        return rows if self.values is None else rows * self.values

    def sums(self, columns: Float[Array, "n d"], mass: Float[Array, " n"]) -> Float[Array, "slots d"]:
        """D'W columns."""
        return group_sums(columns, self.codes, len(self.squares), self.scaled(mass))

    def means(self, columns: Float[Array, "n d"], mass: Float[Array, " n"]) -> Float[Array, "slots d"]:
        """The coefficients of these columns on the strip alone."""
        return self.sums(columns, mass) * reciprocal(self.squares)[:, None]

    def spread(self, effects: Float[Array, "slots d"]) -> Float[Array, "n d"]:
        """D effects."""
        on_numpy = namespace(effects, self.codes) is np
        # NumPy sums a column at a time, so each should be contiguous.
        rows = effects.T.take(self.codes, axis=1).T if on_numpy else take(effects, self.codes)
        return rows if self.values is None else rows * self.values[:, None]


class Levels(NamedTuple):
    """A factor's dummies, and then its trends, each made orthogonal to those before it within every level."""

    strips: tuple[Strip, ...]
    leans: tuple[tuple[Array, ...], ...]
    """For each trend as it was given, its coefficient in each level on the strips up to its own."""

    def as_given(self, effects: Sequence[Float[Array, " slots"]]) -> list[Float[Array, " slots"]]:
        """Coefficients of the strips as each level's intercept and its slopes in the trends as given."""
        found = list(effects)
        for k in range(len(self.leans), 0, -1):
            *earlier, own = self.leans[k - 1]
            found[k] = found[k] * reciprocal(own)
            found[:k] = [effect - lean * found[k] for effect, lean in zip(found, earlier, strict=False)]
        return found


def levels_of(
    codes: Int[Array, " n"], slots: int, trends: Sequence[Float[Array, " n"]], mass: Float[Array, " n"]
) -> Levels:
    """Gram-Schmidt within each level. A trend is given a mean square of one there, as the dummy has."""
    xp = namespace(codes, mass, *trends)
    codes = codes.astype(np.intp) if xp is np else codes
    sizes = group_sums(mass, codes, slots)
    strips, leans = [Strip(codes, None, sizes)], []

    def squares_of(column: Array) -> Array:
        return group_sums(mass * column[:, 0] ** 2, codes, slots)

    for trend in trends:
        left, lean = trend[:, None], [xp.zeros(slots) for _ in strips]
        spread = squares_of(left - strips[0].spread(strips[0].means(left, mass)))
        floor = dependence_floor(spread, squares_of(left))
        # The second pass removes what rounding left in the first, as of a year and its square.
        for k, strip in [*enumerate(strips)] * 2:
            means = strip.means(left, mass)
            left, lean[k] = left - strip.spread(means), lean[k] + means[:, 0]
        squares = squares_of(left)
        scale = xp.sqrt(xp.where(squares > floor, squares, 0.0) * reciprocal(sizes))
        strips.append(Strip(codes, left[:, 0] * take(reciprocal(scale), codes), sizes * (scale > 0)))
        leans.append((*lean, scale))
    return Levels(tuple(strips), tuple(leans))
