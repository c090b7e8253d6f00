"""The formula `y ~ P + X | P`, and the terms of its first stage."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any

import pandas as pd

from jaxendo.design.formula import outline
from jaxendo.design.suspects import parse_suspects
from jaxendo.design.terms import Term, Terms, parse_terms
from jaxendo.errors import JaxendoError, listed


def parse(formula: str, frame: pd.DataFrame, first_stage: Any) -> tuple[Term, Terms, tuple[Term, ...], Terms]:
    """The outcome, the regressors, those of them that are endogenous, and their covariates."""
    outcome, regressors, endogenous = parse_suspects(formula, frame)
    for base, term in combinations(sorted(endogenous, key=lambda term: not term.is_column), 2):
        if len({*base.columns, *term.columns}) == 1:
            raise JaxendoError(
                f"{base.name} and {term.name} are built from the same column, so they cannot both be normal within "
                f"the groups. Name only {base.name} after the bar: terms that involve it are then corrected too."
            )
    return outcome, regressors, endogenous, _first_stage(first_stage, regressors, endogenous, outcome)


def _first_stage(text: Any, regressors: Terms, endogenous: Sequence[Term], outcome: Term) -> Terms:
    """Always with a constant, which the group means stand for."""
    # Sharing a deflator is not enough, as `log(income / cpi)` does with `log(price / cpi)`.
    modelled = [set(term.columns) - term.deflators or set(term.columns) for term in (*endogenous, outcome)]
    deflators = {name for term in (*endogenous, outcome) for name in term.deflators}

    def involved(term: Term) -> bool:
        own = set(term.columns)
        return any(own & columns for columns in modelled) or bool((own - term.deflators) & deflators)

    others = [term for term in regressors if not involved(term)]
    if text is None:
        return Terms(tuple(others), intercept=True)
    if not isinstance(text, str) or not text.strip(" ~"):
        raise JaxendoError(f"first_stage must be text, such as 'age + black', or '1' for none; got {text!r}.")
    (side,) = outline(f"{endogenous[0].name} ~ {text.strip().removeprefix('~')}", [1], "age + black").parts
    dot = " + ".join(term.spelt for term in others) or "1"
    terms = parse_terms(side, dot)
    if circular := [term.name for term in terms if involved(term)]:
        raise JaxendoError(
            f"The first stage cannot use {listed(circular)}, which the model explains. Remove it from first_stage."
        )
    return replace(terms, intercept=True)
