"""What kind of feature a column is, from its type, its name and its sampled values."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

from pyspark.sql import types as T

from cclp_spark.inputs.names import words
from cclp_spark.inputs.raw import Field
from cclp_spark.inputs.settings import FeatureKind
from cclp_spark.inputs.times import TIME_TYPES, spellings
from cclp_spark.inputs.values import FALSE, MOSTLY, TRUE, is_numeric, stands_for_number

_CODE_WORDS = {"id", "code", "zip", "postcode", "ean", "upc", "isbn"}
_SET_WORDS = {"genres", "genre", "tags", "categories", "keywords", "labels", "topics", "tokens", "actors", "authors"}
_TEXT_WORDS = {"title", "description", "text", "abstract", "summary", "overview", "plot", "synopsis", "body"}
_PATH_WORDS = {"category", "categories", "path", "taxonomy", "breadcrumb", "breadcrumbs", "hierarchy", "tree"}
_ADDRESS = re.compile(r"(?i)\W{0,3}(https?:|//|www\.)|\S+\.(jpe?g|png|gif|webp|svg|html?)\W{0,3}$")
MARKUP = r"(?i)<(script|style)[^<]*+|</?[a-z][^<>]*+>|&#?\w++;|https?://[^\s<>]++"
UNSPACED = "\u0e00-\u0eff\u1000-\u109f\u1780-\u17ff\u3005-\u30ff\u3400-\u9fff\uff66-\uff9f\U00020000-\U000323af"
"""Thai, Lao, Burmese, Khmer, Japanese and Chinese, which put no spaces between words."""
_PAIR_NAME = r"[^\s,;|=:]+(?: [^\s,;|=:]+){0,2} ?(?:=|:(?!//))"
PAIR_GAP = rf"\s*[,;|\n]\s*(?={_PAIR_NAME})"
BRACKETS = "[]{}()\"' \t\r\n"


def kind_of(field: Field, decimal: str, token_separator: str | None) -> FeatureKind | None:
    """None for a type that no feature has."""
    if isinstance(field.type, T.StringType):
        return _kind_of_text(field, decimal, token_separator)
    if isinstance(field.type, T.ArrayType):
        return _kind_of_array(field.type.elementType, field.values)
    if isinstance(field.type, T.NumericType):
        return "category" if _is_code(field) else "flag" if field.values and set(field.values) <= {0, 1} else "number"
    if isinstance(field.type, T.BooleanType):
        return "flag"
    return "year" if isinstance(field.type, TIME_TYPES) else None


def holds_addresses(field: Field) -> bool:
    """Web addresses and the names of images say nothing of an item."""
    texts = [str(value)[:500] for value in field.values[:200] if value not in ([], "[]")]
    return bool(texts) and sum(bool(_ADDRESS.match(text)) for text in texts) >= MOSTLY * len(texts)


def has_markup(field: Field) -> bool:
    return any(re.search(MARKUP, str(value)) for value in field.values)


def is_spaced(field: Field) -> bool:
    """Whether the header declares tokens with spaces between them."""
    return field.name.endswith(":token_seq")


def vector_gap(decimal: str) -> str:
    return r"[\s\"';|,]+" if decimal == "." else r"[\s\"';|]+"


def vector_length(field: Field, decimal: str) -> int:
    """The usual length of the column's sampled vectors; 0 if there are none."""
    vectors = _lists(field.values, decimal) if isinstance(field.type, T.StringType) else field.values
    lengths = Counter(len(vector) for vector in vectors if vector)
    return max(lengths, key=lambda length: (lengths[length], length), default=0)


def separator_of(field: Field) -> str | None:
    """What parts this column's values into short tokens that recur, as words between commas in prose do not."""
    values = [value for value in field.values if isinstance(value, str) and not value.startswith("[")]
    named = bool(_SET_WORDS.intersection(words(field.name)))
    for separator in "|;,\n｜、；，":
        parted = [value.split(separator) for value in values if separator in value]
        tokens = [token.strip() for value in values for token in value.split(separator)]
        if not parted or _mean_words(tokens) > 3:
            continue
        recurring = len(set(tokens)) <= 0.7 * len(tokens) and len(parted) >= 0.1 * len(values)
        if separator in "|｜" or named or recurring:
            return separator
    return None


def _kind_of_text(field: Field, decimal: str, token_separator: str | None) -> FeatureKind:
    values, name = field.values, set(words(field.name))
    distinct = set(values)
    if distinct and len(distinct) <= 8 and {value.lower() for value in distinct} <= {*TRUE, *FALSE}:
        return "category" if _is_code(field) else "flag"
    if not name & _SET_WORDS and is_numeric(field, decimal):
        padded = any(re.match(r"0\d", value) for value in distinct)
        return "category" if padded or _is_code(field) else "number"
    if values and sum(bool(spellings(value)) for value in values[:200]) >= MOSTLY * len(values[:200]):
        return "year"
    if kind := _kind_of_list(values[:200], decimal):
        if kind == "tokens" and _holds_paths(values[:200], name & _TEXT_WORDS):
            return "path"
        return "text" if kind == "tokens" and name & _TEXT_WORDS else kind
    if 5 * sum("</" in value or "<br" in value for value in values) > len(values):
        return "text"
    if not name & _TEXT_WORDS and _holds_pairs(values[:200]):
        return "pairs"
    if is_spaced(field) and not name & _TEXT_WORDS:
        return "tokens"
    if _holds_paths(values[:200], name):
        return "path"
    if name & _SET_WORDS or (
        any(mark in v for v in values for mark in token_separator or "") and not name & _TEXT_WORDS
    ):
        return "tokens"
    if name & _TEXT_WORDS:
        return "text"
    if separator_of(field):
        return "tokens"
    return "text" if _mean_words(values) >= 2.5 and 2 * len(distinct) > len(values) else "category"


def _holds_pairs(values: Sequence[str]) -> bool:
    """`colour=red,size=9`, with names that recur."""
    pairs = [re.match(_PAIR_NAME, pair) for value in values for pair in re.split(PAIR_GAP, value)]
    names = [pair[0] for pair in pairs if pair and re.search(r"[^\W\d]", pair[0])]
    return len(names) > max(1.2 * len(values), 0.9 * len(pairs)) and 2 * len(set(names)) <= len(names)


def _holds_paths(values: Sequence[str], name: set[str]) -> bool:
    """`Home > Kitchen`; under a name such as category, also `Home/Kitchen` and `home.kitchen`."""
    mark = r"\w ?(>+|»|/) ?\w|^[a-z_]+(\.[a-z_]+)+$" if name & _PATH_WORDS else r"[\w)]( ?(>+|») ?| / )[^\W\d]"
    return not name & _TEXT_WORDS and 2 * sum(bool(re.search(mark, value)) for value in values) > len(values)


def _kind_of_list(values: Sequence[str], decimal: str) -> FeatureKind | None:
    """Lists written as text: ['a', 'b'], {a,b}, [0.1, 0.2] or 0.1 0.2."""
    bracketed = bool(values) and sum(v[0] + v[-1] in ("[]", "{}") for v in values) >= MOSTLY * len(values)
    lists = _lists(values, decimal)
    entries = [entry for entries in lists for entry in entries]
    if entries and sum(stands_for_number(entry, decimal) for entry in entries) >= MOSTLY * len(entries):
        fractional = any(decimal in entry for entry in entries)
        if bracketed or fractional:
            return _kind_of_array(T.DoubleType() if fractional else T.LongType(), lists)
    return "tokens" if bracketed else None


def _kind_of_array(element: T.DataType, values: Sequence[Sequence[Any]]) -> FeatureKind | None:
    if not isinstance(element, T.NumericType):
        return "tokens" if isinstance(element, T.StringType) else None
    lengths = Counter(len(value) for value in values if value)
    if not lengths:
        return "tokens" if isinstance(element, T.IntegralType) else "vector"
    ragged = max(lengths.values()) < min(MOSTLY * lengths.total(), max(2, lengths.total() - 1), lengths.total())
    return "tokens" if ragged and isinstance(element, T.IntegralType) else "vector"  # whole numbers may be tags' ids


def _lists(values: Sequence[str], decimal: str) -> list[list[str]]:
    return [re.split(vector_gap(decimal), bare) for value in values if (bare := value.strip(BRACKETS))]


def _is_code(field: Field) -> bool:
    return bool(_CODE_WORDS.intersection(words(field.name)[-1:]))


def _mean_words(values: Sequence[str]) -> float:
    """Where no spaces tell, a word is about two characters, or four in the scripts of Southeast Asia."""
    word = f"[\u0e00-\u109f\u1780-\u17ff]{{1,4}}|[{UNSPACED}]{{1,2}}|[^\\s{UNSPACED}]+"
    return sum(len(re.findall(word, value)) for value in values) / max(len(values), 1)
