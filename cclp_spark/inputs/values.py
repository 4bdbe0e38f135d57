"""Numbers and ids in users' cells."""

import math
import re
from collections.abc import Iterable
from decimal import Decimal
from functools import cache
from typing import Any

from pyspark.sql import Column
from pyspark.sql import functions as F
from pyspark.sql import types as T

from cclp_spark.common.errors import InputError
from cclp_spark.inputs.raw import Field, Table
from cclp_spark.inputs.text.encoding import is_not_utf8

MOSTLY = 0.8
"""The share of a column's sampled values that decides its kind."""
TRUE = ("1", "1.0", "true", "yes")
FALSE = ("0", "0.0", "false", "no")
YES, NO = (*TRUE, "y", "t", "up"), (*FALSE, "n", "f", "down", "-1", "-1.0")
"""The values of a label."""
MARKS = {*TRUE, *FALSE, "x", "t", "f", "?"}
"""What a matrix may hold in place of numbers."""
_CURRENCIES = "USD|EUR|GBP|CHF|CAD|AUD|NZD|JPY|CNY|INR|BRL|MXN|SEK|NOK|DKK|PLN|CZK|HUF|RUB|TRY|ZAR"
_SPACES = " \xa0\u202f'"
_UNITS = "$€£¥%"
_POINT_ZERO = re.compile(r"^(-?[0-9]+)\.0+$")
_EXPONENT = r"^-?[0-9](?:(?:\.[0-9]+)?e\+[01][0-9]|\.[0-9]+E1?[0-9])$"  # C's and Java's; a spreadsheet's loses digits
_NOT_FINITE = re.compile(r"[+-]?(inf(inity)?|nan|null|none)", re.IGNORECASE)


@cache
def _grammar(decimal: str) -> str:
    """Thousands may be grouped, and a currency sign may stand at either end. No match overflows a double."""
    groups = f"[{_SPACES}{',' if decimal == '.' else '.'}]"
    digits = f"(?:[1-9][0-9]{{0,2}}(?:{groups}[0-9]{{3}}){{1,9}}|[0-9]{{0,99}})(?:[{decimal}][0-9]*)?"
    unit = f"(?:[ \xa0]?(?:[{_UNITS}]|{_CURRENCIES})[ \xa0]?)?"
    return f"^[+-]?{unit}(?=[{decimal}]?[0-9]){digits}(?:[eE](?:-[0-9]+|[+]?0?[0-9]{{1,2}}))?{unit}$"


def is_number(text: str, decimal: str) -> bool:
    return re.match(_grammar(decimal), text) is not None


def stands_for_number(text: str, decimal: str) -> bool:
    return is_number(text, decimal) or _NOT_FINITE.fullmatch(text) is not None


def is_numeric(field: Field, decimal: str) -> bool:
    if not isinstance(field.type, T.StringType):
        return isinstance(field.type, T.NumericType)
    numbers = {text for text in set(field.values) if stands_for_number(text, decimal)}
    count = sum(text in numbers for text in field.values)
    return count > 0 and count >= min(MOSTLY * len(field.values), max(2, len(field.values) - 1))


def detect_decimal(table: Table, fields: Iterable[Field]) -> str:
    """The decimal mark of these columns. 1,234 alone could be either, and so could 1.234 beside semicolons."""
    if table.request.source.decimal:
        return table.request.source.decimal
    numeric = [f for f in fields if isinstance(f.type, T.StringType) and (is_numeric(f, ".") or is_numeric(f, ","))]
    marked = {text for field in numeric for text in field.values if "," in text or "." in text}
    points, commas = ({text for text in marked if is_number(text, mark)} for mark in ".,")
    for_point, for_comma = len(points - commas), len(commas - points)
    if for_point > 4 * for_comma or for_comma > 4 * for_point:
        return "." if for_point > for_comma else ","
    doubtful = sorted(text for text in points | commas if "," in text or table.pinned.get("separator") == ";")
    if doubtful:
        cause = f"{table.label} has numbers such as {doubtful[0]}, which do not show the decimal mark."
        raise InputError(cause, f"Give it with {table.request.setting('decimal', ',')} or decimal=.")
    return "."


def as_number(value: Column, kind: T.DataType, decimal: str) -> Column:
    """A finite double, or null."""
    if isinstance(kind, T.StringType):
        grouping = "," if decimal == "." else "."
        bare = F.translate(F.regexp_replace(value, _CURRENCIES, ""), decimal + grouping + _SPACES + _UNITS, ".")
        simple = value.rlike(r"^-?[0-9]{1,99}(\.[0-9]+)?$" if decimal == "." else "^-?[0-9]{1,99}$")
        return F.when(simple, value).when(value.rlike(_grammar(decimal)), bare).cast("double")
    number = value.cast("double")
    return number if isinstance(kind, T.IntegralType) else F.when(F.abs(number) < math.inf, number)  # NaN is greatest


def id_text(value: Any) -> str:
    """A sampled value as `as_id` reads it."""
    return str(int(value)) if isinstance(value, float) and value.is_integer() else str(value)


def whole_number(text: str) -> str:
    """7 for 7.0 and 7.000e+00. Other text stays as it is."""
    is_whole = re.match(_EXPONENT, text) and Decimal(text) == int(Decimal(text))
    return str(int(Decimal(text))) if is_whole else _POINT_ZERO.sub(r"\1", text)


def as_whole_number(text: Column) -> Column:
    number = F.when(text.rlike(_EXPONENT), text).cast("decimal(38,18)")
    written_out = F.when(number == F.floor(number), number.cast("decimal(38,0)").cast("string"))
    return F.coalesce(written_out, F.regexp_replace(text, _POINT_ZERO.pattern, "$1"))


def is_among(value: Column, field: Field, ids: Iterable[str]) -> Column:
    """`value` comes from `as_id`. Whole numbers are compared as such, which spares a cast of every row."""
    if isinstance(field.type, T.IntegralType):
        return value.isin([int(text) for text in ids if re.fullmatch("-?[0-9]{1,18}", text)])
    return value.isin(list(ids))


def distinct(field: Field) -> set[str]:
    return set(map(id_text, field.values))


def repeats(field: Field) -> bool:
    return len(distinct(field)) < 0.9 * len(field.values)


def follows_from(field: Field, key: Field) -> bool:
    """Whether it is the same in all the rows of a key, as a date of release is for an item."""
    pairs = set(zip(map(str, key.sample), map(str, field.sample), strict=False))
    return repeats(key) and bool(pairs) and len(pairs) == len({name for name, _ in pairs})


def is_flag(field: Field, mostly: bool = False) -> bool:
    """Whether its values say yes or no. With `mostly`, a stray cell does not hide that."""
    flags = sum(id_text(value).lower() in YES + NO for value in field.values)
    return flags > 0 and flags >= (0.95 if mostly else 1) * len(field.values)


def has_fractions(field: Field) -> bool:
    return any(re.fullmatch(r"-?\d*[.,]\d*[1-9]\d*", text) for text in distinct(field))


def holds_cells(field: Field) -> bool:
    """Whether it could be a column of a matrix."""
    texts = {text.lower() for text in distinct(field)} - MARKS
    return bool(field.sample) and all(is_number(text, ".") or is_number(text, ",") for text in texts)


def as_id(table: Table, field: Field) -> Column:
    """Text, or a whole number that is yet to be cast to text. Null if it is missing."""
    value = table.column(field)
    if isinstance(field.type, T.IntegralType):
        return value
    if isinstance(field.type, T.FloatType | T.DoubleType):  # what pandas makes of whole ids when one is missing
        whole = (F.abs(value) < 2.0**63) & (value == F.rint(value))
        return F.when(whole, value.cast("long").cast("string")).when(~F.isnan(value), value.cast("string"))
    if isinstance(field.type, T.BinaryType):
        return F.when(is_not_utf8(value.cast("string")), F.lower(F.hex(value))).otherwise(value.cast("string"))
    if not isinstance(field.type, T.AtomicType):
        cause = f"the column {field.name} of {table.label} holds no ids: it is empty, or not text or numbers."
        raise InputError(cause, "Choose another column; `cclp check` shows the settings that do so.")
    return F.when(value.cast("string") != "", value.cast("string"))
