"""Levenberg and Marquardt's search of the likelihood, from many starts, one number of groups after another.

The damping is on a step's mean square in the indices, which does not depend on how the effects are coded. So a
search takes the same steps whether they are absorbed or written out.
"""

from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxendo.core.arrays import Array, Scalar, each, iterate, namespace, rows_of
from jaxendo.core.contract import Status
from jaxendo.core.latent_iv.general.coordinates import Chart, Lane, Point, chart_of
from jaxendo.core.latent_iv.general.effects import Solution, System, bordered, on_rows, solve
from jaxendo.core.latent_iv.general.jumps import Units, jumped
from jaxendo.core.latent_iv.general.objective import Local, equations, expand
from jaxendo.core.latent_iv.general.parameters import correlation
from jaxendo.core.latent_iv.general.starts import least_squares, starts
from jaxendo.core.latent_iv.search import MOST_CORRELATION, MOST_STEPS, best
from jaxendo.core.newton import FLAT, NOISE
from jaxendo.core.regroup import iterate_each
from jaxendo.core.watching import report

_MOST_DAMPING = 1e6
# A search that gains next to nothing so many times is on a ridge, as when two groups have merged.
_STALL, _MOST_STALLS = 1e-9, 10
# The first damping of a search from afar, and of one from the optimum of nearly the same rows.
FAR, NEAR = 0.05, 1e-3
_LONGEST_STEP, _NEAR_OPTIMUM, _MOST_JUMPS = 1.5, 0.1, 20


class Ends(NamedTuple):
    """Where searches ended. Status OK marks an interior optimum."""

    theta: Float[Array, "*starts p"]
    shift: Float[Array, "*starts K n"]
    value: Float[Array, "*starts"]
    status: Int[Array, "*starts"]
    steps: Int[Array, "*starts"]

    @property
    def highest(self) -> "Ends":
        return rows_of(self, best(self.value, self.status))


class _Search(NamedTuple):
    """The best point so far, and the step to try next."""

    theta: Float[Array, " p"]
    shift: Float[Array, "K n"]
    value: Scalar
    step: Float[Array, " p"]
    move: Float[Array, "K n"]
    expected: Scalar
    damping: Scalar
    steps: Scalar
    stalls: Scalar
    converged: Scalar


def climb(lane: Lane, points: Point, damping: float, tolerance: float) -> Ends:
    """Search from each of these points. One has converged when its next step would gain under `tolerance`.

    On NumPy, a search that is about to reach an earlier one's optimum ends there.
    """
    xp, (_, k, _), p = namespace(points.theta), points.shift.shape, points.theta.shape[1]
    unit = np.eye(k)[..., None] * lane.weights[None, None]
    metric = bordered(
        lane.effects, unit, xp.zeros((k, 0, len(lane.weights))), xp.eye(p, p + 1), xp.zeros((0, p + 1))
    )
    arguments, summits = (lane, chart_of(lane, p), metric), list[Ends]()

    def begin(point: Point) -> _Search:
        one, none, still = xp.ones(()), xp.int32(0), (0 * point.theta, 0 * point.shift)
        return _Search(*point, -xp.inf * one, *still, one, damping * one, none, none, xp.array(False))

    def going(search: _Search) -> Scalar:
        within = (search.steps < MOST_STEPS) & (search.stalls < _MOST_STALLS) & (search.damping < _MOST_DAMPING)
        return ~search.converged & within

    def alone(point: Point) -> Ends:
        search = begin(point)
        while going(search):
            report(0)
            search = _advance(tolerance, arguments, search)
            if reached := next((end for end in summits if _is_near(search, end, arguments[1])), None):
                return reached._replace(steps=search.steps)
        if (end := _finish(*arguments, search)).status == Status.OK:
            summits.append(end)
        return end

    def counted(point: Point) -> Ends:
        end = alone(point)
        report(1)
        return end

    if xp is np:
        return each(counted, points)
    ended = iterate_each(
        going, lambda given, own, _: _advance(tolerance, given, own), arguments, each(begin, points)
    )
    return each(partial(_finish, *arguments), ended)


def by_groups(
    lane: Lane, counts: Mapping[int, int], given: Point | None, key: Scalar, tolerance: float, units: Units | None
) -> dict[int, Ends]:
    """Search 2, 3, ... groups from `counts[groups]` starts built on the fit before; the last from `given` too."""
    xp, found, fewer = namespace(lane.root), dict[int, Ends](), least_squares(lane)
    for groups, count in counts.items():
        points = starts(lane, fewer, count, key)
        if given is not None and groups == max(counts):
            points = Point(*map(xp.concatenate, zip(given, points, strict=True)))
        found[groups] = climb(lane, points, FAR, tolerance)
        if units is not None:
            found[groups] = _with_jumps(lane, found[groups], units, tolerance)
        fewer = Point(*found[groups].highest[:2])
    return found


def _with_jumps(lane: Lane, ends: Ends, units: Units, tolerance: float) -> Ends:
    """Take the best end further, by letting effects jump and climbing again for as long as that gains."""
    xp, at = namespace(ends.value), best(ends.value, ends.status)
    chart = chart_of(lane, ends.theta.shape[1])

    def tried(end: Ends, rounds: Scalar) -> tuple[Ends, Point, Scalar]:
        point, moved = jumped(lane, chart, Point(end.theta, end.shift), units)
        return end, point, xp.where(moved & (end.status == Status.OK), rounds, 0)

    def again(state: tuple[Ends, Point, Scalar]) -> tuple[Ends, Point, Scalar]:
        before, point, rounds = state
        after = rows_of(climb(lane, rows_of(point, None), NEAR, tolerance), 0)
        interior = after.status == Status.OK
        return tried(Ends(*map(partial(xp.where, interior), after, before)), (rounds - 1) * interior)

    end = iterate(xp, lambda state: state[2] > 0, again, tried(rows_of(ends, at), _MOST_JUMPS))[0]
    own = xp.arange(len(ends.value)) == at
    return Ends(
        *(xp.where(own.reshape(-1, *[1] * new.ndim), new[None], old) for new, old in zip(end, ends, strict=True))
    )


def _advance(tolerance: float, arguments: tuple[Lane, Chart, System], search: _Search) -> _Search:
    """Try the pending step. If it gains, keep it and choose the next; if not, try a part of it."""
    (lane, chart, metric), xp = arguments, namespace(search.theta)
    trial = Point(search.theta + search.step, search.shift + search.move)
    local = expand(lane, chart, trial)
    gain, blurred = local.value - search.value, search.expected < NOISE
    accepted = xp.isfinite(local.value) & (gain > -NOISE * blurred)
    shorter = search.step / 3, search.move / 3, search.expected / 2, 2 * search.damping
    back = _Search(*search[:3], *shorter, search.steps + 1, search.stalls, search.converged)
    if xp is np and not accepted:
        return back

    agreement, system = xp.where(blurred, 1.0, gain / search.expected), _newton(lane, local)
    # Damping that falls with the gradient keeps convergence quadratic.
    eased = xp.maximum(xp.minimum(search.damping / 6, abs(gain) ** 0.5), 1e-12)
    damping = xp.where((agreement > 0.5) & (search.steps > 0), eased, search.damping * (1 + (agreement < 0.2)))

    def indefinite(tried: tuple[Scalar, Solution]) -> Scalar:
        return accepted & ~xp.isfinite(tried[1].form[0]) & (tried[0] < _MOST_DAMPING)

    def damped(damping: Scalar) -> tuple[Scalar, Solution]:
        return damping, _damped(system, metric, damping)

    damping, solution = iterate(xp, indefinite, lambda tried: damped(4 * tried[0] + 1e-9), damped(damping))
    step, move = solution.dense[-len(trial.theta) :, 0], on_rows(lane.effects, solution, len(trial.shift))[:, 0]
    slope, square = solution.form[0], step @ step + (move**2 * lane.weights[None]).sum()
    part = xp.minimum(1.0, _LONGEST_STEP / (square + 1e-300) ** 0.5)
    expected = part * slope - part**2 * (slope - damping * square) / 2
    # A step that is short only because of the damping proves nothing.
    progress = search.steps + 1, search.stalls + (gain < _STALL), (slope < tolerance) & (damping < NEAR)
    onward = _Search(*trial, local.value, part * step, part * move, expected, damping, *progress)
    return onward if xp is np else _Search(*map(partial(xp.where, accepted), onward, back))


def _is_near(search: _Search, end: Ends, chart: Chart) -> bool:
    """Whether the next step is expected to gain about what is left, and lands by the optimum."""

    def place(theta: Array) -> Array:
        """What neither the signs of the indices nor the order of the groups changes."""
        return np.append(abs(chart.jacobian @ theta), np.sort(chart.groups[:, -1] @ theta))

    if abs(end.value - search.value - search.expected) > search.expected / 2:
        return False
    return bool(abs(place(search.theta + search.step) - place(end.theta)).max() < _NEAR_OPTIMUM)


def _finish(lane: Lane, chart: Chart, metric: System, search: _Search) -> Ends:
    """Take the last step of a search that converged, and judge the curvature there."""
    xp, last = namespace(search.theta), partial(namespace(search.theta).where, search.converged)
    end = Point(search.theta + last(search.step, 0.0), search.shift + last(search.move, 0.0))
    local = expand(lane, chart, end)
    definite = xp.isfinite(_damped(_newton(lane, local), metric, -FLAT).form[0])
    unfinished = xp.where(search.stalls < _MOST_STALLS, int(Status.NOT_CONVERGED), int(Status.SINGULAR))
    status = last(xp.where(definite, int(Status.OK), int(Status.SINGULAR)), unfinished)
    boundary = (correlation(end.theta, chart) >= MOST_CORRELATION) & (status != Status.SINGULAR)
    return Ends(*end, local.value, xp.where(boundary, int(Status.BOUNDARY), status), search.steps)


def _newton(lane: Lane, local: Local) -> System:
    return equations(lane, local, local.gradient[:, None], (local.pull * lane.weights[None])[:, None])


def _damped(system: System, metric: System, damping: Scalar) -> Solution:
    return solve(System(*(own + damping * more for own, more in zip(system, metric, strict=True))))
