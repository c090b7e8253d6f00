"""Regression with instruments built from the data: Lewbel's higher moments and heteroskedastic errors."""

from dataclasses import replace
from functools import partial
from typing import Any

from jaxendo.design.absorb import LinearProblem
from jaxendo.design.frames import as_frame
from jaxendo.design.iiv import parse_built
from jaxendo.errors import warn
from jaxendo.models.fitting import fit, model
from jaxendo.models.instrumented.judging import failure, judge
from jaxendo.models.instrumented.specifying import pose
from jaxendo.results.lewbel import LewbelResult


def specify(formula: str, data: Any, *, moments: bool, **options: Any) -> LinearProblem:
    frame = as_frame(data)
    problem = pose(formula, frame, *parse_built(formula, frame, moments=moments), **options)
    source = "higher moments" if moments else "heteroskedasticity"
    return replace(problem, title=f"{problem.title}, with instruments from {source}")


@model(partial(specify, moments=True))
def higher_moments(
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
) -> LewbelResult:
    """Correct for measurement error in a skewed regressor, with instruments from third moments (Lewbel 1997).

    Args:
        formula: `y ~ X + P | P | IIV(iiv=gp, g=x2, X) + IIV(iiv=yp) | external`, the last part being optional.
            `iiv` is `g`, `gp`, `gy`, `yp`, `p2` or `y2`, and `g` is `x2`, `x3`, `lnx` or `1/x`.
        data: A pandas or Polars frame, or a mapping of columns.
        method: As in `iv`.
        cov: As in `iv`.
        cluster: As in `iv`.
        weights: As in `iv`. The means that centre the instruments are weighted too.
        absorb: As in `iv`.
        reference: As in `iv`.
        n_boot: As in `iv`.
        seed: As in `iv`.
    """
    options = {"method": method, "cov": cov, "reference": reference, "n_boot": n_boot, "seed": seed}
    return _fit(specify(formula, data, moments=True, cluster=cluster, weights=weights, absorb=absorb, **options))


@model(partial(specify, moments=False))
def het_errors(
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
) -> LewbelResult:
    """Correct for endogeneity with instruments from heteroskedasticity in the first stage (Lewbel 2012).

    Args:
        formula: `y ~ X1 + X2 + P | P | IIV(X1, X2) | external`, the last part being optional. `IIV()` lists the
            exogenous regressors that the first stage's variance depends on.
        data: A pandas or Polars frame, or a mapping of columns.
        method: As in `iv`.
        cov: As in `iv`.
        cluster: As in `iv`.
        weights: As in `iv`. The means and residuals behind the instruments are weighted too.
        absorb: As in `iv`.
        reference: As in `iv`.
        n_boot: As in `iv`.
        seed: As in `iv`.
    """
    options = {"method": method, "cov": cov, "reference": reference, "n_boot": n_boot, "seed": seed}
    return _fit(specify(formula, data, moments=False, cluster=cluster, weights=weights, absorb=absorb, **options))


def _fit(problem: LinearProblem) -> LewbelResult:
    result = fit(problem, LewbelResult, failure(problem))
    judge(result)
    for doubt in result._doubts():
        warn(doubt)
    return result
