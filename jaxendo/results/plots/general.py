"""The plots that every result has."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from functools import wraps
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from jaxendo.design.checks import choice
from jaxendo.errors import JaxendoError, listed, optional
from jaxendo.results.folding import Folds
from jaxendo.results.plots.canvas import (
    BLUE,
    GREY,
    RED,
    Axes,
    axes,
    bin_edges,
    cloud,
    label_points,
    legend,
    literal,
    normal_quantiles,
)

Plots: TypeAlias = Mapping[str, Callable[..., None]]
"""By kind; each takes what it draws from, the axes, and then its options."""


def draw(plots: Plots, subject: Any, kind: Any, ax: Axes | None, options: dict[str, Any]) -> Axes:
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


def of_record(attribute: str, plots: Plots) -> Plots:
    """These plots for a result's `_plots`: each is handed the record that the result keeps under this name."""

    def handed(plot: Callable[..., None]) -> Callable[..., None]:
        return wraps(plot)(lambda result, ax, **options: plot(getattr(result, attribute), ax, **options))

    return {kind: handed(plot) for kind, plot in plots.items()}


def place_of(term: str | None, names: Sequence[str]) -> int:
    """Which of these names a plot's option `term` means; by default the first."""
    return 0 if term is None else names.index(choice("term", term, names))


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


def coefficients(ax: Axes, table: pd.DataFrame, level: float, folds: Folds) -> None:
    """Each coefficient with its interval. A folded factor is one line, with a tick for each."""
    if table.empty:
        raise JaxendoError("terms leaves no coefficient to show.")
    ticks = {f"{term} ({len(names):,})": table["estimate"][list(names)] for term, names in folds.items()}
    table = table.drop(index=[name for names in folds.values() for name in names])
    table = table.reindex([*table.index, *ticks])
    places = -np.arange(len(table))
    ax.hlines(places, table["lower"], table["upper"], color=BLUE)
    ax.plot(table["estimate"], places, "o", color=BLUE)
    for place, estimates in zip(places[len(table) - len(ticks) :], ticks.values(), strict=True):
        label = "estimate of each dummy" if place == places[-1] else None
        ax.plot(estimates, np.full(len(estimates), place), "|", color=GREY, markersize=9, label=label)
    legend(ax)
    ax.axvline(0, color=GREY, linewidth=1)
    ax.set_yticks(places, map(literal, table.index))
    ax.set(xlabel=f"Estimate and {100 * level:g}% interval", ylim=(places[-1] - 0.6, 0.6), title="Coefficients")


def bootstrap(ax: Axes, term: str, estimate: float, values: pd.Series) -> None:
    """The bootstrap distribution of one parameter."""
    if values.empty:
        raise JaxendoError(f"No bootstrap replicate could estimate {term}, so there is nothing to plot.")
    # A weakly identified estimate has tails so long that the rest of its draws would share one bar.
    low, high = values.quantile([0.025, 0.975])
    shown = values[values.between(1.5 * low - 0.5 * high, 1.5 * high - 0.5 * low)]
    label = "replicates" + f" ({len(values) - len(shown):,} out of view)" * (len(shown) < len(values))
    edges = bin_edges(shown.to_numpy(), int(np.clip(np.sqrt(len(shown)), 10, 60)))
    ax.hist(shown, edges, color=BLUE, alpha=0.6, label=label)
    ax.axvline(estimate, color=RED, label="estimate")
    for bound, name in ((low, "95% percentile interval"), (high, None)):
        ax.axvline(bound, color=GREY, linestyle="--", label=name)
    legend(ax)
    ax.set(xlabel=literal(term), ylabel="Replicates", title=f"Bootstrap distribution of {literal(term)}")
