"""The result of `kinky`."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, cast

import numpy as np
import pandas as pd

from jaxendo.core.kinky import Curve, Kinky, WholeCurve
from jaxendo.core.rebuilt import innermost, with_innermost
from jaxendo.design.checks import choice, probability
from jaxendo.design.options import Data
from jaxendo.errors import JaxendoError
from jaxendo.models.kinky import plots
from jaxendo.models.kinky.sensitivity import Point, Sensitivity
from jaxendo.models.kinky.specifying import KinkyProblem
from jaxendo.results import restrictions
from jaxendo.results.absorbing import AbsorbingResult
from jaxendo.results.effects.parameters import Parameters
from jaxendo.results.hypotheses import HypothesisTest
from jaxendo.results.plots.canvas import Axes
from jaxendo.results.plots.general import Plots, place_of
from jaxendo.results.result import Result


@dataclass(frozen=True, eq=False, repr=False)
class KinkyResult(AbsorbingResult):
    """Least squares, corrected for a supposed correlation with the error.

    Given a range of rho, the coefficients, their standard errors and the residuals are those at its middle.
    Intervals, t statistics and tests hold over the whole range.
    """

    problem: KinkyProblem

    @property
    def rho(self) -> pd.DataFrame:
        """For each endogenous regressor, the `low` and `high` end of what was supposed, and of what is possible.

        Between `least_possible` and `most_possible`, the error can be uncorrelated with the exogenous regressors.
        """
        rows = [[*ends, *self._fits.possible(j)] for j, ends in enumerate(self.problem.ranges)]
        return pd.DataFrame(rows, list(self.problem.endogenous), ["low", "high", "least_possible", "most_possible"])

    @property
    def breakdown(self) -> float | pd.Series:
        """The rho nearest zero at which the 95% interval of the endogenous regressor's slope first holds zero.

        With several, it is a Series: each one's rho varies alone, and the others stay at the middle of their range.
        """
        found = pd.Series(self._breakdowns, list(self.problem.endogenous), name="breakdown")
        return found if len(found) > 1 else float(found.iloc[0])

    @property
    def tstats(self) -> pd.Series:
        """Each coefficient over its standard error; over a range of rho, the ratio that is nearest zero."""
        if not self.problem.is_range:
            return super().tstats
        ratios = np.array([point.params / point.errors for point in self._grid])
        return self._by_term(np.clip(0.0, ratios.min(axis=0), ratios.max(axis=0)), "tstat")

    def conf_int(self, level: float = 0.95, method: str | None = None) -> pd.DataFrame:
        """Confidence intervals, in columns `lower` and `upper`; over a range of rho, their union.

        `method` is `normal`, or after a bootstrap also `percentile`, which is then the default. With one value of
        rho it can also be `bca`.
        """
        if not self.problem.is_range:
            return super().conf_int(level, method)
        level = probability("level", level)
        method = method if method is None else choice("method", method, ("normal", "percentile"))
        if method == "percentile":
            self._bootstrapped("A percentile interval")
        each = np.array([self._fits.bounds(point, level, method != "normal") for point in self._grid])
        union = {"lower": each[:, :, 0].min(axis=0), "upper": each[:, :, 1].max(axis=0)}
        return pd.DataFrame(union, list(self.problem.terms))

    def wald_test(self, hypothesis: str) -> HypothesisTest:
        """The F test of linear restrictions, such as `"a = b, c = 0"`; over a range of rho, the smallest F."""
        if not self.problem.is_range:
            return super().wald_test(hypothesis)
        terms = list(self.problem.terms)

        def test(point: Point) -> HypothesisTest:
            params, cov = pd.Series(point.params, terms), pd.DataFrame(point.cov, terms, terms)
            return restrictions.wald_test(hypothesis, params, cov, self.df_resid)

        return test(self._fits.lowest(lambda point: test(point).stat, self.problem.ranges))

    def predict(self, new: Data | None = None, interval: str | None = None, level: float = 0.95) -> Any:
        """As for any result. An `interval` needs one value of rho."""
        if interval is not None and self.problem.is_range:
            raise JaxendoError("A prediction's interval needs one value of rho. Fit each end of the range.")
        return super().predict(new, interval, level)

    @property
    def _parameters(self) -> Parameters:
        if self.problem.is_range:
            raise JaxendoError("A function of the coefficients needs one value of rho. Fit each end of the range.")
        return super()._parameters

    def _plot_sensitivity(self, ax: Axes, term: str | None = None, level: float = 0.95) -> None:
        names = self.problem.endogenous
        j = place_of(term, names)
        plots.sensitivity(self._fits, j, names[j], self.problem.ranges[j], ax, probability("level", level))

    _plots: ClassVar[Plots] = {"sensitivity": _plot_sensitivity, **Result._plots}

    def _facts(self) -> dict[str, str]:
        supposed = (
            f"{row.low:g}{f' to {row.high:g}' * (row.low < row.high)} for {row.Index} "
            f"({row.least_possible:.2f} to {row.most_possible:.2f} is possible)"
            for row in self.rho.itertuples()
        )
        return super()._facts() | {"Rho": "; ".join(supposed)}

    def _notes(self) -> list[str]:
        notes = [*super()._notes(), "Rho is supposed, not estimated: the data cannot show whether it is right."]
        if self.problem.is_range:
            notes.append("Estimates are for the middle of the range. Intervals and p-values hold over all of it.")
        for name, value in zip(self.problem.endogenous, self._breakdowns, strict=True):
            if np.isfinite(value):
                when = "first" if value else "already"
                notes.append(f"The 95% interval of {name} {when} holds zero at rho = {value:.3g}.")
        return notes

    @cached_property
    def _fits(self) -> Sensitivity:
        problem, ones = self.problem, np.ones(self.nobs)
        kinky = cast(Kinky, innermost(problem.estimator))
        data = kinky.prepare(ones, **problem.inner_sample)
        return Sensitivity(kinky, data, kinky.curve(data, ones)[0], self.df_resid, self._replicate_curves(kinky))

    @cached_property
    def _grid(self) -> list[Point]:
        return self._fits.over(self.problem.ranges)

    @cached_property
    def _breakdowns(self) -> list[float]:
        return [self._fits.breakdown(j, 0.95) for j in range(len(self.problem.endogenous))]

    def _replicate_curves(self, kinky: Kinky) -> Curve | None:
        """The bootstrap's own resamples, fitted once more for every rho at once."""
        if self._replicates is None:
            return None
        from jaxendo.engine.resample import resample

        whole, replicates = WholeCurve(**vars(kinky)), self._replicates
        plan, count = replicates.resampling.plan(replicates.seed), len(replicates.values)
        estimator = with_innermost(self.problem.estimator, whole)
        return whole.curves(resample(estimator, self.problem.sample, None, plan, count))
