"""JAMS (Liengaard et al. 2025): a copula of its own in each cell, the joint levels of some factors.

In a cell, let Z be the scores of the endogenous and the exogenous regressors among that cell's rows alone, and S
their covariance. The controls are the endogenous columns of Z S^-1, and are zero outside the cell.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxendo.core.arrays import Array, Scalar, each, namespace
from jaxendo.core.basis import Basis, pair_index
from jaxendo.core.contract import Inference, Statistic
from jaxendo.core.copula import checks
from jaxendo.core.copula.controls import joint_moments
from jaxendo.core.copula.estimator import Copula
from jaxendo.core.copula.influence import Stages
from jaxendo.core.copula.ranks import Ranking, ranking
from jaxendo.core.copula.solving import Correction, Data
from jaxendo.core.copula.specification import Checks
from jaxendo.core.copula.stages import scored_stages
from jaxendo.core.triangular import cholesky, inverse, kept


class Celled(NamedTuple):
    values: Float[Array, "s n"]
    ranked: Ranking
    """By cell and then by value, if the scores come from ranks alone; else by value."""
    cell: Int[Array, " n"]


@dataclass(frozen=True)
class Jams(Copula):
    """`roles.ranked` holds every exogenous column that is scored. The controls run by regressor, then by cell."""

    cells: tuple[str, ...] = ("",)
    """Their names."""

    @property
    def control_names(self) -> tuple[str, ...]:
        several = len(self.cells) > 1
        return tuple(f"{name} | {cell}" if several else name for name in self.names for cell in self.cells)

    @property
    def shape_decides(self) -> bool:
        return False

    def tests(
        self, data: Data, counts: Float[Array, " n"], inference: Inference, model: Checks | None = None
    ) -> dict[str, Callable[[], Statistic]]:
        tests, m = super().tests(data, counts, inference, model), len(self.names)
        if len(self.cells) > 1:
            steps, first = np.diff(np.eye(len(self.cells)), axis=0), data.x.shape[1] + m + 1
            equal = partial(checks.all_zero, inference, slice(first, first + len(self.control_names)))
            tests["equal_cells"] = partial(equal, np.kron(np.eye(m), steps))
            tests |= {
                self.test_name("equal_cells", j): partial(equal, np.kron(np.eye(m)[j], steps)) for j in range(m)
            }
        return tests

    def stages(self, data: Data, counts: Float[Array, " n"], found: Correction, jointly: bool) -> Stages:
        members, cell = self._members(data.scored.cell), data.scored.cell
        ranked = found.ranked if self._by_rank else each(partial(_within, cell=cell), found.ranked)
        scores, midway = self._scores(data, counts, np.uint64(0)), self.margins.midway
        return scored_stages(self.method, self.roles, midway, data, counts, scores, ranked, jointly, None, members)

    def _source(
        self, counts: Float[Array, " n"], x: Float[Array, "n k"], basis: Basis, own: dict[str, Array]
    ) -> tuple[Celled, int]:
        values = x.T[np.array(self.roles.endogenous + self.roles.ranked)]
        ranked = each(ranking, values)
        ranked = each(partial(_within, cell=own["cell"]), ranked) if self._by_rank else ranked
        return Celled(values, ranked, own["cell"]), len(self.names) + len(self.control_names)

    def _correct(self, data: Data, counts: Float[Array, " n"], start: Scalar) -> Correction:
        (values, ranked, cell), m, d = data.scored, len(self.names), len(data.basis.root)
        z, members = self._scores(data, counts, start), self._members(cell)
        xp = namespace(z)
        loadings = each(partial(_loadings, m=m), members @ counts, *_cell_moments(z, members, counts))
        valid = xp.isfinite(loadings).all()
        controls = xp.nan_to_num(loadings).transpose(2, 0, 1) @ z * members[None]
        scores = xp.concatenate([z[:m], controls.reshape(len(self.control_names), -1)])
        unit, moments = np.eye(len(data.columns)), joint_moments(data.basis, scores, counts)
        return Correction(values, ranked, scores, moments, unit[:, :0], unit[:, d + m :], valid)

    def _scores(self, data: Data, counts: Float[Array, " n"], key: Scalar) -> Float[Array, "s n"]:
        values, ranked, cell = data.scored
        members = self._members(cell)
        if self._by_rank:
            return self.margins.in_cells(ranked, counts, members @ counts, cell)

        def alone(member: Float[Array, " n"]) -> Float[Array, "s n"]:
            scores = self.margins.scores(values, ranked, self.roles.discrete, counts * member, data.tables, key)
            return namespace(scores).where(member[None, :] > 0, scores, 0.0)

        return each(alone, members + 0 * counts[None, :]).sum(axis=0)

    def _members(self, cell: Int[Array, " n"]) -> Float[Array, "cells n"]:
        return (cell[None, :] == np.arange(len(self.cells))[:, None]) * 1.0

    @property
    def _by_rank(self) -> bool:
        return not (self.margins.smooth or self.roles.discrete)


def _within(ranked: Ranking, cell: Int[Array, " n"]) -> Ranking:
    """The order by cell, and by value within it."""
    return ranking(cell * float(len(cell)) + ranked.first)


def _cell_moments(
    z: Float[Array, "s n"], members: Float[Array, "cells n"], counts: Float[Array, " n"]
) -> tuple[Float[Array, "cells s"], Float[Array, "cells s s"]]:
    """Each cell's sums and cross-products, by way of the smaller of two temporary arrays."""
    s, weighted = len(z), z * counts[None, :]
    sums = (weighted @ members.T).T
    if len(members) < s:
        return sums, (members[:, None, :] * weighted[None]) @ z.T
    left, right = np.triu_indices(s)
    return sums, (weighted[left] * z[right] @ members.T).T[:, pair_index(s)]


def _loadings(size: Scalar, sums: Float[Array, " s"], products: Float[Array, "s s"], m: int) -> Float[Array, "s m"]:
    """The first m columns of S^-1, over the scores that vary in one cell; NaN if the cell is too thin."""
    xp, s = namespace(products), len(sums)
    # The endogenous scores go last, so that one which the others explain is noticed.
    centred = (products - xp.outer(sums, sums) / xp.maximum(size, 1.0))[::-1, ::-1]
    root = cholesky(centred, xp.full(s, 1e-11) * (size + 1))
    back, enough = inverse(root)[::-1], kept(root)[s - m :].all() & (size >= kept(root).sum() + 2)
    return xp.where(enough, back @ back[:m].T * (size - 1), xp.nan)
