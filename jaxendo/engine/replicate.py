"""One replicate of an estimator, as a bootstrap, a jackknife and a study's nested bootstrap all run it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from jaxtyping import Int

from jaxendo.core.arrays import Scalar, each, few_at_a_time, namespace
from jaxendo.core.basis import Basis
from jaxendo.core.contract import Estimate, Estimator, Status
from jaxendo.core.products import for_replicates, with_blocks, with_products, with_values
from jaxendo.engine.plans import Plan


@dataclass(frozen=True)
class Replicate:
    """The kernel of one replicate. A lane that failed is NaN throughout."""

    estimator: Estimator
    draws_apart: bool = False
    """Whether a batch draws its counts a lane at a time, as one that outgrows the cache should."""

    def __call__(self, shared: tuple[Any, Any, Plan], i: Scalar) -> Estimate:
        data, start, plan = shared
        data = data if namespace(i) is np else _each_basis(with_values, data)
        counts = few_at_a_time(type(plan).counts, 1, plan, i) if self.draws_apart else plan.counts(i)
        return _unless_failed(self.estimator.estimate(data, counts, plan.key(i), start))

    def on_numpy(self, shared: tuple[Any, Any, Plan], lanes: Int[np.ndarray, " lanes"]) -> Estimate:
        """These replicates, stacked."""
        data, start, plan = shared
        if self.estimator.stacks:
            return _unless_failed(self.estimator.estimates(data, each(plan.counts, lanes), start))
        return each(partial(self, shared), lanes)


def _unless_failed(estimate: Estimate) -> Estimate:
    params, aux, status = estimate
    xp = namespace(*estimate)
    known = partial(xp.where, xp.asarray(status == Status.OK)[..., None])
    return Estimate(known(params, np.nan), known(aux, np.nan), status)


def for_lanes(data: Any, width: int) -> Any:
    """Prepared data, traced or not, as `width` replicates at once should read it."""
    return _each_basis(partial(with_products, width=width), data)


def for_plan(data: Any, width: int, plan: Plan, platform: str) -> Any:
    """`for_lanes` of data in hand, with what can be gained from its dummies and from the plan's clusters."""
    # Scattered additions are quick only on a CPU.
    change = partial(for_replicates, width=width, units=plan.unit_of_row, scatter=platform == "cpu")
    return _each_basis(change, data)


def for_wide_batches(data: Any) -> Any:
    """What `for_plan` gave, with its products made in blocks; None if no basis would gain by a wide batch."""
    import jax

    found = _each_basis(with_blocks, data)
    return found if len(jax.tree.leaves(found)) > len(jax.tree.leaves(data)) else None


def _each_basis(change: Callable[[Basis], Basis], data: Any) -> Any:
    import jax

    def is_basis(node: Any) -> bool:
        return isinstance(node, Basis)

    return jax.tree.map(lambda node: change(node) if is_basis(node) else node, data, is_leaf=is_basis)
