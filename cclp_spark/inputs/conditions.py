"""Conditions on a catalogue's columns. Their SQL is rebuilt from a few allowed words, so it can reach nothing else."""

import re
from collections.abc import Callable

from cclp_spark.common.errors import InputError

KEYWORDS = {
    *("and", "or", "not", "in", "is", "null", "true", "false", "like", "ilike", "rlike", "between"),
    *("case", "when", "then", "else", "end", "as", "int", "bigint", "double", "string", "boolean", "date", "timestamp"),
}
FUNCTIONS = {
    *("abs", "ceil", "floor", "round", "greatest", "least", "isnan", "cast", "coalesce", "if", "isnull", "nullif"),
    *("concat", "contains", "startswith", "endswith", "length", "lower", "upper", "trim", "split", "substring"),
    *("array", "array_contains", "arrays_overlap", "size", "datediff", "month", "year", "to_date", "to_timestamp"),
}
MOST_TOKENS, DEEPEST = 2_000, 30
_TOKEN = re.compile(
    r"""\s*(?:(?P<text>'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")|`(?P<quoted>[^`]+)`"""
    r"|(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)(?!\w)"
    r"|(?P<word>\w+(?:\.\w+)*)|(?P<sign><=>|<=|>=|<>|!=|==|[-+*/%=<>(),]))"
)


def rebuilt(condition: str, setting: str, column: Callable[[str], str], is_column: Callable[[str], bool]) -> str:
    """The condition with `column(name)` in the place of each column's name."""
    tokens, depth = _tokens(condition, setting), 0
    words: list[str] = []
    for (kind, text), (next_kind, following) in zip(tokens, [*tokens[1:], ("", "")], strict=True):
        name = text.lower()
        depth += {"(": 1, ")": -1}.get(text, 0) if kind == "sign" else 0
        if depth > DEEPEST:
            raise _refused(setting, "it has too many levels of brackets")
        if kind == "word" and name in KEYWORDS and (not is_column(text) or next_kind == "text" or words[-1:] == ["as"]):
            words.append(name)
        elif kind == "word" and name in ("select", "from", "exists", "with", "values") and not is_column(text):
            raise _refused(setting, "it may hold no subquery")
        elif kind == "word" and (next_kind, following) == ("sign", "("):
            if name not in FUNCTIONS:
                cure = f"The functions allowed are {', '.join(sorted(FUNCTIONS))}."
                raise InputError(f"{setting} calls {text}, which a condition may not.", cure)
            words.append(name)
        else:
            words.append(column(text) if kind in ("word", "quoted") else text)
    return " ".join(words)


def _tokens(condition: str, setting: str) -> list[tuple[str, str]]:
    tokens, place, condition = [], 0, condition.strip()
    if "${" in condition:
        raise _refused(setting, "it may name no variable")  # Spark would fill it in, even between quotes
    while place < len(condition):
        if not (token := _TOKEN.match(condition, place)):
            raise _refused(setting, f"it cannot be read from {condition[place:].strip()[:20]!r} on")
        tokens.append((str(token.lastgroup), token[str(token.lastgroup)]))
        place = token.end()
    if not 0 < len(tokens) <= MOST_TOKENS:
        raise _refused(setting, "it is too long" if tokens else "it is empty")
    return tokens


def _refused(setting: str, why: str) -> InputError:
    return InputError(f"{setting} is no valid condition: {why}.", "Write one such as: in_stock AND price > 0")
