"""Which columns of ratings or edges play which role."""

import re
from collections import Counter
from itertools import chain, permutations

from pyspark.sql import types as T

from cclp_spark.common.errors import InputError
from cclp_spark.inputs import times
from cclp_spark.inputs.columns import candidates, column_named, find_column, listed, require_pair
from cclp_spark.inputs.detect import interest
from cclp_spark.inputs.events import Events
from cclp_spark.inputs.layouts.lists import opened_lists
from cclp_spark.inputs.names import END_WORDS, REVIEW_NAMES, TITLE_NAMES, plain, words
from cclp_spark.inputs.raw import Field, Table
from cclp_spark.inputs.settings import Window
from cclp_spark.inputs.values import detect_decimal, distinct, follows_from, has_fractions, is_numeric

_NAMED_THINGS = {"items", "products", "artist", "artistname", "game", "gamename", "album", "albumname"}
_EVENT_WORDS = {"added", "created", "event", "order", "purchase", "transaction", "review", "click", "view"}


def detect_events(table: Table, window: Window, has_catalogue: bool) -> Events:
    ends, is_ratings = table.request.ends, table.request.role == "ratings"
    if (named := _with_named_items(_with_paired_ends(_with_triple_ends(table)))) is not table:
        table = opened_lists(named)  # the column that was found only now may hold lists
    ids = require_pair(table, *ends, in_order=not table.named or (not is_ratings and len(table.fields) == 2))
    others = [field for field in table.columns if all(field is not one for one in ids)]
    _refuse_times_as_ids(table, ids, others)
    if table.two_sided and not is_ratings and not all(map(table.stated, ends)) and distinct(ids[0]) & distinct(ids[1]):
        cause = f"{table.label} links two kinds of node ({table.two_sided}), so 1 at one end is not 1 at the other."
        raise InputError(cause, "Give it with --ratings. If the ends are of one kind, name edges.src and edges.dst.")
    time, written = _find_time(table, others, ids[1]), None
    rating = _find_rating(table, [field for field in others if field is not time]) if is_ratings else None
    title = _find_title(table, others, ids[1]) if is_ratings and not has_catalogue else None
    if time and not isinstance(time.type, times.TIME_TYPES):
        written = table.stated("time_format") or times.detect_time_format(table, time, window.as_of is not None)
        time = time if written else None
    _require_what_settings_need(table, window, time, rating)
    basket, weight = (find_column(table, role) if table.stated(role) else None for role in ("basket", "weight"))
    spare = [field for field in others if field is not time and field is not title and field is not weight]
    event, label = interest.find_event_and_label(table, spare, ids[1], rating)
    optional = {"rating": rating, "timestamp": time, "title": title, "event": event, "label": label, "basket": basket}
    roles = dict(zip(ends, ids, strict=True)) | {role: f for role, f in (optional | {"weight": weight}).items() if f}
    recent = bool(time and str(written).endswith("seconds") and written != "seconds" and times.looks_like_times(time))
    kinds, guests = interest.weights_of_kinds(table, event), interest.find_guests(table, ids[0]) if is_ratings else []
    decimal = detect_decimal(table, filter(None, [rating, time, weight]))
    filters = list(interest.filters(table, roles, None if kinds is None else [*kinds], guests))
    return Events(table, roles, written, recent, decimal, filters, kinds, guests)


def _with_triple_ends(table: Table) -> Table:
    """In head, relation, tail, the middle column has few values, and the last shares its values with the first."""
    if table.request.role != "edges" or table.named or len(table.fields) < 3 or table.stated("dst"):
        return table
    heads, middles, tails = map(distinct, table.fields[:3])
    if len(middles) >= len(tails) or not heads & tails:
        return table
    if not heads & middles and not middles & tails and not any(text.isdecimal() for text in middles):
        return table.stating(dst="c3")
    if 4 * len(middles) <= len(tails) and 2 * len(heads & tails) > len(tails):
        cause = f"{table.label} has no header, and its second column may be the relation of a triple."
        raise InputError(cause, f"Name the other end with {table.request.setting('dst', 'c3')} or c2")
    return table


def _with_paired_ends(table: Table) -> Table:
    """Names that differ in one telling word, as `from_account` and `to_account` do. Of several pairs, ids win."""
    is_settled = any(map(table.stated, ("src", "dst"))) or all(candidates(table.columns, end) for end in ("src", "dst"))
    if table.request.role != "edges" or len(table.fields) < 3 or not table.named or is_settled:
        return table
    fields = [f for f in table.fields[:100] if f.values and not times.may_be_event_times(f) and not has_fractions(f)]
    named = [(field, {*words(field.name), *re.findall(r"\d+", field.name)}) for field in fields]
    pairs = [
        (not distinct(one) & distinct(other), "id" not in ours, table.positions[one.name], one.name, other.name)
        for (one, ours), (other, theirs) in permutations(named, 2)
        if f"{' '.join(ours - theirs)}:{' '.join(theirs - ours)}" in END_WORDS.split()
    ]
    return table.stating(src=min(pairs)[-2], dst=min(pairs)[-1]) if pairs else table


def _with_named_items(table: Table) -> Table:
    """With no column of ids, a product's name is its id."""
    if table.request.role != "ratings" or table.stated("item") is not None or candidates(table.columns, "item"):
        return table
    groups = candidates([f for f in table.columns if f.names & TITLE_NAMES and not _heads_reviews(table, f)], "title")
    worded = [f for f in table.fields if f.names & _NAMED_THINGS and not is_numeric(f, ".")]
    return table.stating(item=[*chain(*groups), *worded][0].name) if groups or worded else table


def _heads_reviews(table: Table, field: Field) -> bool:
    has_reviews = any(other.names & REVIEW_NAMES and other.type == T.StringType() for other in table.fields)
    return has_reviews and plain(field.name) in ("title", "description")


def _find_title(table: Table, others: list[Field], item: Field) -> Field | None:
    beside_item = ("", item.name.rpartition(".")[0])  # page.title is not the title of items.sku
    named = [f for f in (*others, item) if f.names & TITLE_NAMES and f.type == T.StringType()]
    near = [field for field in named if not field.derive or field.name.rpartition(".")[0] in beside_item]
    return find_column(table, "title", [f for f in near if _is_title(table, f, item)])


def _is_title(table: Table, field: Field, item: Field) -> bool:
    """An item's rows agree on its title, but for notes such as "damaged". They do not on the headlines of reviews."""
    pairs = Counter((str(name), title) for name, title in zip(item.sample, field.sample, strict=False) if title)
    usual = {name: (title, count) for (name, title), count in reversed(pairs.most_common())}.values()
    again, agreeing = pairs.total() - len(usual), sum(count - 1 for _, count in usual)
    if again < 5:
        return not _heads_reviews(table, field)
    return agreeing >= 0.9 * again or (2 * agreeing >= again and 2 * len(dict(usual)) > len(usual))


def _find_time(table: Table, others: list[Field], item: Field) -> Field | None:
    usable = [field for field in others if isinstance(field.type, (T.StringType, T.NumericType, *times.TIME_TYPES))]
    if table.stated("timestamp") is not None:
        named = find_column(table, "timestamp")
        if named and all(named is not field for field in usable):
            cause = f"the column {named.name} of {table.label} cannot hold the times."
            raise InputError(cause, f"Correct {table.request.role}.timestamp.")
        return named
    if not table.named and (unnamed := [field for field in usable if times.looks_like_times(field)]):
        return unnamed[0]
    if named := find_column(table, "timestamp", usable):
        return named
    clocked = [field for field in usable if times.tells_time_of_day(field)]
    if len(clocked) == 1:
        return clocked[0]
    dated = [f for f in usable if times.may_be_event_times(f) and f.fill > 0.95 and not follows_from(f, item)]
    telling = [field for field in dated if _EVENT_WORDS.intersection(words(field.name))]
    days = [[str(value)[:10] for value in field.sample] for field in telling or dated]
    # With the same days either will do, as with the times of sending and receipt. The findings point out the rest.
    agree = all(sum(map(str.__eq__, days[0], other)) > 0.9 * len(other) for other in days[1:])
    return (telling or dated)[0] if days and agree else None


def _find_rating(table: Table, others: list[Field]) -> Field | None:
    if name := table.stated("rating"):
        field = column_named(table, name, "rating")
        if not isinstance(field.type, T.StringType | T.NumericType | T.BooleanType):
            raise InputError(f"the column {name} of {table.label} holds no numbers.", "Correct ratings.rating.")
        return field
    numeric = [field for field in others if is_numeric(field, ".") or is_numeric(field, ",")]
    if not table.named and name is None:
        return numeric[0] if numeric else None
    return find_column(table, "rating", numeric)


def _refuse_times_as_ids(table: Table, ids: tuple[Field, Field], others: list[Field]) -> None:
    """With no header the ids are taken to come first, which a column of dates there disproves."""
    part = table.request.ends[0]
    if table.named or table.stated(part) or not others:
        return
    first = ids[0]  # a second column of large numbers is more likely ISBNs than times
    counted = times.looks_like_times(first) and 2 * len(distinct(first)) > len(first.values)
    if any(map(times.spells_times, ids)) or (counted and not any(map(times.looks_like_times, others))):
        cause = f"{table.label} has no header, and one of its first two columns may hold times rather than ids."
        raise InputError(cause, f"Name the columns in order: {table.request.setting('columns', 'NAME,NAME,...')}")


def _require_what_settings_need(table: Table, window: Window, time: Field | None, rating: Field | None) -> None:
    columns = f"Its columns are {listed(table.columns)}."
    if window.as_of is not None and time is None:
        cause = f"{table.label} has no times, so --as-of cannot choose its rows. {columns}"
        raise InputError(cause, f"Name the column with {table.request.setting('timestamp', 'NAME')}")
    if table.stated("min_rating") is not None and rating is None:
        cause = f"{table.label} has no rating column for ratings.min_rating. {columns}"
        raise InputError(cause, f"Name it with {table.request.setting('rating', 'NAME')}")
