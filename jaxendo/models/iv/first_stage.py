"""The first stages of an instrumental-variable fit."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxendo.core.arrays import side_by_side
from jaxendo.core.iv.base import IV
from jaxendo.core.iv.statistics import first_stage_f
from jaxendo.core.iv.system import System
from jaxendo.core.ols import OLS
from jaxendo.design.absorb import LinearProblem
from jaxendo.design.covariance import choose_covariance
from jaxendo.design.matrix import Matrix
from jaxendo.errors import JaxendoError
from jaxendo.results import layout
from jaxendo.results.entry import Entry, blocks_of
from jaxendo.results.folding import Folds, fold, folded
from jaxendo.results.hypotheses import critical_value, p_value, two_sided


@dataclass(frozen=True, eq=False, repr=False)
class FirstStage(layout.Summarised):
    """Least squares of each endogenous regressor on all instruments, under the fit's covariance.

    Attributes:
        params: A row for each instrument and a column for each endogenous regressor.
        std_errors: Likewise.
        pvalues: Likewise.
        resids: A row for each row of the fit.
        diagnostics: A row for each endogenous regressor: `rsquared` (net of absorbed factors), `partial_rsquared`
            (of the excluded instruments), `shea_rsquared` (net of the other endogenous regressors too), and the
            excluded instruments' `f_stat` and `f_pvalue`.
    """

    params: pd.DataFrame
    std_errors: pd.DataFrame
    pvalues: pd.DataFrame
    resids: pd.DataFrame
    diagnostics: pd.DataFrame
    _df: Float[np.ndarray, " *k"] | None = None
    _entries: Mapping[str, Entry] | None = None
    """Each stage's column in a table, but for its estimates."""
    _folds: Folds | None = None

    def table_entries(self, level: float) -> dict[str, Entry]:
        """What `compare` shows of each first stage."""
        if self._entries is None:
            raise JaxendoError("This first stage was stored by an earlier jaxendo. Take it from its fit again.")
        entries = {}
        for name, entry in self._entries.items():
            estimate, error = self.params[name], self.std_errors[name]
            reach = critical_value(level, self._df) * error
            columns = [estimate, error, estimate / error, self.pvalues[name], estimate - reach, estimate + reach]
            entries[name] = replace(entry, estimates=pd.concat(columns, axis=1, keys=entry.estimates.columns))
        return entries

    def summary(self, dummies: bool = False) -> layout.Summary:
        """The coefficients and the strength of each first stage, as text.

        A factor with more than ten coefficients takes one line, unless `dummies` is true.
        """
        folds = {} if dummies else self._folds or {}
        tables = [fold(self._coefficients(name), folds) for name in self.params]
        notes = ["summary(dummies=True) shows the folded coefficients, and params has them all."] * bool(folds)
        return layout.summarise("First stages", {}, [*tables, layout.frame_table(self.diagnostics)], notes, [])

    def _coefficients(self, name: str) -> layout.Table:
        rows = zip(self.params.index, self.params[name], self.std_errors[name], self.pvalues[name], strict=True)
        cells = [[term, layout.number(b), layout.number(se), layout.probability(p)] for term, b, se, p in rows]
        return layout.Table([name, "estimate", "std_error", "p-value"], cells)


def first_stage(
    problem: LinearProblem, estimator: IV, system: System, arrays: dict[str, Any], entry: Entry
) -> FirstStage:
    """The first stages of the estimator's `arrays`. `entry` is the column of their fit in a table."""
    endogenous = list(problem.endogenous)
    instruments = [term for term in problem.terms if term not in endogenous] + list(problem.instruments)
    excluded = given if isinstance(given := problem.arrays["z"], Matrix) else None
    entry = replace(
        entry,
        aux=entry.aux[:0],
        blocks=tuple(block for block in blocks_of(problem.x, excluded) if block.coefficients[0] in instruments),
        # The first stages are least squares under the fit's covariance, whatever it bootstrapped.
        errors=problem.errors if problem.n_boot is None else choose_covariance(None, problem.rows).described,
        endogenous=(),
        instruments=problem.instruments,
    )
    exogenous, targets = estimator.layout.split(arrays["x"])
    z, ols = side_by_side(*exogenous, arrays["z"]), OLS(estimator.layout.intercept, estimator.covariance)
    shared = {name: arrays[name] for name in ("weights", "cluster", "swept") if name in arrays}
    fits = [ols.infer(ols.prepare(system.counts, target, z, **shared), system.counts, 0) for target in targets]
    params = pd.DataFrame(side_by_side(*(fit.estimate.params for fit in fits)), instruments, endogenous)
    with np.errstate(invalid="ignore"):
        errors = np.sqrt(side_by_side(*(np.diagonal(fit.cov)[:-1] for fit in fits)))
    # The degrees of freedom depend on the instruments alone, so all first stages share them.
    df = np.asarray(fits[0].df if fits[0].satterthwaite is None else fits[0].satterthwaite.each, dtype=float)
    diagnostics, entries = pd.DataFrame(_strength(estimator, system), endogenous), {}
    for name, suffix in zip(endogenous, estimator.layout.suffixes, strict=True):
        tests = {
            key: entry.tests[key]
            for key in (f"weak_instruments{suffix}", f"sanderson_windmeijer{suffix}")
            if key in entry.tests
        }
        rsquared = {"within" if entry.effects else "overall": diagnostics["rsquared"][name]}
        entries[name] = replace(
            entry, outcome=name, tests=tests, test_names=dict.fromkeys(tests, True), rsquared=rsquared
        )
    return FirstStage(
        params,
        pd.DataFrame(errors, instruments, endogenous),
        two_sided(params / errors, df[..., None]),
        pd.DataFrame(side_by_side(*targets) - z @ params.to_numpy(), problem.rows.index, endogenous),
        diagnostics,
        df,
        entries,
        {**folded(problem.x, instruments, ()), **folded(excluded, instruments, ())},
    )


def _strength(estimator: IV, system: System) -> dict[str, Any]:
    squares = system.root[:, system.endogenous] ** 2
    left = squares[system.excluded.stop :].sum(axis=0)
    # Shea's (1997) partial R-squared is the ratio of least squares' variance factor to that of 2SLS.
    plain, instrumented = ((system.bread(kappa)[-system.m :] ** 2).sum(axis=1) for kappa in (0.0, 1.0))
    tests = [first_stage_f(system, estimator.covariance, j) for j in range(system.m)]
    return {
        "rsquared": 1 - left / squares[int(estimator.layout.intercept) :].sum(axis=0),
        "partial_rsquared": 1 - left / squares[system.excluded.start :].sum(axis=0),
        "shea_rsquared": plain / instrumented,
        "f_stat": [float(test.stat) for test in tests],
        "f_pvalue": [float(p_value(test)) for test in tests],
    }
