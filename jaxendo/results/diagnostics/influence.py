"""Unusual rows: their leverage, their residuals, and what leaving each out would change."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxendo.core.basis import orthonormal
from jaxendo.core.deletion import deleted_fit, exact_dfbeta, over_room, row_products
from jaxendo.core.dummies import dummy_leverage
from jaxendo.design.absorb import MOST_LEVELS
from jaxendo.errors import JaxendoError, counted
from jaxendo.results.diagnostics.linear import Linear
from jaxendo.results.hypotheses import two_sided
from jaxendo.results.replicates import run_jackknife

if TYPE_CHECKING:
    from jaxendo.results.regression import RegressionResult

# The jackknife takes time in the square of the rows.
MOST_REFITS = 50_000


def influence(fit: "RegressionResult") -> pd.DataFrame:
    """The frame of `RegressionResult.influence`."""
    refuse_exact_fit(fit)
    linear = fit._linear()
    absorbed, levels = _absorbed_leverage(linear)
    rank = len(fit.params) + levels
    if fit.nobs - rank < 2:
        raise JaxendoError(
            f"Too few rows to leave one out: {counted(rank, 'parameter')} need {rank + 2:,}, and there are "
            f"{fit.nobs:,}."
        )
    resids = linear.y - linear.x @ fit.params.to_numpy()
    weighted = resids * np.sqrt(linear.working_weights)
    robust = None if linear.projected is None else (np.matmul(*linear.second_stage), fit.params.to_numpy())
    dfbeta = exact_dfbeta(linear.stages, weighted, absorbed, robust) if linear.exact else _jackknife_dfbeta(fit)
    sigma, moved = deleted_fit(linear.stages, weighted, absorbed, dfbeta, fit.nobs - rank)
    hats, moved = _hat_values(linear, absorbed, levels), moved / _fitted_spread(linear, absorbed)
    with np.errstate(divide="ignore", invalid="ignore"):
        columns = {
            **hats,
            # Robustness weights stay out of this residual, or the worst outliers would have none.
            "rstudent": resids * np.sqrt(linear.precision) * over_room(hats["hat"], np.nan) / sigma,
            "cooks_distance": (moved / fit.sigma) ** 2 / rank,
            "dffits": moved / sigma,
            "sigma": sigma,
        }
    columns |= {f"dfbeta[{term}]": column for term, column in zip(fit.params.index, dfbeta.T, strict=True)}
    return pd.DataFrame(columns, fit._problem.rows.index)


def deleted_df(table: pd.DataFrame) -> int:
    """The degrees of freedom of studentized residuals. Hat values sum to the number of parameters."""
    return len(table) - round(table["hat"].sum()) - 1


def outlier_test(table: pd.DataFrame) -> pd.DataFrame:
    """Each studentized residual against t, with Bonferroni's bound for having looked at them all."""
    rstudent = table["rstudent"].dropna()
    rstudent = rstudent.iloc[np.argsort(-rstudent.abs().to_numpy(), kind="stable")]
    pvalue = two_sided(rstudent.to_numpy(), deleted_df(table))
    return rstudent.to_frame().assign(pvalue=pvalue, bonferroni_p=np.minimum(len(pvalue) * pvalue, 1))


def refuse_exact_fit(fit: "RegressionResult") -> None:
    """Residuals that are only rounding would give confident nonsense."""
    if np.abs(fit.resids).max() <= 1e-11 * np.ptp(fit._outcome):
        raise JaxendoError("The regressors fit the outcome exactly, so there are no residuals to diagnose.")


def _hat_values(linear: Linear, absorbed: Float[np.ndarray, " n"], levels: int) -> dict[str, np.ndarray]:
    """The second stage's, and its geometric mean and maximum with the first's rescaled to the same average."""
    directions, _ = linear.second_stage
    instruments = linear.stages.instruments
    if linear.robustness is not None and linear.z is not None:
        # Each first stage has robustness weights of its own, so none of them is used.
        instruments, _ = orthonormal(linear.z, linear.precision)
    second = np.minimum(absorbed + row_products(directions, directions), 1)
    first = absorbed + row_products(instruments, instruments)
    first *= (directions.shape[1] + levels) / first.sum()
    return {"hat": second, "hat_both": np.sqrt(first * second), "hat_maximum": np.maximum(first, second)}


def _fitted_spread(linear: Linear, absorbed: Float[np.ndarray, " n"]) -> Float[np.ndarray, " n"]:
    """Each fitted value's standard error, over sigma; infinite for a row that has no weight to move it with."""
    variance = absorbed + row_products(linear.stages.x, linear.stages.x)
    return np.sqrt(np.where(variance > 0, variance, np.inf))


def _absorbed_leverage(linear: Linear) -> tuple[Float[np.ndarray, " n"], int]:
    if not linear.absorbed:
        return np.zeros(len(linear.y)), 0
    levels = sum(sorted(int(codes.max()) + 1 for codes in linear.absorbed)[:-1])
    if levels > MOST_LEVELS:
        raise JaxendoError(
            f"Leverage cannot be computed: the absorbed factors have {levels:,} levels beside those of the "
            f"widest, and the limit is {MOST_LEVELS:,}. Absorb fewer factors."
        )
    return dummy_leverage(linear.absorbed, linear.working_weights)


def _jackknife_dfbeta(fit: "RegressionResult") -> Float[np.ndarray, "n k"]:
    if fit.nobs > MOST_REFITS:
        raise JaxendoError(
            f"This method has no exact update, so it would be refitted once for each of {fit.nobs:,} rows; the "
            f"limit is {MOST_REFITS:,}. Diagnose the same model with method='2sls', which has no limit."
        )
    refits = run_jackknife(fit._problem, fit._problem.estimator, fit._fit.inference.start, np.arange(fit.nobs))
    return fit.params.to_numpy() - refits.params
