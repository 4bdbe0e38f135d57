"""What to read and how. Whatever is left unset is detected, and `cclp check` prints what was."""

from __future__ import annotations

from datetime import date
from typing import Literal
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import Field, NonNegativeFloat, field_validator, model_validator

from cclp_spark.common.section import Section
from cclp_spark.inputs.formats import FORMATS

Encoding = Literal["utf-8", "utf-16-le", "utf-16-be", "windows-1252", "latin-1", "utf-8-or-1252"]
FeatureKind = Literal["tokens", "text", "category", "number", "vector", "flag", "year", "path", "pairs"]
TimeFormat = Literal[
    "seconds", "milliseconds", "microseconds", "nanoseconds", "spreadsheet-days", "iso", "day-first", "month-first"
]
Role = Literal["ratings", "edges", "items", "pairs"]


class Source(Section):
    """Where a table is and its format."""

    path: str | None = None
    """A file, folder or glob, as a local path or a Hadoop URI; or `table:NAME` for a catalog table."""
    snapshot: int | None = Field(default=None, ge=0)
    """The version of a Delta table, or the snapshot id of an Iceberg table; by default the last when the run starts."""
    format: str | None = Field(default=None, description=f"The kind of file: `{'`, `'.join(FORMATS)}`.")
    encoding: Encoding | None = None
    """The encoding of a text file. utf-8-or-1252 takes Windows-1252 for each line that is not UTF-8."""
    separator: str | None = Field(default=None, min_length=1, max_length=4)
    """What stands between fields. A space means any run of spaces and tabs."""
    quote: Literal['"', "'", ""] | None = None
    """The mark around fields that hold separators or line breaks; empty if marks are ordinary text."""
    escape: Literal["doubled", "backslash"] | None = None
    """How a quote mark is written inside a quoted field."""
    multiline: bool | None = None
    """Whether quoted fields may hold line breaks. One task then reads each file."""
    header: bool | None = None
    """Whether the first row names the columns. If not, they are c1, c2, ... unless `columns` names them."""
    columns: tuple[str, ...] | None = None
    """Names for the columns of a text file, in order."""
    skip_lines: int | None = Field(default=None, ge=0, le=1000)
    """Lines above the header or the first row, such as a title."""
    comment: str | None = Field(default=None, max_length=2)
    """What comment lines start with; empty if there are none."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark of numbers written as text."""
    missing: tuple[str, ...] = ("NULL", "null", "\\N", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "(not set)")
    """What stands for no value in delimited text or a workbook, besides an empty field."""
    numeric_ids: bool | None = None
    """Whether ids written as 7.0 or 7e+00 are the whole number 7."""
    sheet: str | None = None
    """The sheet of a workbook that has several."""
    member: str | None = None
    """The table of an archive that holds several, as a name or a glob; or the list of a JSON or XML document."""
    fill_by: str | None = None
    """Rows with the same value in this column share what only the first of them states; empty to share nothing."""

    @field_validator("format")
    @classmethod
    def _known_format(cls, name: str | None) -> str | None:
        if name is not None and name not in FORMATS:
            raise ValueError(f"{name!r} is no format; use one of {', '.join(FORMATS)}")
        return name


class EventSource(Source):
    """A table whose rows may have times."""

    timestamp: str | None = None
    """The column of times; empty to use none."""
    time_format: TimeFormat | None = None
    """How the times are written."""
    date_partition: str | None = None
    """The partition column (`date=2024-01-31/`) by which a window skips folders; empty to skip none."""
    layout: Literal["rows", "matrix", "lists"] | None = None
    """What a row is: one event; a row of a matrix whose header names the items; or a list in numbered columns."""
    list_separator: str | None = Field(default=None, max_length=4)
    """What parts several items in one cell, as in `tea|jam`; empty if a cell is one id."""
    label: str | None = None
    """A column such as `clicked`, whose rows of false, 0 or less do not count; empty to use none.

    Under a name such as `returned` it is the other way round: only empty rows and those of false or 0 count.
    """


class RatingsSource(EventSource):
    """Who rated, opened or bought what."""

    user: str | None = None
    """The column of users or sessions."""
    item: str | None = None
    """The column of items."""
    rating: str | None = None
    """The column of ratings or quantities; empty to use none."""
    min_rating: float | None = None
    """Rows with a lower rating are left out."""
    title: str | None = None
    """A column of item text, for title and features when there is no catalogue; empty to use none."""
    event: str | None = None
    """The column of kinds of event, such as view and purchase; empty to use none."""
    events: dict[str, NonNegativeFloat] | tuple[str, ...] | None = None
    """The kinds that count, as a list or as a table of kind = weight. Returns and removals never count."""
    basket: str | None = None
    """The column of baskets or orders. It is never detected. In a row with no user, the basket stands for one."""
    guests: tuple[str, ...] | None = None
    """User ids that stand for many people, such as 0. Their rows are left out."""


class EdgesSource(EventSource):
    """Links between items."""

    src: str | None = None
    """The column of one end."""
    dst: str | None = None
    """The column of the other end."""
    directed: bool = False
    """Whether a link leads from `src` to `dst`. If so, `links` proposes links out."""
    weight: str | None = None
    """The column of the links' weights. Those of a link's rows are added. It is never detected."""


class ItemsSource(Source):
    """The catalogue: one row for each item."""

    item: str | None = None
    """The column of ids; `row` for the row's number, counted from 0."""
    layout: Literal["rows", "properties"] | None = None
    """What a row is: one item, or one property of an item with its value."""
    title: str | None = None
    """The column of titles; empty to use none."""
    parent: str | None = None
    """The column that names each variant's parent. Variants pool their events under it, and lists name parents."""
    features: dict[str, FeatureKind] | tuple[str, ...] | None = None
    """The feature columns, as a list or as a table of column = kind. Unset: all but the id and the title."""
    token_separator: str | None = Field(default=None, min_length=1, max_length=4)
    """Each of these characters parts the tokens of a set written as text, as in `Action|Comedy`."""


class Window(Section):
    """The days whose ratings or edges are used."""

    as_of: date | None = None
    """The last day used: rows before the following midnight count. Unset: no end."""
    days: int | None = Field(default=None, ge=1, le=100_000)
    """How many days are used, `as_of` included. Unset: no start."""
    time_zone: str = "UTC"
    """Where midnight is, and the zone of times that state none (an IANA name such as Europe/Paris)."""

    @field_validator("time_zone")
    @classmethod
    def _known_zone(cls, name: str) -> str:
        try:
            ZoneInfo(name)
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise ValueError(f"{name!r} is no time zone; use an IANA name such as UTC or Europe/Paris") from None
        return name

    @model_validator(mode="after")
    def _days_need_an_end(self) -> Window:
        if self.days is not None and self.as_of is None:
            raise ValueError("window.days counts back from a date, never from the clock; give it with --as-of")
        return self


class Limits(Section):
    """Bounds on the input, well above real use."""

    unreadable_share: float = Field(default=0.05, ge=0, le=1)
    """The run stops when more than this share of a table's rows cannot be read."""
    line_length: int = Field(default=1_000_000, ge=100, le=100_000_000)
    """The most bytes in a line of a text file."""
    columns: int = Field(default=20_000, ge=2)
    """The most columns in a table."""
    features_per_item: int = Field(default=10_000, ge=1)
    """An item keeps this many tokens. More numbers than this are refused."""
    nesting: int = Field(default=32, ge=1, le=100)
    """The most levels of nesting in a record or a document."""
    unpacked_bytes: int = Field(default=8 << 30, ge=1)
    """The most that a table's archives may unpack to, on the driver's disk."""
    unpacked_ratio: int = Field(default=200, ge=1)
    """The most times larger that compressed data may become, once it has passed 64 MiB."""
    driver_bytes: int = Field(default=128 << 20, ge=1)
    """The largest table in a format that the driver must read, such as XML or Avro. A graph file gets a quarter."""


class InputSettings(Section):
    """The tables to read: ratings or edges, and optionally items."""

    ratings: RatingsSource = RatingsSource()
    edges: EdgesSource = EdgesSource()
    items: ItemsSource = ItemsSource()
    window: Window = Window()
    limits: Limits = Limits()
