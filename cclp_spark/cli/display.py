"""A local run's lists and explanations as text, read without Spark."""

from __future__ import annotations

import difflib
import logging
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from cclp_spark.cli.terminal import printable, table
from cclp_spark.common.errors import InputError
from cclp_spark.lists.names import EVERYTHING, LINKS, folder_of, title_of
from cclp_spark.runs import StoredRun
from cclp_spark.runs.stored import USERS, VARIANTS

if TYPE_CHECKING:
    from cclp_spark.lists.explanation import Explanation

log = logging.getLogger(__name__)

MOST_SIGNALS, MOST_SHARED, MOST_MATCHES, MOST_COMPARED = 8, 10, 5, 20_000
MOST_EVENTS, MOST_ITEMS = 15, 2**27  # the second as in `kernels.histories`, which is slow to import


class Display:
    def __init__(self, run: StoredRun) -> None:
        self._run = run
        items = self._read("state/items", columns=["item", "title"]).sort_by("item")
        self._items = items.set_column(1, "title", items["title"].cast(pa.string()))

    def find(self, words: str) -> str:
        """The item with this id, or its parent; or else the one with the shortest title that holds these words."""
        if pc.any(pc.equal(self._items["item"], words)).as_py():
            return words
        if (self._run.folder / VARIANTS).exists():
            for parent in self._read(VARIANTS, filters=[("item", "=", words)])["parent"].to_pylist():
                return parent
        found = self._items.filter(pc.match_substring(self._items["title"], words, ignore_case=True))
        if not len(found):
            raise InputError(f"no item has the id {words!r}, or that in its title.", self._suggestion(words))
        found = found.append_column("length", pc.utf8_length(found["title"]))
        best, *others = found.sort_by([("length", "ascending"), ("item", "ascending")])["item"][
            :MOST_MATCHES
        ].to_pylist()
        if others:
            log.info("%d titles hold %r. Among the others: %s", len(found), words, "; ".join(map(self.name, others)))
        return best

    def name(self, item: str) -> str:
        title = self._items["title"][pc.index(self._items["item"], item).as_py()].as_py()
        return printable(f"{title} [{item}]" if title else item)

    def lists(self, item: str) -> str:
        empty = "  none: no item is left that it may list"
        return "\n\n".join(f"{title_of(name)}\n{self.list(name, item) or empty}" for name in self._of("item"))

    def user(self, user: str) -> str:
        """Their latest events and their lists; or the popular list, if the run has none for them."""
        if not (names := self._of("user")):
            raise InputError("The run has no list for users.", "Add one with --set lists.for_you.goal=user.")
        if not (found := self._read(USERS, columns=["events"], filters=[("user", "=", user)])["events"].to_pylist()):
            return self.fallback(
                InputError(f"The run has no list for the user {user!r}.", "Spell the id as in its input.")
            )
        events, by_node = (
            np.frombuffer(found[0], np.int64).reshape(-1, 2),
            self._read("state/items", columns=["node", "item"]),
        )
        ids, timed = by_node.sort_by("node")["item"], self._run.store.dimensions.in_time_order
        latest = [
            (
                f"{datetime.fromtimestamp(time / 1e6, UTC):%Y-%m-%d %H:%M}" * timed,
                self.name(ids[key % MOST_ITEMS].as_py()),
            )
            for time, key in events[::-1][:MOST_EVENTS].tolist()
        ]
        lists = (f"{name}\n{self.list(name, user) or '  none'}" for name in names)
        return "\n\n".join(
            [f"User {printable(user)}: the latest {len(latest)} of {len(events):,} events\n{table(latest)}", *lists]
        )

    def fallback(self, error: InputError) -> str:
        """For an id that no list knows."""
        if (name := self._run.fallback) is None:
            raise error
        log.warning("%s %s This is the list %s.", error.cause, error.cure, name)
        return f"{name}\n{self.list(name, EVERYTHING)}"

    def _of(self, asker: str) -> Sequence[str]:
        return [name for name in self._run.manifest.served_first if self._run.manifest.asker_of(name) == asker]

    def _require_items(self, name: str) -> None:
        self._run.require_served(name)
        if name not in self._of("item"):
            raise InputError(f"{name} is no list of an item.", f"Name one of {', '.join(self._of('item'))}.")

    def list(self, name: str, item: str, most: int | None = None) -> str:
        rows = []
        for row in self._rows(name, item)[:most]:
            score = [f"{row['score']:7.3f}"] if "score" in row else []
            rows.append((row["rank"], self.name(row["candidate"]), *score, row.get("reason") or row["source"]))
        return table(rows)

    def basket(self, name: str, items: Sequence[str], in_order: bool) -> str:
        import pandas as pd

        from cclp_spark.lists.baskets import merged  # slow to import

        self._require_items(name)
        times = range(len(items)) if in_order else 0
        entries = [
            (item, row["candidate"], row.get("score", 1 / row["rank"]))
            for item in items
            for row in self._rows(name, item)
        ]
        held, top_k = pd.DataFrame({"basket": 0, "item": items, "time": times}), self._run.manifest.settings["top_k"]
        best = merged(held, pd.DataFrame(entries, columns=["item", "candidate", "score"]), top_k)
        rows = [(row.rank, self.name(row.candidate), f"{row.score:7.3f}") for row in best.itertuples()]
        return f"{'; '.join(map(self.name, items))}\n\n{title_of(name)}\n{table(rows)}"

    def explanation(self, item: str, candidate: str, name: str) -> str:
        """Where the pair stands in each list, and its signals in the list `name` and in `links`."""
        from cclp_spark.lists.explanation import explain_pair  # slow to import, and lists do without it

        if item == candidate:
            raise InputError(f"both names lead to {self.name(item)}.", "Name two items, or one for its lists.")
        store, models = self._run.store, self._run.models
        lines = [f"{self.name(item)} -> {self.name(candidate)}"]
        lines += [self.standing(own, item, candidate) for own in self._of("item")]
        if name != LINKS:
            self._require_items(name)
            if name in models:
                served = explain_pair(store, models[name], item, candidate, served=True)
                lines += ["", title_of(name), _contributions(served, store.dimensions.kinds)]
        if LINKS not in self._run.lists:
            return "\n".join(lines)
        pair = explain_pair(store, models[LINKS], item, candidate)
        places = [row["rank"] for row in self._rows(LINKS, item) if row["candidate"] == candidate]
        standing = "already linked" if pair.linked else f"predicted link number {places[0]}" if places else "not listed"
        neighbours = [self.name(neighbour) for neighbour in pair.shared_neighbours[:MOST_SHARED]]
        return "\n".join(
            [
                *lines,
                "",
                f"{title_of(LINKS)}. Score {pair.score:.3f}: {standing}",
                _contributions(pair, ()),
                "",
                _shared("neighbours", neighbours, len(pair.shared_neighbours)),
                _shared("features", pair.shared_features[:MOST_SHARED], len(pair.shared_features)),
            ]
        )

    def standing(self, name: str, item: str, candidate: str) -> str:
        from cclp_spark.lists.explanation import objection

        rows = self._rows(name, item)
        for row in (row for row in rows if row["candidate"] == candidate):
            return printable(f"{title_of(name)}: number {row['rank']} ({row.get('reason') or row['source']})")
        rules, listed = self._run.manifest.rules_of(name), [row["candidate"] for row in rows]
        why = objection(self._run.store, rules, item, candidate, listed) if rules.scopes else None
        return printable(f"{title_of(name)}: kept off, since {why}" if why else f"{title_of(name)}: not listed")

    def _rows(self, name: str, item: str) -> Sequence[dict[str, Any]]:
        return (
            self._read(folder_of(name), filters=[(self._run.manifest.asker_of(name), "=", item)])
            .sort_by("rank")
            .to_pylist()
        )

    def _read(self, name: str, **options: Any) -> pa.Table:
        return pq.read_table((self._run.folder / name).local_path, partitioning=None, **options)

    def _suggestion(self, words: str) -> str:
        titles = self._items["title"].drop_null()[:MOST_COMPARED].to_pylist()
        if close := difflib.get_close_matches(words, titles, 1):
            return f"Did you mean {close[0]!r}?"
        return f"Items look like this: {'; '.join(map(self.name, self._items['item'][:3].to_pylist()))}"


def _contributions(pair: Explanation, kinds: Sequence[str]) -> str:
    """The signals that moved the score most, and the rest of it, which may hold the model's constant."""
    from cclp_spark.signals.wording import signal_name, signal_value  # slow to import

    largest = pair.contributions[:MOST_SIGNALS]
    rows = [(signal_name(name, kinds), signal_value(name, value), f"{share:+7.3f}") for name, value, share in largest]
    rows.append(("all else", "", f"{pair.score - sum(share for _, _, share in largest):+7.3f}"))
    return table([("signal", "value", " effect"), *rows])


def _shared(kind: str, names: Sequence[str], count: int) -> str:
    more = [f"and {count - len(names):,} more"] if count > len(names) else []
    return f"Shared {kind}: " + (printable("; ".join([*names, *more])) or "none")
