"""Least squares, the benchmark that the corrections are compared with."""

from typing import Any

from jaxendo.core.ols import OLS
from jaxendo.design.checks import enough_rows, without_collinear
from jaxendo.design.formula import outline
from jaxendo.design.frames import as_frame
from jaxendo.design.matrix import INTERCEPT, encode
from jaxendo.design.problem import (
    Hypothesis,
    Problem,
    choose_covariance,
    encode_outcome,
    outcome_and_regressors,
    weight_vector,
)
from jaxendo.design.rows import select_rows
from jaxendo.models.fitting import fit, model
from jaxendo.results.result import Result


def specify(formula: str, data: Any, *, weights: Any, cov: str | None, cluster: Any) -> Problem:
    parts, frame = outline(formula, [1], "y ~ x1 + x2"), as_frame(data)
    outcome, regressors = outcome_and_regressors(parts, frame)
    rows = select_rows(frame, [outcome, regressors], weights=weights, cluster=cluster)
    y, x = encode_outcome(outcome, rows), encode(regressors, rows)
    enough_rows(len(rows), len(x.names))
    x = without_collinear(x)
    covariance, codes, errors = choose_covariance(cov, rows)
    slopes = {"wald": Hypothesis("all slopes are zero", "the slopes' covariance is singular")}
    return Problem(
        title="Least squares" if weights is None else "Weighted least squares",
        formula=formula,
        estimator=OLS(INTERCEPT in x.names, covariance),
        arrays={"y": y, "x": x, "weights": weight_vector(rows, weights), "cluster": codes},
        rows=rows,
        y=y,
        x=x,
        terms=x.names,
        aux=("sigma",),
        errors=errors,
        hypotheses={} if x.names == (INTERCEPT,) else slopes,
    )


@model(specify)
def ols(formula: str, data: Any, *, weights: Any = None, cov: str | None = None, cluster: Any = None) -> Result:
    """Fit `y ~ x1 + x2` by least squares.

    Args:
        formula: The outcome and the regressors.
        data: A pandas or Polars frame, or a mapping of columns.
        weights: Precision weights, as a column's name or a vector. A row of weight zero is left out.
        cov: `classical` (the default) or `HC0` to `HC3`.
        cluster: One or two columns to cluster the errors by.
    """
    return fit(specify(formula, data, weights=weights, cov=cov, cluster=cluster), Result)
