"""The part of a formula that marks regressors as tied to the group effects: `endo(x, w)`."""

from jaxendo.design.formula import markers
from jaxendo.design.terms import Terms, parse_terms
from jaxendo.errors import JaxendoError, listed, suggestion


def marked_endogenous(part: str, regressors: Terms) -> Terms:
    """The terms inside `endo()`, each of which must be a regressor."""
    named = parse_terms(" + ".join(name for _, names in markers(part, ["endo"]) for name in names))
    for term in named - regressors:
        hint = suggestion(term.name, regressors.names, "regressors")
        raise JaxendoError(f"endo() names {term.name}, which is not a regressor. {hint}")
    if not named.terms:
        raise JaxendoError(f"endo() names no regressor. The regressors are {listed(regressors.names)}.")
    return named
