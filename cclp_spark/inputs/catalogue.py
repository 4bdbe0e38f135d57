"""The table of items: its id, its title and its features."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from pyspark.sql import Column
from pyspark.sql import functions as F
from pyspark.sql import types as T

from cclp_spark.common.errors import InputError
from cclp_spark.inputs.columns import column_named, find_column, require_column
from cclp_spark.inputs.feature_kinds import holds_addresses, kind_of, separator_of, vector_length
from cclp_spark.inputs.features import Features
from cclp_spark.inputs.names import USUAL_NAMES, plain
from cclp_spark.inputs.raw import Field, Table
from cclp_spark.inputs.rows import Rows
from cclp_spark.inputs.settings import FeatureKind, ItemsSource
from cclp_spark.inputs.values import as_id, detect_decimal
from cclp_spark.spark.tasks import parallelism

BYTES_PER_TASK = 4 << 20


@dataclass(frozen=True)
class Catalogue:
    table: Table
    item: Field
    title: Field | None
    features: Features
    parent: Field | None = None

    @property
    def settings(self) -> dict[str, Any]:
        """What pins this reading."""
        features = self.features
        pinned = self.table.pinned | {"item": self.item.name, "title": self.title.name if self.title else ""}
        in_text = {kind for field, kind in features.columns if isinstance(field.type, T.StringType)}
        if in_text & {"number", "vector"}:
            pinned["decimal"] = features.decimal
        if "tokens" in in_text:
            pinned["token_separator"] = features.token_separator
        if pinned.get("format") != "linqs" or self.table.stated("features") is not None:
            pinned["features"] = {field.name: kind for field, kind in features.columns}
        return pinned

    @property
    def uses(self) -> list[tuple[str, Field]]:
        """The columns that are read, each with its part or its kind of feature."""
        titled = [("title", self.title)] if self.title else []
        titled += [("parent", self.parent)] if self.parent else []
        return [("item", self.item), *titled, *((kind, field) for field, kind in self.features.columns)]

    def rows(self) -> Rows:
        """Columns: item, title, tokens, numbers, numbers_given, and perhaps parent."""
        values = {
            "item": as_id(self.table, self.item).cast("string"),
            "title": (self.table.column(self.title) if self.title else F.lit(None)).cast("string"),
            "tokens": self.features.tokens(),
            "numbers": self.features.numbers(),
            "numbers_given": self.features.numbers_given(),
        }
        values |= {"parent": as_id(self.table, self.parent).cast("string")} if self.parent else {}
        table = _spread(self.table, values["item"])
        return Rows.mark(table, [values], {"missing_item": F.isnull("item")}, bool(self.table.cells.flaws))


def _spread(table: Table, item: Column) -> Table:
    """Features cost far more to make than to read, and a large file is often one row group, which one task reads."""
    pieces = sum(file.info.size for file in table.files) // BYTES_PER_TASK
    if pieces <= 2 * len(table.files) or table.cells.flaws:
        return table
    tasks = min(pieces, parallelism(table.cells.frame.sparkSession))
    return table.reshaped(table.fields, lambda frame: frame.repartition(tasks, item))


def describe_catalogue(table: Table, id_name: str) -> Catalogue:
    """`id_name` is what the ratings call their item column."""
    source = table.request.source
    assert isinstance(source, ItemsSource)
    item = find_item(table, id_name)
    parent = column_named(table, source.parent, "parent") if source.parent else None
    others = [field for field in table.columns if field is not item and field is not parent]
    title = _find_title(table, others)
    if source.features is None:
        only_a_name = title if title and "description" not in plain(title.name) else None
        chosen = [
            field
            for field in others
            if field is not only_a_name and not field.incidental and not holds_addresses(field)
        ]
    else:
        chosen = [column_named(table, name, "features") for name in source.features]
    stated = list(source.features.values()) if isinstance(source.features, dict) else [None] * len(chosen)
    decimal = detect_decimal(table, [f for f, kind in zip(chosen, stated, strict=True) if kind in (None, "number")])
    columns = [(field, _kind(table, field, kind, decimal, source)) for field, kind in zip(chosen, stated, strict=True)]
    known = [(field, kind) for field, kind in columns if kind]
    marks = {separator_of(field) for field, kind in known if kind == "tokens"}
    separators = source.token_separator or "".join(sorted(filter(None, marks)))[:4] or "|"
    features = Features(table, known, decimal, separators)
    if (count := len(features.number_names)) > table.request.limits.features_per_item:
        cause = f"{table.label} gives each item {count:,} numbers."
        raise InputError(cause, "Choose fewer with items.features, or raise limits.features_per_item.")
    return Catalogue(table, item, title, features, parent)


def find_item(table: Table, id_name: str) -> Field:
    """A catalogue often has several kinds of id. The one that the ratings name wins, and then the first column."""
    first, by_name = table.fields[0], {plain(field.name): field for field in table.columns}
    if table.named and table.stated("item") is None and "item" not in by_name:
        if id_name and plain(id_name) in by_name:
            return by_name[plain(id_name)]
        if any(plain(first.name) in tier for tier in USUAL_NAMES["catalogue_item"][:-1]):
            return first
    comes_first = not table.named or len(table.fields) == 1 or (first.incidental and "layout" not in table.pinned)
    return require_column(table, "item", 0 if comes_first else None, names="catalogue_item")


def _find_title(table: Table, others: list[Field]) -> Field | None:
    """With no header, it is the second column if that is text and seldom repeats."""
    if table.named or table.stated("title") is not None:
        named = find_column(table, "title", [field for field in others if isinstance(field.type, T.AtomicType)])
        return named if named is None or isinstance(named.type, T.AtomicType) else None
    if not others or kind_of(others[0], ".", None) not in ("text", "category", "tokens"):
        return None
    values = others[0].values
    distinct = len(set(values)) > 0.9 * len(values)
    return others[0] if distinct and 10 * sum("|" in value for value in values) <= len(values) else None


def _kind(
    table: Table, field: Field, stated: FeatureKind | None, decimal: str, source: ItemsSource
) -> FeatureKind | None:
    """None for a column that is passed over, which a column that the settings choose never is."""
    natural = (
        kind_of(field, decimal, source.token_separator) if stated is None or field.type != T.StringType() else stated
    )
    kind = stated or natural
    fits = natural is not None and (
        not isinstance(field.type, T.ArrayType) or kind in ("tokens", "vector", "text", "path")
    )
    if kind == "vector" and fits:
        fits = isinstance(field.type, T.ArrayType | T.StringType) and vector_length(field, decimal) > 0
    if not fits and source.features is not None:
        cause = f"the column {field.name} of {table.label} cannot be read as {kind or 'any kind of feature'}."
        raise InputError(cause, "Correct items.features.")
    return kind if fits else None
