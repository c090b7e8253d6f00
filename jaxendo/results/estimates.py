"""The part of a result that is about its parameters: their values, uncertainty, tests and bootstrap."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, Self

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxendo.core.contract import Estimator, Inference
from jaxendo.core.covariance import of_draws
from jaxendo.core.few_clusters import Satterthwaite
from jaxendo.design.checks import choice, probability, whole_number
from jaxendo.design.options import Column
from jaxendo.design.problem import Problem
from jaxendo.engine.single import Fit
from jaxendo.errors import JaxendoError, kept_warnings, warn
from jaxendo.results import restrictions
from jaxendo.results.call import Call
from jaxendo.results.effects.combination import combination
from jaxendo.results.effects.parameters import Parameters
from jaxendo.results.hypotheses import HypothesisTest, Tests, critical_value, two_sided
from jaxendo.results.replicates import Replicates, bca_bounds, percentile_bounds, run_bootstrap
from jaxendo.results.resampling import choose_resampling
from jaxendo.results.stored import Parts, Stored


@dataclass(frozen=True, eq=False, repr=False)
class Estimates(Stored):
    """An estimator's answer, labelled by term."""

    problem: Problem
    """What was fitted: the rows, the named columns and the estimator. It serves the code of a family."""
    _fit: Fit
    _replicates: Replicates | None = None
    _call: Call | None = None
    warnings: tuple[str, ...] = ()
    """What was said while fitting."""

    @property
    def params(self) -> pd.Series:
        """The coefficients. After a bootstrap they are still those of the whole sample."""
        return self._by_term(self._fit.inference.estimate.params, "estimate")

    @property
    def std_errors(self) -> pd.Series:
        """The coefficients' standard errors."""
        return self._by_term(self._errors[: len(self.problem.terms)], "std_error")

    @property
    def tstats(self) -> pd.Series:
        """Each coefficient over its standard error."""
        return (self.params / self.std_errors).rename("tstat")

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided, from t with `df_terms` degrees of freedom."""
        return pd.Series(
            two_sided(self.tstats.to_numpy(), self.df_terms.to_numpy()), self.params.index, name="pvalue"
        )

    @property
    def cov(self) -> pd.DataFrame:
        """The coefficients' covariance."""
        terms = list(self.problem.terms)
        return pd.DataFrame(self._inference.cov[: len(terms), : len(terms)], terms, terms, copy=True)

    @property
    def cov_type(self) -> str:
        """How the standard errors come about, in words."""
        return self.problem.errors if self._replicates is None else self._replicates.described

    @property
    def aux(self) -> pd.DataFrame:
        """The model's other parameters, with standard errors where it has them."""
        errors = self._errors[len(self.problem.terms) :]
        columns = {"estimate": self._fit.inference.estimate.aux, "std_error": errors}
        return pd.DataFrame(columns, list(self.problem.aux), copy=True)

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return len(self.problem.rows)

    @property
    def df_resid(self) -> float:
        """The degrees of freedom of t statistics: G - 1 with G clusters, infinite for a normal reference."""
        return float(self._inference.df)

    @property
    def df_terms(self) -> pd.Series:
        """Each coefficient's degrees of freedom: Satterthwaite's with `cov="CR2"`, and otherwise `df_resid`."""
        small = self._satterthwaite
        return pd.Series(self.df_resid if small is None else small.each, self.params.index, name="df", copy=True)

    @cached_property
    def tests(self) -> Tests:
        """The model's tests by name, each with `stat`, `df`, `pvalue` and `null`."""
        # Tests keep the fit's own covariance, unless a bootstrap is the only one that it has.
        inference = self._fit.inference if self.problem.n_boot is None else self._inference
        statistics = self.problem.estimator.tests(self._fit.data, self._fit.counts, inference)
        return Tests(statistics, self.problem.hypotheses, critical=self._critical_values())

    def conf_int(self, level: float = 0.95, method: str | None = None) -> pd.DataFrame:
        """Confidence intervals, in columns `lower` and `upper`.

        `method` is `normal` (so many standard errors to each side), or after a bootstrap also `percentile`,
        which is then the default, or `bca`.
        """
        level = probability("level", level)
        default = "normal" if self._replicates is None else "percentile"
        method = choice("method", default if method is None else method, ("normal", "percentile", "bca"))
        params = self.params.to_numpy()
        if method == "normal":
            reach = critical_value(level, self.df_terms.to_numpy()) * self.std_errors.to_numpy()
            bounds = np.column_stack([params - reach, params + reach])
        elif method == "percentile":
            bounds = percentile_bounds(self._bootstrapped("A percentile interval").values[:, : len(params)], level)
        else:
            bounds = bca_bounds(self._bootstrapped("A bca interval"), self.problem, self._fit.inference, level)
        return pd.DataFrame(bounds, self.params.index, ["lower", "upper"])

    def tidy(self, level: float = 0.95) -> pd.DataFrame:
        """A row for each term: `estimate`, `std_error`, `tstat`, `pvalue`, `lower`, `upper`."""
        columns = [self.params, self.std_errors, self.tstats, self.pvalues, self.conf_int(level)]
        return pd.concat(columns, axis=1).rename_axis("term")

    def wald_test(self, hypothesis: str) -> HypothesisTest:
        """The F test of restrictions such as `"a = b = 0, c = 1"`; by the delta method for `"a / b = 2"`."""
        return restrictions.wald_test(hypothesis, self.params, self.cov, self.df_resid, self._satterthwaite)

    def combination(self, expression: str | Sequence[str], level: float = 0.95) -> pd.DataFrame:
        """A smooth function of the coefficients, such as `"-a / (2 * b)"`, as a row of `tidy`.

        Its standard error and interval come from the bootstrap if there is one, and else from the delta method.
        A list gives a row for each.
        """
        return combination(expression, self._parameters, probability("level", level))

    def bootstrap(
        self,
        n: int = 1000,
        *,
        seed: int = 0,
        cluster: Column | None = None,
        block: int | None = None,
        devices: int | Sequence[Any] | None = None,
        progress: bool | None = None,
    ) -> Self:
        """This fit with standard errors and intervals from `n` resamples.

        It resamples `cluster`, or runs of `block` periods. By default it takes the fit's own clusters or groups,
        blocks for a series with `time`, and else rows. Replicate i depends on `seed` and i alone. A progress bar
        appears after two seconds, unless `progress` says otherwise.
        """
        return self._resampled(self.problem.estimator, n, seed, cluster, block, devices=devices, progress=progress)

    @property
    def draws(self) -> pd.DataFrame:
        """The coefficients in each bootstrap replicate; NaN where it failed or could not estimate one."""
        terms = self.params.index
        return pd.DataFrame(self._bootstrapped("draws").values[:, : len(terms)], columns=terms, copy=True)

    @property
    def aux_draws(self) -> pd.DataFrame:
        """As `draws`, for the parameters in `aux`."""
        values = self._bootstrapped("aux_draws").values[:, len(self.problem.terms) :]
        return pd.DataFrame(values, columns=list(self.problem.aux), copy=True)

    @property
    def n_failed(self) -> int:
        """How many bootstrap replicates failed."""
        return 0 if self._replicates is None else self._replicates.n_failed

    def replicate_counts(self, i: int) -> pd.Series:
        """How often each row is in bootstrap replicate `i`."""
        replicates = self._bootstrapped("replicate_counts")
        if whole_number("The replicate", i) >= len(replicates.values):
            raise JaxendoError(f"There is no replicate {i}: they run from 0 to {len(replicates.values) - 1}.")
        counts = replicates.resampling.plan(replicates.seed).counts(int(i))
        return self._by_row(counts[: len(self.problem.rows)].astype(int), "count")

    def _critical_values(self) -> Mapping[str, Callable[[], float]]:
        """Of the tests whose critical value depends on the data."""
        return {}

    def _parts(self) -> Parts:
        return self.problem, self._fit, self._replicates

    def _fields_of(self, parts: Parts) -> dict[str, Any]:
        return dict(zip(("problem", "_fit", "_replicates"), parts, strict=True))

    @property
    def _parameters(self) -> Parameters:
        """The coefficients and then `aux`, with their uncertainty."""
        values = np.concatenate(self._fit.inference.estimate[:2])
        names = (*self.problem.terms, *self.problem.aux)
        draws = self._replicates.values if self._replicates else None
        small = self._satterthwaite
        return Parameters(names, len(self.problem.terms), values, self._inference.cov, self.df_resid, draws, small)

    def _resampled(
        self, estimator: Estimator, n: int, seed: int, cluster: Column | None, block: int | None, **engine: Any
    ) -> Self:
        with kept_warnings() as said:
            start, resampling = self._fit.inference.start, choose_resampling(self.problem, cluster, block)
            fit = self._fit if self.problem.is_whole(estimator) else None
            replicates = run_bootstrap(self.problem, estimator, start, n, seed, resampling, fit=fit, **engine)
        for message in said:
            warn(message)
        # What an earlier bootstrap said no longer describes this result.
        outdated = () if self._replicates is None else self._replicates.warnings
        warnings = dict.fromkeys([*(message for message in self.warnings if message not in outdated), *said])
        return replace(self, _replicates=replace(replicates, warnings=tuple(said)), warnings=tuple(warnings))

    def _bootstrapped(self, wanted: str) -> Replicates:
        if self._replicates is None:
            raise JaxendoError(f"{wanted} needs a bootstrap. Use the result of fit.bootstrap(1000).")
        return self._replicates

    @cached_property
    def _inference(self) -> Inference:
        """The fit's inference, with the bootstrap's covariance if there is one."""
        inference = self._fit.inference
        if self._replicates is None:
            return inference
        clusters = self._replicates.resampling.units
        df = inference.df if clusters is None else len(clusters.levels) - 1
        return inference._replace(cov=of_draws(self._replicates.values), df=df, satterthwaite=None)

    @cached_property
    def _satterthwaite(self) -> Satterthwaite | None:
        return self._inference.satterthwaite

    @property
    def _errors(self) -> Float[np.ndarray, " p"]:
        variances = np.diagonal(self._inference.cov)
        return np.sqrt(np.where(variances >= 0, variances, np.nan))

    @property
    def _terms(self) -> pd.Index:
        return _index_of(tuple(self.problem.terms)).copy()

    def _by_term(self, values: Any, name: str) -> pd.Series:
        return pd.Series(values, self._terms, name=name, copy=True)

    def _by_row(self, values: Any, name: str) -> pd.Series:
        return pd.Series(values, self.problem.rows.index, name=name, copy=True)


@lru_cache(maxsize=16)
def _index_of(terms: tuple[str, ...]) -> pd.Index:
    """Making an index of text takes pandas a tenth as long as a small fit."""
    return pd.Index(list(terms))
