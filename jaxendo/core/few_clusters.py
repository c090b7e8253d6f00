"""Corrections for few or unequal clusters: CR2 and CR3 residuals, and the degrees of freedom of CR2.

Least squares shrinks cluster g's errors by I - H_g, where H_g = Q_g Q_g' for orthonormal regressors Q. CR2
multiplies the residuals by (I - H_g)^(-1/2) and CR3 by (I - H_g)^-1 (Bell and McCaffrey 2002). Q_gQ_g' and Q_g'Q_g
have the same positive eigenvalues, so the smaller is decomposed, and a large cluster needs no matrix of its size.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxendo.core.arrays import Array, Scalar, each, group_sums, linalg, namespace, repeat
from jaxendo.core.triangular import cholesky, inverse, kept

# Where less than this is left of an error, the fit has taken all of it, and it adds nothing to the covariance.
NO_ROOM = 1e-10


@dataclass(frozen=True)
class ClusterHat:
    """The blocks of a regression's hat matrix that lie within clusters."""

    design: Float[Array, "n p"]
    """Orthonormal under `counts`."""
    counts: Float[Array, " n"]
    codes: Int[Array, " n"]
    slots: int
    """A bound on the codes."""
    largest: int
    """The most rows in one cluster."""

    def inflate(self, columns: Float[Array, "n c"], power: float) -> Float[Array, "n c"]:
        """Each cluster's rows times (I - H_g)^-power, for a power of 1/2 or 1; a pseudo-inverse if singular."""
        xp = namespace(self.design, self.counts, columns)
        root, added = xp.sqrt(self.counts)[:, None], 0.0
        for index, real in self._stacks():
            scale = root[index] * real[:, :, None]
            change = _change(self.design[index] * scale, columns[index] * scale, power) * real[:, :, None]
            added = added + group_sums(change.reshape(index.size, -1), index.ravel(), len(columns))
        return columns + added / xp.where(root > 0, root, 1.0)

    def sums(self, values: Float[Array, "n c"]) -> Float[Array, "g c"]:
        """Over each cluster's rows."""
        return group_sums(values, self.codes, self.slots, self.counts)

    def _stacks(self) -> Iterator[tuple[Int[Array, "g s"], Bool[Array, "g s"]]]:
        """The rows of clusters of similar size side by side, and which of those places are not filler."""
        xp, n = namespace(self.design, self.counts, self.codes), len(self.codes)
        order = xp.argsort(self.codes, stable=True)
        sizes = group_sums(xp.ones(n), self.codes, self.slots).astype(int)
        starts = xp.cumsum(sizes) - sizes
        # Traced shapes cannot depend on the sizes, so there all clusters share one stack.
        classes = [(starts, sizes, self.largest)]
        if xp is np:
            octaves = np.frexp(sizes)[1]
            members = (octaves == octave for octave in np.unique(octaves[sizes > 0]))
            classes = [(starts[at], sizes[at], sizes[at].max()) for at in members]
        for first, size, width in classes:
            place = xp.arange(width)[None, :]
            yield order[xp.minimum(first[:, None] + place, n - 1)], place < size[:, None]


def _change(design: Float[Array, "g s p"], columns: Float[Array, "g s c"], power: float) -> Float[Array, "g s c"]:
    """((I - QQ')^-power - I) times the columns, for each Q of a stack."""
    xp, narrow = namespace(design, columns), design.shape[1] > design.shape[2]
    products = design.mT @ design if narrow else design @ design.mT
    leverage, vectors = np.linalg.eigh(products) if xp is np else each(partial(linalg, "eigh"), products)
    room = xp.maximum(1 - leverage, NO_ROOM)
    # This is (room^-power - 1) / leverage, without the division by a leverage that may be zero.
    gain = xp.where(room > NO_ROOM, 1 / (room if power == 1 else room + xp.sqrt(room)), -1.0)
    vectors, gain = (design @ vectors, gain) if narrow else (vectors, gain * leverage)
    return vectors @ (gain[:, :, None] * (vectors.mT @ columns))


@dataclass(frozen=True)
class Satterthwaite:
    """How well CR2 estimates the covariance of `directions' y`, if errors are independent and of one variance.

    Its estimate for q contrasts is matched in mean and total variance to a Wishart matrix with eta degrees of
    freedom (Pustejovsky and Tipton 2018). For one contrast, that is Satterthwaite's approximation.
    """

    hat: ClusterHat
    directions: Float[Array, "n k"]

    @cached_property
    def each(self) -> Float[Array, " k"]:
        """eta for each direction by itself."""
        xp = namespace(self._inflated)
        return each(lambda column: self._eta(column[:, None]), xp.asarray(self._inflated).T)

    def joint(self, contrasts: Float[Array, "q k"] | None = None) -> Scalar:
        """eta for these combinations of the directions; by default for all of them."""
        return self._eta(self._inflated if contrasts is None else self._inflated @ contrasts.T)

    @cached_property
    def _inflated(self) -> Float[Array, "n k"]:
        return self.hat.inflate(self.directions, 0.5)

    def _eta(self, columns: Float[Array, "n q"]) -> Scalar:
        """With P these columns, clusters g and h have scores of covariance M_gh = [g = h] P_g'P_g - B_g'B_h.

        B_g is Q_g'P_g. Once the M_gg sum to the identity, eta = q (q + 1) / sum(tr(M_gh^2) + tr(M_gh)^2).
        """
        xp, q = namespace(columns), columns.shape[1]
        squares, shared = (
            xp.stack([self.hat.sums(left * columns[:, s, None]) for s in range(q)], axis=2)
            for left in (columns, self.hat.design)
        )
        own = squares - shared.mT @ shared
        root = cholesky(own.sum(axis=0))
        whiten = inverse(root)
        total = _traces(whiten.T @ own @ whiten) + _between(shared @ whiten)
        return xp.where(kept(root).any(), (rank := kept(root).sum()) * (rank + 1) / total, xp.nan)


def _traces(matrices: Float[Array, "g q q"]) -> Scalar:
    """The sum of tr(M^2) + tr(M)^2 over a stack."""
    xp = namespace(matrices)
    return (matrices * matrices.mT).sum() + (xp.trace(matrices, axis1=1, axis2=2) ** 2).sum()


def _between(shared: Float[Array, "g p q"]) -> Scalar:
    """`_traces` of B_g'B_h over all pairs of different clusters, at a cost linear in the clusters.

    The sum over all pairs factors into sums over single clusters, from which the pairs g = h are taken out again.
    A cluster with leverage near one would swamp that difference, so the p largest are paired one by one.
    """
    xp, (_, p, q) = namespace(shared), shared.shape
    ranked = shared[xp.argsort(-(shared**2).sum(axis=(1, 2)))]
    heavy, light = ranked[:p], ranked[p:]
    apart, flat = 1 - xp.eye(len(heavy)), heavy.reshape(len(heavy), -1)

    def add(s: Scalar, total: Scalar) -> Scalar:
        pairs = xp.tensordot(heavy[:, :, s], heavy, (1, 1)) * apart[:, :, None]
        total = total + (pairs * pairs.swapaxes(0, 1)).sum()
        if not len(light):
            return total
        large, small = (xp.tensordot(part[:, :, s], part, (0, 0)) for part in (heavy, light))
        return total + ((2 * large + small) * (small + small.swapaxes(0, 1))).sum()

    return repeat(xp, q, add, ((flat @ flat.T * apart) ** 2).sum() - _traces(light.mT @ light))


def hotelling_reference(eta: Scalar, q: Scalar) -> tuple[Scalar, Scalar]:
    """The factor that makes a Wald F of q restrictions F(q, eta - q + 1), and that denominator, or else NaN."""
    xp = namespace(eta)
    left = xp.where(eta - q + 1 > 0, eta - q + 1, xp.nan)
    return left / eta, left
