"""How one estimator is fitted to every draw of one cell, worked out from a pilot draw."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from jaxendo.core.arrays import bucket
from jaxendo.design.matrix import Matrix, Vector
from jaxendo.design.problem import Problem
from jaxendo.design.rows import Rows
from jaxendo.design.terms import Term, Terms
from jaxendo.engine.single import fit_key
from jaxendo.engine.sizes import Cost
from jaxendo.errors import JaxendoError
from jaxendo.results.resampling import choose_resampling
from jaxendo.study.computed import Computed
from jaxendo.study.draws import Columns, is_numeric
from jaxendo.study.estimators import Recipe
from jaxendo.study.lanes import Origin, Refit, Shared
from jaxendo.study.pilot import changing, choose_pilot, group_columns


class Parameter(NamedTuple):
    """The names of one of an estimator's numbers."""

    estimator: str
    term: str
    is_aux: bool
    is_endogenous: bool


@dataclass(frozen=True)
class Plan:
    """An estimator's kernel with what it needs, and the names of what it returns."""

    kernel: Refit
    shared: Shared
    columns: tuple[str, ...]
    """Those of the draw that the kernel reads as they stand."""
    parameters: tuple[Parameter, ...]
    cost: Cost
    computed: Mapping[str, tuple[Computed, int]]
    """The kernel's other columns: what computes each, and its place there."""
    labels: Columns
    """The columns that must not change and are not numbers, so that the kernel cannot compare them."""

    def inputs(self, samples: Sequence[Columns]) -> dict[str, np.ndarray]:
        """The kernel's columns for these samples, each with a row for each."""
        for name, values in self.labels.items():
            if not all(np.array_equal(values, sample[name]) for sample in samples):
                raise changing({name})
        found = {name: np.stack([sample[name] for sample in samples], dtype=float) for name in self.columns}
        blocks = {id(one): one for one, _ in self.computed.values()}
        coded = {key: one(samples) for key, one in blocks.items()}
        return found | {name: coded[id(one)][:, j] for name, (one, j) in self.computed.items()}


def make_plan(label: str, recipe: Recipe, draws: Callable[[int], Columns]) -> Plan:
    """Specify the model on a pilot, and trace each of its arrays back to the draw's columns."""
    pilot, alike = choose_pilot(label, recipe, draws)
    problem = pilot.problem
    found = _Origins(problem.rows, pilot.columns, alike, fixed=group_columns(recipe, pilot) & alike)
    origins = tuple((name, found.of(array)) for name, array in problem.arrays.items() if array is not None)
    resampling, df = None, None
    if problem.n_boot:
        drawn = choose_resampling(problem)
        resampling = drawn.plan(problem.seed)
        df = np.float64(len(drawn.units.levels) - 1) if drawn.units else None
    labels = {name: pilot.columns[name] for name in found.fixed if not is_numeric(pilot.columns[name])}
    fixed = {name: pilot.columns[name] for name in found.fixed - labels.keys()}
    return Plan(
        Refit(problem.estimator, origins, tuple(problem.hypotheses), problem.n_boot or 0),
        Shared(fit_key(problem.seed), tuple(found.constants), fixed, problem.rows.kept, resampling, df),
        tuple(sorted(found.drawn | fixed.keys())),
        _parameters(label, problem),
        Cost.of(problem.estimator, problem.sample.values()),
        found.computed,
        labels,
    )


def _parameters(label: str, problem: Problem) -> tuple[Parameter, ...]:
    names = [*problem.terms, *problem.aux]
    labels = [f"{label}.{model}" for model in problem.models] or [label] * len(names)
    return tuple(
        Parameter(estimator, name, j >= len(problem.terms), name in problem.endogenous)
        for j, (estimator, name) in enumerate(zip(labels, names, strict=True))
    )


@dataclass
class _Origins:
    """Sorts a problem's arrays into columns of the draw, terms computed from them, and constants."""

    rows: Rows
    pilot: Columns
    alike: set[str]
    fixed: set[str]
    drawn: set[str] = field(default_factory=set)
    constants: list[np.ndarray] = field(default_factory=list)
    computed: dict[str, tuple[Computed, int]] = field(default_factory=dict)
    known: dict[tuple[Term, tuple[Term, ...], Terms], tuple[Computed, np.ndarray]] = field(default_factory=dict)

    def of(self, array: Matrix | Vector | np.ndarray) -> Origin | tuple[Origin, ...]:
        if isinstance(array, Vector):
            return self._column(array.values, array.name, array.term, Terms())
        if isinstance(array, Matrix) and array.names:
            columns = zip(array.values.T, array.names, array.terms, strict=True)
            among = array.coding.terms
            return tuple(self._column(v, name, t, among) if t else self._constant(v) for v, name, t in columns)
        return self._constant(array if isinstance(array, np.ndarray) else array.values)

    def _column(self, values: np.ndarray, name: str, term: Term | None, among: Terms) -> Origin:
        if term is None or (term.is_column and term.name == name and is_numeric(self.pilot[name])):
            self.drawn.add(name)
            return name
        reads = [column for column in Terms((term, *term.offsets)).columns if column in self.pilot]
        if not self.alike.issuperset(reads):
            return self._computed(values, name, term, among)
        self.fixed.update(reads)
        return self._constant(values)

    def _computed(self, values: np.ndarray, name: str, term: Term, among: Terms) -> str:
        if (key := (term, term.offsets, among)) not in self.known:
            one = Computed.of(term, among or Terms((term,)), self.rows)
            self.known[key] = (
                one,
                one([self.pilot])[0][:, slice(None) if self.rows.kept is None else self.rows.kept],
            )
        one, coded = self.known[key]
        if name not in one.names or not np.allclose(coded[one.names.index(name)], values, rtol=1e-12, atol=0):
            raise JaxendoError(
                f"A study cannot compute {term.name} in each draw as this model does. Compute it in draw, and "
                "return it under a name of its own."
            )
        # No column of a formula has a backtick in its name.
        self.computed[source := f"`{list(self.known).index(key)}`{name}"] = one, one.names.index(name)
        return source

    def _constant(self, values: np.ndarray) -> int:
        rows = len(values)
        self.constants.append(values[np.minimum(np.arange(bucket(rows)), rows - 1)])
        return len(self.constants) - 1
