"""Say in words when a copula correction cannot be trusted."""

import numpy as np

from jaxendo.core.copula.checks import MOST_INFLATION, SHAPES, SMALL_SAMPLE, STRONG, far_from_normal
from jaxendo.errors import warn
from jaxendo.results.copula import CopulaResult
from jaxendo.results.hypotheses import HypothesisTest

# The p-value below which a correlation is clear, and the share of rows at one value that is no longer continuous.
_CLEAR, _HEAPED = 0.001, 0.1


def judge(fit: CopulaResult) -> None:
    """Warn about each endogenous regressor."""
    for j in range(len(fit._copula.names)):
        _identification(fit, j)
        _correlation(fit, j)
        _ties(fit, j)


def _identification(fit: CopulaResult, j: int) -> None:
    name, scored = fit._copula.names[j], fit._copula.scored_name(j)
    skew, anderson, cramer, ratio, support = (
        np.nan if (test := _test(fit, kind, j)) is None else test.stat
        for kind in (*SHAPES, "error_ratio", "exogenous_support")
    )
    cost, imprecise = f"its standard error is {ratio:.1f} times that of OLS", ratio > MOST_INFLATION
    near_normal = not (far_from_normal(skew, anderson, cramer, fit.nobs) or support > STRONG)
    if near_normal and (imprecise or fit.nobs <= SMALL_SAMPLE):
        alone = ", and no strong exogenous regressor is far from normal in its place" * fit._copula.two_stage
        warn(
            f"The distribution of {scored} is too close to normal for this sample (skewness {skew:.2f}, "
            f"Anderson-Darling {anderson:.1f}, n = {fit.nobs:,}){alone}, so the copula correction is barely "
            f"identified{f': {cost}' * imprecise}. Use an instrument if you have one."
        )
    elif imprecise:
        warn(
            f"The copula correction of {name} is weakly identified: {cost}, because its normal score is nearly a "
            "linear function of the regressors. Use an instrument if you have one."
        )


def _correlation(fit: CopulaResult, j: int) -> None:
    test = _test(fit, "exogenous_correlation", j)
    if test is None or not test.pvalue < _CLEAR:
        return
    x, score = fit._regressors.take(fit._copula.roles.exogenous), fit.scores.iloc[:, j]
    correlations = np.nan_to_num([np.corrcoef(column, score)[0, 1] for column in x.values.T])
    worst = int(np.abs(correlations).argmax())
    warn(
        f"The normal score of {score.name} is correlated with the exogenous regressors (most with "
        f"{x.names[worst]}, r = {correlations[worst]:.2f}), which biases park_gupta. Use method='2scope'."
    )


def _ties(fit: CopulaResult, j: int) -> None:
    copula, ranked = fit._copula, fit._correction.ranked
    name, most = copula.names[j], int((ranked.last[j] - ranked.first[j]).max()) + 1
    if j not in copula.roles.discrete and most > max(_HEAPED * fit.nobs, 2):
        advice = "Use method='2scope' and mark it" if copula.method == "bmw" else "Mark it"
        warn(
            f"{name} is marked continuous, but {most / fit.nobs:.0%} of the rows share one normal score. "
            f"{advice} discrete({name})."
        )


def _test(fit: CopulaResult, kind: str, j: int) -> HypothesisTest | None:
    return fit.tests.get(fit._copula.test_name(kind, j))
