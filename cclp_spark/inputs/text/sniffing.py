"""From the first lines of delimited text: its dialect, its comments, where its rows start, and its header."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import dropwhile, islice, product

from cclp_spark.inputs.names import is_usual, plain, words
from cclp_spark.inputs.raw import SAMPLE_ROWS, Field, Request
from cclp_spark.inputs.rows import rows_in_words
from cclp_spark.inputs.settings import Source
from cclp_spark.inputs.text.dialect import Dialect, Record

_SEPARATORS = ("::", "\t", ";", ",", "|", " ")  # in a tie, the one that is rarer inside values wins
_RARE_SEPARATOR = re.compile(r'"?[\w .-]+"?([\x01-\x08\x1c-\x1f^~|¦§¬，；]{1,4})')  # after a line's first cell
_COMMENT_MARKS = ("#", "%", "//")
_TRIAL_CHARACTERS = 50_000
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
    titles: Sequence[Record] = ()
    """The rows above the table that were skipped on a guess."""

    def notes(self, request: Request, label: str) -> tuple[str, ...]:
        count = sum(not record.text.startswith("sep=") for record in self.titles)
        cure = f"Confirm it with {request.role}.skip_lines={self.skip_lines}, or set that to 0."
        return (f"{label}: {rows_in_words(count)} skipped as a title. {cure}",) if count else ()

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
            fields.append(Field(name, sample=[None if text in absent else text for text in values], incidental=unnamed))
        return fields


@dataclass(frozen=True)
class Delimited:
    dialect: Dialect
    layout: Layout
    names_in_comment: bool = False


def sniff(lines: Sequence[str], source: Source) -> Delimited | None:
    """None if there are no rows. Whatever `source` pins is kept."""
    lines = [""] * (source.skip_lines or 0) + list(lines[source.skip_lines or 0 :])
    marks = [mark for mark in _COMMENT_MARKS if any(line.startswith(mark) for line in lines)]
    for mark in [*marks, ""] if source.comment is None else [source.comment]:
        found = _sniff_with(lines, source.model_copy(update={"comment": mark}))
        if found and (source.comment is not None or not mark or _are_comments(lines, found)):
            return found
    return None


def _sniff_with(lines: Sequence[str], source: Source) -> Delimited | None:
    dialect = _choose_dialect(lines, source)
    comment, records = dialect.comment, list(islice(dialect.records(lines), SAMPLE_ROWS))
    if not records:
        return None
    layout = find_layout(records, source)
    above = [line for line in lines[: layout.skip_lines] if comment and line.startswith(comment)]
    if above and layout.names is None:  # SNAP's "# FromNodeId ToNodeId"
        names = dialect.split(above[-1].removeprefix(comment))
        if len(names) == layout.width and usual_names(names, source) >= 2:
            return Delimited(dialect, replace(layout, names=names), names_in_comment=True)
    return Delimited(dialect, layout)


def _are_comments(lines: Sequence[str], found: Delimited) -> bool:
    """Ids such as #python also start with a mark, but their lines look like the other rows."""
    dialect, layout = found.dialect, found.layout
    rows = replace(dialect, comment="").records(lines, layout.skip_lines if found.names_in_comment else 0)
    marked = [row for row in islice(rows, 2 * SAMPLE_ROWS) if row.text.startswith(dialect.comment)]
    if not marked:  # but for a header, or lines inside quoted fields
        return found.names_in_comment
    if layout.body and all(record.cells[0].isdigit() for record in layout.body):
        return True
    return not any(len(row.cells) == layout.width and not re.match(r"\W+(\s|$)", row.text) for row in marked)


def _choose_dialect(lines: Sequence[str], source: Source) -> Dialect:
    trial = _first_lines(dropwhile(lambda line: source.comment and line.startswith(source.comment), lines))
    rare = [found[1] for line in trial[-3:] if (found := _RARE_SEPARATOR.match(line)) and _parts(line, found[1])]
    usable = [mark for mark in dict.fromkeys([*rare, *_SEPARATORS]) if any(mark in line for line in trial)]
    dialects = [_best_quoting(mark, trial, source) for mark in ([] if source.separator else usable)]
    scores = {each: _score(list(each.records(trial)), each.separator, source) for each in dialects}
    tied = [each for each, score in scores.items() if score > 0.3 and score >= max(scores.values()) - 0.1]
    chosen = min(tied, key=lambda each: _leaves_in_first_cell(each, tied, trial)).separator if tied else ","
    return _best_quoting(source.separator or chosen, lines[: 5 * SAMPLE_ROWS], source)


def _parts(line: str, marks: str) -> bool:
    """Two bars among single ones are an empty field."""
    return marks != "|" and (line.count(marks) > 1 or marks[0] not in line.replace(marks, ""))


def _leaves_in_first_cell(dialect: Dialect, rivals: Sequence[Dialect], lines: Sequence[str]) -> bool:
    """A row starts with an id, so a rival's separator there, as in `7|Tea|a,b`, shows that the rival is right."""
    marks = "|".join(re.escape(rival.separator) for rival in rivals if rival.separator != " ") or "(?!)"
    firsts = [record.cells[0] for record in dialect.records(lines)]
    return all(re.search(f"({marks})(?! )", cell) and not re.fullmatch(r"-?\d+,\d+", cell) for cell in firsts)


def _best_quoting(separator: str, lines: Sequence[str], source: Source) -> Dialect:
    dialects = list(_quotings(separator, lines, source))
    return min(dialects, key=lambda each: _misfits(each, lines)) if len(dialects) > 1 else dialects[0]


def _first_lines(lines: Iterable[str]) -> list[str]:
    chosen: list[str] = []
    size = 0
    for line in filter(str.strip, lines):
        if len(chosen) >= 300 or (len(chosen) >= 10 and size > _TRIAL_CHARACTERS):
            break
        chosen.append(line)
        size += len(line)
    return chosen


def _quotings(separator: str, lines: Sequence[str], source: Source) -> Iterator[Dialect]:
    """The dialects that the lines and the settings leave open, the most usual first."""
    text = "\n".join(lines)
    quotes = ['"', ""] if '"' in text else ['"']
    if separator == "::" and 2 * text.count('\n"') < len(lines) - 1:
        quotes = [""]  # MovieLens quotes nothing, and some of its titles start with a mark
    if len(re.findall(f"(?m)(^|{re.escape(separator)}) *'", text)) * 2 > len(lines):
        quotes.append("'")
    for quote in quotes if source.quote is None else [source.quote]:
        escapes = ["doubled", "backslash"] if quote and f"\\{quote}" in text else ["doubled"]
        breaks = [False, True] if quote and quote in text and separator != " " else [False]
        breaks = breaks if source.multiline is None else [source.multiline]
        for multiline, escape in product(breaks, [source.escape] if source.escape else escapes):
            yield Dialect(separator, quote, escape, multiline, source.comment or "")


def _misfits(dialect: Dialect, lines: Sequence[str]) -> float:
    """How many lines this dialect reads badly."""
    records = list(dialect.records(lines))
    width = usual_width(records) if records else 0
    misfits = 0.0
    for _, cells, text in records:
        if len(cells) != width or dialect.is_open(text):
            misfits += 1 + text.count("\n")
        elif ('"' in text or "'" in text) and dialect.loose_quotes(text):
            misfits += 0.5
    return misfits


def _score(records: Sequence[Record], separator: str, source: Source) -> float:
    """The share of rows that have the usual width, and one more for a header that fits them."""
    width = usual_width(records) if records else 0
    if width < 2:
        return 0
    fitting = [record.cells for record in records if len(record.cells) == width]
    share = len(fitting) / len(records)
    if any(usual_names(cells, source) >= 2 for cells in fitting[:10]):
        return 1 + share * (0.5 if separator == " " else 1)
    if separator == " ":  # spaces are common inside values, and a lone column may have them
        return 0 if usual_names([records[0].text], source) else share / 2
    if all(re.match(r"\w*\d[ \t]+\w*\d", cells[0]) for cells in fitting):  # a comma in a row parted by spaces
        return 0
    return share + 0.2 * (len(records[0].cells) == width and usual_names(records[0].cells, source) > 0)


def find_layout(records: Sequence[Record], source: Source) -> Layout:
    """`records` are the rows that are neither empty nor comments. Whatever `source` pins is kept."""
    width = len(source.columns) if source.columns else usual_width(records)
    start = 0 if source.skip_lines is not None else _first_row(records, width, source)
    first, rest = records[start], list(records[start + 1 :])
    header = source.header if source.header is not None else _is_header(first.cells, rest, source)
    names = list(source.columns) if source.columns else _header_names(first.cells, rest) if header else None
    skip_lines = first.line if source.skip_lines is None else source.skip_lines
    body = rest if header else [first, *rest]
    return Layout(skip_lines, header, names, len(names) if names else width, body, records[:start])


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
