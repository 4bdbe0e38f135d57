"""The ways in: files, DataFrames, and pairs to score."""

import hashlib
import json
import logging
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from cclp_spark.common.errors import InputError
from cclp_spark.inputs import verdict
from cclp_spark.inputs.attributes import Attributes
from cclp_spark.inputs.columns import require_pair
from cclp_spark.inputs.detect import detect, detect_items
from cclp_spark.inputs.frames import CATALOG
from cclp_spark.inputs.lakehouse import lake_table_at, snapshot_fingerprint
from cclp_spark.inputs.opening import files_to_read, open_table
from cclp_spark.inputs.plan import ReadPlan, in_brief
from cclp_spark.inputs.raw import Request
from cclp_spark.inputs.rows import USABLE, Rows
from cclp_spark.inputs.settings import InputSettings, Limits, Role, Source, Window
from cclp_spark.inputs.tables import MOST_KINDS, Inputs
from cclp_spark.inputs.tally import Tally, tally
from cclp_spark.inputs.values import as_id, is_among
from cclp_spark.inputs.variants import pooled, variants_in
from cclp_spark.spark.errors import SPARK_ERRORS
from cclp_spark.spark.storage import Location
from cclp_spark.spark.tasks import is_local

log = logging.getLogger(__name__)

_ORDINARY = ("items", "items_in_both", "last_day_rows", "guest_rows")
_FILE_FAULTS = {
    r"SchemaColumnConvertNotSupported|Illegal Parquet type": "Give each column one type in all files.",
    r"ZipException|not a gzip file|Unexpected end of (input )?stream|invalid (block|code|distance|stored)"
    r"|incorrect (data|header) check|CRC error|not a Parquet file|Malformed ORC|Not a valid ORC|Could not read footer"
    r"|ParquetDecodingException": "It is damaged or cut short: copy it again.",
    r"Length of parsed input|TextParsingException": "A line is over limits.line_length, or a quote is never closed.",
    r"COLUMN_ALREADY_EXISTS|Found duplicate": "Two columns have the same name but for case: rename one.",
}


def from_frames(
    spark: SparkSession,
    settings: InputSettings,
    rejected_to: Location,
    ratings: DataFrame | None = None,
    edges: DataFrame | None = None,
    items: DataFrame | None = None,
    *,
    work: Location | None = None,
    published: Mapping[str, Any] | None = None,
) -> Inputs:
    """Detect and read the tables that the settings name, or a DataFrame in place of a table's path.

    Rejected rows go below `rejected_to`, in a folder for each table. On a cluster, files that the driver unpacks or
    converts go below `work`, which the caller deletes in the end. `published` is `inputs.tables` of the last manifest.
    """
    given: dict[Role, DataFrame | None] = {"ratings": ratings, "edges": edges, "items": items}
    frames = {role: frame for role, frame in given.items() if frame is not None}
    shared, assumed = None if is_local(spark) else (work or rejected_to) / "unpacked", settings
    while True:
        try:
            with explained_faults():
                plan = replace(detect(lambda: spark, assumed, frames, shared), given=settings)
                return read(plan, rejected_to, published or {})
        except LineBreaks as found:
            log.info("%s: quoted fields hold line breaks, so reading again", role := found.args[0])
            assumed = assumed.model_copy(update={role: getattr(assumed, role).model_copy(update={"multiline": True})})


def read_inputs(
    spark: SparkSession, settings: InputSettings, rejected_to: Location, work: Location | None = None
) -> Inputs:
    return from_frames(spark, settings, rejected_to, work=work)


class LineBreaks(Exception):
    """Rows beyond the sample disprove the guess that no field of this table has a line break."""


def read(plan: ReadPlan, rejected_to: Location, published: Mapping[str, Any]) -> Inputs:
    """Carry out the plan. Nothing here looks at a sample."""
    events, catalogue, settings = plan.events, plan.catalogue, plan.given
    for role, part in plan.parts.items():
        log.info("%s: %s: %s", role, part.table.label, in_brief(part))
    tables = [events.rows(settings.window), *([catalogue.rows()] if catalogue else [])]
    watched = is_among(F.col("user"), events.roles["user"], plan.watched) if "user" in events.roles else None
    counted = tally(tables, settings.limits.features_per_item, watched)
    statistics, usable = _judged(plan, tables, counted, rejected_to, published), events.canonical(tables[0])
    inputs = Inputs(
        items=counted.items,
        ratings=usable if "user" in events.roles else None,
        edges=usable if "src" in events.roles else None,
        timed="timestamp" in events.roles,
        kinds=_kinds(usable, events.kinds),
        directed=settings.edges.directed and "src" in events.roles,
        catalogue=Attributes(catalogue) if catalogue else None,
        number_names=catalogue.number_names if catalogue else (),
        statistics=statistics,
    )
    if catalogue and "parent" in catalogue.roles:
        return pooled(inputs, variants_in(catalogue), settings.limits.features_per_item)
    return inputs


def read_attributes(
    spark: SparkSession, settings: InputSettings, rejected_to: Location, id_name: str, work: Location
) -> Attributes | None:
    """The catalogue alone, if the settings name one. `id_name` is the column that held its ids before."""
    if settings.items.path is None:
        return None
    shared = None if is_local(spark) else work / "unpacked"
    request = Request("items", settings.items, settings.limits, settings.window.time_zone, lambda: spark, shared)
    with explained_faults():
        catalogue = detect_items(request, settings, id_name)
        rows = catalogue.rows()
        counts = {rows.kinds[kind]: count for kind, count in rows.frame.groupBy("kind").count().collect()}
        _warned(verdict.judge_rows(rows, counts, rejected_to))
    return Attributes(catalogue)


def input_fingerprint(spark: SparkSession, settings: InputSettings, pairs: Sequence[str] = ()) -> str | None:
    """Changes when the rows that will be read may have. None for a view, or a catalog table with no snapshots."""
    sources: list[tuple[Role, Source]] = [(role, getattr(settings, role)) for role in ("ratings", "edges", "items")]
    sources += [("pairs", Source(path=path)) for path in pairs]
    listing: list[tuple[Any, ...]] = []
    for role, source in sources:
        if source.path is None:
            continue
        if table := lake_table_at(source.path, lambda: spark):
            listing.append((role, *snapshot_fingerprint(table, source.snapshot)))
        elif source.path.startswith(CATALOG):
            return None
        else:
            listing += [(role, file.location.uri, *file.info) for file in files_to_read(role, source, settings.window)]
    return hashlib.sha256(json.dumps(listing).encode()).hexdigest() if listing else None


def read_pairs(spark: SparkSession, path: str, ranked: bool = False) -> DataFrame:
    """Columns: item, candidate, and if `ranked` a rank or null. Every pair counts, so a bad row is an error."""
    with explained_faults():
        table = open_table(Request("pairs", Source(path=path), Limits(), "UTC", lambda: spark), Window())
        if any(file.origin for file in table.files) and not is_local(spark):
            raise InputError(f"a cluster cannot read {table.label} as it is.", "Save the pairs as CSV or Parquet.")
        pair = require_pair(table, "item", "candidate", in_order=not table.named or len(table.fields) == 2)
        values = {name: as_id(table, f).cast("string") for name, f in zip(("item", "candidate"), pair, strict=True)}
        checks = {"missing_item": F.isnull("item") | F.isnull("candidate")}
        if ranked:
            others = [f for f in table.fields if f not in pair and (f.name.lower() == "rank" or not table.named)]
            written = as_id(table, others[0]).cast("string") if others else F.lit(None).cast("string")
            values |= {"written_rank": written, "rank": written.cast("int")}
            checks["unreadable_rank"] = ~F.col("written_rank").rlike(r"^[1-9][0-9]{0,7}(\.0)?$")
        rows = Rows.mark(table, [values], checks, parsed=False)
        bad = rows.described(*(kind for kind in rows.kinds if kind not in (USABLE, "comment"))).take(1)
    if bad:
        cause = f"{table.label} has a row that is no pair ({bad[0]['reason'].replace('_', ' ')}): {bad[0]['row'][:200]}"
        raise InputError(cause, "Give an item and a candidate in every row.")
    return rows.usable().select("item", "candidate", *["rank"] * ranked)


@contextmanager
def explained_faults() -> Iterator[None]:
    """Spark's failures that a file is to blame for become messages. The others stay what they are."""
    try:
        yield
    except SPARK_ERRORS as error:
        text = str(error)
        cure = next((cure for sign, cure in _FILE_FAULTS.items() if re.search(sign, text)), None)
        if cure is None:
            raise
        file = re.search(r"file:? (\w+:/\S+?)[.,;]?(?:\s|$)", text)
        raise InputError(f"Spark could not read {file[1] if file else 'one of the input files'}.", cure) from error


def _kinds(usable: DataFrame, stated: Mapping[str, float] | None) -> dict[str, float]:
    """Kinds that the settings do not weigh all weigh 1, and the rarest come first."""
    if stated is not None and len(stated) > MOST_KINDS:
        raise InputError(f"ratings.events names more than {MOST_KINDS} kinds.", "Merge some, or leave some out.")
    if stated is not None or "kind" not in usable.columns:
        return dict(sorted((stated or {}).items(), key=lambda kind: (-kind[1], kind[0])))
    counts = usable.where(F.col("kind").isNotNull()).groupBy("kind").count()
    return {row.kind: 1.0 for row in counts.orderBy(F.desc("count"), "kind").take(MOST_KINDS)[::-1]}


def _judged(
    plan: ReadPlan, tables: Sequence[Rows], counted: Tally, rejected_to: Location, published: Mapping[str, Any]
) -> dict[str, Any]:
    """Stop or warn. Gives the manifest's `inputs` section."""
    rows = {role: counted.rows(role) for role in plan.parts}
    counts, role = counted.counts, plan.events.table.request.role
    for name, kinds in rows.items():  # such a field leaves an open line and then a malformed one
        is_guessed = plan.parts[name].table.stated("multiline") is None
        if is_guessed and 0 < kinds.get("open_quote", 0) <= 2 * kinds.get("malformed", 0):
            raise LineBreaks(name)
    warnings = _warned([*plan.changes_since(published), *plan.guesses_that_drop_rows(counted.checks)])
    for table, kinds in zip(tables, rows.values(), strict=True):
        warnings += _warned(verdict.judge_rows(table, kinds, rejected_to))
    if notable := {name.removeprefix("items_"): n for name, n in counts.items() if n and name not in _ORDINARY}:
        log.info("items: %s in all; %s", f"{counts['items']:,}", verdict.by_kind(notable))
    if counts.get("guest_rows"):
        log.info("%s: %s rows have no user, so their baskets stand in", role, f"{counts['guest_rows']:,}")
    mismatch = filter(None, [verdict.id_mismatch(counted, role)])
    warnings += _warned([*mismatch, *plan.doubts, *verdict.imbalances(plan.events, counted.balance)])
    described = {name: plan.to_json(name) | {"rows": kinds} for name, kinds in rows.items()}
    return {"rows": rows[role][USABLE], "tables": described, **counts, "warnings": warnings}


def _warned(warnings: list[str]) -> list[str]:
    for warning in warnings:
        log.warning("%s", warning)
    return warnings
