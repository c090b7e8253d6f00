"""The warnings of a latent IV fit."""

import numpy as np
from scipy import special

from jaxendo.core.contract import Status
from jaxendo.core.latent_iv.search import MOST_CORRELATION
from jaxendo.core.latent_iv.strength import LEAST_SEPARATION, handful
from jaxendo.errors import counted, listed, series, warn
from jaxendo.models.latent_iv.diagnostics import Mixture
from jaxendo.models.latent_iv.result import LatentIVResult

# An optimum this far below the reported one in log-likelihood is no rival to it.
_RIVAL = 10.0
_SMALL_SHARE, _SMALL_ROWS = 0.02, 10
# Effects with fewer rows than this bias the slope (sims/latent_iv_effects.py).
LEAST_ROWS_TO_AN_EFFECT = 10

_WHY = {
    Status.SINGULAR: "has a singular Hessian, as when two groups merge or one is empty",
    Status.NOT_CONVERGED: "did not converge",
    Status.BOUNDARY: f"has errors correlated beyond {MOST_CORRELATION}",
}


def judge(result: LatentIVResult, mixture: Mixture) -> LatentIVResult:
    """The fit with its verdicts, having said what, if anything, should keep the user from trusting it."""
    weaknesses = [
        _weak(result, mixture),
        _handful(result) if result.converged else _no_optimum(mixture),
        _few_rows(result, mixture),
    ]
    judged = result.judged(filter(None, weaknesses))
    if result.converged:
        searched = zip(mixture.searched.groups, mixture.fits, strict=True)
        if passed_over := [groups for groups, fit in searched if fit.estimate.status != Status.OK]:
            warn(f"No interior optimum with {listed(passed_over)} groups, so they were not considered.")
        _warn_of_rivals(result, mixture)
        share = mixture.parameters.shares.min()
        if share < max(_SMALL_SHARE, _SMALL_ROWS / result.nobs) and not weaknesses[1]:
            rows = counted(round(share * result.nobs), "row")
            warn(
                f"One group is very small: {share:.1%} of the rows, about {rows}. "
                "It may be fitting outliers; compare other numbers of groups, and see influence()."
            )
    return judged


def _warn_of_rivals(result: LatentIVResult, mixture: Mixture) -> None:
    optima = mixture.optima
    for p, column in zip(mixture.endogenous, mixture.columns("estimate"), strict=True):
        slope, error = result.params[p], result.std_errors[p]
        rivals = [
            f"{estimate:.3g} ({status}, {loglik:.1f})"
            for estimate, status, loglik in zip(optima[column], optima["status"], optima["loglik"], strict=True)
            if abs(estimate - slope) > error
            and loglik > result.loglik - _RIVAL
            and status in ("interior", "boundary")
        ]
        if rivals:
            warn(
                f"The likelihood has several optima that disagree on {p}. Reported is the best interior one, "
                f"{slope:.3g} (log-likelihood {result.loglik:.1f}); others give {listed(rivals, 3)}. See `optima`."
            )
            return


def _no_optimum(mixture: Mixture) -> str:
    return (
        f"The model with {mixture.groups} groups is not identified on these data: no search found an interior "
        f"optimum. The one shown {_WHY[Status(int(mixture.inference.estimate.status))]}; do not rely on it. "
        "Try another number of groups, more starts, or an observed instrument."
    )


def _weak(result: LatentIVResult, mixture: Mixture) -> str | None:
    test = result.tests.get("separation")
    if test is None or test.stat >= LEAST_SEPARATION:
        return None
    if len(mixture.endogenous) > 1:
        return _on_a_line(mixture, test.stat)
    z = mixture.first_stage_resids / mixture.first_stage_resids.std()
    skewness, kurtosis = np.mean(z**3), np.mean(z**4)
    jarque_bera = result.nobs * (skewness**2 + (kurtosis - 3) ** 2 / 4) / 6
    shape = "looks normal" if special.chdtrc(2, jarque_bera) > 0.01 else "has no clear groups"
    return (
        f"The latent instrument is weak: {mixture.endogenous[0]} {shape}, given any first-stage terms (skewness "
        f"{skewness:.2f}, kurtosis {kurtosis:.2f}, n = {result.nobs:,}). The separation of its groups is "
        f"{test.stat:.1f}, under {LEAST_SEPARATION:g}, so the slope is barely identified and its standard error "
        "may be far too small. Use an observed instrument if you have one."
    )


def _on_a_line(mixture: Mixture, separation: float) -> str:
    (ratio, weights), names = mixture.weakest, mixture.endogenous
    weights = weights / weights[np.argmax(abs(weights) * mixture.first_stage_resids.std(axis=0))]
    flat = "on a line" if len(names) == 2 else "in one plane"
    terms = (f"{'-' if by < 0 else '+'} {abs(by):.3g} {name}" for by, name in zip(weights, names, strict=True))
    combination = " ".join(terms).removeprefix("+ ")
    return (
        f"The latent instrument is weak: the groups' means lie nearly {flat}, or the groups are unclear. "
        f"They hardly differ in {combination}, where their separation is "
        f"{separation:.1f}, under {LEAST_SEPARATION:g} (least eigenvalue {ratio:.2g}). So the slopes of "
        f"{series(names, 'and')} are barely told apart, and their standard errors may be far too small. Use "
        "observed instruments if you have them."
    )


def _few_rows(result: LatentIVResult, mixture: Mixture) -> str | None:
    effects = mixture.effects
    if effects < 2 or (each := result.nobs / effects) >= LEAST_ROWS_TO_AN_EFFECT:
        return None
    return (
        f"The fixed effects have only {each:.1f} rows each ({effects:,} effects in {result.nobs:,} rows). With "
        f"fewer than {LEAST_ROWS_TO_AN_EFFECT}, the effects take up part of the groups. The slope can then be "
        "biased towards least squares, and its standard error, the separation and the checks are all unreliable. "
        "More levels do not mend that. Use coarser factors, a longer panel, or an observed instrument."
    )


def _handful(result: LatentIVResult) -> str | None:
    test = result.tests.get("instrument_rows")
    if test is None or test.stat >= handful(result.nobs):
        return None
    return (
        f"The latent instrument is a handful of rows: the slope is identified by about {test.stat:.0f} of "
        f"{result.nobs:,}, which may be outliers. Find them in `posterior` and fit again without them, or try "
        "another method."
    )
