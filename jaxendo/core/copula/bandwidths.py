"""The bandwidths of a conditional distribution function (Li, Lin and Racine 2013), whose kernel is in `pairs`."""

from functools import partial
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from jaxendo.core.arrays import Array, Scalar, each, namespace, take
from jaxendo.core.contract import Status
from jaxendo.core.copula.kernel import quantiles
from jaxendo.core.copula.pairs import Block, Conditioning, Pairs
from jaxendo.core.copula.ranks import Ranking, ranking
from jaxendo.core.newton import maximise
from jaxendo.core.normal import normal_cdf, normal_density

# The quantiles of P at which cross-validation compares.
_QUANTILES = 100
# A longer sample's search starts from the answer for a third of its rows, each of whose steps costs a ninth.
_LONG = 3000


class Bandwidths(NamedTuple):
    values: Float[Array, "*m b"]
    """The endogenous regressor's h, each number's h, and each factor's lambda."""
    found: Bool[Array, "*m"]


def normal_reference(
    p: Float[Array, " n"], ranked: Ranking, given: Conditioning, counts: Float[Array, " n"]
) -> Bandwidths:
    """1.587 s r for P and 1.06 s r for a number, with r = n^(-1 / (4 + d)); a factor is not smoothed."""
    xp, d = namespace(p, counts), 1 + len(given.numbers)
    scales = each(partial(_scale, counts=counts), xp.concatenate([p[None], given.numbers]))
    widths = np.array([1.587, *[1.06] * (d - 1)]) * scales * counts.sum() ** (-1 / (4 + d))
    return Bandwidths(xp.pad(widths, (0, len(given.labels))), xp.asarray(True))


def cross_validated(
    p: Float[Array, " n"], ranked: Ranking, given: Conditioning, counts: Float[Array, " n"]
) -> Bandwidths:
    """Minimise the mean of (1[P_i <= q] - F_-i(q | w_i))^2 over the rows and 100 quantiles q, by Newton's method.

    The search is over log h for P and over the root of each a, in which a variable that does not matter has an
    ordinary minimum at zero. All are in units of the normal reference, where it starts.
    """
    xp, d = namespace(p, counts), len(given.numbers)
    unit = normal_reference(p, ranked, given, counts).values[: d + 1]
    grid = quantiles(take(p, ranked.order), take(counts, ranked.order), np.linspace(0, 1, _QUANTILES))
    scaled = given._replace(numbers=given.numbers / unit[1:, None])
    theta, status = _search(p / unit[0], grid / unit[0], scaled, counts, ranked.order)
    odds = given.other_levels * xp.exp(-(theta[1 + d :] ** 2))
    # Beyond a million times the reference, a bandwidth is as good as infinite.
    numbers = xp.where(abs(theta[1 : 1 + d]) > 1e-6, unit[1:] / xp.maximum(abs(theta[1 : 1 + d]), 1e-6), xp.inf)
    widths = xp.concatenate([unit[:1] * xp.exp(theta[:1]), numbers, odds / (1 + odds)])
    return Bandwidths(widths, status != Status.NOT_CONVERGED)


def _search(
    p: Float[Array, " n"], grid: Float[Array, " q"], given: Conditioning, counts: Float[Array, " n"], rows: Array
) -> tuple[Float[Array, " b"], Scalar]:
    """The minimum for these rows, which are in the order of P, and how the search ended."""
    xp, d, f = namespace(p, counts), len(given.numbers), len(given.labels)
    theta = xp.asarray([0.0, *[1.0] * d, *[1.5] * f])
    if len(rows) > _LONG:
        # The best h shrinks as n^(-1 / (4 + d)) for a number, and twice as fast for P.
        rough, growth = _search(p, grid, given, counts, rows[1::3])[0], 3 ** (1 / (4 + d))
        theta = xp.concatenate([rough[:1] - 2 * np.log(growth), rough[1:] * np.array([growth] * d + [1.0] * f)])
        # At zero a root has no slope, even if more rows would show that its variable matters.
        theta = xp.concatenate([theta[:1], xp.maximum(abs(theta[1:]), 0.05)])
    criterion = partial(_criterion, take(p, rows), grid, given.of_rows(rows), take(counts, rows))
    found = maximise(criterion, theta, tolerance=1e-10, max_steps=100)
    return found.theta, found.status


def _criterion(
    p: Float[Array, " n"],
    grid: Float[Array, " q"],
    given: Conditioning,
    counts: Float[Array, " n"],
    theta: Float[Array, " b"],
) -> tuple[Scalar, Float[Array, " b"], Float[Array, "b b"]]:
    """Minus the criterion, with its gradient and Hessian.

    F = W G, where each row of W is a softmax of log k and G = Phi((q - P) / h). The derivative of W in a is minus W
    times the centred D, so every term is a product with G, or with a derivative of G in log h.
    """
    xp, b, h = namespace(p, theta), len(theta), namespace(theta).exp(theta[0])
    pairs = Pairs.of(p, h, given, theta[1:] ** 2, counts)
    t = xp.clip((grid[None, :] - pairs.values[:, None]) / h, -20.0, 20.0)
    slope = -t * normal_density(t)
    functions = normal_cdf(t), slope, slope * (t**2 - 1)

    def sums(block: Block) -> Array:
        (smooth, slope, curve), distances = (f[block.nodes] for f in functions), block.distances
        moved = xp.stack([block.kernel, *(block.kernel * d for d in distances)])
        gathered = block.gathered(moved.reshape(-1, moved.shape[2])).reshape(b, len(block.rows), -1)
        totals = gathered.sum(axis=2, keepdims=True)
        w, means = gathered[0] / totals[0], totals[1:] / totals[:1]
        changes = means * w[None] - gathered[1:] / totals[:1]
        fitted, times = w @ smooth, (take(counts, block.rows) * block.new)[:, None]
        errors = fitted - (take(p, block.rows)[:, None] <= grid[None, :])
        weighted, jacobian = times * errors, xp.concatenate([(w @ slope)[None], changes @ smooth])
        gradients = (jacobian * weighted[None]).sum(axis=2)
        # The errors, passed back to each pair, give the terms with second derivatives of F.
        back = block.spread((weighted @ smooth.T - (weighted * fitted).sum(axis=1)[:, None]) / totals[0])
        among = xp.asarray([[xp.vdot(one, d) for d in distances] for one in moved[1:] * back[None]])
        centring = means[:, :, 0] @ gradients[1:].T
        across = (changes * (weighted @ slope.T)[None]).sum(axis=(1, 2))[None, :]
        corner = xp.vdot(weighted, w @ curve).reshape(1, 1)
        second = xp.block([[corner, across], [across.T, among.reshape(b - 1, b - 1) + centring + centring.T]])
        hessian = (jacobian * times[None]).reshape(b, -1) @ jacobian.reshape(b, -1).T + second
        return xp.concatenate([xp.vdot(weighted, errors)[None], 2 * gradients.sum(axis=1), 2 * hessian.ravel()])

    found = -pairs.summed(sums, xp.zeros(1 + b + b * b)) / (counts.sum() * len(grid))
    # From each a to its root.
    gradient, chain = found[1 : 1 + b], xp.concatenate([xp.ones(1), 2 * theta[1:]])
    hessian = found[1 + b :].reshape(b, b) * xp.outer(chain, chain) + xp.diag(2 * gradient * (np.arange(b) > 0))
    return found[0], gradient * chain, hessian


def _scale(values: Float[Array, " n"], counts: Float[Array, " n"]) -> Scalar:
    """The least positive of the standard deviation, IQR / 1.34898 and 1.4826 MAD."""
    xp, n = namespace(values, counts), counts.sum()

    def quartiles(column: Float[Array, " n"]) -> Float[Array, " 3"]:
        order = ranking(column).order
        return quantiles(take(column, order), take(counts, order), np.array([0.25, 0.5, 0.75]))

    lower, median, upper = quartiles(values)
    sd = xp.sqrt(counts @ (values - counts @ values / n) ** 2 / (n - 1))
    scales = xp.stack([sd, (upper - lower) / 1.34898, 1.4826 * quartiles(abs(values - median))[1]])
    return xp.where(sd > 0, xp.where(scales > 0, scales, xp.inf).min(), 1.0)
