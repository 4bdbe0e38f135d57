"""MovieLens 1M, or a stand-in of its shape, as the plain file that the product and every peer read."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import scipy.sparse as sp

from benchmarks.bench import Bench, say
from benchmarks.generator import MOVIELENS


@dataclass(frozen=True)
class Viewings:
    file: Path
    """Parquet with the whole numbers user and item, and no repeats."""
    threshold: int

    def graph_settings(self, threshold: int | None = None) -> dict[str, object]:
        return {
            "ratings.path": str(self.file),
            "graph.min_coviews": threshold or self.threshold,
            "graph.max_neighbours": 0,
        }

    def matrix(self) -> sp.csr_array:
        """[user, item]"""
        user, item = (column.to_numpy() for column in pq.read_table(self.file).columns)
        return sp.csr_array((np.ones(len(user), np.float32), (user, item)))

    def coviews(self) -> sp.coo_array:
        """[item, item], above the diagonal."""
        matrix = self.matrix()
        return sp.triu(matrix.T.tocsr() @ matrix, 1)


@cache
def viewings(bench: Bench) -> Viewings:
    """Below full scale, only the first users and items are kept, and the threshold falls with the users."""
    source, share = bench.movielens or bench.generated(MOVIELENS) / "ratings", min(bench.scale, 1) ** 0.5
    table = (
        pd.read_csv(source, sep="::", header=None, engine="python")
        if source.suffix == ".dat"
        else pd.read_parquet(source)
    )
    table = table.iloc[:, :2].set_axis(["user", "item"], axis=1).astype("int32").drop_duplicates()
    table = table[(table <= table.max() * share).all(axis=1)]
    file = bench.new_folder() / "ratings.parquet"
    table.to_parquet(file, index=False)
    say(
        "ratings of MovieLens 1M" if bench.movielens else "ratings GENERATED in MovieLens 1M's shape", f"{len(table):,}"
    )
    return Viewings(file, max(round(100 * share), 2))
