"""Any pure function of columns and row counts, as an estimator."""

from collections.abc import Callable
from dataclasses import dataclass

import jax.numpy as jnp
from jaxtyping import Float

from jaxendo.core.arrays import Array, Scalar
from jaxendo.core.columns import in_order
from jaxendo.core.contract import Estimate, Estimator, Inference, Status, status_if


@dataclass(frozen=True)
class OwnStatistic(Estimator[tuple[Array, ...]]):
    """Only a bootstrap gives standard errors."""

    function: Callable[[Array, tuple[Array, ...]], Array]
    """Of the counts and the columns. It must be hashable."""

    needs_jax = True

    def prepare(self, counts: Float[Array, " n"], **columns: Array) -> tuple[Array, ...]:
        return in_order(columns)

    def estimate(self, data: tuple[Array, ...], counts: Float[Array, " n"], key: Scalar, start: None) -> Estimate:
        values = self.function(counts, data)
        return Estimate(values, jnp.zeros(0), status_if(~jnp.isfinite(values).all(), Status.SINGULAR))

    def infer(self, data: tuple[Array, ...], counts: Float[Array, " n"], key: Scalar) -> Inference:
        estimate = self.estimate(data, counts, key, None)
        return Inference(estimate, jnp.full((len(estimate.params),) * 2, jnp.nan), jnp.inf)
