"""Which column plays which part."""

from collections.abc import Sequence
from itertools import pairwise

from cclp_spark.common.errors import InputError
from cclp_spark.inputs.names import ENDINGS, USUAL_NAMES, endings, plain
from cclp_spark.inputs.raw import Field, Table
from cclp_spark.inputs.values import distinct, follows_from, holds_cells, id_text, repeats

_ENOUGH_ROWS = 20


def column_named(table: Table, name: str, part: str) -> Field:
    """The column that a setting names: exactly, or else in another case or spacing."""
    exact = [field for field in table.columns if field.name == name]
    matches = exact or [field for field in table.columns if plain(name) and plain(field.name) == plain(name)]
    if len(matches) != 1:
        count = f"{len(matches)} columns" if matches else "no column"
        cause = f"{table.label} has {count} named {name}. Its columns are {listed(table.columns)}."
        raise InputError(cause, f"Correct {table.request.role}.{part}.")
    return matches[0]


def candidates(fields: Sequence[Field], names: str) -> list[list[Field]]:
    """The columns whose names suit a part, in groups from the surest down, without those whose values do not."""
    fields = [field for field in fields if not field.opened]
    tiers = [[field for field in fields if field.names & tier] for tier in USUAL_NAMES[names]]
    tiers.append([field for field in fields if endings(field.name) & ENDINGS.get(names, set())])
    found = {field.name: field for tier in tiers for field in tier}
    if names in ("user", "item", "catalogue_item", "timestamp") and len(found) > 1:
        least = max(field.fill for field in found.values()) * (0.9 if names == "timestamp" else 0.5)
        found = {name: field for name, field in found.items() if field.fill >= least}
    if names in ("user", "item") and any(repeats(field) and not _counts_lines(field) for field in found.values()):
        found = {n: f for n, f in found.items() if not len(distinct(f)) == len(f.values) >= _ENOUGH_ROWS}
        found = {name: field for name, field in found.items() if names == "user" or not _counts_lines(field)}
    if names == "item" and any(len(distinct(field)) >= 10 for field in found.values()):
        found = {name: field for name, field in found.items() if len(distinct(field)) > 3}  # such as the id of an app
    nested = [[field for field in tier if bool(field.aliases) == inner] for tier in tiers for inner in (False, True)]
    groups = [[found.pop(field.name) for field in tier if field.name in found] for tier in nested]
    return [group for group in groups if group]


def find_column(table: Table, part: str, among: Sequence[Field] | None = None, names: str = "") -> Field | None:
    """The column that the settings name for this part, or else the surest candidate."""
    chosen = table.stated(part)
    if chosen is not None:
        return column_named(table, chosen, part) if chosen else None
    groups = candidates(table.columns if among is None else among, names or part)
    if not groups:
        return None
    first, *others = groups[0]
    alike = part == "user" and all(follows_from(first, other) and follows_from(other, first) for other in others)
    if others and not alike and part in ("user", "item", "candidate", "src", "dst", "timestamp"):
        cause = f"{table.label} has several columns that could be the {part}: {listed(groups[0])}."
        raise InputError(cause, " or ".join([_cure(table, part, first.name), *(f.name[:40] for f in others[:5])]))
    return first


def _counts_lines(field: Field) -> bool:
    """Whether it runs 1, 2, 3, 1, 2, 1, as the lines of orders do."""
    texts = list(map(id_text, field.values))
    if len(texts) < _ENOUGH_ROWS or not all(text.isdecimal() and len(text) < 5 for text in texts):
        return False
    return sum(int(now) in (1, int(before) + 1) for before, now in pairwise(texts)) > 0.9 * len(texts)


def require_column(table: Table, part: str, position: int | None, names: str = "") -> Field:
    """`position` is where the column is when its name does not tell."""
    field = find_column(table, part, names=names)
    if field is None and position is not None and position < len(table.fields):
        field = table.fields[position]
    if field is None:
        cause = f"{table.label} has no {part} column. Its columns are {listed(table.columns)}."
        cure = _cure(table, part, _likeliest(table, names or part))
        if part in ("item", "dst") and not names and sum(map(holds_cells, table.fields)) >= 10:
            cure += f", or if each column is an item, {table.request.setting('layout', 'matrix')}"
        elif len(table.fields) == 1 and "separator" in table.pinned:
            cure += f", or if those are several columns, {table.request.setting('separator', 'MARK')}"
        raise InputError(cause, cure)
    return field


def require_pair(table: Table, first: str, second: str, in_order: bool) -> tuple[Field, Field]:
    """Two different columns. With `in_order` they are the first two, unless names tell otherwise."""
    one = require_column(table, first, 0 if in_order else None)
    other = require_column(table, second, (1 if one is table.fields[0] else 0) if in_order else None)
    if one is other:
        cause = f"the column {one.name} of {table.label} cannot be both the {first} and the {second}."
        raise InputError(cause, _cure(table, second, "NAME"))
    return one, other


def listed(fields: Sequence[Field]) -> str:
    names = ", ".join(field.name[:40] for field in fields[:20])
    return names if len(fields) <= 20 else f"{names} and {len(fields) - 20:,} more"


def _cure(table: Table, part: str, name: str) -> str:
    if table.request.role == "pairs":
        return "Name its columns item and candidate."
    return f"Name it with {table.request.setting(part, name if name.replace('.', '').isidentifier() else 'NAME')}"


def _likeliest(table: Table, names: str) -> str:
    usual = [name for tier in USUAL_NAMES[names] for name in tier if len(name) > 2]
    return next((field.name for field in table.columns if any(name in plain(field.name) for name in usual)), "NAME")
