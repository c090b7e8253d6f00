"""How each row moves a statistic of a copula fit, through the regression, the first stage and the ranks.

A statistic that depends on the controls has a derivative in each row's control. That derivative is passed back,
one step of the estimator at a time, as reverse-mode differentiation would pass it. The step through a CDF is a
running sum, so nothing is resampled and no n by n matrix is formed.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxendo.core.arrays import Array, namespace
from jaxendo.core.copula.ranks import Ranking, Ranks, ranks, sums_below
from jaxendo.core.copula.regression import Regression
from jaxendo.core.normal import normal_density, normal_quantile

# Beyond so many rows NumPy passes back one column at a time, since each needs several temporary ones.
_LONG = 2**17


class Scored(NamedTuple):
    """A column's order, and the derivatives of each row's normal score in the two ends of its step of F."""

    ranked: Ranking
    counts: Float[Array, " n"]
    members: Float[Array, "cells n"] | None
    """Of the cells, if each has an F of its own. `ranked` is then by cell first."""
    steps: Ranks
    """F just below each row's value, and at it."""
    in_below: Float[Array, " n"] | None = None
    in_upto: Float[Array, " n"] | None = None

    def continuous(self, scores: Float[Array, " n"], midway: bool) -> "Scored":
        """With scores that are ppf(F) at the top of each step, or `midway` up it."""
        slope = 1 / normal_density(scores)
        return self._replace(in_below=slope / 2, in_upto=slope / 2) if midway else self._replace(in_upto=slope)

    def stepped(self, scores: Float[Array, " n"]) -> "Scored":
        """With scores that are the mean of ppf over each step."""
        lower, upper = thresholds(self.steps)
        width = namespace(scores).maximum(self.steps.upto - self.steps.below, 1 / self.counts.sum())
        return self._replace(in_below=(scores - lower) / width, in_upto=(upper - scores) / width)

    def effects(self, derivatives: Float[Array, "n q"]) -> Float[Array, "n q"]:
        """Each row's effect on q statistics that have these derivatives in the scores.

        Row j moves F(x_i) by (1[x_j <= x_i] - F(x_i)) / n, so its effect is a sum over the rows above it.
        """

        def of_end(slopes: Array, cdf: Array, ends: Array) -> Array:
            weights = derivatives.T * (slopes * self.counts / _total(self.counts, self.members))[None, :]
            lower = sums_below(self.ranked.order, ends, weights)
            if self.members is None:
                return ((weights @ (1 - cdf))[:, None] - lower).T
            # The sums below a row also hold all the cells before its own.
            before = weights @ self.members.T @ np.tri(len(self.members), k=-1).T
            return ((weights @ (self.members * (1 - cdf)[None, :]).T + before) @ self.members - lower).T

        total = of_end(self.in_upto, self.steps.upto, self.ranked.first)
        return (
            total
            if self.in_below is None
            else total + of_end(self.in_below, self.steps.below, self.ranked.last + 1)
        )


class Latent(NamedTuple):
    """The mean of each row's unseen score, and its second and third central moments."""

    mean: Float[Array, " n"]
    variance: Float[Array, " n"]
    third: Float[Array, " n"]
    nearness: Float[Array, " n"]
    """The mean of exp(-z^2), where z is the score standardised by what was known before its step."""
    nearness_slope: Float[Array, " n"]
    """Its derivative in the score, were the step narrow."""


class Predictors(NamedTuple):
    """The exogenous regressors, none of which should predict a first stage's residual."""

    places: tuple[Float[Array, " n"], ...]
    """Each row's place between zero and one, in each regressor that has more than two values."""
    x: Float[Array, "n k"]
    dummies: tuple[int, ...] = ()
    """Positions in `x`."""
    left_out: tuple[int, ...] | None = None
    """Those of all of them, if the first stage has none."""


class Stages(NamedTuple):
    """A copula fit with its rows written out. A coefficient has one row, or one for each if cells differ in it."""

    effects: tuple[Callable[[Array], Array], ...]
    """As `Scored.effects`: for the m endogenous scores, and then for the exogenous scores of the first stage."""
    first: Regression
    """Of the endogenous scores; or if `raw`, of whatever comes before the scores, which are then the controls."""
    loadings: Sequence[Float[Array, "rows m"]]
    """The first stage's coefficients of each exogenous score."""
    raw: bool
    controls: Float[Array, "n m"]
    standardising: Float[Array, "n m"] | float
    """What gives the controls one variance in all cells."""
    second: Regression
    """Of the outcome on the regressors and then the controls."""
    slopes: Sequence[Float[Array, "rows 1"]]
    """Its coefficient of each control."""
    latents: dict[int, Latent]
    """Of the discrete regressors."""
    predictors: Predictors


def placed(ranked: Ranking, counts: Float[Array, " n"], members: Float[Array, "cells n"] | None = None) -> Scored:
    """A column with its steps of F, and no scores yet."""
    before, total = _before(counts, members), _total(counts, members)
    return Scored(ranked, counts, members, Ranks(*((end - before) / total for end in ranks(ranked, counts))))


def thresholds(steps: Ranks) -> Float[Array, "2 n"]:
    """The normal quantiles at the ends of each step; the outermost are far out, but finite."""
    xp = namespace(*steps)
    return normal_quantile(xp.clip(xp.stack(steps), 1e-15, 1 - 1e-15))


def through_controls(stages: Stages, derivatives: Float[Array, "n q"]) -> Float[Array, "n q"]:
    """Each row's effect, by way of the controls, on q statistics that have these derivatives in the outcome."""
    if namespace(derivatives) is np and len(derivatives) > _LONG and derivatives.shape[1] > 1:
        return np.concatenate([through_controls(stages, column[:, None]).T for column in derivatives.T]).T
    effects = 0 * derivatives
    for j, slope in enumerate(stages.slopes):
        # Raising a control lowers the rest. A raw first stage's coefficients move each control along the exogenous
        # regressors, of which the controls are independent. That has no first-order effect.
        passed = -slope * derivatives
        effects = effects + (stages.effects[j](passed) if stages.raw else through_first(stages, j, passed))
    return effects


def through_first(stages: Stages, j: int, derivatives: Float[Array, "n q"]) -> Float[Array, "n q"]:
    """Its effect, given derivatives in the first-stage residuals of endogenous regressor j."""
    fitted = stages.first.fitted(derivatives)
    effects, rest = -fitted * stages.first.resids[:, j : j + 1], derivatives - fitted
    if not stages.raw:
        effects = effects + stages.effects[j](rest)
    for through_score, loading in zip(stages.effects[len(stages.slopes) :], stages.loadings, strict=True):
        effects = effects - through_score(loading[:, j : j + 1] * rest)
    return effects


def _total(values: Float[Array, " n"], members: Float[Array, "cells n"] | None) -> Float[Array, " rows"]:
    """The sum over each row's cell."""
    return values.sum()[None] if members is None else (members @ values) @ members


def _before(values: Float[Array, " n"], members: Float[Array, "cells n"] | None) -> Array:
    """The sum over the cells before it."""
    return 0.0 if members is None else (np.tri(len(members), k=-1) @ (members @ values)) @ members
