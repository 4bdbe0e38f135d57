"""The co-view graph of MovieLens 1M. Every contender starts from the Parquet file and finds the same links."""

from __future__ import annotations

import statistics
from functools import partial

import duckdb
import numpy as np
import scipy.sparse as sp
from pyspark.mllib.common import callMLlibFunc
from pyspark.mllib.linalg import Vectors
from pyspark.mllib.linalg.distributed import RowMatrix
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from benchmarks.bench import Bench, once, require, say, say_ratio
from benchmarks.movielens import Viewings, viewings
from cclp_spark.common.machine import cores
from cclp_spark.spark.session import jobs_so_far
from cclp_spark.store.state import known_links

Digest = tuple[int, ...]
WARM_UPS = 5  # the JIT compiler is at work on Spark's planner for this long
DIGEST = ("count(*)", "sum(coviews)", "sum(CAST(src AS BIGINT) * CAST(dst AS BIGINT) * coviews)")
SELF_JOIN = """
    SELECT a.item AS src, b.item AS dst, count(*) AS coviews
    FROM ratings a JOIN ratings b ON a.user = b.user AND a.item < b.item
    GROUP BY a.item, b.item HAVING count(*) >= {threshold}
"""


def run(bench: Bench) -> None:
    data = viewings(bench)
    with bench.spark() as spark:
        whole, stage, ours = _product(bench, spark, data)

        def compare(name: str, timed: tuple[float, Digest], at_least: float | None = None) -> None:
            require(timed[1] == ours, f"{name} gives {timed[1]}, and cclp {ours}")
            say(name, f"{timed[0]:.2f} s")
            say_ratio("cclp's speed over it, from the file", timed[0] / whole, at_least)
            say_ratio("the graph stage's alone", timed[0] / stage)

        compare("SciPy, in memory", bench.warm(partial(_scipy, data)), at_least=0.5)
        compare("implicit, told the largest degree", bench.warm(partial(_implicit, data, _most_links(data))))
        compare("DuckDB", once(partial(_duckdb, data)), at_least=1)
        compare("MLlib's columnSimilarities", once(partial(_mllib, spark, data)), at_least=1)
        compare("Spark self-join", once(partial(_self_join, spark, data)), at_least=20)


def _product(bench: Bench, spark: SparkSession, data: Viewings) -> tuple[float, float, Digest]:
    """Seconds from the file to the links in Parquet, seconds of the graph stage alone, and the answer."""
    build = partial(bench.graph, spark, data.graph_settings())
    for _ in range(WARM_UPS - 1):
        build()
    jobs = jobs_so_far(spark)
    store, _ = build()
    jobs = jobs_so_far(spark) - jobs
    runs = [once(build) for _ in range(bench.repeats)]
    whole = statistics.median(seconds for seconds, _ in runs)
    stage = statistics.median(stages.seconds["histories"] + stages.seconds["graph"] for _, (_, stages) in runs)
    digest = _frame_digest(known_links(spark, store))
    say(f"links at {data.threshold} common users", f"{digest[0]:,}")
    say("cclp: reading, checks, catalogue and graph", f"{whole:.2f} s", f"{jobs} Spark jobs")
    say("cclp: the graph stage alone", f"{stage:.2f} s")
    return whole, stage, digest


def _scipy(data: Viewings) -> Digest:
    return _matrix_digest(data.coviews(), data.threshold)


def _most_links(data: Viewings) -> int:
    links = data.coviews() >= data.threshold
    return int((links.sum(axis=0) + links.sum(axis=1)).max())


def _implicit(data: Viewings, most_links: int) -> Digest:
    from implicit.nearest_neighbours import all_pairs_knn

    matrix = sp.csr_matrix(data.matrix(), dtype=np.float64)
    nearest = all_pairs_knn(matrix, most_links + 1, num_threads=cores(), show_progress=False)  # one more for itself
    return _matrix_digest(sp.triu(nearest, 1), data.threshold)


def _duckdb(data: Viewings) -> Digest:
    with duckdb.connect(config={"threads": cores()}) as database:
        database.execute("SET enable_progress_bar = false")
        database.read_parquet(str(data.file)).create("ratings")
        query = f"SELECT {', '.join(DIGEST)} FROM ({SELF_JOIN.format(threshold=data.threshold)})"
        return tuple(map(int, database.execute(query).fetchall()[0]))


def _self_join(spark: SparkSession, data: Viewings) -> Digest:
    spread = spark.read.parquet(str(data.file)).repartition(cores(), "user")  # or one small file makes one task
    spread.createOrReplaceTempView("ratings")
    return _frame_digest(spark.sql(SELF_JOIN.format(threshold=data.threshold)))


def _mllib(spark: SparkSession, data: Viewings) -> Digest:
    """Cosines, turned back into counts without leaving the JVM."""
    ratings = spark.read.parquet(str(data.file))
    width = ratings.agg(F.max("item")).collect()[0][0] + 1
    histories = ratings.repartition(cores(), "user").groupBy("user").agg(F.sort_array(F.collect_list("item")))
    rows = histories.rdd.map(lambda row: Vectors.sparse(width, row[1], [1.0] * len(row[1])))
    cosines = RowMatrix(rows, numCols=width).columnSimilarities()
    entries = callMLlibFunc("getMatrixEntries", cosines._java_matrix_wrapper._java_model).toDF("src", "dst", "cosine")
    viewers = ratings.groupBy("item").count()
    for end in ("src", "dst"):
        entries = entries.join(F.broadcast(viewers.toDF(end, f"{end}_viewers")), end, "inner")
    counts = F.round(F.col("cosine") * F.sqrt(F.col("src_viewers") * F.col("dst_viewers"))).cast("long")
    return _frame_digest(entries.withColumn("coviews", counts).where(F.col("coviews") >= data.threshold))


def _frame_digest(links: DataFrame) -> Digest:
    return tuple(links.selectExpr(*DIGEST).collect()[0])


def _matrix_digest(counts: sp.coo_array, threshold: int) -> Digest:
    kept = counts.data >= threshold
    src, dst, coviews = (values[kept].astype(np.int64) for values in (counts.row, counts.col, counts.data))
    return len(coviews), int(coviews.sum()), int((src * dst * coviews).sum())
