"""Keeps credentials out of logs, manifests and reports."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable
from typing import Any

MASK = "***"

# A password may hold slashes, so `host:8020/a@b` is told from it by the port.
PASSWORD_IN_URI = re.compile(r"(?<=://)[^\s/:@]*:(?!\d+(?:/|\s|$))[^\s@]+(?=@)")
_SECRET_WORDS = r"secret|passw(?:or)?d|credentials?(?![a-z.])|token(?![a-z_])|(?:access|account|api|private)[._-]?key"
_SECRET_NAME = re.compile(_SECRET_WORDS, re.IGNORECASE)
_ASSIGNMENT = re.compile(
    rf"""((?:(?:{_SECRET_WORDS})[\w.-]{{0,80}}|[?&;](?:sig|pwd|[\w-]{{0,20}}signature))=)("[^"]*"|'[^']*'|[^\s&;"']+)""",
    re.IGNORECASE,
)
_SHORTEST_SECRET = 8  # masking every "1" or "true" would garble the text and hide nothing

_known: set[str] = set()


def remember_secrets(properties: Iterable[tuple[str, str]]) -> None:
    """From now on, mask the values of those properties whose names say that they are secret."""
    _known.update(value for name, value in properties if _SECRET_NAME.search(name) and len(value) >= _SHORTEST_SECRET)


def redact(text: str) -> str:
    """Mask passwords in URIs, `secret=...` pairs, and the secrets of the environment and the Spark session."""
    remember_secrets(os.environ.items())
    for secret in sorted(_known, key=len, reverse=True):
        text = text.replace(secret, MASK)
    return _ASSIGNMENT.sub(rf"\1{MASK}", PASSWORD_IN_URI.sub(MASK, text))


def redact_json(value: Any) -> Any:
    """`redact` every string in nested dicts and lists."""
    if isinstance(value, dict):
        return {redact_json(key): redact_json(inner) for key, inner in value.items()}
    if isinstance(value, list | tuple):
        return [redact_json(inner) for inner in value]
    return redact(value) if isinstance(value, str) else value
