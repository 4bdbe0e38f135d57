"""Destinations follow the published run. Each is tried even if another failed, and the manifest says how it went.

`destinations.json`, beside `latest.json`, keeps their settings for a rollback, which is given none.
"""

from __future__ import annotations

import logging
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

from cclp_spark.common.errors import InputError, PublishError
from cclp_spark.common.redaction import redact
from cclp_spark.runs.destinations.destination import Destination, password_in
from cclp_spark.runs.manifest import Delivery
from cclp_spark.runs.output_folder import OutputFolder
from cclp_spark.runs.settings import PublishSettings
from cclp_spark.runs.stored import FORMAT_VERSION, StoredRun, read_versioned

if TYPE_CHECKING:
    from pyspark.sql import DataFrame, SparkSession

log = logging.getLogger(__name__)

DESTINATIONS = "destinations.json"
LONGEST_ID = 2_600  # bytes; an entry of PostgreSQL's indexes holds 2,704


def destinations_of(
    settings: PublishSettings, spark: Callable[[], SparkSession], may_create: bool = True
) -> list[Destination]:
    """Each is tried before the night's work. One that is down for now may be back when that is done.

    A rollback, which may not create tables, must not be held up by any destination, and so tries none.
    """
    found = _configured(settings, spark, may_create)
    for fault in _passing_faults(found if may_create else []):
        log.warning("%s. It is tried again once the run is published", fault)
    return found


def require_reachable(settings: PublishSettings, lists: Collection[str], spark: Callable[[], SparkSession]) -> None:
    """For `cclp check`, to which a server that does not answer is a fault too."""
    require_lists(settings, lists)
    found = _configured(settings, spark, may_create=True)
    if faults := list(_passing_faults(found)):
        raise InputError("\n".join(faults), "Check the address, and that the server runs.")
    for destination in found:
        log.info("publish.%s is ready", destination.name)


def require_lists(settings: PublishSettings, lists: Collection[str]) -> None:
    if unknown := sorted({*settings.tables, *settings.jdbc.tables, *settings.redis.prefixes} - set(lists)):
        raise InputError(
            f"publish names the list {unknown[0]}, which is not made.", f"The lists are {', '.join(lists)}."
        )


def require_storable(settings: PublishSettings, ids: DataFrame) -> None:
    """Name an id that PostgreSQL could not store. The ids are the first column. Without a database this is no job."""
    if not settings.jdbc.url:
        return
    from pyspark.sql import functions as F

    kind = ids.columns[0]
    size, has_nul = F.octet_length(ids[kind]), ids[kind].contains("\0")
    found = ids.where(has_nul | (size > LONGEST_ID)).select(F.substring(ids[kind], 1, 60), size, has_nul).take(1)
    for start, length, is_nul in found:
        fault = "holds a NUL character" if is_nul else f"has {length:,} bytes, and a key may have {LONGEST_ID:,}"
        cause = f"PostgreSQL cannot store the {kind} {start!r}: its id {fault}."
        raise InputError(cause, "Mend that id in the input, or leave its rows out.")


def _configured(settings: PublishSettings, spark: Callable[[], SparkSession], may_create: bool) -> list[Destination]:
    found: list[Destination] = []
    if settings.tables:
        from cclp_spark.runs.destinations.catalog import CatalogDestination

        found += [CatalogDestination(spark(), name, table, may_create) for name, table in settings.tables.items()]
    if settings.jdbc.url:
        with _needing("jdbc", "Psycopg", extra="postgres"):
            from cclp_spark.runs.destinations.postgres import PostgresAddress, PostgresDestination
        found.append(PostgresDestination(PostgresAddress.of(settings.jdbc), settings.jdbc.tables))
    if settings.redis.url:
        with _needing("redis", "redis-py", extra="redis"):
            from cclp_spark.runs.destinations.redis import RedisAddress, RedisDestination
        address = RedisAddress(settings.redis.url, password_in(settings.redis.password_env, "redis"))
        found.append(RedisDestination(spark, address, settings.redis.prefixes))
    return found


@contextmanager
def _needing(setting: str, library: str, extra: str) -> Iterator[None]:
    try:
        yield
    except ImportError:
        cure = f'Install the extra with pip install ".[{extra}]", or give scripts/package --{extra}.'
        raise InputError(f"publish.{setting} needs {library}, which is not installed.", cure) from None


def _passing_faults(destinations: Sequence[Destination]) -> Iterator[str]:
    """Try each destination. What no retry would mend is raised."""
    for destination in destinations:
        try:
            destination.check()
        except InputError:
            raise
        except Exception as error:
            yield f"publish.{destination.name} cannot be used now: {_in_brief(error).rstrip('.')}"


def remember(out: OutputFolder, settings: PublishSettings) -> None:
    (out.root / DESTINATIONS).write_json({"format_version": FORMAT_VERSION, "publish": settings.model_dump()})


def remembered(out: OutputFolder) -> PublishSettings:
    try:
        return PublishSettings.model_validate(read_versioned(out.root / DESTINATIONS)["publish"])
    except FileNotFoundError:
        if any(run.manifest.destinations for run in out.finished()):
            log.warning("%s is missing, so no catalog table or database is changed", DESTINATIONS)
        return PublishSettings()


def deliver(out: OutputFolder, destinations: Sequence[Destination], retry: str) -> None:
    """Raises `PublishError` if any destination lacks the published run. `retry` is the advice for that case."""
    done = None
    # Look again afterwards: we may have replaced the lists of a later run that finished meanwhile.
    while destinations and (run := out.published()) and run.id != done:
        _record(run, {each.name: Delivery(status="pending") for each in destinations})
        outcomes = {each.name: _outcome(each, run) for each in destinations}
        _record(run, outcomes)
        if failed := {name: outcome.error for name, outcome in outcomes.items() if outcome.error}:
            causes = [f"publish.{name} failed: {error}" for name, error in failed.items()]
            message = "\n".join([f"Run {run.id} is published in {out.root.shown}, but not everywhere.", *causes, retry])
            raise PublishError(message, list(failed))
        done = run.id


def _outcome(destination: Destination, run: StoredRun) -> Delivery:
    try:
        destination.deliver(run)
    except Exception as error:
        return Delivery(status="failed", error=_in_brief(error))
    fields = {"event": "delivered", "destination": destination.name, "run": run.id}
    log.info("publish.%s has run %s", destination.name, run.id, extra=fields)
    return Delivery(status="published")


def _in_brief(error: Exception) -> str:
    """Without stack frames. Where a task failed, what it raised follows them."""
    log.debug("stack trace", exc_info=True)
    text = str(error).rpartition("Traceback (most recent call last):")[2]
    lines = [line for line in text.splitlines() if line[:1].strip()]
    return redact(" ".join(lines[:3]))[:1000] or type(error).__name__


def _record(run: StoredRun, outcomes: dict[str, Delivery]) -> None:
    manifest = StoredRun.read(run.folder).manifest  # a rollback may have changed its status meanwhile
    StoredRun(run.folder, manifest.model_copy(update={"destinations": outcomes})).saved()
