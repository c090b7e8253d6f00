"""A sample's replicates in compiled chunks over every core or device, checked as they arrive."""

from contextlib import closing
from functools import cache
from typing import Any

import jax
import numpy as np

from jaxendo.core.arrays import in_blocks
from jaxendo.core.contract import Estimate, Estimator, Status
from jaxendo.engine import chunks
from jaxendo.engine.audit import Comparison, Numbers, audited, nudged
from jaxendo.engine.devices import Choice, Devices, choose_devices, described, room, workers_for
from jaxendo.engine.plans import Plan
from jaxendo.engine.progress import progress_bar
from jaxendo.engine.replicate import Replicate, for_plan, for_wide_batches
from jaxendo.engine.single import Sample, compiled, prepare_padded
from jaxendo.engine.sizes import Cost, Sizes, shared_out, sizes_for, widened
from jaxendo.engine.workers import on_threads


def compiled_replicates(
    estimator: Estimator,
    sample: Sample,
    shared: tuple[Any, Any, Plan],
    count: int,
    choice: Choice,
    progress: bool | None,
) -> Estimate:
    """The first `count` replicates, stacked. `shared` is what `Replicate` takes, made from this sample."""
    (data, start, plan), devices = shared, choose_devices(choice)
    label, each = type(plan).__name__.lower(), -(-count // len(devices))
    kernel, quick, sizes = _arranged(estimator, Cost.of(estimator, sample.values()), data, plan, each, devices)
    placed = chunks.place((quick, start, plan), devices)
    del quick  # The devices have their own copy.

    def run(lanes: range) -> Estimate:
        numbers = chunks.lane_numbers(lanes, sizes.chunk, devices)
        return chunks.run_chunk(kernel, placed, numbers, len(lanes), devices, sizes)

    @cache
    def prepared(nudge: int) -> Any:
        return estimator.shared(prepare_padded(estimator, nudged(sample, nudge))[0]) if nudge else data

    def alone(i: int, nudge: int) -> Numbers:
        arguments = (prepared(nudge), start, plan), np.int64(i)
        if estimator.needs_jax:
            return _numbers(compiled(Replicate.__call__, Replicate(estimator), *arguments))
        with jax.enable_x64(True):
            return _numbers(Replicate(estimator)(*arguments))

    def check(lanes: range, found: Estimate, turn: int) -> None:
        comparison = Comparison(lanes, _numbers(found), alone, not estimator.closed_form)
        # The whole sample's fit is compiled already, so if it confirms the lane nothing more need be.
        if not estimator.needs_jax or comparison.differs(-1, _fitted(estimator, data, plan, lanes[-1])).any():
            comparison.require(turn, f"{label} replicate", described(devices))

    workers = workers_for(devices)
    tasks = in_blocks(range(count), shared_out(sizes, each, workers) * len(devices))
    with progress_bar(count, label, progress) as advance, closing(on_threads(run, tasks, workers)) as finished:
        done = sorted(audited(finished, check, len, advance), key=lambda chunk: chunk[0].start)
    return jax.tree.map(lambda *leaves: np.concatenate(leaves), *(found for _, found in done))


def _arranged(
    estimator: Estimator, cost: Cost, data: Any, plan: Plan, count: int, devices: Devices
) -> tuple[Replicate, Any, Sizes]:
    """The quickest form of the prepared data, with the kernel and the sizes that suit it."""
    platform = devices[0].platform
    sizes = sizes_for(cost, count, platform, room(devices))
    data = for_plan(data, sizes.batch, plan, platform)
    if platform == "cpu" and cost.may_widen and (wide := for_wide_batches(data)) is not None:
        return Replicate(estimator, draws_apart=True), wide, widened(sizes, cost)
    return Replicate(estimator), data, sizes


def _fitted(estimator: Estimator, data: Any, plan: Plan, i: int) -> Numbers:
    """Replicate i by a full fit, from no start."""
    counts, key = plan.counts(np.int64(i)), plan.key(np.int64(i))
    estimate = compiled(type(estimator).infer, estimator, data, counts, key).estimate
    return np.where(estimate.status == Status.OK, _numbers(estimate), np.nan)


def _numbers(estimate: Estimate) -> np.ndarray:
    return np.concatenate([estimate.params, estimate.aux], axis=-1)
