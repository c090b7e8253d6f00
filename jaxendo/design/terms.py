"""One side of a formula as a set of terms, parsed by formulaic."""

import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any

from formulaic import SimpleFormula

from jaxendo.design.formula import inside, split
from jaxendo.design.spelling import ADVICE, alias, aliased, respell, unaliased
from jaxendo.errors import JaxendoError, warn

MOST_TERMS = 10_000


@dataclass(frozen=True)
class Term:
    """A main effect or an interaction. Two spellings of one term are equal."""

    codes: frozenset[str]
    labels: tuple[tuple[str, str], ...] = field(compare=False)
    """Each factor's code and its label as typed, in order."""
    parsed: Any = field(compare=False, repr=False)

    @property
    def name(self) -> str:
        """As the user typed it."""
        return ":".join(label for _, label in self.labels)

    @cached_property
    def columns(self) -> tuple[str, ...]:
        """The data columns that it reads."""
        return tuple(dict.fromkeys(name for code, _ in self.labels for _, name in aliased(code)))

    @property
    def is_column(self) -> bool:
        """Whether it is one column as it stands."""
        return self.codes == {alias(self.name)}

    def built_on(self, source: "Term") -> bool:
        """Whether it reads every column that `source` reads."""
        return set(source.columns) <= set(self.columns)


@dataclass(frozen=True)
class Terms:
    """Terms in order, with or without an intercept. `+` and `-` keep the left side's intercept."""

    terms: tuple[Term, ...] = ()
    intercept: bool = False
    mentioned: tuple[str, ...] = ()
    """Every column in the text, removed terms included, so that a misspelt one is noticed."""

    def __iter__(self) -> Iterator[Term]:
        return iter(self.terms)

    def __len__(self) -> int:
        return len(self.terms)

    def __add__(self, other: Iterable[Term]) -> "Terms":
        return Terms(tuple(dict.fromkeys((*self.terms, *other))), self.intercept, self.mentioned)

    def __sub__(self, other: Iterable[Term]) -> "Terms":
        removed = set(other)
        return Terms(tuple(term for term in self if term not in removed), self.intercept, self.mentioned)

    @property
    def names(self) -> list[str]:
        """Each term as the user typed it."""
        return [term.name for term in self]

    @cached_property
    def columns(self) -> tuple[str, ...]:
        """The data columns that these terms read."""
        return tuple(dict.fromkeys(column for term in self for column in term.columns))


def parse_terms(text: str, dot: str | None = None) -> Terms:
    """Parse `a + b:c - 1`. `dot` is the text that a lone '.' stands for."""
    terms = _parsed(text, dot)
    if "^" in text or "**" in text:
        for piece in split(text.replace("**", "^"), "+-*/:"):
            base, *powers = split(piece, "^")
            if powers and base != "." and inside(base) is None:
                warn(f"In a formula, {piece} is {base} itself, as in R. For a power, write I({piece}).")
    return terms


@lru_cache(maxsize=256)
def _parsed(text: str, dot: str | None) -> Terms:
    spelt, labels = respell(text, dot)
    if _most_terms(spelt.replace("**", "^").replace("%in%", "/")) > MOST_TERMS:
        raise JaxendoError(f"The formula could expand to more than {MOST_TERMS:,} terms, which is the limit.")
    try:
        parsed = list(SimpleFormula.from_spec(spelt))
    except Exception as error:  # formulaic lets errors of several types out of its parser
        reason = unaliased(str(error).partition("\n")[0])
        if re.search("(?i)numeric", reason):
            reason = "a number other than 0 or 1 is not a term."
        raise JaxendoError(f"The formula cannot be read at {text!r}: {reason} {ADVICE}") from None
    terms = []
    for term in (term for term in parsed if str(term) != "1"):
        codes = [factor.expr for factor in term.factors]
        if not all(code in labels and aliased(code) for code in codes):
            raise JaxendoError(
                f"The term {unaliased(str(term))!r} has a factor that reads no column. Put arithmetic inside I()."
            )
        terms.append(Term(frozenset(codes), tuple((code, labels[code]) for code in codes), term))
    return Terms(tuple(terms), len(terms) < len(parsed), tuple(name for _, name in aliased(spelt)))


def parse_term(text: str, role: str) -> Term:
    """Text that must be exactly one term, such as the outcome."""
    # As a set of terms, `y - x` and `y^2` are both just y.
    while (held := inside(text)) is not None:
        text = held
    if len(split(text, "+-*/^")) > 1 or len(terms := parse_terms(text)) != 1:
        raise JaxendoError(f"The {role} must be one term, but it is {text!r}. For arithmetic, write I({text}).")
    return terms.terms[0]


def _most_terms(text: str) -> float:
    """A bound on the work of expanding the text, found before the parser spends that work."""
    for operators, combine in (("+-", sum), ("*/", _crossed), (":", math.prod)):
        if len(pieces := split(text, operators)) > 1:
            return combine([min(_most_terms(piece), MOST_TERMS + 1.0) for piece in pieces])  # type: ignore[operator]
    base, *powers = split(text, "^")
    held = inside(base)
    size = 1.0 if held is None else _most_terms(held)
    for power in (power.strip("() ") for power in powers):
        size = max(min(size, MOST_TERMS + 1.0), 2.0) ** min(float(power) if power.isdecimal() else 1, 20)
    return size


def _crossed(sizes: list[float]) -> float:
    return math.prod(size + 1 for size in sizes) - 1
