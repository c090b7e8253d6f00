"""The first step: the controls that a linear estimator would build from the same columns."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, runtime_checkable

from jaxtyping import Float

from jaxendo.core.absorb import Factors, absorbed_arrays
from jaxendo.core.arrays import Array, Scalar, side_by_side
from jaxendo.core.basis import Basis, cross_products, factor, gram, orthonormalise
from jaxendo.core.contract import Estimator
from jaxendo.core.iv.base import Layout
from jaxendo.core.triangular import inverse


class Built(NamedTuple):
    """One lane's controls."""

    columns: Float[Array, "n m"]
    project: Callable[[Array], Array] | None = None
    """If they are least-squares residuals, the fitted values of any other columns in that regression."""


@runtime_checkable
class Controls(Protocol):
    """A way to build controls, as a frozen dataclass of options."""

    @property
    def linear(self) -> Estimator:
        """The linear estimator whose tests of the first step carry over."""

    @property
    def names(self) -> tuple[str, ...]:
        """Of the controls."""

    def prepare(self, counts: Float[Array, " n"], arrays: dict[str, Array]) -> Any:
        """What all replicates share, from the arrays of `linear`."""

    def start(self, data: Any, counts: Float[Array, " n"], key: Scalar) -> Any:
        """What the whole sample settles for every replicate, such as the key of its random numbers."""

    def build(self, data: Any, counts: Float[Array, " n"], mass: Float[Array, " n"], start: Any) -> Built:
        """The controls under these counts. `mass` is the counts times any precision weights."""


class _Stage(NamedTuple):
    basis: Basis
    """Of the instruments, and then the endogenous regressors."""
    absorbed: dict[str, Array]


@dataclass(frozen=True)
class FirstStageResiduals:
    """What least squares on all instruments, and on any absorbed factors, leaves of the endogenous regressors."""

    linear: Estimator
    names: tuple[str, ...]
    layout: Layout
    factors: Factors | None

    def prepare(self, counts: Float[Array, " n"], arrays: dict[str, Array]) -> _Stage:
        exogenous, endogenous = self.layout.split(arrays["x"])
        columns, mass = side_by_side(*exogenous, arrays["z"], *endogenous), counts * arrays.get("weights", 1.0)
        columns = columns if self.factors is None else self.factors.dummies(arrays, mass).sweep(columns)
        return _Stage(orthonormalise(columns, mass), absorbed_arrays(arrays))

    def start(self, data: _Stage, counts: Float[Array, " n"], key: Scalar) -> None:
        return None

    def build(self, data: _Stage, counts: Float[Array, " n"], mass: Float[Array, " n"], start: None) -> Built:
        basis, m = data.basis, len(self.layout.endogenous)
        dummies = self.factors.dummies(data.absorbed, mass) if self.factors else None
        values = basis.values if dummies is None else dummies.sweep(basis.values)
        inner = factor(basis, gram(basis, mass) if dummies is None else cross_products(values, mass))
        back = inverse(inner)

        def project(columns: Array) -> Array:
            instruments = values @ back[:, :-m]
            fitted = instruments @ ((instruments * mass[:, None]).T @ columns)
            return fitted if dummies is None else fitted + columns - dummies.sweep(columns)

        return Built(values @ (back[:, -m:] @ (inner @ basis.root)[-m:, -m:]), project)
