import re
from pathlib import Path

import pytest

from cclp_spark.cli import main
from cclp_spark.settings import load_settings

ROWS = range(60)
FILES = {
    "orders.csv": [
        "customer_id,order_id,sku,date",
        *(f"c{n % 7},o{n // 3},s{n % 20},2024-01-{n % 28 + 1:02}" for n in ROWS),
    ],
    'pro"ducts.csv': ["sku,title,In Stock", *(f"s{n},Thing\x1b {n},{str(n % 3 > 0).lower()}" for n in range(20))],
    "calls.csv": ["source,target,weight", *(f"s{n % 20},s{(7 * n + 1) % 19},{n % 4 + 2}" for n in ROWS)],
    "bare-edges.txt": [f"{n % 20} {(7 * n + 1) % 19}" for n in ROWS],
    "bare-ratings.txt": [f"{n % 7} {100 + n % 20}" for n in ROWS],
    "odd.csv": ["customer,thing,qty", *(f"c{n % 7},t{n % 20},1" for n in ROWS)],
}
PRODUCTS = 'pro"ducts.csv'


@pytest.fixture
def init(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for name, lines in FILES.items():
        Path(name).write_text("\n".join(lines) + "\n")
    return lambda *words: (main(["init", *words]), *capsys.readouterr())


def uncommented():
    """The configuration with every suggestion taken."""
    Path("all.toml").write_text(re.sub(r"(?m)^# (\[|\w+ = )", r"\1", Path("cclp.toml").read_text()))
    return load_settings("all.toml")


@pytest.mark.parametrize("files", [("orders.csv", PRODUCTS), (PRODUCTS, "orders.csv")])
def test_events_and_catalogue_are_told_apart_in_either_order(init, files):
    code, printed, _ = init(*files)
    settings, offered = load_settings("cclp.toml"), uncommented()
    assert code == 0 and printed.endswith("run cclp.toml\n") and "\x1b" not in printed
    assert (settings.ratings.path, settings.ratings.user, settings.items.path) == (
        "orders.csv",
        "customer_id",
        PRODUCTS,
    )
    assert (offered.ratings.basket, offered.rules.only) == ("order_id", "`In Stock`")
    assert offered.lists["bought_together"].goal == "basket" and settings.list_names == ["related"]
    assert len(Path("cclp.toml").read_text().splitlines()) < 50
    assert main(["check", "all.toml"]) == 0


def test_the_plan_is_written_with_the_features_that_a_shop_would_choose(init):
    Path("log.csv").write_text("user;sku;clicked\n" + "".join(f"u{n % 7};s{n % 20};{n % 3 % 2}\n" for n in ROWS))
    rows = (f"s{n},Red mug {n},Acme,{n},0.{n},{n}.5,{n}\n" for n in range(20))
    Path("shop.csv").write_text("sku,name,brand,stock_level,Gross Margin,price,unitCost\n" + "".join(rows))
    _, _, logged = init("log.csv", "shop.csv")
    settings, text = load_settings("cclp.toml"), Path("cclp.toml").read_text()
    assert (settings.ratings.separator, settings.ratings.label) == (";", "clicked")
    assert "40 rows are left out on a guess" in logged and '"clicked"  # a guess: a row is left out if' in text
    assert settings.items.features == {"name": "text", "brand": "category", "price": "number"}
    assert all("  # " in line for line in text.partition("[items.features]\n")[2].partition("\n\n")[0].splitlines())
    assert list(uncommented().items.features)[2:] == ["stock_level", "price", "unitCost"]


def test_named_edges_are_a_graph_that_may_be_directed_and_weighted(init):
    code, _, logged = init(PRODUCTS, "calls.csv")
    edges = uncommented().edges
    assert code == 0 and "--kind" not in logged
    assert (edges.path, edges.src, edges.directed, edges.weight) == ("calls.csv", "source", True, "weight")


@pytest.mark.parametrize(("kind", "other"), [("edges", "ratings"), ("ratings", "edges")])
def test_with_no_header_the_values_decide_and_the_guess_can_be_overruled(init, kind, other):
    assert f"give --kind {other}" in init(f"bare-{kind}.txt")[2]
    assert getattr(load_settings("cclp.toml"), kind).path == f"bare-{kind}.txt"
    assert init(f"bare-{kind}.txt", "--kind", other, "--to", "other.toml")[0] == 0
    assert getattr(load_settings("other.toml"), other).path == f"bare-{kind}.txt"


def test_a_column_that_is_not_found_can_be_named(init):
    code, _, logged = init("odd.csv")
    assert code == 2 and "--set ratings.item=" in logged and not Path("cclp.toml").exists()
    assert init("odd.csv", "--set", "ratings.item=thing")[0] == 0
    assert load_settings("cclp.toml").ratings.item == "thing"


@pytest.mark.parametrize(
    ("words", "cure"),
    [
        (["orders.csv", "--to", "calls.csv"], "would be lost"),
        (["orders.csv", "--to", "no/such/folder.toml"], "cannot write"),
        (["orders.csv", "calls.csv", "odd.csv"], "a glob in quotes"),
        (["orders.csv", "--set", "top_k=3"], "Add it to cclp.toml"),
        (["orders.csv", "absent.csv"], "absent.csv"),
    ],
)
def test_bad_commands_are_explained(init, words, cure):
    code, _, logged = init(*words)
    assert code == 2 and cure in logged
    assert Path("calls.csv").read_text().startswith("source")


def test_a_long_file_in_order_of_users_has_no_item_with_an_absurd_share(init):
    rows = (f"u{row // 40},i{row % 40 + row // 40 % 7}\n" for row in range(200_000))
    Path("log.csv").write_text("user,item\n" + "".join(rows))
    code, _, logged = init("log.csv")
    assert code == 0 and "one item" not in logged
