"""A formula's outline: its outcome, its parts between bars, and markers such as `endo(x)`."""

import re
from collections.abc import Collection
from functools import lru_cache
from typing import NamedTuple

from jaxendo.design import habits
from jaxendo.design.spelling import QUOTED
from jaxendo.errors import JaxendoError, counted, listed

MOST_CHARACTERS = 20_000
MOST_NESTING = 20

_PIECE = re.compile(rf"{QUOTED}|\w+|.", re.DOTALL)
_CLOSING = {"(": ")", "[": "]", "{": "}"}


class Outline(NamedTuple):
    """`outcome ~ parts[0] | parts[1] | ...`, still as text."""

    outcome: str
    parts: tuple[str, ...]


def outline(formula: object, parts: Collection[int], usage: str) -> Outline:
    """Split a formula that must have one of these numbers of parts. `usage` shows a right one."""
    if not isinstance(formula, str):
        raise JaxendoError(f"The formula must be text, such as {usage!r}; got {type(formula).__name__}.")
    if len(formula) > MOST_CHARACTERS:
        raise JaxendoError(f"The formula has {len(formula):,} characters; the limit is {MOST_CHARACTERS:,}.")
    sides = split(formula, "~")
    if len(sides) != 2 or not sides[0]:
        hint = habits.other_outline([split(side, "|") for side in sides])
        raise JaxendoError(f"The formula {formula!r} needs an outcome and one '~', as in {usage!r}.{hint}")
    found = split(sides[1], "|")
    if len(found) not in parts:
        raise JaxendoError(
            f"The formula {formula!r} has {counted(len(found), 'part')} after '~', counting those between '|'. "
            f"Write it like {usage!r}.{habits.spare_part(sides[0], found) if max(parts) == 1 else ''}"
        )
    if not all(found):
        raise JaxendoError(f"The formula {formula!r} has an empty part. Write it like {usage!r}.")
    return Outline(sides[0], tuple(found))


def split(text: str, separators: str) -> list[str]:
    """Split at these characters where they stand outside all brackets and quotes."""
    cuts = [at for at, piece in top_level(text) if piece in separators]
    return [text[a + 1 : b].strip() for a, b in zip([-1, *cuts], [*cuts, len(text)], strict=True)]


@lru_cache(maxsize=256)
def top_level(text: str) -> tuple[tuple[int, str], ...]:
    """Each word, sign or quoted run outside all brackets, with its place; outermost brackets included."""
    found, opened = [], list[str]()
    for match in _PIECE.finditer(text):
        piece = match.group()
        if piece in ("`", "'", '"'):
            raise JaxendoError(f"The formula has a {piece} that is never closed: {text!r}.")
        if piece in _CLOSING.values() and (not opened or _CLOSING[opened.pop()] != piece):
            raise JaxendoError(f"The formula has a {piece!r} with no bracket to match it: {text!r}.")
        if not opened:
            found.append((match.start(), piece))
        if piece in _CLOSING:
            opened.append(piece)
        if len(opened) > MOST_NESTING:
            raise JaxendoError(f"The formula nests brackets more than {MOST_NESTING} deep, which is the limit.")
    if opened:
        raise JaxendoError(f"The formula has a {opened[-1]!r} that is never closed: {text!r}.")
    return tuple(found)


def inside(text: str, bracket: str = "(") -> str | None:
    """What one pair of brackets around the whole text holds, or None if there is no such pair."""
    whole = [piece for _, piece in top_level(text)] == [bracket, _CLOSING[bracket]]
    return text[1:-1].strip() if whole else None


def markers(part: str, names: Collection[str]) -> list[tuple[str, list[str]]]:
    """Read `a(x, y) + b(z)` as [("a", ["x", "y"]), ("b", ["z"])], where only these names may appear."""
    found = []
    for piece in split(part, "+"):
        name = re.split(r"[^\w.]", piece, maxsplit=1)[0]
        arguments = inside(piece[len(name) :].strip()) if name in names else None
        if not arguments or not all(split(arguments, ",")):
            wanted = listed(f"{name}(...)" for name in names)
            raise JaxendoError(f"This part of the formula takes only {wanted}, joined by '+'; found {piece!r}.")
        found.append((name, split(arguments, ",")))
    return found
