"""The descents to the nearest S-estimate and M-estimate under Tukey's bisquare.

Reweighting decides which of several optima is reached, but gains only a digit in eight steps. So Newton's method
takes over once the optimum is so near that no row's residual has far to move.
"""

from functools import partial
from typing import NamedTuple

from jaxtyping import Float

from jaxendo.core.arrays import Array, Scalar, namespace, shortcut
from jaxendo.core.basis import gram
from jaxendo.core.robust.reweighting import MOST_STEPS, SETTLED, Fit, Regression, descend
from jaxendo.core.triangular import cholesky, inverse, kept

# The M-estimate is 95% efficient at the normal, and the S-estimate has a breakdown point of half.
BISQUARE, BREAKDOWN = 4.685, 1.548
# A Newton step may move a residual by at most this share of the point where its weight ends.
_NEAR = 0.4
# Newton's curvature must be this share of reweighting's. It is about a quarter at the normal.
_LEAST_CURVATURE = 0.02
# Of the S-estimate only the scale is kept, and at a minimum its error is the square of the coefficients'.
_M_TOLERANCE, _S_TOLERANCE = 1e-8, 1e-4


def bisquare_weights(u: Float[Array, " n"]) -> Float[Array, " n"]:
    """psi(u) / u for residuals in units of their scale."""
    return room(u, BISQUARE) ** 2


def bisquare_slopes(u: Float[Array, " n"]) -> Float[Array, " n"]:
    """psi'(u)."""
    return _slopes(room(u, BISQUARE))


def room(u: Array, constant: Scalar) -> Array:
    """1 - (u / c)^2 where positive. The bisquare's weight is its square, and its rho one less its cube."""
    return namespace(u).maximum(1 - u**2 * constant**-2, 0.0)


class Descents(NamedTuple):
    """A regression, with what all its descents need to know."""

    problem: Regression
    leverage: Scalar
    """The greatest of any row in the regressors' directions."""
    df: Scalar
    """The rows less the coefficients that they identify."""

    @classmethod
    def of(cls, problem: Regression) -> "Descents":
        """This takes two passes over the rows."""
        basis, counts = problem.basis, problem.counts
        leverage = ((basis.values @ problem.directions) ** 2).sum(axis=1) * (counts > 0)
        return cls(problem, leverage.max(), counts.sum() - problem.whitener(gram(basis, counts)).any(axis=0).sum())

    def m_estimate(self, resids: Float[Array, " d"], scale: Scalar) -> Fit:
        """Down to the least sum(rho) at this scale."""
        return descend(
            self.problem, partial(_step, self, None), (resids, scale, float("inf") + scale), _M_TOLERANCE
        )

    def s_estimate(
        self, resids: Float[Array, " d"], scale: Scalar, most: int = MOST_STEPS, newton: bool = True
    ) -> Fit:
        """Toward the least scale with sum(rho) = (n - k) / 2 (Rousseeuw and Yohai 1984)."""
        start = self.problem.nearest(resids), scale, float("inf") + scale if newton else None
        return descend(self.problem, partial(_step, self, self.df / 2), start, _S_TOLERANCE, most)


def _slopes(left: Float[Array, " n"]) -> Float[Array, " n"]:
    """psi' where this much `room` is left."""
    return left * (5 * left - 4)


def _step(
    descents: Descents, half: Scalar | None, resids: Float[Array, " d"], scale: Scalar, bar: Scalar
) -> tuple[Float[Array, " d"], Scalar, Scalar]:
    """One step, in which the scale moves too if sum(rho) is to be `half`.

    Newton's is taken only where reweighting's would be under `bar`, which then falls. So it cannot cycle.
    With no bar it is never taken.
    """
    problem = descents.problem
    xp, basis, counts = namespace(resids, scale, problem.counts), problem.basis, problem.counts
    # At the normal, Newton's step is the longer by this much.
    constant, tolerance, longer = (BISQUARE, _M_TOLERANCE, 1.2) if half is None else (BREAKDOWN, _S_TOLERANCE, 4.0)
    limit = constant * scale
    left = room(basis.values @ resids, limit)
    weights = counts * left**2
    moments, loss = gram(basis, weights), xp.maximum(counts.sum() - (weights * left).sum(), 0.0)
    whitener = problem.whitener(moments)
    slope, ratio = resids @ moments @ whitener, 1.0 if half is None else xp.sqrt(loss / half)
    length = xp.sqrt(slope @ slope / scale**2 + counts.sum() * (ratio - 1) ** 2)
    plain = resids - whitener @ slope, scale * ratio, bar
    if bar is None:
        return plain

    def is_short(step: Array) -> Scalar:
        return xp.sqrt(descents.leverage) * xp.linalg.norm(whitener @ step) < _NEAR * limit

    def newton() -> tuple[Array, ...]:
        bends = whitener.T @ gram(basis, counts * _slopes(left))
        root = cholesky(bends @ whitener + xp.diag(~whitener.any(axis=0)), xp.full(len(slope), _LEAST_CURVATURE))
        back = inverse(root)
        step, stretch = back @ (slope @ back), 0.0
        if half is not None:
            # The change in log(scale) that brings sum(rho) to `half` after that step, and its effect on the step.
            excess = (loss - half) * limit**2 / 6 - slope @ step / 2
            stretch = xp.clip(excess / xp.maximum(resids @ moments @ resids, 1e-300), -1.0, 1.0)
            step -= back @ (bends @ resids @ back) * stretch
        leaps = hopeful & kept(root).all() & is_short(step) & (abs(stretch) < _NEAR)
        leap = resids - whitener @ step, scale * xp.exp(stretch), length / 2
        return tuple(xp.where(leaps, new, old) for new, old in zip(leap, plain, strict=True))

    # Its curvature costs a pass, which is spared far from the optimum and at it.
    hopeful = (length <= bar) & is_short(longer * slope)
    hopeful &= (slope @ slope > (tolerance * scale / 10) ** 2) | (abs(ratio - 1) > SETTLED / 10)
    return shortcut(~hopeful, lambda: plain, newton)
