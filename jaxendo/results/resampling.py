"""What a bootstrap draws whole: rows, clusters, groups, or blocks of periods."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Int

from jaxendo.core.arrays import bucket
from jaxendo.design.checks import whole_number
from jaxendo.design.options import Columns
from jaxendo.design.problem import Problem
from jaxendo.design.rows import FEW_CLUSTERS, Grouping, Rows, cluster_ways, clusters_of
from jaxendo.engine.plans import Bootstrap, bootstrap_plan
from jaxendo.errors import JaxendoError, counted, listed, warn

_FEW_BLOCKS = 10


class Resampling(NamedTuple):
    """Of so many rows: each alone, or these units, which with a `block` are periods in their order."""

    rows: int
    units: Grouping | None = None
    block: int | None = None

    def plan(self, seed: int) -> Bootstrap:
        codes = None if self.units is None else self.units.codes
        return bootstrap_plan(seed, self.rows, codes, bucket(self.rows), self.block)

    @property
    def independent(self) -> Int[np.ndarray, "n 1"] | None:
        """Each row's unit, or its block of periods; None for single rows."""
        return None if self.units is None else (self.units.codes // (self.block or 1))[:, None]

    @property
    def described(self) -> str:
        units = "rows" if self.units is None else f"{self.units.name} ({len(self.units.levels):,})"
        return units if self.block is None else f"blocks of {counted(self.block, 'period')} of {units}"


def choose_resampling(problem: Problem, cluster: Columns | None = None, block: int | None = None) -> Resampling:
    """`cluster` or `block`; else the fit's clusters, its groups, blocks of its periods, or single rows."""
    rows = problem.rows
    if block is not None:
        if cluster is not None or rows.periods is None or problem.group is not None:
            raise JaxendoError(
                "block resamples runs of periods, so it needs a fit with time=, and does not go with cluster= or "
                "with an estimator that keeps its groups whole."
            )
        return _blocks(rows, whole_number("block", block, 1))
    ways = [clusters_of(rows, way) for way in cluster_ways(cluster, rows.frame)] or list(rows.clusters)
    if len(ways) > 1:
        raise JaxendoError(
            f"A bootstrap resamples one kind of cluster, but there are two ({listed(w.name for w in ways)}). "
            "Choose one with cluster=."
        )
    if ways and problem.group is not None and not ways[0].contains(problem.group):
        raise JaxendoError(
            f"The clusters {ways[0].name!r} split the groups {problem.group.name!r}, which a bootstrap must "
            "keep whole. Cluster by the groups or by something that contains them."
        )
    if ways or problem.group is not None or rows.periods is None:
        return Resampling(len(rows), ways[0] if ways else problem.group)
    # Groups that share the shocks of a period are not independent, and a few long ones are too few to resample.
    if rows.periods.group is not None and not problem.shared_shocks:
        groups, count = (len(np.unique(codes)) for codes in reversed(rows.time or ()))
        if groups >= min(FEW_CLUSTERS, max(count / _block_length(count), 2)):
            return Resampling(len(rows), clusters_of(rows, rows.periods.group))
    return _blocks(rows, None)


def _block_length(periods: int) -> int:
    """Of the order of the cube root, which is best for a variance (Hall, Horowitz and Jing 1995)."""
    return max(min(math.ceil(1.5 * periods ** (1 / 3)), periods // 4), 1)


def _blocks(rows: Rows, block: int | None) -> Resampling:
    """The circular block bootstrap (Politis and Romano 1992)."""
    assert rows.periods and rows.time
    periods, codes = np.unique(rows.time[0], return_inverse=True)
    name, block = str(rows.periods.time.name), block or _block_length(len(periods))
    if 2 * block > len(periods):
        raise JaxendoError(
            f"{name!r} has {counted(len(periods), 'period')}, too few to resample in blocks of {block}. "
            "Give a shorter block, or resample clusters."
        )
    if len(periods) < _FEW_BLOCKS * block:
        warn(
            f"The {len(periods)} periods of {name!r} make fewer than {_FEW_BLOCKS} blocks of {block}, so bootstrap "
            "standard errors are often too small."
        )
    return Resampling(len(rows), Grouping(name, codes.astype(np.int32), pd.Index(periods)), block)
