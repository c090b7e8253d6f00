"""The copula correction of a panel with fixed effects (Haschka 2022).

Forward orthogonal deviations remove each unit's effect and leave normal errors independent. With Z the scores of
the transformed regressors and Q the inverse of their correlation matrix, the error given Z has mean
sigma Z Q[:, P] rho, since only P is correlated with it. So the likelihood's maximum is least squares on the
controls Z Q[:, P], and needs no search.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxendo.core.arrays import Array, Scalar, each, namespace, side_by_side
from jaxendo.core.basis import Basis, gram
from jaxendo.core.copula.controls import joint_moments
from jaxendo.core.copula.estimator import Copula
from jaxendo.core.copula.ranks import Ranking, ranking, ranks
from jaxendo.core.copula.solving import Correction, Data
from jaxendo.core.triangular import cholesky, inverse

# Deviations this close, against the column's largest, differ by rounding alone.
_TIED = 1e-11


class Deviations(NamedTuple):
    values: Float[Array, "s n"]
    ranked: Ranking
    used: Float[Array, " n"]
    """Zero in each unit's last row, which has no deviation."""


@dataclass(frozen=True)
class PanelCopula(Copula):
    """A replicate must keep units whole. `roles.ranked` holds every exogenous column."""

    def prepare(
        self,
        counts: Float[Array, " n"],
        y: Float[Array, " n"],
        x: Float[Array, "n k"],
        cluster: Int[Array, "n ways"] | None = None,
        **own: Array,
    ) -> Data:
        columns, used = forward_deviations(side_by_side(x, y), own["unit"], own["period"], (counts > 0) * 1.0)
        return super().prepare(counts * used, columns[:, -1], columns[:, :-1], cluster, used=used)

    def counted(self, data: Data, counts: Float[Array, " n"]) -> Float[Array, " n"]:
        return counts * data.scored.used

    def precision(self, data: Data, found: Correction) -> Float[Array, "m m"]:
        """Q[P, P]."""
        d = len(data.basis.root)
        return found.controls[d : d + len(self.names)]

    def scored_name(self, j: int) -> str:
        return f"the deviation of {self.names[j]}"

    def _source(
        self, counts: Float[Array, " n"], x: Float[Array, "n k"], basis: Basis, own: dict[str, Array]
    ) -> tuple[Deviations, int]:
        values = x.T[np.array(self.roles.endogenous + self.roles.ranked)]
        return Deviations(values, each(ranking, values, _TIED * abs(values).max(axis=1)), own["used"]), len(values)

    def _correct(self, data: Data, counts: Float[Array, " n"], start: Scalar) -> Correction:
        (values, ranked, _), d, m = data.scored, len(data.basis.root), len(self.names)
        scores = self.margins.scores(values, ranked, (), counts, data.tables, start)
        # A unit's last row has no count here, so the products of whole units would not do.
        xp, moments = namespace(scores), joint_moments(data.basis, scores, counts, fixed=gram(data.basis, counts))
        centred = self._centred(data, moments, counts.sum())[d:, d:]
        squares = xp.diagonal(centred)
        scale = xp.where(squares > 1e-11 * counts.sum(), squares, xp.inf) ** -0.5
        # A score that depends on earlier ones has a zero row, and so is left out of the copula.
        back = inverse(cholesky(centred * xp.outer(scale, scale), xp.full(len(scale), 1e-11)))
        controls = xp.pad(back @ back[:m].T, ((d, 0), (0, 0)))
        return Correction(values, ranked, scores, moments, controls[:, :0], controls)

    def _dependence(
        self, data: Data, found: Correction, coefficients: Array, unexplained: Scalar, counts: Float[Array, " n"]
    ) -> tuple[Float[Array, " m"], Scalar]:
        g = coefficients[data.x.shape[1] :]
        sigma = (unexplained + g @ self.precision(data, found) @ g) ** 0.5
        return g / sigma, sigma


def forward_deviations(
    columns: Float[Array, "n d"], unit: Int[Array, " n"], period: Int[Array, " n"], present: Float[Array, " n"]
) -> tuple[Float[Array, "n d"], Float[Array, " n"]]:
    """sqrt(k / (k + 1)) times each value less the mean of its unit's k later ones, and where k is not zero."""
    xp = namespace(columns, unit, present)
    units, in_order = ranking(unit * 1.0), ranking(unit * (period.max() + 1.0) + period)

    def sums(values: Float[Array, " n"]) -> Float[Array, "2 n"]:
        """Over the row's whole unit, and over its later rows."""
        below, upto = ranks(units, values * present)
        return xp.stack([upto - below, upto - ranks(in_order, values * present).upto])

    def deviations(values: Float[Array, " n"], size: Float[Array, " n"], k: Float[Array, " n"]) -> Array:
        # Twice centred, each unit adds nothing to the running sum, which therefore loses no digits.
        for _ in range(2):
            values = values - sums(values)[0] / xp.maximum(size, 1.0)
        return xp.sqrt(k / (k + 1)) * (values - sums(values)[1] / xp.maximum(k, 1.0))

    size, later = sums(xp.ones(len(unit)))
    return each(partial(deviations, size=size, k=later), columns.T).T, (later > 0) * 1.0
