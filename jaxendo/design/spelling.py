"""Respell R's and Python's formulas as one that formulaic reads.

Every column becomes a plain identifier that encodes its name. So any name works (dotted, quoted, a Python
keyword, the same as a function's), and the columns that a term needs can be read off its text.
"""

import re

from jaxendo.design.expressions import vectorised
from jaxendo.design.formula import QUOTED, top_level
from jaxendo.design.functions import CONTRASTS, FORMULAIC, FUNCTIONS, SYNONYMS
from jaxendo.errors import JaxendoError, suggestion

ADVICE = "Put arithmetic inside I(), and a column with an unusual name inside backticks."

_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?(?![\w.])"
_TOKEN = re.compile(rf"(?P<quoted>{QUOTED})|(?P<number>{_NUMBER})|%in%|%%|%/%|!=|(?P<name>[\w.]+)|\s+|.", re.DOTALL)
_ALIAS = re.compile(r"\b(column|factor)_([0-9a-f]*)_\b")

# Python's words, unlike its & and |, bind less tightly than a comparison, as R's signs do.
_OPERATORS = {"^": "**", "%%": "%", "%/%": "//", "&": " and ", "|": " or ", "!": " not ", "%in%": " in "}
_WORDS = {"TRUE": "True", "FALSE": "False"} | {
    word: word for word in ("True", "False", "None", "and", "or", "not", "in", "is", "if", "else")
}


def alias(column: str, role: str = "column") -> str:
    """The identifier of a column; the role `factor` marks the one that `C()` is applied to."""
    return f"{role}_{column.encode(errors='surrogatepass').hex()}_"


def aliased(code: str) -> list[tuple[str, str]]:
    """The role and name of each column in respelt code."""
    return [(role, bytes.fromhex(name).decode(errors="surrogatepass")) for role, name in _ALIAS.findall(code)]


def unaliased(text: str) -> str:
    """Text, such as an error from formulaic, with the columns under their own names."""
    return _ALIAS.sub(lambda match: aliased(match.group())[0][1], text)


def respell(text: str, dot: str | None) -> tuple[str, dict[str, str]]:
    """The text for formulaic, and each factor's code with the label that the user gave it.

    `dot` is the text that a lone '.' stands for.
    """
    spelt, labels, at = [], dict[str, str](), 0
    while match := _TOKEN.match(text, at):
        token, at = match.group(), match.end()
        if token == "{" or (match["name"] and text[at:].lstrip().startswith("(")):
            at = _end_of_brackets(text, match.start() if token == "{" else at)
            typed = " ".join(text[match.start() : at].split())
            token = _python(f"I({typed[1:-1]})" if token == "{" else text[match.start() : at])
            labels[token] = unaliased(token) if _ALIAS.fullmatch(token) else typed
        elif token == ".":
            if dot is None:
                raise JaxendoError(f"A '.' has no meaning in this part of the formula: {text!r}.")
            inner, more = respell(dot, None)
            token, labels = f"({inner})", labels | more
        elif match["name"] or token.startswith("`"):
            name = token.strip("`")
            token = alias(name)
            labels[token] = name
        elif not (match["number"] or token.isspace() or token in (*"+-*/:^()", "%in%")):
            raise JaxendoError(f"The formula cannot use {token!r} here: {text!r}. {ADVICE}")
        spelt.append(token)
    return "".join(spelt), labels


def _end_of_brackets(text: str, start: int) -> int:
    return start + 1 + next(at for at, piece in top_level(text[start:]) if piece in ")}")


def _python(call: str) -> str:
    """One function call as Python code, in the normal form that formulaic gives it."""
    unquoted = re.sub(r"""\bQ\(\s*(?:"([^"`]*)"|'([^'`]*)')\s*\)""", r"`\1\2`", call)
    spelt: list[str] = []
    for match in _TOKEN.finditer(unquoted):
        token, rest = match.group(), unquoted[match.end() :].lstrip()
        role = "factor" if spelt[-2:] == ["C", "("] and rest[:1] in (",", ")") else "column"
        if token.startswith("`"):
            token = alias(token.strip("`"), role)
        elif token in ("T", "F") and spelt[-2:] == ["raw", "="]:
            token = str(token == "T")
        elif match["name"]:
            token = _name(token, rest, role, spelt)
        if not token.isspace():
            spelt.append(_OPERATORS.get(token, token))
    # Only two words in a row need the space between them back.
    code = "".join(
        f" {token}" if before[-1:].isidentifier() | before[-1:].isdigit() and token[0].isalnum() else token
        for before, token in zip(["", *spelt], spelt, strict=False)
    )
    try:
        return vectorised(code)
    except JaxendoError:
        raise
    except (SyntaxError, ValueError, RecursionError):
        raise JaxendoError(f"The term {call!r} is not a valid expression.") from None


def _name(name: str, rest: str, role: str, before: list[str]) -> str:
    """A name inside a call: a keyword argument, a constant, a function, a method, or else a column."""
    method = name.startswith(".") and (before[-1:] in ([")"], ["]"]) or rest.startswith("("))
    if re.match(r"=(?!=)", rest) or name.startswith(("np.", "contr.")) or method:
        return name
    if name in CONTRASTS and before[:1] == ["C"] and before[-1] in ",=":
        # formulaic takes some contrasts uncalled, as in C(g, Sum), but not Treatment.
        return name if rest.startswith("(") else f"{name}()"
    if name in _WORDS:
        return _WORDS[name]
    if not rest.startswith("("):
        return alias(name, role)
    if name in SYNONYMS or name in FUNCTIONS or name in FORMULAIC:
        return SYNONYMS.get(name, name)
    column, _, called = name.rpartition(".")
    if column and column not in ("as", "is"):
        return f"{alias(column)}.{called}"
    hint = suggestion(name, [*SYNONYMS, *FORMULAIC, *FUNCTIONS], "functions")
    raise JaxendoError(
        f"{name}() is not a function that a formula can use here. "
        + (hint if hint.endswith("?") else "Compute it as a column of the data, or use NumPy's as np.name().")
    )
