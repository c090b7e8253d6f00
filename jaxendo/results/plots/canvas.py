"""What the plots share: axes, colours, clouds of points, and labels on the unusual ones."""

from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from jaxtyping import Float, Int
from scipy import special

from jaxendo.core.normal import normal_density
from jaxendo.core.smoothing import local_linear
from jaxendo.errors import JaxendoError, optional

# matplotlib's Axes, which is an optional dependency.
Axes: TypeAlias = Any

# Okabe and Ito's colours, which stay distinct under colour blindness.
BLUE, RED, GREEN, ORANGE, PURPLE, GREY = "#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#777777"
MODEL_COLOURS = (BLUE, RED, GREEN, ORANGE, PURPLE, "#56B4E9", "black")

FIGURE = {"figsize": (6.4, 4.4), "layout": "constrained"}
SPAN = 2 / 3
# More points than this add drawing time and nothing that can be seen.
_MOST_POINTS = 50_000
# The height of a label, as a share of the axes'.
_LINE = 0.04


def axes(ax: Axes | None) -> Axes:
    """The caller's axes, or those of a new figure."""
    if ax is None:
        return axes_on(optional("matplotlib.pyplot", "plot").figure(**FIGURE))
    if not hasattr(ax, "transScale"):
        raise JaxendoError(f"ax must be one matplotlib Axes; got {type(ax).__name__}. Give other options by name.")
    return ax


def axes_on(figure: Any) -> Axes:
    """The one pair of axes of an empty figure."""
    ax = figure.subplots()
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def literal(text: object) -> str:
    """A name from the user's data, which matplotlib must not read as mathematics."""
    return ", ".join(map(literal, text)) if isinstance(text, tuple) else str(text).replace("$", r"\$")


def cloud(ax: Axes, x: Any, y: Any, **style: Any) -> None:
    """Points that grow smaller and fainter as they grow many. Set logarithmic scales first."""
    x, y, n = np.asarray(x), np.asarray(y), len(x)
    if n > _MOST_POINTS:
        shown = _visible(ax, x, y)
        x, y = x[shown], y[shown]
        style = {name: np.asarray(v)[shown] if np.shape(v)[:1] == (n,) else v for name, v in style.items()}
    size, alpha = np.clip(300 / np.sqrt(n + 1), 4, 28), np.clip(20 / np.sqrt(n + 1), 0.25, 0.85)
    ax.scatter(x, y, **{"s": size, "alpha": alpha, "color": BLUE, "linewidths": 0, "rasterized": n > 5000} | style)


def label_points(ax: Axes, x: Any, y: Any, index: pd.Index, unusual: Any, most: int = 3) -> None:
    """Write the row labels of the `most` points that score highest on `unusual`, or on each of its rows."""
    x, y = np.asarray(x, dtype=float), np.asarray(y, dtype=float)
    chosen: dict[int, None] = {}
    for score in np.atleast_2d(np.asarray(unusual, dtype=float)):
        drawn = np.flatnonzero(np.isfinite(x + y) & ~np.isnan(score))
        chosen |= dict.fromkeys(drawn[np.argsort(-score[drawn], kind="stable")[:most]])
    if not chosen:
        return
    places, written = _places(ax, x, y), list[np.ndarray]()
    for i in chosen:
        # A label goes towards the middle, and steps a line that way past any label in its place.
        inward, spot = np.where(places[i] > 0.5, -1, 1), places[i].copy()
        while any((np.abs(spot - other) < (0.08, 0.9 * _LINE)).all() for other in written):
            spot[1] += inward[1] * _LINE
        written.append(spot)
        offset = (6 * inward[0], 9 * (spot[1] - places[i, 1]) / _LINE)
        place = {"xytext": offset, "textcoords": "offset points", "ha": "left" if inward[0] > 0 else "right"}
        ax.annotate(literal(index[i]), (x[i], y[i]), fontsize=8, va="center", **place)


def dashed(ax: Axes, x: Any, y: Any, label: str, color: str = BLUE) -> None:
    """A model's line. White between the dashes keeps it visible over points of its own colour."""
    ax.plot(x, y, "--", color=color, gapcolor="white", linewidth=1.6, label=label)


def smooth(ax: Axes, x: Any, y: Any, weights: Any, span: float, **style: Any) -> None:
    """A local linear smooth over the nearest `span` of the points, on the axes' scales, if x has three values."""
    if isinstance(span, bool) or not isinstance(span, Real) or not 0 < span <= 1:
        raise JaxendoError(f"span is a share of the rows, above 0 and at most 1; got {span!r}.")
    x, y = ax.transScale.transform(np.column_stack([x, y])).T
    drawn = np.isfinite(x + y) & (weights > 0)
    if drawn.any():
        at, curve = local_linear(x[drawn], y[drawn, None], weights[drawn], span)
        if len(at) > 2:
            curve = ax.transScale.inverted().transform(np.column_stack([at, curve]))
            ax.plot(*curve.T, **{"color": RED, "linewidth": 1.6, "label": "smooth"} | style)


def legend(ax: Axes, **style: Any) -> None:
    """One line under the axes, where it hides no point and needs no search among them."""
    if labels := ax.get_legend_handles_labels()[1]:
        below = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "borderaxespad": 4.2}
        drawn = ax.legend(frameon=False, fontsize=9, **below | {"ncols": min(len(labels), 4)} | style)
        # A cloud's points are small and faint, which one point in a legend cannot afford to be.
        for handle in drawn.legend_handles:
            if hasattr(handle, "set_sizes"):
                handle.set(sizes=[30], alpha=0.9)


def bin_edges(values: Float[np.ndarray, " n"], bins: int) -> Float[np.ndarray, " edges"]:
    """About so many bars of one width. If the values lie on a grid, each bar holds equally many of its points."""
    levels = np.unique(values)
    step = 1.0 if len(levels) == 1 else float(np.diff(levels).min())
    if (levels == np.round(levels)).all() and len(levels) > 1 and np.ptp(levels) < 2**53:
        step = float(np.gcd.reduce(np.diff(levels).astype(np.int64)))
    places = (levels - levels[0]) / step
    if places[-1] > 1e6 or np.abs(places - np.round(places)).max() > 1e-3:
        return np.histogram_bin_edges(values, bins)
    points = round(places[-1]) + 1
    each = max(round(points / bins), 1)
    return levels[0] + step * (each * np.arange(-(-points // each) + 1) - 0.5)


def normal_quantiles(values: Float[np.ndarray, " n"]) -> Float[np.ndarray, " n"]:
    """The standard normal quantile at each value's rank."""
    return special.ndtri((np.argsort(np.argsort(values)) + 0.5) / len(values))


def normal_curve(x: Float[np.ndarray, "..."], mean: Any, sd: float) -> Float[np.ndarray, "..."]:
    """The density of a normal distribution."""
    return normal_density((x - mean) / sd) / sd


def _places(ax: Axes, x: Float[np.ndarray, " n"], y: Float[np.ndarray, " n"]) -> Float[np.ndarray, "n 2"]:
    """Where points stand in the box around them, from 0 to 1."""
    places = ax.transScale.transform(np.column_stack([x, y]))
    places = np.where(np.isfinite(places), places, np.nan)
    places = places - np.nanmin(places, axis=0)
    return np.nan_to_num(places / np.maximum(np.nanmax(places, axis=0), 1e-300))


def _visible(ax: Axes, x: Float[np.ndarray, " n"], y: Float[np.ndarray, " n"]) -> Int[np.ndarray, " m"]:
    """A point from every occupied cell of a fine grid, so that no outlier is lost, and a sample for density."""
    cells = (_places(ax, x, y) * 255).astype(int) @ [256, 1]
    sample = np.random.default_rng(0).integers(len(x), size=_MOST_POINTS)
    return np.union1d(np.unique(cells, return_index=True)[1], sample)
