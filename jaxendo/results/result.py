"""What every fit returns: its estimates and fitted equation, shown as a summary, a table's column or a plot."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from jaxendo.design.checks import choice, probability
from jaxendo.design.matrix import INTERCEPT
from jaxendo.design.problem import Problem
from jaxendo.errors import JaxendoError
from jaxendo.results import layout
from jaxendo.results.effects.plot import slope_along
from jaxendo.results.entry import Entry, blocks_of, matching
from jaxendo.results.fitted import Fitted
from jaxendo.results.folding import Folds, fold, fold_notes, folded
from jaxendo.results.hypotheses import critical_value, two_sided
from jaxendo.results.maketables import MaketablesPlugin
from jaxendo.results.plots import general
from jaxendo.results.plots.canvas import Axes
from jaxendo.results.plots.general import Plots
from jaxendo.results.replicates import percentile_bounds


@dataclass(frozen=True, eq=False, repr=False)
class Result(Fitted, MaketablesPlugin):
    """A fitted model: immutable, picklable, and labelled by term or by the caller's own index.

    A family's subclass adds its own methods, and extends `_facts`, `_tables`, `_notes` and `_plots`.
    """

    def without(self, rows: Any) -> Self:
        """The same model fitted again without the rows that have these index labels."""
        if self._call is None or self._call.part is not None:
            raise JaxendoError("This result is part of a larger fit. Call `without` on that fit.")
        return self._call.without(self.problem.rows.frame, rows)

    def plot(self, kind: str | None = None, ax: Axes | None = None, **options: Any) -> Axes:
        """Draw one of `plot_kinds`, by default the first, on matplotlib axes, and return them."""
        return general.draw(self._plots, self, kind, ax, options)

    @property
    def plot_kinds(self) -> list[str]:
        """The plots that this model has."""
        return list(self._plots)

    def summary(self, dummies: bool = False) -> layout.Summary:
        """The coefficients, other parameters, tests and warnings, as text.

        A factor with more than ten coefficients takes one line, unless `dummies` is true.
        """
        tests, folds = self.tests.headline(), self._folds(dummies)
        df = None if self._satterthwaite is None else self.df_terms
        coefficients = layout.coefficient_table(self.tidy(), "z" if np.isinf(self.df_resid) else "t", df)
        tables = [*(fold(table, folds) for table in (coefficients, *self._tables())), layout.test_table(tests)]
        notes = layout.test_notes(tests) + self._notes() + fold_notes(folds)
        return layout.summarise(self.problem.title, self._facts(), tables, notes, self.warnings)

    def table_entry(self, level: float = 0.95) -> Entry:
        """What `compare` can show of this fit. Like `problem`, it serves the package's own code, and may change."""
        problem, tidy = self.problem, self.tidy(level)
        return Entry(
            estimates=tidy,
            aux=self._tidy_aux(level).drop(index=tidy.index, errors="ignore"),
            blocks=blocks_of(problem.x),
            tests=self.tests,
            test_names={name: words.in_summary for name, words in problem.hypotheses.items()},
            outcome="" if problem.y is None else problem.y.name,
            nobs=self.nobs,
            rsquared={} if problem.y is None else {"overall": self.rsquared},
            errors=self.cov_type,
            endogenous=problem.endogenous,
            warned=bool(self.warnings),
        )

    @property
    def details(self) -> Any:
        """The estimator's intermediate results. Like `problem`, it serves the code of a family, and may change."""
        return self._fit.inference.details

    def _plot_residuals(self, ax: Axes) -> None:
        general.against_fitted(ax, self.fitted_values, self.resids, "Residual")

    def _plot_qq(self, ax: Axes) -> None:
        general.against_normal(ax, self.resids, "Residual")

    def _plot_coefficients(
        self, ax: Axes, level: float = 0.95, dummies: bool = False, terms: str | Sequence[str] | None = None
    ) -> None:
        table, folds = self.tidy(level), self._folds(dummies)
        if terms is not None:
            table, folds = table.loc[matching(terms, list(table.index), "terms", blocks_of(self.problem.x))], {}
        elif len(table) > 1:
            table = table.drop(index=INTERCEPT, errors="ignore")
        general.coefficients(ax, table, level, folds)

    def _plot_bootstrap(self, ax: Axes, term: str | None = None) -> None:
        if term is None:
            term = [*self.problem.endogenous, *self.params.index.drop(INTERCEPT, errors="ignore"), INTERCEPT][0]
        term = choice("term", term, [*self.params.index, *self.aux.index])
        # A regressor may share its name with a row of `aux`, such as sigma. The name then means the coefficient.
        values, draws = (self.params, self.draws) if term in self.params else (self.aux["estimate"], self.aux_draws)
        general.bootstrap(ax, term, values[term], draws[term].dropna())

    def _plot_marginal_effects(
        self, ax: Axes, term: str | None = None, by: str | None = None, level: float = 0.95
    ) -> None:
        slope_along(self._equation, ax, term, by, probability("level", level))

    _plots: ClassVar[Plots] = {
        "residuals": _plot_residuals,
        "qq": _plot_qq,
        "coefficients": _plot_coefficients,
        "bootstrap": _plot_bootstrap,
        "marginal_effects": _plot_marginal_effects,
    }

    def _folds(self, dummies: bool) -> Folds:
        return folded(self.problem.x, self.problem.terms, self.problem.endogenous, dummies)

    def _facts(self) -> dict[str, str]:
        """The labelled lines under the summary's title."""
        fit = {} if self.problem.y is None else {"R-squared": f"{self.rsquared:.4f}"}
        time = {} if (periods := self.problem.rows.periods) is None else {"Time": periods.described}
        return {"Formula": self.problem.formula, "Rows": f"{self.nobs:,}", **time, "Errors": self.cov_type, **fit}

    def _tables(self) -> list[layout.Table]:
        """The summary's tables between the coefficients and the tests."""
        return [layout.frame_table(self.aux.dropna(axis=1, how="all"))]

    def _notes(self) -> list[str]:
        """The summary's closing sentences."""
        if self._replicates is None:
            return []
        note = "Intervals are bootstrap percentiles."
        if self.problem.n_boot is None and self.problem.hypotheses:
            note += " The tests do not use the bootstrap."
        return [note]

    def _tidy_aux(self, level: float) -> pd.DataFrame:
        """`aux` in the columns of `tidy`. Only for the coefficient of a control is zero worth a test."""
        aux = self.aux
        controls = aux[[name.startswith("control[") for name in aux.index]] if len(aux) else aux
        estimate, error = controls["estimate"], controls["std_error"]
        reach = critical_value(level, self.df_resid) * error
        lower, upper = estimate - reach, estimate + reach
        if self._replicates is not None:
            bounds = percentile_bounds(self.aux_draws[controls.index].to_numpy(), level)
            lower, upper = (pd.Series(side, controls.index) for side in bounds.T)
        tstat = estimate / error
        return aux.assign(tstat=tstat, pvalue=two_sided(tstat, self.df_resid), lower=lower, upper=upper)

    @property
    def _problem(self) -> Problem:
        """The name by which subclasses outside the package may know `problem`."""
        return self.problem
