"""An estimator over the replicates of one sample."""

from collections.abc import Sequence
from contextlib import closing, suppress
from typing import Any

import numpy as np

from jaxendo.core.arrays import bucket, in_blocks
from jaxendo.core.contract import Estimate, Estimator
from jaxendo.engine import machine
from jaxendo.engine.early import stays_on_numpy
from jaxendo.engine.plans import Plan
from jaxendo.engine.progress import progress_bar
from jaxendo.engine.replicate import Replicate
from jaxendo.engine.single import Fit, Sample, prepare_padded, rows_in
from jaxendo.engine.sizes import THREADED_ROWS, Cost
from jaxendo.engine.workers import on_plain_threads

# NumPy takes this many counts at a time.
_STACKED, _MOST_LANES = 2**19, 128
# Lanes that share work come so many at a time, up to so many counts.
_SHARING_LANES, _MOST_STACKED = 16, 2**24


def resample(
    estimator: Estimator,
    sample: Sample,
    start: Any,
    plan: Plan,
    count: int,
    *,
    fit: Fit | None = None,
    devices: int | Sequence[Any] | None = None,
    progress: bool | None = None,
) -> Estimate:
    """The first `count` replicates of a plan made for the padded sample, stacked.

    `fit` is this estimator's own on this sample. Its prepared data serve again if they have the padded size.
    """
    ready = fit is not None and len(fit.counts) == bucket(rows_in(sample))
    data = estimator.shared(fit.data if fit and ready else prepare_padded(estimator, sample)[0])
    cost = Cost.of(estimator, sample.values())
    if devices is None and (estimator.prefers_numpy(cost.rows) or stays_on_numpy(estimator, sample, plan, count)):
        # NumPy raises on some matrices for which JAX returns NaN, which the lane reports as its status.
        with suppress(np.linalg.LinAlgError):
            return _on_numpy(Replicate(estimator), (data, start, plan), count, cost, progress)
    from jaxendo.engine.compiled_replicates import compiled_replicates

    return compiled_replicates(estimator, sample, (data, start, plan), count, devices, progress)


def _on_numpy(
    kernel: Replicate, shared: tuple[Any, Any, Plan], count: int, cost: Cost, progress: bool | None
) -> Estimate:
    def run(lanes: range) -> Estimate:
        with np.errstate(all="ignore"):
            return kernel.on_numpy(shared, np.array(lanes))

    workers = min(machine.cores(), machine.memory() // (4 * cost.bytes) + 1) if cost.rows >= THREADED_ROWS else 1
    least = min(_SHARING_LANES, _MOST_STACKED // cost.rows) if kernel.estimator.stacks else 1
    size = min(max(_STACKED // cost.rows, least, 1), _MOST_LANES, -(-count // workers))
    tasks, label, found = in_blocks(range(count), size), type(shared[2]).__name__.lower(), {}
    finished = on_plain_threads(run, tasks, workers) if workers > 1 else ((lanes, run(lanes)) for lanes in tasks)
    with progress_bar(count, label, progress) as advance, closing(finished):
        for lanes, estimate in finished:
            found[lanes] = estimate
            advance(len(lanes))
    return Estimate(*map(np.concatenate, zip(*map(found.get, tasks), strict=True)))
