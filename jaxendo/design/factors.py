"""How the option `absorb` is written: columns, pairs such as `a:b`, and trends such as `g[t]`."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd
from jaxtyping import Bool

from jaxendo.design.checks import choice
from jaxendo.design.frames import is_column
from jaxendo.design.rows import Rows, columns_given
from jaxendo.errors import JaxendoError

_TREND = re.compile(r"([^\[\]]+)\[([^\[\]]+)\]")


@dataclass(frozen=True)
class Factor:
    """One factor as the user gave it."""

    option: str
    """What a message calls it if it has no name."""
    labels: object
    """A column's name, several joined by `:`, or a label for each row."""
    trends: tuple[str, ...] = ()


def parse_factors(absorb: object, frame: pd.DataFrame) -> list[Factor]:
    """The factors of the option. One that is named twice has the trends of both mentions."""
    given = [part for one in columns_given(absorb, frame) for part in _summands(one, frame)]
    factors: dict[object, Factor] = {}
    for j, one in enumerate(given):
        labels, trends = _with_trends(one, frame) if isinstance(one, str) else (one, [])
        key = labels if isinstance(labels, str) else j
        earlier = factors[key].trends if key in factors else ()
        option = "absorb" if len(given) == 1 else f"absorb[{j}]"
        factors[key] = Factor(option, labels, tuple(dict.fromkeys([*earlier, *trends])))
    return list(factors.values())


def read_by(factors: list[Factor]) -> dict[str, object]:
    """All that they read, as `select_rows` takes it."""
    trends = {f"trend {name}": name for factor in factors for name in factor.trends}
    return {factor.option: factor.labels for factor in factors} | trends


def in_company(factors: list[Factor], rows: Rows) -> Bool[np.ndarray, " n"]:
    """The rows that are left once those alone in a level have gone, and then those that this leaves alone."""
    codes = [rows.grouping(factor.labels, factor.option).codes for factor in factors]
    left = np.arange(len(rows))
    while len(left) and (alone := np.logical_or.reduce([(np.bincount(one) == 1)[one] for one in codes])).any():
        left, codes = left[~alone], [one[~alone] for one in codes]
    if not len(left):
        raise JaxendoError(
            "No rows are left: singletons='drop' finds every row alone in an absorbed level. Absorb fewer factors."
        )
    return np.bincount(left, minlength=len(rows)) > 0


def drops_singletons(singletons: object, factors: list[Factor]) -> bool:
    """Whether the option `singletons` asks to leave out the rows that are alone in a level."""
    drop = singletons is not None and choice("singletons", singletons, ("keep", "drop")) == "drop"
    if drop and not factors:
        raise JaxendoError("singletons='drop' leaves out rows that are alone in an absorbed level. Give absorb=.")
    return drop


def _summands(given: object, frame: pd.DataFrame) -> list[object]:
    if not isinstance(given, str) or is_column(frame, given):
        return [given]
    return [part.strip() for part in re.split(r"\+(?![^\[]*\])", given)]


def _with_trends(text: str, frame: pd.DataFrame) -> tuple[str, list[str]]:
    if "*" in text and not is_column(frame, text):
        raise JaxendoError(f"absorb cannot read {text!r}. Write 'a:b' for each pair, or 'a + b' for both factors.")
    if is_column(frame, text) or not re.search(r"[\[\]]", text):
        return text, []
    if not (found := _TREND.fullmatch(text)):
        raise JaxendoError(
            f"absorb cannot read {text!r}. Write 'g[t]' for an intercept and a slope in t for each level of g, or "
            "'g[t, u]' for several slopes."
        )
    return found[1].strip(), [name.strip() for name in re.split("[,+]", found[2])]
