"""The work of one cell, in chunks that any thread, process or machine can run."""

from collections.abc import Generator, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from jaxendo.core.arrays import bucket
from jaxendo.engine import chunks
from jaxendo.errors import JaxendoError
from jaxendo.results.hypotheses import p_value
from jaxendo.study.draws import Sampler
from jaxendo.study.estimators import Recipe
from jaxendo.study.grid import where
from jaxendo.study.lanes import Lane
from jaxendo.study.pilot import changing
from jaxendo.study.plan import Plan, make_plan

# For each estimator's label, arrays by name with a row for each draw.
Outcomes: TypeAlias = dict[str, dict[str, np.ndarray]]

# How many chunks wait in an executor: enough to keep a large cluster busy.
_AHEAD = 1024


@dataclass(frozen=True)
class Job:
    """One cell's draws and estimators."""

    sampler: Sampler
    plans: Mapping[str, Plan]
    devices: int | Sequence[Any] | None
    """As the user gave them: each worker finds its own."""

    def size(self) -> int:
        """How many draws make a chunk on this machine."""
        devices, n_boot = (
            chunks.choose_devices(self.devices),
            max(plan.kernel.n_boot for plan in self.plans.values()),
        )
        return len(devices) * chunks.lanes_per_device(
            bucket(self.sampler.rows) * max(n_boot, 1), devices[0].platform
        )

    def run(self, draws: range) -> Outcomes:
        """Draw and fit one chunk. The samples never leave the device."""
        devices, size = chunks.choose_devices(self.devices), max(self.size(), len(draws))
        size += -size % len(devices)
        shared = chunks.place(self.sampler.shared, devices)
        rows, platform, numbers = bucket(self.sampler.rows), devices[0].platform, chunks.lane_numbers(draws, size)
        columns = chunks.launch(self.sampler.kernel, shared, devices, chunks.lanes_at_once(rows, platform), numbers)
        outcomes = {}
        for label, plan in self.plans.items():
            room = chunks.lanes_at_once(rows, platform, plan.kernel.estimator.regroups)
            # With a nested bootstrap, a batch gives up draws for replicates.
            kernel = replace(plan.kernel, batch=max(min(room, plan.kernel.n_boot), 1))
            width, read = (
                1 << (room // kernel.batch).bit_length() - 1,
                {name: columns[name] for name in plan.columns},
            )
            queued = chunks.launch(kernel, chunks.place(plan.shared, devices), devices, width, read)
            outcomes[label] = _arrays(chunks.collect(queued, len(draws)))
        return outcomes


class Task(NamedTuple):
    """Some draws of the cell at `place` in the grid."""

    place: int
    job: Job
    draws: range


def make_job(sampler: Sampler, recipes: Mapping[str, Recipe], devices: Any) -> Job:
    """Plan every estimator on the same pilot draws."""
    draws, plans = cache(sampler), {}
    for label, recipe in recipes.items():
        try:
            plans[label] = make_plan(label, recipe, draws)
        except JaxendoError as error:
            raise JaxendoError(f"{label} cannot be fitted to the draws{where(sampler.cell)}. {error}") from None
    return Job(sampler, plans, devices)


def check_workers(executor: Any, devices: Any) -> None:
    """Refuse, before any work, an executor or devices that cannot do it."""
    if executor is None:
        chunks.choose_devices(devices)
    elif not callable(getattr(executor, "submit", None)) or hasattr(executor, "get_executor"):
        raise JaxendoError(
            "executor must be a concurrent.futures executor, such as Dask's client.get_executor(); got "
            f"{type(executor).__name__}."
        )
    elif (context := getattr(executor, "_mp_context", None)) and context.get_start_method() == "fork":
        raise JaxendoError(
            "This executor forks, which can deadlock JAX. Make it with "
            "ProcessPoolExecutor(mp_context=multiprocessing.get_context('spawn'))."
        )
    elif not isinstance(devices, int | None):
        raise JaxendoError("With an executor, devices must be a number: how many of its own each worker uses.")


def chunk_sizes(jobs: Sequence[Job], executor: Executor | None) -> list[int]:
    """Asked of the workers, which may have accelerators that this machine lacks."""
    if executor is None:
        return [job.size() for job in jobs]
    return [asked.result() for asked in [executor.submit(Job.size, job) for job in jobs]]


def run_tasks(tasks: Iterable[Task], executor: Executor | None, devices: Any) -> Generator[tuple[Task, Outcomes]]:
    """Each task with its outcomes, as it finishes."""
    if executor is None:
        return chunks.on_threads(_run, tasks, chunks.choose_devices(devices))
    return chunks.as_finished(_run, tasks, executor, _AHEAD)


def _run(task: Task) -> Outcomes:
    return task.job.run(task.draws)


def _arrays(lanes: Lane) -> dict[str, np.ndarray]:
    if changed := {name for name, flags in lanes.changed.items() if flags.any()}:
        raise changing(changed)
    arrays = {"estimate": lanes.estimate, "std_error": lanes.std_error, "df": lanes.df, "status": lanes.status}
    if lanes.percentiles is not None:
        arrays["percentiles"] = lanes.percentiles
    for name, test in lanes.tests.items():
        arrays[f"test/{name}"] = np.column_stack([test.stat, p_value(test)])
    return arrays
