"""A run's items and lists, read from its Parquet files a few queries at a time."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import IO, TYPE_CHECKING

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from cclp_spark.runs.stored import StoredRun
from cclp_spark.spark.storage import Location

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

MOST_ITEMS, LONGEST_LIST, LONGEST_TEXT = 20_000, 20, 160
MOST_BYTES = 64 << 20  # of a table that the driver searches sooner than a Spark job would
ITEMS = "state/items"
_TYPES = {"node": pa.int32(), "rank": pa.int32(), "events": pa.int64()}
_APART = "\0"


@dataclass(frozen=True)
class Changed:
    """How a list differs from the previous run's, over some queries that have it in both."""

    share: float
    """Of the entries, those that are new to their lists."""
    queries: int
    new_entries: dict[str, int]
    """By query, where there are any."""


@dataclass(frozen=True)
class RunTables:
    run: StoredRun
    previous: RunTables | None = None
    spark: SparkSession | None = None

    def names(self, asker: str) -> list[str]:
        """The lists of items, of users or of groups, with `links` last."""
        return [name for name in self.run.manifest.served_first if self.run.manifest.asker_of(name) == asker]

    @cached_property
    def catalogue(self) -> pa.Table:
        """item, events, new: the busiest first. An item is new if the previous run did not have it."""
        items = _read(self.run.folder / ITEMS, ["item", "events"])
        known = _read(self.previous.run.folder / ITEMS, ["item"]) if self.previous else items
        items = items.append_column("new", pc.invert(pc.is_in(items["item"], known["item"].combine_chunks())))
        return items.sort_by([("events", "descending"), ("item", "ascending")])

    def titles(self, items: Sequence[str]) -> dict[str, str]:
        """An item with no title goes by its id. One that has left the catalogue keeps its last title."""
        rows = self._rows(self.run.folder / ITEMS, ["item", "title"], items)
        found = dict(zip(rows["item"].to_pylist(), texts(rows["title"]), strict=True))
        if self.previous and (gone := [item for item in items if item not in found]):
            found |= self.previous.titles(gone)
        return {item: found.get(item) or item[:LONGEST_TEXT] for item in items}

    def entries(self, name: str, queries: Sequence[str], *more: str) -> pa.Table:
        """query, candidate, rank and `more`, in the order of rank."""
        columns = [self.run.manifest.asker_of(name), "candidate", "rank", *more]
        rows = self._rows(self.run.lists[name], columns, queries).rename_columns(["query", *columns[1:]])
        return rows.filter(pc.field("rank") <= LONGEST_LIST).sort_by("rank")

    def earlier_entries(self, name: str, queries: Sequence[str]) -> pa.Table | None:
        """The same in the previous run, if it had this list."""
        if self.previous and name in self.previous.names(self.run.manifest.asker_of(name)):
            return self.previous.entries(name, queries)
        return None

    def some_queries(self, name: str) -> list[str]:
        """The busiest items; or the users or groups that come first in the table, which is in no order."""
        if (asker := self.run.manifest.asker_of(name)) == "item":
            return self.catalogue["item"][:MOST_ITEMS].to_pylist()
        found: dict[str, None] = {}
        for batch in batches(self.run.lists[name], [asker]):
            found |= dict.fromkeys(batch[asker].unique().to_pylist())
            if len(found) >= MOST_ITEMS:
                break
        return list(found)[:MOST_ITEMS]

    @cached_property
    def changes(self) -> dict[str, Changed]:
        """By name, for the lists that the previous run had too."""
        changes = {}
        for name in self.run.lists if self.previous else ():
            queries = self.some_queries(name)
            if (before := self.earlier_entries(name, queries)) is None:
                continue
            now = self.entries(name, queries)
            now = now.filter(pc.is_in(now["query"], before["query"].unique()))
            counts = now["query"].filter(pc.invert(pc.is_in(_pairs(now), _pairs(before)))).value_counts().to_pylist()
            new = {each["values"]: each["counts"] for each in counts}
            if len(now):
                changes[name] = Changed(sum(new.values()) / len(now), len(now["query"].unique()), new)
        return changes

    @cached_property
    def groups(self) -> dict[str, list[str]]:
        """The items worth a look, under the names of the page's filters."""
        items, moved = self.catalogue, defaultdict[str, int](int)
        for name in self.changes.keys() & self.names("item") & self.run.manifest.served.keys():
            for item, count in self.changes[name].new_entries.items():
                moved[item] += count
        idle = "No events" if self.run.store.dimensions.has_ratings else "Unlinked"
        groups = {
            "New": items["item"].filter(items["new"])[:MOST_ITEMS].to_pylist(),
            "Changed": sorted(moved, key=lambda item: (-moved[item], item)),
            idle: items["item"].filter(pc.equal(items["events"], 0))[:MOST_ITEMS].to_pylist(),
        }
        return {label: own for label, own in groups.items() if own}

    def _rows(self, folder: Location, columns: list[str], keys: Sequence[str]) -> pa.Table:
        """The rows whose first column is among `keys`."""
        if not self.spark or sum(folder.files().values()) <= MOST_BYTES:
            return _read(folder, columns, keys)
        fields = ", ".join(f"`{name}` {'int' if name in _TYPES else 'string'}" for name in columns)
        rows = self.spark.read.schema(fields).parquet(str(folder))
        wanted = self.spark.createDataFrame([(key,) for key in keys], f"`{columns[0]}` string").hint("broadcast")
        rows = rows.where(f"rank <= {LONGEST_LIST}") if "rank" in columns else rows
        found = rows.join(wanted, columns[0], "left_semi").collect()
        return pa.table([[row[at] for row in found] for at in range(len(columns))], _schema(columns))


def batches(folder: Location, columns: list[str], keys: Sequence[str] | None = None) -> Iterator[pa.RecordBatch]:
    """With `keys`, only the rows whose first column is among them."""
    wanted = pa.array(keys or [], pa.string())
    for file in folder.data_files(".parquet"):
        with file.open() as stream:
            # Arrow's own threads must not call into a stream that Python or the JVM serves.
            stored = pq.ParquetFile(stream, pre_buffer=False)
            groups = range(stored.num_row_groups) if keys is None else _groups_with(stream, columns[0], wanted)
            for batch in stored.iter_batches(row_groups=groups, columns=columns, use_threads=False) if groups else ():
                yield batch if keys is None else batch.filter(pc.is_in(batch[columns[0]], wanted))


def _groups_with(stream: IO[bytes], column: str, wanted: pa.Array) -> list[int]:
    """A query's rows lie together, and the distinct values of one column are quick to read."""
    stored = pq.ParquetFile(stream, pre_buffer=False, read_dictionary=[column])
    groups = (stored.read_row_group(at, [column], use_threads=False)[0] for at in range(stored.num_row_groups))
    return [
        at
        for at, group in enumerate(groups)
        if any(pc.is_in(chunk.dictionary, wanted).true_count for chunk in group.chunks)
    ]


def texts(column: pa.ChunkedArray) -> list[str]:
    """Cut to a length that a page can bear. Spark lets broken UTF-8 through."""
    whole = ((raw or b"").decode(errors="replace") for raw in column.cast(pa.binary()).to_pylist())
    return [text if len(text) <= LONGEST_TEXT else f"{text[: LONGEST_TEXT - 1]}…" for text in whole]


def _read(folder: Location, columns: list[str], keys: Sequence[str] | None = None) -> pa.Table:
    """A column that an earlier release did not write is null."""
    schema, pieces = _schema(columns), []
    for own in batches(folder, columns, keys):
        values = [own[name] if name in own.schema.names else pa.nulls(len(own)) for name in columns]
        pieces.append(pa.record_batch(values, columns).cast(schema))
    return pa.Table.from_batches(pieces, schema)


def _schema(columns: list[str]) -> pa.Schema:
    return pa.schema([(name, _TYPES.get(name, pa.string())) for name in columns])


def _pairs(entries: pa.Table) -> pa.Array:
    return pc.binary_join_element_wise(entries["query"], entries["candidate"], _APART).combine_chunks()
