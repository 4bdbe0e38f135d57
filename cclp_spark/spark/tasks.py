"""Small helpers for handing work to Spark and getting bounded answers back."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager, nullcontext, suppress
from typing import Any, Protocol, TypeVar

import numpy as np
from pyspark.errors import AnalysisException
from pyspark.sql import Column, DataFrame, Observation, SparkSession

from cclp_spark.spark import connect_tasks
from cclp_spark.spark.connect import is_connect
from cclp_spark.spark.properties import SQL_SEMANTICS
from cclp_spark.spark.storage import Location

FLAT_REDUCE = 32  # the driver adds up this many answers sooner than a further stage would
MOST_AT_ONCE = 4
PLAIN_PLANS = {
    "spark.sql.adaptive.enabled": "false",  # where tasks are counted out by hand, planning again only costs time
    "parquet.enable.dictionary": "false",  # packed rows never repeat
}
Work = TypeVar("Work")
Answer = TypeVar("Answer")


class Shared(Protocol):
    """A value that each executor fetches once."""

    @property
    def value(self) -> Any: ...

    def destroy(self) -> None: ...


def share(spark: SparkSession, value: Any) -> Shared:
    return connect_tasks.share(spark, value) if is_connect(spark) else spark.sparkContext.broadcast(value)


def is_local(spark: SparkSession) -> bool:
    """Whether tasks run beside this process, and so see its disk."""
    return not is_connect(spark) and str(spark.sparkContext.master).partition("[")[0] == "local"


def parallelism(spark: SparkSession) -> int:
    """How many tasks can run at once."""
    return connect_tasks.parallelism(spark) if is_connect(spark) else spark.sparkContext.defaultParallelism


def task_count(spark: SparkSession, amount: float, per_task: float, least: float = 0) -> int:
    """Enough tasks to hold each to `per_task`, in whole waves over the cores. Less than `least` is not worth a task."""
    cores = parallelism(spark)
    tasks = cores * max(math.ceil(amount / per_task / cores), 1)
    return min(tasks, max(math.ceil(amount / least), 1)) if least else tasks


def run_tasks(spark: SparkSession, task: Callable[[Work], Answer], work: Sequence[Work]) -> list[Answer]:
    """Run `task` on executors for each piece of work. The answers, which must be bounded, come back in order."""
    slices = max(min(len(work), 4 * parallelism(spark)), 1)
    if is_connect(spark):
        return connect_tasks.run_tasks(spark, task, work, slices)
    return spark.sparkContext.parallelize(work, slices).map(task).collect()


def reduce_tasks(
    spark: SparkSession, task: Callable[[Work], Answer], work: Sequence[Work], add: Callable[[Answer, Answer], Answer]
) -> Answer:
    """Run a task for each piece of work, and `add` the answers up on their way to the driver."""
    if is_connect(spark):
        return connect_tasks.reduce_tasks(spark, task, work, add)
    return spark.sparkContext.parallelize(work, len(work)).map(task).treeReduce(add, 1 + (len(work) > FLAT_REDUCE))


def together(spark: SparkSession, *calls: Callable[[], Any]) -> list[Any]:
    """Run independent actions at once, so that one is planned while another runs. None may change SQL settings."""
    name = None if is_connect(spark) else spark.sparkContext.getLocalProperty("spark.job.description")

    def named(call: Callable[[], Any]) -> Any:
        with jobs_named(spark, name) if name else nullcontext():
            return call()

    pool = ThreadPoolExecutor(MOST_AT_ONCE)
    futures = [pool.submit(named, call) for call in calls]
    try:
        wait(futures)  # for all, so that nothing still writes when a failure is cleared up
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
    return [future.result() for future in futures]


@contextmanager
def jobs_named(spark: SparkSession, description: str) -> Iterator[None]:
    """Name this thread's jobs in Spark's UI for a while. Connect has only tags."""
    if is_connect(spark):
        tag = description.replace(",", "")
        spark.addTag(tag)
        try:
            yield
        finally:
            spark.removeTag(tag)
        return
    context = spark.sparkContext
    outer = context.getLocalProperty("spark.job.description")
    context.setJobDescription(description)
    try:
        yield
    finally:
        with suppress(Exception):  # the JVM may be what failed
            context.setLocalProperty("spark.job.description", outer)  # type: ignore[arg-type]


@contextmanager
def sql_settings(spark: SparkSession, properties: dict[str, str]) -> Iterator[None]:
    """Change SQL properties for a while, and leave the session as it was."""
    before = {}
    try:
        for key, value in properties.items():
            # Serverless platforms lock the properties that only tune a plan.
            with suppress(*() if key in SQL_SEMANTICS else (AnalysisException,)):
                previous = spark.conf.get(key, None)
                spark.conf.set(key, value)
                before[key] = previous
        yield
    finally:
        for key, previous in before.items():
            if previous is None:
                spark.conf.unset(key)
            else:
                spark.conf.set(key, previous)


def collect_matrix(frame: DataFrame) -> np.ndarray:
    """A bounded frame of whole numbers as a matrix, without a Python object per row."""
    with sql_settings(frame.sparkSession, {"spark.sql.execution.arrow.pyspark.enabled": "true"}):
        return np.ascontiguousarray(frame.toPandas(), np.int64)


def write_table(frame: DataFrame, folder: Location, **totals: Column) -> dict[str, int]:
    """Write Parquet, and take the named aggregates on the way so that they cost no job of their own."""
    observation = Observation()
    if totals:
        frame = frame.observe(observation, *(total.alias(name) for name, total in totals.items()))
    frame.write.mode("overwrite").parquet(str(folder))
    return {name: int(value or 0) for name, value in observation.get.items()} if totals else {}


def write_packed(frame: DataFrame, folder: Location, *partition_by: str) -> None:
    """Write arrays that are packed in binary columns. They never repeat, and would hardly compress."""
    options = {"compression": "none", "parquet.enable.dictionary": "false", "parquet.page.size.row.check.min": "1"}
    options["partitionOverwriteMode"] = "static"  # whatever the session's; S3's committers refuse the other
    frame.write.mode("overwrite").options(**options).partitionBy(*partition_by).parquet(str(folder))


def numbers_below(spark: SparkSession, count: int, tasks: int = 1) -> DataFrame:
    """Column out: id. The first `spark.range` of a session would spend seconds on Scala's reflection."""
    return spark.sql(f"SELECT id FROM range(0, {count}, 1, {tasks})")
