"""Whether the model is the right one: its variance, its collinearity, and its terms against a smaller model's."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxendo.core.contract import Statistic
from jaxendo.core.diagnostics import inflation, restrictions_to, variance_score
from jaxendo.core.triangular import inverse, quadratic_form
from jaxendo.design.frames import missing
from jaxendo.design.matrix import INTERCEPT, encode
from jaxendo.design.terms import Term, parse_terms
from jaxendo.errors import JaxendoError, counted, listed, warn
from jaxendo.results.diagnostics.influence import refuse_exact_fit
from jaxendo.results.diagnostics.linear import Linear
from jaxendo.results.hypotheses import HypothesisTest

if TYPE_CHECKING:
    from jaxendo.results.regression import RegressionResult


def heteroskedasticity_test(fit: "RegressionResult", terms: Any, studentize: bool) -> HypothesisTest:
    """The score test of the weighted residuals' variance against these terms, or the fitted values."""
    refuse_exact_fit(fit)
    if terms is None:
        name, columns = "the fitted values", fit.fitted_values.to_numpy()[:, None]
    else:
        name, columns = _variance_columns(fit, terms)
    statistic = variance_score(precise_resids(fit).to_numpy(), columns, studentize)
    if not statistic.df:
        raise JaxendoError(f"There is no variation in {name} to test the variance against. Name other terms.")
    return HypothesisTest.of(statistic, f"the error variance does not depend on {name}")


def vif(fit: "RegressionResult", adjusted: bool) -> pd.Series:
    """Each term's (generalized) variance inflation factor in the second stage."""
    linear, positions = fit._linear(), term_positions(fit)
    columns = marginal_columns(fit, linear)
    if INTERCEPT in fit.params.index or linear.absorbed:
        columns = columns - np.average(columns, axis=0, weights=linear.working_weights)
    else:
        warn("With no intercept, variance inflation counts a regressor's distance from zero as collinearity.")
    columns, spread = columns * np.sqrt(linear.working_weights)[:, None], inverse(linear.second_stage[1])
    factors = {
        term.name: inflation(columns[:, at], spread[at]) ** (0.5 / len(at) if adjusted else 1)
        for term, at in positions.items()
    }
    return pd.Series(factors, name="adjusted_vif" if adjusted else "vif")


def anova(fit: "RegressionResult", other: "RegressionResult") -> HypothesisTest:
    """The Wald F test, in the larger fit, of the restrictions that give the smaller."""
    smaller, larger = sorted([fit, other], key=lambda result: len(result.params))
    inner, outer = smaller._linear(), larger._linear()
    _check_comparable(smaller, larger, inner, outer)
    if (matrix := restrictions_to(inner.x, outer.x)) is None or not len(matrix):
        found = "are not nested" if matrix is None else "have the same regressors"
        raise JaxendoError(f"The two models {found}. anova needs one to be the other with terms left out.")
    stat, rank = quadratic_form(matrix @ larger.params.to_numpy(), matrix @ larger.cov.to_numpy() @ matrix.T)
    if np.isnan(stat) or rank < len(matrix):
        raise JaxendoError(
            "The larger model's covariance is unknown or singular in the terms that it adds, as it is with no "
            "bootstrap where one is needed, or with fewer clusters than added terms."
        )
    added = larger.params.index.difference(smaller.params.index, sort=False)
    null = f"{listed(added)} can be left out" if len(added) == rank else f"{smaller._problem.formula} is enough"
    return HypothesisTest.of(Statistic(stat / rank, rank, larger.df_resid), null)


def precise_resids(fit: "RegressionResult") -> pd.Series:
    """Residuals times the root of their precision weights, which gives them one variance under the model."""
    weights = fit._problem.rows.weights
    return fit.resids if weights is None else fit.resids * np.sqrt(weights)


def term_positions(fit: "RegressionResult") -> dict[Term, list[int]]:
    """Each term but the intercept, and where its coefficients stand."""
    source = dict(zip(fit._regressors.names, fit._regressors.terms, strict=True))
    positions: dict[Term, list[int]] = {}
    for j, name in enumerate(fit.params.index):
        if (term := source[name]) is not None:
            positions.setdefault(term, []).append(j)
    if not positions:
        raise JaxendoError("This diagnostic is about regressors, and the model has none but the intercept.")
    return positions


def raw_columns(fit: "RegressionResult") -> Float[np.ndarray, "n k"]:
    """The column of each coefficient, with nothing swept out."""
    x = fit._regressors
    return x.take([x.names.index(name) for name in fit.params.index]).values


def marginal_columns(fit: "RegressionResult", linear: Linear) -> Float[np.ndarray, "n k"]:
    """The second stage's regressors as they would be with dummies for the absorbed factors."""
    columns = linear.second_stage_columns
    return columns + (raw_columns(fit) - linear.x) if linear.absorbed else columns


def _variance_columns(fit: "RegressionResult", given: Any) -> tuple[str, Float[np.ndarray, "n s"]]:
    names = [given] if isinstance(given, str) or not isinstance(given, Iterable) else list(given)
    if not names or not all(isinstance(name, str) and name.strip("~ ") for name in names):
        raise JaxendoError(f"terms must be text such as 'a + log(b)', or a list of such; got {given!r}.")
    rows, text = fit._problem.rows, " + ".join(name.strip().removeprefix("~").strip() for name in names)
    terms = parse_terms(text)
    for column in terms.columns:
        if absent := int(missing(rows.column(column)).sum()):
            raise JaxendoError(
                f"{column!r} is missing in {counted(absent, 'row')} of the fit. Drop those rows and fit again."
            )
    return text, encode(terms, rows).values


def _check_comparable(
    smaller: "RegressionResult", larger: "RegressionResult", inner: Linear, outer: Linear
) -> None:
    if not smaller._problem.rows.index.equals(larger._problem.rows.index):
        raise JaxendoError(
            f"The two fits use different rows ({smaller.nobs:,} and {larger.nobs:,}), or the same in another "
            "order. Fit both to the rows that are complete for the larger."
        )
    pairs: dict[str, Any] = {
        "outcomes": (smaller._outcome, larger._outcome),
        "weights": (inner.precision, outer.precision),
        "absorbed factors": tuple(sorted(codes.tobytes() for codes in side.absorbed) for side in (inner, outer)),
    }
    for what, (one, another) in pairs.items():
        if not np.array_equal(one, another):
            raise JaxendoError(f"The two fits have different {what}, so neither is nested in the other.")
