"""Rows that hold a list of items, in one cell or in numbered columns."""

import re
from collections import Counter
from dataclasses import replace
from itertools import chain, pairwise

from pyspark.sql import Column
from pyspark.sql import functions as F
from pyspark.sql import types as T

from cclp_spark.common.errors import InputError
from cclp_spark.inputs.columns import candidates
from cclp_spark.inputs.layouts.nesting import entries, exploded
from cclp_spark.inputs.layouts.numbering import ROW, with_rows
from cclp_spark.inputs.names import ITEM_LISTS, ITEM_NAMES, USUAL_NAMES, plain
from cclp_spark.inputs.raw import Field, Table
from cclp_spark.inputs.values import MARKS, as_id, distinct, id_text, is_number

LIST_MARKS = "\n|;, "
_AROUND = r"^[({]'|',?[)}]$|'(?=, ')|(?<=', )'|^[\[{\s]+|[\]}\s]+$"  # brackets, and the quotes of Python's sets
_THOUSANDS = re.compile(r"\d{1,3}|\d{1,2}(,\d{3})+")


def opened_lists(table: Table) -> Table:
    """Lists are opened until the items are reached. If nothing names a user, each list is a basket."""
    part, user = table.request.ends[1], table.stated("user") if table.request.role == "ratings" else ""
    for _ in range(table.request.limits.nesting):
        table, field = _with_parted_cells(table, part)
        if (field := field or _list_of_items(table, part)) is None:
            break
        opened = exploded(table, field, part)
        nobody = user is None and not candidates(opened.columns, "user") and not _list_of_items(opened, part)
        if ((nobody and (table.named or len(table.fields) == 1)) or user == ROW) and ROW not in table.positions:
            opened = exploded(with_rows(table, "user"), field, part)
        table = opened
    return table


def _with_parted_cells(table: Table, part: str) -> tuple[Table, Field | None]:
    """Text such as `tea|jam` in the column of items becomes a list, as does text that keeps in step with it."""
    mark, found = table.stated("list_separator"), [f for f in table.fields if f.name == table.stated(part)]
    if table.stated(part) is None:
        found = [*chain(*candidates(table.fields, part)), *(f for f in table.fields if f.names & ITEM_LISTS)]
        found += table.fields[1:2] if not table.named or (part == "dst" and len(table.fields) == 2) else []
    if table.request.role == "items" or "list_separator" in table.pinned or not found or not _is_text(found[0]):
        return table, None
    if not (mark := list_mark(found[0]) if mark is None else mark):
        return table, None
    gap = r"\s+" if mark == " " else rf"\s*{re.escape(mark)}\s*"

    def parted(text: Field) -> Field:
        def derive(_: Table) -> Column:
            return F.array_remove(F.split(F.regexp_replace(table.column(text), _AROUND, ""), gap), "")

        sample = [parts_of(value or "", mark) for value in text.sample]
        return replace(text, type=T.ArrayType(T.StringType()), sample=sample, derive=derive)

    lengths = [*map(len, (items := parted(found[0])).sample)]
    others = map(parted, filter(_is_text, table.fields if len(set(lengths)) > 1 else ()))
    lists = {field.name: field for field in (*others, items) if [*map(len, field.sample)] == lengths}
    return replace(table, fields=[lists.get(f.name, f) for f in table.fields]).pinning(list_separator=mark), items


def _is_text(field: Field) -> bool:
    return field.type == T.StringType() and not field.incidental and entries(field) is None


def list_mark(field: Field) -> str | None:
    """What parts the ids in this column's cells, if its name or the ids themselves show that they are lists."""
    for mark in LIST_MARKS if _is_text(field) and not all(map(_THOUSANDS.fullmatch, field.values)) else ():
        lists = [parts_of(text, mark) if mark in text else [text] for text in field.values]
        ids, lengths = list(chain(*lists)), Counter(map(len, lists))
        shapes = {re.sub(r"\d+", "0", text) for text in set(ids)}
        if 5 * (len(lists) - lengths[1]) <= len(lists) or (mark == " " and not all("0" in shape for shape in shapes)):
            continue  # names have spaces, and now and then a comma
        firsts, later = {text for found in lists for text in found[:1]}, {text for found in lists for text in found[1:]}
        anywhere = len(lengths) > 1 and len(later) > 2 and 2 * len(firsts & later) > min(len(firsts), len(later))
        recurring = 2 * lengths[1] < len(lists) and len(set(ids)) < 0.7 * len(ids) and len(set(map(len, ids))) <= 3
        alike = len(lengths) > 2 and (recurring or len(shapes) == 1)
        if field.names & ITEM_LISTS or mark == "\n" or anywhere or alike:
            return mark
    return None


def parts_of(text: str, mark: str) -> list[str]:
    return [*filter(None, map(str.strip, re.sub(_AROUND, "", text).split(None if mark == " " else mark)))]


def _list_of_items(table: Table, part: str) -> Field | None:
    chosen = table.stated(part)
    if chosen is not None or table.request.role == "items":
        reaching = [field for field in table.fields if chosen and f"{chosen}.".startswith(f"{field.name}.")]
        return next((field for field in reaching if any(entries(field) or ())), None)
    lists = [field for field in table.fields if any(entries(field) or ())]
    plain_ones = [field for field in table.columns if field.values and all(field is not each for each in lists)]
    if not lists or candidates(plain_ones, part) or (not table.named and len(plain_ones) > 1):
        return None
    usual = set().union(*USUAL_NAMES[part])
    named = [field for field in lists if field.names & (ITEM_LISTS | usual)]
    keyed = [f for f in lists if usual & {plain(key) for key in re.findall(r"""(\w+)["']\s*:""", str(f.values[:200]))}]
    found = named or keyed or lists
    if len(found) > 1:
        cause = f"{table.label} has several lists that could hold the items: {', '.join(f.name for f in found)}."
        raise InputError(cause, f"Name the items by their path, with {table.request.setting(part, 'LIST.KEY')}")
    return found[0]


def numbered_columns(table: Table, stated: bool) -> list[Field]:
    """Columns such as item1, item2, item3, which each row fills from the left."""
    if table.request.role != "ratings" or not table.named or not (stated or table.stated("item") is None):
        return []
    stems = {field.name: re.sub(r"\d+$", "", plain(field.name)) for field in table.fields if field.name[-1:].isdigit()}
    slots = [f for f in table.fields if f.name in stems and (stated or stems[f.name] in {"", *ITEM_NAMES})]
    rows = list(zip(*(field.sample for field in slots), strict=False))
    packed = all(before is not None or after is None for row in rows for before, after in pairwise(row))
    values = set().union(*map(distinct, slots))
    scores = len(values) <= 12 and all(is_number(text, ".") or text.lower() in MARKS for text in values)
    return slots if stated or (len(slots) >= 3 and packed and not scores) else []


def gathered(table: Table, slots: list[Field]) -> Table:
    def derive(table: Table) -> Column:
        return F.array_compact(F.array(*(as_id(table, slot).cast("string") for slot in slots)))

    rows = zip(*(field.sample for field in slots), strict=False)
    sample = [[id_text(value) for value in row if value is not None] for row in rows]
    return replace(table, fields=[*table.fields, Field("items", T.ArrayType(T.StringType()), sample, derive=derive)])
