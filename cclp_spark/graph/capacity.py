"""Refusing, early, a graph store that an executor has no room for."""

from __future__ import annotations

import shutil

from pyspark import SparkFiles
from pyspark.sql import SparkSession

from cclp_spark.common.errors import InputError
from cclp_spark.common.tasks import run_tasks
from cclp_spark.graph.shape import Shape

GIB = 2**30
NOT_WORTH_ASKING = GIB // 2
NEAR_LINK_BYTES = 2 * 16 + 8  # unpacked at both ends, and shipped
LINK_BYTES = 2 * 4 + 4
TOKEN_BYTES = 4 + 8 + 8  # its number, its weight in the profile, and shipped
SMOOTHED_COPIES = 4


def store_bytes(shape: Shape, tokens: int, links: int, near_links: int) -> int:
    """About the most local disk that the store takes on one executor, shipped and unpacked."""
    numbers = len(shape.number_names)
    smoothed = SMOOTHED_COPIES * 4 * shape.bounds.dimensions * shape.has_features
    per_snapshot = shape.items * (120 + smoothed) + links * LINK_BYTES + near_links * NEAR_LINK_BYTES + 8 * tokens
    return shape.snapshots * per_snapshot + links * LINK_BYTES + tokens * TOKEN_BYTES + shape.items * numbers * 20


def check_room(spark: SparkSession, needed: int) -> None:
    if needed < NOT_WORTH_ASKING:
        return
    free = min(run_tasks(spark, _free_bytes, range(spark.sparkContext.defaultParallelism)))
    if needed > free:
        raise InputError(
            f"The graph store needs about {needed / GIB:.1f} GiB of local disk on every executor, "
            f"and one has {free / GIB:.1f} GiB free.",
            "Point spark.local.dir at a larger disk, or shrink the graph: raise --min-coviews, "
            "lower --max-neighbours, or drop rarely seen items.",
        )


def _free_bytes(_: int) -> int:
    return shutil.disk_usage(SparkFiles.getRootDirectory()).free
