"""The formulas of `je.panel`: plain, with `endo()`, with outside instruments, or with `IIV()`."""

import re
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxendo.core.arrays import side_by_side
from jaxendo.core.panel.estimator import built_instruments
from jaxendo.core.panel.methods import Roles
from jaxendo.design.checks import enough_rows, without_collinear
from jaxendo.design.formula import outline, split, top_level
from jaxendo.design.frames import is_column
from jaxendo.design.matrix import Matrix, Vector, encode
from jaxendo.design.options import Column, Options
from jaxendo.design.outcome import encode_outcome, outcome_and_regressors
from jaxendo.design.rows import Rows
from jaxendo.design.spelling import written
from jaxendo.design.terms import Term, Terms
from jaxendo.errors import JaxendoError
from jaxendo.models.endo import marked_endogenous
from jaxendo.models.iv.formula import USAGE, Equation, enough_instruments, parse_equation
from jaxendo.models.iv.iiv import Built, Marker, encode_built, parse_built
from jaxendo.models.iv.matrices import Matrices, checked, unchecked, usable_instruments

_ENDO = "y ~ x1 + x2 + z | endo(x2, z)"
_EFFECTS = re.compile(r"(?<![\w.`])(?:Entity|Fixed|Time)Effects(?![\w.`])")


@dataclass(frozen=True)
class Parsed:
    """A formula's terms. `equation` is there only with outside or built instruments."""

    outcome: Term
    regressors: Terms
    endogenous: Terms
    equation: Equation | None = None
    markers: tuple[Marker, ...] = ()

    @property
    def used(self) -> list[Term | Terms]:
        """Everything that reads the data."""
        return [self.outcome, self.regressors] if self.equation is None else self.equation.used


class Design(NamedTuple):
    """A formula over its rows."""

    y: Vector
    x: Matrix
    endogenous: tuple[int, ...]
    z: Matrix | None = None
    built: Built = Built((), (), None)

    @property
    def excluded(self) -> tuple[str, ...]:
        """The names of the outside instruments, and then of the built ones."""
        return (*(() if self.z is None else self.z.names), *self.built.names)

    @property
    def roles(self) -> Roles:
        """What the formula alone says of each column."""
        k = len(self.x.names)
        return Roles(tuple(range(k)), self.endogenous, tuple(range(k, k + len(self.excluded))))


def parse_panel(formula: str, frame: pd.DataFrame, method: str, group: Column | None = None) -> Parsed:
    """Read the formula, which must be of a kind that the method takes."""
    parts = outline(formula, [1, 2, 3, 4], "y ~ x1 + x2")
    if re.search(r"\(\s*1\s*\|", formula):
        raise JaxendoError("panel takes its groups from group=, not from (1 | group). For that, use je.multilevel.")
    marked = any(re.search(r"(?<![\w.`])endo\s*\(", part) for part in parts.parts)
    instrumented = len(parts.parts) > 1 or any(piece == "[" for _, piece in top_level(parts.parts[0]))
    _check_kind(method, marked, instrumented and not marked)
    if (
        len(parts.parts) == 2
        and isinstance(group, str)
        and {group, f"factor({group})"} & set(split(parts.parts[1], "+"))
    ):
        raise JaxendoError(
            f"After the bar, panel takes instruments, and {group} is the group. Its fixed effects come from "
            "group= alone; for other fixed effects, add factor(...) before the bar, or use je.ols with absorb=."
        )
    if instrumented and not marked:
        return _with_instruments(formula, frame, method)
    parts = outline(formula, [2 if marked else 1], _ENDO)
    outcome, regressors = outcome_and_regressors(parts, frame)
    endogenous = marked_endogenous(parts.parts[1], regressors) if marked else Terms()
    return Parsed(outcome, _for_method(regressors, method), endogenous)


def without_effects(formula: str, frame: pd.DataFrame, options: Options, method: str) -> tuple[str, Column | None]:
    """A formula with linearmodels' `EntityEffects` and `TimeEffects` in our spelling, and the groups.

    As in linearmodels, an index of two levels gives the groups and the periods that the options do not.
    """
    words = {word for word in _EFFECTS.findall(str(formula)) if not is_column(frame, word)}
    if not words:
        return formula, options.group
    entity, period = frame.index.names if frame.index.nlevels == 2 else (None, None)
    group, time = entity if options.group is None else options.group, options.time
    time = period if time is None else time
    if method != "fe" and words != {"TimeEffects"}:
        raise JaxendoError(f"EntityEffects asks for fixed effects, but method is {method!r}. Remove one of them.")
    if method == "fe" and words == {"TimeEffects"}:
        raise JaxendoError(
            "TimeEffects alone has no effects of the groups, but method='fe' has. For both, add EntityEffects. For "
            "periods alone, remove the word and give the column of periods as group=."
        )
    if "TimeEffects" in words and not isinstance(time, str):
        raise JaxendoError("TimeEffects needs time=, the name of the column of periods.")
    spelt = {word: f"factor({written(str(time))})" if word == "TimeEffects" else "1" for word in words}
    return _EFFECTS.sub(lambda match: spelt.get(match.group(), match.group()), formula), group


def encode_panel(parsed: Parsed, rows: Rows) -> Design:
    """The columns, without those that depend on others over the whole panel."""
    if parsed.equation is None:
        y, x = encode_outcome(parsed.outcome, rows), encode(parsed.regressors, rows)
        enough_rows(len(rows), len(x.names))
        x = without_collinear(x, parsed.endogenous)
        return Design(y, x, tuple(x.positions(parsed.endogenous)))
    matrices = unchecked(parsed.equation, rows)
    built = encode_built(parsed.markers, rows, matrices.y.name, matrices.endogenous_names)
    matrices = checked(matrices, len(built.names))
    y, x, z, endogenous = matrices
    design = Design(y, x, endogenous, z if z.names else None, built)
    return _without_spare_recipes(design, matrices) if built.names else design


def _check_kind(method: str, marked: bool, instrumented: bool) -> None:
    if marked and method != "hausman_taylor":
        raise JaxendoError(
            f"endo() applies only to method='hausman_taylor', not to {method}. Choose that method or remove endo()."
        )
    if method == "hausman_taylor" and not marked:
        raise JaxendoError(
            f"hausman_taylor needs endo() around the regressors that depend on the group effect, as in {_ENDO!r}. "
            "It makes its own instruments and takes no others."
        )
    if method in ("2sls", "3sls") and not instrumented:
        raise JaxendoError(f"{method} needs instruments, as in {USAGE!r}. Without them, use method='re'.")
    if method == "mundlak" and instrumented:
        raise JaxendoError(
            "mundlak takes no instruments. Remove them, or use method='fe', which has the same slopes."
        )


def _with_instruments(formula: str, frame: pd.DataFrame, method: str) -> Parsed:
    found: list[Marker] = []
    if re.search(r"(?<![\w.`])IIV\s*\(", formula):
        equation, found = parse_built(formula, frame, moments=bool(re.search(r"\b(iiv|g)\s*=", formula)))
    else:
        equation = parse_equation(formula, frame)
    equation = replace(equation, regressors=_for_method(equation.regressors, method))
    return Parsed(equation.outcome, equation.regressors, equation.endogenous, equation, tuple(found))


def _for_method(regressors: Terms, method: str) -> Terms:
    """Fixed effects hold a constant whatever the formula says, so the models they are tested against must too."""
    return replace(regressors, intercept=True) if method == "fe" else regressors


def _without_spare_recipes(design: Design, matrices: Matrices) -> Design:
    recipes, names, sources = design.built
    y, x, outside = design.y.values, design.x.values, matrices.z
    values = built_instruments(recipes, design.roles, y, x, sources and sources.values, np.ones(len(y)))
    usable = usable_instruments(matrices, side_by_side(outside.values, values), design.excluded)
    keep = np.flatnonzero(usable[len(outside.names) :])
    design = design._replace(built=Built(tuple(recipes[j] for j in keep), tuple(names[j] for j in keep), sources))
    enough_instruments(matrices.endogenous_names, design.excluded, dropped=len(keep) < len(names))
    return design
