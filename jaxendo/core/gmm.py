"""The generalised method of moments for any smooth moment conditions of a row (Hansen 1982).

With g(b) the mean of the rows' moments and S(b) their covariance about zero, each estimate minimises g' W g:

    first step     W is the identity, or the user's own
    two-step       W is the inverse of S at the first step's estimate
    CUE            W is the inverse of S(b) itself (Hansen, Heaton and Yaron 1996), searched from two steps

With G the Jacobian of g, the covariance is (G'WG)^-1 G'W S W G (G'WG)^-1, and Hansen's J is n g'Wg. A weight is
held as a root U with W = U U'. Newton's method searches in coordinates in which U'G is orthonormal.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Bool, Float

from jaxendo.core.arrays import Array, Scalar
from jaxendo.core.basis import orthonormalise, triangle_of
from jaxendo.core.columns import Data, OfRows
from jaxendo.core.contract import OPERAND, Estimate, Inference, Statistic, Status
from jaxendo.core.covariance import Covariance
from jaxendo.core.newton import autodiff, maximise
from jaxendo.core.triangular import cholesky, estimable, inverse, kept

# Coordinates from a distant start are poor, so the first step is searched this many times, each in fresh ones.
_ROUNDS = 3


class Point(NamedTuple):
    """Where a search ended, and under what weight."""

    theta: Float[Array, " p"]
    root: Float[Array, "l l"]
    status: Scalar


class Details(NamedTuple):
    j: Statistic
    rank: Scalar
    """How many moments do not depend on the others."""
    unidentified: Bool[Array, " p"]


@dataclass(frozen=True)
class Moments(OfRows):
    """Two-step GMM, or if the weight is `updated`, the CUE."""

    moments: Callable[[Array, tuple[Scalar, ...]], Array]
    """Of the parameters and a row. It must be hashable."""
    start: tuple[float, ...] = field(metadata=OPERAND)
    first_root: tuple[tuple[float, ...], ...]
    covariance: Covariance
    updated: bool

    @property
    def exact(self) -> bool:
        """With as many moments as parameters, the weight does not matter and there is one step."""
        return len(self.first_root) == len(self.start)

    def estimate(self, data: Data, counts: Float[Array, " n"], key: Scalar, start: Point) -> Estimate:
        end = self._update(data, counts, start) if self._updates else self._steps(data, counts, start, 1)[1]
        return Estimate(end.theta, jnp.zeros(0), end.status)

    def infer(self, data: Data, counts: Float[Array, " n"], key: Scalar) -> Inference:
        theta, n = jnp.asarray(self.start), counts.sum()
        start, end = self._steps(data, counts, Point(theta, self._first_root(data, counts, theta), 0), _ROUNDS)
        if self._updates:
            start = end = self._update(data, counts, end)
        rows = self.by_row(end.theta, data.columns, counts) @ end.root
        jacobian = end.root.T @ jax.jacfwd(partial(self._mean, data, counts))(end.theta)
        triangle = triangle_of(jacobian)
        bread = inverse(triangle)
        influence = rows @ (jacobian @ bread) @ bread.T / n
        unidentified = ~estimable(triangle, jnp.linalg.norm(jacobian, axis=0)) & jnp.isfinite(jacobian).all()
        status = jnp.where(unidentified.any(), int(Status.SINGULAR), end.status)
        rank, cov = end.root.any(axis=0).sum(), self.covariance.of_scores(influence, counts, data.cluster)
        j = jnp.where((rank > len(theta)) & (status == Status.OK), jnp.sum((counts @ rows) ** 2) / n, jnp.nan)
        return Inference(
            Estimate(end.theta, jnp.zeros(0), status),
            jnp.where(status == Status.OK, cov, jnp.nan),
            self.covariance.df(counts, data.cluster, jnp.inf),
            start,
            Details(Statistic(j, rank - len(theta)), rank, unidentified),
        )

    def tests(
        self, data: Data, counts: Float[Array, " n"], inference: Inference
    ) -> dict[str, Callable[[], Statistic]]:
        return {"hansen_j": partial(Statistic, *inference.details.j)}

    def by_row(
        self, theta: Float[Array, " p"], columns: tuple[Array, ...], counts: Float[Array, " n"]
    ) -> Float[Array, "n l"]:
        """Each row's moments. A row that is not in the sample may have none at `theta`."""
        return jnp.where(counts[:, None] > 0, jax.vmap(lambda row: self.moments(theta, row))(columns), 0.0)

    @property
    def _updates(self) -> bool:
        return self.updated and not self.exact

    def _mean(self, data: Data, counts: Float[Array, " n"], theta: Float[Array, " p"]) -> Float[Array, " l"]:
        return counts @ self.by_row(theta, data.columns, counts) / counts.sum()

    def _spread(self, data: Data, counts: Float[Array, " n"], rows: Float[Array, "n l"]) -> Float[Array, "l l"]:
        """S. A cluster that was drawn twice is two clusters, and not one of twice the size."""
        times = counts if data.cluster is None else jnp.sqrt(counts)
        return self.covariance.of_scores(rows, times, data.cluster, adjust=False) / counts.sum()

    def _first_root(self, data: Data, counts: Float[Array, " n"], theta: Float[Array, " p"]) -> Float[Array, "l l"]:
        """Where the weight does not matter, or only starts the search, each moment is in units of its own size."""
        if not (self.exact or self.updated):
            return jnp.asarray(self.first_root)
        squares = counts @ self.by_row(theta, data.columns, counts) ** 2 / counts.sum()
        return jnp.diag(jnp.where(squares > 0, squares, 1.0) ** -0.5)

    def _steps(self, data: Data, counts: Float[Array, " n"], start: Point, rounds: int) -> tuple[Point, Point]:
        """The first step's estimate and the last. One loop runs both, so that the search compiles once."""

        def step(last: Point, second: Scalar) -> tuple[Point, Point]:
            rows = self.by_row(last.theta, data.columns, counts)
            size = jnp.sqrt(counts @ jnp.mean((rows @ last.root) ** 2, axis=1) / counts.sum())
            root = last.root / jnp.where(size > 0, size, 1.0)
            if not self.exact:
                root = jnp.where(second, inverse(cholesky(self._spread(data, counts, rows))), root)
            found = self._search(
                data, counts, last.theta, root, lambda theta: self._mean(data, counts, theta) @ root
            )
            # A first step that is only a start need not be an optimum.
            failed = second & (last.status == Status.NOT_CONVERGED) & (not self.updated)
            found = found._replace(status=jnp.where(failed, last.status, found.status).astype(jnp.int32))
            return found, found

        stages = jnp.arange(rounds + (not self.exact)) >= rounds
        end, every = jax.lax.scan(step, start._replace(status=jnp.int32(0)), stages)
        return jax.tree.map(lambda leaf: leaf[rounds - 1], every), end

    def _update(self, data: Data, counts: Float[Array, " n"], start: Point) -> Point:
        """The CUE. Under the start's weight S is near the identity, which keeps its digits."""

        def whitened(theta: Array) -> tuple[Array, Array]:
            rows = self.by_row(theta, data.columns, counts) @ start.root
            turn = inverse(cholesky(self._spread(data, counts, rows)))
            return counts @ rows @ turn / counts.sum(), turn

        found = self._search(data, counts, start.theta, start.root, lambda theta: whitened(theta)[0])
        turn = whitened(found.theta)[1]
        lost = kept(turn).sum() < start.root.any(axis=0).sum()
        return Point(found.theta, start.root @ turn, jnp.where(lost, int(Status.SINGULAR), found.status))

    def _search(
        self,
        data: Data,
        counts: Float[Array, " n"],
        theta: Float[Array, " p"],
        root: Float[Array, "l l"],
        gaps: Callable[[Array], Array],
    ) -> Point:
        """Minimise the sum of the squared `gaps`, which near `theta` are the mean moments times `root`."""
        jacobian = root.T @ jax.jacfwd(partial(self._mean, data, counts))(theta)
        axes = inverse(orthonormalise(jacobian, jnp.ones(len(jacobian))).root)
        optimum = maximise(partial(autodiff, lambda z: -jnp.sum(gaps(theta + axes @ z) ** 2) / 2), 0 * theta)
        # With as many moments as parameters, a minimum above zero solves nothing.
        unsolved = self.exact & (optimum.value < -1e-12) & (optimum.status == Status.OK)
        return Point(
            theta + axes @ optimum.theta, root, jnp.where(unsolved, int(Status.NOT_CONVERGED), optimum.status)
        )
