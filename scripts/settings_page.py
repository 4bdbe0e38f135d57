"""Rewrite the tables of docs/settings.md from the settings' declarations. A test fails when they differ."""

from __future__ import annotations

import json
import re
from collections import defaultdict
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

from pydantic.fields import FieldInfo

from cclp_spark.settings import declared_fields

PAGE = Path(__file__).parent.parent / "docs" / "settings.md"
MARK = "<!-- The rest is written by scripts/settings_page.py. -->\n"
BOUNDS = {"ge": "≥", "gt": ">", "le": "≤", "lt": "<"}


def current_page() -> str:
    introduction = PAGE.read_text(encoding="utf-8").partition(MARK)[0]
    return introduction + MARK + "".join(map(_section, _rows_by_groups().items()))


def _rows_by_groups() -> dict[tuple[str, ...], list[str]]:
    """A setting that several groups declare alike is listed once, for them all."""
    groups_of_row: dict[str, list[str]] = defaultdict(list)
    for key, field in declared_fields():
        group, _, name = key.rpartition(".")
        groups_of_row[_row(name, field)].append(group)
    rows: dict[tuple[str, ...], list[str]] = {("",): []}
    for row, groups in groups_of_row.items():
        rows.setdefault(tuple(groups), []).append(row)
    return rows


def _section(entry: tuple[tuple[str, ...], list[str]]) -> str:
    groups, rows = entry
    heading = ", ".join(f"`[{group}]`" if group else "Top level" for group in groups)
    return f"\n## {heading}\n\n| Key | Default | Meaning |\n|---|---|---|\n" + "".join(rows)


def _row(name: str, field: FieldInfo) -> str:
    choices = _choices(field.annotation)
    default = field.get_default(call_default_factory=True)
    shown = "all" if choices and default == tuple(choices) else "unset" if default is None else _as_toml(default)
    bounds = [
        f"{sign} {getattr(rule, kind):,.10g}"
        for rule in field.metadata
        for kind, sign in BOUNDS.items()
        if hasattr(rule, kind)
    ]
    allowed = ", ".join([*map(_as_toml, choices), *bounds])
    meaning = re.sub(r"\s+", " ", field.description or "") + (f" Allowed: {allowed}." if allowed else "")
    return "| " + " | ".join(cell.replace("|", r"\|") for cell in (f"`{name}`", shown, meaning)) + " |\n"


def _choices(annotation: Any) -> list[str]:
    if get_origin(annotation) is Literal:
        return list(get_args(annotation))
    return [choice for inner in get_args(annotation) for choice in _choices(inner)]


def _as_toml(value: Any) -> str:
    return f"`{json.dumps(value)}`"


if __name__ == "__main__":
    PAGE.write_text(current_page(), encoding="utf-8")
