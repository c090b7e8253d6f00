"""The tests of a fit with instruments, in words."""

import math

from jaxendo.core.iv.critical import stock_yogo
from jaxendo.design.absorb import LinearProblem
from jaxendo.design.problem import Hypothesis
from jaxendo.design.rows import FEW_CLUSTERS
from jaxendo.errors import listed
from jaxendo.models.iv.methods import Method


def hypotheses(problem: LinearProblem, method: Method) -> dict[str, Hypothesis]:
    """Every test. A summary shows those that suit the covariance and the number of regressors."""
    covariance, several = method.estimator.covariance, len(problem.endogenous) > 1
    robust, endogenous = covariance.kind != "classical", listed(problem.endogenous, 3)
    singular = "its covariance is singular"
    if covariance.slots:
        singular += f", as with too few {'clusters' if covariance.clustered else 'periods'}"
    unspared = (
        "the model is exactly identified" if len(problem.instruments) == len(problem.endogenous) else singular
    )
    few = any(len(way.levels) < FEW_CLUSTERS for way in problem.rows.clusters)
    own = dict(zip(method.estimator.layout.suffixes, problem.endogenous, strict=True))
    tests = {
        f"weak_instruments{suffix}": Hypothesis(f"the instruments do not move {name}", singular)
        for suffix, name in own.items()
    }
    for suffix, name in own.items() if several else ():
        tests[f"sanderson_windmeijer{suffix}"] = Hypothesis(f"they do not move {name} on its own", singular)
    return tests | {
        "underidentification": Hypothesis("the model is not identified", singular, several),
        "cragg_donald": _stock_yogo(problem, method, singular, several and not robust, ""),
        "kleibergen_paap": _stock_yogo(
            problem, method, singular, several and robust, ", by a table for classical errors" * robust
        ),
        "effective_f": Hypothesis(
            "the instruments are weak",
            "it takes one endogenous regressor" if several else singular,
            robust and not several,
            above="the bias of 2SLS is at most 10% of its worst case"
            + ", as far as so few clusters can tell" * few,
            below="the bias of 2SLS may be over 10% of its worst case",
        ),
        "wu_hausman": Hypothesis(f"{endogenous} {'are' if several else 'is'} exogenous", singular),
        "sargan": Hypothesis("the instruments are valid (constant variance)", unspared, not robust),
        "hansen_j": Hypothesis("the instruments are valid", unspared, robust),
        "anderson_rubin": Hypothesis(f"{endogenous} {'have' if several else 'has'} no effect", singular),
        "wald": Hypothesis(
            "all slopes are zero", "the fit has no standard errors" if problem.n_boot == 0 else singular
        ),
    }


def _stock_yogo(problem: LinearProblem, method: Method, absent: str, in_summary: bool, caveat: str) -> Hypothesis:
    estimator = "liml" if method.name == "liml" else "2sls"
    critical = stock_yogo(estimator, len(problem.endogenous), len(problem.instruments))
    test = f"a 5% test of the slopes by {estimator.upper()}"
    above = f"{test} rejects a true value at most 10% of the time{caveat}"
    below = f"{test} may reject a true value over 10% of the time{caveat}"
    if math.isnan(critical):
        below = "Stock and Yogo's table ends at 2 endogenous regressors and 100 instruments"
    return Hypothesis("the instruments are jointly weak", absent, in_summary, critical, above, below)
