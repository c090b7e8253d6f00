"""Terms over rows as a matrix of named columns, and the same coding for new rows."""

import math
import re
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from formulaic import ModelSpec, SimpleFormula
from formulaic.errors import DataMismatchWarning
from formulaic.parser.types import Factor
from formulaic.parser.types import Term as ParsedTerm
from formulaic.transforms import C
from jaxtyping import Float

from jaxendo.design import frames
from jaxendo.design.functions import FUNCTIONS
from jaxendo.design.rows import Rows
from jaxendo.design.spelling import alias, aliased, unaliased
from jaxendo.design.terms import Term, Terms
from jaxendo.errors import JaxendoError, counted, listed, warn

INTERCEPT = "Intercept"
MOST_COLUMNS = 2_000
MOST_CELLS = 500_000_000

Inputs = dict[str, np.ndarray | pd.Categorical]


@dataclass(frozen=True)
class Coding:
    """How terms became columns, kept to code new rows in the same way."""

    terms: Terms
    names: tuple[str, ...]
    levels: dict[str, pd.Index]
    spec: ModelSpec | None
    """None when every term is a column of numbers, which needs no formulaic."""
    witness: tuple[pd.DataFrame, Float[np.ndarray, " k"]] | None = None
    """A fitted row's inputs and columns. Among new rows it must get the same columns again."""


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
        """The same columns for new rows; NaN in a row that lacks a value."""
        frame = frames.as_frame(data.to_frame().T.infer_objects() if isinstance(data, pd.Series) else data)
        absent = [frames.missing(frames.column(frame, name)) for name in self.coding.terms.columns]
        complete = np.flatnonzero(~np.logical_or.reduce([np.zeros(len(frame), bool), *absent]))
        values = np.full((len(frame), len(self.names)), np.nan)
        if len(complete):
            coded = _recode(self.coding, Rows(frame, complete))
            values[complete] = coded[:, [self.coding.names.index(name) for name in self.names]]
        return pd.DataFrame(values, frame.index, list(self.names))


@dataclass(frozen=True)
class Vector:
    """One term that is one column of numbers, such as the outcome."""

    values: Float[np.ndarray, " n"]
    name: str
    term: Term | None


def encode(terms: Terms, rows: Rows) -> Matrix:
    """The model matrix: the intercept first, factors as treatment contrasts."""
    inputs = _inputs(terms, rows)
    levels = {code: v.categories for code, v in inputs.items() if isinstance(v, pd.Categorical)}
    _check_size(terms, inputs, levels, len(rows))
    source: list[Term | None] = [None] * terms.intercept
    names, spec, witness = [INTERCEPT] * terms.intercept, None, None
    if not levels and all(term.is_column for term in terms):
        values = _stacked(terms, inputs, len(rows))
        names += terms.names
        source += terms
    else:
        parsed = [ParsedTerm([Factor("1", eval_method="literal")])] * terms.intercept + [t.parsed for t in terms]
        values, spec = _materialise(_unfitted(parsed), pd.DataFrame(inputs))
        witness = pd.DataFrame({code: v[:1].copy() for code, v in inputs.items()}), values[0].copy()
        for term, (_, _, columns) in zip(terms, (spec.structure or [])[terms.intercept :], strict=True):
            if not columns:
                warn(f"Dropped {term.name}: it has a factor with one level, so it is constant.")
            names += [_label(term, name) for name in columns]
            source += [term] * len(columns)
    if len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise JaxendoError(f"Two columns of the model would both be named {twice!r}. Rename one in the data.")
    _check_values(values, names, rows)
    return Matrix(values, tuple(names), tuple(source), Coding(terms, tuple(names), levels, spec, witness))


def encode_vector(term: Term, rows: Rows, role: str) -> Vector:
    """A term that must be one column of numbers. `role` names it in an error."""
    if term.is_column:
        frames.numbers(rows.column(term.name), term.name)
    matrix = encode(Terms((term,)), rows)
    if matrix.names != (term.name,):
        raise JaxendoError(
            f"The {role} {term.name} must be one column of numbers, but it gives {listed(matrix.names, 3)}."
        )
    return Vector(matrix.values[:, 0], term.name, term)


def _wanted(terms: Terms) -> list[tuple[str, str]]:
    """The role and name of each column that the terms read."""
    return list(dict.fromkeys(pair for term in terms for code, _ in term.labels for pair in aliased(code)))


def _inputs(terms: Terms, rows: Rows) -> Inputs:
    return {
        alias(name, role): (frames.labels if role == "factor" else frames.regressor)(rows.column(name), name)
        for role, name in _wanted(terms)
    }


def _stacked(terms: Terms, inputs: Inputs, rows: int) -> Float[np.ndarray, "n k"]:
    columns = [np.ones(rows)] * terms.intercept + [inputs[alias(term.name)] for term in terms]
    return np.array(columns).reshape(len(columns), rows).T


def _recode(coding: Coding, rows: Rows) -> Float[np.ndarray, "n k"]:
    inputs: Inputs = {}
    for role, name in _wanted(coding.terms):
        code, values = alias(name, role), rows.column(name)
        if code not in coding.levels:
            inputs[code] = frames.numbers(values, name)
            continue
        known, found = coding.levels[code], frames.labels(values, name)
        if unseen := [level for level in found.categories if level not in known]:
            raise JaxendoError(
                f"{name!r} has {counted(len(unseen), 'level')} that the fit never saw: "
                f"{listed(map(repr, unseen), 3)}. It knows {listed(known)}."
            )
        inputs[code] = pd.Categorical.from_codes(known.get_indexer(found.categories)[found.codes], known)
    if coding.spec is None or coding.witness is None:
        return _stacked(coding.terms, inputs, len(rows))
    fitted, expected = coding.witness
    values, _ = _materialise(coding.spec, pd.concat([pd.DataFrame(inputs), fitted], ignore_index=True))
    if changed := np.array(coding.names)[~np.isclose(values[-1], expected, rtol=1e-9, atol=1e-12)].tolist():
        raise JaxendoError(
            f"{listed(changed, 3)} depends on other rows than its own, so new rows cannot be coded as the fitted "
            "ones were. Use mean(), sd(), center() or scale(), which remember the fit, or compute it in the data."
        )
    _check_finite(values[:-1], coding.names, rows)
    return values[:-1]


def _unfitted(terms: list[ParsedTerm]) -> ModelSpec:
    return ModelSpec(SimpleFormula(terms, _ordering="none"), output="numpy", na_action="ignore")


def _materialise(spec: ModelSpec, inputs: pd.DataFrame) -> tuple[Float[np.ndarray, "n k"], ModelSpec]:
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("error", DataMismatchWarning)
            matrix = spec.get_model_matrix(inputs, context=FUNCTIONS | {"C": _factor})
        return np.asfortranarray(matrix, dtype=float), matrix.model_spec
    except DataMismatchWarning as mismatch:
        levels = str(mismatch).partition("{")[2].rpartition("}")[0]
        raise JaxendoError(
            f"A factor in the formula has levels that it does not list, or the fit never saw: {levels}."
        ) from None
    except Exception as error:  # a term is the user's own code, so it can raise anything
        if isinstance(error.__cause__, JaxendoError):
            raise error.__cause__ from None
        raise JaxendoError(f"The formula cannot be evaluated: {unaliased(str(error))}") from None


def _factor(values: Any, *args: Any, **options: Any) -> Any:
    """formulaic's `C`, refusing a computed factor before it builds too many dummies or codes a NaN."""
    series = pd.Series(np.asarray(values))
    if series.isna().any():
        raise JaxendoError("A factor computed in the formula is NaN in some rows. Compute it in the data.")
    _check_width(series.nunique(), len(series), "a factor computed in the formula")
    return C(values, *args, **options)


def _label(term: Term, column: str) -> str:
    typed = dict(term.labels)
    codes = "|".join(map(re.escape, sorted(typed, key=len, reverse=True)))
    return re.sub(codes, lambda match: typed[match.group()], column)


def _check_size(terms: Terms, inputs: Inputs, levels: dict[str, pd.Index], rows: int) -> None:
    @cache
    def width(factor: Factor, crossed: bool) -> int:
        plain = [alias(name, role) for role, name in aliased(factor.expr) if role == "factor"] or [factor.expr]
        if crossed and plain[0] not in inputs:
            # A computed factor is checked as it is built; its products with others must be checked before.
            return _materialise(_unfitted([ParsedTerm([factor])]), pd.DataFrame(inputs))[0].shape[1]
        return math.prod(len(levels[code]) for code in plain if code in levels)

    widths = {t.name: math.prod(width(factor, len(t.codes) > 1) for factor in t.parsed.factors) for t in terms}
    if widths:
        _check_width(sum(widths.values()), rows, max(widths, key=widths.__getitem__))


def _check_width(columns: int, rows: int, widest: str) -> None:
    if columns > MOST_COLUMNS or columns * rows > MOST_CELLS:
        raise JaxendoError(
            f"The model would have about {columns:,} columns of {rows:,} rows, most of them from {widest}; the "
            f"limits are {MOST_COLUMNS:,} columns and {MOST_CELLS:,} cells. If that is an ID, leave it out, or "
            "sweep it out with absorb= or je.panel."
        )


def _check_values(values: Float[np.ndarray, "n k"], names: Sequence[str], rows: Rows) -> None:
    sizes = np.maximum(values.max(axis=0), -values.min(axis=0))
    if not np.isfinite(sizes).all():
        _check_finite(values, names, rows)
    for name, size in zip(names, sizes, strict=True):
        frames.check_magnitude(name, size)


def _check_finite(values: Float[np.ndarray, "n k"], names: Sequence[str], rows: Rows) -> None:
    for name, finite in zip(names, np.isfinite(values).T, strict=True):
        if not finite.all():
            where = rows.index[~finite]
            raise JaxendoError(
                f"{name} is not a finite number in {counted(len(where), 'row')} ({listed(where, 3)}), as after "
                "the logarithm of a non-positive value or a division by zero. Drop those rows or change the term."
            )
