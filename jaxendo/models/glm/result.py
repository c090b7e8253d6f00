"""The result of a probit, logit or Poisson model, with or without controls."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from jaxtyping import Float
from scipy import special

from jaxendo.core.glm.estimator import Details
from jaxendo.core.glm.families import FAMILIES, Family
from jaxendo.core.glm.structural import averaged
from jaxendo.design import effects, frames
from jaxendo.design.absorb import Absorbed
from jaxendo.design.checks import choice, probability
from jaxendo.design.options import Data
from jaxendo.errors import JaxendoError, counted
from jaxendo.models.glm import plots
from jaxendo.models.glm.specifying import GLMProblem
from jaxendo.results.hypotheses import critical_value
from jaxendo.results.plots.canvas import Axes
from jaxendo.results.plots.general import Plots
from jaxendo.results.prediction import INTERVALS
from jaxendo.results.result import Result


@dataclass(frozen=True, eq=False, repr=False)
class GLMResult(Result):
    """A binary or count outcome. `params` are on the scale of the index, given any controls.

    Fitted values and predictions are structural means: they average over the controls of all the fit's rows.
    """

    problem: GLMProblem

    @property
    def controls(self) -> pd.DataFrame:
        """The term that the correction adds to the index for each endogenous regressor."""
        if (controls := self.problem.estimator.controls) is None:
            raise JaxendoError(
                "je.glm corrects nothing, so it has no controls. Give family= to je.iv or je.copula."
            )
        return pd.DataFrame(self.details.controls, self.problem.rows.index, list(controls.names), copy=True)

    @property
    def absorbed_effects(self) -> dict[str, pd.Series]:
        """As for a linear fit, on the scale of the index. A level whose counts are all zero has minus infinity."""
        if self._living is None:
            raise JaxendoError("This fit absorbed no factor, so it has no absorbed_effects. Give absorb=.")
        return effects.by_level(self._living, self._effects)

    @property
    def fitted_values(self) -> pd.Series:
        """The structural mean of each row."""
        return self._by_row(self._fitted(), "fitted_values")

    @property
    def loglik(self) -> float:
        """The log-likelihood of the outcome, given any controls."""
        y, (index, living, *_) = self._outcome, self.details
        values = self._family.local(y, index).value - (0.0 if self._family.binary else special.gammaln(y + 1))
        return float((self._weights * living) @ values)

    @property
    def sigma(self) -> float:
        """These models have none."""
        raise JaxendoError(f"A {self.problem.estimator.family} model has no sigma: its mean sets its variance.")

    @property
    def details(self) -> Details:
        return self._fit.inference.details

    def predict(self, new: Data | None = None, interval: str | None = None, level: float = 0.95) -> Any:
        """The probability or the mean count if the regressors were set to these values; NaN where one is missing.

        With `interval="confidence"`, a frame that adds `std_error`, `lower` and `upper`.
        """
        if interval is not None and choice("interval", interval, INTERVALS) == "prediction":
            raise JaxendoError("A binary or count outcome has no prediction interval. Use interval='confidence'.")
        if interval is not None and self._living is not None:
            raise JaxendoError("Absorbed effects have no standard errors, so predictions have no interval.")
        columns = self._regressors_on(new)[self.params.index]
        index = columns.to_numpy() @ self.params.to_numpy() + self._offset(new)
        if self._living is not None and new is not None:
            index = index + effects.on_rows(frames.new_rows(new), self._living, self._effects)
        mean = self._fitted() if new is None else self._averaged(self._family.mean, index)[:, 0]
        found = pd.Series(mean, columns.index, name="prediction")
        return found if interval is None else self._with_interval(found, columns.to_numpy(), index, level)

    def _with_interval(self, mean: pd.Series, x: np.ndarray, index: np.ndarray, level: float) -> pd.DataFrame:
        """By the delta method, on the scale of the index so that the bounds are possible means."""
        slopes = self._averaged(
            self._family.slope, index, np.column_stack([np.ones(self.nobs), self.details.controls])
        )
        gradient = np.hstack([slopes[:, :1] * x, slopes[:, 1:]])
        cov = self._inference.cov[: gradient.shape[1], : gradient.shape[1]]
        if np.isnan(cov).any():
            raise JaxendoError("An interval needs standard errors, which this fit lacks. Bootstrap it first.")
        error = np.sqrt(np.sum(gradient @ cov * gradient, axis=1))
        with np.errstate(all="ignore"):
            centre = self._family.link(np.clip(mean.to_numpy(), 1e-300, 1 - 1e-16 if self._family.binary else None))
            reach = critical_value(probability("level", level), self.df_resid) * error / self._family.slope(centre)
        bounds = {"lower": self._family.mean(centre - reach), "upper": self._family.mean(centre + reach)}
        return mean.to_frame().assign(std_error=error, **bounds)

    def _response(
        self, index: Float[np.ndarray, " n"], values: Float[np.ndarray, " p"]
    ) -> tuple[Float[np.ndarray, " n"], Float[np.ndarray, " n"]]:
        """Each row keeps its own controls. Absorbed effects follow the coefficients, to first order."""
        (fitted, living, _, net, *_), k = self.details, len(self.problem.terms)
        observed = self._regressors.values @ values[:k] + self._offset(None)
        change = np.nan_to_num(values[: net.shape[1]] - self._coefficients)
        index = index - observed + fitted + net @ change
        return self._family.mean(index) * living, self._family.slope(index) * living

    def _fitted(self) -> Float[np.ndarray, " n"]:
        return self._structural

    @cached_property
    def _structural(self) -> Float[np.ndarray, " n"]:
        return self._averaged(self._family.mean, self.details.index - self._shifts)[:, 0] * self.details.living

    def _averaged(
        self, function: Callable[[np.ndarray], np.ndarray], index: np.ndarray, times: np.ndarray | float = 1.0
    ) -> Float[np.ndarray, "new q"]:
        shares = (self._weights / self._weights.sum())[:, None] * times
        return averaged(self._family, function, index, self._shifts, shares)

    @property
    def _coefficients(self) -> Float[np.ndarray, " p"]:
        """Of the regressors and then the controls, with zero for a control that depends on the others."""
        return self._fit.inference.start.coefficients

    @property
    def _shifts(self) -> Float[np.ndarray, " n"]:
        return self.details.controls @ self._coefficients[len(self.problem.terms) :]

    @property
    def _effects(self) -> Float[np.ndarray, " n"]:
        return self.details.index - self._shifts - super()._fitted() - self._offset(None)

    @cached_property
    def _living(self) -> Absorbed | None:
        """The absorbed factors, with no weight on a level whose counts are all zero."""
        absorbed = self.problem.absorbed
        return absorbed and replace(absorbed, weights=1.0 * self.details.living)

    @property
    def _family(self) -> Family:
        return FAMILIES[self.problem.estimator.family]

    def _has_constant(self) -> bool:
        return True

    def _plot_calibration(self, ax: Axes) -> None:
        means = self._family.mean(self.details.index) * self.details.living
        plots.calibration(ax, means, self._outcome, self._weights, self._family.binary)

    _plots: ClassVar[Plots] = {
        "calibration": _plot_calibration,
        **{kind: Result._plots[kind] for kind in ("coefficients", "bootstrap")},
    }

    def _facts(self) -> dict[str, str]:
        problem, facts = self.problem, super()._facts() | {"Likelihood": f"log {self.loglik:.2f}"}
        if problem.y is not None and problem.y.event is not None:
            facts["Outcome"] = f"1 where {problem.y.name} is {problem.y.event}"
        if problem.absorbed is not None:
            idle = int((~self.details.living).sum())
            zeros = f"; {counted(idle, 'row')} in levels whose counts are all zero" * bool(idle)
            facts["Absorbed"] = problem.absorbed.described + zeros
        named = {"Endogenous": problem.endogenous, "Instruments": problem.instruments}
        return facts | {label: ", ".join(names) for label, names in named.items() if names}

    def _notes(self) -> list[str]:
        notes = ["Coefficients are on the scale of the index. For effects on the outcome, use marginal_effects()."]
        if self.problem.estimator.has_scale:
            notes.append("They are given the controls: divide them by scale for those of the structural probit.")
        return [*notes, *super()._notes()]
