"""Which rows each replicate holds, as counts. Replicate i depends on the seed and i alone."""

from typing import NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Float, Int

from jaxendo.core import random
from jaxendo.core.arrays import Array, Scalar, bucket, namespace


class Bootstrap(NamedTuple):
    """Draw `units` rows, clusters or periods with replacement."""

    seed: Scalar
    units: Scalar
    real: Float[Array, " slots"]
    """One for each unit, then zeros up to a standard size."""
    unit_of_row: Int[Array, " n"] | None
    """None when rows are the units. Filler rows point at a slot that is never drawn."""
    block: Scalar | None = None
    """If the units are periods, how many in a row are drawn together; the last is followed by the first."""

    def key(self, i: Scalar) -> Scalar:
        """The key that replicate i's estimator gets."""
        return random.split(random.split(self.seed, 1), i)

    def counts(self, i: Scalar) -> Float[Array, " n"]:
        """How often each row is in replicate i."""
        drawn = random.integers(random.split(random.split(self.seed, 2), i), len(self.real), self.units)
        if self.block is not None:
            place = namespace(drawn, self.block).arange(len(self.real))
            drawn = (drawn[place // self.block] + place % self.block) % self.units
        times = random.times_drawn(drawn, self.real)
        return times if self.unit_of_row is None else times[self.unit_of_row]


class Jackknife(NamedTuple):
    """Leave out one row, cluster or block at a time."""

    seed: Scalar
    unit_of_row: Int[Array, " n"]
    """Negative on filler rows."""

    def key(self, i: Scalar) -> Scalar:
        """The whole sample's own key, so that only the rows differ."""
        return random.split(self.seed, 0)

    def counts(self, i: Scalar) -> Float[Array, " n"]:
        """Ones, but for unit i."""
        return namespace(self.unit_of_row, i).where((self.unit_of_row >= 0) & (self.unit_of_row != i), 1.0, 0.0)


Plan: TypeAlias = Bootstrap | Jackknife


def bootstrap_plan(
    seed: int, rows: int, cluster: Int[np.ndarray, " n"] | None, padded: int, block: int | None = None
) -> Bootstrap:
    """Resample rows, or clusters coded from zero, of a sample padded to `padded` rows."""
    if cluster is None:
        return Bootstrap(np.uint64(seed), np.int64(rows), (np.arange(padded) < rows) * 1.0, None)
    units = int(cluster.max()) + 1
    codes = np.pad(cluster, (0, padded - rows), constant_values=units).astype(np.int32)
    return Bootstrap(
        np.uint64(seed),
        np.int64(units),
        (np.arange(bucket(units + 1)) < units) * 1.0,
        codes,
        None if block is None else np.int64(block),
    )


def jackknife_plan(seed: int, unit_of_row: Int[np.ndarray, " n"], padded: int) -> Jackknife:
    """Leave out each unit, coded from zero, of a sample padded to `padded` rows."""
    codes = np.pad(unit_of_row, (0, padded - len(unit_of_row)), constant_values=-1)
    return Jackknife(np.uint64(seed), codes.astype(np.int32))
