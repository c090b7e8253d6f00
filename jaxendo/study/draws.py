"""The user's draw function in one cell of the grid: checked, traced, and run for any draw."""

import inspect
from collections import OrderedDict
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

from jaxendo.core.arrays import Array, Scalar
from jaxendo.engine import settings
from jaxendo.engine.single import compiled
from jaxendo.engine.traced import Traced, failure
from jaxendo.errors import JaxendoError, listed, warn
from jaxendo.study.grid import Cell, where
from jaxendo.study.keys import reuses_a_key

# One sample. With NumPy's draws a column may also hold text, dates or a pandas Categorical.
Columns: TypeAlias = dict[str, np.ndarray]

_USAGE = "{'y': y, 'x': x}"


@dataclass(frozen=True)
class Sampler:
    """Draw i of one cell is `kernel(shared, i)`."""

    cell: Cell
    kernel: Traced
    shared: tuple[np.int64, dict[str, np.float64]]
    """The seed, and the cell's numbers: as arguments, they can change without compiling again."""
    rows: int
    under: settings.Settings = ()
    """The caller's JAX settings, under which every thread and worker draws."""

    def __call__(self, i: int) -> Columns:
        with settings.applied(self.under):
            return dict(compiled(Traced.__call__, self.kernel, self.shared, np.int64(i), hasty=True))

    @property
    def fingerprint(self) -> str:
        """A hash of the traced function and its constants."""
        return self.kernel.fingerprint


def sampler(draw: Callable[..., Any], cell: Cell, seed: int) -> Sampler:
    """Trace `draw` with as many of the cell's numbers left open as it allows.

    A whole number may set a shape, and any number may steer an `if`; such a cell compiles a draw of its own.
    """
    check_signature(draw, cell, "key")
    for kinds in ((int, float), (float,), ()):
        numbers = {name: np.float64(value) for name, value in cell.items() if type(value) in kinds}
        shared, function = (np.int64(seed), numbers), partial(_columns, draw, cell)
        try:
            kernel = Traced(function, shared, np.int64(0))
        except JaxendoError:
            raise
        except Exception as error:  # it is the user's own code, so it can raise anything
            reason = failure(error)
            continue
        if kernel != Traced(function, shared, np.int64(0)):
            raise JaxendoError(
                "draw gives different results for the same key, as when it calls numpy.random. JAX would keep "
                "those numbers for every draw. Take all randomness from jax.random and the key, or write draw(rng) "
                "and pass random='numpy'."
            )
        if reuses_a_key(kernel):
            warn(
                "draw takes random numbers twice from one key, so those numbers are not independent, and a "
                "regressor made from them is endogenous. Give each call a key of its own, as in "
                "first, second = jax.random.split(key)."
            )
        return Sampler(cell, kernel, shared, next(iter(kernel.shapes.values())).shape[0], settings.current())
    raise JaxendoError(
        f"JAX cannot trace draw{where(cell)}. {reason}. Write it with jax.numpy and jax.random, not NumPy, SciPy "
        f"or pandas; use jnp.where for an `if` or a mask on drawn values; and return a dict such as {_USAGE}. "
        "Or keep NumPy: write draw(rng), and pass random='numpy'."
    )


def _columns(draw: Callable[..., Any], cell: Cell, shared: tuple[Scalar, Cell], i: Scalar) -> Mapping[str, Array]:
    seed, numbers = shared
    # The key leaves out the cell, so cells share their random numbers and differ only by design.
    columns = draw(jax.random.fold_in(jax.random.key(seed, impl="threefry2x32"), i), **{**cell, **numbers})
    if not isinstance(columns, Mapping) or not columns or not all(isinstance(name, str) for name in columns):
        found = f"the keys {list(columns)}" if isinstance(columns, Mapping) else type(columns).__name__
        raise JaxendoError(f"draw must return a dict of named columns, such as {_USAGE}; got {found}.")
    # JAX sorts the keys of a plain dict.
    arrays = OrderedDict((name, _numbers(name, values)) for name, values in columns.items())
    shapes = {array.shape for array in arrays.values()}
    if len(shapes) > 1 or any(len(shape) != 1 or not shape[0] for shape in shapes):
        raise JaxendoError(
            "The columns that draw returns must be vectors of one length, but their shapes are "
            f"{listed((f'{name} {array.shape}' for name, array in arrays.items()), 20)}. Use ravel() on a table, "
            "jnp.repeat on a group's value, or a name for each column of a matrix."
        )
    return arrays


def _numbers(name: str, values: Any) -> Array:
    try:
        array = jnp.asarray(values)
    except (TypeError, ValueError):
        array = None
    if array is None or not jnp.isdtype(array.dtype, ("bool", "integral", "real floating")):
        raise JaxendoError(f"The column {name!r} of draw must hold real numbers. Code labels as 0, 1, 2, ...")
    return array.astype(float) if jnp.isdtype(array.dtype, "real floating") else array


def is_numeric(column: object) -> bool:
    """Whether a drawn column holds numbers, and not labels."""
    return isinstance(column, np.ndarray) and column.dtype.kind in "biuf"


def check_signature(draw: Any, cell: Cell, first: str) -> None:
    """`first` names the source of randomness."""
    try:
        inspect.signature(draw).bind(None, **cell)
    except (TypeError, ValueError) as error:
        raise JaxendoError(
            f"draw must be a function that can be called as draw({', '.join([first, *cell])}), with its {first} "
            f"and the names in grid: {error}."
        ) from None
