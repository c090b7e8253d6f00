"""A Gaussian kernel's distribution function with Polansky and Baker's (2000) bandwidth, in time linear in the rows.

Both are sums over all pairs of rows. The fast Gauss transform (Greengard and Strain 1991) gathers the rows into
cells, and expands the kernel about each cell's centre in Hermite functions.
"""

from collections.abc import Callable
from math import factorial

import numpy as np
from jaxtyping import Float

from jaxendo.core.arrays import Array, Scalar, group_sums, namespace, repeat, running_sum, special, take
from jaxendo.core.copula.kernel import cdf_by_row
from jaxendo.core.copula.ranks import Ranking, runs
from jaxendo.core.normal import normal_density

# With cells two bandwidths wide, so many terms and so many cells to each side leave an error below 1e-8.
_TERMS, _REACH = 20, 4
_PEAK = 1 / np.sqrt(2 * np.pi)


def plugin_cdf(values: Float[Array, " n"], ranked: Ranking, counts: Float[Array, " n"]) -> Float[Array, " n"]:
    """F(x_i) = mean over j of Phi((x_i - x_j) / h)."""
    xp, n = namespace(values, counts), counts.sum()
    ordered, times = take(values, ranked.order), take(counts, ranked.order)
    ordered = ordered - times @ ordered / n
    sd = xp.sqrt(times @ ordered**2 / (n - 1))
    z = ordered / xp.where(sd > 0, sd, 1.0)
    h = plugin_bandwidth(lambda order, g: times @ gauss_sums(z / g, times, order) / n**2, n)
    return cdf_by_row(gauss_sums(z / h, times, -1), ranked, n)


def dummy_cdf(ones: Float[Array, " b"], n: Scalar) -> Float[Array, "2 b"]:
    """The same at zero and at one, for dummies that are one in so many of n rows."""
    xp, p = namespace(ones), namespace(ones).clip(ones, 0.5, n - 0.5) / n
    apart, gap = 2 * p * (1 - p), (p * (1 - p) * n / (n - 1)) ** -0.5

    def pair_mean(order: int, g: Array) -> Array:
        return (1 - apart) * _derivatives(0 * gap, order + 1)[-1] + apart * _derivatives(gap / g, order + 1)[-1]

    beyond = special(ones).ndtr(-gap / plugin_bandwidth(pair_mean, n))
    return xp.stack([(1 - p) / 2 + p * beyond, p / 2 + (1 - p) * (1 - beyond)])


def plugin_bandwidth(pair_mean: Callable[[int, Array], Array], n: Scalar) -> Array:
    """The two-stage bandwidth of standardised values, given the mean over pairs of a derivative of phi(t / g)."""
    psi6 = -15 / (16 * np.sqrt(np.pi))
    g = (6 * _PEAK / (-psi6 * n)) ** (1 / 7)
    g = (2 * _PEAK / (pair_mean(4, g) / g**5 * n)) ** (1 / 5)
    return (-np.sqrt(np.pi) * pair_mean(2, g) / g**3 * n) ** (-1 / 3)


def gauss_sums(t: Float[Array, " n"], counts: Float[Array, " n"], order: int) -> Float[Array, " n"]:
    """The sum over j of counts_j times phi's derivative of this order at t_i - t_j, for sorted t; -1 is Phi."""
    xp, n = namespace(t, counts), len(t)
    centre = 2 * xp.floor(t / 2) + 1
    # Only cells that hold a row are numbered. Spare ones at both ends are empty.
    cell, slots = runs(xp.diff(centre) > 0) + _REACH, n + 2 * _REACH
    powers = [counts]
    for _ in range(1, _TERMS):
        powers.append(powers[-1] * (centre - t))
    moments = group_sums(xp.stack(powers).T, cell, slots) / np.array([[float(factorial(p)) for p in range(_TERMS)]])
    centres = group_sums(centre, cell, slots) / xp.maximum(group_sums(xp.ones(n), cell, slots), 1.0)

    def add(i: Scalar, total: Array) -> Array:
        near = cell + i - _REACH
        terms, distance = take(moments, near), xp.clip(t - take(centres, near), -40.0, 40.0)
        kernels = _derivatives(distance, order + _TERMS)
        kernels = [special(t).ndtr(distance), *kernels] if order < 0 else kernels[order:]
        return total + sum(terms[:, p] * kernel for p, kernel in enumerate(kernels))

    far_below = take(running_sum(moments[:, 0]) - moments[:, 0], cell - _REACH)
    return repeat(xp, 2 * _REACH + 1, add, far_below * (order < 0))


def _derivatives(t: Array, count: int) -> list[Array]:
    """phi(t) and its derivatives, by phi^(p+1) = -t phi^(p) - p phi^(p-1)."""
    found = [0 * t, normal_density(t)]
    for p in range(count - 1):
        found.append(-t * found[-1] - p * found[-2])
    return found[1:]
