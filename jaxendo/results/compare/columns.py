"""The numbers that a comparison takes from each result, and which of them it shows."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from jaxendo.design.matrix import INTERCEPT
from jaxendo.errors import JaxendoError, suggestion
from jaxendo.results.hypotheses import HypothesisTest
from jaxendo.results.result import Result


@dataclass(frozen=True)
class Column:
    """One result's part of a comparison."""

    estimates: pd.DataFrame
    """The rows of `Result.tidy` and `Result.aux` that are shown."""
    tests: Mapping[str, HypothesisTest]
    outcome: str
    nobs: int
    rsquared: float
    errors: str
    endogenous: tuple[str, ...]
    warned: bool

    @classmethod
    def of(cls, fit: Result, terms: Sequence[str], tests: Sequence[str], level: float) -> "Column":
        """These terms and tests of a fit, as far as it has them."""
        tidy, y = fit.tidy(level), fit._problem.y
        estimates = pd.concat([tidy, fit.aux.drop(index=tidy.index, errors="ignore").reindex(columns=tidy.columns)])
        return cls(
            estimates=estimates.loc[[term for term in terms if term in estimates.index]],
            tests={name: fit.tests[name] for name in tests if name in fit.tests},
            outcome="" if y is None else y.name,
            nobs=fit.nobs,
            rsquared=math.nan if y is None else fit.rsquared,
            errors=fit._errors_described,
            endogenous=fit._problem.endogenous,
            warned=bool(fit.warnings),
        )


def named_results(results: Any) -> dict[str, Result]:
    """Each result under its heading. A multilevel fit gives one for each of its models."""
    if isinstance(results, Result | list | tuple):
        several = [results] if isinstance(results, Result) else results
        results = {f"({number})": result for number, result in enumerate(several, 1)}
    if not isinstance(results, Mapping) or not results:
        raise JaxendoError("compare takes one or more results by name, such as {'OLS': ols_fit, 'IV': iv_fit}.")
    named: dict[str, Result] = {}
    for label, entry in results.items():
        models = (
            {f"{label}.{k}": v for k, v in entry.items()} if isinstance(entry, Mapping) else {str(label): entry}
        )
        for name, result in models.items():
            if not isinstance(result, Result):
                raise JaxendoError(f"{name!r} is a {type(result).__name__}, not the result of a jaxendo model.")
            if named.setdefault(name, result) is not result:
                raise JaxendoError(f"Two results would both be headed {name!r}. Rename one.")
    return named


def chosen_terms(fits: Sequence[Result], terms: Any, drop: Any) -> list[str]:
    """The rows to show: by default the endogenous regressors first and the intercept last."""
    coefficients = list(dict.fromkeys(term for fit in fits for term in fit.params.index))
    known = list(dict.fromkeys([*coefficients, *(name for fit in fits for name in fit.aux.index)]))
    endogenous = {term for fit in fits for term in fit._problem.endogenous}
    usual = sorted(coefficients, key=lambda term: (term not in endogenous, term == INTERCEPT))
    dropped = matching(() if drop is None else drop, known, "drop")
    shown = [term for term in (usual if terms is None else matching(terms, known, "terms")) if term not in dropped]
    if not shown:
        raise JaxendoError("terms and drop leave no coefficient to show.")
    return shown


def chosen_tests(fits: Sequence[Result], tests: Any) -> list[str]:
    """The tests to show: by default those of the summaries, but for the test that all slopes are zero."""
    if tests is not None:
        return matching(
            tests, list(dict.fromkeys(name for fit in fits for name in fit._problem.hypotheses)), "tests"
        )
    return list(dict.fromkeys(name for fit in fits for name in fit.tests.headline() if name != "wald"))


def matching(wanted: Any, known: Sequence[str], option: str) -> list[str]:
    """The names asked for, in that order. `county` stands for every `county[...]`."""
    if not isinstance(wanted, Iterable):
        raise JaxendoError(f"{option} takes a list of names; got {wanted!r}.")
    found: list[str] = []
    for name in [wanted] if isinstance(wanted, str) else wanted:
        matches = [item for item in known if item == name or item.startswith(f"{name}[")]
        if not matches:
            raise JaxendoError(
                f"{option} names {name!r}, which no result has. {suggestion(str(name), known, 'names')}"
            )
        found += matches
    return list(dict.fromkeys(found))
