"""The first screen of a night's report: a verdict, a line for each served list, and the notes."""

from __future__ import annotations

from cclp_spark.lists.names import LINKS, Validation, title_of
from cclp_spark.report.notes import notes_without_users, rivals_of
from cclp_spark.report.page import TONES, ListLine, Remark, Verdict, compare, with_verb
from cclp_spark.report.tables import RunTables
from cclp_spark.runs.manifest import Manifest
from cclp_spark.signals.wording import signal_name

_STANDINGS = {"worse": "Behind", "level": "No clear lead", "better": "A clear lead"}
_PEERS = {
    "co-visitation": "the items most often {verb} close together, counted with no model",
    "trending": "the same popular items for everyone",
    "their own items": "what each user has already {verb}",
}
_METRICS = {
    "hit rate": "how often its first {k} held {target}, on events kept out of training",
    "recall": "the share of {target} that its first {k} held, on events kept out of training",
    "ndcg": "how near the top of its first {k} it put {target}, where 1 is best",
    "map": "how near the top of its first {k} it put the links kept out of training, where 1 is best",
}


def verdict(manifest: Manifest) -> Verdict:
    each = {title_of(name): _quality(title_of(name), found) for name, found in manifest.served.items() if found}
    quality = _worst(each) if each else Verdict("level", "No list of this run was measured.", "")
    if manifest.publication.status != "held":
        return quality
    detail = " ".join([*manifest.publication.falls, quality.headline, quality.detail])
    return Verdict("worse", "The quality gate held this run back, and readers still see the last good one.", detail)


def _worst(by_list: dict[str, Verdict]) -> Verdict:
    worst = min(by_list.values(), key=lambda own: TONES.index(own.tone))
    alike = {tone: ", ".join(title for title, own in by_list.items() if own.tone == tone) for tone in TONES}
    standings = [f"{_STANDINGS[tone]}: {titles}." for tone, titles in alike.items() if titles and len(by_list) > 1]
    return Verdict(worst.tone, worst.headline, " ".join([worst.detail, *standings]).strip())


def _quality(title: str, found: Validation) -> Verdict:
    if found.model is None or found.interval is None:
        headline = f"No model was trained for {title}: one signal ({signal_name(found.ranked_by)}) ranks it."
        return Verdict("level", headline, found.note or "")
    if found.ranked_by != "model":
        headline = f"The model of {title} did worse than one signal ({signal_name(found.ranked_by)})"
        return Verdict("worse", f"{headline}, so that signal ranks.", "")
    name, rival = rivals_of(found)[0]
    against = f"its best peer ({name})" if found.peers else f"the best single signal ({name})"
    return compare(title, against, (found.interval[0] - rival, found.interval[1] - rival), found.queries, "")


def list_lines(tables: RunTables, verb: str) -> list[ListLine]:
    manifest, lines = tables.run.manifest, []
    most = {name: own[0] for name, own in manifest.most_listed.items() if own}
    titles, notes = tables.titles([own.item for own in most.values()]), notes_without_users(manifest)
    for name, found in manifest.served.items():
        title, listed = title_of(name), Remark("-")
        if name in most:
            listed = Remark(titles[most[name].item], f"on {most[name].share:.0%} of the lists", most[name].item)
        warnings = [note.partition(": ")[2] for note in notes if note.startswith(_prefixes(name))]
        target = "another item of the basket" if manifest.rules_of(name).own.goal == "basket" else "what came next"
        cells = {**_figures(found, target, verb), "Most listed item": listed, "Changed": _changed(tables, name)}
        tone = _quality(title, found).tone if found else ""
        lines.append(ListLine(title, tone, _STANDINGS.get(tone, ""), cells, warnings))
    return lines


def _figures(found: Validation | None, target: str, verb: str) -> dict[str, Remark]:
    if not found or found.quality is None or not found.queries:
        return {"Quality": Remark("-", "not measured"), "Best peer": Remark("-")}
    metric, _, length = found.metric.partition("@")
    meaning = _METRICS.get(metric.lower(), "higher is better").format(k=length, target=target)
    peer = Remark("-")
    for name, value in rivals_of(found)[:1]:
        about = _PEERS.get(name, "a simple way to rank, with no model").format(verb=verb)
        peer = Remark(f"{value:.3f}", f"{with_verb(name, verb)}: {about}")
    return {"Quality": Remark(f"{found.quality:.3f}", f"{found.metric}: {meaning}"), "Best peer": peer}


def _changed(tables: RunTables, name: str) -> Remark:
    manifest = tables.run.manifest
    both = manifest.change.measures.get("quality" if name == LINKS else f"{name}_quality") if manifest.change else None
    quality = f"; quality was {both.before:.3f}" if both else ""
    if not (changed := tables.changes.get(name)):
        return Remark("-", f"no earlier lists to compare{quality}")
    where = f", in {changed.queries:,} lists" if changed.queries < manifest.coverage.get(name, 0) else ""
    return Remark(f"{changed.share:.0%}", f"of the entries are new{where}{quality}")


def counts(manifest: Manifest, has_users: bool) -> dict[str, Remark]:
    graph, groups, recall = manifest.graph, manifest.coclustering.groups, manifest.candidates.recall
    links = "pairs of items with users in common" if has_users else "pairs that the input joins"
    found = {"Items": Remark(f"{manifest.catalogue.items:,}")}
    if graph.links is not None:
        found["Links"] = Remark(f"{graph.links:,}", links)
    if graph.users:
        found["Users"] = Remark(f"{graph.users:,}")
    found["Features"] = Remark(f"{manifest.catalogue.features:,}", "words, tags and numbers about items")
    if groups:
        found["Co-cluster groups"] = Remark(f"{groups:,}", "sets of items with similar links")
    if recall is not None:
        found["New links in reach"] = Remark(f"{recall:.0%}", "of held-out links were among the candidates")
    return found


def other_notes(manifest: Manifest) -> list[str]:
    """Those that stand on no list's line."""
    own = tuple(prefix for name in manifest.served for prefix in _prefixes(name))
    return [note for note in notes_without_users(manifest) if not note.startswith(own)]


def _prefixes(name: str) -> tuple[str, str]:
    return f"{title_of(name)}: ", f"{name}: "
