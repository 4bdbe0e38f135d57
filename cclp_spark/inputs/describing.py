"""Everything that is decided before Spark reads a row."""

from __future__ import annotations

import json
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql.types import StringType

from cclp_spark.common.errors import InputError
from cclp_spark.inputs.catalogue import Catalogue, describe_catalogue
from cclp_spark.inputs.columns import listed
from cclp_spark.inputs.events import Events, describe_events
from cclp_spark.inputs.findings import Balance, imbalances, misshapen, overlooked, sampled_balance
from cclp_spark.inputs.frames import frame_table
from cclp_spark.inputs.joining import joined, misspelt
from cclp_spark.inputs.layouts import reshaped
from cclp_spark.inputs.opening import open_table
from cclp_spark.inputs.raw import Field, Request, Table
from cclp_spark.inputs.settings import InputSettings, Role, Source
from cclp_spark.inputs.values import as_whole_number, whole_number
from cclp_spark.spark.storage import Location

_GOES_WITHOUT_SAYING = {
    "quote": '"',
    "escape": "doubled",
    "multiline": False,
    "skip_lines": 0,
    "decimal": ".",
    "guests": [],
}


@dataclass(frozen=True)
class Description:
    events: Events
    catalogue: Catalogue | None

    @property
    def parts(self) -> dict[Role, Events | Catalogue]:
        return {part.table.request.role: part for part in (self.events, self.catalogue) if part}

    def findings(self, balance: Balance | None = None) -> list[str]:
        """What is doubtful in this reading. Without the `balance` of all rows, the sample's is used."""
        events = self.events
        notes = [note for part in self.parts.values() for note in part.table.notes]
        spread = imbalances(events, balance or sampled_balance(events, self.catalogue))
        doubts = [*misshapen(events, unused(events)), *overlooked(events, unused(events), self.catalogue is not None)]
        return [*notes, *events.interest.notes, *doubts, *spread]


def describe(
    connect: Callable[[], SparkSession],
    settings: InputSettings,
    frames: Mapping[Role, DataFrame],
    shared: Location | None = None,
) -> Description:
    """A DataFrame takes the place of the path in the same role. `shared` is as in `Request`."""
    given = [role for role in ("ratings", "edges") if role in frames]
    given = given or [role for role in ("ratings", "edges") if getattr(settings, role).path is not None]
    if not given:
        raise InputError("there is nothing to read.", "Give ratings or edges.")
    if len(given) > 1:
        raise InputError("both ratings and edges are given.", "The graph comes from one of them: leave the other out.")

    def table(role: Role, source: Source) -> Table:
        request = Request(role, source, settings.limits, settings.window.time_zone, connect, shared)
        opened = (
            frame_table(request, f"the {role}", frames[role])
            if role in frames
            else open_table(request, settings.window)
        )
        return _within_limits(reshaped(_within_limits(opened)))

    role: Role = "ratings" if "ratings" in given else "edges"
    rows, items = table(role, getattr(settings, role)), None
    if "items" in frames or settings.items.path is not None:
        rows, items = joined(rows, table("items", settings.items))
    elif rows.holds_items:
        items = table("items", settings.items.model_copy(update={"path": settings.edges.path}))
    events = describe_events(rows, settings.window, items is not None)
    id_name = events.ids["item"].name if "item" in events.ids and events.table.named else ""
    return _spelt_alike(events, describe_catalogue(items, id_name) if items else None)


def describe_items(request: Request, settings: InputSettings, id_name: str) -> Catalogue:
    """The catalogue alone. `id_name` is the column that held its ids before."""
    table = _within_limits(reshaped(_within_limits(open_table(request, settings.window))))
    is_there = table.stated("item") is None and any(field.name == id_name for field in table.columns)
    return describe_catalogue(table.stating(item=id_name) if is_there else table, id_name)


def _within_limits(table: Table) -> Table:
    if not table.fields:
        raise InputError(f"{table.label} has no columns.", "Check the export that wrote it.")
    if len(table.fields) > table.request.limits.columns:
        raise InputError(f"{table.label} has {len(table.fields):,} columns.", "Drop some, or raise limits.columns.")
    return table


def _spelt_alike(events: Events, catalogue: Catalogue | None) -> Description:
    """pandas writes whole ids as 7.0 when one is missing, and so one table may have 7.0 where the other has 7."""
    ours = [field for part, field in events.ids.items() if part != "user"]
    theirs = [*filter(None, [catalogue.item, catalogue.parent])] if catalogue else []

    def is_numeric(table: Table, fields: list[Field], user: Field | None = None) -> bool:
        guess = any(misspelt(field, ours + theirs) for field in fields) or bool(user and misspelt(user, [user]))
        return guess if table.stated("numeric_ids") is None else table.stated("numeric_ids")

    if is_numeric(events.table, ours, events.ids.get("user")):
        ids = {part: _whole(field) for part, field in events.ids.items()}
        interest = replace(events.interest, guests=tuple(map(whole_number, events.interest.guests)))
        events = replace(events, table=events.table.pinning(numeric_ids=True), ids=ids, interest=interest)
    if catalogue and is_numeric(catalogue.table, theirs):
        item, parent = _whole(catalogue.item), catalogue.parent and _whole(catalogue.parent)
        catalogue = replace(catalogue, table=catalogue.table.pinning(numeric_ids=True), item=item, parent=parent)
    return Description(events, catalogue)


def _whole(field: Field) -> Field:
    if field.type != StringType():
        return field
    sample = [text and whole_number(text) for text in field.sample]
    return replace(field, sample=sample, derive=lambda table: as_whole_number(table.column(field)))


def unused(part: Events | Catalogue) -> list[Field]:
    names = {field.name for _, field in part.uses}
    return [field for field in part.table.columns if field.name not in names]


def in_brief(part: Events | Catalogue) -> str:
    """One line for the log."""
    pinned = {key: value for key, value in part.settings.items() if value not in ("", _GOES_WITHOUT_SAYING.get(key))}
    pinned.pop("features", None)
    pinned.pop("columns", None)
    phrases = [f"{key}={_shown(value)}" for key, value in pinned.items()]
    if isinstance(part, Catalogue):
        columns = part.features.columns
        kinds = [f"{count:,} of kind {kind}" for kind, count in Counter(kind for _, kind in columns).items()]
        named = [f"{field.name} as {kind}" for field, kind in columns] if len(columns) <= 12 else kinds
        phrases.append(f"features: {', '.join(named) or 'none'}")
    elif part.time is None:
        phrases.append("no times")
    if columns_left := unused(part):
        phrases.append(f"not used: {listed(columns_left)}")
    return "; ".join(phrases)


def _shown(value: Any) -> str:
    return value if isinstance(value, str) and value[:1].isalnum() else json.dumps(value, ensure_ascii=False)
