"""Maximum likelihood for any smooth log density of a row: L-BFGS to come near, then Newton's method.

The search ends in coordinates that give the rows' scores unit covariance (Berndt, Hall, Hall and Hausman 1974),
so the units of the data and of the parameters change nothing.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Bool, Float

from jaxendo.core.arrays import Array, Scalar
from jaxendo.core.basis import orthonormalise
from jaxendo.core.columns import Data, OfRows
from jaxendo.core.contract import OPERAND, Estimate, Inference, Status
from jaxendo.core.covariance import Covariance
from jaxendo.core.newton import autodiff, maximise
from jaxendo.core.triangular import cholesky, inverse

# `density(theta, row)`, where the row is a tuple of numbers. It must be hashable.
Density: TypeAlias = Callable[[Array, tuple[Scalar, ...]], Scalar]

# L-BFGS starts afresh in new coordinates after so many steps, and hands over at this squared slope.
_ROUNDS, _STEPS, _NEAR = 40, 30, 1e-6
# A parameter whose curvature is under this share of its own, given those before it, is not identified.
_FLAT = 1e-14


class Coordinates(NamedTuple):
    """Coordinates z for `theta = origin + axes @ z`, with `axes` upper triangular."""

    origin: Float[Array, " p"]
    axes: Float[Array, "p p"]
    size: Scalar
    """What the log-likelihood is divided by, to be of order one."""

    def theta(self, z: Float[Array, " p"]) -> Float[Array, " p"]:
        return self.origin + self.axes @ z


class Details(NamedTuple):
    loglik: Scalar
    flat: Bool[Array, " p"]
    """The parameters along which the likelihood has no peak."""


@dataclass(frozen=True)
class MLE(OfRows):
    """The classical covariance is the inverse of the observed information."""

    density: Density
    start: tuple[float, ...] = field(metadata=OPERAND)
    covariance: Covariance

    def estimate(self, data: Data, counts: Float[Array, " n"], key: Scalar, start: Coordinates) -> Estimate:
        objective = partial(self._objective, data, counts, start)
        optimum = maximise(partial(autodiff, objective), jnp.zeros_like(start.origin))
        return Estimate(start.theta(optimum.theta), jnp.zeros(0), optimum.status)

    def infer(self, data: Data, counts: Float[Array, " n"], key: Scalar) -> Inference:
        near = self._approach(data, counts)
        theta, aux, status = self.estimate(data, counts, key, near)
        place = near._replace(origin=theta)
        objective = partial(self._objective, data, counts, place)
        value, gradient, hessian = autodiff(objective, jnp.zeros_like(theta))
        root = cholesky(-hessian)
        flat = _dependent(root @ inverse(place.axes)) | _unbounded(objective, value, gradient, root, place, counts)
        status = jnp.where(flat.any(), int(Status.SINGULAR), status)
        # In these coordinates the information is the identity, so the sandwich is the scores' covariance alone.
        unit = place.axes @ inverse(root) / jnp.sqrt(place.size)
        middle = jnp.eye(len(theta))
        if self.covariance.kind == "sandwich":
            middle = self.covariance.of_scores(self.by_row(theta, data.columns)[1] @ unit, counts, data.cluster)
        return Inference(
            Estimate(theta, aux, status),
            jnp.where(status == Status.OK, unit @ middle @ unit.T, jnp.nan),
            self.covariance.df(counts, data.cluster, jnp.inf),
            place._replace(axes=place.axes @ inverse(root)),
            Details(value * place.size, flat),
        )

    def by_row(
        self, theta: Float[Array, " p"], columns: tuple[Array, ...]
    ) -> tuple[Float[Array, " n"], Float[Array, "n p"]]:
        """Each row's log density and its score."""
        return jax.vmap(jax.value_and_grad(self.density), (None, 0))(theta, columns)

    def log_likelihood(
        self, theta: Float[Array, " p"], columns: tuple[Array, ...], counts: Float[Array, " n"]
    ) -> Scalar:
        """A row that is not in the sample may be impossible at `theta`."""
        densities = jax.vmap(self.density.__call__, (None, 0))(theta, columns)  # type: ignore[operator]
        return jnp.sum(counts * jnp.where(counts > 0, densities, 0.0))

    def _objective(
        self, data: Data, counts: Float[Array, " n"], place: Coordinates, z: Float[Array, " p"]
    ) -> Scalar:
        return self.log_likelihood(place.theta(z), data.columns, counts) / place.size

    def _coordinates(
        self, data: Data, counts: Float[Array, " n"], theta: Float[Array, " p"], whiten: Scalar
    ) -> Coordinates:
        """Coordinates that whiten the scores, or that only scale each parameter by its own curvature."""
        densities, scores = self.by_row(theta, data.columns)
        shares = counts / counts.sum()
        typical = jnp.maximum(shares @ jnp.abs(densities), 1.0)
        plain = Coordinates(theta, jnp.eye(len(theta)), typical * counts.sum())
        hessian = autodiff(partial(self._objective, data, counts, plain), jnp.zeros_like(theta))[2]
        curvature = jnp.maximum(jnp.abs(jnp.diagonal(hessian)), shares @ (scores / typical) ** 2)
        scaled = jnp.diag(jnp.where(curvature > 0, curvature, 1.0) ** -0.5)
        whitened = inverse(orthonormalise(scores / typical, shares).root)
        return plain._replace(axes=jnp.where(whiten, whitened, scaled))

    def _approach(self, data: Data, counts: Float[Array, " n"]) -> Coordinates:
        """Whitened coordinates whose origin is near the optimum.

        Far from it the scores are nearly collinear, and whitening misleads; near it, scaling alone is slow where
        parameters are correlated. So the rounds take turns, until neither kind gains.
        """

        def one_round(state: tuple[Coordinates, Scalar, Scalar]) -> tuple[Coordinates, Scalar, Scalar]:
            last, idle, done = state
            place = self._coordinates(data, counts, last.origin, done % 2 == 1)
            z = _descend(lambda z: -self._objective(data, counts, place, z), jnp.zeros_like(place.origin))
            origin = jnp.where(z.any(), place.theta(z), place.origin)
            return place._replace(origin=origin), jnp.where(z.any(), 0, idle + 1), done + 1

        def going(state: tuple[Coordinates, Scalar, Scalar]) -> Scalar:
            _, idle, done = state
            # Odd rounds whiten, and the last round must.
            return (done % 2 == 1) | ((idle < 2) & (done < _ROUNDS))

        first = Coordinates(jnp.asarray(self.start), jnp.eye(len(self.start)), counts.sum())
        return jax.lax.while_loop(going, one_round, (first, 0, 0))[0]


@dataclass(frozen=True)
class Restricted:
    """A density of the parameters that linear restrictions leave free."""

    density: Density
    origin: tuple[float, ...] = field(metadata=OPERAND)
    directions: tuple[tuple[float, ...], ...] = field(metadata=OPERAND)

    def __call__(self, free: Float[Array, " q"], row: tuple[Scalar, ...]) -> Scalar:
        return self.density(jnp.asarray(self.origin) + free @ jnp.asarray(self.directions), row)


def _descend(loss: Callable[[Array], Scalar], start: Float[Array, " p"]) -> Float[Array, " p"]:
    """Steps of L-BFGS, until the slope is small or a step gains nothing."""
    solver = optax.lbfgs()

    def step(carry: tuple[Array, Any, Scalar, Scalar]) -> tuple[Array, Any, Scalar, Scalar]:
        z, state, _, steps = carry
        value, gradient = optax.value_and_grad_from_state(loss)(z, state=state)
        update, state = solver.update(gradient, state, z, value=value, grad=gradient, value_fn=loss)
        usable = jnp.isfinite(optax.tree.get(state, "value") + optax.tree.get(state, "grad").sum())
        gains = (gradient @ gradient > _NEAR) & usable & (optax.tree.get(state, "value") < value)
        return jnp.where(gains, z + update, z), state, gains, steps + 1

    def going(carry: tuple[Array, Any, Scalar, Scalar]) -> Scalar:
        _, _, gains, steps = carry
        return gains & (steps < _STEPS)

    return jax.lax.while_loop(going, step, (start, solver.init(start), jnp.array(True), 0))[0]


def _dependent(root: Float[Array, "p p"]) -> Bool[Array, " p"]:
    """Which parameters add no curvature to those before them, from the triangular root of the information."""
    return ~(jnp.diagonal(root) ** 2 > _FLAT * jnp.sum(root**2, axis=0))


def _unbounded(
    objective: Callable[[Array], Scalar],
    value: Scalar,
    gradient: Float[Array, " p"],
    root: Float[Array, "p p"],
    place: Coordinates,
    counts: Float[Array, " n"],
) -> Bool[Array, " p"]:
    """Which parameters can go a standard error further at no loss.

    Where the supremum is at infinity, as under separation, the slope vanishes as it would at a maximum. So we
    step along each parameter's profile, both ways, and along Newton's direction.
    """
    unit = inverse(root)
    profiles = place.axes @ unit
    ways = jnp.vstack([profiles, -profiles, gradient @ unit])
    steps = ways / jnp.linalg.norm(ways, axis=1, keepdims=True) @ unit.T / jnp.sqrt(counts.sum())
    # A quadratic would lose a half, and outside the parameter space there is NaN.
    level = (value - jax.vmap(objective)(steps)) * counts.sum() < 1e-3
    alone = level[:-1].reshape(2, -1).any(axis=0)
    return alone | (level[-1] & ~alone.any())
