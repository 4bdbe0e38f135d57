"""How a line parts into fields. The driver and Spark use the same regular expressions, so they cannot disagree."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from pyspark.sql import Column
from pyspark.sql import functions as F

PADDING = " \t\r\n\xa0\x00"
"""What is trimmed from both ends of a field."""
_END = "(?!.)"  # Java's $ also matches before a Unicode line separator
_LONGEST_RECORD = 200  # lines


class Record(NamedTuple):
    line: int
    """Where it starts, from 0."""
    cells: list[str]
    text: str = ""


@dataclass(frozen=True)
class Dialect:
    separator: str
    quote: str = '"'
    escape: str = "doubled"
    multiline: bool = False
    comment: str = ""

    def split(self, text: str) -> list[str]:
        text = text.strip(" \t") if self.separator == " " else text
        if not self.quote or self.quote not in text:
            return [cell.strip(PADDING) for cell in re.split(self._gap, text)]
        cells = (quoted + plain for quoted, plain in re.findall(self._field, self.separator + text))
        return [re.sub(self._escaped, r"\1", cell).strip(PADDING) for cell in cells]

    def split_column(self, line: Column) -> Column:
        """As `split`, but for the trimming, which is left to the few fields that are used."""
        line = F.btrim(line, F.lit(" \t")) if self.separator == " " else line
        plain = F.split(line, self._gap)
        if not self.quote:
            return plain
        parted = F.regexp_replace(F.concat(F.lit(self.separator), line), self._field, "\n$1$2")
        unescaped = F.regexp_replace(F.substr(parted, F.lit(2)), self._escaped, "$1")
        return F.when(line.contains(self.quote), F.split(unescaped, "\n")).otherwise(plain)

    def records(self, lines: Sequence[str], first: int = 0) -> Iterator[Record]:
        """The rows from line `first` on, without the empty ones and the comments."""
        number = first
        while number < len(lines):
            start, text = number, lines[number]
            number += 1
            if self.comment and text.startswith(self.comment):
                continue
            while self.multiline and self.is_open(text) and number < min(len(lines), start + _LONGEST_RECORD):
                text += "\n" + lines[number]
                number += 1
            if any(cells := self.split(text)):
                yield Record(start, cells, text)

    def is_open(self, text: str) -> bool:
        return bool(self.quote) and self.quote in text and re.match(self.open_quote, text) is not None

    def loose_quotes(self, text: str) -> bool:
        """Whether a field is wrapped in quote marks that this dialect would leave on it."""
        cells = [bare for _, bare in re.findall(self._field, self.separator + text)] if self.quote else self.split(text)
        return any(len(cell) > 1 and cell[0] == cell[-1] and cell[0] in "\"'" for cell in cells)

    @cached_property
    def open_quote(self) -> str:
        """Matches a line that ends inside a quoted field."""
        unclosed = f"{self._pad}{self.quote}{self._inside}{_END}"
        field = f"{self._pad}(?>{self._quoted}|{self._plain})"
        return f"(?s)^(?:(?!{unclosed}){field}{self._gap})*+{unclosed}"

    @cached_property
    def _gap(self) -> str:
        return r"[ \t]++" if self.separator == " " else re.escape(self.separator)

    @cached_property
    def _pad(self) -> str:
        return "" if self.separator == " " else " *+"

    @cached_property
    def _plain(self) -> str:
        if self.separator == " ":
            return r"[^ \t]*+"
        return f"[^{self._gap}]*+" if len(self.separator) == 1 else f"(?:(?!{self._gap}).)*+"

    @cached_property
    def _inside(self) -> str:
        mark = self.quote
        return f"(?:[^{mark}]++|{mark}{mark})*+" if self.escape == "doubled" else rf"(?:[^{mark}\\]++|\\.)*+"

    @cached_property
    def _escaped(self) -> str:
        return f"{self.quote}({self.quote})" if self.escape == "doubled" else rf"\\([{self.quote}\\])"

    @cached_property
    def _quoted(self) -> str:
        return f"{self.quote}({self._inside}){self.quote}{self._pad}(?={self._gap}|{_END})"

    @cached_property
    def _field(self) -> str:
        """A separator and the field after it: group 1 if it is quoted, else group 2."""
        return f"(?s){self._gap}{self._pad}(?:{self._quoted}|({self._plain}))"
