"""From an equation with instruments, and its options, to a checked problem."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress

import numpy as np
import pandas as pd

from jaxendo.core.arrays import side_by_side
from jaxendo.core.contract import Estimator
from jaxendo.core.iv.lewbel import Constructed
from jaxendo.design.absorb import Absorbed, LinearProblem, unswept
from jaxendo.design.checks import enough_rows
from jaxendo.design.frames import as_frame
from jaxendo.design.matrix import INTERCEPT
from jaxendo.design.options import Data, Options
from jaxendo.design.problem import weight_vector
from jaxendo.errors import JaxendoError, listed
from jaxendo.models.glm.specifying import GLMProblem
from jaxendo.models.iv.formula import Equation, enough_instruments, parse_equation
from jaxendo.models.iv.iiv import Marker, encode_built, parse_built
from jaxendo.models.iv.matrices import Matrices, checked, unchecked, usable_instruments
from jaxendo.models.iv.methods import ROBUST, Method, check_clusters, choose_method
from jaxendo.models.iv.outcomes import check_options, with_family
from jaxendo.models.iv.wording import hypotheses


def specify(formula: str, data: Data, **given: object) -> LinearProblem | GLMProblem:
    frame, options = as_frame(data), Options(**given)
    if options.family is not None:
        check_options(options)
    problem = _pose(formula, frame, parse_equation(formula, frame), (), options)
    return problem if options.family is None else with_family(problem, options.family)


def specify_built(formula: str, data: Data, *, moments: bool, **given: object) -> LinearProblem:
    frame = as_frame(data)
    problem = _pose(formula, frame, *parse_built(formula, frame, moments=moments), Options(**given))
    source = "higher moments" if moments else "heteroskedasticity"
    return replace(problem, title=f"{problem.title}, with instruments from {source}")


def _pose(
    formula: str, frame: pd.DataFrame, equation: Equation, markers: Sequence[Marker], options: Options
) -> LinearProblem:
    """The problem of an equation, with the instruments of these `IIV()` markers beside its own."""
    rows = options.rows(frame, equation.used)
    absorbed = options.absorbed(rows)
    if absorbed:
        equation = replace(equation, regressors=replace(equation.regressors, intercept=True))
    raw = unchecked(equation, rows, options.family)
    built = encode_built(markers, rows, raw.y.name, raw.endogenous_names)
    net = checked(_swept(raw, equation, absorbed, len(built.names)) if absorbed else raw, len(built.names))
    x, z, names = unswept(net.x, raw.x), unswept(net.z, raw.z), net.z.names
    method = choose_method(x.names, net.endogenous, INTERCEPT in x.names, rows, options)
    problem = LinearProblem(
        title=method.title,
        formula=formula,
        estimator=_absorbing(method, absorbed),
        arrays={
            "y": raw.y,
            "x": x,
            "z": z if names else None,
            "sources": built.sources,
            "weights": weight_vector(rows, options.weights),
            "cluster": method.cluster,
            **(absorbed.arrays if absorbed else {}),
        },
        rows=rows,
        y=raw.y,
        x=x,
        terms=x.names,
        aux=method.aux,
        errors=method.errors,
        endogenous=net.endogenous_names,
        seed=method.seed,
        n_boot=method.n_boot,
        shared_shocks=method.estimator.covariance.kind == "driscoll_kraay",
        absorbed=absorbed,
        swept={"y": net.y.values, "x": net.x.values, "z": net.z.values} if absorbed and not markers else None,
        instruments=names,
    )
    if markers:
        factors_of = absorbed.factors if absorbed else None
        builder = Constructed(problem.estimator, method.estimator.layout, built.recipes, factors_of)
        problem = _with_built(problem, builder, built.names, net)
    check_clusters(method, rows, len(problem.instruments))
    return replace(problem, hypotheses=hypotheses(problem, method))


def _swept(raw: Matrices, equation: Equation, absorbed: Absorbed, built: int) -> Matrices:
    y = absorbed.outcome(raw.y)
    x, z = absorbed.within(raw.x, equation.endogenous.terms), absorbed.within(raw.z)
    net = Matrices(y, x, z, tuple(x.positions(equation.endogenous)))
    enough_instruments(net.endogenous_names, z.names, built, dropped=len(z.names) < len(raw.z.names))
    enough_rows(len(raw.y.values), absorbed.rank + len(net.exogenous) + len(z.names) + built)
    return net


def _absorbing(method: Method, absorbed: Absorbed | None) -> Estimator:
    if absorbed is None:
        return method.estimator
    if method.name in ROBUST:
        raise JaxendoError(
            f"absorb does not apply to {method.name}: group means are not robust. Write factor(...) in the formula."
        )
    return absorbed.around(method.estimator, method.needs_leverage, method.estimator.covariance.needs_hat)


def _with_built(
    problem: LinearProblem, builder: Constructed, names: tuple[str, ...], net: Matrices
) -> LinearProblem:
    """The problem with those built instruments that add something."""
    values = builder.instruments(problem.sample, np.ones(len(problem.rows)))
    z = side_by_side(net.z.values, problem.absorbed.sweep(values) if problem.absorbed else values)
    keep = usable_instruments(net, z, net.z.names + names)[len(net.z.names) :]
    instruments = net.z.names + tuple(compress(names, keep))
    enough_instruments(problem.endogenous, instruments, dropped=True)
    if not keep.any():
        raise JaxendoError(f"No built instrument is left: {listed(names)} adds nothing to the others. Use je.iv.")
    estimator = replace(builder, recipes=tuple(compress(builder.recipes, keep)))
    return replace(problem, estimator=estimator, instruments=instruments)
