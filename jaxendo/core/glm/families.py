"""Each family's log-likelihood as a function of a row's index, with its exact derivatives."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxendo.core.arrays import Array, namespace, special
from jaxendo.core.normal import normal_cdf, normal_density

_ROOT_TWO_PI = np.sqrt(2 * np.pi)


class Local(NamedTuple):
    """Each row's log-likelihood, less what depends on y alone; its derivative; and minus its second derivative."""

    value: Float[Array, " n"]
    score: Float[Array, " n"]
    curvature: Float[Array, " n"]


class Family(ABC):
    """A mean G(index), and the likelihood that goes with it."""

    binary = True

    @abstractmethod
    def local(self, y: Float[Array, " n"], index: Float[Array, " n"]) -> Local:
        """The likelihood at these indices."""

    @abstractmethod
    def mean(self, index: Array) -> Array:
        """G."""

    @abstractmethod
    def slope(self, index: Array) -> Array:
        """G'."""

    @abstractmethod
    def bend(self, index: Array) -> Array:
        """G''."""

    @abstractmethod
    def link(self, mean: Array) -> Array:
        """The inverse of G."""


class Probit(Family):
    def local(self, y: Float[Array, " n"], index: Float[Array, " n"]) -> Local:
        xp, sign = namespace(y, index), 2 * y - 1
        q = sign * index
        # Beyond this the normal CDF underflows, and a few terms of its expansion are exact.
        far, tail = q < -30, xp.minimum(q, -30.0)
        cdf = normal_cdf(xp.maximum(q, -30.0))
        ratio = xp.where(far, -tail - (1 - (2 - 10 / tail**2) / tail**2) / tail, self.slope(q) / cdf)
        value = xp.log(xp.where(far, 1 / (ratio * _ROOT_TWO_PI + ~far), cdf)) - xp.where(far, q**2 / 2, 0.0)
        return Local(value, sign * ratio, ratio * (ratio + q))

    def mean(self, index: Array) -> Array:
        return normal_cdf(index)

    def slope(self, index: Array) -> Array:
        return normal_density(index)

    def bend(self, index: Array) -> Array:
        return -index * self.slope(index)

    def link(self, mean: Array) -> Array:
        return special(mean).ndtri(mean)


class Logit(Family):
    def local(self, y: Float[Array, " n"], index: Float[Array, " n"]) -> Local:
        xp, sign = namespace(y, index), 2 * y - 1
        odds, q = xp.exp(-xp.abs(index)), sign * index
        missed = xp.where(q > 0, odds, 1.0) / (1 + odds)
        return Local(xp.minimum(q, 0.0) - xp.log(1 + odds), sign * missed, odds / (1 + odds) ** 2)

    def mean(self, index: Array) -> Array:
        return special(index).expit(index)

    def slope(self, index: Array) -> Array:
        return self.mean(index) * self.mean(-index)

    def bend(self, index: Array) -> Array:
        return self.slope(index) * (1 - 2 * self.mean(index))

    def link(self, mean: Array) -> Array:
        return special(mean).logit(mean)


class Poisson(Family):
    """Its maximum is consistent whenever the mean is right (Gourieroux, Monfort and Trognon 1984)."""

    binary = False

    def local(self, y: Float[Array, " n"], index: Float[Array, " n"]) -> Local:
        mean = self.mean(index)
        return Local(y * index - mean, y - mean, mean)

    def mean(self, index: Array) -> Array:
        # A row that a resample lacks can have any index, and zero times infinity is not zero.
        xp = namespace(index)
        return xp.exp(xp.minimum(index, 300.0))

    slope = bend = mean

    def link(self, mean: Array) -> Array:
        return namespace(mean).log(mean)


FAMILIES: dict[str, Family] = {"probit": Probit(), "logit": Logit(), "poisson": Poisson()}
