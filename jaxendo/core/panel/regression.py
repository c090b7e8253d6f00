"""Least squares, 2SLS and GMM on a stack, with their covariances and Wald tests."""

from typing import NamedTuple

from jaxtyping import Bool, Float

from jaxendo.core.arrays import Array, Scalar, namespace
from jaxendo.core.contract import Statistic
from jaxendo.core.panel.qr import QR, decompose
from jaxendo.core.panel.stack import Stack
from jaxendo.core.triangular import cholesky, inverse, kept, quadratic_form


class Regression(NamedTuple):
    """The regression of `y` on `x`, which are columns of the stack or combinations of them."""

    stack: Stack
    x: Float[Array, "r k"]
    y: Float[Array, " r"]
    qr: QR
    """Of the regressors, as the instruments predict them."""
    span: QR
    """Of the instruments, which under least squares are the regressors."""

    @property
    def loadings(self) -> Float[Array, "r k"]:
        """The coefficients are `loadings' y`."""
        return self.qr.directions @ self.qr.inverse.T

    @property
    def coefficients(self) -> Float[Array, " k"]:
        """Zero for a dependent regressor."""
        return self.qr.inverse @ (self.y @ self.qr.directions)

    @property
    def known(self) -> Bool[Array, " k"]:
        """Which coefficients are identified: their regressor is kept, and no dependent one leans on it."""
        size = namespace(self.x).linalg.norm(self.x, axis=0)
        return self.qr.kept & ~(abs(self.qr.null) * size[:, None] > 1e-6 * size[None, :]).any(axis=1)

    @property
    def resids(self) -> Float[Array, " r"]:
        return self.y - self.x @ self.coefficients

    @property
    def rank(self) -> Scalar:
        return self.qr.kept.sum()

    @property
    def df(self) -> Scalar:
        """The residuals' degrees of freedom; NaN if there are none."""
        df = self.stack.rows - self.stack.absorbed - self.rank
        return namespace(df).where(df > 0, df, namespace(df).nan)

    @property
    def variance(self) -> Scalar:
        """Of the transformed residuals."""
        return self.resids @ self.resids / self.df

    def spherical(self) -> Float[Array, "r r"]:
        """The stacked error's covariance if the transformed errors are independent and alike."""
        return self.variance * namespace(self.y).eye(len(self.y))

    def scores(self, directions: Float[Array, "r c"]) -> Float[Array, "n c"]:
        """Each row's share of `directions' error`, with Stata's factor (n - 1) / (n - k) on their variance."""
        stack = self.stack
        # Group effects cost a clustered variance no degrees of freedom when the clusters contain them.
        df = self.df + stack.absorbed * stack.sample.clusters.nested
        resids = stack.unstacked(self.resids[:, None]) * namespace(df).sqrt((stack.rows - 1) / df)
        return stack.unstacked(directions) * resids

    def covariance(self, directions: Float[Array, "r c"], noise: Float[Array, "r r"]) -> Float[Array, "c c"]:
        """Of `directions' error`: clustered if the sample is, else for a stacked error of covariance `noise`."""
        sample = self.stack.sample
        if sample.cluster is None:
            return directions.T @ noise @ directions
        return sample.clusters.covariance.of_scores(self.scores(directions), sample.counts, sample.cluster)

    def wald(self, last: int, noise: Float[Array, "r r"], null: "Regression | None" = None) -> Statistic:
        """Chi-squared for the last few regressors, less those that depend on the ones before them.

        Given the fit without them as `null`, a clustered covariance uses its residuals: a score test.
        """
        xp, directions = namespace(self.y), self.qr.directions[:, -last:]
        stat, rank = quadratic_form(self.y @ directions, (null or self).covariance(directions, noise))
        return Statistic(xp.where(rank == self.qr.kept[-last:].sum(), stat, xp.nan), rank)


def regress(
    stack: Stack, x: Float[Array, "r k"], y: Float[Array, " r"], instruments: Float[Array, "r l"] | None = None
) -> Regression:
    """Least squares, or 2SLS if there are instruments."""
    if instruments is None:
        qr = decompose(x)
        return Regression(stack, x, y, qr, qr)
    span = decompose(instruments)
    return Regression(stack, x, y, decompose(span.directions @ (span.directions.T @ x)), span)


def efficient(first: Regression, moments: Float[Array, "l l"]) -> tuple[Regression, Statistic]:
    """GMM given the covariance of the first step's moments, and the test of the spare ones (Hansen 1982)."""
    weight, instruments = cholesky(moments), first.span.kept.sum()
    whitened = first.span.directions @ inverse(weight)
    qr = decompose(whitened.T @ first.x)
    second = first._replace(qr=qr._replace(directions=whitened @ qr.directions))
    testable = (kept(weight).sum() == instruments) & (instruments > second.rank)
    stat = namespace(weight).where(testable, ((second.resids @ whitened) ** 2).sum(), float("nan"))
    return second, Statistic(stat, instruments - second.rank)
