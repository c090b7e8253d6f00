"""The Epanechnikov kernel estimate of a distribution function (Park and Gupta 2012), from running sums."""

import numpy as np
from jaxtyping import Float, Int

from jaxendo.core.arrays import Array, Scalar, group_sums, iterate, namespace, padded, running_sum, take
from jaxendo.core.copula.ranks import Ranking, at_most, runs

# One bound in so many is searched for among all the values.
_STRIDE = 16


def kernel_cdf(values: Float[Array, " n"], ranked: Ranking, counts: Float[Array, " n"]) -> Float[Array, " n"]:
    """F(x_i) = mean over j of G((x_i - x_j) / h), where G(u) = 1/2 + 3u/4 - u^3/4 between -1 and 1."""
    ordered, times = take(values, ranked.order), take(counts, ranked.order)
    ordered = ordered - ordered[len(ordered) // 2]
    return cdf_by_row(_smoothed_ranks(ordered / bandwidth(ordered, times), times), ranked, counts.sum())


def cdf_by_row(totals: Float[Array, " n"], ranked: Ranking, n: Scalar) -> Float[Array, " n"]:
    """F in each row, from a kernel's sums in the sort order."""
    # A row adds a half to its own total, so only rows of count zero are moved by the bounds.
    totals = take(namespace(totals).clip(totals, 0.5, n - 0.5), take(ranked.last, ranked.order))
    # Totals are sent to their rows. Were they fetched, XLA would do all the look-ups above in the rows' order.
    return group_sums(totals, ranked.order, len(totals)) / n


def bandwidth(ordered: Float[Array, " n"], counts: Float[Array, " n"]) -> Scalar:
    """Silverman's 0.9 n^(-1/5) min(sd, IQR / 1.34) for sorted values; the sd alone where the IQR is zero."""
    xp, n = namespace(ordered, counts), counts.sum()
    sd = xp.sqrt(counts @ (ordered - counts @ ordered / n) ** 2 / (n - 1))
    lower, upper = quantiles(ordered, counts, np.array([0.25, 0.75]))
    spread = xp.where(upper > lower, xp.minimum(sd, (upper - lower) / 1.34), sd)
    return 0.9 * n**-0.2 * xp.where(spread > 0, spread, 1.0)


def quantiles(
    ordered: Float[Array, " n"], counts: Float[Array, " n"], shares: Float[np.ndarray, " q"]
) -> Float[Array, " q"]:
    """Of sorted values, each repeated as often as its count, with NumPy's and R's default interpolation."""
    xp, n = namespace(ordered, counts), counts.sum()
    # A place that is whole must not fall just short of it.
    at = xp.round((n - 1) * shares, 9)
    neighbours = xp.minimum(xp.concatenate([xp.floor(at), xp.floor(at) + 1]), n - 1)
    under, over = take(ordered, (running_sum(counts)[None, :] <= neighbours[:, None]).sum(axis=1)).reshape(2, -1)
    return under + (at - xp.floor(at)) * (over - under)


def _smoothed_ranks(t: Float[Array, " n"], counts: Float[Array, " n"]) -> Float[Array, " n"]:
    """The sum over j of counts_j G(t_i - t_j), for sorted t.

    G is a cubic, so a window's sum follows from running sums of powers. Powers of t itself would cancel in a
    long tail. They are taken from the edge of each value's own cell of width two, where they stay below 8, and
    a window lies in at most two cells.
    """
    xp = namespace(t, counts)
    edge = 2 * xp.floor(t / 2)
    within, cell = t - edge, runs(xp.diff(edge) > 0)
    sums = [padded(running_sum(counts * within**power), (1, 0)) for power in range(4)]

    def between(first: Int[Array, " n"], stop: Int[Array, " n"]) -> list[Float[Array, " n"]]:
        return [take(running, stop) - take(running, first) for running in sums]

    # Far enough out, t - 1 rounds to t, and the window must still hold the value's own ties.
    start = _how_many(t, xp.minimum(t - 1, t - 2.0**-51 * xp.abs(t)))
    # j is not past i's window exactly when i is not short of j's.
    stop = at_most(start)
    middle = xp.minimum(take(at_most(cell), take(cell, start)), stop)
    left = _piece(t - take(edge, start), between(start, middle))
    right = _piece(t - take(edge, stop - 1), between(middle, stop))
    return take(sums[0], start) + left + right


def _how_many(ordered: Float[Array, " n"], bounds: Float[Array, " n"]) -> Int[Array, " n"]:
    """How many sorted values are at most each of the sorted bounds.

    JAX's search takes eight times as long as this: bit by bit for a few bounds, which leaves few bits for the rest.
    """
    xp, n = namespace(ordered, bounds), len(ordered)
    if xp is np:
        return np.searchsorted(ordered, bounds, side="right")

    def search(bounds: Array, least: Array, bits: Scalar) -> Array:
        def with_bit(k: Scalar, known: Array) -> Array:
            tried = xp.minimum(known + (1 << bits - 1 >> k), n).astype(np.int32)
            return xp.where(take(ordered, tried - 1) <= bounds, tried, known)

        return iterate(xp, lambda at: at[0] < bits, lambda at: (at[0] + 1, with_bit(*at)), (0, least))[1]

    few = xp.append(bounds[::_STRIDE], bounds[-1])
    found = search(few, xp.zeros(len(few), np.int32), n.bit_length())
    return search(bounds, xp.repeat(found[:-1], _STRIDE)[:n], xp.frexp(xp.diff(found).max() * 1.0)[1])


def _piece(d: Float[Array, " n"], sums: list[Float[Array, " n"]]) -> Float[Array, " n"]:
    """The sum of G(d - v) over the values v whose powers 0 to 3 have these sums."""
    s0, s1, s2, s3 = sums
    return s0 / 2 + 0.75 * (d * s0 - s1) - 0.25 * (((d * s0 - 3 * s1) * d + 3 * s2) * d - s3)
