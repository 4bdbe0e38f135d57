"""The dialect and the comments of delimited text, from its first lines."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import dropwhile, islice, product

from cclp_spark.inputs.raw import SAMPLE_ROWS
from cclp_spark.inputs.settings import Source
from cclp_spark.inputs.text.dialect import Dialect, Record
from cclp_spark.inputs.text.layout import Layout, find_layout, usual_names, usual_width

_SEPARATORS = ("::", "\t", ";", ",", "|", " ")  # in a tie, the one that is rarer inside values wins
_RARE_SEPARATOR = re.compile(r'"?[\w .-]+"?([\x01-\x08\x1c-\x1f^~|¦§¬，；]{1,4})')  # after a line's first cell
_COMMENT_MARKS = ("#", "%", "//")
_TRIAL_CHARACTERS = 50_000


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
        for multiline, escape in product(
            breaks if source.multiline is None else [source.multiline], [source.escape] if source.escape else escapes
        ):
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
