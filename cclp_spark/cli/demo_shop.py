"""An invented hobby shop and a year of its visits, small enough for the GraphFrames route."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

# Each shelf is in order of use, so that neighbours on it are bought together.
SHELVES = {
    "camping": "tent, tarp, sleeping bag, sleeping mat, lantern, head torch, camp stove, mess kit, water filter, "
    "rucksack, walking poles, compass",
    "coffee": "espresso maker, tamper, milk jug, burr grinder, coffee beans, bean jar, coffee scales, kettle, "
    "pour-over cone, paper filters, French press, travel mug",
    "baking": "loaf tin, proving basket, dough scraper, bread flour, sieve, mixing bowl, whisk, spatula, cake tin, "
    "cooling rack, piping bag, cake stand",
    "cycling": "helmet, cycling gloves, rain cape, front light, rear light, bike lock, pannier, saddle bag, "
    "tyre levers, inner tube, track pump, chain oil",
    "gardening": "spade, garden fork, rake, wheelbarrow, compost, seed tray, tomato seeds, trowel, watering can, "
    "hose, secateurs, pruning saw",
    "painting": "easel, canvas, oil paints, palette knife, palette, brush set, watercolours, watercolour paper, "
    "sketchbook, pencils, charcoal, eraser",
}
RANGES = {"Budget": 1.0, "Compact": 1.6, "Classic": 2.5, "Deluxe": 4.0}  # and their relative prices
SHELF_LENGTH = 12
USERS = 2500
YEAR_START, YEAR = 1_704_067_200, 366 * 86_400


def write_shop(folder: Path) -> tuple[Path, Path]:
    """Write the same ratings and items at every call, and return their paths."""
    random = np.random.default_rng(0)
    items = _items(random)
    ratings, catalogue = folder / "ratings.parquet", folder / "items.parquet"
    folder.mkdir(parents=True)
    pq.write_table(_visits(random, items["item"]), ratings)
    pq.write_table(items, catalogue)
    return ratings, catalogue


def _items(random: np.random.Generator) -> pa.Table:
    rows: list[dict[str, object]] = []
    for department, shelf in SHELVES.items():
        for product in shelf.split(", "):
            price = random.uniform(4, 40)
            for name, markup in RANGES.items():
                labels = {"item": f"P{len(rows) + 1:03}", "title": f"{name} {product}"}
                rows.append(labels | {"tags": [department, product, name.lower()], "price": round(price * markup, 2)})
    return pa.Table.from_pylist(rows)


def _visits(random: np.random.Generator, ids: pa.ChunkedArray) -> pa.Table:
    """A user browses one stretch of one shelf, mostly in one range, and now and then anything popular."""
    department, place, range_ = np.unravel_index(np.arange(len(ids)), (len(SHELVES), SHELF_LENGTH, len(RANGES)))
    popularity = random.lognormal(0, 0.7, len(ids))
    users, items = [], []
    for user in range(USERS):
        home = random.integers(len(ids))
        distance = abs(place - place[home]) / 2 + abs(range_ - range_[home])
        appeal = popularity * ((department == department[home]) * np.exp(-distance) + 0.002)
        opened = random.choice(len(ids), 2 + min(random.geometric(0.2), 30), replace=False, p=appeal / appeal.sum())
        users += [f"U{user:04}"] * len(opened)
        items += opened.tolist()
    times = pa.array(YEAR_START + random.integers(YEAR, size=len(users)), pa.timestamp("s", "UTC"))
    return pa.table({"user": users, "item": ids.take(items), "timestamp": times})
