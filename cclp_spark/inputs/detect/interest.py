"""Which rows show interest. Returns, impressions with no click and the rows of guests do not."""

import re
from collections import Counter
from collections.abc import Iterator
from itertools import groupby
from typing import Any

from pyspark.sql import functions as F
from pyspark.sql import types as T

from cclp_spark.common.errors import InputError
from cclp_spark.inputs.columns import find_column
from cclp_spark.inputs.names import QUANTITIES, USUAL_NAMES, words
from cclp_spark.inputs.raw import Field, Table
from cclp_spark.inputs.rows import Filter
from cclp_spark.inputs.values import NO, distinct, follows_from, id_text, is_among, is_flag, is_numeric, whole_number
from cclp_spark.inputs.verdict import GUEST_WORDS, PLACEHOLDER, stands_out

UNDOING = (
    r"remov(?!er)|return(?!ing|able)|refund(?!able)|cancel(?!ling)|delet|chargeback|credit.?(?:note|memo)|reversal"
    r"|(?<![a-z])(?:void|retour|storn|un(?:lik|fav|follow|sav|subscr))"
)
"""Found in the lower-case name of a kind of event that takes another back."""
_PASSING_OVER = r"impression|dislik|thumbs?.?down|dismiss|(?<![a-z])(?:skip|hide|shown)"
_INTEREST = r"view|click|cart|basket|purchas|buy|bought|order|sale|fav|like|wish|play|watch|checkout|^pv$"
_CLICKS = USUAL_NAMES["label"][-1]
_COUNTS = {"count", "plays", "playcount", "views", "viewcount", "weight"}
_VERDICTS = {"liked", "like", "isliked", "vote", "thumb", "thumbs", "recommended", "isrecommended"}
_UNDONE = re.compile(
    "(order|item|line|lineitem|qty|quantity|units|amount|date)?(is|was|has)?"
    "(return(ed)?|refund(ed)?|cancel(l?ed|lation)?|void(ed)?|deleted|removed|chargeback)"
    "(at|on|date|flag|qty|quantity|units|amount)?"
)
_STATUS = re.compile(
    "(order|orderitem|line|lineitem|sales?|payment|financial|fulfill?ment|delivery|document|doc|invoice|transaction"
    "|record|entry|booking|purchase)?(status|state|type|kind)|itemstatus"
)
"""These two match whole names. A word inside a name, as in `free_returns` or `warranty_type`, drops no row."""
_ZERO = r"^0([.,]0*)?(e\+?0+)?$"
_UNSET = f"^({'|'.join(map(re.escape, NO))})$|{_ZERO}"


def filters(table: Table, roles: dict[str, Field], kinds: list[str] | None, guests: list[str]) -> Iterator[Filter]:
    """In the order in which they are tried."""

    def rule(kind: str, setting: str, role: str, why: str, pattern: str, holds: Any = None) -> Filter:
        """`pattern` finds the rows by their text in lower case, but in Spark `holds` does where it is given."""
        sampled = sum(bool(re.search(pattern, id_text(value).lower())) for value in roles[role].values)
        test = holds or (lambda text: text.rlike(pattern))
        return Filter(kind, setting, f"{roles[role].name} {why}", sampled, lambda: test(F.col(role)))

    if (least := table.stated("min_rating")) is not None:
        yield Filter("low_rating", "min_rating", f"the rating is below {least:g}", 0, lambda: F.col("rating") < least)
    if "rating" in roles and is_quantity(roles["rating"]):
        yield rule("return_or_removal", "rating", "rating", "is negative, as in a return", "^-.*[1-9]", lambda n: n < 0)
        if least is None:
            yield rule("no_interest", "rating", "rating", "is 0", _ZERO, lambda number: number == 0)
    if "weight" in roles:
        yield rule("no_interest", "weight", "weight", "is 0", _ZERO, lambda number: number == 0)
    if "event" in roles:
        setting = "event" if kinds is None else "events"
        yield rule("return_or_removal", setting, "event", "names a return or a removal", UNDOING)
        why = "names an impression, a skip or a dislike" if kinds is None else "is not listed"
        unlisted = None if kinds is None else lambda event: event.isNull() | ~event.isin(kinds)
        yield rule("other_event", setting, "event", why, _PASSING_OVER, unlisted)
    if (label := roles.get("label")) and undoes(label):
        yield rule("no_interest", "label", "label", "marks a return", f"^(?!{_UNSET})")
    elif label:
        hint = " (ratings.min_rating=1 would do the same)" if label is roles.get("rating") else ""
        yield rule("no_interest", "label", "label", f"is false, 0 or less{hint}", f"{_UNSET}|^-[0-9]")
    if guests:
        ids, why = [*guests, *map(whole_number, guests)], f"is {' or '.join(guests)}, a placeholder for guests"
        pattern = f"^({'|'.join(re.escape(guest.lower()) for guest in guests)})$"
        yield rule("guest", "guests", "user", why, pattern, lambda user: is_among(user, roles["user"], ids))


def find_event_and_label(table: Table, spare: list[Field], item: Field, rating: Field | None) -> list[Field | None]:
    others = [field for field in spare if isinstance(field.type, T.StringType | T.NumericType | T.BooleanType)]
    event = _find_event(table, others, item) if table.request.role == "ratings" else None
    return [event, _find_label(table, [field for field in others if field is not event], rating)]


def is_quantity(field: Field) -> bool:
    return bool(QUANTITIES.intersection(words(field.name)))


def undoes(field: Field) -> bool:
    """Any value but a no in such a column, as in `returned_at` or `qty_refunded`, marks a return."""
    return re.search(UNDOING, field.name.lower()) is not None


def marked_share(field: Field) -> float:
    return sum(not re.match(_UNSET, id_text(value).lower()) for value in field.values) / max(1, len(field.sample))


def has_noes(field: Field) -> bool:
    return any(text.lower() in NO for text in distinct(field))


def undoing_kinds(field: Field, others: str = "") -> list[str]:
    """The values that name returns or removals, if this could be a column of kinds."""
    return [kind for kind in _short_kinds(field) if re.search(UNDOING + others, kind)]


def activity(field: Field, whole: bool) -> Counter[str]:
    """Rows by id. In part of a table a run of rows counts once, since the table may be sorted by that id."""
    ids = map(id_text, field.values)
    return Counter(ids if whole else (text for text, _ in groupby(ids)))


def find_guests(table: Table, user: Field) -> list[str]:
    """0 and -1 are ordinary ids, unless they are far more active than anyone else."""
    if table.stated("guests") is not None:
        return list(table.stated("guests"))
    rows = activity(user, table.whole)
    ordinary = {name: count for name, count in rows.items() if not PLACEHOLDER.fullmatch(name)}
    odd = sorted(rows.keys() - ordinary.keys())
    busy = [name for name in odd if stands_out(name, ordinary | {name: rows[name]}, rows.total())]
    return [name for name in odd if name.lower() in GUEST_WORDS or name in busy]


def _is_named(field: Field, pattern: re.Pattern[str]) -> bool:
    return any(map(pattern.fullmatch, field.names))


def _short_kinds(field: Field) -> list[str]:
    kinds = sorted({text.lower() for text in distinct(field)}) if field.type == T.StringType() else []
    return kinds if len(kinds) <= 30 and all(len(kind) <= 40 and len(kind.split()) <= 4 for kind in kinds) else []


def _find_event(table: Table, others: list[Field], item: Field) -> Field | None:
    """By its name, or else by values that mostly name what people do."""
    others = [f for f in others if len(distinct(f)) <= 3 or not follows_from(f, item)]  # not a concert's name
    if (named := find_column(table, "event", others)) or table.stated("event") == "":
        return named
    for field in others:
        kinds = _short_kinds(field)
        known = [kind for kind in kinds if re.search(f"{_INTEREST}|{UNDOING}|{_PASSING_OVER}", kind)]
        is_status = _is_named(field, _STATUS) and bool(undoing_kinds(field))
        if is_status or (len(known) >= 2 and 2 * len(known) > len(kinds) and not follows_from(field, item)):
            return field
    return None


def weights_of_kinds(table: Table, event: Field | None) -> dict[str, float] | None:
    given: Any = table.stated("events")
    if given is None:
        return None
    if event is None:
        cause = f"{table.label} has no column of kinds for ratings.events."
        raise InputError(cause, f"Name it with {table.request.setting('event', 'NAME')}")
    weights = given if isinstance(given, dict) else dict.fromkeys(given, 1.0)
    kinds = {kind.lower(): weight for kind, weight in weights.items() if weight > 0}
    if undoing := [kind for kind in kinds if re.search(UNDOING, kind)]:
        raise InputError(f"returns and removals never count, and {undoing[0]} is one.", "Take it from ratings.events.")
    return kinds


def _find_label(table: Table, others: list[Field], rating: Field | None) -> Field | None:
    flags = [f for f in others if is_flag(f, mostly=True) or (f.names & _CLICKS and is_numeric(f, "."))]
    if (named := find_column(table, "label", flags)) or table.stated("label") == "":
        return named
    two_valued = [f for f in filter(None, [rating, *flags]) if is_flag(f) and has_noes(f) and len(distinct(f)) > 1]
    undoing = [field for field in others if _is_named(field, _UNDONE)]
    guesses = [field for field in undoing if field in flags]
    if rating and rating in two_valued and table.stated("min_rating") is None and not is_quantity(rating):
        guesses.append(rating)
    guesses += [field for field in undoing if "ed" in field.name.lower() and 0 < marked_share(field) < 0.5]
    counts = [f for f in others if f.names & _COUNTS and all(t.removesuffix(".0").isdecimal() for t in distinct(f))]
    guesses += [*filter(has_noes, counts), *(field for field in two_valued if field.names & _VERDICTS)]
    if table.request.role == "edges":
        guesses += [field for field in two_valued if field.name == "c3" and distinct(field) & {"0", "0.0"}]
    return next(iter(guesses), None)
