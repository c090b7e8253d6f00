"""The copula correction as least squares of y on the regressors and controls made from normal scores."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from jaxendo.core.absorb import Dummies, Factors, absorbed_arrays
from jaxendo.core.arrays import Array, Scalar, each, namespace, rows_of, side_by_side
from jaxendo.core.basis import Basis, cross_products, orthonormalise
from jaxendo.core.contract import Estimate, Estimator, Inference, Statistic, Status, status_if
from jaxendo.core.copula import checks
from jaxendo.core.copula.controls import (
    RawStage,
    Roles,
    design_of,
    dummy_scores,
    fixed_moments,
    indicators,
    joint_moments,
    ranked_residuals,
    raw_stage,
    regression_root,
    residual_scores,
    triangle_in,
)
from jaxendo.core.copula.influence import Stages
from jaxendo.core.copula.ranks import ranking
from jaxendo.core.copula.scores import Margins
from jaxendo.core.copula.solving import Correction, Data, augmented_basis, augmented_triangle
from jaxendo.core.copula.specification import CHECKS, Checks
from jaxendo.core.copula.stages import scored_stages
from jaxendo.core.products import grams
from jaxendo.core.triangular import back_solve, estimable

# From so many rows, NumPy's quicker sort outweighs what Python adds to a replicate, unless so many
# exogenous columns make their products the greater part, which a compiled batch shares.
_SORTED_ROWS, _MANY_COLUMNS = 2**15, 24


@dataclass(frozen=True)
class Copula(Estimator[Data]):
    """`aux` is each rho, sigma, each control's coefficient, and each endogenous slope without the controls.

    `start` is the key of the draws that place a discrete regressor's rows within their steps. A method with other
    controls is a subclass, with its own `_source` and `_correct`.
    """

    closed_form = True

    method: str
    margins: Margins
    roles: Roles
    names: tuple[str, ...]
    """Of the endogenous regressors, to name their tests."""
    factors: Factors | None = None

    def prefers_numpy(self, rows: int) -> bool:
        sorts = self.scores_residuals and rows >= _SORTED_ROWS and len(self.roles.exogenous) < _MANY_COLUMNS
        return sorts or (self.factors is not None and self.factors.prefers_numpy)

    @property
    def stacks(self) -> bool:
        return self.scores_residuals and self.factors is None and len(self.roles.exogenous) < _MANY_COLUMNS

    @property
    def own_columns(self) -> int:
        return len(self.control_names) + len(self.roles.ranked) * (self.method not in ("park_gupta", "bmw"))

    def prepare(
        self,
        counts: Float[Array, " n"],
        y: Float[Array, " n"],
        x: Float[Array, "n k"],
        cluster: Int[Array, "n ways"] | None = None,
        **own: Array,
    ) -> Data:
        xp, roles, k = namespace(counts, y, x), self.roles, x.shape[1]
        absorbed = absorbed_arrays(own) or None
        fixed = (x, y) if self.factors is None else (self._swept(side_by_side(x, y), own, counts),)
        basis = orthonormalise(fixed if roles.intercept else (*fixed, xp.ones(len(y))), counts)
        d, (source, s) = len(basis.root), self._source(counts, x, basis, own)
        columns = xp.pad(basis.root, (0, s)) + np.diag(np.arange(d + s) >= d)
        at = np.array(roles.dummies * self.two_stage, dtype=int)
        dummies, valid = indicators(x, at, columns, columns[:, roles.constant(k)])
        augmented = augmented_basis(basis, k, len(self.control_names), s, counts.sum())
        tables = self.margins.tabulate(counts)
        return Data(x, basis, columns, augmented, source, tables, dummies, valid, cluster, absorbed)

    def shared(self, data: Data) -> Data:
        """Only the tests read the regressors' rows, so replicates need not copy them to the device."""
        return data._replace(x=data.x[:0], cluster=None)

    def estimate(self, data: Data, counts: Float[Array, " n"], key: Scalar, start: Any) -> Estimate:
        counts = self.counted(data, counts)
        return self._fit(data, self._correct(data, counts, start), counts)

    def estimates(self, data: Data, counts: Float[np.ndarray, "lanes n"], start: Any) -> Estimate:
        def one(counts: Float[np.ndarray, " n"], fixed: Float[np.ndarray, "d d"]) -> Estimate:
            return self._fit(data, self._from_ranks(data, counts, start, fixed), counts)

        return each(one, counts, grams(data.basis, counts))

    def infer(self, data: Data, counts: Float[Array, " n"], key: Scalar) -> Inference:
        counts = self.counted(data, counts)
        start = self.starting(data, counts, key)
        correction = self._correct(data, counts, start)
        estimate = self._fit(data, correction, counts)
        # Least squares' covariance ignores that F is estimated, so there is none until a bootstrap gives one.
        cov = namespace(counts).full((len(estimate.params) + len(estimate.aux),) * 2, np.nan)
        return Inference(estimate, cov, self._df(data, counts), start, correction)

    def tests(
        self, data: Data, counts: Float[Array, " n"], inference: Inference, model: Checks | None = None
    ) -> dict[str, Callable[[], Statistic]]:
        """`model` is this fit's `checks`, if they are at hand."""
        k, m, found = data.x.shape[1], len(self.names), inference.details
        tests = {"endogeneity": partial(checks.all_zero, inference, slice(k + m + 1, len(inference.cov) - m))}
        model, counts = model or self.checks(data, counts, found), self.counted(data, counts)
        tests |= {name: partial(model.statistic, name) for name in ("specification", *self.check_names)}
        for j, column in enumerate(self.roles.endogenous):
            shape = found.values[j], rows_of(found.ranked, j), counts
            own = {name: partial(test, *shape) for name, test in checks.SHAPES.items() if self.shape_decides}
            own["error_ratio"] = partial(self._error_ratio, data, counts, inference, j)
            own["no_effect"] = partial(model.no_effect, j, inference.estimate.params[column], inference.df)
            if m > 1:
                # Where scores are correlated, an exogenous regressor has rho zero but a control that is not.
                own["endogeneity"] = partial(checks.all_zero, inference, slice(k + j, k + j + 1))
            if self.method == "park_gupta" and self.roles.exogenous:
                own["exogenous_correlation"] = partial(self._exogenous_correlation, data, found, counts, j)
            if self.two_stage and self.roles.ranked:
                own["exogenous_support"] = partial(self._exogenous_support, data, found, counts, j)
            tests |= {self.test_name(name, j): test for name, test in own.items()}
        return dict(tests)

    def counted(self, data: Data, counts: Float[Array, " n"]) -> Float[Array, " n"]:
        """The counts of the rows that enter the regression."""
        return counts

    def starting(self, data: Data, counts: Float[Array, " n"], key: Scalar) -> Any:
        """What the whole sample settles for all its replicates."""
        return key

    def controls(self, data: Data, counts: Float[Array, " n"], start: Any) -> Float[Array, "n c"]:
        """The controls by row, but for any absorbed effects."""
        found, d = self._correct(data, self.counted(data, counts), start), len(data.basis.root)
        return data.basis.values @ found.controls[:d] + found.scores.T @ found.controls[d:]

    def checks(self, data: Data, counts: Float[Array, " n"], found: Correction) -> Checks:
        """The checks of the model's assumptions, none of them computed yet."""
        counts = self.counted(data, counts)
        return Checks(partial(self.stages, data, counts, found), self.roles.endogenous, counts, data.cluster)

    def stages(self, data: Data, counts: Float[Array, " n"], found: Correction, jointly: bool) -> Stages:
        """The fit row by row."""
        scoring, absorbed = (self.method, self.roles, self.margins.midway), self._absorbed(data, counts)
        return scored_stages(*scoring, data, counts, found.scores, found.ranked, jointly, absorbed)

    @property
    def control_names(self) -> tuple[str, ...]:
        return self.names

    @property
    def shape_decides(self) -> bool:
        """Whether identification rests on how far one distribution is from normal."""
        return True

    @property
    def check_names(self) -> tuple[str, ...]:
        """The checks that apply."""
        return tuple(name for name in CHECKS if name != "first_stage" or self.roles.exogenous)

    @property
    def two_stage(self) -> bool:
        """Whether the control is a residual of the score on the exogenous regressors' scores."""
        return self.method in ("2scope", "ima")

    @property
    def scores_residuals(self) -> bool:
        """Whether what is scored is a first-stage residual, and not the regressor itself."""
        return self.method == "bmw" and bool(self.roles.exogenous or self.factors)

    def scored_name(self, j: int) -> str:
        """In words, the column behind score j, which is what must be far from normal."""
        return f"the residual of {self.names[j]}" if self.scores_residuals else self.names[j]

    def test_name(self, test: str, j: int) -> str:
        """The name of a test on endogenous regressor j."""
        return test if len(self.names) == 1 else f"{test}[{self.names[j]}]"

    def _source(
        self, counts: Float[Array, " n"], x: Float[Array, "n k"], basis: Basis, own: dict[str, Array]
    ) -> tuple[Any, int]:
        """`Data.scored`, and how many rows of scores a replicate makes of it."""
        if self.scores_residuals:
            at = np.array([self.roles.constant(x.shape[1]), *self.roles.exogenous, *self.roles.endogenous])
            return raw_stage(self._swept(x.T[at[1:]].T, own, counts), basis.root[:, at], counts), len(self.names)
        values = x.T[np.array(self.roles.endogenous + self.roles.ranked * self.two_stage)]
        return (values, each(ranking, values)), len(values)

    def _correct(self, data: Data, counts: Float[Array, " n"], start: Any) -> Correction:
        return self._from_ranks(data, counts, start, None)

    def _from_ranks(
        self, data: Data, counts: Float[Array, " n"], start: Any, fixed: Float[Array, "d d"] | None
    ) -> Correction:
        """`fixed` is the Gram matrix for a raw first stage, if that is at hand."""
        d, m, absorbed = len(data.basis.root), len(self.names), self._absorbed(data, counts)
        if fixed is None and isinstance(data.scored, RawStage):
            fixed = fixed_moments(data.basis, counts, absorbed)
        # A kernel's sums need a place for every row.
        only = None if self.margins.smooth else counts
        values, ranked = data.scored if fixed is None else ranked_residuals(data.scored, m, fixed, absorbed, only)
        scores = self.margins.scores(values, ranked, self.roles.discrete, counts, data.tables, start)
        moments, unit = joint_moments(data.basis, scores, counts, absorbed, fixed), np.eye(len(data.columns))
        constant, controls = data.columns[:, self.roles.constant(data.x.shape[1])], unit[:, d : d + m]
        explaining = unit[:, d + m :]
        if self.method == "2scope":
            # Beside a constant, a dummy spans what its score does.
            explaining = side_by_side(constant, data.dummies, explaining)
        elif self.method == "ima" and self.roles.dummies:
            explaining = side_by_side(dummy_scores(self.margins, data.dummies, constant, moments), explaining)
        if explaining.shape[1]:
            controls = residual_scores(controls, explaining, moments, counts.sum())
        return Correction(values, ranked, scores, moments, explaining, controls)

    def _fit(self, data: Data, found: Correction, counts: Float[Array, " n"]) -> Estimate:
        xp, k, c = namespace(found.moments), data.x.shape[1], len(self.control_names)
        root, endogenous = augmented_triangle(data, found), np.array(self.roles.endogenous)
        # The second right side leaves the controls out, which gives plain least squares in the same solve.
        sides = root[:-1, -1:] * (np.arange(k + c)[:, None] < np.array([[k + c, k]]))
        corrected, uncorrected = back_solve(root[:-1, :-1], sides).T
        known = estimable(root[:-1, :-1], data.augmented.scale[:-1])
        failed = ~(known[endogenous].all() & known[k:].all() & data.valid & found.valid)
        spoiled = failed & (np.bincount(endogenous, minlength=k) > 0)
        params = xp.where(known[:k] & ~spoiled, corrected[:k], xp.nan)
        rho, sigma = self._dependence(data, found, corrected, root[-1, -1] ** 2 / counts.sum(), counts)
        aux = xp.concatenate([rho, sigma[None], corrected[k:], uncorrected[endogenous]])
        return Estimate(params, aux, status_if(failed, Status.SINGULAR))

    def _dependence(
        self, data: Data, found: Correction, coefficients: Array, unexplained: Scalar, counts: Float[Array, " n"]
    ) -> tuple[Float[Array, " m"], Scalar]:
        """The correlation of the structural error with each score, and its standard deviation."""
        xp, k, d, m = namespace(found.moments), data.x.shape[1], len(data.basis.root), len(self.names)
        centred = self._centred(data, found.moments, n := counts.sum())
        own = centred[d : d + m, d : d + m]
        if self.factors is not None:
            own = cross_products(found.scores[:m].T - (found.scores[:m] @ counts / n)[None, :], counts)
        spread = xp.sqrt(xp.diagonal(own))
        if self.method == "park_gupta":
            # At the likelihood's maximum, sigma^2 = c'Rc + s^2 and rho = Rc / sigma.
            c = coefficients[k:]
            covariance = own @ (c / spread) / spread
            sigma = xp.sqrt(c @ covariance + unexplained)
            return covariance / sigma, sigma
        error = data.columns[:, k] - data.columns[:, :k] @ coefficients[:k]
        products = centred @ error
        length = xp.sqrt(error @ products)
        return products[d : d + m] / (spread * length), length / xp.sqrt(n - 1)

    def _centred(self, data: Data, moments: Float[Array, "f f"], n: Scalar) -> Float[Array, "f f"]:
        sums = moments @ data.columns[:, self.roles.constant(data.x.shape[1])]
        return moments - namespace(moments).outer(sums, sums) / n

    def _error_ratio(self, data: Data, counts: Float[Array, " n"], inference: Inference, j: int) -> Statistic:
        column, root = self.roles.endogenous[j], augmented_triangle(data, inference.details)
        classical = checks.variance_inflation(root, data.x.shape[1], self._df(data, counts))[column]
        xp, variances = namespace(classical, inference.cov), inference.cov.diagonal()
        resampled = variances[column] / variances[j - len(self.names)]
        return Statistic(xp.sqrt(xp.where(xp.isnan(resampled), classical, resampled)), np.nan)

    def _exogenous_correlation(
        self, data: Data, found: Correction, counts: Float[Array, " n"], j: int
    ) -> Statistic:
        at = np.array([self.roles.constant(data.x.shape[1]), *self.roles.exogenous, len(data.basis.root) + j])
        constants = 1 if self.factors is None else self._swept_rank(data, counts)
        return checks.explained(
            triangle_in(design_of(data.columns[:, at]), found.moments), counts.sum() - constants
        )

    def _exogenous_support(self, data: Data, found: Correction, counts: Float[Array, " n"], j: int) -> Statistic:
        score, others = data.columns[:, len(data.basis.root) + j], slice(len(self.names), None)
        root = regression_root(side_by_side(found.explaining, score), found.moments, counts.sum())
        ranked, swept = rows_of(found.ranked, others), self._swept_rank(data, counts)
        return checks.support(root, found.values[others], ranked, counts, swept)

    def _absorbed(self, data: Data, counts: Float[Array, " n"]) -> Dummies | None:
        return None if self.factors is None else self.factors.dummies(data.absorbed or {}, counts)

    def _swept(self, columns: Float[Array, "n d"], arrays: dict[str, Array], counts: Array) -> Float[Array, "n d"]:
        return columns if self.factors is None else self.factors.dummies(arrays, counts).sweep(columns)

    def _swept_rank(self, data: Data, counts: Float[Array, " n"]) -> Scalar:
        if self.factors is None:
            return 0.0
        return self.factors.swept(self.factors.dummies(data.absorbed or {}, counts), whole=True).rank

    def _df(self, data: Data, counts: Float[Array, " n"]) -> Scalar:
        return counts.sum() - data.x.shape[1] - len(self.control_names) - self._swept_rank(data, counts)
