"""Rows that cannot be used are counted and kept, and bad files get a cause and a cure."""

import gzip
from datetime import date

import pandas as pd
import pytest

from cclp_spark.common.errors import InputError
from cclp_spark.inputs.reading import read_pairs

GOOD = "".join(f"u{number},a,4,{1700000000 + number}\n" for number in range(100))
HEADER = "user,item,rating,timestamp\n"


def test_every_bad_rating_is_counted_by_kind_and_kept_with_its_reason(reader):
    bad = {
        "missing_user": "NULL,b,4,1700000000",
        "missing_item": "u1,,4,1700000000",
        "missing_time": "u1,c,4,",
        "unreadable_time": "u1,d,4,soon",
        "unreadable_rating": "u1,e,good,1700000000",
        "malformed": "u1,f,4,5,1700000000",
        "totals_row": "Total,,400,",
    }
    found = reader.inputs(ratings=HEADER + GOOD + "\n".join(bad.values()))
    assert found.statistics["tables"]["ratings"]["rows"] == {"usable": 100} | dict.fromkeys(bad, 1)
    assert found.statistics["rows"] == found.ratings.count() == 100
    assert sorted(found.items.select("item", "events").collect()) == [("a", 100), ("b", 0)]
    assert all(f"1 row is rejected ({kind.replace('_', ' ')})" in str(found.statistics["warnings"]) for kind in bad)
    kept = reader.rejected("ratings")
    assert dict(zip(kept.reason, kept.row, strict=True)) == bad
    assert kept.file.str.endswith("ratings.csv").all()


def test_self_links_repeats_and_strangers_are_counted(reader):
    edges = pd.DataFrame({"src": ["a", "b", "s", "a", None], "dst": ["b", "a", "s", "x", "a"]})
    items = "item,title,tags,size\na,A,p|q,1\na,A,r,1\nb,B,p,big\nidle,I,p,3\n,Nobody,p,4\n"
    found = reader.inputs(edges=edges, items=items, limits__features_per_item=2)
    assert found.statistics["tables"]["edges"]["rows"] == {"usable": 3, "self_link": 1, "missing_item": 1}
    assert found.statistics["tables"]["items"]["rows"] == {"usable": 4, "missing_item": 1}
    ones = ["repeated_items", "items_not_in_catalogue", "items_only_in_catalogue", "unreadable_numbers"]
    assert [found.statistics[name] for name in [*ones, "items_with_capped_features"]] == [1] * 5
    assert sorted(found.items.collect()) == [
        ("a", "A", ["p", "q"], [1.0], 3),
        ("b", "B", ["p"], [None], 2),
        ("idle", "I", ["p"], [3.0], 0),
        ("s", None, [], [], 0),
        ("x", None, [], [], 1),
    ]
    assert sorted(reader.rejected("edges").row) == ['{"dst":"a"}', '{"src":"s","dst":"s"}']


def test_too_many_unreadable_rows_stop_the_run_and_are_kept(reader):
    with pytest.raises(InputError, match=r"(?s)6 of the 106 rows.*u1,a,4,soon.*limits.unreadable_share"):
        reader.inputs(ratings=HEADER + GOOD + "u1,a,4,soon\n" * 6)
    assert len(reader.rejected("ratings")) == 6


@pytest.mark.parametrize("spelling", ["00{}", " {}"])
def test_ids_that_are_spelt_differently_are_pointed_out(reader, caplog, spelling):
    ratings = pd.DataFrame({"user": [1, 2], "item": [7, 8]})
    found = reader.inputs(ratings=ratings, items=pd.DataFrame({"item": [spelling.format(n) for n in (7, 8)]}))
    (warning,) = found.statistics["warnings"]
    assert f"have '7' and the catalogue has '{spelling.format(7)}'" in warning
    assert warning in caplog.text


def test_ids_that_lost_their_zeros_are_pointed_out_though_the_long_ones_match(reader):
    ratings = pd.DataFrame({"user": [1, 1, 1], "item": [7, 10, 123]})
    (warning,) = reader.inputs(ratings=ratings, items="item\n007\n010\n123\n").statistics["warnings"]
    assert warning.startswith("2 ids of the ratings are spelt differently")


def test_a_stray_byte_rejects_its_row_alone(reader):
    edges = "src,dst\nZoë,Noël\nÉloïse Aimée,Zo".encode() + b"\xeb\n"
    assert [kind for kind, _ in reader.marked("time", edges=edges)] == ["usable", "wrong_encoding"]


def test_clean_parquet_is_scanned_once_and_items_never_scan_it_again(reader, spark, request):
    path = reader.write("ratings.parquet", pd.DataFrame({"user": [1, 2], "item": ["a", "a"], "timestamp": [5, 6]}))
    request.addfinalizer(spark.sparkContext._jsc.clearJobGroup)
    spark.sparkContext.setJobGroup("reading", "")
    found = reader.inputs(ratings=path, items=pd.DataFrame({"item": ["a"], "features": [["x"]]}))
    assert len(spark.sparkContext.statusTracker().getJobIdsForGroup("reading")) <= 3
    assert not (reader.folder / "rejected").exists()
    plan = found.ratings._jdf.queryExecution().executedPlan().toString()
    assert not any(word in plan for word in ("Exchange", "RLIKE", "regexp", "Python"))
    path.unlink()
    assert found.items.collect() == [("a", None, ["x"], [], 2)]


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"ratings": ""}, "is empty"),
        ({"ratings": "\n\n"}, "has no rows"),
        ({"ratings__path": "nowhere.csv"}, "does not exist"),
        ({"ratings": "customer,sku_ref,qty\n1,2,3\n"}, "no item column.*customer, sku_ref, qty.*ratings.item=sku_ref"),
        ({"ratings": "user,item_id,product_id\n1,2,3\n"}, "several columns that could be the item"),
        ({"ratings": HEADER + GOOD, "ratings__item": "sku"}, "no column named sku"),
        ({"ratings": "2024-01-13,1,2\n2024-01-14,1,3\n"}, "may hold times.*ratings.columns"),
        ({"ratings": "2024-01-13,11:09:39,1,mug\n" * 3}, "may hold times"),
        ({"ratings": "1,2014-04-07T10:51:09Z,2145,0\n"}, "may hold times"),
        ({"ratings": "user,item\n1,2\n", "ratings__min_rating": 3}, "no rating column"),
        ({"ratings": "user,item\n1,2\n", "window__as_of": date(2024, 1, 1)}, "has no times"),
        ({"ratings": "user,item,time\n1,2,noon\n"}, "times such as 'noon'"),
        ({"ratings": HEADER + GOOD, "ratings__format": "parquet"}, "is text, but ratings.format says parquet"),
        ({"ratings": "user,item\nПётр,Москва\n".encode("cp1251")}, "Save it as UTF-8"),
        ({"ratings": b"PAR1\x15\x00\x15"}, "not a whole Parquet file"),
        ({"ratings": "x" * 3_000_000}, "limits.line_length"),
        ({"ratings": HEADER + GOOD * 600 + "x" * 3_000_000}, "limits.line_length"),
        ({"ratings": "user,item" + ",x" * 30_000 + "\n"}, "limits.columns"),
        ({"items": "item,v\n1,0.5 0.5 0.5\n", "limits__features_per_item": 2}, "limits.features_per_item"),
        ({"items": "item,v\n1,2\n", "items__features": ["colour"]}, "no column named colour"),
        ({"ratings": HEADER, "edges": "1,2"}, "both ratings and edges"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals_that_need_no_spark(reader, given, message):
    with pytest.raises(InputError, match=f"(?s){message}"):
        reader.describe(**given)


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"ratings.csv": HEADER + GOOD, "swapped.csv": "item,user,rating,timestamp\n" + GOOD}, "other columns"),
        ({"a.csv": HEADER + GOOD, "b.json": "{}"}, "several kinds of file"),
        ({"a.csv": HEADER + GOOD, "_delta_log/0.json": "{}"}, "not set up to read delta"),
        ({"a.csv": HEADER}, "has no rows"),
        (
            {"a.csv.gz": gzip.compress(GOOD.encode()), "b.csv.gz": gzip.compress(GOOD.encode() * 99)[:-30]},
            "not a whole",
        ),
        ({"a.parquet": pd.DataFrame({"user": [1], "item": [2]}), "b.parquet": "PAR1 cut short"}, "cut short"),
        ({f"{n}.parquet": pd.DataFrame({"user": [1], "item": [v]}) for n, v in enumerate([2, "x"])}, "one type"),
        ({"a.parquet": pd.DataFrame({"user": [None, None], "item": [1, 2]})}, "holds no ids"),
        ({"a.csv": "user,item\n,1\n"}, "no usable rows: 1 missing user"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_folders_that_are_not_one_sound_table(reader, files, message):
    for name, content in files.items():
        reader.write(f"log/{name}", content)
    with pytest.raises(InputError, match=message):
        reader.inputs(ratings=reader.folder / "log")


def test_pairs_are_text_and_none_may_be_incomplete(reader, spark):
    path = reader.write("pairs.parquet", pd.DataFrame({"candidate": ["007"], "item": [7]}))
    assert read_pairs(spark, str(path)).collect() == [("7", "007")]
    with pytest.raises(InputError, match="missing item"):
        read_pairs(spark, str(reader.write("pairs.csv", "item,candidate\n1,2\n3,\n")))
