"""A bounded sample of items for the report, each with its lists and the links around it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from cclp_spark.kernels.arrays import Pairs, positions
from cclp_spark.lists.names import folder_of
from cclp_spark.runs.stored import StoredRun
from cclp_spark.spark.storage import Location
from cclp_spark.spark.tasks import run_tasks
from cclp_spark.store.snapshot import Snapshot
from cclp_spark.store.tables import GraphStore, StoreHandle

MOST_ITEMS, MOST_ENTRIES = 320, 10_000
LIST_LENGTH, PICTURED, LONGEST_TEXT = 10, 16, 120
BUSIEST, NEW, MOVED, RANDOM = "Most viewed", "New", "Moved most", "At random"
_BEFORE = ""  # stands for the previous run's `related` among the names of lists


class Surroundings(NamedTuple):
    users: int | None
    degree: int
    pictured: list[str]
    """The item, the entries of its `related`, and then the most popular of its other neighbours."""
    links: list[tuple[int, int]]
    """Among those, by their places."""


@dataclass(frozen=True)
class ItemSample:
    groups: dict[str, list[str]]
    """The ids that were chosen for each reason. None was chosen for how good its lists look."""
    entries: Mapping[tuple[str, str], list[tuple[str, str]]]
    """For a list's name and an item: each candidate and its reason, in order."""
    before: Mapping[str, list[str]]
    """An item's `related` in the previous run."""
    surroundings: Mapping[str, Surroundings]
    titles: Mapping[str, str]


def sample_of(
    spark: SparkSession, store: GraphStore, names: Sequence[str], run: Location, previous: StoredRun | None
) -> ItemSample:
    """`run` is the folder of a run whose tables are written. The first of `names` is compared with `previous`."""
    size, handle = max(min(MOST_ITEMS, MOST_ENTRIES // (LIST_LENGTH * len(names))), 4), store.ship(spark)
    tables = {name: _table(spark, run / folder_of(name)) for name in names}
    moved = []
    if previous and names[0] in previous.lists and previous.manifest.asker_of(names[0]) == "item":
        tables[_BEFORE] = _table(spark, previous.lists[names[0]])
        moved = _moved_most(tables[names[0]], tables[_BEFORE], store, size // 4)
    groups = run_tasks(spark, partial(_choose, size, moved), [handle])[0]
    chosen = sorted(set().union(*groups.values()))
    entries = _entries(tables, chosen)
    related = {item: [candidate for candidate, _ in entries.get((names[0], item), [])] for item in chosen}
    listed = {candidate for own in entries.values() for candidate, _ in own}
    surroundings, titles = run_tasks(spark, partial(_describe, related, listed), [handle])[0]
    before = {item: [candidate for candidate, _ in own] for (name, item), own in entries.items() if name == _BEFORE}
    return ItemSample(groups, entries, before, surroundings, titles)


def _table(spark: SparkSession, folder: Location) -> DataFrame:
    rows = spark.read.schema("item string, candidate string, rank int, reason string").parquet(str(folder))
    return rows.where(F.col("rank") <= LIST_LENGTH)


def _moved_most(now: DataFrame, before: DataFrame, store: GraphStore, count: int) -> list[str]:
    """The items with the most entries that are new to their lists; among equals, the busiest."""
    lists = [rows.groupBy("item").agg(F.collect_set("candidate").alias(n)) for n, rows in (("a", now), ("b", before))]
    events = now.sparkSession.read.schema("item string, events long").parquet(str(store.items.folder))
    moved = lists[0].join(lists[1], "item", "inner").select("item", F.size(F.array_except("a", "b")).alias("new"))
    most = moved.where("new > 0").join(events, "item", "inner").orderBy(F.desc("new"), F.desc("events"), "item")
    return [row["item"] for row in most.limit(count).collect()]


def _entries(tables: Mapping[str, DataFrame], chosen: list[str]) -> dict[tuple[str, str], list[tuple[str, str]]]:
    rows = reduce(DataFrame.union, (table.withColumn("name", F.lit(name)) for name, table in tables.items()))
    reason = F.substring(F.coalesce("reason", F.lit("")), 1, 2 * LONGEST_TEXT)
    rows = rows.where(F.col("item").isin(chosen)).select("name", "item", "rank", "candidate", reason)
    entries = defaultdict(list)
    for name, item, _, candidate, why in sorted(rows.collect()):
        entries[name, item].append((candidate, why))
    return dict(entries)


def _choose(size: int, moved: list[str], handle: StoreHandle) -> dict[str, list[str]]:
    """An item is new if it has no users, or all of them came in the last tenth of the events."""
    snapshot, share = handle.open().snapshot(), size // 4
    dimensions = snapshot.dimensions
    traffic = snapshot.viewers[:, -1] if dimensions.has_ratings else snapshot.degree
    shuffled = np.random.default_rng(dimensions.seed).permutation(dimensions.items)
    busiest = np.argsort(-traffic, kind="stable")
    busiest, lately = busiest[traffic[busiest] > 0], busiest[:0]
    if dimensions.has_ratings and dimensions.in_time_order:
        lately = busiest[snapshot.viewers[busiest, -2] == traffic[busiest]]
    unseen = shuffled[traffic[shuffled] == 0][: max(share // 2, share - len(lately))]
    nodes = {BUSIEST: busiest[:share], NEW: np.r_[lately[: share - len(unseen)], unseen]}
    others = shuffled[~np.isin(shuffled, np.concatenate(list(nodes.values())))]
    nodes[RANDOM] = others[: size - len(moved) - sum(map(len, nodes.values()))]
    ids = {node: item for node, item, _ in _items(snapshot, "node", np.concatenate(list(nodes.values())).tolist())}
    busy, new, random = ([ids[node] for node in own.tolist()] for own in nodes.values())
    labels = (BUSIEST, NEW) if dimensions.has_ratings else ("Most linked", "Unlinked")
    return {label: own for label, own in zip((*labels, MOVED, RANDOM), (busy, new, moved, random), strict=True) if own}


def _describe(
    related: Mapping[str, list[str]], listed: set[str], handle: StoreHandle
) -> tuple[dict[str, Surroundings], dict[str, str]]:
    snapshot = handle.open().snapshot()
    known = _items(snapshot, "item", {*related, *listed})
    node_of = {item: node for node, item, _ in known}
    around = {item: _around(snapshot, [node_of[own] for own in (item, *related[item])]) for item in related}
    known += _items(snapshot, "node", {node for nodes in around.values() for node in nodes})
    id_of, surroundings = {node: item for node, item, _ in known}, {}
    for item, nodes in around.items():
        users = int(snapshot.viewers[nodes[0], -1]) if snapshot.dimensions.has_ratings else None
        pairs = Pairs.of(np.repeat(nodes, len(nodes)), np.tile(nodes, len(nodes)))
        linked = positions(snapshot.graph, pairs).reshape(len(nodes), -1) >= 0
        links = [(first, second) for first, second in np.argwhere(np.triu(linked)).tolist()]
        surroundings[item] = Surroundings(users, int(snapshot.degree[nodes[0]]), [id_of[n] for n in nodes], links)
    return surroundings, {item: title for _, item, title in known}


def _around(snapshot: Snapshot, nodes: list[int]) -> list[int]:
    others = np.setdiff1d(_neighbours(snapshot, nodes[0]), nodes, assume_unique=True)
    popular_first = others[np.argsort(-snapshot.popularity[others], kind="stable")]
    return [*nodes, *popular_first[: PICTURED + 1 - len(nodes)].tolist()]


def _neighbours(snapshot: Snapshot, node: int) -> np.ndarray:
    indptr, indices = snapshot.graph
    return indices[indptr[node] : indptr[node + 1]]


def _items(snapshot: Snapshot, column: str, wanted: Iterable[int | str]) -> list[tuple[int, str, str]]:
    """The node, id and title of the items that have these values in a column."""
    found: list[tuple[int, str, str]] = []
    values = list(wanted)
    for batch in snapshot.store.unpacker.items("node", "item", "title"):
        own = batch.filter(pc.is_in(batch[column], pa.array(values, batch[column].type)))
        titles = own["title"].cast(pa.binary()).to_pylist()  # Spark lets broken UTF-8 through
        texts = [(title or b"")[: 4 * LONGEST_TEXT].decode(errors="replace") for title in titles]
        found += zip(own["node"].to_pylist(), own["item"].to_pylist(), texts, strict=True)
    return found
