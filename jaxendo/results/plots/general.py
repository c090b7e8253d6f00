"""The plots that every result has."""

import inspect
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxendo.design.checks import choice
from jaxendo.design.matrix import INTERCEPT
from jaxendo.errors import JaxendoError, counted, listed, optional
from jaxendo.results.plots.canvas import (
    BLUE,
    GREY,
    RED,
    Axes,
    axes,
    cloud,
    label_points,
    legend,
    literal,
    normal_quantiles,
)

if TYPE_CHECKING:
    from jaxendo.results.result import Result


def draw(
    plots: Mapping[str, Callable[..., Any]], subject: Any, kind: Any, ax: Axes | None, options: dict[str, Any]
) -> Axes:
    """Draw `plots[kind]`, by default the first."""
    kind = choice("kind", next(iter(plots)) if kind is None else kind, plots)
    known = list(inspect.signature(plots[kind]).parameters)[2:]
    if unknown := [option for option in options if option not in known]:
        raise JaxendoError(f"The {kind} plot has no option {unknown[0]!r}; it has {listed(known) or 'none'}.")
    target = axes(ax)
    try:
        plots[kind](subject, target, **options)
    except JaxendoError:
        if ax is None:
            # A notebook would show the empty figure under the error.
            optional("matplotlib.pyplot", "plot").close(target.figure)
        raise
    return target


def residuals(fit: "Result", ax: Axes) -> None:
    """Residuals against fitted values."""
    against_fitted(ax, fit.fitted_values, fit.resids, "Residual")


def qq(fit: "Result", ax: Axes) -> None:
    """Residuals against a normal distribution."""
    against_normal(ax, fit.resids, "Residual")


def against_fitted(ax: Axes, fitted: pd.Series, resids: pd.Series, name: str) -> None:
    """Residuals of the kind that `name` says about their zero line, the largest labelled."""
    cloud(ax, fitted, resids)
    ax.axhline(0, color=GREY, linewidth=1)
    label_points(ax, fitted, resids, resids.index, resids.abs())
    ax.set(xlabel="Fitted value", ylabel=name, title="Residuals against fitted values")


def against_normal(ax: Axes, values: pd.Series, name: str) -> None:
    """A normal QQ plot, with the line of the values' own mean and spread."""
    expected = normal_quantiles(values.to_numpy())
    cloud(ax, expected, values)
    ends = np.array([expected.min(), expected.max()])
    ax.plot(ends, values.mean() + values.std() * ends, color=RED, linewidth=1)
    label_points(ax, expected, values, values.index, (values - values.mean()).abs())
    ax.set(xlabel="Normal quantile", ylabel=literal(name), title=f"{literal(name)} against a normal distribution")


def coefficients(fit: "Result", ax: Axes, level: float = 0.95) -> None:
    """Each coefficient but the intercept, with its interval."""
    table = fit.tidy(level)
    table = table.drop(index=INTERCEPT, errors="ignore") if len(table) > 1 else table
    places = -np.arange(len(table))
    ax.hlines(places, table["lower"], table["upper"], color=BLUE)
    ax.plot(table["estimate"], places, "o", color=BLUE)
    ax.axvline(0, color=GREY, linewidth=1)
    ax.set_yticks(places, map(literal, table.index))
    ax.set(xlabel=f"Estimate and {100 * level:g}% interval", ylim=(places[-1] - 0.6, 0.6), title="Coefficients")


def bootstrap(fit: "Result", ax: Axes, term: str | None = None) -> None:
    """The bootstrap distribution of a coefficient or a row of `aux`; by default the endogenous regressor's."""
    if term is None:
        term = [*fit._problem.endogenous, *fit.params.index.drop(INTERCEPT, errors="ignore"), INTERCEPT][0]
    term = choice("term", term, [*fit.params.index, *fit.aux.index])
    # A regressor may share its name with a row of `aux`, such as sigma. The name then means the coefficient.
    estimates, draws = (fit.params, fit.draws) if term in fit.params else (fit.aux["estimate"], fit.aux_draws)
    values = draws[term].dropna()
    if values.empty:
        raise JaxendoError(f"No bootstrap replicate could estimate {term}, so there is nothing to plot.")
    # A weakly identified estimate has tails so long that the rest of its draws would share one bar.
    low, high = values.quantile([0.025, 0.975])
    shown = values[values.between(1.5 * low - 0.5 * high, 1.5 * high - 0.5 * low)]
    label = f"{counted(len(values) - len(shown), 'draw')} out of view" if len(shown) < len(values) else None
    ax.hist(shown, bins=int(np.clip(np.sqrt(len(shown)), 10, 60)), color=BLUE, alpha=0.6, label=label)
    ax.axvline(estimates[term], color=RED, label="estimate")
    for bound, label in ((low, "95% interval"), (high, None)):
        ax.axvline(bound, color=GREY, linestyle="--", label=label)
    legend(ax)
    ax.set(xlabel=literal(term), ylabel="Replicates", title=f"Bootstrap distribution of {literal(term)}")


PLOTS: dict[str, Callable[..., None]] = {
    "residuals": residuals,
    "qq": qq,
    "coefficients": coefficients,
    "bootstrap": bootstrap,
}
