"""A fitted equation as marginal effects see it: an index of the regressors, and the mean outcome that it gives."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np
from jaxtyping import Float, Int

from jaxendo.design import frames
from jaxendo.design.absorb import LinearProblem
from jaxendo.design.counterfactual import Cause, Counterfactual
from jaxendo.design.evaluation import Change
from jaxendo.design.matrix import INTERCEPT, Matrix, Vector
from jaxendo.design.problem import Problem
from jaxendo.errors import JaxendoError
from jaxendo.results.effects.parameters import Parameters

ByRow = Float[np.ndarray, " n"]


@dataclass(frozen=True, eq=False)
class Equation:
    """`response` and `fitted_under` are the result's methods of those names."""

    problem: Problem
    parameters: Parameters
    response: Callable[[ByRow, Float[np.ndarray, " p"]], tuple[ByRow, ByRow]]
    fitted_under: Callable[[Float[np.ndarray, " k"]], ByRow]

    @property
    def x(self) -> Matrix:
        return cast(Matrix, self.problem.x)

    @property
    def y(self) -> Vector:
        return cast(Vector, self.problem.y)

    @cached_property
    def design(self) -> Counterfactual:
        return Counterfactual(self.x.coding, self.y.offsets.coding if self.y.offsets else None, self.problem.rows)

    @cached_property
    def shares(self) -> ByRow:
        """Each row's share in an average."""
        rows = self.problem.rows
        return np.full(len(rows), 1 / len(rows)) if rows.weights is None else rows.weights / rows.weights.sum()

    @cached_property
    def is_linear(self) -> bool:
        """Whether the mean outcome moves one for one with the index."""
        return bool((self.response(np.zeros(len(self.shares)), self.parameters.values)[1] == 1).all())

    @cached_property
    def swept(self) -> set[str]:
        """The columns of the data that have fixed effects or trends, which hold part of their effect."""
        if not isinstance(self.problem, LinearProblem) or (absorbed := self.problem.absorbed) is None:
            return set()
        names = [name for one in absorbed.groupings for name in frames.crossed(self.problem.rows.frame, one.name)]
        return {*names, *(trend.name for trend in absorbed.trends)}

    @cached_property
    def sources(self) -> Int[np.ndarray, " columns"]:
        """For each of the design's columns, its coefficient's place among the parameters; -1 if it has none."""
        places = {name: j for j, name in enumerate(self.problem.terms)}
        return np.array([places.get(name, -1) for name in self.design.names])

    def coefficients(
        self, values: Float[np.ndarray, "p m"], places: Int[np.ndarray, " c"]
    ) -> Float[np.ndarray, "c m"]:
        """Of these columns of the design: one for an offset, and zero for a column that the fit left out."""
        fixed = places >= len(self.design.names) - len(self.design.offsets)
        return np.where(self.sources[places, None] >= 0, values[self.sources[places]], fixed[:, None])

    def index(self, held: Mapping[str, Change]) -> Callable[[Float[np.ndarray, " p"]], ByRow]:
        """The index as a function of the parameters, with these causes held at other values."""
        everything = frozenset(code for term in self.design.terms for code, _ in term.labels)
        places, columns = self.design.places(everything), self.design.columns(everything, held)
        if self.design.terms.intercept:
            places, columns = np.append(0, places), np.vstack([np.ones(columns.shape[1]), columns])
        return lambda values: self.coefficients(values[:, None], places)[:, 0] @ columns

    @cached_property
    def effects(self) -> Callable[[Float[np.ndarray, " p"]], ByRow | float]:
        """What a linear fit adds to the index, such as fixed effects, as a function of the parameters."""
        values, k, index = self.parameters.values, self.parameters.k, self.index({})
        fitted = self.fitted_under(values[:k])
        if len(fitted) != len(self.shares):
            raise JaxendoError("This fit has no level of the outcome to take a percentage of. Model its logarithm.")
        rest = fitted - index(values)
        if np.abs(rest).max() <= 1e-10 * np.abs(fitted).max():
            return lambda _: 0.0
        steps = np.where(values[:k] == 0, 1.0, values[:k])
        moved = (values + step * np.eye(1, len(values), j)[0] for j, step in enumerate(steps))
        slopes = np.array([self.fitted_under(one[:k]) - index(one) - rest for one in moved]) / steps[:, None]
        return lambda other: rest + (other - values)[:k] @ slopes

    def is_estimated(self, cause: Cause) -> bool:
        """Whether the fit has a coefficient for any of its columns, and no fixed effects of its own."""
        return cause.name not in self.swept and bool((self.sources[self.design.places(cause.factors)] >= 0).any())

    def identifies(self, places: Int[np.ndarray, " c"], change: Float[np.ndarray, " c"]) -> bool:
        """Whether this change in some columns has the same effect whichever dependent columns the fit dropped."""
        lost = (self.sources[places] < 0) & (places < len(self.x.coding.names)) & (change != 0)
        if not lost.any():
            return True
        everything = frozenset(code for term in self.x.coding.terms for code, _ in term.labels)
        columns = np.ones((len(self.design.names), len(self.shares)))
        columns[self.design.places(everything)] = self.design.columns(everything, {})
        sizes, full = np.linalg.norm(columns, axis=1), np.zeros(len(columns))
        sizes[sizes == 0], full[places] = 1, change
        columns, full = columns / sizes[:, None], full / sizes
        kept = (self.sources >= 0) | (np.array(self.design.names) == INTERCEPT)
        ties = np.linalg.lstsq(columns[kept].T, columns[places[lost]].T)[0]
        exact = np.linalg.norm(columns[places[lost]] - ties.T @ columns[kept], axis=1).max() < 1e-7
        return exact and np.abs(full[places[lost]] - full[kept] @ ties).max() < 1e-6 * np.abs(full).max()
