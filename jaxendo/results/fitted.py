"""The part of a result that is about its equation: fitted values, residuals, predictions and marginal effects."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxendo.design.checks import probability
from jaxendo.design.matrix import INTERCEPT, Matrix
from jaxendo.design.options import Data
from jaxendo.errors import JaxendoError
from jaxendo.results import prediction
from jaxendo.results.effects.equation import Equation
from jaxendo.results.effects.marginal import marginal_effects
from jaxendo.results.estimates import Estimates


@dataclass(frozen=True, eq=False, repr=False)
class Fitted(Estimates):
    """Estimates applied to rows. A family whose equation is not linear overrides `_fitted` and `_response`."""

    @property
    def fitted_values(self) -> pd.Series:
        """The regressors times their coefficients, plus any offset."""
        return self._by_row(self._fitted() + self._offset(None), "fitted_values")

    @property
    def resids(self) -> pd.Series:
        """The outcome less the fitted values."""
        return self._by_row(self._outcome - self._fitted(), "resids")

    @property
    def rsquared(self) -> float:
        """One less the residuals' share of the outcome's variation, which is about zero with no intercept.

        It can be negative for any estimator but least squares.
        """
        y, weights = self._outcome, self.problem.rows.weights
        centre = np.average(y, weights=weights) if self._has_constant() else 0.0
        left, whole = (e @ (e if weights is None else e * weights) for e in (y - self._fitted(), y - centre))
        return float(1 - left / whole)

    @property
    def sigma(self) -> float:
        """The standard deviation of the structural error."""
        if "sigma" in self.problem.aux:
            return float(self._fit.inference.estimate.aux[self.problem.aux.index("sigma")])
        return float(np.sqrt(np.sum(self.resids**2) / (self.nobs - len(self.problem.terms))))

    def predict(self, new: Data | None = None, interval: str | None = None, level: float = 0.95) -> Any:
        """The structural equation on new rows, or on the fitted ones; NaN where a row lacks a value.

        With `interval` of `confidence` or `prediction`, a frame that adds `std_error`, `lower` and `upper`.
        """
        return self._predicted(self._regressors_on(new), new, interval, level)

    def marginal_effects(
        self,
        kind: str = "slope",
        at: Mapping[str, Any] | None = None,
        *,
        variables: str | Sequence[str] | None = None,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """How each variable moves the fitted outcome, through all its terms, on average over the rows.

        Args:
            kind: `slope`, which for a factor or a 0/1 variable is a difference from its base, or `elasticity`.
            at: Values at which to hold variables, as in `{"w": [0, 1]}`. Each gives its own rows, and `w` a column.
            variables: Those to report. By default all, but for factors of more than 50 levels.
            level: The coverage of the intervals.
        """
        return marginal_effects(self._equation, kind, at, variables, probability("level", level))

    def _fitted(self) -> Float[np.ndarray, " n"]:
        x = self._regressors
        params = dict(zip(self.problem.terms, self._fit.inference.estimate.params, strict=True))
        return x.values @ np.array([params.get(name, 0.0) for name in x.names])

    @property
    def _equation(self) -> Equation:
        if self.problem.x is None or self.problem.y is None:
            raise JaxendoError("This model has no formula, so no marginal effects. Use combination().")
        return Equation(self.problem, self._parameters, self._response, self._fitted_under)

    def _response(
        self, index: Float[np.ndarray, " n"], values: Float[np.ndarray, " p"]
    ) -> tuple[Float[np.ndarray, " n"], Float[np.ndarray, " n"]]:
        """Each row's mean outcome, and its slope in `index`: the regressors times `values`, plus any offset."""
        return index, np.ones_like(index)

    def _fitted_under(self, params: Float[np.ndarray, " k"]) -> Float[np.ndarray, " n"]:
        """The fitted values if these were the coefficients, with any fixed effects fitted to them."""
        inference = self._fit.inference._replace(estimate=self._fit.inference.estimate._replace(params=params))
        return replace(self, _fit=self._fit._replace(inference=inference)).fitted_values.to_numpy()

    def _regressors_on(self, new: Data | None) -> pd.DataFrame:
        """On new rows, or with None on the fitted ones."""
        x = self._regressors
        return pd.DataFrame(x.values, self.problem.rows.index, list(x.names)) if new is None else x.on(new)

    def _offset(self, new: Data | None) -> Float[np.ndarray, " n"] | float:
        """What `offset()` terms add on new rows, or with None on the fitted ones. `_outcome` is net of it."""
        if self.problem.y is None or (offsets := self.problem.y.offsets) is None:
            return 0.0
        return (offsets.values if new is None else offsets.on(new).to_numpy()).sum(axis=1)

    def _predicted(
        self, columns: pd.DataFrame, new: Data | None, interval: str | None, level: float
    ) -> pd.Series | pd.DataFrame:
        estimates = self.params, self.cov, self.sigma, self.df_resid
        return prediction.predict(columns, self._offset(new), *estimates, interval, level)

    def _has_constant(self) -> bool:
        return INTERCEPT in self._regressors.names

    @property
    def _outcome(self) -> Float[np.ndarray, " n"]:
        if self.problem.y is None:
            raise JaxendoError("This model has no outcome, so no residuals, R-squared or sigma.")
        return self.problem.y.values

    @property
    def _weights(self) -> Float[np.ndarray, " n"]:
        rows = self.problem.rows
        return np.ones(len(rows)) if rows.weights is None else rows.weights

    @property
    def _regressors(self) -> Matrix:
        if self.problem.x is None:
            raise JaxendoError("This model has no regressors, so no fitted values or predictions.")
        return self.problem.x
