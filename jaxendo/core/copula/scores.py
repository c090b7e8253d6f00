"""Normal scores P* = ppf(F(P)), for each estimate of F."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxendo.core import random
from jaxendo.core.arrays import (
    Array,
    Scalar,
    as_index,
    each,
    namespace,
    rows_of,
    running_sum,
    shortcut,
    special,
    take,
)
from jaxendo.core.copula.kernel import kernel_cdf
from jaxendo.core.copula.plugin import dummy_cdf, plugin_cdf
from jaxendo.core.copula.ranks import Ranking, Ranks, by_row, ranks, tally
from jaxendo.core.normal import normal_density, normal_quantile

# From so many rows, the table of scores outgrows the cache.
_LONG = 2**15


class Tables(NamedTuple):
    """Functions of a rank, computed once for every replicate whose counts add up to the sample's `total`.

    Those of a bootstrap of rows do. A bootstrap of clusters and the jackknife evaluate the functions afresh.
    """

    total: Scalar
    scores: Float[Array, " steps"] | None
    densities: Float[Array, " ranks"] | None


@dataclass(frozen=True)
class Margins:
    """How columns become normal scores."""

    cdf: str | None = "ecdf"
    """None when no column is continuous."""
    ties: str = "max"
    discrete: str | None = None
    """`expected` or `draw`; None when no column is discrete."""

    @property
    def smooth(self) -> bool:
        """Whether F comes from a kernel, and not from ranks."""
        return self.cdf in ("kernel", "plugin")

    @property
    def midway(self) -> bool:
        """Whether F counts half of a value's own rows, and not all."""
        return self.smooth or self.ties == "average"

    def tabulate(self, counts: Float[Array, " n"]) -> Tables:
        """The tables of a sample with these counts."""
        xp, n, rows = namespace(counts), counts.sum(), len(counts)
        steps = xp.arange(self._steps * rows + 1.0) / self._steps
        return Tables(
            n,
            None if self.cdf is None or self.smooth else self._score(steps, n),
            _density(xp.arange(rows + 1.0), n) if self.discrete == "expected" else None,
        )

    def scores(
        self,
        values: Float[Array, "m n"],
        ranked: Ranking,
        discrete: tuple[int, ...],
        counts: Float[Array, " n"],
        tables: Tables,
        key: Scalar,
    ) -> Float[Array, "m n"]:
        """The scores of m columns, of which those at the positions `discrete` are discrete."""
        if not discrete:
            return self._continuous(values, ranked, counts, tables)
        stepped, smooth = np.array(discrete), np.setdiff1d(np.arange(len(values)), discrete)
        found = self._discrete(rows_of(ranked, stepped), counts, tables, key)
        if not len(smooth):
            return found
        others = self._continuous(values[smooth], rows_of(ranked, smooth), counts, tables)
        return namespace(found).concatenate([found, others])[np.argsort([*stepped, *smooth])]

    def in_cells(
        self, ranked: Ranking, counts: Float[Array, " n"], sizes: Float[Array, " cells"], cell: Int[Array, " n"]
    ) -> Float[Array, "m n"]:
        """The scores from ranks within cells of these sizes, of columns sorted by cell and then by value."""
        xp, rows, tallied = namespace(sizes), len(counts), each(partial(tally, counts=counts), ranked)
        n, before = xp.maximum(sizes, 1.0), running_sum(sizes) - sizes

        def by_rank() -> Float[Array, "m n"]:
            found = Ranks(*(end - take(before, cell)[None, :] for end in each(by_row, ranked, tallied)))
            return self._score(self._rank(found, take(n, cell)[None, :]), take(n, cell)[None, :])

        def by_place() -> Float[Array, " places"]:
            places = xp.arange(rows + 1.0)
            owner = (before[1:, None] < places[None, :]).sum(axis=0)
            return self._score(places - take(before, owner), take(n, owner))

        if self.ties == "average":
            return by_rank()
        # All columns have the same scores, each in its own order. In one branch, XLA would make them for each.
        fits = sizes.sum() <= rows
        table = shortcut(fits, by_place, lambda: xp.zeros(rows + 1))
        return shortcut(fits, lambda: take(table, each(by_row, ranked, tallied).upto.astype(np.int32)), by_rank)

    def of_dummies(self, ones: Float[Array, " b"], n: Scalar) -> Float[Array, "2 b"]:
        """The scores at zero and at one of dummies that are one in so many of n rows."""
        xp = namespace(ones)
        found = Ranks(xp.stack([0 * ones, n - ones]), xp.stack([n - ones, n + 0 * ones]))
        if self.cdf == "plugin":
            return normal_quantile(dummy_cdf(ones, n))
        if self.cdf != "kernel":
            return self._score(self._rank(found, n), n)
        # The bandwidth is below the gap between the two values, so each sees half of its own rows.
        return normal_quantile(xp.clip((found.below + found.upto) / 2, 0.5, n - 0.5) / n)

    def _continuous(
        self, values: Float[Array, "m n"], ranked: Ranking, counts: Float[Array, " n"], tables: Tables
    ) -> Float[Array, "m n"]:
        if self.smooth:
            cdf = kernel_cdf if self.cdf == "kernel" else plugin_cdf
            return normal_quantile(each(partial(cdf, counts=counts), values, ranked))
        n = counts.sum()

        def scored(rank: Callable[[], Array]) -> Array:
            # Called inside each branch, `rank` is fused with the look-up, and XLA writes no array between them.
            return shortcut(
                n == tables.total,
                lambda: take(tables.scores, as_index(2 * rank() if self.ties == "average" else rank())),
                lambda: self._score(rank() * 1.0, n),
            )

        if self.ties == "max" and len(counts) >= _LONG:
            # In the sort order, the table is read from one end to the other.
            upto = each(running_sum, take(as_index(counts), ranked.order))
            return each(take, scored(lambda: upto), ranked.last)
        tallied = each(partial(tally, counts=counts), ranked)
        return scored(lambda: self._rank(each(by_row, ranked, tallied), n))

    def _discrete(
        self, ranked: Ranking, counts: Float[Array, " n"], tables: Tables, key: Scalar
    ) -> Float[Array, "m n"]:
        """The mean of ppf(U), or a draw of it, for U uniform over the step that F takes at each value."""
        xp, n = namespace(counts), counts.sum()
        below, upto = each(partial(ranks, counts=counts), ranked)
        width = xp.maximum(upto - below, 1.0)
        if self.discrete == "expected":
            ends = xp.stack([below, upto])
            lower, upper = shortcut(
                n == tables.total, lambda: take(tables.densities, ends.astype(np.int32)), lambda: _density(ends, n)
            )
            return (lower - upper) * n / width
        # A row keeps its number in every replicate. A fresh one, shared by its copies, would count twice.
        drawn = xp.stack([random.uniform(random.split(key, j), len(counts)) for j in range(len(below))])
        return normal_quantile(xp.clip((below + drawn * width) / n, 1e-16, 1 - 1e-16))

    def _rank(self, found: Ranks, n: Scalar) -> Array:
        if self.ties == "max":
            return found.upto
        average = (found.below + found.upto + 1) / 2
        return namespace(average).where(found.upto == n, n, average) if self.cdf == "ecdf" else average

    def _score(self, rank: Array, n: Scalar) -> Array:
        xp = namespace(rank, n)
        # A row of count zero can have rank zero. Its score is never used, but must be finite.
        rank = xp.clip(rank, 1.0, n)
        if self.cdf == "rescaled":
            return normal_quantile(rank / (n + 1))
        if self.cdf == "adjusted":  # Liengaard et al. 2025
            return normal_quantile(0.5 / n + (n - 1) * rank / n**2)
        return normal_quantile(xp.where(rank < n, rank / n, n / (n + 1)))

    @property
    def _steps(self) -> int:
        return 2 if self.ties == "average" else 1


def _density(rank: Array, n: Scalar) -> Array:
    """pdf(ppf(rank / n))."""
    xp = namespace(rank, n)
    return normal_density(special(rank).ndtri(xp.minimum(rank / n, 1.0)))
