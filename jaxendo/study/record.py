"""The results of one cell, filled in as chunks arrive."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from jaxtyping import Bool

from jaxendo.engine.chunks import in_chunks
from jaxendo.study.draws import Sampler
from jaxendo.study.jobs import Outcomes
from jaxendo.study.plan import Parameter


@dataclass(frozen=True)
class Record:
    """Each estimator's arrays over all the draws of a cell, with their names and true values."""

    sampler: Sampler
    parameters: Mapping[str, tuple[Parameter, ...]]
    truth: Mapping[str, float]
    done: Bool[np.ndarray, " draws"]
    outcomes: Outcomes = field(default_factory=dict)

    def add(self, first: int, chunk: Outcomes) -> None:
        """Take the draws from `first` on, as far as the study goes."""
        for label, arrays in chunk.items():
            kept = self.outcomes.setdefault(label, {})
            for name, values in arrays.items():
                if name not in kept:
                    blank = np.nan if values.dtype.kind == "f" else 0
                    kept[name] = np.full((len(self.done), *values.shape[1:]), blank, values.dtype)
                place = kept[name][first : first + len(values)]
                place[...] = values[: len(place)]
                self.done[first : first + len(values)] = True

    def remaining(self, size: int) -> list[range]:
        """The draws not yet done, in chunks."""
        edges = np.flatnonzero(np.diff(~self.done, prepend=False, append=False)).reshape(-1, 2)
        return [chunk for first, stop in edges.tolist() for chunk in in_chunks(range(first, stop), size)]
