"""The variances of the group effect and of the level-one error. A negative estimate becomes zero."""

from typing import NamedTuple

from jaxtyping import Float

from jaxendo.core.arrays import Array, Scalar, namespace
from jaxendo.core.panel.qr import decompose
from jaxendo.core.panel.regression import Regression
from jaxendo.core.panel.stack import Stack


class Components(NamedTuple):
    group: Scalar
    residual: Scalar

    @classmethod
    def of(cls, group: Scalar, residual: Scalar) -> "Components":
        """The residual variance is at least of rounding's size: zero would give the means no weight in GLS."""
        xp = namespace(group, residual)
        return cls(xp.maximum(group, 0.0), xp.maximum(residual, 1e-30 * group))

    def weights(self, sizes: Float[Array, " g"]) -> Float[Array, " g"]:
        """The precision of each group's mean, relative to one row's: the weights of GLS."""
        return self.residual / (self.group + self.residual / sizes)

    def noise(self, stack: Stack) -> Float[Array, "r r"]:
        """The error-components covariance Omega, on this stack."""
        return stack.noise(self.residual, self.group + self.residual / stack.sample.sizes)


def swamy_arora(within: Regression, between: Regression) -> Components:
    """Swamy and Arora (1972), in Baltagi and Chang's (1994) form for groups of unequal size.

    With means weighted by size, their residual sum of squares has the expectation
    `(G - k) var_residual + sum(size * (1 - leverage)) var_group`.
    """
    xp, stack = namespace(between.y), between.stack
    span = (between.qr if between.qr is between.span else decompose(between.x)).directions
    leverage = xp.sum(span * (stack.noise(0.0, xp.ones_like(stack.weights)) @ span))
    excess = (between.variance - within.variance) * between.df
    return Components.of(excess / (stack.sample.n_rows - leverage), within.variance)


def of_residuals(stack: Stack, resids: Float[Array, " r"]) -> Components:
    """The analysis of variance of a stacked residual, as if it were the error (Wallace and Hussain 1969)."""
    sample, squares = stack.sample, resids**2
    residual = squares @ stack.upper / (sample.n_rows - sample.n_groups)
    excess = squares @ (1 - stack.upper) - residual * (sample.times @ (stack.weights / sample.sizes))
    return Components.of(excess / (sample.times @ stack.weights), residual)
