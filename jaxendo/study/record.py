"""The results of one cell, filled in as chunks arrive."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from jaxtyping import Bool

from jaxendo.core.arrays import in_blocks
from jaxendo.study.grid import Cell, matching
from jaxendo.study.jobs import Outcomes
from jaxendo.study.plan import Parameter


@dataclass(frozen=True)
class Record:
    """Each estimator's arrays over all the draws of a cell, with their names and true values."""

    cell: Cell
    parameters: Mapping[str, tuple[Parameter, ...]]
    truth: Mapping[str, float]
    done: Bool[np.ndarray, " draws"]
    outcomes: Outcomes = field(default_factory=dict)

    @property
    def plain(self) -> dict[str, Any]:
        """As plain data, for a pickle."""
        names = {label: [tuple(one) for one in own] for label, own in self.parameters.items()}
        return {"cell": dict(self.cell), "parameters": names, "truth": dict(self.truth), "outcomes": self.outcomes}

    @classmethod
    def of_plain(cls, plain: Mapping[str, Any]) -> "Record":
        """The inverse of `plain`."""
        names = {label: tuple(Parameter(*one) for one in own) for label, own in plain["parameters"].items()}
        draws = len(next(iter(plain["outcomes"].values()))["status"])
        return cls(plain["cell"], names, plain["truth"], np.ones(draws, bool), plain["outcomes"])

    def only(self, kept: Mapping[str, Bool[np.ndarray, " draws"]]) -> "Record":
        """With some of each estimator's draws."""
        outcomes = {k: {name: v[kept[k]] for name, v in arrays.items()} for k, arrays in self.outcomes.items()}
        return replace(self, outcomes=outcomes)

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
        return [chunk for first, stop in edges.tolist() for chunk in in_blocks(range(first, stop), size)]


def within(records: Sequence[Record], cell: Cell | None) -> list[Record]:
    """Those of the cells that have these values."""
    return [records[at] for at in matching([record.cell for record in records], cell or {})]
