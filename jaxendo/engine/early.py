"""A process's first small bootstraps, run on NumPy: they end before JAX could be imported and compile them.

This is rent-or-buy. Jobs stay on NumPy until together they have cost about what one compilation does, so a
process that goes on to many loses no more than that. The two give the same replicates, to rounding.
"""

import sys
import zlib

import numpy as np

from jaxendo.core.contract import Estimator
from jaxendo.engine.plans import Plan
from jaxendo.engine.single import Sample

# In numbers read: what Python adds to a replicate, and what importing JAX and one compilation are worth.
_OVERHEAD, _BUDGET = 30_000, 2e8

# What each job that stayed on NumPy cost. Asked for again it stays there, so the same call gives the same bits.
_costs: dict[tuple[object, ...], int] = {}


def stays_on_numpy(estimator: Estimator, sample: Sample, plan: Plan, count: int) -> bool:
    """Whether to run these replicates one by one. It depends on the calls so far, and never on a clock."""
    cost = count * (_OVERHEAD + sum(array.size for array in sample.values()))
    if not estimator.closed_form or cost > _BUDGET:
        return False
    job = estimator, type(plan), int(plan.seed), count, *(zlib.crc32(np.ravel(a).data) for a in sample.values())
    if "jax" not in sys.modules and sum(_costs.values()) + cost <= _BUDGET:
        _costs[job] = cost
    return job in _costs
