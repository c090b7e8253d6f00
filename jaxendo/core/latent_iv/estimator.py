"""Latent IV with one endogenous regressor and no absorbed effects."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from jaxendo.core.arrays import Array, Scalar, each, few_at_a_time, namespace, rows_of, side_by_side
from jaxendo.core.basis import orthonormalise
from jaxendo.core.contract import Estimate, Inference, Statistic
from jaxendo.core.latent_iv import search
from jaxendo.core.latent_iv.checks import examine
from jaxendo.core.latent_iv.choice import CHECKED_AT_ONCE, FIT_TOLERANCE, REPLICATE_TOLERANCE, Choosing
from jaxendo.core.latent_iv.conditional import conditional, turned
from jaxendo.core.latent_iv.coordinates import Data, whiten
from jaxendo.core.latent_iv.inference import infer, reported
from jaxendo.core.latent_iv.objective import Lane
from jaxendo.core.latent_iv.rows import Rows
from jaxendo.core.latent_iv.starts import default_starts


@dataclass(frozen=True, kw_only=True)
class LatentIV(Choosing[Data]):
    """`params` are the slopes, and `aux` the rest of `Parameters`, with NaN for groups beyond those chosen."""

    endogenous: int
    """Where P stands in X."""
    guesses: tuple[tuple[float, ...], ...] = ()
    """The user's own starts, in the search's parameters."""

    @property
    def suspects(self) -> tuple[int, ...]:
        return (self.endogenous,)

    def prepare(
        self,
        counts: Float[Array, " n"],
        y: Float[Array, " n"],
        x: Float[Array, "n k"],
        w: Float[Array, "n w"],
        cluster: Int[Array, "n ways"] | None = None,
    ) -> Data:
        """W has a constant first."""
        place = dict(self.common)
        rest = [j for j in range(x.shape[1]) if j not in place and j != self.endogenous] + [self.endogenous]
        place |= {j: self.w + i for i, j in enumerate(rest)}
        basis = orthonormalise(side_by_side(w, x[:, np.array(rest)], y), counts)
        x_in_basis = basis.root[:, np.array([place[j] for j in range(x.shape[1])])]
        return Data(basis, orthonormalise(x_in_basis, namespace(counts).ones(len(x_in_basis))), cluster, counts)

    def estimate(self, data: Data, counts: Float[Array, " n"], key: Scalar, start: Any) -> Estimate:
        lane, groups = self.lane(data, counts), self.groups[-1]
        starts = self.searches if self.afresh else {groups: 0}
        optima = search.by_groups(lane, starts, start[None], key, REPLICATE_TOLERANCE)[groups]
        return reported(data, lane.whitening, rows_of(optima, search.best(optima.value, optima.status)))

    @property
    def stacks(self) -> bool:
        return not self.afresh

    def estimates(self, data: Data, counts: Float[np.ndarray, "lanes n"], start: Any) -> Estimate:
        whitenings = each(partial(whiten, data, w=self.w), counts)
        optima = search.climb_in_each(
            Lane(Rows.of(data.basis.values.T, counts), whitenings), start, REPLICATE_TOLERANCE
        )
        return each(partial(reported, data), whitenings, optima)

    def fits(self, data: Data, counts: Float[Array, " n"], key: Scalar) -> list[Inference]:
        xp, lane = namespace(data.basis.root, counts), self.lane(data, counts)
        guesses = xp.array(self.guesses).reshape(-1, len(lane.whitening.x_root) + self.w + 2 * self.groups[-1] + 1)
        optima = self.optima(lane, guesses, key)
        return [infer(data, lane, counts, optima[m], self.endogenous, self.covariance) for m in self.groups]

    def examined(self, data: Data, counts: Float[Array, " n"], fits: list[Inference]) -> list[dict[str, Statistic]]:
        sample, check = (self.lane(data, counts), counts, data.cluster), partial(examine, self.covariance)
        return [few_at_a_time(check, CHECKED_AT_ONCE, *sample, fit.start, fit.details.hessian) for fit in fits]

    def resids_given_p(self, data: Data, counts: Float[Array, " n"], start: Any) -> Float[Array, " n"]:
        lane = self.lane(data, counts)
        given = conditional(lane.rows.columns, turned(lane, start)[0])
        return given.resids / given.variance**0.5

    def optima(self, lane: Lane, guesses: Float[Array, "given p"], key: Scalar) -> dict[int, search.Optima]:
        """Where a fit's searches end, for each number of groups."""
        return search.by_groups(lane, self.searches, guesses, key, FIT_TOLERANCE)

    def lane(self, data: Data, counts: Float[Array, " n"]) -> Lane:
        return Lane(Rows.of(data.basis.values.T, counts), whiten(data, counts, self.w))

    @property
    def searches(self) -> dict[int, int]:
        if self.guesses:
            return {self.groups[-1]: 0}
        return {m: self.starts or default_starts(m) for m in range(2, self.groups[-1] + 1)}

    @property
    def all_starts(self) -> int:
        return len(self.guesses) or super().all_starts
