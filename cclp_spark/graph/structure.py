"""Degrees, triangles and common-neighbour scores, by GraphFrames or, above a budget, by kernels."""

from __future__ import annotations

import logging
from functools import partial

import numpy as np
from pyspark import StorageLevel
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from cclp_spark.common.errors import InputError
from cclp_spark.graph.dimensions import Dimensions, ShippedGraph
from cclp_spark.graph.packing import write_vectors
from cclp_spark.graph.settings import StructureSettings
from cclp_spark.kernels.neighbours import FIXED_POINT, clustering, count_triangles
from cclp_spark.spark.connect import is_connect
from cclp_spark.spark.session import has_graphframes
from cclp_spark.spark.stages import Statistics
from cclp_spark.spark.storage import Location
from cclp_spark.spark.tasks import collect_matrix, numbers_below, run_tasks, sql_settings, task_count, write_table

log = logging.getLogger(__name__)

PATHS_PER_TASK, FEWEST_PATHS = 2e10, 2e8
JOINED_PATHS_PER_TASK = 2_000_000


def allowed_route(spark: SparkSession, settings: StructureSettings) -> str:
    """The settings' route, given the jars at hand."""
    if settings.route == "kernel" or has_graphframes(spark):
        return settings.route
    if settings.route == "auto" and not spark.version.startswith("3."):
        return "kernel"  # the usual route on Spark 4 and under Connect, so no cause for a warning
    if is_connect(spark):
        raise InputError("GraphFrames is not used under Spark Connect.", "Leave structure.route unset.")
    build = "spark3_2.12" if spark.version.startswith("3.") else "spark4_2.13"
    cause = "GraphFrames' jar is not loaded."
    cure = f"Add it with --packages io.graphframes:graphframes-{build}:0.11.0, or use --set structure.route=kernel"
    if settings.route == "graphframes":
        raise InputError(cause, cure)
    log.warning("%s Taking the kernel route, which gives the same values. %s", cause, cure)
    return "kernel"


def write_structure(links: DataFrame, graph: ShippedGraph, route: str, paths: int, folder: Location) -> Statistics:
    """Write the table `structure`, and by GraphFrames `two_hop` too. The kernel route scores pairs as they come."""
    log.info("structure: %s two-step paths, by the %s route", f"{paths:,}", route)
    if route == "graphframes":
        degree, triangles = _by_graphframes(links, graph.dimensions, paths, folder / "two_hop")
    else:
        degree, triangles = _by_kernels(links.sparkSession, graph, paths)
    write_vectors(folder / "structure", degree=degree, triangles=triangles)
    mean_clustering = float(clustering(degree[0], triangles[0]).mean())
    statistics = {
        "route": route,
        "paths": paths,
        "triangles": int(triangles[0].sum() // 3),
        "clustering": mean_clustering,
    }
    return {"structure": statistics | {"mean_degree": float(degree[0].mean()), "max_degree": int(degree[0].max())}}


def _by_kernels(spark: SparkSession, graph: ShippedGraph, paths: int) -> tuple[np.ndarray, np.ndarray]:
    pieces = task_count(spark, paths, PATHS_PER_TASK, FEWEST_PATHS)
    counts = np.empty((2, graph.dimensions.snapshots, graph.dimensions.items), np.int64)
    for piece, found in enumerate(run_tasks(spark, partial(_measure_piece, graph, pieces), range(pieces))):
        counts[:, :, piece::pieces] = found
    return counts[0], counts[1]


def _measure_piece(graph: ShippedGraph, pieces: int, piece: int) -> np.ndarray:
    nodes = np.arange(piece, graph.dimensions.items, pieces, dtype=np.int32)
    graphs = [graph.adjacency(number) for number in range(graph.dimensions.snapshots)]
    return np.array([[np.diff(g.indptr)[nodes] for g in graphs], [count_triangles(g, nodes) for g in graphs]])


def _by_graphframes(
    links: DataFrame, dimensions: Dimensions, paths: int, two_hop: Location
) -> tuple[np.ndarray, np.ndarray]:
    """Return degrees and triangles as [snapshot, item], and write the two-hop pairs' scores.

    Planning a query costs more than running it on a small graph, so the snapshots are stacked as disjoint copies in one
    GraphFrame: node v of snapshot s is vertex s * items + v.
    """
    from graphframes import GraphFrame

    spark = links.sparkSession
    plain_plans = {
        "spark.sql.adaptive.enabled": "false",
        "spark.sql.constraintPropagation.enabled": "false",
        "spark.sql.autoBroadcastJoinThreshold": "-1",  # a broadcast would pass the links through the driver
        "spark.sql.shuffle.partitions": str(task_count(spark, paths, JOINED_PATHS_PER_TASK)),
    }
    with sql_settings(spark, plain_plans):
        vertices, edges = numbers_below(spark, dimensions.snapshots * dimensions.items), _stacked(links, dimensions)
        graph = GraphFrame(vertices, edges)
        triangles = graph.triangleCount(storage_level=StorageLevel.MEMORY_AND_DISK)
        try:
            counts = collect_matrix(graph.degrees.join(triangles, "id", "inner").select("id", "degree", "count"))
        finally:
            triangles.unpersist()
        both_ways = GraphFrame(vertices, edges.union(edges.select("dst", "src")))
        wedges = both_ways.find("(middle)-[]->(a); (middle)-[]->(b)")
        write_table(_scores(wedges, graph.degrees, dimensions.items), two_hop)
    dense = np.zeros((2, dimensions.snapshots * dimensions.items), np.int64)  # `degrees` leaves out isolated vertices
    dense[:, counts[:, 0]] = counts[:, 1:].T
    return dense[0].reshape(-1, dimensions.items), dense[1].reshape(-1, dimensions.items)


def _stacked(links: DataFrame, dimensions: Dimensions) -> DataFrame:
    """Columns out: src, dst, once per link and snapshot."""
    numbers = F.explode(F.sequence(F.lit(0), F.lit(dimensions.snapshots - 1))).alias("snapshot")
    copies = links.select("*", numbers).where(F.expr("getbit(snapshots, snapshot) = 1"))
    first = F.col("snapshot").cast("long") * dimensions.items
    return copies.select((first + F.col("src")).alias("src"), (first + F.col("dst")).alias("dst"))


def _scores(wedges: DataFrame, degrees: DataFrame, items: int) -> DataFrame:
    """Sum, in fixed point, what each common neighbour adds to a pair.

    Columns out: snapshot, src, dst (src < dst), common, adamic_adar, resource_allocation.
    """
    paths = wedges.select(F.col("middle.id").alias("id"), F.col("a.id").alias("a"), F.col("b.id").alias("b"))
    terms = {"common": F.lit(1.0), "adamic_adar": 1 / F.log("degree"), "resource_allocation": 1 / F.col("degree")}
    weighed = paths.where(F.col("a") < F.col("b")).join(degrees, "id", "inner")
    sums = weighed.groupBy("a", "b").agg(
        *(F.sum(F.floor(term * FIXED_POINT)).alias(name) for name, term in terms.items())
    )
    ends = (F.col("a") % items).alias("src"), (F.col("b") % items).alias("dst")
    return sums.select(F.expr(f"a div {items}").alias("snapshot"), *ends, *terms)
