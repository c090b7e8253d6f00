"""From a copula formula and its options to a checked problem."""

from dataclasses import replace

from jaxendo.design.absorb import choose_absorbed
from jaxendo.design.checks import choice, enough_rows, replicate_count, whole_number
from jaxendo.design.factors import Factor
from jaxendo.design.formula import outline
from jaxendo.design.frames import as_frame
from jaxendo.design.options import Data, Options
from jaxendo.design.outcome import encode_outcome, outcome_and_regressors
from jaxendo.design.problem import Problem
from jaxendo.design.rows import columns_given
from jaxendo.models.copula.formula import marked_terms
from jaxendo.models.copula.methods import check_options, choose_method
from jaxendo.models.copula.outcomes import with_family
from jaxendo.models.copula.result import CopulaProblem
from jaxendo.models.copula.wording import METHODS, hypotheses
from jaxendo.models.glm.specifying import checked_family
from jaxendo.models.regressors import encode_regressors
from jaxendo.results.checks import independent_units


def specify(formula: str, data: Data, **given: object) -> Problem:
    options = Options(**given)
    if options.family is None:
        return _linear(formula, data, options)
    options.family = checked_family(options)
    return with_family(_linear(formula, data, options), options.family)


def _linear(formula: str, data: Data, options: Options) -> CopulaProblem:
    parts, frame = outline(formula, [2], "y ~ X + P | continuous(P)"), as_frame(data)
    check_options(method := choice("method", options.method, METHODS), options)
    n_boot = replicate_count("n_boot", options.n_boot, optional=True)
    outcome, regressors = outcome_and_regressors(parts, frame)
    marked = marked_terms(parts.parts[1], regressors)
    cells = [one for one in columns_given(options.cells, frame) if isinstance(one, str)]
    rows = options.rows(frame, [outcome, regressors], cells)
    units = [Factor("group", options.group, ())] if method == "panel" else []
    absorbed = options.absorbed(rows) or choose_absorbed(units, rows)
    y = encode_outcome(outcome, rows, options.family)
    x, swept = encode_regressors(regressors, y, rows, absorbed, marked, len(marked))
    estimator, arrays, bandwidths = choose_method(method, options, x, marked, rows, absorbed)
    names, controls = estimator.names, estimator.control_names
    enough_rows(len(rows), len(x.names) + len(controls) + (absorbed.rank if absorbed else 0))
    rho, ols = ([f"{kind}[{name}]" for name in names] for kind in ("rho", "ols"))
    problem = CopulaProblem(
        title=f"Gaussian copula correction ({METHODS[method]})",
        formula=formula,
        estimator=estimator,
        arrays={"y": y, "x": x, **arrays},
        rows=rows,
        y=y,
        x=x,
        terms=x.names,
        aux=(*rho, "sigma", *(f"control[{name}]" for name in controls), *ols),
        errors="none without a bootstrap",
        hypotheses=hypotheses(estimator, len(rows) - (absorbed.rank if absorbed and units else 0)),
        endogenous=names,
        seed=whole_number("seed", options.seed),
        n_boot=n_boot,
        group=absorbed.groupings[0] if absorbed and units else None,
        absorbed=absorbed,
        swept=swept,
        bandwidths=bandwidths,
    )
    return replace(problem, arrays={**problem.arrays, "cluster": independent_units(problem)})
