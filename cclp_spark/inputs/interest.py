"""Which rows show interest. Returns, impressions with no click and the rows of guests do not."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import groupby
from typing import Any

from pyspark.sql import Column
from pyspark.sql import functions as F
from pyspark.sql import types as T

from cclp_spark.common.errors import InputError
from cclp_spark.inputs.columns import find_column
from cclp_spark.inputs.names import QUANTITIES, USUAL_NAMES, words
from cclp_spark.inputs.raw import Field, Table
from cclp_spark.inputs.values import NO, as_id, distinct, follows_from, id_text, is_among, is_flag, is_numeric

UNDOING = (
    r"remov(?!er)|return(?!ing|able)|refund(?!able)|cancel(?!ling)|delet|chargeback|credit.?(?:note|memo)|reversal"
    r"|(?<![a-z])(?:void|retour|storn|un(?:lik|fav|follow|sav|subscr))"
)
"""Found in the lower-case name of a kind of event that takes another back."""
_PASSING_OVER = r"impression|dislik|thumbs?.?down|dismiss|(?<![a-z])(?:skip|hide|shown)"
_INTEREST = r"view|click|cart|basket|purchas|buy|bought|order|sale|fav|like|wish|play|watch|checkout|^pv$"
MOSTLY_FLAGS = 0.95
"""A stray cell must not keep a label from being seen."""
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
_GUEST_WORDS = {"guest", "anonymous", "anon", "unknown", "none", "null", "walk-in"}
_NOBODY = re.compile(r"(?i)([0-]+|-1|9{4,})(\.0)?|(guest|anonymous|unknown|no-?reply|walk.?in)[\W_]\D*")


@dataclass(frozen=True)
class Interest:
    event: Field | None
    weights: dict[str, float] | None
    """Of the kinds of event that count, in lower case; None for all that show interest."""
    label: Field | None
    guests: tuple[str, ...]
    notes: tuple[str, ...]

    def cells(self, table: Table) -> dict[str, Column]:
        used = {"event": self.event, "label": self.label}
        return {name: F.lower(as_id(table, field).cast("string")) for name, field in used.items() if field}

    def checks(self, user: Field | None) -> dict[str, Column]:
        event, checks = F.col("event"), {}
        if self.event:
            checks["return_or_removal"] = event.rlike(UNDOING)
            unlisted = event.isNull() | ~event.isin(*self.weights or ())
            checks["other_event"] = event.rlike(_PASSING_OVER) if self.weights is None else unlisted
        if self.label:
            label = F.col("label")
            unset = label.isin(*NO) | label.rlike(_ZERO)
            checks["no_interest"] = ~unset if names_undoing(self.label) else unset | label.rlike("^-[0-9]")
        if user and self.guests:
            checks["guest"] = is_among(F.col("user"), user, self.guests)
        return checks


def describe_interest(table: Table, others: list[Field], ids: Mapping[str, Field], rating: Field | None) -> Interest:
    user = ids.get("user")
    others = [field for field in others if isinstance(field.type, T.StringType | T.NumericType | T.BooleanType)]
    event = _find_event(table, others, ids["item"]) if user else None
    label, notes = _find_label(table, [field for field in others if field is not event], rating)
    guests = table.stated("guests")
    if guests is None and user and (guests := _guests(user, table.whole)):
        notes.append(
            f"the user {guests[0]!r} of {table.label} looks like a placeholder for guests, so its rows are left out. "
            f"Confirm it with ratings.guests={','.join(guests)}, or set ratings.guests to nothing to keep them."
        )
    return Interest(event, _weights(table, event), label, tuple(guests or ()), tuple(notes))


def is_quantity(field: Field) -> bool:
    return bool(QUANTITIES.intersection(words(field.name)))


def names_undoing(field: Field) -> bool:
    """Any value but a no in such a column, as in `returned_at` or `qty_refunded`, marks a return."""
    return re.search(UNDOING, field.name.lower()) is not None


def marked_share(field: Field) -> float:
    marks = [text for text in map(id_text, field.values) if text.lower() not in NO and not re.match(_ZERO, text)]
    return len(marks) / max(1, len(field.sample))


def has_noes(field: Field) -> bool:
    return any(text.lower() in NO for text in distinct(field))


def undoing_kinds(field: Field, others: str = "") -> list[str]:
    """The values that name returns or removals, if this could be a column of kinds."""
    return [kind for kind in _short_kinds(field) if re.search(UNDOING + others, kind)]


def may_be_guest(user: str) -> bool:
    return user.lower() in _GUEST_WORDS or _NOBODY.fullmatch(user) is not None


def activity(field: Field, whole: bool) -> Counter[str]:
    """Rows by id. In part of a table a run of rows counts once, since the table may be sorted by that id."""
    ids = map(id_text, field.values)
    return Counter(ids if whole else (text for text, _ in groupby(ids)))


def stands_out(user: str, rows: Mapping[str, int], total: int, times: float) -> bool:
    others = max((count for name, count in rows.items() if name != user), default=0)
    return rows[user] >= max(10, 0.02 * total, times * others) and len(rows) >= 5


def _guests(user: Field, whole: bool) -> tuple[str, ...]:
    """0 and -1 are ordinary ids, unless they are far more active than anyone else."""
    rows = activity(user, whole)
    words = [name for name in rows if name.lower() in _GUEST_WORDS]
    ordinary = {name: count for name, count in rows.items() if not may_be_guest(name)}
    numbers = [name for name in rows if _NOBODY.fullmatch(name)]
    return (*words, *(name for name in numbers if stands_out(name, ordinary | {name: rows[name]}, rows.total(), 4)))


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


def _weights(table: Table, event: Field | None) -> dict[str, float] | None:
    given: Any = table.stated("events")
    if given is None:
        return None
    if event is None:
        cause = f"{table.label} has no column of kinds for ratings.events."
        raise InputError(cause, f"Name it with {table.request.setting('event', 'NAME')}")
    weights = given if isinstance(given, dict) else dict.fromkeys(given, 1.0)
    kinds = {kind.lower(): weight for kind, weight in weights.items() if weight > 0}
    if undoing := [kind for kind in kinds if re.search(UNDOING, kind)]:
        raise InputError(
            f"returns and removals never count, and {undoing[0]} is one.", "Take it out of ratings.events."
        )
    return kinds


def _find_label(table: Table, others: list[Field], rating: Field | None) -> tuple[Field | None, list[str]]:
    """The column, and a note if it is a guess."""
    counts = [f for f in others if all(text.removesuffix(".0").isdecimal() for text in distinct(f)) and has_noes(f)]
    flags = [f for f in others if is_flag(f, MOSTLY_FLAGS) or (f.names & _CLICKS and is_numeric(f, "."))]
    if (named := find_column(table, "label", flags)) or table.stated("label") == "":
        return named, []
    if undoing := next((f for f in flags if _is_named(f, _UNDONE)), None):
        return undoing, []
    role, left_out = table.request.role, "of 0, -1 or false"
    two_valued = [f for f in filter(None, [rating, *flags]) if is_flag(f) and has_noes(f) and len(distinct(f)) > 1]
    if rating and rating in two_valued and table.stated("min_rating") is None and not is_quantity(rating):
        guesses, left_out = [rating], f"{left_out} (as ratings.min_rating=1 would)"
    elif guesses := [
        f for f in others if _is_named(f, _UNDONE) and "ed" in f.name.lower() and 0 < marked_share(f) < 0.5
    ]:
        left_out = "that have a value other than 0"
    else:
        guesses = [f for f in counts if f.names & _COUNTS] + [f for f in two_valued if f.names & _VERDICTS]
        guesses += [f for f in two_valued if role == "edges" and f.name == "c3" and distinct(f) & {"0", "0.0"}]
    if not guesses:
        return None, []
    name = guesses[0].name
    note = f"{name} in {table.label} is taken for a label, which leaves out its rows {left_out}. "
    return guesses[0], [f"{note}Confirm it with {role}.label={name}, or set {role}.label to nothing to keep them."]
