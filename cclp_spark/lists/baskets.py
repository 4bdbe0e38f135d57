"""Merging the lists of several items into one, for a basket or a session."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import pyarrow as pa
import scipy.sparse as sp

from cclp_spark.kernels.arrays import Graph, SparseRows, offsets_of
from cclp_spark.kernels.selection import best_listed
from cclp_spark.store.queries import Queries

if TYPE_CHECKING:
    from pyspark.sql import DataFrame

FADE = 0.1  # in a session, what an item counts for beside the one after it


def merged(held: pd.DataFrame, entries: pd.DataFrame, top_k: int) -> pd.DataFrame:
    """Each basket is a query whose seeds are its items, and which excludes them. Ties go to the smaller id.

    Columns in: basket (numbered from 0), item, time; and item, candidate, score.
    Columns out: basket, candidate, rank, score.
    """
    ids = pd.Index(np.unique(np.concatenate([held["item"], entries["candidate"]])))
    held = held.groupby(["basket", "item"], as_index=False)["time"].max()
    later = held.groupby("basket")["time"].rank("dense", ascending=False, na_option="bottom").to_numpy() - 1
    own = Graph(offsets_of(np.bincount(held["basket"])), ids.get_indexer(held["item"]).astype(np.int32))
    queries = Queries(np.arange(len(own.indptr) - 1), SparseRows(*own, FADE**later), own)
    entries = entries.drop_duplicates(["item", "candidate"])
    ends = ids.get_indexer(entries["item"]), ids.get_indexer(entries["candidate"])
    lists = sp.csr_array((entries["score"].to_numpy(float).clip(1e-100), ends), (len(ids), len(ids)))
    sums = sp.csr_array(queries.seeds[::-1], (len(queries), len(ids))) @ lists
    rows = SparseRows(sums.indptr.astype(np.int64), sums.indices.astype(np.int32), sums.data)
    best = queries.pairs(best_listed(queries.excluded, len(ids), rows, top_k))
    scores = sums[best.left, best.candidates] if len(best.candidates) else np.empty(0)
    rank = (1 + np.arange(len(scores)) - best.offsets[best.lists]).astype(np.int32)
    return pd.DataFrame({"basket": best.left, "candidate": ids[best.candidates], "rank": rank, "score": scores})


def recommend(lists: DataFrame, baskets: DataFrame, top_k: int) -> DataFrame:
    """`merged` for many baskets. Columns in: item, candidate and score; basket, item and perhaps time."""
    from pyspark.sql import Window
    from pyspark.sql import functions as F

    time = F.dense_rank().over(Window.partitionBy("basket").orderBy("time")) if "time" in baskets.columns else F.lit(0)
    held = baskets.where("item is not null").select("basket", "item", time.alias("time"))
    entries = held.join(lists.select("item", "candidate", "score"), "item", "left")
    rows = entries.groupBy("basket").agg(F.collect_list(F.struct("item", "time", "candidate", "score")).alias("rows"))
    schema = rows.select("basket").schema.add("candidate", "string").add("rank", "integer").add("score", "double")
    return rows.mapInArrow(partial(_merge, top_k), schema)


def _merge(top_k: int, batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    for batch in batches:
        rows = pa.RecordBatch.from_struct_array(batch["rows"].flatten()).to_pandas()
        best = merged(rows.assign(basket=batch["rows"].value_parent_indices()), rows.dropna(subset="candidate"), top_k)
        columns = {
            "basket": batch["basket"].take(best["basket"].to_numpy()),
            "candidate": pa.array(best["candidate"], pa.string()),
        }
        yield pa.record_batch(columns | {name: best[name].to_numpy() for name in ("rank", "score")})
