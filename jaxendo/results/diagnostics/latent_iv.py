"""How far a latent IV fit can be trusted: its rival optima, its instrument, its residuals and its unusual rows."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from jaxendo.core.arrays import Array, group_sums, side_by_side
from jaxendo.core.basis import triangle_of
from jaxendo.core.contract import Status
from jaxendo.core.latent_iv import deletion
from jaxendo.core.latent_iv.parameters import Parameters
from jaxendo.errors import counted, warn
from jaxendo.results.replicates import failures, run_jackknife

if TYPE_CHECKING:
    from jaxendo.results.latent_iv import LatentIVResult

_STATUS = {
    Status.OK: "interior",
    Status.SINGULAR: "singular",
    Status.NOT_CONVERGED: "not converged",
    Status.BOUNDARY: "boundary",
}


def optima(fit: "LatentIVResult") -> pd.DataFrame:
    """The end of every search, with those of one height and status merged."""
    ends = fit._details.optima
    found = Parameters.of(ends.parameters.T, len(fit._problem.terms), fit._searched.w - 1)
    every = pd.DataFrame(
        {
            "loglik": ends.value * fit.nobs,
            "estimate": found.slopes[fit._searched.endogenous],
            "rho": found.rho,
            "smallest_share": found.shares.min(axis=0),
            "status": [_STATUS[status] for status in ends.status],
            "starts": 1,
            "reported": np.arange(len(ends.value)) == fit._details.best,
        }
    ).sort_values("loglik", ascending=False)
    repeats = (every["loglik"].diff().abs() < 1e-8 * fit.nobs) & (every["status"] == every["status"].shift())
    merge = dict.fromkeys(every, "first") | {"starts": "sum", "reported": "any"}
    return every.groupby((~repeats).cumsum().to_numpy()).agg(merge).reset_index(drop=True)


def instrument_strength(fit: "LatentIVResult") -> float:
    """The first stage's R-squared with a dummy for each row's likeliest group, less that without."""
    likeliest = fit._details.posterior.argmax(axis=1)
    columns = side_by_side(fit._w.values[:, 1:], fit._p)
    sizes = np.bincount(likeliest, minlength=fit.groups)
    within = columns - (group_sums(columns, likeliest, fit.groups) / np.maximum(sizes, 1)[:, None])[likeliest]
    gained = np.sum(fit._first_stage_resids**2) - triangle_of(within)[-1, -1] ** 2
    return float(gained / (fit.nobs * fit._p.var()))


def residuals(fit: "LatentIVResult") -> pd.DataFrame:
    """The structural residual, and what is left of it given the first stage's error v."""
    at, iv = fit._parameters, fit.resids
    v = fit._net_of_first_stage - fit._details.posterior @ at.means
    conditional = iv - at.cov_ev / at.var_v * v
    return pd.DataFrame(
        {
            "iv": iv,
            "iv_standardised": iv / at.sigma,
            "conditional": conditional,
            "conditional_standardised": conditional / (at.sigma * np.sqrt(1 - at.rho**2)),
        }
    )


def influence(fit: "LatentIVResult") -> pd.DataFrame:
    """The frame of `LatentIVResult.influence`."""
    estimator = deletion.Deleted(**vars(fit._refitting("influence()")))
    params, aux, status = run_jackknife(fit._problem, estimator, fit._fit.inference.start, np.arange(fit.nobs))
    if failed := int((status != Status.OK).sum()):
        warn(f"The fit fails without any one of {counted(failed, 'row')} ({failures(status)}); those are NaN.")
    deleted, loglik, log_volume = np.hstack([params, aux[:, :-2]]), aux[:, -2], aux[:, -1]
    details, at = fit._details, fit._parameters
    without = Parameters.of(deleted.T, params.shape[1], estimator.w - 1)
    columns = {
        "likelihood_distance": 2 * (fit.loglik - loglik),
        "cooks_distance": deletion.cooks_distance(np.hstack(at) - deleted, details.jacobian, details.hessian),
        "covratio": np.exp(log_volume - deletion.log_volume(details.jacobian, details.hessian)),
        "covratio_errors": _error_determinant(without) / _error_determinant(at),
    }
    changes = {f"dfbeta[{term}]": b - params[:, j] for j, (term, b) in enumerate(fit.params.items())}
    return pd.DataFrame(columns | changes, fit._problem.rows.index)


def _error_determinant(at: Parameters) -> Array:
    return at.var_e * at.var_v - at.cov_ev**2
