"""How far a latent IV fit can be trusted: its rival optima, its instrument, its residuals and its unusual rows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, cast

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxendo.core.arrays import Array, side_by_side
from jaxendo.core.basis import triangle_of
from jaxendo.core.contract import Inference, Status
from jaxendo.core.latent_iv import deletion
from jaxendo.core.latent_iv.choice import Choosing
from jaxendo.core.latent_iv.estimator import LatentIV
from jaxendo.core.latent_iv.general import deletion as general_deletion
from jaxendo.core.latent_iv.general.parameters import Parameters
from jaxendo.core.latent_iv.inference import CRITERIA, Details
from jaxendo.core.triangular import back_solve, cholesky, inverse
from jaxendo.design.matrix import Matrix, Vector
from jaxendo.errors import JaxendoError, counted, warn
from jaxendo.models.latent_iv.specifying import LatentProblem
from jaxendo.results.folding import folded
from jaxendo.results.replicates import failures, run_jackknife

_STATUS = {
    Status.OK: "interior",
    Status.SINGULAR: "singular",
    Status.NOT_CONVERGED: "not converged",
    Status.BOUNDARY: "boundary",
}


@dataclass(frozen=True, eq=False)
class Mixture:
    """A fitted mixture as its diagnostics, warnings and plots see it."""

    problem: LatentProblem
    inference: Inference
    searched: Choosing
    """The estimator as it was asked for, before a number of groups was chosen."""
    fits: Sequence[Inference]
    """For each of those numbers."""

    @property
    def outcome(self) -> Vector:
        return cast(Vector, self.problem.y)

    @property
    def y(self) -> Float[np.ndarray, " n"]:
        return self.outcome.values

    @property
    def groups(self) -> int:
        return self.details.posterior.shape[1]

    @property
    def converged(self) -> bool:
        return bool(self.inference.estimate.status == Status.OK)

    @property
    def criteria(self) -> pd.Series:
        return pd.Series(self.details.criteria, list(CRITERIA), name="criteria", copy=True)

    @property
    def selection(self) -> pd.DataFrame:
        at, columns = list(self.searched.suspects), [*self.columns("estimate"), "loglik", *CRITERIA, "interior"]
        rows = [
            (*fit.estimate.params[at], fit.details.loglik, *fit.details.criteria, fit.estimate.status == Status.OK)
            for fit in self.fits
        ]
        return pd.DataFrame(rows, pd.Index(self.searched.groups, name="groups"), columns)

    @property
    def details(self) -> Details:
        return self.inference.details

    @property
    def parameters(self) -> Parameters:
        return self._named(np.concatenate(self.inference.estimate[:2]))

    @property
    def endogenous(self) -> tuple[str, ...]:
        return self.problem.endogenous

    def columns(self, what: str) -> list[str]:
        """A table's columns for a number that each endogenous regressor has."""
        return [f"{what}[{name}]" for name in self.endogenous] if len(self.endogenous) > 1 else [what]

    @property
    def p(self) -> Float[np.ndarray, "n K"]:
        return cast(Matrix, self.problem.x).values[:, list(self.searched.suspects)]

    @property
    def w(self) -> Matrix:
        """The first stage's columns besides a constant."""
        w = cast(Matrix, self.problem.arrays["w"])
        return w.take(range(len(w.names) - self.searched.covariates, len(w.names)))

    @property
    def effects(self) -> int:
        """How many fixed effects the first stage has, absorbed or as a factor of many dummies."""
        written = folded(self.w, self.w.names, ()).values()
        return sum(map(len, written)) + (self.problem.absorbed.rank if self.problem.absorbed else 1)

    @cached_property
    def net_of_first_stage(self) -> Float[np.ndarray, "n K"]:
        at, absorbed = self.parameters, self.problem.absorbed
        net = self.p - self.w.values @ at.first_stage.T
        if absorbed is None:
            return net
        # At the optimum, the effects are those of least squares on what the expected group means leave.
        expected = self.details.posterior @ at.means.T
        return expected + absorbed.sweep(net - expected)

    @cached_property
    def first_stage_resids(self) -> Float[np.ndarray, "n K"]:
        """By least squares, with no groups."""
        swept = self.problem.inner_sample
        return _resids(swept["w"], swept["x"][:, list(self.searched.suspects)])

    @property
    def resids_given_p(self) -> Float[np.ndarray, " n"]:
        estimator, counts = self.problem.estimator, np.ones(len(self.y))
        data = estimator.prepare(counts, **self.problem.sample)
        return estimator.resids_given_p(data, counts, self.inference.start)

    def refitting(self, what: str) -> Choosing:
        if not self.converged:
            raise JaxendoError(
                f"{what} starts from an interior optimum, and this fit found none. See its warnings."
            )
        # Refits have no covariance of their own, so every kind shares one compiled form.
        return replace(self.problem.estimator, covariance=Choosing.covariance)

    @cached_property
    def optima(self) -> dict[str, Any]:
        """The columns of a table of every search's end, with those of one height and status merged."""
        ends = self.details.optima
        found = self._named(ends.parameters.T)
        order = np.argsort(-ends.value, kind="stable")
        repeats = (abs(np.diff(ends.value[order])) < 1e-8) & (np.diff(ends.status[order]) == 0)
        firsts = np.flatnonzero(np.append(True, ~repeats))
        shown, slopes = order[firsts], found.slopes[list(self.searched.suspects)]
        return {
            "loglik": ends.value[shown] * len(self.y),
            **dict(zip(self.columns("estimate"), slopes[:, shown], strict=True)),
            **dict(zip(self.columns("rho"), found.rho[:, shown], strict=True)),
            "smallest_share": found.shares.min(axis=0)[shown],
            "status": [_STATUS[status] for status in ends.status[shown]],
            "starts": np.diff(firsts, append=len(order)),
            "reported": np.logical_or.reduceat(order == self.details.best, firsts),
        }

    @cached_property
    def instrument_strength(self) -> float:
        """See `LatentIVResult.instrument_strength`."""
        if len(self.endogenous) > 1:
            return self.weakest[0]
        absorbed, swept = self.problem.absorbed, self.problem.inner_sample
        likeliest = np.eye(self.groups)[self.details.posterior.argmax(axis=1), 1:]
        columns = side_by_side(swept["w"], absorbed.sweep(likeliest) if absorbed else likeliest)
        gained = np.sum(self.first_stage_resids**2) - np.sum(_resids(columns, self.first_stage_resids) ** 2)
        return float(gained / (len(self.y) * self.p.var()))

    @cached_property
    def weakest(self) -> tuple[float, Float[np.ndarray, " K"]]:
        """The least variance of the groups' means over that of v, and the combination of P that has it."""
        at = self.parameters
        whitening = inverse(cholesky(at.cov_v))
        apart = (at.means.T - at.means @ at.shares) @ whitening
        ratios, directions = np.linalg.eigh(np.nan_to_num(apart.T * at.shares @ apart))
        return max(float(ratios[0]), 0.0), whitening @ directions[:, 0]

    @cached_property
    def residuals(self) -> pd.DataFrame:
        """The structural residual, and what is left of it given the first stage's error v."""
        at, swept = self.parameters, self.problem.inner_sample
        iv = pd.Series(swept["y"] - swept["x"] @ at.slopes, self.problem.rows.index)
        whitening = inverse(cholesky(at.cov_v))
        lean = at.cov_ev @ whitening
        rest = iv - (self.net_of_first_stage - self.details.posterior @ at.means.T) @ whitening @ lean
        return pd.DataFrame(
            {
                "iv": iv,
                "iv_standardised": iv / at.sigma,
                "conditional": rest,
                "conditional_standardised": rest / np.sqrt(at.var_e - lean @ lean),
            }
        )

    @cached_property
    def influence(self) -> pd.DataFrame:
        """The frame of `LatentIVResult.influence`."""
        refitting = self.refitting("influence()")
        estimator = (deletion.Deleted if isinstance(refitting, LatentIV) else general_deletion.Deleted)(
            **vars(refitting)
        )
        params, aux, status = run_jackknife(self.problem, estimator, self.inference.start, np.arange(len(self.y)))
        if failed := int((status != Status.OK).sum()):
            warn(f"The fit fails without any one of {counted(failed, 'row')} ({failures(status)}); those are NaN.")
        deleted, loglik, log_volume = np.hstack([params, aux[:, :-2]]), aux[:, -2], aux[:, -1]
        whole, hessian = np.concatenate(self.inference.estimate[:2]), self.details.hessian
        which = deletion.distinct(len(whole), len(self.endogenous), self.groups * bool(self.problem.absorbed))
        change = self.details.jacobian[which]
        columns = {
            "likelihood_distance": 2 * (self.details.loglik - loglik),
            "cooks_distance": deletion.cooks_distance((whole - deleted)[:, which], change, hessian),
            "covratio": np.exp(log_volume - deletion.log_volume(change, hessian)),
            "covratio_errors": _error_determinant(self._named(deleted.T)) / _error_determinant(self.parameters),
        }
        changes = {
            f"dfbeta[{term}]": b - params[:, j]
            for j, (term, b) in enumerate(zip(self.problem.terms, self.inference.estimate.params, strict=True))
        }
        return pd.DataFrame(columns | changes, self.problem.rows.index)

    def _named(self, flat: Float[np.ndarray, " q *more"]) -> Parameters:
        return Parameters.of(flat, len(self.problem.terms), len(self.endogenous), self.searched.covariates)


def _resids(columns: Float[np.ndarray, "n d"], targets: Float[np.ndarray, "n K"]) -> Float[np.ndarray, "n K"]:
    root, d = triangle_of(side_by_side(columns, targets)), columns.shape[1]
    return targets - columns @ back_solve(root[:d, :d], root[:d, d:])


def _error_determinant(at: Parameters) -> Array:
    with np.errstate(invalid="ignore"):
        return np.linalg.det(np.moveaxis(at.cov_errors, (0, 1), (-2, -1)))
