"""The plot of a first stage."""

import numpy as np
from jaxtyping import Float

from jaxendo.core.iv.system import System
from jaxendo.design.absorb import LinearProblem
from jaxendo.design.checks import whole_number
from jaxendo.results.hypotheses import Tests
from jaxendo.results.plots.canvas import BLUE, GREY, RED, Axes, cloud, dashed, legend, literal
from jaxendo.results.plots.general import place_of


def first_stage(
    ax: Axes, problem: LinearProblem, system: System, tests: Tests, term: str | None, bins: int
) -> None:
    """An endogenous regressor against its instruments, both net of the controls, with the means of `bins` slices.

    One instrument is shown in its own units, so the line's slope is its coefficient. Several are combined as the
    first stage combines them, so the slope is one.
    """
    term = problem.endogenous[j := place_of(term, problem.endogenous)]
    weights = np.ones(len(problem.rows)) if problem.rows.weights is None else problem.rows.weights
    column = system.root[:, system.endogenous][:, j]
    place, single = np.arange(len(column)), len(problem.instruments) == 1
    net = column * (place >= system.excluded.start)
    along = system.root[:, system.excluded.start] if single else column
    along = along * (place >= system.excluded.start) * (place < system.excluded.stop)
    x, y = (system.rows(coordinates) / np.sqrt(weights) for coordinates in (along, net))
    means = _slice_means(x, y, weights, whole_number("bins", bins, 1))
    cloud(ax, x, y, color=GREY, alpha=float(np.clip(7 / np.sqrt(len(x)), 0.12, 0.6)))
    ends = np.array([x.min(), x.max()])
    dashed(ax, ends, ends * (along @ net) / (along @ along), "first stage", BLUE)
    ax.plot(*means, "o", color=RED, markersize=5, label="means of slices")
    legend(ax)
    test = tests.get(f"weak_instruments[{term}]" if len(problem.endogenous) > 1 else "weak_instruments")
    strength = f"F = {test.stat:.1f}, " if test else ""
    share = (net[system.excluded] ** 2).sum() / (net @ net)
    name = problem.instruments[0] if single else f"{term} as the instruments predict it"
    ax.set(
        xlabel=f"{literal(name)} | controls",
        ylabel=f"{literal(term)} | controls",
        title=f"First stage of {literal(term)}: {strength}partial R² = {share:.3g}",
    )


def _slice_means(
    x: Float[np.ndarray, " n"], y: Float[np.ndarray, " n"], weights: Float[np.ndarray, " n"], bins: int
) -> Float[np.ndarray, "2 slices"]:
    """Over slices of x with about equal numbers of rows, at least five. Rows that tie stay together."""
    levels, count = np.round(x / np.ptp(x), 9) if np.ptp(x) else x, max(min(bins, len(x) // 5), 1)
    slices = np.unique(np.searchsorted(np.sort(levels), levels) * count // len(x), return_inverse=True)[1]
    return np.array([np.bincount(slices, weights * values) for values in (x, y)]) / np.bincount(slices, weights)
