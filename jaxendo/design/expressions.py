"""A computed term, such as `I(10 * age %/% 10)`, read by R's rules of precedence into Python's syntax tree.

What R lacks (`**`, `//`, `%`, `~`, `and`, lists, methods) keeps its Python meaning and precedence.
"""

import ast
import re
from collections.abc import Callable
from typing import TypeVar

from jaxendo.design import habits
from jaxendo.design.functions import CONSTANTS, CONTRASTS, KNOWN, SYNONYMS
from jaxendo.design.missing import AWARE
from jaxendo.design.spelling import Token, Tokens, alias, aliased, unaliased
from jaxendo.errors import JaxendoError

Item = TypeVar("Item")

# From the loosest to the tightest, as in R's ?Syntax.
_IF, _OR, _AND, _NOT, _COMPARE, _SUM, _PRODUCT, _SPECIAL, _RANGE, _SIGN, _POWER = range(11)
_INFIX: dict[str, tuple[int, type[ast.AST] | str]] = {
    **dict.fromkeys(("|", "||", "or"), (_OR, ast.Or)),
    **dict.fromkeys(("&", "&&", "and"), (_AND, ast.And)),
    **dict.fromkeys(("^", "**"), (_POWER, ast.Pow)),
    "==": (_COMPARE, ast.Eq),
    "!=": (_COMPARE, ast.NotEq),
    "<": (_COMPARE, ast.Lt),
    "<=": (_COMPARE, ast.LtE),
    ">": (_COMPARE, ast.Gt),
    ">=": (_COMPARE, ast.GtE),
    "in": (_COMPARE, "is_in"),
    "not": (_COMPARE, "is_in"),
    "+": (_SUM, ast.Add),
    "-": (_SUM, ast.Sub),
    "*": (_PRODUCT, ast.Mult),
    "/": (_PRODUCT, ast.Div),
    "%": (_PRODUCT, ast.Mod),
    "//": (_PRODUCT, ast.FloorDiv),
    "%%": (_SPECIAL, ast.Mod),
    "%/%": (_SPECIAL, ast.FloorDiv),
    "%in%": (_SPECIAL, "is_in"),
    ":": (_RANGE, "seq"),
    "if": (_IF, "ifelse"),
}
_PREFIX: dict[str, tuple[int, type[ast.unaryop]]] = {
    "!": (_NOT, ast.Not),
    "not": (_NOT, ast.Not),
    "~": (_SIGN, ast.Not),
    "-": (_SIGN, ast.USub),
    "+": (_SIGN, ast.UAdd),
}
_WORDS = {"TRUE": True, "FALSE": False, "True": True, "False": False, "None": None, "NULL": None}
_ACCESSOR = re.compile(r"(.+?)((?:\.dt\.(?:year|quarter|month|days?|day_?of_?\w+|weekday|hour|minute)|\.str\.\w+))")
_EQUALS = "To compare two values in a formula, write ==, as in I(x == 1)."
_ESCAPES = {"\\": "\\", "n": "\n", "t": "\t"}


def read_call(tokens: Tokens) -> str:
    """The code of the call, or of the `{...}`, that the tokens go on with. SyntaxError if it is neither."""
    parser = _Parser(tokens)
    return ast.unparse(parser.braces() if tokens.skip("{") else parser.operand())


class _Parser:
    """Precedence climbing."""

    def __init__(self, tokens: Tokens) -> None:
        self._tokens = tokens

    def braces(self) -> ast.expr:
        held = self._expression()
        self._expect("}")
        return _call("I", held)

    def operand(self) -> ast.expr:
        """A value with any methods and subscripts that follow it."""
        node, tokens = self._atom(), self._tokens
        while True:
            if tokens.peek().kind == "name" and tokens.peek().text.startswith("."):
                node = self._member(node, tokens.take().text)
            elif tokens.skip("["):
                index = self._items("]", self._index)
                node = ast.Subscript(node, index[0] if len(index) == 1 else ast.Tuple(index))
            else:
                return node

    def _expression(self, loosest: int = _IF) -> ast.expr:
        tokens = self._tokens
        if tokens.peek().text in _PREFIX:
            level, sign = _PREFIX[tokens.take().text]
            node: ast.expr = ast.UnaryOp(sign(), self._expression(level))
        else:
            node = self.operand()
        compared: ast.expr | None = None
        while _INFIX.get(tokens.peek().text, (-1,))[0] >= loosest:
            word = tokens.take().text
            level, operator = _INFIX[word]
            if word == "not":
                self._expect("in")
            right = self._expression(level + (level != _POWER))
            if word == "if":
                self._expect("else")
                node = _call("ifelse", right, node, self._expression())
            elif level == _COMPARE and compared is not None:
                node = ast.BoolOp(ast.And(), [node, _joined(operator, compared, right)])
            else:
                node = _joined(operator, node, right)
            node = ast.UnaryOp(ast.Not(), node) if word == "not" else node
            compared = right if level == _COMPARE else None
        return node

    def _atom(self) -> ast.expr:
        token = self._tokens.take()
        if token.kind == "number" or re.fullmatch(r"\d+L", token.text):
            digits = token.text.removesuffix("L")
            return ast.Constant(int(digits) if digits.isdecimal() and len(digits) < 19 else float(digits))
        if token.text.startswith("`") and token.kind == "quoted":
            return ast.Name(alias(token.text[1:-1]))
        if token.kind == "quoted":
            return ast.Constant(re.sub(r"\\([\\nt])", lambda match: _ESCAPES[match[1]], token.text[1:-1]))
        if token.kind == "name":
            return self._name(token)
        if token.text == "(":
            items = self._items(")", self._expression)
            return items[0] if len(items) == 1 and self._tokens.peek(-2).text != "," else ast.List(items)
        if token.text == "[":
            return ast.List(self._items("]", self._expression))
        if token.text == "{":
            pairs = self._items("}", self._pair)
            return ast.Dict([key for key, _ in pairs], [value for _, value in pairs])
        raise SyntaxError(token.text)

    def _name(self, token: Token) -> ast.expr:
        """A word, a function, a column's method, or else a column."""
        name, called = token.text, self._tokens.peek().text == "("
        if name in _WORDS:
            return ast.Constant(_WORDS[name])
        if name.startswith(("np.", "numpy.", "contr.")) or (name.startswith("pd.") and name in AWARE):
            module, _, member = name.replace("numpy.", "np.", 1).partition(".")
            return self._member(ast.Name(module), member)
        if accessor := _ACCESSOR.fullmatch(name):
            return self._member(ast.Name(alias(accessor[1])), accessor[2])
        if name in ("int", "float", "bool", "str") and self._tokens.peek(-3).text.endswith(".astype"):
            return ast.Constant(name)
        if not called:
            # T and F are also common names of columns, so they are truth values only where one would stand alone.
            alone = self._tokens.peek(-2).text in ("(", ",", "=", "==", "!=") and self._tokens.peek().text in ",)&|"
            constant = name in CONSTANTS and (alone or name not in ("T", "F"))
            return ast.Name(alias(name, "constant" if constant else "column"))
        if name == "Q":
            return self._quoted_column()
        if (function := SYNONYMS.get(name, name)) in KNOWN:
            return self._called(ast.Name(function))
        column, _, method = name.rpartition(".")
        if column and not habits.is_operator(name) and column not in ("as", "is", "pd", "math"):
            return self._member(ast.Name(alias(column)), method)
        raise JaxendoError(habits.unknown_function(name, self._arguments_as_typed(), [*SYNONYMS, *KNOWN]))

    def _member(self, node: ast.expr, dotted: str) -> ast.expr:
        for name in dotted.strip(".").split("."):
            if not name.isidentifier():
                raise SyntaxError(dotted)
            habits.check_filling(unaliased(ast.unparse(node)), name)
            node = ast.Attribute(node, name)
        return self._called(node) if self._tokens.peek().text == "(" else node

    def _called(self, function: ast.expr) -> ast.expr:
        self._expect("(")
        given = self._items(")", self._argument)
        values = [value for name, value in given if name is None]
        options = [ast.keyword(name, value) for name, value in given if name is not None]
        if len({option.arg for option in options}) < len(options):
            raise SyntaxError("a repeated option")
        if isinstance(function, ast.Name) and function.id == "I" and options:
            raise JaxendoError(_EQUALS)
        if isinstance(function, ast.Name) and function.id in ("C", "relevel") and values:
            values = [
                _as_labels(values[0]),
                *(map(_as_contrasts, values[1:]) if function.id == "C" else values[1:]),
            ]
        return ast.Call(function, values, options)

    def _argument(self) -> tuple[str | None, ast.expr]:
        tokens = self._tokens
        if tokens.peek().kind != "name" or tokens.peek(1).text != "=":
            return None, self._expression()
        name, _ = tokens.take().text.replace(".", "_"), tokens.take()
        if tokens.peek().text in ("T", "F") and tokens.peek(1).text in (",", ")") and name not in ("yes", "no"):
            return name, ast.Constant(tokens.take().text == "T")
        value = self._expression()
        return name, _as_contrasts(value) if name == "contrasts" else value

    def _quoted_column(self) -> ast.expr:
        self._expect("(")
        name = self._tokens.take()
        if name.kind != "quoted":
            raise SyntaxError(name.text)
        self._expect(")")
        return ast.Name(alias(name.text[1:-1]))

    def _index(self) -> ast.expr:
        return ast.Slice() if self._tokens.skip(":") else self._expression()

    def _pair(self) -> tuple[ast.expr, ast.expr]:
        key = self._expression(_SIGN)
        self._expect(":")
        return key, self._expression()

    def _items(self, closing: str, item: Callable[[], Item]) -> list[Item]:
        items = []
        while not self._tokens.skip(closing):
            items.append(item())
            if self._tokens.peek().text != closing:
                self._expect(",")
        return items

    def _arguments_as_typed(self) -> str:
        texts, depth = [], 0
        while (token := self._tokens.take()).text and (depth := depth + (token.text == "(") - (token.text == ")")):
            texts.append(", " if token.text == "," else token.text)
        return "".join(texts[1:])

    def _expect(self, text: str) -> None:
        if self._tokens.peek().text == "=":
            raise JaxendoError(_EQUALS)
        if not self._tokens.skip(text):
            raise SyntaxError(text)


def _joined(operator: type[ast.AST] | str, left: ast.expr, right: ast.expr) -> ast.expr:
    if isinstance(operator, str):
        return _call(operator, left, right)
    if issubclass(operator, ast.boolop):
        return ast.BoolOp(operator(), [left, right])
    if issubclass(operator, ast.cmpop):
        return ast.Compare(left, [operator()], [right])
    assert issubclass(operator, ast.operator)
    return ast.BinOp(left, operator(), right)


def _call(function: str, *arguments: ast.expr) -> ast.expr:
    return ast.Call(ast.Name(function), list(arguments), [])


def _column(node: ast.expr) -> str | None:
    return aliased(node.id)[0][1] if isinstance(node, ast.Name) and aliased(node.id) else None


def _as_labels(node: ast.expr) -> ast.expr:
    return node if (name := _column(node)) is None else ast.Name(alias(name, "factor"))


def _as_contrasts(node: ast.expr) -> ast.expr:
    """Contrasts may go uncalled, as in `C(g, Sum)`."""
    return _call(str(_column(node))) if _column(node) in CONTRASTS else node
