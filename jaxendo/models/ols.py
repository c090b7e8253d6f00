"""Least squares, the benchmark that the corrections are compared with."""

from dataclasses import replace
from typing import Any

from jaxendo.core.ols import OLS
from jaxendo.design.absorb import Absorbed, LinearProblem, absorbed_columns, choose_absorbed, unswept
from jaxendo.design.checks import enough_rows, without_collinear
from jaxendo.design.covariance import choose_covariance
from jaxendo.design.formula import outline
from jaxendo.design.frames import as_frame
from jaxendo.design.matrix import INTERCEPT, Matrix, Vector, encode
from jaxendo.design.outcome import encode_outcome, outcome_and_regressors
from jaxendo.design.problem import Hypothesis, weight_vector
from jaxendo.design.rows import select_rows
from jaxendo.errors import JaxendoError
from jaxendo.models.fitting import fit, model
from jaxendo.results.linear import LinearResult


def specify(formula: str, data: Any, *, weights: Any, cov: str | None, cluster: Any, absorb: Any) -> LinearProblem:
    parts, frame = outline(formula, [1], "y ~ x1 + x2"), as_frame(data)
    outcome, regressors = outcome_and_regressors(parts, frame)
    factors = absorbed_columns(absorb, frame)
    rows = select_rows(frame, [outcome, regressors], weights=weights, cluster=cluster, others=factors)
    absorbed = choose_absorbed(factors, rows)
    if absorbed:
        regressors = replace(regressors, intercept=True)
    y = encode_outcome(outcome, rows)
    x = _usable(y, encode(regressors, rows), absorbed)
    covariance, codes, errors = choose_covariance(cov, rows)
    estimator = OLS(INTERCEPT in x.names, covariance)
    slopes = {"wald": Hypothesis("all slopes are zero", "the slopes' covariance is singular")}
    return LinearProblem(
        title="Least squares" if weights is None else "Weighted least squares",
        formula=formula,
        estimator=absorbed.around(estimator, covariance.needs_leverage) if absorbed else estimator,
        arrays={
            "y": y,
            "x": x,
            "weights": weight_vector(rows, weights),
            "cluster": codes,
            "absorb": absorbed.codes if absorbed else None,
        },
        rows=rows,
        y=y,
        x=x,
        terms=x.names,
        aux=("sigma",),
        errors=errors,
        hypotheses={} if x.names == (INTERCEPT,) else slopes,
        absorbed=absorbed,
    )


@model(specify)
def ols(
    formula: str, data: Any, *, weights: Any = None, cov: str | None = None, cluster: Any = None, absorb: Any = None
) -> LinearResult:
    """Fit `y ~ x1 + x2` by least squares.

    Args:
        formula: The outcome and the regressors.
        data: A pandas or Polars frame, or a mapping of columns.
        weights: Precision weights, as a column's name or a vector. A row of weight zero is left out.
        cov: `classical` (the default) or `HC0` to `HC3`.
        cluster: One or two columns to cluster the errors by.
        absorb: One or more factors to control for, without building their dummies.
    """
    return fit(specify(formula, data, weights=weights, cov=cov, cluster=cluster, absorb=absorb), LinearResult)


def _usable(y: Vector, x: Matrix, absorbed: Absorbed | None) -> Matrix:
    """The regressors that add to each other and to the absorbed factors."""
    if absorbed is None:
        enough_rows(len(y.values), len(x.names))
        return without_collinear(x)
    absorbed.check_outcome(y)
    within = absorbed.within(x)
    if not within.names:
        raise JaxendoError(
            f"No regressor is left once {absorbed.described} is absorbed. Add one that varies within."
        )
    enough_rows(len(y.values), absorbed.rank + len(within.names))
    return unswept(without_collinear(within), x)
