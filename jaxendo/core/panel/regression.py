"""Least squares, 2SLS and GMM on a stack, with their covariances and Wald tests."""

from typing import NamedTuple

from jaxtyping import Bool, Float

from jaxendo.core.arrays import Array, Scalar, namespace
from jaxendo.core.basis import factor, gram, orthonormalise
from jaxendo.core.contract import Statistic
from jaxendo.core.panel.stack import Stack
from jaxendo.core.triangular import back_solve, cholesky, estimable, inverse, kept, quadratic_form


class Regression(NamedTuple):
    """The solution of `root @ b = directions' y`. A dependent regressor has a zero direction."""

    stack: Stack
    x: Float[Array, "r k"]
    y: Float[Array, " r"]
    span: Float[Array, "r l"]
    """Orthonormal columns that span the instruments."""
    directions: Float[Array, "r k"]
    root: Float[Array, "k k"]
    coefficients: Float[Array, " k"]
    """Zero for a dependent regressor."""

    @property
    def known(self) -> Bool[Array, " k"]:
        """Which coefficients are identified."""
        return estimable(self.root, namespace(self.x).linalg.norm(self.x, axis=0))

    @property
    def resids(self) -> Float[Array, " r"]:
        return self.y - self.x @ self.coefficients

    @property
    def loadings(self) -> Float[Array, "r k"]:
        """The coefficients are `loadings' y`."""
        return self.directions @ inverse(self.root).T

    @property
    def rank(self) -> Scalar:
        return kept(self.root).sum()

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

    def wald(self, last: int, noise: Float[Array, "r r"]) -> Statistic:
        """Chi-squared for the last few regressors, less those that depend on the ones before them."""
        xp, directions = namespace(self.y), self.directions[:, -last:]
        stat, rank = quadratic_form(self.y @ directions, self.covariance(directions, noise))
        return Statistic(xp.where(rank == kept(self.root)[-last:].sum(), stat, xp.nan), rank)


def regress(
    stack: Stack, x: Float[Array, "r k"], y: Float[Array, " r"], instruments: Float[Array, "r l"] | None = None
) -> Regression:
    """Least squares, or 2SLS if there are instruments."""
    span = None if instruments is None else decompose(instruments)[0]
    directions, root = decompose(x if span is None else span @ (span.T @ x))
    span = directions if span is None else span
    return Regression(stack, x, y, span, directions, root, back_solve(root, y @ directions))


def efficient(first: Regression, moments: Float[Array, "l l"]) -> tuple[Regression, Statistic]:
    """GMM given the covariance of `span' error`, and the test of its spare moments (Hansen 1982)."""
    xp, weight = namespace(first.y), cholesky(moments)
    whitened = first.span @ inverse(weight)
    turn, root = decompose(whitened.T @ first.x)
    directions = whitened @ turn
    second = first._replace(directions=directions, root=root, coefficients=back_solve(root, first.y @ directions))
    instruments = (first.span != 0).any(axis=0).sum()
    testable = (kept(weight).sum() == instruments) & (instruments > second.rank)
    stat = xp.sum((second.resids @ whitened) ** 2)
    return second, Statistic(xp.where(testable, stat, xp.nan), instruments - second.rank)


def decompose(matrix: Float[Array, "r c"]) -> tuple[Float[Array, "r c"], Float[Array, "c c"]]:
    """Q and R, with a zero column and row for each column that depends on those before it."""
    ones = namespace(matrix).ones(len(matrix))
    basis = orthonormalise(matrix, ones)
    inner = factor(basis, gram(basis, ones))
    return basis.values @ inverse(inner), inner @ basis.root
