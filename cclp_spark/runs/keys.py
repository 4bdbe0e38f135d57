"""Keys that tell whether stored work answers the same question."""

from __future__ import annotations

import hashlib
import json
import secrets
from functools import cache
from importlib import resources
from importlib.resources.abc import Traversable
from typing import Any


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:32]


def run_key(input_fingerprint: str | None, settings: dict[str, Any]) -> str:
    """The same for the same input, settings and code. Input that cannot be fingerprinted never matches."""
    return digest([input_fingerprint or secrets.token_hex(16), settings, _code_digest()])


@cache
def _code_digest() -> str:
    # The version number would not do: it stays the same between commits.
    return digest(_sources(resources.files("cclp_spark")))


def _sources(folder: Traversable) -> dict[str, Any]:
    return {
        entry.name: _sources(entry) if entry.is_dir() else hashlib.sha256(entry.read_bytes()).hexdigest()
        for entry in folder.iterdir()
        if entry.name.endswith(".py") or (entry.is_dir() and entry.name != "__pycache__")
    }
