"""Times, however they are written, as microseconds since 1970."""

import re
import statistics
from collections import Counter
from collections.abc import Sequence
from typing import Any

from pyspark.sql import Column
from pyspark.sql import functions as F
from pyspark.sql import types as T

from cclp_spark.common.errors import InputError
from cclp_spark.inputs.names import words
from cclp_spark.inputs.raw import Field, Table
from cclp_spark.inputs.settings import TimeFormat
from cclp_spark.inputs.values import as_number

TIME_TYPES = (T.TimestampType, T.TimestampNTZType, T.DateType)
_MICROSECONDS: dict[TimeFormat, float] = {"seconds": 1e6, "milliseconds": 1e3, "microseconds": 1, "nanoseconds": 1e-3}
_YEAR_1973, _YEAR_5138, _YEAR_9892 = 1e8, 1e11, 2.5e11  # in seconds
_SPREADSHEET_1970 = 25_569
_MONTHS = "jan,feb,mar,apr,may,jun,jul,aug,sep,oct,nov,dec"

_OFFSETS = {"PST": -8, "PDT": -7, "MST": -7, "MDT": -6, "CDT": -5, "EST": -5, "EDT": -4, "CET": 1, "CEST": 2, "JST": 9}
"""Not CST, BST or IST, each of which names several zones."""
_ZONE = rf"Z|UTC|GMT|(?:UTC|GMT)?[+-]\d\d:?(?:\d\d)?|[A-Za-z]+/[A-Za-z_/+-]+|{'|'.join(_OFFSETS)}"
_ZONE_NAME = r"(?: \(.*\)|\[.*\]| [A-Z]{3,5})?"  # which only repeats an offset
_HOURS = r"(\d\d?)[:.](\d\d)(?:[:.](\d\d(?:[.,]\d+)?))?[ \u202f]*([AaPp]\.?[Mm]\.?)?"
_CLOCK = rf"(?:(?:[T:]|,? +(?:at )?){_HOURS})? *(?:({_ZONE}){_ZONE_NAME})?$"
_WEEKDAY = r"^(?:[A-Za-z]{3,9}, +|(?:Mon|Tue|Wed|Thu|Fri|Sat|Sun)[a-z]* +)?"
_GAP, _DAY = r"(?:[-/]|[.,]? +|\.)", r"(\d\d?)(?:st|nd|rd|th)?"
_MONTH, _YEAR = r"(\d\d?|[A-Za-z]{3,9})", r"(\d{4}|\d\d)"
_SPELLINGS: dict[TimeFormat, tuple[str, str]] = {  # groups 1 to 3 are the date, in this order
    "iso": (rf"^(\d{{4}})[-/.年](\d\d?)[-/.月](\d\d?)日?{_CLOCK}", "ymd"),
    "day-first": (f"{_WEEKDAY}{_DAY}{_GAP}{_MONTH}{_GAP}{_YEAR}{_CLOCK}", "dmy"),
    "month-first": (f"{_WEEKDAY}{_MONTH}{_GAP}{_DAY}{_GAP}{_YEAR}{_CLOCK}", "mdy"),
}
_COMPACT = r"^((?:19|20)\d\d)(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])(?:T?([01]\d|2[0-3])([0-5]\d)([0-5]\d)(Z?))?$"
_PLAIN_ISO = r"^\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d:\d\d(?:\.\d+)?(?:Z|[+-]\d\d:\d\d)?)?$"
_SETTLES_ORDER = r"^(?:[A-Za-z]+, +)?(?:\d\d?\D+)?(?:1[3-9]|2\d|3[01])\D"
_YEAR_LAST = r"^[A-Za-z]{3} ([A-Za-z]{3}) +(\d\d?) ([\d:]{8})( \S+|) (\d{4})$"  # Fri Aug 25 13:55:02 -0700 2017
_TIME_WORDS = {"time", "timestamp", "tstamp", "ts", "date", "dat", "day", "at", "on", "utc", "epoch"}
_OTHER_DATES = re.compile("birth|dob|releas|publi|regist|signup|join|expir|deliver|ship|due|launch")
_HOUR_OR_MONTH = re.compile(r"[012]?\d:[0-5]\d(:[0-5]\d(\.\d+)?)?( ?[AaPp][Mm])?|(19|20)\d\d-(0\d|1[0-2])")
_COUNT = re.compile(r"-?\d+([.,]\d+)?([eE]\+?\d+)?")


def spellings(text: str) -> set[TimeFormat]:
    """The formats in which this text is a date."""
    if re.match(_COMPACT, text):
        return {"iso"}
    fitting: set[TimeFormat] = set()
    text = re.sub(_YEAR_LAST, r"\1 \2 \5 \3\4", text)
    for name, (pattern, order) in _SPELLINGS.items():
        if found := re.match(pattern, text):
            month, day = found[order.index("m") + 1], int(found[order.index("d") + 1])
            is_month = 1 <= int(month) <= 12 if month.isdigit() else month[:3].lower() in _MONTHS.split(",")
            if is_month and 1 <= day <= 31:
                fitting.add(name)
    return fitting


def looks_like_times(field: Field) -> bool:
    """For a column with no name: dates, or counts that fall between 1985 and 2065."""
    values = [str(value) for value in field.values[:200]]
    fitting = [spellings(text) or (_COUNT.fullmatch(text) and _recent_unit(_count(text))) for text in values]
    return 2 * sum(map(bool, fitting)) > len(values)


def tells_time_of_day(field: Field) -> bool:
    texts = [value for value in field.values[:200] if isinstance(value, str)]
    spelt = 2 * sum(":" in text and bool(spellings(text)) for text in texts) > len(texts)
    return spelt or isinstance(field.type, T.TimestampType | T.TimestampNTZType)


def spells_times(field: Field) -> bool:
    """Dates, months or times of day, written so that they can be nothing else."""
    texts = [str(value) for value in field.values[:200]]
    spelt = [text for text in texts if not text.isdecimal() and (spellings(text) or _HOUR_OR_MONTH.fullmatch(text))]
    return len(spelt) > 0.9 * len(texts)


def may_be_event_times(field: Field) -> bool:
    """Dates, or recent counts under a name that suggests times; but no birthdays, releases or deliveries."""
    name = words(field.name)
    if any(map(_OTHER_DATES.match, name)):
        return False
    spelt = 2 * sum(bool(spellings(t)) for t in field.values[:200] if isinstance(t, str) and not t.isdecimal())
    counted = bool(_TIME_WORDS.intersection(name)) and looks_like_times(field)
    return isinstance(field.type, TIME_TYPES) or spelt > len(field.values[:200]) or counted


def detect_time_format(table: Table, field: Field, windowed: bool) -> TimeFormat | None:
    """None if the column is empty. The whole column is searched only when the sample leaves a doubt."""
    values = [str(value).strip() for value in field.values or _search(table, field, ".")]
    if not values:
        return None
    counts = [_count(text) for text in values if _COUNT.fullmatch(text)]
    compact = sum(bool(re.match(_COMPACT, text.removesuffix(".0"))) for text in values)
    if 2 * len(counts) > len(values) and compact <= 0.95 * len(values):
        return _unit(table, field, counts, windowed)
    fits = _fits(values)
    if 2 * sum(fits.values()) < len(values):
        cause = f"the column {field.name} of {table.label} has times such as {values[0][:60]!r}, which cannot be read."
        raise InputError(cause, f"Write 2024-01-31 12:00, or use none: {table.request.setting('timestamp', '')}")
    if 2 * fits["iso"] > sum(fits.values()):
        return "iso"
    if not fits["day-first"] and not fits["month-first"]:
        fits = _fits(_search(table, field, _SETTLES_ORDER))
    return _order(table, field, fits, values[0])


def as_time(
    value: Column, kind: T.DataType, written: TimeFormat | None, decimal: str, zone: str, session_zone: str
) -> Column:
    """Null where it cannot be read. A time that states no zone is in `zone`."""
    if isinstance(kind, T.TimestampType) or (isinstance(kind, TIME_TYPES) and zone == session_zone):
        return F.unix_micros(value.cast("timestamp"))
    if written is None or written in _SPELLINGS:
        text = F.trim(value.cast("long" if isinstance(kind, T.FractionalType) else "string").cast("string"))
        return F.unix_micros(_from_text(text, written or "iso", zone, session_zone))
    if written == "spreadsheet-days":
        local = F.rint((as_number(value, kind, decimal) - _SPREADSHEET_1970) * 86_400)
        return F.unix_micros(F.to_utc_timestamp(F.timestamp_seconds(_within(local, _YEAR_9892)), zone))
    scale = _MICROSECONDS[written]
    if isinstance(kind, T.IntegralType):
        return _from_whole(value.cast("long"), scale)
    rounded = _within(F.rint(as_number(value, kind, decimal) * scale), _YEAR_9892 * 1e6).cast("long")
    if not isinstance(kind, T.StringType):
        return rounded
    whole = value.rlike("^[1-8]?[0-9]{1,18}$")
    return F.when(whole, _from_whole(value.cast("long"), scale)).otherwise(rounded)


def _from_whole(count: Column, scale: float) -> Column:
    if scale < 1:
        return F.call_function("div", count, F.lit(1000))
    return _within(count, int(_YEAR_9892 * 1e6 / scale)) * int(scale)


def _within(value: Column, bound: float) -> Column:
    return F.when(value.between(-bound, bound), value)


def _from_text(text: Column, written: TimeFormat, zone: str, session_zone: str) -> Column:
    """Rewrites the text as ISO with a zone. Spark's patterns would raise on some values, and its cast is too lax."""
    pattern, order = _SPELLINGS[written]
    spelt = text
    if written == "iso":
        spelt = F.regexp_replace(F.regexp_replace(text, _COMPACT, "$1-$2-$3 $4:$5:$6$7"), " ::$", "")
    elif written == "month-first":
        spelt = F.regexp_replace(text, _YEAR_LAST, "$1 $2 $5 $3$4")
    parts = F.split(F.regexp_replace(spelt, pattern, "|".join(f"${group}" for group in range(1, 9))), r"\|")
    general = F.when(spelt.rlike(pattern), F.transform(F.array(parts), lambda p: _instant(p, order, zone))[0])
    if written != "iso" or zone != session_zone:
        return general
    return F.when(text.rlike(_PLAIN_ISO), F.try_to_timestamp(text)).otherwise(general)


def _instant(parts: Column, order: str, zone: str) -> Column:
    year, month, day = (parts[order.index(letter)] for letter in "ymd")
    year = F.when(F.length(year) == 4, year).otherwise(F.concat(F.when(year < "69", "20").otherwise("19"), year))
    by_name = F.find_in_set(F.lower(F.substring(month, 1, 3)), F.lit(_MONTHS)).cast("string")
    month = F.when(F.length(month) <= 2, month).otherwise(by_name)
    hour, minute, second = (F.when(parts[at] != "", parts[at]).otherwise("0") for at in (3, 4, 5))
    half = F.lower(F.substring(parts[6], 1, 1))
    hour = F.when(half == "", hour.cast("int")).otherwise(hour.cast("int") % 12 + F.when(half == "p", 12).otherwise(0))
    offsets = F.create_map(*(F.lit(text) for name, hours in _OFFSETS.items() for text in (name, f"{hours:+03}:00")))
    stated = F.when(parts[7] != "", F.coalesce(F.try_element_at(offsets, parts[7]), parts[7])).otherwise(zone)
    second = F.translate(second, ",", ".")
    return F.try_to_timestamp(F.format_string("%s-%s-%s %s:%s:%s %s", year, month, day, hour, minute, second, stated))


def _count(text: str) -> float:
    return abs(float(text.replace(",", ".")))


def _recent_unit(count: float) -> TimeFormat | None:
    return next((unit for unit, scale in _MICROSECONDS.items() if 5e14 < count * scale < 3e15), None)


def _unit(table: Table, field: Field, counts: Sequence[float], windowed: bool) -> TimeFormat:
    """Small counts order the rows whatever they are, but a window needs to know."""
    middle = statistics.median_high(counts)
    recent = Counter(unit for count in counts if (unit := _recent_unit(count)))
    if len(recent) > 1 and recent.most_common()[1][1] > 0.05 * len(counts):
        cause = f"the column {field.name} of {table.label} mixes {' and '.join(recent)}."
        raise InputError(cause, f"Convert it to one unit, or use no times: {table.request.setting('timestamp', '')}")
    if windowed and middle < _YEAR_1973:
        cause = f"the column {field.name} of {table.label} has times such as {middle:g}, which may be no dates."
        raise InputError(cause, f"Say which: {table.request.setting('time_format', 'seconds')} or spreadsheet-days")
    return next((unit for unit, scale in _MICROSECONDS.items() if middle * scale < _YEAR_5138 * 1e6), "nanoseconds")


def _fits(values: Sequence[str]) -> Counter[str]:
    """Values that fit one format alone count for it; the others count as `either`."""
    return Counter("either" if len(found) > 1 else found.pop() for text in values if (found := spellings(text)))


def _order(table: Table, field: Field, fits: Counter[str], example: str) -> TimeFormat:
    days, months = fits["day-first"], fits["month-first"]
    if days > 20 * months or months > 20 * days:
        return "day-first" if days > months else "month-first"
    doubt = "some have the day first and some the month" if days else "they fit both day-first and month-first"
    cause = f"the column {field.name} of {table.label} has dates such as {example}, and {doubt}."
    raise InputError(cause, f"Say which with {table.request.setting('time_format', 'day-first')} or month-first")


def _search(table: Table, field: Field, pattern: str) -> list[Any]:
    value = table.column(field).cast("string")
    rows = table.cells.frame.where(value.rlike(pattern) & (value != "NaN")).select(value.alias("time")).take(200)
    return [row[0] for row in rows]
