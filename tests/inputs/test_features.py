import json
import math
from datetime import date

import pandas as pd
import pytest

from cclp_spark.common.errors import InputError
from cclp_spark.inputs.detect.findings import sample_warnings
from cclp_spark.inputs.plan import in_brief
from cclp_spark.inputs.reading import from_frames
from cclp_spark.inputs.settings import InputSettings
from cclp_spark.spark.storage import Location

TYPED = pd.DataFrame(
    {
        "item": ["a", "b", "c"],
        "tags": [["x", "y"], ["y"], []],
        "plot": ["A ship's long, long trip", "Übel", None],
        "brand": ["Acme", "Acme", None],
        "shop_id": [3, 4, 3],
        "new": [True, False, False],
        "price": [1234.5, math.inf, math.nan],
        "added": [date(1999, 12, 31), date(2001, 1, 2), None],
        "svd": [[0.5, -1.0], [0.25, math.nan], None],
    },
    index=[7, 3, 9],
)
EXPECTED = [
    ("a", ["a", "brand=Acme", "long", "new", "ship's", "shop_id=3", "trip", "x", "y"], [1234.5, 1999, 0.5, -1]),
    ("b", ["brand=Acme", "shop_id=4", "y", "übel"], [None, 2001, 0.25, None]),
    ("c", ["shop_id=3"], [None] * 4),
]


def features(reader, **given):
    return [
        (item, sorted(set(tokens)), numbers)
        for _, item, tokens, numbers in reader.marked("item", "tokens", "numbers", **given)
    ]


@pytest.mark.parametrize("saved", [TYPED, TYPED.to_csv()], ids=["parquet", "csv"])
def test_every_kind_of_feature_as_pandas_saves_it_with_its_index(reader, saved):
    assert features(reader, items=saved) == EXPECTED
    assert reader.describe(items=saved).catalogue.number_names == ("price", "added", "svd[0]", "svd[1]")


def test_numbers_as_a_german_spreadsheet_shows_them(reader):
    items = "sku;price;zip;sold\na;1.234,5;01067;31.01.2020\nb;9,99 €;10115;1.2.21\nc;12;10115;\n"
    assert features(reader, items=items) == [
        ("a", ["zip=01067"], [1234.5, 2020]),
        ("b", ["zip=10115"], [9.99, 2021]),
        ("c", ["zip=10115"], [12, None]),
    ]


def test_a_decimal_mark_in_doubt_is_asked_for(reader):
    with pytest.raises(InputError, match=r"(?s)1,234.*items.decimal"):
        reader.describe(items="sku\tprice\na\t1,234\nb\t7\n")


def test_settings_choose_columns_and_kinds(reader):
    items = "item,title,year,cast\n1,Red Sun,1971,Ann/Bo\n"
    chosen = {"title": "text", "year": "category", "cast": "tokens"}
    rows = features(reader, items=items, items__features=chosen, items__token_separator="/")
    assert rows == [("1", ["Ann", "Bo", "red", "sun", "year=1971"], [])]


def test_several_token_sets_are_told_apart_by_their_columns(reader):
    rows = features(reader, items='item,genres,tags\n1,War|Epic,"long, War"\n')
    assert rows == [("1", ["genres=Epic", "genres=War", "tags=War", "tags=long"], [])]


def test_token_arrays_are_kept_exactly_but_for_empty_tokens(reader):
    items = pd.DataFrame({"features": [["a|b", " C "], [""], [], None]}, index=pd.Index(list("wxyz"), name="item"))
    assert features(reader, items=items) == [("w", [" C ", "a|b"], []), *((item, [], []) for item in "xyz")]


def test_a_column_of_empty_arrays_is_no_feature(reader):
    assert features(reader, items=pd.DataFrame({"item": ["a"], "features": [[]]})) == [("a", [], [])]


def test_odd_column_names_alter_no_query(reader):
    names = ["a`b", "x.y", "'); DROP TABLE t; --", "kind", "file"]
    items = pd.DataFrame({"item": ["1"]} | {name: ["v"] for name in names})
    for saved in (items, items.to_csv(index=False)):
        assert features(reader, items=saved) == [("1", sorted(f"{name}=v" for name in names), [])]


def test_dataframes_get_the_same_cleaning_and_may_hold_ml_vectors(spark, tmp_path):
    from pyspark.ml.functions import array_to_vector

    ratings = spark.sql("SELECT * FROM VALUES (1D, 7), (double('NaN'), 7), (2D, 8) AS t(user_id, item_id)")
    items = spark.sql("SELECT 7 AS id, array(0.5D, 2D) AS v").select("id", array_to_vector("v").alias("factors"))
    found = from_frames(spark, InputSettings(), Location.of(tmp_path), ratings=ratings, items=items)
    assert (found.ratings.collect(), found.timed) == ([("1", "7", None), ("2", "8", None)], False)
    assert sorted(found.items.select("item", "numbers").collect()) == [("7", [0.5, 2.0]), ("8", [])]


def test_a_parquet_column_that_hadoop_would_rename_is_reported_as_unused(reader):
    found = reader.describe(items=pd.DataFrame({"item": ["1"], "${user.name}": ["v"]}))
    assert "not used: ${user.name}" in in_brief(found.catalogue)


def tokens(reader, items, **given):
    return {item: found for item, found, _ in features(reader, items=items, **given)}


def test_paths_give_their_levels_and_addresses_and_markup_give_nothing(reader):
    items = pd.DataFrame(
        {
            "id": ["a"],
            "kind": ["Home > Mugs, cups"],
            "category": ["Food/Tea"],
            "body": ['<p class="x">Caf&eacute;&nbsp;<b>mug</b> https://shop.example/a</p>'],
            "link": ["https://shop.example/a"],
            "picture": ["a.jpg"],
            "price": ["4.50 EUR"],
        }
    )
    levels = ["category=Food", "category=Tea", "kind=Home", "kind=Mugs", "kind=cups"]
    assert features(reader, items=items) == [("a", ["café", *levels, "mug"], [4.5])]


def test_nested_values_are_features_in_json_and_in_parquet(reader):
    record = {
        "id": "a",
        "shelves": [["Home", "Mugs"]],
        "details": {"colour": "red"},
        "cast": [{"id": 4, "name": "Ann"}],
        "specs": [{"name": "size", "value": "L"}],
    }
    expected = ["cast.name=Ann", "details.colour=red", "shelves=Home", "shelves=Mugs", "specs.value=size=L"]
    for saved in (pd.DataFrame([record]), json.dumps(record)):
        assert tokens(reader, saved) == {"a": expected}


def test_a_row_for_each_property(reader):
    items = "ts,item,attribute,value\n1,a,colour,red\n1,a,name,Mug\n1,b,colour,red\n1,b,size,9\n"
    found = reader.inputs(items=items).items.where("item in ('a', 'b')").select("item", "title", "tokens")
    assert sorted(found.collect()) == [("a", "Mug", ["colour=red"]), ("b", None, ["colour=red", "size=9"])]


def test_variants_share_what_only_their_first_row_states(reader):
    items = "handle,brand,variant sku\nmug,Acme,1\nmug,,2\njug,Bo,3\njug,,4\n"
    found = tokens(reader, items, items__features=["brand"])
    assert found == {"1": ["brand=Acme"], "2": ["brand=Acme"], "3": ["brand=Bo"], "4": ["brand=Bo"]}


def test_a_table_of_numbers_alone_is_keyed_by_row(reader):
    items = "0.5,0.25\n# note\n0.75,1.5\n"
    assert [row for row in reader.marked("item", "numbers", items=items) if row[0] == "usable"] == [
        ("usable", "0", [0.5, 0.25]),
        ("usable", "1", [0.75, 1.5]),
    ]
    assert "row number" in sample_warnings(reader.describe(items=items))[0]


def test_a_header_can_declare_tokens_with_spaces_between(reader):
    assert tokens(reader, "item_id:token\tclass:token_seq\n1\tWar Sci-Fi\n") == {"1": ["Sci-Fi", "War"]}


def test_text_without_spaces_shares_its_words(reader):
    texts = ["白色陶瓷水杯iPhone", "小型陶器のランプ、棚", "เสื้อยืดผ้าฝ้ายสีดำ", "ເສື້ອຍືດ", "Ship's 2nd log"]
    chinese, japanese, thai, lao, english = tokens(reader, pd.DataFrame({"item": list("abcde"), "x": texts})).values()
    assert chinese == sorted(["白色", "色陶", "陶瓷", "瓷水", "水杯", "iphone"])
    assert {"陶器", "ランプ", "棚"} <= set(japanese)
    assert {"เสื้อ", "ผ้า", "ดำ"} <= set(thai)
    assert lao == sorted(["ເສື້", "ສື້ອ", "ອຍື", "ຍືດ"])
    assert english == ["2nd", "log", "ship's"]


def test_several_attributes_in_a_cell(reader):
    specs, tags = ["size=L,room=Hall|Loft", "size: 1,5 m; room: Hall"], ["杯、陶器", "new\r\n杯"]
    assert tokens(reader, pd.DataFrame({"item": ["a", "b"], "specs": specs[:1] * 2, "tags": tags[:1] * 2}))["a"] == [
        *("room=Hall", "room=Loft", "size=L", "杯", "陶器")
    ]
    assert tokens(reader, pd.DataFrame({"item": ["a", "b"], "specs": specs[1:] * 2, "tags": tags[1:] * 2}))["a"] == [
        *("new", "room=Hall", "size=1,5 m", "杯")
    ]


def test_a_title_is_a_feature_only_when_nothing_else_is(reader):
    alone = "item,title\na,Red mug\nb,Blue mug\n"
    assert features(reader, items=alone) == [("a", ["mug", "red"], []), ("b", ["blue", "mug"], [])]
    assert features(reader, items=alone, items__features=[])[0] == ("a", [], [])
    assert features(reader, items="item,title,price\na,Red mug,1.5\nb,Blue mug,2.5\n")[0] == ("a", [], [1.5])
