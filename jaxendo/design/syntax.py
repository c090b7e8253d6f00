"""What the code of a term's factor says about it, before any row is read."""

import ast
from functools import lru_cache

from jaxendo.design.functions import SHIFTS
from jaxendo.design.missing import AWARE
from jaxendo.design.spelling import aliased
from jaxendo.errors import JaxendoError

_STEPS = {
    *("is_na", "isna", "isnull", "isnan", "notna", "notnull", "is_finite", "isfinite", "as_logical", "xor"),
    *("C", "relevel", "cut", "interaction", "is_in", "isin", "as_integer", "as_character", "astype", "map", "sign"),
    *("floor", "ceil", "ceiling", "trunc", "round", "digitize", "between", "eq", "ne", "lt", "le", "gt", "ge"),
    *("equal", "not_equal", "less", "less_equal", "greater", "greater_equal"),
    *("replace", "heaviside", "rint", "mod", "floor_divide"),
}


@lru_cache(maxsize=1024)
def parsed(code: str) -> ast.expr:
    """The syntax tree of a factor's code."""
    return ast.parse(code, mode="eval").body


def called(node: ast.Call) -> str:
    """The function's name: `log`, `np.log`, or `.clip` for a method."""
    match node.func:
        case ast.Attribute(ast.Name("np" | "pd" as module), name):
            return f"{module}.{name}"
        case ast.Attribute(_, name):
            return f".{name}"
    return ast.unparse(node.func)


def periods_back(node: ast.Call) -> int:
    """The k of `lag(x, k)` or `diff(x, k)`, and its negative for `lead(x, k)`."""
    name, given = called(node), [*node.args[1:], *(option.value for option in node.keywords)]
    text = ast.unparse(given[0]).removesuffix(".0") if given else "1"
    named = {option.arg for option in node.keywords} <= {"k", "n", "lag", "periods"}
    if not node.args or len(given) > 1 or not named or not text.removeprefix("-").isdecimal():
        raise JaxendoError(
            f"{name}() takes a column and one whole number of periods, as in {name}(x, 2). For several, write a "
            "term for each."
        )
    return -int(text) if name == "lead" else int(text)


@lru_cache(maxsize=1024)
def treatment_of_gaps(code: str) -> tuple[bool, bool]:
    """Whether the code can have a value where a column has none, and whether it can lack one where all have."""
    nodes = list(ast.walk(parsed(code)))
    calls = {called(node) for node in nodes if isinstance(node, ast.Call)}
    fills = bool(calls & set(AWARE)) or any(isinstance(node, ast.BoolOp | ast.Subscript) for node in nodes)
    makes = bool(calls & {*SHIFTS, "cut", ".where", ".mask"}) or ("constant", "NA") in aliased(code)
    return fills, makes or "np.nan" in code


def is_step(node: ast.AST) -> bool:
    """Whether this operation jumps, as a comparison, a rounding or a factor does."""
    if isinstance(node, ast.Call):
        return called(node).rpartition(".")[2] in _STEPS
    sign = getattr(node, "op", None)
    return isinstance(node, ast.Compare | ast.BoolOp) or isinstance(sign, ast.Mod | ast.FloorDiv | ast.Not)
