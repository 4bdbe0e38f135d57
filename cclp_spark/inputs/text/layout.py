"""Where a table starts in its rows, and whether its first row names the columns."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from cclp_spark.inputs.names import is_usual, plain, words
from cclp_spark.inputs.raw import Field
from cclp_spark.inputs.settings import Source
from cclp_spark.inputs.text.dialect import Record

_HEADER_WITHIN = 30  # rows
_NUMBER = re.compile(r"[+-]?[.,]?\d[\d.,:/ +eETZ-]*")  # or a date
_NAME_WORDS = {"id", "name", "code", "key", "from", "to", "left", "right", "first", "second", "parent", "child"}


@dataclass(frozen=True)
class Layout:
    skip_lines: int
    header: bool
    names: list[str] | None
    """Empty text for a column that the header leaves unnamed; None when nothing names the columns."""
    width: int
    body: list[Record]

    def fits(self, cells: Sequence[str]) -> bool:
        return len(cells) >= self.width and not any(cells[self.width :])

    def fields(self, missing: Sequence[str]) -> list[Field]:
        rows = [record.cells[: self.width] for record in self.body if self.fits(record.cells)]
        columns = list(zip(*rows, strict=True)) or [()] * self.width
        absent, seen, fields = {"", *missing}, set(), []
        for position, values in enumerate(columns):
            given = self.names[position] if self.names else None
            name = given or f"c{position + 1}"
            while name in seen:
                name += f"_{position + 1}"
            seen.add(name)
            unnamed = given is not None and (not given or given.startswith("Unnamed: "))
            fields.append(
                Field(name, sample=[None if value in absent else value for value in values], incidental=unnamed)
            )
        return fields


def find_layout(records: Sequence[Record], source: Source) -> Layout:
    """`records` are the rows that are neither empty nor comments. Whatever `source` pins is kept."""
    width = len(source.columns) if source.columns else usual_width(records)
    start = 0 if source.skip_lines is not None else _first_row(records, width, source)
    first, rest = records[start], list(records[start + 1 :])
    header = source.header if source.header is not None else _is_header(first.cells, rest, source)
    names = list(source.columns) if source.columns else _header_names(first.cells, rest) if header else None
    skip_lines = first.line if source.skip_lines is None else source.skip_lines
    return Layout(skip_lines, header, names, len(names) if names else width, rest if header else [first, *rest])


def usual_width(records: Sequence[Record]) -> int:
    """The most common number of fields. In a tie the wider wins, since titles are narrow."""
    counts = Counter(len(record.cells) for record in records)
    return max(counts, key=lambda width: (counts[width] * (1 if width > 1 else 0.2), width))


def usual_names(cells: Sequence[str], source: Source) -> int:
    """How many of these cells are names that are usual, or that the settings give."""
    given = [getattr(source, part, None) for part in ("user", "item", "rating", "timestamp", "src", "dst", "title")]
    chosen = {plain(name) for name in (*given, *(source.columns or ())) if name and not re.fullmatch(r"c\d+", name)}
    return len({cell for cell in cells[:50] if is_usual(cell) or (chosen and plain(cell) in chosen)})


def _first_row(records: Sequence[Record], width: int, source: Source) -> int:
    """A clear header if there is one near the top, else the first row that is not a title."""
    top = records[:_HEADER_WITHIN]
    for position, record in enumerate(top if source.header is not False else ()):
        if _NUMBER.fullmatch(record.cells[0]) and len(record.cells) == width:
            break  # the rows have begun
        if usual_names(record.cells, source) >= 2 and _is_header(record.cells, records[position + 1 :], source):
            return position
    for position, record in enumerate(top):
        filled = sum(map(bool, record.cells))
        if (len(record.cells) >= width and filled >= min(width, 2)) or _NUMBER.fullmatch(record.cells[0]):
            return position
    return 0


def _is_header(cells: Sequence[str], rest: Sequence[Record], source: Source) -> bool:
    below = [record.cells for record in rest[:200] if record.cells != cells]
    recurring = {cell for row in below for cell in row}.intersection(filter(None, cells))
    named = [cell for cell in cells[:50] if usual_names([cell], source) or is_usual(cell.removesuffix("s"))]
    numbers = [cell for cell in cells if _NUMBER.fullmatch(cell)]
    columns = list(zip(cells, zip(*(row for row in below if len(row) >= len(cells)), strict=False), strict=False))
    coded = [cell for cell, column in columns[:50] if cell not in numbers and _is_code_like(cell, column)]
    if len(set(named) - set(coded)) >= 2:
        return True
    if coded:  # node1 above node7 is an id, though it could be a name
        return False
    if named and (not numbers or cells[0] in named):
        return True
    if len(cells) > 3 and not cells[0] and len(set(cells)) == len(cells) and below and all(row[0] for row in below):
        return True  # the empty corner of a matrix
    if numbers:  # only the numbered columns that pandas writes
        return len(numbers) > 2 and numbers == [str(count) for count in range(len(numbers))] and cells[0] != "0"
    if recurring:
        return False
    contrast = any(_stands_out(cell, column) for cell, column in columns if cell)
    return contrast or all(len(words(cell)) > 1 and _NAME_WORDS.intersection(words(cell)) for cell in cells)


def _is_code_like(cell: str, column: Sequence[str]) -> bool:
    """Whether it has digits, and a value below it differs in nothing else."""
    shape = re.sub(r"\d+", "0", cell)
    return "0" in shape and any(re.sub(r"\d+", "0", value) == shape for value in column)


def _stands_out(cell: str, column: Sequence[str]) -> bool:
    """A word above numbers or truth values, or above codes that all have digits."""
    values = [value for value in column if value]
    numbers = sum(bool(_NUMBER.fullmatch(value)) or value.lower() in ("true", "false") for value in values)
    codes = bool(values) and not re.search(r"\d", cell) and all(re.search(r"\d", value) for value in values)
    return codes or numbers > 0.9 * len(values)


def _header_names(cells: Sequence[str], body: Sequence[Record]) -> list[str]:
    """Without the unnamed columns at the end that the rows lack."""
    named = max(position for position, cell in enumerate(cells) if cell) + 1
    return list(cells[: max(named, usual_width(body) if body else 0)])
