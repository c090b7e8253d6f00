"""The result of a regression with instruments."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import ClassVar, cast

import numpy as np
import pandas as pd

from jaxendo.core.arrays import side_by_side
from jaxendo.core.iv.base import IV, Details
from jaxendo.core.iv.gmm import GMM
from jaxendo.core.rebuilt import innermost
from jaxendo.design.checks import choice, probability
from jaxendo.errors import JaxendoError, listed
from jaxendo.models.iv import plots
from jaxendo.models.iv.first_stage import FirstStage, first_stage
from jaxendo.models.iv.weak import SETS, Slopes, WeakInference
from jaxendo.results.hypotheses import HypothesisTest
from jaxendo.results.plots.canvas import Axes
from jaxendo.results.plots.general import Plots
from jaxendo.results.regression.absorbing import LinearResult
from jaxendo.results.regression.linear import Linear

# The first-stage F under which instruments are called weak (Staiger and Stock 1997).
WEAK = 10


@dataclass(frozen=True, eq=False, repr=False)
class IVResult(LinearResult):
    """A linear regression with instruments: its first stages, its tests, and inference that survives weak ones."""

    @property
    def first_stage(self) -> FirstStage:
        """Least squares of each endogenous regressor on all instruments, with partial R-squared."""
        return first_stage(self.problem, self._estimator, self.details.system, self._arrays, self.table_entry())

    @property
    def robustness_weights(self) -> pd.DataFrame:
        """The weight, from 0 to 1, that `m` or `mm` gave each row in `stage_1` and `stage_2`.

        With several endogenous regressors each has a column `stage_1[x]`.
        """
        if self.details.robustness is None:
            raise JaxendoError("Only method='m' and method='mm' have robustness_weights.")
        stages = [*(f"stage_1{suffix}" for suffix in self._estimator.layout.suffixes), "stage_2"]
        return pd.DataFrame(self.details.robustness.weights, self.problem.rows.index, stages, copy=True)

    def conf_int(self, level: float = 0.95, method: str | None = None) -> pd.DataFrame:
        """Confidence intervals, in columns `lower` and `upper`.

        `method` is `normal`, or after a bootstrap also `percentile` (then the default) or `bca`. For 2SLS with
        clusters, `wild` gives the ends of the values that `wild_test` does not reject.

        Three more give the slope of one endogenous regressor a confidence set that is valid however weak the
        instruments: `anderson_rubin`, `clr` (usually shorter with several instruments), and `tf` (for one).
        A set has a row for each piece: usually one, and two if it is two unbounded rays. The Anderson-Rubin set
        has none if the data reject every value, which speaks against the instruments.
        """
        method = (
            method if method is None else choice("method", method, ("normal", "percentile", "bca", "wild", *SETS))
        )
        if method not in SETS:
            return super().conf_int(level, method)
        return self._weak.confidence_set(method, probability("level", level))

    def anderson_rubin_test(self, values: Slopes = 0.0) -> HypothesisTest:
        """The test that the endogenous regressors' coefficients have these values, valid under weak instruments.

        Args:
            values: One number for all, a number for each in order, or a mapping from their names.
        """
        return self._weak.anderson_rubin_test(values)

    def clr_test(self, value: Slopes = 0.0) -> HypothesisTest:
        """The conditional likelihood ratio test that the one endogenous regressor's coefficient has this value.

        It is valid under weak instruments. With several it usually has more power than the Anderson-Rubin test,
        and with one it is that test.
        """
        return self._weak.clr_test(value)

    def _plot_first_stage(self, ax: Axes, term: str | None = None, bins: int = 20) -> None:
        plots.first_stage(ax, self.problem, self.details.system, self.tests, term, bins)

    _plots: ClassVar[Plots] = {**LinearResult._plots, "first_stage": _plot_first_stage}

    @property
    def _weak(self) -> WeakInference:
        return WeakInference(self.problem, self.details.system, self._estimator.covariance)

    def _critical_values(self) -> Mapping[str, Callable[[], float]]:
        return self._weak.critical_values

    @property
    def _estimator(self) -> IV:
        return cast(IV, innermost(self.problem.estimator))

    @property
    def details(self) -> Details:
        return self._fit.inference.details

    def _facts(self) -> dict[str, str]:
        problem = self.problem
        return super()._facts() | {
            "Endogenous": listed(problem.endogenous),
            "Instruments": listed(problem.instruments),
        }

    def _notes(self) -> list[str]:
        notes = super()._notes()
        if isinstance(self._estimator, GMM) and self._estimator.covariance.kind == "classical":
            notes.append("With classical errors GMM is 2SLS. Give cov='HC1' or cluster for efficient weights.")
        if self.details.robustness is not None:
            notes.append("The tests of the instruments are least-squares tests, which outliers can sway.")
        return notes

    def _linear(self) -> Linear:
        estimator, arrays, robustness = self._estimator, self._arrays, self.details.robustness
        z = side_by_side(*estimator.layout.split(arrays["x"])[0], arrays["z"])
        linear = replace(super()._linear(), z=z, exact=estimator.is_two_stage)
        if robustness is None:
            return linear
        projected = arrays["x"].copy()
        projected[:, estimator.layout.endogenous] -= (
            robustness.first_stage_resids / np.sqrt(linear.precision)[:, None]
        )
        return replace(linear, robustness=self.robustness_weights, projected=projected)
