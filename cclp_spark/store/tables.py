"""The graph store: what pair signals need, written by executors and shipped to each of them once.

Its tables are folders of Parquet files or of per-item vectors. Workers read flat arrays, which they memory-map from
local disk: `unpacking` makes those from the tables, and `shards` from what other tasks have built.
"""

from __future__ import annotations

import uuid
from dataclasses import dataclass, field, replace
from enum import StrEnum
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING

from cclp_spark.common.errors import InputError
from cclp_spark.graph.dimensions import Dimensions
from cclp_spark.spark import shipping
from cclp_spark.spark.storage import Location

if TYPE_CHECKING:
    from pyspark.sql import DataFrame, SparkSession

    from cclp_spark.graph.catalogue import ItemIndex
    from cclp_spark.kernels.arrays import Graph
    from cclp_spark.store.snapshot import OpenStore


class StoreTable(StrEnum):
    """The values name the folders of a run's `state`."""

    ITEMS = "items"
    NAMES = "names"
    HISTORIES = "histories"
    LINKS = "links"
    ARCS = "arcs"
    PARTNERS = "near"
    CUTOFFS = "cutoffs"
    VIEWERS = "viewers"
    SEQUENCES = "sequences"
    NEXT_STEPS = "onward"
    EARLIER_NEXT_STEPS = "earlier_steps"
    ITEM_ROWS = "item_rows"
    HIDDEN_NEXT_STEPS = "hidden/onward"
    HIDDEN_ITEM_ROWS = "hidden/item_rows"
    EMBEDDINGS = "embeddings"
    BLOCKED = "blocked"
    STRUCTURE = "structure"
    TWO_HOP = "two_hop"
    COMMUNITIES = "communities"
    RULES = "rules"
    PAIRS = "pairs"


SCHEMAS = {
    StoreTable.LINKS: "src int, dst int, snapshots int, coviews int, strength double",
    StoreTable.ARCS: "src int, dst int, snapshots int, weights array<float>",
    StoreTable.PARTNERS: "node int, cutoff_0 double, near_0 binary",
    StoreTable.SEQUENCES: "snapshot int, node int, records binary",
    StoreTable.ITEM_ROWS: "snapshot int, node int, item_rows binary",
}
HIDDEN = {StoreTable.HIDDEN_NEXT_STEPS: StoreTable.NEXT_STEPS, StoreTable.HIDDEN_ITEM_ROWS: StoreTable.ITEM_ROWS}
"""Counts that leave out some users' last visits, and the tables that they stand for in training."""
_opened: dict[str, OpenStore] = {}


@dataclass(frozen=True)
class GraphStore:
    dimensions: Dimensions
    tables: dict[StoreTable, Location]
    token: str = field(default_factory=lambda: uuid.uuid4().hex)
    """Names the unpacked arrays, which stay valid as later stages add tables."""
    shards: tuple[Location, ...] = ()
    """Folders of arrays that tasks have built from the tables. Without them, each machine builds its own."""
    training_shards: tuple[Location, ...] = ()
    """The same for the training snapshots."""

    @property
    def items(self) -> ItemIndex:
        from cclp_spark.graph.catalogue import ItemIndex  # it imports Spark, which `cclp show` does without

        return ItemIndex(self.tables[StoreTable.ITEMS], self.dimensions.items)

    def with_tables(self, folder: Location, *tables: StoreTable) -> GraphStore:
        """Add the tables that a stage wrote below `folder`."""
        return replace(self, tables=self.tables | {table: folder / table for table in tables})

    def without_tables(self, *tables: StoreTable) -> GraphStore:
        """What was unpacked from them must not be found again, so the store gets a new token."""
        return GraphStore(self.dimensions, {table: own for table, own in self.tables.items() if table not in tables})

    def without_last_visits(self) -> GraphStore:
        tables = self.tables | {own: self.tables[hidden] for hidden, own in HIDDEN.items()}
        return GraphStore(self.dimensions, tables, f"{self.token}-hidden")

    def after_training(self, spark: SparkSession) -> GraphStore:
        """Without the files that only training reads, so that an executor that starts later does not fetch them."""
        tables = dict(self.tables)
        for folder in filter(None, (*self.training_shards, tables.pop(StoreTable.EARLIER_NEXT_STEPS, None))):
            shipping.withdraw(spark, _files(folder))
        return replace(self, tables=tables, training_shards=())

    def table(self, spark: SparkSession, table: StoreTable) -> DataFrame:
        """One of the tables of `SCHEMAS`. In `links`, src < dst and bit s of `snapshots` says if snapshot s has it."""
        return spark.read.schema(SCHEMAS[table]).parquet(str(self.tables[table]))

    def ship(self, spark: SparkSession, any_pair: bool = False) -> StoreHandle:
        """Make the store reachable from tasks. What only a query reads is left out, unless they score `any_pair`."""
        by_query = {
            *HIDDEN,
            StoreTable.BLOCKED,
            StoreTable.HISTORIES,
            StoreTable.SEQUENCES,
            *[StoreTable.PARTNERS] * (not any_pair),
        }
        paths = {table: shipping.ship(spark, _files(at)) for table, at in self.tables.items() if table not in by_query}
        shards = [shipping.ship(spark, _files(at)) for at in (*self.shards, *self.training_shards)]
        return StoreHandle(self.dimensions, paths, self.token, shards)

    def open(self, scratch: Path) -> OpenStore:
        """Open a store on this machine's disk without Spark, unpacking below `scratch`."""
        paths = {table: [str(file.local_path) for file in _files(at)] for table, at in self.tables.items()}
        return StoreHandle(self.dimensions, paths, self.token).open_in(scratch)


def _files(folder: Location) -> list[Location]:
    if files := folder.data_files(".parquet", ".npz"):
        return files
    raise InputError(f"{folder.shown} is missing or empty.", "Restore the run's folder, or run the job again.")


@dataclass(frozen=True)
class StoreHandle:
    """What a task carries in place of the store."""

    dimensions: Dimensions
    paths: dict[StoreTable, list[str]]
    token: str
    shards: list[list[str]] = field(default_factory=list)

    def open(self) -> OpenStore:
        key = repr(self)
        if key not in _opened or not _opened[key].unpacker.folder.exists():  # a later night may have removed it
            _opened.clear()  # a worker outlives its stores, and should not keep their files mapped
            for path in chain(*self.paths.values(), *self.shards):
                shipping.fetched(path)
            _opened[key] = self.open_in(shipping.scratch_folder())
        return _opened[key]

    def open_in(self, root: Path) -> OpenStore:
        from cclp_spark.store.snapshot import OpenStore
        from cclp_spark.store.unpacking import Unpacker, assembled

        files = {table: [root / path for path in paths] for table, paths in self.paths.items()}
        built = tuple(assembled([root / path for path in paths], root) for paths in self.shards)
        return OpenStore(self.dimensions, Unpacker(files, root / (shipping.UNPACKED + self.token), built))

    def adjacency(self, snapshot: int) -> Graph:
        return self.open().snapshot(snapshot).graph
