"""The tests and checks of a copula model in words, with what each method can try when one rejects."""

from jaxendo.core.copula.checks import ANDERSON_DARLING, CRAMER_VON_MISES, MOST_INFLATION, STRONG, skewness_bound
from jaxendo.core.copula.estimator import Copula
from jaxendo.design.problem import Hypothesis
from jaxendo.errors import listed
from jaxendo.results.checks import Check, check_hypotheses

METHODS = {
    "park_gupta": "Park-Gupta",
    "2scope": "2sCOPE",
    "ima": "IMA",
    "bmw": "Breitung-Mayer-Wied",
    "jams": "JAMS",
    "panel": "Haschka panel",
    "2scope_np": "2sCOPE-np",
}
# Why a method can give no estimate, where that is more than collinear terms.
FAILURES = {
    "jams": "The model is not identified on these data: in some cell, a marked regressor's score or control is a "
    "linear function of the other columns, as when it takes two values there. Merge levels, name fewer columns in "
    "cells=, or use method='2scope'.",
    "2scope_np": "2scope_np finds no control on these data. Either the exogenous variables leave each row without "
    "neighbours, as a unit's and a period's factor together do, or cross-validation did not converge. Give wider "
    "bandwidths in bandwidth=, or use method='2scope'.",
}


def model_name(copula: Copula) -> str:
    """As a warning calls it."""
    return f"the {METHODS[copula.method]} copula correction"


def check_words(copula: Copula) -> dict[str, Check]:
    """The checks that apply to this estimator."""
    names, several = copula.names, len(copula.names) > 1
    regressor, control = (f"one of {listed(names)}", "the controls") if several else (names[0], "the control")
    logged = any("log" in name for name in names)
    transformed = f"another scale for {regressor}" if logged else f"a transformation of {regressor} such as its log"
    curved = f"a squared term in {regressor}"
    # Smoothing moves the scores near a bound of the regressor, which the checks can see.
    ranks = ("cdf='ecdf'",) * copula.margins.smooth
    words = {
        "mean_form": Check(
            f"the error's mean is linear in {control}",
            f"the residual's mean bends along {control}",
            "a curved effect, the wrong first stage, or another copula",
            (*ranks, curved, transformed),
        ),
        "spread": Check(
            f"the residual's spread is constant along {control}",
            f"the residual's spread changes along {control}",
            "a skewed confounder or error, or measurement error",
            ("a transformation of the outcome", transformed),
        ),
        "shape": Check(
            f"the residual's shape is constant along {control}",
            f"the residual's skewness changes along {control}",
            "dependence in the tails, unlike a Gaussian copula's",
            ("a transformation of the outcome",),
        ),
        "first_stage": _first_stage(copula, control),
    }
    return {name: words[name] for name in copula.check_names}


def hypotheses(copula: Copula, rows: int) -> dict[str, Hypothesis]:
    """Every test of a fit to so many rows."""
    names, absent = copula.names, "it needs a bootstrap with enough replicates"
    joint = f"{names[0]} is exogenous" if len(names) == 1 else "all the marked regressors are exogenous"
    found = {"endogeneity": Hypothesis(joint, absent), **check_hypotheses(check_words(copula))}
    if several_cells := len(copula.control_names) > len(names):
        found["equal_cells"] = Hypothesis("each control has one coefficient in all cells", absent)
    for j, name in enumerate(names):
        scored = copula.scored_name(j)
        own = {"endogeneity": Hypothesis(f"{name} is exogenous", absent)}
        if copula.shape_decides:
            own["skewness"] = Hypothesis(f"{scored} is near normal (rejected beyond +-{skewness_bound(rows):g})")
            own["anderson_darling"] = Hypothesis(f"{scored} is near normal", critical=ANDERSON_DARLING)
            own["cramer_von_mises"] = Hypothesis(f"{scored} is near normal", critical=CRAMER_VON_MISES)
        own["error_ratio"] = Hypothesis("the correction is precise", critical=MOST_INFLATION)
        own["no_effect"] = Hypothesis(f"the slope of {name} is zero (no bootstrap)", in_summary=False)
        if copula.method == "park_gupta" and copula.roles.exogenous:
            own["exogenous_correlation"] = Hypothesis(f"no exogenous term predicts the score of {name}")
        if copula.two_stage and copula.roles.ranked:
            own["exogenous_support"] = Hypothesis("no non-normal regressor is strong", critical=STRONG)
        if several_cells:
            own["equal_cells"] = Hypothesis(f"the control of {name} has one coefficient in all cells", absent)
        found |= {copula.test_name(test, j): words for test, words in own.items()}
    return found


def _first_stage(copula: Copula, control: str) -> Check:
    if copula.method == "park_gupta":
        cause, others = "park_gupta has no first stage", ["2scope", "bmw"]
    elif copula.method == "bmw":
        cause, others = "the first stage is not linear with a constant spread", ["2scope", "2scope_np"]
    elif copula.method == "panel":
        cause, others = "the deviations are not joined by one Gaussian copula", []
    else:
        cause, others = "they are not joined to the marked regressors by a Gaussian copula", ["bmw", "2scope_np"]
    remedies = tuple(f"method={other!r}" for other in others if other != "bmw" or not copula.roles.discrete)
    return Check(
        f"the exogenous regressors do not predict {control}",
        f"the exogenous regressors predict the mean or the spread of {control}",
        cause,
        remedies,
    )
