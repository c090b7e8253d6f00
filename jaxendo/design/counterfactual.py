"""A model's columns as they would be if one of its variables had other values in the fitted rows."""

import ast
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from jaxendo.design import operators
from jaxendo.design.categories import place
from jaxendo.design.contrasts import columns_of, width_of
from jaxendo.design.evaluation import Change, Evaluator
from jaxendo.design.functions import SHIFTS
from jaxendo.design.matrix import Coding
from jaxendo.design.rows import Rows
from jaxendo.design.spelling import alias, aliased, unaliased
from jaxendo.design.syntax import called, is_step, parsed
from jaxendo.design.variables import laid_out, variable


@dataclass(frozen=True, eq=False)
class Cause:
    """What can be changed on its own: a column, a lag, or a step such as `I(x > 50)`."""

    name: str
    code: str
    factors: frozenset[str]
    """The codes of the factors of terms that move with it."""
    values: pd.Series
    """Over the fitted rows; NaN where a term fills it in."""
    levels: tuple[object, ...] | None
    """The base first. None for a number that has a slope, or that acts only through steps."""
    smooth: bool

    @property
    def is_binary(self) -> bool:
        """Whether its levels are 0 and 1."""
        return self.levels == (0, 1)


class Counterfactual:
    """All the columns that the terms make, whether or not the fit kept them, and then those of any offsets."""

    def __init__(self, coding: Coding, offsets: Coding | None, rows: Rows) -> None:
        self._rows, self._memory, self.terms = rows, coding.memory, coding.terms
        self.offsets = offsets.names if offsets else ()
        self.names = coding.names + self.offsets
        if offsets is not None:
            self.terms += offsets.terms
            self._memory.levels |= offsets.levels
            self._memory.states = offsets.memory.states | self._memory.states
        for one in filter(None, (coding, offsets)):
            one.check_by_row()
        self._variables, blocks = laid_out(self.terms, rows, self._memory)
        self._blocks = [block for _, block in blocks]
        self._starts = self.terms.intercept + np.cumsum(
            [0, *(width_of([b], self._variables) for b in self._blocks)]
        )
        self._regressors = {code for term in coding.terms for code, _ in term.labels}

    def places(self, factors: frozenset[str]) -> Int[np.ndarray, " m"]:
        """Where the columns stand that have any of these factors."""
        spans = zip(self._blocks, self._starts, self._starts[1:], strict=False)
        return np.array([j for block, a, b in spans if factors & set(block) for j in range(a, b)], dtype=int)

    def columns(self, factors: frozenset[str], changes: Mapping[str, Change]) -> Float[np.ndarray, "m n"]:
        """Those columns as rows, under changes to the causes of these codes."""
        blocks = [block for block in self._blocks if factors & set(block)]
        rows, variables = self._rows, dict(self._variables)
        evaluate = Evaluator(rows.frame, rows.kept, rows.periods, self._memory, changes)
        moved = {code for cause in self.causes.values() if cause.code in changes for code in cause.factors}
        for code in moved & {code for block in blocks for code in block}:
            variables[code] = variable(code, variables[code].label, evaluate, self._memory)
        with np.errstate(all="ignore"):
            return np.concatenate([np.empty((0, len(rows))), *(columns_of(b, variables)[1] for b in blocks)])

    @cached_property
    def causes(self) -> dict[str, Cause]:
        """By name, in the order of the formula. Those that only an offset reads are left out."""
        uses = {code: list(_leaves(parsed(code), False)) for code in self._variables}
        smooth = {leaf for leaves in uses.values() for leaf, stepped in leaves if not stepped}
        known: dict[str, Cause] = {}
        for code in (code for code in uses if code in self._regressors):
            for leaf in (leaf for leaf, _ in uses[code] if leaf not in known):
                factors = frozenset(other for other, leaves in uses.items() if leaf in dict(leaves))
                known[leaf] = self._cause(unaliased(leaf), leaf, factors, leaf in smooth)
            slopes = any(known[leaf].smooth and not stepped for leaf, stepped in uses[code])
            one = self._variables[code]
            is_basis = one.fields is not None and not isinstance(one.values, pd.Categorical)
            if not (slopes or is_basis or code in known or all(known[leaf].levels for leaf, _ in uses[code])):
                known[code] = self._cause(one.label, code, frozenset([code]), True)
        return {cause.name: cause for cause in known.values()}

    def _cause(self, name: str, code: str, factors: frozenset[str], smooth: bool) -> Cause:
        rows, read = self._rows, code
        if alias(name, "factor") in self._memory.levels and code == alias(name):
            read = alias(name, "factor")
        data, absent = Evaluator(rows.frame, rows.kept, rows.periods, self._memory)(read, name)
        cause = Cause(name, code, factors, data.mask(absent) if absent.any() else data, None, False)
        if operators.kind(data) == "date":
            return cause
        if operators.kind(data) != "text":
            values = operators.numeric(cause.values)
            binary = bool(values.dropna().isin([0, 1]).all())
            return replace(cause, values=values, levels=(0, 1) if binary else None, smooth=smooth and not binary)
        levels = list(cause.values.astype("category").cat.remove_unused_categories().cat.categories)
        named = (self._variables[factor].option("base") for factor in sorted(factors))
        base = next((at for level in named if level is not None and (at := place(level, levels)) is not None), 0)
        return replace(cause, levels=(levels.pop(base), *levels))


def _leaves(node: ast.AST, stepped: bool) -> Iterator[tuple[str, bool]]:
    """The code of each column and each lag that a factor reads, and whether only through a step."""
    if isinstance(node, ast.Call) and called(node) in SHIFTS:
        yield ast.unparse(node), stepped
    elif isinstance(node, ast.Name):
        yield from ((alias(name), stepped) for _, name in aliased(node.id))
    else:
        for child in ast.iter_child_nodes(node):
            yield from _leaves(child, stepped or is_step(node))
