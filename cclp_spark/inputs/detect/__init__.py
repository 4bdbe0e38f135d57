"""From samples of the tables to a `ReadPlan`. Each guess about columns and rows is made in this package."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TypeVar

from pyspark.sql import DataFrame
from pyspark.sql.types import StringType

from cclp_spark.common.errors import InputError
from cclp_spark.inputs.catalogue import Catalogue
from cclp_spark.inputs.detect.catalogue import detect_catalogue
from cclp_spark.inputs.detect.events import detect_events
from cclp_spark.inputs.detect.findings import misshapen, overlooked, watched_users
from cclp_spark.inputs.detect.joining import joined, misspelt
from cclp_spark.inputs.events import Events
from cclp_spark.inputs.frames import frame_table
from cclp_spark.inputs.layouts import reshaped
from cclp_spark.inputs.opening import open_table
from cclp_spark.inputs.plan import ReadPlan, unused
from cclp_spark.inputs.raw import Connect, Field, Request, Table
from cclp_spark.inputs.settings import InputSettings, Role, Source
from cclp_spark.inputs.values import as_whole_number, whole_number
from cclp_spark.spark.storage import Location

Part = TypeVar("Part", Events, Catalogue)


def detect(
    connect: Connect, settings: InputSettings, frames: Mapping[Role, DataFrame], shared: Location | None = None
) -> ReadPlan:
    """A DataFrame takes the place of the path in the same role. `shared` is as in `Request`."""
    given = [role for role in ("ratings", "edges") if role in frames]
    given = given or [role for role in ("ratings", "edges") if getattr(settings, role).path is not None]
    if not given:
        raise InputError("there is nothing to read.", "Give ratings or edges.")
    if len(given) > 1:
        raise InputError("both ratings and edges are given.", "The graph comes from one of them: leave the other out.")

    def table(role: Role, source: Source) -> Table:
        request = Request(role, source, settings.limits, settings.window.time_zone, connect, shared)
        if role in frames:
            return _laid_out(frame_table(request, f"the {role}", frames[role]))
        return _laid_out(open_table(request, settings.window))

    role: Role = "ratings" if "ratings" in given else "edges"
    rows, items = table(role, getattr(settings, role)), None
    if "items" in frames or settings.items.path is not None:
        rows, items = joined(rows, table("items", settings.items))
    elif rows.holds_items:
        items = table("items", settings.items.model_copy(update={"path": settings.edges.path}))
    events = detect_events(rows, settings.window, items is not None)
    id_name = events.roles["item"].name if "item" in events.roles and events.table.named else ""
    catalogue = detect_catalogue(items, id_name) if items else None
    ids = [*_item_ids(events), *(_item_ids(catalogue) if catalogue else ())]
    events, catalogue = _spelt_alike(events, ids), catalogue and _spelt_alike(catalogue, ids)
    doubts = [note for part in (events, catalogue) if part for note in part.table.notes]
    doubts += [*misshapen(events, unused(events)), *overlooked(events, unused(events), catalogue is not None)]
    return ReadPlan(events, catalogue, settings, doubts, watched_users(events))


def detect_items(request: Request, settings: InputSettings, id_name: str) -> Catalogue:
    """The catalogue alone. `id_name` is the column that held its ids before."""
    table = _laid_out(open_table(request, settings.window))
    is_there = table.stated("item") is None and any(field.name == id_name for field in table.columns)
    catalogue = detect_catalogue(table.stating(item=id_name) if is_there else table, id_name)
    return _spelt_alike(catalogue, _item_ids(catalogue))


def _laid_out(table: Table) -> Table:
    return _within_limits(reshaped(_within_limits(table)))


def _within_limits(table: Table) -> Table:
    if not table.fields:
        raise InputError(f"{table.label} has no columns.", "Check the export that wrote it.")
    if len(table.fields) > table.request.limits.columns:
        raise InputError(f"{table.label} has {len(table.fields):,} columns.", "Drop some, or raise limits.columns.")
    return table


def _item_ids(part: Events | Catalogue) -> list[Field]:
    return [field for role, field in part.roles.items() if role in ("item", "parent", "src", "dst")]


def _spelt_alike(part: Part, ids: list[Field]) -> Part:
    """pandas writes whole ids as 7.0 when one is missing, and so one table may have 7.0 where the other has 7."""
    users = [part.roles["user"]] if "user" in part.roles else []
    if (is_numeric := part.table.stated("numeric_ids")) is None:
        is_numeric = any(misspelt(f, ids) for f in _item_ids(part)) or any(misspelt(f, users) for f in users)
    texts = [field for field in _item_ids(part) + users if is_numeric and field.type == StringType()]
    roles = {role: _whole(field) if field in texts else field for role, field in part.roles.items()}
    return replace(part, table=part.table.pinning(numeric_ids=is_numeric), roles=roles)


def _whole(field: Field) -> Field:
    sample = [text and whole_number(text) for text in field.sample]
    return replace(field, sample=sample, derive=lambda table: as_whole_number(table.column(field)))
