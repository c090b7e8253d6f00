"""Regression with observed instruments."""

from typing import Any

from jaxendo.design.absorb import LinearProblem
from jaxendo.design.frames import as_frame
from jaxendo.design.instruments import parse_equation
from jaxendo.models.fitting import fit, model
from jaxendo.models.instrumented.judging import failure, judge
from jaxendo.models.instrumented.specifying import pose
from jaxendo.results.iv import IVResult


def specify(formula: str, data: Any, **options: Any) -> LinearProblem:
    frame = as_frame(data)
    return pose(formula, frame, parse_equation(formula, frame), **options)


@model(specify)
def iv(
    formula: str,
    data: Any,
    *,
    method: str = "2sls",
    cov: str | None = None,
    cluster: Any = None,
    weights: Any = None,
    absorb: Any = None,
    reference: str | None = None,
    n_boot: int | None = None,
    seed: int | None = None,
) -> IVResult:
    """Fit a linear model with instrumental variables.

    Args:
        formula: `y ~ exogenous | endogenous | instruments`, `y ~ regressors | all instruments` (in which `.`
            stands for the regressors), or `y ~ exogenous + [endogenous ~ instruments]`.
        data: A pandas or Polars frame, or a mapping of columns.
        method: `2sls`, `liml`, `fuller`, `gmm`, `control_function`, `jive`, the Stein-like `sps`, or the robust
            `m` and `mm`.
        cov: `classical` (the default) or `HC0` to `HC3`. The tests follow it, and so does the weighting of `gmm`.
        cluster: One or two columns to cluster the errors by.
        weights: Precision weights, as a column's name or a vector. A row of weight zero is left out.
        absorb: One or more factors to control for, without building their dummies.
        reference: For `sps`, what least squares is combined with: `2sls` (the default) or `jive`.
        n_boot: For `jive` and `sps`, the replicates behind the standard errors: 1000 by default, and 0 for none.
        seed: For `jive` and `sps`, the seed of those replicates; 0 by default.
    """
    options = {"method": method, "cov": cov, "reference": reference, "n_boot": n_boot, "seed": seed}
    problem = specify(formula, data, cluster=cluster, weights=weights, absorb=absorb, **options)
    result = fit(problem, IVResult, failure(problem))
    judge(result)
    return result
