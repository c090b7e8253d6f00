"""The words of a formula, and the identifiers that stand for columns in the code of its terms.

Every column becomes a plain identifier that encodes its name. So any name works (dotted, quoted, a Python
keyword, the same as a function's), and the columns that a term needs can be read off its code.
"""

import re
from typing import NamedTuple

ADVICE = "Put arithmetic inside I(), and a column with an unusual name inside backticks."
NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
QUOTED = r"""`[^`]*`|"[^"]*"|'[^']*'"""

_TOKEN = re.compile(
    rf"(?P<quoted>{QUOTED})|(?P<number>{NUMBER}(?![\w.]))|(?P<name>[\w.]+)"
    r"|(?P<sign>%in%|%%|%/%|\*\*|//|&&|\|\||[<>=!]=|\S)"
)
_ALIAS = re.compile(r"\b(column|factor|constant)_([0-9a-f]*)_\b")


class Token(NamedTuple):
    """A name, a number, a sign or a quoted run, with its place in the text."""

    kind: str
    text: str
    start: int
    end: int


class Tokens:
    """A text's tokens, taken one by one. Past the last they are empty."""

    def __init__(self, text: str) -> None:
        self._tokens = [Token(str(m.lastgroup), m.group(), *m.span()) for m in _TOKEN.finditer(text)]
        self._end = Token("end", "", len(text), len(text))
        self._at = 0

    def peek(self, ahead: int = 0) -> Token:
        """The next token, or one so many places from it, left where it is."""
        return self._tokens[self._at + ahead] if 0 <= self._at + ahead < len(self._tokens) else self._end

    def take(self) -> Token:
        """The next token."""
        self._at += 1
        return self.peek(-1)

    def skip(self, *texts: str) -> bool:
        """Take the next token if it is one of these."""
        found = self.peek().text in texts
        self._at += found
        return found


def alias(column: str, role: str = "column") -> str:
    """The identifier of a column.

    The role `factor` marks the column that `C()` is applied to. The role `constant` marks a name such as `T` or
    `pi`, which is a column only if the data has one.
    """
    return f"{role}_{column.encode(errors='surrogatepass').hex()}_"


def aliased(code: str) -> list[tuple[str, str]]:
    """The role and name of each column in a term's code."""
    return [(role, bytes.fromhex(name).decode(errors="surrogatepass")) for role, name in _ALIAS.findall(code)]


def is_alias(code: str) -> bool:
    """Whether the code is one column and nothing else."""
    return bool(_ALIAS.fullmatch(code))


def unaliased(text: str) -> str:
    """Text with the columns under their own names."""
    return _ALIAS.sub(lambda match: aliased(match.group())[0][1], text)


def written(column: str) -> str:
    """A column's name as a formula must have it."""
    return column if re.fullmatch(r"(?![\d.])[\w.]+", column) else f"`{column}`"
