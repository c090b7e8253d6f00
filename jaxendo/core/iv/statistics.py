"""Tests of instruments: their strength, their validity, and whether they are needed.

Each follows the covariance it is given, with the small-sample conventions of R's ivreg and Stata's
`ivreg2, small` (Baum, Schaffer and Stillman 2007).
"""

from jaxtyping import Float

from jaxendo.core.arrays import Array, Scalar, linalg, namespace
from jaxendo.core.contract import Statistic
from jaxendo.core.covariance import Covariance
from jaxendo.core.few_clusters import hotelling_reference
from jaxendo.core.iv.system import System
from jaxendo.core.triangular import cholesky, inverse, kept, quadratic_form
from jaxendo.core.wald import f_test


def first_stage_f(system: System, covariance: Covariance, j: int) -> Statistic:
    """The F test that the excluded instruments do not move endogenous regressor j."""
    return _exclusion(system, covariance, system.root[:, system.endogenous][:, j], system.axes(system.excluded))


def anderson_rubin(system: System, covariance: Covariance, slopes: Float[Array, " m"]) -> Statistic:
    """The test that the endogenous regressors have these coefficients (Anderson and Rubin 1949).

    It asks whether the instruments explain y - P slopes, so it keeps its size however weak they are.
    """
    column = system.root[:, -1] - system.root[:, system.endogenous] @ slopes
    return _exclusion(system, covariance, column, system.axes(system.excluded))


def cragg_donald(system: System) -> Statistic:
    """The first-stage F of the worst-explained combination of endogenous regressors (Cragg and Donald 1993)."""
    return kleibergen_paap(system, Covariance())


def kleibergen_paap(system: System, covariance: Covariance) -> Statistic:
    """The rk Wald F of Kleibergen and Paap (2006): Cragg and Donald's, under any covariance.

    It tests the least canonical variate against the instruments that the other variates do not use. No
    residual covariance is inverted, so first-stage residuals may be collinear.
    """
    test = _exclusion(system, covariance, *_weakest(system))
    return Statistic(test.stat * test.df / len(system.explained), namespace(system.root).nan)


def underidentification(system: System, covariance: Covariance) -> Statistic:
    """The LM test that the instruments leave some combination of the endogenous regressors unmoved.

    It is Anderson's (1951) n times the least squared canonical correlation, or under a robust covariance Kleibergen
    and Paap's (2006) rk LM statistic.
    """
    variate, directions = _weakest(system)
    effects = variate @ directions
    if covariance.kind == "classical":
        return Statistic(system.free_rows * effects @ effects, len(effects))
    return _score_test(system, covariance, effects, directions, variate)


def sanderson_windmeijer(system: System, covariance: Covariance, j: int) -> Statistic:
    """The first-stage F of what 2SLS on the other endogenous regressors leaves of regressor j.

    Those others use up m - 1 of the l instruments, so the Wald statistic has l - m + 1 degrees of freedom
    (Sanderson and Windmeijer 2016).
    """
    # Column j of the inverse of P'P_Z P holds, up to scale, one and minus the coefficients of that regression.
    bread = system.bread(1.0)[-system.m :]
    column = system.root[:, system.endogenous] @ (bread @ bread[j])
    test, df = (
        _exclusion(system, covariance, column, system.axes(system.excluded)),
        len(system.explained) - system.m + 1,
    )
    return Statistic(test.stat * test.df / df, df, test.df_denom)


def effective_f(system: System, covariance: Covariance) -> Statistic:
    """The effective F of Montiel Olea and Pflueger (2013), for one endogenous regressor."""
    xp, column = namespace(system.root), system.root[:, -2]
    middle = reduced_form_cov(system, covariance, column, system.axes(system.excluded))
    return Statistic(xp.sum(column[system.excluded] ** 2) / xp.trace(middle), xp.nan)


def wu_hausman(system: System, covariance: Covariance) -> Statistic:
    """The F test of the first-stage residuals in a regression of y on them and X (Wu 1973; Hausman 1978)."""
    xp, outcome = namespace(system.root), system.root[:, -1]
    controls = system.axes(system.endogenous)
    design = xp.hstack([system.directions(1.0), controls])
    regressors = system.placed(system.whitened[:, :-1], system.excluded.start)
    added = controls - regressors @ (regressors.T @ controls)
    added = added @ inverse(cholesky(added.T @ added))
    rank = kept(system.root)[system.endogenous].sum()
    df = system.df_resid - rank
    middle = system.middle(covariance, added, outcome - design @ (design.T @ outcome), df, design)
    small = system.satterthwaite(covariance, added, design)
    return f_test(outcome @ added, middle, rank, system.df(covariance, df), small.joint if small else None)


def sargan(system: System, resids: Float[Array, " d"], intercept: bool) -> Statistic:
    """n times the R-squared of the residuals on the instruments (Sargan 1958), with n net of absorbed effects."""
    squares = resids[int(intercept) :] ** 2
    stat = system.free_rows * squares[: -system.m - 1].sum() / squares.sum()
    return Statistic(stat, len(system.explained) - system.m)


def hansen_j(system: System, covariance: Covariance, resids: Float[Array, " d"]) -> Statistic:
    """The least value of the GMM criterion, weighted by these residuals (Hansen 1982)."""
    spare = overidentifying(system)
    return _score_test(system, covariance, system.root[:, -1] @ spare, spare, resids)


def overidentifying(system: System) -> Float[Array, "d spare"]:
    """Orthonormal directions among the instruments that no regressor has a part in."""
    rotation, _ = linalg("qr", system.explained[:, :-1], mode="complete")
    return system.placed(rotation[:, system.m :], system.excluded.start)


def reduced_form_cov(
    system: System, covariance: Covariance, column: Float[Array, " d"], directions: Float[Array, "d c"]
) -> Float[Array, "c c"]:
    """The covariance of `directions' column` in the regression of that column on all instruments."""
    xp, instruments = namespace(column), system.instruments
    resids = xp.where(xp.arange(len(column)) < instruments.stop, 0.0, column)
    return system.middle(covariance, directions, resids, system.df_first, system.axes(instruments))


def exclusion_reference(system: System, covariance: Covariance) -> tuple[Scalar, Scalar]:
    """The factor on a Wald F of all excluded instruments, and its denominator's degrees of freedom."""
    small = system.satterthwaite(covariance, system.axes(system.excluded), system.axes(system.instruments))
    if small is None:
        return 1.0, system.df(covariance, system.df_first)
    return hotelling_reference(small.joint(), len(system.explained))


def _exclusion(system: System, covariance: Covariance, column: Array, directions: Array) -> Statistic:
    middle = reduced_form_cov(system, covariance, column, directions)
    small = system.satterthwaite(covariance, directions, system.axes(system.instruments))
    df_denom = system.df(covariance, system.df_first)
    return f_test(column @ directions, middle, directions.shape[1], df_denom, small.joint if small else None)


def _weakest(system: System) -> tuple[Float[Array, " d"], Float[Array, "d c"]]:
    """The least canonical variate, of length one, and the instruments' directions that the others do not use."""
    left, _, right = linalg("svd", system.explained[:, : system.m])
    variate = system.placed(system.whitened[:, : system.m] @ right[-1:].T, system.excluded.start)[:, 0]
    return variate, system.placed(left[:, system.m - 1 :], system.excluded.start)


def _score_test(
    system: System, covariance: Covariance, effects: Array, directions: Array, resids: Array
) -> Statistic:
    """The chi-squared test of these directions' effects, under the covariance of the null model's residuals."""
    xp, scores = namespace(effects), system.rows(directions) * system.rows(resids)[:, None]
    stat, rank = quadratic_form(
        effects, covariance.of_scores(scores, system.counts, system.data.cluster, adjust=False)
    )
    if not covariance.slots:
        # Absorbed effects shrink each row's residual, but not the sum over a cluster that contains them.
        stat = stat * system.free_rows / system.counts.sum()
    return Statistic(xp.where(rank == len(effects), stat, xp.nan), len(effects))
