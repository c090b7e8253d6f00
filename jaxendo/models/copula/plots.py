"""Plots of a copula correction: how far a regressor is from normal, and what the checks see."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from jaxendo.results.plots.bands import bands
from jaxendo.results.plots.canvas import BLUE, RED, Axes, bin_edges, cloud, literal, normal_curve
from jaxendo.results.plots.general import Plots, place_of


class Scored(NamedTuple):
    """What was ranked for each endogenous regressor, and its normal scores."""

    names: tuple[str, ...]
    kind: str
    """What goes before a name, if the regressor was not ranked as it stands."""
    values: Float[np.ndarray, "m n"]
    scores: Float[np.ndarray, "m n"]


class Controlled(NamedTuple):
    """The controls, and the residuals of the regression that has them."""

    names: tuple[str, ...]
    controls: Float[np.ndarray, "n m"]
    resids: Float[np.ndarray, " n"]
    cluster: Int[np.ndarray, " n"] | None


def regressor(fit: Scored, ax: Axes, term: str | None = None) -> None:
    """An endogenous regressor's histogram, under the normal density of the same mean and spread."""
    name, values, _ = _scored(fit, term)
    levels = np.unique(values)
    if len(levels) <= 60 and (levels != np.round(levels)).any():
        # Bins of equal width would cut unevenly through a few values, and show gaps that are not there.
        gaps = np.diff(levels)
        edges = np.concatenate([[levels[0] - gaps[0] / 2], levels[:-1] + gaps / 2, [levels[-1] + gaps[-1] / 2]])
    else:
        edges = bin_edges(values, int(np.clip(np.sqrt(len(values)), 10, 80)))
    ax.hist(values, edges, density=True, color=BLUE, alpha=0.6, label="data")
    grid = values.mean() + values.std() * np.linspace(-3.5, 3.5, 201)
    ax.plot(grid, normal_curve(grid, values.mean(), values.std()), color=RED, label="normal")
    ax.legend(frameon=False)
    ax.set(xlabel=name, ylabel="Density", title=f"{name} against a normal distribution")


def score(fit: Scored, ax: Axes, term: str | None = None) -> None:
    """The normal score against the regressor. Only its departure from the line identifies the correction."""
    name, values, scores = _scored(fit, term)
    # Tied rows share a point, which would be drawn as small as if they were that many points.
    points = pd.DataFrame({"value": values, "score": scores}).drop_duplicates()
    cloud(ax, points["value"], points["score"])
    ax.set_ylim(ax.get_ylim())
    r, ends = np.corrcoef(values, scores)[0, 1], np.array([values.min(), values.max()])
    line = scores.mean() + r * scores.std() * (ends - values.mean()) / values.std()
    ax.plot(ends, line, color=RED, linewidth=1, label=f"least-squares line, r = {r:.3f}")
    ax.legend(frameon=False, loc="lower right")
    ax.set(xlabel=name, ylabel="Normal score", title=f"{name} and its normal score")


def checks(fit: Controlled, ax: Axes, term: str | None = None) -> None:
    """The residual's mean and spread along a control, against the bands that the model allows."""
    j = place_of(term, fit.names)
    bands(ax, fit.controls[:, j], fit.resids, f"Control of {literal(fit.names[j])}", fit.cluster)


def _scored(fit: Scored, term: str | None) -> tuple[str, np.ndarray, np.ndarray]:
    j = place_of(term, fit.names)
    return literal(fit.kind + fit.names[j]), fit.values[j], fit.scores[j]


PLOTS: Plots = {"regressor": regressor, "score": score}
