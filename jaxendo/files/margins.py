"""Text around the data: lines that the user skips, a row of units under the names, and notes under the table."""

import re
from bisect import bisect_left
from collections.abc import Iterator
from itertools import takewhile

from jaxendo.errors import JaxendoError, counted, listed, warn
from jaxendo.files.cells import is_number, is_word
from jaxendo.files.layout import Layout, Row, cleaned, numeric_places, rows, sample_of, usual_width
from jaxendo.files.options import Options

_TAIL = 200_000  # Notes are looked for in this many characters at the end.
_JUDGED = 40  # So many rows tell which columns hold numbers.
_LABELLED = re.compile(r"[^\W\d][\w .']{0,30}:(\s|$)")
_NOTE = re.compile(
    r"(?i)[#*\u00a9\u2020\u2021]|//|[-=_]{3}|\(\d+ rows?\b|[(\[]?\w[)\]/] "
    r"|(sources?|(foot)?notes?|copyright)(\.|$| [^\W\d])"
)
_CAPTION = re.compile(r"(?i)(sources?|notes?): .*|.*:")
_UNIT = re.compile(
    r"(?i)[(\[].*[)\]]|\D*[%$\u20ac\u00a3\u00a5\u00b0/].*|.*=\s*100|'?000s?|(in|per) .*|[kcm]?[gml]|usd|eur|gbp"
    r"|(year|month|week|day|hour|unit|euro|dollar|cent|percent|thousand|million|billion|person|count|index|ton)s?"
)


def without_skipped(text: str, options: Options) -> str:
    """Empty the unwanted lines rather than remove them, so that messages count lines as an editor does."""
    if text.startswith("```"):
        text = re.sub(r"(?m)^```.*", "", text)
    if not options.skip:
        return text
    lines, skip = text.split("\n"), sorted(options.skip)
    if skip[-1] > len(lines):
        raise JaxendoError(f"skip={skip[-1]} is past the last line.")
    unwanted = set(skip)
    for span in takewhile(lambda span: span.start <= skip[-1], _long_rows(text, options.sep)):
        if skip[bisect_left(skip, span.start)] in span:
            unwanted.update(span)
    return "\n".join("" if number in unwanted else line for number, line in enumerate(lines, 1))


def _long_rows(text: str, sep: str | None) -> Iterator[range]:
    """The lines of each row that has a line break in a cell. A quote that no cell's end closes is stray."""
    edge = re.escape(sep or ",;\t|") + r"\n"
    closed = rf'"(?<![^{edge} ]")(?:[^"]++|"")*+"(?= *(?:[{edge}]|\Z)| +["\d])'
    span, line, at = range(0), 1, 0
    for cell in re.finditer(closed, text):
        if breaks := cell[0].count("\n"):
            line, at = line + text.count("\n", at, cell.start()), cell.start()
            if span and line not in span:
                yield span
            span = range(span.start if line in span else line, line + breaks + 1)
    if span:
        yield span


def check_second_header(layout: Layout, options: Options) -> None:
    """Units or the wording of questions, under the names, would turn columns of numbers into text."""
    first, *rest = layout.sample
    numeric = numeric_places([row for row in rest if row.has_number()][-_JUDGED:])

    def words(row: Row) -> dict[int, str]:
        cells = {place: row.cells[place] for place in sorted(numeric & row.filled())}
        return {at: cell for at, cell in cells.items() if is_word(cell) and cell not in (options.missing or ())}

    def is_heading(row: Row) -> bool:
        return bool(words(row)) and not row.has_number()

    if not (found := words(first)):
        return
    lines = [first.line, *(row.line for row in takewhile(is_heading, rest))]
    below = {place for row in rest[len(lines) - 1 :] for place in words(row)}
    lone = [cell for place, cell in found.items() if place not in below]
    units = any(map(_UNIT.fullmatch, lone))
    seen = (
        f"Line {first.line} has text ({listed((repr(cell[:30]) for cell in found.values()), 4)}) above "
        f"{counted(len(found), 'column')} of numbers. Pass {_skip_advice(lines, options)} if it holds units"
    )
    if is_heading(first) and (len(found) > 1 or units):
        raise JaxendoError(
            f"{seen} or notes, header={first.line} if it holds the names, or missing= if it marks no value."
        )
    if units or len(lone) > 1 or (lone and is_heading(first)):
        warn(f"{seen}, or missing= if it marks no value. Until then, those columns are read as text.")


def without_notes(text: str, sep: str, options: Options) -> str:
    """The text up to any notes under the table, which are left out with a warning."""
    head = sample_of(text, sep, options.header or 1)
    data, tail = [row for row in head if row.has_number()], _tail(text, sep, options.header or 1)
    numeric, width = numeric_places(data[-_JUDGED:]), usual_width(data or head or [Row(0, [])])
    last = next((at for at in reversed(range(len(tail))) if _is_observation(tail[at][0], numeric, width)), None)
    if last is None:
        return text
    # Where empty lines stand between the rows of data too, one more sets nothing apart.
    spaced = last > 1 and tail[last][1] and tail[last - 1][1]
    for row, after_gap in tail[last + 1 :]:
        if _opens_notes(row, numeric, width, after_gap and not spaced, options.missing or ()):
            lines = [other.line for other, _ in tail if other.line >= row.line]
            warn(
                f"Left out {counted(len(lines), 'row')} of notes under the table, from line {row.line} "
                f"({row.shown()}). {_skip_advice(lines, options)} does so without this warning."
            )
            return text.rsplit("\n", text.count("\n") - row.line + 2)[0] + "\n"
    return text


def _skip_advice(lines: list[int], options: Options) -> str:
    every = sorted({*lines, *map(int, options.skip or ())})
    if len(lines) == len(every) > 6:
        return f"skip=range({every[0]}, {every[-1] + 1})"
    return f"skip={every[0] if len(every) == 1 else every}"


def _tail(text: str, sep: str, start: int) -> list[tuple[Row, bool]]:
    """The last rows, and whether an empty one comes before each."""
    cut = text.rfind("\n", 0, max(0, len(text) - _TAIL)) + 1
    if text.count('"', 0, cut) % 2:  # The cut is inside a cell, so move it to the line on which that opens.
        cut = text.rfind("\n", 0, text.rfind('"', 0, cut)) + 1
    above, found, following = text.count("\n", 0, cut), [], 0
    try:
        last = list(rows(text[cut:], sep, max(1, start - above)))[-1000:]
    except JaxendoError:
        return []  # The reader names the line when it gets there.
    for row in last:
        found.append((cleaned(Row(row.line + above, row.cells)), row.line > following))
        following = row.line + "".join(row.cells).count("\n") + 1
    return [(row, after_gap) for row, after_gap in found if row.filled()]


def _is_observation(row: Row, numeric: set[int], width: int) -> bool:
    numbers = sum(is_number(row.cells[place]) for place in numeric & row.filled())
    if numbers < 2 and _CAPTION.fullmatch(row.cells[min(row.filled())]):
        return False
    full = 2 * numbers > len(numeric) if numeric else 2 * len(row.filled()) > width
    return full and len(row.cells) == width


def _opens_notes(row: Row, numeric: set[int], width: int, after_gap: bool, marks: tuple[str, ...]) -> bool:
    """A row with few values may be an observation, so a note must show more: its wording, or a gap above it."""
    cells = {place: row.cells[place] for place in sorted(row.filled())}
    words = {place for place, cell in cells.items() if is_word(cell) and cell not in marks}
    first, ragged, sparse = min(cells), len(row.cells) != width, len(words) == len(cells) <= 2
    lead = cells[first] if first in words else ""
    if _CAPTION.fullmatch(lead) or ((sparse or ragged) and (_LABELLED.match(lead) or _NOTE.match(lead))):
        return True
    if after_gap:
        misplaced = len(words & numeric) > sum(is_number(cells[place]) for place in numeric & cells.keys())
        return misplaced or sparse or bool(lead and (ragged or len(lead.split()) > 3))
    return words == set(cells) == {0} and width > 1 and (0 in numeric or len(lead.split()) > 4)
