"""A study's chunks as tasks for this machine's threads or for an executor, checked as they come back."""

from collections.abc import Callable, Generator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import closing, suppress
from typing import Any, NamedTuple

import cloudpickle

from jaxendo.engine.audit import audited
from jaxendo.engine.devices import Choice, choose_devices, described, workers_for
from jaxendo.engine.sizes import THREADED_ROWS
from jaxendo.engine.workers import as_finished, on_threads
from jaxendo.errors import JaxendoError
from jaxendo.study.jobs import WITNESS, Job, Outcomes
from jaxendo.study.record import Record

# How many tasks wait in an executor: enough to keep a large cluster busy, unless together they weigh too much.
_MOST_AHEAD, _LEAST_AHEAD, _MOST_BYTES = 1024, 2, 2**28
# A task carries whatever data the draw function holds. It takes a chunk more for each so many bytes.
_BYTES_PER_CHUNK = 2**18


class Task(NamedTuple):
    """Some draws of the cell at `place` in the grid."""

    place: int
    job: Job
    draws: range


class Done(NamedTuple):
    """What comes back from a worker."""

    outcomes: Outcomes
    device: str


def check_workers(executor: Any, devices: Choice) -> None:
    """Refuse, before any work, an executor or devices that cannot do it."""
    if executor is None:
        choose_devices(devices)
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


class Dispatch:
    """Who runs the jobs of one study."""

    def __init__(self, jobs: Sequence[Job], executor: Executor | None) -> None:
        self._jobs, self._executor = jobs, executor
        self._bytes = 1
        if executor is not None and not isinstance(executor, ThreadPoolExecutor):
            # An executor that needs to pickle what cannot be will say so itself.
            with suppress(JaxendoError):
                self._bytes = max(len(cloudpickle.dumps(job)) for job in jobs)
        self._ahead = min(max(_MOST_BYTES // self._bytes, _LEAST_AHEAD), _MOST_AHEAD)

    def tasks(self, records: Sequence[Record]) -> list[Task]:
        """The draws that these records lack."""
        return [
            Task(at, job, draws)
            for at, (job, size) in enumerate(zip(self._jobs, self._task_sizes(), strict=True))
            for draws in records[at].remaining(size)
        ]

    def run(self, tasks: Sequence[Task], advance: Callable[[int], object]) -> Generator[tuple[Task, Outcomes]]:
        """Each task with its outcomes, once they have passed the check."""
        if self._executor is None:
            running = on_threads(_run, tasks, self._threads)
        else:
            running = as_finished(_run, tasks, self._executor, self._ahead)
        searches = any(plan.cost.searches for job in self._jobs for plan in job.plans.values())
        with closing(running):
            checked = audited(running, _check, lambda t: len(t.draws), advance, lambda t: t.job.kind, searches)
            for task, done in checked:
                for arrays in done.outcomes.values():
                    del arrays[WITNESS]
                yield task, done.outcomes

    @property
    def _threads(self) -> int:
        if not any(job.compiles or job.sampler.rows >= THREADED_ROWS for job in self._jobs):
            return 1
        return workers_for(choose_devices(self._jobs[0].devices))

    def _task_sizes(self) -> list[int]:
        """Asked of the workers, which may have accelerators that this machine lacks."""
        if self._executor is None:
            return [job.size(-(-self._threads // len(self._jobs))) for job in self._jobs]
        asked = as_finished(_size, enumerate(self._jobs), self._executor, self._ahead)
        sizes = [size for _, size in sorted((at, size) for (at, _), size in asked)]
        chunks = sum(job.count // size for job, size in zip(self._jobs, sizes, strict=True))
        return [size * max(min(self._bytes // _BYTES_PER_CHUNK, chunks // self._ahead), 1) for size in sizes]


def _size(numbered: tuple[int, Job]) -> int:
    return numbered[1].size()


def _run(task: Task) -> Done:
    return Done(task.job.run(task.draws), described(choose_devices(task.job.devices)))


def _check(task: Task, done: Done, turn: int) -> None:
    task.job.check(task.draws, done.outcomes, turn, done.device)
