"""From a latent IV formula and its options to a checked problem."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
import pandas as pd

from jaxendo.core.arrays import side_by_side
from jaxendo.core.basis import independent
from jaxendo.core.latent_iv.choice import Choosing
from jaxendo.core.latent_iv.estimator import LatentIV
from jaxendo.core.latent_iv.general.estimator import GeneralLatentIV
from jaxendo.core.latent_iv.inference import CRITERIA
from jaxendo.design.absorb import Absorbed, LinearProblem, unswept
from jaxendo.design.checks import choice, enough_rows, varying, whole_number, without_collinear
from jaxendo.design.frames import as_frame
from jaxendo.design.matrix import INTERCEPT, Matrix, Vector, encode, encode_vector
from jaxendo.design.options import Data, Options
from jaxendo.design.outcome import encode_outcome
from jaxendo.design.terms import Term
from jaxendo.engine.single import Fit
from jaxendo.errors import JaxendoError, counted, listed
from jaxendo.models.latent_iv.formula import parse
from jaxendo.models.latent_iv.guesses import are_guesses, with_guesses
from jaxendo.models.latent_iv.wording import hypotheses
from jaxendo.models.likelihood import likelihood_covariance

MOST_GROUPS, MOST_STARTS = 20, 10_000
# With more columns than this, as with dozens of dummies, the general estimator's steps are the cheaper.
_WIDE = 20
# Each step factors a dense matrix in the narrower factors' effects, and holds their links with the widest's.
_MOST_EFFECTS, _MOST_LINKS = 2_000, 20_000_000


@dataclass(frozen=True)
class LatentProblem(LinearProblem):
    estimator: Choosing
    covariates: tuple[str, ...] = ()
    """The columns of W besides a constant."""

    @cached_property
    def inner_sample(self) -> dict[str, Any]:
        return {**self.sample, **(self.swept or {})}

    def whole(self) -> tuple[Choosing, Mapping[str, np.ndarray]]:
        return self.estimator, self.sample


def specify(formula: str, data: Data, **given: object) -> LatentProblem:
    options, frame = Options(**given), as_frame(data)
    criterion, sizes = options.criterion, group_counts(options.groups)
    if criterion is not None and len(sizes) == 1:
        raise JaxendoError(
            "criterion chooses among several numbers of groups. Give some, as in groups=range(2, 6)."
        )
    outcome, regressors, suspects, covariates = parse(formula, frame, options.first_stage)
    rows = options.rows(frame, [outcome, regressors, covariates])
    absorbed, y = options.absorbed(rows), encode_outcome(outcome, rows)
    p = [encode_vector(term, rows, "endogenous regressor") for term in suspects]
    names = tuple(vector.name for vector in p)
    _check_groups(names, sizes)
    x, w = encode(replace(regressors, intercept=True) if absorbed else regressors, rows), encode(covariates, rows)
    net_y, net_x, net_w = _within(absorbed, y, x, w, suspects) if absorbed else (y, x, w)
    k, effects = len(p), absorbed.rank - 1 if absorbed else 0
    # Each equation has its own effects and terms, but every row serves all the equations.
    size = len(net_x.names) + k * len(net_w.names) + (k + 1) * sizes[-1] + k * (k + 1) // 2
    enough_rows(len(rows), size + effects)
    for vector in p:
        varying(vector, "endogenous regressor")
    net_x = without_collinear(net_x, suspects)
    if net_w.names:
        net_w = without_collinear(net_w, role="regressors" if options.first_stage is None else "first-stage terms")
    _check_identified(net_y, p, net_x, net_w, sizes[-1])
    x, w = unswept(net_x, x), unswept(net_w, w)
    covariance, codes, errors = likelihood_covariance(options.cov, rows)
    shared: dict[str, Any] = {
        "groups": sizes,
        "criterion": choice("criterion", CRITERIA[0] if criterion is None else criterion, CRITERIA),
        "common": tuple((j, w.names.index(name)) for j, name in enumerate(x.names) if name in w.names),
        "w": len(w.names),
        "covariance": covariance,
        "starts": _start_count(options.starts),
    }
    places, guessed = tuple(map(x.names.index, names)), are_guesses(options.starts)
    estimator: Choosing = LatentIV(endogenous=places[0], **shared)
    if absorbed:
        estimator = GeneralLatentIV(endogenous=places, factors=absorbed.factors, **shared)
    elif k > 1 or (len({*x.names, *w.names}) > _WIDE and not guessed):
        estimator = GeneralLatentIV(endogenous=places, dummies=_widest_dummies(w), **shared)
    terms = tuple(name for name in w.names if name != INTERCEPT)
    problem = LatentProblem(
        title="Latent instrumental variable",
        formula=formula,
        estimator=estimator,
        arrays={"y": y, "x": x, "w": w, "cluster": codes, **(absorbed.arrays if absorbed else {})},
        rows=rows,
        y=y,
        x=x,
        terms=x.names,
        aux=_aux_names(terms, names, sizes[-1]),
        errors=errors,
        hypotheses=hypotheses(names, y.name),
        endogenous=names,
        seed=whole_number("seed", options.seed),
        absorbed=absorbed,
        swept={"y": net_y.values, "x": net_x.values, "w": net_w.values},
        covariates=terms,
    )
    return replace(problem, estimator=with_guesses(problem, options.starts)) if guessed else problem


def narrowed(problem: LatentProblem, fit: Fit) -> tuple[LatentProblem, Fit]:
    """The problem and its fit as those of the chosen number of groups alone, which is what a bootstrap refits."""
    selection = fit.inference.details
    groups = problem.estimator.groups[selection.chosen]
    estimator = replace(problem.estimator, groups=(groups,), criterion=CRITERIA[0], starts=None)
    if isinstance(estimator, LatentIV):
        estimator = replace(estimator, guesses=())
    aux = _aux_names(problem.covariates, problem.endogenous, groups)
    return replace(problem, estimator=estimator, aux=aux), fit._replace(inference=selection.fits[selection.chosen])


def group_counts(groups: Any) -> tuple[int, ...]:
    """The option `groups` as the numbers to choose from, in order."""
    several = isinstance(groups, Iterable) and not isinstance(groups, str) and getattr(groups, "ndim", None) != 0
    sizes = sorted({whole_number("groups", size, 2) for size in (groups if several else [groups])})
    if not sizes or sizes[-1] > MOST_GROUPS:
        raise JaxendoError(f"groups must be one or more numbers from 2 to {MOST_GROUPS}; got {groups!r}.")
    return tuple(sizes)


def _check_groups(names: Sequence[str], sizes: tuple[int, ...]) -> None:
    """K slopes are the plane through the groups' means, which takes K + 1 of them."""
    if sizes[0] < (least := len(names) + 1):
        raise JaxendoError(
            f"{len(names)} endogenous regressors ({listed(names)}) need at least {least} groups, and "
            f"{sizes[0]} are too few. Give groups={least}, or numbers from {least} to choose among."
        )


def _start_count(starts: Any) -> int | None:
    if starts is None or are_guesses(starts):
        return None
    if (count := whole_number("starts", starts, 1)) > MOST_STARTS:
        raise JaxendoError(f"starts is {count:,}; the limit is {MOST_STARTS:,}.")
    return count


def _within(
    absorbed: Absorbed, y: Vector, x: Matrix, w: Matrix, suspects: Sequence[Term]
) -> tuple[Vector, Matrix, Matrix]:
    """What the absorbed factors leave of each, if they are few enough to search over."""
    widest, *others = (
        len(suspects) * len(one.levels) * (1 + len(absorbed.trends_of(j)))
        for j, one in enumerate(absorbed.groupings)
    )
    if sum(others) > (most := min(_MOST_EFFECTS, _MOST_LINKS // widest)):
        raise JaxendoError(
            f"Latent IV searches over the absorbed effects, and those of {absorbed.described} are too many: beside "
            f"the widest factor's there are {sum(others):,}, and the limit is {most:,}. Absorb fewer factors, or "
            "coarser ones."
        )
    net_y, net_x = absorbed.outcome(y), absorbed.within(x, suspects)
    # A column that both equations lose is reported once.
    lost = {*x.names} - {*net_x.names}
    net_w = absorbed.within(w.take([j for j, name in enumerate(w.names) if name not in lost]))
    return net_y, net_x, net_w


def _widest_dummies(w: Matrix) -> tuple[int, ...]:
    """The columns of the term with the most dummies; none if no term has several."""
    terms = [w.positions([term]) for term in dict.fromkeys(filter(None, w.terms))]
    binary = [at for at in terms if len(at) > 1 and np.isin(w.values[:, at], (0, 1)).all()]
    factors = [tuple(at) for at in binary if w.values[:, at].sum(axis=1).max() == 1]
    return max(factors, key=len, default=())


def _check_identified(y: Vector, p: Sequence[Vector], x: Matrix, w: Matrix, groups: int) -> None:
    """The likelihood has no maximum when any error can be made zero."""
    for vector in p:
        if (distinct := len(pd.unique(vector.values))) <= groups:
            raise JaxendoError(
                f"{vector.name} has only {counted(distinct, 'distinct value')}, too few for {groups} groups. "
                "Latent IV needs a regressor that varies within each group; a binary one needs an observed "
                "instrument."
            )
    suspects = x.take([x.names.index(vector.name) for vector in p])
    equations = (w, "first-stage terms", suspects.values, suspects.names), (x, "regressors", y.values, (y.name,))
    for matrix, kind, targets, names in equations:
        varies = independent(side_by_side(matrix.values, targets))[len(matrix.names) :]
        if not varies.all():
            at = int(np.argmin(varies))
            raise JaxendoError(
                f"The {kind} ({listed([*matrix.names, *names[:at]])}) fit {names[at]} exactly, so it has no error "
                "and the likelihood no maximum. Remove the term that determines it."
            )


def _aux_names(covariates: Sequence[str], p: Sequence[str], groups: int) -> tuple[str, ...]:
    """In the order of `Parameters`. One regressor's name is left out, but from rho."""
    within, after = ([f"{name}, " for name in p], [f"[{name}]" for name in p]) if len(p) > 1 else ([""], [""])
    numbers, pairs = range(1, groups + 1), combinations_with_replacement(range(len(p)), 2)
    return (
        *(f"first_stage[{whose}{name}]" for whose in within for name in covariates),
        *(f"mean[{whose}{j}]" for whose in within for j in numbers),
        *(f"share[{j}]" for j in numbers),
        "var_e",
        *(f"cov_ev{whose}" for whose in after),
        *(f"var_v{after[a]}" if a == b else f"cov_v[{p[a]}, {p[b]}]" for a, b in pairs),
        "sigma",
        *(f"rho[{name}]" for name in p),
    )
