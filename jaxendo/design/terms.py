"""One side of a formula as a set of terms."""

import ast
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache

import pandas as pd

from jaxendo.design import frames, habits
from jaxendo.design.expansion import expand
from jaxendo.design.formula import inside, split
from jaxendo.design.functions import CONSTANTS, SHIFTS
from jaxendo.design.spelling import alias, aliased, written
from jaxendo.design.syntax import called, parsed, periods_back
from jaxendo.errors import JaxendoError, warn


@dataclass(frozen=True)
class Term:
    """A main effect or an interaction. Two spellings of one term are equal."""

    codes: frozenset[str]
    labels: tuple[tuple[str, str], ...] = field(compare=False)
    """Each factor's code and its label as typed, in order."""
    offsets: tuple["Term", ...] = field(default=(), compare=False)
    """For an outcome, the terms whose coefficients are fixed at one."""

    @property
    def name(self) -> str:
        """As the user typed it."""
        return ":".join(label for _, label in self.labels)

    @property
    def spelt(self) -> str:
        """As a formula must have it: a column whose name is not a plain word goes in backticks."""
        return ":".join(written(label) if code == alias(label) else label for code, label in self.labels)

    @cached_property
    def columns(self) -> tuple[str, ...]:
        """The data columns that it reads."""
        return tuple(dict.fromkeys(name for code, _ in self.labels for _, name in aliased(code)))

    @cached_property
    def reads(self) -> frozenset[tuple[str, int]]:
        """Each column that it reads, with how many periods back."""
        return frozenset(pair for code, _ in self.labels for pair in _reads(parsed(code)))

    @cached_property
    def deflators(self) -> frozenset[str]:
        """The columns that it only divides by."""
        above = (name for code, _ in self.labels for part in _undivided(parsed(code)) for _, name in aliased(part))
        return frozenset(self.columns) - set(above)

    @cached_property
    def is_column(self) -> bool:
        """Whether it is one column as it stands."""
        return self.codes == {alias(self.name)} and not self.offsets

    @cached_property
    def has_lags(self) -> bool:
        """Whether it calls `lag`, `lead` or `diff`."""
        return any(re.search(rf"\b({'|'.join(SHIFTS)})\(", code) for code, _ in self.labels)

    def built_on(self, source: "Term") -> bool:
        """Whether it reads every column that `source` reads, and in the same periods."""
        return source.reads <= self.reads

    def within(self, frame: pd.DataFrame) -> "Term":
        """The term with `T`, `pi` and the like as constants, unless the frame has columns of those names."""
        labels = self.labels
        for name in self.columns:
            if name in CONSTANTS and not frames.is_column(frame, name):
                constant = {"NA": "np.nan", "Inf": "np.inf"}.get(name, repr(CONSTANTS[name]))
                labels = tuple((code.replace(alias(name, "constant"), constant), typed) for code, typed in labels)
                if not all(aliased(code) for code, _ in labels):
                    frames.column(frame, name)
        return self if labels is self.labels else replace(self, labels=labels)


@dataclass(frozen=True)
class Terms:
    """Terms in order, with or without an intercept. `+` and `-` keep the left side's intercept."""

    terms: tuple[Term, ...] = ()
    intercept: bool = False
    mentioned: tuple[str, ...] = ()
    """Every column in the text, removed terms included, so that a misspelt one is noticed."""
    implied: frozenset[Term] = field(default=frozenset(), compare=False)
    """Those that the text has only through `*`, `/` or `^`."""
    offsets: tuple[Term, ...] = ()

    def __iter__(self) -> Iterator[Term]:
        return iter(self.terms)

    def __len__(self) -> int:
        return len(self.terms)

    def __add__(self, other: Iterable[Term]) -> "Terms":
        return replace(self, terms=tuple(dict.fromkeys((*self.terms, *other))))

    def __sub__(self, other: Iterable[Term]) -> "Terms":
        removed = set(other)
        return replace(self, terms=tuple(term for term in self if term not in removed))

    @property
    def names(self) -> list[str]:
        """Each term as the user typed it."""
        return [term.name for term in self]

    @cached_property
    def columns(self) -> tuple[str, ...]:
        """The data columns that these terms read."""
        return tuple(dict.fromkeys(column for term in self for column in term.columns))


def parse_terms(text: str, dot: str | None = None, *, offsets: bool = False) -> Terms:
    """Parse `a + b:c - 1`. `dot` is the text that a lone '.' stands for; `offsets` allows `offset()`."""
    terms, doubts = _parsed(text, dot)
    if terms.offsets and not offsets:
        raise JaxendoError(f"{terms.offsets[0].name} belongs among the regressors, in the formula's first part.")
    for doubt in doubts:
        warn(doubt)
    return terms


def parse_term(text: str, role: str) -> Term:
    """Text that must be exactly one term, such as the outcome."""
    # As a set of terms, `y - x` and `y^2` are both just y.
    while (held := inside(text)) is not None:
        text = held
    if len(split(text, "+-*/^<>=")) > 1 or len(terms := parse_terms(text)) != 1:
        raise JaxendoError(f"The {role} must be one term, but it is {text!r}. For arithmetic, write I({text}).")
    return terms.terms[0]


@lru_cache(maxsize=256)
def _parsed(text: str, dot: str | None) -> tuple[Terms, list[str]]:
    try:
        found = expand(text, dot)
    except JaxendoError:
        habits.check_operators(text)
        raise

    def term(*codes: str) -> Term:
        return Term(frozenset(codes), tuple((code, found.labels[code]) for code in codes))

    terms = tuple(term(*product) for product in found.products)
    mentioned = tuple(name for code in found.labels for role, name in aliased(code) if role != "constant")
    implied = frozenset(term for term in terms if term.codes in found.implied)
    return Terms(terms, found.intercept, mentioned, implied, tuple(map(term, found.offsets))), found.doubts


def _reads(node: ast.AST) -> set[tuple[str, int]]:
    if isinstance(node, ast.Name):
        return {(name, 0) for _, name in aliased(node.id)}
    found = {pair for child in ast.iter_child_nodes(node) for pair in _reads(child)}
    if isinstance(node, ast.Call) and called(node) in SHIFTS:
        earlier = {(name, back + periods_back(node)) for name, back in found}
        return earlier | found if called(node) == "diff" else earlier
    return found


def _undivided(node: ast.AST) -> Iterator[str]:
    """The names in an expression, but for those in a divisor."""
    if isinstance(node, ast.Name):
        yield node.id
    divides = isinstance(node, ast.BinOp) and isinstance(node.op, ast.Div)
    for child in list(ast.iter_child_nodes(node))[: 1 if divides else None]:
        yield from _undivided(child)
