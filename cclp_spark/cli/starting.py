"""Starting Spark for a command."""

from __future__ import annotations

import importlib
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from functools import cache

from pyspark.sql import SparkSession

from cclp_spark.kernels.ahead import compiling
from cclp_spark.lists.names import LINKS
from cclp_spark.settings import Settings
from cclp_spark.spark import session


def spark_for(settings: Settings | None, graphframes: bool = True) -> AbstractContextManager[SparkSession]:
    """Without `settings` no graph will be built, so GraphFrames is not fetched."""
    if settings is None:
        return session.start()
    paths = [source.path for source in (settings.ratings, settings.edges, settings.items) if source.path]
    return session.start(paths, graphframes=graphframes and settings.structure.route != "kernel")


@contextmanager
def spark_if_needed() -> Iterator[Callable[[], SparkSession]]:
    """A function that starts Spark at its first call. Most local files can be described without."""
    with ExitStack() as sessions:
        yield cache(lambda: sessions.enter_context(session.start()))


@contextmanager
def spark_for_pipeline(settings: Settings | None, builds_graph: bool = True) -> Iterator[SparkSession]:
    """As `spark_for`. The JVM's start and the imports take seconds each, so import `pipeline` inside the block."""
    modules = [
        "cclp_spark.pipeline",
        *(["sklearn.linear_model", "sklearn.cluster"] if settings and builds_graph else []),
    ]
    is_new = SparkSession.getActiveSession() is None
    kernels = compiling() if is_new and settings and builds_graph and session.would_be_local() else nullcontext()
    ranks_links = settings is not None and (LINKS in settings.list_names or settings.edges.path is not None)
    with kernels, ThreadPoolExecutor(1) as pool:
        imports = pool.map(importlib.import_module, modules)
        with spark_for(settings, builds_graph and ranks_links) as spark:
            list(imports)
            if is_new:
                session.start_workers(spark)
            yield spark
