"""The regressors of an equation without instruments, checked against each other and any absorbed factors."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from jaxendo.design.absorb import Absorbed, unswept
from jaxendo.design.checks import enough_rows, without_collinear
from jaxendo.design.matrix import Matrix, Vector, encode
from jaxendo.design.rows import Rows
from jaxendo.design.terms import Term, Terms
from jaxendo.errors import JaxendoError


def encode_regressors(
    regressors: Terms,
    y: Vector,
    rows: Rows,
    absorbed: Absorbed | None,
    endogenous: Collection[Term] = (),
    controls: int = 0,
) -> tuple[Matrix, dict[str, np.ndarray] | None]:
    """The columns that add something, and `LinearProblem.swept`. The rows must suffice for `controls` more."""
    if absorbed is None:
        x = encode(regressors, rows)
        enough_rows(len(rows), len(x.names) + controls)
        return without_collinear(x, endogenous), None
    x = encode(replace(regressors, intercept=True), rows)
    outcome, within = absorbed.outcome(y), absorbed.within(x, endogenous)
    if not within.names:
        raise JaxendoError(
            f"No regressor is left once {absorbed.described} is absorbed. Add one that varies within the absorbed "
            "levels."
        )
    enough_rows(len(rows), absorbed.rank + len(within.names) + controls)
    within = without_collinear(within, endogenous)
    return unswept(within, x), {"y": outcome.values, "x": within.values}
