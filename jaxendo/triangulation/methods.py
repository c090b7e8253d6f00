"""The methods: how each reads the shared question, and what came of it."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple, TypeVar

import pandas as pd

from jaxendo.design.absorb import Absorbed
from jaxendo.design.checks import choice
from jaxendo.design.rows import Grouping
from jaxendo.engine.early import one_off
from jaxendo.errors import JaxendoError, kept_warnings
from jaxendo.models.copula import copula
from jaxendo.models.copula.variables import is_factor
from jaxendo.models.iv import het_errors, higher_moments, iv
from jaxendo.models.latent_iv import latent_iv
from jaxendo.models.ols import ols
from jaxendo.results.result import Result
from jaxendo.triangulation.question import Question, Sample

Family = TypeVar("Family", bound=Result)

# The copula methods that rank the regressor itself. The others first make it continuous.
_RANK_P = ("park_gupta", "2scope", "jams")
# The most rows at which 2scope_np is tried unasked: its time grows as their square.
_MOST_KERNEL_ROWS = 500
# The most dummies to write out for the panel copula, which absorbs only its own units.
_MOST_DUMMIES = 200


class Attempt(NamedTuple):
    """A bootstrapped fit, or the reason why there is none."""

    fit: Result | None
    failure: str = ""


def choose_methods(methods: str | Iterable[str] | None, instruments: bool, groups: bool) -> list[str] | None:
    """The labels asked for, if any, in that order. Each option must have its method, and 2sls its instruments."""
    if methods is None:
        return None
    asked = methods if isinstance(methods, Iterable) and not isinstance(methods, str) else [methods]
    labels = list(dict.fromkeys(choice("methods", label, METHODS) for label in asked))
    if not labels:
        raise JaxendoError("methods is empty. Name one or more, or leave it out for all.")
    if "2sls" in labels and not instruments:
        raise JaxendoError("2sls needs observed instruments. Give them, as in instruments='z1 + z2'.")
    for option, given, label in (("instruments", instruments, "2sls"), ("groups", groups, "latent_iv")):
        if given and label not in labels:
            raise JaxendoError(f"{option} applies only to {label}, which is not among methods. Leave it out.")
    return labels


def applicable(question: Question) -> list[str]:
    """The methods to try unless the user names some."""
    factors = [term for term in question.exogenous if len(term.codes) == 1 and is_factor(term, question.x)]
    conditions = {
        "2sls": question.instruments is not None,
        "jams": bool(factors) and not question.absorbed,
        "2scope_np": bool(question.exogenous) and question.resampling.rows <= _MOST_KERNEL_ROWS,
        "panel": question.panel is not None,
    }
    return [label for label in METHODS if conditions.get(label, True)]


def attempt_all(labels: Sequence[str], question: Question) -> dict[str, Attempt]:
    """Each method's attempt. A fit keeps its own warnings, which its verdict sums up."""
    with one_off():
        return {label: _attempt(label, question) for label in labels}


def _attempt(label: str, question: Question) -> Attempt:
    try:
        with kept_warnings():
            fit = METHODS[label](question)
    except JaxendoError as error:
        return Attempt(None, str(error))
    return Attempt(fit)


def _ols(question: Question) -> Result:
    return _resampled(_fit(ols, question, cov="HC1"), question)


def _two_stage(question: Question) -> Result:
    return _resampled(_fit(iv, question, question.named, str(question.instruments), cov="HC1"), question)


def _copula(method: str, question: Question) -> Result:
    discrete = question.heaps if method in _RANK_P else {}
    pairs = zip(question.endogenous, question.suspects, strict=True)
    marked = " + ".join(f"{'discrete' if name in discrete else 'continuous'}({term.spelt})" for name, term in pairs)
    return _fit(copula, question, marked, method=method, n_boot=question.n_boot, seed=question.seed)


def _panel_copula(question: Question) -> Result:
    """It sweeps out the groups itself, and takes any other absorbed factor as dummies."""
    frame, related = question.shared
    if question.panel is None:
        raise JaxendoError("The panel copula needs time and group.")
    if question.resampling.block is not None:
        raise JaxendoError("It must resample whole groups, and there are too few of them.")
    equation = question.equation
    if question.absorbed:
        equation, frame = _with_dummies(equation, frame, question.absorbed, question.panel)
    shared = Sample(frame, related | {"absorb": None})
    return _copula("panel", replace(question, equation=equation, shared=shared, absorbed=None))


def _latent_iv(question: Question) -> Result:
    fit = _fit(latent_iv, question, question.named, groups=question.groups, seed=question.seed)
    if not fit.converged:
        raise JaxendoError("The model is not identified on these data: no search found an interior optimum.")
    # Fresh starts cost several times as much, and matter only for groups so close that the fit cannot pass.
    return fit.bootstrap(question.n_boot, seed=question.seed, starts=0)


def _higher_moments(question: Question) -> Result:
    """From the one instrument that needs neither an exogenous regressor nor symmetric errors."""
    return _resampled(_fit(higher_moments, question, question.named, "IIV(iiv=yp)", cov="HC1"), question)


def _het_errors(question: Question) -> Result:
    """From the exogenous terms of one column. A factor's many instruments would dilute theirs."""
    exogenous = question.exogenous
    sources = [term for term in exogenous if question.x.terms.count(term) == 1] or exogenous
    if not sources:
        raise JaxendoError("There is no exogenous regressor to build an instrument from.")
    built = f"IIV({', '.join(term.spelt for term in sources)})"
    return _resampled(_fit(het_errors, question, question.named, built, cov="HC1"), question)


def _fit(function: Callable[..., Family], question: Question, *parts: str, **options: object) -> Family:
    """The model function on the shared equation and rows, with these further parts of its formula."""
    equation, (frame, related) = question.equation, question.whole if function is iv else question.shared
    return function(" | ".join([equation, *parts]), frame, **related, **options)


def _with_dummies(
    equation: str, frame: pd.DataFrame, absorbed: Absorbed, swept: Grouping
) -> tuple[str, pd.DataFrame]:
    """The absorbed factors and trends as terms of the equation, but for what is constant within `swept`."""
    width = 0
    for j, grouping in enumerate(absorbed.groupings):
        if grouping.name not in frame:
            frame = frame.assign(**{grouping.name: grouping.codes})
        factor = f"factor(`{grouping.name}`)"
        terms = [] if grouping.contains(swept) else [factor]
        terms += [f"{factor}:`{trend.name}`" for trend in absorbed.trends_of(j)]
        equation, width = " + ".join([equation, *terms]), width + len(terms) * len(grouping.levels)
    if width > _MOST_DUMMIES:
        raise JaxendoError(
            f"It cannot absorb factors, and {absorbed.described} would take {width:,} dummies, where the limit is "
            f"{_MOST_DUMMIES}."
        )
    return equation, frame


def _resampled(fit: Result, question: Question) -> Result:
    return fit.bootstrap(question.n_boot, seed=question.seed)


METHODS: dict[str, Callable[[Question], Result]] = {
    "ols": _ols,
    "2sls": _two_stage,
    "park_gupta": partial(_copula, "park_gupta"),
    "2scope": partial(_copula, "2scope"),
    "bmw": partial(_copula, "bmw"),
    "jams": partial(_copula, "jams"),
    "2scope_np": partial(_copula, "2scope_np"),
    "panel": _panel_copula,
    "latent_iv": _latent_iv,
    "higher_moments": _higher_moments,
    "het_errors": _het_errors,
}
