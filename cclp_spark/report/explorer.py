"""The report's search of sample items: the data that templates/explorer.js draws."""

from __future__ import annotations

import json
from collections.abc import Sequence
from typing import Any

from cclp_spark.lists.names import title_of
from cclp_spark.report.figures import Explorer
from cclp_spark.report.page import Chapter
from cclp_spark.report.sample import LONGEST_TEXT, ItemSample

MOST_BYTES = 3_000_000


def explorer(sample: ItemSample, names: Sequence[str], items: int) -> Chapter:
    """`names` are the lists, in the order to show. Where titles are long, fewer items are kept."""
    groups = sample.groups
    while len((data := _as_json(sample, groups, names)).encode()) > MOST_BYTES and max(map(len, groups.values())) > 1:
        groups = {label: own[: max(2 * len(own) // 3, 1)] for label, own in groups.items()}
    kept = len(set().union(*groups.values()))
    caption = f"All {items:,} items" if kept == items else f"A sample of {kept:,} of the {items:,} items"
    lead = "" if kept == items else "The command “cclp show” prints the lists of any other item."
    return Chapter("Look at the lists", lead, [Explorer(caption, data)])


def _as_json(sample: ItemSample, groups: dict[str, list[str]], names: Sequence[str]) -> str:
    """Items go by their places in the result's "names", so that each title is there once."""
    places: dict[str, int] = {}

    def place(item: str) -> int:
        return places.setdefault(item, len(places))

    def described(item: str) -> dict[str, Any]:
        around, before = sample.surroundings[item], sample.before.get(item)
        lists = {name: sample.entries.get((name, item), []) for name in names}
        return {
            "users": around.users,
            "degree": around.degree,
            "lists": [[(place(candidate), _cut(why)) for candidate, why in own] for own in lists.values()],
            "before": before and [place(candidate) for candidate in before],
            "pictured": [place(own) for own in around.pictured],
            "links": around.links,
        }

    data = {
        "lists": [title_of(name) for name in names],
        "related": 0,
        "groups": [(label, [place(item) for item in own]) for label, own in groups.items()],
        "items": [described(item) for item in list(places)],
        "names": [(_cut(item), _cut(sample.titles.get(item) or item)) for item in places],
    }
    # With no "<", no title can close the script element that holds this.
    return json.dumps(data, ensure_ascii=False, separators=(",", ":")).replace("<", "\\u003c")


def _cut(text: str) -> str:
    return text if len(text) <= LONGEST_TEXT else f"{text[: LONGEST_TEXT - 1]}…"
