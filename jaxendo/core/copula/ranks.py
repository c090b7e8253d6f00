"""Sort a column once; under any counts its ranks are then a running sum."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxendo.core.arrays import Array, Scalar, each, group_sums, namespace, running_sum, shortcut, take


class Ranking(NamedTuple):
    """A column's sort order, and for each row where in that order its run of ties begins and ends."""

    order: Int[Array, "*columns places"]
    first: Int[Array, "*columns n"]
    last: Int[Array, "*columns n"]


class Ranks(NamedTuple):
    """For each row, the total count of the rows below its value, and of those up to and including it."""

    below: Float[Array, " *any"]
    upto: Float[Array, " *any"]


def ranking(
    values: Float[Array, " n"], tolerance: Scalar = 0.0, counts: Float[Array, " n"] | None = None
) -> Ranking:
    """Sort a column. Neighbours no more than `tolerance` apart are tied.

    If it is to serve only these `counts`, NumPy leaves the rows with none out of the order, and gives them place 0.
    """
    xp, n, (keys, low, unit) = namespace(values), len(values), _sorted_keys(values, counts)
    order = keys & ((1 << low) - 1)
    if xp is np:
        apart = np.diff(keys) > (tolerance / unit + 3) * 2.0**low
        return _mended(values, order, ~apart, tolerance)

    def with_gaps(order: Int[Array, " n"]) -> tuple[Array, Array]:
        return order.astype(np.int32), xp.diff(take(values, order))

    # The rare order that rounding spoils is noticed, and sorted again.
    quick = with_gaps(order)
    order, gaps = shortcut((quick[1] >= -tolerance).all(), lambda: quick, lambda: with_gaps(xp.argsort(values)))
    run = runs(gaps > tolerance)
    ends, run_of_row = at_most(run), group_sums(run, order, n)
    return Ranking(order, take(xp.pad(ends, (1, 0)), run_of_row), take(ends, run_of_row) - 1)


def ranks(ranked: Ranking, counts: Float[Array, " n"]) -> Ranks:
    """A column's ranks under these counts."""
    return by_row(ranked, tally(ranked, counts))


def tally(ranked: Ranking, counts: Float[Array, " n"]) -> Ranks:
    """The counts before and up to each place in the sort order, with no regard to ties."""
    ordered = take(counts, ranked.order)
    upto = running_sum(ordered)
    return Ranks(upto - ordered, upto)


def by_row(ranked: Ranking, tallied: Ranks) -> Ranks:
    """Read a tally at the two ends of each row's run of ties."""
    return Ranks(take(tallied.below, ranked.first), take(tallied.upto, ranked.last))


def sums_below(
    order: Int[Array, " places"], places: Int[Array, " n"], weights: Float[Array, "q n"]
) -> Float[Array, "q n"]:
    """For each row, the sums of the weights that come before its place in this order."""
    xp = namespace(order, weights)
    if xp is not np:
        return each(lambda row: take(xp.pad(running_sum(take(row, order)), (1, 0)), places), weights)
    sums = np.zeros((len(weights), len(order) + 1))
    np.cumsum(weights.take(order, axis=1), axis=1, out=sums[:, 1:])
    return sums.take(places, axis=1)


def runs(breaks: Bool[Array, " gaps"]) -> Int[Array, " gaps+1"]:
    """Number the runs of a sequence from zero, given after which of its places a new run starts."""
    return running_sum(namespace(breaks).pad(breaks * 1.0, (1, 0))).astype(np.int32)


def at_most(codes: Int[Array, " n"]) -> Int[Array, " n"]:
    """How many of the codes, which lie below n, are at most 0, 1, ..., n - 1."""
    n = len(codes)
    return running_sum(group_sums(namespace(codes).ones(n, np.int32), codes, n)).astype(np.int32)


def _sorted_keys(
    values: Float[Array, " n"], counts: Float[Array, " n"] | None
) -> tuple[Int[Array, " places"], int, Scalar]:
    """The values in whole units, sorted, with each one's row in so many low bits; and the unit.

    Plain integers sort three to five times as fast as values with their rows.
    """
    xp, n, least = namespace(values), len(values), values.min()
    low = (n - 1).bit_length()
    unit = xp.maximum(values.max() - least, 1e-200) * 2.0 ** (low - 62)
    with np.errstate(invalid="ignore"):
        keys = ((values - least) * (1 / unit)).astype(np.int64)
    keys <<= low
    keys |= xp.arange(n)
    if xp is not np:
        return xp.sort(keys.view(np.uint64), stable=False).view(np.int64), low, unit
    keys = keys if counts is None else keys.take(np.flatnonzero(counts > 0))
    # Read as floats, these bits keep their order and NumPy sorts them sooner. The offset keeps them normal.
    keys += 1 << 52
    keys.view(float).sort()
    return keys, low, unit


def _mended(
    values: Float[np.ndarray, " n"],
    order: Int[np.ndarray, " places"],
    near: Bool[np.ndarray, " places-1"],
    tolerance: Scalar,
) -> Ranking:
    """The ranking on NumPy, from an order in which only `near` neighbours may be tied or the wrong way round."""
    if not near.any():
        places = _places(order, len(values))
        return Ranking(order.astype(np.int32), places, places)
    at = np.flatnonzero(np.append(near, False) | np.append(False, near))
    rows = order[at]
    if (np.diff(close := values[rows]) < 0).any():
        order[at] = rows = rows[again := np.argsort(close)]
        close = close[again]
    first, starts = _places(order, len(values)), np.flatnonzero(~(np.diff(close, prepend=np.nan) <= tolerance))
    sizes, last = np.diff(starts, append=len(at)), first.copy()
    first[rows], last[rows] = np.repeat(at[starts], sizes), np.repeat(at[starts + sizes - 1], sizes)
    return Ranking(order.astype(np.int32), first, last)


def _places(order: Int[np.ndarray, " places"], n: int) -> Int[np.ndarray, " n"]:
    """Where each row stands in this order."""
    places = np.zeros(n, np.int32)
    places[order] = np.arange(len(order), dtype=np.int32)
    return places
