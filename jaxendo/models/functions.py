"""A user's function of the data, traced as a function of a flat vector and of the columns that it reads."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import jax.numpy as jnp
import numpy as np
import pandas as pd

from jaxendo.core.arrays import Array, Scalar
from jaxendo.design.frames import as_frame, column, holds_numbers, numbers
from jaxendo.design.matrix import Vector
from jaxendo.design.problem import Problem
from jaxendo.design.rows import Rows
from jaxendo.engine.traced import Traced, failure
from jaxendo.errors import JaxendoError, counted, listed, suggestion

Start: TypeAlias = dict[str, np.ndarray]

_USAGE = "{'a': 0.0, 'b': np.zeros(3)}"


class Role(NamedTuple):
    """What a function of `(params, row)` stands for."""

    name: str
    returns: str
    is_vector: bool


LOGLIK = Role("loglik", "one number, the log-likelihood of its row", False)
MOMENTS = Role("moments", "a vector, the moment conditions of its row", True)


def read_start(start: Any) -> Start:
    """The starting values as arrays of finite floats, in the user's order."""
    if not isinstance(start, Mapping | pd.Series) or not len(start):
        raise JaxendoError(
            f"start must map the parameters' names to numbers or arrays, as in {_USAGE}; got {start!r}."
        )
    values = {}
    for name, given in start.items():
        array = np.asarray(given, dtype=object)
        numeric = all(isinstance(item, int | float | np.integer | np.floating) for item in array.flat)
        if not isinstance(name, str) or not numeric or not array.size or not np.isfinite(array.astype(float)).all():
            raise JaxendoError(f"start must map text to finite numbers or arrays, but {name!r} is {given!r}.")
        values[name] = array.astype(float)
    return values


def parameter_names(start: Mapping[str, Array]) -> tuple[str, ...]:
    """Such as a, b[0], b[1]."""
    return tuple(
        name + (f"[{','.join(map(str, at))}]" if at else "")
        for name, values in start.items()
        for at in np.ndindex(values.shape)
    )


def frame_with_matrices(data: Any) -> pd.DataFrame:
    """As `as_frame`, but a mapping may also hold a matrix X, which becomes the columns X[0], X[1] and so on."""
    if not isinstance(data, Mapping):
        return as_frame(data)
    columns: dict[str, Any] = {}
    for name, values in data.items():
        is_matrix = getattr(values, "ndim", 1) == 2
        columns |= {f"{name}[{j}]": v for j, v in enumerate(np.asarray(values).T)} if is_matrix else {name: values}
    return as_frame(columns)


def trace_by_row(role: Role, function: Any, start: Start, frame: pd.DataFrame) -> tuple[Traced, tuple[str, ...]]:
    """`function` of a flat vector and a tuple of numbers, and the columns that make that tuple."""
    if not callable(function):
        raise JaxendoError(
            f"{role.name} must be a function of the parameters and one row; got {type(function).__name__}."
        )
    shapes, known = {name: values.shape for name, values in start.items()}, tuple(frame.columns)
    theta, dtypes = np.zeros(sum(values.size for values in start.values())), dict[str, type]()
    call = partial(_call, role, function, shapes)
    with tracing(f"{role.name}(params, row)", "for one row with"):
        # A first pass shows which columns it reads: only they need be numbers, or complete.
        Traced(lambda theta: call(theta, noting(role.name, frame, (), dtypes)), theta)
        if not dtypes:
            raise JaxendoError(
                f"{role.name} reads no column of the data. Take them from its second argument: row['y']."
            )
        traced = Traced(partial(on_columns, call, known, dtypes), theta, (np.float64(0),) * len(dtypes))
    return traced, tuple(dtypes)


@contextmanager
def tracing(call: str, how: str) -> Iterator[None]:
    """Turn a failure of the user's function into a message."""
    try:
        yield
    except JaxendoError:
        raise
    except Exception as error:  # it is the user's own code, so it can raise anything
        raise JaxendoError(
            f"JAX cannot trace {call}. {failure(error)}. Write it {how} jax.numpy and jax.scipy, not NumPy, SciPy "
            "or math, and use jnp.where for an `if`."
        ) from None


def column_arrays(rows: Rows, names: Sequence[str]) -> dict[str, Vector]:
    """These columns for `Problem.arrays`, as `column0`, `column1` and so on."""
    return {f"column{j}": Vector(numbers(rows.column(name), name), name, None) for j, name in enumerate(names)}


def require_finite(problem: Problem, what: str, values: np.ndarray, advice: str) -> None:
    """A search cannot leave a start at which a row has no value or no derivative. `values` may be padded."""
    finite = np.isfinite(values).reshape(len(values), -1).all(axis=1)[: len(problem.rows)]
    if len(rows := problem.rows.index[~finite]):
        raise JaxendoError(
            f"{what} is not finite at start in {counted(len(rows), 'row')} ({listed(rows, 3)}). {advice}"
        )


class Row(Mapping[str, Any]):
    """One row of the data, or all of them. A list of names, or a matrix's name, adds a last axis."""

    def __init__(self, names: Sequence[str], value: Callable[[str], Scalar]) -> None:
        self._names, self._value = names, value

    def __getitem__(self, name: Any) -> Array:
        if isinstance(name, list | tuple):
            return jnp.stack([self[one] for one in name], axis=-1)
        if name not in self._names and (parts := [n for n in self._names if n.startswith(f"{name}[")]):
            return self[parts]
        return self._value(str(name))

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)


def noting(reader: str, frame: pd.DataFrame, shape: tuple[int, ...], dtypes: dict[str, type]) -> Row:
    """Zeros of this shape in place of the data. Each column that is read enters `dtypes`."""
    return Row(
        tuple(frame.columns), lambda name: jnp.zeros(shape, dtypes.setdefault(name, _dtype(reader, frame, name)))
    )


def on_columns(
    call: Callable[[Array, Row], Array],
    known: Sequence[str],
    dtypes: Mapping[str, type],
    first: Array,
    floats: Sequence[Array],
) -> Array:
    """`call(first, row)`, where the row holds these floats in their columns' own types."""
    values = {name: number.astype(dtypes[name]) for name, number in zip(dtypes, floats, strict=True)}
    return call(first, Row(known, values.__getitem__))


def _call(
    role: Role, function: Callable[..., Any], shapes: Mapping[str, tuple[int, ...]], theta: Array, row: Row
) -> Array:
    pieces = jnp.split(theta, np.cumsum([math.prod(shape) for shape in shapes.values()])[:-1])
    params = {name: piece.reshape(shapes[name]) for name, piece in zip(shapes, pieces, strict=True)}
    try:
        value = function(params, row)
    except KeyError as error:
        hint = suggestion(str(error).strip("'"), shapes, "parameters")
        raise JaxendoError(f"{role.name} asks for {error}, which is not in start. {hint}") from None
    if role.is_vector and isinstance(value, list | tuple):
        value = jnp.concatenate([jnp.ravel(jnp.asarray(part)) for part in value])
    size = getattr(value, "size", 0)
    if not size or (size > 1 and not role.is_vector):
        found = f"shape {value.shape}" if hasattr(value, "shape") else type(value).__name__
        raise JaxendoError(f"{role.name} must return {role.returns}; got {found}.")
    return jnp.asarray(value, float).reshape(-1 if role.is_vector else ())


def _dtype(reader: str, frame: pd.DataFrame, name: str) -> type:
    """Whole numbers stay whole, so that they can index a parameter."""
    values = column(frame, name)
    if not holds_numbers(values):
        raise JaxendoError(
            f"{reader} reads {name!r}, which holds text, dates or categories. Convert it to numbers first, with "
            "pandas.to_numeric or pandas.factorize."
        )
    return {"boolean": bool, "integer": int}.get(pd.api.types.infer_dtype(values), float)
