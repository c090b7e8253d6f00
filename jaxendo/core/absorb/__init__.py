"""Sweep factors out of columns, as their dummies would, without building the dummies.

The slopes and residuals of y on X and dummies D are those of M y on M X, where M = I - D (D'WD)^- D'W (Frisch and
Waugh 1933; Lovell 1963). So all that is needed is each column's residual on D.

One factor's dummies are orthogonal to each other, and so are its trends once centred within each level (`levels`).
The widest factor, D1, is therefore removed by sums over its levels. The effects b of the others, D2, solve

    (D2' W M1 D2) b = D2' W M1 y,

which has one equation for each of their levels (Abowd, Creecy and Kramarz 2002). `dummies` poses that system.
Traced code solves it by conjugate gradients over the rows. NumPy solves it without the rows (`schur`): levels with
few neighbours are eliminated exactly, which removes the chains that make iteration slow, and what is left is small
or well connected (`elimination`).

An estimator of `y` on `x` and `z` gains all this from `Absorbing`. Any other calls
`factors.dummies(arrays, mass).sweep(columns)` on what it needs, and `factors.swept` for its degrees of freedom.
"""

from jaxendo.core.absorb.dummies import Dummies
from jaxendo.core.absorb.factors import NOTHING_SWEPT, Absorbing, Factors, Swept, absorbed_arrays

__all__ = ["NOTHING_SWEPT", "Absorbing", "Dummies", "Factors", "Swept", "absorbed_arrays"]
