"""The result of a panel fit: its group effects, and what its tests point to."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, cast

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxendo.core.arrays import group_sums
from jaxendo.core.panel.estimator import Panel
from jaxendo.design import frames
from jaxendo.design.checks import choice
from jaxendo.design.options import Data
from jaxendo.design.problem import Problem
from jaxendo.design.rows import Grouping
from jaxendo.errors import JaxendoError, counted, listed
from jaxendo.models.panel import wording
from jaxendo.results import prediction
from jaxendo.results.entry import Entry
from jaxendo.results.plots import general
from jaxendo.results.plots.canvas import Axes
from jaxendo.results.plots.general import Plots
from jaxendo.results.result import Result


def mean_name(term: str) -> str:
    """The name of the coefficient on a regressor's group mean."""
    return f"mean[{term}]"


@dataclass(frozen=True, eq=False, repr=False)
class PanelResult(Result):
    """A two-level fit.

    Under fixed effects, fitted values include the group's effect. Under the other methods the effect is part of
    the error, and so of `resids`.
    """

    problem: Problem[Panel]

    @property
    def n_groups(self) -> int:
        """The number of groups."""
        return len(self._groups.levels)

    @property
    def group_effects(self) -> pd.Series:
        """Each group's mean residual: its own intercept under `fe`.

        Where the effects are random it is shrunk towards zero, which makes it their best linear predictor.
        """
        effects = self._means(self._outcome - self._systematic)
        if self.problem.estimator.method not in ("fe", "between"):
            group, residual = self.aux["estimate"]
            effects = effects * group / (group + residual / np.bincount(self._groups.codes))
        return pd.Series(effects, self._groups.levels.rename(self._groups.name), name="group_effect")

    @property
    def rsquared(self) -> float:
        """Within groups under `fe`, of the group means under `between`, and else over all rows or changes."""
        y, resids = self._outcome, self._outcome - self._fitted()
        if self.problem.estimator.method == "fe":
            y = y - self._means(y)[self._groups.codes]
        elif self.problem.estimator.method == "between":
            y, resids = self._means(y), self._means(resids)
        weights = np.ones(len(y)) if self.problem.rows.weights is None else self._weights
        centre = np.average(y, weights=weights) if self._has_constant() else 0.0
        return float(1 - weights @ resids**2 / (weights @ (y - centre) ** 2))

    @property
    def sigma(self) -> float:
        """The standard deviation of the error, which holds the group effect unless that is fixed."""
        if self.problem.estimator.method in ("between", "fd"):
            return super().sigma
        group, residual = self.aux["estimate"]
        return float(np.sqrt(residual if self.problem.estimator.method == "fe" else residual + group))

    def table_entry(self, level: float = 0.95) -> Entry:
        method = self.problem.estimator.method
        kind = {"fe": "within", "between": "between", "fd": "changes"}.get(method, "overall")
        effects = (self._groups.name,) if method in ("fe", "fd") else ()
        return replace(super().table_entry(level), rsquared={kind: self.rsquared}, effects=effects)

    def predict(self, new: Data | None = None, interval: str | None = None, level: float = 0.95) -> Any:
        """As `fitted_values`, on new rows; `interval` is `confidence` or `prediction`.

        Under `fe` each row's group must be one of the fit's. Under `mundlak` a group keeps the means that it
        had in the fit, and a new group takes those of its rows in `new`.
        """
        method, x = self.problem.estimator.method, self._regressors
        interval = None if interval is None else choice("interval", interval, prediction.INTERVALS)
        if (method == "fe" and interval) or (method == "between" and interval == "prediction"):
            raise JaxendoError(
                f"{method} has no {interval} interval for a row: it uses only the variation within groups, or only "
                "that between them. Use method='mundlak'."
            )
        if method not in ("fe", "mundlak"):
            return super().predict(new, interval, level)
        columns = self._regressors_on(new)
        labels = self._groups.levels[self._groups.codes] if new is None else self._labels_in(new)
        at = self._groups.levels.get_indexer(labels)
        if method == "mundlak":
            fresh = columns.groupby(pd.factorize(labels)[0]).transform("mean").to_numpy()
            means = np.where((at >= 0)[:, None], self._means(x.values)[at], fresh)
            columns[list(map(mean_name, x.names))] = np.where(labels.isna()[:, None], np.nan, means)
            return self._predicted(columns, new, interval, level)
        if len(unseen := labels[(at < 0) & labels.notna()].unique()):
            raise JaxendoError(
                f"{self._groups.name!r} has {counted(len(unseen), 'group')} that the fit never saw "
                f"({listed(unseen, 3)}), and fixed effects say nothing of new groups. Use method='mundlak'."
            )
        effects = np.where(at >= 0, self.group_effects.to_numpy()[at], np.nan)
        return self._predicted(columns, new, None, level) + effects

    def _plot_group_effects(self, ax: Axes) -> None:
        general.against_normal(ax, self.group_effects, "Group effect")

    _plots: ClassVar[Plots] = {**Result._plots, "group_effects": _plot_group_effects}

    def _facts(self) -> dict[str, str]:
        facts, sizes = super()._facts(), np.bincount(self._groups.codes)
        most = counted(int(sizes.max()), "row")
        each = f"{sizes.min():,} to {most}" if np.ptp(sizes) else most
        facts["Rows"] += f" in {self.n_groups:,} groups by {self._groups.name}, of {each} each"
        facts["R-squared"] += {
            "fe": " within groups",
            "fd": " of the differences",
            "between": " between groups",
        }.get(self.problem.estimator.method, "")
        return facts

    def _notes(self) -> list[str]:
        estimator = self.problem.estimator
        advice = wording.advice(self.tests, bool(estimator.roles.excluded)) if estimator.compares_levels else []
        return [*advice, *super()._notes()]

    def _fitted(self) -> Float[np.ndarray, " n"]:
        if self.problem.estimator.method != "fe":
            return self._systematic
        return self._systematic + self.group_effects.to_numpy()[self._groups.codes]

    @cached_property
    def _systematic(self) -> Float[np.ndarray, " n"]:
        """The regressors, and under `mundlak` their group means, times their coefficients."""
        x = self._regressors
        on_means = self.params.reindex(list(map(mean_name, x.names)), fill_value=0.0).to_numpy()
        return super()._fitted() + self._means(x.values @ on_means)[self._groups.codes]

    def _means(self, values: Float[np.ndarray, " n *k"]) -> Float[np.ndarray, " g *k"]:
        codes, weights = self._groups.codes, self._weights
        return (group_sums((values.T * weights).T, codes, self.n_groups).T / np.bincount(codes, weights)).T

    def _labels_in(self, new: Data) -> pd.Index:
        return pd.Index(frames.column(frames.new_rows(new), self._groups.name))

    @property
    def _groups(self) -> Grouping:
        return cast(Grouping, self.problem.group)
