"""The rows in which a term has no value."""

from collections.abc import Callable, Iterable
from functools import partial

import numpy as np
import pandas as pd
from jaxtyping import Bool

from jaxendo.design import frames
from jaxendo.design.evaluation import Evaluator, Memory
from jaxendo.design.spelling import aliased, is_alias
from jaxendo.design.syntax import treatment_of_gaps
from jaxendo.design.time import Periods


def lacking(
    factors: Iterable[tuple[str, str]],
    frame: pd.DataFrame,
    periods: Periods | None,
    memory: Memory,
    lost: Iterable[Bool[np.ndarray, " all"]] = (),
    column: Callable[[str], pd.Series] | None = None,
) -> dict[str, Bool[np.ndarray, " all"]]:
    """The rows that lack a value, under the name of each column or computed factor that has such rows.

    A factor, given as its code and label, is evaluated only if it can fill a gap or make one, and then not in the
    rows that are `lost` anyway. `column` reads the frame's columns for a caller that will need them again.
    """
    column = column or partial(frames.column, frame)
    gaps: dict[str, Bool[np.ndarray, " all"]] = {}
    computed = {}
    for code, label in dict(factors).items():
        names = [name for role, name in aliased(code) if role != "constant" or frames.is_column(frame, name)]
        own = {name: absent for name in names if (absent := frames.missing(column(name))).any()}
        fills, makes = (False, False) if is_alias(code) else treatment_of_gaps(code)
        if makes or (fills and own):
            computed[code] = label
        else:
            gaps |= own
    if computed:
        kept = np.flatnonzero(~np.any([np.zeros(len(frame), bool), *lost, *gaps.values()], axis=0))
        evaluate = Evaluator(frame, kept, periods, memory)
        for code, label in computed.items():
            if len(kept) and (unfilled := evaluate(code, label).absent).any():
                gaps[label] = np.zeros(len(frame), bool)
                gaps[label][kept] = unfilled
    return gaps
