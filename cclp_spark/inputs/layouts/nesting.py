"""Nested values, which every format gives as JSON text: objects become columns, and lists become rows."""

import operator
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from cclp_spark.inputs.names import PROPERTY_NAMES, VALUE_NAMES, plain
from cclp_spark.inputs.raw import SAMPLE_ROWS, Field, Table
from cclp_spark.inputs.text.literals import as_text, parse_literal, require_depth
from cclp_spark.inputs.values import MOSTLY, is_numeric

_MOST_KEYS = 200  # an object that is keyed by ids has no end of them
_OBJECT = re.compile(r"""\{\s*["'].*?["']\s*:""")
_OBJECTS = re.compile(r"\[\s*\{")


def flattened(table: Table, start: int = 0) -> Table:
    """Adds a column `a.b` for each key of the objects in the columns from `start` on."""
    fields, position, names = list(table.fields), start, set(table.positions)
    depths = [0] * len(fields)
    while position < len(fields) <= table.request.limits.columns:
        parent = fields[position]
        objects, lists = (_starts_like(parent, pattern) for pattern in (_OBJECT, _OBJECTS))
        is_set = lists and table.request.role == "items"
        children = _keys(table, parent) if objects else _listed_keys(parent) if is_set else []
        if objects or lists:
            require_depth(table.request, table.label, depths[position] + 1)
            fields[position] = replace(parent, incidental=True, opened=objects)
        children = [child for child in children if child.name not in names]
        names.update(child.name for child in children)
        fields += children
        depths += [depths[position] + 1] * len(children)
        position += 1
    return table if all(map(operator.is_, fields, table.fields)) else replace(table, fields=fields)


def entries(field: Field) -> list[list[Any]] | None:
    """Each sampled row's list; None if the column holds no lists."""
    if isinstance(field.type, T.ArrayType):
        return [list(value or ()) for value in field.sample]
    if not isinstance(field.type, T.StringType) or not field.values:
        return None
    if all(value.startswith("[") for value in field.values[:20]):
        parsed: list[Any] = [parse_literal(value) if value else [] for value in field.sample]
        if sum(isinstance(value, list) for value in parsed) >= MOSTLY * len(parsed):
            return [value if isinstance(value, list) else [] for value in parsed]
    return None


def exploded(table: Table, field: Field, part: str) -> Table:
    """A row for each entry of the lists in `field`. Other lists of the same lengths are read in step with it."""
    lists = {other.name: found for other in table.fields if (found := entries(other))}
    lengths = list(map(len, lists[field.name]))
    in_step = {name for name, found in lists.items() if all(len(a) == b for a, b in zip(found, lengths, strict=False))}
    places = [(row, at) for row, length in enumerate(lengths) for at in range(length)]
    whole = table.whole and len(places) <= 10 * SAMPLE_ROWS and len(lengths) == max(len(f.sample) for f in table.fields)
    entry, place = f"entry{len(table.fields)}", f"place{len(table.fields)}"

    def spread(old: Field) -> Field:
        kept = places[: 10 * SAMPLE_ROWS]
        if old.name not in in_step:
            return replace(old, sample=[old.sample[row] for row, _ in kept if row < len(old.sample)])
        found, kind = lists[old.name], old.type.elementType if isinstance(old.type, T.ArrayType) else old.type
        sample = [found[row][at] for row, at in kept if row < len(found)]
        sample = list(map(as_text, sample)) if isinstance(kind, T.StringType) else sample
        if old is field:
            alias = set() if any(isinstance(value, dict) for row in found for value in row[:1]) else {part}
            return Field(old.name, kind, sample, False, frozenset(alias), lambda _: F.col(entry))
        single = frozenset(name.removesuffix("s") for name in old.names)
        return Field(old.name, kind, sample, False, single, lambda _: F.get(_array(table, old), F.col(place)))

    def step(frame: DataFrame) -> DataFrame:
        return frame.select("*", F.posexplode_outer(_array(table, field)).alias(place, entry))

    return flattened(replace(table.reshaped(list(map(spread, table.fields)), step, empty=place), whole=whole))


def _array(table: Table, field: Field) -> Column:
    value = table.column(field)
    return value if isinstance(field.type, T.ArrayType) else F.from_json(value, "array<string>")


def _starts_like(field: Field, pattern: re.Pattern[str]) -> bool:
    values = [value for value in field.values if value not in ("[]", "{}")][:20] if field.type == T.StringType() else []
    return 2 * sum(bool(pattern.match(value[:200])) for value in values) > len(values)


def _common_keys(objects: Sequence[Any]) -> list[str]:
    counts = Counter(key for value in objects if isinstance(value, dict) for key in value)
    common = dict(counts.most_common(_MOST_KEYS))
    return [key for key in counts if key in common]


def _keys(table: Table, parent: Field) -> list[Field]:
    objects = [value if isinstance(value := parse_literal(text or "{}"), dict) else {} for text in parent.sample]

    keys, owner = _common_keys(objects), plain(parent.name.rpartition(".")[2]).removesuffix("s")

    def child(key: str) -> Field:
        aliases = set() if table.request.role == "items" else {plain(key), owner + plain(key)}
        aliases |= parent.names if len(keys) == 1 else set()  # a mere wrapper, as in {"$date": ...}

        def derive(table: Table) -> Column:
            value = F.try_element_at(F.from_json(table.column(parent), "map<string,string>"), F.lit(key))
            return F.when(value != "", value)

        sample = [as_text(value.get(key)) for value in objects]
        found = Field(f"{parent.name}.{key}", T.StringType(), sample, False, frozenset(aliases), derive)
        return replace(found, incidental=found.fill < (MOSTLY if is_numeric(found, ".") else 0.2))

    return list(map(child, keys))


def _listed_keys(parent: Field) -> list[Field]:
    """In a catalogue, `[{"name": "a"}, {"name": "b"}]` is the set a, b; and names with values are `name=value`."""
    lists = [[entry for entry in found if isinstance(entry, dict)] for found in entries(parent) or ()]
    keys = _common_keys([entry for found in lists for entry in found])
    pair = [key for names in (PROPERTY_NAMES, VALUE_NAMES) for key in keys if plain(key) in names]
    is_pair = len(pair) == 2 and plain(pair[0]) in PROPERTY_NAMES and plain(pair[1]) in VALUE_NAMES

    def child(used: list[str]) -> Field:
        def derive(table: Table) -> Column:
            objects = F.from_json(table.column(parent), "array<map<string,string>>")
            return F.transform(objects, lambda one: F.concat_ws("=", *(F.try_element_at(one, F.lit(k)) for k in used)))

        sample = [["=".join(as_text(entry.get(key)) or "" for key in used) for entry in found] for found in lists]
        worded = any(re.match(r"[^\W\d]", text) for found in sample for text in found)
        return Field(f"{parent.name}.{used[-1]}", T.ArrayType(T.StringType()), sample, not worded, derive=derive)

    return [child(pair)] if is_pair else [child([key]) for key in keys]
