"""Plots of a latent IV fit."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from jaxendo.design.checks import choice
from jaxendo.results.plots import general
from jaxendo.results.plots.canvas import BLUE, GREEN, GREY, ORANGE, RED, Axes, cloud, label_points, literal

if TYPE_CHECKING:
    from jaxendo.results.latent_iv import LatentIVResult


def mixture(fit: "LatentIVResult", ax: Axes) -> None:
    """The fitted groups over the endogenous regressor, net of its first-stage terms."""
    values, at = fit._net_of_first_stage, fit._parameters
    grid, sd = np.linspace(values.min(), values.max(), 500), np.sqrt(at.var_v)
    densities = at.shares * np.exp(-(((grid[:, None] - at.means) / sd) ** 2) / 2) / (sd * np.sqrt(2 * np.pi))
    bins = int(np.clip(np.ptp(values) / sd * 2, 20, np.clip(2 * np.sqrt(len(values)), 20, 80)))
    ax.hist(values, bins=bins, density=True, color=BLUE, alpha=0.35, label="data")
    ax.plot(grid, densities.sum(axis=1), color=RED, label="fitted mixture")
    ax.plot(grid, densities, color=GREY, linewidth=1, linestyle="--")[0].set_label("each group")
    ax.legend(frameon=False)
    name = literal(fit._endogenous) + (", net of the first-stage terms" if len(at.first_stage) else "")
    ax.set(xlabel=name, ylabel="Density", title=f"The latent instrument's {fit.groups} groups")


def residuals(fit: "LatentIVResult", ax: Axes, residual: str = "iv") -> None:
    """Standardised residuals, `iv` or `conditional`, against fitted values."""
    residual = choice("residual", residual, ("iv", "conditional"))
    table = fit.residuals()
    fitted, standardised = fit._outcome - table[residual], table[f"{residual}_standardised"]
    cloud(ax, fitted, standardised)
    ax.axhline(0, color=GREY, linewidth=1)
    label_points(ax, fitted, standardised, table.index, standardised.abs())
    name = "IV-type" if residual == "iv" else "Conditional"
    ax.set(xlabel="Fitted value", ylabel="Standardised residual", title=f"{name} residuals against fitted values")


def qq(fit: "LatentIVResult", ax: Axes, residual: str = "iv") -> None:
    """Standardised residuals, `iv` or `conditional`, against a normal distribution."""
    residual = choice("residual", residual, ("iv", "conditional"))
    name = "IV-type residual" if residual == "iv" else "Conditional residual"
    general.against_normal(ax, fit.residuals()[f"{residual}_standardised"], name)


def influence(fit: "LatentIVResult", ax: Axes, measure: str = "likelihood_distance") -> None:
    """A column of `influence()`, row by row."""
    table = fit.influence()
    values, places = table[choice("measure", measure, table.columns)], np.arange(len(table))
    usual = 1.0 if str(values.name).startswith("covratio") else 0.0
    ax.vlines(places, usual, values, color=BLUE, linewidth=0.8)
    label_points(ax, places, values, table.index, (values - usual).abs())
    ax.set(
        xlabel="Row, in the data's order", ylabel=literal(values.name), title="The effect of leaving out each row"
    )


def criteria(fit: "LatentIVResult", ax: Axes) -> None:
    """The information criteria by the number of groups."""
    table = fit.selection.query("interior") if fit.converged else fit.selection
    for name, colour in zip(fit.criteria.index, (RED, BLUE, GREEN, ORANGE), strict=True):
        ax.plot(table.index, table[name], "o-", color=colour, label=name.upper())
    ax.axvline(fit.groups, color=GREY, linewidth=1, linestyle="--", label="chosen")
    ax.legend(frameon=False)
    ax.set(xticks=table.index, xlabel="Groups", ylabel="Criterion (smaller is better)", title="Choosing the groups")


PLOTS: dict[str, Callable[..., None]] = {
    "mixture": mixture,
    **general.PLOTS,
    "residuals": residuals,
    "qq": qq,
    "influence": influence,
    "criteria": criteria,
}
