"""A multilevel problem: several models whose coefficients are stacked, and any part of that stack."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Self, cast

import numpy as np

from jaxendo.core.multilevel.kim_frees import KimFrees, block_name, pairs
from jaxendo.core.multilevel.moments import MODELS
from jaxendo.design.checks import enough_rows, without_collinear
from jaxendo.design.formula import outline
from jaxendo.design.frames import as_frame
from jaxendo.design.matrix import Matrix, encode
from jaxendo.design.options import Data, Options
from jaxendo.design.outcome import encode_outcome, outcome_and_regressors
from jaxendo.design.problem import Hypothesis, Problem
from jaxendo.design.terms import Term, Terms
from jaxendo.errors import JaxendoError
from jaxendo.models.endo import marked_endogenous
from jaxendo.models.multilevel.formula import Bar, GroupLevel, nested_levels, take_bars

_USAGE = "y ~ x + w + (1 + w | school) + (1 | child) | endo(x)"


@dataclass(frozen=True)
class MultilevelProblem(Problem[KimFrees]):
    """`terms` lists each model's coefficients in turn. The variance components count as REF's."""

    levels: tuple[GroupLevel, ...] = ()
    """From the innermost."""

    @property
    def rows_described(self) -> str:
        return f"{len(self.rows):,}" + "".join(
            f", in {len(level.groups.levels):,} groups by {level.groups.name} (level {number})"
            for number, level in enumerate(self.levels, 2)
        )

    def reporting(self, entries: Iterable[tuple[str, int]]) -> Self:
        """The problem of these coefficients, each a model and a regressor's position, and their models' tests."""
        entries, names = list(entries), cast(Matrix, self.x).names
        models = dict.fromkeys(model for model, _ in entries)
        reported = {model: tuple(j for owner, j in entries if owner == model) for model in models}
        return replace(
            self,
            estimator=replace(self.estimator, reported=tuple(reported.items())),
            terms=tuple(names[j] for _, j in entries),
            models=(*(model for model, _ in entries), *["REF"] * len(self.aux)),
            hypotheses={name: _hypothesis(*pair, self.levels) for name, pair in pairs(reported).items()},
        )

    def keeping(self, wanted: np.ndarray) -> Self:
        """The problem of those of `terms` that are marked."""
        entries = [(model, j) for model, terms in self.estimator.reported for j in terms]
        return self.reporting(entry for entry, keep in zip(entries, wanted, strict=True) if keep)


def specify(formula: str, data: Data, **given: object) -> MultilevelProblem:
    problem = pose(formula, data, **given)
    counts = np.ones(len(problem.rows))
    prepared = problem.estimator.prepare(counts, **problem.sample)
    return problem.keeping(problem.estimator.identified(prepared, counts))


def pose(formula: str, data: Data, **given: object) -> MultilevelProblem:
    """The problem of every model's every coefficient, identified or not."""
    parts, frame = outline(formula, [1, 2], _USAGE), as_frame(data)
    fixed, bars = take_bars(parts.parts[0])
    if not bars:
        raise JaxendoError(f"The formula has no random effects. Put each in brackets, as in {_USAGE!r}.")
    groups = [bar.group for bar in bars]
    others = frame.drop(columns=list(Terms(tuple(groups)).columns), errors="ignore") if "." in fixed else frame
    outcome, regressors = outcome_and_regressors(parts._replace(parts=(fixed,)), others)
    endogenous = marked_endogenous(parts.parts[1], regressors) if len(parts.parts) > 1 else Terms()
    _check_slopes(bars, [*endogenous, outcome])
    rows = Options(**given).rows(frame, [outcome, regressors, *(bar.effects for bar in bars), *groups])
    y, x = encode_outcome(outcome, rows), encode(regressors, rows)
    enough_rows(len(rows), len(x.names))
    x, levels = without_collinear(x, endogenous), nested_levels(bars, rows)
    suspect, columns = x.positions(endogenous), range(len(x.names))
    blocks = {block_name(i, j): block for i, level in enumerate(levels) for j, block in enumerate(level.blocks)}
    problem = MultilevelProblem(
        title="Multilevel GMM (Kim and Frees 2007)",
        formula=formula,
        estimator=KimFrees(tuple(level.shape for level in levels), tuple(j not in suspect for j in columns), ()),
        arrays={"y": y, "x": x, "codes": np.column_stack([level.groups.codes for level in levels]), **blocks},
        rows=rows,
        y=y,
        x=x,
        terms=(),
        aux=(*(name for level in levels for name in level.components), "var_residual"),
        errors="from the REML variance components",
        endogenous=tuple(x.names[j] for j in suspect),
        group=levels[-1].groups,
        levels=levels,
    )
    return problem.reporting((model, j) for model, at in MODELS.items() if at <= len(levels) for j in columns)


def _check_slopes(bars: Iterable[Bar], barred: Sequence[Term]) -> None:
    """Random-effect columns are swept out as if given, so none may be built on what depends on the errors."""
    for bar in bars:
        for term in barred:
            if slopes := [slope.name for slope in bar.effects if slope.built_on(term)]:
                raise JaxendoError(
                    f"{term.name} is endogenous, so it cannot have a random slope ({slopes[0]} by "
                    f"{bar.group.name}): the method takes slope variables as exogenous. Remove that slope."
                )


def _hypothesis(first: str, second: str, levels: tuple[GroupLevel, ...]) -> Hypothesis:
    """What the second estimator assumes and the first does not; FE_L3 and GMM_L2 each assume something else."""
    inner, outer = levels[0].groups.name, levels[-1].groups.name
    everywhere = "no omitted effects"
    both = f"no omitted effects of {inner}, nor any tied to exogenous terms"
    nulls = {
        "FE_L2": {
            "FE_L3": f"no omitted effects of {inner}",
            "GMM_L2": f"{everywhere} tied to exogenous terms",
            "GMM_L3": both,
            "REF": everywhere,
        },
        "FE_L3": {
            "GMM_L2": both,
            "GMM_L3": f"no omitted effects of {outer} tied to exogenous terms",
            "REF": f"no omitted effects of {outer}",
        },
        "GMM_L2": {
            "GMM_L3": f"no omitted effects of {inner} tied to endogenous terms",
            "REF": f"{everywhere} tied to endogenous terms",
        },
        "GMM_L3": {"REF": f"no omitted effects of {outer} tied to endogenous terms"},
    }
    absent = f"the two agree by construction, or there are too few groups of {outer} to compare them"
    return Hypothesis(nulls[first][second], absent)
