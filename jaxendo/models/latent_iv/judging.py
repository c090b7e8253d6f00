"""The warnings of a latent IV fit."""

import numpy as np
from scipy import special

from jaxendo.core.contract import Status
from jaxendo.core.latent_iv.search import MOST_CORRELATION
from jaxendo.errors import counted, listed, warn
from jaxendo.results.latent_iv import LatentIVResult

# An optimum this far below the reported one in log-likelihood is no rival to it.
_RIVAL = 10.0
_SMALL_SHARE, _SMALL_ROWS = 0.02, 10

_WHY = {
    Status.SINGULAR: "has a singular Hessian, as when two groups merge or one is empty",
    Status.NOT_CONVERGED: "did not converge",
    Status.BOUNDARY: f"has errors correlated beyond {MOST_CORRELATION}",
}


def judge(fit: LatentIVResult) -> None:
    """Say what, if anything, should keep the user from trusting this fit."""
    _warn_if_normal(fit)
    if not fit.converged:
        warn(
            f"The model with {fit.groups} groups is not identified on these data: no search found an interior "
            f"optimum. The one shown {_WHY[Status(int(fit._fit.inference.estimate.status))]}; do not rely on it. "
            "Try another number of groups, more starts, or an observed instrument."
        )
        return
    if len(passed_over := fit.selection.query("not interior")):
        warn(f"No interior optimum with {listed(passed_over.index)} groups, so they were not considered.")
    _warn_of_rivals(fit)
    if (share := fit._parameters.shares.min()) < max(_SMALL_SHARE, _SMALL_ROWS / fit.nobs):
        warn(
            f"One group is very small: {share:.1%} of the rows, about {counted(round(share * fit.nobs), 'row')}. "
            "It may be fitting outliers; compare other numbers of groups, and see influence()."
        )


def _warn_of_rivals(fit: LatentIVResult) -> None:
    p, optima = fit._endogenous, fit.optima
    apart = (optima["estimate"] - fit.params[p]).abs() > fit.std_errors[p]
    rivals = optima[
        apart & (optima["loglik"] > fit.loglik - _RIVAL) & optima["status"].isin(["interior", "boundary"])
    ]
    if len(rivals):
        found = (f"{row.estimate:.3g} ({row.status}, {row.loglik:.1f})" for row in rivals.itertuples())
        warn(
            f"The likelihood has several optima that disagree on {p}. Reported is the best interior one, "
            f"{fit.params[p]:.3g} (log-likelihood {fit.loglik:.1f}); others give {listed(found, 3)}. See `optima`."
        )


def _warn_if_normal(fit: LatentIVResult) -> None:
    """By Jarque and Bera's test, unless clearly separate groups happen to have a normal's skewness and kurtosis."""
    z = fit._first_stage_resids / fit._first_stage_resids.std()
    skewness, kurtosis = np.mean(z**3), np.mean(z**4)
    normal = special.chdtrc(2, fit.nobs * (skewness**2 + (kurtosis - 3) ** 2 / 4) / 6) > 0.01
    separate = fit.groups > 2 and fit._parameters.var_v < 0.05 * fit._first_stage_resids.var()
    if normal and not separate:
        warn(
            f"{fit._endogenous} looks normal, given any first-stage terms (skewness {skewness:.2f}, kurtosis "
            f"{kurtosis:.2f}, n = {fit.nobs:,}), so it has no groups to find and the latent instrument is barely "
            "identified. Use an observed instrument if you have one."
        )
