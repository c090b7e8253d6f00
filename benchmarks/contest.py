"""What a job returns: our side of the work, and how its peers do the same."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

# Seconds for one unit of work, and the answers, which are compared with the first of ours.
Timing: TypeAlias = tuple[float, Sequence[float]]
Refit: TypeAlias = Callable[..., float]


@dataclass(frozen=True)
class Contest:
    ours: Callable[[], Sequence[float]]
    units: int
    """How many fits, replicates or draws one call of `ours` does."""
    peers: dict[str, Callable[[], Timing | None]]
    tolerance: float = 1e-6
    slow_to_warm: bool = False
    """Whether the second call of `ours` may still compile."""


def timed(work: Callable[[], Sequence[float]], units: int = 1, warm_up: bool = True) -> Timing:
    """The best of three, or of as many as begin within ten seconds."""
    if warm_up:
        work()
    times = list[float]()
    while len(times) < 3 and sum(times) < 10:
        start = time.perf_counter()
        answer = work()
        times.append(time.perf_counter() - start)
    return min(times) / units, answer


def bootstrap(
    fit: Any,
    term: str,
    replicates: int,
    name: str,
    refit: Refit,
    arrays: Callable[[], Sequence[np.ndarray]],
    check: Refit | None = None,
) -> Contest:
    """Our bootstrap, resampling included, against a loop that is handed the same resamples' row numbers.

    `refit` gets those rows of the `arrays`, which are made only after our peak memory is read. `check` gives the
    answers to compare, if the loop that is timed cuts a corner.
    """
    booted = fit

    def ours() -> list[float]:
        nonlocal booted
        booted = fit.bootstrap(replicates, progress=False)
        return booted.draws[term].tolist()

    def loop() -> Timing:
        whole, count = arrays(), int(np.clip(50_000 // fit.nobs, 1, 20))
        resamples = [np.repeat(np.arange(fit.nobs), booted.replicate_counts(i)) for i in range(count)]

        def run(function: Refit) -> list[float]:
            return [function(*(array[rows] for array in whole)) for rows in resamples]

        # NumPy alone has nothing to load or compile.
        seconds, answers = timed(partial(run, refit), count, warm_up=name != "NumPy loop")
        return seconds, answers if check is None else run(check)

    return Contest(ours, replicates, {name: loop})


def arrays_of(data: pd.DataFrame, outcome: str, *matrices: list[str]) -> list[np.ndarray]:
    """The outcome, and each list of columns after a constant."""
    stacked = [np.column_stack([np.ones(len(data)), data[names].to_numpy(float)]) for names in matrices]
    return [data[outcome].to_numpy(), *map(np.ascontiguousarray, stacked)]
