"""A catalogue's id and title, and the kind of feature that each other column is, by its type, name and values."""

import html
import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

from pyspark.sql import types as T

from cclp_spark.common.errors import InputError
from cclp_spark.inputs.catalogue import BRACKETS, MARKUP, PAIR_GAP, PAIR_NAME, UNSPACED, Catalogue, vector_gap
from cclp_spark.inputs.columns import column_named, find_column, require_column
from cclp_spark.inputs.names import USUAL_NAMES, plain, words
from cclp_spark.inputs.raw import Field, Table
from cclp_spark.inputs.settings import FeatureKind, ItemsSource
from cclp_spark.inputs.times import TIME_TYPES, spellings
from cclp_spark.inputs.values import FALSE, MOSTLY, TRUE, detect_decimal, is_numeric, stands_for_number

_CODE_WORDS = {"id", "code", "zip", "postcode", "ean", "upc", "isbn"}
_SET_WORDS = {"genres", "genre", "tags", "categories", "keywords", "labels", "topics", "tokens", "actors", "authors"}
_TEXT_WORDS = {"title", "description", "text", "abstract", "summary", "overview", "plot", "synopsis", "body"}
_PATH_WORDS = {"category", "categories", "path", "taxonomy", "breadcrumb", "breadcrumbs", "hierarchy", "tree"}
_ADDRESS = re.compile(r"(?i)\W{0,3}(https?:|//|www\.)|\S+\.(jpe?g|png|gif|webp|svg|html?)\W{0,3}$")


def detect_catalogue(table: Table, id_name: str) -> Catalogue:
    """`id_name` is what the ratings call their item column."""
    source = table.request.source
    assert isinstance(source, ItemsSource)
    item = find_item(table, id_name)
    parent = column_named(table, source.parent, "parent") if source.parent else None
    others = [field for field in table.columns if field is not item and field is not parent]
    title = _find_title(table, others)
    if source.features is None:
        only_a_name = title if title and "description" not in plain(title.name) else None
        chosen = [f for f in others if f is not only_a_name and not f.incidental and not holds_addresses(f)]
    else:
        chosen = [column_named(table, name, "features") for name in source.features]
    stated = list(source.features.values()) if isinstance(source.features, dict) else [None] * len(chosen)
    decimal = detect_decimal(table, [f for f, kind in zip(chosen, stated, strict=True) if kind in (None, "number")])
    columns = [(field, _kind(table, field, kind, decimal)) for field, kind in zip(chosen, stated, strict=True)]
    known = [(field, kind) for field, kind in columns if kind]
    if not known and source.features is None and title and title.type == T.StringType():
        known = [(title, "text")]  # it is all that a new item has
    marks = {separator_of(field) for field, kind in known if kind == "tokens"}
    separators = source.token_separator or "".join(sorted(filter(None, marks)))[:4] or "|"
    lengths = {field.name: vector_length(field, decimal) for field, kind in known if kind == "vector"}
    entities = {field.name: _entities(field) for field, kind in known if kind == "text"}
    roles = {role: field for role, field in {"item": item, "title": title, "parent": parent}.items() if field}
    catalogue = Catalogue(table, roles, known, decimal, separators, lengths, entities)
    if (count := len(catalogue.number_names)) > table.request.limits.features_per_item:
        cause = f"{table.label} gives each item {count:,} numbers."
        raise InputError(cause, "Choose fewer with items.features, or raise limits.features_per_item.")
    return catalogue


def find_item(table: Table, id_name: str) -> Field:
    """A catalogue often has several kinds of id. The one that the ratings name wins, and then the first column."""
    first, by_name = table.fields[0], {plain(field.name): field for field in table.columns}
    if table.named and table.stated("item") is None and "item" not in by_name:
        if id_name and plain(id_name) in by_name:
            return by_name[plain(id_name)]
        if any(plain(first.name) in tier for tier in USUAL_NAMES["catalogue_item"][:-1]):
            return first
    comes_first = not table.named or len(table.fields) == 1 or (first.incidental and "layout" not in table.pinned)
    return require_column(table, "item", 0 if comes_first else None, names="catalogue_item")


def _find_title(table: Table, others: list[Field]) -> Field | None:
    """With no header, it is the second column if that is text and seldom repeats."""
    if table.named or table.stated("title") is not None:
        named = find_column(table, "title", [field for field in others if isinstance(field.type, T.AtomicType)])
        return named if named is None or isinstance(named.type, T.AtomicType) else None
    if not others or kind_of(others[0], ".", None) not in ("text", "category", "tokens"):
        return None
    values = others[0].values
    distinct = len(set(values)) > 0.9 * len(values)
    return others[0] if distinct and 10 * sum("|" in value for value in values) <= len(values) else None


def _kind(table: Table, field: Field, stated: FeatureKind | None, decimal: str) -> FeatureKind | None:
    """None for a column that is passed over, which a column that the settings choose never is."""
    is_any = stated and field.type == T.StringType()  # text can be read as any kind
    natural = stated if is_any else kind_of(field, decimal, table.stated("token_separator"))
    kind, is_array = stated or natural, isinstance(field.type, T.ArrayType)
    fits = natural is not None and (not is_array or kind in ("tokens", "vector", "text", "path"))
    if kind == "vector" and fits:
        fits = isinstance(field.type, T.ArrayType | T.StringType) and vector_length(field, decimal) > 0
    if not fits and table.stated("features") is not None:
        cause = f"the column {field.name} of {table.label} cannot be read as {kind or 'any kind of feature'}."
        raise InputError(cause, "Correct items.features.")
    return kind if fits else None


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


def _entities(field: Field) -> list[str] | None:
    if not any(re.search(MARKUP, str(value)) for value in field.values):
        return None
    found = sorted({entity for value in field.values for entity in re.findall(r"&#?\w{1,9};", str(value))})
    return [entity for entity in found if html.unescape(entity).isalpha()][:40]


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
    if field.name.endswith(":token_seq") and not name & _TEXT_WORDS:  # the header declares it
        return "tokens"
    if _holds_paths(values[:200], name):
        return "path"
    if name & _TEXT_WORDS and not name & _SET_WORDS:
        return "text"
    if name & _SET_WORDS or any(mark in v for v in values for mark in token_separator or "") or separator_of(field):
        return "tokens"
    return "text" if _mean_words(values) >= 2.5 and 2 * len(distinct) > len(values) else "category"


def _holds_pairs(values: Sequence[str]) -> bool:
    """`colour=red,size=9`, with names that recur."""
    pairs = [re.match(PAIR_NAME, pair) for value in values for pair in re.split(PAIR_GAP, value)]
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
