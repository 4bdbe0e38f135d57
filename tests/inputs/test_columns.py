"""Names propose a column, and its values decide."""

import pandas as pd
import pytest

from cclp_spark.inputs.detect.findings import sample_warnings

N = range(60)
USERS, SKUS = [f"u{n // 4}" for n in N], [f"P{n * 7 % 17}" for n in N]
CATALOGUE = [f"P{n}" for n in range(17)]


def csv(**columns):
    return pd.DataFrame(columns).to_csv(index=False)


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        ({"user_id": [None] * 50 + USERS[50:], "session_id": USERS, "sku": SKUS}, {"user": "session_id"}),
        ({"user_id": [None] * 10 + USERS[10:], "session_id": USERS, "sku": SKUS}, {"user": "user_id"}),
        (
            {"user_id": None, "site_userid": USERS, "app_id": "web", "line_sku": SKUS},
            {"user": "site_userid", "item": "line_sku"},
        ),
        ({"item_id": N, "order_id": USERS, "product_id": SKUS}, {"item": "product_id"}),
        ({"order": USERS, "item": [1 + n % 4 for n in N], "sku": SKUS}, {"item": "sku"}),
        ({"user": USERS, "item": SKUS, "t_day": [f"2024-01-{1 + n // 4:02}" for n in N]}, {"timestamp": "t_day"}),
        ({"user": USERS, "item": SKUS, "seen_at": [1700000000 + n for n in N]}, {"timestamp": "seen_at"}),
        ({"user": USERS, "item": SKUS, "out": [f"2001-01-{1 + n * 7 % 17:02}" for n in N]}, {"timestamp": ""}),
        ({"user": USERS, "item": SKUS, "birthday": [f"1990-01-{1 + n // 4:02}" for n in N]}, {"timestamp": ""}),
    ],
)
def test_the_column_whose_values_suit_the_part_wins(reader, columns, expected):
    settings = reader.describe(ratings=csv(**columns)).events.settings
    assert {part: settings[part] for part in expected} == expected


@pytest.mark.parametrize(
    ("ratings", "items", "expected"),
    [
        (
            pd.DataFrame({"a": SKUS, "b": USERS}).to_csv(header=False, index=False),
            csv(id=CATALOGUE),
            ("c2", "c1", "id"),
        ),
        (
            csv(user=USERS, sku=[s + "-L" for s in SKUS], parent_sku=SKUS),
            csv(sku=CATALOGUE),
            ("user", "parent_sku", "sku"),
        ),
        (csv(user=USERS, book_id=SKUS), csv(id=CATALOGUE, book_id=range(17)), ("user", "book_id", "id")),
        (csv(user=USERS, thing=SKUS), csv(ref=CATALOGUE), ("user", "thing", "ref")),
        (
            csv(user=USERS, item_id=[n % 10 for n in N]),
            csv(id=range(17), item_id=range(5, 22)),
            ("user", "item_id", "item_id"),
        ),
    ],
)
def test_the_columns_that_join_win(reader, ratings, items, expected):
    found = reader.describe(ratings=ratings, items=items)
    assert (*(field.name for field in found.events.ids.values()), found.catalogue.roles["item"].name) == expected


def test_a_join_that_the_sample_cannot_show_is_looked_up(reader):
    ids = [f"Q{n}" for n in range(2500)] + CATALOGUE
    found = reader.describe(ratings=csv(user=USERS, item_id=SKUS), items=csv(item_id=range(len(ids)), code=ids))
    assert found.catalogue.roles["item"].name == "code"


def test_a_separator_that_the_header_lacks_is_part_of_the_values(reader):
    found = reader.describe(items=csv(sku=CATALOGUE, traits="colour=red;size=9")).catalogue
    assert (found.settings["separator"], found.roles["item"].values) == (",", CATALOGUE)


def test_point_zero_is_dropped_only_to_match_another_column(reader):
    floats = "user,item\n1,7.0\n1,8.0\n"
    assert reader.pairs(ratings=floats, items="item\n7\n8\n") == [("1", "7"), ("1", "8")]
    assert reader.describe(ratings=floats, items="item\n7.0\n8.0\n").events.ids["item"].values == ["7.0", "8.0"]


def test_other_spellings_of_a_whole_number_are_one_id(reader):
    rows = "user,item\n1.000000e+00,1e+05\n1,100000.0\n2,1.2345678E7\n2,007\n"
    assert reader.pairs(ratings=rows) == [("1", "100000"), ("1", "100000"), ("2", "007"), ("2", "12345678")]
    assert reader.describe(ratings=rows, ratings__numeric_ids=False).events.ids["item"].values[0] == "1e+05"
    assert reader.describe(ratings="user,item\n1,1E5\n1,7\n").events.ids["item"].values == ["1E5", "7"]


@pytest.mark.parametrize(
    ("header", "ends"),
    [
        ("head_id,relation_id,tail_id", ("head_id", "tail_id")),
        ("to_account,kind,from_account", ("from_account", "to_account")),
        ("protein1,kind,protein2", ("protein1", "protein2")),
        ("sku,kind,related_sku", ("sku", "related_sku")),
    ],
)
def test_the_ends_of_a_link_are_told_by_their_names(reader, header, ends):
    settings = reader.describe(edges=f"{header}\n1,x,2\n2,x,3\n").events.settings
    assert (settings["src"], settings["dst"]) == ends


def test_with_no_ids_a_products_name_is_the_item(reader):
    settings = reader.describe(ratings=csv(**{"Invoice No.": USERS, "Product Name": SKUS})).events.settings
    assert (settings["item"], settings["title"]) == ("Product Name", "Product Name")


@pytest.mark.parametrize(
    ("columns", "title"),
    [
        ({"sku": SKUS, "title": ["Superb", "Too small", "Fine"] * 20}, ""),
        ({"sku": list(N), "title": "Superb", "review": "As it says."}, ""),
        ({"sku": SKUS, "title": ["Superb", "Too small"] * 30, "product_name": SKUS}, "product_name"),
        ({"sku": SKUS, "title": ["damaged", *SKUS[1:]], "review": "As it says."}, "title"),
    ],
)
def test_the_headline_of_a_review_is_no_title(reader, columns, title):
    found = reader.describe(ratings=csv(user=USERS, **columns))
    assert found.events.settings["title"] == title
    assert ("ratings.title" in str(sample_warnings(found))) == (not title)
