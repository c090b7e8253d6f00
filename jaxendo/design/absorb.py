"""The option `absorb`: factors that are swept out of a linear model instead of being coded as dummies."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from jaxendo.core.absorb import Absorbing, Dummies, Factors
from jaxendo.core.absorb.links import linked_sets
from jaxendo.core.arrays import bucket, side_by_side
from jaxendo.core.contract import Estimator
from jaxendo.core.rebuilt import innermost, innermost_arrays
from jaxendo.design.factors import Factor
from jaxendo.design.frames import check_magnitude, numbers
from jaxendo.design.matrix import INTERCEPT, Matrix, Vector
from jaxendo.design.problem import Problem
from jaxendo.design.rows import Grouping, Rows
from jaxendo.design.terms import Term
from jaxendo.errors import JaxendoError, listed, warn

# Exact leverage takes memory in the square of the narrower factors' levels.
MOST_LEVELS = 3_000
# The most numbers in the dummies that CR2 and CR3 write out.
MOST_CROSSED = 50_000_000


@dataclass(frozen=True)
class Trend:
    """A column in which each level of an absorbed factor has a slope of its own."""

    factor: int
    name: str
    values: Float[np.ndarray, " n"]


@dataclass(frozen=True)
class Absorbed:
    """The absorbed factors over a fit's rows, the widest first."""

    groupings: tuple[Grouping, ...]
    codes: Int[np.ndarray, "n f"]
    weights: Float[np.ndarray, " n"]
    trends: tuple[Trend, ...] = ()
    nested: tuple[int, ...] = ()
    """The factors whose levels each lie within one cluster."""
    order: tuple[int, ...] = ()
    """The factors in the order in which the user named them."""

    @property
    def arrays(self) -> dict[str, np.ndarray]:
        """What they add to a problem's arrays."""
        trends = {"trends": side_by_side(*(trend.values for trend in self.trends))} if self.trends else {}
        return {"absorb": self.codes, **trends}

    @cached_property
    def dummies(self) -> Dummies:
        """The projection on them, under the fit's weights."""
        return self._shapes.dummies(self.arrays, self.weights)

    @cached_property
    def factors(self) -> Factors:
        """As an estimator's option."""
        sets = np.zeros((len(self.groupings),) * 2, dtype=int)
        for i, j in combinations(range(len(sets)), 2):
            sets[i, j] = linked_sets(self.codes[:, i], self.codes[:, j])[0]
        redundant = self._redundant(int(sets.max(axis=0).sum()))
        return replace(self._shapes, redundant=redundant, nested=self.nested, sets=int(sets[0, 1:2].sum()))

    @property
    def rank(self) -> int:
        """How many independent dummies and trends they stand for."""
        return int(self.factors.swept(self.dummies, whole=True).rank)

    @property
    def described(self) -> str:
        return ", ".join(f"{self._name(j)} ({len(one.levels):,})" for j, one in enumerate(self.groupings))

    @property
    def names(self) -> tuple[str, ...]:
        """Of the factors in the user's order, and then of their trends, as in `g[t]`."""
        factors = [self.groupings[j].name for j in self.order or range(len(self.groupings))]
        return (*factors, *(f"{self.groupings[trend.factor].name}[{trend.name}]" for trend in self.trends))

    @property
    def identity(self) -> list[bytes]:
        """Equal for the same factors and trends, in whatever order they were named."""
        trends = [self.codes[:, trend.factor].tobytes() + trend.values.tobytes() for trend in self.trends]
        return sorted([*(codes.tobytes() for codes in self.codes.T), *trends])

    def trends_of(self, j: int) -> list[Trend]:
        """Those of factor j."""
        return [trend for trend in self.trends if trend.factor == j]

    def sweep(self, columns: Float[np.ndarray, "n d"]) -> Float[np.ndarray, "n d"]:
        """What the factors leave of these columns."""
        swept = self.dummies.sweep(columns) if columns.size else columns
        if np.isnan(swept).any():
            raise JaxendoError(
                f"Sweeping out {self.described} did not converge: too few rows link their levels. Absorb fewer "
                "factors."
            )
        return swept

    def within(self, matrix: Matrix, endogenous: Collection[Term] = ()) -> Matrix:
        """The swept matrix, without the intercept or any other column that the factors explain."""
        matrix = matrix.take([j for j, name in enumerate(matrix.names) if name != INTERCEPT])
        swept = replace(matrix, values=self.sweep(matrix.values))
        varies = np.asarray(swept.values.any(axis=0))
        why = f"collinear with the absorbed {listed(map(self._name, range(len(self.groupings))))}"
        if suspects := [matrix.names[j] for j in matrix.positions(endogenous) if not varies[j]]:
            raise JaxendoError(f"The endogenous regressor {listed(suspects)} is {why}, so it is not identified.")
        if lost := [name for name, kept in zip(matrix.names, varies, strict=True) if not kept]:
            warn(f"Dropped {listed(lost, 50)}: {why}.")
        return swept.take(np.flatnonzero(varies))

    def outcome(self, y: Vector) -> Vector:
        """The swept outcome, of which the factors must leave something to explain."""
        if not (swept := self.sweep(y.values[:, None])[:, 0]).any():
            raise JaxendoError(f"The outcome {y.name} is explained exactly by the absorbed {self.described}.")
        return replace(y, values=swept)

    def around(self, estimator: Estimator, needs_leverage: bool, needs_hat: bool = False) -> Absorbing:
        """The estimator with these factors swept out first."""
        if needs_leverage:
            self.check_leverage("HC2, HC3 and JIVE need leverage", "Choose another cov or method, or absorb fewer.")
        return Absorbing(estimator, self.factors, needs_leverage, self._crossed() if needs_hat else ())

    def _crossed(self) -> tuple[int, ...]:
        """The factors that are not nested in the clusters. CR2 and CR3 write out their dummies."""
        crossed = tuple(j for j in range(len(self.groupings)) if j not in self.factors.nested)
        levels = sum(map(self._width, crossed))
        if levels > (most := min(MOST_LEVELS, MOST_CROSSED // len(self.codes))):
            raise JaxendoError(
                f"CR2 and CR3 need the dummies of {listed(map(self._name, crossed))}, whose {levels:,} levels are "
                f"not nested in the clusters, and the limit for this many rows is {most:,}. Leave cov out."
            )
        return crossed

    def check_leverage(self, need: str, advice: str) -> None:
        """Refuse factors whose leverage would take too much memory."""
        levels = sum(map(self._width, range(1, len(self.groupings))))
        if levels > MOST_LEVELS:
            raise JaxendoError(
                f"{need}, but the absorbed factors have {levels:,} levels beside those of the widest, and the "
                f"limit is {MOST_LEVELS:,}. {advice}"
            )

    @property
    def _shapes(self) -> Factors:
        slots = tuple(bucket(len(grouping.levels)) for grouping in self.groupings)
        return Factors(slots, trends=tuple(trend.factor for trend in self.trends))

    def _width(self, j: int) -> int:
        """How many dummies and trends factor j stands for."""
        return len(self.groupings[j].levels) * (1 + len(self.trends_of(j)))

    def _name(self, j: int) -> str:
        trends = ", ".join(trend.name for trend in self.trends_of(j))
        return self.groupings[j].name + f"[{trends}]" * bool(trends)

    def _redundant(self, least: int) -> int:
        """How many dummies depend on the others, given how many do so within pairs of factors."""
        if len(self.groupings) <= (1 if self.trends else 2):
            return least
        # Weights do not change the rank, and would blur it.
        ones = np.ones(len(self.codes))
        plain = self.dummies if (self.weights == 1).all() else self._shapes.dummies(self.arrays, ones)
        if (rank := plain.rank()) is not None:
            return int(self._shapes.swept(plain).rank) - rank
        warn(
            "The absorbed factors have too many levels to find their exact rank. The rank is bounded from pairs "
            "of factors instead, so standard errors may be slightly too large."
        )
        return least


@dataclass(frozen=True)
class LinearProblem(Problem):
    """Least squares or instrumental variables."""

    absorbed: Absorbed | None = None
    instruments: tuple[str, ...] = ()
    """The excluded ones, any that are built coming last."""
    swept: Mapping[str, np.ndarray] | None = field(default=None, repr=False)
    """`y`, `x` and any `z` as they were swept in order to check them, so that the fit need not sweep again."""

    @cached_property
    def inner_sample(self) -> dict[str, Any]:
        """The whole sample as the innermost estimator sees it: instruments built, and factors swept out."""
        if self.absorbed and self.swept and isinstance(self.estimator, Absorbing):
            dummies, factors = self.absorbed.dummies, self.estimator.factors
            return self.estimator.given(self.sample, self.swept, dummies, factors.swept(dummies, whole=True))
        return innermost_arrays(self.estimator, self.sample, np.ones(len(self.rows)))

    def whole(self) -> tuple[Estimator, Mapping[str, np.ndarray]]:
        return (innermost(self.estimator), self.inner_sample) if self.absorbed else super().whole()


def choose_absorbed(factors: Sequence[Factor], rows: Rows) -> Absorbed | None:
    """These factors over these rows; None if there are none."""
    if not factors:
        return None
    found = [rows.grouping(factor.labels, factor.option) for factor in factors]
    widest = sorted(range(len(found)), key=lambda j: -len(found[j].levels) * (1 + len(factors[j].trends)))
    groupings = tuple(found[j] for j in widest)
    return Absorbed(
        groupings,
        np.array([grouping.codes for grouping in groupings]).T,
        np.ones(len(rows)) if rows.weights is None else rows.weights,
        tuple(_trend(at, name, rows) for at, j in enumerate(widest) for name in factors[j].trends),
        tuple(j for j, one in enumerate(groupings) if any(way.contains(one) for way in rows.clusters)),
        tuple(map(widest.index, range(len(found)))),
    )


def unswept(swept: Matrix, matrix: Matrix) -> Matrix:
    """The columns of `matrix` that are left in its swept and checked form."""
    return matrix.take([matrix.names.index(name) for name in swept.names])


def _trend(factor: int, name: str, rows: Rows) -> Trend:
    values = numbers(rows.column(name), name)
    check_magnitude(name, np.abs(values).max())
    return Trend(factor, name, values)
