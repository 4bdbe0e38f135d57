"""The report of one night's run."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

from pyspark.sql import SparkSession

from cclp_spark.lists.goal import ListSpec
from cclp_spark.lists.names import LINKS, PEER_NAMES, Validation, title_of
from cclp_spark.ranking.model import Models
from cclp_spark.report.explorer import explorer
from cclp_spark.report.figures import Axis, Bar, Bars, Figure, Plot, TableFigure, bucket_plot, curves
from cclp_spark.report.notes import notes_on
from cclp_spark.report.page import Chapter, Page, Verdict, compare
from cclp_spark.report.portrait import Portrait, graph_chapter, portrait_of, times_chapter, weights_chapter
from cclp_spark.report.sample import sample_of
from cclp_spark.runs.gate import nights, shown
from cclp_spark.runs.manifest import Change, Live, Manifest, Movement
from cclp_spark.runs.stored import StoredRun
from cclp_spark.signals.wording import signal_name
from cclp_spark.spark.storage import Location
from cclp_spark.store.tables import GraphStore

BEST_SIGNALS, MOST_DATES = 11, 7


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
    goals = {spec.name: spec.goal.description for spec in lists}
    names = [name for name in manifest.served_first if name in goals]
    samples = explorer(sample_of(spark, store, names, folder, previous), names, manifest.catalogue.items)
    weights = models[LINKS].weights if LINKS in models else {}
    return nightly_page(manifest, goals, weights, portrait_of(spark, store), samples).html()


def nightly_page(
    manifest: Manifest, goals: Mapping[str, str], weights: Mapping[str, float], portrait: Portrait, samples: Chapter
) -> Page:
    graph, recall = manifest.graph, manifest.candidates.recall
    counts = {"Items": f"{manifest.catalogue.items:,}", "Links": f"{graph.links:,}"}
    counts |= {"Users": f"{graph.users:,}"} if graph.users else {}
    counts |= {"Features": f"{manifest.catalogue.features:,}"}
    counts |= {"Co-cluster groups": f"{manifest.coclustering.groups:,}"} if manifest.coclustering.groups else {}
    counts |= {} if recall is None else {"New links in reach": f"{recall:.0%}"}
    parts = [
        samples,
        _live(manifest.live),
        _past_nights(manifest),
        _change(manifest.change),
        *(
            _validation(title_of(name), goals[name], found)
            for name, found in manifest.served_first.items()
            if name in goals
        ),
        weights_chapter(weights),
        graph_chapter(portrait),
        times_chapter(manifest.timings),
    ]
    subtitle = f"Run {manifest.id}" + (f", with data up to {manifest.as_of}" if manifest.as_of else "")
    return Page("Link prediction: nightly run", subtitle, _verdict(manifest), counts, parts, notes_on(manifest))


def _verdict(manifest: Manifest) -> Verdict:
    leading, publication = next(filter(None, manifest.served_first.values()), None), manifest.publication
    quality = _quality(leading) if leading else Verdict("level", "No list of this run was measured.", "")
    if publication.status != "held":
        return quality
    detail = " ".join([*publication.falls, quality.headline, quality.detail])
    return Verdict("worse", "The quality gate held this run back, and readers still see the last good one.", detail)


def _quality(found: Validation) -> Verdict:
    if found.model is None or found.interval is None:
        headline = f"No model was trained: one signal ({signal_name(found.ranked_by)}) ranks the lists."
        return Verdict("level", headline, found.note or "")
    rival, name = found.signals[found.best_signal], signal_name(found.best_signal)
    figures = f"Over {found.queries:,} held-out queries, {found.metric} is {found.model:.3f} against {rival:.3f}."
    if found.ranked_by != "model":
        return Verdict("worse", f"The model did worse than one signal ({name}), so that signal ranks.", figures)
    subject, against = "The model", f"the best single signal ({name})"
    if found.peers:
        subject, (against, rival) = "The served list", max(found.rivals.items(), key=lambda peer: peer[1])
        figures = f"It has {found.summary}."
    lead = found.interval[0] - rival, found.interval[1] - rival
    return compare(subject, against, lead, found.queries, figures)


def _validation(title: str, goal: str, found: Validation | None) -> Chapter:
    if not found or not found.queries:
        return Chapter(title, "", [])
    metric, best = found.metric, signal_name(found.best_signal)
    lines = {"Model" if name == "model" else best: curve for name, curve in found.curves.items()}
    figures: list[Figure] = [curves("Precision against recall, as a list grows", lines)] if lines else []
    figures.append(_signal_bars(found))
    for by, buckets in found.buckets.items():
        values = {name: [bucket["model" if name == "Model" else "best_signal"] for bucket in buckets] for name in lines}
        figures.append(bucket_plot(by, metric, buckets, values))
    return Chapter(title, f"How well {found.queries:,} held-out queries find {goal}.", figures)


def _signal_bars(found: Validation) -> Bars:
    values = found.signals | found.peers | ({} if found.model is None else {"model": found.model})
    best_first = sorted(values, key=lambda name: -values[name])
    bars = []
    for name in dict.fromkeys([found.ranked_by, *best_first[:BEST_SIGNALS], *found.peers, *({"model"} & set(values))]):
        ranks, value = name == found.ranked_by, values[name]
        label = PEER_NAMES.get(name, name) if name in found.peers else signal_name(name)
        bars.append(Bar(label, value, f"{value:.3f}", found.interval if ranks else None, ranks))
    return Bars(f"The list's {found.metric}, beside simpler ways to rank", bars)


def _live(live: Live) -> Chapter:
    rows = [
        [name, f"{own.steps:,}", f"{own.hit_rate:.3f}", "-" if own.covisitation is None else f"{own.covisitation:.3f}"]
        for name, own in live.lists.items()
    ]
    lead = (
        "How often the lists that were published held what a user took next, on the events since. "
        "No training saw those. "
        "Co-visitation lists the items that were most often opened close to each item, with no model and no rules."
    )
    table = TableFigure(f"The lists of run {live.run}", ["List", "Steps", "Hit rate", "Co-visitation"], rows)
    return Chapter("Live hit rate", lead, [table] if rows else [])


def _past_nights(manifest: Manifest) -> Chapter:
    figures = []
    for name, found in manifest.served_first.items():
        if found and len(past := nights(manifest, name)) > 1:
            peers = [(place, night.best_peer) for place, night in enumerate(past) if night.best_peer is not None]
            series = {"This list": list(enumerate(night.quality for night in past)), "Its best peer": peers}
            labelled = range(len(past) - 1, -1, -math.ceil(len(past) / MOST_DATES))
            x = Axis("Night", -0.5, len(past) - 0.5, [(place, past[place].day[5:]) for place in labelled])
            y = Axis.from_zero(found.metric, [value for line in series.values() for _, value in line])
            figures.append(Plot(title_of(name), x, y, series))
    return Chapter("Quality, night by night", "The runs that were published before this one, and then this.", figures)


def _change(change: Change | None) -> Chapter:
    title = "Change since the last run"
    if not change:
        return Chapter(title, "", [])
    rows = [
        [name.replace("_", " ").capitalize(), shown(both.before), shown(both.now), _growth(both)]
        for name, both in change.measures.items()
    ]
    moved = change.lists_moved
    lead = "" if moved is None else f"{moved:.1%} of the predicted links are new to their lists."
    return Chapter(
        title, lead, [TableFigure(f"Against run {change.previous_run}", ["", "Before", "Now", "Change"], rows)]
    )


def _growth(both: Movement) -> str:
    return f"{both.now / both.before - 1:+.1%}" if both.before else "-"
