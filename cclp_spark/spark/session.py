"""The Spark session: a local one of our own, the one that spark-submit has set up, or one on a Connect server."""

from __future__ import annotations

import logging
import os
import time
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from threading import Thread

import pyspark
from pyspark.sql import SparkSession

from cclp_spark.common.errors import InputError
from cclp_spark.common.redaction import remember_secrets
from cclp_spark.spark import connect, connect_tasks, shipping
from cclp_spark.spark.errors import SPARK_ERRORS
from cclp_spark.spark.properties import SQL_SEMANTICS
from cclp_spark.spark.tasks import is_local, jobs_named, run_tasks

log = logging.getLogger(__name__)


class SparkError(Exception):
    """One of Spark's errors as plain text. The originals fetch theirs from the JVM, which will have gone."""


@contextmanager
def start(inputs: Sequence[str] = (), graphframes: bool = False) -> Iterator[SparkSession]:
    """A session for one command. A JVM of our own is tuned to the size of the paths in `inputs`.

    A session that this process already has is used as it is, and left running.
    """
    if (running := SparkSession.getActiveSession()) is not None:
        yield running
        return
    started = time.monotonic()
    log.info("Starting Spark ...", extra={"event": "launching"})
    with _new_session(inputs, graphframes) as spark:
        seconds, fields = time.monotonic() - started, {"event": "launched"}
        log.info("Spark %s on %s: started in %.1f s", spark.version, _master(spark), seconds, extra=fields)
        try:
            yield spark
            _log_end(spark, round(time.monotonic() - started, 1))
        except SPARK_ERRORS as error:
            raise SparkError(_text_of(error)).with_traceback(error.__traceback__) from None


def would_be_local() -> bool:
    """Whether a new session would have a JVM of our own, with its workers on this machine."""
    return not os.environ.get(connect.REMOTE) and "PYSPARK_GATEWAY_PORT" not in os.environ


def start_workers(spark: SparkSession) -> None:
    """In local mode, let the Python workers import their modules while the driver gets on."""

    def idle_task() -> None:
        # The command may end first, and a real fault will meet the first real task.
        with suppress(Exception), jobs_named(spark, "cclp: starting the workers"):
            run_tasks(spark, abs, [0])

    if is_local(spark):
        Thread(target=idle_task, daemon=True).start()


def describe(spark: SparkSession) -> dict[str, str | None]:
    application = (
        spark.conf.get("spark.app.id", None) if connect.is_connect(spark) else spark.sparkContext.applicationId
    )
    return {"version": spark.version, "master": _master(spark), "application": application}


def make_ready(spark: SparkSession) -> None:
    """Before any work: learn which values to mask, and refuse a session that could not run our tasks."""
    if not connect.is_connect(spark):
        remember_secrets(spark.sparkContext.getConf().getAll())
        return
    for version in (pyspark.__version__, spark.version):
        connect.require_spark_4(version)
    remember_secrets(spark.conf.getAll.items())  # type: ignore[attr-defined]
    connect_tasks.require_package(spark)


def has_graphframes(spark: SparkSession) -> bool:
    """Without its jar, GraphFrames imports well and fails at the first call. It is not used under Connect."""
    if connect.is_connect(spark):
        return False
    from cclp_spark.spark.classic import has_class

    return has_class(spark, "org.graphframes.GraphFramePythonAPI")


def jobs_so_far(spark: SparkSession) -> int:
    """Spark lists jobs only by group, so count on from the last that has none, or this thread's."""
    tracker, group = spark.sparkContext.statusTracker(), spark.sparkContext.getLocalProperty("spark.jobGroup.id")
    jobs = max([*tracker.getJobIdsForGroup(), *tracker.getJobIdsForGroup(group)], default=-1) + 1
    while tracker.getJobInfo(jobs):
        jobs += 1
    return jobs


def _new_session(inputs: Sequence[str], graphframes: bool) -> AbstractContextManager[SparkSession]:
    if url := os.environ.get(connect.REMOTE):
        return _remote_session(url)
    if not hasattr(pyspark, "SparkContext"):
        raise InputError("This PySpark is only a Connect client.", "Name a server with --remote sc://host:15002")
    from cclp_spark.spark.classic import classic_session

    return classic_session(inputs, graphframes)


@contextmanager
def _remote_session(url: str) -> Iterator[SparkSession]:
    with connect.remote_session(url, SQL_SEMANTICS) as spark:
        try:
            yield spark
        finally:
            spark.client.set_retry_policies([])  # type: ignore[attr-defined]  # the server may be what failed
            shipping.remove_all(spark)


def _master(spark: SparkSession) -> str:
    return f"sc://{spark.client.host}" if connect.is_connect(spark) else str(spark.sparkContext.master)


def _log_end(spark: SparkSession, seconds: float) -> None:
    if connect.is_connect(spark):
        log.info("Finished in %.1f s", seconds)
    else:
        jobs = jobs_so_far(spark)
        log.info("Finished in %.1f s, with %d Spark jobs", seconds, jobs, extra={"spark_jobs": jobs})


def _text_of(error: Exception) -> str:
    try:
        return f"{type(error).__name__}: {error}"
    except Exception:
        return f"{type(error).__name__}: the JVM no longer answers. It may have run out of memory."
