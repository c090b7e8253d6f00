"""A result in each of the command line's formats."""

import io
import json
import math
from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any

import pandas as pd

from jaxendo.cli.advice import in_flags
from jaxendo.results import layout
from jaxendo.results.result import Result
from jaxendo.tables import compare
from jaxendo.tables.export import Exported
from jaxendo.tables.formats import spreadsheet
from jaxendo.triangulation.result import Triangulation


def written(
    result: Any, function: str, form: str, interval: tuple[str, pd.DataFrame] | None = None, dummies: bool = False
) -> str:
    """One result, or a mapping of several, as text in this format, with any further intervals."""
    if form == "text":
        # The warnings have gone to standard error.
        quiet = replace(result, warnings=())
        summary = quiet.summary() if isinstance(quiet, Triangulation) else quiet.summary(dummies)
        *tables, notes = summary.split("\n\n")
        extra = [] if interval is None else [_interval_text(*interval)]
        return "\n\n".join([*tables, in_flags(notes), *extra])
    if form == "json":
        record = {"function": function, **_record(result)}
        record |= {} if interval is None else {"interval": _interval_record(*interval)}
        return json.dumps(_finite(record), indent=2, allow_nan=False)
    if form == "csv":
        return spreadsheet((result.verdicts if isinstance(result, Triangulation) else result.tidy()).reset_index())
    return getattr(_table(result), f"to_{form}")()


def document(result: Any, form: str) -> bytes:
    """The table of a result as a file for Word or Excel."""
    table, file = _table(result), io.BytesIO()
    (table.to_docx if form == "docx" else table.to_excel)(file)
    return file.getvalue()


def _table(result: Any) -> Exported:
    if isinstance(result, Exported):
        return result
    return compare(result if isinstance(result, Mapping) else {result.problem.y.name: result})


def _interval_text(method: str, bounds: pd.DataFrame) -> str:
    if bounds.empty:
        return f"The 95% set by {method} is empty: the data reject every value."
    rows = [
        [str(term), *(layout.number(end) if math.isfinite(end) else str(end) for end in row)]
        for term, row in bounds.iterrows()
    ]
    return layout.as_text(layout.Table([method, "lower 95%", "upper 95%"], rows))


def _interval_record(method: str, bounds: pd.DataFrame) -> dict[str, Any]:
    return {"method": method, "pieces": bounds.rename_axis("term").reset_index().to_dict("records")}


def _record(result: Any) -> dict[str, Any]:
    if isinstance(result, Triangulation):
        tables = {
            name: getattr(result, name).reset_index().to_dict("records") for name in ("verdicts", "contrasts")
        }
        models = {name: _record(model) for name, model in result.items()}
        return {
            **tables,
            "conclusion": in_flags(result.conclusion),
            "models": models,
            "warnings": list(map(in_flags, result.warnings)),
        }
    if isinstance(result, Result):
        own = {
            "formula": result.problem.formula,
            "nobs": result.nobs,
            "rsquared": result.rsquared,
            "errors": result.cov_type,
            "coefficients": result.tidy().to_dict("index"),
            "aux": result.aux.to_dict("index"),
        }
    else:
        own = {"models": {name: _record(model) for name, model in result.items()}}
    tests = {name: asdict(test) for name, test in result.tests.items()}
    return {**own, "tests": tests, "warnings": list(map(in_flags, result.warnings))}


def _finite(value: Any) -> Any:
    """JSON has no NaN or infinity."""
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(_finite, value))
    return None if isinstance(value, float) and not math.isfinite(value) else value
