"""What an instrument-free fit says of its own model: its checks in words, their table, and the one warning."""

import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, Self, TypeAlias, cast

import numpy as np
import pandas as pd
from jaxtyping import Int

from jaxendo.core.contract import Estimator
from jaxendo.core.specification import LEVEL
from jaxendo.design.covariance import choose_covariance
from jaxendo.design.options import Column
from jaxendo.design.problem import Hypothesis, Problem
from jaxendo.errors import JaxendoError, kept_warnings, series, warn
from jaxendo.results.entry import Entry
from jaxendo.results.layout import p_equals
from jaxendo.results.replicates import Replicates
from jaxendo.results.resampling import choose_resampling
from jaxendo.results.result import Result

Units: TypeAlias = Int[np.ndarray, "n ways"] | None
"""Each row's code among what the checks take to be independent; None for the rows themselves."""

# The warning names the clearest check, and the next if its p-value is below this.
_ALSO_CLEAR = LEVEL / 4


@dataclass(frozen=True)
class Check:
    """A check in words. Each is a phrase with no capital letter and no full stop."""

    null: str
    """What the model implies: "the residual's spread is constant along the control"."""
    seen: str
    """What a rejection shows: "the residual's spread changes along the control"."""
    causes: str
    """What makes it reject: "a skewed confounder or measurement error"."""
    remedies: tuple[str, ...] = ()
    """What to try, each to follow the word "Try": "more groups"."""


class Verdict(NamedTuple):
    verdict: str
    reason: str


def independent_units(problem: Problem, cluster: Column | None = None, block: int | None = None) -> Units:
    """What the checks take to be independent: the fit's clusters, or else what a bootstrap draws whole."""
    if problem.rows.clusters and cluster is None and block is None:
        return choose_covariance(None, problem.rows)[1]
    with kept_warnings(), suppress(JaxendoError):
        return choose_resampling(problem, cluster, block).independent
    return None


def check_hypotheses(checks: Mapping[str, Check]) -> dict[str, Hypothesis]:
    """The entries of `Problem.hypotheses` for `specification` and for each check, which a summary leaves out."""
    absent = "there are too few rows, clusters or distinct values"
    own = {name: Hypothesis(check.null, absent, in_summary=False) for name, check in checks.items()}
    return {"specification": Hypothesis("the data agree with the model (see checks)", absent), **own}


@dataclass(frozen=True, eq=False, repr=False)
class CheckedResult(Result):
    """A fit that gets its answer from the shape of a distribution, and checks that shape against the data."""

    weaknesses: tuple[str, ...] = ()
    """The warnings that say why the model is weakly identified; empty if it is not."""
    contradiction: str | None = None
    """What the checks saw, if `tests["specification"]` rejects at the 2% level; else None."""

    _stored_fields: ClassVar[tuple[str, ...]] = ("weaknesses", "contradiction")

    @property
    def checks(self) -> pd.DataFrame:
        """A row for each check of the model: `stat`, `df`, `pvalue`, and the `meaning` of a rejection.

        A check that cannot be computed on these data has NaN. `tests` has each under the same name.
        """
        rows = {}
        for name, check in self._check_words.items():
            test = self.tests.get(name)
            numbers = [float("nan")] * 3 if test is None else [test.stat, test.df, test.pvalue]
            rows[name] = [*numbers, f"{check.seen}: {check.causes}"]
        columns = ["stat", "df", "pvalue", "meaning"]
        return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="check"), columns)

    def table_entry(self, level: float = 0.95) -> Entry:
        return replace(super().table_entry(level), verdict=verdict_of(self).verdict)

    def judged(self, weaknesses: Iterable[str] = ()) -> Self:
        """This fit with its verdicts, each also given as a warning."""
        weak, failed = tuple(weaknesses), self._failed_checks()
        for message in weak:
            warn(message)
        if not failed:
            return replace(self, weaknesses=weak, contradiction=None)
        seen = "; ".join(
            f"{check.seen} ({name}, {p_equals(self.tests[name].pvalue)})" for name, check in failed.items()
        )
        remedies = [*dict.fromkeys(r for check in failed.values() for r in check.remedies), "another method"]
        plot = " and fit.plot('checks')" * ("checks" in self.plot_kinds)
        slopes = "slopes" if len(self.problem.endogenous) > 1 else "slope"
        warn(
            f"The data contradict an assumption of {self._model_name}: {seen}. The {slopes} of "
            f"{series(self.problem.endogenous, 'and')} may be biased, however small the standard error. Try "
            f"{series(remedies, 'or')}. See fit.checks{plot}."
        )
        return replace(self, weaknesses=weak, contradiction=seen)

    def checked_over(self, units: Units) -> Self:
        """This fit with checks that take these units to be independent."""
        return replace(self, _fit=self._fit._replace(data=self._fit.data._replace(cluster=units)))

    def _resampled(
        self, estimator: Estimator, n: int, seed: int, cluster: Column | None, block: int | None, **engine: Any
    ) -> Self:
        """A bootstrap of other units also redoes the checks, and their verdict, for those units."""
        found = super()._resampled(estimator, n, seed, cluster, block, **engine)
        units = independent_units(self.problem, cluster, block)
        if np.array_equal(cast(Any, units), self._fit.data.cluster):
            return found
        with kept_warnings() as said:
            found = found.checked_over(units).judged()
        for message in said:
            warn(message)
        kept = (one for one in found.warnings if self.contradiction is None or self.contradiction not in one)
        return replace(found, weaknesses=self.weaknesses, warnings=(*kept, *said))

    def _as_left_by(self, replicates: Replicates, new: Self) -> Self:
        units, (_, fit, _) = replicates.resampling.independent, new._parts()
        return new if np.array_equal(cast(Any, units), fit.data.cluster) else new.checked_over(units)

    @property
    def _model_name(self) -> str:
        """As a warning calls it: "latent IV"."""
        raise NotImplementedError

    @property
    def _check_words(self) -> Mapping[str, Check]:
        """The family's checks, by their names in `tests`."""
        raise NotImplementedError

    def _failed_checks(self) -> dict[str, Check]:
        """The checks behind a rejection of the whole model, clearest first."""
        overall, words = self.tests.get("specification"), self._check_words
        if overall is None or not overall.pvalue < LEVEL:
            return {}
        pvalues = self.checks["pvalue"].dropna().sort_values(kind="stable")
        return {name: words[name] for name in pvalues.index[: 2 if (pvalues < _ALSO_CLEAR).sum() > 1 else 1]}


def verdict_of(fit: CheckedResult) -> Verdict:
    """What its checks and its weaknesses come to, in a table and in a triangulation."""
    if fit.contradiction:
        return Verdict("contradicted", f"The checks find that {fit.contradiction}.")
    if fit.weaknesses:
        # A warning's first sentence says what was found, and the rest is advice.
        return Verdict("weak", re.split(r"(?<=\.) (?=[A-Z])", fit.weaknesses[0])[0])
    if "specification" not in fit.tests:
        return Verdict("untestable", "There are too few rows, clusters or distinct values to check its model.")
    return Verdict("passes", f"The checks do not reject the model ({p_equals(fit.tests['specification'].pvalue)}).")
