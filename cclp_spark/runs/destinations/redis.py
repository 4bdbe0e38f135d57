"""The lists in Redis, where `PREFIX:ID` holds one query's list as JSON.

Executors overwrite the keys in place, so a reader gets the old list or the new one, and memory does not double. Two
more keys do the bookkeeping. `PREFIX.writer` holds the random stamp of the latest delivery, and every write depends on
it, which stops the tasks of an earlier one. The sorted set `PREFIX.keys` has each key with the stamp that last wrote
it, so those of items that are gone can be deleted without a scan, and without touching anyone else's.
"""

from __future__ import annotations

import logging
import secrets
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

import pyarrow as pa
import redis
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from cclp_spark.common.errors import InputError
from cclp_spark.common.redaction import redact
from cclp_spark.runs.destinations.destination import lists_of
from cclp_spark.runs.stored import StoredRun
from cclp_spark.spark.session import would_be_local
from cclp_spark.spark.tasks import is_local, parallelism, run_tasks

log = logging.getLogger(__name__)

BATCH = 500  # lists in one pipeline; Redis serves no reader while it applies them
_LIST_START = '[{"candidate":'


@dataclass(frozen=True)
class RedisAddress:
    url: str
    password: str | None = field(repr=False)

    def connect(self) -> Any:
        """Options in the URL take precedence."""
        timeouts = {"socket_connect_timeout": 10, "socket_timeout": 60}
        text = {"decode_responses": True, "encoding_errors": "replace"}
        return redis.Redis.from_url(self.url, password=self.password, **timeouts, **text)


@dataclass(frozen=True)
class RedisDestination:
    spark: Callable[[], SparkSession]
    address: RedisAddress
    prefixes: Mapping[str, str]
    name = "redis"

    def check(self) -> None:
        with _refusals_explained(), self.address.connect() as client:
            client.ping()
            _check_server(client)
            for prefix in self.prefixes.values():
                _require_writable(client, prefix)
                _require_unused(client, prefix)
        if (SparkSession.getActiveSession() or not would_be_local()) and not is_local(self.spark()):
            _require_executors(self.spark(), self.address)

    def deliver(self, run: StoredRun) -> None:
        for name, prefix in lists_of(run, self.prefixes).items():
            spark, writer = self.spark(), RedisWriter(self.address, prefix, secrets.randbits(52))  # scores are doubles
            with self.address.connect() as client:
                _require_unused(client, prefix)
                client.set(f"{prefix}.writer", writer.stamp)
            lists = as_json(spark.read.parquet(str(run.lists[name])), prefix)
            written = sum(row[0] for row in lists.mapInArrow(writer.write, "lists long").collect())
            (deleted,) = run_tasks(spark, RedisWriter.delete_others, [writer])
            log.info("Redis has %s lists under %s, and %s are deleted", f"{written:,}", prefix, f"{deleted:,}")


def as_json(rows: DataFrame, prefix: str) -> DataFrame:
    """Columns in: a list's. Columns out: key, and list, with an object for each row in order of rank."""
    query, *others = rows.columns
    ranked = F.array_sort(F.collect_list(F.struct("rank", F.struct(*others).alias("entry"))))
    key = F.concat(F.lit(f"{prefix}:"), F.coalesce(F.col(query), F.lit(""))).alias("key")
    return rows.groupBy(key).agg(F.to_json(ranked["entry"], {"ignoreNullFields": "false"}).alias("list"))


@dataclass(frozen=True)
class RedisWriter:
    """What tasks do for one delivery of one list."""

    address: RedisAddress
    prefix: str
    stamp: int

    def write(self, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        pairs, count = (pair for batch in batches for pair in zip(*batch.to_pydict().values(), strict=True)), 0
        with self.address.connect() as client:
            while lists := dict(islice(pairs, BATCH)):
                with self._transaction(client) as pipeline:
                    pipeline.zadd(f"{self.prefix}.keys", dict.fromkeys(lists, self.stamp))
                    pipeline.mset(lists)
                count += len(lists)
        yield pa.record_batch({"lists": [count]})

    def delete_others(self) -> int:
        """Delete the keys that this delivery has not written. Returns their number."""
        index, count = f"{self.prefix}.keys", 0
        with self.address.connect() as client:
            for stamps in (("-inf", f"({self.stamp}"), (f"({self.stamp}", "+inf")):
                while keys := client.zrangebyscore(index, *stamps, start=0, num=BATCH):
                    with self._transaction(client) as pipeline:
                        pipeline.unlink(*keys)
                        pipeline.zrem(index, *keys)
                    count += len(keys)
        return count

    @contextmanager
    def _transaction(self, client: Any) -> Iterator[Any]:
        """Applied whole, and only if no later delivery has begun."""
        with client.pipeline() as pipeline:
            pipeline.watch(f"{self.prefix}.writer")
            if pipeline.get(f"{self.prefix}.writer") != str(self.stamp):
                raise OSError(f"Another job has begun to write {self.prefix}, or Redis has lost its keys")
            pipeline.multi()
            yield pipeline
            pipeline.execute()


@contextmanager
def _refusals_explained() -> Iterator[None]:
    try:
        yield
    except (redis.RedisError, TypeError, ValueError) as error:
        cause = f"Redis cannot be used: {redact(str(error))}"
        if isinstance(error, redis.AuthenticationError | redis.exceptions.NoPermissionError):
            raise InputError(
                cause, "Check publish.redis.password_env, and the user in the URL and its rights."
            ) from None
        if isinstance(error, redis.ReadOnlyError):
            raise InputError(cause, "Name the primary server in publish.redis.url.") from None
        if "certificate" in str(error).lower():
            raise InputError(cause, "Name the authority in the URL, as in ?ssl_ca_certs=/etc/redis/ca.crt") from None
        if isinstance(error, TypeError | ValueError) or "DB index" in str(error) or "cluster mode" in str(error):
            raise InputError(cause, "Correct publish.redis.url.") from None
        raise


def _check_server(client: Any) -> None:
    try:
        facts = client.info()
    except redis.ResponseError:  # a user need not be allowed to ask
        return
    if facts.get("cluster_enabled"):
        raise InputError("publish.redis.url names a Redis Cluster.", "Name a server that holds all its keys itself.")
    if facts.get("maxmemory") and str(facts.get("maxmemory_policy")).startswith("allkeys"):
        log.warning("Redis may evict lists, since its maxmemory-policy is %s", facts["maxmemory_policy"])


def _require_writable(client: Any, prefix: str) -> None:
    """Redis judges commands as it queues them, and forgets them when the connection closes."""
    key, index, writer = f"{prefix}:", f"{prefix}.keys", f"{prefix}.writer"
    on_lists = [("SET", writer, ""), ("MSET", key, ""), ("UNLINK", key)]
    on_index = [("ZADD", index, "0", key), ("ZREM", index, key), ("ZRANGEBYSCORE", index, "0", "0")]
    connection = client.connection_pool.make_connection()
    try:
        for command in [("WATCH", writer), ("MULTI",), *on_lists, *on_index]:
            connection.send_command(*command)
            connection.read_response()
    finally:
        connection.disconnect()


def _require_unused(client: Any, prefix: str) -> None:
    """Before the first delivery, which would overwrite whatever else is there."""
    if client.exists(f"{prefix}.writer"):
        return
    pattern = "".join(f"\\{letter}" if letter in "*?[]\\" else letter for letter in prefix) + ":*"
    for key in islice(client.scan_iter(pattern, count=10_000), 100):
        if client.type(key) != "string" or client.getrange(key, 0, len(_LIST_START) - 1) != _LIST_START:
            cause = f"The Redis key {key} holds something other than a list, which could be lost."
            raise InputError(cause, "Name a new prefix in publish.redis.prefixes.")


def _require_executors(spark: SparkSession, address: RedisAddress) -> None:
    url, password = address.url, address.password

    def fault(_: int) -> str:  # nested, so that it runs where this module cannot be imported
        try:
            from cclp_spark.runs.destinations.redis import RedisAddress

            RedisAddress(url, password).connect().ping()
        except Exception as error:
            return f"{type(error).__name__}: {error}"
        return ""

    if faults := list(filter(None, run_tasks(spark, fault, range(parallelism(spark))))):
        cure = "They need the extra redis, a route to the server, and any files that the URL names."
        raise InputError(f"The driver can use Redis, but the executors cannot: {redact(faults[0])}", cure)
