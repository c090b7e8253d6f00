"""The jackknife IV estimator, and the Stein-like combination of least squares with it or with 2SLS.

Neither has a covariance of its own: standard errors come from a bootstrap.
"""

from dataclasses import dataclass
from typing import Any

from jaxtyping import Float

from jaxendo.core import random
from jaxendo.core.arrays import Array, Scalar, namespace, repeat, sum_of_blocks, take
from jaxendo.core.basis import gram, row_forms, rows_at
from jaxendo.core.contract import Estimate, Inference
from jaxendo.core.iv.base import IV, Details
from jaxendo.core.iv.system import Data, System
from jaxendo.core.triangular import inverse

# The resamples from which the weight against JIVE is estimated.
_RESAMPLES = 200
_BLOCK_ROWS = 2**11


def jackknifed(system: System) -> Float[Array, " k"]:
    """JIVE1 of Angrist, Imbens and Krueger (1999): each row's instrument is its first-stage fit without it.

    That fit is P - V / (1 - h), for first-stage residuals V and leverage h, so nothing is refitted. A batch
    takes its sums from the basis's products, and without those a replicate makes one pass in blocks of rows.
    """
    xp, basis, back = namespace(system.root), system.data.basis, inverse(system.inner)
    n, m = len(system.counts), system.m
    instruments, absorbed = back[:, : system.excluded.stop], xp.broadcast_to(system.data.swept.leverage, n)
    resids = back[:, system.excluded.stop :] @ system.whitened[-m - 1 :, :-1]
    columns = back[:, system.excluded.start :] @ system.whitened

    def inflated(counts: Array, leverage: Array) -> Array:
        # A row of leverage one has no residual to inflate.
        return counts / xp.where(1 - leverage > 1e-9, 1 - leverage, xp.inf)

    def block(at: Array, counts: Array) -> tuple[Array]:
        rows = xp.hstack([resids, columns, instruments]).T @ rows_at(basis, at).T
        weights = inflated(counts, take(absorbed, at) + (rows[2 * m + 1 :] ** 2).sum(axis=0))
        return ((rows[:m] * weights[None, :]) @ rows[m : 2 * m + 1].T,)

    if basis.products is None or basis.products.by_row is None:
        (moments,) = sum_of_blocks(block, xp.arange(n), system.counts, _BLOCK_ROWS)
    else:
        leverage = absorbed + row_forms(basis.products.by_row, instruments @ instruments.T)
        moments = resids.T @ gram(basis, inflated(system.counts, leverage)) @ columns
    return system.solve(xp.eye(m, m + 1) - moments)


def own_instruments(system: System) -> Scalar:
    """How many rows get a leverage of one from the excluded instruments, so that JIVE cannot leave them out."""
    before, after = (
        system.leverage(system.axes(slice(0, part.stop))) for part in (system.exogenous, system.excluded)
    )
    return system.counts @ ((before < 1 - 1e-9) & (after >= 1 - 1e-9))


@dataclass(frozen=True)
class JIVE(IV):
    """The jackknife instrumental-variable estimator."""

    def estimate(self, data: Data, counts: Float[Array, " n"], key: Scalar, start: Any) -> Estimate:
        system = self._system(data, counts)
        return self._answer(system, jackknifed(system))

    def infer(self, data: Data, counts: Float[Array, " n"], key: Scalar) -> Inference:
        system = self._system(data, counts)
        return _without_cov(self, system, self._answer(system, jackknifed(system)))


@dataclass(frozen=True)
class Stein(IV):
    """alpha OLS + (1 - alpha) 2SLS, with the alpha of least estimated squared error (Judge and Mittelhammer 2004).

    alpha = tr(V2 - C) / tr(V1 + dd' - 2C + V2), for the two estimators' covariances V1 and V2, their
    cross-covariance C and their difference d. It begins `aux`.
    """

    def estimate(self, data: Data, counts: Float[Array, " n"], key: Scalar, start: Any) -> Estimate:
        return self._combined(self._system(data, counts), start)

    def infer(self, data: Data, counts: Float[Array, " n"], key: Scalar) -> Inference:
        system = self._system(data, counts)
        return _without_cov(self, system, self._combined(system, None))

    def _combined(self, system: System, start: Any) -> Estimate:
        ols, two_stage = system.solve(system.moments(0.0)), system.solve(system.moments(1.0))
        # C equals V1, since the two fits' residuals have the cross-product of least squares' with themselves.
        v1 = system.variance(ols) * (system.bread(0.0) ** 2).sum()
        excess = system.variance(two_stage) * (system.bread(1.0) ** 2).sum() - v1
        return self._weighted(system, ols, two_stage, excess, excess)

    def _weighted(self, system: System, ols: Array, reference: Array, excess: Scalar, noise: Scalar) -> Estimate:
        """`excess` is tr(V2 - C), and `noise` is tr(V1 - 2C + V2), the variance of d."""
        total = noise + ((ols - reference) ** 2).sum()
        alpha = excess / namespace(total).where(total > 0, total, 1.0)
        return self._answer(system, alpha * ols + (1 - alpha) * reference, alpha)


@dataclass(frozen=True)
class SteinJIVE(Stein):
    """The same combination with JIVE, the traces coming from resamples of the whole sample.

    A replicate takes those two traces as known and has its own d, instead of nesting a bootstrap.
    """

    def infer(self, data: Data, counts: Float[Array, " n"], key: Scalar) -> Inference:
        system, traces = self._system(data, counts), self._traces(data, counts, key)
        return _without_cov(self, system, self._combined(system, traces))._replace(start=traces)

    def _combined(self, system: System, start: Any) -> Estimate:
        return self._weighted(system, system.solve(system.moments(0.0)), jackknifed(system), *start)

    def _traces(self, data: Data, counts: Float[Array, " n"], key: Scalar) -> tuple[Scalar, Scalar]:
        xp = namespace(data.basis.root, counts, key)
        unit = xp.arange(len(counts)) if data.cluster is None else data.cluster[:, 0]
        units = xp.max(xp.where(counts > 0, unit, 0)) + 1
        real = 1.0 * (xp.arange(len(counts)) < units)

        def both(counts: Array) -> tuple[Array, Scalar]:
            system = self._system(data, counts)
            return xp.stack([system.solve(system.moments(0.0)), jackknifed(system)]), system.identified

        centre, _ = both(counts)

        def add(i: Scalar, sums: Any) -> Any:
            times = random.times_drawn(random.integers(random.split(key, i), len(real), units), real)
            fits, identified = both(counts * times[unit])
            gaps = xp.where(identified, fits - centre, 0.0)
            return sums[0] + identified, sums[1] + gaps, sums[2] + gaps @ gaps.T

        count, total, products = repeat(xp, _RESAMPLES, add, (xp.zeros(()), 0 * centre, xp.zeros((2, 2))))
        (v1, c), (_, v2) = (products - total @ total.T / count) / (count - 1)
        return v2 - c, v1 - 2 * c + v2


def _without_cov(estimator: IV, system: System, estimate: Estimate) -> Inference:
    xp, k = namespace(system.root), len(estimate.params)
    details = Details(system, system.resids(system.solve(system.moments(1.0))))
    return estimator.inference_of(estimate, xp.full((k, k), xp.nan), details)
