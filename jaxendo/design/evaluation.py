"""The code of a term over the rows of a table: its values, and the rows in which it has none."""

import ast
import operator
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pandas as pd
from jaxtyping import Int

from jaxendo.design import categories, frames, habits, missing, operators
from jaxendo.design.functions import CONSTANTS, FUNCTIONS, REMEMBERING, SHIFTS
from jaxendo.design.missing import ALL, AWARE, NONE, Value, spread, union
from jaxendo.design.operators import Operand, numeric
from jaxendo.design.spelling import alias, aliased, unaliased
from jaxendo.design.syntax import called, is_step, parsed, periods_back
from jaxendo.design.time import Periods
from jaxendo.errors import JaxendoError

_ARITHMETIC: dict[type, Callable[[Operand, Operand], Operand]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.Mod: np.mod,
    ast.FloorDiv: operators.quotient,
}
_COMPARISONS = {
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}
_SIGNS: dict[type, Callable[[Operand], Operand]] = {
    ast.USub: lambda x: -numeric(x),
    ast.UAdd: numeric,
    ast.Not: lambda x: operators.compare(operator.eq, numeric(x), 0),
}


@dataclass
class Memory:
    """What terms took from the fitted rows, by the code that took it."""

    levels: dict[str, pd.Index] = field(default_factory=dict)
    states: dict[str, categories.State] = field(default_factory=dict)
    recalled: bool = False
    """Whether it comes from a fit, so that the rows at hand are new ones."""


@dataclass(frozen=True)
class Change:
    """Another value for a column or a call in every row, and a nudge that steps such as `x > 50` do not feel."""

    value: object = None
    nudge: Callable[[pd.Series], pd.Series] | None = None

    def of(self, values: pd.Series, stepped: bool) -> pd.Series:
        """What these values become."""
        if self.value is not None:
            attrs, values = values.attrs, pd.Series(self.value, values.index, name=values.name)
            values = values.astype("category") if "spans_intercept" in attrs or "base" in attrs else values
            values.attrs = attrs
        return values if stepped or self.nudge is None else self.nudge(numeric(values))


class Evaluator:
    """Evaluates code over the `kept` rows of a frame. What `memory` lacks, it learns from these rows.

    `changes` are by the code of a column or of a call. A lag of a changed column does not change with it.
    """

    def __init__(
        self,
        frame: pd.DataFrame,
        kept: Int[np.ndarray, " n"] | None,
        periods: Periods | None,
        memory: Memory,
        changes: Mapping[str, Change] | None = None,
    ) -> None:
        self._changes = changes or {}
        self._frame, self._kept, self._periods, self._memory = frame, kept, periods, memory
        self._rows = len(frame) if kept is None else len(kept)
        self._columns: dict[tuple[str, bool], Value] = {}

    def __call__(self, code: str, label: str) -> Value:
        """The value of one factor of a term. `label` names it in an error."""
        try:
            with np.errstate(all="ignore"):
                value = self.value(parsed(code), False)
        except Exception as error:  # a term is the user's own code, so it can raise anything
            _blame_shifts(code)
            if isinstance(error, JaxendoError):
                raise
            for (identifier, _), column in self._columns.items():
                if identifier in code and identifier.startswith("column") and operators.kind(column.data) == "text":
                    frames.refuse_stray_text(column.data, unaliased(identifier))
            raise JaxendoError(f"The term {label} cannot be evaluated: {unaliased(str(error))}") from None
        if "." in code and (not self._is_column(value.data) or np.any(pd.isna(value.data))):
            _blame_shifts(code)
        if not self._is_column(value.data) and not value.absent.all():
            raise JaxendoError(f"The term {label} does not give a value for each row. Use it inside another term.")
        return value

    def value(self, node: ast.expr, stepped: bool) -> Value:
        """Any part of the code. `stepped` says that a comparison or a rounding will read it.

        There it matters that a single-precision 0.3 is the 0.3 that the user typed.
        """
        outer, stepped = stepped, stepped or is_step(node)
        match node:
            case ast.Constant(constant):
                return Value(constant)
            case ast.Name("np") | ast.Name("contr"):
                return Value(_module(node.id))
            case ast.Name(identifier):
                if (identifier, stepped) not in self._columns:
                    self._columns[identifier, stepped] = self._column(identifier, stepped)
                return self._columns[identifier, stepped]
            case ast.BinOp(left, sign, right):
                return self._by_row(partial(operators.arithmetic, _ARITHMETIC[type(sign)]), [left, right], stepped)
            case ast.Compare(left, [test], [right]):
                return self._by_row(partial(operators.compare, _COMPARISONS[type(test)]), [left, right], stepped)
            case ast.UnaryOp(unary, operand):
                return self._by_row(_SIGNS[type(unary)], [operand], stepped)
            case ast.BoolOp(word, [first, *rest]):
                found = self.value(first, stepped)
                for other in rest:
                    found = missing.logic(isinstance(word, ast.Or), found, self.value(other, stepped))
                return found
            case ast.List(items) | ast.Tuple(items):
                values = [self.value(item, stepped) for item in items]
                held = [value.data for value in values]
                by_row = union(value for value in values if np.ndim(value.absent))
                return Value(tuple(held) if isinstance(node, ast.Tuple) else held, by_row)
            case ast.Dict(keys, entries):
                pairs = zip(filter(None, keys), entries, strict=True)
                return Value({self.value(key, False).data: self.value(entry, False).data for key, entry in pairs})
            case ast.Slice():
                return Value(slice(None))
            case ast.Attribute(owner, name):
                found = self._applied(node, lambda held: getattr(held, name), [self.value(owner, stepped)], {})
                return Value(np.nan, ALL) if found.data is np.nan else found
            case ast.Subscript(owner, index):
                return self._applied(node, _subscript, [self.value(part, stepped) for part in (owner, index)], {})
            case ast.Call():
                found = self._call(node, stepped)
                change = self._changes.get(ast.unparse(node)) if self._changes else None
                return found if change is None else found._replace(data=change.of(found.data, outer))
        raise ValueError(f"{ast.unparse(node)} has no meaning in a formula.")

    def _column(self, identifier: str, stepped: bool) -> Value:
        ((role, name),) = aliased(identifier)
        if role == "constant" and not frames.is_column(self._frame, name):
            return Value(CONSTANTS[name], ALL if name == "NA" else NONE)
        values = frames.column(self._frame, name)
        values = values if self._kept is None else values.iloc[self._kept]
        absent = frames.missing(values)
        if absent.all():
            return Value(pd.Series(np.nan, range(self._rows)), absent)
        values = values[~absent] if absent.any() else values
        values = frames.as_typed(values) if stepped else values
        values = self._changes[alias(name)].of(values, stepped) if alias(name) in self._changes else values
        known = self._memory.levels.get(identifier)
        if role != "factor" and known is None and frames.holds_numbers(values):
            return spread(pd.Series(frames.numbers(values, name), name=name, copy=False), absent)
        if role != "factor" and frames.holds_dates(values):
            return spread(frames.dates(values), absent)
        labels = frames.labels(values, name)
        self._memory.levels.setdefault(identifier, labels.categories)
        # New rows may hold as text what the fitted ones held as an ordered factor.
        is_text = role != "factor" and not isinstance(values.dtype, pd.CategoricalDtype)
        fitted = self._memory.states.setdefault(identifier, {"text": is_text, "dtype": labels.dtype})
        if known is not None or fitted["dtype"].ordered:
            labels = categories.conformed(labels, fitted["dtype"].categories, repr(name))
        found = pd.Series(labels.as_ordered() if fitted["dtype"].ordered else labels.as_unordered(), name=name)
        found.attrs = {"text": True} if fitted["text"] else {}
        return spread(found, absent)

    def _by_row(self, function: Callable[..., Operand], operands: Iterable[ast.expr], stepped: bool) -> Value:
        values = [self.value(operand, stepped) for operand in operands]
        if (absent := union(values)).all():
            return self._nothing(absent)
        return Value(function(*(value.data for value in values)), absent)

    def _call(self, node: ast.Call, stepped: bool) -> Value:
        name = called(node)
        if name in SHIFTS:
            return self._shifted(name, node, stepped)
        arguments = [node.func.value, *node.args] if isinstance(node.func, ast.Attribute) else node.args
        values = [self.value(argument, stepped) for argument in arguments[name.startswith(("np.", "pd.")) :]]
        options = {str(option.arg): self.value(option.value, stepped) for option in node.keywords}
        if name in AWARE:
            return AWARE[name](*values, **options)
        if name == "c":
            return Value(FUNCTIONS[name](*(value.data for value in values)))
        function: Callable[..., Operand]
        if name in REMEMBERING:
            function = partial(FUNCTIONS[name], _state=self._memory.states.setdefault(ast.unparse(node), {}))
        elif name.startswith("np."):
            function = getattr(np, name[3:])
        else:
            function = partial(_method, name[1:]) if name.startswith(".") else FUNCTIONS[name]
        found = self._applied(node, function, values, options)
        return Value(found.data, found.absent | found.data.isna().to_numpy()) if name == "cut" else found

    def _applied(
        self, node: ast.expr, function: Callable[..., Operand], values: list[Value], options: dict[str, Value]
    ) -> Value:
        """A function of the rows that have all its arguments. A summary of them, such as a mean, is remembered."""
        key, given = ast.unparse(node), [*values, *options.values()]
        if "value" in self._memory.states.get(key, {}):
            return Value(self._memory.states[key]["value"])
        if (absent := union(given)).all():
            return self._nothing(absent)
        present = np.flatnonzero(~absent) if absent.any() else None
        rows = self._rows if present is None else len(present)

        def seen(data: Operand) -> Operand:
            if isinstance(data, list):
                return [seen(item) for item in data]
            return data.iloc[present] if present is not None and self._is_column(data) else data

        found = function(*(seen(v.data) for v in values), **{name: seen(v.data) for name, v in options.items()})
        summary = np.isscalar(found) or isinstance(found, list | np.ndarray | pd.Series | pd.Timestamp)
        if isinstance(found, np.ndarray | pd.Series | pd.DataFrame) and found.shape[:1] == (rows,):
            wrap = {1: pd.Series, 2: pd.DataFrame}[found.ndim]
            return spread(wrap(found) if isinstance(found, np.ndarray) else found, absent)
        if summary and aliased(key):
            self._memory.states[key] = {"value": found}
        return Value(found, NONE if summary else absent)

    def _shifted(self, name: str, node: ast.Call, stepped: bool) -> Value:
        """A lag, a lead or a difference. It reads every row of the data, kept by the model or not."""
        if self._periods is None:
            raise JaxendoError(
                f"{name}() needs to know the order of the rows. Give time=, the column of periods, and in a panel "
                "also group=, the column of units."
            )
        memory = Memory(states=self._memory.states.setdefault("all rows", {}))
        whole = Evaluator(self._frame, None, self._periods, memory)
        now, source = whole.value(node.args[0], stepped), self._periods.earlier(periods_back(node))
        if not isinstance(now.data, pd.Series):
            raise JaxendoError(f"{name}() takes one column, as in {name}(x).")
        kept = np.arange(self._rows) if self._kept is None else self._kept
        gaps, source = np.broadcast_to(now.absent, len(self._frame)), source[kept]
        found, absent = now.data.take(source).reset_index(drop=True), (source < 0) | gaps[source]
        if name == "diff":
            found = operators.arithmetic(np.subtract, now.data.take(kept).reset_index(drop=True), found)
            absent |= gaps[kept]
        return Value(found, absent)

    def _nothing(self, absent: missing.Mask) -> Value:
        return Value(pd.Series(np.nan, range(self._rows)) if np.ndim(absent) else np.nan, absent)

    def _is_column(self, data: Operand) -> bool:
        return isinstance(data, pd.Series | pd.DataFrame) and len(data) == self._rows


def _blame_shifts(code: str) -> None:
    for node in ast.walk(parsed(code)):
        if isinstance(node, ast.Attribute):
            habits.check_shifting(unaliased(ast.unparse(node.value)), node.attr)


def _module(name: str) -> object:
    if name == "np":
        return np
    from formulaic.transforms.contrasts import ContrastsRegistry

    return ContrastsRegistry


def _method(name: str, owner: Operand, /, *given: Operand, **options: Operand) -> Operand:
    return getattr(owner, name)(*given, **options)


def _subscript(owner: Operand, index: Operand) -> Operand:
    if isinstance(index, pd.Series):
        return owner[index.to_numpy() != 0].tolist()
    if isinstance(owner, pd.DataFrame):
        return owner.to_numpy()[index]
    if isinstance(owner, pd.Series | list):
        raise JaxendoError("R counts from 1 and Python from 0, so a formula takes no x[1]. Write the value itself.")
    return owner[index]
