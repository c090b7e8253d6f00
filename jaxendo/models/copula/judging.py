"""The warnings of a copula fit."""

from typing import cast

import numpy as np

from jaxendo.core.arrays import rows_of
from jaxendo.core.copula.checks import MOST_INFLATION, SHAPES, SMALL_SAMPLE, STRONG, far_from_normal
from jaxendo.core.copula.ranks import ranking, ranks
from jaxendo.design.matrix import Matrix
from jaxendo.errors import warn
from jaxendo.models.copula.result import CopulaResult
from jaxendo.results.hypotheses import HypothesisTest

# The p-value below which a correlation is clear, and the share of rows at one value that is no longer continuous.
_CLEAR, _HEAPED = 0.001, 0.1
# A row's own weight pulls its conditional F to a half. This is about the control's spread with two neighbours.
_LEAST_SPREAD = 0.6
# With 10 rows to a level, about half of 2scope_np's intervals miss (sims/copula_panels_other.py).
_LEAST_ROWS_PER_LEVEL = 20


def judge(result: CopulaResult) -> CopulaResult:
    """Warn about each endogenous regressor, and about the model as a whole."""
    result = result.checked()
    return result.judged(judge_regressors(result))


def judge_regressors(result: CopulaResult) -> list[str]:
    """Warn of what the regressors alone show, and return the reasons why the correction is weakly identified."""
    marked = range(len(result.problem.estimator.names))
    weaknesses = [said for j in marked if (said := _weakness(result, j))]
    for said in weaknesses:
        warn(said)
    for j in marked:
        _warn_if_correlated(result, j)
        _warn_if_heaped(result, j)
    return weaknesses


def _weakness(result: CopulaResult, j: int) -> str | None:
    name, scored = result.problem.estimator.names[j], result.problem.estimator.scored_name(j)
    skew, anderson, cramer, ratio, support = (
        np.nan if (test := _test(result, kind, j)) is None else test.stat
        for kind in (*SHAPES, "error_ratio", "exogenous_support")
    )
    n = int(result.counted().sum())
    cost, imprecise = f"its standard error is {ratio:.1f} times that of OLS", ratio > MOST_INFLATION
    near_normal = not (np.isnan(skew) or far_from_normal(skew, anderson, cramer, n) or support > STRONG)
    if near_normal and (imprecise or n <= SMALL_SAMPLE):
        alone = (
            ", and no strong exogenous regressor is far from normal in its place"
            * result.problem.estimator.two_stage
        )
        return (
            f"The distribution of {scored} is too close to normal for this sample (skewness {skew:.2f}, "
            f"Anderson-Darling {anderson:.1f}, n = {n:,}){alone}, so the copula correction is barely "
            f"identified{f': {cost}' * imprecise}. Use an instrument if you have one."
        )
    if len(np.unique(result.details.values[j])) == 2:
        return (
            f"{name} is binary, so its copula correction is barely identified: only the way in which its chance "
            "changes with the exogenous regressors tells it from its control. Use an instrument if you have one."
        )
    if result.problem.bandwidths and (spread := result.details.scores[j].std()) < _LEAST_SPREAD:
        return (
            f"The control of {name} has standard deviation {spread:.2f}, where the model gives it 1. The kernel "
            "leaves most rows with too few neighbours, so the correction cannot be trusted. Use fewer exogenous "
            "variables, wider bandwidths, or method='2scope'."
        )
    absorbed = result.problem.absorbed
    if result.problem.bandwidths and absorbed and n < _LEAST_ROWS_PER_LEVEL * absorbed.rank:
        return (
            f"The kernel conditions {name} on absorbed levels of about {n / absorbed.rank:.0f} rows each. With "
            f"fewer than {_LEAST_ROWS_PER_LEVEL}, the correction leaves part of the bias and the interval often "
            "misses. Use method='2scope' or method='panel'."
        )
    if imprecise:
        return (
            f"The copula correction of {name} is weakly identified: {cost}, because its normal score is nearly a "
            "linear function of the regressors. Use an instrument if you have one."
        )
    return None


def _warn_if_correlated(result: CopulaResult, j: int) -> None:
    test = _test(result, "exogenous_correlation", j)
    if test is None or not test.pvalue < _CLEAR:
        return
    x, exogenous = cast(Matrix, result.problem.x), result.problem.estimator.roles.exogenous
    score, absorbed = result.scores.iloc[:, j], result.problem.absorbed

    def swept(column: np.ndarray) -> np.ndarray:
        return absorbed.sweep(column[:, None])[:, 0] if absorbed else column

    within = swept(score.to_numpy())
    correlations = np.nan_to_num([np.corrcoef(swept(x.values[:, at]), within)[0, 1] for at in exogenous])
    worst = int(np.abs(correlations).argmax())
    warn(
        f"The normal score of {score.name} is correlated with the exogenous regressors (most with "
        f"{x.names[exogenous[worst]]}, r = {correlations[worst]:.2f}), which biases park_gupta. "
        "Use method='2scope'."
    )


def _warn_if_heaped(result: CopulaResult, j: int) -> None:
    copula, counts = result.problem.estimator, result.counted()
    if j in copula.roles.discrete or copula.method == "2scope_np":
        return
    # A panel's deviations tie where the regressor stays put. Any other method needs the regressor itself to vary.
    if copula.method == "panel":
        ranked, shared = rows_of(result.details.ranked, j), "deviation"
    else:
        ranked, shared = ranking(cast(Matrix, result.problem.x).values[:, copula.roles.endogenous[j]]), "value"
    name, most = copula.names[j], np.diff(ranks(ranked, counts), axis=0).max()
    if most > max(_HEAPED * counts.sum(), 2):
        advice = "Use method='2scope' and mark it" if copula.method in ("bmw", "panel") else "Mark it"
        warn(
            f"{name} is marked continuous, but {most / counts.sum():.0%} of the rows share one {shared}. "
            f"{advice} discrete({name})."
        )


def _test(result: CopulaResult, kind: str, j: int) -> HypothesisTest | None:
    return result.tests.get(result.problem.estimator.test_name(kind, j))
