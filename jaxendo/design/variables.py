"""The factors of terms over rows, each as labels or as numbers, and how many columns they may make."""

import numpy as np
import pandas as pd

from jaxendo.design import frames, operators
from jaxendo.design.categories import conformed
from jaxendo.design.contrasts import Block, Variable, blocks_of, width_of
from jaxendo.design.evaluation import Evaluator, Memory
from jaxendo.design.rows import Rows
from jaxendo.design.spelling import aliased, is_alias
from jaxendo.design.terms import Term, Terms
from jaxendo.errors import JaxendoError

MOST_COLUMNS = 2_000
MOST_CELLS = 500_000_000


def laid_out(terms: Terms, rows: Rows, memory: Memory) -> tuple[dict[str, Variable], list[tuple[Term, Block]]]:
    """Each factor by its code, and the products that make the columns. Their number is checked as it grows."""
    evaluate = Evaluator(rows.frame, rows.kept, rows.periods, memory)
    variables: dict[str, Variable] = {}
    spanned = {frozenset[str]()} if terms.intercept else set()
    blocks, columns, widest = [], int(terms.intercept), (0, "")
    for term in terms:
        for code, label in term.labels:
            if code not in variables:
                variables[code] = _column(code, label, rows, memory) or variable(code, label, evaluate, memory)
        codes = [code for code, _ in term.labels]
        # The search for contrasts looks at every subset of the factors, and each has about one column or more.
        _check_width(2 ** sum(variables[code].spans_intercept for code in codes) // 2, len(rows), term.name)
        own = blocks_of(codes, variables, spanned)
        blocks += [(term, block) for block in own]
        width = width_of(own, variables)
        columns, widest = columns + width, max(widest, (width, term.name))
        _check_width(columns, len(rows), widest[1])
    return variables, blocks


def variable(code: str, label: str, evaluate: Evaluator, memory: Memory) -> Variable:
    """One factor of a term, with the levels of the fit if `memory` has them."""
    data, absent = evaluate(code, label)
    if absent.any():
        raise JaxendoError(
            f"{label} lacks a value in other rows once those without one are left out, since it depends on all its "
            "rows. Compute it as a column of the data."
        )
    if isinstance(data, pd.DataFrame):
        return Variable(label, data.to_numpy(dtype=float).T, list(data.columns), data.attrs)
    if operators.kind(data) == "date":
        raise JaxendoError(f"{label} gives dates. Write as.numeric() around it for days, or factor() for dummies.")
    if operators.kind(data) != "text":
        if data.dtype.kind == "c":
            raise JaxendoError(f"{label} must give real numbers, but it gives values such as {data.iloc[0]}.")
        return Variable(label, operators.numeric(data).to_numpy()[None])
    if data.isna().any():
        raise JaxendoError(f"The factor {label} is NaN in some rows. Compute it as a column of the data.")
    labels = data.array.remove_unused_categories() if data.dtype == "category" else frames.labels(data, label)
    levels = memory.levels.setdefault(code, labels.categories)
    labels = labels if levels is labels.categories else conformed(labels, levels, label)
    return Variable(label, labels, list(levels), data.attrs)


def _column(code: str, label: str, rows: Rows, memory: Memory) -> Variable | None:
    """A column of numbers as it stands. One that holds numbers with stray text is refused here."""
    if not is_alias(bare := code.removeprefix("I(").removesuffix(")")) or bare in memory.levels:
        return None
    column = rows.column(name := aliased(bare)[0][1])
    if frames.holds_integers(column):
        return Variable(label, column.to_numpy()[None])
    values = (frames.numbers if memory.recalled else frames.regressor)(column, name)
    return Variable(label, values[None]) if isinstance(values, np.ndarray) else None


def _check_width(columns: int, rows: int, widest: str) -> None:
    if columns > MOST_COLUMNS or columns * rows > MOST_CELLS:
        raise JaxendoError(
            f"The model would have at least {columns:,} columns of {rows:,} rows, most of them from {widest}; the "
            f"limits are {MOST_COLUMNS:,} columns and {MOST_CELLS:,} cells. If that is an ID, leave it out, or "
            "sweep it out with absorb= or je.panel."
        )
