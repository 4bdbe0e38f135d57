"""Baskets, matrices, nested records and graphs all mean plain pairs."""

import io
import json
import random

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse

from cclp_spark.common.errors import InputError
from cclp_spark.inputs.detect.findings import sample_warnings

GROCERIES = ["tea", "jam", "rye bread", "oil", "figs", "salt", "rice", "book"]
_rng = random.Random(1)
BASKETS = {f"u{n}": _rng.sample(GROCERIES, 1 + n % 4) for n in range(16)}
EVENTS = pd.DataFrame([(user, item) for user, items in BASKETS.items() for item in items], columns=["user", "item"])
PIVOT = EVENTS.assign(stars=4).pivot(index="user", columns="item", values="stars")
GRAPH = nx.relabel_nodes(nx.gnm_random_graph(14, 26, seed=2), lambda node: f"n{node}")


def lines(records):
    return "".join(json.dumps(record) + "\n" for record in records)


def saved(write, value):
    stream = io.BytesIO()
    write(value, stream)
    return stream.getvalue()


NESTED = [
    {"visitor": {"id": user}, "lines": [{"product": {"sku": item}, "n": 1} for item in items]}
    for user, items in (BASKETS | {"idle": []}).items()
]
SHOPPING = {
    "a basket a line": "\n".join(",".join(items) for items in BASKETS.values()),
    "baskets below a heading": "Items bought\n" + "\n".join("\t".join(items) for items in BASKETS.values()),
    "padded baskets": "\n".join(";".join(items + [""] * (4 - len(items))) for items in BASKETS.values()),
    "user then items": "user\titems\n" + "\n".join("\t".join([user, *items]) for user, items in BASKETS.items()),
    "numbered columns": pd.DataFrame(BASKETS.values()).add_prefix("Item ").to_csv(index=False),
    "one-hot": PIVOT.notna().reset_index(drop=True),
    "users by items": PIVOT.to_csv(),
    "items by users": PIVOT.T.fillna(0).to_csv(),
    "joined in a cell": "order,products\n" + "\n".join(f"{user},{'|'.join(items)}" for user, items in BASKETS.items()),
    "printed tuples": pd.DataFrame({"user": list(BASKETS), "items": [*map(tuple, BASKETS.values())]}).to_csv(),
    "printed lists": pd.DataFrame({"session": list(BASKETS), "item_id": BASKETS.values()}).to_csv(index=False),
    "arrays with no user": pd.DataFrame({"items": BASKETS.values()}),
    "nested JSON": lines(NESTED),
    "nested Parquet": pd.DataFrame(NESTED),
    "user, colon, items": "\n".join(f"{user}: {', '.join(items)}" for user, items in BASKETS.items()),
    "an array of arrays": json.dumps(list(BASKETS.values())),
    "keyed by user": json.dumps(BASKETS),
}


@pytest.mark.parametrize("layout", SHOPPING)
def test_every_layout_gives_the_same_baskets(reader, layout):
    found = pd.DataFrame(reader.pairs(ratings=SHOPPING[layout]), columns=["user", "item"])
    assert sorted(found.groupby("user")["item"].agg(sorted)) == sorted(map(sorted, BASKETS.values()))


CODES = [[f"N{(n * 5 + at * 3) % 17}" for at in range(1 + n % 4)] for n in range(24)]


@pytest.mark.parametrize("mark", ["|", ", ", " ", "\r\n"])
@pytest.mark.parametrize(("role", "names"), [("ratings", ["user", "sku"]), ("edges", ["sku", "related_sku"])])
def test_several_ids_in_a_cell_are_read_one_by_one(reader, role, names, mark):
    rows = pd.DataFrame([(f"P{n}", mark.join(codes)) for n, codes in enumerate(CODES)], columns=names).assign(note="x")
    assert [*reader.describe(**{role: rows}).events.ids.values()][1].values == [code for row in CODES for code in row]
    assert [*reader.describe(**{role: rows, f"{role}__list_separator": ""}).events.ids.values()][1].values[1] == (
        mark.join(CODES[1])
    )


def test_with_no_header_the_first_column_owns_the_list(reader):
    ids = reader.describe(ratings="".join(f"u{n}\t{','.join(codes)}\n" for n, codes in enumerate(CODES))).events.ids
    assert (ids["user"].values[:3], ids["item"].values[:3]) == (["u0", "u1", "u1"], ["N0", "N5", "N8"])


def test_text_that_keeps_in_step_with_a_cell_of_ids_is_parted_too(reader):
    rows = "user,items,timestamp\nu,a1 b2,5 6\nv,a1,7\n"
    assert [row[1:] for row in reader.marked("item", "time", ratings=rows)] == [
        *(("a1", 5 * 10**6), ("b2", 6 * 10**6), ("a1", 7 * 10**6))
    ]


@pytest.mark.parametrize(
    "names", [["Tea, green", "Tea, black", "Jam"], ["red mug", "mug", "big red box"], ["1,001", "7"]]
)
def test_names_and_numbers_with_such_marks_stay_whole(reader, names):
    rows = pd.DataFrame({"user": range(12), "item": names * (12 // len(names))})
    assert set(reader.describe(ratings=rows).events.ids["item"].values) == set(names)


@pytest.mark.parametrize(
    "content",
    [
        "% bip unweighted\n1 1\n1 2\n2 1\n",
        "# A two-mode network\n1 1\n1 2\n2 1\n",
        "%%MatrixMarket matrix coordinate pattern general\n2 3 2\n1 1\n2 3\n",
        "1,0,0,1\n0,1,0,0\n0,0,1,0\n",
    ],
)
def test_links_between_two_kinds_of_node_are_ratings(reader, content):
    with pytest.raises(InputError, match=r"(?s)two kinds of node.*--ratings"):
        reader.describe(edges=content)
    assert list(reader.describe(ratings=content).events.ids) == ["user", "item"]


def test_a_matrix_with_dislikes_has_ratings(reader):
    text = ",a,b,c,d\nu,-2,,5,\nv,,3,,\n"
    assert "ratings.min_rating" in sample_warnings(reader.describe(ratings=text))[0]
    assert reader.pairs(ratings=text, ratings__min_rating=1) == [("u", "c"), ("v", "b")]


def test_lines_above_baskets_can_be_skipped(reader):
    text = "Till report\nsep=,\n" + SHOPPING["a basket a line"]
    assert sorted(item for _, item in reader.pairs(ratings=text, ratings__skip_lines=1)) == sorted(EVENTS["item"])


def test_a_pivot_table_with_other_columns_is_asked_about(reader):
    text = pd.DataFrame(np.eye(12, dtype=int)).add_prefix("HW-").assign(note="none").to_csv(index_label="user")
    with pytest.raises(InputError, match="layout=matrix"):
        reader.describe(ratings=text)
    assert reader.describe(ratings=text, ratings__layout="matrix").events.ids["item"].values[:2] == ["HW-0", "HW-1"]


def test_baskets_of_several_files_get_ids_that_do_not_depend_on_the_folder(reader):
    for name in ("a/b.json", "c/b.json"):
        reader.write(f"log/{name}", '[{"items": ["x", "y"]}]')
    assert {user for user, _ in reader.pairs(ratings=reader.folder / "log")} == {"1/b.json.jsonl#0", "2/b.json.jsonl#0"}


def test_an_object_with_one_key_stands_for_its_value(reader):
    record = {"user": {"$oid": "a"}, "product": {"$oid": "b"}, "created": {"$date": "2024-01-31"}}
    settings = reader.describe(ratings=lines([record] * 2)).events.settings
    assert [settings[part] for part in ("user", "item", "timestamp")] == ["user.$oid", "product.$oid", "created.$date"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("digraph G {\n a -> b;\n}", "Graphviz"),
        ("% A shop\n@relation r\n@attribute a {t}\n@data\nt", "ARFF"),
        ("\n".join(f"u{n} " + " ".join(f"{i}:4" for i in range(n % 3, 3 + n % 4)) for n in range(12)), "id:value"),
    ],
)
def test_layouts_that_would_be_misread_are_refused(reader, text, cause):
    with pytest.raises(InputError, match=cause):
        reader.describe(ratings=text)


def test_times_and_kinds_inside_lists_belong_to_their_entries(reader):
    events = [{"aid": 7, "ts": 1700000000, "type": "click"}, {"aid": 8, "ts": 1700000009, "type": "cart_removal"}]
    records = [{"session": 1, "events": events}, {"session": 2, "events": []}]
    assert reader.marked("item", "time", ratings=lines(records)) == [
        ("usable", "7", 1700000000 * 10**6),
        ("return_or_removal", "8", 1700000009 * 10**6),
        ("no_items", None, None),
    ]


def test_lists_of_the_same_length_are_read_in_step(reader):
    rows = pd.DataFrame({"user": [1], "item_ids": [[7, 8]], "timestamps": [[5, 6]]})
    assert reader.marked("item", "time", ratings=rows) == [("usable", 7, 5 * 10**6), ("usable", 8, 6 * 10**6)]


def test_two_lists_of_items_are_asked_about_and_a_dotted_path_answers(reader):
    records = lines([{"user": "a", "seen": [{"sku": "x"}], "kept": [{"sku": "y"}, {"sku": "z"}]}])
    with pytest.raises(InputError, match=r"(?s)seen, kept.*ratings.item="):
        reader.describe(ratings=records)
    assert reader.describe(ratings=records, ratings__item="kept.sku").events.ids["item"].values == ["y", "z"]


def test_a_first_number_that_may_be_a_user_or_an_item_is_asked_about(reader):
    firsts = random.Random(0).sample(range(12), 12)
    text = "\n".join(" ".join(map(str, [first, *range(first % 3, 2 + first % 5)])) for first in firsts)
    with pytest.raises(InputError, match=r"(?s)format=baskets.*format=adjacency-list"):
        reader.describe(ratings=text)


def test_a_table_with_optional_columns_is_no_list(reader):
    text = "".join(f"{n},{n % 5}" + ["", ",4", ",4,1700000000"][n % 3] + "\n" for n in range(30))
    assert reader.describe(ratings=text).events.settings["format"] == "delimited"


MATRIX = nx.to_pandas_adjacency(GRAPH)
GRAPHS = {
    "graphml": saved(nx.write_graphml, GRAPH),
    "gexf": saved(nx.write_gexf, GRAPH),
    "gml": saved(nx.write_gml, GRAPH),
    "pajek": saved(nx.write_pajek, GRAPH),
    "tgf": "\n".join([*(f"{node} Node {node}" for node in GRAPH), "#", *(f"{a} {b} cites" for a, b in GRAPH.edges)]),
    "an edge list with a bare comment": "\n".join(["# links", "#", *(f"{a} {b}" for a, b in GRAPH.edges)]),
    "adjacency list": saved(nx.write_adjlist, GRAPH),
    "edge list with data": "\n".join(
        f"{a} {b} {dict.fromkeys('xyz'[: n % 4], 1)}" for n, (a, b) in enumerate(GRAPH.edges)
    ),
    "matrix": MATRIX.to_csv(),
    "matrix with a header alone": MATRIX.to_csv(index=False),
    "nodes and links": json.dumps(
        {"nodes": [{"id": n} for n in GRAPH], "links": [{"source": a, "target": b} for a, b in GRAPH.edges]}
    ),
    "node, arrow, neighbours": "\n".join(f"{node} -> {' '.join(GRAPH[node])}" for node in GRAPH),
    "an array of pairs": json.dumps(list(GRAPH.edges)),
    "triples": "".join(f"{a}\t{['near', 'part_of'][n % 2]}\t{b}\n" for n, (a, b) in enumerate(GRAPH.edges)),
}


@pytest.mark.parametrize("layout", GRAPHS)
def test_every_layout_gives_the_same_graph(reader, layout):
    assert set(map(frozenset, reader.pairs(edges=GRAPHS[layout]))) == set(map(frozenset, GRAPH.edges))


@pytest.mark.parametrize(
    ("content", "first"),
    [
        (saved(lambda m, to: scipy.io.mmwrite(to, scipy.sparse.coo_array(m)), MATRIX.to_numpy()), 1),
        (saved(lambda m, to: scipy.io.mmwrite(to, m), MATRIX.to_numpy()), 1),
        (saved(lambda m, to: np.savetxt(to, m), MATRIX.to_numpy()), 0),
    ],
    ids=["sparse", "dense", "bare"],
)
def test_a_matrix_without_names_numbers_its_nodes(reader, content, first):
    found = {frozenset(f"n{int(end) - first}" for end in pair) for pair in reader.pairs(edges=content)}
    assert found == set(map(frozenset, GRAPH.edges))


def test_node_attributes_are_features_and_the_drawing_is_not(reader):
    graph = nx.Graph([("a", "b")])
    graph.add_node("a", club="chess", label="Ann", x=0.5)
    graph.add_node("alone", club="go")
    rows = reader.marked("item", "title", "tokens", "numbers", edges=saved(nx.write_graphml, graph))
    assert [row[1:] for row in rows] == [
        ("a", "Ann", ["club=chess"], []),
        ("b", None, [], []),
        ("alone", None, ["club=go"], []),
    ]


def test_every_section_of_a_pajek_file_is_read(reader):
    text = '*Vertices 3\n1 "a b"\n2 "c"\n3 "d"\n*Arcs\n3: 1 2\n\n*Edgeslist\n3 1 2\n'
    ends = reader.describe(edges=text).events.ids.values()
    links = zip(*(end.values for end in ends), strict=True)
    assert sorted(map(sorted, links)) == [["a b", "c"], ["a b", "d"], ["c", "d"]]


def test_nodes_may_be_pairs_in_brackets(reader):
    ends = reader.describe(edges=saved(nx.write_edgelist, nx.grid_2d_graph(1, 2))).events.ids.values()
    assert [end.values for end in ends] == [["(0, 0)"], ["(0, 1)"]]


def test_a_long_tgf_file_is_known_by_its_suffix(reader):
    nodes = "".join(f"{node} label{node}\n" for node in range(1000))
    ends = reader.describe(edges=reader.write("a.tgf", f"{nodes}#\n7 3\n")).events.ids.values()
    assert [end.values for end in ends] == [["7"], ["3"]]
    with pytest.raises(InputError, match="one end '7'"):
        reader.describe(edges=reader.write("b.tgf", f"{nodes}#\n7\n"))


def test_numbered_triples_are_asked_about(reader):
    with pytest.raises(InputError, match=r"(?s)relation.*edges.dst=c3"):
        reader.describe(edges="".join(f"{n} {n % 2} {(n + 5) % 20}\n" for n in range(20)))
