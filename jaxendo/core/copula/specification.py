"""Whether the data agree with a copula model.

Under the model, the residual r of the regression with the controls is independent of each control c, and each
first stage's residual e is independent of each exogenous regressor w. So a function of the one is uncorrelated with
a function of the other. With L_k a Legendre polynomial of a variable that is squeezed into (0, 1), or of a rank:

    mean_form     r L_k(c), k = 2, 3
    spread        L_2(r) L_k(c), k = 1, 2
    shape         L_3(r) L_k(c), k = 1, 2
    first_stage   e L_k(w), k = 2, 3 (and 1, where w is not in the first stage), and L_2(e) L_k(w), k = 1, 2

No check looks at the distribution of r alone, which does no harm.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from jaxtyping import Float, Int

from jaxendo.core.arrays import Array, Scalar, each, in_blocks, namespace, rows_of, side_by_side
from jaxendo.core.contract import Statistic
from jaxendo.core.copula import influence
from jaxendo.core.copula.influence import Stages
from jaxendo.core.copula.regression import Regression, regression
from jaxendo.core.covariance import Covariance
from jaxendo.core.normal import normal_cdf, normal_density
from jaxendo.core.specification import hotelling, joined, legendre, legendre_slopes, moment_test

CHECKS = ("mean_form", "spread", "shape", "first_stage")
# The shares of the level. The residual's three checks are also tested together, because another copula or a
# confounder shows a little in each of them, where a curved effect shows in one alone.
_SHARES = {"mean_form": 0.2, "spread": 0.1, "shape": 0.05, "together": 0.55, "first_stage": 0.1}
# A variable is squeezed by a normal CDF whose standard deviation is so many of its mean absolute deviations. Ranks
# would be 1.25; a wider one keeps more of the tails, where a wrong model shows, and still bounds an outlier.
_WIDTH = 2.0
# A narrow one leaves L_2 nearly symmetric, so that its mean is near normal in a factor's level of a few rows.
_NARROW = 1.0
# NumPy holds so many numbers of a test's rows at once.
_HELD = 2**24


@dataclass(frozen=True, eq=False)
class Checks:
    """The checks of one fit. They are computed together on first use, and only their statistics are kept."""

    stages: Callable[[bool], Stages]
    """The fit's rows; with True, a discrete regressor's score leans on the other endogenous ones too."""
    marked: tuple[int, ...]
    """The endogenous regressors' positions."""
    counts: Float[Array, " n"]
    cluster: Int[Array, "n ways"] | None

    def statistic(self, name: str) -> Statistic:
        """One of `CHECKS`, or `specification` for all of them."""
        return self._found[0][name]

    def no_effect(self, j: int, slope: Scalar, df: Scalar) -> Statistic:
        """The Wald test that endogenous regressor j has slope zero, with a variance from its influence rows."""
        return Statistic(slope**2 / self._found[1][j], 1, self._covariance.df(self.counts, self.cluster, df))

    def plotted(self) -> tuple[Float[np.ndarray, "used m"], Float[np.ndarray, " used"], Array]:
        """The controls, the residuals scaled to the one variance that the model gives them, and their clusters."""
        stages = self.stages(True)
        used = self.counts * stages.second.stretch > 0
        resids, unseen = (stages.second.resids[:, 0] * stages.second.stretch)[used], np.zeros(used.sum())
        for j, latent in stages.latents.items():
            unseen += (stages.slopes[j][:, 0] ** 2 * latent.variance)[used]
        variance = max(resids.var() - unseen.mean(), 0.1 * resids.var(), 1e-300) + unseen
        cluster = None if self.cluster is None else self.cluster[used, 0]
        return (stages.controls * stages.standardising)[used], resids / variance**0.5, cluster

    @cached_property
    def _found(self) -> tuple[dict[str, Statistic], Float[Array, " m"]]:
        stages = self.stages(True)
        tests, variances = self._outcome_checks(stages)
        if stages.predictors.places or stages.predictors.dummies:
            alone = self.stages(False) if stages.latents and len(self.marked) > 1 else stages
            tests["first_stage"] = self._first_stage_check(alone)
        tests["specification"] = joined(list(tests.values()), [_SHARES[name] for name in tests])
        return tests, variances

    def _outcome_checks(self, stages: Stages) -> tuple[dict[str, Statistic], Float[Array, " m"]]:
        """The residual's checks, and the variances of the marked slopes, whose rows go back the same way."""
        second, names, m = stages.second, CHECKS[:3], len(self.marked)
        rows, derivatives = (side_by_side(*parts) for parts in zip(*self._outcome_moments(stages), strict=True))
        rows += influence.through_controls(stages, derivatives)
        del derivatives
        rows = self._stretched(rows, second)
        variances = self._covariance.of_scores(rows[:, -m:], self.counts, self.cluster).diagonal()
        rows = namespace(rows).where(second.resids.any(), rows[:, :-m], 0.0)
        found = each(lambda block: self._test(block.T), rows.T.reshape(len(names), -1, len(rows)))
        return {name: rows_of(found, i) for i, name in enumerate(names)} | {"together": self._test(rows)}, variances

    def _outcome_moments(self, stages: Stages) -> Iterator[tuple[Float[Array, "n q"], Float[Array, "n q"]]]:
        """Of each check and then of the slopes: the rows, were the controls known, and the derivatives in y."""
        second, resids, latents = stages.second, stages.second.resids, stages.latents
        along = [_squeezed(control, stages.first, 3)[0] for control in (stages.controls * stages.standardising).T]
        curves = second.unexplained(side_by_side(*(values[:, 1:] for values in along)))
        yield resids * curves, curves
        # A residual holds what is unseen of each discrete score, so the model itself lets its spread follow that
        # part's variance, and its shape the third moment too.
        variances, thirds = [s.variance for s in latents.values()], [s.third for s in latents.values()]
        trends = side_by_side(*(values[:, :2] for values in along))
        del along
        values, slopes = _squeezed(resids[:, 0], second, 3)
        for k, nuisance in ((1, variances), (2, variances + thirds)):
            apart = self._apart_from(nuisance, trends)
            fitted = second.fitted(slopes[:, k : k + 1] * apart)
            yield values[:, k : k + 1] * apart - fitted * resids, slopes[:, k : k + 1] * apart - fitted
        weights = second.weights(np.array(self.marked))
        yield weights * resids, weights

    def _first_stage_check(self, stages: Stages) -> Statistic:
        """A test for each pair of an endogenous and an exogenous regressor, so that none grows with the model."""
        xp, (places, x, dummies, left_out) = namespace(stages.controls), stages.predictors
        x, linear, tests, shares = xp.asarray(x), int(left_out is not None), [], []

        def of_place(rows: Callable[..., Array], place: Array) -> Statistic:
            trends = legendre(place, 3)
            return self._test(rows(trends[:, 1 - linear :], trends[:, :2]))

        def of_dummy(rows: Callable[..., Array], at: Scalar) -> Statistic:
            return self._test(rows(x[:, at, None][:, :linear], x[:, at, None]))

        def of_means(rows: Callable[..., Array], at: Array) -> Array:
            return rows(x[:, at], x[:, :0])

        for j in range(len(self.marked)):
            rows = partial(self._first_stage_rows, stages, j, *_spread_of_control(stages, j))
            if places:
                tests.append(each(partial(of_place, rows), xp.stack(places)))
                shares.append(1.0)
            if dummies:
                tests.append(each(partial(of_dummy, rows), xp.asarray(dummies)))
                # However many levels the factors have, together they count as two regressors.
                shares.append(min(1.0, 2 / len(dummies)))
            if left_out is not None and len(left_out) > 1:
                tests.append(self._wide_test(partial(of_means, rows), np.array(left_out)))
                shares.append(1.0)
        if len(self.marked) == len(places) + len(dummies) == 1:
            return rows_of(tests[0], 0)
        return joined(tests, shares)

    def _first_stage_rows(
        self,
        stages: Stages,
        j: int,
        spread: Float[Array, "n 1"],
        slope: Float[Array, "n 1"],
        of_mean: Float[Array, "n a"],
        of_spread: Float[Array, "n b"],
    ) -> Float[Array, "n a+b"]:
        """The influence rows of the moments of what is to predict a control's mean, and of what its spread."""
        curves, trends = (
            stages.first.unexplained(_centred(of_mean, stages.first)),
            _centred(of_spread, stages.first),
        )
        rows = side_by_side(stages.first.resids[:, j : j + 1] * curves, spread * trends)
        effects = influence.through_first(stages, j, side_by_side(curves, slope * trends))
        return self._stretched(rows + effects, stages.first)

    def _wide_test(self, rows_at: Callable[[Array], Array], at: Int[np.ndarray, " q"]) -> Statistic:
        """`_test(rows_at(at))`. If those rows are too many to hold, each meets all the others a few at a time."""
        n, q = len(self.counts), len(at)
        if n * q <= _HELD or namespace(rows_at(at[:1])) is not np:
            return self._test(rows_at(at))
        size = max(_HELD // n, 8)
        sums, spread, held = np.zeros(q), np.zeros((q, q)), np.empty((size + 1, n))
        for own in in_blocks(np.arange(q), size):
            for i in own:
                held[i - own[0]] = rows_at(at[[i]])[:, 0]
            for other in range(min(own[-1] + 1, q - 1), q):
                held[len(own)], some = rows_at(at[[other]])[:, 0], np.append(own, other)
                rows = held[: len(some)].T
                sums[some] = self.counts @ rows
                spread[np.ix_(some, some)] = self._covariance.of_scores(
                    rows, self.counts, self.cluster, adjust=False
                )
        return hotelling(sums, spread, self.counts, self.cluster, self._covariance)

    def _apart_from(self, nuisance: list[Float[Array, " n"]], trends: Float[Array, "n q"]) -> Float[Array, "n q"]:
        if not nuisance:
            return trends
        ones = namespace(trends).ones(len(trends))
        return regression(side_by_side(ones, *nuisance), trends[:, :0], self.counts).unexplained(trends)

    def _test(self, rows: Float[Array, "n q"]) -> Statistic:
        return moment_test(rows, self.counts, self.cluster, self._covariance)

    def _stretched(self, rows: Float[Array, "n q"], fit: Regression) -> Float[Array, "n q"]:
        """Rows with the same sum, and the variance that they had before the fit shrank them (as in HC2)."""
        if self.cluster is not None:
            return rows
        stretched = rows * fit.stretch[:, None]
        stretched += (self.counts * (1 - fit.stretch) @ rows / self.counts.sum())[None, :]
        return stretched

    @property
    def _covariance(self) -> Covariance:
        return Covariance("HC0", () if self.cluster is None else (len(self.counts),) * self.cluster.shape[1])


def _spread_of_control(stages: Stages, j: int) -> tuple[Float[Array, "n 1"], Float[Array, "n 1"]]:
    """A centred, bounded measure of how far first-stage residual j is from zero, and its derivative."""
    if j in stages.latents:
        latent = stages.latents[j]
        return _centred(latent.nearness[:, None], stages.first), latent.nearness_slope[:, None]
    scale = (stages.standardising * namespace(stages.controls).ones_like(stages.controls))[:, j]
    values, slopes = _squeezed(stages.first.resids[:, j] * scale, stages.first, 2, _NARROW)
    return values[:, 1:], slopes[:, 1:] * scale[:, None]


def _squeezed(
    resids: Float[Array, " n"], fit: Regression, degree: int, width: float = _WIDTH
) -> tuple[Float[Array, "n degree"], Float[Array, "n degree"]]:
    """Centred polynomials of Phi(studentised residual / sd), and their derivatives in the residual."""
    xp, weights = namespace(resids), fit.counts * (fit.stretch > 0)
    sd = width * (weights @ xp.abs(resids * fit.stretch)) / weights.sum()
    scale = fit.stretch / xp.where(sd > 0, sd, 1.0)
    z = resids * scale
    u, density = normal_cdf(z), normal_density(z)
    return _centred(legendre(u, degree), fit), legendre_slopes(u, degree) * (density * scale)[:, None]


def _centred(columns: Float[Array, "n q"], fit: Regression) -> Float[Array, "n q"]:
    """Less their means, and zero in the rows that are fitted exactly, which say nothing."""
    used = fit.stretch > 0
    return (columns - ((fit.counts * used) @ columns / (fit.counts @ used))[None, :]) * used[:, None]
