"""An equation with instruments over its rows: its matrices, and the checks that they identify it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from jaxendo.core.arrays import side_by_side
from jaxendo.core.basis import independent
from jaxendo.design.checks import enough_rows, varying, without_collinear
from jaxendo.design.matrix import Matrix, Vector, encode
from jaxendo.design.outcome import encode_outcome
from jaxendo.design.rows import Rows
from jaxendo.design.terms import Terms
from jaxendo.errors import JaxendoError, listed, warn
from jaxendo.models.iv.formula import Equation, enough_instruments


class Matrices(NamedTuple):
    """An equation over its rows."""

    y: Vector
    x: Matrix
    z: Matrix
    """The excluded instruments."""
    endogenous: tuple[int, ...]
    """Positions in `x`."""

    @property
    def exogenous(self) -> list[int]:
        """The other positions in `x`."""
        return [j for j in range(len(self.x.names)) if j not in self.endogenous]

    @property
    def endogenous_names(self) -> tuple[str, ...]:
        return tuple(self.x.names[j] for j in self.endogenous)


def unchecked(equation: Equation, rows: Rows, family: str | None = None) -> Matrices:
    """The matrices as they are coded, dependent columns included."""
    for term, source in equation.tainted:
        warn(
            f"{term.name} is treated as exogenous, although it is computed from the endogenous {source.name}. "
            "List it as endogenous too, with an instrument of its own."
        )
    for term, source in equation.invalid:
        role = "outcome" if source is equation.outcome else "endogenous"
        warn(
            f"The instrument {term.name} is computed from the {role} {source.name}, so it is not exogenous and "
            "the estimates are not consistent. Build it from instruments and exogenous regressors alone."
        )
    y, x = encode_outcome(equation.outcome, rows, family), encode(equation.regressors, rows)
    z = encode(equation.instruments, rows) if _all_numbers(equation, rows) else _coded_beside(equation, rows, x)
    endogenous = tuple(x.positions(equation.endogenous))
    if not endogenous:
        raise JaxendoError(f"The endogenous regressor {listed(equation.endogenous.names)} is constant.")
    for j in endogenous:
        varying(Vector(x.values[:, j], x.names[j], None), "endogenous regressor")
    return Matrices(y, x, z, endogenous)


def checked(matrices: Matrices, built: int = 0) -> Matrices:
    """Drop dependent controls and instruments, and refuse an equation that its instruments cannot identify.

    `built` more instruments are to come.
    """
    y, x, z, endogenous = matrices
    enough_instruments(matrices.endogenous_names, z.names, built)
    enough_rows(len(y.values), len(matrices.exogenous) + len(z.names) + built)
    if independent(x.values, z.values).all():
        return matrices
    suspects = [term for j in endogenous if (term := x.terms[j])]
    x = without_collinear(x, suspects)
    matrices = Matrices(y, x, z, tuple(x.positions(suspects)))
    z = z.take(np.flatnonzero(usable_instruments(matrices, z.values, z.names)))
    enough_instruments(matrices.endogenous_names, z.names, built, dropped=len(z.names) < len(matrices.z.names))
    return matrices._replace(z=z)


def usable_instruments(
    matrices: Matrices, z: Float[np.ndarray, "n l"], names: Sequence[str]
) -> Bool[np.ndarray, " l"]:
    """Which of these instruments add to the exogenous regressors and to each other; a warning names the rest."""
    exogenous = matrices.x.values[:, matrices.exogenous]
    keep = independent(exogenous, z)[exogenous.shape[1] :]
    if not keep.all():
        dropped = listed(np.array(names)[~keep], 50)
        warn(f"Dropped {dropped}: collinear with the exogenous regressors and the other instruments.")
    instruments = side_by_side(exogenous, z[:, keep])
    for j in matrices.endogenous:
        if not independent(instruments, matrices.x.values[:, [j]])[-1]:
            raise JaxendoError(
                f"The instruments ({listed(np.array(names)[keep])}) reproduce {matrices.x.names[j]} exactly, so "
                "it would be its own instrument. Remove the instrument that copies it, or treat it as exogenous."
            )
    return keep


def _all_numbers(equation: Equation, rows: Rows) -> bool:
    return all(term.is_column and rows.column(term.name).dtype.kind in "fiu" for term in equation.instruments)


def _coded_beside(equation: Equation, rows: Rows, x: Matrix) -> Matrix:
    """The excluded instruments, whose factors need the exogenous terms beside them to get their contrasts."""
    terms = sorted(equation.exogenous + equation.instruments, key=lambda term: len(term.codes))
    z = encode(Terms(tuple(terms), equation.regressors.intercept or equation.instruments.intercept), rows)
    return z.take([j for j, name in enumerate(z.names) if name not in x.names])
