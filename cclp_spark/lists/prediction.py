"""Every query's lists. One task retrieves, scores and keeps the best of a query, so pairs are never shuffled."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from cclp_spark.candidates.served import by_covisitation
from cclp_spark.graph.packing import binary_column
from cclp_spark.kernels.arrays import positions
from cclp_spark.lists import making, pages, reasons
from cclp_spark.lists.askers import ASKERS, long_lists_in
from cclp_spark.lists.goal import ListSpec
from cclp_spark.lists.making import Entries, Listing, Pages
from cclp_spark.lists.popular import popular_lists
from cclp_spark.ranking.model import Model, Models
from cclp_spark.spark.stages import Stages, Statistics
from cclp_spark.spark.storage import Location
from cclp_spark.spark.tasks import PLAIN_PLANS, numbers_below, sql_settings, together, write_table
from cclp_spark.store.tables import GraphStore, StoreHandle
from cclp_spark.store.users import DAY

TYPES = {"rank": "int", "score": "double", "probability": "double"}  # other columns are text
COUNTS = ("programs", "fallbacks")
LongLists = dict[str, DataFrame]
"""By asker: its columns, its views, for each goal its entries and their scale, and for items co-visitation's list."""


@dataclass(frozen=True)
class Published:
    """What steadiness reads of the published run, by the name of the list."""

    tables: dict[str, Location] = field(default_factory=dict)
    pages: dict[str, Any] = field(default_factory=dict)


def rank(
    lists: Sequence[ListSpec], models: Models, store: GraphStore, stages: Stages, users: DataFrame | None = None
) -> LongLists:
    """A stored run has no histories, so it gives the `users` that it kept."""
    spark, by_asker = stages.spark, _by_asker(lists)

    def write(folder: Location) -> Statistics:
        counts = Counter[str]()
        for name, own in by_asker.items():
            goals = list({spec.goal.key: spec for spec in own}.values())
            queries = users if name == "user" and users is not None else ASKERS[name].everyone(spark, store, own)
            schema = ", ".join([_schema(name, goals), *(f"{count} long" for count in COUNTS)])
            rows = queries.mapInArrow(partial(_rank_rows, store.ship(spark), goals, models), schema)
            with sql_settings(spark, PLAIN_PLANS):
                counts.update(write_table(rows, folder / ASKERS[name].folder, **{own: F.sum(own) for own in COUNTS}))
        return {"local_learning": dict(counts), "long_lists": {"top_k": lists[0].rules.top_k}}

    return read_long_lists(spark, lists, stages.run("ranking", write).folder)


def read_long_lists(spark: SparkSession, lists: Sequence[ListSpec], folder: Location) -> LongLists:
    return {
        name: spark.read.schema(_schema(name, own)).parquet(str(folder / ASKERS[name].folder))
        for name, own in _by_asker(lists).items()
    }


def finish(
    long_lists: LongLists,
    lists: Sequence[ListSpec],
    models: Models,
    store: GraphStore,
    stages: Stages,
    published: Published,
) -> dict[str, DataFrame]:
    """Adjust and cut the long lists. Columns out, for each list: its asker, candidate, rank, and its `columns`."""
    spark, measured, turn = (
        stages.spark,
        stages.statistics.get("exposure_costs", {}),
        store.dimensions.last_event // DAY,
    )
    handle, tables = store.ship(spark), {}

    def rows_of(spec: ListSpec, sampled: bool) -> DataFrame:
        asker, rows = ASKERS[spec.goal.asker], long_lists[spec.goal.asker]
        rows = rows.drop(
            *(name for name in rows.columns if "_goal_" in name and not name.endswith(spec.goal.key)), "covisitation"
        )
        rows = pages.sample_of(rows, asker.key) if sampled else rows
        if pages.stickiness_of(spec) and spec.name in published.tables:
            reader = spark.read.schema(f"{spec.goal.asker} string, candidate string")
            before = reader.parquet(str(published.tables[spec.name]))
            before = asker.keyed(store.items.with_nodes(before, other="candidate"), store)
            before = before.groupBy(asker.key).agg(F.collect_list("other").alias("published"))
            rows = rows.join(before.hint("merge"), asker.key, "left")
        return asker.for_list(rows, store, spec)

    def settled(spec: ListSpec) -> tuple[Pages, dict[str, Any]]:
        costs, before = measured.get(spec.name, {}), published.pages.get(spec.name, {})
        return pages.settle(rows_of(spec, sampled=True), spec, models[spec.model], store, costs, before, turn)

    with stages.step("pages"), sql_settings(spark, PLAIN_PLANS):
        viewed = [spec for spec in lists if spec.goal.has_pages]
        found = dict(
            zip(
                (spec.name for spec in viewed),
                together(spark, *(partial(settled, spec) for spec in viewed)),
                strict=True,
            )
        )
    stages.statistics["pages"] = {name: own for name, (_, own) in found.items()}
    for spec in lists:
        rows, own = (
            rows_of(spec, sampled=False) if spec.goal.signals else numbers_below(spark, 1),
            found.get(spec.name, [Pages()])[0],
        )
        schema = ", ".join(
            f"`{name}` {TYPES.get(name, 'string')}" for name in (spec.goal.asker, "candidate", "rank", *spec.columns)
        )
        tables[spec.name] = rows.mapInArrow(partial(_finish_rows, handle, spec, models.get(spec.model), own), schema)
    return tables


def as_rows(listing: Listing, long_lists: Entries) -> pa.RecordBatch:
    """The finished lists of a batch."""
    entries, spec, store = making.cut(listing, making.adjust(listing, long_lists)), listing.spec, listing.snapshot.store
    pairs, ids, asker = entries.pairs, store.texts("item"), spec.goal.asker
    first = ids.take(pairs.left) if asker == "item" else listing.queries.column(asker).take(pairs.lists)
    columns = {asker: first.cast(pa.string()), "candidate": ids.take(pairs.candidates).cast(pa.string())}
    columns["rank"] = (entries.places + 1).astype(np.int32)
    details = {
        "score": entries.rows["score"].copy(),
        "reason": reasons.in_words(entries.rows, store, [source.reason for source in spec.retriever.sources]),
    }
    if "probability" in spec.columns:
        details["probability"] = nullable(making.with_probabilities(listing, entries).rows["probability"])
    if "source" in spec.columns:
        details["source"] = reasons.sources_of(entries.rows, positions(listing.snapshot.known, pairs) >= 0)
    return pa.record_batch(columns | {name: details[name] for name in spec.columns})


def nullable(values: np.ndarray) -> pa.Array:
    return pa.array(values.astype(np.float64), from_pandas=True)


def _by_asker(lists: Sequence[ListSpec]) -> dict[str, list[ListSpec]]:
    return {name: own for name in ASKERS if (own := [spec for spec in lists if spec.goal.asker == name])}


def _schema(asker: str, lists: Sequence[ListSpec]) -> str:
    goals = (f"kept_{key} binary, scale_{key} double" for key in dict.fromkeys(spec.goal.key for spec in lists))
    return ", ".join([ASKERS[asker].columns, "views double", *goals, "covisitation array<int>"])


def _rank_rows(
    handle: StoreHandle, goals: Sequence[ListSpec], models: Models, rows: Iterator[pa.RecordBatch]
) -> Iterator[pa.RecordBatch]:
    """A batch's counts of programs are on its first row."""
    asker = ASKERS[goals[0].goal.asker]
    for snapshot, queries in asker.batches(handle, goals[0], rows):
        counts, columns = Counter[str](), asker.kept(snapshot, queries)
        ranked = making.rank([Listing(snapshot, queries, spec, models[spec.model]) for spec in goals], counts)
        for key, own in zip((spec.goal.key for spec in goals), ranked, strict=True):
            columns |= {f"kept_{key}": binary_column(own.offsets, own.rows), f"scale_{key}": own.scale}
        columns["covisitation"] = pa.nulls(len(queries), pa.list_(pa.int32()))
        if any("covisitation" in spec.goal.peers for spec in goals):
            peer = queries.pairs(by_covisitation(snapshot, queries, goals[0].rules.top_k))
            columns["covisitation"] = pa.ListArray.from_arrays(peer.offsets.astype(np.int32), peer.candidates)
        first = np.arange(len(queries)) == 0
        yield pa.record_batch(columns | {name: first * np.int64(counts[name]) for name in COUNTS})


def _finish_rows(
    handle: StoreHandle, spec: ListSpec, model: Model | None, own: Pages, rows: Iterator[pa.RecordBatch]
) -> Iterator[pa.RecordBatch]:
    if model is None:
        return (as_rows(*lists) for _ in rows for lists in popular_lists(handle.open().snapshot(), spec))
    batches = ASKERS[spec.goal.asker].batches(handle, spec, rows)
    return (as_rows(*lists) for lists in long_lists_in(batches, spec, model, own))
