"""From a panel formula and its options to a checked problem."""

from dataclasses import replace

import numpy as np

from jaxendo.core.arrays import bucket
from jaxendo.core.panel.estimator import Panel
from jaxendo.core.panel.methods import METHODS, Roles
from jaxendo.design.checks import choice
from jaxendo.design.frames import as_frame
from jaxendo.design.matrix import INTERCEPT
from jaxendo.design.options import Data, Options
from jaxendo.design.problem import Problem, weight_vector
from jaxendo.errors import JaxendoError
from jaxendo.models.panel.differences import in_a_difference, previous_rows
from jaxendo.models.panel.formula import encode_panel, parse_panel, without_effects
from jaxendo.models.panel.levels import assign_roles, choose_clusters, groups_of
from jaxendo.models.panel.result import mean_name
from jaxendo.models.panel.wording import hypotheses

_TITLES = {
    "fe": "Fixed effects",
    "fd": "First differences",
    "re": "Random effects",
    "between": "Between estimator",
    "mundlak": "Random effects with group means (Mundlak)",
    "hausman_taylor": "Hausman-Taylor",
    "2sls": "Multilevel two-stage least squares",
    "3sls": "Multilevel three-stage least squares",
}


def specify(formula: str, data: Data, **given: object) -> Problem[Panel]:
    options = Options(**given)
    method, frame = choice("method", options.method, METHODS), as_frame(data)
    spelt, options.group = without_effects(formula, frame, options, method)
    if (group := options.group) is None:
        raise JaxendoError("panel needs group=, the column that says which group each row belongs to.")
    _check_options(method, options)
    # A '.' in the formula stands for every other column, which the groups' labels are not.
    header = frame[:0].drop(columns=[group] if isinstance(group, str) else [], errors="ignore")
    parsed = parse_panel(spelt, header, method, group)
    rows = options.rows(frame, parsed.used, grouped=True, narrow=in_a_difference if method == "fd" else None)
    groups, design = groups_of(rows, group), encode_panel(parsed, rows)
    clusters, codes, errors = choose_clusters(rows, groups, method)
    y, x, _, z, built = design
    draft = Panel(method, design.roles, bucket(len(groups.levels)), clusters, built.recipes)
    draft = replace(draft, intercept=INTERCEPT in x.names, weighted=rows.weights is not None)
    previous = previous_rows(rows) if method == "fd" else None
    problem = Problem(
        title=_TITLES[method] + " with instruments" * (bool(design.excluded) and not method.endswith("sls")),
        formula=formula,
        estimator=draft,
        arrays={
            "y": y,
            "x": x,
            "group": groups.codes,
            "z": z,
            "sources": built.sources,
            "cluster": codes,
            "weights": weight_vector(rows, options.weights),
            "previous": previous,
        },
        rows=rows,
        y=y,
        x=x,
        terms=(),
        aux=("sigma",) if method in ("between", "fd") else ("var_group", "var_residual"),
        errors="error components" if codes is None and method.endswith("sls") else errors,
        endogenous=tuple(x.names[j] for j in design.endogenous),
        group=groups,
    )
    # Which terms the method can estimate shows only once the columns are split by level.
    ones = np.ones(len(rows))
    roles = assign_roles(design, draft.observe(draft.prepare(ones, **problem.sample), ones), method, groups.name)
    estimator = replace(draft, roles=roles, first_stages=_first_stages(method, roles, x.names))
    terms = _terms(method, roles, x.names)
    return replace(problem, estimator=estimator, terms=terms, hypotheses=hypotheses(estimator, x.names))


def _check_options(method: str, options: Options) -> None:
    if method == "fd" and options.time is None:
        raise JaxendoError("method='fd' needs time=, the column of periods, to know which rows follow each other.")
    if options.weights is not None and method not in ("fe", "fd"):
        raise JaxendoError(
            f"weights apply to method='fe' and method='fd', not to {method}, whose variances suppose rows of equal "
            "precision. Remove weights, or choose one of those."
        )


def _terms(method: str, roles: Roles, names: tuple[str, ...]) -> tuple[str, ...]:
    shown = {"fe": roles.varying, "fd": roles.varying, "between": roles.across}.get(method, roles.regressors)
    means = roles.twice if method == "mundlak" else ()
    return (*(names[j] for j in shown), *(mean_name(names[j]) for j in means))


def _first_stages(method: str, roles: Roles, names: tuple[str, ...]) -> tuple[tuple[str, int], ...]:
    # Under Hausman-Taylor a time-varying regressor is instrumented by its own deviations, which cannot be weak.
    columns = [j for j in roles.endogenous if method != "hausman_taylor" or j not in roles.varying]
    return tuple(("weak_instruments" + f"[{names[j]}]" * (len(columns) > 1), j) for j in columns)
