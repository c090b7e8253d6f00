"""A checked estimation problem: all that a fit, a bootstrap or a study needs, with names for its numbers."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Int

from jaxendo.core.arrays import bucket
from jaxendo.core.contract import Estimator
from jaxendo.core.covariance import Covariance
from jaxendo.design.checks import choice, enough_rows, varying
from jaxendo.design.formula import Outline, split
from jaxendo.design.matrix import Matrix, Vector, encode_vector
from jaxendo.design.rows import Grouping, Rows
from jaxendo.design.terms import Term, Terms, parse_term, parse_terms
from jaxendo.errors import JaxendoError, listed, warn

COVARIANCES = ("classical", "HC0", "HC1", "HC2", "HC3")


@dataclass(frozen=True)
class Hypothesis:
    """A test in words."""

    null: str
    absent: str = "it cannot be computed on these data"
    """Why, when its statistic is NaN."""
    in_summary: bool = True
    """False for a test that is costly or seldom wanted; it is then computed only when asked for."""


@dataclass(frozen=True)
class Problem:
    """What a family's `specify` returns."""

    title: str
    formula: str
    estimator: Estimator
    arrays: Mapping[str, Matrix | Vector | np.ndarray | None]
    """The arguments of `estimator.prepare`, each with a row for every row of the data.

    A study rebuilds each Matrix and Vector from its draw's columns; a bare array is the same in every draw.
    """
    rows: Rows
    y: Vector | None
    x: Matrix | None
    """The structural regressors: fitted values are these columns times the coefficients of the same names."""
    terms: tuple[str, ...]
    aux: tuple[str, ...]
    errors: str
    """How the standard errors come about, in words."""
    hypotheses: Mapping[str, Hypothesis] = field(default_factory=dict)
    endogenous: tuple[str, ...] = ()
    """Which of `terms` are corrected for."""
    models: tuple[str, ...] = ()
    """For an estimator that fits several models at once, the model of each of `terms` and then of `aux`."""
    seed: int = 0
    n_boot: int | None = None
    """For an estimator whose standard errors and tests come from a bootstrap, how many replicates to run."""
    group: Grouping | None = None
    """Groups that a bootstrap must keep whole."""

    @property
    def sample(self) -> dict[str, np.ndarray]:
        """The arrays without their names."""
        arrays = {name: array for name, array in self.arrays.items() if array is not None}
        return {name: a if isinstance(a, np.ndarray) else a.values for name, a in arrays.items()}


def outcome_and_regressors(parts: Outline, frame: pd.DataFrame) -> tuple[Term, Terms]:
    """The outcome and the first part of a formula, in which '.' is every other column."""
    outcome = parse_term(parts.outcome, "outcome")
    others = [f"`{name}`" for name in frame.columns if name not in outcome.columns and "`" not in name]
    regressors = parse_terms(parts.parts[0], " + ".join(others) if "." in parts.parts[0] else None)
    if "." in split(parts.parts[0], "+-") and (unquotable := [name for name in frame.columns if "`" in name]):
        warn(f"'.' leaves out {listed(unquotable)}: a formula cannot hold a name with a backtick. Rename it.")
    if outcome in regressors.terms:
        raise JaxendoError(f"The outcome {outcome.name} is also a regressor. Remove it from the right side.")
    if not regressors.terms and not regressors.intercept:
        raise JaxendoError("The formula has no regressors, not even an intercept.")
    return outcome, regressors


def encode_outcome(term: Term, rows: Rows) -> Vector:
    """The outcome as numbers that vary."""
    y = encode_vector(term, rows, "outcome")
    enough_rows(len(rows), 1)
    varying(y, "outcome")
    return y


def weight_vector(rows: Rows, weights: Any) -> Vector | np.ndarray | None:
    """The weights for `Problem.arrays`: named when they are a column, so that a study can redraw them."""
    if rows.weights is None or not isinstance(weights, str):
        return rows.weights
    return Vector(rows.weights, weights, None)


def choose_covariance(
    cov: Any, rows: Rows, kinds: tuple[str, ...] = COVARIANCES, clustered: tuple[str, ...] = ("HC1", "HC0")
) -> tuple[Covariance, Int[np.ndarray, "n ways"] | None, str]:
    """The covariance, its cluster codes, and its description.

    The first of `kinds` is the default. With clusters only `clustered` apply, the first being the default.
    """
    if not rows.clusters:
        kind = choice("cov", kinds[0] if cov is None else cov, kinds)
        return Covariance(kind), None, kind
    kind = choice("cov", clustered[0] if cov is None else cov, kinds)
    if kind not in clustered:
        raise JaxendoError(f"cov={kind!r} does not apply with cluster. Leave cov out for clustered errors.")
    codes = [way.codes for way in rows.clusters]
    if len(codes) == 2:
        codes.append(pd.factorize(codes[0].astype(np.int64) * len(rows.clusters[1].levels) + codes[1])[0])
    described = " and ".join(f"{way.name} ({len(way.levels):,})" for way in rows.clusters)
    slots = tuple(bucket(int(way.max()) + 1) for way in codes)
    return Covariance(kind, slots), np.column_stack(codes).astype(np.int32), f"clustered by {described}"
