"""A small study does not wait for a compilation that is longer than its work.

This is rent-or-buy, as in `engine.early`, in two steps. An estimator runs on NumPy until its studies together have
cost about what a hasty compilation does, and then in hasty code until they have cost about what optimising does.
That depends on the calls so far and never on a clock, so a repeated call gives the same bits.
"""

import threading
from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import replace

from jaxendo.study.jobs import Job
from jaxendo.study.plan import Plan

# The small fits on NumPy that a hasty compilation is worth, and the rows of a narrow model in hasty code that
# optimising is worth.
_FITS, _ROWS = 500, 10**7
# How many fits with a closed form take as long as a search, against its longer compilation.
_SEARCH = 4
# The rows that take as long as a fit's Python does.
_OVERHEAD = 20_000

# For each program and way to run it, what each call cost.
_spent: dict[Hashable, dict[Hashable, float]] = {}
_lock = threading.Lock()


def with_early_fits(jobs: Sequence[Job], seed: int) -> list[Job]:
    """The jobs, each told which of its estimators not to compile, and which not to optimise."""
    lanes = Counter[Hashable]()
    for job in jobs:
        lanes.update({(plan.kernel, plan.cost): job.count for plan in job.plans.values()})
    call = seed, *(job.sampler.fingerprint for job in jobs)

    def rents(plan: Plan, way: str, each: float, budget: float) -> bool:
        count = lanes[plan.kernel, plan.cost]
        cost, key = count * each * (_SEARCH if plan.cost.searches else 1), (plan.kernel, plan.cost, way)
        with _lock:
            spent = _spent.get(key, {})
            if (call, count) not in spent and sum(spent.values()) + cost <= budget:
                _spent[key] = spent = spent | {(call, count): cost}
        return (call, count) in spent

    def on_numpy(plan: Plan) -> bool:
        able = not plan.kernel.estimator.needs_jax and not plan.kernel.n_boot
        always = plan.kernel.estimator.prefers_numpy(plan.cost.rows)
        return able and (always or rents(plan, "numpy", 1 + plan.cost.work / _OVERHEAD, _FITS))

    def told(job: Job) -> Job:
        plain = frozenset(label for label, plan in job.plans.items() if on_numpy(plan))
        others = {label: plan for label, plan in job.plans.items() if label not in plain}
        hasty = (
            k
            for k, plan in others.items()
            if rents(plan, "hasty", plan.cost.work * (plan.kernel.n_boot + 1), _ROWS)
        )
        return replace(job, on_numpy=plain, hasty=frozenset(hasty))

    return [told(job) for job in jobs]
