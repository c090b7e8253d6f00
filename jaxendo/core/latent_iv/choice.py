"""What the latent IV estimators share: their options, the choice of a number of groups, and their tests."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jaxendo.core.arrays import Array, Scalar, namespace
from jaxendo.core.contract import Estimate, Estimator, Inference, Prepared, Statistic
from jaxendo.core.covariance import Covariance
from jaxendo.core.latent_iv.checks import SHARES, STRENGTHS
from jaxendo.core.latent_iv.inference import CRITERIA, Contrast, hausman
from jaxendo.core.latent_iv.search import best
from jaxendo.core.specification import joined

# The gain in mean log-likelihood at which a search takes its last step. That step squares what error is left,
# so a replicate is right to about seven digits. A fit goes further, since its Hessian is from before that step.
REPLICATE_TOLERANCE, FIT_TOLERANCE = 1e-9, 1e-14
# How many draws of a study are checked together.
CHECKED_AT_ONCE = 4


class Choice(NamedTuple):
    """The fit with each number of groups, and which was chosen."""

    contrast: Contrast
    fits: list[Inference]
    chosen: Scalar


@dataclass(frozen=True, kw_only=True)
class Choosing(Estimator[Prepared]):
    """Maximum likelihood for each number of groups, of which an information criterion chooses one."""

    regroups = True

    groups: tuple[int, ...]
    """The numbers to choose from, in order."""
    common: tuple[tuple[int, int], ...]
    """Where each column that both have stands in X and in W."""
    w: int
    criterion: str = CRITERIA[0]
    covariance: Covariance = Covariance("hessian")  # noqa: RUF009
    starts: int | None = None
    """How many; None for the default."""
    afresh: bool = False
    """Whether a replicate searches from `starts` too, and not only from the whole sample's optimum."""

    @property
    @abstractmethod
    def suspects(self) -> tuple[int, ...]:
        """Where the endogenous regressors stand in X."""

    @property
    def covariates(self) -> int:
        """How many columns W has besides a constant."""
        return self.w - 1

    @property
    @abstractmethod
    def searches(self) -> dict[int, int]:
        """How many starts each number of groups gets. They run from two, since each builds on the one before."""

    @property
    def all_starts(self) -> int:
        return sum(self.searches.values())

    @abstractmethod
    def fits(self, data: Prepared, counts: Float[Array, " n"], key: Scalar) -> list[Inference]:
        """The fit with each of `groups`."""

    @abstractmethod
    def examined(
        self, data: Prepared, counts: Float[Array, " n"], fits: list[Inference]
    ) -> list[dict[str, Statistic]]:
        """Each fit's checks, and the measures of its instrument's strength."""

    @abstractmethod
    def resids_given_p(self, data: Prepared, counts: Float[Array, " n"], start: Any) -> Float[Array, " n"]:
        """The residuals that the checks look at, each over the standard deviation that the model gives it."""

    def infer(self, data: Prepared, counts: Float[Array, " n"], key: Scalar) -> Inference:
        fits = self.fits(data, counts, key)
        xp = namespace(fits[-1].cov)
        merit = -xp.stack([fit.details.criteria[CRITERIA.index(self.criterion)] for fit in fits])
        failed = xp.stack([xp.minimum(fit.estimate.status, 1) for fit in fits])
        # With nothing to choose, a study need not compute the criteria.
        chosen = best(merit, failed) if len(fits) > 1 else 0
        alike = [(*self._padded(fit, m), *fit.details.contrast) for fit, m in zip(fits, self.groups, strict=True)]
        params, aux, status, cov, *contrast = (xp.stack(field)[chosen] for field in zip(*alike, strict=True))
        choice = Choice(Contrast(*contrast), fits, chosen)
        return Inference(Estimate(params, aux, status), cov, fits[-1].df, fits[-1].start, choice)

    def tests(
        self, data: Prepared, counts: Float[Array, " n"], inference: Inference
    ) -> dict[str, Callable[[], Statistic]]:
        found = _Examination(self, data, counts, inference)
        names = "specification", *SHARES, *STRENGTHS
        return {"hausman": partial(hausman, inference.details)} | {
            name: partial(found.test, name) for name in names
        }

    def _padded(self, fit: Inference, groups: int) -> tuple[Array, ...]:
        """The estimate and covariance in the shapes of the largest model."""
        xp, (params, aux, status), k = namespace(fit.cov), fit.estimate, len(fit.estimate.params)
        regressors = len(self.suspects)
        before, used = (
            k + regressors * self.covariates,
            np.tile(np.arange(self.groups[-1]) < groups, regressors + 1),
        )
        has = np.pad(used, (before, len(fit.cov) - before - used.sum()), constant_values=True)
        at = np.cumsum(has) - 1
        cov = xp.where(np.outer(has, has), fit.cov[at][:, at], xp.nan)
        return params, xp.where(has[k:], aux[at[k:] - k], xp.nan), status, cov


@dataclass(frozen=True)
class _Examination:
    """The checks of the chosen fit. They share their work, which is done when the first is asked for."""

    estimator: Choosing
    data: Any
    counts: Float[Array, " n"]
    inference: Inference

    def test(self, name: str) -> Statistic:
        if name == "specification":
            return joined([self._tests[check] for check in SHARES], list(SHARES.values()))
        return self._tests[name]

    @cached_property
    def _tests(self) -> dict[str, Statistic]:
        xp, choice = namespace(self.inference.cov), self.inference.details
        if not isinstance(choice, Choice):
            return self.estimator.examined(self.data, self.counts, [self.inference])[0]
        found = self.estimator.examined(self.data, self.counts, choice.fits)

        def chosen(*parts: Scalar) -> Scalar:
            return None if parts[0] is None else xp.asarray(parts)[choice.chosen]

        return {name: Statistic(*map(chosen, *(tests[name] for tests in found))) for name in found[0]}
