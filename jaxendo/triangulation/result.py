"""What `triangulate` returns."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import pandas as pd

from jaxendo.errors import suggestion
from jaxendo.results import layout
from jaxendo.results.plots.canvas import Axes, axes
from jaxendo.results.plots.general import place_of
from jaxendo.results.result import Result
from jaxendo.tables.cells import Style
from jaxendo.tables.export import Exported
from jaxendo.triangulation import plots
from jaxendo.triangulation.verdicts import NUMBERS

_STYLE = Style(intervals=True, level=0.95, stars=(), digits=3, labels={})


@dataclass(frozen=True, eq=False, repr=False)
class Triangulation(layout.Summarised, Exported, Mapping[str, Result]):
    """The methods that could be fitted, by label, with a verdict on every method that was tried.

    `to_latex`, `to_markdown`, `to_html` and `to_text` give the verdicts as a table for a paper.
    """

    _facts: Mapping[str, str]
    _endogenous: tuple[str, ...]
    _fits: Mapping[str, Result]
    _verdicts: pd.DataFrame
    _contrasts: pd.DataFrame
    conclusion: str
    """What the verdicts and contrasts come to, in words."""
    warnings: tuple[str, ...]
    """What concerns all methods. Each fit keeps its own."""

    __eq__, __hash__ = object.__eq__, object.__hash__

    @property
    def verdicts(self) -> pd.DataFrame:
        """A row for each method: `estimate`, `std_error`, the 95% interval, `verdict` and `reason`.

        The verdict is `passes`, `weak`, `contradicted`, `untestable` or `failed`. With several endogenous
        regressors, the index has a second level, `term`.
        """
        return self._shown(self._verdicts)

    @property
    def contrasts(self) -> pd.DataFrame:
        """A row for each pair, `first` and `second`: the `difference` of slopes, its `std_error` and `pvalue`.

        With several endogenous regressors, the index has a third level, `term`.
        """
        return self._shown(self._contrasts)

    def to_frame(self) -> pd.DataFrame:
        """The same as `verdicts`."""
        return self.verdicts

    def plot(self, term: str | None = None, ax: Axes | None = None) -> Axes:
        """Draw each method's slope, interval and verdict, by default for the first endogenous regressor."""
        term = self._endogenous[place_of(term, self._endogenous)]
        ax = axes(ax)
        plots.slopes(self._by_term[term], term, ax)
        return ax

    def summary(self) -> layout.Summary:
        """The verdicts, their reasons and the conclusion, as text."""
        tables = [
            layout.Table(
                [term, "estimate", "std_error", "lower 95%", "upper 95%", "verdict"],
                [[label, *map(layout.number, row[NUMBERS]), row["verdict"]] for label, row in rows.iterrows()],
                left=[5],
            )
            for term, rows in self._by_term.items()
        ]
        conclusion = [self.conclusion] * (self.conclusion not in self.warnings)
        return layout.summarise("Triangulation", self._facts, tables, self._reasons + conclusion, self.warnings)

    def __getitem__(self, label: str) -> Result:
        reasons = self._by_term[self._endogenous[0]]["reason"]
        if label not in reasons:
            raise KeyError(f"{label!r} was not tried. {suggestion(str(label), reasons.index, 'methods')}")
        if label not in self._fits:
            raise KeyError(f"{label} could not be fitted. {reasons[label]}")
        return self._fits[label]

    def __iter__(self) -> Iterator[str]:
        return iter(self._fits)

    def __len__(self) -> int:
        return len(self._fits)

    @property
    def _table(self) -> layout.Table:
        rows, rules = list[list[str]](), []
        for term, found in self._by_term.items():
            if len(self._endogenous) > 1:
                rules.append(len(rows))
                rows.append([term, "", "", "", ""])
            for label, row in found.iterrows():
                estimate, error, lower, upper = map(_STYLE.number, row[NUMBERS])
                rows.append(
                    [label, estimate, error and f"({error})", lower and f"[{lower}, {upper}]", row["verdict"]]
                )
        slope = f"Slope of {self._endogenous[0]}" if len(self._endogenous) == 1 else "Slope"
        header = ["Method", slope, "Standard error", "95% interval", "Verdict"]
        return layout.Table(header, rows, left=[4], rules=rules[1:])

    @property
    def _notes(self) -> list[str]:
        facts = [f"{name}: {fact}." for name, fact in self._facts.items() if name != "Formula"]
        return [" ".join(facts), *self._reasons]

    @property
    def _reasons(self) -> list[str]:
        """Methods that have the same reason share a line."""
        reasons = self._by_term[self._endogenous[0]]["reason"]
        return [f"{', '.join(reasons.index[reasons == reason])}: {reason}" for reason in reasons.unique()]

    @property
    def _by_term(self) -> dict[str, pd.DataFrame]:
        return {term: self._verdicts.xs(term, level="term") for term in self._endogenous}

    def _shown(self, table: pd.DataFrame) -> pd.DataFrame:
        return (table if len(self._endogenous) > 1 else table.droplevel("term")).copy()
