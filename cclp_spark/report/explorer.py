"""The data that templates/explorer.js draws: packed into the report, or sent by `cclp browse` as it is asked for."""

from __future__ import annotations

import base64
import gzip
import json
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from cclp_spark.lists.names import title_of
from cclp_spark.report.figures import Explorer
from cclp_spark.report.page import Chapter
from cclp_spark.report.tables import LONGEST_LIST, MOST_ITEMS, RunTables, texts

Json = dict[str, Any]

EACH_GROUP = 2_000  # of a catalogue that is too large to hold whole
PER_PACK = 250  # the page unpacks only the packs that it shows, so it opens at once whatever it holds
MOST_MATCHES = 100
SPELLINGS = dict.fromkeys("'’‘ʼ`´", "") | {"ß": "ss", "æ": "ae", "œ": "oe", "þ": "th"}
SPELLINGS |= {"ł": "l", "ø": "o", "đ": "d", "ð": "d", "ı": "i", "ς": "σ"}
"""What a search takes for the same, besides the accents that Unicode can take off a letter."""


def packed_explorer(tables: RunTables) -> Chapter:
    """For the file that gets mailed around, and so with nothing of any user."""
    catalogue, groups = tables.catalogue, tables.groups
    if len(catalogue) > MOST_ITEMS:
        groups = {label: own[:EACH_GROUP] for label, own in groups.items()}
        listed = [own.item for each in tables.run.manifest.most_listed.values() for own in each]
        held = set(catalogue["item"][:EACH_GROUP].to_pylist()).union(listed, *groups.values())
        catalogue = catalogue.filter(pc.is_in(catalogue["item"], pa.array(held, pa.string())))
    items, whole = catalogue["item"].to_pylist(), len(tables.catalogue)
    place, lists = {item: at for at, item in enumerate(items)}, lists_of(tables, "item", items)
    titles = tables.titles(list({*items, *named_in(lists)}))
    packs = []
    for start in range(0, len(items), PER_PACK):
        own = {item: lists[item] for item in items[start : start + PER_PACK]}
        others = [(item, titles[item]) for item in sorted(named_in(own)) if item not in place]
        pack = _as_json({"lists": list(own.items()), "others": others}).encode()
        packs.append(base64.b64encode(gzip.compress(pack, 4, mtime=0)).decode())
    data = {
        "items": list(zip(items, map(titles.get, items), catalogue["events"].to_pylist(), strict=True)),
        "groups": [(label, [place[item] for item in own]) for label, own in groups.items()],
        "perPack": PER_PACK,
        "packs": packs,
        "whole": len(items) == whole,
    }
    if len(items) == whole:
        users = " “cclp browse” also shows a user's history and lists." * bool(tables.names("user"))
        return _chapter(tables, f"All {whole:,} items", users, data)
    rest = " To find any other item, run “cclp browse --run DIR” on the folder of this run."
    return _chapter(
        tables, f"{len(items):,} of the {whole:,} items: the busiest, the new, the most changed", rest, data
    )


def served_explorer(tables: RunTables) -> Chapter:
    data = {"groups": [(label, None) for label in tables.groups], "userLists": tables.names("user")}
    return _chapter(tables, f"All {len(tables.catalogue):,} items", "", data)


def lists_of(tables: RunTables, asker: str, queries: Sequence[str]) -> dict[str, list[Any]]:
    """By query, for each list: its candidates, their reasons, and the previous run's candidates if they differ."""
    found: dict[str, list[Any]] = {query: [] for query in queries}
    for name in tables.names(asker):
        now, earlier = tables.entries(name, queries, "reason"), tables.earlier_entries(name, queries)
        candidates, reasons = _by_query(now, now["candidate"].to_pylist()), _by_query(now, texts(now["reason"]))
        before = {} if earlier is None else _by_query(earlier, earlier["candidate"].to_pylist())
        for query, own in found.items():
            old = before.get(query)
            own.append((candidates[query], reasons[query], old if old != candidates[query] else None))
    return found


def named_in(lists: dict[str, list[Any]]) -> set[str]:
    return {item for own in lists.values() for now, _, before in own for item in (*now, *(before or ()))}


def _by_query(entries: pa.Table, values: list[str]) -> dict[str, list[str]]:
    grouped = defaultdict(list)
    for query, value in zip(entries["query"].to_pylist(), values, strict=True):
        grouped[query].append(value)
    return grouped


def _chapter(tables: RunTables, caption: str, advice: str, data: Json) -> Chapter:
    data |= {"lists": [title_of(name) for name in tables.names("item")], "spellings": list(SPELLINGS.items())}
    data |= {"mostMatches": MOST_MATCHES, "unit": "event" if tables.run.store.dimensions.has_ratings else "link"}
    lead = "Search, move with the arrow keys, and press Enter to reach the lists."
    if tables.previous:
        lead += f" “New” and “Changed” are since run {tables.previous.run.id}."
    if tables.run.manifest.settings.get("top_k", 0) > LONGEST_LIST:
        lead += f" Each list is shown to its first {LONGEST_LIST} entries."
    # With no "<", no title can close the script element that holds this.
    return Chapter("Look at the lists", lead + advice, [Explorer(caption, _as_json(data).replace("<", "\\u003c"))])


def _as_json(data: Json) -> str:
    return json.dumps(data, ensure_ascii=False, separators=(",", ":"))
