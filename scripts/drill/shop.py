"""A small generated shop, its two nights, and a reader that trusts nothing."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from cclp_spark.spark.storage import Location

YESTERDAY, TODAY = "2024-03-09", "2024-03-10"
ITEMS, USERS, AISLES, VIEWS = 200, 900, 8, 9000
TABLES = ("links", "related", "graph")

Tables = dict[str, pd.DataFrame]


def write_shop(folder: Path) -> Path:
    """Ten days of views by users who mostly keep to one aisle."""
    random = np.random.default_rng(0)
    users = random.integers(USERS, size=VIEWS)
    aisles = np.where(random.random(VIEWS) < 0.8, users, random.integers(AISLES, size=VIEWS)) % AISLES
    items = (random.random(VIEWS) ** 2 * (ITEMS // AISLES)).astype(int) * AISLES + aisles
    times = int(pd.Timestamp("2024-03-01").timestamp()) + random.integers(10 * 86_400, size=VIEWS)
    folder.mkdir(parents=True)
    views = {"user": [f"u{user}" for user in users], "item": [f"i{item}" for item in items], "timestamp": times}
    pd.DataFrame(views).to_parquet(folder / "views.parquet")
    catalogue = [(f"i{item}", f"Thing {item}", [f"aisle{item % AISLES}", f"size{item % 3}"]) for item in range(ITEMS)]
    pd.DataFrame(catalogue, columns=["item", "title", "tags"]).to_parquet(folder / "items.parquet")
    return folder


def night_arguments(shop: Path | str, out: Path | str, as_of: str = TODAY, route: str = "kernel") -> list[str]:
    """The arguments of `cclp run`."""
    tables = ["--ratings", f"{shop}/views.parquet", "--items", f"{shop}/items.parquet", "--out", str(out)]
    chosen = as_flags({"structure.route": route, "rules.stickiness": 0})  # so that any attempt gives the same tables
    return [*tables, "--as-of", as_of, *chosen, "--log-format", "json"]


@dataclass(frozen=True)
class Served:
    """What a reader gets by following latest.json."""

    manifest: dict
    tables: Tables

    def equals(self, other: Served) -> bool:
        """Row for row, scores included."""
        return all(self.tables[name].equals(other.tables[name]) for name in TABLES)


def read_served(out: Path) -> Served:
    """Raises unless the published run is whole."""
    run = out / json.loads((out / "latest.json").read_text())["run"]
    manifest = json.loads((run / "manifest.json").read_text())
    if {name: (run / name).stat().st_size for name in manifest["files"]} != manifest["files"]:
        raise AssertionError(f"{run} is published but not whole")
    tables = {name: pd.read_parquet(run / name) for name in TABLES}
    return Served(manifest, {name: in_order(table) for name, table in tables.items()})


def in_order(table: pd.DataFrame) -> pd.DataFrame:
    return table.sort_values(list(table.columns), ignore_index=True)


def same_rows(one: pd.DataFrame, other: pd.DataFrame) -> bool:
    """Whatever the order of the rows and the width of the numbers."""
    return in_order(one).to_csv() == in_order(other).to_csv()


def as_flags(settings: Mapping[str, object]) -> list[str]:
    return [f"--set={key}={value}" for key, value in settings.items()]


def copy_folder(source: Path | str, target: Path | str) -> None:
    """To or from any store that the running Spark session reaches."""
    origin, destination = Location.of(source), Location.of(target)
    for name in origin.files():
        (origin / name).copy_to(destination / name)
