"""Which columns join the events to the catalogue. Names propose, and the values decide."""

from collections.abc import Sequence
from contextlib import suppress
from itertools import chain, islice

from pyspark.sql import functions as F
from pyspark.sql import types as T

from cclp_spark.common.errors import InputError
from cclp_spark.inputs.columns import candidates, find_column
from cclp_spark.inputs.detect.catalogue import find_item
from cclp_spark.inputs.names import words
from cclp_spark.inputs.raw import Field, Table
from cclp_spark.inputs.values import as_id, as_whole_number, distinct, has_fractions, id_text, repeats, whole_number

_ID_WORDS = {"id", "sku", "code", "key", "no", "number", "ref", "handle", "slug", "asin", "isbn", "ean", "gtin", "uuid"}
_TRIED = 200


def joined(events: Table, items: Table) -> tuple[Table, Table]:
    """The tables, with their id columns stated where the values overrule the names."""
    usual, named, guessed = _event_columns(events)
    key = None
    with suppress(InputError):  # unless the values settle it, this is raised again later
        key = find_item(items, usual.name if usual and events.named else "")
    spelt = {f.name: dict.fromkeys(whole_number(id_text(value)) for value in f.values) for f in (*named, *guessed)}
    ours = {name: set(islice(ids, _TRIED)) for name, ids in spelt.items()}
    theirs = [*([key] if key else []), *(field for field in _key_columns(items) if field is not key)]
    held = {field.name: {whole_number(text) for text in distinct(field)} for field in theirs}
    default = (usual.name, key.name) if usual and key else None
    pairs = [(one, other.name) for one in ours for other in theirs if (one, other.name) != default]
    variants = {(field.name, key.name) for field in named} if key else set()

    def share(pair: tuple[str, str] | None) -> float:
        return len(ours[pair[0]] & held[pair[1]]) / max(1, len(ours[pair[0]])) if pair else 0

    def contenders() -> list[tuple[str, str]]:
        """A column that is no candidate by name must not win by chance, as small numbers could."""
        usual_share = share(default)
        return [p for p in pairs if share(p) >= usual_share and usual_share < (0.98 if p in variants else 0.25)]

    if contenders() and not items.whole:
        held = _look_up(items, theirs, set().union(*ours.values()))
    sure = [p for p in contenders() if share(p) >= (max(0.5, share(default) + 0.02) if p in variants else 0.8)]
    if usual:  # a few values that all match do not beat many that mostly do
        sure = [pair for pair in sure if pair not in variants or 5 * len(ours[pair[0]]) >= len(ours[usual.name])]
    best = [pair for pair in sure if share(pair) > max(map(share, sure)) - 0.02]
    best = [pair for pair in best if usual and pair[0] == usual.name] or best
    if len({one for one, _ in best}) != 1:
        return events, items
    one, other = best[0]
    if events.request.role == "ratings" and (usual is None or one != usual.name):
        swapped = not events.named and one == events.fields[0].name
        events = events.stating(item=one, **({"user": events.fields[1].name} if swapped else {}))
    return events, items.stating(item=other)


def misspelt(field: Field, others: Sequence[Field]) -> bool:
    """Whether it has whole numbers as NumPy and R write them, 1e+05; or as 7.0, where some column of ids has 7."""
    texts = distinct(field) if field.type == T.StringType() else set()
    spelt = {text for text in texts if whole_number(text) != text}
    if not spelt or has_fractions(field):
        return False
    bare = {whole_number(text) for other in others for text in distinct(other) if not text.endswith(".0")}
    if all(map(str.isdecimal, texts - spelt)):
        return any(map(str.isdecimal, bare))
    return any(whole_number(text) in bare for text in spelt if text.endswith(".0"))


def _event_columns(events: Table) -> tuple[Field | None, list[Field], list[Field]]:
    """The item column by its name or place, the candidates by name, and others that could hold the items."""
    fields = events.fields
    if events.request.role == "edges":
        end = find_column(events, "src") or fields[0]
        return end, [end], []
    if events.stated("item") is not None:
        chosen = find_column(events, "item")
        return chosen, [chosen] if chosen else [], []
    if not events.named:
        free = events.stated("user") is None and len(fields) > 1
        return (fields[1], [fields[1]], [fields[0]]) if free else (None, [], [])
    groups = candidates(events.columns, "item")
    if groups:
        return groups[0][0] if len(groups[0]) == 1 else None, list(chain(*groups)), []
    users = {events.stated("user"), *(field.name for field in chain(*candidates(fields, "user")))}
    worded = [f for f in fields if f.type == T.StringType() and not all(text.isdecimal() for text in f.values)]
    return None, [], [f for f in fields if f.name not in users and (_is_id_name(f) or f in worded)][:20]


def _key_columns(items: Table) -> list[Field]:
    if items.stated("item") is not None:
        return []
    named = [f for f in items.fields if _is_id_name(f) or (f is items.fields[0] and not f.incidental)]
    return [f for f in named if isinstance(f.type, T.AtomicType) and f.values and not repeats(f)][:20]


def _is_id_name(field: Field) -> bool:
    return bool(_ID_WORDS.intersection(words(field.name)[-1:]))


def _look_up(items: Table, fields: list[Field], ids: set[str]) -> dict[str, set[str]]:
    """Which of these ids each column holds, in the whole catalogue and not only in its sample."""
    frame = items.cells.frame
    values = F.array(*(as_whole_number(as_id(items, f).cast("string")) for f in fields))
    found = frame.select(F.posexplode(values).alias("place", "id")).where(F.col("id").isin(*ids)).distinct().collect()
    return {field.name: {text for at, text in found if at == place} for place, field in enumerate(fields)}
