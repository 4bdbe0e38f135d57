"""What the counts mean: stop, warn, or go on. Rejected rows are kept in every case."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

from cclp_spark.common.errors import InputError
from cclp_spark.inputs.rows import LEFT_OUT, UNREADABLE, USABLE, Rows
from cclp_spark.inputs.tally import Tally
from cclp_spark.spark.storage import Location

_CURES = {
    "too_long": "Raise limits.line_length",
    "wrong_encoding": "Save it as UTF-8, or set {role}.encoding",
    "open_quote": "Set {role}.multiline=true if quoted fields hold line breaks, or {role}.quote to nothing",
    "malformed": "Check {role}.separator, {role}.quote and {role}.columns with `cclp check`",
    "missing_time": "Set {role}.timestamp to nothing to use no times",
    "unreadable_time": "Write all times alike, check {role}.time_format, or set {role}.timestamp to nothing",
    "unreadable_rating": "Check ratings.decimal, or set ratings.rating to nothing to use no ratings",
    "missing_user": "Check ratings.user and ratings.missing, or name a column of orders in ratings.basket",
    "missing_item": "Check the columns of ids and {role}.missing with `cclp check`",
    "outside_window": "Check --as-of, window.days and {role}.time_format",
    "low_rating": "Lower ratings.min_rating",
    "other_event": "Check ratings.event, and list the kinds that count in ratings.events",
    "return_or_removal": "Check ratings.event and ratings.rating",
    "no_interest": "Check {role}.label, or set it to nothing",
    "guest": "Check ratings.guests and ratings.user",
}
_FEW = 0.05
_OVERLAP = ("in_both", "not_in_catalogue", "only_in_catalogue")


def by_kind(counts: Mapping[str, int]) -> str:
    return ", ".join(f"{count:,} {kind.replace('_', ' ')}" for kind, count in counts.items())


def keep_rejected(rows: Rows, counts: Mapping[str, int], to: Location) -> None:
    """Columns: reason, file, row."""
    if kinds := [kind for kind in counts if kind != USABLE and kind not in LEFT_OUT]:
        rows.described(*kinds).write.mode("overwrite").parquet(str(to / rows.table.request.role))


def rejections(rows: Rows, counts: Mapping[str, int]) -> Iterator[str]:
    """A warning for each kind of rejected row, however few. A self-link says nothing, so none is lost with it."""
    for kind, count in counts.items():
        if kind not in (USABLE, *LEFT_OUT, "self_link"):
            reason = kind.replace("_", " ")
            yield f"{rows.table.label}: {rows_in_words(count)} rejected ({reason}). {_cure(rows, kind)}."


def rows_in_words(count: int) -> str:
    return "1 row is" if count == 1 else f"{count:,} rows are"


def require_readable(rows: Rows, counts: Mapping[str, int]) -> None:
    table = rows.table
    unreadable = {kind: count for kind, count in counts.items() if kind in UNREADABLE}
    bad, limit = sum(unreadable.values()), table.request.limits.unreadable_share
    total = sum(count for kind, count in counts.items() if kind not in ("comment", "outside_window", "no_items"))
    if bad > limit * total:
        worst = max(unreadable, key=lambda kind: unreadable[kind])
        example = rows.described(worst).take(1)[0]["row"][:200]
        cause = (
            f"{bad:,} of the {total:,} rows of {table.label} cannot be read: {by_kind(unreadable)}. One is: {example}"
        )
        raise InputError(
            cause, f"{_cure(rows, worst)}. To go on without them, raise limits.unreadable_share ({limit:g})."
        )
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


def _cure(rows: Rows, kind: str) -> str:
    return _CURES.get(kind, "Check the columns with `cclp check`").format(role=rows.table.request.role)
