"""Nested values written as text: JSON, or Python's spelling of it."""

import ast
import json
import re
import warnings
from itertools import accumulate
from typing import Any

from cclp_spark.common.errors import InputError
from cclp_spark.inputs.raw import Request

DECODER = json.JSONDecoder(parse_int=str, parse_float=str, parse_constant=str, strict=False)
"""Numbers stay text, so that long ids stay exact."""
_QUOTED = re.compile(r""""(?:[^"\\]++|\\.)*+"?|'(?:[^'\\\n]++|\\.)*+'?""", re.DOTALL)


def parse_json(text: str) -> Any:
    """None if it is not JSON."""
    try:
        return DECODER.decode(text)
    except (ValueError, RecursionError):
        return None


def parse_literal(text: str) -> Any:
    """As `parse_json`, but single quotes, True and None are understood too."""
    if (value := parse_json(text)) is not None:
        return value
    try:
        with warnings.catch_warnings(action="ignore"):
            return parse_json(json.dumps(ast.literal_eval(text.strip()), default=str))
    except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
        return None


def as_text(value: Any) -> str | None:
    """What Spark gives for a JSON value that it reads as a string."""
    text = value if isinstance(value, str) or value is None else json.dumps(value, ensure_ascii=False)
    return None if text in ("", "NaN") else text


def require_shallow(request: Request, label: str, text: str) -> None:
    """Counts brackets, before any parser has recursed into them."""
    if text.count("[") + text.count("{") > request.limits.nesting:
        brackets = re.sub(r"[^][{}]++", "", _QUOTED.sub("", text))
        require_depth(request, label, max(accumulate(1 if mark in "[{" else -1 for mark in brackets), default=0))


def require_depth(request: Request, label: str, depth: int) -> None:
    if depth > request.limits.nesting:
        cause = f"{label} is nested more than {request.limits.nesting} levels deep."
        raise InputError(cause, "Export it as a flat table, or raise limits.nesting.")
