"""The night beside the job that a team would write in its place: co-visitation in Spark SQL."""

from __future__ import annotations

import sys

import duckdb

from benchmarks.bench import Bench, require, say, say_ratio
from benchmarks.generator import Shape
from benchmarks.processes import measure_python
from benchmarks.whole_jobs import whole_job
from cclp_spark.spark import session

SHOP = Shape(5_000_000, 250_000, 125_000, head=100, exponent=0.9, genres=0, numbers=64)
# Each event pairs with its user's next ten, both ways. Nearer and later events count for more.
# Partitioning by item first lets the sum and the ranking share one shuffle.
COVISITATION = """
WITH ahead AS (
    SELECT item, timestamp, collect_list(item) OVER (
        PARTITION BY user ORDER BY timestamp ROWS BETWEEN 1 FOLLOWING AND 10 FOLLOWING
    ) AS later
    FROM events
), steps AS (
    SELECT item, other, freshness / (gap + 1) AS weight
    FROM (SELECT *, pow(2, (timestamp - {last}) / (180 * 86400)) AS freshness FROM ahead)
    LATERAL VIEW posexplode(later) AS gap, other
    WHERE item != other
), both_ways AS (
    SELECT stack(2, item, other, weight, other, item, weight / 2) AS (item, candidate, weight) FROM steps
), sums AS (
    SELECT item, candidate, sum(weight) AS score FROM (SELECT * FROM both_ways DISTRIBUTE BY item)
    GROUP BY item, candidate
)
SELECT * FROM (SELECT *, row_number() OVER (PARTITION BY item ORDER BY score DESC, candidate) AS rank FROM sums)
WHERE rank <= 10
"""


def run(bench: Bench) -> None:
    shape = SHOP.scaled(bench.scale, bench.scale)
    ratings, out = bench.generated(shape) / "ratings", bench.new_folder() / "lists"
    rival = measure_python("-m", __name__, ratings, out)
    say("co-visitation in Spark SQL", f"{rival.seconds:.1f} s", str(rival))
    ((lists,),) = duckdb.read_parquet(f"{out}/*.parquet").aggregate("count(DISTINCT item)").fetchall()
    require(lists > shape.items / 2, f"the SQL job gives only {lists:,} of {shape.items:,} items a list")
    for links, target in ((False, 1), (True, 1.8)):
        seconds = whole_job(bench, shape, links=links).measured.seconds
        say_ratio(
            f"the night's time over it, {'with' if links else 'without'} links", seconds / rival.seconds, at_most=target
        )


if __name__ == "__main__":
    with session.start([sys.argv[1]]) as spark:
        events = spark.read.parquet(sys.argv[1])
        events.withColumn("timestamp", events["timestamp"].cast("timestamp").cast("long")).createTempView("events")
        last = spark.sql("SELECT max(timestamp) FROM events").collect()[0][0]
        spark.sql(COVISITATION.format(last=last)).write.parquet(sys.argv[2])
