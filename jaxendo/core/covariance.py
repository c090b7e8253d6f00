"""Covariances of estimates: classical, heteroskedasticity-consistent, clustered, and from replicates."""

from dataclasses import dataclass

from jaxtyping import Float, Int

from jaxendo.core.arrays import Array, Scalar, group_sums, namespace
from jaxendo.core.basis import cross_products


@dataclass(frozen=True)
class Covariance:
    """Which covariance to compute.

    `slots` bounds the cluster codes, column by column: one column for one-way clustering, and three for
    two-way, the third being the intersection of the first two. It is empty without clusters.
    """

    kind: str = "classical"
    slots: tuple[int, ...] = ()

    @property
    def needs_leverage(self) -> bool:
        return self.kind in ("HC2", "HC3")

    def of_scores(
        self,
        scores: Float[Array, "n k"],
        counts: Float[Array, " n"],
        cluster: Int[Array, "n ways"] | None,
        adjust: bool = True,
    ) -> Float[Array, "k k"]:
        """The covariance of the scores' sum (White 1980; Cameron, Gelbach and Miller 2011).

        With `adjust`, each clustered term carries G / (G - 1), as in Stata and in R's sandwich.
        """
        if cluster is None:
            return cross_products(scores, counts)
        total = 0.0
        for way, sign in enumerate((1, 1, -1)[: len(self.slots)]):
            sums = group_sums(scores * counts[:, None], cluster[:, way], self.slots[way])
            clusters = self._clusters(counts, cluster, way)
            total = total + sign * (clusters / (clusters - 1) if adjust else 1.0) * (sums.T @ sums)
        return total

    def of_regression(
        self,
        directions: Float[Array, "n k"],
        resids: Float[Array, " n"],
        counts: Float[Array, " n"],
        cluster: Int[Array, "n ways"] | None,
        df_resid: Scalar,
        leverage: Float[Array, " n"] | None = None,
    ) -> Float[Array, "k k"]:
        """The covariance of `directions' errors` for orthonormal directions (MacKinnon and White 1985).

        Leverage, which HC2 and HC3 use, is by default the squared length of each row of `directions`.
        """
        xp = namespace(directions, resids, counts)
        n = counts.sum()
        if self.kind == "classical":
            return xp.eye(directions.shape[1]) * (counts @ resids**2 / df_resid)
        if self.needs_leverage:
            room = 1 - (xp.sum(directions**2, axis=1) if leverage is None else leverage)
            # A row with leverage one has no residual, whatever its error: it adds nothing, as under HC0.
            resids = resids / xp.where(room > 1e-10, room, xp.inf) ** (0.5 if self.kind == "HC2" else 1.0)
        correction = (n if cluster is None else n - 1) / df_resid if self.kind == "HC1" else 1.0
        if cluster is None:
            return correction * cross_products(directions, counts * resids**2)
        return correction * self.of_scores(directions * resids[:, None], counts, cluster)

    def df(self, counts: Float[Array, " n"], cluster: Int[Array, "n ways"] | None, df_resid: Scalar) -> Scalar:
        """The degrees of freedom of t statistics: one less than the fewest clusters, if there are any."""
        if cluster is None:
            return df_resid
        xp = namespace(counts, cluster)
        return xp.stack([self._clusters(counts, cluster, way) for way in range(len(self.slots))]).min() - 1

    def _clusters(self, counts: Float[Array, " n"], cluster: Int[Array, "n ways"], way: int) -> Scalar:
        return (group_sums(counts, cluster[:, way], self.slots[way]) > 0).sum() * 1.0


def of_draws(draws: Float[Array, "b p"]) -> Float[Array, "p p"]:
    """The covariance of replicates, each pair of columns over the replicates in which both are finite."""
    xp = namespace(draws)
    finite = xp.isfinite(draws) * 1.0
    values = xp.where(finite > 0, draws, 0.0)
    centred = finite * (values - (values.sum(axis=0) / xp.maximum(finite.sum(axis=0), 1))[None, :])
    pairs, sums = finite.T @ finite, centred.T @ finite
    cov = (centred.T @ centred - sums * sums.T / xp.maximum(pairs, 1)) / xp.maximum(pairs - 1, 1)
    return xp.where(pairs > 1, cov, xp.nan)
