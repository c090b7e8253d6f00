"""From a least-squares formula and its options to a checked problem."""

from jaxendo.core.ols import OLS
from jaxendo.design.absorb import LinearProblem
from jaxendo.design.covariance import choose_covariance
from jaxendo.design.formula import outline
from jaxendo.design.frames import as_frame
from jaxendo.design.matrix import INTERCEPT
from jaxendo.design.options import Data, Options
from jaxendo.design.outcome import encode_outcome, outcome_and_regressors
from jaxendo.design.problem import Hypothesis, weight_vector
from jaxendo.models.regressors import encode_regressors


def specify(formula: str, data: Data, **given: object) -> LinearProblem:
    parts, frame, options = outline(formula, [1], "y ~ x1 + x2"), as_frame(data), Options(**given)
    outcome, regressors = outcome_and_regressors(parts, frame)
    rows = options.rows(frame, [outcome, regressors])
    absorbed = options.absorbed(rows)
    y = encode_outcome(outcome, rows, options.family)
    x, swept = encode_regressors(regressors, y, rows, absorbed)
    covariance, codes, errors = choose_covariance(options.cov, rows, lags=options.lags)
    estimator = OLS(INTERCEPT in x.names, covariance)
    slopes = {"wald": Hypothesis("all slopes are zero", "the slopes' covariance is singular")}
    return LinearProblem(
        title="Least squares" if rows.weights is None else "Weighted least squares",
        formula=formula,
        estimator=absorbed.around(estimator, covariance.needs_leverage, covariance.needs_hat)
        if absorbed
        else estimator,
        arrays={
            "y": y,
            "x": x,
            "weights": weight_vector(rows, options.weights),
            "cluster": codes,
            **(absorbed.arrays if absorbed else {}),
        },
        rows=rows,
        y=y,
        x=x,
        terms=x.names,
        aux=("sigma",),
        errors=errors,
        hypotheses={} if x.names == (INTERCEPT,) else slopes,
        shared_shocks=covariance.kind == "driscoll_kraay",
        absorbed=absorbed,
        swept=swept,
    )
