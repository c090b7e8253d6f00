"""An estimator whose columns depend on which rows are there, so that every replicate makes them anew."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from jaxtyping import Float

from jaxendo.core.arrays import Array, Scalar
from jaxendo.core.contract import Estimate, Estimator, Inference, Statistic


@dataclass(frozen=True)
class Rebuilt(Estimator[dict[str, Any]]):
    """`inner` on rebuilt arrays. The tests of `inner` must need nothing but its inference."""

    inner: Estimator

    def prefers_numpy(self, rows: int) -> bool:
        return self.inner.prefers_numpy(rows)

    @abstractmethod
    def rebuild(self, arrays: dict[str, Array], counts: Float[Array, " n"]) -> dict[str, Any]:
        """The arguments of `inner.prepare` under these counts."""

    def prepare(self, counts: Float[Array, " n"], **arrays: Any) -> dict[str, Any]:
        return {name: array for name, array in arrays.items() if array is not None}

    def estimate(self, data: dict[str, Any], counts: Float[Array, " n"], key: Scalar, start: Any) -> Estimate:
        return self.inner.estimate(self.inner.prepare(counts, **self.rebuild(data, counts)), counts, key, start)

    def infer(self, data: dict[str, Any], counts: Float[Array, " n"], key: Scalar) -> Inference:
        return self.inner.infer(self.inner.prepare(counts, **self.rebuild(data, counts)), counts, key)

    def tests(
        self, data: Any, counts: Float[Array, " n"], inference: Inference
    ) -> dict[str, Callable[[], Statistic]]:
        return self.inner.tests(None, counts, inference)


def innermost(estimator: Estimator) -> Estimator:
    """The estimator under any rebuilding."""
    return innermost(estimator.inner) if isinstance(estimator, Rebuilt) else estimator


def with_innermost(estimator: Estimator, inner: Estimator) -> Estimator:
    """The same rebuilding, around another estimator."""
    if not isinstance(estimator, Rebuilt):
        return inner
    return replace(estimator, inner=with_innermost(estimator.inner, inner))


def innermost_arrays(estimator: Estimator, arrays: dict[str, Any], counts: Float[Array, " n"]) -> dict[str, Any]:
    """What the estimator under any rebuilding is given."""
    if not isinstance(estimator, Rebuilt):
        return arrays
    return innermost_arrays(estimator.inner, estimator.rebuild(arrays, counts), counts)
