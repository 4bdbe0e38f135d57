"""The report of one night's run."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from cclp_spark.lists.names import LINKS, PEER_NAMES, Validation, title_of
from cclp_spark.report import overview
from cclp_spark.report.any_pair import calibration_chapter
from cclp_spark.report.explorer import lists_of, packed_explorer
from cclp_spark.report.figures import Axis, Bar, Bars, Figure, Plot, Ranking, TableFigure, bucket_plot, curves
from cclp_spark.report.page import Chapter, Page, with_verb
from cclp_spark.report.portrait import graph_chapter, portrait_of, times_chapter, weights_chapter
from cclp_spark.report.tables import RunTables
from cclp_spark.runs.gate import measures, nights, shown
from cclp_spark.runs.manifest import Live, Manifest, Movement
from cclp_spark.runs.stored import StoredRun
from cclp_spark.signals.wording import signal_name

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

    from cclp_spark.lists.goal import Goal, ListSpec
    from cclp_spark.ranking.model import Models
    from cclp_spark.spark.storage import Location
    from cclp_spark.store.tables import GraphStore

BEST_SIGNALS, MOST_DATES, MOST_NIGHTS, MOST_GROUPS = 11, 5, 10, 12
_LEFT_OUT = {
    "missing_user": "no user",
    "missing_item": "no item",
    "missing_time": "no time",
    "missing_rating": "no rating",
    "low_rating": "a rating or quantity below ratings.min_rating",
    "outside_window": "outside the window of time",
    "other_event": "a kind of event that does not count",
    "guest": "a placeholder for guests",
    "erased": "an erased user",
}


def nightly_report(
    spark: SparkSession,
    store: GraphStore,
    lists: Sequence[ListSpec],
    models: Models,
    manifest: Manifest,
    folder: Location,
    previous: StoredRun | None,
) -> str:
    """`folder` holds this run's tables, and `previous` is the run to compare them with."""
    tables = RunTables(StoredRun(folder, manifest), RunTables(previous, spark=spark) if previous else None, spark)
    method = [weights_chapter(models[LINKS].weights, store.dimensions.verb)] if LINKS in models else []
    method += [] if manifest.graph.links is None else [graph_chapter(portrait_of(spark, store))]
    return night_page(tables, packed_explorer(tables), {spec.name: spec.goal for spec in lists}, method).html()


def night_page(tables: RunTables, explorer: Chapter, goals: Mapping[str, Goal], method: Sequence[Chapter] = ()) -> Page:
    """`method` are the chapters that need the night's graph and models."""
    manifest, verb = tables.run.manifest, tables.run.store.dimensions.verb or "opened"
    has_users = tables.run.store.dimensions.has_ratings
    parts = [
        explorer,
        _left_out(manifest),
        _popular(tables),
        _live(manifest.live, verb),
        _past_nights(manifest),
        _change(manifest),
        *(
            _validation(
                title_of(name),
                goals[name].description if has_users or name == LINKS else "their hidden links",
                found,
                verb,
            )
            for name, found in manifest.served_first.items()
            if name in goals
        ),
        calibration_chapter(manifest.probability),
        *method,
        times_chapter(manifest.timings),
    ]
    subtitle = f"Run {manifest.id}" + (f", with data up to {manifest.as_of}" if manifest.as_of else "")
    notes, lines = overview.other_notes(manifest), overview.list_lines(tables, verb)
    verdict, counts = overview.verdict(manifest), overview.counts(manifest, has_users)
    return Page("Link prediction: nightly run", subtitle, verdict, counts, parts, notes, lines)


def _popular(tables: RunTables) -> Chapter:
    names, figures = tables.names("group"), []
    groups = {name: sorted(tables.some_queries(name)) for name in names}
    lists = lists_of(tables, "group", sorted({group for own in groups.values() for group in own[:MOST_GROUPS]}))
    titles = tables.titles(list({item for own in lists.values() for now, _, _ in own for item in now})) if lists else {}
    for number, name in enumerate(names):
        for group in groups[name][:MOST_GROUPS]:
            items, _, before = lists[group][number]
            entries = [(titles[item], "new" if before and item not in before else "") for item in items]
            figures.append(Ranking(f"{name}: {group}", entries, items))
    more = any(len(own) > MOST_GROUPS for own in groups.values())
    return Chapter("Popular items", f"Up to {MOST_GROUPS} groups of each. “cclp export” writes all." * more, figures)


def _left_out(manifest: Manifest) -> Chapter:
    rows = []
    for role, table in getattr(manifest.inputs, "tables", {}).items():
        counts = {_LEFT_OUT.get(kind, kind.replace("_", " ")): n for kind, n in table.get("rows", {}).items()}
        total = sum(counts.values())
        counts |= {"robots": sum(own.rows for own in manifest.robots.values())} if role == "ratings" else {}
        rows += [
            [f"{role.capitalize()}: {why}", f"{count:,}", f"{count / total:.1%}"]
            for why, count in sorted(counts.items(), key=lambda each: -each[1])
            if count and why != "usable"
        ]
    table = TableFigure("By table and reason", ["Reason", "Rows", "Of the table"], rows)
    return Chapter(
        "Rows left out",
        "Faulty rows and robots' rows are kept in the run's folder “rejected”.",
        [table] if rows else [],
    )


def _validation(title: str, goal: str, found: Validation | None, verb: str) -> Chapter:
    if not found or not found.queries:
        return Chapter(title, "", [])
    metric, best = found.metric, with_verb(signal_name(found.best_signal), verb)
    lines = {"Model" if name == "model" else best: curve for name, curve in found.curves.items()}
    figures: list[Figure] = [curves("Precision against recall, as a list grows", lines)] if lines else []
    figures.append(_signal_bars(found, verb))
    for by, buckets in found.buckets.items():
        values = {name: [bucket["model" if name == "Model" else "best_signal"] for bucket in buckets] for name in lines}
        figures.append(bucket_plot(by, metric, buckets, values))
    return Chapter(title, f"How well {found.queries:,} held-out queries find {with_verb(goal, verb)}.", figures)


def _signal_bars(found: Validation, verb: str) -> Bars:
    values = found.signals | found.peers | ({} if found.model is None else {"model": found.model})
    best_first = sorted(values, key=lambda name: -values[name])
    bars = []
    for name in dict.fromkeys([found.ranked_by, *best_first[:BEST_SIGNALS], *found.peers, *({"model"} & set(values))]):
        ranks, value = name == found.ranked_by, values[name]
        label = PEER_NAMES.get(name, name) if name in found.peers else with_verb(signal_name(name), verb)
        bars.append(Bar(label, value, f"{value:.3f}", found.interval if ranks else None, ranks))
    return Bars(f"The list's {found.metric} and its 95% interval, beside simpler ways to rank", bars)


def _live(live: Live, verb: str) -> Chapter:
    rows = [
        [
            title_of(name),
            f"{own.steps:,}",
            f"{own.hit_rate:.3f}",
            "-" if own.covisitation is None else f"{own.covisitation:.3f}",
        ]
        for name, own in live.lists.items()
    ]
    lead = (
        "How often the lists that were published held what a user took next, on the events since. "
        "No training saw those. "
        f"Co-visitation lists the items that were most often {verb} close to each item, with no model and no rules."
    )
    table = TableFigure(f"The lists of run {live.run}", ["List", "Steps", "Hit rate", "Co-visitation"], rows)
    return Chapter("Live hit rate", lead, [table] if rows else [])


def _past_nights(manifest: Manifest) -> Chapter:
    figures: list[Figure] = []
    for name, found in manifest.served_first.items():
        if found and len(past := nights(manifest, name)) > 1:
            peers = [(place, night.best_peer) for place, night in enumerate(past) if night.best_peer is not None]
            series = {"This list": list(enumerate(night.quality for night in past)), "Its best peer": peers}
            labelled = range(len(past) - 1, -1, -math.ceil(len(past) / MOST_DATES))
            x = Axis("Night", -0.5, len(past) - 0.5, [(place, past[place].day[5:]) for place in labelled])
            y = Axis.from_zero(found.metric, [value for line in series.values() for _, value in line])
            rows = [
                [night.day, f"{night.quality:.3f}", "-" if night.best_peer is None else f"{night.best_peer:.3f}"]
                for night in past[::-1][:MOST_NIGHTS]
            ]
            values = TableFigure(f"{title_of(name)}: the latest nights", ["Night", *series], rows, wide=False)
            figures += [Plot(title_of(name), x, y, series), values]
    return Chapter("Quality, night by night", "The runs that were published before this one, and then this.", figures)


def _change(manifest: Manifest) -> Chapter:
    title, change = "Change since the last run", manifest.change
    if not change:
        return Chapter(title, "", [])
    labels = {name: own.label for name, own in measures(manifest).items()}
    rows = [
        [labels.get(name, name), shown(both.before), shown(both.now), _growth(both)]
        for name, both in change.measures.items()
    ]
    return Chapter(
        title, "", [TableFigure(f"Against run {change.previous_run}", ["", "Before", "Now", "Change"], rows)]
    )


def _growth(both: Movement) -> str:
    return f"{both.now / both.before - 1:+.1%}" if both.before else "-"
