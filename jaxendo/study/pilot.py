"""Read an estimator's model off the first few draws, in a way that no one draw's luck can change."""

import re
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxendo.design.matrix import Matrix, Vector
from jaxendo.design.problem import Problem
from jaxendo.design.terms import Terms
from jaxendo.errors import JaxendoError, kept_warnings, listed, warn
from jaxendo.study.draws import Columns
from jaxendo.study.estimators import Recipe

# How many draws are tried, and how many usable ones are compared, when the first two do not simply agree.
_MOST_TRIED, _MOST_COMPARED = 100, 16


class Pilot(NamedTuple):
    """A model as specified on one draw."""

    problem: Problem
    columns: Columns
    said: list[str]

    @property
    def names(self) -> set[tuple[str, str]]:
        """Every column of the model, which has fewer where a draw's are collinear."""
        matrices = {name: a for name, a in self.problem.arrays.items() if isinstance(a, Matrix)}
        terms = {("", term) for term in self.problem.terms}
        return terms | {(name, column) for name, matrix in matrices.items() for column in matrix.names}


def choose_pilot(label: str, recipe: Recipe, draws: Callable[[int], Columns]) -> tuple[Pilot, set[str]]:
    """The pilot with the fullest model, and the columns that all pilots have alike."""
    pilots: list[Pilot] = []
    for pilot in _usable(recipe, draws):
        pilots.append(pilot)
        varied = not _columns_read(pilot.problem) <= _alike(pilots)
        agreed = len(pilots) == 2 and pilots[0].names == pilot.names and not pilots[0].said + pilot.said
        if (varied and agreed) or len(pilots) == _MOST_COMPARED:
            break
    if not varied:
        raise JaxendoError(
            "Its columns are the same in every draw. Make draw take its randomness from its first argument."
        )
    chosen = max(pilots, key=lambda pilot: len(pilot.names))
    lacking = any(pilot.names - chosen.names for pilot in pilots)
    for message in chosen.said:
        # What is said of every draw is true of the design.
        if lacking or all(message in pilot.said for pilot in pilots):
            warn(f"{label}: {message}")
    _check_groups(recipe, chosen, pilots)
    return chosen, _alike(pilots)


def _columns_read(problem: Problem) -> set[str]:
    """The draw's columns behind the model's matrices and vectors, dropped terms included."""
    read: set[str] = set()
    for array in problem.arrays.values():
        if isinstance(array, Matrix):
            read.update(array.coding.terms.columns)
        elif isinstance(array, Vector):
            read.update(Terms((array.term, *array.term.offsets)).columns if array.term else [array.name])
    return read


def group_columns(recipe: Recipe, pilot: Pilot) -> set[str]:
    """The columns that the model uses as labels: those it names, and does not read as numbers."""
    problem = pilot.problem
    given = [
        v for value in recipe.arguments.values() for v in (value if isinstance(value, list | tuple) else [value])
    ]
    text = " ".join(value for value in given if isinstance(value, str))
    named = {name for name in pilot.columns if re.search(rf"(?<![\w.]){re.escape(name)}(?![\w.])", text)}
    return (named - _columns_read(problem)) | (named & _groupings(problem))


def changing(names: set[str]) -> JaxendoError:
    """The error for groups that are drawn."""
    return JaxendoError(
        f"The column {listed(map(repr, sorted(names)))} differs between draws, but groups, clusters and periods "
        "must be the same in every draw. Make it without random numbers, as in arange(n) // 10."
    )


def _usable(recipe: Recipe, draws: Callable[[int], Columns]) -> Iterator[Pilot]:
    """The draws that a single fit would accept whole. If there are not two, the first error."""
    errors = []
    for i in range(_MOST_TRIED):
        columns = draws(i)
        try:
            yield _specified(recipe, columns)
        except JaxendoError as error:
            errors.append(error)
    if len(errors) > _MOST_TRIED - 2:
        raise errors[0]


def _specified(recipe: Recipe, columns: Columns) -> Pilot:
    frame = pd.DataFrame(columns)
    if isinstance(weights := recipe.arguments.get("weights"), str) and weights in frame:
        # Other draws may use the rows that have no weight in this one.
        frame[weights] = np.where(frame[weights] == 0, 1.0, frame[weights])
    with kept_warnings() as said:
        pilot = Pilot(recipe.specify(frame), columns, said)
    used = _columns_read(pilot.problem) | group_columns(recipe, pilot)
    if gaps := [name for name in columns if name in used and pd.isna(columns[name]).any()]:
        raise JaxendoError(
            f"The draws hold NaN in {listed(gaps)}. Look in draw for the root or logarithm of a negative number."
        )
    return pilot


def _alike(pilots: list[Pilot]) -> set[str]:
    first = pilots[0].columns
    return {name for name in first if all(np.array_equal(first[name], pilot.columns[name]) for pilot in pilots)}


def _groupings(problem: Problem) -> set[str]:
    return {grouping.name for grouping in (*problem.rows.clusters, problem.group) if grouping}


def _check_groups(recipe: Recipe, chosen: Pilot, pilots: list[Pilot]) -> None:
    """An array without names is taken from the pilot for every draw, so the other pilots must have it too."""
    drawn = group_columns(recipe, chosen) - _alike(pilots)
    if known := drawn & _groupings(chosen.problem):
        raise changing(known)
    for name, array in chosen.problem.arrays.items():
        others: list[Any] = [pilot.problem.arrays.get(name) for pilot in pilots if pilot.names == chosen.names]
        if isinstance(array, np.ndarray) and not all(np.array_equal(array, other) for other in others):
            raise changing(drawn or {name})
