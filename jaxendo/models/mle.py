"""A log-likelihood of the user's own, as a full estimator."""

from collections.abc import Callable, Mapping
from itertools import compress
from typing import Any

import numpy as np

from jaxendo.core.mle import MLE
from jaxendo.design.checks import enough_rows
from jaxendo.design.frames import numbers
from jaxendo.design.likelihood import frame_with_matrices, parameter_names, read_start, trace_density
from jaxendo.design.matrix import Vector
from jaxendo.design.problem import Problem
from jaxendo.design.rows import select_rows
from jaxendo.engine.single import compiled, fit_once, prepare_padded
from jaxendo.errors import JaxendoError, counted, listed, warn
from jaxendo.models.fitting import model
from jaxendo.models.likelihood import likelihood_covariance
from jaxendo.results.mle import MLEResult


def specify(loglik: Any, start: Any, data: Any, *, cov: str | None, cluster: Any) -> Problem:
    values, frame = read_start(start), frame_with_matrices(data)
    density, names = trace_density(loglik, values, frame)
    rows = select_rows(frame, [], cluster=cluster, others={name: name for name in names})
    terms = parameter_names(values)
    enough_rows(len(rows), len(terms))
    columns = [Vector(numbers(rows.column(name), name), name, None) for name in names]
    covariance, codes, errors = likelihood_covariance(cov, rows)
    theta = np.concatenate([array.ravel() for array in values.values()])
    estimator = MLE(density, tuple(theta.tolist()), covariance)
    problem = Problem(
        title="Maximum likelihood",
        formula=f"{getattr(loglik, '__name__', 'loglik')} of {listed(names)}",
        estimator=estimator,
        arrays={"cluster": codes} | {f"column{j}": vector for j, vector in enumerate(columns)},
        rows=rows,
        y=None,
        x=None,
        terms=terms,
        aux=(),
        errors=errors,
    )
    _check_start(problem, estimator)
    return problem


@model(specify)
def mle(
    loglik: Callable[[Any, Any], Any],
    start: Mapping[str, Any],
    data: Any,
    *,
    cov: str | None = None,
    cluster: Any = None,
) -> MLEResult:
    """Maximise the sum over rows of `loglik(params, row)`.

    Args:
        loglik: The log-likelihood of one row, smooth and in pure JAX. `params` is a dict shaped as `start`;
            `row["x"]` is a number, and `row[["x1", "x2"]]` a vector. It runs in float64.
        start: The starting value of each parameter, a number or an array. An array `b` gives `b[0]`, `b[1]`, ...
        data: A pandas or Polars frame, or a mapping of columns, which may hold matrices. Rows that lack a value
            that `loglik` reads are left out.
        cov: `hessian` (the default), or White's `sandwich`, which holds if the likelihood is misspecified.
        cluster: One or two columns to cluster the sandwich by.
    """
    problem = specify(loglik, start, data, cov=cov, cluster=cluster)
    result = MLEResult(problem, fit_once(problem.estimator, problem.sample, problem.seed))
    _judge(result)
    return result


def _judge(result: MLEResult) -> None:
    if flat := list(compress(result._problem.terms, result._fit.inference.details.flat)):
        warn(
            f"The likelihood has no peak in {listed(flat)}, so the fit has not converged and has no standard "
            "errors. Look for a parameter that is not identified, a column that predicts the outcome perfectly, "
            "or a kink; or try another start."
        )
    elif not result.converged:
        warn(
            "The search did not converge, so there are no standard errors. Try another start, and estimate a "
            "bounded parameter through exp or tanh."
        )


def _check_start(problem: Problem, estimator: MLE) -> None:
    """The search cannot leave a point where a row has no density or no score."""
    data, _ = prepare_padded(estimator, problem.sample)
    densities, scores = compiled(MLE.by_row, estimator, np.array(estimator.start), data.columns)
    for what, finite, advice in (
        (
            "loglik",
            np.isfinite(densities),
            "Start inside the parameter space, and use logpdf or logcdf, not a log.",
        ),
        ("The gradient of loglik", np.isfinite(scores).all(axis=1), "Both branches of a jnp.where must be finite."),
    ):
        if len(rows := problem.rows.index[~finite[: len(problem.rows)]]):
            raise JaxendoError(
                f"{what} is not finite at start in {counted(len(rows), 'row')} ({listed(rows, 3)}). {advice}"
            )
