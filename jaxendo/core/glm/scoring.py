"""Newton's method for a likelihood of one index, as iterated weighted regressions (Nelder and Wedderburn 1972).

It searches over the rows' indices and not over parameters, so absorbed effects are never formed. How far a step
moves the indices also tells a maximum from separation: at a maximum steps vanish, and under separation they keep
their length while their gain vanishes.
"""

from collections.abc import Callable
from operator import mul
from typing import NamedTuple

from jaxtyping import Float

from jaxendo.core.absorb import Dummies
from jaxendo.core.arrays import Array, Scalar, iterate, namespace, reciprocal, side_by_side
from jaxendo.core.basis import Basis, gram
from jaxendo.core.contract import Status
from jaxendo.core.glm.families import Family, Local
from jaxendo.core.triangular import cholesky, inverse, kept

# A step that moves the indices by less than the first leaves an error of its square. One that moves them by more
# than the second, and gains under the third share of the likelihood's scale, is running off to infinity.
_SHORT, _LONG, _NO_GAIN = 1e-4, 1e-2, 1e-13
_MOST_STEPS = 150


class Design(NamedTuple):
    """The regressors, which all lanes share, beside one lane's controls.

    Kept apart, every product with the regressors is one matrix product for a whole chunk of lanes.
    """

    basis: Basis
    controls: Float[Array, "m n"]

    @property
    def columns(self) -> Float[Array, "n p"]:
        return side_by_side(self.basis.values, self.controls.T)

    def times(self, coefficients: Float[Array, " p"]) -> Float[Array, " n"]:
        k = len(self.basis.root)
        return sum(map(mul, coefficients[k:], self.controls), coefficients[:k] @ self.basis.values.T)

    def sums(self, rows: Float[Array, " n"]) -> Float[Array, " p"]:
        own = (self.controls * rows[None, :]).sum(axis=1)
        return namespace(own).concatenate([rows @ self.basis.values, own])

    def gram(self, weights: Float[Array, " n"]) -> Float[Array, "p p"]:
        shared = gram(self.basis, weights)
        if not len(self.controls):
            return shared
        xp, k = namespace(shared), len(shared)
        own = xp.stack([self.sums(weights * control) for control in self.controls])
        return xp.concatenate([xp.concatenate([shared, own[:, :k].T], axis=1), own])


class Regression(NamedTuple):
    """A weighted regression on the design and any absorbed effects."""

    coefficients: Float[Array, " p"]
    fitted: Float[Array, " n"]
    root: Float[Array, "p p"]
    """The Cholesky factor of the weighted cross-products of `net`."""
    net: Design
    """The design, less what the effects explain."""


class Maximum(NamedTuple):
    coefficients: Float[Array, " p"]
    index: Float[Array, " n"]
    root: Float[Array, "p p"]
    """Of the information one step earlier. It tells which coefficients are identified."""
    step: Float[Array, " p"]
    """The last one, which under separation points along it."""
    status: Scalar


class _Search(NamedTuple):
    coefficients: Float[Array, " p"]
    index: Float[Array, " n"]
    value: Scalar
    root: Float[Array, "p p"]
    step: Float[Array, " p"]
    move: Float[Array, " n"]
    status: Scalar
    steps: Scalar


class Likelihood(NamedTuple):
    """One lane's rows."""

    family: Family
    y: Float[Array, " n"]
    design: Design
    mass: Float[Array, " n"]
    dummies: Callable[[Array], Dummies] | None
    """The absorbed factors under any weighting."""

    def regress(self, local: Local, gap: Array = 0.0) -> Regression:
        """The Newton step from these indices, which lie `gap` above a point that the model can reach."""
        weights, pull = self.mass * local.curvature, local.score + local.curvature * gap
        net, absorbed = self.design, 0.0
        if self.dummies is not None:
            target = namespace(weights).where(weights > 0, pull * reciprocal(local.curvature), 0.0)
            swept = self.dummies(weights).sweep(side_by_side(net.columns, target))
            k, absorbed = len(net.basis.root), target - swept[:, -1]
            net = Design(net.basis._replace(values=swept[:, :k], products=None), swept[:, k:-1].T)
        root = cholesky(net.gram(weights))
        back = inverse(root)
        step = back @ (net.sums(self.mass * pull) @ back)
        return Regression(step, net.times(step) + absorbed, root, net)

    def start(self, offset: Array) -> tuple[Float[Array, " p"], Float[Array, " n"]]:
        """Coefficients and indices after one step from means halfway between each outcome and their average."""
        xp, y = namespace(self.y, self.mass), self.y
        guess = self.family.link((y + (0.5 if self.family.binary else self.mass @ y / self.mass.sum())) / 2)
        first = self.regress(self.family.local(y, xp.asarray(guess)), guess - offset)
        return first.coefficients, first.fitted + offset

    def maximise(self, coefficients: Float[Array, " p"], index: Float[Array, " n"]) -> Maximum:
        """Climb from these coefficients, which give these indices. A step that loses is halved."""
        xp, p = namespace(self.mass, index), len(coefficients)
        scale = self.mass.sum() if self.family.binary else self.mass @ self.y

        def advance(search: _Search) -> _Search:
            index = search.index + search.move
            local = self.family.local(self.y, index)
            value, (step, move, root, _) = self.mass @ local.value, self.regress(local)
            gains = self.mass * local.curvature * move**2
            gain = gains.sum()
            reach = gains @ xp.abs(move) * reciprocal(gain)
            flattened = kept(root).sum() < kept(search.root).sum()
            separated = flattened | ((reach > _LONG) & (gain < _NO_GAIN * scale))
            status = xp.where(reach < _SHORT, int(Status.OK), int(Status.NOT_CONVERGED))
            status = xp.where(separated, int(Status.SEPARATED), status)
            step = xp.where(flattened, search.step, step)
            there = _Search(search.coefficients + search.step, index, value, root, step, move, status, search.steps)
            halved = search._replace(step=search.step / 2, move=search.move / 2)
            better = xp.isfinite(gain) & (value > search.value - 1e-11 * (scale + xp.abs(value)))
            chosen = _Search(*(xp.where(better, new, old) for new, old in zip(there, halved, strict=True)))
            return chosen._replace(steps=search.steps + 1)

        def going(search: _Search) -> Scalar:
            return (search.status == Status.NOT_CONVERGED) & (search.steps < _MOST_STEPS)

        # The first step is nothing, so that the likelihood is traced once, inside the loop.
        nothing = xp.zeros((p, p)), xp.zeros(p), xp.zeros(len(index))
        begun = _Search(xp.asarray(coefficients), index, -xp.inf, *nothing, int(Status.NOT_CONVERGED), 0)
        end = iterate(xp, going, advance, begun)
        status = xp.where(scale > 0, end.status, int(Status.SEPARATED))
        return Maximum(end.coefficients + end.step, end.index + end.move, end.root, end.step, status)
