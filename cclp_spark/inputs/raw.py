"""What every format is reduced to: sampled columns for the driver, and cells for Spark."""

from __future__ import annotations

import json
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql.types import DataType, StringType

from cclp_spark.inputs.files import File
from cclp_spark.inputs.names import plain
from cclp_spark.inputs.settings import Limits, Role, Source
from cclp_spark.spark.storage import Location

SAMPLE_ROWS, SAMPLE_VALUES = 2000, 1_000_000
Connect = Callable[[], SparkSession]


@dataclass(frozen=True)
class Request:
    """A table that is wanted, and what the settings say about it."""

    role: Role
    source: Source
    limits: Limits
    time_zone: str
    connect: Connect
    """Gives the session. It is called only when needed, so that local files can be checked with no JVM."""
    shared: Location | None = None
    """On a cluster, a folder that executors can read, for the files that the driver unpacks or converts."""

    @property
    def ends(self) -> tuple[str, str]:
        """What the two ids of a row are called. A catalogue has only the second."""
        return {"edges": ("src", "dst"), "pairs": ("item", "candidate")}.get(self.role, ("user", "item"))

    def setting(self, name: str, value: str) -> str:
        """The flag that a message suggests."""
        return f"--set {self.role}.{name}={value}"


@dataclass(frozen=True)
class Field:
    name: str
    type: DataType = field(default_factory=StringType)
    sample: Sequence[Any] = ()
    """A value for each sampled row, or None where it is missing. Typed times are not sampled."""
    incidental: bool = False
    """No feature unless the settings choose it: an index, a class label, a column with no name."""
    aliases: frozenset[str] = frozenset()
    """Plain names that it also answers to, as `properties.sku` does to `sku`."""
    derive: Callable[[Table], Column] | None = field(default=None, compare=False)
    """Computes a column that the file does not store as such."""
    opened: bool = False
    """It holds objects, whose keys have become columns that stand in for it."""

    @cached_property
    def values(self) -> list[Any]:
        return [value for value in self.sample if value is not None]

    @cached_property
    def names(self) -> frozenset[str]:
        return self.aliases | {plain(self.name)}

    @property
    def fill(self) -> float:
        """The share of sampled rows that have a value."""
        return len(self.values) / len(self.sample) if self.sample else 1.0


@dataclass(frozen=True)
class Cells:
    """A table in Spark. Columns go by position, so that no name from a file ever enters a query."""

    frame: DataFrame
    at: Callable[[int], Column]
    """One column; null where the value is missing."""
    several: Callable[[Sequence[int]], Column]
    """Many columns as one array of text, in a plan whose size does not grow with their number."""
    row: Column
    """The row as text, for the table of rejected rows."""
    flaws: dict[str, Column] = field(default_factory=dict)
    """The conditions under which a row is not a row of this table, by kind."""
    clean: Callable[[Column], Column] = lambda text: text
    """Does to an entry of `several` what `at` does to its column."""


@dataclass
class Table:
    request: Request
    label: str
    """What messages call it."""
    pinned: dict[str, Any]
    """The settings that pin how it is read."""
    fields: list[Field]
    load: Callable[[SparkSession], Cells]
    named: bool = True
    """False when the names are c1, c2, ... for want of a header."""
    files: Sequence[File] = ()
    whole: bool = False
    """Whether the sample holds every row."""
    holds_items: bool = False
    """Whether the same file also describes the items, as a graph with node attributes does."""
    two_sided: str = ""
    """What shows that the two ends of its links are numbered apart."""
    notes: tuple[str, ...] = ()
    """Guesses about its layout that the user should confirm."""

    @cached_property
    def cells(self) -> Cells:
        return self.load(self.request.connect())

    @cached_property
    def positions(self) -> dict[str, int]:
        return {field.name: position for position, field in enumerate(self.fields)}

    @cached_property
    def partitions(self) -> list[Field]:
        """The columns that folder names such as date=2024-01-31 add."""
        keys = [key for key in self.files[0].partitions if key not in self.positions] if self.files else []
        return [Field(key, sample=[file.partitions.get(key, "") for file in self.files]) for key in keys]

    @property
    def columns(self) -> list[Field]:
        return self.fields + self.partitions

    def column(self, field: Field) -> Column:
        if field.derive:
            return field.derive(self)
        return self.cells.at(self.positions[field.name]) if field.name in self.positions else _folder_value(field.name)

    def stated(self, setting: str) -> Any:
        """What the user gave. None if it is unset, or is no setting of this kind of table."""
        return getattr(self.request.source, setting, None)

    def pinning(self, **settings: Any) -> Table:
        return replace(self, pinned=self.pinned | settings)

    def stating(self, **settings: Any) -> Table:
        """As if the user had given these settings."""
        return replace(self, request=replace(self.request, source=self.request.source.model_copy(update=settings)))

    def reshaped(self, fields: list[Field], step: Callable[[DataFrame], DataFrame], empty: str = "") -> Table:
        """With a step after loading. Rows in which the step leaves the column `empty` null hold no items."""

        def load(_: SparkSession) -> Cells:
            flaws = {"no_items": F.isnull(empty)} if empty else {}
            return replace(self.cells, frame=step(self.cells.frame), flaws=self.cells.flaws | flaws)

        return replace(self, fields=fields, load=load)

    def renamed(self, names: Sequence[str], incidental: set[str]) -> Table:
        fields = [replace(f, name=n, incidental=n in incidental) for f, n in zip(self.fields, names, strict=True)]
        return replace(self, fields=fields, named=True)

    def several(self, fields: Sequence[Field]) -> Column:
        if all(field.name in self.positions and not field.derive for field in fields):
            return self.cells.several([self.positions[field.name] for field in fields])
        return F.array(*(self.column(field).cast("string") for field in fields))


def file_name() -> Column:
    """Every format that is read from files selects this beside its own columns."""
    return F.col("_metadata.file_path").alias("file")


def once(frame: DataFrame, **columns: Column) -> DataFrame:
    """Add columns that are computed once a row. Spark would copy a plain column into each filter that uses it."""
    return frame.select("*", F.inline(F.array(F.struct(*(column.alias(name) for name, column in columns.items())))))


def as_array(texts: Sequence[str]) -> Column:
    """A literal, in a plan whose size does not grow with its length."""
    return F.from_json(F.lit(json.dumps(list(texts))), "array<string>")


def _folder_value(key: str) -> Column:
    value = F.regexp_extract("file", f".*/{re.escape(key)}=([^/]*)/", 1)
    for _ in ("the URI's escapes", "Hive's escapes"):
        value = F.url_decode(F.regexp_replace(value, r"\+", "%2B"))
    return F.when(~value.isin("", "__HIVE_DEFAULT_PARTITION__"), value)
