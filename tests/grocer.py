"""A generated grocer with every kind of list, whose two nights several test files read."""

import io
from contextlib import redirect_stdout
from types import SimpleNamespace

import numpy as np
import pandas as pd

from cclp_spark.cli import main
from cclp_spark.runs import open_run

ITEMS, AISLES, USERS, NEW = 160, 8, 900, ("i160", "i161", "i162")
START, DAY, DAYS = 1_700_000_000, 86_400, 40
BESTSELLER, PLANTED, FORGOTTEN = "i0", ("i155", "i150"), "u7"
MARKED_UP, MARKUP = "i17", '</script><img src=x onerror=document.title=name> & "Łódź"'
CONFIG = """
out = "{folder}/out"
ranking.queries = 600
candidates.limit = 110
ratings = {{ path = "{folder}/orders.parquet", basket = "order", erased = "{folder}/erased.csv" }}
items = {{ path = "{folder}/items.parquet", features = ["aisle", "embedding"] }}

[lists]
links.enabled = false
related.max_exposure = 0.25
free = {{ max_exposure = 1, stickiness = 0, new_item_pages = 0 }}
cheap = {{ max_exposure = 1, pair = "candidate.price <= 2 * item.price", only = "in_stock" }}
boosted = {{ max_exposure = 1, stickiness = 0, new_item_pages = 0, boost = {{ "price > 8" = 5 }} }}
together.goal = "basket"
alike = {{ goal = "similar", max_exposure = 1 }}
best = {{ goal = "popular", only = "in_stock" }}
by_aisle = {{ goal = "popular", by = "aisle" }}
for_you = {{ goal = "user", blocks = "{folder}/blocks.csv", only = "in_stock", max_exposure = 1 }}
fresh = {{ goal = "user", new_only = true }}
again = {{ goal = "user", again_only = true, active_days = 5 }}
"""


def orders():
    """Users keep to an aisle, buy a favourite again and again, and often add the bestseller or an item's partner."""
    rng, rows = np.random.default_rng(0), []
    partners = rng.permutation(ITEMS)
    for user in range(USERS):
        for number, start in enumerate(rng.integers(DAYS * DAY, size=4).tolist()):
            shelves = (rng.random(3) ** 1.5 * (ITEMS // AISLES)).astype(int)
            items = [*(shelves * AISLES + user % AISLES), *[user % ITEMS] * (rng.random() < 0.7)]
            items += [0] * (rng.random() < 0.5)
            items = rng.permutation(items).tolist()
            lines = enumerate([*items, *[partners[items[-1]]] * (rng.random() < 0.6)])
            rows += [(f"u{user}", f"i{item}", START + start + 20 * at, f"{user}-{number}") for at, item in lines]
    return pd.DataFrame(rows, columns=["user", "item", "time", "order"])


def last_day():
    """Thirty users find a new pairing, and a crawler goes through the catalogue."""
    end = START + DAYS * DAY
    rows = [
        (f"n{user}", item, end - 900 * user - 60 + 20 * at, f"n{user}")
        for user in range(30)
        for at, item in enumerate(PLANTED)
    ]
    order = np.random.default_rng(1).permutation(ITEMS)
    rows += [("crawler", f"i{item}", end - 1000 + 2 * at, f"c{at}") for at, item in enumerate(order)]
    return pd.DataFrame(rows, columns=["user", "item", "time", "order"])


def catalogue():
    node = np.arange(ITEMS + len(NEW))
    vectors = np.eye(AISLES)[node % AISLES] + np.random.default_rng(2).normal(0, 0.1, (len(node), AISLES))
    columns = {"item": [f"i{n}" for n in node], "aisle": [f"a{n % AISLES}" for n in node], "embedding": list(vectors)}
    columns["title"] = [MARKUP if item == MARKED_UP else item for item in columns["item"]]
    return pd.DataFrame(columns).assign(price=1.0 + node * 7 % 10, in_stock=node % 13 != 5)


def lists_in(out):
    run = open_run(str(out))
    tables = {name: pd.read_parquet(own.local_path) for name, own in run.lists.items()}
    return SimpleNamespace(run=run, manifest=run.manifest, **tables)


def two_nights(folder):
    events = pd.concat([orders(), last_day()])
    catalogue().to_parquet(folder / "items.parquet")
    (folder / "blocks.csv").write_text("user,candidate\nu3,i3\n")
    (folder / "night.toml").write_text(CONFIG.format(folder=folder))
    nights = []
    for rows, erased in ((events[events.time < START + (DAYS - 1) * DAY], "nobody"), (events, FORGOTTEN)):
        rows.to_parquet(folder / "orders.parquet")
        (folder / "erased.csv").write_text(f"user\n{erased}\n")
        with redirect_stdout(io.StringIO()) as printed:
            assert main(["run", str(folder / "night.toml")]) == 0
        nights.append(lists_in(folder / "out"))
    counted = events[~events.user.isin(["crawler", FORGOTTEN])].sort_values(["user", "time"])
    return SimpleNamespace(
        folder=folder, out=folder / "out", first=nights[0], second=nights[1], events=counted, printed=printed.getvalue()
    )
