"""Plots of a latent IV fit."""

import numpy as np
from jaxtyping import Float

from jaxendo.core.triangular import cholesky
from jaxendo.design.checks import choice
from jaxendo.models.latent_iv.diagnostics import Mixture
from jaxendo.results.plots import general
from jaxendo.results.plots.bands import bands
from jaxendo.results.plots.canvas import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    RED,
    Axes,
    bin_edges,
    label_points,
    legend,
    literal,
    normal_curve,
)
from jaxendo.results.plots.general import Plots, place_of

_RESIDUALS = {"iv": "IV-type residuals", "conditional": "Conditional residuals"}
_MEASURES = {
    "likelihood_distance": "Likelihood distance",
    "cooks_distance": "Cook's distance",
    "covratio": "Covariance ratio of the parameters",
    "covratio_errors": "Covariance ratio of the errors",
}


def mixture(fit: Mixture, ax: Axes, term: str | None = None) -> None:
    """The fitted groups over an endogenous regressor, net of its first stage; by default over the first two."""
    if term is None and len(fit.endogenous) > 1:
        return _in_the_plane(fit, ax)
    j = place_of(term, fit.endogenous)
    values, (bins, grid, densities) = fit.net_of_first_stage[:, j], _densities(fit, j)
    ax.hist(values, bin_edges(values, bins), density=True, color=BLUE, alpha=0.35, label="data")
    ax.plot(grid, densities.sum(axis=1), color=RED, label="fitted mixture")
    ax.plot(grid, densities, color=GREY, linewidth=1, linestyle="--")[0].set_label("each group")
    # A small group's curve cannot be told from the axis.
    means = fit.parameters.means[j]
    ax.plot(means, np.zeros(fit.groups), "^", color="black", clip_on=False, zorder=3, label="group means")
    ax.legend(frameon=False)
    ax.set(xlabel=_net_name(fit, j), ylabel="Density", title=f"The latent instrument's {fit.groups} groups")
    return None


def checks(fit: Mixture, ax: Axes, term: str | None = None) -> None:
    """The residual's mean and spread along a regressor, and beneath them that regressor and its fitted mixture."""
    j = place_of(term, fit.endogenous)
    values, cluster = fit.net_of_first_stage[:, j], fit.problem.sample.get("cluster")
    bands(ax, values, fit.resids_given_p, _net_name(fit, j), None if cluster is None else cluster[:, 0])
    (low, high), (bins, grid, densities) = ax.get_ylim(), _densities(fit, j)
    heights, edges = np.histogram(values, bin_edges(values, bins), density=True)
    fitted, room = densities.sum(axis=1), 0.4 * (high - low)
    floor, scale = low - room, 0.95 * room / max(heights.max(), fitted.max())
    ax.stairs(floor + scale * heights, edges, baseline=floor, fill=True, color=GREY, alpha=0.35, label="rows")
    ax.plot(grid, floor + scale * fitted, color=ORANGE, linewidth=1.2, label="fitted mixture")
    ax.set_yticks([tick for tick in ax.get_yticks() if low <= tick <= high])
    ax.set(
        xlim=np.quantile(values, [0.002, 0.998]), ylim=(floor, high), title="The data against what the model allows"
    )
    legend(ax, ncols=3)


def residuals(fit: Mixture, ax: Axes, residual: str = "iv") -> None:
    """Standardised residuals, `iv` or `conditional`, against fitted values."""
    residual, table = choice("residual", residual, _RESIDUALS), fit.residuals
    fitted = fit.y - table[residual]
    general.against_fitted(ax, fitted, table[f"{residual}_standardised"], "Standardised residual")
    ax.set_title(f"{_RESIDUALS[residual]} against fitted values")


def qq(fit: Mixture, ax: Axes, residual: str = "iv") -> None:
    """Standardised residuals, `iv` or `conditional`, against a normal distribution."""
    residual = choice("residual", residual, _RESIDUALS)
    general.against_normal(ax, fit.residuals[f"{residual}_standardised"], "Standardised residual")
    ax.set_title(f"{_RESIDUALS[residual]} against a normal distribution")


def influence(fit: Mixture, ax: Axes, measure: str = "likelihood_distance") -> None:
    """A column of `influence()`, row by row."""
    names = _MEASURES | {
        f"dfbeta[{term}]": f"What the row adds to {term}'s coefficient" for term in fit.problem.terms
    }
    # Checked first, since the refits are slow.
    measure = choice("measure", measure, names)
    values, places = fit.influence[measure], np.arange(len(fit.y))
    usual = 1.0 if measure.startswith("covratio") else 0.0
    ax.vlines(places, usual, values, color=BLUE, linewidth=0.8)
    if (failed := values.isna()).any():
        # These may be the most influential rows of all, and a gap would pass for no influence.
        ax.plot(places[failed], np.full(failed.sum(), usual), "x", color=RED, label="the fit fails without it")
    label_points(ax, places, values, values.index, (values - usual).abs())
    legend(ax)
    ax.set(xlabel="Position of the row", ylabel=literal(names[measure]), title="The effect of leaving out each row")


def criteria(fit: Mixture, ax: Axes) -> None:
    """The information criteria by the number of groups."""
    asked = fit.selection
    table = asked.where(asked["interior"]) if fit.converged else asked
    for name, colour in zip(fit.criteria.index, (RED, BLUE, GREEN, ORANGE), strict=True):
        ax.plot(table.index, table[name], "o-", color=colour, label=name.upper())
    if len(asked) > 1:
        ax.axvline(fit.groups, color=GREY, linewidth=1, linestyle="--")
        title = f"{fit.searched.criterion.upper()} chooses {fit.groups} groups"
    else:
        title = f"Only {fit.groups} groups were fitted: give a range to compare"
    if len(failed := asked.index[~asked["interior"]]):
        on_axis = {"transform": ax.get_xaxis_transform(), "clip_on": False}
        ax.plot(failed, np.zeros(len(failed)), "x", color="black", label="no interior optimum", **on_axis)
    legend(ax, ncols=5)
    ax.set(xticks=asked.index, xlabel="Groups", ylabel="Criterion (smaller is better)", title=title)


def _in_the_plane(fit: Mixture, ax: Axes) -> None:
    """The rows, and the ellipse that holds 95% of each group."""
    at, values, turn = fit.parameters, fit.net_of_first_stage, np.linspace(0, 2 * np.pi, 100)
    ax.scatter(*values.T[:2], s=6, color=BLUE, alpha=min(0.6, 25 / len(values) ** 0.5), linewidths=0, label="data")
    ellipse = (
        np.column_stack([np.cos(turn), np.sin(turn)]) @ cholesky(at.cov_v[:2, :2]) * np.sqrt(-2 * np.log(0.05))
    )
    ax.plot(ellipse[:, :1] + at.means[0], ellipse[:, 1:] + at.means[1], color=RED)[0].set_label("95% of a group")
    ax.plot(*at.means[:2], "^", color="black", label="group means")
    legend(ax)
    ax.set(xlabel=_net_name(fit, 0), ylabel=_net_name(fit, 1), title=f"The latent instrument's {fit.groups} groups")


def _densities(fit: Mixture, j: int) -> tuple[int, Float[np.ndarray, " g"], Float[np.ndarray, "g m"]]:
    """How many bins suit the regressor's histogram, a grid over it, and each group's part of the density there."""
    values, at = fit.net_of_first_stage[:, j], fit.parameters
    grid, sd = np.linspace(values.min(), values.max(), 500), np.sqrt(at.cov_v[j, j])
    bins = int(np.clip(np.ptp(values) / sd * 2, 20, np.clip(2 * np.sqrt(len(values)), 20, 80)))
    return bins, grid, at.shares * normal_curve(grid[:, None], at.means[j], sd)


def _net_name(fit: Mixture, j: int) -> str:
    return literal(fit.endogenous[j]) + ", net of the first-stage terms" * bool(fit.w.names or fit.problem.absorbed)


PLOTS: Plots = {"checks": checks, "residuals": residuals, "qq": qq, "influence": influence, "criteria": criteria}
