"""Pooling sizes and colours under their parent."""

from dataclasses import replace

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from cclp_spark.common.errors import InputError
from cclp_spark.inputs.catalogue import Catalogue
from cclp_spark.inputs.tables import Inputs
from cclp_spark.spark.lineage import settled


def variants_in(catalogue: Catalogue) -> DataFrame:
    """Columns out: item, parent; one row for each item whose parent is another."""
    named = catalogue.rows().usable().where(F.col("parent") != F.col("item"))
    found = settled(named.groupBy("item").agg(F.min("parent").alias("parent"), F.max("parent").alias("other")))
    nested = found.join(found.select(F.col("parent").alias("item")), "item", "left_semi")
    for row in found.where(F.col("parent") != F.col("other")).union(nested).orderBy("item").take(1):
        why = f"has two parents, {row.parent} and {row.other}" if row.parent != row.other else "is a parent and has one"
        cure = "Give each variant one parent, which is no variant itself."
        raise InputError(f"in {catalogue.table.label}, the item {row.item} {why}.", cure)
    return found.select("item", "parent")


def with_parents(frame: DataFrame, variants: DataFrame | None, *columns: str) -> DataFrame:
    """Put each variant's parent in its place, in these columns of ids."""
    if variants is None:
        return frame
    order = frame.columns
    for column in columns:
        parents = variants.select(F.col("item").alias(column), F.col("parent").alias("_parent"))
        frame = frame.join(parents, column, "left").withColumn(column, F.coalesce("_parent", column)).select(*order)
    return frame


def pooled(inputs: Inputs, variants: DataFrame, most_tokens: int) -> Inputs:
    """A parent has all its variants' events and tokens. Its own title and numbers come before theirs."""
    items = with_parents(inputs.items.withColumn("own_id", F.col("item")), variants, "item")
    is_variant = F.col("own_id") != F.col("item")

    def first(value: str, given: Column) -> Column:
        return F.min(F.when(given, F.struct(is_variant, "own_id", value)))[value]

    items = items.groupBy("item").agg(
        first("title", F.col("title").isNotNull()).alias("title"),
        F.slice(F.array_sort(F.array_distinct(F.flatten(F.collect_list("tokens")))), 1, most_tokens).alias("tokens"),
        F.coalesce(first("numbers", F.size("numbers") > 0), F.array().cast("array<double>")).alias("numbers"),
        F.sum("events").alias("events"),
    )
    inputs = replace(inputs, items=items, variants=variants)
    if inputs.edges is not None:  # a link between two variants of one parent says nothing more
        return replace(inputs, edges=with_parents(inputs.edges, variants, "src", "dst").where("src != dst"))
    assert inputs.ratings is not None
    return replace(inputs, ratings=with_parents(inputs.ratings, variants, "item"))
