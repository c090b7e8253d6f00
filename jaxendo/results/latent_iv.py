"""The result of `latent_iv`."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, ClassVar, Self, cast

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxendo.core.arrays import side_by_side
from jaxendo.core.basis import triangle_of
from jaxendo.core.contract import Inference, Status
from jaxendo.core.latent_iv.estimator import LatentIV
from jaxendo.core.latent_iv.inference import CRITERIA, Details
from jaxendo.core.latent_iv.parameters import Parameters
from jaxendo.core.triangular import back_solve
from jaxendo.design.checks import whole_number
from jaxendo.design.matrix import Matrix
from jaxendo.errors import JaxendoError, counted
from jaxendo.results import layout
from jaxendo.results.diagnostics import latent_iv as diagnostics
from jaxendo.results.plots import latent_iv as plots
from jaxendo.results.result import Result


@dataclass(frozen=True, eq=False, repr=False)
class LatentIVResult(Result):
    """A latent IV fit. Its groups are numbered from one, in the order of their means."""

    _searched: LatentIV = field(kw_only=True)
    """The estimator as it was asked for, before a number of groups was chosen."""
    _fits: Sequence[Inference] = field(kw_only=True)
    """For each of those numbers."""

    _plots: ClassVar[Mapping[str, Callable[..., Any]]] = plots.PLOTS

    @property
    def groups(self) -> int:
        """The number of groups, as given or as chosen."""
        return self._details.posterior.shape[1]

    @property
    def converged(self) -> bool:
        """Whether this is an interior optimum: converged, with a definite Hessian and |rho| under 0.98."""
        return bool(self._fit.inference.estimate.status == Status.OK)

    @property
    def loglik(self) -> float:
        """The log-likelihood of the outcome and the endogenous regressor together."""
        return float(self._details.loglik)

    @property
    def criteria(self) -> pd.Series:
        """`icl`, `bic`, `aic3` and `aic`; smaller is better."""
        return pd.Series(self._details.criteria, list(CRITERIA), name="criteria", copy=True)

    @property
    def selection(self) -> pd.DataFrame:
        """For each number of groups asked for: the endogenous slope, the log-likelihood and the criteria."""
        j, columns = self._searched.endogenous, ["estimate", "loglik", *CRITERIA, "interior"]
        rows = [
            (fit.estimate.params[j], fit.details.loglik, *fit.details.criteria, fit.estimate.status == Status.OK)
            for fit in self._fits
        ]
        return pd.DataFrame(rows, pd.Index(self._searched.groups, name="groups"), columns)

    @property
    def optima(self) -> pd.DataFrame:
        """Each distinct end of a search with this many groups, highest first, and how many starts led to it."""
        return diagnostics.optima(self)

    @property
    def posterior(self) -> pd.DataFrame:
        """Each row's probability of being in each group."""
        groups = pd.RangeIndex(1, self.groups + 1, name="group")
        return pd.DataFrame(self._details.posterior, self._problem.rows.index, groups, copy=True)

    @property
    def instrument_strength(self) -> float:
        """The R-squared that each row's likeliest group adds to the endogenous regressor's first stage."""
        return diagnostics.instrument_strength(self)

    @property
    def relative_bias(self) -> float:
        """How much of least squares' slope is bias: 1 - LIV / OLS."""
        return float(self._details.contrast.difference / -self._details.contrast.ols)

    @property
    def theta(self) -> Float[np.ndarray, " p"]:
        """The fields of `je.likelihoods.latent_iv.LatentIVParams` at the estimate, end to end."""
        at = self._parameters
        logits, log_sigmas = np.log(at.shares[:-1] / at.shares[-1]), np.log([at.var_e, at.var_v]) / 2
        return np.hstack([at.slopes, at.first_stage, at.means, logits, log_sigmas, np.arctanh(at.rho)])

    @property
    def likelihood(self) -> Callable[[Any], Any]:
        """The log-likelihood of these data, a pure JAX function of `theta`. Call it under `jax.enable_x64`."""
        from jaxendo.core.latent_iv.likelihood import log_likelihood

        return partial(
            log_likelihood, y=self._outcome, x=self._regressors.values, p=self._p, w=self._w.values[:, 1:]
        )

    def residuals(self) -> pd.DataFrame:
        """Residuals `iv` (y - Xb) and `conditional` (given P and its group), each also `_standardised`."""
        return diagnostics.residuals(self)

    def residual_moments(self) -> pd.DataFrame:
        """The `skewness` and `kurtosis` of both residuals. The model implies about 0 and 3."""
        raw = self.residuals()[["iv", "conditional"]]
        z = (raw - raw.mean()) / raw.std(ddof=0)
        return pd.DataFrame({"skewness": (z**3).mean(), "kurtosis": (z**4).mean()})

    def influence(self) -> pd.DataFrame:
        """What leaving out each row does, from one refit a row; so its time grows as the square of the rows.

        Columns are `likelihood_distance`, `cooks_distance`, `covratio` (of the parameters' covariance),
        `covratio_errors` (of that of e and v), and `dfbeta[term]`.
        """
        return self._influence.copy()

    def bootstrap(
        self,
        n: int = 1000,
        *,
        seed: int = 0,
        cluster: Any = None,
        starts: int | None = None,
        devices: int | Sequence[Any] | None = None,
        progress: bool | None = None,
    ) -> Self:
        """As for any result, with the number of groups held fixed.

        A replicate climbs from this fit's optimum. With `starts` it also searches afresh from that many points.
        """
        estimator = self._refitting("A bootstrap")
        if starts is not None:
            estimator = replace(estimator, starts=whole_number("starts", starts, 1), afresh=True)
        return self._resampled(estimator, n, seed, cluster, devices=devices, progress=progress)

    def _facts(self) -> dict[str, str]:
        chosen = f", chosen by {self._searched.criterion.upper()}" if len(self._searched.groups) > 1 else ""
        optima = self.optima
        reached, searches = optima["starts"][optima["reported"]].item(), optima["starts"].sum()
        return super()._facts() | {
            "First stage": " + ".join(["group", *self._w.coding.terms.names]),
            "Groups": f"{self.groups}{chosen}; first-stage R-squared gain {self.instrument_strength:.4f}",
            "Log-likelihood": f"{self.loglik:.4f}, from {reached} of {counted(searches, 'start')}",
        }

    def _tables(self) -> list[layout.Table]:
        rows = [
            [str(row.Index), layout.number(row.estimate), *(f"{value:.2f}" for value in row[2:-1])]
            for row in self.selection.itertuples()
        ]
        header = ["Groups", self._endogenous, "loglik", *map(str.upper, CRITERIA)]
        return [*super()._tables(), layout.Table(header, rows)]

    def _notes(self) -> list[str]:
        ols = layout.number(float(self._details.contrast.ols))
        return [
            f"Least squares gives {ols} for {self._endogenous}: a relative bias of {self.relative_bias:.1%}.",
            *super()._notes(),
        ]

    def _refitting(self, what: str) -> LatentIV:
        if not self.converged:
            raise JaxendoError(
                f"{what} starts from an interior optimum, and this fit found none. See its warnings."
            )
        return cast(LatentIV, self._problem.estimator)

    @cached_property
    def _influence(self) -> pd.DataFrame:
        return diagnostics.influence(self)

    @property
    def _details(self) -> Details:
        return self._fit.inference.details

    @property
    def _parameters(self) -> Parameters:
        params, aux, _ = self._fit.inference.estimate
        return Parameters.of(np.concatenate([params, aux]), len(params), self._searched.w - 1)

    @property
    def _endogenous(self) -> str:
        return self._problem.endogenous[0]

    @property
    def _p(self) -> Float[np.ndarray, " n"]:
        return self._regressors.values[:, self._searched.endogenous]

    @property
    def _w(self) -> Matrix:
        return cast(Matrix, self._problem.arrays["w"])

    @property
    def _net_of_first_stage(self) -> Float[np.ndarray, " n"]:
        return self._p - self._w.values[:, 1:] @ self._parameters.first_stage

    @cached_property
    def _first_stage_resids(self) -> Float[np.ndarray, " n"]:
        """By least squares, with no groups."""
        root = triangle_of(side_by_side(self._w.values, self._p))
        return self._p - self._w.values @ back_solve(root[:-1, :-1], root[:-1, -1])
