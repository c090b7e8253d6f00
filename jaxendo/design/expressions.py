"""The code of one computed term, given R's meaning on whole columns where Python's would differ."""

import ast

from jaxendo.design.functions import BASES
from jaxendo.errors import JaxendoError

MOST_DEGREES = 100


def vectorised(code: str) -> str:
    """The expression in formulaic's normal form, with logic that works row by row."""
    return ast.unparse(_Rewriter().visit(ast.parse(code, mode="eval")))


class _Rewriter(ast.NodeTransformer):
    def visit_BoolOp(self, node: ast.BoolOp) -> ast.expr:
        combined, *rest = map(self.visit, node.values)
        for value in rest:
            combined = _numpy("logical_and" if isinstance(node.op, ast.And) else "logical_or", combined, value)
        return combined

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.expr:
        if isinstance(node.op, ast.Not | ast.Invert):
            return _numpy("logical_not", self.visit(node.operand))
        return ast.UnaryOp(node.op, self._number(node.operand))

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        return ast.BinOp(self._number(node.left), node.op, self._number(node.right))

    def visit_Compare(self, node: ast.Compare) -> ast.expr:
        if not isinstance(node.ops[0], ast.In):
            self.generic_visit(node)
            return node
        # In R, %in% binds more tightly than arithmetic, and in Python less.
        if len(node.ops) > 1 or any(isinstance(side, ast.BinOp) for side in (node.left, *node.comparators)):
            raise JaxendoError("Put %in% in brackets of its own, without arithmetic, as in x * (g %in% c(1, 2)).")
        return _numpy("isin", self.visit(node.left), self.visit(node.comparators[0]))

    def visit_Call(self, node: ast.Call) -> ast.expr:
        if isinstance(node.func, ast.Name) and node.func.id in BASES:
            _check_basis(node.func.id, node)
        self.generic_visit(node)
        return node

    def _number(self, node: ast.expr) -> ast.expr:
        """An operand of arithmetic. NumPy would add two truth values as 'or'."""
        negation = isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Not | ast.Invert)
        if negation or isinstance(node, ast.Compare | ast.BoolOp):
            return _numpy("multiply", self.visit(node), ast.Constant(1.0))
        return self.visit(node)


def _check_basis(name: str, call: ast.Call) -> None:
    sizes = call.args[1:2] + [word.value for word in call.keywords if word.arg in ("degree", "df")]
    for size in sizes:
        if isinstance(size, ast.Constant) and isinstance(size.value, int | float) and size.value > MOST_DEGREES:
            raise JaxendoError(f"{name}() asks for {size.value} columns; the limit is {MOST_DEGREES}.")


def _numpy(function: str, *arguments: ast.expr) -> ast.expr:
    return ast.Call(ast.Attribute(ast.Name("np"), function), list(arguments), [])
