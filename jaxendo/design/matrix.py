"""Terms over rows as a matrix of named columns, and the same coding for new rows."""

import copy
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxendo.design import contrasts, frames
from jaxendo.design.categories import State
from jaxendo.design.evaluation import Memory
from jaxendo.design.gaps import lacking
from jaxendo.design.rows import Rows
from jaxendo.design.terms import Term, Terms
from jaxendo.design.time import Periods
from jaxendo.design.variables import laid_out
from jaxendo.errors import JaxendoError, counted, listed, warn

INTERCEPT = "Intercept"


@dataclass(frozen=True)
class Coding:
    """How terms became columns, kept to code new rows in the same way."""

    terms: Terms
    names: tuple[str, ...]
    levels: dict[str, pd.Index]
    """Of each column that is read as labels, and of each computed factor, by its code."""
    states: dict[str, State]
    witness: tuple[pd.DataFrame, Float[np.ndarray, "few k"]] | None = None
    """A few fitted rows and their columns. On their own they must get the same columns again."""
    periods: Periods | None = None
    """The fitted rows' order in time, if a term has a lag."""

    @property
    def memory(self) -> Memory:
        """A copy, so that coding new rows changes no fit, and threads share nothing."""
        return Memory(dict(self.levels), copy.deepcopy(self.states), recalled=True)

    def check_by_row(self) -> None:
        """Refuse columns whose value in a row depends on other rows in a way that the fit does not remember."""
        if self.witness is None:
            return
        frame, expected = self.witness
        same = np.isclose(_recode(self, Rows(frame, None)), expected, rtol=1e-9, atol=1e-12).all(axis=0)
        if changed := np.array(self.names)[~same].tolist():
            raise JaxendoError(
                f"{listed(changed, 3)} depends on other rows than its own, so new rows cannot be coded as the "
                "fitted ones were. Compute it as a column of the data."
            )


@dataclass(frozen=True)
class Matrix:
    """Named columns. `terms` holds the term behind each, and None for the intercept."""

    values: Float[np.ndarray, "n k"]
    names: tuple[str, ...]
    terms: tuple[Term | None, ...]
    coding: Coding

    def take(self, columns: Sequence[int] | np.ndarray) -> "Matrix":
        """These columns, by position."""
        at = list(columns)
        if at == list(range(len(self.names))):
            return self
        names, terms = tuple(self.names[j] for j in at), tuple(self.terms[j] for j in at)
        return replace(self, values=self.values[:, at], names=names, terms=terms)

    def positions(self, terms: Iterable[Term]) -> list[int]:
        """Where the columns of these terms stand."""
        wanted = set(terms)
        return [j for j, term in enumerate(self.terms) if term in wanted]

    def on(self, data: Any) -> pd.DataFrame:
        """The same columns for new rows; NaN in a row that lacks a value. Lags are taken among the new rows."""
        frame = frames.new_rows(data)
        periods = self.coding.periods.on(frame) if self.coding.periods and len(frame) else None
        factors = [factor for term in self.coding.terms for factor in term.labels]
        absent = lacking(factors, frame, periods, self.coding.memory).values()
        complete = np.flatnonzero(~np.logical_or.reduce([np.zeros(len(frame), bool), *absent]))
        values = np.full((len(frame), len(self.names)), np.nan)
        if len(complete):
            self.coding.check_by_row()
            rows = Rows(frame, complete, periods=periods)
            coded = _recode(self.coding, rows)
            _check_finite(coded, self.coding.names, rows)
            values[complete] = coded[:, [self.coding.names.index(name) for name in self.names]]
        return pd.DataFrame(values, frame.index, list(self.names))


@dataclass(frozen=True)
class Vector:
    """One term that is one column of numbers, such as the outcome."""

    values: Float[np.ndarray, " n"]
    name: str
    term: Term | None
    offsets: Matrix | None = None
    """For an outcome, the columns whose sum has been taken from `values`, unless the model has a `family`."""
    event: str | None = None
    """For a binary outcome of labels, the one that counts as one."""


def encode(terms: Terms, rows: Rows) -> Matrix:
    """The model matrix: the intercept first, factors as treatment contrasts."""
    terms, memory = replace(terms, terms=tuple(term.within(rows.frame) for term in terms)), Memory()
    values, names, source = build(terms, rows, memory)
    for term in terms - filter(None, source):
        warn(f"Dropped {term.name}: it has a factor with one level, so it is constant.")
    if len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise JaxendoError(f"Two columns of the model would both be named {twice!r}. Rename one in the data.")
    _check_values(values, names, rows)
    periods = rows.periods if any(term.has_lags for term in terms) else None
    witness = None if periods else _witness(terms, rows, values)
    coding = Coding(terms, tuple(names), memory.levels, memory.states, witness, periods)
    return Matrix(values, tuple(names), tuple(source), coding)


def encode_vector(term: Term, rows: Rows, role: str) -> Vector:
    """A term that must be one column of numbers. `role` names it in an error."""
    bare = replace(term, offsets=()) if term.offsets else term
    if bare.is_column:
        values = frames.numbers(rows.column(term.name), term.name).copy()
        _check_values(values[:, None], [term.name], rows)
        return Vector(values, term.name, term)
    matrix = encode(Terms((bare,)), rows)
    if matrix.names != (term.name,):
        raise JaxendoError(
            f"The {role} {term.name} must be one column of numbers, but it gives {listed(matrix.names, 3)}."
        )
    return Vector(matrix.values[:, 0], term.name, term)


def build(
    terms: Terms, rows: Rows, memory: Memory
) -> tuple[Float[np.ndarray, "n k"], list[str], list[Term | None]]:
    """The columns, their names and their terms."""
    variables, blocks = laid_out(terms, rows, memory)
    names, source = [INTERCEPT] * terms.intercept, list[Term | None]([None] * terms.intercept)
    columns = [np.ones((int(terms.intercept), len(rows)), bool)]
    with np.errstate(all="ignore"):
        for term, block in blocks:
            more, values = contrasts.columns_of(block, variables)
            names, source, columns = names + more, source + [term] * len(more), [*columns, values]
    return np.concatenate(columns, out=np.empty((len(names), len(rows)))).T, names, source


def _recode(coding: Coding, rows: Rows) -> Float[np.ndarray, "n k"]:
    values, names, _ = build(coding.terms, rows, coding.memory)
    if tuple(names) != coding.names:
        raise JaxendoError(f"New rows give the columns {listed(names)}, but the fit has {listed(coding.names)}.")
    return values


def _witness(
    terms: Terms, rows: Rows, values: Float[np.ndarray, "n k"]
) -> tuple[pd.DataFrame, Float[np.ndarray, "few k"]] | None:
    """Only NumPy's functions and pandas' methods can read other rows unseen."""
    if not any("." in code for term in terms for code, _ in term.labels):
        return None
    few = [len(rows) - 1, len(rows) // 2, 0]
    return pd.DataFrame({name: rows.column(name).array.take(few) for name in terms.columns}), values[few]


def _check_values(values: Float[np.ndarray, "n k"], names: Sequence[str], rows: Rows) -> None:
    # One quick pass clears most matrices: a moderate sum of squares has no NaN, infinity or extreme size in it.
    with np.errstate(all="ignore"):
        squares = np.vecdot(values.T, values.T)
    if ((squares > 1e-100) & (squares < 1e100)).all():
        return
    _check_finite(values, names, rows)
    for name, size in zip(names, np.maximum(values.max(axis=0), -values.min(axis=0)), strict=True):
        frames.check_magnitude(name, size)


def _check_finite(values: Float[np.ndarray, "n k"], names: Sequence[str], rows: Rows) -> None:
    for name, finite in zip(names, np.isfinite(values).T, strict=True):
        if not finite.all():
            where = rows.index[~finite]
            raise JaxendoError(
                f"{name} is not a finite number in {counted(len(where), 'row')} ({listed(where, 3)}), as after "
                "the logarithm of a non-positive value or a division by zero. Drop those rows or change the term."
            )
