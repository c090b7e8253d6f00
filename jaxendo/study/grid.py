"""The cells of a study's grid, and the true values in each."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from itertools import product
from numbers import Real
from typing import Any, TypeAlias

from jaxendo.errors import JaxendoError, listed, suggestion

# One value for each of the grid's names: a number, text, a truth value or None.
Cell: TypeAlias = Mapping[str, Any]


def cells_of(grid: Any, reserved: Collection[str]) -> list[Cell]:
    """Every combination of a mapping's values, the last varying fastest; or else a list of the cells."""
    if grid is None:
        return [{}]
    if isinstance(grid, Mapping):
        grid = [dict(zip(grid, values, strict=True)) for values in product(*map(_values, grid, grid.values()))]
    if not isinstance(grid, Sequence) or not grid or not all(isinstance(cell, Mapping) for cell in grid):
        raise JaxendoError(
            f"grid must map names to values, as in {{'rho': [0, 0.5]}}, or list cells; got {grid!r}."
        )
    if uneven := [cell for cell in grid if set(cell) != set(grid[0])]:
        raise JaxendoError(f"The cells of grid must have the same names, but {grid[0]} and {uneven[0]} do not.")
    if taken := [name for name in grid[0] if name in reserved or not isinstance(name, str)]:
        raise JaxendoError(f"A study's frames cannot take {taken[0]!r} as a column from grid. Rename it.")
    cells = [{name: _plain(name, cell[name]) for name in grid[0]} for cell in grid]
    if len({tuple(cell.values()) for cell in cells}) < len(cells):
        twice = next(cell for cell in cells if cells.count(cell) > 1)
        raise JaxendoError(f"grid has the cell {described(twice)} twice. List each value once.")
    return list(cells)


def described(cell: Cell) -> str:
    """Such as 'rho=0.1, n=500'."""
    return ", ".join(f"{name}={spelt(value)}" for name, value in cell.items())


def spelt(value: Any) -> str:
    """A value of the grid, without the noise of a float's last digits."""
    return f"{value:g}" if isinstance(value, float) else str(value)


def where(cell: Cell) -> str:
    """Such as ' at rho=0.1'; nothing if there is no grid."""
    return f" at {described(cell)}" if cell else ""


def matching(cells: Sequence[Cell], wanted: Cell) -> list[int]:
    """The cells that have these values. A number need only be close, as 0.3 is to 3 * 0.1."""
    found = list(range(len(cells)))
    for name, value in wanted.items():
        if name not in cells[0]:
            hint = suggestion(name, cells[0], "names") if cells[0] else "This study has no grid."
            raise JaxendoError(f"{name!r} is not in the grid. {hint}")
        value, known = _plain(name, value), dict.fromkeys(cells[at][name] for at in found)
        close = [value] if value in known else [other for other in known if _close(other, value)]
        if not close:
            raise JaxendoError(f"The grid has no cell with {name}={value!r}; it has {listed(known, 20)}.")
        found = [at for at in found if cells[at][name] == close[0]]
    return found


def true_values(truth: Any, cell: Cell, known: Collection[str]) -> dict[str, float]:
    """The option `truth` in this cell, for parameters that must be among `known`."""
    given = truth(**cell) if callable(truth) else {} if truth is None else truth
    if not isinstance(given, Mapping):
        raise JaxendoError(f"truth must map terms to their true values, as in {{'x': 2.0}}; got {given!r}.")
    values = {}
    for term, value in given.items():
        if term not in known:
            raise JaxendoError(
                f"truth names {term!r}, which nothing estimates. {suggestion(str(term), known, 'terms')}"
            )
        number = cell.get(value) if isinstance(value, str) else _item(value)
        if not isinstance(number, Real) or not math.isfinite(number):
            raise JaxendoError(f"The truth of {term!r} must be a number or a name in grid; got {value!r}.")
        values[term] = float(number)
    return values


def _values(name: str, given: Any) -> list[Any]:
    single = isinstance(given, str) or not isinstance(given, Iterable) or getattr(given, "ndim", 1) == 0
    if not (values := [given] if single else list(given)):
        raise JaxendoError(f"grid gives no values for {name!r}. List at least one.")
    return values


def _plain(name: str, value: Any) -> Any:
    value = _item(value)
    if not isinstance(value, int | float | str | None) or value != value:
        raise JaxendoError(
            f"The values of {name!r} in grid must be numbers or text; got {value!r}. For anything else, put a "
            "name in grid and look it up in draw."
        )
    return value


def _item(value: Any) -> Any:
    return value.item() if getattr(value, "shape", None) == () else value


def _close(one: Any, other: Any) -> bool:
    return isinstance(one, Real) and isinstance(other, Real) and math.isclose(one, other, rel_tol=1e-6)
