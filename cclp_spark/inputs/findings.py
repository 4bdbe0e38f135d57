"""The net under every guess: does this reading make sense? A finding is a warning that names its cure."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

from cclp_spark.inputs.catalogue import Catalogue
from cclp_spark.inputs.events import Events
from cclp_spark.inputs.interest import (
    MOSTLY_FLAGS,
    activity,
    has_noes,
    is_quantity,
    marked_share,
    may_be_guest,
    names_undoing,
    stands_out,
    undoing_kinds,
)
from cclp_spark.inputs.layouts.nesting import entries
from cclp_spark.inputs.names import ITEM_LISTS, words
from cclp_spark.inputs.raw import Field
from cclp_spark.inputs.times import TIME_TYPES, may_be_event_times
from cclp_spark.inputs.values import distinct, follows_from, id_text, is_flag, is_number

_ENOUGH_ROWS = 50
_WATCHED = 40
_LABEL_NAME = re.compile(
    r"label|click|like|^(is.?)?(purchas|read)|bought|buy|conver|target|^sign|positive|watched|relevan|outcome|response"
    r"|feedback|interact|recommend|clk|vote"
)
_MONEY = {"amount", "total", "price", "revenue", "sales"}


@dataclass(frozen=True)
class Balance:
    """How the usable events are spread, in the whole table or in its sample. None is what was not measured."""

    events: int
    top_item: tuple[int, str]
    """Its events and its id."""
    user_events: dict[str, int]
    """Of some users or all."""
    several_items: list[bool] | None = None
    """Whether each of those users has more than one item."""
    items: int | None = None
    unlisted_events: int | None = None
    userless_events: int = 0


def watched_users(events: Events) -> list[str]:
    """Counting every user would cost a shuffle, so the sample's busiest stand in, with a spread of the others."""
    if "user" not in events.ids:
        return []
    user = events.ids["user"]
    spread = map(id_text, user.values[:: max(1, len(user.values) // _WATCHED)][:_WATCHED])
    busiest = (name for name, _ in activity(user, whole=True).most_common(3))
    return sorted({*spread, *busiest, "0", "-1", "guest", "Guest", "anonymous", "unknown"})


def sampled_balance(events: Events, catalogue: Catalogue | None) -> Balance:
    """Only what the sample can tell, whatever the order of the table."""
    whole, user = events.table.whole, events.ids.get("user")
    items = sum((activity(field, whole) for field in events.ids.values() if field is not user), Counter[str]())
    users = activity(user, whole) if user else Counter[str]()
    partners = defaultdict(set)
    for name, item in zip(user.sample, events.ids["item"].sample, strict=False) if user else ():
        partners[id_text(name)].add(str(item))
    known = distinct(catalogue.item) if catalogue and catalogue.table.whole else None
    return Balance(
        events=users.total() if user else items.total(),
        top_item=max(((count, item) for item, count in items.items()), default=(0, "")),
        user_events={name: count for name, count in users.items() if name not in events.interest.guests},
        several_items=[len(found) > 1 for found in partners.values()] if whole else None,
        items=len(items) if whole else None,
        unlisted_events=None if known is None else sum(count for item, count in items.items() if item not in known),
        userless_events=len(user.sample) - len(user.values) if user and whole and not events.basket else 0,
    )


def imbalances(events: Events, balance: Balance) -> Iterator[str]:
    total, role, label = balance.events, events.table.request.role, events.table.label
    if total + balance.userless_events < _ENOUGH_ROWS or not total:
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
    if (absent := balance.userless_events) > total / 2:
        yield f"{absent:,} rows of {label} have no {user} and are left out. A column of sessions may suit ratings.user."
    top = max(users, key=lambda name: users[name], default="")
    if top and (users[top] > total / 5 or stands_out(top, users, total, 4 if may_be_guest(top) else 20)):
        yield (
            f"one user, {top!r}, has {users[top] / total:.0%} of the ratings in {label}. If it is a robot or a "
            "placeholder for guests, list it in ratings.guests; else check ratings.user."
        )


def overlooked(events: Events, unused: list[Field]) -> Iterator[str]:
    """Columns that look as if they mattered. A part that the settings turn off is not mentioned."""
    table, interest, rating = events.table, events.interest, events.rating
    for field in unused[:200]:
        if doubt := _doubt(events, field):
            yield f"the column {field.name} of {table.label} is not used, but {doubt}"
    kinds = distinct(interest.event) if interest.event and interest.weights is None else set()
    if interest.event and len(kinds) > 1 and all(map(str.isdecimal, kinds)):
        yield f"the kinds of event in {interest.event.name} are codes, so all count. Choose with ratings.events."
    if rating and rating is not interest.label and not is_quantity(rating) and table.named:
        stated = table.stated("rating") is not None or table.stated("min_rating") is not None
        if not stated and (share := _share_up_to(rating, 0)) >= 0.05:
            yield f"{share:.0%} of the sampled {rating.name} are 0 or less, and still count. See ratings.min_rating."


def misshapen(events: Events) -> Iterator[str]:
    """Text with no header can be taken for a table of pairs when it is something else."""
    table, ends = events.table, list(events.ids.values())
    if table.named or not table.whole:
        return
    role, rows = table.request.role, len(ends[0].sample)
    if len(table.fields) > max(10, rows):
        yield f"{table.label} has more columns than rows. If each column is a pair, transpose it; or see {role}.layout."
    elif role == "edges" and rows >= 20 and ends[1].sample[0] == str(rows - 1) not in ends[1].sample[1:]:
        yield f"the first line of {table.label} may count nodes and links. If so, set edges.skip_lines to skip it."


def _doubt(events: Events, field: Field) -> str | None:
    table, role = events.table, events.table.request.role
    if events.time is None and table.stated("timestamp") is None and may_be_event_times(field):
        return f"looks like times. Use it with {role}.timestamp, or set that to nothing."
    if table.stated("label") is None and _may_be_label(events, field):
        return f"looks like a label. To leave out the rows that it marks, name it in {role}.label."
    if not table.named and _holds_more_ids(events, field):
        return f"holds more ids. If lines are lists, set {role}.format to baskets or adjacency-list."
    if role != "ratings":
        return None
    item = events.ids["item"]
    if table.stated("event") is None and not follows_from(field, item) and (kinds := undoing_kinds(field)):
        return f"holds kinds such as {kinds[0]!r}, whose rows now count. See ratings.event."
    if _may_show_returns(events, field):
        return "has negative values, as returns do. Name it in ratings.rating, with ratings.min_rating=0."
    if field.names & ITEM_LISTS and not item.name.startswith(field.name) and any(entries(field) or ()):
        return "holds lists of items. To read those instead, name their path in ratings.item."
    return None


def _may_be_label(events: Events, field: Field) -> bool:
    is_edges, unnamed = "src" in events.ids, not events.table.named
    if names_undoing(field):
        return isinstance(field.type, TIME_TYPES) or 0 < marked_share(field) < 1
    if is_flag(field, MOSTLY_FLAGS) and has_noes(field) and len(distinct(field)) > 1:
        return is_edges or unnamed or bool(_LABEL_NAME.search(field.name.lower()))
    return is_edges and bool(field.names & {"c3", "weight", "rating", "score"}) and _share_up_to(field, -0.01) > 0


def _may_show_returns(events: Events, field: Field) -> bool:
    if events.table.stated("min_rating") is not None or (events.rating and is_quantity(events.rating)):
        return False
    return bool(is_quantity(field) or _MONEY & {*words(field.name)}) and _share_up_to(field, -0.01) > 0


def _share_up_to(field: Field, most: float) -> float:
    texts = [text for text in map(str, field.values) if re.fullmatch(r"-?[0-9]+(\.[0-9]+)?", text)]
    return sum(float(text) <= most for text in texts) / max(1, len(texts))


def _holds_more_ids(events: Events, field: Field) -> bool:
    """Small numbers are as likely to be weights, so only other text is compared."""
    values = {text for text in distinct(field) if not is_number(text, ".")}
    return len(values) >= 5 and 2 * len(values & distinct([*events.ids.values()][1])) > len(values)
