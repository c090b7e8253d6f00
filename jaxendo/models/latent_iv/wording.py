"""Latent IV's checks and measures of strength, in words."""

from collections.abc import Sequence

from jaxendo.core.latent_iv.strength import LEAST_SEPARATION
from jaxendo.design.problem import Hypothesis
from jaxendo.errors import series
from jaxendo.results.checks import Check, check_hypotheses


def check_words(names: Sequence[str], outcome: str) -> dict[str, Check]:
    """The checks of a model of this outcome on these endogenous regressors."""
    p = series(names, "or")
    return {
        "mixture": Check(
            f"{_each(names)} is a mixture of normal groups",
            f"{p} is not shaped like the fitted mixture of normal groups",
            "it is skewed, heaped or rounded, or has more groups",
            ("more groups", f"a transformation of {p}"),
        ),
        "mean_form": Check(
            f"the residual's mean is zero along {p}",
            f"the residual's mean changes along {p}",
            "a curved effect, or a confounder that is not normal",
            (f"a squared term in {p}",),
        ),
        "spread": Check(
            f"the residual's spread follows the model along {p}",
            f"the residual's spread departs from the model along {p}",
            f"a skewed confounder, or an effect of {p} that varies",
            (f"a transformation of {outcome}",),
        ),
    }


def hypotheses(names: Sequence[str], outcome: str) -> dict[str, Hypothesis]:
    """Every test of a latent IV fit."""
    several = len(names) > 1
    slope = "some combination of the slopes" if several else f"{names[0]}'s slope"
    close = "the groups do not differ in every direction" if several else "the groups are too close to tell apart"
    return {
        "hausman": Hypothesis(
            f"{_each(names)} is exogenous",
            f"the variance of {slope} is unknown or no larger than under least squares",
        ),
        **check_hypotheses(check_words(names, outcome)),
        "separation": Hypothesis(f"{close} (under {LEAST_SEPARATION:g})"),
        "instrument_rows": Hypothesis("the instrument is a handful of rows", in_summary=False),
    }


def _each(names: Sequence[str]) -> str:
    return f"each of {series(names, 'and')}" if len(names) > 1 else names[0]
