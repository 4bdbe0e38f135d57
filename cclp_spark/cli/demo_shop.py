"""An invented hobby shop and a year of its visits."""

from __future__ import annotations

import json
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from cclp_spark.spark.storage import Location

# Each shelf is in order of use, so that neighbours on it are bought together.
SHELVES = {
    "camping": "tent, tarp, sleeping bag, sleeping mat, lantern, head torch, camp stove, mess kit",
    "coffee": "espresso maker, tamper, milk jug, burr grinder, coffee beans, kettle, pour-over cone, paper filters",
    "baking": "loaf tin, proving basket, dough scraper, bread flour, mixing bowl, whisk, cake tin, cooling rack",
    "cycling": "helmet, gloves, front light, rear light, bike lock, pannier, inner tube, track pump",
    "gardening": "spade, rake, compost, seed tray, tomato seeds, trowel, watering can, hose",
    "painting": "easel, canvas, oil paints, palette knife, palette, brush set, sketchbook, pencils",
}
RANGES = ("Budget", "Compact", "Classic", "Deluxe")
SHELF_LENGTH = 8
VISITS = 3000
YEAR_START, YEAR = 1_704_067_200, 366 * 86_400
BESTSELLER, SOLD_OUT, NEWCOMER = "Classic tent", "Classic tarp", "Handmade espresso maker"

CONFIG = """\
out = {out}

[ratings]
path = {ratings}

[items]
path = {items}
features = {{ description = "text" }}

[rules]
only = "in_stock"

[lists.bought_together]
goal = "basket"

[lists.for_you]
goal = "user"

[lists.bestsellers]
goal = "popular"

[coclustering]
groups = 6  # one for each shelf, which saves the search for their number
"""


def write_shop(out: Path) -> Path:
    """Write the same events and catalogue at every call, and return the path of a configuration that reads them."""
    folder = out / "input"
    folder.mkdir(parents=True)
    paths = {"out": out, "ratings": folder / "ratings.parquet", "items": folder / "items.parquet"}
    items = _items()
    pq.write_table(items, paths["items"])
    pq.write_table(_visits(np.random.default_rng(0), items[:-1]), paths["ratings"])
    # With a scheme, since the default file system may be HDFS.
    quoted = {name: json.dumps(Location.local(path).uri, ensure_ascii=False) for name, path in paths.items()}
    (folder / "shop.toml").write_text(CONFIG.format(**quoted), encoding="utf-8")
    return folder / "shop.toml"


def _items() -> pa.Table:
    """The last is the newcomer."""
    products = [(product, hobby) for hobby, shelf in SHELVES.items() for product in shelf.split(", ")]
    titled = [(f"{name} {product}", hobby) for product, hobby in products for name in RANGES] + [(NEWCOMER, "coffee")]
    return pa.Table.from_pylist(
        [
            {"item": f"P{n:03}", "title": title, "description": f"{title} for {hobby}.", "in_stock": title != SOLD_OUT}
            for n, (title, hobby) in enumerate(titled, 1)
        ]
    )


def _visits(random: np.random.Generator, items: pa.Table) -> pa.Table:
    """A visitor compares ranges or moves along a shelf, and may then buy a few things that go together."""
    hobby, place, range_ = np.unravel_index(np.arange(len(items)), (len(SHELVES), SHELF_LENGTH, len(RANGES)))
    along, across = place - place[:, None], abs(range_ - range_[:, None])
    same_hobby = hobby == hobby[:, None]
    browsed = same_hobby * np.exp(-abs(along - 0.4) - across) + 0.002
    bought = same_hobby * (along != 0) * np.exp(-abs(along) - 2.0 * across)
    is_named = np.isin(items["title"].to_pylist(), [BESTSELLER, SOLD_OUT])
    popularity = np.where(is_named, 3, random.lognormal(0, 0.6, len(items)))
    # Items that arrive during the year teach the ranker what to do with a new one.
    launch = np.where(is_named | (random.random(len(items)) < 0.7), 0, random.uniform(0.5, 0.98, len(items)))

    def draw(odds: np.ndarray, count: int = 1) -> list[int]:
        return random.choice(len(odds), min(count, int((odds > 0).sum())), False, odds / odds.sum()).tolist()

    rows = []
    for visit, when in enumerate(np.sort(random.random(VISITS))):
        appeal, start = popularity * (launch <= when), YEAR_START + int(when * YEAR)
        path = draw(appeal)
        for _ in range(min(random.geometric(0.3), 12)):
            path += draw(appeal * browsed[path[-1]] * (np.arange(len(items)) != path[-1]))
        basket = []
        if random.random() < 0.4:
            basket = [path[-1], *draw(appeal * bought[path[-1]], int(random.integers(1, 3)))]
        events = [(item, 60 * step) for step, item in enumerate(path)] + [(item, 1000) for item in basket]
        rows += [(f"U{visit:04}", item, start + seconds) for item, seconds in events]
    users, opened, times = zip(*rows, strict=True)
    stamps = pa.array(times, pa.timestamp("s", "UTC"))
    return pa.table({"user": users, "item": items["item"].take(list(opened)), "timestamp": stamps})
