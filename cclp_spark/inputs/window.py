"""The window of days: its two instants, and the date partitions that can hold its rows."""

import calendar
import re
from collections.abc import Iterable, Mapping
from datetime import UTC, date, datetime, time, timedelta
from zoneinfo import ZoneInfo

from cclp_spark.inputs.settings import Window

# Other dated partitions, such as ingest_date, need not be the day of the event, so they are never assumed.
_DATE_PARTITIONS = ("date", "dt", "ds", "event_date", "event_day", "year", "day")
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def instants(window: Window) -> tuple[int | None, int | None]:
    """Microseconds since 1970 at which the window starts (included) and ends (excluded)."""
    start, end = (None if at is None else (at - _EPOCH) // timedelta(microseconds=1) for at in _midnights(window))
    return start, end


def partition_days(window: Window) -> tuple[date, date]:
    """The first and last partition that can hold the window's rows, whether days were cut in its zone or in UTC."""
    start, end = _midnights(window)
    first = min(start.date(), start.astimezone(UTC).date()) if start else date.min
    if end is None:
        return first, date.max
    moment = end - timedelta(microseconds=1)
    return first, max(moment.date(), moment.astimezone(UTC).date())


def date_partition(keys: Iterable[str], chosen: str | None) -> str | None:
    """Which of these partition columns holds the day."""
    by_name = {key.lower(): key for key in keys}
    names = _DATE_PARTITIONS if chosen is None else [chosen.lower()]
    return next((by_name[name] for name in names if name in by_name), None)


def may_hold_rows(partitions: Mapping[str, str], window: Window, chosen: str | None) -> bool:
    """False only for a folder whose dates lie wholly outside the window."""
    key = date_partition(partitions, chosen)
    if window.as_of is None or key is None:
        return True
    values = {name.lower(): value for name, value in partitions.items()}
    try:
        first, last = _calendar_span(values) if key.lower() == "year" else _day_span(partitions[key])
    except ValueError:  # not a date, such as the folder for nulls: its rows are judged one by one
        return True
    start, end = partition_days(window)
    return first <= end and last >= start


def _midnights(window: Window) -> tuple[datetime | None, datetime | None]:
    if window.as_of is None:
        return None, None
    last = min(window.as_of, date(9999, 1, 1))  # 9999-12-31 is a common way to say "no end"
    end = datetime.combine(last + timedelta(days=1), time(), ZoneInfo(window.time_zone))
    return (end - timedelta(days=window.days) if window.days else None), end


def _day_span(text: str) -> tuple[date, date]:
    day = date.fromisoformat(re.split("[ T]", text)[0])
    return day, day


def _calendar_span(values: Mapping[str, str]) -> tuple[date, date]:
    """The days below year=2024, year=2024/month=1 or year=2024/month=1/day=31."""
    year = int(values["year"])
    if year < 1000:
        raise ValueError("the century is not stated")
    if "month" not in values:
        return date(year, 1, 1), date(year, 12, 31)
    month = int(values["month"])
    days = [int(values["day"])] * 2 if "day" in values else [1, calendar.monthrange(year, month)[1]]
    return date(year, month, days[0]), date(year, month, days[1])
