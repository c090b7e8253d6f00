"""The result of `latent_iv`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxendo.core.covariance import Covariance
from jaxendo.core.latent_iv.inference import CRITERIA
from jaxendo.core.latent_iv.strength import SEARCH_AFRESH_UNDER
from jaxendo.core.triangular import cholesky
from jaxendo.design.checks import whole_number
from jaxendo.design.options import Column
from jaxendo.errors import JaxendoError, counted
from jaxendo.models.latent_iv import plots
from jaxendo.models.latent_iv.diagnostics import Mixture
from jaxendo.models.latent_iv.specifying import LatentProblem
from jaxendo.models.latent_iv.wording import check_words
from jaxendo.results import layout
from jaxendo.results.absorbing import AbsorbingResult
from jaxendo.results.checks import Check, CheckedResult, Units
from jaxendo.results.plots.general import Plots, of_record
from jaxendo.results.result import Result

_FRESH_STARTS = 6


@dataclass(frozen=True, eq=False, repr=False)
class LatentIVResult(AbsorbingResult, CheckedResult):
    """A latent IV fit. Its groups are numbered from one, in the order of their means."""

    problem: LatentProblem
    _mixture: Mixture = field(kw_only=True)

    _plots: ClassVar[Plots] = {
        **of_record("_mixture", {"mixture": plots.mixture}),
        **Result._plots,
        **of_record("_mixture", plots.PLOTS),
    }

    @property
    def groups(self) -> int:
        """The number of groups, as given or as chosen."""
        return self._mixture.groups

    @property
    def converged(self) -> bool:
        """Whether this is an interior optimum: converged, with a definite Hessian and |rho| under 0.98."""
        return self._mixture.converged

    @property
    def loglik(self) -> float:
        """The log-likelihood of the outcome and the endogenous regressors together."""
        return float(self.details.loglik)

    @property
    def criteria(self) -> pd.Series:
        """`icl`, `bic`, `aic3` and `aic`; smaller is better."""
        return self._mixture.criteria

    @property
    def selection(self) -> pd.DataFrame:
        """For each number of groups asked for: the endogenous slope, the log-likelihood and the criteria."""
        return self._mixture.selection

    @property
    def optima(self) -> pd.DataFrame:
        """Each distinct end of a search with this many groups, highest first, and how many starts led to it."""
        return pd.DataFrame(self._mixture.optima, copy=True)

    @property
    def posterior(self) -> pd.DataFrame:
        """Each row's probability of being in each group."""
        groups = pd.RangeIndex(1, self.groups + 1, name="group")
        return pd.DataFrame(self.details.posterior, self.problem.rows.index, groups, copy=True)

    @property
    def instrument_strength(self) -> float:
        """The R-squared that each row's likeliest group adds to the endogenous regressor's first stage.

        For several regressors, it is the least eigenvalue of the covariance of the groups' means against that of v.
        """
        return self._mixture.instrument_strength

    @property
    def relative_bias(self) -> Any:
        """How much of least squares' slope is bias: 1 - LIV / OLS. For several regressors, a Series."""
        shares = np.ravel(self.details.contrast.difference / -self.details.contrast.ols)
        return (
            pd.Series(shares, list(self.problem.endogenous), name="relative_bias")
            if len(shares) > 1
            else shares.item()
        )

    @property
    def theta(self) -> Float[np.ndarray, " p"]:
        """The estimate, as the fields of `je.likelihoods.latent_iv.LatentIVParams` or `SeveralParams` in turn."""
        at = self._written_out("theta").parameters
        if len(at.rho) > 1:
            root = cholesky(at.cov_errors).T
            errors = np.log(root.diagonal()), root[np.tril_indices(len(root), -1)]
        else:
            errors = np.log(at.cov_errors.diagonal()) / 2, np.arctanh(at.rho)
        logits = np.log(at.shares[:-1] / at.shares[-1])
        return np.hstack([at.slopes, at.first_stage.ravel(), at.means.ravel(), logits, *errors])

    @property
    def likelihood(self) -> Callable[[Any], Any]:
        """The log-likelihood of these data, a pure JAX function of `theta`. Call it under `jax.enable_x64`."""
        p, w = self._written_out("likelihood").p, self._mixture.w.values
        from jaxendo.core.latent_iv.likelihood import log_likelihood

        return partial(
            log_likelihood, y=self._outcome, x=self._regressors.values, p=p if p.shape[1] > 1 else p[:, 0], w=w
        )

    def residuals(self) -> pd.DataFrame:
        """Residuals `iv` (y - Xb) and `conditional` (given P and its group), each also `_standardised`."""
        return self._mixture.residuals.copy()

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
        return self._mixture.influence.copy()

    def bootstrap(
        self,
        n: int = 1000,
        *,
        seed: int = 0,
        cluster: Column | None = None,
        block: int | None = None,
        starts: int | None = None,
        devices: int | Sequence[Any] | None = None,
        progress: bool | None = None,
    ) -> Self:
        """As for any result, with the number of groups held fixed.

        A replicate climbs from this fit's optimum, and also searches afresh from `starts` more points. By default
        that is 6 if the groups are very close (`tests["separation"]` is under 5), and otherwise 0.
        """
        estimator = self._mixture.refitting("A bootstrap")
        if starts is None:
            separation = self.tests.get("separation")
            starts = _FRESH_STARTS if separation is not None and separation.stat < SEARCH_AFRESH_UNDER else 0
        if count := whole_number("starts", starts):
            estimator = replace(estimator, starts=count, afresh=True)
        return self._resampled(estimator, n, seed, cluster, block, devices=devices, progress=progress)

    def checked_over(self, units: Units) -> Self:
        slots = () if units is None else tuple(int(way.max()) + 1 for way in units.T)
        estimator = replace(self.problem.estimator, covariance=Covariance("sandwich", slots))
        problem = replace(self.problem, estimator=estimator, arrays={**self.problem.arrays, "cluster": units})
        return replace(
            super().checked_over(units), problem=problem, _mixture=replace(self._mixture, problem=problem)
        )

    @property
    def _model_name(self) -> str:
        return "latent IV"

    @property
    def _check_words(self) -> dict[str, Check]:
        return check_words(self._mixture.endogenous, self._mixture.outcome.name)

    def _written_out(self, wanted: str) -> Mixture:
        if self.problem.absorbed is not None:
            raise JaxendoError(
                f"{wanted} needs every parameter, and the absorbed effects are not among them. Write factor(...) "
                "in the formula instead of absorb."
            )
        return self._mixture

    def _facts(self) -> dict[str, str]:
        searched = self._mixture.searched
        chosen = f", chosen by {searched.criterion.upper()}" if len(searched.groups) > 1 else ""
        optima = self.optima
        reached, searches = optima["starts"][optima["reported"]].item(), optima["starts"].sum()
        strength = (
            "least eigenvalue of their means" if len(self.problem.endogenous) > 1 else "first-stage R-squared gain"
        )
        effects = ["absorbed effects"] * bool(self.problem.absorbed)
        return super()._facts() | {
            "First stage": " + ".join(["group", *self._mixture.w.coding.terms.names, *effects]),
            "Groups": f"{self.groups}{chosen}; {strength} {self.instrument_strength:.4f}",
            "Log-likelihood": f"{self.loglik:.4f}, from {reached} of {counted(searches, 'start')}",
        }

    def _tables(self) -> list[layout.Table]:
        names = self.problem.endogenous
        rows = [
            [str(groups), *map(layout.number, row[: len(names)]), *(f"{value:.2f}" for value in row[len(names) :])]
            for groups, *row, _ in self.selection.itertuples()
        ]
        return [*super()._tables(), layout.Table(["Groups", *names, "loglik", *map(str.upper, CRITERIA)], rows)]

    def _notes(self) -> list[str]:
        found = self.problem.endogenous, np.ravel(self.details.contrast.ols), np.ravel(self.relative_bias)
        return [
            *(
                f"Least squares gives {layout.number(float(ols))} for {name}: a relative bias of {bias:.1%}."
                for name, ols, bias in zip(*found, strict=True)
            ),
            *super()._notes(),
        ]
