"""Reduce the rows to what the likelihood and the estimators need of each group.

An inner group is a group of level two, and an outer group one of level three. Each inner group's rows are split
once into their projection on its random-effect columns, which takes a row for each random effect, and the rest.
The rest has the same covariance whatever the variance components, so only its cross-products matter.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxendo.core.arrays import Array, Scalar, group_sums, namespace, side_by_side
from jaxendo.core.basis import Basis, gram, orthonormalise
from jaxendo.core.triangular import inverse

# Columns have length one, so a pivot below this is what rounding leaves of a cross-product.
_ROUNDING = 1e-12
# A random-effect column has mean square one. With less than this left of it, it is constant in a group.
_CONSTANT = 1e-18


@dataclass(frozen=True)
class Level:
    """`slots` bounds the group codes; `blocks` has the size of each set of correlated random effects."""

    slots: int
    blocks: tuple[int, ...]

    @cached_property
    def entries(self) -> tuple[np.ndarray, np.ndarray]:
        """The rows and columns of the free entries of the covariance's lower triangle, column by column."""
        block = np.repeat(np.arange(len(self.blocks)), self.blocks)
        columns, rows = np.nonzero(np.triu(block[:, None] == block))
        return rows, columns


class Groups(NamedTuple):
    """Each group's statistics. Their columns are the outer random effects, the regressors and the outcome."""

    effects: Float[Array, "g q q"]
    """The R of each inner group's random-effect columns."""
    between: Float[Array, "g q w"]
    """The other columns along its Q."""
    sizes: Float[Array, " g"]
    parent: Int[Array, " g"] | None
    """Each inner group's outer group; None with two levels."""
    outer_within: Float[Array, "s r w"] | None
    """Each outer group's random-effect columns times all columns, with the inner projections taken out."""
    root: Float[Array, "d d"]
    """The regressors and the outcome are their orthonormal versions, used here, times this triangle."""
    to_terms: Float[Array, "k k"]
    """The inverse of its regressors' part, which turns their coefficients into the original regressors'."""
    floor: Float[Array, " d"]
    """The pivot at or below which a regressor is dependent, and then zero for the outcome."""
    effect_roots: tuple[Array, ...]
    """The same as `root` for each level's random-effect columns, which are scaled to mean square one."""


class Data(NamedTuple):
    """What all replicates of a sample share."""

    groups: Groups
    within: Basis
    """The rows with the inner projections taken out."""
    codes: Int[Array, "n levels"]


class Summary(NamedTuple):
    """All that the likelihood needs of a sample or a replicate."""

    groups: Groups
    within: Float[Array, "d d"]
    times: tuple[Array, ...]
    """For each level, how often each group is in the sample."""

    @property
    def rows(self) -> Scalar:
        """The number of rows."""
        return self.times[0] @ self.groups.sizes


def reduce_rows(
    columns: Float[Array, "n d"],
    effects: Sequence[Sequence[Array]],
    codes: Int[Array, "n levels"],
    counts: Float[Array, " n"],
    levels: Sequence[Level],
) -> Data:
    """Reduce the regressors and the outcome. `effects` holds each level's blocks of columns, innermost first."""
    xp = namespace(columns, counts, *effects[0])
    counts = xp.asarray(counts)
    present, q, d = xp.where(counts > 0, 1.0, 0.0), sum(levels[0].blocks), columns.shape[1]
    basis = orthonormalise(columns, counts)
    scaled, effect_roots = zip(*(_standardised(blocks, counts) for blocks in effects), strict=True)
    sizes = group_sums(present, codes[:, 0], levels[0].slots)
    along, rest = _project(side_by_side(*scaled, basis.values).T * present[None, :], q, codes[:, 0], sizes)
    parent = outer_within = None
    if len(levels) == 2:
        # An inner group's rows share one outer code, so their mean is that code.
        parent = xp.round(group_sums(present * codes[:, 1], codes[:, 0], len(sizes)) / xp.maximum(sizes, 1))
        sums = [group_sums((rest * column[None, :]).T, codes[:, 1], levels[1].slots) for column in rest[:-d]]
        parent, outer_within = parent.astype(np.int32), xp.stack(sums, axis=1)
    floor = xp.append(xp.maximum(basis.floor[:-1], _ROUNDING), 0.0)
    groups = Groups(
        effects=along[..., :q],
        between=along[..., q:],
        sizes=sizes,
        parent=parent,
        outer_within=outer_within,
        root=basis.root,
        to_terms=inverse(basis.root[:-1, :-1]),
        floor=floor,
        effect_roots=effect_roots,
    )
    return Data(groups, basis._replace(values=rest[-d:].T), codes)


def summarise(data: Data, counts: Float[Array, " n"]) -> Summary:
    """The summary under counts that are the same for all the rows of a top-level group."""
    xp, groups = namespace(data.within.values, counts), data.groups
    rows = group_sums(counts, data.codes[:, 0], len(groups.sizes))
    times = [rows / xp.maximum(groups.sizes, 1)]
    if groups.outer_within is not None:
        rows, sizes = group_sums(side_by_side(rows, groups.sizes), groups.parent, len(groups.outer_within)).T
        times.append(rows / xp.maximum(sizes, 1))
    return Summary(groups, gram(data.within, counts), tuple(times))


def _standardised(blocks: Sequence[Array], counts: Float[Array, " n"]) -> tuple[Array, Array]:
    """Uncorrelated columns of mean square one within each block, which leaves the model as it is."""
    xp = namespace(counts, *blocks)
    bases, length = [orthonormalise(block, counts) for block in blocks], xp.sqrt(counts.sum())
    root = xp.block([[a.root if a is b else xp.zeros((len(a.root), len(b.root))) for b in bases] for a in bases])
    return side_by_side(*(basis.values for basis in bases)) * length, root / length


def _project(
    columns: Float[Array, "all n"], q: int, codes: Int[Array, " n"], sizes: Float[Array, " g"]
) -> tuple[Float[Array, "g q all"], Float[Array, "w n"]]:
    """Modified Gram-Schmidt on the first q columns in every group at once: the R, and what is left of the rest."""
    xp, along = namespace(columns, codes), []
    for j in range(q):
        sums = group_sums((columns * columns[:1]).T, codes, len(sizes))
        square = xp.where(sums[:, :1] > _CONSTANT * sizes[:, None], sums[:, :1], xp.inf)
        along.append(xp.pad(sums / xp.sqrt(square), ((0, 0), (j, 0))))
        columns = columns[1:] - columns[:1] * xp.take((sums[:, 1:] / square).T, codes, axis=1)
    return xp.stack(along, axis=1), columns
