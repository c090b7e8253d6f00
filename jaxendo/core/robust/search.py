"""Yohai's MM-estimator, and the search among local optima for the S-estimate that it starts from."""

from functools import partial
from typing import Any, NamedTuple

from jaxtyping import Float

from jaxendo.core import random
from jaxendo.core.arrays import Array, Scalar, each, linalg, namespace, repeat
from jaxendo.core.contract import Status
from jaxendo.core.robust.bisquare import BREAKDOWN, Descents, room
from jaxendo.core.robust.reweighting import Fit, Regression, huber
from jaxendo.core.triangular import back_solve

# The search for the S-estimate: exact fits to random subsets, ranked on some rows, the best improved.
# Reweighting is slow enough that after a dozen steps the trial that leads is often not the one that will.
_CANDIDATES, _BLOCKS, _RANKING_ROWS, _TRIED, _TRIAL_STEPS = 512, 16, 2_048, 10, 30
_FEW_ROWS = 96
# With so few rows some trial of a batch nearly always takes all its steps, and Newton's are dearer.
_ROUGH_ROWS = 1_024


class Start(NamedTuple):
    """Residuals to start from, as combinations of the original columns, and their scale. The first is the best."""

    combinations: Float[Array, "starts d"]
    scale: Scalar


def mm(problem: Regression, start: Start | None) -> tuple[Fit, Start]:
    """Yohai's (1987) MM-estimate, from the S-estimate and at its scale, and a start for replicates.

    The S-estimate has local optima, so a replicate searches too: afresh if it has few rows, since its optima
    are then its own, and else among the whole sample's candidates.
    """
    xp, basis, descents = namespace(problem.outcome, problem.counts), problem.basis, Descents.of(problem)
    if start is None or len(problem.counts) <= _FEW_ROWS:
        # Huber's scale may be inflated, and narrow optima show only at a small one: rank again at half the best.
        start = repeat(xp, 2, lambda i, best: _improved(descents, best, _TRIED, 1 / (1 + i)), _subset_fits(problem))
    else:
        start = _improved(descents, start, min(max(8_192 // len(problem.counts), 2), _TRIED))
    first = descents.s_estimate(basis.root @ start.combinations[0], start.scale)
    fit = descents.m_estimate(first.resids, first.scale)
    status = xp.where(first.status == Status.OK, fit.status, first.status)
    return fit._replace(status=status), _led_by(start, back_solve(basis.root, first.resids), first.scale)


def _subset_fits(problem: Regression) -> Start:
    """Huber's fit, and exact fits to random sets of k rows (Salibian-Barrera and Yohai 2006)."""
    xp, basis, k = namespace(problem.outcome, problem.counts), problem.basis, len(problem.root)
    fit, _ = huber(problem)
    # One fixed stream, over the rows as often as their counts, so that counts and repeated rows search alike.
    present = xp.cumsum(problem.counts)
    drawn = xp.searchsorted(present, random.integers(0, _CANDIDATES * k, present[-1]), side="right")
    rows = basis.values[drawn.reshape(_CANDIDATES, k)]
    x = (rows.reshape(-1, rows.shape[2]) @ problem.directions).reshape(_CANDIDATES, k, k)
    # The ridge keeps Huber's coefficient for a dummy that the subset lacks.
    ridge = 1e-8 / problem.counts.sum() * xp.eye(k)[None]
    steps = each(
        partial(linalg, "solve"), x.mT @ x + ridge, x.mT @ xp.einsum("skd,d->sk", rows, fit.resids)[..., None]
    )
    subsets = back_solve(basis.root, fit.resids[:, None] - problem.directions @ steps[..., 0].T).T
    return _led_by(Start(subsets, fit.scale), back_solve(basis.root, fit.resids), fit.scale)


def _improved(descents: Descents, start: Start, tried: int, shrink: Scalar = 1.0) -> Start:
    """The start, led by the best that a few steps make of its leader and its most promising candidates."""
    problem = descents.problem
    xp, basis = namespace(problem.outcome, problem.counts, start.scale), problem.basis
    candidates, index = start.combinations @ basis.root.T, xp.arange(_CANDIDATES)
    promise = xp.where(index == 0, xp.inf, _promise(problem, candidates, shrink * start.scale))

    def attempt(_: Scalar, state: Any) -> Any:
        promise, resids, scale = state
        chosen = xp.argmax(promise)
        trial = descents.s_estimate(
            candidates[chosen], start.scale, _TRIAL_STEPS, len(problem.counts) > _ROUGH_ROWS
        )
        resids = xp.where(trial.scale < scale, trial.resids, resids)
        # A subset that was drawn twice is tried once.
        return xp.where(promise >= promise[chosen] - 1e-4, -xp.inf, promise), resids, xp.fmin(trial.scale, scale)

    _, resids, scale = repeat(xp, tried, attempt, (promise, candidates[0], xp.inf + start.scale))
    return _led_by(start, back_solve(basis.root, resids), scale)


def _promise(problem: Regression, candidates: Array, scale: Scalar) -> Array:
    """The sum of 1 - rho for each candidate, over evenly spaced rows. Blocks of candidates bound the memory."""
    xp, some = namespace(candidates, problem.counts), slice(None, None, -(-len(problem.counts) // _RANKING_ROWS))
    blocks = xp.asarray(candidates).reshape(_BLOCKS, -1, candidates.shape[1])

    def rank(i: Scalar, sums: Array) -> Array:
        left = room(problem.basis.values[some] @ blocks[i].T / scale, BREAKDOWN)
        return xp.where(xp.arange(_BLOCKS)[:, None] == i, (problem.counts[some] @ (left**2 * left))[None, :], sums)

    return repeat(xp, _BLOCKS, rank, xp.zeros(blocks.shape[:2])).ravel()


def _led_by(start: Start, combination: Array, scale: Scalar) -> Start:
    return Start(namespace(combination).vstack([combination[None, :], start.combinations[1:]]), scale)
