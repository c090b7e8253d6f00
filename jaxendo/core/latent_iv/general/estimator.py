"""Latent IV with any number of endogenous regressors, and any absorbed factors."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxendo.core.absorb import Factors
from jaxendo.core.arrays import Array, Scalar, few_at_a_time, namespace, rows_of, side_by_side
from jaxendo.core.basis import Basis, cross_products, factor, orthonormalise
from jaxendo.core.contract import Estimate, Inference, Statistic
from jaxendo.core.latent_iv.choice import CHECKED_AT_ONCE, FIT_TOLERANCE, REPLICATE_TOLERANCE, Choosing
from jaxendo.core.latent_iv.general import search
from jaxendo.core.latent_iv.general.checks import conditional, examine
from jaxendo.core.latent_iv.general.coordinates import Lane
from jaxendo.core.latent_iv.general.effects import effects_of, projected
from jaxendo.core.latent_iv.general.inference import Start, infer, reported
from jaxendo.core.latent_iv.general.jumps import Units
from jaxendo.core.latent_iv.starts import default_starts
from jaxendo.core.triangular import estimable, inverse

# Starts beyond those of one regressor, for each further one.
_MORE_STARTS = 6


class Data(NamedTuple):
    basis: Basis
    """Of W, P, the rest of X, and y, all swept."""
    x: Basis
    """Of X, with the columns that W has first and P next, and of y; as vectors in `basis`."""
    levels: dict[str, Array]
    """The arrays of `Factors`; or `written`, each row's level in that factor."""
    cluster: Int[Array, "n ways"] | None
    counts: Float[Array, " n"]


@dataclass(frozen=True, kw_only=True)
class GeneralLatentIV(Choosing[Data]):
    """`params` are the slopes, and `aux` the rest of `Parameters`, with NaN for groups beyond those chosen."""

    endogenous: tuple[int, ...]
    """Where each column of P stands in X."""
    factors: Factors | None = None
    dummies: tuple[int, ...] = ()
    """Without `factors`, the columns of W that are the dummies of its widest factor."""

    @property
    def suspects(self) -> tuple[int, ...]:
        return self.endogenous

    @property
    def covariates(self) -> int:
        return self.w - (self.factors is None)

    def prefers_numpy(self, rows: int) -> bool:
        return self.factors is not None

    def prepare(
        self,
        counts: Float[Array, " n"],
        y: Float[Array, " n"],
        x: Float[Array, "n k"],
        w: Float[Array, "n w"],
        cluster: Int[Array, "n ways"] | None = None,
        **levels: Array,
    ) -> Data:
        """W has a constant first, unless factors are absorbed."""
        rest = self._order(x.shape[1])[len(self.common) :]
        if self.dummies:
            levels = {"written": (w[:, np.array(self.dummies)] @ np.arange(1, len(self.dummies) + 1)).astype(int)}
        columns = side_by_side(w, x[:, rest], y)
        basis = orthonormalise(
            self.factors.dummies(levels, counts).sweep(columns) if self.factors else columns, counts
        )
        within = basis.root[:, np.array([*(at for _, at in self.common), *range(self.w, len(basis.root))])]
        return Data(basis, orthonormalise(within, namespace(counts).ones(len(within))), levels, cluster, counts)

    def lane(self, data: Data, counts: Float[Array, " n"]) -> Lane:
        xp, scale, weights = namespace(data.basis.root, counts), counts.sum() ** 0.5, counts / counts.sum()
        effects = effects_of(self.factors.dummies(data.levels, counts), weights) if self.factors else None
        columns = data.basis.values.T - projected(effects, weights, data.basis.values.T)
        inner = factor(data.basis, cross_products(columns.T, counts))
        x = inner @ data.x.values
        x_inner, u, shared = factor(data.x, x.T @ x), self.w + len(self.endogenous), len(self.common)
        shared_axes, p_axes, own_axes, resid = xp.split(
            (x @ inverse(x_inner)).T, [shared, shared + len(self.endogenous), len(x_inner) - 1]
        )
        return Lane(
            (inverse(inner) * scale).T @ columns,
            weights,
            (inner @ data.basis.root / scale)[:u, :u],
            shared_axes,
            p_axes,
            own_axes,
            resid[0],
            x_inner @ data.x.root / scale,
            xp.asarray(np.argsort(self._order(len(x_inner) - 1))),
            effects,
        )

    def estimate(self, data: Data, counts: Float[Array, " n"], key: Scalar, start: Any) -> Estimate:
        lane, groups = self.lane(data, counts), self.groups[-1]
        given = rows_of(start.within(lane), None)
        if self.afresh:
            ends = search.by_groups(lane, self.searches, given, key, REPLICATE_TOLERANCE, self._units(data))[groups]
        else:
            ends = search.climb(lane, given, search.NEAR, REPLICATE_TOLERANCE)
        return reported(lane, ends.highest, self.known(data, lane, groups))

    def fits(self, data: Data, counts: Float[Array, " n"], key: Scalar) -> list[Inference]:
        lane, endogenous = self.lane(data, counts), np.array(self.endogenous)
        ends = search.by_groups(lane, self.searches, None, key, FIT_TOLERANCE, self._units(data))
        return [
            infer(lane, counts, data.cluster, ends[m], self.known(data, lane, m), endogenous, self.covariance)
            for m in self.groups
        ]

    def examined(self, data: Data, counts: Float[Array, " n"], fits: list[Inference]) -> list[dict[str, Statistic]]:
        def check(lane: Lane, counts: Array, cluster: Array, start: Start) -> dict[str, Statistic]:
            return examine(self.covariance, lane, counts, cluster, start)

        lane = self.lane(data, counts)
        return [few_at_a_time(check, CHECKED_AT_ONCE, lane, counts, data.cluster, fit.start) for fit in fits]

    def resids_given_p(self, data: Data, counts: Float[Array, " n"], start: Any) -> Float[Array, " n"]:
        given = conditional(self.lane(data, counts), start)
        return given.resids / given.variance**0.5

    def known(self, data: Data, lane: Lane, groups: int) -> Bool[Array, " q"]:
        """Which of the flat `Parameters` this lane's rows identify."""
        xp, w = namespace(lane.root), estimable(lane.root, data.basis.scale[: len(lane.root)])[: self.w]
        slopes, constant = estimable(lane.x_root[:-1, :-1], data.x.scale[:-1]), self.w - self.covariates
        k = len(self.endogenous)
        means, rest = xp.full(k * groups, w[:constant].all()), np.ones(groups + (k + 1) * (k + 4) // 2, bool)
        return xp.concatenate([slopes[lane.places], xp.tile(w[constant:], k), means, rest])

    @property
    def searches(self) -> dict[int, int]:
        more = _MORE_STARTS * (len(self.endogenous) - 1)
        return {m: self.starts or default_starts(m) + more for m in range(2, self.groups[-1] + 1)}

    def _units(self, data: Data) -> Units | None:
        if self.factors:
            return Units(data.levels["absorb"][:, 0], self.factors.slots[0])
        return Units(data.levels["written"], len(self.dummies) + 1) if self.dummies else None

    def _order(self, k: int) -> Int[np.ndarray, " k"]:
        """The columns of X that W has, then P, then the rest."""
        first = [*(j for j, _ in self.common), *self.endogenous]
        return np.array(first + [j for j in range(k) if j not in first])
