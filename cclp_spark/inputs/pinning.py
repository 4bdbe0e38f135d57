"""How the tables would be read, as settings that leave nothing to detect."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from typing import Any

from cclp_spark.inputs.catalogue import Catalogue
from cclp_spark.inputs.columns import listed
from cclp_spark.inputs.events import Events
from cclp_spark.inputs.plan import ReadPlan, unused

_EXAMPLES, _COLUMNS_SHOWN = 3, 12


def as_toml(found: ReadPlan) -> str:
    """A section for each table, under comments that show the first values of its columns."""
    return "\n\n".join("\n".join(_section(role, part)) for role, part in found.parts.items())


def _section(role: str, part: Events | Catalogue) -> Iterator[str]:
    source = part.table.request.source
    pinned: dict[str, Any] = {"path": source.path} | source.model_dump(exclude_defaults=True) | part.settings
    features = pinned.pop("features", None)
    yield from (f"# {toml_text(line)}" for line in preview(part))
    yield f"[{role}]"
    yield from (f"{key} = {toml_value(value)}" for key, value in pinned.items())
    if features is not None:
        yield f"\n[{role}.features]"
        for name, kind in features.items():
            yield f"{name if re.fullmatch(r'[A-Za-z0-9_-]+', name) else toml_value(name)} = {toml_value(kind)}"


def preview(part: Events | Catalogue) -> Iterator[str]:
    if files := part.table.files:
        size = sum(file.info.size for file in files)
        yield f"{len(files):,} file{'s' * (len(files) > 1)}, {size:,} bytes"
    uses = part.uses
    for use, field in uses[:_COLUMNS_SHOWN]:
        examples = ", ".join(_shortened(repr(value)) for value in field.values[:_EXAMPLES])
        yield f"{use:<9} {_shortened(field.name)}: {examples or field.type.simpleString()}"
    if len(uses) > _COLUMNS_SHOWN:
        yield f"and {len(uses) - _COLUMNS_SHOWN:,} more features"
    if columns_left := unused(part):
        yield f"not used  {listed(columns_left)}"


def _shortened(text: str) -> str:
    return text if len(text) <= 32 else f"{text[:29]}..."


def toml_value(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{toml_value(key)} = {toml_value(entry)}" for key, entry in value.items()) + " }"
    return toml_text(json.dumps(value, ensure_ascii=False))


def toml_text(text: str) -> str:
    """With TOML's escapes for whatever could act on a terminal, or end a comment."""
    return "".join(c if c.isprintable() else f"\\u{ord(c):04x}" if c <= "\uffff" else f"\\U{ord(c):08x}" for c in text)
