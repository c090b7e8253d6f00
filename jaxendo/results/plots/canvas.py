"""What the plots share: axes, colours, clouds of points, and labels on the unusual ones."""

from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from jaxtyping import Float
from scipy import special

from jaxendo.errors import optional

# matplotlib's Axes, which is an optional dependency.
Axes: TypeAlias = Any

# Okabe and Ito's colours, which stay distinct under colour blindness.
BLUE, RED, GREEN, ORANGE, GREY = "#0072B2", "#D55E00", "#009E73", "#E69F00", "#777777"


def axes(ax: Axes | None) -> Axes:
    """The caller's axes, or those of a new figure."""
    if ax is None:
        _, ax = optional("matplotlib.pyplot", "plot").subplots(figsize=(6.4, 4.4), layout="constrained")
        ax.spines[["top", "right"]].set_visible(False)
    return ax


def literal(text: object) -> str:
    """A name from the user's data, which matplotlib must not read as mathematics."""
    return str(text).replace("$", r"\$")


def cloud(ax: Axes, x: Any, y: Any, **style: Any) -> None:
    """Points that grow smaller and fainter as they grow many."""
    n = len(x)
    size, alpha = np.clip(900 / np.sqrt(n) / 3, 4, 28), np.clip(20 / np.sqrt(n), 0.15, 0.85)
    ax.scatter(x, y, **{"s": size, "alpha": alpha, "color": BLUE, "linewidths": 0, "rasterized": n > 5000} | style)


def label_points(ax: Axes, x: Any, y: Any, index: pd.Index, unusual: Any, most: int = 3) -> None:
    """Write the row labels of the `most` points that score highest on `unusual`."""
    x, y, score = np.asarray(x), np.asarray(y), np.nan_to_num(np.asarray(unusual, dtype=float), nan=-np.inf)
    middle = (np.nanmin(x) + np.nanmax(x)) / 2
    for i in np.argsort(-score)[:most]:
        offset, side = (-5, "right") if x[i] > middle else (5, "left")
        place = {"xytext": (offset, 0), "textcoords": "offset points", "ha": side, "va": "center"}
        ax.annotate(literal(index[i]), (x[i], y[i]), fontsize=8, **place)


def normal_quantiles(values: Float[np.ndarray, " n"]) -> Float[np.ndarray, " n"]:
    """The standard normal quantile at each value's rank."""
    return special.ndtri((np.argsort(np.argsort(values)) + 0.5) / len(values))
