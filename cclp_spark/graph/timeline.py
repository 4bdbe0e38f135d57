"""Where the past ends. Rows are ordered by time and then by a seeded hash, so that ties and missing times split too."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from cclp_spark.graph import dimensions as sizes
from cclp_spark.spark.tasks import collect_matrix

SAMPLE = 30_000
REPLAY = ((1, 0), (2, 1))  # the first 90% learn all, and the first 80% learn those
MANY_EVENTS = 3_000_000


def replay_for(events: int, items: int) -> tuple[tuple[int, int], ...]:
    """The training splits of ratings. With many items and events, the last tenth has more examples than are drawn."""
    return (
        REPLAY[:1]
        if items > sizes.LARGE_ITEMS or (events > MANY_EVENTS and items > sizes.FULL_EFFORT_ITEMS)
        else REPLAY
    )


def moment(seed: int, *ids: str) -> tuple[Column, Column]:
    """A row's `time` (0 without one) and `draw`."""
    draw = F.shiftright(F.xxhash64(F.lit(seed), *ids), 32).cast("int")
    return F.coalesce("time", F.lit(0)).cast("long").alias("time"), draw.alias("draw")


def cuts_at(
    rows: DataFrame, shares: Sequence[float] | np.ndarray, timed: bool, count: int = 0
) -> tuple[np.ndarray, bool]:
    """The (time, draw) by which each share of the rows has come, from a bounded sample, and whether times vary.

    Columns in: time, draw. It is quicker to know their `count`, or about.
    """
    if not timed:
        return np.array([(0, int((share - 0.5) * 2**32)) for share in shares], np.int64), False
    order, rows = F.xxhash64("draw", "time"), rows.select("time", "draw")
    for share in dict.fromkeys((min(2 * SAMPLE / max(count, 1), 1), 1)):  # a filter is quicker than keeping the least
        some = rows if share == 1 else rows.where(order < int((share - 0.5) * 2**64))
        if len(sample := collect_matrix(some.orderBy(order, "draw").limit(SAMPLE))) == SAMPLE:
            break
    sample = sample[np.lexsort((sample[:, 1], sample[:, 0]))]
    places = np.maximum((np.asarray(shares) * len(sample)).astype(int) - 1, 0)
    return sample[places], bool(sample[0, 0] < sample[-1, 0])


def kind_number(kinds: Sequence[str]) -> Column:
    """The place of a row's `kind` among `kinds`. Any other counts as the last."""
    number = F.lit(max(len(kinds) - 1, 0))
    for place, kind in enumerate(kinds[:-1]):
        number = F.when(F.col("kind") == kind, place).otherwise(number)
    return number
