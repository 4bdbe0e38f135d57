"""From rules and the catalogue to the store's tables `rules` and `pairs`."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial, reduce

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from cclp_spark.common.errors import InputError
from cclp_spark.inputs.attributes import Asked, Attributes
from cclp_spark.inputs.reading import read_pairs
from cclp_spark.inputs.variants import with_parents
from cclp_spark.lists.eligibility import Eligibility
from cclp_spark.lists.settings import ListsSettings, Rules, RuleSettings, stored_name
from cclp_spark.spark.stages import Stages, Statistics
from cclp_spark.spark.storage import Location
from cclp_spark.spark.tasks import run_tasks, write_table
from cclp_spark.store.tables import GraphStore, StoreHandle, StoreTable

log = logging.getLogger(__name__)

PAIRS = "source string, item string, candidate string, rank int"


@dataclass(frozen=True)
class RuleTables:
    lists: dict[str, Rules]
    items: DataFrame | None
    """item, whether it meets each section's condition, and a hash of each value that rules compare."""
    pairs: DataFrame
    """`PAIRS`, where the source is the setting that names the table."""
    eligible: dict[str, int]
    """By list, the items of the catalogue that it may hold."""


def read_rules(
    spark: SparkSession, settings: ListsSettings, catalogue: Attributes | None, variants: DataFrame | None
) -> RuleTables | None:
    """Refuses a rule that cannot work, so call it before any heavy work. None if there are no rules."""
    lists = {name: Rules.of(settings, name) for name in settings.list_names}
    scopes = {scope: own for rules in lists.values() for scope, own in rules.scopes.items()}
    if not scopes:
        return None
    items = _item_table(scopes, catalogue)
    eligible = {} if items is None else _count_eligible(items, lists)
    paths = {f"{scope}.{kind}": getattr(own, kind) for scope, own in scopes.items() for kind in ("pins", "blocks")}
    tables = [
        read_pairs(spark, path, ranked=True).select(F.lit(setting), "item", "candidate", "rank")
        for setting, path in paths.items()
        if path
    ]
    pairs = reduce(DataFrame.union, tables, spark.createDataFrame([], PAIRS))
    return RuleTables(lists, items, with_parents(pairs, variants, "item", "candidate"), eligible)


def with_rules(store: GraphStore, tables: RuleTables | None, stages: Stages) -> GraphStore:
    if tables is None:
        return store
    stage = stages.run("rules", partial(_write, stages.spark, store, tables))
    for note in stage.statistics["rules"]["notes"]:
        log.warning("%s", note)
    return store.with_tables(stage.folder, StoreTable.RULES, StoreTable.PAIRS)


def _item_table(scopes: dict[str, RuleSettings], catalogue: Attributes | None) -> DataFrame | None:
    """A parent with variants is eligible if any of those is. It has its own value, or else its variants' least."""
    conditions: Asked = {
        stored_name("only", scope): (f"{scope}.only", "true" if own.only is None else own.only)
        for scope, own in scopes.items()
        if own.needs_a_row
    }
    values: Asked = {
        stored_name("value", column): (f"{scope}.{kind}", column)
        for scope, own in scopes.items()
        for kind in ("same", "different", "at_most")
        for column in getattr(own, kind)
    }
    if not conditions and not values:
        return None
    if catalogue is None:
        setting = next(iter((conditions | values).values()))[0]
        raise InputError(f"{setting} needs a catalogue, and there is none.", "Give one with --items.")
    columns = [F.max(F.struct("is_variant", name))[name].alias(name) for name in conditions]
    for name in values:
        value = F.min(F.when(F.col(name).isNotNull(), F.struct("is_variant", name)))[name]
        columns.append(F.when(value.isNotNull(), F.xxhash64(value)).alias(name))
    return catalogue.select(conditions, values).groupBy("item").agg(*columns)


def _count_eligible(items: DataFrame, lists: dict[str, Rules]) -> dict[str, int]:
    counts = {}
    for name, rules in lists.items():
        met = [F.col(stored_name("only", scope)) for scope, own in rules.scopes.items() if own.needs_a_row]
        met += [F.col(stored_name("value", column)).isNotNull() for column in rules.columns("same")]
        counts[name] = F.count_if(reduce(lambda first, second: first & second, met, F.lit(True)))
    found = dict(zip(counts, items.agg(*counts.values()).collect()[0], strict=True))
    for name, count in found.items():
        if not count:
            asked = [f"{scope}.only = {own.only!r}" for scope, own in lists[name].scopes.items() if own.only]
            asked += [f"a value in {column}" for column in lists[name].columns("same")]
            cause = f"No item of the catalogue is eligible for {name}, which asks for {' and '.join(asked)}."
            raise InputError(cause, "Loosen the rule, or check the values in its columns.")
    return {name: count for name, count in found.items() if lists[name].needs_catalogue}


def _write(spark: SparkSession, store: GraphStore, tables: RuleTables, folder: Location) -> Statistics:
    items = spark.createDataFrame([], "item string") if tables.items is None else tables.items
    write_table(
        store.items.with_nodes(items, node="item").dropna(subset="node").drop("item"), folder / StoreTable.RULES
    )
    pairs = store.items.with_nodes(tables.pairs, node="item", other="candidate")
    known = F.col("node").isNotNull() & F.col("other").isNotNull()
    write_table(pairs.where(known).select("source", "node", "other", "rank"), folder / StoreTable.PAIRS)
    example = F.min(F.when(F.isnull("node"), F.col("item")).otherwise(F.col("candidate")))
    notes = [
        f"{source}: {count:,} rows name an unknown item, such as {item!r}, and are skipped."
        for source, count, item in sorted(pairs.where(~known).groupBy("source").agg(F.count("*"), example).collect())
    ]
    pinning = {name: own for name, own in tables.lists.items() if any(rules.pins for rules in own.scopes.values())}
    if pinning:
        handle = store.with_tables(folder, StoreTable.RULES, StoreTable.PAIRS).ship(spark)
        skipped = run_tasks(spark, partial(_skipped_pins, handle), list(pinning.values()))
        notes += _pin_notes(spark, store, dict(zip(pinning, skipped, strict=True)))
    return {"rules": {"notes": notes, "eligible": tables.eligible}}


def _skipped_pins(handle: StoreHandle, rules: Rules) -> Sequence[tuple[str, int, int, int]]:
    return Eligibility(handle.open().snapshot(), rules).skipped_pins()


def _pin_notes(
    spark: SparkSession, store: GraphStore, skipped: dict[str, Sequence[tuple[str, int, int, int]]]
) -> list[str]:
    nodes = [node for found in skipped.values() for _, _, *ends in found for node in ends]
    ids = dict(map(tuple, store.items.table(spark).where(F.col("node").isin(nodes)).select("node", "item").collect()))
    return [
        f"{name}: {count:,} pins are skipped, such as {ids[other]!r} for {ids[node]!r}: {why}."
        for name, found in skipped.items()
        for why, count, node, other in found
    ]
