"""The two steps behind the contract that every estimator keeps."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxendo.core.absorb import NOTHING_SWEPT, Factors, absorbed_arrays
from jaxendo.core.arrays import Array, Scalar, group_sums, namespace, take
from jaxendo.core.basis import Basis, orthonormalise
from jaxendo.core.contract import Estimate, Estimator, Inference, Statistic, Status, with_unknown_aux
from jaxendo.core.covariance import Covariance
from jaxendo.core.glm.controls import Built, Controls
from jaxendo.core.glm.families import FAMILIES
from jaxendo.core.glm.influence import Influence
from jaxendo.core.glm.scoring import Design, Likelihood, Maximum
from jaxendo.core.triangular import back_solve, estimable, inverse, kept
from jaxendo.core.wald import f_test, wald


class Data(NamedTuple):
    y: Float[Array, " n"]
    basis: Basis
    """Of the regressors, net of any absorbed factors."""
    offset: Array
    weights: Array
    absorbed: dict[str, Array]
    controls: Any
    cluster: Int[Array, "n ways"] | None
    linear: dict[str, Array] | None
    """The arrays as they were given, for the tests of the first step."""


class Start(NamedTuple):
    coefficients: Float[Array, " p"]
    """Of the regressors and then the controls."""
    key: Scalar
    """The whole sample's."""
    controls: Any


class Details(NamedTuple):
    index: Float[Array, " n"]
    """With the controls, the offset and the absorbed effects."""
    living: Bool[Array, " n"]
    """False in an absorbed level whose counts are all zero: its effect is minus infinity."""
    controls: Float[Array, "n m"]
    net: Float[Array, "n p"]
    """How the index moves with each coefficient, once the absorbed effects have followed."""
    runaway: Float[Array, " p"]
    """The last step of the search."""
    given: Float[Array, "a a"] | None = None
    """The covariance that takes the controls as given, which is right if their coefficients are zero."""


class _Lane(NamedTuple):
    likelihood: Likelihood
    built: Built
    mass: Float[Array, " n"]
    living: Bool[Array, " n"]
    root: Float[Array, "p p"]
    """Takes the coefficients to those of the likelihood's design."""
    maximum: Maximum


@dataclass(frozen=True)
class GLM(Estimator[Data]):
    """`aux` is each control's coefficient, a corrected probit's scale, the mean of G', and the average `slopes`."""

    closed_form = True

    family: str
    intercept: bool
    covariance: Covariance | None
    """None if only a bootstrap can allow for the controls."""
    controls: Controls | None = None
    endogenous: tuple[int, ...] = ()
    slopes: tuple[int, ...] = ()
    """The regressors whose average slope is reported."""
    factors: Factors | None = None
    carried: tuple[str, ...] = ()
    """The tests of the linear estimator that do not depend on the outcome."""

    def prefers_numpy(self, rows: int) -> bool:
        return self.factors is not None and self.factors.prefers_numpy

    @property
    def own_columns(self) -> int:
        return 1 + (0 if self.controls is None else max(self.controls.linear.own_columns, len(self.controls.names)))

    @property
    def has_scale(self) -> bool:
        """Whether the coefficients can be rescaled to those of the structural model."""
        return self.family == "probit" and self.controls is not None

    def prepare(
        self, counts: Float[Array, " n"], offsets: Float[Array, "n o"] | None = None, **arrays: Any
    ) -> Data:
        arrays = {name: array for name, array in arrays.items() if array is not None}
        x, weights = arrays["x"], arrays.get("weights", 1.0)
        net = x if self.factors is None else self.factors.dummies(arrays, counts * weights).sweep(x)
        basis = orthonormalise(net, counts * weights)
        controls = self.controls and self.controls.prepare(counts, arrays)
        offset = 0.0 if offsets is None else offsets.sum(axis=1)
        shared = offset, weights, absorbed_arrays(arrays), controls
        return Data(arrays["y"], basis, *shared, arrays.get("cluster"), arrays)

    def shared(self, data: Data) -> Data:
        return data._replace(cluster=None, linear=None)

    def estimate(self, data: Data, counts: Float[Array, " n"], key: Scalar, start: Any) -> Estimate:
        # The start holds no absorbed effects, so a fit with them begins afresh.
        return self._estimate(self._fit(data, counts, start.controls, None if self.factors else start.coefficients))

    def infer(self, data: Data, counts: Float[Array, " n"], key: Scalar) -> Inference:
        first = self.controls and self.controls.start(data.controls, counts, key)
        lane = self._fit(data, counts, first, None)
        xp, (likelihood, built, mass, living, root, maximum) = namespace(counts, data.y), lane
        estimate, local = self._estimate(lane), likelihood.family.local(data.y, maximum.index)
        _, _, information, net = likelihood.regress(local)
        coefficients, runaway = back_solve(root, xp.column_stack([maximum.coefficients, maximum.step])).T
        details = Details(maximum.index, living, built.columns, net.columns @ root, runaway)
        cov = xp.full((len(estimate.params) + len(estimate.aux),) * 2, np.nan)
        df = xp.asarray(np.inf)
        if self.covariance is not None:
            bread = inverse(information @ root)
            influence = Influence(likelihood, local, maximum.index, details.net, bread, built, coefficients, mass)
            cov = self._cov(data, counts, influence, living)
            if built.project is not None:
                fixed = influence._replace(built=Built(built.columns))
                details = details._replace(given=self._cov(data, counts, fixed, living))
            known = xp.isfinite(xp.concatenate(estimate[:2]))
            cov = xp.where(known[:, None] & known[None, :], cov, np.nan)
            df = self.covariance.df(counts, data.cluster, df)
        return Inference(estimate, cov, df, Start(coefficients, key, first), details)

    def tests(
        self, data: Data, counts: Float[Array, " n"], inference: Inference
    ) -> dict[str, Callable[[], Statistic]]:
        k = len(inference.estimate.params)
        tests = {"wald": partial(wald, inference, slice(int(self.intercept), k))} if k > self.intercept else {}
        if self.controls is None or data.linear is None:
            return dict(tests)
        linear = self.controls.linear
        prepared = linear.prepare(counts, **data.linear)
        own = linear.tests(prepared, counts, linear.infer(prepared, counts, inference.start.key))
        exogeneity = {"endogeneity": partial(_no_controls, inference, len(self.controls.names))}
        return {**exogeneity, **{name: own[name] for name in self.carried if name in own}, **tests}

    def _fit(self, data: Data, counts: Float[Array, " n"], first: Any, start: Array | None) -> _Lane:
        xp, k = namespace(counts, data.y), len(data.basis.root)
        y, mass = xp.asarray(data.y), counts * data.weights
        none = Built(xp.zeros((len(y), 0)))
        built = none if self.controls is None else self.controls.build(data.controls, counts, mass, first)
        m = built.columns.shape[1]
        design, root = Design(data.basis, built.columns.T), xp.pad(data.basis.root, (0, m))
        root, living = root + np.diag(np.arange(k + m) >= k), xp.ones(len(y), dtype=bool)
        for j, slots in enumerate(self.factors.slots if self.factors else ()):
            codes = data.absorbed["absorb"][:, j]
            living &= take(group_sums(mass * y, codes, slots) > 0, codes)
        dummies = partial(self.factors.dummies, data.absorbed) if self.factors else None
        likelihood = Likelihood(FAMILIES[self.family], y, design, mass * living, dummies)
        begun = (
            likelihood.start(data.offset)
            if start is None
            else (root @ start, design.times(root @ start) + data.offset)
        )
        return _Lane(likelihood, built, mass, living, root, likelihood.maximise(*begun))

    def _estimate(self, lane: _Lane) -> Estimate:
        likelihood, built, mass, _, root, maximum = lane
        xp, k = namespace(maximum.index), len(root) - built.columns.shape[1]
        coefficients, triangle = back_solve(root, maximum.coefficients), maximum.root @ root
        known = estimable(triangle, xp.linalg.norm(root, axis=0) * _usual(maximum.root, k))
        identified = known[np.array(self.endogenous, dtype=int)].all() & known.any()
        status = xp.where(identified | (maximum.status != Status.OK), maximum.status, int(Status.SINGULAR))
        shown = xp.where(known & (status == Status.OK), coefficients, np.nan)
        derivative = likelihood.mass @ likelihood.family.slope(maximum.index) / mass.sum()
        shift = built.columns @ coefficients[k:]
        scale = [xp.sqrt(1 + mass @ (shift - mass @ shift / mass.sum()) ** 2 / mass.sum())] * self.has_scale
        others = xp.stack([*scale, derivative, *(derivative * shown[j] for j in self.slopes)])
        return Estimate(shown[:k], xp.concatenate([shown[k:], others]), status)

    def _cov(
        self, data: Data, counts: Float[Array, " n"], influence: Influence, living: Array
    ) -> Float[Array, "a a"]:
        assert self.covariance is not None
        xp, bread = namespace(influence.index), influence.bread
        if self.covariance.kind == "classical":
            return with_unknown_aux(bread @ bread.T, 1)
        rows = influence.rows(living, self.has_scale, self.slopes) * xp.reshape(data.weights, (-1, 1))
        swept = NOTHING_SWEPT
        if self.factors is not None:
            swept = self.factors.swept(self.factors.dummies(data.absorbed, counts))
        df = counts.sum() - swept.rank - kept(bread).sum()
        return self.covariance.of_regression(rows, xp.ones(len(rows)), counts, data.cluster, swept, df)


def _usual(root: Float[Array, "p p"], k: int) -> Float[Array, " p"]:
    """The weighted length of a column of the design: the same for the orthonormal ones, its own for a control."""
    lengths = namespace(root).linalg.norm(root, axis=0)
    return namespace(root).where(np.arange(len(root)) < k, lengths[:k].max(), lengths)


def _no_controls(inference: Inference, m: int) -> Statistic:
    """The Wald test of exogeneity (Rivers and Vuong 1988), over the controls that do not depend on the others."""
    k, given = len(inference.estimate.params), inference.details.given
    if given is None:
        return f_test(inference.estimate.aux[:m], inference.cov[k : k + m, k : k + m], m, inference.df)
    rank = (namespace(given).diagonal(given)[k : k + m] > 0).sum()
    return f_test(inference.start.coefficients[k:], given[k : k + m, k : k + m], rank, inference.df)
