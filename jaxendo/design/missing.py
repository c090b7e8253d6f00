"""Values that are missing in some rows, and the functions of a formula that can give such a row a value.

Any other function sees only the rows that have all its arguments, and its result is missing in the rest. A NaN
that a term computes, such as the logarithm of a negative number, is not missing: it stays NaN, and is refused.
"""

from collections.abc import Callable, Iterable
from functools import partial, reduce
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool

from jaxendo.design import operators
from jaxendo.design.operators import Operand, kind, numeric, undefined

Mask = Bool[np.ndarray, " n"] | np.bool_
NONE: Mask = np.False_
ALL: Mask = np.True_


class Value(NamedTuple):
    """A part of a term over the rows. Where it is `absent`, `data` holds a stand-in that nothing may depend on."""

    data: Operand
    absent: Mask = NONE


def union(values: Iterable[Value]) -> Mask:
    """The rows in which any of these is missing."""
    return reduce(np.logical_or, [NONE, *(value.absent for value in values)])


def spread(present: pd.Series | pd.DataFrame, absent: Mask) -> Value:
    """The values of the rows that are not absent, over all rows. A neighbour stands in for the others."""
    if absent.any():
        present = present.take(np.maximum(np.cumsum(~absent) - 1, 0))
    return Value(present.set_axis(pd.RangeIndex(len(present))), absent)


def ifelse(test: Value, yes: Value, no: Value) -> Value:
    """Missing only where the test is, or the branch that it chooses. Text makes a factor."""
    truth = numeric(test.data)
    if not any(isinstance(value.data, pd.Series) for value in (test, yes, no)):
        return test if test.absent.any() or np.isnan(truth) else yes if truth else no
    chosen = np.asarray(truth != 0)
    absent = test.absent | np.where(chosen, yes.absent, no.absent)
    # A branch with no value at all, such as NA, takes the other's kind.
    sides = [other.data if side.absent.all() else side.data for side, other in ((yes, no), (no, yes))]
    kinds = set(map(kind, sides))
    if "date" in kinds:
        found = pd.Series(np.where(chosen, *(np.asarray(operators.dates(side), "M8[ns]") for side in sides)))
    elif kinds == {"text"} or any(isinstance(side, str) for side in sides):
        found = pd.Series(np.where(chosen, *map(_labels, sides)), dtype=object)
    else:
        found = pd.Series(np.where(chosen, *map(numeric, sides)))
    return Value(found.mask(np.isnan(truth)) if np.isnan(truth).any() else found, absent)


def logic(decisive: bool, left: Value, right: Value) -> Value:
    """`or`, in which a true side is `decisive`, or `and`, in which a false one is, whatever the other holds."""
    sides = [(numeric(side.data), side.absent) for side in (left, right)]
    first, second = (((data != 0) == decisive) & ~np.isnan(data) & ~absent for data, absent in sides)
    decided = first | second
    unknown = (np.isnan(sides[0][0]) | np.isnan(sides[1][0])) & ~decided
    return Value(undefined(decided == decisive, unknown), union((left, right)) & ~np.asarray(decided))


def is_na(x: Value) -> Value:
    """True where the value is missing, or NaN."""
    return Value(pd.isna(x.data) | x.absent)


def coalesce(x: Value, *others: Value, value: Value | None = None) -> Value:
    """The first of these that has a value."""
    for other in others if value is None else (*others, value):
        x = ifelse(is_na(x), other, x)
    return x


def _labels(side: Operand) -> np.ndarray:
    if kind(side) == "number":
        return np.vectorize(lambda number: f"{number:.15g}", otypes=[object])(numeric(side))
    return np.asarray(side.astype(str) if isinstance(side, pd.Series) else side, dtype=object)


def _not_na(x: Value) -> Value:
    return Value(np.logical_not(is_na(x).data))


def _is_finite(x: Value) -> Value:
    return Value(np.isfinite(numeric(x.data)) & ~x.absent)


def _is_in(x: Value, choices: Value) -> Value:
    """As in R, a missing value is among the choices only if they hold NA."""
    as_na = x.absent & bool(np.any(pd.isna(choices.data)))
    return Value(as_na if x.absent.all() else (operators.is_in(x.data, choices.data) & ~x.absent) | as_na)


def _extreme(function: np.ufunc, *values: Value, na_rm: Value | None = None) -> Value:
    if na_rm is None or not na_rm.data:
        return Value(reduce(function, (numeric(value.data) for value in values)), union(values))
    skipping = np.fmax if function is np.maximum else np.fmin
    found = reduce(skipping, (undefined(numeric(value.data), value.absent) for value in values))
    return Value(found, reduce(np.logical_and, (value.absent for value in values)))


def _nan_to_num(x: Value, nan: Value | None = None) -> Value:
    return coalesce(x, Value(0.0) if nan is None else nan)


def _where(x: Value, cond: Value, other: Value | None = None) -> Value:
    return ifelse(cond, x, Value(np.nan, ALL) if other is None else other)


def _mask(x: Value, cond: Value, other: Value | None = None) -> Value:
    return ifelse(cond, Value(np.nan, ALL) if other is None else other, x)


AWARE: dict[str, Callable[..., Value]] = {
    **dict.fromkeys(("ifelse", "np.where"), ifelse),
    **dict.fromkeys(("is_na", "np.isnan", "pd.isna", "pd.isnull", ".isna", ".isnull"), is_na),
    **dict.fromkeys(("pd.notna", "pd.notnull", ".notna", ".notnull"), _not_na),
    **dict.fromkeys(("is_finite", "np.isfinite"), _is_finite),
    **dict.fromkeys(("coalesce", ".fillna", ".combine_first"), coalesce),
    **dict.fromkeys(("is_in", "np.isin", ".isin"), _is_in),
    **dict.fromkeys(("replace", ".mask"), _mask),
    ".where": _where,
    "np.nan_to_num": _nan_to_num,
    "pmax": partial(_extreme, np.maximum),
    "pmin": partial(_extreme, np.minimum),
    "np.fmax": partial(_extreme, np.maximum, na_rm=Value(True)),
    "np.fmin": partial(_extreme, np.minimum, na_rm=Value(True)),
}
"""By name. One that starts with a dot is a method."""
