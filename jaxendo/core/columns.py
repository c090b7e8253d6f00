"""The columns for a function of the user's own, which are named `column0`, `column1` and so on."""

from collections.abc import Mapping
from typing import NamedTuple

from jaxtyping import Float, Int

from jaxendo.core.arrays import Array
from jaxendo.core.contract import Estimator


class Data(NamedTuple):
    columns: tuple[Array, ...]
    cluster: Int[Array, "n ways"] | None


class OfRows(Estimator[Data]):
    """An estimator from a JAX function of the parameters and one row's values. There is no `aux`."""

    needs_jax = True

    def prepare(
        self, counts: Float[Array, " n"], cluster: Int[Array, "n ways"] | None = None, **columns: Array
    ) -> Data:
        return Data(in_order(columns), cluster)


def in_order(columns: Mapping[str, Array]) -> tuple[Array, ...]:
    """By their numbers, since JAX sorts a dict's names as text."""
    return tuple(columns[f"column{j}"] for j in range(len(columns)))
