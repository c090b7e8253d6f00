"""The columns of terms, from the values of their factors.

A factor in a term gets contrasts if the term without it is already spanned, and else a dummy for each level. So the
columns are independent whenever all the cells have rows.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations, product
from math import prod
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Shaped

from jaxendo.design.categories import place
from jaxendo.errors import JaxendoError, listed

Block = dict[str, bool]
"""A product of factors: for each one's code, whether it is reduced to contrasts."""


@dataclass(frozen=True, eq=False)
class Variable:
    """One factor of a term over the rows: labels, one column of numbers, or a basis of several."""

    label: str
    values: pd.Categorical | Shaped[np.ndarray, "k n"]
    """Integers and truth values become floats only as they are copied into the model's matrix."""
    fields: Sequence[object] | None = None
    """The names of the levels, or of the columns of a basis."""
    options: Mapping[str, Any] | None = None
    """A factor's `base` or `contrasts`, and whether it `spans_intercept`."""

    def option(self, name: str) -> Any:
        return (self.options or {}).get(name)

    @property
    def spans_intercept(self) -> bool:
        spans = self.option("spans_intercept")
        return isinstance(self.values, pd.Categorical) if spans is None else spans

    @property
    def base(self) -> int:
        """The place of the level that contrasts leave out."""
        if (named := self.option("base")) is None:
            return 0
        if (found := place(named, self.fields or ())) is None:
            raise JaxendoError(
                f"{self.label} cannot make {named!r} the base: the levels are {listed(self.fields or ())}."
            )
        return found

    def width(self, reduced: bool) -> int:
        """How many columns it gives, known before they are built."""
        return 1 if self.fields is None else len(self.fields) - reduced

    def coded(self, reduced: bool) -> tuple[list[str], Shaped[np.ndarray, "k n"]]:
        """The names of its columns, and those as rows."""
        fields, contrasts, base = list(self.fields or ()), self.option("contrasts"), self.base
        if not isinstance(self.values, pd.Categorical):
            names = [self.label] if self.fields is None else [f"{self.label}[{field}]" for field in fields]
            return names[reduced:], self.values[int(reduced) :]
        if contrasts is not None and len(fields) > reduced:
            matrix, form = (
                contrasts.get_coding_matrix(fields, reduced),
                contrasts.get_factor_format(fields, reduced),
            )
            names = [form.format(name=self.label, field=field) for field in matrix.columns]
            return names, matrix.to_numpy(dtype=float).T[:, self.values.codes]
        kept = [at for at in range(len(fields)) if not (reduced and at == base)]
        names = [f"{self.label}[{'T.' * reduced}{fields[at]}]" for at in kept]
        return names, np.array(kept, dtype=self.values.codes.dtype)[:, None] == self.values.codes


def blocks_of(codes: Sequence[str], variables: Mapping[str, Variable], spanned: set[frozenset[str]]) -> list[Block]:
    """The products that a term adds to those already `spanned`, which it then joins."""
    factors = [code for code in codes if variables[code].spans_intercept]
    needed = []
    for size in range(len(factors) + 1):
        for chosen in combinations(factors, size):
            block = {code: code in factors for code in codes if code in chosen or code not in factors}
            if frozenset(block) not in spanned:
                spanned.add(frozenset(block))
                needed.append(block)
    return _merged(needed)


def width_of(blocks: Iterable[Block], variables: Mapping[str, Variable]) -> int:
    """How many columns these products have."""
    return sum(prod(variables[code].width(reduced) for code, reduced in block.items()) for block in blocks)


def columns_of(block: Block, variables: Mapping[str, Variable]) -> tuple[list[str], Shaped[np.ndarray, "k n"]]:
    """The names of a product's columns, and those as rows. The first factor's levels change fastest."""
    (names, values), *others = (variables[code].coded(reduced) for code, reduced in block.items())
    for more, factor in others:
        names = [f"{name}:{other}" for other in more for name in names]
        # A product of integers could overflow.
        dtype = bool if factor.dtype == values.dtype == bool else float
        values = np.multiply(factor[:, None], values, dtype=dtype).reshape(len(names), values.shape[1])
    named = [
        variables[code]
        for code, reduced in block.items()
        if not reduced and variables[code].option("base") is not None
    ]
    if len(block) == 1 or not named:
        return names, values
    # Dependent columns are dropped last first. So a base level that the user named stands last, and is the one
    # to go if fixed effects explain the sum of all, as in an event study.
    bases = [
        [variables[code] in named and at == variables[code].base for at in range(variables[code].width(reduced))]
        for code, reduced in reversed(block.items())
    ]
    order = np.argsort([sum(flags) for flags in product(*bases)], kind="stable")
    return [names[j] for j in order], values[order]


def _merged(blocks: Iterable[Block]) -> list[Block]:
    """A product, and the same times a factor's contrasts, together are that product times all its dummies."""
    kept: list[Block] = []
    for block in sorted(blocks, key=len):
        for other in kept:
            extra = dict(block.items() - other.items())
            if len(block) == len(other) + 1 and list(extra.values()) == [True]:
                kept = _merged([*(rest for rest in kept if rest is not other), block | dict.fromkeys(extra, False)])
                break
        else:
            kept.append(block)
    return kept
