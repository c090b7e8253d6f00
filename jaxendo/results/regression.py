"""The result of a linear regression, with or without instruments, and its diagnostics."""

from dataclasses import dataclass

from jaxendo.results.diagnostics.linear import Linear
from jaxendo.results.result import Result


@dataclass(frozen=True, eq=False, repr=False)
class RegressionResult(Result):
    """A linear regression that can be searched for unusual rows, nonlinearity and non-constant variance."""

    def _linear(self) -> Linear:
        """All that the diagnostics know of the estimator. This default describes least squares."""
        return Linear(self._outcome, self._regressors.values, weights=self._problem.rows.weights)
