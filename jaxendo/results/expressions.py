"""Functions of coefficients, written as text, such as `-a / (2 * b)`. The text is parsed and never run."""

import ast
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from jaxtyping import Float, Inexact
from scipy import special

from jaxendo.design.spelling import NUMBER
from jaxendo.errors import JaxendoError, listed, suggestion

# Each must be analytic in a complex argument near the real line, since that is how it is differentiated.
_FUNCTIONS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    **{name: getattr(np, name) for name in ("exp", "expm1", "log", "log10", "sqrt", "tanh")},
    **dict.fromkeys(("pnorm", "normal"), special.ndtr),
    **dict.fromkeys(("plogis", "invlogit"), lambda x: 1 / (1 + np.exp(-x))),
    "abs": lambda x: x * np.sign(np.real(x)),
    "ln": np.log,
    "atanh": np.arctanh,
}
_OPERATORS = {ast.Add: np.add, ast.Sub: np.subtract, ast.Mult: np.multiply, ast.Div: np.divide, ast.Pow: np.power}
_STEP = 2.0**-200


@dataclass(frozen=True)
class Expression:
    """A syntax tree in which coefficient j is named `_j`."""

    node: ast.expr
    text: str

    def __call__(self, values: Inexact[np.ndarray, " k *draws"]) -> Inexact[np.ndarray, " *draws"]:
        """Its value under these coefficients; NaN where it has none."""
        with np.errstate(all="ignore"):
            return np.broadcast_to(_value(self.node, values), values.shape[1:])

    @property
    def is_linear(self) -> bool:
        return _degree(self.node) <= 1

    @property
    def denominators(self) -> list["Expression"]:
        """What it divides by, other than constants."""
        divisions = [n for n in ast.walk(self.node) if isinstance(n, ast.BinOp) and isinstance(n.op, ast.Div)]
        return [Expression(division.right, self.text) for division in divisions if _degree(division.right)]

    def tangent(self, at: Float[np.ndarray, " k"]) -> tuple[float, Float[np.ndarray, " k"]]:
        """Its value and its gradient, which a complex step gives to rounding."""
        used = sorted({int(n.id[1:]) for n in ast.walk(self.node) if isinstance(n, ast.Name) and n.id[0] == "_"})
        stepped = at[:, None] + 1j * _STEP * (np.arange(len(at))[:, None] == used)
        value, gradient = float(self(at)), np.zeros(len(at))
        gradient[used] = self(stepped).imag / _STEP
        if not np.isfinite([value, *gradient]).all():
            raise JaxendoError(
                f"{self.text!r} has no finite value or slope at the estimates, as after the logarithm of a "
                "negative number or a division by zero."
            )
        return value, gradient


def equations(text: str | Sequence[str], names: Sequence[str]) -> list[Expression]:
    """What restrictions say is zero. Each equals sign is one, so `a = b = 0` is two; what has no sign is zero."""
    joined, found = _joined(text, "restrictions", "a = b, c = 0"), list[ast.expr]()
    for part in _parts(joined, names):
        sides = [part.left, *part.comparators] if isinstance(part, ast.Compare) else [part, ast.Constant(0.0)]
        found += [ast.BinOp(left, ast.Sub(), right) for left, right in pairwise(sides)]
    return [_checked(node, joined) for node in found]


def function_of(text: str, names: Sequence[str]) -> Expression:
    """One expression, without an equals sign."""
    first, *rest = _parts(_joined(text, "expression", "-a / (2 * b)"), names)
    if rest or isinstance(first, ast.Compare):
        raise JaxendoError(f"{text!r} must be one expression. Give several as a list; to test one, use wald_test.")
    return _checked(first, text)


def _joined(text: object, what: str, example: str) -> str:
    if isinstance(text, list | tuple) and all(isinstance(one, str) for one in text):
        text = ", ".join(text)
    if not isinstance(text, str) or not text.strip():
        raise JaxendoError(f"Give the {what} as text, such as {example!r}; got {text!r}.")
    return text


def _parts(text: str, names: Sequence[str]) -> list[ast.expr]:
    try:
        parts = list(_flattened(ast.parse(_as_python(text, names), mode="eval").body))
    except (SyntaxError, RecursionError, MemoryError):
        parts = []
    if not parts:
        raise _unreadable(text)
    return parts


def _flattened(node: ast.expr) -> Iterator[ast.expr]:
    if isinstance(node, ast.Tuple):
        yield from (part for item in node.elts for part in _flattened(item))
    else:
        yield node


def _checked(node: ast.expr, text: str) -> Expression:
    try:
        _degree(node)
    except (SyntaxError, RecursionError):
        raise _unreadable(text) from None
    return Expression(node, text)


def _unreadable(text: str) -> JaxendoError:
    return JaxendoError(
        f"{text!r} cannot be read. Join coefficients and numbers by + - * / ^ and brackets, as in '-a / (2 * b)'; "
        "restrictions are equations with commas between, as in 'a = b, 2*c = 1'."
    )


def _as_python(text: str, names: Sequence[str]) -> str:
    words: list[str] = []
    for word in _words(text.strip(), names):
        before = words[-1] if words else ","
        if word == "\n":
            word = "," if _ends_a_value(before) else ""
        # Stata writes (a = 0) (b = 0), and car writes 2 a for 2 * a.
        if before + word == ")(" and "==" in words:
            words.append(",")
        elif before[0].isdigit() and word.startswith("_"):
            words.append("*")
        if word and not before == word == ",":
            words.append(word)
    # Stata's `test a b` lists what is zero.
    return ("," if all(word[0] == "_" for word in words) else " ").join(words)


def _ends_a_value(word: str) -> bool:
    return word == ")" or word[-1].isdigit()


def _words(text: str, names: Sequence[str]) -> Iterator[str]:
    """Numbers, signs, functions, and `_j` for coefficient j, whose name may itself hold signs and brackets."""
    places = {name: j for j, name in reversed(list(enumerate(names)))}
    others = {":".join(reversed(name.split(":"))): j for name, j in places.items() if name.count(":") == 1}
    others |= dict.fromkeys(("(Intercept)", "_cons"), places["Intercept"]) if "Intercept" in places else {}
    places = others | places
    squeezed = {"".join(name.split()): j for name, j in places.items()}
    # Spaces beside a sign or a bracket do not tell two names apart.
    known = "|".join(
        r"\s*".join(map(re.escape, re.findall(r"[\w.]+|\S", name))) + r"(?![\w.\[:(])"
        for name in sorted(filter(str.strip, places), key=len, reverse=True)
    )
    token = (
        rf"`(?P<quoted>[^`]*)`|_b\[(?P<stata>{known}|[^]]*)\]|(?P<number>{NUMBER}(?![\w.]))|(?P<name>{known})"
        rf"|(?:np\.)?(?P<function>{'|'.join(_FUNCTIONS)})(?=\s*\()|(?P<joint>[,;&]|and\b)"
        r"|(?P<other>[\w.]+(?:\([^()]*\))?(?:\[[^]]*\]|:[\w.]+)*)|(?P<sign>==?|\*\*|[-+*/^()\n])|\S"
    )
    for match in re.finditer(token, text):
        if name := match["quoted"] or match["stata"] or match["name"] or match["other"]:
            if (at := places.get(name, squeezed.get("".join(name.split())))) is None:
                raise JaxendoError(f"{name!r} is not a coefficient. {_instead_of(name, names)}")
            yield f"_{at}"
        elif match["number"]:
            yield repr(float(match["number"]))
        elif word := match["function"] or match["sign"] or (match["joint"] and ","):
            yield {"=": "==", "^": "**"}.get(word, word)
        else:
            raise SyntaxError


def _instead_of(name: str, names: Sequence[str]) -> str:
    if own := [other for other in names if re.fullmatch(rf"(\w+\()?{re.escape(name)}\)?\[[^]]*\]", other)]:
        return f"It has the coefficients {listed(own)}. To test them all, list them with commas between."
    functions = f" The functions are {listed(_FUNCTIONS, 20)}." * ("(" in name)
    return suggestion(name, names, "coefficients") + functions


def _degree(node: ast.expr) -> int:
    """0 for a constant, 1 for what is linear in the coefficients, more for the rest. It refuses other syntax."""
    match node:
        case ast.Constant(float()):
            return 0
        case ast.Name(name) if name[0] == "_":
            return 1
        case ast.UnaryOp(ast.USub() | ast.UAdd(), operand):
            return _degree(operand)
        case ast.Call(ast.Name(name), [argument], []) if name in _FUNCTIONS:
            return 2 * _degree(argument)
        case ast.BinOp(left, ast.Add() | ast.Sub(), right):
            return max(_degree(left), _degree(right))
        case ast.BinOp(left, ast.Mult() | ast.Div() | ast.Pow() as sign, right):
            # A coefficient under a power or in a denominator is not linear.
            on_left, on_right = 1 + isinstance(sign, ast.Pow), 2 - isinstance(sign, ast.Mult)
            return on_left * _degree(left) + on_right * _degree(right)
    raise SyntaxError


def _value(node: ast.expr, values: Inexact[np.ndarray, " k *draws"]) -> Inexact[np.ndarray, " *draws"]:
    match node:
        case ast.Name(name):
            return values[int(name[1:])]
        case ast.UnaryOp(sign, operand):
            return _value(operand, values) * (-1 if isinstance(sign, ast.USub) else 1)
        case ast.Call(ast.Name(name), [argument]):
            return _FUNCTIONS[name](_value(argument, values))
        case ast.BinOp(left, operator, right):
            return _OPERATORS[type(operator)](_value(left, values), _value(right, values))
    return np.asarray(ast.literal_eval(node))
