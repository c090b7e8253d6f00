"""From a formula and a supposed correlation to a checked problem."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxendo.core.kinky import Curve, Kinky
from jaxendo.design.absorb import LinearProblem
from jaxendo.design.covariance import choose_covariance
from jaxendo.design.frames import as_frame
from jaxendo.design.options import Data, Options
from jaxendo.design.outcome import encode_outcome
from jaxendo.design.suspects import column_of, parse_suspects
from jaxendo.errors import JaxendoError, listed, warn
from jaxendo.models.regressors import encode_regressors

Rho: TypeAlias = float | Sequence[float] | Mapping[str, float | Sequence[float]]

# How many standard errors theta must lie above zero. With normal regressors, one is under 2 (1 - theta) / sqrt(n).
_CLEAR = 3


@dataclass(frozen=True)
class KinkyProblem(LinearProblem):
    """Its estimator supposes the middle of each range."""

    ranges: tuple[tuple[float, float], ...] = ()
    """The least and the greatest rho of each endogenous regressor."""

    @property
    def is_range(self) -> bool:
        return any(low < high for low, high in self.ranges)


def specify(formula: str, data: Data, **given: object) -> KinkyProblem:
    """The problem of a study, which keeps one estimate and one standard error from each draw."""
    problem = pose(formula, data, **given)
    if problem.is_range:
        raise JaxendoError("A study takes one value of rho, not a range. Give it an estimator for each end.")
    return problem


def pose(formula: str, data: Data, **given: object) -> KinkyProblem:
    frame, options = as_frame(data), Options(**given)
    outcome, regressors, suspects = parse_suspects(formula, frame)
    if not regressors.intercept and options.absorb is None:
        raise JaxendoError(
            "Kinky least squares needs an intercept, since rho is about deviations from the mean. Keep it."
        )
    if built := [term.name for term in regressors - suspects if any(map(term.built_on, suspects))]:
        warn(
            f"{listed(built)} is taken as uncorrelated with the error, although it is computed from an endogenous "
            "regressor. Unless that is meant, name it after the bar too."
        )
    rows = options.rows(frame, [outcome, regressors])
    absorbed = options.absorbed(rows)
    y = encode_outcome(outcome, rows)
    x, _ = encode_regressors(regressors, y, rows, absorbed, suspects)
    positions = tuple(column_of(x, term) for term in suspects)
    ranges = _ranges(options.rho, [term.name for term in suspects])
    covariance, codes, errors = choose_covariance(options.cov, rows, ("HC1", "HC0"))
    estimator = Kinky(positions, tuple((low + high) / 2 for low, high in ranges), covariance)
    problem = KinkyProblem(
        title="Kinky least squares",
        formula=formula,
        estimator=absorbed.around(estimator, False) if absorbed else estimator,
        arrays={
            "y": y,
            "x": x,
            "p": x.take(positions),
            "cluster": codes,
            **(absorbed.arrays if absorbed else {}),
        },
        rows=rows,
        y=y,
        x=x,
        terms=x.names,
        aux=("sigma",),
        errors=errors,
        endogenous=tuple(x.names[j] for j in positions),
        absorbed=absorbed,
        ranges=ranges,
    )
    ones = np.ones(len(rows))
    prepared = estimator.prepare(ones, **problem.inner_sample)
    _check_possible(estimator.curve(prepared, ones)[0], problem)
    return problem


def _ranges(rho: Rho, names: Sequence[str]) -> tuple[tuple[float, float], ...]:
    if not isinstance(rho, Mapping | pd.Series):
        return (_range(rho),) * len(names)
    if set(rho.keys()) != set(names):
        raise JaxendoError(
            f"rho must name each endogenous regressor ({listed(names)}); it names {listed(rho.keys()) or 'none'}."
        )
    return tuple(_range(rho[name]) for name in names)


def _range(rho: object) -> tuple[float, float]:
    given = rho.tolist() if isinstance(rho, np.ndarray) else rho
    ends: list[Any] = list(given) if isinstance(given, list | tuple) else [given]
    numbers = all(isinstance(end, Real) and not isinstance(end, bool) and abs(float(end)) < 1 for end in ends)
    if len(ends) not in (1, 2) or not numbers or ends[0] > ends[-1]:
        raise JaxendoError(
            f"rho must be a correlation, above -1 and below 1, or a range of them as (low, high); got {rho!r}."
        )
    return float(ends[0]), float(ends[-1])


def _check_possible(curve: Curve, problem: KinkyProblem) -> None:
    """The possible values of rho form an ellipsoid, so it holds a box if it holds the corners."""
    for corner in map(np.array, product(*map(set, problem.ranges))):
        if np.isnan(theta := curve.theta(corner)):
            raise JaxendoError(_impossible(curve, corner, problem.endogenous))
        if theta < _CLEAR * 2 * (1 - theta) / np.sqrt(len(problem.rows)):
            warn(
                "rho is close to the largest that these regressors allow, where the slope grows without bound. The "
                "interval is unreliable there. Give a smaller correlation."
            )


def _impossible(curve: Curve, rho: Float[np.ndarray, " m"], names: Sequence[str]) -> str:
    # Rounded down, so that the figure shown is itself possible.
    share = np.floor(1000 / np.sqrt(rho @ curve.inflation @ rho) * (abs(rho[0]) if len(rho) == 1 else 1)) / 1000
    if len(rho) == 1:
        return (
            f"rho = {rho[0]:g} is impossible: the other regressors explain so much of {names[0]} that no error can "
            f"be that correlated with it and uncorrelated with them. Keep rho between {-share:g} and {share:g}."
        )
    return (
        f"No error can have rho of {listed(f'{r:g} with {name}' for r, name in zip(rho, names, strict=True))} and "
        f"be uncorrelated with the other regressors. At most {share:.1%} of each of those values is possible."
    )
