"""Tasks on threads or on any executor, in a way that Ctrl-C can always stop."""

import threading
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import FIRST_COMPLETED, CancelledError, Executor, Future, ThreadPoolExecutor, wait
from contextlib import closing, nullcontext
from contextvars import ContextVar
from itertools import islice
from typing import TypeVar

from jaxendo.engine import blas

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")

_abandoned: ContextVar[threading.Event | None] = ContextVar("jaxendo_abandoned", default=None)


def as_finished(
    work: Callable[[Task], Outcome], tasks: Iterable[Task], executor: Executor, ahead: int
) -> Generator[tuple[Task, Outcome]]:
    """Each task with its outcome as it finishes. At most `ahead` wait at once, and closing cancels them."""
    waiting, pending = iter(tasks), dict[Future[Outcome], Task]()
    try:
        while True:
            for task in islice(waiting, ahead - len(pending)):
                pending[executor.submit(work, task)] = task
            if not pending:
                return
            # The time limit lets Ctrl-C through on platforms where a bare wait cannot be interrupted.
            for future in wait(pending, timeout=0.5, return_when=FIRST_COMPLETED).done:
                yield pending.pop(future), future.result()
    finally:
        for future in pending:
            future.cancel()


def on_threads(
    work: Callable[[Task], Outcome], tasks: Iterable[Task], workers: int
) -> Generator[tuple[Task, Outcome]]:
    """`on_plain_threads`, under the caller's JAX settings."""
    from jaxendo.engine import settings

    given = settings.current()

    def as_the_caller(task: Task) -> Outcome:
        with settings.applied(given):
            return work(task)

    return on_plain_threads(as_the_caller, tasks, workers)


def on_plain_threads(
    work: Callable[[Task], Outcome], tasks: Iterable[Task], workers: int
) -> Generator[tuple[Task, Outcome]]:
    """`as_finished` on threads.

    Nothing can interrupt XLA, so closing does not wait: each thread ends by itself at its next `stop_if_abandoned`.
    """
    abandoned = threading.Event()
    pool = ThreadPoolExecutor(workers, "jaxendo", _abandoned.set, (abandoned,))
    try:
        with blas.one_thread() if workers > 1 else nullcontext():
            yield from as_finished(work, tasks, pool, 2 * workers)
    finally:
        abandoned.set()
        pool.shutdown(wait=False)


def interruptibly(work: Callable[[], Outcome]) -> Outcome:
    """`work()`, on another thread if this is the one that hears Ctrl-C."""
    if threading.current_thread() is not threading.main_thread():
        return work()
    with closing(on_threads(lambda _: work(), [None], 1)) as finished:
        return next(finished)[1]


def stop_if_abandoned() -> None:
    """End a task of `on_threads` for which nobody waits any longer."""
    if (abandoned := _abandoned.get()) is not None and abandoned.is_set():
        raise CancelledError


def while_wanted(tasks: Iterable[Task]) -> Generator[Task]:
    """Each of these, after `stop_if_abandoned`."""
    for task in tasks:
        stop_if_abandoned()
        yield task
