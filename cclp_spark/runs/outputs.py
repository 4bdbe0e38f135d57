"""Writing a run's tables, and checking them before anyone can read them."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from functools import partial, reduce
from typing import Any

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from cclp_spark.common.errors import InputError
from cclp_spark.lists.askers import ASKERS
from cclp_spark.lists.goal import ListSpec
from cclp_spark.lists.names import LINKS, folder_of
from cclp_spark.runs.retention import is_own_name
from cclp_spark.runs.stored import STATE, VARIANTS, StoredRun
from cclp_spark.spark.stages import Statistics
from cclp_spark.spark.storage import Location
from cclp_spark.spark.tasks import sql_settings, together
from cclp_spark.store.state import known_links, rewrite, state_writes
from cclp_spark.store.tables import GraphStore, StoreTable

MOST_LISTED = 5
_COUNTS = ("rows", "lists", "faulty", "new")


def write_tables(
    spark: SparkSession,
    folder: Location,
    store: GraphStore,
    long_lists: dict[str, DataFrame],
    lists: dict[str, DataFrame],
    variants: DataFrame | None,
) -> None:
    tables = {folder_of(name): table for name, table in lists.items()}
    tables |= {"graph": known_links(spark, store)} if StoreTable.LINKS in store.tables else {}
    tables |= {} if variants is None else {VARIANTS: variants}
    writes = [partial(table.write.parquet, str(folder / name)) for name, table in tables.items()]
    writes += [partial(rewrite, rows, folder / STATE / ASKERS[own].folder) for own, rows in long_lists.items()]
    with sql_settings(spark, {"spark.sql.adaptive.enabled": "false"}):
        together(spark, *writes, *state_writes(spark, store, folder / STATE))


def check_tables(
    spark: SparkSession, folder: Location, lists: Sequence[ListSpec], statistics: Statistics, previous: StoredRun | None
) -> dict[str, Any]:
    """Read a run's tables back in one query, and hold them to what the stages found.

    Returns the manifest's `outputs`, `coverage` and `most_listed`. `new_links` counts
    the entries of `links` that are new.
    """
    links, before = statistics["graph"].get("links"), previous.lists.get(LINKS) if previous else None
    tables = {} if links is None else {"graph": _graph(spark, folder)}
    tables |= {spec.name: _list(spark, folder, spec, before if spec.name == LINKS else None) for spec in lists}
    every = reduce(lambda one, other: one.union(other), tables.values())
    by_item = every.groupBy("table", "candidate").agg(*(F.count_if(F.col(name)).alias(name) for name in _COUNTS))
    # Only an item on a hundredth of the lists can be among the most listed, which bounds their number.
    queries = F.when(
        F.col("table").isin([spec.name for spec in lists if spec.goal.asker == "user"]),
        statistics["graph"].get("users", 0),
    )
    listed = F.struct("rows", "lists", "candidate")
    often = F.collect_list(F.when(100 * F.col("rows") >= queries.otherwise(statistics["catalogue"]["items"]), listed))
    most = F.slice(F.sort_array(F.array_union(often, F.array(F.max(listed))), asc=False), 1, MOST_LISTED).alias("most")
    sums = [*(F.sum(name).alias(name) for name in _COUNTS), most]
    found: dict[str, dict[str, Any]] = dict.fromkeys(tables, dict.fromkeys(_COUNTS, 0))
    found |= {row["table"]: row.asDict() for row in by_item.groupBy("table").agg(*sums).collect()}
    items = statistics["catalogue"]["items"]
    expectations = {} if links is None else {"rows of graph": (found["graph"]["rows"], links)}
    for spec in (
        spec for spec in lists if not spec.rules.scopes and spec.goal.asker == "item"
    ):  # rules may leave an item nothing, as may its links
        least = items if spec.rules.known_links else items - 2 * (links or 0) // max(items - 1, 1)
        expectations[f"items that lack their {spec.name}"] = max(least - found[spec.name]["lists"], 0), 0
    faulty = sum(row["faulty"] for row in found.values())
    expectations["rows with a missing id, a self-link or no finite score"] = faulty, 0
    for what, (count, expected) in expectations.items():
        if count != expected:
            raise OSError(f"The output in {folder.shown} failed its check. {what}: {count:,}, not {expected:,}")
    counts: dict[str, Any] = {name: row["rows"] for name, row in found.items()}
    if LINKS in found:
        counts |= {"items_with_links": found[LINKS]["lists"], "new_links": found[LINKS]["new"] if before else None}
    coverage = {spec.name: found[spec.name]["lists"] for spec in lists}
    most_listed = {
        spec.name: [
            {"item": item, "share": rows / coverage[spec.name], "first": first / coverage[spec.name]}
            for rows, first, item in found[spec.name].get("most", ())
        ]
        for spec in lists
        if spec.goal.asker != "group"
    }
    return {"outputs": counts, "coverage": coverage, "most_listed": most_listed}


def check_replaceable(spark: SparkSession, target: Location, columns: list[str]) -> None:
    """Spark's overwriting deletes a whole folder, so allow it only over an earlier table with these columns.

    Earlier releases wrote it without the last.
    """
    names = list(target.files())
    parts = [name for name in names if name.startswith("part-")]
    is_file = target.exists() and not target.is_folder()
    is_foreign = any(not is_own_name(name) or ("/" in name and not name.startswith("_temporary/")) for name in names)
    if is_file or is_foreign or (parts and spark.read.parquet(str(target)).columns not in (columns, columns[:-1])):
        raise InputError(f"{target.shown} holds something else, which would be lost.", "Name a new folder with --to.")


def _list(spark: SparkSession, folder: Location, spec: ListSpec, previous: Location | None) -> DataFrame:
    name = folder_of(spec.name)
    schema = f"`{spec.goal.asker}` string, candidate string, rank int, score double"
    rows = spark.read.schema(schema).parquet(str(folder / name)).withColumnRenamed(spec.goal.asker, "item")
    if previous:
        before = spark.read.schema("item string, candidate string").parquet(str(previous))
        rows = rows.join(before.withColumn("old", F.lit(True)), ["item", "candidate"], "left")
    is_sound = ((F.col("item") != F.col("candidate")) | F.lit(spec.goal.asker != "item")) & (
        F.abs("score") <= sys.float_info.max
    )
    return _flags(rows, spec.name, is_sound, first=F.col("rank") == 1, new=F.isnull("old") if previous else False)


def _graph(spark: SparkSession, folder: Location) -> DataFrame:
    graph = spark.read.schema("src string, dst string").parquet(str(folder / "graph"))
    return _flags(graph.withColumn("candidate", F.lit("")), "graph", F.col("src") != F.col("dst"))


def _flags(rows: DataFrame, table: str, is_sound: Any, first: Any = False, new: Any = False) -> DataFrame:
    """Columns out: table, candidate, and one flag for each of `_COUNTS`."""
    flags = (True, first, ~is_sound.eqNullSafe(True), new)
    return rows.select(
        F.lit(table).alias("table"), "candidate", *(F.lit(f).alias(n) for f, n in zip(flags, _COUNTS, strict=True))
    )
