from datetime import UTC, date, datetime

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from cclp_spark.common.errors import InputError
from cclp_spark.inputs.reading import input_fingerprint


def micros(*parts):
    return int(datetime(*parts, tzinfo=UTC).timestamp()) * 10**6


MOMENT = micros(2024, 1, 31, 13, 5)


def log(*times):
    return "user\titem\ttimestamp\n" + "".join(f"u\t{number}\t{time}\n" for number, time in enumerate(times))


@pytest.mark.parametrize(
    "spellings",
    [
        ["1706706300", "1706706300.0", "1.7067063e9"],
        ["1706706300000"],
        ["1706706300000000"],
        ["2024-01-31 13:05:00", "2024-01-31T13:05Z", "2024-01-31T18:35:00.000+05:30", "2024-01-31 14:05:00 +0100"],
        ["2024/1/31 13:05", "20240131130500", "20240131T130500Z", "2024-01-31 13:05:00 UTC"],
        ["2024年1月31日 13:05", "2024-01-31 14:05:00 +0100 CET", "2024-01-31T14:05+01:00[Europe/Paris]"],
        ["31/01/2024 13:05", "31.01.24 13:05:00", "31-Jan-2024 1:05 pm", "Wed, 31 January 2024 13:05:00 GMT"],
        [
            "1/31/2024 1:05:00 PM",
            "01-31-2024 13:05",
            "Jan 31st, 2024 at 13:05",
            "Wed Jan 31 2024 05:05:00 GMT-0800 (PST)",
        ],
        ["Wed Jan 31 06:05:00 -0700 2024", "Wed Jan 31 13:05:00 2024", "Wed Jan 31 05:05:00 PST 2024"],
        ["31/Jan/2024:14:05:00 +0100"],
    ],
)
def test_spellings_of_one_moment(reader, spellings):
    assert reader.marked("time", ratings=log(*spellings)) == [("usable", MOMENT)] * len(spellings)


def test_what_is_no_time_is_never_made_into_one(reader):
    bad = ["2024-02-30", "12:30", "2024", "yesterday", "2024-01-31 13:05 BST", "0000-00-00 00:00:00"]
    rows = reader.marked("time", ratings=log(*bad, "", "2024-01-31 12:05 AM"), ratings__time_format="iso")
    assert rows == [("unreadable_time", None)] * 6 + [("missing_time", None), ("usable", micros(2024, 1, 31, 0, 5))]


def test_day_and_month_are_not_guessed(reader):
    with pytest.raises(InputError, match=r"(?s)01/02/2024.*ratings.time_format=day-first"):
        reader.describe(ratings=log("01/02/2024", "03/04/2024"))
    with pytest.raises(InputError, match="some have the day first"):
        reader.describe(ratings=log("13/02/2024", "03/14/2024"))
    rows = reader.marked("time", ratings=log("01/02/2024"), ratings__time_format="month-first")
    assert rows == [("usable", micros(2024, 1, 2))]


def test_a_date_beyond_the_sample_settles_the_order(reader):
    assert reader.describe(ratings=log(*["01/02/2024"] * 2500, "13/02/2024")).events.time_format == "day-first"


def test_mixed_units_are_refused(reader):
    with pytest.raises(InputError, match="mixes seconds and milliseconds"):
        reader.describe(ratings=log(1706706300, 1706706300000))


@pytest.mark.parametrize(("usual", "odd"), [(1706706300, 1706706300000), (1706706300000, 1706706300)])
def test_a_few_times_in_another_unit_are_unreadable(reader, usual, odd):
    rows = reader.marked("item", ratings=log(*[usual] * 30, odd))
    assert [kind for kind, _ in rows] == ["usable"] * 30 + ["unreadable_time"]


def test_small_counts_order_rows_but_make_no_window_unless_told(reader):
    counts = pd.DataFrame({"user": [1, 2], "item": [5, 6], "timestamp": [0, 45322]})
    assert reader.marked("time", ratings=counts) == [("usable", 0), ("usable", 45322 * 10**6)]
    with pytest.raises(InputError, match="spreadsheet-days"):
        reader.describe(ratings=counts, window__as_of=date(2024, 1, 31))
    assert reader.marked("time", ratings=counts, ratings__time_format="spreadsheet-days")[1][1] == micros(2024, 1, 31)


@pytest.mark.parametrize(
    ("kind", "options", "hours"),
    [
        (pa.timestamp("ns"), {}, 5),
        (pa.timestamp("ms"), {}, 5),
        (pa.timestamp("us", "Asia/Tokyo"), {}, 0),
        (pa.timestamp("ns", "UTC"), {"use_deprecated_int96_timestamps": True}, 0),
    ],
)
def test_parquet_times_take_the_windows_zone_only_if_they_state_none(reader, kind, options, hours):
    times = pa.array([MOMENT], pa.timestamp("us", kind.tz)).cast(kind)
    pq.write_table(pa.table({"user": [1], "item": [2], "when": times}), reader.folder / "r.parquet", **options)
    rows = reader.marked("time", ratings=reader.folder / "r.parquet", window__time_zone="America/New_York")
    assert rows == [("usable", MOMENT + hours * 3600 * 10**6)]


def test_files_whose_times_differ_in_unit_are_read_rightly_or_refused(reader):
    for folder, units in {"fine": ["ms", "us"], "nano": ["ns", "us"]}.items():
        for number, unit in enumerate(units):
            times = pd.to_datetime([MOMENT], unit="us").as_unit(unit)
            reader.write(f"{folder}/{number}.parquet", pd.DataFrame({"user": [1], "item": [2], "ts": times}))
    assert reader.marked("time", ratings=reader.folder / "fine") == [("usable", MOMENT)] * 2
    with pytest.raises(InputError, match="nanoseconds"):
        reader.describe(ratings=reader.folder / "nano")


def test_the_window_runs_from_midnight_to_midnight_in_its_zone(reader):
    """Paris put its clocks forward on 31 March 2024, so these two days have 47 hours."""
    times = ["2024-03-29T22:59:59Z", "2024-03-29T23:00:00Z", "2024-03-31 23:59:59", "2024-03-31T22:00:00Z"]
    window = {"window__as_of": date(2024, 3, 31), "window__days": 2, "window__time_zone": "Europe/Paris"}
    found = reader.inputs(ratings=log(*times), **window)
    assert found.ratings.select("item", "time").collect() == [
        ("1", micros(2024, 3, 29, 23)),
        ("2", micros(2024, 3, 31, 21, 59, 59)),
    ]
    assert sorted(row.item for row in found.items.collect()) == ["1", "2"]
    assert (found.statistics["last_day_rows"], found.statistics["tables"]["ratings"]["rows"]["outside_window"]) == (
        1,
        2,
    )


@pytest.mark.parametrize("folder", ["date=2024-01-{:02}", "year=2024/month=1/day={}"])
def test_partitions_outside_the_window_are_never_opened(reader, spark, folder):
    for day in (2, 3):
        rows = pd.DataFrame({"user": [1], "item": [day], "timestamp": [micros(2024, 1, day, 12) // 10**6]})
        reader.write(f"log/{folder.format(day)}/part.parquet", rows)
    given = {"ratings": reader.folder / "log", "window__as_of": date(2024, 1, 3), "window__days": 2}
    before = input_fingerprint(spark, reader.settings(**given))
    for day in (1, 4):
        reader.write(f"log/{folder.format(day)}/part.parquet", "PAR1 and then nothing readable")
    assert sorted(reader.marked("item", **given)) == [("usable", 2), ("usable", 3)]
    assert input_fingerprint(spark, reader.settings(**given)) == before
    reader.write(f"log/{folder.format(3)}/late.parquet", rows)
    assert input_fingerprint(spark, reader.settings(**given)) != before


def test_a_date_partition_is_the_time_when_rows_have_none(reader):
    reader.write("log/dt=2024-01-02/a.csv", "user,item\n1,2\n")
    assert reader.marked("time", ratings=reader.folder / "log") == [("usable", micros(2024, 1, 2))]


def test_a_catalog_tables_partitions_are_pruned(reader, spark):
    reader.write("log/dt=2024-01-02/part.parquet", pd.DataFrame({"user": [1], "item": [2]}))
    reader.write("log/dt=2024-01-03/part.parquet", "not readable")
    columns = "(user long, item long, dt string) USING parquet PARTITIONED BY (dt)"
    spark.sql(f"CREATE TABLE dated {columns} LOCATION '{reader.folder}/log'")
    try:
        spark.catalog.recoverPartitions("dated")
        rows = reader.marked("item", "time", ratings__path="table:dated", window__as_of=date(2024, 1, 2))
        assert rows == [("usable", 2, micros(2024, 1, 2))]
    finally:
        spark.sql("DROP TABLE dated")
