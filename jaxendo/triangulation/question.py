"""What all methods share: one equation, one set of rows, and one bootstrap."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxendo.design.absorb import Absorbed
from jaxendo.design.checks import replicate_count, whole_number
from jaxendo.design.formula import outline, split
from jaxendo.design.frames import as_frame
from jaxendo.design.matrix import Matrix
from jaxendo.design.options import Columns, Data, Options
from jaxendo.design.outcome import encode_outcome
from jaxendo.design.rows import Grouping, Rows
from jaxendo.design.suspects import USAGE, column_of, parse_suspects
from jaxendo.design.terms import Term, Terms, parse_terms
from jaxendo.errors import JaxendoError, kept_warnings, listed
from jaxendo.models.latent_iv.specifying import group_counts
from jaxendo.models.ols.specifying import specify
from jaxendo.models.regressors import encode_regressors
from jaxendo.results.call import for_rows
from jaxendo.results.resampling import Resampling, choose_resampling

GROUPS = (2, 3, 4)
# A regressor with more than this share of its rows at one value is discrete.
_HEAPED = 0.05


class Sample(NamedTuple):
    """The data, with the options that say how its rows are related."""

    frame: pd.DataFrame
    options: dict[str, Columns | None]


@dataclass(frozen=True)
class Question:
    """A checked equation. Its parts are kept as text, from which each method writes its own formula."""

    formula: str
    equation: str
    """The outcome and the regressors."""
    suspects: tuple[Term, ...]
    instruments: str | None
    whole: Sample
    """As given. 2SLS reads every column, so of its own accord it uses the shared rows."""
    shared: Sample
    """For the other methods: it leads them to the same rows."""
    x: Matrix
    endogenous: tuple[str, ...]
    """The suspects' columns of `x`."""
    resampling: Resampling
    absorbed: Absorbed | None
    panel: Grouping | None
    """The units of `group`."""
    groups: tuple[int, ...]
    n_boot: int
    seed: int

    @property
    def named(self) -> str:
        """The part after the bar."""
        return " + ".join(term.spelt for term in self.suspects)

    @property
    def exogenous(self) -> list[Term]:
        """The terms that are not built on a suspect."""
        terms = filter(None, dict.fromkeys(self.x.terms))
        return [term for term in terms if not any(map(term.built_on, self.suspects))]

    @property
    def heaps(self) -> dict[str, float]:
        """The endogenous regressors that are discrete, each with the share of rows at its commonest value."""
        columns, rows = dict(zip(self.x.names, self.x.values.T, strict=True)), len(self.x.values)
        most = {name: np.unique(columns[name], return_counts=True)[1].max() for name in self.endogenous}
        return {name: count / rows for name, count in most.items() if count > max(_HEAPED * rows, 2)}

    @property
    def facts(self) -> dict[str, str]:
        facts = {
            "Formula": self.formula,
            "Instruments": self.instruments,
            "Absorbed": self.absorbed and self.absorbed.described,
            "Rows": f"{self.resampling.rows:,}",
            "Errors": f"bootstrap over {self.resampling.described}, {self.n_boot:,} replicates, the same for all",
        }
        return {name: fact for name, fact in facts.items() if fact}


def ask(formula: str, data: Data, options: Options) -> Question:
    """A fault in what the methods share is an error here, and not a failed row for each."""
    n_boot, seed = replicate_count("n_boot", options.n_boot), whole_number("seed", options.seed)
    frame = as_frame(data)
    outcome, regressors, suspects = parse_suspects(formula, frame)
    parts, excluded = outline(formula, [1, 2], USAGE), _instruments(options.instruments)
    equation = f"{parts.outcome} ~ {parts.parts[0]}"
    if excluded and "." in split(parts.parts[0], "+-"):
        regressors -= excluded - suspects
        equation += "".join(f" - {term.spelt}" for term in excluded - suspects)
    if both := [term.name for term in excluded if term in regressors.terms or term == outcome]:
        raise JaxendoError(f"{listed(both)} is in the formula, so it cannot be one of the instruments. Remove one.")
    rows = options.rows(frame, [outcome, regressors, excluded])
    absorbed = options.absorbed(rows)
    x, _ = encode_regressors(regressors, encode_outcome(outcome, rows), rows, absorbed, suspects)
    whole = Sample(frame, {name: getattr(options, name) for name in ("cluster", "absorb", "time", "group")})
    with kept_warnings():
        shared = _leading_to(rows, whole, [outcome, regressors])
        problem = specify(equation, shared.frame, **shared.options)
    resampling = choose_resampling(problem)
    if resampling.units is not None and resampling.block is None and options.cluster is None:
        # The bootstrap takes a panel's groups as its clusters, and so must the checks.
        for sample in (whole, shared):
            sample.options["cluster"] = sample.options["group"]
    return Question(
        formula=formula,
        equation=equation,
        suspects=suspects,
        instruments=" + ".join(term.spelt for term in excluded) or None,
        whole=whole,
        shared=shared,
        x=x,
        endogenous=tuple(x.names[column_of(x, term)] for term in suspects),
        resampling=resampling,
        absorbed=absorbed,
        panel=None if options.group is None else rows.grouping(options.group, "group"),
        groups=GROUPS if options.groups is None else group_counts(options.groups),
        n_boot=n_boot,
        seed=seed,
    )


def _leading_to(rows: Rows, whole: Sample, terms: list[Term | Terms]) -> Sample:
    """A sample from which a model of these terms alone picks these rows."""
    keep = np.zeros(len(whole.frame), dtype=bool)
    keep[slice(None) if rows.kept is None else rows.kept] = True
    if keep.all():
        return whole
    fewer = Sample(whole.frame[keep], {name: for_rows(given, keep) for name, given in whole.options.items()})
    # A lag reads rows that the model does not use. Those must stay, with a gap in a column that no lag reads.
    names = [name for part in terms for name in part.columns if name in whole.frame]
    gapped = (Sample(whole.frame.assign(**{name: whole.frame[name].where(keep)}), whole.options) for name in names)
    for sample in chain([fewer, whole], gapped):
        with suppress(JaxendoError):
            if Options(**sample.options).rows(sample.frame, terms).index.equals(rows.index):
                return sample
    raise JaxendoError(
        "The instruments are missing in rows that the formula's lags need, so the methods cannot be given the same "
        "rows. Compute the lagged terms as columns of the data."
    )


def _instruments(given: str | Iterable[str] | None) -> Terms:
    if given is None:
        return Terms()
    pieces = list(given) if np.iterable(given) and not isinstance(given, str) else [given]
    if pieces and all(isinstance(piece, str) and piece.strip() for piece in pieces):
        (text,) = outline(f"y ~ {' + '.join(map(str, pieces))}", [1], "z1 + z2").parts
        if terms := parse_terms(text):
            return terms
    raise JaxendoError(f"instruments must name one or more terms, such as 'z1 + z2'; got {given!r:.60}.")
