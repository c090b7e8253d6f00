"""An estimator over the replicates of one sample."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp

from jaxendo.core.arrays import Scalar, bucket
from jaxendo.core.basis import Basis, with_products
from jaxendo.core.contract import Estimate, Estimator, Status
from jaxendo.engine.chunks import choose_devices, lanes_at_once, lanes_per_device, map_lanes
from jaxendo.engine.plans import Bootstrap, Jackknife
from jaxendo.engine.single import Sample, prepare_padded, rows_in


@dataclass(frozen=True)
class Replicate:
    """The kernel of one replicate. A lane that failed is NaN throughout."""

    estimator: Estimator

    def __call__(self, shared: tuple[Any, Any, Bootstrap | Jackknife], i: Scalar) -> Estimate:
        data, start, plan = shared
        params, aux, status = self.estimator.estimate(data, plan.counts(i), plan.key(i), start)
        ok = status == Status.OK
        return Estimate(jnp.where(ok, params, jnp.nan), jnp.where(ok, aux, jnp.nan), status)


def shared_products(data: Any) -> Any:
    """Give every basis in the prepared data its column products, which pay once lanes share them."""

    def is_basis(node: Any) -> bool:
        return isinstance(node, Basis)

    return jax.tree.map(lambda node: with_products(node) if is_basis(node) else node, data, is_leaf=is_basis)


def resample(
    estimator: Estimator,
    sample: Sample,
    start: Any,
    plan: Bootstrap | Jackknife,
    count: int,
    *,
    devices: int | Sequence[Any] | None = None,
    progress: bool | None = None,
) -> Estimate:
    """The first `count` replicates of a plan made for the padded sample, stacked."""
    chosen = choose_devices(devices)
    data, _ = prepare_padded(estimator, sample)
    rows, platform = bucket(rows_in(sample)), chosen[0].platform
    size, width = lanes_per_device(rows, platform), lanes_at_once(rows, platform, estimator.regroups)
    data, label = estimator.shared(data), type(plan).__name__.lower()
    # Column products are several times the size of the columns, so reading them pays only for several lanes.
    shared = (shared_products(data) if width >= 4 else data), start, plan
    return map_lanes(Replicate(estimator), shared, count, size, width, chosen, label, progress)
