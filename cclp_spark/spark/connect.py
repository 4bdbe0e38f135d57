"""Spark Connect sessions, which have no JVM on the client. Importing this does not import Spark."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any

from cclp_spark.common.errors import InputError, LaunchError

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

REMOTE = "SPARK_REMOTE"
_INSTALL = 'Install the extra with pip install ".[connect]" in the project\'s folder, in an environment of its own.'
_FIRST_RETRIES = 5  # about 20 s; Spark's own policy waits ten minutes for a server that is not there


def is_connect(spark: SparkSession) -> bool:
    """A platform may hand out a subclass of the session, as Dataproc does."""
    return any(kind.__module__.startswith("pyspark.sql.connect") for kind in type(spark).__mro__)


def connect_is_active() -> bool:
    if (module := sys.modules.get("pyspark.sql.connect.session")) is None:
        return False
    base = module.SparkSession  # a subclass keeps its default session to itself
    return bool(base.getActiveSession() or any(kind._default_session for kind in (base, *base.__subclasses__())))


def require_spark_4(version: str) -> None:
    if version.startswith("3."):
        raise InputError(f"Spark Connect needs Spark 4 at both ends, and one end has {version}.", _INSTALL)


@contextmanager
def remote_session(url: str, properties: dict[str, str]) -> Iterator[SparkSession]:
    import pyspark

    if not url.startswith("sc://"):
        raise InputError(f"{url} is no Spark Connect address.", "Give one such as --remote sc://host:15002")
    require_spark_4(pyspark.__version__)
    try:
        spark: Any = pyspark.sql.SparkSession.builder.remote(url).getOrCreate()
    except ImportError as error:
        raise LaunchError(f"Spark's Connect client cannot start: {error}", _INSTALL) from None
    except ValueError as error:
        raise InputError(f"{url} is no Spark Connect address: {error}", "The form is sc://host:15002") from None
    try:
        require_spark_4(_first_answer(spark, url))
        for name, value in properties.items():
            spark.conf.set(name, value)
        yield spark
    finally:
        spark.client.set_retry_policies([])  # the server may be what failed
        with suppress(Exception):
            spark.stop()
        os.environ.pop("SPARK_CONNECT_MODE_ENABLED", None)


def _first_answer(spark: Any, url: str) -> str:
    """The server's version."""
    from pyspark.errors import PySparkException
    from pyspark.sql.connect.client.retries import DefaultPolicy

    policies = spark.client.get_retry_policies()
    spark.client.set_retry_policies([DefaultPolicy(max_retries=_FIRST_RETRIES)])
    try:
        return str(spark.version)
    except PySparkException as error:
        cause = f"No Spark Connect server answers at {url}: {str(error).strip()[:300]}"
        raise LaunchError(cause, "Check the address and the token, and that the server runs.") from None
    finally:
        spark.client.set_retry_policies(policies)
