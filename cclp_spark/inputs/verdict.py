"""What the counts mean: stop, warn, or go on. Rejected rows are kept in every case."""

import logging
import re
from collections.abc import Iterator, Mapping

from cclp_spark.common.errors import InputError
from cclp_spark.inputs.events import Events
from cclp_spark.inputs.rows import USABLE, Rows, rows_in_words
from cclp_spark.inputs.tally import Balance, Tally
from cclp_spark.spark.storage import Location

log = logging.getLogger(__name__)

_UNREADABLE = {
    "too_long": "Raise limits.line_length",
    "wrong_encoding": "Save it as UTF-8, or set {role}.encoding",
    "open_quote": "Set {role}.multiline=true if quoted fields hold line breaks, or {role}.quote to nothing",
    "malformed": "Check {role}.separator, {role}.quote and {role}.columns with `cclp check`",
    "missing_time": "Set {role}.timestamp to nothing to use no times",
    "unreadable_time": "Write all times alike, check {role}.time_format, or set {role}.timestamp to nothing",
    "unreadable_rating": "Check ratings.decimal, or set ratings.rating to nothing to use no ratings",
    "unreadable_weight": "Check edges.weight and edges.decimal: a weight is a number above 0",
}
"""Too many of these kinds of row stop the run. Each has its cure."""
_INCOMPLETE = {
    "missing_user": "Check ratings.user and ratings.missing, or name a column of orders in ratings.basket",
    "missing_item": "Check the columns of ids and {role}.missing with `cclp check`",
    "missing_rating": "Check ratings.rating, or leave out ratings.min_rating",
    "totals_row": "Export the table without its totals",
}
_LEFT_OUT = {
    "outside_window": "Check --as-of, window.days and {role}.time_format",
    "low_rating": "Lower ratings.min_rating",
    "other_event": "Check ratings.event, and list the kinds that count in ratings.events",
    "return_or_removal": "Check ratings.event and ratings.rating",
    "no_interest": "Check {role}.label, or set it to nothing",
    "guest": "Check ratings.guests and ratings.user",
}
"""These, comments and empty lists are counted but not kept as rejected rows, since nothing is wrong with them."""
_FEW, _ENOUGH_ROWS = 0.05, 50
_OVERLAP = ("in_both", "not_in_catalogue", "only_in_catalogue")
GUEST_WORDS = {"guest", "anonymous", "anon", "unknown", "none", "null", "walk-in"}
PLACEHOLDER = re.compile(
    rf"(?i){'|'.join(GUEST_WORDS)}|([0-]+|-1|9{{4,}})(\.0)?|(guest|anonymous|unknown|no-?reply|walk.?in)[\W_]\D*"
)


def by_kind(counts: Mapping[str, int]) -> str:
    return ", ".join(f"{count:,} {kind.replace('_', ' ')}" for kind, count in counts.items())


def judge_rows(rows: Rows, counts: Mapping[str, int], rejected_to: Location) -> list[str]:
    """Keep the rejected rows, and stop or give a warning for each kind. Nothing is lost with a self-link."""
    table, lost = rows.table, [kind for kind in counts if kind in _UNREADABLE | _INCOMPLETE]
    log.info("%s: rows: %s", table.request.role, by_kind(counts) or "none")
    if lost or "self_link" in counts:
        rows.described(*lost, "self_link").write.mode("overwrite").parquet(str(rejected_to / table.request.role))
    _require_readable(rows, counts)
    return [
        f"{table.label}: {rows_in_words(counts[kind])} rejected ({kind.replace('_', ' ')}). {_cure(rows, kind)}."
        for kind in lost
    ]


def _require_readable(rows: Rows, counts: Mapping[str, int]) -> None:
    table = rows.table
    unreadable = {kind: count for kind, count in counts.items() if kind in _UNREADABLE}
    bad, limit = sum(unreadable.values()), table.request.limits.unreadable_share
    total = sum(count for kind, count in counts.items() if kind not in ("comment", "outside_window", "no_items"))
    if bad > limit * total:
        worst = max(unreadable, key=lambda kind: unreadable[kind])
        example = rows.described(worst).take(1)[0]["row"][:200]
        cause = f"{bad:,} of the {total:,} rows of {table.label} cannot be read: {by_kind(unreadable)}."
        cure = f"{_cure(rows, worst)}. To go on without them, raise limits.unreadable_share ({limit:g})."
        raise InputError(f"{cause} One is: {example}", cure)
    if not counts:
        raise InputError(f"{table.label} has no rows.", "Check the export that wrote it.")
    if USABLE not in counts:
        worst = max(counts, key=lambda kind: counts[kind])
        raise InputError(f"{table.label} has no usable rows: {by_kind(counts)}.", f"{_cure(rows, worst)}.")


def id_mismatch(counted: Tally, role: str) -> str | None:
    """A warning when the catalogue and the events seem to spell their ids differently."""
    shared, unlisted, idle = (counted.counts.get(f"items_{key}", 0) for key in _OVERLAP)
    if min(unlisted, idle) <= _FEW * shared:
        return None
    alike, ours, theirs = counted.lookalikes()
    if shared < _FEW * min(unlisted, idle):
        finding = f"the {role} and the catalogue share almost no ids ({shared:,} of {shared + unlisted:,})"
    elif 2 * alike > min(unlisted, idle):
        finding = f"{alike:,} ids of the {role} are spelt differently in the catalogue"
    else:
        return None
    return (
        f"{finding}: the {role} have {ours!r} and the catalogue has {theirs!r}. "
        "Ids are compared as text, so 7, 007 and 7.0 differ. Write them alike, or check items.item."
    )


def imbalances(events: Events, balance: Balance) -> Iterator[str]:
    total, role, label = balance.events, events.table.request.role, events.table.label
    if total < _ENOUGH_ROWS:
        return
    ids = "ratings.item" if role == "ratings" else "edges.src and edges.dst"
    if (unlisted := balance.unlisted_events or 0) > total / 2:
        yield f"{unlisted / total:.0%} of the {role} name items that the catalogue lacks. Check {ids} and items.item."
    if (count := balance.top_item[0]) > total / 3:
        yield f"one item, {balance.top_item[1]!r}, has {count / total:.0%} of the {role} in {label}. Check {ids}."
    if role != "ratings":
        return
    users, user = balance.user_events, events.ids["user"].name
    if (balance.items or 0) > 0.98 * total:
        yield f"{events.ids['item'].name} in {label} hardly repeats, so may number the rows. Check ratings.item."
    if balance.several_items and sum(balance.several_items) < 0.05 * len(balance.several_items):
        yield f"hardly any {user} in {label} has more than one item, so little can be linked. Check ratings.user."
    top = max(users, key=lambda name: users[name], default="")
    if top and (users[top] > total / 5 or stands_out(top, users, total)):
        yield (
            f"one user, {top!r}, has {users[top] / total:.0%} of the ratings in {label}. If it is a robot or a "
            "placeholder for guests, list it in ratings.guests; else check ratings.user."
        )


def stands_out(user: str, rows: Mapping[str, int], total: int) -> bool:
    others = max((count for name, count in rows.items() if name != user), default=0)
    return rows[user] >= max(10, 0.02 * total, (4 if PLACEHOLDER.fullmatch(user) else 20) * others) and len(rows) >= 5


def _cure(rows: Rows, kind: str) -> str:
    cure = (_UNREADABLE | _INCOMPLETE | _LEFT_OUT).get(kind, "Check the columns with `cclp check`")
    return cure.format(role=rows.table.request.role)
