"""Whether a regressor is endogenous, and whether the copula can tell."""

import numpy as np
from jaxtyping import Float

from jaxendo.core.arrays import Array, Scalar, each, namespace, special
from jaxendo.core.contract import Inference, Statistic
from jaxendo.core.copula.ranks import Ranking, ranks
from jaxendo.core.normal import normal_cdf
from jaxendo.core.triangular import inverse, kept, quadratic_form

# Any one of these, or of the skewness below, gives the test of endogeneity 80% power in the simulations of
# Becker, Proksch and Ringle (2022).
ANDERSON_DARLING, CRAMER_VON_MISES = 18.964, 3.488
# They set no bound for more rows than this.
SMALL_SAMPLE = 2000
# The first-stage F above which an exogenous regressor is strong, and the most that the correction may
# multiply a standard error by.
STRONG, MOST_INFLATION = 10.0, 6.0


def skewness_bound(n: Scalar) -> Scalar:
    """The skewness that is enough with n rows."""
    return namespace(n).where(n <= 1000, 1.932, 0.774)


def skewness(values: Float[Array, " n"], ranked: Ranking, counts: Float[Array, " n"]) -> Statistic:
    """The third standardised moment."""
    z, n = _standardised(values, counts), counts.sum()
    return Statistic(counts @ (z * z * z) / n * (n / (n - 1)) ** 1.5, np.nan)


def anderson_darling(values: Float[Array, " n"], ranked: Ranking, counts: Float[Array, " n"]) -> Statistic:
    """A^2 = -n - mean of (2i - 1) log F(z_i) + (2n - 2i + 1) log(1 - F(z_i)), over the sorted values."""
    z, n, place = _standardised(values, counts), counts.sum(), sum(ranks(ranked, counts))
    xp, log_tail = namespace(z), special(z).log_ndtr(-abs(z))
    beyond = xp.where(z < 0, place, 2 * n - place)
    return Statistic(-n - counts @ (beyond * log_tail + (2 * n - beyond) * xp.log1p(-xp.exp(log_tail))) / n, np.nan)


def cramer_von_mises(values: Float[Array, " n"], ranked: Ranking, counts: Float[Array, " n"]) -> Statistic:
    """W^2 = 1 / 12n + sum of (F(z_i) - (2i - 1) / 2n)^2, with the square expanded so that ties are summed whole."""
    z, n, place = _standardised(values, counts), counts.sum(), sum(ranks(ranked, counts))
    cdf = normal_cdf(z)
    return Statistic(n / 3 + counts @ (cdf * (cdf - place / n)), np.nan)


SHAPES = {"skewness": skewness, "anderson_darling": anderson_darling, "cramer_von_mises": cramer_von_mises}


def far_from_normal(skew: Scalar, anderson: Scalar, cramer: Scalar, n: Scalar) -> Scalar:
    """Whether the statistics of `SHAPES` meet any of Becker, Proksch and Ringle's bounds."""
    return (abs(skew) >= skewness_bound(n)) | (anderson >= ANDERSON_DARLING) | (cramer >= CRAMER_VON_MISES)


def all_zero(inference: Inference, which: slice, contrasts: Float[np.ndarray, "q c"] | None = None) -> Statistic:
    """The F test that these of `params` and `aux`, taken in a row, are all zero; or these contrasts of them."""
    xp = namespace(inference.estimate.aux, inference.cov)
    values, cov = xp.concatenate(inference.estimate[:2])[which], inference.cov[which, which]
    if contrasts is not None:
        values, cov = contrasts @ values, contrasts @ cov @ contrasts.T
    stat, rank = quadratic_form(values, cov)
    return Statistic(xp.where(rank == len(values), stat / len(values), xp.nan), len(values), inference.df)


def variance_inflation(root: Float[Array, "c c"], k: int, df: Scalar) -> Float[Array, " k"]:
    """The classical variances of a triangle's first k coefficients, over those with no other regressors."""
    xp, bread = namespace(root), inverse(root[:-1, :-1])[:k] ** 2
    corrected, plain = root[-1, -1] ** 2 / df, xp.sum(root[k:, -1] ** 2) / (df + len(root) - 1 - k)
    return bread.sum(axis=1) * corrected / (bread[:, :k].sum(axis=1) * plain)


def explained(root: Float[Array, "c c"], rows: Scalar) -> Statistic:
    """The F test of a triangle's last column on the others but the first, with so many rows beyond constants."""
    xp, df = namespace(root), kept(root)[1:-1].sum()
    return Statistic(xp.sum(root[1:-1, -1] ** 2) / df / (root[-1, -1] ** 2 / (rows - df)), df, rows - df)


def support(
    root: Float[Array, "c c"],
    exogenous: Float[Array, "r n"],
    ranked: Ranking,
    counts: Float[Array, " n"],
    swept: Scalar = 0,
) -> Statistic:
    """The largest first-stage F of an exogenous regressor that is far from normal; zero if none is.

    `root` is the triangle of the first stage, whose last regressors are the scores of `exogenous`.
    """
    xp, n = namespace(root), counts.sum()

    def helps(values: Float[Array, " n"], order: Ranking) -> Scalar:
        skew, anderson, cramer = (shape(values, order, counts).stat for shape in SHAPES.values())
        return far_from_normal(skew, anderson, cramer, n)

    bread = inverse(root[:-1, :-1])[-len(exogenous) :]
    variances = xp.sum(bread**2, axis=1) * root[-1, -1] ** 2 / (n - swept - kept(root)[:-1].sum())
    strength = (bread @ root[:-1, -1]) ** 2 / xp.where(variances > 0, variances, xp.inf)
    return Statistic(xp.where(each(helps, exogenous, ranked), strength, 0.0).max(), np.nan)


def _standardised(values: Float[Array, " n"], counts: Float[Array, " n"]) -> Float[Array, " n"]:
    n = counts.sum()
    centred = values - counts @ values / n
    return centred / namespace(centred).sqrt(counts @ centred**2 / (n - 1))
