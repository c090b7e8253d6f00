"""The formula `y ~ P + X | P`, which names the endogenous regressors and says nothing more about them."""

import pandas as pd

from jaxendo.design.formula import outline
from jaxendo.design.matrix import Matrix
from jaxendo.design.outcome import outcome_and_regressors
from jaxendo.design.terms import Term, Terms, parse_terms
from jaxendo.errors import JaxendoError, listed, suggestion

USAGE = "y ~ P + X | P"


def parse_suspects(formula: str, frame: pd.DataFrame) -> tuple[Term, Terms, tuple[Term, ...]]:
    """The outcome, the regressors, and those of them that are endogenous, in the order written after the bar."""
    parts = outline(formula, [1, 2], USAGE)
    outcome, regressors = outcome_and_regressors(parts, frame)
    named = parse_terms(parts.parts[1]) if len(parts.parts) == 2 else regressors
    if not named.terms or (len(parts.parts) == 1 and len(named) > 1):
        raise JaxendoError(
            f"The formula names no endogenous regressor among {listed(regressors.names) or 'its terms'}. "
            f"Name at least one endogenous regressor after a bar, as in {USAGE!r}."
        )
    for term in named - regressors:
        raise JaxendoError(
            f"{term.name} is marked as endogenous but is not among the regressors. "
            f"{suggestion(term.name, regressors.names, 'regressors')} Write it on both sides of the bar, as in "
            f"{USAGE!r}."
        )
    return outcome, regressors, tuple(regressors.terms[regressors.terms.index(term)] for term in named)


def column_of(x: Matrix, term: Term) -> int:
    """Where an endogenous regressor stands. It must be one column."""
    found = x.positions([term])
    if len(found) != 1:
        raise JaxendoError(
            f"The endogenous regressor {term.name} must be one column, but it gives "
            f"{listed((x.names[j] for j in found), 3) or 'none'}. Make each a column of the data, and name those."
        )
    return found[0]
