"""The server of `cclp browse`: a run's page, and answers to what that page asks."""

from __future__ import annotations

import json
import logging
from datetime import UTC, datetime
from functools import cached_property, reduce
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any
from urllib.parse import parse_qs, urlsplit

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cclp_spark.kernels.histories import ITEM_BITS
from cclp_spark.lists.settings import ListsSettings
from cclp_spark.lists.spec import goals_of
from cclp_spark.report.explorer import MOST_MATCHES, SPELLINGS, Json, lists_of, named_in, served_explorer
from cclp_spark.report.nightly import night_page
from cclp_spark.report.tables import ITEMS, RunTables, batches, texts
from cclp_spark.runs.stored import USERS

log = logging.getLogger(__name__)

HOST, MOST_EVENTS = "127.0.0.1", 50


class Answers:
    """Each has the shape that explorer.js gets from the packs of an offline report."""

    def __init__(self, tables: RunTables) -> None:
        self._tables = tables
        pieces = [
            pa.table({"item": own["item"], "node": own["node"], "title": pa.array(texts(own["title"]), pa.string())})
            for own in batches(tables.run.folder / ITEMS, ["item", "node", "title"])
        ]
        items, catalogue = pa.concat_tables(pieces), tables.catalogue
        items = items.take(pc.index_in(catalogue["item"], items["item"].combine_chunks()))
        self._items = items.append_column("events", catalogue["events"])

    def search(self, text: str, group: str) -> Json:
        """The exact id first, then the same id in other letters, then the exact title; and otherwise the busiest."""
        (ids, titles), wanted = self._searched, _folded(pa.array([text.strip()]))[0].as_py()
        tests = [pc.or_(pc.match_substring(ids, word), pc.match_substring(titles, word)) for word in wanted.split()]
        found = np.flatnonzero(reduce(pc.and_, tests)) if tests else np.arange(len(ids))
        anywhere = len(found)
        if group in self._tables.groups:
            members = self._places(self._tables.groups[group])
            found = members[np.isin(members, found)]
        if tests:
            pairs = (titles, wanted), (ids, wanted), (self._items["item"], text.strip())
            found = found[np.lexsort([pc.not_equal(own.take(found), value).to_numpy() for own, value in pairs])]
        return {"items": self._named(found[:MOST_MATCHES]), "count": len(found), "hidden": anywhere - len(found)}

    def items(self, ids: list[str]) -> Json:
        known = self._items["item"].take(self._places(ids)).to_pylist()
        return self._with_names(lists_of(self._tables, "item", known), known)

    def user(self, user: str) -> Json:
        """With no history, the run has no list for them."""
        folder, run = self._tables.run.folder / USERS, self._tables.run
        rows = batches(folder, ["user", "events"], [user])
        packed = next((own["events"][0].as_py() for own in rows if len(own)), b"") if folder.exists() else b""
        events = np.frombuffer(packed, np.int64).reshape(-1, 2)
        times, keys = events[::-1][:MOST_EVENTS].T
        places = pc.index_in(pa.array(keys & ITEM_BITS, pa.int32()), self._items["node"].combine_chunks())
        items, timed = self._items["item"].take(places).to_pylist(), run.store.dimensions.in_time_order
        days = [f"{datetime.fromtimestamp(time / 1e6, UTC):%Y-%m-%d %H:%M} UTC" if timed else "" for time in times]
        answer = self._with_names(lists_of(self._tables, "user", [user]), items)
        return answer | {"history": list(zip(items, days, strict=True)), "events": len(events)}

    def users(self) -> Json:
        """A few, for a reader who has no id at hand."""
        return {
            "users": [own for name in self._tables.names("user")[:1] for own in self._tables.some_queries(name)][:5]
        }

    @cached_property
    def _searched(self) -> tuple[pa.ChunkedArray, pa.ChunkedArray]:
        return _folded(self._items["item"]), _folded(self._items["title"])

    def _with_names(self, lists: dict[str, list[Any]], more: list[str]) -> Json:
        wanted = {*named_in(lists), *more}
        items = self._named(self._places(list(wanted)))
        gone = sorted(wanted - {item for item, _, _ in items})
        others = self._tables.titles(gone) if gone else {}
        return {"lists": list(lists.items()), "items": items, "others": list(others.items())}

    def _places(self, ids: list[str]) -> np.ndarray:
        """In the order of `ids`, without the unknown."""
        position = pc.index_in(self._items["item"], pa.array(ids, pa.string())).fill_null(-1).to_numpy()
        places = np.flatnonzero(position >= 0)
        return places[np.argsort(position[places])]

    def _named(self, places: np.ndarray) -> list[tuple[str, str, int]]:
        rows = self._items.take(places).to_pylist()
        return [(row["item"], row["title"] or row["item"], row["events"]) for row in rows]


def _folded(text: Any) -> Any:
    """As `folded` in explorer.js."""
    text = pc.utf8_lower(text)
    for letter, plain in SPELLINGS.items():
        text = pc.replace_substring(text, letter, plain)
    return pc.utf8_lower(pc.replace_substring_regex(pc.utf8_normalize(text, "NFKD"), r"\p{M}", ""))


def server_of(tables: RunTables, port: int) -> ThreadingHTTPServer:
    """Bound to loopback, and not yet serving. Port 0 is any free one."""
    goals = goals_of(ListsSettings.of_run(tables.run.manifest.settings))
    answers, page = Answers(tables), night_page(tables, served_explorer(tables), goals).html(asks_server=True).encode()

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self) -> None:
            # A web page whose own name has been pointed at loopback must not read users' histories.
            if self.headers.get("Host", "").partition(":")[0] not in (HOST, "localhost"):
                return self.send_error(HTTPStatus.FORBIDDEN, f"Open this page as {HOST} or localhost")
            address = urlsplit(self.path)
            asked = parse_qs(address.query)
            text, group = (asked.get(name, [""])[0] for name in ("text", "group"))
            routes = {
                "/search": lambda: answers.search(text, group),
                "/items": lambda: answers.items(asked.get("id", [])),
                "/user": lambda: answers.user(text),
                "/users": answers.users,
            }
            if address.path == "/":
                return self._send(page, "text/html")
            if address.path not in routes:
                return self.send_error(HTTPStatus.NOT_FOUND)
            try:
                answer = routes[address.path]()
            except (OSError, pa.ArrowInvalid) as error:
                log.error("The run cannot be read: %s", error)
                return self.send_error(HTTPStatus.INTERNAL_SERVER_ERROR)
            return self._send(json.dumps(answer).encode(), "application/json")

        def _send(self, content: bytes, kind: str) -> None:
            self.send_response(HTTPStatus.OK)
            self.send_header("Content-Type", f"{kind}; charset=utf-8")
            self.send_header("Content-Length", str(len(content)))
            self.send_header("Cache-Control", "no-store")
            self.send_header("X-Content-Type-Options", "nosniff")
            self.end_headers()
            self.wfile.write(content)

        def log_message(self, format: str, *args: Any) -> None:
            """Requests name users, so they stay out of the log."""

    return ThreadingHTTPServer((HOST, port), Handler)
