"""Absorbed factors as an estimator's option, and the estimator that sweeps them out in every lane."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jaxendo.core.absorb.dummies import Dummies
from jaxendo.core.absorb.levels import levels_of
from jaxendo.core.absorb.links import count_sets
from jaxendo.core.arrays import Array, Scalar, namespace, side_by_side
from jaxendo.core.rebuilt import Rebuilt

# Traced code may take a pass over the rows for each level beside the widest factor's. NumPy's solve never does.
_MOST_TRACED_LEVELS = 512
_ARRAYS = ("absorb", "trends")


class Swept(NamedTuple):
    """What an estimator must know of the dummies that were swept out of its columns."""

    rank: Scalar = 0.0
    leverage: Array = 0.0
    """Of each row; left at zero for an estimator that does not use it."""
    nested: Scalar = 0.0
    """How much of `rank` a clustered covariance does not count, since the clusters contain those levels."""
    crossed: Float[Array, "n r"] | None = None
    """For CR2 and CR3: an orthonormal basis of what the dummies add to those that are nested in the clusters."""


NOTHING_SWEPT = Swept()


def absorbed_arrays(arrays: Mapping[str, Array]) -> dict[str, Array]:
    """Those that `Factors.dummies` reads."""
    return {name: arrays[name] for name in _ARRAYS if name in arrays}


@dataclass(frozen=True)
class Factors:
    """Factors to absorb, the widest first. `slots` bounds the codes of each.

    Among an estimator's arrays, `absorb` has a column of codes for each factor, and `trends` one for each trend.
    """

    slots: tuple[int, ...]
    redundant: int = 0
    """How many of the whole sample's dummies depend on the others."""
    nested: tuple[int, ...] = ()
    """The factors whose levels each lie within one cluster."""
    trends: tuple[int, ...] = ()
    """The factor of each trend."""
    sets: int = 0
    """How many of `redundant` come of the sets into which the first two factors' levels are linked."""

    @property
    def prefers_numpy(self) -> bool:
        """As for an `Estimator` that sweeps them out in every replicate."""
        return sum(self.slots[1:]) > _MOST_TRACED_LEVELS

    def dummies(self, arrays: Mapping[str, Array], mass: Float[Array, " n"]) -> Dummies:
        """The projection on these factors. `mass` is each row's count times its precision weight."""
        codes = arrays["absorb"]
        xp = namespace(codes, mass)
        factors = []
        for j, slots in enumerate(self.slots):
            trends = [xp.asarray(arrays["trends"][:, k]) for k, owner in enumerate(self.trends) if owner == j]
            factors.append(levels_of(xp.asarray(codes[:, j]), slots, trends, xp.asarray(mass)))
        return Dummies(tuple(factors), xp.asarray(mass))

    def swept(self, dummies: Dummies, *, whole: bool = False) -> Swept:
        """The rank of the dummies under their mass, which is the `whole` sample's or a replicate's.

        A replicate counts its own levels, and its own sets of the first two factors. It takes any further
        dependence from the whole sample.
        """
        xp, redundant = namespace(dummies.mass), self.redundant
        columns = [sum((strip.squares > 0).sum() for strip in levels.strips) for levels in dummies.factors]
        if self.sets and not whole:
            codes = xp.column_stack([levels.strips[0].codes for levels in dummies.factors[:2]])
            redundant += count_sets(codes, self.slots, dummies.mass > 0) - self.sets
        rank = 1.0 * sum(columns) - redundant
        counted = 1 + sum(count - 1 for j, count in enumerate(columns) if j not in self.nested)
        return Swept(rank, nested=xp.maximum(rank - counted, 0.0))


@dataclass(frozen=True)
class Absorbing(Rebuilt):
    """An estimator of `y` on `x`, perhaps with instruments `z`, once the factors are swept out."""

    factors: Factors
    needs_leverage: bool
    crossed: tuple[int, ...] = ()
    """For CR2 and CR3, the factors that are not nested in the clusters."""

    def prefers_numpy(self, rows: int) -> bool:
        return self.factors.prefers_numpy

    def rebuild(self, arrays: dict[str, Array], counts: Float[Array, " n"]) -> dict[str, Any]:
        weights = arrays.get("weights", namespace(counts, arrays["y"]).ones_like(counts))
        dummies, k = self.factors.dummies(arrays, counts * weights), arrays["x"].shape[1]
        columns = dummies.sweep(side_by_side(*(arrays[name] for name in ("y", "x", "z") if name in arrays)))
        parts = {"y": columns[:, 0], "x": columns[:, 1 : 1 + k], "z": columns[:, 1 + k :]}
        return self.given(arrays, parts, dummies, self.factors.swept(dummies))

    def given(
        self, arrays: Mapping[str, Array], parts: Mapping[str, Array], dummies: Dummies, swept: Swept
    ) -> dict[str, Any]:
        """The arguments of `inner.prepare`, from those of the arrays that are swept, which are `parts`."""
        xp = namespace(dummies.mass)
        weights = arrays.get("weights", xp.ones_like(dummies.mass))
        if self.needs_leverage:
            swept = swept._replace(leverage=dummies.leverage(weights))
        if self.crossed:
            crossed = dummies.directions(self.crossed) * xp.sqrt(weights)[:, None]
            swept = swept._replace(crossed=crossed[:, crossed.any(axis=0)] if xp is np else crossed)
        kept = {name: parts.get(name, array) for name, array in arrays.items() if name not in _ARRAYS}
        return kept | {"swept": swept}
