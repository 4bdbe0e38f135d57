"""Rows that show no interest are left out and counted, and a doubtful reading is pointed out."""

import pandas as pd
import pytest

from cclp_spark.common.errors import InputError
from cclp_spark.inputs.detect.findings import sample_warnings
from cclp_spark.inputs.tables import GUEST

N = range(80)
SOUND = {"user": [f"u{n // 4}" for n in N], "item": [f"i{n * 7 % 17}" for n in N]}


def kinds(reader, column, values, **settings):
    rows = pd.DataFrame({"user": "u", "item": "i", column: values})
    return [kind for kind, _ in reader.marked("time", ratings=rows, **settings)]


@pytest.mark.parametrize(
    ("column", "values", "left_out"),
    [
        ("event_type", ["view", "RemoveFromCart"], "return_or_removal"),
        ("order_status", ["delivered", "cancelled"], "return_or_removal"),
        ("action", ["click", "impression"], "other_event"),
        ("Line quantity", [2, -2], "return_or_removal"),
        ("Document Type", ["Invoice", "Credit Memo"], "return_or_removal"),
        ("qty", [1, 0], "no_interest"),
        ("vote", ["up", "down"], "no_interest"),
        ("is_returned", [False, True], "no_interest"),
        ("clicked", ["yes", "no"], "no_interest"),
        ("rating", [1.0, 0.0], "no_interest"),
        ("user", ["ann", "Guest"], "guest"),
        ("item", ["tea", "(not set)"], "missing_item"),
    ],
)
def test_rows_that_show_no_interest(reader, column, values, left_out):
    assert kinds(reader, column, values) == ["usable", left_out]


@pytest.mark.parametrize("values", [[None, None, "2024-01-31"], ["0.00", "0", "-4.50"]])
def test_any_value_under_a_name_for_returns_marks_one(reader, values):
    assert kinds(reader, "refunded", values) == ["usable", "usable", "no_interest"]


OF_THE_ITEM = [n * 7 % 17 % 3 == 0 for n in N]


@pytest.mark.parametrize(
    ("column", "values"),
    [
        ("free_returns", OF_THE_ITEM),
        ("noise_cancellation", OF_THE_ITEM),
        ("never_returned", [n % 5 == 0 for n in N]),
        ("stock_qty", [n % 5 for n in N]),
        ("returned_to_stock_units", [n % 2 * 3 for n in N]),
        ("warranty_type", ["free returns" if flag else "none" for flag in OF_THE_ITEM]),
        ("shelf", ["watch strap remover" if flag else "cancellation headphones" for flag in OF_THE_ITEM]),
    ],
)
def test_a_word_inside_a_name_drops_no_row(reader, column, values):
    settings = reader.describe(ratings=pd.DataFrame(SOUND | {column: values})).events.settings
    assert [settings[part] for part in ("label", "event", "rating")] == ["", "", ""]


def test_a_stray_cell_does_not_hide_a_label(reader):
    rows = pd.DataFrame(SOUND | {"clicked": ["#REF!", "1", *["0", "1"] * 39]})
    assert reader.describe(ratings=rows).events.settings["label"] == "clicked"


def test_the_names_of_concerts_are_no_kinds_of_event(reader):
    names = [f"The Return of {item}" for item in SOUND["item"]]
    found = reader.describe(ratings=pd.DataFrame(SOUND | {"event_name": names}))
    assert (found.events.roles.get("event"), sample_warnings(found)) == (None, [])


def test_an_id_that_looks_like_no_value_is_kept_if_the_settings_say_what_is_missing(reader):
    assert kinds(reader, "item", ["None"], ratings__missing=["?"]) == ["usable"]


def test_settings_choose_the_kinds_that_count(reader):
    chosen = {"ratings__event": "what", "ratings__events": {"Buy": 6, "view": 0}}
    found = kinds(reader, "what", ["buy", "view", "cart", None, "refund"], **chosen)
    assert found == ["usable", *["other_event"] * 3, "return_or_removal"]


def test_the_ratings_carry_kinds_and_baskets_and_keep_repeats(reader):
    events = {"event": ["View", "view", "buy", "return"], "order": [None, None, 7, 7]}
    rows = pd.DataFrame({"user": "u", "item": "i"} | events)
    found = reader.inputs(ratings=rows, ratings__events={"View": 1, "buy": 6}, ratings__basket="order")
    assert found.ratings.dtypes[3:] == [("kind", "string"), ("basket", "string")]
    assert found.ratings.select("kind", "basket").collect() == [("view", None), ("view", None), ("buy", "7")]
    assert found.kinds == {"view": 1, "buy": 6}
    assert reader.inputs(ratings=rows[["user", "item", "order"]]).ratings.columns == ["user", "item", "time"]


def test_a_basket_stands_for_the_user_that_its_rows_lack(reader):
    rows = "user,item,bag\n7,tea,1\n,tea,7\n,jam,7\nundefined,oil,8\n,figs,\n"
    found = reader.inputs(ratings=rows, ratings__basket="bag")
    assert [row.user for row in found.ratings.collect()] == ["7", f"{GUEST}7", f"{GUEST}7", f"{GUEST}8"]
    assert found.statistics["guest_rows"] == 3
    assert found.statistics["tables"]["ratings"]["rows"] == {"usable": 4, "missing_user": 1}


def test_the_settings_of_kinds_and_baskets_are_checked_and_pinned(reader):
    rows = "user,item,event,bag\n1,2,view,9\n"
    with pytest.raises(InputError, match="never count"):
        reader.describe(ratings=rows, ratings__events=["view", "refund"])
    with pytest.raises(InputError, match="no column of kinds"):
        reader.describe(ratings="user,item\n1,2\n", ratings__events=["view"])
    assert reader.describe(ratings=rows, ratings__basket="bag").events.settings["basket"] == "bag"
    assert reader.pairs(ratings=rows, ratings__events={"view": 2}) == [("1", "2")]


def test_pairs_labelled_0_are_no_links_even_if_the_sample_has_none(reader):
    edges = "src,dst,label\n" + "a,b,1\n" * 2100 + "a,c,0\n"
    assert reader.inputs(edges=edges).statistics["tables"]["edges"]["rows"] == {"usable": 2100, "no_interest": 1}


def test_user_0_is_a_guest_only_if_far_busier_than_the_others(reader):
    def guests(rows_of_0, **settings):
        users = [0] * rows_of_0 + [1 + n // 4 for n in range(80 - rows_of_0)]
        return reader.describe(ratings=pd.DataFrame(SOUND | {"user": users}), **settings).events.guests

    assert (guests(6), guests(30), guests(30, ratings__guests=[])) == ([], ["0"], [])


@pytest.mark.parametrize(
    ("columns", "finding"),
    [
        ({"user": list(N)}, "hardly any user"),
        ({"user": ["bot"] * 40 + SOUND["user"][40:]}, "one user, 'bot', has 50%"),
        ({"user": [None] * 50 + SOUND["user"][50:]}, "50 rows of"),
        ({"item": ["bag"] * 40 + SOUND["item"][40:]}, "one item, 'bag', has 50%"),
        ({"item": list(N)}, "may number the rows"),
        ({"a": "2024-01-02", "b": "2023-05-06"}, "looks like times"),
        ({"event": "order", "outcome": ["kept", "returned"] * 40}, "kinds such as 'returned'"),
        ({"event": [1, 4] * 40}, "are codes"),
        ({"purchased": [0, 1] * 40}, "looks like a label"),
        ({"amount": [9.5, -9.5] * 40}, "negative values"),
        ({"rating": [0, 3, 5, 8] * 20}, "ratings.min_rating"),
        ({"rating": [-1, *[3] * 79]}, "ratings.min_rating"),
        ({"user_feedback": ["-0,5", "2"] * 40}, "dislikes"),
        ({"item": ["i1|i2", *SOUND["item"][1:]]}, "ratings.list_separator"),
        ({"item": ["5.01234E+12", *SOUND["item"][1:]]}, "scientific notation"),
    ],
)
def test_a_doubtful_reading_is_pointed_out(reader, columns, finding):
    assert finding in sample_warnings(reader.describe(ratings=pd.DataFrame(SOUND | columns)))[0]


RING = [f"{n} {(n + 1) % 30}" for n in range(30)]


@pytest.mark.parametrize(
    ("lines", "finding"),
    [
        (["30 30", *RING], "may count nodes and links"),
        ([" ".join(ends) for ends in zip(*map(str.split, RING), strict=True)], "more columns than rows"),
        ([f"{link} {n % 9 - 2}" for n, link in enumerate(RING)], "looks like a label"),
        (["user_id movie_id", *RING], "two kinds of node"),
        ([f"{n % 2} {link}" for n, link in enumerate(RING)], "may hold labels"),
        ([f"{n} {link}" for n, link in enumerate(RING[::-1])], "may hold row numbers"),
        (["Von Nach", *(f"{'abc'[n % 3]} {'defg'[n % 4]}" for n in range(30))], "may be a heading"),
        ([f"f({link.replace(' ', ',')})" for link in RING], "edges.separator"),
    ],
)
def test_doubtful_links_are_pointed_out(reader, lines, finding):
    assert finding in sample_warnings(reader.describe(edges="\n".join(lines)))[0]


def test_dislikes_are_pointed_out_with_no_header(reader):
    assert "ratings.min_rating" in sample_warnings(reader.describe(ratings="1,7,2.5\n1,8,-7.5\n"))[0]


def test_a_sound_table_has_no_findings_though_one_user_fills_its_sample(reader):
    rows = pd.DataFrame({"user": [n // 1500 for n in range(30_000)], "item": [n % 1700 for n in range(30_000)]})
    assert sample_warnings(reader.describe(ratings=rows)) == []
    assert reader.inputs(ratings=rows).statistics["warnings"] == []


def test_a_run_checks_every_row_and_not_only_the_sample(reader, caplog):
    users = [1 + n // 5 for n in range(3000)] + [0] * 3000
    rows = pd.DataFrame({"user": users, "item": [n % 50 for n in range(6000)]})
    unlisted, guests = reader.inputs(ratings=rows, items=pd.DataFrame({"item": range(10)})).statistics["warnings"]
    assert unlisted.startswith("80% of the ratings name items that the catalogue lacks")
    assert guests.startswith("one user, '0', has 50%")
    assert guests in caplog.text


def test_watching_users_changes_no_count(reader):
    found = reader.inputs(ratings=pd.DataFrame({"user": range(60), "item": "a", "title": ["Tea"] * 40 + ["x"] * 20}))
    assert found.items.select("title", "events").collect() == [("Tea", 60)]
    assert "hardly any user" in found.statistics["warnings"][1]
