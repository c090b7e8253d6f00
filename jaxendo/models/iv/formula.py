"""An equation with instruments: its three spellings, and its order condition."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import pandas as pd

from jaxendo.design.formula import Outline, inside, outline, split, top_level
from jaxendo.design.outcome import outcome_and_regressors
from jaxendo.design.spelling import written
from jaxendo.design.terms import Term, Terms, parse_terms
from jaxendo.errors import JaxendoError, counted, listed

USAGE = "y ~ exogenous | endogenous | instruments"


@dataclass(frozen=True)
class Equation:
    """The terms of a structural equation and of its instruments."""

    outcome: Term
    regressors: Terms
    """Exogenous and endogenous."""
    endogenous: Terms
    instruments: Terms
    """The excluded ones. An intercept here is an instrument that is not a regressor."""

    def __post_init__(self) -> None:
        if not self.endogenous.terms:
            raise JaxendoError(
                "The formula has no endogenous regressor: every regressor is its own instrument. "
                f"Write it like {USAGE!r}, or use je.ols."
            )
        for term in self.instruments:
            if term in self.endogenous.terms:
                raise JaxendoError(
                    f"{term.name} is endogenous, so it cannot be its own instrument. Remove it from that list."
                )
        for role, terms in (("an endogenous regressor", self.endogenous), ("an instrument", self.instruments)):
            if self.outcome in terms.terms:
                raise JaxendoError(
                    f"The outcome {self.outcome.name} is also {role}. Remove it from the right side."
                )

    @property
    def exogenous(self) -> Terms:
        """The regressors that are their own instruments."""
        return self.regressors - self.endogenous

    @property
    def tainted(self) -> list[tuple[Term, Term]]:
        """Each exogenous term that is computed from all the columns of an endogenous one, with that one."""
        return [(term, source) for term in self.exogenous for source in self.endogenous if term.built_on(source)]

    @property
    def invalid(self) -> list[tuple[Term, Term]]:
        """Each instrument that reads all that makes a regressor endogenous, or the outcome, with that term."""
        clean = self.exogenous - (term for term, _ in self.tainted)
        exogenous = _main_effects(clean)
        causes = {source: source.reads - exogenous or source.reads for source in (*self.endogenous, self.outcome)}
        found = {
            term: [source for source, cause in causes.items() if cause <= term.reads] for term in self.instruments
        }
        return [(term, sources[0]) for term, sources in found.items() if sources]

    @property
    def used(self) -> list[Term | Terms]:
        """Everything that reads the data, for `select_rows`."""
        return [self.outcome, self.regressors, self.endogenous, self.instruments]


def parse_equation(formula: str, frame: pd.DataFrame) -> Equation:
    """Read `y ~ exog | endog | instruments`, `y ~ regressors | all instruments` or `y ~ exog + [endog ~ z]`."""
    parts = outline(formula, [1, 2, 3], USAGE)
    if len(parts.parts) == 1:
        parts = _without_brackets(parts, formula)
    return _two_parts(parts, frame) if len(parts.parts) == 2 else three_parts(parts, frame)


def three_parts(parts: Outline, frame: pd.DataFrame) -> Equation:
    """`y ~ regressors | endogenous | instruments`, where the first part may repeat the second."""
    first, marked, instruments = parts.parts[0], parse_terms(parts.parts[1]), parse_terms(parts.parts[2])
    outcome, regressors = outcome_and_regressors(Outline(parts.outcome, (f"{first} + {parts.parts[1]}",)), frame)
    endogenous = marked - _moderators(parts, marked, instruments, frame) if marked.implied else marked
    if _has_dot(first):
        regressors -= instruments - marked
    excluded = replace(instruments - (regressors - endogenous), intercept=False)
    return Equation(outcome, regressors, replace(endogenous, intercept=False), excluded)


def enough_instruments(
    endogenous: Sequence[str], instruments: Sequence[str], built: int = 0, dropped: bool = False
) -> None:
    """The order condition: an excluded instrument for each endogenous regressor."""
    found, needed = len(instruments) + built, len(endogenous)
    if found >= needed:
        return
    verb = "needs" if needed == 1 else "need"
    named = f" ({listed(instruments)})" if instruments else ""
    when = " once collinear ones are dropped" if dropped else ""
    raise JaxendoError(
        f"{counted(needed, 'endogenous regressor')} ({listed(endogenous)}) {verb} at least "
        f"{counted(needed, 'instrument')}; the formula has {found}{named}{when}. "
        "An instrument must not also be a regressor."
    )


def _two_parts(parts: Outline, frame: pd.DataFrame) -> Equation:
    outcome, regressors = outcome_and_regressors(parts, frame)
    spelt_out = " + ".join(term.spelt for term in regressors)
    instruments = parse_terms(
        parts.parts[1], spelt_out if _has_dot(parts.parts[0]) else parts.parts[0], offsets=True
    )
    for term in set(instruments.offsets) - set(outcome.offsets):
        raise JaxendoError(f"{term.name} belongs among the regressors, in the formula's first part.")
    if regressors.intercept and not instruments.intercept:
        raise JaxendoError(
            "The regressors have an intercept but the instruments do not. Remove it from both or from neither."
        )
    # As in R, a part has an intercept of its own unless it removes it or takes the regressors over with '.'.
    extra = instruments.intercept and not regressors.intercept and not _has_dot(parts.parts[1])
    endogenous = replace(regressors - instruments, intercept=False)
    return Equation(outcome, regressors, endogenous, replace(instruments - regressors, intercept=extra))


def _without_brackets(parts: Outline, formula: str) -> Outline:
    """`exog + [endog ~ instruments]` as three parts."""
    text = parts.parts[0]
    ends = [at for at, piece in top_level(text) if piece in ("[", "]")]
    held = split(inside(text[ends[0] : ends[1] + 1], "[") or "", "~") if len(ends) == 2 else []
    if len(held) != 2 or not all(held):
        raise JaxendoError(
            f"The formula {formula!r} must name its instruments once, as in {USAGE!r} or "
            "'y ~ exogenous + [endogenous ~ instruments]'."
        )
    before, after = text[: ends[0]], text[ends[1] + 1 :]
    if (split(before, "*:/")[-1:] == [""] and before.strip()) or after.strip()[:1] in tuple("*:/^"):
        raise JaxendoError(
            f"In {formula!r}, the square brackets must be a term of their own. Put an interaction inside them, as "
            "in 'y ~ w + [x + x:w ~ z + z:w]'."
        )
    # The endogenous regressors keep their place, unless a crossing among them must be read against the controls.
    if not parse_terms(held[0]).implied:
        return Outline(parts.outcome, (f"{before}{held[0]}{after}", *held))
    return Outline(parts.outcome, (f"{before.strip().removesuffix('+')} {after}".strip() or "1", *held))


def _moderators(parts: Outline, marked: Terms, instruments: Terms, frame: pd.DataFrame) -> list[Term]:
    """The controls that stand among the endogenous regressors only because `*` crosses one with them."""
    first = parse_terms(
        parts.parts[0], " + ".join(written(name) for name in frame.columns if "`" not in name), offsets=True
    )
    explicit, sure, controls = (_main_effects(terms) for terms in (marked - marked.implied, instruments, first))
    sure, controls = sure - explicit, (sure | controls) - explicit
    # The first part may repeat the endogenous regressors, so it can hold every factor of a product.
    widest = [term for term in marked if len(term.codes) > 1 and not any(term.codes < t.codes for t in marked)]
    for product in [term for term in widest if term in marked.implied and term.reads <= controls]:
        if len(product.reads - sure) > 1:
            raise JaxendoError(_which_is_endogenous(parts, marked, product))
        controls -= product.reads - sure
    listed_first = [term for term in first if len(term.codes) == 1 and len(term.reads) > 1]
    return [term for term in marked.implied if term.reads <= controls or term in listed_first]


def _main_effects(terms: Terms) -> set[tuple[str, int]]:
    """What is read by the terms that read one column alone, such as `w`, `log(w)` or `factor(w)`."""
    return {pair for term in terms if len(term.reads) == 1 for pair in term.reads}


def _which_is_endogenous(parts: Outline, marked: Terms, product: Term) -> str:
    last = product.labels[-1]
    some = marked - (term for term in marked if term.codes == {last[0]})
    return (
        f"In {parts.parts[1]!r}, it cannot be told which of {listed(label for _, label in product.labels)} is "
        f"endogenous, since the first part lists each. If {last[1]} is a control, write {' + '.join(some.names)!r} "
        f"there. If all are endogenous, write {' + '.join(marked.names)!r}."
    )


def _has_dot(part: str) -> bool:
    return "." in (piece.strip("() ") for piece in split(part, "+-*:^"))
