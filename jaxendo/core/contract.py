"""The contract that every estimator keeps: a pure function of arrays and row counts.

A count of two means the row twice, and a count of zero means no row. One fit has counts of one, a bootstrap
replicate has how often each row was drawn, the jackknife has one zero, and padding has zeros on the filler.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from enum import IntEnum
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

from jaxtyping import Float

from jaxendo.core.arrays import Array, Scalar, namespace, padded
from jaxendo.core.few_clusters import Satterthwaite

# As `field(metadata=OPERAND)`, it marks an option that holds numbers, such as a start. Compiled code gets it as an
# array, so another value of the same shape compiles nothing.
OPERAND = {"operand": True}


class Status(IntEnum):
    """How one lane ended. Anything but OK is counted and reported, never averaged in."""

    OK = 0
    SINGULAR = 1
    NOT_CONVERGED = 2
    BOUNDARY = 3
    SEPARATED = 4


class Estimate(NamedTuple):
    """One lane's answer. An entry that this lane's rows cannot estimate is NaN."""

    params: Float[Array, " k"]
    aux: Float[Array, " a"]
    status: Scalar


class Inference(NamedTuple):
    """A full fit: the estimate and its uncertainty."""

    estimate: Estimate
    cov: Float[Array, "p p"]
    """Of `params` and then `aux`; NaN where the estimator offers none."""
    df: Scalar
    """Of t statistics; infinite for a normal reference."""
    start: Any = None
    """Where an iterative estimator's replicates begin. Its shapes must not depend on the number of rows."""
    details: Any = None
    """Whatever else the family's tests and result need."""
    satterthwaite: Satterthwaite | None = None
    """Under CR2, the degrees of freedom of any contrast of `params`, which take the place of `df`."""


class Statistic(NamedTuple):
    """F(df, df_denom) under the null, or chi-squared(df) when `df_denom` is None.

    A NaN `stat` means that the test cannot be computed, and a NaN `df` that it has no p-value.
    """

    stat: Scalar
    df: Scalar
    df_denom: Scalar = None


Prepared = TypeVar("Prepared")


class Estimator(ABC, Generic[Prepared]):
    """Subclass this as a frozen dataclass of options: it is the key under which compiled code is cached.

    `key` is a lane's own seed for `jaxendo.core.random`; most estimators ignore it.
    """

    needs_jax: ClassVar[bool] = False
    """Whether `infer` must be compiled. If not, a single fit runs on NumPy."""
    closed_form: ClassVar[bool] = False
    """Whether a replicate is a few passes over the rows and no search: a small bootstrap need not compile."""
    regroups: ClassVar[bool] = False
    """Whether it queues its lanes itself (see `core.regroup`), and so is given a whole chunk of them at once."""
    pairwise: ClassVar[bool] = False
    """Whether a batch's lanes share work on every pair of rows, so that wide batches pay."""

    def prefers_numpy(self, rows: int) -> bool:
        """Whether replicates of so many rows are quicker on NumPy, with its sparse matrices and its quick sort."""
        return False

    @property
    def own_columns(self) -> int:
        """How many columns a replicate makes for itself. Many would crowd a wide batch out of the cache."""
        return 0

    @property
    def stacks(self) -> bool:
        """Whether it has `estimates`, by which lanes on NumPy share work, and a few searches need not compile."""
        return False

    @abstractmethod
    def prepare(self, *args: Any, **arrays: Any) -> Prepared:
        """`prepare(counts, **arrays)`: the work that all replicates of a sample share. NumPy or JAX."""

    def shared(self, data: Prepared) -> Prepared:
        """The prepared data, with any further work on NumPy that pays only when many replicates share it."""
        return data

    @abstractmethod
    def estimate(self, data: Prepared, counts: Float[Array, " n"], key: Scalar, start: Any) -> Estimate:
        """The estimate from the prepared `data` under these counts."""

    def estimates(self, data: Prepared, counts: Float[Array, "lanes n"], start: Any) -> Estimate:
        """If it `stacks`: `estimate` for each row of these counts, all at once on NumPy."""
        raise NotImplementedError

    @abstractmethod
    def infer(self, data: Prepared, counts: Float[Array, " n"], key: Scalar) -> Inference:
        """The estimate with its covariance, from no start."""

    def tests(
        self, data: Prepared, counts: Float[Array, " n"], inference: Inference
    ) -> dict[str, Callable[[], Statistic]]:
        """The tests that apply, by name. Each is a `functools.partial`, so it is lazy and can be pickled."""
        return {}


def status_if(failed: Scalar, status: Status) -> Scalar:
    """`status` where `failed`, else OK."""
    return namespace(failed).where(failed, int(status), int(Status.OK))


def with_unknown_aux(cov: Float[Array, "k k"], aux: int) -> Float[Array, "p p"]:
    """Extend a covariance of `params` with NaN for the other parameters."""
    return padded(cov, (0, aux), (0, aux), fill=float("nan"))
