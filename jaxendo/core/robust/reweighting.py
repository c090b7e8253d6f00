"""Reweighted least squares, and Huber's M-estimator by it."""

from collections.abc import Callable
from typing import Any, NamedTuple

from jaxtyping import Float

from jaxendo.core.arrays import Array, Scalar, iterate, namespace
from jaxendo.core.basis import Basis, gram, orthonormalise, triangle_of
from jaxendo.core.contract import Status
from jaxendo.core.median import weighted_median
from jaxendo.core.triangular import back_solve, cholesky, inverse

# 95% efficient at the normal.
_HUBER = 1.345
_QUARTILE = 0.6745
_NO_MASS = 1e-11
MOST_STEPS = 2_000
# The share of itself by which a scale that has settled may still change.
SETTLED = 1e-9


class Regression(NamedTuple):
    """Regressors `directions @ root` and an outcome, as coordinates in a basis."""

    basis: Basis
    counts: Float[Array, " n"]
    directions: Float[Array, "d k"]
    root: Float[Array, "k k"]
    outcome: Float[Array, " d"]
    """Less the regressors times `origin`, so that a large mean costs no digits."""
    origin: Float[Array, " k"]

    def params(self, resids: Float[Array, " d"]) -> Float[Array, " k"]:
        """The coefficients that leave these residuals."""
        return self.origin + back_solve(self.root, (self.outcome - resids) @ self.directions)

    def nearest(self, resids: Float[Array, " d"]) -> Float[Array, " d"]:
        """The residuals closest to these that this regression can leave."""
        return self.outcome - self.directions @ ((self.outcome - resids) @ self.directions)

    def whitener(self, moments: Float[Array, "d d"]) -> Float[Array, "d k"]:
        """Directions of the regressors that are orthonormal under this Gram matrix; zero where it has no mass."""
        floor = namespace(moments).full(len(self.root), _NO_MASS)
        return self.directions @ inverse(cholesky(self.directions.T @ moments @ self.directions, floor))

    def refit(self, resids: Float[Array, " d"], weights: Float[Array, " n"]) -> Float[Array, " d"]:
        """Weighted least squares. A coefficient whose rows all have no weight stays where it is."""
        moments = gram(self.basis, self.counts * weights)
        whitener = self.whitener(moments)
        return resids - whitener @ (resids @ moments @ whitener)

    @property
    def rounding(self) -> Scalar:
        """How little of a residual can be told from zero."""
        return 1e-14 * namespace(self.outcome).linalg.norm(self.outcome)


class Fit(NamedTuple):
    resids: Float[Array, " d"]
    scale: Scalar
    status: Scalar


def regression(
    basis: Basis, counts: Float[Array, " n"], regressors: Float[Array, "d k"], outcome: Float[Array, " d"]
) -> Regression:
    """The regression of one combination of the basis on some others."""
    root = triangle_of(regressors)
    directions = regressors @ inverse(root)
    origin = back_solve(root, outcome @ directions)
    return Regression(basis, counts, directions, root, outcome - regressors @ origin, origin)


def huber_params(y: Float[Array, " n"], x: Float[Array, "n k"]) -> Float[Array, " k"]:
    """The coefficients of Huber's regression of y on x."""
    ones = namespace(y, x).ones(len(y))
    basis = orthonormalise((x, y), ones)
    problem = regression(basis, ones, basis.root[:, :-1], basis.root[:, -1])
    return problem.params(huber(problem)[0].resids)


def huber_weights(u: Float[Array, " n"]) -> Float[Array, " n"]:
    """psi(u) / u for residuals in units of their scale."""
    return _HUBER / namespace(u).maximum(abs(u), _HUBER)


def huber_slopes(u: Float[Array, " n"]) -> Float[Array, " n"]:
    """psi'(u)."""
    return 1.0 * (abs(u) <= _HUBER)


def huber(problem: Regression, start: None = None) -> tuple[Fit, None]:
    """Huber's (1964) M-estimate, with the median absolute residual over 0.6745 as its scale.

    With that scale a small sample can have several solutions, so a replicate too starts from least squares.
    """
    xp = namespace(problem.outcome, problem.counts)
    resids = problem.refit(problem.outcome, xp.ones(len(problem.counts)))
    scale = xp.sqrt(resids @ resids / problem.counts.sum())

    def step(resids: Array, scale: Scalar, _: None) -> tuple[Array, Scalar, None]:
        rows = problem.basis.values @ resids
        scale = weighted_median(abs(rows), problem.counts, scale * _QUARTILE) / _QUARTILE
        return problem.refit(resids, huber_weights(rows / scale)), scale, None

    return descend(problem, step, (resids, scale, None), 1e-8), None


def descend(
    problem: Regression,
    step: Callable[[Array, Scalar, Any], tuple[Array, Scalar, Any]],
    start: tuple[Array, Scalar, Any],
    tolerance: float,
    most: int = MOST_STEPS,
) -> Fit:
    """Step until a step is under `tolerance` standard errors and the scale has settled.

    `step` takes and gives the residuals, their scale, and whatever else it keeps.
    """
    xp, rounding = namespace(*start, problem.counts), problem.rounding

    def advance(state: Any) -> Any:
        (resids, scale, own), _, taken = state
        new, new_scale, own = step(resids, scale, own)
        moved = xp.linalg.norm(new - resids) > tolerance * new_scale + rounding
        moving = (moved | (abs(new_scale - scale) > SETTLED * scale + rounding)) & (new_scale > 1e3 * rounding)
        return (new, new_scale, own), moving, taken + 1

    state = (start, xp.asarray(True), 0)
    (resids, scale, _), moving, _ = iterate(xp, lambda state: state[1] & (state[2] < most), advance, state)
    # When half the rows are fitted exactly the scale falls to zero, and the weights mean nothing.
    status = xp.where(scale > 1e3 * rounding, moving * int(Status.NOT_CONVERGED), int(Status.SINGULAR))
    return Fit(resids, scale, status)
