"""The results of the copula correction."""

from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from functools import cached_property, partial
from typing import Any, ClassVar, Self, cast

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxendo.core.copula.estimator import Copula
from jaxendo.core.copula.panel import PanelCopula
from jaxendo.core.copula.solving import Correction
from jaxendo.core.copula.specification import Checks
from jaxendo.core.copula.stages import outcome_of
from jaxendo.design.absorb import LinearProblem
from jaxendo.errors import JaxendoError
from jaxendo.models.copula import plots
from jaxendo.models.copula.wording import check_words, model_name
from jaxendo.results.absorbing import AbsorbingResult
from jaxendo.results.checks import Check, CheckedResult, Units
from jaxendo.results.hypotheses import Tests
from jaxendo.results.plots.general import Plots, of_record
from jaxendo.results.result import Result


@dataclass(frozen=True)
class CopulaProblem(LinearProblem):
    """`absorbed` also holds the units of the panel method, which removes their effects in its own way."""

    estimator: Copula
    bandwidths: tuple[str, ...] = ()
    """Their names, for 2sCOPE-np."""


@dataclass(frozen=True, eq=False, repr=False)
class CopulaResult(AbsorbingResult, CheckedResult):
    """A copula fit. Its residuals, fitted values and predictions are structural: they leave the controls out."""

    problem: CopulaProblem
    _checks: Checks | None = None
    """Kept through a bootstrap, since they cost more than the fit."""

    @cached_property
    def tests(self) -> Tests:
        """The model's tests by name, each with `stat`, `df`, `pvalue` and `null`."""
        statistics = self.problem.estimator.tests(self._fit.data, self._fit.counts, self._inference, self._checks)
        return Tests(statistics, self.problem.hypotheses)

    def checked(self) -> Self:
        """This fit with checks of its own, none of them computed yet."""
        return replace(self, _checks=self.problem.estimator.checks(self._fit.data, self._fit.counts, self.details))

    @property
    def scores(self) -> pd.DataFrame:
        """The normal score of each endogenous regressor; under `bmw`, of its first-stage residual.

        Under `panel` it is that of the deviation, and NaN in each unit's last period.
        """
        return self._by_row_used(self.details.scores[: len(self.problem.endogenous)].T, self.problem.endogenous)

    @property
    def controls(self) -> pd.DataFrame:
        """The terms that the correction adds to the regression: one for each endogenous regressor, and cell."""
        copula, absorbed = self.problem.estimator, self.problem.absorbed
        columns = np.hstack([self._fit.data.basis.values, self.details.scores.T]) @ self.details.controls
        # Absorbed effects are part of a first stage.
        swept = absorbed.sweep(columns) if absorbed and copula.two_stage else columns
        return self._by_row_used(swept, copula.control_names)

    @property
    def bandwidths(self) -> pd.Series:
        """Those of `2scope_np`, by variable: h for a number and lambda for a factor."""
        if self.details.widths is None:
            raise JaxendoError("Only method='2scope_np' has bandwidths.")
        return pd.Series(np.ravel(self.details.widths), list(self.problem.bandwidths), name="bandwidth", copy=True)

    def counted(self) -> Float[np.ndarray, " n"]:
        """One for each row that enters the regression, and zero for one that the panel method uses up."""
        return self.problem.estimator.counted(self._fit.data, self._fit.counts)

    @property
    def details(self) -> Correction:
        return self._fit.inference.details

    @property
    def _scored(self) -> plots.Scored:
        copula, used = self.problem.estimator, self.counted() > 0
        kind = "First-stage residual of " * copula.scores_residuals + "Deviation of " * (copula.method == "panel")
        return plots.Scored(copula.names, kind, self.details.values[:, used], self.details.scores[:, used])

    @property
    def _controlled(self) -> plots.Controlled:
        copula = self.problem.estimator
        return plots.Controlled(
            copula.names, *copula.checks(self._fit.data, self._fit.counts, self.details).plotted()
        )

    @property
    def _arrays(self) -> dict[str, Any]:
        return dict(self.problem.swept or self.problem.sample)

    @property
    def _model_name(self) -> str:
        return model_name(self.problem.estimator)

    @property
    def _check_words(self) -> dict[str, Check]:
        return check_words(self.problem.estimator)

    _plots: ClassVar[Plots] = {
        **of_record("_scored", plots.PLOTS),
        **of_record("_controlled", {"checks": plots.checks}),
        **Result._plots,
    }

    def checked_over(self, units: Units) -> Self:
        return super().checked_over(units).checked()

    def _facts(self) -> dict[str, str]:
        copula, facts = self.problem.estimator, super()._facts()
        if self.problem.bandwidths:
            return facts | {"Bandwidths": ", ".join(f"{name} {h:.3g}" for name, h in self.bandwidths.items())}
        options = {name: value for name, value in asdict(copula.margins).items() if value}
        if copula.margins.cdf is None or copula.margins.smooth:
            del options["ties"]
        return facts | {"Scores": ", ".join(f"{name}={value}" for name, value in options.items())}

    def _by_row_used(self, values: Float[np.ndarray, "n c"], names: tuple[str, ...]) -> pd.DataFrame:
        return pd.DataFrame(
            np.where(self.counted()[:, None] > 0, values, np.nan), self.problem.rows.index, list(names)
        )


@dataclass(frozen=True, eq=False, repr=False)
class ParkGuptaResult(CopulaResult):
    """A copula fit that is also the maximum of a likelihood."""

    @property
    def loglik(self) -> float:
        """The log-likelihood of the outcome given the regressors and their scores."""
        unexplained = self._unexplained
        return float(-len(unexplained) / 2 * (np.log(2 * np.pi * np.mean(unexplained**2)) + 1))

    @property
    def aic(self) -> float:
        """Akaike's criterion, counting the coefficients, sigma and each rho."""
        return -2 * self.loglik + 2 * self._n_parameters

    @property
    def bic(self) -> float:
        """Schwarz's criterion, counting the same."""
        return float(-2 * self.loglik + np.log(self.counted().sum()) * self._n_parameters)

    @property
    def converged(self) -> bool:
        """Always true: the maximum has a closed form."""
        return True

    @property
    def theta(self) -> Float[np.ndarray, " p"]:
        """The maximum as a flat array: the coefficients, log sigma, and atanh of each rho."""
        rho = self._fit.inference.estimate.aux[: len(self.problem.estimator.names)]
        return np.concatenate([self.params, [np.log(self.sigma)], np.arctanh(rho)])

    @property
    def likelihood(self) -> Callable[[Any], Any]:
        """The log-likelihood as a pure JAX function of `theta`. Use it inside `with jax.enable_x64(True):`.

        Any absorbed effects stay at their estimates.
        """
        from jaxendo.core.copula.likelihood import log_likelihood

        x, scores = self._regressors.values, self.scores.to_numpy()
        y = x @ self.params.to_numpy() + scores @ self._coefficients + self._unexplained
        return partial(log_likelihood, y=y, x=x, scores=scores)

    @property
    def _coefficients(self) -> Float[np.ndarray, " m"]:
        m = len(self.problem.endogenous)
        return self._fit.inference.estimate.aux[m + 1 : 2 * m + 1]

    @property
    def _unexplained(self) -> Float[np.ndarray, " used"]:
        scores, absorbed = self.scores.to_numpy(), self.problem.absorbed
        return self.resids.to_numpy() - (absorbed.sweep(scores) if absorbed else scores) @ self._coefficients

    @property
    def _n_parameters(self) -> int:
        effects = self.problem.absorbed.rank if self.problem.absorbed and self.problem.estimator.factors else 0
        return len(self.problem.terms) + 1 + len(self.problem.endogenous) + effects

    def _facts(self) -> dict[str, str]:
        return {**super()._facts(), "Likelihood": f"log {self.loglik:.2f}, AIC {self.aic:.2f}, BIC {self.bic:.2f}"}


@dataclass(frozen=True, eq=False, repr=False)
class PanelCopulaResult(ParkGuptaResult):
    """The panel method, whose likelihood is that of the outcome's forward orthogonal deviations."""

    @property
    def likelihood(self) -> Callable[[Any], Any]:
        """The log-likelihood as a pure JAX function of `theta`. Use it inside `with jax.enable_x64(True):`."""
        from jaxendo.core.copula.likelihood import panel_log_likelihood

        precision = cast(PanelCopula, self.problem.estimator).precision(self._fit.data, self.details)
        y, x, controls = self._deviations
        return partial(panel_log_likelihood, y=y, x=x, controls=controls, precision=precision)

    @property
    def _deviations(
        self,
    ) -> tuple[Float[np.ndarray, " used"], Float[np.ndarray, "used k"], Float[np.ndarray, "used m"]]:
        data, used = self._fit.data, self.counted() > 0
        return outcome_of(data)[used, 0], data.x[used], self.controls.to_numpy()[used]

    @property
    def _unexplained(self) -> Float[np.ndarray, " used"]:
        y, x, controls = self._deviations
        return y - x @ self.params.to_numpy() - controls @ self._coefficients


RESULTS: dict[str, type[CopulaResult]] = {"park_gupta": ParkGuptaResult, "panel": PanelCopulaResult}
