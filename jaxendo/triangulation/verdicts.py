"""What the data say of each method. A verdict never depends on another method, and is never "valid"."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from jaxendo.core.specification import LEVEL
from jaxendo.models.iv.judging import weakness
from jaxendo.models.iv.result import IVResult
from jaxendo.results.checks import CheckedResult, Verdict, verdict_of
from jaxendo.results.layout import p_equals
from jaxendo.results.result import Result
from jaxendo.triangulation.methods import Attempt
from jaxendo.triangulation.question import Question

NUMBERS = ["estimate", "std_error", "lower", "upper"]

# Beyond this share of failed replicates, the rest no longer describe the uncertainty.
_MOST_FAILED = 0.1
# The p-value below which an instrument moves the regressor, before allowing for how many there are.
_RELEVANT = 0.01


def verdict_table(attempts: Mapping[str, Attempt], question: Question) -> pd.DataFrame:
    """A row for each method and endogenous regressor."""
    tables = {}
    for label, (fit, failure) in attempts.items():
        numbers = pd.DataFrame(dtype=float) if fit is None else fit.tidy()
        found = Verdict("failed", failure) if fit is None else judge(fit)
        if label == "bmw" and found.verdict == "passes":
            # The first stage's residuals do not tie, so the fit's own checks seldom see this.
            for name, share in question.heaps.items():
                reason = (
                    f"It assumes a continuous regressor, but {share:.0%} of the rows share one value of {name}."
                )
                found = Verdict("contradicted", reason)
        tables[label] = numbers.reindex(index=list(question.endogenous), columns=NUMBERS).assign(**found._asdict())
    return pd.concat(tables, names=["method", "term"])


def judge(fit: Result) -> Verdict:
    """The verdict on a bootstrapped fit."""
    if isinstance(fit, CheckedResult):
        found = verdict_of(fit)
    elif isinstance(fit, IVResult):
        found = _of_instruments(fit)
    else:
        return Verdict("untestable", "It assumes that there is no endogeneity, which its own fit cannot show.")
    if found.verdict in ("passes", "untestable") and fit.n_failed > _MOST_FAILED * len(fit.draws):
        return Verdict("weak", f"It could not be fitted in {fit.n_failed:,} of {len(fit.draws):,} resamples.")
    return found


def _of_instruments(fit: IVResult) -> Verdict:
    stages = fit.first_stage
    endogenous = tuple(stages.params.columns)
    # Hansen's test does not hold its size with weak instruments, so strength comes first.
    if weak := weakness(fit.tests, endogenous):
        return Verdict("weak", f"The instruments are {weak}.")
    excluded = stages.pvalues.drop(index=fit.params.index, errors="ignore")
    if len(excluded) == len(endogenous):
        return Verdict(
            "untestable", "The model is exactly identified, so no test can show that an instrument is invalid."
        )
    if (test := fit.tests.get("hansen_j")) is None:
        return Verdict("untestable", "There are too few clusters to test the instruments against each other.")
    if test.pvalue < LEVEL:
        return Verdict(
            "contradicted", f"The instruments disagree with each other (hansen_j, {p_equals(test.pvalue)})."
        )
    # An instrument that does not move the regressor agrees with any slope, so it tests nothing.
    relevant = excluded.index[np.asarray(excluded.min(axis=1) < _RELEVANT / excluded.size)]
    if len(relevant) <= len(endogenous):
        return Verdict(
            "untestable",
            "Too few of the instruments have a clear effect of their own for them to be tested against each other.",
        )
    return Verdict(
        "passes", f"The instruments are strong and agree with each other (hansen_j, {p_equals(test.pvalue)})."
    )
