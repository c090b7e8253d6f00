"""Where the table is in the text: its separator, its header and its width."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

from jaxendo.errors import JaxendoError, listed, warn
from jaxendo.files.cells import clean, is_number, is_word

_SEPARATORS = "\t;|, "  # In order of preference: the later ones also occur inside cells.
_SAMPLE_ROWS = 200


class Row(NamedTuple):
    line: int
    cells: list[str]

    def filled(self) -> set[int]:
        return {place for place, cell in enumerate(self.cells) if cell}

    def has_number(self) -> bool:
        return any(map(is_number, self.cells))

    def shown(self) -> str:
        return listed((repr(cell[:30]) for cell in self.cells if cell), 4)


@dataclass(frozen=True)
class Layout:
    sep: str
    names: list[str]  # Empty where a column has no name.
    widths: set[int]  # The header and the data may differ by trailing separators.
    sample: list[Row]  # The first rows of data.


def rows(text: str, sep: str, start: int = 1) -> Iterator[Row]:
    """The rows from line `start` on that are not empty, with their line numbers."""
    lines = (match[0] for match in islice(re.finditer(r".*\n|.+", text), start - 1, None))
    if sep == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=sep, skipinitialspace=True)
    line = start
    try:
        for cells in reader:
            if "".join(cells).strip():
                yield Row(line, cells)
            line = start + reader.line_num
    except csv.Error:
        raise JaxendoError(f"Line {line} has an enormous cell. Look for a quote that is not closed.") from None


def find_separator(text: str, header: int | None) -> str:
    return max(_SEPARATORS, key=lambda candidate: _merit(text, candidate, header or 1))


def find_layout(text: str, sep: str, header: int | None) -> Layout:
    sample = sample_of(text, sep, header or 1)
    if not sample:
        raise JaxendoError(f"There is nothing from line {header} on." if header else "The file is empty.")
    if header == 0:
        width = usual_width(sample)
        return Layout(sep, [f"v{place + 1}" for place in range(width)], {width}, sample)
    top, *data = sample if header else sample[_find_header(sample) :]
    if not data:
        raise JaxendoError(f"The file has no rows of data below line {top.line} ({top.shown()}).")
    names, width = top.cells, usual_width(data)
    if width == len(names) + 1 and _has_row_names(text, sep, top, data):
        names = ["", *names]
    padded = not any(names[width:]) and not any(any(row.cells[len(names) : width]) for row in data)
    return Layout(sep, names, {len(names), width} if padded else {len(names)}, data)


def sample_of(text: str, sep: str, start: int) -> list[Row]:
    """The first rows from line `start` on."""
    return [row for row in map(cleaned, islice(rows(text, sep, start), _SAMPLE_ROWS)) if row.filled()]


def cleaned(row: Row) -> Row:
    return Row(row.line, [clean(cell) for cell in row.cells])


def usual_width(sample: list[Row]) -> int:
    counts = Counter(len(row.cells) for row in sample)
    return max(counts, key=lambda width: (counts[width], width))


def numeric_places(sample: list[Row]) -> set[int]:
    """The places where these rows hold more numbers than words."""
    balance: Counter[int] = Counter()
    for row in sample:
        balance.update({place: is_number(cell) - is_word(cell) for place, cell in enumerate(row.cells)})
    return set(+balance)


def _merit(text: str, sep: str, start: int) -> tuple[float, ...]:
    """The right separator gives rows of one width, names above them, and cells that are numbers."""
    try:
        sample = sample_of(text, sep, start)
    except JaxendoError:
        return (-1,)
    # Notes under a short table must not outvote it.
    sample = sample[: max((at for at, row in enumerate(sample, 1) if row.has_number()), default=None)]
    if not sample or (width := usual_width(sample)) == 1:
        return (0, sep == ",")
    even = [row for row in sample if len(row.cells) == width]
    steady = len(even) >= 0.75 * sum(row.line >= even[0].line for row in sample)
    # Above row names the header is one cell short, but so is one that another separator would split.
    short = (row for row in sample if row.line < even[0].line and len(row.cells) == width - 1)
    tops = [even[0], *(row for row in short if set(_SEPARATORS).isdisjoint("".join(row.cells)))]
    named = any(not row.has_number() for row in tops)
    cells = [cell for row in even[-20:] if row.has_number() for cell in row.cells]
    numbers = sum(map(is_number, cells)) / max(1, len(cells))
    if sep == " " and not numbers and not text.startswith('"'):
        return (-1,)  # Unquoted words between spaces are one column of text.
    return (1, steady, named, numbers)


def _used_places(sample: list[Row]) -> set[int]:
    """The places that most of these rows fill."""
    counts = Counter(place for row in sample for place in row.filled())
    return {place for place, count in counts.items() if 2 * count > len(sample)}


def _is_data(row: Row, numeric: set[int]) -> bool:
    cells = [row.cells[place] for place in numeric & row.filled()]
    return sum(map(is_number, cells)) > sum(map(is_word, cells))


def _find_header(sample: list[Row]) -> int:
    """The first row that spans the table, which a title does not."""
    later = sample[len(sample) // 2 :]
    used, numeric = _used_places(later), numeric_places(later[-20:])
    needed = set(sorted(used)[1:]) or used  # Row names have no name of their own.
    width = max(len(row.cells) for row in later)
    spanning = (at for at, row in enumerate(sample) if needed <= row.filled() <= set(range(width)))
    at = next(spanning, 0)
    # A header that lacks a name does not span the table, so the search runs past it into the data.
    while at and _is_data(sample[at], numeric) and 2 * len(sample[at - 1].filled()) >= len(used):
        at -= 1
    top = sample[at]
    if _is_data(top, numeric):
        raise JaxendoError(
            f"Line {top.line} ({top.shown()}) looks like data, not column names. Pass header={top.line} "
            "if these are the names, or header=0 to call the columns v1, v2, ..."
        )
    # Without numbers to tell names from data, a shorter row above may well be the header.
    title = max(2, len(used) / 2) if numeric else 1
    if wide := [row for row in sample[:at] if len(row.filled()) > title]:
        warn(
            f"The column names are taken from line {top.line}, and line {wide[-1].line} ({wide[-1].shown()}) "
            "is left out. To use another line, give header=."
        )
    return at


def _has_row_names(text: str, sep: str, top: Row, data: list[Row]) -> bool:
    """R's write.table starts each row with a name or a number, and has nothing above them in the header."""
    labels = [row.cells[0] for row in data]
    if len(set(labels)) < len(labels) or not any(row.cells[-1] for row in data):
        return False
    whole = all(label.isdecimal() and len(label) < 19 for label in labels)
    if text.split("\n", data[0].line)[data[0].line - 1].startswith('"'):
        return whole or not all(map(is_number, labels))
    numbers = [int(label) for label in labels] if whole else []
    # Unquoted, '1,5' and '2,5' are as likely to be decimal commas.
    pointed = any("." in cell and is_number(cell) for row in data for cell in row.cells)
    if sep == "," and whole and not pointed and (len(top.cells) == 1 or numbers != sorted(numbers)):
        return False
    if numbers in (list(range(len(labels))), list(range(1, len(labels) + 1))):
        return True
    if len(data) < 3 or not (whole or all(map(is_word, labels))):
        return False
    warn(
        f"Line {top.line} has one name fewer than the rows have cells, so their first cells ({listed(labels, 3)}) "
        f"are read as row names, and {top.cells[0]!r} names the second. If another name is lacking, add it."
    )
    return True
