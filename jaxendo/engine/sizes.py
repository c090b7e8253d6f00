"""How many lanes make a chunk, a call and a batch. All are powers of two, so there are few shapes to compile.

A chunk is one task for a thread or a worker. It takes one call of a program or several, between which it can be
stopped, and a call runs one batch or several, each under `vmap`. An accelerator takes a whole chunk as one batch,
to be kept busy. A CPU takes batches that fit its cache, and only as many of them as there are lanes to run.
"""

from collections.abc import Iterable
from typing import NamedTuple

from jaxendo.core.arrays import Array, bucket
from jaxendo.core.contract import Estimator

# Rows times lanes, for a model of few columns.
_CPU_BATCH, _CPU_CHUNK, _ACCELERATOR_CHUNK = 2**15, 2**19, 2**24
# The same for one call, which should end within a second.
_CALL, _SEARCHING_CALL = 2**25, 2**16
_CPU_LANES, _ACCELERATOR_LANES = 512, 8192
# Beyond so many rows each call gets its memory anew from the system, which takes as long as two lanes do.
_LONG, _LONG_LANES = 2**17, 32
# A batch of searches lasts as long as its slowest, and a short job pays for the whole of one.
_SEARCHING_LANES = range(8, 33)
# Making a kernel takes as long as multiplying it by this many lanes' counts.
_PAIRWISE_LANES = 128
# Beyond so many columns, their products cost more than the passes over the rows.
_FEW_COLUMNS = 16
# Making the columns' products takes as long as multiplying them by a dozen lanes' counts. The second number of
# lanes is for very long samples, to bound their memory.
_SHARING_LANES = 32, 16
# Such a batch pays with so many shared columns, and so many more for each that a lane makes for itself.
_SHARED, _SHARED_TO_OWN = 9, 10
# With fewer rows, threads that run NumPy would mostly wait for Python's lock.
THREADED_ROWS = 2**15


class Cost(NamedTuple):
    """What is known of one lane before it is compiled."""

    rows: int
    columns: int
    searches: bool = False
    regroups: bool = False
    pairwise: bool = False
    own_columns: int = 0

    @classmethod
    def of(cls, estimator: Estimator, arrays: Iterable[Array]) -> "Cost":
        """Of this estimator, on the arrays of a sample."""
        shapes = [(len(array), array.size // len(array)) for array in arrays]
        columns = sum(columns for _, columns in shapes)
        kind = not estimator.closed_form, estimator.regroups, estimator.pairwise, estimator.own_columns
        return cls(bucket(shapes[0][0]), columns, *kind)

    @property
    def work(self) -> int:
        """In rows of a narrow model."""
        return self.rows * max(self.columns**2 // _FEW_COLUMNS**2, 1)

    @property
    def may_widen(self) -> bool:
        """Whether its time goes on the columns that all lanes share, so that a batch could be `widened`."""
        return not self.searches and self.columns >= _SHARED + _SHARED_TO_OWN * self.own_columns

    @property
    def bytes(self) -> int:
        """Roughly: a weighted copy of the data, some vectors, and some square matrices."""
        return 8 * (self.rows * (self.columns + 8) + 10 * self.columns**2)


class Sizes(NamedTuple):
    """Lanes on each device."""

    chunk: int
    call: int
    batch: int
    hasty: bool = False
    """Whether there are so few in all that compiling quickly matters more than running quickly."""

    def within(self, chunk: int) -> "Sizes":
        """For chunks of this size."""
        return Sizes(chunk, min(self.call, chunk), min(self.batch, chunk), self.hasty)


def sizes_for(cost: Cost, count: int, platform: str, room: int) -> Sizes:
    """For `count` lanes to a device, where a chunk has `room` bytes. On a CPU the count changes nothing."""
    fitting = power_within(room // cost.bytes)
    if platform != "cpu":
        # 8, 32, 128, ...
        enough = 2 << 2 * max(((count - 1).bit_length()) // 2, 1)
        lanes = min(_lanes(_ACCELERATOR_CHUNK, cost.rows), _ACCELERATOR_LANES, fitting, enough)
        return Sizes(lanes, lanes, lanes)
    chunk, batch = (min(_lanes(cells, cost.rows), _CPU_LANES) for cells in (_CPU_CHUNK, _CPU_BATCH))
    if cost.pairwise:
        chunk = batch = min(max(2 * chunk, _PAIRWISE_LANES), _CPU_LANES)
    elif cost.regroups:
        batch = min(chunk, max(_lanes(_CPU_CHUNK, cost.work), _SEARCHING_LANES[0]))
    elif cost.searches:
        batch = min(batch, max(_lanes(_CPU_BATCH, cost.work), _SEARCHING_LANES[0]), _SEARCHING_LANES[-1])
    batch = min(batch, fitting)
    if cost.rows > _LONG and not cost.searches:
        chunk = min(_LONG_LANES, _lanes(_ACCELERATOR_CHUNK, cost.rows))
    return Sizes(
        chunk, max(batch, min(_lanes(_SEARCHING_CALL if cost.searches else _CALL, cost.work), chunk)), batch
    )


def widened(sizes: Sizes, cost: Cost) -> Sizes:
    """With batches wide enough to share the work of multiplying each two columns."""
    batch = max(sizes.batch, _SHARING_LANES[cost.rows > 2 * _LONG])
    return Sizes(max(sizes.chunk, batch), max(sizes.call, batch), batch)


def shared_out(sizes: Sizes, count: int, workers: int) -> int:
    """The lanes to put in a chunk: whole batches, and few enough that a short job reaches every worker."""
    return min(sizes.chunk, max(-(-count // (workers * sizes.batch)), 1) * sizes.batch)


def power_within(most: int) -> int:
    """The largest power of two up to `most`, and at least one."""
    return 1 << max(most.bit_length() - 1, 0)


def _lanes(cells: int, rows: int) -> int:
    return 1 << ((cells - 1) // rows).bit_length()
